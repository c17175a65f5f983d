from dataclasses import replace

import numpy as np
import pytest
import reference
from independent.cells import Cell, spectrum_error
from independent.sources import generate

import torch_ellipsoids as te
from torch_ellipsoids.characterization.correlations.s2 import Spectrum
from torch_ellipsoids.characterization.particles import structures
from torch_ellipsoids.cli import main
from torch_ellipsoids.reconstruction.contact.packing import Packing
from torch_ellipsoids.reconstruction.methods import amplitudes
from torch_ellipsoids.reconstruction.methods.growth import OPENINGS, Growth


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize("spheres", [True, False])
def test_three_particles_come_back_exactly(method, spheres):
    source = reference.packed_cell(3, 0.1, 4, spheres=spheres)
    result = te.reconstruct(te.characterize(source), method=method)
    assert result.exact and result.stop == "met"
    assert reference.spectrum_error(result.ellipsoids, source) < 1e-12


@pytest.mark.parametrize("seed", range(10))
def test_sixteen_spheres_where_the_paper_fails(seed):
    source = reference.packed_cell(16, 0.2, seed, spheres=True)
    result = te.reconstruct(te.characterize(source), seed=seed)
    assert reference.spectrum_error(result.ellipsoids, source) < 1e-8


@pytest.mark.parametrize(("count", "box"), [(1, 1), (2, 1), (100, 1), (30, (2e-6, 1e-6, 0.7e-6))])
def test_mixed_ellipsoids_in_any_box(count, box):
    source = reference.packed_cell(count, 0.12, 1, box)
    result = te.reconstruct(te.characterize(source))
    assert result.exact and result.error < 1e-8
    assert reference.spectrum_error(result.ellipsoids, source) < 1e-8
    reference.assert_valid(result, 0.12)


def test_a_gap_wider_than_the_sources_is_matched_instead():
    target = te.characterize(reference.packed_cell(16, 0.2, spheres=True))
    result = te.reconstruct(target, min_gap=target.gap + 0.02, restarts=0)
    assert not result.exact
    reference.assert_valid(result, 0.2)


@pytest.mark.parametrize(
    "case", [("ellipsoids in chains", 40, 0.08), ("ellipsoids", 50, 0.4), ("spheres", 200, 0.2)]
)
def test_chains_a_dense_cell_and_many_equal_spheres(case):
    source = generate(*case, seed=11)
    cell = te.reconstruct(te.characterize(te.Ellipsoids(*source))).ellipsoids
    assert spectrum_error(Cell.of(cell), source) < 1e-8


def test_the_power_read_from_the_spectrum_is_that_of_the_shapes(monkeypatch):
    monkeypatch.setattr(amplitudes, "EXACT_TERMS", 0)
    source = generate("ellipsoids", 150, 0.08, seed=3)
    packing, modes = Packing(source.spans, source.box, 0.0), (24, 24, 24)
    summation = packing.summation(modes, np.float64, reuse=False)
    spectrum = Spectrum((summation.transform(source.centers) ** 2).sum(0), source.box)
    ratios = amplitudes.expected_power(packing, spectrum, modes) / summation.power(
        summation.everyone
    )
    assert np.median(ratios) == pytest.approx(1, abs=0.05)
    # Its noise is far below that of a single mode, which is 1.
    assert 0.01 < np.subtract(*np.quantile(ratios, [0.84, 0.16])) / 2 < 0.3


def test_a_false_first_pair_is_noticed_without_a_restart(monkeypatch):
    grow, openings = Growth._grow, []

    def misled(growth, centers, placed, rows, hint):
        if len(placed) == 1:
            openings.append(rows)
        if len(placed) > 1 or len(openings) > 1:
            return grow(growth, centers, placed, rows, hint)
        # Three particles at random places, of which no two fit each other.
        return grow(growth, centers, np.r_[placed, rows[:2]], rows[2:], hint)

    monkeypatch.setattr(Growth, "_grow", misled)
    source = generate("ellipsoids", 101, 0.15, seed=3)
    cell = te.reconstruct(te.Ellipsoids(*source), restarts=0).ellipsoids
    assert 1 < len(openings) < OPENINGS
    assert spectrum_error(Cell.of(cell), source) < 1e-8


def test_amplitudes_that_no_cell_has_are_matched_with_a_warning():
    target = te.characterize(reference.packed_cell(24, 0.15, 2))
    noise = np.random.default_rng(0).uniform(0.5, 1.5, target.s2.values.shape)
    noisy = replace(target, s2=replace(target.s2, values=target.s2.values * noise))
    with pytest.warns(te.ReconstructionWarning, match="own cell was not recovered"):
        result = te.reconstruct(noisy, restarts=2)
    assert not result.exact
    reference.assert_valid(result, 0.15)


def test_a_larger_source_is_recovered_only_on_request(monkeypatch, tmp_path):
    monkeypatch.setattr(structures, "RECOVERABLE_MIXED", 40)
    monkeypatch.setattr(structures, "MAX_MODES", 16)
    source = reference.packed_cell(50, 0.15, 1, (1, 1.3, 0.8))
    assert not te.reconstruct(source, restarts=0).exact
    te.export(source, tmp_path / "source.json")
    line = f"characterize {tmp_path}/source.json -o {tmp_path}/target.npz --recoverable"
    assert main(line.split()) == 0
    cell = te.reconstruct(te.load(tmp_path / "target.npz")).ellipsoids
    assert reference.spectrum_error(cell, source) < 1e-8


def test_what_cannot_be_recovered_is_refused_when_asked_for(monkeypatch):
    overlapping = te.Ellipsoids([[0.3, 0.5, 0.5], [0.49, 0.5, 0.5]], [[0.1] * 3] * 2, box=1.0)
    monkeypatch.setattr(structures, "RECOVERABLE_MIXED", 2)
    monkeypatch.setattr(structures, "RECOVERABLE_ON_REQUEST", 4)
    for source, words in (
        (te.Scan(np.ones((8, 8, 8), bool)), "needs a periodic cell of ellipsoids"),
        (overlapping, "needs ellipsoids that are apart"),
        (reference.packed_cell(5, 0.1), "takes up to 4 particles; got 5"),
    ):
        with pytest.raises(te.InputError, match=words):
            te.characterize(source, recoverable=True)


def test_spheres_of_nearly_equal_sizes_each_find_their_own_site():
    source = generate("spheres", 40, 0.2, seed=1)
    shrinking = np.random.default_rng(0).uniform(0.98, 1, (40, 1))
    source = source._replace(semi_axes=source.semi_axes * shrinking)
    cell = te.reconstruct(te.Ellipsoids(*source)).ellipsoids
    assert spectrum_error(Cell.of(cell), source) < 1e-8
