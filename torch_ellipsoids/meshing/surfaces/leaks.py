"""Check a surface as a reader of STL sees it: with corners in float32, and equal ones merged."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...functional.triangles import closed_surface

# Large odd numbers, which spread a coordinate's bits over a whole hash.
HASH_FACTORS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)


def _rounded(points: Array) -> Array:
    return np.ascontiguousarray(points, np.float32) + np.float32(0)  # Adding 0 mends -0.


def point_hashes(points: Array) -> Array:
    """(V,): equal for points that a reader merges, and almost never for others."""
    x, y, z = _rounded(points).view(np.uint32).T * HASH_FACTORS[:, None]
    return x + y + z


def _repeated(hashes: Array) -> Array:
    """Sorts `hashes` in place."""
    hashes.sort()
    return hashes[1:][hashes[1:] == hashes[:-1]]


def watertight(points: Array, triangles: Array) -> bool:
    if len(_repeated(point_hashes(points))):
        triangles = np.unique(_rounded(points).view("V12").ravel(), return_inverse=True)[1][
            triangles
        ]
    return closed_surface(triangles)


def share_edges(batches: list[tuple[Array, Array]]) -> bool:
    """Whether two pieces of different batches have several points in common.

    Each batch gives its points' hashes and pieces. Convex pieces that only touch have at most one
    common point, which does no harm.
    """
    if len(batches) < 2 or not len(shared := _repeated(np.concatenate([h for h, _ in batches]))):
        return False
    found, before = [], 0
    for number, (hashes, pieces) in enumerate(batches):
        rows = np.flatnonzero(shared.take(np.searchsorted(shared, hashes), mode="clip") == hashes)
        found.append(np.c_[hashes[rows].view(np.int64), before + pieces[rows], 0 * rows + number])
        before += int(pieces.max()) + 1
    hashes, pieces, numbers = np.unique(np.concatenate(found), axis=0).T
    across = (hashes[1:] == hashes[:-1]) & (numbers[1:] != numbers[:-1])
    return len(_repeated((pieces[:-1] << 32 | pieces[1:])[across])) > 0
