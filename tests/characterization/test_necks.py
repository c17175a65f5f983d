"""The necks of lattices of balls, whose number, size and directions are known."""

import numpy as np
import pytest
from independent.joined import fused

import torch_ellipsoids as te
from torch_ellipsoids.characterization.necks import record, resistors
from torch_ellipsoids.characterization.necks.record import Necks
from torch_ellipsoids.characterization.scans import blocks
from torch_ellipsoids.functional.voxels import paint

RADIUS = 9.0


def lattice(pitch, count=4):
    centers = (np.indices((count,) * 3).reshape(3, -1).T + 0.37) * pitch
    box = count * np.array(pitch, float)
    return te.Ellipsoids(centers, np.full(centers.shape, RADIUS), box=box, contacts=True)


def image_of(cell, spacing=1.0, dtype=bool):
    shape = np.rint(cell.box.numpy() / spacing).astype(int)
    return paint(tuple(cell.geometry()), tuple(shape), dtype=dtype).image


def neck_area(pitch):
    return np.pi * (RADIUS**2 - pitch**2 / 4)


def test_a_cell_of_columns_has_two_necks_a_ball_along_them():
    target = te.characterize(lattice([20, 20, 16]))
    necks, caps = target.necks, 2 * np.pi * (RADIUS - 1 / 3)
    assert necks.coordination == 2
    np.testing.assert_allclose(necks.areas, neck_area(16), rtol=1e-6)
    np.testing.assert_allclose(necks.fabric, np.diag([0, 0, 1]), atol=1e-9)
    np.testing.assert_allclose(necks.idle, 0, atol=1e-9)
    ball = 4 / 3 * np.pi * RADIUS**3
    assert target.volume_fraction == pytest.approx((ball - caps) / (20 * 20 * 16), rel=1e-4)
    assert necks.shared == pytest.approx(caps / ball, rel=0.05)


@pytest.mark.parametrize("kind", ["window", "periodic", "labels", "oblong voxels", "blocks"])
def test_a_scan_shows_the_necks_whatever_its_border(kind, monkeypatch):
    cell = lattice([20, 16, 16], 6 if kind == "blocks" else 4)
    spacing = np.array([1, 0.5, 1]) if kind == "oblong voxels" else np.ones(3)
    image = image_of(cell, spacing, np.int32 if kind == "labels" else bool)
    if kind == "blocks":
        monkeypatch.setattr(blocks, "WHOLE", 10**6)
        monkeypatch.setattr(blocks, "BLOCK", 6 * 10**5)
    scan = te.Scan(image, voxel_size=3 * spacing, periodic=kind == "periodic")
    necks = te.characterize(scan).necks
    assert necks.coordination == pytest.approx(4, rel=0.02)
    np.testing.assert_allclose(Necks.from_entries(necks.entries()).spacing, 3 * spacing)
    # A neck shows as wide as the ball is at the nearest layer of voxels' centres.
    misses = np.abs((0.87 * 16 / spacing[1:]) % 1 - 0.5) * spacing[1:]
    mean = np.average(necks.areas, weights=necks.weights)
    assert mean == pytest.approx(9 * neck_area(16 - 2 * misses).mean(), rel=0.04)
    np.testing.assert_allclose(necks.fabric, np.diag([0, 0.5, 0.5]), atol=0.06)
    np.testing.assert_allclose(np.linalg.norm(necks.branches, axis=1), 48, rtol=0.02)


def test_oblong_voxels_do_not_turn_the_necks():
    image = fused(40, 0, 72)
    cubic, oblong = (
        te.characterize(te.Scan(image[:, :, ::k], voxel_size=(1, 1, k), periodic=True)).necks
        for k in (1, 2)
    )
    assert oblong.fabric[2, 2] == pytest.approx(cubic.fabric[2, 2], abs=0.03)


def test_particles_that_are_apart_have_no_necks():
    cell = lattice([21, 21, 21], 3)
    for source in (cell, te.Scan(image_of(cell))):
        necks = te.characterize(source).necks
        assert (len(necks), necks.coordination, necks.contiguity) == (0, 0, 0)


def test_the_neck_of_a_lone_pair_is_idle_but_for_the_matrix():
    width, tie = 0.4, resistors.MATRIX_TIE
    one = np.array([[0, 1]]), np.array([width]), np.array([[2.0, 0, 0]])
    idle = resistors.idleness(*one, np.ones(2), np.ones(2))
    np.testing.assert_allclose(idle, np.diag([3 * width / (width + tie / 2), 0, 0]))


def test_a_large_network_is_solved_as_a_small_one(monkeypatch):
    rng = np.random.default_rng(0)
    network = rng.integers(40, size=(90, 2)), rng.random(90), rng.normal(size=(90, 3))
    particles = 1 + rng.random(40), rng.random(40) < 0.8
    direct = resistors.potentials(*network, *particles)
    monkeypatch.setattr(resistors, "DIRECTLY_SOLVED", 0)
    np.testing.assert_allclose(resistors.potentials(*network, *particles), direct, atol=1e-4)


def test_thinning_keeps_the_amount_of_necks(monkeypatch):
    cell = lattice([17, 16, 15])
    whole = te.characterize(cell).necks
    monkeypatch.setattr(record, "MOST_NECKS", 30)
    thinned = te.characterize(cell).necks
    assert (len(whole), len(thinned)) == (192, 30)
    assert thinned.coordination == pytest.approx(6)
    assert thinned.contiguity == pytest.approx(whole.contiguity)


@pytest.mark.parametrize(
    ("name", "value"),
    [("areas", -1), ("normals", 2), ("weights", np.nan), ("shared", 1e3), ("idle", None)],
)
def test_faulty_entries_are_refused_by_name(name, value):
    entries = te.characterize(lattice([20, 20, 16], 2)).necks.entries()
    assert Necks.from_entries(entries).coordination == 2
    entries[name] = entries[name][:1] if value is None else entries[name] * value
    with pytest.raises(te.InputError, match=name):
        Necks.from_entries(entries)
