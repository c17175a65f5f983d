"""Not everything in a scan is material, and the rarer phase is not always the particles."""

import re

import numpy as np
import pytest
import reference
from scipy import ndimage

import torch_ellipsoids as te
from torch_ellipsoids.characterization.scans.segmenting.segmentation import segment
from torch_ellipsoids.characterization.scans.specimen import box_inside, trimmed
from torch_ellipsoids.report.charts import SPECIMEN

N = 64
X, Y, Z = np.indices((N,) * 3) - (N - 1) / 2
VIEW = np.hypot(X, Y) < N / 2
OUTLINES = {
    "core": np.hypot(X, Y - 2) < 25,
    "coupon": (abs(X) < 24) & (abs(Y) < 20) & (abs(Z) < 26),
    "slab": Z < 18,
    "tilted": np.hypot(X - 0.2 * Z, Y) < 24,
    "waisted": (abs(X) < 15 + Z**2 / 90) & (abs(Y) < 23),
    "turned": abs(X) + abs(Y) + abs(Z) < 58,
}
PARTICLES = reference.image(reference.packed_cell(300, 0.1, box=float(N)), N)


def noisy(values, noise=5):
    rng = np.random.default_rng(0)
    return (values + rng.normal(0, noise, np.shape(values))).clip(1, 255).astype(np.uint8)


def enclosed(outline):
    """The particles that keep clear of the specimen's surface."""
    pieces = ndimage.label(PARTICLES)[0]
    return PARTICLES & ~np.isin(pieces, pieces[ndimage.binary_dilation(~outline, iterations=3)])


def fraction(image, **options):
    scan = trimmed(te.Scan(image, **options))
    inclusions = segment(scan)[0]
    return inclusions.mean() if scan.mask is None else inclusions[scan.mask].mean()


def dense(radius=6.2):
    """A shaken face-centred packing, whose spheres touch."""
    sites = np.array([site for site in np.ndindex(8, 8, 8) if sum(site) % 2 == 0]) * 9.0
    sites += np.random.default_rng(0).normal(0, 0.4, sites.shape)
    return reference.image(te.Ellipsoids(sites, np.full(sites.shape, radius), box=72), 72)[
        :N, :N, :N
    ]


@pytest.mark.parametrize("padding", [0, 255, np.nan])
@pytest.mark.parametrize("bright", [True, False])
def test_the_padding_round_the_field_of_view_is_left_out_exactly(padding, bright):
    grey = np.where(VIEW, noisy(np.where(bright == PARTICLES, 180, 70)), padding)
    scan = trimmed(te.Scan(grey, threshold=125, bright=bright, dark=not bright))
    assert np.array_equal(scan.mask, VIEW) and np.array_equal(segment(scan)[0], PARTICLES & VIEW)
    assert f"Left out {1 - VIEW.mean():.1%} of the scan, as padding" in scan.notes[0]


@pytest.mark.parametrize("name", OUTLINES)
def test_the_air_round_a_porous_specimen_is_no_pore(name):
    outline = OUTLINES[name]
    pores = enclosed(outline)
    assert fraction(outline & ~pores) == pytest.approx(pores[outline].mean(), rel=0.005)
    assert not trimmed(te.Scan(outline & ~pores)).warnings


@pytest.mark.parametrize("kind", ["pores", "particles", "padded too", "three values"])
def test_air_is_found_in_grey_and_in_segmented_scans(kind):
    core = OUTLINES["core"]
    filled = noisy(np.where(core, 90 + 110 * PARTICLES, 30))
    image, options = {
        "pores": (noisy(30 + 150 * (core & ~PARTICLES)), {"threshold": 105}),
        "particles": (filled, {"threshold": 145}),
        "padded too": (filled * VIEW, {"threshold": 145, "bright": True}),
        "three values": (core * (1 + PARTICLES), {}),
    }[kind]
    assert fraction(image, **options) == pytest.approx(PARTICLES[core].mean(), rel=0.04)


@pytest.mark.parametrize("kind", ["two values", "round air", "few particles", "few phases"])
def test_padding_is_found_whatever_it_holds(kind):
    core, grey = OUTLINES["core"], noisy(np.where(PARTICLES, 40, 150))
    two = (np.hypot(np.hypot(X, Y), abs(Z) - 12) < 8) & VIEW
    image, options, expected = {
        "two values": (np.where(VIEW, grey, 255 * (Z > 0)), {"threshold": 95}, PARTICLES[VIEW]),
        "round air": (
            np.where(core, grey, np.where(VIEW, noisy(0 * X + 40), 120)),
            {"threshold": 95},
            PARTICLES[core],
        ),
        "few particles": (noisy(70 + 110 * two) * VIEW, {"threshold": 125}, two[VIEW]),
        "few phases": ((1 + two) * VIEW, {}, two[VIEW]),
    }[kind]
    assert fraction(image, **options) == pytest.approx(expected.mean(), rel=0.04)


@pytest.mark.parametrize("outside", [0, 65535])
def test_the_outside_of_a_labelled_dense_packing_is_left_out(outside):
    solid, core = dense(), OUTLINES["core"]
    seeds = ndimage.label(ndimage.distance_transform_edt(solid) > 4.6)[0]
    nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1]
    labels = np.where(core, seeds[tuple(nearest)] * solid, outside)
    assert fraction(labels) == pytest.approx(solid[core].mean(), rel=0.03)


def in_a_tube(wall, bore):
    radius = np.hypot(X, Y)
    tube = np.where((radius >= bore) & (radius < 29), wall, 30)
    return noisy(np.where(radius < 23, 160 - 130 * PARTICLES, tube))


@pytest.mark.parametrize("wall", [220, 120])
def test_a_tube_of_another_material_is_left_out(wall):
    expected = PARTICLES[np.hypot(X, Y) < 23].mean()
    assert fraction(in_a_tube(wall, 23), threshold=80) == pytest.approx(expected, rel=0.05)


def test_so_is_a_wide_tube_and_the_air_in_it():
    mask = trimmed(te.Scan(in_a_tube(120, 26), threshold=80)).mask
    assert not mask[np.hypot(X, Y) > 24].any() and mask[np.hypot(X, Y) < 20].mean() > 0.99


def test_a_skin_of_the_matrix_stays_and_gets_advice_that_works():
    outline, core = np.hypot(X, Y) < 30, np.hypot(X, Y) < 21
    pores = PARTICLES & core
    image = ndimage.gaussian_filter(200.0 * (outline & ~pores), 0.5)
    assert fraction(image, threshold=100) == pytest.approx(pores[outline].mean(), rel=0.02)
    assert (
        "a coating, leave it out with `mask`" in trimmed(te.Scan(image, threshold=100)).warnings[0]
    )
    assert fraction(image, threshold=100, mask=core) == pytest.approx(pores[core].mean(), rel=0.02)


def test_the_valleys_of_a_rough_surface_are_no_pores():
    bumps = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=X.shape), 1.5)
    rough = np.hypot(X, Y) + 1.5 * bumps / bumps.std() < 26
    assert fraction(rough & ~PARTICLES) == pytest.approx(PARTICLES[rough].mean(), rel=0.06)


def test_a_specimen_that_only_its_particles_show_gets_a_warning():
    core = OUTLINES["core"]
    target = te.characterize(te.Scan(PARTICLES & core))
    assert target.volume_fraction == pytest.approx(PARTICLES[core].mean(), rel=0.05)
    assert "where there are no particles" in target.warnings[0]


def test_the_advice_of_the_note_works():
    coupon = OUTLINES["coupon"]
    image = coupon * (1 + PARTICLES)
    assert "trim=False keeps it, and `mask` or `roi`" in trimmed(te.Scan(image)).notes[0]
    assert fraction(image, phase=2, trim=False) == (image == 2).mean()
    half = coupon & (X > 0)
    assert fraction(image, mask=half) == PARTICLES[half].mean()


@pytest.mark.parametrize(
    ("image", "message", "advice"),
    [
        (noisy(60 + 120 * PARTICLES), r"`threshold` \(Otsu's is (\d+)\)", "threshold"),
        (
            np.where(PARTICLES, 7, np.indices(X.shape)[2] // 4 % 2),
            r"(7) \(\S+%\).*`phase`",
            "phase",
        ),
    ],
)
def test_the_value_that_a_refusal_names_gives_the_particles(image, message, advice):
    with pytest.raises(te.InputError, match=message) as refusal:
        te.characterize(te.Scan(image))
    value = float(re.search(message, str(refusal.value))[1])
    assert fraction(image, **{advice: value}) == pytest.approx(PARTICLES.mean(), rel=1e-3)


def test_the_advice_for_a_scan_without_whole_particles_works():
    corners = reference.image(te.Ellipsoids([[1.0, 1, 1]], [[8.0, 8, 8]], box=32), 32)
    with pytest.raises(te.InputError, match="periodic=True for a simulated volume"):
        te.characterize(te.Scan(corners))
    (volume,) = te.characterize(te.Scan(corners, periodic=True)).functionals.w000
    assert volume == pytest.approx(corners.sum())
    with pytest.raises(te.InputError, match="Check `phase` or `threshold`"):
        te.characterize(te.Scan(PARTICLES * 9, threshold=5, dark=True))
    assert fraction(PARTICLES * 9, threshold=5, bright=True) == PARTICLES.mean()


def test_noise_gets_advice_that_works():
    grey = noisy(60 + 120 * PARTICLES, 10)
    assert "change `threshold`" in te.characterize(te.Scan(grey, threshold=78)).warnings[0]
    assert not te.characterize(te.Scan(grey, threshold=120)).warnings


def test_air_that_is_not_found_gets_advice_that_works():
    """A bore does not reach the outside, and a single corner proves nothing."""
    for specimen in (np.hypot(X, Y) > 12, X + Y + Z < 45):
        image = specimen & ~enclosed(specimen)
        assert "give `mask` or `roi`" in te.characterize(te.Scan(image, trim=False)).warnings[0]
        assert fraction(image, mask=specimen) == enclosed(specimen)[specimen].mean()


def fibres():
    centers = np.random.default_rng(3).random((25, 2)) * N - N / 2
    centers[0] = -N / 2  # It lies along an edge.
    return np.any([np.hypot(X - x, Y - y) < 3.5 for x, y in centers], 0)


WHOLE = {
    "particles": lambda: (PARTICLES, {}),
    "one particle": lambda: (X**2 + Y**2 + Z**2 < 400, {}),
    "two particles": lambda: (np.hypot(np.hypot(abs(X) - 15, Y), Z) < 12, {}),
    "a blurred fibre": lambda: (
        ndimage.gaussian_filter(200 * (np.hypot(X, Y) < 9), 1),
        {"threshold": 100, "bright": True},
    ),
    "a clump": lambda: (np.hypot(np.hypot(abs(X) - 10, Y), Z) < 11, {}),
    "fibres": lambda: (fibres(), {}),
    "a cut giant": lambda: (PARTICLES | ((X + 32) ** 2 + (Y + 32) ** 2 + (Z + 32) ** 2 < 400), {}),
    "a dense packing": lambda: (dense(), {}),
    "beam hardening": lambda: (
        noisy(100 + 100 * PARTICLES - (X**2 + Y**2) / 50, 2),
        {"threshold": 135, "bright": True},
    ),
    "blur without noise": lambda: (
        ndimage.gaussian_filter(PARTICLES * 200, 1.2, mode="wrap"),
        {"threshold": 100, "bright": True},
    ),
    "periodic": lambda: (OUTLINES["coupon"] & ~PARTICLES, {"periodic": True}),
}


@pytest.mark.parametrize("name", WHOLE)
def test_a_scan_that_is_all_material_is_left_whole(name):
    image, options = WHOLE[name]()
    assert trimmed(te.Scan(image, **options)).mask is None


@pytest.mark.parametrize("coding", ["ones", "zeros", "grey", "in air"])
def test_the_particles_of_a_dense_packing_are_the_inclusions(coding):
    solid, core = dense(), OUTLINES["core"]
    assert solid.mean() > 0.6
    if coding == "in air":
        assert fraction(solid & core) == pytest.approx(solid[core].mean(), rel=0.03)
    elif coding == "grey":
        assert fraction(noisy(60 + 120 * solid), threshold=120) == solid.mean()
    else:
        assert fraction(solid == (coding == "ones")) == solid.mean()
        assert fraction(solid, phase=0) == pytest.approx(1 - solid.mean())


def test_of_two_networks_the_rarer_stays_the_inclusions():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=X.shape), 2.5)
    rarer = field > np.quantile(field, 0.6)
    assert fraction(rarer) == fraction(~rarer) == rarer.mean()


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
def test_the_report_outlines_the_specimen_and_conduction_stays_inside_it():
    scan = te.Scan(OUTLINES["core"] * (1 + PARTICLES))
    result = te.reconstruct(scan, count=20, restarts=0)
    (outline,) = (
        lines.get_paths()[0].vertices
        for lines in te.plots.slices(result, scan).axes[2].collections
        if np.allclose(lines.get_edgecolor()[0, :3] * 255, list(bytes.fromhex(SPECIMEN[1:])))
    )
    assert np.hypot(*(outline - [32, 34]).T) == pytest.approx(25, abs=0.6)
    window = box_inside(OUTLINES["core"])
    assert OUTLINES["core"][window].all() and PARTICLES[window].size > 33**2 * N
    found = te.compare(result.ellipsoids, scan, contrast=5).source.conductivity
    np.testing.assert_allclose(found, te.homogenize(PARTICLES[window], 5), atol=1e-4)
