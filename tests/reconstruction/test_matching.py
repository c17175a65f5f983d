import nlopt
import numpy as np
import pytest
import reference
import tifffile
from benchmarks.paper import EXPERIMENTS, PAIR_HIGH, PAIR_LOW
from independent.cells import Cell
from independent.gaps import smallest_gap
from independent.images import s2_error, voxelize

import torch_ellipsoids as te
from torch_ellipsoids.characterization.particles.gaps import count_near_pairs
from torch_ellipsoids.demo import chains
from torch_ellipsoids.reconstruction.search.restarts import optimize

pytestmark = pytest.mark.filterwarnings("ignore:Particles were rescaled")
SEEDS = pytest.mark.parametrize("seed", range(3))


def half_size(experiment, seed):
    result = te.reconstruct(EXPERIMENTS[experiment].source(seed), scale=0.5, seed=seed)
    centers = reference.arrays(result.ellipsoids)[0]
    return (centers - centers[0] + 0.5) % 1 - 0.5


def test_sixteen_spheres_give_two():
    assert len(half_size(3, 0)) == 2


@SEEDS
def test_pairs_keep_their_offset(seed):
    _, offset = half_size(4, seed)
    assert any(((r > PAIR_LOW) & (r < PAIR_HIGH)).all() for r in (offset, -offset))


@SEEDS
def test_chains_give_a_chain(seed):
    offsets = half_size(5, seed)
    assert len(offsets) == 5 and np.abs(offsets[:, :2]).max() < 0.1


def test_narrow_gaps_are_as_frequent_as_in_the_source():
    target = te.characterize(chains(640, 0.12))  # Over 600 need no S2 for their recovery.
    cell = te.characterize(te.reconstruct(target, scale=0.5, restarts=0).ellipsoids)
    assert target.near_pairs[-1] > 0.5
    np.testing.assert_allclose(
        cell.near_pairs[[15, 40, 50]], target.near_pairs[[15, 40, 50]], atol=0.1
    )


def test_a_larger_cell_matches_over_the_sources_lags():
    result = te.reconstruct(chains(120, 0.1), scale=2.2, restarts=0)
    assert len(result.ellipsoids) == 1278 and result.error < 0.05 and result.gap > 0


def test_a_cell_of_many_times_its_source_keeps_the_narrow_gaps():
    target = te.characterize(reference.packed_cell(24, 0.3))
    cell = te.reconstruct(target, count=2400).ellipsoids
    found = count_near_pairs(cell.shape, *reference.arrays(cell), periodic=True)
    assert np.abs(found - target.near_pairs).mean() < 0.02 * target.near_pairs[-1]


@pytest.mark.parametrize(
    ("semi_axes", "fraction"),
    [((1, 1, 1), 0.6), ((3, 1.5, 1), 0.55), ((20, 1, 1), 0.1), ((20, 20, 1), 0.1)],
)
def test_dense_and_slender_cells_are_free_of_overlap(semi_axes, fraction):
    rotations = reference.arrays(reference.loose_cell(27))[2]
    source = te.Ellipsoids(
        np.indices((3, 3, 3)).reshape(3, -1).T * 2.5,
        [np.divide(semi_axes, semi_axes[0])] * 27,
        rotations,
        7.5,
    )
    result = te.reconstruct(source, count=150, volume_fraction=fraction, min_gap=0, restarts=0)
    reference.assert_valid(result, fraction)


def test_an_error_inside_nlopt_reaches_the_caller():
    def failing(x, gradient):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        optimize(nlopt.opt(nlopt.GN_DIRECT_L, 3), failing, np.full(3, 0.5))


@pytest.mark.filterwarnings("ignore:No ellipsoid fits")
def test_the_cement_scan_by_independent_measures(real_file):
    path = real_file("scans/cement_128x128x128.tif")
    result = te.reconstruct(te.load(path, threshold=60, dark=True), box=64, seed=5)
    cell = Cell.of(result.ellipsoids)
    error = s2_error(voxelize(cell, 1), tifffile.imread(path).T <= 60, False)
    assert error < 0.05 and result.error == pytest.approx(error, abs=0.01)
    assert smallest_gap(cell) == pytest.approx(result.gap, rel=1e-4)


def test_small_particles_do_not_spoil_a_crowded_cell_of_mixed_sizes():
    rng = np.random.default_rng(0)
    centers, _, rotations, _ = reference.arrays(reference.loose_cell(620, box=(1, 1, 1)))
    semi_axes = rng.lognormal(0, 0.5, (620, 1)) * [1.6, 1.1, 0.85]
    semi_axes *= np.cbrt(0.5 / (4 * np.pi / 3 * semi_axes.prod(1).sum()))
    source = te.separate(te.Ellipsoids(centers, semi_axes, rotations, 1), 0)
    result = te.reconstruct(source, scale=1.1, min_gap=0, restarts=0)
    assert result.error < 0.07 and result.gap >= 0
