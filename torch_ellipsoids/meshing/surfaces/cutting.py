"""Where the cell's faces cut the ellipsoids, all of them at once.

The work is done on each ellipsoid's unit sphere, where a face cuts a circle. `owners` holds the
number of the ellipsoid that each row belongs to.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functional.ragged import equal_pairs, ragged
from ...functional.triangles import row_dots, unit

# The wanted number of edges along short steps (A, S, 3) from points (A, S, 3) of the unit spheres
# of these owners (A,). It takes the owners, the points and the steps.
PointDensity = Callable[[Array, Array, Array], Array]

# No edge of a cut turns by more than this angle, however small its circle is.
MAX_EDGE_TURN = 0.8


class Planes(NamedTuple):
    """The faces at `levels` whole cells along `axes`: normal.u = distance. Sorted by owner."""

    owners: Array
    axes: Array
    levels: Array
    normals: Array
    distances: Array


class Points(NamedTuple):
    """On the unit sphere (V, 3), and along each axis the level (V, 3) of their face, or NaN."""

    owners: Array
    u: Array
    levels: Array

    @classmethod
    def free(cls, owners: Array, u: Array) -> Points:
        return cls(owners, u, np.full(u.shape, np.nan))


def joined(parts: list[Points]) -> Points:
    return Points(*map(np.concatenate, zip(*parts, strict=True)))


def cutting_planes(centers: Array, frames: Array, box: Array) -> Planes:
    reaches = np.linalg.norm(frames, axis=2)
    low = np.ceil((centers - reaches) / box).astype(int).ravel()
    high = np.floor((centers + reaches) / box).astype(int).ravel()
    rows, places = ragged(high + 1 - low)
    (owners, axes), levels = np.divmod(rows, 3), low[rows] + places
    reach = reaches[owners, axes]
    distances = (levels * box[axes] - centers[owners, axes]) / reach
    return Planes(owners, axes, levels, frames[owners, axes] / reach[:, None], distances)


def _on(planes: Planes, groups: Array, u: Array) -> Points:
    """Points that each lie on all the planes in their row of `groups`."""
    points = Points.free(planes.owners[groups[:, 0]], u)
    points.levels[np.arange(len(u))[:, None], planes.axes[groups]] = planes.levels[groups]
    return points


def _meetings(planes: Planes, count: int) -> tuple[Array, Array]:
    """Groups of `count` planes that meet inside a sphere, and the common point nearest to 0."""
    groups = np.arange(len(planes.owners))[:, None]
    for _ in range(count - 1):
        rows, further = equal_pairs(planes.owners[groups[:, 0]], planes.owners)
        groups = np.c_[groups[rows], further][planes.axes[groups[rows, -1]] < planes.axes[further]]
    normals = planes.normals[groups]
    weights = np.linalg.solve(normals @ normals.mT, planes.distances[groups][..., None])
    nearest = (weights * normals).sum(1)
    inside = row_dots(nearest, nearest) < 1
    return groups[inside], nearest[inside]


def cell_corners(planes: Planes) -> Points:
    """The cell's corners that lie inside a sphere."""
    return _on(planes, *_meetings(planes, 3))


def _junctions(planes: Planes) -> tuple[Array, Array]:
    """Where the cell's edges pierce the spheres: the two planes of each place, and the place."""
    pairs, nearest = _meetings(planes, 2)
    along = unit(np.cross(planes.normals[pairs[:, 0]], planes.normals[pairs[:, 1]]))
    along *= np.sqrt(1 - row_dots(nearest, nearest))[:, None]
    return np.r_[pairs, pairs], np.r_[nearest + along, nearest - along]


def cut_points(planes: Planes, density: PointDensity, samples: int) -> Points:
    """The points on the planes' circles. The density is sampled this often along each arc."""
    normals = planes.normals
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(1)]))
    radii = np.sqrt((1 - planes.distances**2).clip(0))
    bases = radii[:, None, None] * np.stack([first, np.cross(normals, first)], 1)

    def at(rows: Array, angles: Array) -> Array:
        middles = (planes.distances[:, None] * normals)[rows, None]
        return middles + np.stack([np.cos(angles), np.sin(angles)], -1) @ bases[rows]

    # An arc runs from each junction on a circle to the next. A circle with none is a single arc.
    pairs, junctions = _junctions(planes)
    x, y = np.einsum("jpab,jb->ajp", bases[pairs], junctions).reshape(2, -1)
    alone = np.flatnonzero(np.bincount(pairs.ravel(), minlength=len(normals)) == 0)
    circles, starts = np.r_[pairs.ravel(), alone], np.r_[np.arctan2(y, x), np.zeros(len(alone))]
    order = np.lexsort((starts, circles))
    circles, starts = circles[order], starts[order]
    round_again = starts[np.searchsorted(circles, circles)] + 2 * math.pi
    ends = np.where(np.diff(circles, append=-1) == 0, np.roll(starts, -1), round_again)

    turns = ((ends - starts) / samples)[:, None]
    middles = starts[:, None] + turns * (np.arange(samples) + 0.5)
    u = at(circles, middles)
    steps = turns[..., None] * np.cross(normals[circles, None], u)
    edges = np.maximum(density(planes.owners[circles], u, steps), turns / MAX_EDGE_TURN)
    # With one edge, two arcs between the same junctions would be the same line.
    counts = np.maximum(np.rint(edges.sum(1)), 2).astype(int)
    arcs, places = ragged(counts)
    # Every arc is given a length of 1, so that one interpolation serves them all.
    passed = np.r_[0, np.cumsum(edges / edges.sum(1, keepdims=True))]
    along = np.interp(arcs + places / counts[arcs], passed, np.arange(len(passed))) - arcs * samples
    on_arcs = at(circles[arcs], starts[arcs, None] + turns[arcs] * along[:, None])[:, 0]
    new = (places > 0) | np.isin(circles, alone)[arcs]
    return joined(
        [_on(planes, pairs, junctions), _on(planes, circles[arcs][new, None], on_arcs[new])]
    )


def heights_over(planes: Planes, points: Points) -> tuple[Array, Array, Array]:
    """For each plane and each point of its sphere: the rows of the two, and normal.u."""
    order = np.argsort(points.owners, kind="stable")
    rows, places = equal_pairs(planes.owners, points.owners[order])
    others = order[places]
    return rows, others, row_dots(planes.normals.take(rows, 0), points.u.take(others, 0))


def poles(planes: Planes, points: Points) -> Points:
    """A point for each cap that is so shallow that it holds none of `points`."""
    rows, others, heights = heights_over(planes, points)
    sides = np.copysign(1, planes.distances)
    beyond = sides[rows] * (heights - planes.distances[rows]) > 0
    beyond &= points.levels[others, planes.axes[rows]] != planes.levels[rows]
    empty = np.bincount(rows[beyond], minlength=len(sides)) == 0
    return Points.free(planes.owners[empty], (sides[:, None] * planes.normals)[empty])
