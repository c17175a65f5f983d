"""How the triangles of a mesh hang together."""

from __future__ import annotations

import numpy as np

from ..arrays import Array


def components(count: int, first: Array, second: Array) -> Array:
    """The number of the connected component of each of `count` nodes, given the links."""
    from scipy.sparse import coo_array  # A slow import, which surface files do without.
    from scipy.sparse.csgraph import connected_components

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


def find_triangles(wanted: Array, among: Array) -> Array:
    """The row in `among` of each wanted triangle, from whichever corner; -1 if there is none."""
    both = np.concatenate([wanted, among]).astype(np.int64)
    rows, least = np.arange(len(both)), both.argmin(1)
    a, b, c = (both[rows, (least + k) % 3] for k in range(3))
    # Three numbers do not fit in one key, so the first edge is replaced by its rank.
    keys = np.unique(a << 32 | b, return_inverse=True)[1] << 32 | c
    numbers = np.unique(keys, return_inverse=True)[1]
    places = np.full(len(both), -1)
    places[numbers[len(wanted) :]] = np.arange(len(among))
    return places[numbers[: len(wanted)]]


def closed_surface(triangles: Array) -> bool:
    """Whether every edge has exactly two triangles, which run along it in opposite directions."""
    starts = triangles.T.astype(np.int64, order="C")
    ends = starts[[1, 2, 0]]
    # The last bit holds the direction, so the two halves of an edge are sorted next to each other.
    keys = (
        np.minimum(starts, ends) << 32 | np.maximum(starts, ends) << 1 | (starts < ends)
    ).ravel()
    keys.sort()
    return np.array_equal(keys[::2] ^ 1, keys[1::2]) and not (keys[::2] & 1).any()


def merged(meshes: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """The points and triangles of several meshes, one after the other."""
    starts = np.cumsum([0, *(len(points) for points, _ in meshes)])
    triangles = [rows + start for (_, rows), start in zip(meshes, starts, strict=False)]
    return np.concatenate([points for points, _ in meshes]), np.concatenate(triangles)


def compacted(points: Array, rows: Array) -> tuple[Array, Array]:
    """Without the points that none of the triangles or elements `rows` uses."""
    used = np.zeros(len(points), bool)
    used[rows] = True
    return points[used], (np.cumsum(used) - 1)[rows]


def corner_columns(points: Array, triangles: Array) -> Array:
    """(3, 3, T): by coordinate, corner and triangle. Arithmetic on such long rows is fastest."""
    return np.ascontiguousarray(points.T).take(triangles.T, 1)


def normal_columns(corners: Array) -> Array:
    """(3, T): from `corner_columns`, each triangle's normal, twice as long as its area."""
    (ax, ay, az), (bx, by, bz) = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return np.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def area_vectors(points: Array, triangles: Array) -> Array:
    """(T, 3): each triangle's normal, twice as long as its area."""
    return normal_columns(corner_columns(points, triangles)).T


def cone_volumes(corners: Array) -> Array:
    """(T,): from `corner_columns`, the signed volume between the origin and each triangle."""
    return np.einsum("at,at->t", corners[:, 0], normal_columns(corners)) / 6


def row_dots(first: Array, second: Array) -> Array:
    return np.einsum("...a,...a->...", first, second)


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.sqrt(row_dots(vectors, vectors)), 1e-300)[..., None]
