"""Distances, dilation and local means on voxel images.

SciPy has them too, but importing it takes longer than measuring a small scan.
"""

import math

import numpy as np

from ...arrays import Array
from ...functional.jit import kernel

# So many voxels seek their nearest gap together: enough to vectorise, and few wait for the last.
STRETCH = 256


@kernel
def _spread(squares: Array, length: int, stride: int, unit: float, out: Array) -> None:
    """Lower each of `out` to the least squares[k strides away] + k^2 unit in its row of `length`.

    A stretch tries k = 1, -1, 2, -2, and so on, until no further k can lower any of it.
    """
    start = 0
    while start < len(out):
        low = start - start % length
        high = low + length
        stop = start + STRETCH if start + STRETCH < high else high
        k, unsettled = 1, False
        while k:
            shift, cost = k * stride, np.float32(k * k * unit)
            place = start if start + shift > low else low - shift
            end = stop if stop + shift < high else high - shift
            while place < end:
                old, new = out[np.uint64(place)], squares[np.uint64(place + shift)] + cost
                # Without `fabs` this compiles to a masked store, which is slow on AMD processors.
                out[np.uint64(place)] = math.fabs(new if new < old else old)
                unsettled |= old > cost
                place += 1
            if k > 0:
                k = -k
            else:
                k, unsettled = (1 - k) * unsettled, False
        start = stop


def depths(
    image: Array, spacing: Array | None = None, padded: bool = False, most: float = math.inf
) -> Array:
    """Each voxel's Euclidean distance from the nearest that is not set, up to `most`.

    The time grows with the distances. An image that is `padded` has an empty border, so its rows
    need no ends, which is faster.
    """
    squares = np.zeros(image.size, np.float32)
    np.copyto(squares.reshape(image.shape), np.float32(most**2), where=image)
    out, length = np.empty_like(squares), image.size
    for axis, side in enumerate(image.shape):
        out[:], unit = squares, 1.0 if spacing is None else float(spacing[axis]) ** 2
        _spread(squares, image.size if padded else length, length // side, unit, out)
        squares, out, length = out, squares, length // side
    del out
    return np.sqrt(squares, dtype=float).reshape(image.shape)


def dilated(image: Array, times: int = 1, corners: bool = False) -> Array:
    """Grown by its neighbours across faces, or with `corners` by all of them."""
    for _ in range(times):
        grown = image.copy("K")
        for axis in range(image.ndim):
            source = np.moveaxis(grown.copy("K") if corners else image, axis, 0)
            target = np.moveaxis(grown, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        image = grown
    return image


def local_sums(image: Array) -> Array:
    """The sum over each voxel's 3 x 3 x 3 block. Beyond the border, the outermost voxels repeat."""
    sums = np.pad(image, 1, "edge")
    sums = sums[:-2] + sums[1:-1] + sums[2:]
    sums = sums[:, :-2] + sums[:, 1:-1] + sums[:, 2:]
    return sums[:, :, :-2] + sums[:, :, 1:-1] + sums[:, :, 2:]
