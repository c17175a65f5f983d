"""Voxel images of a cell, and the mesh with one brick for each voxel."""

from __future__ import annotations

import math
from bisect import bisect_right
from numbers import Integral

import numpy as np

from ...arrays import Array, as_float64
from ...errors import InputError
from ...functional.voxels import partial_volumes
from ...messages import option
from ...nn import Ellipsoids
from ...progress import stage
from ...shapes.phases import require_ellipsoids
from .mesh import VolumeMesh

VOXEL_CONTENTS = "phases", "labels", "fractions"
# An image is built in memory, and a mesh of it takes about 200 bytes a voxel.
MAX_IMAGE_VOXELS, MAX_BRICKS = 2048**3, 320**3
BRICK = (0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)


def grid_shape(cell: Ellipsoids, resolution: int, most: int = MAX_IMAGE_VOXELS) -> tuple[int, ...]:
    """Nearly cubic voxels, `resolution` of them along the longest side."""
    if not isinstance(resolution, Integral) or resolution < 1:
        raise InputError(
            f"{option('resolution')} must be a positive whole number; got {resolution!r}"
        )
    cell.require_single()
    box = as_float64(cell.box)

    def sides(longest: int) -> tuple[int, ...]:
        return tuple(int(n) for n in np.maximum(np.round(box / box.max() * longest), 1))

    if math.prod(shape := sides(resolution)) > most:
        fitting = bisect_right(range(most + 1), most, key=lambda n: math.prod(sides(n))) - 1
        raise InputError(
            f"a resolution of {resolution} gives more than {most:,} voxels; give "
            f"{option('resolution', fitting)} or less"
        )
    return shape


@stage("painting voxels")
def voxel_image(
    cell: Ellipsoids, resolution: int, voxels: str = "phases", periodic: bool = True
) -> Array:
    """[x, y, z]: "phases" as booleans, "labels" from 1, or each voxel's filled "fractions"."""
    if voxels not in VOXEL_CONTENTS:
        raise InputError(
            f"{option('voxels')} must be one of {', '.join(VOXEL_CONTENTS)}; got {voxels!r}"
        )
    shape = grid_shape(cell, resolution)
    if voxels == "fractions":
        require_ellipsoids(cell.shape, option("voxels", "fractions"))
        return partial_volumes(cell.geometry(), shape, periodic)
    dtype = bool if voxels == "phases" else np.uint16 if len(cell) < 2**16 else np.uint32
    return cell.shape.paint(cell.geometry(), shape, periodic, dtype).image


@stage("meshing bricks")
def voxel_mesh(cell: Ellipsoids, resolution: int, voids: bool = False) -> VolumeMesh:
    """Bricks, `resolution` along the longest side. With `voids`, only those of the matrix."""
    shape, box = grid_shape(cell, resolution, MAX_BRICKS), as_float64(cell.box)
    lines = (np.linspace(0, side, n + 1) for side, n in zip(box, shape, strict=True))
    points = np.stack(np.meshgrid(*lines, indexing="ij"), -1)
    numbers, (nx, ny, nz) = np.arange(points.size // 3).reshape(points.shape[:3]), shape
    elements = np.stack(
        [numbers[i : i + nx, j : j + ny, k : k + nz].ravel() for i, j, k in BRICK], 1
    )
    labels = voxel_image(cell, resolution, "labels").ravel().astype(int)
    mesh = VolumeMesh(points.reshape(-1, 3), elements, labels, box, np.zeros(3), cell.unit)
    if not voids:
        return mesh
    # A node on a face may belong to the matrix on one side only, and is needed on both.
    kept = np.isin(mesh.masters(), mesh.masters()[elements[labels == 0]])
    renumbered = (np.cumsum(kept) - 1)[elements[labels == 0]]
    return VolumeMesh(
        mesh.points[kept], renumbered, labels[labels == 0], box, mesh.shift, cell.unit
    )
