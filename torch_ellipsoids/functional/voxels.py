"""Voxel images of a cell of ellipsoids, indexed [x, y, z]."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from torch import Tensor

from ..arrays import Array, as_float64
from .geometry import from_principal, spans
from .jit import inlined, kernel
from .ragged import ragged

# Partial volumes are exact along z, and sampled on this many lines along each of x and y.
LINES = 6
# A slice is painted without a kernel while the bounding boxes hold under this many voxels.
LISTED_VOXELS = 10**6


@inlined
def _chord(form: Array, x: float, y: float) -> tuple[float, float]:
    """The ends in z of the chord of r.form r <= 1 at (x, y); reversed if the line misses."""
    middle = -(form[0, 2] * x + form[1, 2] * y) / form[2, 2]
    rest = 1 - form[0, 0] * x * x - 2 * form[0, 1] * x * y - form[1, 1] * y * y
    squared = middle * middle + rest / form[2, 2]
    half = math.sqrt(squared) if squared >= 0 else -1.0
    return middle - half, middle + half


@kernel
def _paint(bodies: tuple[Array, ...], values: Array, periodic: bool, image: Array) -> int:
    centers, forms, reaches = bodies
    (nx, ny, nz), painted = image.shape, 0
    for n in range(len(centers)):
        x, y, z = centers[n, 0] - 0.5, centers[n, 1] - 0.5, centers[n, 2] - 0.5
        for i in range(math.ceil(x - reaches[n, 0]), math.floor(x + reaches[n, 0]) + 1):
            for j in range(math.ceil(y - reaches[n, 1]), math.floor(y + reaches[n, 1]) + 1):
                if periodic or (0 <= i < nx and 0 <= j < ny):
                    low, high = _chord(forms[n], i - x, j - y)
                    for k in range(math.ceil(z + low), math.floor(z + high) + 1):
                        if periodic or 0 <= k < nz:
                            image[i % nx, j % ny, k % nz] = values[n]
                            painted += 1
    return painted


@kernel
def _cover(bodies: tuple[Array, ...], periodic: bool, image: Array) -> None:
    centers, forms, reaches = bodies
    nx, ny, nz = image.shape
    for n in range(len(centers)):
        x, y, z = centers[n, 0], centers[n, 1], centers[n, 2]
        for u in range(
            math.floor((x - reaches[n, 0]) * LINES), math.ceil((x + reaches[n, 0]) * LINES)
        ):
            for v in range(
                math.floor((y - reaches[n, 1]) * LINES), math.ceil((y + reaches[n, 1]) * LINES)
            ):
                i, j = u // LINES, v // LINES
                low, high = _chord(forms[n], (u + 0.5) / LINES - x, (v + 0.5) / LINES - y)
                if high > low and (periodic or (0 <= i < nx and 0 <= j < ny)):
                    for k in range(math.floor(z + low), math.ceil(z + high)):
                        if periodic or 0 <= k < nz:
                            inside = min(z + high, k + 1) - max(z + low, k)
                            image[i % nx, j % ny, k % nz] += inside / LINES**2


def _in_voxels(cell: tuple[Tensor, ...], shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Centres, quadratic forms and half extents, with the voxel's sides as units."""
    centers, semi_axes, rotations, box = (tensor.detach().cpu().double() for tensor in cell)
    step = as_float64(box) / shape
    forms = as_float64(from_principal(semi_axes**-2, rotations)) * step * step[:, None]
    reaches = np.sqrt(np.einsum("nii->ni", as_float64(spans(semi_axes, rotations)))) / step
    return as_float64(centers) / step, forms, np.ascontiguousarray(reaches)


def _paint_plainly(bodies: tuple[Array, ...], values: Array, periodic: bool, image: Array) -> int:
    """`_paint` in NumPy. It lists the voxels of all bounding boxes, so it suits only a slice."""
    centers, forms, reaches = bodies
    lows = np.ceil(centers - 0.5 - reaches).astype(int)
    sides = np.floor(centers - 0.5 + reaches).astype(int) + 1 - lows
    owners, places = ragged(sides.prod(1))
    voxels = []
    for axis in range(3):
        places, along = np.divmod(places, sides[owners, axis])
        voxels.append(lows[owners, axis] + along)
    offsets = [voxels[axis] + 0.5 - centers[owners, axis] for axis in range(3)]
    pairs = itertools.combinations_with_replacement(range(3), 2)
    inside = (
        sum((1 + (a != b)) * forms[owners, a, b] * offsets[a] * offsets[b] for a, b in pairs) <= 1
    )
    for along, side in zip(voxels, image.shape, strict=True):
        inside &= periodic | ((along >= 0) & (along < side))
    struck = np.ravel_multi_index([along[inside] for along in voxels], image.shape, mode="wrap")
    image.ravel()[struck] = values[owners[inside]]
    return len(struck)


class Painted(NamedTuple):
    """`strokes` counts each voxel once for every ellipsoid that holds it."""

    image: Array
    strokes: int


def paint(
    cell: tuple[Tensor, ...], shape: tuple[int, ...], periodic: bool = True, dtype: DTypeLike = bool
) -> Painted:
    """Mark the voxels whose centres lie in (centers, semi_axes, rotations, box).

    With an integer `dtype`, ellipsoid i gets the label i + 1. What sticks out of the cell comes in
    on the other side if `periodic`, and is lost otherwise.
    """
    image, values = np.zeros(shape, dtype), np.arange(1, len(cell[0]) + 1).astype(dtype)
    # The report needs only slices, and should not wait for a kernel to compile.
    bodies = _in_voxels(cell, shape)
    few = min(shape) == 1 and (2 * bodies[2] + (np.array(shape) > 1)).prod(1).sum() < LISTED_VOXELS
    return Painted(image, (_paint_plainly if few else _paint)(bodies, values, periodic, image))


def partial_volumes(
    cell: tuple[Tensor, ...], shape: tuple[int, ...], periodic: bool = True
) -> Array:
    """The share of each voxel that the ellipsoids fill, in float32."""
    image = np.zeros(shape, np.float32)
    _cover(_in_voxels(cell, shape), periodic, image)
    return np.minimum(image, 1, out=image)
