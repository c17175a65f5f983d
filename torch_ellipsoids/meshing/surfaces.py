"""Triangle meshes of whole ellipsoids."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array, as_float64
from ..errors import InputError
from ..nn import Ellipsoids

if TYPE_CHECKING:
    import trimesh

# An icosphere of level k has 20 * 4^k triangles, whose edges are at most this over 2^k.
LONGEST_EDGE = 1.33
# By default each particle gets the finest of these levels that keeps the cell within the budget.
DEFAULT_LEVELS, TRIANGLE_BUDGET = (4, 3, 2), 500_000
# This many triangles are a file of 1 GB.
MAX_TRIANGLES = 20_000_000
# A mesh may bulge into this share of the gap beside it, so two of them never meet.
GAP_SHARE = 0.45


def _levels(radii: Array, mesh_size: float | None) -> Array:
    if mesh_size is None:
        fitting = (k for k in DEFAULT_LEVELS if len(radii) * 20 * 4**k <= TRIANGLE_BUDGET)
        return np.full(len(radii), next(fitting, DEFAULT_LEVELS[-1]))
    if not 0 < mesh_size < math.inf:
        raise InputError(f"--mesh-size must be a positive length; got {mesh_size}")
    levels = np.clip(np.ceil(np.log2(LONGEST_EDGE * radii / mesh_size)), DEFAULT_LEVELS[-1], 20)
    if (20 * 4**levels).sum() > MAX_TRIANGLES:
        raise InputError(
            f"--mesh-size {mesh_size:g} gives over {MAX_TRIANGLES:,} triangles; raise it"
        )
    return levels.astype(int)


def surface_mesh(cell: Ellipsoids, mesh_size: float | None = None) -> trimesh.Trimesh:
    """One closed surface for each ellipsoid, uncut, with edges no longer than `mesh_size`.

    A mesh with its corners on the surface is too small. Each is inflated to the true volume, as
    far as the cell's smallest gap allows.
    """
    import trimesh  # Half a second, which only those who mesh should pay.

    if not len(cell):
        raise InputError("the structure has no particles")
    centers, semi_axes, rotations, _ = map(as_float64, cell.geometry())
    radii, gap = semi_axes.max(1), cell.smallest_gap()
    room = 1 + GAP_SHARE * (gap if gap >= 0 else math.inf) / radii
    levels, vertices, faces, count = _levels(radii, mesh_size), [], [], 0
    for level in np.unique(levels):
        ball, rows = trimesh.creation.icosphere(level), np.flatnonzero(levels == level)
        inflation = np.minimum((4 * math.pi / 3 / ball.volume) ** (1 / 3), room[rows])
        maps = rotations[rows] * (semi_axes[rows] * inflation[:, None])[:, None, :]
        points = centers[rows, None] + np.asarray(ball.vertices) @ maps.mT
        starts = count + len(ball.vertices) * np.arange(len(rows))
        vertices.append(points.reshape(-1, 3))
        faces.append((np.asarray(ball.faces) + starts[:, None, None]).reshape(-1, 3))
        count += len(vertices[-1])
    return trimesh.Trimesh(np.concatenate(vertices), np.concatenate(faces), process=False)
