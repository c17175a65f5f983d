"""The Fourier sum in near-linear time: spread the ellipsoids on a grid, and take one FFT.

Each shape is blurred and sampled once, from its analytical form factor. Every evaluation shifts
these stencils to their centres with a short filter, and divides the blur and the filter out of the
transform. What remains is aliasing, which falls as the grid gets finer.
"""

import math

import numpy as np
import torch
from numpy.typing import DTypeLike

from ...arrays import Array, Modes
from . import kernels
from .spreading_kernels import TAIL, filter_response, gather, spread
from .stencils import Fineness, blur_response, make_stencils, stencil_sides
from .sums import TABLE_BYTES, DirectSum, FourierSum, same_shapes
from .synthesis import fast_length, synthesize

# For the layers: F is right to about 2e-3, for particles that the modes resolve.
LAYER_GRID = Fineness(density=3.6, margin=3.0, blur=0.2, bend=0.03)
# For a single measurement: |F|^2 is right to that, and a large cell takes far less memory.
MEASURING_GRID = Fineness(density=3.0, margin=3.0, blur=0.2, bend=0.04)
# For searching: |F|^2 is right to about 1e-2 in each mode. Those errors average out over the lags
# that count, but with a smaller margin they would not for equal particles.
SEARCH_GRID = Fineness(density=2.4, margin=1.5, blur=0.25, bend=0.035)
# The time for a point of a stencil, for a point of the grid, and for using a grid at all, in terms
# of the direct sum.
STENCIL_COST, GRID_COST, FIXED_COST = 4, 16, 1e6
# The direct sum is this much slower when its table does not fit in memory.
RECOMPUTING_COST = 6
# Making a point of a stencil, and making stencils at all, in terms of that slower sum.
FITTING_COST, FIXED_FITTING_COST = 4, 1e7
# Stencils may take this much memory.
STENCIL_BYTES = 2**31


def _grid_shape(modes: Modes, density: float) -> Array:
    return np.array([fast_length(max(density * m, 2 * m + 2)) for m in modes])


class GridSum(FourierSum):
    """The sum through a grid, in float32, in time proportional to count plus modes."""

    def __init__(
        self,
        spans: Array,
        shares: Array,
        modes: Modes,
        dtype: DTypeLike,
        fineness: Fineness = LAYER_GRID,
    ) -> None:
        super().__init__(spans, shares, modes, dtype)
        self._grid = _grid_shape(modes, fineness.density)
        steps = 2 * math.pi / self._grid
        self._stencils = make_stencils(
            spans[self.firsts],
            shares[self.firsts],
            self._grid,
            np.maximum(modes, 1) * steps,
            fineness,
        )
        angles = (m * step for m, step in zip(kernels.mode_numbers(modes), steps, strict=True))
        x, y, z = np.ix_(
            *(filter_response(a, fineness.bend) * blur_response(a, fineness.blur) for a in angles)
        )
        self._sharpening = (1 / (x * y)).astype(np.float32) / z.astype(np.float32)

    def transform(self, positions: Array, rows: Array | None = None) -> Array:
        chosen = slice(None) if rows is None else rows
        grid = np.zeros(self._grid, np.float32)
        spread(self._stencils, self.kinds[chosen], positions[chosen] * self._grid, grid)
        whole = torch.fft.rfftn(torch.from_numpy(grid)).numpy()
        result = np.empty((2, *self.shape), self.dtype)
        for corner in kernels.corners(self.modes):
            for half, values in zip(result, (whole.real, whole.imag), strict=True):
                np.multiply(values[corner], self._sharpening[corner], out=half[corner])
        return result

    def _pull_back(self, positions: Array, upstream: Array) -> Array:
        series = np.empty(self.shape, np.complex64)
        for half, values in zip(upstream, (series.real, series.imag), strict=True):
            np.multiply(half, self._sharpening, out=values)
        series[:, :, 0] *= 2  # Every other mode counts twice, through its conjugate.
        field = synthesize(series, self._grid.tolist())
        return gather(self._stencils, self.kinds, positions * self._grid, field) / 2

    def position_gradient(self, positions: Array, upstream: Array) -> Array:
        return self._pull_back(positions, upstream)[:, :3] * self._grid

    def strength_gradient(self, positions: Array, upstream: Array) -> Array:
        return self._pull_back(positions, upstream)[:, 3]


def fastest_sum(
    spans: Array,
    shares: Array,
    modes: Modes,
    dtype: DTypeLike,
    reuse: bool = True,
    fineness: Fineness | None = None,
) -> FourierSum:
    """The direct sum or the grid, whichever should be faster for these shapes and modes."""
    if not np.isfinite(spans).all():  # A step that diverged gives NaN, which a loop can notice.
        return DirectSum(spans, shares, modes, dtype, reuse)
    fineness = fineness or (LAYER_GRID if reuse else MEASURING_GRID)
    shape = _grid_shape(modes, fineness.density)
    sides = stencil_sides(spans, shape, fineness.margin)
    terms = len(spans) * math.prod(kernels.spectrum_shape(modes))
    points = (sides + float(TAIL)).prod(1)
    direct = float(terms)
    grid = STENCIL_COST * points.sum() + GRID_COST * float(shape.prod()) + FIXED_COST
    if not reuse:  # Then making the form factors, of the cell or of the stencils, costs the most.
        direct *= RECOMPUTING_COST
        grid += RECOMPUTING_COST * (FITTING_COST * points.sum() + FIXED_FITTING_COST)
    elif terms * np.dtype(dtype).itemsize > TABLE_BYTES:
        direct *= RECOMPUTING_COST
    if 4 * points.sum() > STENCIL_BYTES:  # Equal shapes share one.
        points = points[same_shapes(spans)[0]]
    if grid < direct and 4 * points.sum() <= STENCIL_BYTES:
        return GridSum(spans, shares, modes, dtype, fineness)
    return DirectSum(spans, shares, modes, dtype, reuse)
