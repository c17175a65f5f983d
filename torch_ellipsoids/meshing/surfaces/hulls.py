"""Convex hulls of points on a sphere: a whole one by Qhull, or the holes in many by wrapping."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...functional.jit import kernel
from ...functional.triangles import area_vectors, row_dots, unit

# The points of a cap lie in one plane. They are shaken by this much, which is far above rounding
# and far below the sag of the shortest edge, so that no choice between them is a tie.
TIE_BREAKER = 1e-10
# A direction that is parallel to no point in particular.
OBLIQUE = 0.31, 0.17, 1.0


def hull(u: Array) -> Array:
    """The triangles of the convex hull, facing outwards."""
    from scipy.spatial import ConvexHull  # A slow import, which surface files do without.

    found = ConvexHull(u)
    inwards = row_dots(area_vectors(u, found.simplices), found.equations[:, :3]) < 0
    return np.where(inwards[:, None], found.simplices[:, ::-1], found.simplices).astype(np.int64)


@kernel
def _wrap(u: Array, bounds: Array, edges: Array, front: Array, out: Array) -> int:
    """Turn a plane about each open edge until it meets a point, and close the edge there.

    A row of `bounds` gives a piece's range of points and its range of `edges`.
    """
    made = 0
    for piece in range(len(bounds)):
        low, high, size = bounds[piece, 0], bounds[piece, 1], bounds[piece, 3] - bounds[piece, 2]
        for k in range(size):
            front[k] = edges[bounds[piece, 2] + k]
        most = made + 2 * (high - low)
        while size > 0 and made < most:
            size -= 1
            a, b, c = front[size] >> 32, front[size] & 0xFFFFFFFF, -1
            ax, ay, az = u[a, 0], u[a, 1], u[a, 2]
            ex, ey, ez = u[b, 0] - ax, u[b, 1] - ay, u[b, 2] - az
            nx = ny = nz = 0.0
            for k in range(low, high):
                x, y, z = u[k, 0] - ax, u[k, 1] - ay, u[k, 2] - az
                if (nx * x + ny * y + nz * z > 0 or c < 0) and k != a and k != b:
                    c, nx, ny, nz = k, ey * z - ez * y, ez * x - ex * z, ex * y - ey * x
            out[made, 0], out[made, 1], out[made, 2] = a, b, c
            made += 1
            for _ in range(2):  # The two new edges each close an open one, or open its reverse.
                k = size - 1
                while k >= 0 and front[k] != b << 32 | c:
                    k -= 1
                if k < 0:
                    front[size] = c << 32 | b
                    size += 1
                else:
                    size -= 1
                    front[k] = front[size]
                b, c = c, a
    return made


def _first_edges(u: Array, pieces: Array) -> Array:
    """One edge of each piece's hull, both ways: roll the tangent plane at its first point."""
    firsts = np.searchsorted(pieces, pieces)
    others = np.flatnonzero(firsts != np.arange(len(u)))
    normals, offsets = unit(u[firsts[others]]), u[others] - u[firsts[others]]
    angles = np.arctan2(-row_dots(offsets, normals), row_dots(offsets, np.cross(normals, OBLIQUE)))
    others = others[np.lexsort((angles, pieces[others]))]
    met = others[np.diff(pieces[others], prepend=-1) > 0]
    return np.r_[np.c_[firsts[met], met], np.c_[met, firsts[met]]]


def close_hulls(u: Array, pieces: Array, edges: Array) -> Array:
    """The triangles that complete the convex hulls of several pieces, in quadratic time.

    The points (V, 3) are those in the holes and on their rims, sorted by `pieces` (V,), and each
    piece's first is on the unit sphere. `edges` (E, 2) are the rims, as the missing triangles have
    them. A piece without any gets its whole hull.
    """
    u = u + np.random.default_rng(0).uniform(-TIE_BREAKER, TIE_BREAKER, u.shape)
    bare = np.flatnonzero(~np.isin(pieces, pieces[edges[:, 0]]))
    edges = np.r_[edges, bare[_first_edges(u[bare], pieces[bare])]]
    keys = np.sort(edges[:, 0].astype(np.int64) << 32 | edges[:, 1])
    ranges = np.flatnonzero(np.diff(pieces, prepend=-1, append=-1))
    rims = np.searchsorted(keys >> 32, ranges)
    bounds = np.column_stack([ranges[:-1], ranges[1:], rims[:-1], rims[1:]])
    front, out = np.empty(len(keys) + 2 * len(u), np.int64), np.empty((2 * len(u), 3), np.int64)
    return out[: _wrap(u, bounds, keys, front, out)]
