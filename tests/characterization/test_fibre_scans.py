"""Scans of fibres, against the fibres from which they were made."""

import re
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from independent.fibre_scans import grey_scan, make_bed
from scipy import integrate, ndimage

import torch_ellipsoids as te
from torch_ellipsoids.characterization.fibres import lengths, linking, profiles, tracing, windows
from torch_ellipsoids.characterization.fibres.hint import fibre_hint
from torch_ellipsoids.characterization.scans.segmenting.texture import is_particulate
from torch_ellipsoids.shapes import CYLINDER

SIDE = 72


@cache
def bed(**changes):
    return make_bed(SIDE, **{"fraction": 0.2, "seed": 1, "aspect": 8} | changes)


@cache
def grey(blur=1.2, noise=0.05):
    return grey_scan(bed(), blur, noise)


def traced(image, **options):
    target = te.characterize(te.Scan(image, fibres=True, **options))
    fits = CYLINDER.fit(target.functionals)
    (half, radii, _), axes = fits.semi_axes.T, fits.rotations[:, :, 0]
    volumes, along = target.weights * half * radii**2, target.weights * half
    return SimpleNamespace(
        target=target,
        fraction=target.volume_fraction,
        radius=np.average(radii, weights=along),
        radius_spread=np.sqrt(np.cov(np.log(radii), aweights=along)),
        length=2 * np.average(half, weights=target.weights),
        tensor=axes.T * volumes @ axes / volumes.sum(),
        notes=" ".join(target.notes),
        warnings=" ".join(target.warnings),
    )


def assert_like(found, source, unit=1.0):
    assert found.radius == pytest.approx(3 * unit, rel=0.02)
    assert found.length == pytest.approx(source.lengths.mean() * unit, rel=0.05)
    assert found.fraction == pytest.approx((source.labels > 0).mean(), rel=0.025)
    assert np.abs(found.tensor - source.tensor).max() < 0.01
    assert not found.warnings


@pytest.mark.parametrize("threshold", [None, 115, 140])
def test_neither_blur_nor_threshold_biases_merged_fibres(threshold):
    pieces = np.bincount(ndimage.label(grey() > 115)[0].ravel())[1:]
    assert pieces.max() > pieces.sum() / 4
    found = traced(grey(), threshold=threshold, periodic=True)
    assert_like(found, bed())
    assert found.radius_spread < 1e-9
    assert found.target.shape == CYLINDER
    assert found.target.periodic


def test_long_fibres_are_not_broken_where_blur_merges_them_side_by_side():
    source = bed(aspect=15, fraction=0.25)
    found = traced(grey_scan(source, 1.5, 0.05), periodic=True)
    assert found.length == pytest.approx(source.lengths.mean(), rel=0.05)


@pytest.mark.parametrize(("shift", "between", "count"), [(0, 1, 1), (0, 0.4, 3), (6, 1, 3)])
def test_only_pieces_in_line_with_fibre_between_them_are_joined(shift, between, count):
    line, bright = np.arange(0, 30, 1.5)[:, None] * [1, 0, 0] + [0, 5, 5], np.ones((120, 16, 10))
    bright[34:38] = bright[74:78] = between
    pieces = [line + np.array([40, shift, 0]), line[::-1], line + np.array([80, 0, 0])]
    bright[40:70, 5] = shift == 0
    joined = linking.linked(pieces, bright, 3)
    assert len(joined) == count
    for axis in joined:
        assert np.abs(np.diff(axis[:, 0])).sum() == pytest.approx(108.5 if count == 1 else 28.5)


def test_dark_fibres_in_oblong_voxels_of_a_unit():
    image = -grey()[:, ::2].astype(np.float32)
    found = traced(image, voxel_size=(1e-6, 2e-6, 1e-6), unit="m", periodic=True)
    assert_like(found, bed(), 1e-6)


@pytest.mark.parametrize(("labelled", "threshold"), [(False, None), (True, None), (True, 0)])
def test_segmented_scans(labelled, threshold):
    image = bed().labels if labelled else bed().labels > 0
    found = traced(image, threshold=threshold, periodic=True)
    assert_like(found, bed())
    assert found.fraction == (bed().labels > 0).mean()


def test_labels_part_fibres_that_meet_end_to_end():
    x, y, z = np.indices((96, 40, 40))
    rods = (y % 10 - 4.5) ** 2 + (z % 10 - 4.5) ** 2 < 9
    labels = rods * (1 + x // 48 + 2 * (y // 10) + 8 * (z // 10))
    assert traced(np.roll(labels, 20, 0), periodic=True).length == pytest.approx(48, rel=0.03)


def test_a_mask_cuts_fibres_as_the_border_does():
    window = np.s_[:, 8:64, :60]
    mask = np.zeros(grey().shape, bool)
    mask[window], mask[0, 0, 0], mask[-1, -1, -1] = True, True, True
    masked, cropped = traced(np.where(mask, grey(), 255), mask=mask), traced(grey()[window])
    assert masked.length == pytest.approx(cropped.length, rel=0.06)
    assert cropped.length == pytest.approx(48, rel=0.15)
    assert masked.fraction == pytest.approx((bed().labels[window] > 0).mean(), rel=0.025)
    variance = cropped.fraction * (1 - cropped.fraction)
    assert cropped.target.s2.values.max() == pytest.approx(variance, rel=0.03)


def test_a_large_scan_is_sampled_in_blocks(monkeypatch):
    for module, name in ((windows, "ONE_TILE"), (windows, "FULL_TILE"), (tracing, "FULL_TILE")):
        monkeypatch.setattr(module, name, 50**3)
    monkeypatch.setattr(tracing, "MOST_TILES", 2)
    found = traced(np.tile(grey(), (2, 1, 1)))
    assert re.search(r"in [2-4] of 6 blocks", found.notes)
    assert found.radius == pytest.approx(3, rel=0.02)
    assert found.fraction == pytest.approx((bed().labels > 0).mean(), rel=0.025)


def test_the_first_blocks_lie_in_every_layer():
    first = windows.tile_windows((2000, 2000, 480), np.ones(3), 3.0)[:8]
    assert len({window[2].start for window in first}) >= 3
    assert len({window[0].start for window in first}) >= 6


def test_the_spread_of_diameters():
    source = bed(radius_spread=0.15, fraction=0.15)
    found = traced(grey_scan(source, 1, 0.05), periodic=True)
    wanted = np.sqrt(np.cov(np.log(source.radii), aweights=source.lengths))
    assert found.radius_spread == pytest.approx(wanted, abs=0.02)


def test_curved_fibres_get_a_warning():
    source = bed(wave=(1.5, 30), aspect=15, fraction=0.1)
    assert "curved or woven" in traced(grey_scan(source, 1, 0.05)).warnings


def test_yarns_whose_fibres_are_not_resolved_get_a_warning_and_keep_their_fraction():
    x, y, z = np.indices((96, 96, 24))
    yarns = np.zeros(x.shape, bool)
    for along, across, sign in ((x, y, 1), (y, x, -1)):
        height = z - 12 - sign * (1 - across // 48 * 2) * 5 * np.sin(np.pi * along / 48)
        yarns |= ((across % 48 - 24) / 19) ** 2 + (height / 4.5) ** 2 < 1
    found = traced(ndimage.gaussian_filter(np.tile(yarns, 2).astype(float), 0.8))
    assert "curved or woven" in found.warnings
    assert found.fraction == pytest.approx(yarns.mean(), rel=0.1)


def test_endless_fibres_take_the_given_length_even_where_they_are_the_larger_side():
    _, y, z = np.indices((30, 56, 56))
    rods = (y % 8 - 3.5) ** 2 + (z % 8 - 3.5) ** 2 < 12
    image = ndimage.gaussian_filter(rods.astype(float), 0.8, mode="wrap")
    assumed, given = traced(image, voxel_size=2), traced(image, voxel_size=2, fibre_length=300)
    assert "cannot be told" in assumed.warnings
    assert assumed.length == pytest.approx(100 * assumed.radius, rel=0.01)
    assert not given.warnings
    assert given.length == pytest.approx(300)
    assert given.fraction == pytest.approx(rods.mean(), rel=0.05)


def test_a_scan_is_solved_with_the_voxels_that_tracing_takes_for_fibres():
    materials, window = [te.Material(conductivity=1), te.Material(conductivity=9)], np.s_[:48]
    _, y, z = np.indices((30, 32, 32))
    rods = (y % 8 - 3.5) ** 2 + (z % 8 - 3.5) ** 2 < 12
    assert rods.mean() >= 0.5
    for image, truth in (grey()[window], bed().labels[window] > 0), (rods, rods):
        found = te.properties(te.Scan(image, fibres=True), materials, 16, errors=False)
        assert found.fractions[1].item() == pytest.approx(truth.mean(), rel=0.025)


def test_a_given_length_overrides_the_measured_one():
    found = traced(grey()[:, :, :40], fibre_length=100)
    assert found.length == pytest.approx(100)
    assert "scaled from a measured mean" in found.warnings


@pytest.mark.parametrize(("mean", "variation"), [(0.6, 0.3), (1.5, 0.6)])
def test_lengths_from_segments_that_a_window_cuts(mean, variation):
    rng = np.random.default_rng(0)
    whole = rng.gamma(variation**-2, mean * variation**2, 40_000)
    low = rng.uniform(-10, 1, len(whole))
    low, high = low[low + whole > 0], (low + whole)[low + whole > 0]
    seen, ends = high.clip(max=1) - low.clip(0), (low > 0).astype(int) + (high < 1)
    found = lengths.mean_length(seen, ends)
    spread = lengths.length_variation(seen, ends, found)
    assert found == pytest.approx(mean, rel=0.04)
    assert spread == pytest.approx(variation, rel=0.1)
    completed = lengths.completed_lengths(seen, ends, found, spread)
    by_length = np.average(completed, weights=seen)
    assert by_length == pytest.approx((whole**2).sum() / whole.sum(), rel=0.05)


def test_a_blurred_disc_is_the_integral_of_a_gaussian():
    def gaussian(angle, r):
        return r * np.exp(-(r**2 + 1.3**2 - 2.6 * r * np.cos(angle)) / 0.32) / (0.32 * np.pi)

    wanted = integrate.dblquad(gaussian, 0, 1.1, 0, 2 * np.pi)[0]
    assert profiles._disc(1.1, 0.4, np.array(1.3)) == pytest.approx(wanted)


def beads(spacing, count):
    """Spheres of radius 4 in straight chains of `count`, whose centres are so many radii apart."""
    rng, matrix = np.random.default_rng(0), np.ones((64,) * 3, bool)
    for _ in range(160 // count):
        step = rng.normal(size=3)
        chain = np.arange(count)[:, None] * step / np.linalg.norm(step) * 4 * spacing
        matrix[tuple((rng.random(3) * 64 + chain).astype(int).T % 64)] = False
    return ndimage.distance_transform_edt(matrix) <= 4


def test_what_is_no_fibres_is_refused():
    for image in (beads(0, 1), np.random.default_rng(0).normal(size=(24,) * 3), grey()[:, :, :4]):
        with pytest.raises(te.InputError, match="not fibres that can be traced"):
            traced(image)


def test_only_fibres_get_the_hint():
    x, y, z = np.indices((64,) * 3)
    for other in (beads(0, 1), beads(1.6, 10), beads(1.9, 10), (x + 2 * y + 3 * z) % 60 < 14):
        assert not fibre_hint(other, np.ones(3))
    assert fibre_hint(grey() > 125, np.ones(3))
    warnings = te.characterize(te.Scan(bed(fraction=0.04).labels > 0)).warnings
    assert "Give fibres=True" in warnings[0]


def test_the_hint_comes_where_no_particle_is_whole():
    _, y, z = np.indices((60, 30, 30))
    with pytest.raises(te.InputError, match="look like fibres"):
        te.characterize(te.Scan((y % 10 - 4.5) ** 2 + (z % 10 - 4.5) ** 2 < 7))


def test_the_matrix_between_merged_fibres_is_no_particles():
    fibres = (make_bed(80, 0.2, 3, 10).labels > 0).astype(np.float32)
    assert not is_particulate(ndimage.gaussian_filter(fibres, 1, mode="wrap") <= 0.35)
