"""Triangulate the cell's six faces round the cuts of its inclusions; opposite ones alike."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functional.threads import in_threads
from ...functional.triangles import components, edge_keys, half_edges, merged, paired_edges
from .delaunay import triangulate
from .relaxation import relax
from .sizes import SizeField, scatter

# The size is sampled at this many points between two junctions on an edge of the cell.
EDGE_SAMPLES = 400


class Boundary(NamedTuple):
    """Points, and triangles that face outwards: the inclusions' surfaces, and the cell's faces.

    `in_matrix` says of each triangle of the faces whether it bounds the matrix.
    """

    points: Array
    interfaces: Array
    faces: Array
    in_matrix: Array


class _Flat(NamedTuple):
    """A face, as the surface that its points are relaxed on."""

    normal: Array

    def project(self, x: Array, _: Array) -> Array:
        return x

    def normals(self, *_: Array) -> Array:
        return self.normal


def _stops(points: Array, box: Array, axis: int, size: SizeField | None) -> Array:
    """The coordinates of the points on the cell's edges along `axis`."""
    on_edge = (np.delete(points, axis, 1) == 0).all(1)
    stops = [np.r_[0, np.sort(points[on_edge, axis]), box[axis]]]
    for start, end in itertools.pairwise(stops[0]) if size else ():
        samples = np.linspace(start, end, EDGE_SAMPLES)
        passed = np.cumsum((samples[1] - samples[0]) / size(samples[:, None] * np.eye(3)[axis]))  # type: ignore[misc]
        count = max(round(passed[-1]), 1)
        stops.append(np.interp(np.arange(1, count) * passed[-1] / count, passed, samples))
    return np.unique(np.concatenate(stops))


def _face(
    cuts: Array, stops: list[Array], axis: int, size: SizeField | None
) -> tuple[Array, Array, Array]:
    """The face at 0 along `axis`: points, triangles that face along it, and which are matrix.

    `cuts` (S, 2, 3) are the inclusions' edges on it, each with its inclusion on the left.
    """
    plane, normal = [(axis + 1) % 3, (axis + 2) % 3], np.eye(3)[axis]
    outline = []
    for along, across in (plane, plane[::-1]):
        for side in stops[across][[0, -1]]:
            line = stops[along][:, None] * np.eye(3)[along] + side * np.eye(3)[across]
            outline.append(np.stack([line[:-1], line[1:]], 1))
    points, index = np.unique(
        np.concatenate([cuts, *outline]).reshape(-1, 3), axis=0, return_inverse=True
    )
    segments, fixed = index.reshape(-1, 2), len(points)
    if size:
        u, v = (stops[k][-1] * np.eye(3)[k] for k in plane)
        halves = np.array([[0 * u, u, v], [u + v, v, u]])
        points = np.r_[points, scatter(halves, np.asarray, size, points)]
    triangles = triangulate(points[:, plane], segments)
    edges, (one, other, _) = half_edges(triangles), paired_edges(triangles)
    crossable = ~np.isin(edge_keys(edges[one]), edge_keys(segments))
    regions = components(len(triangles), one[crossable] // 3, other[crossable] // 3)
    left = np.isin(edges @ [1, len(points)], segments[: len(cuts)] @ [1, len(points)])
    if size:
        free = np.arange(len(points)) >= fixed
        points = relax(points, triangles, regions, free, np.zeros(len(points), int), _Flat(normal))
    return points, triangles, ~np.isin(regions, regions[np.flatnonzero(left) // 3])


def enclose(
    points: Array, interfaces: Array, box: Array, size: SizeField | None = None
) -> Boundary:
    """Add the faces to the inclusions' open surfaces. Without `size`, with the fewest triangles."""
    cuts = points[half_edges(interfaces)[paired_edges(interfaces)[2]]]
    stops = [_stops(points, box, axis, size) for axis in range(3)]
    meshes, in_matrix = [(points, interfaces)], []
    faces = in_threads(lambda k: _face(cuts[(cuts[..., k] == 0).all(1)], stops, k, size), range(3))
    for axis, (low, triangles, matrix) in enumerate(faces):
        meshes += [(low, triangles[:, ::-1]), (low + box * np.eye(3)[axis], triangles)]
        in_matrix += [matrix, matrix]
    points, triangles = merged(meshes)
    points, index = np.unique(points + 0.0, axis=0, return_inverse=True)  # Adding 0 mends -0.
    triangles = index.reshape(-1)[triangles]
    return Boundary(
        points,
        triangles[: len(interfaces)],
        triangles[len(interfaces) :],
        np.concatenate(in_matrix),
    )
