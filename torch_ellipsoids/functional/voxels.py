"""Voxel images of a cell of ellipsoids."""

import numpy as np
from torch import Tensor

from ..arrays import Array, as_float64


def voxelize(
    centers: Tensor,
    semi_axes: Tensor,
    rotations: Tensor,
    box: Tensor,
    shape: tuple[int, ...],
    periodic: bool = True,
) -> Array:
    """A boolean image [x, y, z], true where a voxel's centre lies inside an ellipsoid.

    What sticks out of the cell comes in on the other side if `periodic`, and is lost otherwise.
    """
    mask, step = np.zeros(shape, bool), as_float64(box) / shape
    for center, axes, rotation in zip(
        *map(as_float64, (centers, semi_axes, rotations)), strict=True
    ):
        half = np.linalg.norm(rotation * axes, axis=1)
        first, last = np.ceil((center - half) / step - 0.5), np.floor((center + half) / step - 0.5)
        if not periodic:
            first, last = np.maximum(first, 0), np.minimum(last, np.subtract(shape, 1))
        cells = [np.arange(a, b + 1, dtype=int) for a, b in zip(first, last, strict=True)]
        x, y, z = np.ix_(*((cells[k] + 0.5) * step[k] - center[k] for k in range(3)))
        level = sum((x * u + y * v + z * w) ** 2 for u, v, w in (rotation / axes).T)
        inside = np.nonzero(level <= 1)
        mask[tuple(cells[k][inside[k]] % shape[k] for k in range(3))] = True
    return mask
