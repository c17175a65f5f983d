"""The meshes of many ellipsoids, in the pieces that the cell's faces cut them into.

Every piece is convex, so the convex hull of its points is its mesh, caps included, and nothing has
to be intersected.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array
from .cell import ScaledCell
from .cutting import Planes, Points, cell_corners, joined, poles


@dataclass(eq=False)
class Shells:
    """Points on unit spheres, sorted by owner and piece. Each piece has points of its own.

    Attributes:
        box: None where the ellipsoids are left whole and in their places.
        owners, pieces: (V,), the numbers of each point's ellipsoid and piece.
        cells: (V, 3), the copy of the cell that its piece lies in.
        sides: (V, 3), along each axis 0 or 1 on that copy's lower or upper face, and else -1.
        triangles: (T, 3), facing outwards.
    """

    scaled: ScaledCell
    box: Array | None
    owners: Array
    pieces: Array
    u: Array
    cells: Array
    sides: Array
    triangles: Array = field(init=False)

    @property
    def faces(self) -> Array:
        """(V,): one bit for each of the six faces that a point lies on; 0 for a free point."""
        x, y, z = (self.sides + 1).T
        return x | y << 2 | z << 4

    def curved(self) -> Array:
        """The triangles without those of the flat caps."""
        a, b, c = self.faces[self.triangles.T]
        return self.triangles.compress(a & b & c == 0, 0)

    def placed(self, offsets: Array) -> Array:
        """(V, 3): the points at these offsets from their centres, wrapped into the box.

        Those on opposite faces agree to the last bit.
        """
        points = self.scaled.centers.take(self.owners, 0) + offsets
        if self.box is None:
            return points
        points -= self.cells * self.box
        rows, axes = np.divmod(np.flatnonzero(self.sides >= 0), 3)
        points[rows, axes] = self.sides[rows, axes] * self.box[axes]
        return points


def whole_shells(scaled: ScaledCell, points: Points, triangles: Array) -> Shells:
    cells, sides = np.zeros(points.u.shape, np.int8), np.full(points.u.shape, -1, np.int8)
    shells = Shells(scaled, None, points.owners, points.owners, points.u, cells, sides)
    shells.triangles = triangles
    return shells


def cut_shells(scaled: ScaledCell, planes: Planes, given: Points) -> tuple[Shells, Array]:
    """The pieces, still without triangles, and the row in `given` that each point comes from.

    Poles and corners are added after the given points. A point on a face goes to both its sides.
    """
    owners, u, levels = joined([given, poles(planes, given), cell_corners(planes)])
    cells = np.floor((scaled.centers.take(owners, 0) + scaled.stretched(owners, u)) / scaled.box)
    on_face = ~np.isnan(levels)
    np.copyto(cells, levels, where=on_face)
    sources, cells, sides = np.arange(len(u)), cells.astype(int), on_face.astype(np.int8) - 1
    for axis, step in enumerate(np.eye(3, dtype=np.int8)):
        rows = np.flatnonzero(sides[:, axis] == 0)
        sources = np.r_[sources, sources[rows]]
        cells, sides = np.r_[cells, cells[rows] - step], np.r_[sides, sides[rows] + step]
    keys = owners[sources]
    for column in cells.T:
        keys = keys * (np.ptp(column) + 1) + column
    order = np.argsort(keys, kind="stable")
    keys, sources = keys[order], sources[order]
    pieces = np.cumsum(np.diff(keys, prepend=keys[0]) > 0)
    columns = u.take(sources, 0), cells.take(order, 0), sides.take(order, 0)
    return Shells(scaled, scaled.box, owners[sources], pieces, *columns), sources
