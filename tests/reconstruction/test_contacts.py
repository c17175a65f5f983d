"""Cells whose particles overlap in the source's necks."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from independent.cells import Cell
from independent.gaps import gaps_within
from independent.images import conductivities, s2_error, voxelize
from independent.joined import pressed, sintered

import torch_ellipsoids as te
from torch_ellipsoids.reconstruction.job import Job
from torch_ellipsoids.reconstruction.methods.holding import Departure
from torch_ellipsoids.reconstruction.monitor import Monitor
from torch_ellipsoids.reconstruction.population.particles import Population
from torch_ellipsoids.reconstruction.touching import joining
from torch_ellipsoids.reconstruction.touching.arranging import Arrangement
from torch_ellipsoids.reconstruction.touching.bonds import Bonds
from torch_ellipsoids.reconstruction.touching.wishes import wishes_for

pytestmark = pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")

QUICK = {"contacts": True, "restarts": 0, "count": 24}


@pytest.fixture(scope="module")
def grains():
    return pressed(60, 0)


@pytest.fixture(scope="module")
def flat(grains):
    return te.characterize(te.Ellipsoids(*grains, contacts=True))


@pytest.fixture(scope="module")
def bed():
    return sintered(60, 0)


@pytest.fixture(scope="module")
def balls(bed):
    return te.characterize(te.Ellipsoids(*bed, contacts=True))


def assert_sound(result, fraction):
    """The fraction is that of fine voxels, and every pair is joined or keeps the gap."""
    cell = Cell.of(result.cell)
    assert result.cell.contacts
    assert result.volume_fraction == pytest.approx(fraction, rel=3e-4)
    assert voxelize(cell, cell.box[0] / 80).mean() == pytest.approx(fraction, rel=2e-3)
    assert (gaps_within(cell, result.min_gap * (1 - 1e-6)) < 0).all()


def test_the_union_has_the_fraction_s2_necks_and_conductivity_of_its_source(grains, flat):
    result = te.reconstruct(flat, contacts=True, restarts=0, scale=1.1)
    assert_sound(result, flat.volume_fraction)
    necks = te.characterize(result.cell).necks
    assert necks.coordination == pytest.approx(flat.necks.coordination, rel=0.1)
    assert necks.contiguity == pytest.approx(flat.necks.contiguity, rel=0.05)
    assert flat.necks.fabric[2, 2] > 0.6
    np.testing.assert_allclose(necks.fabric, flat.necks.fabric, atol=0.02)
    image, source = (voxelize(each, 1 / 40) for each in (Cell.of(result.cell), grains))
    assert s2_error(image, source) < 0.1
    assert result.error == pytest.approx(s2_error(image, source), abs=0.02)
    np.testing.assert_allclose(conductivities(image), conductivities(source), rtol=0.15)


def test_a_table_of_overlapping_spheres_gives_spheres_with_its_necks(bed, balls, tmp_path):
    rows = np.c_[bed.centers, bed.semi_axes[:, 0]]
    np.savetxt(tmp_path / "bed.csv", rows, delimiter=",", header="x,y,z,radius", comments="")
    table = te.load(tmp_path / "bed.csv", sample_box=1, periodic=True)
    result = te.reconstruct(table, contacts=True, restarts=0, scale=1.1)
    assert_sound(result, result.target.volume_fraction)
    assert np.ptp(Cell.of(result.cell).semi_axes, axis=1).max() < 1e-12
    assert abs(result.rescale - 1) < 0.01
    necks = te.characterize(result.cell).necks
    assert necks.contiguity == pytest.approx(balls.necks.contiguity, rel=0.1)


def test_a_stiff_bed_keeps_its_hairline_necks(bed):
    stiff = te.characterize(te.Ellipsoids(bed.centers, bed.semi_axes * 1.008 / 1.06))
    result = te.reconstruct(stiff, contacts=True, restarts=0, scale=1.1)
    necks = te.characterize(result.cell).necks
    assert stiff.necks.width < 0.06 and result.error < 0.1
    assert necks.width == pytest.approx(stiff.necks.width, rel=0.2)
    assert necks.coordination == pytest.approx(stiff.necks.coordination, rel=0.3)


def test_the_bonds_gradient_is_their_difference(grains, flat):
    packing = dataclasses.replace(Population(*grains[1:], 0.0).packing(), min_gap=0.005)
    bonds = Bonds(packing, wishes_for(flat, packing, {(1, 1): np.linspace(0, 0.3, 200)}), True)
    rng = np.random.default_rng(0)
    centers = grains.centers + rng.normal(0, 0.03, (60, 3))
    move, change = rng.normal(0, 1e-6, (60, 3)), rng.normal(0, 1e-7, (60, 3, 3))

    def pulls(sign):
        moved = dataclasses.replace(packing, spans=packing.spans + sign * (change + change.mT))
        trial = centers + sign * move
        return bonds(trial, moved.spans, moved.contacts(trial, bonds.cutoffs), 2.0)

    _, by_center, by_span = pulls(0)
    expected = np.vdot(by_center, move) + np.vdot(by_span, change + change.mT)
    assert (pulls(1).energy - pulls(-1).energy) / 2 == pytest.approx(expected, rel=1e-3)


def test_a_seed_gives_one_cell_in_any_unit(bed, balls):
    tiny = te.Ellipsoids(bed.centers * 1e-6, bed.semi_axes * 1e-6, box=1e-6, contacts=True)
    first, small = (te.reconstruct(each, **QUICK).cell.centers.detach() for each in (balls, tiny))
    np.testing.assert_allclose(small * 1e6, first, atol=1e-3)


@pytest.mark.parametrize(
    "settings",
    [
        {"min_gap": 0.02},
        {"volume_fraction": 0.8, "refine": False},
        {"time_limit": 1e-6},
        {"callback": lambda step: step.ellipsoids.contacts},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_other_requests_keep_the_promises(flat, settings):
    result = te.reconstruct(flat, **QUICK, **settings)
    assert_sound(result, settings.get("volume_fraction", flat.volume_fraction))
    assert result.min_gap == settings.get("min_gap", result.min_gap) > 0
    stops = {"time_limit": "time limit", "callback": "callback"}
    assert result.stop == stops.get(next(iter(settings)), "restarts")


def test_another_fraction_does_not_distort_the_particles(flat):
    free, rigid = (
        np.sort(Cell.of(result.cell).semi_axes, 1)
        for refine in (None, False)
        for result in [te.reconstruct(flat, **QUICK, volume_fraction=0.2, refine=refine)]
    )
    assert np.abs(np.log(free / rigid)).mean() < 0.03


def test_shapes_loosen_only_as_far_as_the_error_calls_for(flat):
    """The search is replaced by one whose shapes shift further at each looser hold."""

    def holds_at(error):
        holds = []

        def arranged(centers, hold):
            holds.append(hold)
            departure = Departure(0, 0.06 + 0.04 * (len(set(holds)) - 1), 0)
            return Arrangement(population, centers, error, error**2, departure)

        job = Job(population, flat, te.Settings(), np.random.default_rng(0), Monitor())
        joining._best_arrangement(job, SimpleNamespace(arranged=arranged), True)
        return len(set(holds))

    population = Population(np.full((9, 3), 0.1), np.tile(np.eye(3), (9, 1, 1)), np.ones(3), 0.0)
    assert [holds_at(error) for error in (0.1, 0.13, 0.3)] == [1, 2, 3]


def test_necks_between_phases_are_said_to_be_lost():
    sites = np.indices((3, 3, 2)).reshape(3, -1).T
    geometry = sites * [3, 1.9, 1.9], np.ones((18, 3)), None, [9, 5.7, 3.8]
    layers = te.Ellipsoids(*geometry, phases=["a", "b"], phase=1 + sites[:, 2], contacts=True)
    result = te.reconstruct(layers, contacts=True, restarts=0, time_limit=1e-6)
    assert any("50% of the area of the source's necks" in said for said in result.warnings)


def test_phases_overlap_only_within_themselves(bed):
    phase = 1 + (bed.centers[:, 0] > 0.6)
    source = te.Ellipsoids(*bed, phases=["a", "b"], phase=phase, contacts=True)
    target = te.characterize(source)
    result = te.reconstruct(target, contacts=True, restarts=0)
    cell, numbers = Cell.of(result.cell), result.cell.phase.numpy()
    parts = [Cell(*(each[numbers == k] for each in cell[:3]), cell.box) for k in (1, 2)]
    necks = [len(gaps_within(part, 0)) for part in parts]
    assert min(necks) > 20 and sum(necks) == len(gaps_within(cell, 0))
    for figures, part in zip(result.phase_figures(), target.parts, strict=True):
        assert figures["volume_fraction"] == pytest.approx(part.volume_fraction, rel=3e-4)


def test_a_source_without_necks_gives_the_usual_cell(bed):
    apart = te.Ellipsoids(bed.centers, 0.6 * bed.semi_axes)
    asked, usual = (te.reconstruct(apart, **QUICK | {"contacts": flag}) for flag in (True, False))
    assert not asked.cell.contacts and asked.cell.centers.equal(usual.cell.centers)
    assert any("shows no necks" in note for note in asked.notes)


def test_what_cannot_have_contacts_is_refused(balls):
    with pytest.raises(te.InputError, match="needs to know the source's necks"):
        te.reconstruct(dataclasses.replace(balls, necks=None), contacts=True)
    with pytest.raises(te.InputError, match="paper"):
        te.reconstruct(balls, contacts=True, method="paper")
    with pytest.raises(te.InputError, match="extra_loss"):
        te.reconstruct(balls, contacts=True, extra_loss=lambda cell: cell.centers.sum())
