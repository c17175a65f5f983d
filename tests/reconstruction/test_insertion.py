import numpy as np
import pytest

from torch_ellipsoids.functional.fourier.kernels import mode_numbers
from torch_ellipsoids.reconstruction.search.grids import Grid
from torch_ellipsoids.reconstruction.search.insertion import Space

MODES, BOX = (15, 15, 15), np.ones(3)


def peaks(grid, points, heights):
    """A map of the narrowest peaks that its modes allow, with these heights."""
    x, y, z = np.ix_(*mode_numbers(MODES))
    phases = [np.exp(-2j * np.pi * (x * a + y * b + z * c)) for a, b, c in points]
    return grid.values(np.tensordot(heights, phases, 1) / 31**3)


@pytest.mark.parametrize("offset", [0.2, 0.35, 0.5])
def test_a_peak_between_the_points_of_the_grid_beats_a_lower_one_on_them(offset):
    grid = Grid(MODES, BOX, 2.6)
    between, on = (np.array([-1, 9, 3]) + offset) * grid.step, 25 * grid.step
    scores = peaks(grid, [between, on], [1, 0.9])
    assert scores.argmax() == np.ravel_multi_index((25, 25, 25), grid.shape)
    (center,), height = Space(grid, np.full(2, 0.05)).take_summit(scores, 0, 0.05)
    assert height == pytest.approx(1, abs=0.05)
    assert np.abs((center - between + 0.5) % 1 - 0.5).max() < 0.1 * grid.step[0]


def test_a_summit_that_is_taken_is_passed_over():
    grid = Grid(MODES, BOX, 2.6)
    points = np.array([[5, 5, 5], [20, 30, 10]]) * grid.step
    scores, space = peaks(grid, points, [1, 0.5]), Space(grid, np.full(2, 0.05))
    found = [space.take_summit(scores, row, 0.05)[0][0] for row in range(2)]
    np.testing.assert_allclose(found, points, atol=1e-3)


def test_a_point_to_avoid_gives_way_to_the_next_best():
    grid = Grid(MODES, BOX, 2.6)
    points = np.array([[0, 5, 5], [20, 30, 10]]) * grid.step
    scores, space = peaks(grid, points, [1, 0.5]), Space(grid, np.full(1, 0.05))
    found = space.fill(scores, np.array([0]), 0.05, avoid=points[0] + [0.98, 0, 0])
    np.testing.assert_allclose(found, points[1:], atol=1e-3)


def test_clearances_are_the_periodic_distances_to_the_nearest_ball():
    grid, radii = Grid((6, 8, 5), np.array([1, 1.3, 0.8])), np.array([0.1, 0.2])
    centers, space = np.array([[0.02, 1.25, 0.4], [-0.5, 0.6, 0.79]]), Space(grid, radii)
    space.claim(np.arange(2), centers, 0.15)
    distances = [np.sqrt(sum(d**2 for d in grid.offsets(center))) for center in centers]
    nearest = np.minimum(distances[0] - radii[0], distances[1] - radii[1])
    np.testing.assert_allclose(space._clearance.clip(max=0.15), nearest.clip(max=0.15), atol=1e-6)
