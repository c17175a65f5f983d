"""How the triangles of a mesh hang together."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..arrays import Array


def components(count: int, first: Array, second: Array) -> Array:
    """The number of the connected component of each of `count` nodes, given the links."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def half_edges(triangles: Array) -> Array:
    """(3 T, 2): half edge 3 t + k runs from corner k of triangle t to the next."""
    return np.stack([triangles, np.roll(triangles, -1, 1)], -1).reshape(-1, 2)


def edge_keys(edges: Array) -> Array:
    """One number for each edge (E, 2), whichever way it runs."""
    first = edges[:, 0].astype(np.int64)
    second = edges[:, 1].astype(np.int64)
    return np.minimum(first, second) << 32 | np.maximum(first, second)


def paired_edges(triangles: Array) -> tuple[Array, Array, Array]:
    """The half edges that meet exactly one other, those others, and all the rest."""
    keys = edge_keys(half_edges(triangles))
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(starts, append=len(keys))
    paired = starts[counts == 2]
    return order[paired], order[paired + 1], order[np.repeat(counts, counts) != 2]


def area_vectors(points: Array, triangles: Array) -> Array:
    """(T, 3): each triangle's normal, twice as long as its area."""
    a, b, c = (points[corner] for corner in triangles.T)
    return np.cross(b - a, c - a)


def enclosed_volume(points: Array, triangles: Array) -> float:
    """The volume of a closed surface whose normals point outwards."""
    return float((points[triangles[:, 0]] * area_vectors(points, triangles)).sum() / 6)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
