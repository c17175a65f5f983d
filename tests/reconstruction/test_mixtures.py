"""Several phases, from the source to the cell, against correlations counted on voxels."""

import json

import numpy as np
import pytest
import reference
import torch
from independent import phases
from independent.cells import Cell

import torch_ellipsoids as te
from torch_ellipsoids.characterization.correlations.s2 import at_lags
from torch_ellipsoids.shapes import CYLINDER, Phase

pytestmark = pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
NAMES = "grains", "pores"


@pytest.fixture(scope="module")
def source():
    cell, phase = phases.grains_and_pores("on", 320, 0.2, 0)
    return te.Ellipsoids(*cell, phases=NAMES, phase=phase)


@pytest.fixture(scope="module")
def target(source):
    return te.characterize(source)


def image_of(cell, voxel=1 / 80):
    return phases.phase_image(Cell.of(cell), cell.phase.numpy(), voxel)


def fractions_of(cell):
    return np.bincount(cell.phase, Cell.of(cell).volumes)[1:] / cell.box.prod().item()


def test_a_periodic_source_has_the_cross_covariance_of_its_voxels(source, target):
    image, lags = image_of(source), np.arange(-10, 11) / 80
    wanted = phases.cross_covariance(image == 1, image == 2, 10, periodic=True)
    s2 = target.between(1, 2)
    found = at_lags(s2.truncated(s2.modes), s2.box, [lags] * 3)
    assert np.linalg.norm(found - wanted) < 0.05 * np.linalg.norm(wanted)
    assert np.linalg.norm(found[::-1, ::-1, ::-1] - wanted) > 0.2 * np.linalg.norm(wanted)


def test_a_scan_has_the_cross_covariance_of_the_pairs_inside_its_mask(source):
    image = image_of(source)[:60, :50, :70]
    mask = np.ones(image.shape, bool)
    mask[:20, :20] = False
    scan = te.Scan(image, 0.5, phase={"grains": 1, "pores": 2}, mask=mask)
    s2 = te.characterize(scan).between(1, 2)
    a, b = ((image == k) - (image == k)[mask].mean() for k in (1, 2))
    here, there = np.s_[:-3, 2:, :-5], np.s_[3:, :-2, 5:]
    wanted = (a[here] * b[there])[mask[here] & mask[there]].mean()
    assert s2.step.tolist() == [0.5] * 3
    assert s2.values[30 + 3, 25 - 2, 35 + 5] == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("scanned", [False, True])
def test_every_pair_of_phases_is_matched(source, target, scanned):
    image = image_of(source)
    given = te.Scan(image, 1 / 80, phase={"grains": 1, "pores": 2}) if scanned else target
    result = te.reconstruct(given, box=0.6, restarts=0, seed=3)
    errors = phases.pair_errors(image_of(result.cell), image, not scanned)
    assert errors.max() < 0.08 and result.error == result.errors.max()
    np.testing.assert_allclose(result.errors, errors, atol=0.015)
    wanted = np.bincount(image.ravel())[1:] / image.size if scanned else [0.15, 0.05]
    np.testing.assert_allclose(fractions_of(result.cell), wanted, 1e-6)
    reference.assert_valid(result, sum(wanted))
    np.testing.assert_allclose(te.compare(result.cell, given).s2_errors, result.errors, atol=2e-3)
    summary = json.loads(json.dumps(result.summary()))
    assert [each["name"] for each in summary["phases"]] == list(NAMES)
    assert summary["s2_errors"] == result.errors.tolist()


def test_a_count_and_a_fraction_are_shared_out_as_the_source_s(target):
    cell = te.reconstruct(target, count=24, volume_fraction=0.1, restarts=0).cell
    assert np.bincount(cell.phase)[1:].tolist() == [6, 18]
    np.testing.assert_allclose(fractions_of(cell), [0.075, 0.025])
    again = te.reconstruct(target, init=cell, restarts=0).cell
    assert again.phase.tolist() == cell.phase.tolist()
    np.testing.assert_allclose(fractions_of(again), [0.15, 0.05])
    with pytest.raises(te.InputError, match=r"none would be of the phase 'grains'. Give count="):
        te.reconstruct(target, count=1)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_small_source_is_recovered_and_never_as_its_inverse(seed):
    cell, phase = phases.grains_and_pores("on", 12, 0.1, 4)
    small = te.Ellipsoids(*cell, phases=NAMES, phase=phase)
    result = te.reconstruct(small, seed=seed)
    found, wanted = (te.CrossS2(3)(each).detach() for each in (result.cell, small))
    assert result.exact and wanted[0, 1].imag.abs().max() > 1e-4
    torch.testing.assert_close(found, wanted, rtol=0, atol=1e-7)


def test_phases_are_compared_by_name_or_not_at_all(source, target):
    swapped = te.Ellipsoids(*source.geometry(), phases=NAMES[::-1], phase=3 - source.phase)
    with pytest.raises(te.InputError, match="Name them alike and in one order"):
        te.compare(swapped, target)
    merged = te.compare(te.Ellipsoids(*source.geometry()), target)
    assert merged.s2_errors is None and merged.s2_error < 1e-3
    assert "all inclusions count as one" in merged.cell.notes[-1]
    assert merged.source.phases["pores"].count == 240


def test_an_ensemble_tabulates_and_batches_its_phases(target, tmp_path):
    rows = te.ensemble(target, tmp_path, 2, jobs=1, count=16, restarts=0)
    assert [(row["count_1"], row["count_2"]) for row in rows] == [(4, 12)] * 2
    dataset = te.CellDataset(tmp_path)
    batch = next(iter(torch.utils.data.DataLoader(dataset, 2)))
    assert list(batch) == list(NAMES)
    layer = te.CrossS2(2)
    torch.testing.assert_close(layer(batch)[1], layer(dataset.ellipsoids(1)))
    assert rows[1]["s2_error_12"] == dataset.summaries[1]["s2_errors"][0][1]


def test_a_loss_of_ones_own_is_refused_for_mixed_shapes_before_any_search():
    phases = ["pores", Phase("glass", CYLINDER)]
    centers, sizes = [[0.2] * 3, [0.7] * 3], [[0.1] * 3, [0.2, 0.05, 0.05]]
    cell = te.Ellipsoids(centers, sizes, phases=phases, phase=[1, 2])
    with pytest.raises(te.InputError, match="extra_loss takes particles of one shape"):
        te.reconstruct(cell, extra_loss=pytest.fail, callback=pytest.fail)
