"""Scans, windows and bad input."""

import numpy as np
import pytest
import reference
import torch

import torch_ellipsoids as te
from torch_ellipsoids.homogenization import solver, specimens
from torch_ellipsoids.homogenization.evaluation import cautions_of

MATRIX, STIFF = te.Material(1, 0.35), te.Material(25, 0.2)
CONDUCTORS = te.Material(conductivity=1), te.Material(conductivity=20)


def mean(found):
    return found.conductivity.trace().item() / 3


def test_a_scans_staircase_is_smoothed():
    cell = reference.packed_cell(6, 0.2, spheres=True)
    image, wanted = reference.image(cell, 30), mean(te.properties(cell, CONDUCTORS, 48))
    rough = mean(te.properties(image, CONDUCTORS))
    smooth = te.properties(te.Scan(image, periodic=True), CONDUCTORS)
    assert abs(mean(smooth) - wanted) < min(0.01 * wanted, (rough - wanted) / 3)
    assert smooth.fractions[1].item() == pytest.approx(image.mean(), rel=1e-4)


def test_the_open_faces_of_a_scan_are_made_up_for():
    """Tilted rods run through. A crop's faces cut them, and so do not let them conduct along."""
    rng, side = np.random.default_rng(0), 40
    x, y, z = np.indices((side,) * 3)
    plane = np.zeros((side, side), bool)
    for a, b in rng.integers(side, size=(24, 2)):
        plane |= ((x[..., 0] - a + 20) % side - 20) ** 2 + (
            (y[..., 0] - b + 20) % side - 20
        ) ** 2 < 6
    rods = plane[(x + z) % side, y]
    crop = rods[:, :, :26]  # Any slab of it is the same material.

    def along_z(image, periodic):
        scan = te.Scan(image, phase=1, periodic=periodic, trim=False)
        return te.properties(scan, CONDUCTORS).conductivity[2, 2].item()

    wanted = along_z(rods, True)
    assert abs(along_z(crop, False) - wanted) < abs(along_z(crop, True) - wanted) / 2


def test_straight_fibres_have_no_seam_and_conduct_as_their_mean():
    x, y = np.indices((20, 20))
    plane = ((x - 4) ** 2 + (y - 6) ** 2 < 10) | ((x - 18) ** 2 + (y - 15) ** 2 < 14)
    scan = te.Scan(np.repeat(plane[..., None], 12, 2), phase=1, trim=False)
    found = te.properties(scan, [te.Material.void(), CONDUCTORS[1]])
    wanted = np.diag([0, 0, 20 * plane.mean()])
    np.testing.assert_allclose(found.conductivity, wanted, rtol=1e-3, atol=1e-6)
    assert found.errors["conductivity"] < 0.01 and "does not reach across" in cautions_of(found)[0]


def test_smoothing_leaves_a_crack_of_one_voxel_open():
    image = np.zeros((8, 8, 8), np.uint8)
    image[:, :, 3] = 1
    found = te.properties(te.Scan(image, phase=1, periodic=True), [MATRIX, te.Material.void()])
    assert found.stiffness[2, 2] == 0 and found.constants.young[0] == pytest.approx(7 / 8, 1e-3)


def test_a_hollow_specimen_is_refused():
    radii = np.hypot(*(np.indices((30, 30)) - 14.5))[..., None].repeat(20, 2)
    image = np.random.default_rng(0).random(radii.shape) < 0.2
    with pytest.raises(te.InputError, match="hollow.*roi"):
        te.properties(te.Scan(image, phase=1, mask=(radii > 7) & (radii < 14)), CONDUCTORS)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_grain_in_a_void_has_no_stiffness(dtype):
    grain = te.Ellipsoids([[0.5] * 3], [[0.3] * 3]).to(dtype)
    found = te.properties(grain, [te.Material.void(), STIFF], 10)
    assert not any(values.any() for values in found.constants)
    assert not found.stiffness.any() and found.errors["stiffness"] < 0.02 and found.figures()


def test_a_slow_solve_settles_for_the_usual_tolerance_unless_another_was_asked_for(monkeypatch):
    """On a small grid the solver tries for rounding, which pores can put beyond its last step."""
    cell, porous = reference.packed_cell(3, 0.2), [MATRIX, te.Material.void()]
    wanted = te.properties(cell, porous, 10, tolerance=1e-7, errors=False).stiffness
    monkeypatch.setattr(solver, "MOST_SOLVER_STEPS", 40)
    found = te.properties(cell, porous, 10, errors=False).stiffness
    torch.testing.assert_close(found, wanted, rtol=0, atol=2e-4)
    with pytest.raises(te.InputError, match="did not converge"):
        te.properties(cell, porous, 10, tolerance=1e-15, errors=False)


def test_a_large_scan_is_sampled_in_blocks_that_cover_its_gradient(monkeypatch):
    for name, value in {"MOST_SIDE": 24, "BLOCK_SIDE": 12, "QUICK_SIDE": 200}.items():
        monkeypatch.setattr(specimens, name, value)
    shares = np.linspace(0.1, 0.3, 96)[:, None, None]
    image = np.random.default_rng(0).random((96, 48, 36)) < shares
    materials = te.Material(conductivity=1), te.Material(conductivity=1.2)
    found = te.properties(te.Scan(image, phase=1, trim=False), materials)
    assert found.resolution == (12,) * 3 and "8 blocks of 12 x 12 x 12" in found.notes[-1]
    assert abs(mean(found) - 1.2 ** image.mean()) < found.errors["conductivity"] < 0.02


def test_a_scan_of_under_two_blocks_a_side_is_still_sampled_in_eight(monkeypatch):
    for name, value in {"MOST_SIDE": 16, "BLOCK_SIDE": 10}.items():
        monkeypatch.setattr(specimens, name, value)
    scan = te.Scan(np.random.default_rng(0).random((19, 16, 24)) < 0.2, phase=1, trim=False)
    notes = " ".join(te.properties(scan, CONDUCTORS, errors=False, fields=True).notes)
    assert "8 blocks of 9 x 8 x 10" in notes and "those of the last block" in notes


def test_a_scans_values_become_phases_in_rising_or_named_order():
    image = np.broadcast_to(np.repeat([10, 200, 70], [6, 4, 2]), (5, 5, 12))
    materials = [te.Material(conductivity=k) for k in (1, 2, 4)]
    for phase, shares in ((None, (6, 2, 4)), ((200, 70), (6, 4, 2))):
        found = te.properties(te.Scan(image, phase=phase, periodic=True), materials)
        np.testing.assert_allclose(found.fractions, np.divide(shares, 12), rtol=1e-4)
        assert found.conductivity[0, 0].item() == pytest.approx(
            np.dot(shares, (1, 2, 4)) / 12, 1e-4
        )


def test_a_cell_of_two_phases_takes_its_materials_by_name():
    geometry = [[0.25] * 3, [0.75] * 3], [[0.2] * 3, [0.3] * 3]
    cell = te.Ellipsoids(*geometry, phases=["pores", "glass"], phase=[1, 2])
    materials = {"glass": CONDUCTORS[1], "matrix": CONDUCTORS[0], "pores": te.Material.void()}
    dipoles = cell.volumes.detach() @ torch.tensor([-1 / 2, 19 / 22]).double()
    maxwell = (1 + 2 * dipoles) / (1 - dipoles)
    assert mean(te.properties(cell, materials, 24)) == pytest.approx(maxwell.item(), rel=0.003)


def test_particles_in_a_window_are_solved_as_a_scan():
    cell = te.Ellipsoids([[0.5] * 3, [0.0] * 3], [[0.3] * 3] * 2)
    found = te.properties(te.Structure(cell, periodic=False), CONDUCTORS)
    assert found.fractions[1].item() == pytest.approx(cell.volumes.sum().item(), rel=0.03)


def test_local_fields_average_to_the_effective_law():
    cell = te.Ellipsoids([[0.5] * 3], [[0.4, 0.3, 0.2]], box=(1, 1.2, 0.8))
    materials = te.Material(3e9, 0.35, 6e-5, 0.2), te.Material(7e10, 0.2, 5e-6, 1)
    with torch.no_grad():
        found = te.properties(cell, materials, 12, fields=True)
    strain = torch.tensor([1, -2, 3, 4, 5, 6]).double() * 1e-4
    strains, stresses = found.mechanical_fields(strain, warming=2)
    free = 2 * torch.cat([found.expansion.diag(), torch.zeros(3)])
    torch.testing.assert_close(strains.mean((1, 2, 3)), strain)
    torch.testing.assert_close(
        stresses.mean((1, 2, 3)), found.stiffness @ (strain - free), rtol=1e-6, atol=1
    )
    flux = found.conduction_fields([0, 2, 0])[1].mean((1, 2, 3))
    torch.testing.assert_close(flux, -2 * found.conductivity[1])


def test_a_layer_of_void_leaves_a_sheet_in_plane_stress():
    labels = np.broadcast_to(np.repeat([0, 1], [6, 2]), (2, 2, 8))
    found = te.properties(labels, [te.Material(4, 0.25, 1e-5), te.Material.void()])
    assert found.stiffness[2:5].abs().max() < 1e-9
    torch.testing.assert_close(found.constants.young[:2], torch.tensor([3.0, 3.0]).double())
    assert found.expansion[0, 0].item() == pytest.approx(1e-5)


def test_a_crack_that_the_grid_misses_is_named_and_the_advice_resolves_it():
    crack = te.Ellipsoids([[0.5] * 3], [[0.3, 0.3, 0.04]])
    materials = CONDUCTORS[0], te.Material.void()
    assert "resolution=50" in te.properties(crack, materials, 12).warnings[0]
    found = te.properties(crack, materials, 50)
    eccentricity = np.sqrt(7.5**2 - 1)
    across = (1 + eccentricity**2) / eccentricity**3 * (eccentricity - np.arctan(eccentricity))
    loss = crack.volume_fraction.item() / (1 - across)
    assert not found.warnings
    assert 1 / found.conductivity[2, 2].item() - 1 == pytest.approx(loss, rel=0.05)


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({}, "needs young and poisson, or a conductivity"),
        ({"young": 1}, "both young and poisson"),
        ({"young": -1, "poisson": 0.3}, "young must not be negative"),
        ({"young": 1, "poisson": 0.5}, "give 0.499"),
        ({"young": "3 GPa", "poisson": 0.3}, "young must be numbers"),
        ({"young": float("nan"), "poisson": 0.3}, "finite"),
        ({"conductivity": 1, "expansion": 1e-5}, "expansion needs"),
        ({"conductivity": (1, 0, 1)}, "positive in every direction"),
        ({"conductivity": (1, 2)}, "one number, three"),
        ({"stiffness": np.triu(np.ones((6, 6)))}, "symmetric"),
    ],
)
def test_impossible_constants_are_refused(constants, message):
    with pytest.raises(te.InputError, match=message):
        te.Material(**constants)


def test_moduli_are_printed_plainly_and_a_mix_of_units_is_noted():
    layers = np.broadcast_to(np.arange(2), (2, 2, 2))
    found = te.properties(layers, [te.Material(3, 0), te.Material(72e3, 0)])
    assert dict(found.figures())["Young x, y, z"] == "36000, 36000, 6"
    assert "factor of 24,000" in found.notes[0] and "one unit" in found.notes[0]
    even = te.properties(layers, [te.Material(171_640, 0)] * 2)
    assert dict(even.figures())["Young x, y, z"] == "171600 (all three)" and not even.notes


BALL = te.Ellipsoids([[0.5] * 3], [[0.3] * 3])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((BALL, [MATRIX]), "2 materials are needed"),
        ((te.Scan(np.eye(4)[..., None].repeat(4, 2)), [MATRIX]), "and one for its inclusions"),
        ((BALL, MATRIX), "a list"),
        ((BALL, {"resin": MATRIX, "glass": STIFF}), "must be named 'matrix'"),
        ((BALL, [MATRIX, CONDUCTORS[1]]), "no stiffness, since none is given for 'inclusions'"),
        ((BALL, [MATRIX, te.Material(1e7, 0.3)]), "Make the weakest a void"),
        ((BALL, [MATRIX, STIFF], 0), "positive whole number"),
        ((BALL, [MATRIX, STIFF], 2000), "too many to solve"),
        ((np.full((4, 4, 4), 255), [MATRIX, STIFF]), "whole numbers from 0 to 1"),
        ((np.zeros((4, 4)), [MATRIX, STIFF]), "3D array"),
        ((te.population(1.0), [MATRIX, STIFF]), "hold no positions"),
    ],
)
def test_what_cannot_be_solved_is_refused(arguments, message):
    with pytest.raises(te.InputError, match=message):
        te.properties(*arguments)


def test_the_cast_iron_scan_has_chfems_published_values(real_file):
    scan = te.load(real_file("scans/ggg40_100.raw"), shape=(100,) * 3, dtype="uint8", periodic=True)
    iron, graphite = (
        te.Material(210, 0.3, conductivity=80.4),
        te.Material(39.7, 0.2225, conductivity=129),
    )
    found = te.properties(scan, [iron, graphite], 50, errors=False)
    ours = *found.stiffness[[1, 0, 2], 1], found.conductivity[0, 0]
    np.testing.assert_allclose(ours, [233.161, 94.196, 92.879, 85.249], rtol=0.01)
