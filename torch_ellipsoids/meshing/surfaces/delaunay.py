"""A Delaunay triangulation in the plane that keeps given edges."""

from __future__ import annotations

from collections import deque

import numpy as np

from ...arrays import Array
from ...errors import MeshError
from ...functional.triangles import edge_keys, half_edges


def _turn(a: Array, b: Array, c: Array) -> Array:
    """Twice the signed area of triangles (..., 2); positive if they run anticlockwise."""
    return (b - a)[..., 0] * (c - a)[..., 1] - (b - a)[..., 1] * (c - a)[..., 0]


def _cross(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Whether the segments a b and c d cross, away from their ends."""
    return (_turn(a, b, c) * _turn(a, b, d) < 0) & (_turn(c, d, a) * _turn(c, d, b) < 0)


def _force(points: Array, apex: dict[tuple[int, int], int], start: int, end: int) -> None:
    """Flip the edges that cross a segment until none does (Sloan's method)."""
    edges = np.array([edge for edge in apex if edge[0] < edge[1]])
    ends = points[[start, end]]
    queue = deque(
        edges[_cross(ends[0], ends[1], points[edges[:, 0]], points[edges[:, 1]])].tolist()
    )
    for _ in range(10 * len(queue) ** 2):
        if not queue:
            break
        a, b = queue.popleft()
        c, d = apex[a, b], apex[b, a]
        if _cross(*points[[a, b, c, d]]):
            del apex[a, b], apex[b, a]
            apex |= {(a, d): c, (d, c): a, (c, a): d, (b, c): d, (c, d): b, (d, b): c}
            a, b = c, d
        if _cross(*points[[start, end, a, b]]):
            queue.append([a, b])


def triangulate(points: Array, segments: Array) -> Array:
    """Anticlockwise triangles on `points` (V, 2), with all `segments` (S, 2) among their edges.

    The segments must include the outline, which must be convex.
    """
    from scipy.spatial import Delaunay  # A slow import, which most surface files do without.

    # Far corners keep the points of the outline, which are in line, off the convex hull.
    guards = points.mean(0) + 3 * np.ptp(points, axis=0).max() * np.array(
        [[1, 1.1], [-1, 1], [-1.2, -1], [1, -1]]
    )
    padded = np.r_[points, guards]
    triangles = Delaunay(padded).simplices.astype(np.int64)
    missing = segments[~np.isin(edge_keys(segments), edge_keys(half_edges(triangles)))]
    if len(missing):
        edges = map(tuple, half_edges(triangles).tolist())
        apex = dict(zip(edges, np.roll(triangles, 1, 1).ravel().tolist(), strict=True))
        for start, end in missing.tolist():
            _force(padded, apex, start, end)
        triangles = np.array([(a, b, c) for (a, b), c in apex.items() if a < min(b, c)])
    triangles = triangles[(triangles < len(points)).all(1)]
    if not np.isin(edge_keys(segments), edge_keys(half_edges(triangles))).all():
        raise MeshError("the outlines of two inclusions cross on a face of the cell")
    return triangles
