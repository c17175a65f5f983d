import numpy as np
import pytest
import reference
import torch
from scipy.spatial.transform import Rotation

import torch_ellipsoids as te
from torch_ellipsoids.characterization.correlations import estimation
from torch_ellipsoids.characterization.scans.separating.pieces import connected_pieces
from torch_ellipsoids.characterization.scans.separating.splitting import split_clumps
from torch_ellipsoids.shapes.ellipsoid_fit import fit_ellipsoids

TILT = Rotation.from_euler("XYZ", [0.4, 0.7, -1.1]).as_matrix()


def balls(centers, radii, side=48):
    cell = te.Ellipsoids(centers, np.repeat(np.array(radii, float)[:, None], 3, 1), box=side)
    return reference.image(cell, side, periodic=False)


@pytest.mark.parametrize("spacing", [(1, 1, 1), (0.75, 1, 1.5)])
def test_a_voxelised_ellipsoid_keeps_its_functionals_and_direction(spacing):
    cell = te.Ellipsoids([[24.2, 23.9, 24.4]], [[14.0, 9, 6]], [TILT], 48)
    image = reference.image(cell, np.round(48 / np.array(spacing)).astype(int))
    found = te.characterize(te.Scan(image, spacing)).functionals
    for measured, exact in zip(found[:3], te.MinkowskiFunctionals()(cell), strict=False):
        assert measured.item() == pytest.approx(exact.item(), rel=0.01)
    semi_axes, rotations, _ = fit_ellipsoids(found)
    np.testing.assert_allclose(semi_axes[0], [14, 9, 6], rtol=0.02)
    np.testing.assert_allclose(np.abs(rotations[0].T @ TILT), np.eye(3), atol=0.03)


def test_cut_particles_count_in_the_fraction_but_are_no_shape_samples():
    image = balls([[24, 24, 24], [10, 10, 10], [0, 30, 30]], [9, 4, 8])
    target = te.characterize(te.Scan(image))
    assert target.volume_fraction == image.mean()
    np.testing.assert_allclose(np.sort(target.weights), [(48 / 39) ** 3, (48 / 29) ** 3])


def test_a_scan_whose_particles_are_mostly_cut_gets_a_warning_and_advice():
    scan = te.Scan(balls([[24, 24, 24], [0, 24, 24], [47, 24, 24]], [7, 12, 12]))
    with pytest.warns(te.ReconstructionWarning, match="Only 16% of the inclusions' volume"):
        result = te.reconstruct(scan, count=20, restarts=0, tolerance=1)
    assert "few particles" in " ".join(result.verdict.advice)


@pytest.mark.parametrize(("fault", "advice"), [("air", "`mask`"), ("noise", "filter the scan")])
def test_a_faulty_segmentation_gets_a_warning(fault, advice):
    image = balls([[24, 24, 24], [24, 24, 8]], [7, 5])
    assert not te.characterize(te.Scan(image)).warnings
    x, y, _ = np.indices(image.shape) - 23.5
    added = (
        x**2 + y**2 > 20**2 if fault == "air" else np.random.default_rng(0).random(x.shape) < 0.01
    )
    assert advice in te.characterize(te.Scan(image | added)).warnings[0]


@pytest.mark.parametrize("semi_axes", [(20, 20, 1.5), (22, 12, 2), (22, 1.8, 1.8)])
def test_the_staircase_of_a_thin_particle_is_no_neck(semi_axes):
    for turn in Rotation.random(12, random_state=0).as_matrix():
        cell = te.Ellipsoids([[24.2, 23.9, 24.4]], [np.array(semi_axes, float)], [turn], 48)
        assert not split_clumps(connected_pieces(reference.image(cell, 48)), np.ones(3))


def test_touching_spheres_are_split_and_a_rod_is_not():
    pair = balls([[16, 24, 24], [31, 24, 24]], [8, 8])
    rod = reference.image(te.Ellipsoids([[24.0] * 3], [[20.0, 4, 4]], [TILT], 48), 48)
    assert [len(te.characterize(te.Scan(image))) for image in (pair, rod)] == [2, 1]
    assert len(te.characterize(te.Scan(pair, split=False))) == 1


def test_the_covariance_is_the_mean_over_pairs_without_wrapping():
    mask = np.random.default_rng(0).random((12, 15, 10)) < np.linspace(0, 0.8, 10)
    values = estimation.estimate_covariance(mask, np.ones(3), 1.0).values
    centred = mask - mask.mean()
    assert values[6 + 2, 7 - 3, 5 + 4] == pytest.approx(
        (centred[:-2, 3:, :-4] * centred[2:, :-3, 4:]).mean()
    )
    assert values[6, 7, 5] == pytest.approx(mask.var())


def test_every_way_to_mark_inclusions_gives_one_target():
    first = balls([[12, 12, 12]], [7])
    second = balls([[30, 30, 28]], [9])
    mask, noise = first | second, np.random.default_rng(0).integers(0, 50, first.shape)
    wanted = te.characterize(te.Scan(mask))
    for scan in (
        te.Scan(np.where(mask, 3, 7)),
        te.Scan(first * 4 + second * 9),
        te.Scan(np.where(mask, 10, 100) + noise, threshold=80, dark=True),
        te.Scan(np.where(mask, 0.1, noise % 2).astype(np.float32), phase=0.1),
    ):
        found = te.characterize(scan)
        torch.testing.assert_close(found.functionals, wanted.functionals)
        np.testing.assert_allclose(found.s2.values, wanted.s2.values)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros((8, 8, 8)), {}, "no particles"),
        (np.zeros((8, 8)), {}, "3D"),
        (np.full((8, 8, 8), np.nan), {}, "NaN"),
        (np.random.default_rng(0).integers(0, 255, (9, 9, 9)), {}, "`threshold`"),
        (
            np.random.default_rng(0).integers(0, 3, (20, 20, 20)) * (np.indices((20,) * 3)[0] % 2),
            {},
            "`phase`",
        ),
        (np.indices((8, 8, 8))[0] < 2, {}, "no whole particle"),
        (np.pad([[[1]]], 4), {}, "1 have under 8 voxels"),
        (np.ones((8, 8, 8)), {"dark": True}, "need a `threshold`"),
        (np.ones((8, 8, 8)), {"voxel_size": (1, 2)}, "`voxel_size`"),
    ],
)
def test_an_unusable_scan_is_refused_with_its_cause(image, options, message):
    with pytest.raises(te.InputError, match=message):
        te.characterize(te.Scan(image, **options))


@pytest.fixture(scope="module")
def material():
    cell = reference.packed_cell(150, 0.12, box=96.0)
    return cell, reference.image(cell, 96)


def test_one_scan_in_any_coding_and_unit_gives_one_cell(material):
    mask = material[1]
    scans = [
        te.Scan(mask, 2.0),
        te.Scan(mask * np.uint8(255), 2.0),
        te.Scan(np.where(mask, 3, 7), 2e-6),
    ]
    cells = [te.reconstruct(scan, scale=0.7, tolerance=1e-3).ellipsoids for scan in scans]
    for cell in cells[1:]:
        torch.testing.assert_close(
            cell.centers / cell.box, cells[0].centers / cells[0].box, atol=1e-10, rtol=0
        )


def test_a_periodic_scan_joins_the_pieces_of_its_particles(material):
    target = te.characterize(te.Scan(material[1], periodic=True))
    assert len(target) == 150 and target.functionals.w000.sum().item() == pytest.approx(
        material[1].sum()
    )
    assert te.compare(target, material[0]).s2_error < 0.02


def test_a_specimen_mask_hides_what_is_outside(material):
    x, y, _ = np.indices((96,) * 3) - 47.5
    inside = x**2 + y**2 < 44**2
    target = te.characterize(te.Scan(np.where(inside, material[1], 5), mask=inside))
    centred = np.where(inside, material[1] - material[1][inside].mean(), np.nan)
    assert target.volume_fraction == material[1][inside].mean()
    assert target.s2.values[44 + 5, 44, 48] == pytest.approx(
        np.nanmean(centred[5:] * centred[:-5]), rel=1e-4
    )


def test_blocks_and_a_subsample_agree_with_the_whole(material, monkeypatch):
    scan = te.Scan(np.tile(material[1], (2, 2, 1)))
    whole = te.characterize(scan)
    monkeypatch.setattr("torch_ellipsoids.characterization.scans.blocks.WHOLE", 0)
    monkeypatch.setattr("torch_ellipsoids.characterization.scans.blocks.BLOCK", 130**3)
    monkeypatch.setattr("torch_ellipsoids.characterization.scans.labelling.MOST_MEASURED", 100)
    parted = te.characterize(scan)
    assert "2 of 2 blocks" in parted.notes[-1] and len(parted) <= 202 < len(whole)
    assert parted.volume_fraction == whole.volume_fraction
    both = te.compare(parted, whole)
    assert both.s2_error < 0.05 and both.cell.diameter == pytest.approx(
        both.source.diameter, rel=0.03
    )


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
@pytest.mark.parametrize("kind", ["one", "three", "plates"])
def test_scans_with_little_in_them_give_a_cell(kind):
    image = balls(
        [[24, 24, 24], [9, 9, 9], [38, 12, 30]][: 3 if kind == "three" else 1],
        [7, 5, 6][: 3 if kind == "three" else 1],
    )
    if kind == "plates":
        image[:] = False
        image[5:20, 8:25, 10] = image[25:40, 30, 20:35] = image[10, 28:44, 25:40] = True
    reference.assert_valid(te.reconstruct(te.Scan(image), restarts=0), image.mean())


def test_a_second_thread_measures_no_further_block(material, monkeypatch):
    monkeypatch.setattr("torch_ellipsoids.characterization.scans.blocks.WHOLE", 0)
    monkeypatch.setattr("torch_ellipsoids.characterization.scans.blocks.BLOCK", 48**3)
    monkeypatch.setattr(
        "torch_ellipsoids.characterization.scans.survey.MOST_MEASURED_VOXELS", 3 * 48**3
    )
    monkeypatch.setattr(torch, "set_num_threads", lambda _: None)
    targets = []
    for threads in (1, 2):
        monkeypatch.setattr(torch, "get_num_threads", lambda threads=threads: threads)
        targets.append(te.characterize(te.Scan(material[1], phase=1)))
    assert "3 of 8 blocks" in targets[0].notes[-1] and targets[0].notes == targets[1].notes
    torch.testing.assert_close(targets[0].functionals, targets[1].functionals, rtol=0, atol=0)
