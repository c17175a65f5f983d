"""Fused CPU kernels for F(m) = sum_i f_i(m) exp(-2 pi i m.u_i), from a table of the f_i.

The conventions are those of `kernels`. The phase is a product of three one-dimensional factors, so
no sine is taken per mode. Each table is read from start to end, which memory serves fastest.
A batch is one list of ellipsoids, with the number of each one's cell in the sorted array `cells`.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Array, Modes
from ..jit import kernel, thread_count
from ..team import run_parts
from .kernels import flat_modes, flat_planes, modes_of, share_of, spectrum_shape

# Waking a thread costs about as much as this many terms of the sum.
TERMS_PER_THREAD = 300_000
# Phases are made this many bytes at a time, so that they are still in the cache when they are used.
PHASE_BYTES = 2**19


def _in_cells(cells: Array | None, upstream: Array, count: int) -> tuple[Array, Array]:
    """Each ellipsoid's cell, and `upstream` as (C, 2, X, Y Z). One cell is a batch of one."""
    if cells is None:
        return np.zeros(count, np.int64), flat_planes(upstream[None])
    return cells, flat_planes(upstream)


@kernel
def _fill_phases(positions: Array, counts: Modes, lines: Array, planes: Array) -> None:
    """Re and Im of exp(-2 pi i m u): lines (n, 6, any) along x, y and z; planes (n, 2, Y, Z)."""
    for i in range(len(positions)):
        for axis in range(3):
            count, angle = counts[axis], -2 * math.pi * positions[i, axis]
            cosine, sine, real, imag = math.cos(angle), math.sin(angle), 1.0, 0.0
            for m in range(count // 2 + 1):
                lines[i, 2 * axis, count - m], lines[i, 2 * axis + 1, count - m] = real, -imag
                lines[i, 2 * axis, m], lines[i, 2 * axis + 1, m] = real, imag
                real, imag = real * cosine - imag * sine, real * sine + imag * cosine
        for y in range(planes.shape[2]):
            y_real, y_imag = lines[i, 2, y], lines[i, 3, y]
            for z in range(planes.shape[3]):
                z_real, z_imag = lines[i, 4, z], lines[i, 5, z]
                planes[i, 0, y, z] = y_real * z_real - y_imag * z_imag
                planes[i, 1, y, z] = y_real * z_imag + y_imag * z_real


def _phase_blocks(
    positions: Array, rows: slice, modes: Modes, dtype: np.dtype
) -> Iterator[tuple[slice, Array, Array]]:
    """Blocks of `rows`, each with its lines and flattened planes, which the next overwrites."""
    plane, counts = spectrum_shape(modes)[1:], tuple(2 * m + 1 for m in modes)
    size = max(1, PHASE_BYTES // (2 * math.prod(plane) * dtype.itemsize))
    lines = np.empty((min(size, rows.stop - rows.start), 6, max(counts) + 1), dtype)
    planes = np.empty((len(lines), 2, *plane), dtype)
    for start in range(rows.start, rows.stop, size):
        block = slice(start, min(start + size, rows.stop))
        _fill_phases(positions[block], counts, lines, planes)
        yield block, lines, flat_planes(planes)


@kernel
def _superpose(
    table: Array, kinds: Array, cells: Array, lines: Array, planes: Array, sums: Array
) -> None:
    """Two ellipsoids at a time, which halves the stores. More than two were slower."""
    i = 0
    while i < len(kinds):
        cell = cells[i]
        j = i + 1 if i + 1 < len(kinds) and cells[i + 1] == cell else i
        one, two, paired = kinds[i], kinds[j], np.float32(j - i)
        for x in range(table.shape[1]):
            cos_i, sin_i = lines[i, 0, x], lines[i, 1, x]
            cos_j, sin_j = paired * lines[j, 0, x], paired * lines[j, 1, x]
            for p in range(table.shape[2]):
                f, g = table[one, x, p], table[two, x, p]
                a, b = f * planes[i, 0, p], f * planes[i, 1, p]
                c, d = g * planes[j, 0, p], g * planes[j, 1, p]
                sums[cell, 0, x, p] += (cos_i * a - sin_i * b) + (cos_j * c - sin_j * d)
                sums[cell, 1, x, p] += (cos_i * b + sin_i * a) + (cos_j * d + sin_j * c)
        i = j + 1


def superpose_cells(
    table: Array, kinds: Array, positions: Array, cells: Array, count: int
) -> Array:
    """Re F and Im F of `count` cells (C, 2, X, Y, Z), in the table's precision.

    Ellipsoid i has the table's row kinds[i].
    """
    shape, modes = table.shape[1:], modes_of(table)
    parts = min(thread_count(len(kinds) * math.prod(shape), TERMS_PER_THREAD), count)
    sums = np.zeros((count, 2, *shape), table.dtype)
    flat, totals = flat_planes(table), flat_planes(sums)

    def work(part: int, parts: int) -> None:
        own = share_of(part, parts, count)
        members = slice(*cells.searchsorted((own.start, own.stop)))
        for rows, *phases in _phase_blocks(positions, members, modes, table.dtype):
            _superpose(flat, kinds[rows], cells[rows], *phases, totals)

    run_parts(work, parts)
    return sums


def superpose(table: Array, kinds: Array, positions: Array) -> Array:
    """The same of one cell (2, X, Y, Z), of which each thread sums a share."""
    parts = thread_count(len(kinds) * math.prod(table.shape[1:]), TERMS_PER_THREAD)
    shares = np.arange(len(kinds)) * parts // max(len(kinds), 1)
    total, *others = superpose_cells(table, kinds, positions, shares, parts)
    for other in others:
        total += other
    return total


@kernel
def _pull_positions(
    table: Array,
    kinds: Array,
    cells: Array,
    lines: Array,
    planes: Array,
    upstream: Array,
    numbers: tuple[Array, ...],
    terms: Array,
    gradient: Array,
) -> None:
    """`terms` is all zeros, before and after. It gathers the sum over x at each y and z."""
    xs, ys, zs = numbers
    for i in range(len(kinds)):
        row, cell, by_x, by_y, by_z, by_lag = kinds[i], cells[i], 0.0, 0.0, 0.0, 0.0
        for x in range(len(xs)):
            cosine, sine = lines[i, 0, x], lines[i, 1, x]
            total = xs[0]  # Zero, in the working precision.
            for p in range(len(ys)):
                real, imag = planes[i, 0, p], planes[i, 1, p]
                pull = upstream[cell, 0, x, p] * (cosine * imag + sine * real)
                pull -= upstream[cell, 1, x, p] * (cosine * real - sine * imag)
                term = table[row, x, p] * pull
                terms[p] += term
                total += term
            by_x, by_lag = by_x + total * xs[x], by_lag + total
        for p in range(len(ys)):
            by_y, by_z, terms[p] = by_y + terms[p] * ys[p], by_z + terms[p] * zs[p], 0.0
        gradient[i, 0], gradient[i, 1], gradient[i, 2], gradient[i, 3] = by_x, by_y, by_z, by_lag


def pull_back(
    table: Array, kinds: Array, positions: Array, upstream: Array, cells: Array | None = None
) -> Array:
    """(N, 4): dL/du, then the derivative in a phase lag common to all modes of the ellipsoid.

    `upstream` holds dL/dRe F and dL/dIm F: (2, X, Y, Z), or (C, 2, X, Y, Z) with `cells`.
    """
    modes, flat, gradient = modes_of(table), flat_planes(table), np.empty((len(kinds), 4))
    cells, pull = _in_cells(cells, upstream, len(kinds))
    numbers = flat_modes(modes, table.dtype)

    def work(part: int, parts: int) -> None:
        own, terms = share_of(part, parts, len(kinds)), np.zeros(flat.shape[2], table.dtype)
        for rows, *phases in _phase_blocks(positions, own, modes, table.dtype):
            _pull_positions(
                flat, kinds[rows], cells[rows], *phases, pull, numbers, terms, gradient[rows]
            )

    run_parts(work, thread_count(len(kinds) * pull[0, 0].size, TERMS_PER_THREAD))
    gradient[:, :3] *= 2 * math.pi
    return gradient


@kernel
def _pull_shapes(
    tables: Array,
    kinds: Array,
    cells: Array,
    lines: Array,
    planes: Array,
    upstream: Array,
    numbers: tuple[Array, ...],
    terms: Array,
    gradient: Array,
) -> None:
    """`terms` (2, Y Z) is as above, and gathers the sums over x without and with a factor x."""
    xs, ys, zs = numbers
    for i in range(len(kinds)):
        row, cell = kinds[i], cells[i]
        growth = xx = xy = xz = yy = yz = zz = 0.0
        for x in range(len(xs)):
            mx, cosine, sine = xs[x], lines[i, 0, x], lines[i, 1, x]
            grown = total = xs[0]  # Zero, in the working precision.
            for p in range(len(ys)):
                real, imag = planes[i, 0, p], planes[i, 1, p]
                pull = upstream[cell, 0, x, p] * (cosine * real - sine * imag)
                pull += upstream[cell, 1, x, p] * (cosine * imag + sine * real)
                term = tables[1, row, x, p] * pull
                grown, total = grown + tables[0, row, x, p] * pull, total + term
                terms[0, p] += term
                terms[1, p] += term * mx
            growth, xx = growth + grown, xx + total * mx * mx
        for p in range(len(ys)):
            y, z, plain, with_x = ys[p], zs[p], terms[0, p], terms[1, p]
            xy, xz = xy + with_x * y, xz + with_x * z
            yy, yz, zz = yy + plain * y * y, yz + plain * y * z, zz + plain * z * z
            terms[0, p] = terms[1, p] = 0.0
        for column, value in enumerate((growth, xx, xy, xz, yy, yz, zz)):
            gradient[i, column] = value


def pull_shapes(
    tables: Array, kinds: Array, positions: Array, upstream: Array, cells: Array | None = None
) -> tuple[Array, Array]:
    """dL/dspans (N, 3, 3) and dL/ds (N,), for a factor s = 1 on each ellipsoid's term.

    The arguments are as for `pull_back`, but with `sloped_tables`.
    """
    modes, flat, gradient = modes_of(tables), flat_planes(tables), np.empty((len(kinds), 7))
    cells, pull = _in_cells(cells, upstream, len(kinds))
    numbers = flat_modes(modes, tables.dtype)

    def work(part: int, parts: int) -> None:
        own, terms = share_of(part, parts, len(kinds)), np.zeros((2, flat.shape[3]), tables.dtype)
        for rows, *phases in _phase_blocks(positions, own, modes, tables.dtype):
            _pull_shapes(
                flat, kinds[rows], cells[rows], *phases, pull, numbers, terms, gradient[rows]
            )

    run_parts(work, thread_count(len(kinds) * pull[0].size, TERMS_PER_THREAD))
    return gradient[:, [[1, 2, 3], [2, 4, 5], [3, 5, 6]]], gradient[:, 0]
