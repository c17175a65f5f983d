"""CPU kernels that add shifted stencils to a periodic grid, and the adjoint of that.

A stencil is a box of samples round an ellipsoid's centre. Its shift by a part of a grid step is
a filter of four taps along each axis. Rows are stored with room for the filter's tail, so each
filter is one long, contiguous loop over the flattened box. Indices are unsigned, because the test
for a negative one keeps a loop from vectorising.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..jit import inlined, kernel, thread_count
from ..team import run_parts

Taps = tuple[float, float, float, float]

# A filter makes a stencil this much wider.
TAIL = 3
# Waking a thread costs about as much as this many stencils.
STENCILS_PER_THREAD = 32
# Stencils are handled in columns of this many grid steps a side, which stay in the cache.
COLUMN = 8


class Stencils(NamedTuple):
    """Stencil i has `sides[i]` samples, and lies `padded` in `values` from `starts[i]`.

    The filter is the cubic B-spline plus `bend` times its second derivative.
    """

    values: Array
    starts: Array
    sides: Array
    bend: float


def filter_response(angles: Array, bend: float) -> Array:
    """The Fourier transform of the filter, at these radians a grid step."""
    return np.sinc(angles / (2 * math.pi)) ** 4 * (1 - bend * angles**2)


def padded(boxes: Array) -> Array:
    """Stencils (n, x, y, z) as flat rows, with the zeros that the filters run into."""
    count, x, y, z = boxes.shape
    rows = np.zeros((count, TAIL + x * (y + TAIL) * (z + TAIL)), np.float32)
    rows[:, TAIL:].reshape(count, x, y + TAIL, z + TAIL)[:, :, :y, :z] = boxes
    return rows


@inlined
def _taps(u: float, bend: float) -> tuple[Taps, Taps]:
    """The filter's weights on four nodes, and their slopes, for a point `u` past the second."""
    v = 1 - u
    a, d = v * (v * v / 6 + bend), u * (u * u / 6 + bend)
    da, dd = -v * v / 2 - bend, u * u / 2 + bend
    single = np.float32
    return (
        (single(a), single(v + d - 2 * a), single(u + a - 2 * d), single(d)),
        (single(da), single(dd - 2 * da - 1), single(1 + da - 2 * dd), single(dd)),
    )  # type: ignore[return-value]


@inlined
def _tapped(values: Array, at: int, stride: int, w: Taps) -> float:
    far = at + stride + stride
    return (
        w[0] * values[at]
        + w[1] * values[at + stride]
        + w[2] * values[far]
        + w[3] * values[far + stride]
    )


@kernel
def _filter(source: Array, at: int, stride: int, w: Taps, out: Array, to: int, count: int) -> None:
    """out[to + p] = sum_t w[t] source[at + p + t stride], for `count` values of p."""
    for p in range(np.uint64(count)):
        out[np.uint64(to) + p] = _tapped(source, np.uint64(at) + p, np.uint64(stride), w)


@kernel
def _exchange(
    plane: Array, y: int, z: int, wy: int, wz: int, patch: Array, at: int, deposit: bool
) -> None:
    """Add wy rows of wz values of `patch` to a periodic plane at (y, z), or fill them from it."""
    ny, nz = plane.shape
    done = 0
    while done < wz:
        count, row = min(wz - done, nz - z), y
        for j in range(wy):
            line, start, piece = np.uint64(row), np.uint64(z), np.uint64(at + j * wz + done)
            if deposit:
                for k in range(np.uint64(count)):
                    plane[line, start + k] += patch[piece + k]
            else:
                for k in range(np.uint64(count)):
                    patch[piece + k] = plane[line, start + k]
            row = row + 1 if row + 1 < ny else 0
        done, z = done + count, 0


@kernel
def _spread(part: int, parts: int, bend: float, data: tuple[Array, ...]) -> None:
    """Each part fills a slab of the grid, so no sum depends on the number of parts."""
    values, starts, sides, corners, fractions, scratch, grid = data
    nx = len(grid)
    low, high = part * nx // parts, (part + 1) * nx // parts
    a, b = scratch[part, 0], scratch[part, 1]
    for i in range(len(starts)):
        x, wx, wy, wz = corners[i, 0], sides[i, 0] + TAIL, sides[i, 1] + TAIL, sides[i, 2] + TAIL
        if not low <= x < high and (low - x) % nx >= wx:
            continue
        plane = wy * wz
        length, lead = sides[i, 0] * plane, TAIL * plane
        for p in range(np.uint64(lead)):
            a[p] = b[p] = b[np.uint64(lead + length) + p] = 0
        # A convolution takes the taps backwards, which are those of the mirrored point.
        _filter(values, starts[i], 1, _taps(1 - fractions[i, 2], bend)[0], a, TAIL * wz, length)
        _filter(a, 0, wz, _taps(1 - fractions[i, 1], bend)[0], b, lead, length)
        _filter(b, 0, plane, _taps(1 - fractions[i, 0], bend)[0], a, 0, lead + length)
        for layer in range(wx):
            if low <= x < high:
                _exchange(grid[x], corners[i, 1], corners[i, 2], wy, wz, a, layer * plane, True)
            x = x + 1 if x + 1 < nx else 0


@kernel
def _gather(part: int, parts: int, bend: float, data: tuple[Array, ...]) -> None:
    values, starts, sides, corners, fractions, scratch, grid, out = data
    patch, level, slope = scratch[part, 0], scratch[part, 1], scratch[part, 2]
    for i in range(part * len(starts) // parts, (part + 1) * len(starts) // parts):
        x, wx, wy, wz = corners[i, 0], sides[i, 0] + TAIL, sides[i, 1] + TAIL, sides[i, 2] + TAIL
        plane = wy * wz
        length = sides[i, 0] * plane
        for layer in range(wx):
            _exchange(grid[x], corners[i, 1], corners[i, 2], wy, wz, patch, layer * plane, False)
            x = x + 1 if x + 1 < len(grid) else 0
        along_x, slope_x = _taps(fractions[i, 0], bend)
        along_y, slope_y = _taps(fractions[i, 1], bend)
        along_z, against_z = _taps(1 - fractions[i, 2], bend)
        _filter(patch, 0, plane, along_x, level, 0, length)
        _filter(patch, 0, plane, slope_x, slope, 0, length)
        # The grid is filtered along x and y, and the stencil along z. Its last rows are zeros.
        gx = gy = gz = total = np.float32(0)
        start, one, row = np.uint64(starts[i]), np.uint64(1), np.uint64(wz)
        for p in range(np.uint64(length - TAIL * wz)):
            body, field = _tapped(values, start + p, one, along_z), _tapped(level, p, row, along_y)
            gx += body * _tapped(slope, p, row, along_y)
            gy += body * _tapped(level, p, row, slope_y)
            gz -= field * _tapped(values, start + p, one, against_z)
            total += body * field
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = gx, gy, gz, total


def _arranged(
    stencils: Stencils, kinds: Array, points: Array, shape: tuple[int, ...]
) -> tuple[Array, int, tuple[Array, ...]]:
    """The order of work, the number of its parts, and the kernels' first arguments."""
    sides = stencils.sides.take(kinds, 0)
    first = points - (sides - 1) / 2  # Where each stencil's first sample lies.
    nodes = np.floor(first)
    corners = (nodes.astype(np.int64) - 1) % shape
    columns = corners[:, 0] // COLUMN * (shape[1] // COLUMN + 1) + corners[:, 1] // COLUMN
    order = np.argsort(columns.astype(np.uint16), kind="stable")  # 16 bits sort in linear time.
    parts = min(thread_count(len(kinds), STENCILS_PER_THREAD), shape[0])
    largest = int(np.prod([column.max(initial=0) + 2 * TAIL for column in sides.T]))
    data = (stencils.starts[kinds], sides, corners, first - nodes)
    scratch = np.empty((parts, 3, largest), np.float32)
    return order, parts, (stencils.values, *(each.take(order, 0) for each in data), scratch)


def spread(stencils: Stencils, kinds: Array, points: Array, grid: Array) -> None:
    """Add stencil kinds[i], centred on points[i] in grid steps, to the float32 `grid`."""
    _, parts, data = _arranged(stencils, kinds, points, grid.shape)
    run_parts(_spread, parts, stencils.bend, (*data, grid))


def gather(stencils: Stencils, kinds: Array, points: Array, grid: Array) -> Array:
    """(n, 4): the gradient in the point, then the value, of each stencil's product with `grid`."""
    order, parts, data = _arranged(stencils, kinds, points, grid.shape)
    found, columns = np.empty((2, len(kinds), 4))
    run_parts(_gather, parts, stencils.bend, (*data, grid, found))
    columns[order] = found
    return columns
