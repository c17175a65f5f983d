"""The search in which fibres turn as well as move."""

import re

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

import torch_ellipsoids as te
from torch_ellipsoids.reconstruction.contact.springs import Springs
from torch_ellipsoids.reconstruction.population.particles import Population
from torch_ellipsoids.reconstruction.turning.holding import Held, TensorHold
from torch_ellipsoids.reconstruction.turning.neighbours import Jostling
from torch_ellipsoids.reconstruction.turning.poses import Turnable
from torch_ellipsoids.reconstruction.turning.room import fibre_box
from torch_ellipsoids.reconstruction.turning.swept_sum import SweptSum
from torch_ellipsoids.shapes import CYLINDER, Phase

FLOW = np.array([[0.6, 0.1, 0], [0.1, 0.3, 0.05], [0, 0.05, 0.1]])


def fibres(aspect=12, fraction=0.2, tensor=FLOW, diameter=1.0, shape="cylinder", name="glass"):
    given = {"orientation_tensor": tensor, "volume_fraction": fraction, "name": name}
    return te.population(diameter, aspect, shape=shape, **given)


def tensor_of(cell, order=2):
    return te.OrientationTensor(order)(cell).detach().numpy()


@pytest.fixture(scope="module")
def assorted():
    """Fibres, stubs, a coin, and ellipsoids of every kind, which overlap; and a turned state."""
    rng = np.random.default_rng(0)
    rods = [[0.7, 0.04, 0.04]] * 4 + [[0.1, 0.08, 0.08]] * 3 + [[0.02, 0.2, 0.2]]
    others = [[0.1] * 3, [0.05, 0.3, 0.05], [0.2, 0.03, 0.2], [0.06, 0.12, 0.25]] * 2
    rotations = Rotation.random(16, random_state=rng).as_matrix()
    phases, phase = (Phase("glass", CYLINDER), Phase("pores")), np.repeat([1, 2], 8)
    box = np.array([1.25, 0.8, 1])
    particles = Turnable(
        Population(np.r_[rods, others], rotations, box, 0.02, phases=phases, phase=phase)
    )
    free = particles.gradient(np.zeros((32, 3)), rng.normal(size=(32, 3)))
    return particles, np.r_[rng.random((16, 3)), 0.1 * free[16:]], free


def test_the_forces_and_torques_are_the_slopes_of_the_energies(assorted):
    particles, state, step = assorted
    stiffness = np.linspace(1, 2, 16)
    held = Held("glass", np.arange(8), np.full(8, 1 / 8), np.outer(FLOW, FLOW))
    springs = Jostling(particles, Springs(particles.packing, stiffness, None))
    for term in springs, TensorHold(particles, [held], stiffness):
        slope = (particles.gradient(state, term(particles.pose(state))[1]) * step).sum()
        below, above = (term(particles.pose(state + h * step))[0] for h in (-1e-6, 1e-6))
        assert abs(slope) > 0.01 and (above - below) / 2e-6 == pytest.approx(slope, rel=1e-4)


def test_the_swept_sum_is_the_exact_one_in_value_and_slope(assorted, monkeypatch):
    monkeypatch.setattr("torch_ellipsoids.reconstruction.turning.swept_sum.SWEPT_POINTS", 2000)
    particles, state, _ = assorted
    population, centers = particles.turned(state)
    cell, pose, modes = population.cell(centers, None), particles.pose(state), (12, 8, 10)
    shapes = particles.semi_axes, particles.blunt, particles.shares, particles.members
    swept = SweptSum(*shapes, particles.box, modes)
    exact = te.CrossS2(modes).transform(cell).flatten(0, 1) * torch.from_numpy(swept.band)
    exact[:, 0, 0, 0] = 0
    found = swept.transform(pose)
    assert np.linalg.norm(found - exact.detach().numpy()) < 0.015 * np.linalg.norm(found)
    upstream = np.ascontiguousarray(found[::-1])
    wanted = torch.autograd.grad(exact, [cell.centers, cell.turn], torch.tensor(upstream).double())
    for slopes, expected in zip(np.split(swept.slopes(pose, upstream), 2), wanted, strict=True):
        for rows in particles.members:
            assert np.linalg.norm((slopes - expected.numpy())[rows]) < 0.05 * expected[rows].norm()


@pytest.mark.parametrize(
    ("aspect", "fraction", "tensor", "shape"),
    [
        (20, 0.22, FLOW, "cylinder"),
        (50, 0.1, np.diag([0.5, 0.5, 0]), "cylinder"),  # These are longer than their cell.
        (1, 0.4, np.eye(3) / 3, "cylinder"),
        (0.1, 0.2, FLOW, "cylinder"),
        (10, 0.3, np.eye(3) / 3, "ellipsoid"),  # These jam unless they turn.
    ],
)
def test_a_cell_keeps_its_gap_fraction_and_tensor(aspect, fraction, tensor, shape):
    result = te.reconstruct(fibres(aspect, fraction, tensor, shape=shape), count=60)
    cell = result.ellipsoids
    assert len(cell) == 60 and cell.volume_fraction.item() == pytest.approx(fraction)
    assert cell.smallest_gap() >= 0.1 * cell.semi_axes.min()
    np.testing.assert_allclose(tensor_of(cell), tensor, atol=0.002)


def test_the_fourth_order_is_held_too():
    cell = te.reconstruct(fibres(tensor=np.eye(3) / 3), count=60).ellipsoids
    pairs = np.einsum("ij,kl->ijkl", np.eye(3), np.eye(3))
    isotropic = (pairs + pairs.transpose(0, 2, 1, 3) + pairs.transpose(0, 3, 2, 1)) / 15
    np.testing.assert_allclose(tensor_of(cell, 4), isotropic, atol=0.005)


def test_the_seed_and_not_the_unit_decides_the_cell():
    cells = [
        te.reconstruct(fibres(diameter=size), count=30, seed=seed).ellipsoids
        for size, seed in ((1.0, 1), (1.3e-5, 1), (1.0, 2))
    ]
    first, scaled, other = ((cell.centers / cell.box).detach() for cell in cells)
    torch.testing.assert_close(first, scaled, rtol=0, atol=1e-9)
    assert (first - other).abs().mean() > 0.1


@pytest.fixture(scope="module")
def mixture():
    pores = te.population(3.0, volume_fraction=0.04, name="pores")
    bodies = te.Bodies.of_parts([fibres(9, 0.12), pores])
    return te.characterize(te.reconstruct(bodies, count=150).ellipsoids)


def test_fibres_and_pores_match_their_correlations_with_the_tensor_held(mixture):
    first = te.reconstruct(mixture, count=70, tolerance=10)
    result = te.reconstruct(mixture, count=70, restarts=0)
    assert result.error < 0.15 and result.error < 0.5 * first.error
    assert result.gap >= result.min_gap > 0
    np.testing.assert_allclose(tensor_of(result.ellipsoids.of_phase(1)), FLOW, atol=0.002)


def test_a_callback_sees_the_order_of_a_warm_start_and_can_stop_the_run(mixture):
    start = te.reconstruct(mixture, count=40, tolerance=10).ellipsoids
    backwards = (tensor.flip(0) for tensor in start.geometry()[:3])
    start = te.Ellipsoids(*backwards, start.box, phases=start.phases, phase=start.phase.flip(0))
    seen = []

    def callback(progress):
        seen.append(progress.ellipsoids)
        return progress.stage == "descending" and len(seen) > 5

    result = te.reconstruct(mixture, init=start, callback=callback)
    assert result.stop == "callback" and len(seen) == 6 and result.gap >= result.min_gap
    torch.testing.assert_close(seen[0].centers, start.centers)
    for cell in seen[-1], result.ellipsoids:
        assert torch.equal(cell.phase, start.phase)


def test_a_time_limit_still_gives_a_valid_cell(mixture):
    result = te.reconstruct(mixture, count=70, time_limit=1e-9)
    assert result.stop == "time limit" and result.gap >= result.min_gap


def test_a_small_periodic_source_is_recovered():
    assert te.reconstruct(te.reconstruct(fibres(8, 0.1), count=15).ellipsoids).exact


@pytest.mark.parametrize(
    ("bodies", "settings", "remedy"),
    [
        (fibres(20, 0.5, np.eye(3) / 3), {"count": 40}, "volume_fraction"),
        (fibres(20, 0.15), {"count": 40, "min_gap": 0.9}, "min_gap"),
        (fibres(30, 0.1, [0, 0, 1]), {"box": 12}, "box"),
    ],
)
def test_a_refusal_names_a_value_that_works(bodies, settings, remedy, monkeypatch):
    monkeypatch.setattr("torch_ellipsoids.reconstruction.turning.entry.MOST_RETRIES", 0)
    monkeypatch.setattr("torch_ellipsoids.reconstruction.turning.parting.MIGRATIONS", 1)
    with pytest.raises(te.NoValidCellError, match=f"Give {remedy}=") as refusal:
        te.reconstruct(bodies, **settings)
    value = float(re.search(rf"Give {remedy}=([\d.]*\d)", str(refusal.value))[1])
    result = te.reconstruct(bodies, **settings | {remedy: value})
    assert result.gap >= result.min_gap


def test_too_few_fibres_for_their_tensor_get_a_warning():
    with pytest.warns(te.ReconstructionWarning, match="too few to have its orientation tensor"):
        te.reconstruct(fibres(4, 0.05, np.eye(3) / 3), count=2)


def test_the_default_cell_has_room_for_aligned_fibres():
    cell = te.reconstruct(fibres([20, 60], 0.02, [0, 0, 1])).ellipsoids
    assert 60 < cell.box[2] < 70 and tensor_of(cell)[2, 2] > 0.998


def test_very_long_aligned_fibres_get_a_narrow_cell():
    box = fibre_box(te.characterize(fibres(400, 0.5, [0, 1, 0])), 0.5)[0]
    assert box[1] == pytest.approx(440) and box[0] == box[2]
    assert 0.5 * box.prod() / (100 * np.pi) == pytest.approx(3000)
