"""Make the triangles of a surface nearly equilateral, by flipping edges and moving points."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...arrays import Array
from ...functional.triangles import (
    area_vectors,
    edge_keys,
    half_edges,
    paired_edges,
    row_dots,
    unit,
)

# More rounds than these, or more passes of flips in one, no longer change the worst angles.
RELAXATION_ROUNDS, PASSES = 3, 12
# A triangle may lean from the surface's normal up to the angle with this cosine.
UPRIGHT = 0.75


class Surface(Protocol):
    """Each of the places `x` (V, 3) lies beside the mesh's point of that one of `rows` (V,)."""

    def project(self, x: Array, rows: Array, /) -> Array:
        """The places moved onto the surface."""

    def normals(self, x: Array, rows: Array, /) -> Array:
        """Its unit normals there."""


def _lean(points: Array, triangles: Array, surface: Surface) -> Array:
    middles = sum(points.take(corner, 0) for corner in triangles.T)
    normals = surface.normals(np.divide(middles, 3), triangles[:, 0])
    return row_dots(unit(area_vectors(points, triangles)), normals)


def _facing_cosines(points: Array, triangles: Array) -> Array:
    """(3 T,): the cosine of the angle that faces each half edge."""
    edges = unit(points.take(np.roll(triangles, -1, 1), 0) - points.take(triangles, 0))
    return -row_dots(np.roll(edges, 1, 1), np.roll(edges, -1, 1)).ravel()


def _flip(
    points: Array, triangles: Array, regions: Array, faces: Array, near: Array, surface: Surface
) -> Array:
    """Flip, in place, edges that are not Delaunay and share no triangle.

    A new edge ends at a point that is `near`, whose triangles must all be given. Returns the
    corners of the triangles at the edges that could be flipped.
    """
    one, other, _ = paired_edges(triangles)
    cosines = _facing_cosines(points, triangles)
    gain = -cosines[one] - cosines[other]
    rows = np.flatnonzero(gain > 1e-6)
    rows = rows[np.argsort(gain[rows], kind="stable")]
    one, other = one[rows], other[rows]
    a, b, c, d = (
        triangles[e // 3, (e + k) % 3] for e, k in ((one, 0), (one, 1), (one, 2), (other, 2))
    )
    old = np.c_[one // 3, other // 3]
    new = np.stack([np.c_[a, d, c], np.c_[b, c, d]], 1)
    before, after = (
        _lean(points, t.reshape(-1, 3), surface).reshape(-1, 2).min(1)
        for t in (triangles[old], new)
    )
    # An edge between two points of one face would lie in that face.
    good = (regions[old[:, 0]] == regions[old[:, 1]]) & (faces[c] & faces[d] == 0)
    keys, taken = edge_keys(np.c_[c, d]), np.sort(edge_keys(half_edges(triangles)))
    good &= (near[c] | near[d]) & (after > np.minimum(before, UPRIGHT))
    good &= taken.take(np.searchsorted(taken, keys), mode="clip") != keys
    rows = np.flatnonzero(good)
    rows = np.sort(rows[np.unique(keys[rows], return_index=True)[1]])
    old, new, rank = old[rows], new[rows], np.arange(len(rows))[:, None]
    claims = np.zeros(len(triangles), int)
    np.maximum.at(claims, old, rank)
    won = (claims[old] == rank).all(1)
    triangles[old[won]] = new[won]
    return new.ravel()


def _flip_all(
    points: Array, triangles: Array, regions: Array, faces: Array, surface: Surface
) -> None:
    rows, near = np.arange(len(triangles)), np.ones(len(points), bool)
    for _ in range(PASSES):
        part = triangles[rows]
        if not len(unsettled := _flip(points, part, regions[rows], faces, near, surface)):
            break
        triangles[rows] = part
        # An edge that may flip next has a far corner among these.
        near = np.zeros(len(points), bool)
        near[unsettled] = True
        a, b, c = near[triangles.T]
        rows = np.flatnonzero(a | b | c)


def _smoothed(points: Array, triangles: Array, free: Array, surface: Surface) -> Array:
    start, end = half_edges(triangles).T
    sums = np.stack([np.bincount(start, column[end], len(points)) for column in points.T], 1)
    means = sums / np.maximum(np.bincount(start, minlength=len(points)), 1)[:, None]
    moved, least = points.copy(), np.minimum(_lean(points, triangles, surface), UPRIGHT)
    moved[free] = surface.project(0.3 * points[free] + 0.7 * means[free], np.flatnonzero(free))
    rows = np.arange(len(triangles))
    while len(spoilt := rows[_lean(moved, triangles[rows], surface) < least[rows] - 1e-9]):
        moved[triangles[spoilt]] = points[triangles[spoilt]]
        rows = np.flatnonzero(np.isin(triangles, triangles[spoilt], kind="table").any(1))
    return moved


def relax(
    points: Array, triangles: Array, regions: Array, free: Array, faces: Array, surface: Surface
) -> Array:
    """The points after relaxing. `triangles` change in place, each within its one of `regions`.

    Only `free` points move, and no new edge joins two that share a bit of their `faces` (V,).
    """
    for done in range(RELAXATION_ROUNDS + 1):
        if done:
            points = _smoothed(points, triangles, free, surface)
        _flip_all(points, triangles, regions, faces, surface)
    return points
