"""Tables of fibres give cylinders."""

import numpy as np
import pytest

import torch_ellipsoids as te
from torch_ellipsoids.shapes import CYLINDER, ELLIPSOID, Phase

RANDOM = np.random.default_rng(5)
CENTERS, RADII = RANDOM.uniform(0, 400, (300, 3)), RANDOM.uniform(2, 3, 300)
LENGTHS, AXES = RANDOM.uniform(60, 160, 300), RANDOM.normal(size=(300, 3))
AXES /= np.linalg.norm(AXES, axis=1, keepdims=True)
SPANS = AXES * LENGTHS[:, None]
ENDS = np.c_[CENTERS - SPANS / 2, CENTERS + SPANS / 2]
THETA, PHI = np.arccos(AXES[:, 2]), np.arctan2(AXES[:, 1], AXES[:, 0])
VOLUMES, PLAIN = np.pi * RADII**2 * LENGTHS, "x1,y1,z1,x2,y2,z2"
OPEN_IA = ",".join(f"Real{axis}{end} [µm]" for end in "12" for axis in "XYZ")


def read(folder, header, *columns, **options):
    path = folder / "fibres.csv"
    np.savetxt(
        path, np.column_stack(columns), "%s", ",", header=header, comments="", encoding="utf8"
    )
    return te.load(path, **options)


def assert_fibres(sample, spans=SPANS):
    cell = sample.ellipsoids
    centers, semi_axes, rotations, _ = (part.detach().numpy() for part in cell.geometry())
    assert cell.shape == CYLINDER
    np.testing.assert_allclose(centers + sample.origin, CENTERS, atol=1e-9)
    np.testing.assert_allclose(semi_axes[:, 1:], np.c_[RADII, RADII])
    np.testing.assert_allclose(2 * semi_axes[:, :1] * rotations[..., 0], spans, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"fibres": True}])
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (f"{PLAIN},r", (ENDS, RADII)),
        ("x0,y0,z0,x1,y1,z1,d", (ENDS, 2 * RADII)),
        ("Start X,Start Y,Start Z,End X,End Y,End Z,Fiber Diameter", (ENDS, 2 * RADII)),
        (
            f"{OPEN_IA},StraightLength [µm],CurvedLength [µm],Diameter [mm],Volume [µm³]",
            (ENDS, LENGTHS, LENGTHS, RADII / 500, VOLUMES),
        ),
        ("x,y,z,dir_x,dir_y,dir_z,length,radius", (CENTERS, 3 * AXES, LENGTHS, RADII)),
        ("x,y,z,theta,phi,length,radius", (CENTERS, THETA, PHI, LENGTHS, RADII)),
        (
            "x,y,z,Elevation [deg],Azimuth [deg],Length,Diameter",
            (CENTERS, 90 - np.degrees(THETA), np.degrees(PHI), LENGTHS, 2 * RADII),
        ),
    ],
)
def test_the_usual_columns_give_the_same_cylinders(header, columns, options, tmp_path):
    assert_fibres(sample := read(tmp_path, header, *columns, **options))
    assert not sample.warnings
    assert sample.ellipsoids.box.tolist() == pytest.approx([400] * 3, rel=0.03)


def test_columns_may_be_named_or_have_no_header(tmp_path):
    roles = dict(zip([*PLAIN.split(","), "radius"], "ghijklm", strict=True))
    assert_fibres(read(tmp_path, ",".join("ghijklm"), ENDS, RADII, columns=roles))
    assert " ".join(read(tmp_path, f"{PLAIN},r", ENDS, RADII).notes).count("z2") == 1
    assert_fibres(read(tmp_path, "", ENDS, RADII, fibres=True))
    unplaced = read(tmp_path, f"{PLAIN},r", ENDS, RADII, columns={"x": "none"})
    np.testing.assert_allclose(unplaced.functionals.w000, VOLUMES)


def test_ends_in_oblong_voxels_are_stretched(tmp_path):
    header = ",".join(f"{name} (px)" for name in PLAIN.split(",")) + ",radius (um)"
    assert_fibres(read(tmp_path, header, ENDS / [1, 2, 4, 1, 2, 4], RADII, voxel_size=(1, 2, 4)))


def test_avizos_segments_have_no_positions_and_may_be_curved(tmp_path):
    header = "Segment ID,Curved Length,Chord Length,Mean Radius,Orientation Theta,Orientation Phi"
    columns = np.arange(300), 1.2 * LENGTHS, LENGTHS, RADII, np.degrees(THETA), np.degrees(PHI)
    bodies = read(tmp_path, header, *columns, sample_box=400)
    assert bodies.volume_fraction == pytest.approx(VOLUMES.sum() / 400**3)
    axes = bodies.phases[0].shape.fit(bodies.functionals).rotations[..., 0]
    np.testing.assert_allclose(np.abs((axes * AXES).sum(1)), 1)
    assert "100% of the fibres are curved" in bodies.warnings[0]


def test_lengths_without_directions_need_the_flag(tmp_path):
    spheres = read(tmp_path, "length,diameter", LENGTHS, 2 * RADII)
    assert spheres.phases[0].shape == ELLIPSOID and "give fibres=True" in spheres.warnings[0]
    fibres = read(tmp_path, "length,diameter", LENGTHS, 2 * RADII, fibres=True)
    np.testing.assert_allclose(fibres.functionals.w000, VOLUMES)
    equal = read(tmp_path, "id,diameter", LENGTHS, 2 * RADII, fibres=True, fibre_length=50)
    np.testing.assert_allclose(equal.functionals.w000, VOLUMES / LENGTHS * 50)


def test_a_negative_length_is_no_fibre(tmp_path):
    bodies = read(tmp_path, "length,diameter", np.r_[-1, LENGTHS[1:]], 2 * RADII, fibres=True)
    np.testing.assert_allclose(bodies.functionals.w000, VOLUMES[1:])
    assert any("Skipped 1 degenerate" in warning for warning in bodies.warnings)


def test_the_corners_of_bounding_boxes_are_no_ends(tmp_path):
    boxes = np.c_[CENTERS - RADII[:, None], CENTERS + RADII[:, None]]
    assert read(tmp_path, f"x,y,z,r,{PLAIN}", CENTERS, RADII, boxes).ellipsoids.shape == ELLIPSOID


def test_the_moments_of_fibres_give_them_back(tmp_path):
    header = "Volume3d," + ",".join(
        f"{name}{k}"
        for name, ks in (("BaryCenter", "XYZ"), ("EigenVal", "123"), ("EigenVec1", "XYZ"))
        for k in ks
    )
    variances = np.c_[LENGTHS**2 / 12, RADII**2 / 4, RADII**2 / 4]
    assert_fibres(read(tmp_path, header, VOLUMES, CENTERS, variances, AXES, fibres=True))


def test_a_sample_that_cuts_its_fibres_ends_where_they_do(tmp_path):
    steps = CENTERS[:, None] + np.linspace(-0.5, 0.5, 401)[:, None] * SPANS[:, None]
    inside = ((steps > 100) & (steps < 300)).all(2)
    kept = [
        line[within][[0, -1]].ravel()
        for line, within in zip(steps, inside, strict=True)
        if within.sum() > 1
    ]
    sample = read(tmp_path, f"{PLAIN},r", np.array(kept), RADII[: len(kept)])
    assert sample.ellipsoids.box.tolist() == pytest.approx([200] * 3, rel=0.01)
    assert "end at the sample's border" in " ".join(sample.warnings)


def test_one_phase_of_a_table_may_be_the_fibres(tmp_path):
    kinds = np.where(np.arange(300) < 200, "glass", "pores")
    options = {"phase_column": "kind", "fibres": "glass"}
    cell = read(tmp_path, f"{PLAIN},r,kind", ENDS, RADII, kinds, **options).ellipsoids
    expected = np.r_[VOLUMES[:200], 4 / 3 * np.pi * RADII[200:] ** 3]
    np.testing.assert_allclose(cell.volumes.detach(), expected)


@pytest.mark.parametrize(
    ("suffix", "names"), [(".csv", ["7", "=glass"]), (".dump", ["type_1", "type_2"])]
)
def test_our_own_tables_keep_phases_and_shapes(suffix, names, tmp_path):
    rods = te.Ellipsoids.from_cylinders(CENTERS, AXES, LENGTHS, RADII, 400)
    phases, numbers = [Phase("7"), Phase("=glass", CYLINDER)], 2 - np.arange(300) % 2
    cell = te.Ellipsoids(*rods.geometry(), phases=phases, phase=numbers)
    te.export(cell, path := tmp_path / f"cell{suffix}")
    back = te.load(path).ellipsoids
    assert back.phases == (Phase(names[0]), Phase(names[1], CYLINDER))
    for number in (1, 2):
        for ours, theirs in zip(
            *(c.of_phase(number).cells()[0] for c in (cell, back)), strict=True
        ):
            np.testing.assert_allclose(theirs.detach(), ours.detach(), atol=1e-9)


def test_our_own_cylinders_stay_so_without_their_column_of_phases(tmp_path):
    header, turns = "semi_a,semi_b,semi_c,qw,qx,qy,qz,shape", np.tile([1, 0, 0, 0], (300, 1))
    bodies = read(tmp_path, header, LENGTHS / 2, RADII, RADII, turns, ["cylinder"] * 300)
    np.testing.assert_allclose(bodies.functionals.w000, VOLUMES)


@pytest.mark.parametrize(
    ("header", "columns", "options", "message"),
    [
        ("x,y,z,r", (CENTERS, RADII), {"fibres": True}, "two end points or a length"),
        (f"{PLAIN},r", (ENDS, RADII), {"fibres": True, "fibre_length": 9}, "gives lengths"),
        (f"{PLAIN},r", (ENDS, RADII), {"fibres": "glass"}, "names the phase 'glass'"),
        ("x1 (mm),y1,z1,x2 (um),y2,z2,r", (ENDS, RADII), {}, "in one unit"),
        (PLAIN, (ENDS,), {}, "not a known size"),
    ],
)
def test_fibres_that_cannot_be_told_are_refused(header, columns, options, message, tmp_path):
    with pytest.raises(te.InputError, match=message):
        read(tmp_path, header, *columns, **options)
