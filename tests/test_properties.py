"""Invariances, promises and round trips, over seeded random cells and requests."""

import numpy as np
import pytest
import reference
import torch
from scipy.spatial.transform import Rotation

import torch_ellipsoids as te

SEEDS = pytest.mark.parametrize("seed", range(6))
QUARTER_TURNS = Rotation.create_group("O").as_matrix().round()


def invariants(cell, unit=1.0):
    scalars = te.MinkowskiFunctionals()(cell).scaled(1 / unit)[:3]
    radial = te.RadialS2(unit * np.linspace(0, 0.4, 5), 6)(cell)
    penalty = te.ContactPenalty(0.1 * unit)(cell)
    spectra = (
        layer(4).real_space(cell).flatten().sort()[0]
        for layer in (te.FourierS2, te.ClusterCorrelation)
    )
    return [
        *(w.sort()[0] for w in scalars),
        radial,
        penalty,
        *spectra,
        te.homogenize(cell, 5, (8, 8, 8)).trace(),
    ]


@SEEDS
def test_descriptors_ignore_translation_rotation_scale_and_order(seed):
    rng = np.random.default_rng(seed)
    cell = reference.packed_cell(9, 0.15, seed, box=(1, 1.3, 0.8))
    centers, semi_axes, rotations, box = reference.arrays(cell)
    turn = rng.choice(QUARTER_TURNS)
    unit = 10 ** rng.uniform(-7, 4)
    order = rng.permutation(9)
    moved = (
        centers + box * rng.integers(-20, 20, 3) / 8 + box * rng.integers(-3, 3, (9, 3))
    ) @ turn.T
    other = te.Ellipsoids(
        unit * moved[order],
        unit * semi_axes[order],
        (turn @ rotations)[order],
        unit * np.abs(turn) @ box,
    )
    torch.testing.assert_close(invariants(other, unit), invariants(cell), rtol=1e-7, atol=1e-12)
    anywhere = te.Ellipsoids(centers + rng.normal(size=3), semi_axes, rotations, box)
    torch.testing.assert_close(
        invariants(anywhere)[:-1], invariants(cell)[:-1], rtol=1e-7, atol=1e-12
    )


@pytest.mark.filterwarnings("ignore::torch_ellipsoids.ReconstructionWarning")
@pytest.mark.parametrize("seed", range(20))
def test_the_promises_hold_for_random_requests_in_flat_and_long_cells(seed, tmp_path):
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-5, 3)
    fraction = rng.uniform(0.03, 0.22)
    target = te.characterize(reference.packed_cell(40, fraction, seed, unit, spheres=seed % 4 == 0))
    sides = rng.permutation([0.55, *rng.choice([0.55, 1, 2], 2)]) * unit
    refine = seed % 5 == 0 and sides.prod() < 2 * unit**3  # The largest cells would take long.
    wish = {"box": sides, "seed": seed, "restarts": 1, "refine": refine}
    wish |= {
        "min_gap": rng.choice([None, 0, 0.01 * unit]),
        "volume_fraction": rng.choice([None, 0.25]),
    }
    result = te.reconstruct(target, **wish)
    reference.assert_valid(result, wish["volume_fraction"] or fraction)
    assert result.gap >= (wish["min_gap"] or 0)
    te.export(result.ellipsoids, path := tmp_path / f"cell.{rng.choice(['json', 'csv', 'dump'])}")
    assert te.compare(te.load(path), target).s2_error == pytest.approx(
        result.error, rel=0.05, abs=2e-3
    )
    assert te.meshing.surface_mesh(result.ellipsoids).is_watertight
