"""Even meshes of the unit sphere, from which every ellipsoid's is stretched."""

from __future__ import annotations

import functools
import math

import numpy as np

from ...arrays import Array
from ...functional.triangles import area_vectors

# Of n points on the unit sphere, times sqrt(n): the mean spacing, and bounds on the longest edge
# and on the diameter of the widest circle through a triangle's corners.
MEAN_SPACING, LONGEST_EDGE, WIDEST_CIRCLE = 3.8, 6.5, 5.6


def _spiral(count: int) -> Array:
    z = 1 - (2 * np.arange(count) + 1) / count
    angles = math.pi * (3 - 5**0.5) * np.arange(count)
    return np.c_[np.sqrt(1 - z**2) * np.cos(angles), np.sqrt(1 - z**2) * np.sin(angles), z]


def _candidates(u: Array) -> Array:
    """The two triangles at the poles, and small ones whose sides span Fibonacci numbers."""
    count, found = len(u), [np.array([[0, 1, 2], [len(u) - 3, len(u) - 2, len(u) - 1]])]
    steps = [1, 2, 3]
    while steps[-1] < WIDEST_CIRCLE * math.sqrt(count) / 2:
        steps.append(steps[-1] + steps[-2])
    least_cosine = 1 - WIDEST_CIRCLE**2 / count / 2
    close = {step: np.einsum("na,na->n", u[:-step], u[step:]) > least_cosine for step in steps}
    for short, long, both in zip(steps, steps[1:], steps[2:], strict=False):
        for first, second in ((short, long), (long, short)):
            starts = np.flatnonzero(close[both] & close[first][:-second] & close[second][first:])
            found.append(starts[:, None] + [0, first, both])
    return np.concatenate(found)


@functools.lru_cache(64)
def sphere_mesh(count: int) -> tuple[Array, Array]:
    """Points of a Fibonacci spiral on the unit sphere, and the triangles of their convex hull.

    The spiral is locally a lattice, so the point across a triangle's edge is the one that completes
    a parallelogram. The triangle is on the hull if none of those three lies above it.
    """
    u = _spiral(count)
    triangles = _candidates(u)
    normals, corners = area_vectors(u, triangles), u[triangles[:, 0]]
    heights = np.einsum("na,na->n", normals, corners)
    on_hull = np.ones(len(triangles), bool)
    for across in (triangles.sum(1, keepdims=True) - 2 * triangles).T:
        above = np.einsum("na,na->n", normals, u.take(across, 0, mode="clip") - corners) * heights
        on_hull &= (above < 0) | (across < 0) | (across >= count)
    on_hull[:2] = True  # At a pole, the parallelogram ends on the triangle's own corner.
    return u, np.where(heights[:, None] < 0, triangles[:, ::-1], triangles)[on_hull]
