"""Stereology, against the cells from which the sections were cut."""

import numpy as np
import pytest
from independent import images, sources
from independent.cells import Cell
from independent.sections import section, sections_with

import torch_ellipsoids as te
from torch_ellipsoids.characterization.sections.images.profiles import profiles_in
from torch_ellipsoids.characterization.sections.inference import revolving
from torch_ellipsoids.report.micrographs import cut_profiles

pytestmark = pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
PIXEL = 1 / 160


def scattered(proportions, fraction=0.1, upright=False):
    cell = sources.loose(proportions, fraction, np.random.default_rng(0))
    if upright:
        cell = cell._replace(rotations=np.tile(np.eye(3), (len(proportions), 1, 1)))
    return sources.relaxed(cell)


@pytest.fixture(scope="module")
def mixed():
    return sources.generate("ellipsoids", 1000, 0.15, 0)


@pytest.fixture(scope="module")
def target(mixed):
    return te.characterize(te.Sections(sections_with(mixed, 1600, PIXEL, 0), PIXEL, "mm"))


def radii_of(target):
    return np.cbrt(target.functionals.w000.numpy() * 3 / (4 * np.pi))


def test_sizes_and_aspects_are_the_particles_and_not_the_profiles(mixed, target):
    radius = np.cbrt(mixed.semi_axes.prod(1)).mean()
    aspect = (mixed.semi_axes.max(1) / mixed.semi_axes.min(1)).mean()
    found, profiles = target.stereology.intervals, target.stereology.profiles
    assert profiles[:, 0].mean() < 0.9 * radius and profiles[:, 1].mean() < 0.8 * aspect
    assert np.average(radii_of(target), weights=target.weights) == pytest.approx(radius, rel=0.03)
    for name, truth in {
        "mean_radius": radius,
        "mean_aspect": aspect,
        "volume_fraction": 0.15,
    }.items():
        assert found[name].low < truth < found[name].high and found[name].relative_width < 0.1
    assert not target.warnings and "isotropic" in target.stereology.assumptions[0]


def test_the_cell_has_the_s2_and_the_gaps_of_the_solid(mixed, target, tmp_path):
    te.export(target, tmp_path / "target.npz")
    again = te.load(tmp_path / "target.npz", unit="um")
    assert again.stereology.intervals["mean_radius"].value == pytest.approx(
        1000 * target.stereology.intervals["mean_radius"].value
    )
    result = te.reconstruct(target, restarts=0)
    cell, solid = (images.voxelize(each, 1 / 100) for each in (Cell.of(result.cell), mixed))
    assert images.s2_error(cell, solid) < 0.08
    assert result.summary()["sections"]["profiles"] == len(target.stereology.profiles)
    near_pairs = te.characterize(te.Ellipsoids(*mixed)).near_pairs
    np.testing.assert_allclose(target.near_pairs[[8, 30, 60]], near_pairs[[8, 30, 60]], atol=0.25)


def test_two_modes_of_size_survive():
    cell = scattered(np.repeat([[2.2] * 3, [1.0] * 3], [150, 600], 0))
    found = te.characterize(te.Sections(sections_with(cell, 1500, 1 / 200, 0), 1 / 200))
    radii, sizes = radii_of(found), np.unique(cell.semi_axes)
    shares = [np.average(np.abs(radii / size - 1) < 0.15, weights=found.weights) for size in sizes]
    np.testing.assert_allclose(shares, [0.8, 0.2], atol=0.05)


@pytest.fixture(scope="module")
def aligned():
    return scattered(np.tile([1.0, 1.0, 2.5], (500, 1)), upright=True)


@pytest.mark.parametrize("stated", ["axis", "angle", "planes"])
def test_an_axis_or_three_planes_give_the_orientation(aligned, stated):
    cuts = [sections_with(aligned, 400, PIXEL, 0, normal) for normal in (2, 1, 0)]
    if stated == "planes":
        names = [name for name, own in zip(["xy", "xz", "yz"], cuts, strict=True) for _ in own]
        sections, along = te.Sections([*cuts[0], *cuts[1], *cuts[2]], PIXEL, planes=names), 2
    elif stated == "axis":
        sections, along = te.Sections(cuts[1] + cuts[2], PIXEL, axis="z", planes="xz"), 2
    else:
        sections, along = te.Sections(cuts[1] + cuts[2], PIXEL, axis=90), 1
    found = te.characterize(sections)
    semi_axes, rotations, _ = found.shape.fit(found.functionals)
    assert np.average(rotations[:, along, 0] ** 2, weights=found.weights) > 0.9
    assert np.average(semi_axes[:, 0] / semi_axes[:, 2], weights=found.weights) == pytest.approx(
        2.5, 0.1
    )
    values, middle = np.moveaxis(found.s2.values, along, 0), len(found.s2.values) // 2
    # A lag of 2.5 along the particles is as a lag of 1 across them.
    assert values[middle + 5, middle, middle] == pytest.approx(
        values[middle, middle, middle + 2], 0.08
    )


def test_a_direction_in_the_plane_is_named_with_the_flag_that_keeps_it(aligned):
    found = te.characterize(te.Sections(sections_with(aligned, 400, PIXEL, 0, 1), PIXEL))
    assert any("not isotropic" in line and 'give axis="y"' in line for line in found.warnings)


def test_three_planes_are_filled_exactly_for_an_axis_of_symmetry():
    lags = np.ix_(*[np.arange(-12.0, 13)] * 3)
    solid = np.exp(-(lags[0] ** 2) / 40 - (lags[1] ** 2 + lags[2] ** 2) / 16)
    planes = {(0, 1): solid[:, :, 12], (0, 2): solid[:, 12], (1, 2): solid[12]}
    ball = sum(lag**2 for lag in lags) < 144
    assert np.abs(revolving.orthotropic_covariance(planes) - solid)[ball].max() < 0.02


def test_a_ring_of_touching_profiles_is_parted_and_a_porous_one_is_not():
    x, y = np.indices((150, 260))
    image = np.hypot(x - 75, y - 200) < 40
    for u, v in ((60, 190), (92, 208), (66, 222)):
        image &= np.hypot(x - u, y - v) > 6
    for angle in np.arange(8) * np.pi / 4:
        image |= np.hypot(x - 75 - 40 * np.cos(angle), y - 75 - 40 * np.sin(angle)) < 16
    areas = np.sort(profiles_in(image, np.ones_like(image), None, True)[0].areas)
    np.testing.assert_allclose(areas / np.pi, [16**2] * 8 + [40**2 - 3 * 6**2], rtol=0.03)


@pytest.mark.parametrize("count", [190, 330])
@pytest.mark.parametrize("dark", [False, True])
def test_profiles_that_enclose_their_matrix_are_still_the_particles(count, dark):
    x, y = np.indices((300, 300))
    places = np.random.default_rng(0).uniform(0, 300, (count, 2))
    discs = np.any([np.hypot(x - u, y - v) < 10 for u, v in places], 0)
    target = te.characterize(te.Sections([discs != dark]))
    assert target.volume_fraction == pytest.approx(discs.mean())


def test_touching_profiles_are_parted_and_a_long_one_is_not():
    x, y = np.indices((80, 50))
    pair = (np.hypot(x - 15, y - 12) < 7) | (np.hypot(x - 28, y - 12) < 7)
    long, cut = ((x - 45) / 25) ** 2 + ((y - 35) / 5) ** 2 < 1, np.hypot(x - 78, y - 10) < 6
    found, clumps = profiles_in(pair | long | cut, np.ones(x.shape, bool), None, True)
    assert clumps == 1
    np.testing.assert_allclose(np.sort(found.areas) / np.pi, [49, 49, 125], rtol=0.06)
    assert np.exp(found.stretches.real.max()) == pytest.approx(5, 0.06)


def test_the_cuts_of_a_cell_are_those_of_its_sections(mixed, target):
    cuts, measured = cut_profiles(mixed.spans, [2]), target.stereology.profiles
    cuts = cuts[cuts[:, 0] >= measured[:, 0].min()]
    means = (np.average(each[:, :2], 0, each[:, 2]) for each in (cuts, measured))
    np.testing.assert_allclose(*means, rtol=0.03)


def test_few_profiles_are_warned_of_and_fewer_refused(mixed):
    image = section(mixed, 2, 0.5, PIXEL)
    warnings = te.characterize(te.Sections(image[:, :100])).warnings
    assert any("whole profiles" in line and "are needed" in line for line in warnings)
    with pytest.raises(te.InputError, match="at least 12 are needed"):
        te.characterize(te.Sections(image[:40, :40]))


def test_fibres_that_are_cut_across_are_not_taken_for_balls():
    x, y = np.indices((400, 400)) % 20
    found = te.characterize(te.Sections(np.hypot(x - 10, y - 10) < 6))
    assert any("fibres cut across" in line for line in found.warnings)


def test_phases_have_their_fractions_and_their_cross_correlation(mixed):
    large = mixed.volumes > np.median(mixed.volumes)
    parts = [Cell(*(column[rows] for column in mixed[:3]), mixed.box) for rows in (large, ~large)]
    cuts = [section(parts[0], 2, z, PIXEL) + 2 * section(parts[1], 2, z, PIXEL) for z in (0.2, 0.7)]
    found = te.characterize(te.Sections(cuts, phase={"large": 1, "small": 2}))
    fractions = [np.mean(np.equal(cuts, k)) for k in (1, 2)]
    assert [part.volume_fraction for part in found.parts] == pytest.approx(fractions)
    cross = found.between(1, 2).values
    assert cross[(len(cross) // 2,) * 3] == pytest.approx(-np.prod(fractions), rel=1e-4)
    with pytest.raises(te.InputError, match=r"the image has the phases 0 \(8"):
        te.characterize(te.Sections(cuts))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"axis": "z"}, "must lie in the plane"),
        ({"axis": "up"}, "x, y, z or an angle"),
        ({"planes": "xy,xz,yz"}, "one for each"),
        ({"planes": "xy,xz"}, "two planes need"),
        ({"pixel_size": 0}, "one positive length"),
    ],
)
def test_a_wrong_layout_is_refused(keywords, message):
    with pytest.raises(te.InputError, match=message):
        te.characterize(te.Sections([np.eye(20)] * 2, **keywords))
