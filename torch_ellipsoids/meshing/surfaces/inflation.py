"""Give a mesh its ellipsoid's true volume without letting it close a gap.

A mesh with its corners on the surface is too small. Each corner moves out in proportion to how far
its triangles sag, but stays behind a plane across every narrow gap, and so does the whole mesh.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functional.ragged import equal_pairs
from ...functional.triangles import cone_volumes, corner_columns, row_dots
from .cell import ScaledCell
from .shells import Shells

# A mesh may bulge into this share of the gap beside it, so two of them never meet.
GAP_SHARE = 0.4
# No corner moves out by more than this share of its distance from the centre.
MOST_INFLATION = 0.08
# Rescaling the moves this often meets the volume to about 1e-5.
STEPS = 3


class Walls(NamedTuple):
    """The mesh of owners[k] keeps normals[k].(x - center) <= limits[k]. Sorted by owner."""

    owners: Array
    normals: Array
    limits: Array

    def take(self, rows: slice) -> Walls:
        """Those of `ScaledCell.take(rows)`."""
        part = slice(*np.searchsorted(self.owners, [rows.start, rows.stop]))
        return Walls(self.owners[part] - rows.start, self.normals[part], self.limits[part])


def walls_of(scaled: ScaledCell) -> Walls:
    """A plane for each of the two ellipsoids beside a narrow gap. Overlaps give none."""
    (first, second, _), gaps, normals = scaled.contacts(
        MOST_INFLATION / GAP_SHARE * scaled.semi_axes.max(1)
    )
    owners, gaps = np.r_[first, second], np.tile(gaps, 2)
    apart = np.flatnonzero(gaps > -1e-9)
    order = apart[np.argsort(owners[apart], kind="stable")]
    owners, normals = owners[order], np.r_[normals, -normals][order]
    reaches = np.sqrt(np.einsum("na,nab,nb->n", normals, scaled.spans[owners], normals))
    return Walls(owners, normals, reaches + GAP_SHARE * gaps[order])


def _room(shells: Shells, offsets: Array, walls: Walls) -> Array:
    """(V,): the share of its offset by which each point may move out."""
    room = np.full(len(offsets), MOST_INFLATION)
    rows, points = equal_pairs(walls.owners, shells.owners)
    reaches = row_dots(offsets.take(points, 0), walls.normals.take(rows, 0))
    np.minimum.at(room, points, walls.limits[rows] / np.maximum(reaches, 1e-30) - 1)
    if shells.box is not None:
        ahead = np.abs((offsets > 0) * shells.box - shells.placed(offsets))
        for shares in (ahead / (np.abs(offsets) + 1e-30)).T:
            np.minimum(room, GAP_SHARE * shares, out=room)
    return room.clip(0) * (shells.faces == 0)


def inflated_offsets(shells: Shells, volumes: Array, walls: Walls) -> Array:
    """(V, 3): offsets from the centres at which the shells hold `volumes` (N,).

    Only free points move, and they stay off the faces.
    """
    scaled, owners, count = shells.scaled, shells.owners, len(shells.u)
    triangles = np.ascontiguousarray(shells.curved().T)
    corners = corner_columns(shells.u, triangles.T)
    middles = (corners[:, 0] + corners[:, 1] + corners[:, 2]) / 3
    sags = 1 - np.sqrt(np.einsum("at,at->t", middles, middles))
    uses = np.maximum(np.bincount(triangles.ravel(), minlength=count), 1)
    moves = np.bincount(triangles.ravel(), np.tile(sags, 3), count) / uses
    offsets = scaled.stretched(owners, shells.u)
    room, cones, holders = (
        _room(shells, offsets, walls),
        cone_volumes(corners),
        owners[triangles[0]],
    )

    # On the unit sphere, a triangle's cone grows as the product of its corners' radii.
    start = np.bincount(holders, cones)
    lacking, factors = volumes / np.linalg.det(scaled.frames) - start, np.ones(len(start))
    for _ in range(STEPS):
        a, b, c = (1 + np.minimum(factors[owners] * moves, room))[triangles]
        factors *= lacking / np.maximum(np.bincount(holders, cones * a * b * c) - start, 1e-12)
    return offsets * (1 + np.minimum(factors[owners] * moves, room))[:, None]
