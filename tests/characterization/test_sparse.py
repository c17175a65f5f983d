import numpy as np
import pytest
import reference

import torch_ellipsoids as te
from torch_ellipsoids.characterization.correlations.estimation import estimate_covariance
from torch_ellipsoids.characterization.particles import sparse

SPACING = np.array([1.0, 2.0, 3.0])


@pytest.fixture(autouse=True)
def small_images_too(monkeypatch):
    monkeypatch.setattr(sparse, "LEAST_VOXELS", 0)


def specks_in_a_cone(shape):
    image = np.random.default_rng(0).random(shape) < 0.002
    image |= np.roll(image, 1, 2) | np.roll(image, (1, -1), (0, 1))
    x, y, z = np.ix_(*(np.linspace(-1, 1, n) for n in shape))
    inside = np.hypot(x - 0.2 * z, y) < 0.9 + 0.3 * z
    low = inside.argmax(2)
    return image, inside, low, low + inside.sum(2)


def test_with_a_knot_at_every_lag_it_equals_the_fft():
    image, inside, low, high = specks_in_a_cone((30, 41, 26))
    found = sparse.sparse_covariance(image, SPACING, low, high)
    wanted = estimate_covariance(image, SPACING, 1, inside)
    np.testing.assert_allclose(found.values, wanted.values, rtol=0, atol=1e-14)
    assert found.step.tolist() == wanted.step.tolist() and found.box.tolist() == wanted.box.tolist()


def test_interpolation_costs_far_less_than_the_noise(monkeypatch):
    monkeypatch.setattr(sparse, "KNOT_SPACING", 1 / 11)
    image, inside, low, high = specks_in_a_cone((90, 100, 40))
    found = sparse.sparse_covariance(image, SPACING, low, high).values
    wanted = estimate_covariance(image, SPACING, 1, inside).values
    near = np.s_[25:-25, 30:-30, 10:-10]
    noise = np.median(np.abs(wanted[near]))  # The truth is 0 at nearly all of these lags.
    assert np.abs(found - wanted)[near].mean() < noise / 20
    assert found.max() == pytest.approx(wanted.max(), rel=1e-5)


def test_a_full_image_is_left_to_the_fft():
    image, _, low, high = specks_in_a_cone((20, 20, 20))
    assert sparse.sparse_covariance(~image, SPACING, low, high) is None


def test_both_ways_give_a_table_the_same_target(monkeypatch):
    table = te.Structure(reference.packed_cell(30, 0.03, box=(1, 1.3, 0.8)), periodic=False)
    calls, count = [], sparse._pairs
    monkeypatch.setattr(sparse, "_pairs", lambda *a: calls.append(1) or count(*a))
    monkeypatch.setattr(sparse, "PAIRS_PER_VOXEL", np.inf)
    found = te.characterize(table).s2
    monkeypatch.setattr(sparse, "FULLEST", 0)
    wanted = te.characterize(table).s2
    assert len(calls) == 3
    assert np.linalg.norm(found.values - wanted.values) < 0.002 * np.linalg.norm(wanted.values)
    np.testing.assert_allclose([found.step, found.box], [wanted.step, wanted.box])
