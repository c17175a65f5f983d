"""Each ellipsoid as a small box of samples that has its Fourier transform over a band."""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch

from ...arrays import Array
from .kernels import form_factor_table, mode_numbers
from .spreading_kernels import TAIL, Stencils, padded

# Form factors are fitted in blocks of about this many, which stay in the processor's cache.
FITTED_TERMS = 2**18
# A fit ignores directions that the band sees this faintly, which keeps the samples moderate.
FAINTEST = 1e-4
# A fit weighs the angle a by exp(-LOW_FIRST a^2), since the low modes hold most of the power.
LOW_FIRST = 0.3


class Fineness(NamedTuple):
    """Grid points for each mode along a side, the grid steps by which a stencil is wider than its
    ellipsoid, the variance of its blur in squared steps, and the `bend` of `Stencils`."""

    density: float
    margin: float
    blur: float
    bend: float


def blur_response(angles: Array, blur: float) -> Array:
    """The Fourier transform of a stencil's blur, at these radians a grid step."""
    return np.exp(-blur * angles**2 / 2)


def stencil_sides(spans: Array, shape: Array, margin: float) -> Array:
    """(N, 3): the samples along each axis, on a grid of this shape."""
    widths = np.sqrt(np.einsum("nii->ni", spans)) * shape / math.pi
    return np.ceil(np.maximum(widths, 1) + margin).astype(np.int64)


@functools.lru_cache(256)
def _fit(side: int, band: float, blur: float) -> tuple[int, Array]:
    """A number m, and the matrix from a transform at the angles band (0..m, -m..-1) / m to the
    `side` samples that have it, blurred, with the least squared error."""
    count = side // 2 + 2
    angles = mode_numbers((count,) * 3)[0] * band / count
    waves = np.exp(-1j * angles[:, None] * (np.arange(side) - (side - 1) / 2))
    weights = np.exp(-LOW_FIRST * angles**2)
    inverse = np.linalg.pinv(waves * weights[:, None], FAINTEST)
    return count, inverse * weights * blur_response(angles, blur)


def _fitted(
    spans: Array, shares: Array, sides: list[int], shape: Array, bands: Array, blur: float
) -> list[Array]:
    """The `padded` stencils, in blocks, of ellipsoids that all have the same `sides`."""
    fits = [_fit(side, band, blur) for side, band in zip(sides, bands.tolist(), strict=True)]
    (mx, x), (my, y), (mz, z) = fits
    z = z[:, : mz + 1] * np.r_[1, [2] * mz]  # These angles stand for their opposites too.
    along_x, along_y, along_z = (torch.tensor(m, dtype=torch.complex64) for m in (x, y, z.T))
    stretch = bands / (mx, my, mz) * shape / (2 * math.pi)
    spans = spans * stretch * stretch[:, None]
    size, blocks = max(1, FITTED_TERMS // (4 * mx * my * mz)), []
    for start in range(0, len(spans), size):
        rows = slice(start, start + size)
        table = form_factor_table(spans[rows], shares[rows], (mx, my, mz), np.dtype(np.float32))
        values = torch.from_numpy(table).to(torch.complex64) @ along_z
        values = (along_x @ values.flatten(2)).unflatten(2, (-1, sides[2]))
        blocks.append(padded(torch.einsum("jy,niyk->nijk", along_y, values).real.numpy()))
    return blocks


def make_stencils(
    spans: Array, shares: Array, shape: Array, bands: Array, fineness: Fineness
) -> Stencils:
    """For a grid of this `shape`, and the `bands` (3,) in radians a grid step."""
    sides = stencil_sides(spans, shape, fineness.margin)
    keys = np.ravel_multi_index(tuple(sides.T), sides.max(0) + 1)
    order = np.argsort(keys, kind="stable")
    lengths = TAIL + (sides + np.array([0, TAIL, TAIL])).prod(1)
    starts = np.empty(len(spans), np.int64)
    starts[order] = np.cumsum(lengths[order]) - lengths[order]
    values = np.empty(lengths.sum(), np.float32)
    for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        start, same = starts[rows[0]], sides[rows[0]].tolist()
        for block in _fitted(spans[rows], shares[rows], same, shape, bands, fineness.blur):
            values[start : start + block.size] = block.ravel()
            start += block.size
    return Stencils(values, starts, sides, fineness.bend)
