"""The exact Fourier sum over many modes, from its values at a few of them.

Ellipsoids that all lie in a slab of width w, as a share of the cell, have a transform that varies
slowly with the mode across that slab. Its values at about w X + 30 of the X modes give those at
all others, to rounding. So the cell is cut into slabs along y, and those into slabs along x.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from ...arrays import Array, Modes
from ...progress import stage
from ..team import run_parts
from .kernels import mode_numbers, spectrum_shape, stream

# A wave of amplitude 1 is interpolated to this. Below it, further nodes would only fit rounding.
INTERPOLATION_ERROR = 5e-15
# That takes about this many nodes more than the slab's width alone would.
EXTRA_NODES = 30
# A form factor takes as long as interpolating from this many nodes; turning a phase, this many.
FACTOR_NODES, PHASE_NODES = 40, 20
# This many lines of modes are interpolated at a time, which stay in the processor's cache.
LINES_PER_BLOCK = 1024
# These widths are tried. Each is a multiple of 1/32, so that few matrices are ever made.
SLAB_WIDTHS = tuple(n / 32 for n in (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20))


class _Cut(NamedTuple):
    """So many `slabs` along an axis, each with about so many `nodes`. A width of 1 cuts none."""

    width: float
    nodes: float
    slabs: int


@functools.lru_cache(8)
def interpolation(highest: int, width: float) -> tuple[Array, Array]:
    """The X modes up to `highest`, K nodes first, and the real matrix from those to the others.

    It holds for every exp(-2 pi i m t) with |t| <= width / 2. The nodes are chosen by Gram-Schmidt
    with pivoting, which keeps the matrix's entries small.
    """
    numbers = mode_numbers((highest, 0, 0))[0]
    if width == 1:
        return numbers, np.empty((0, len(numbers)))
    places = width / 2 * np.cos(np.linspace(0, math.pi / 2, len(numbers) + EXTRA_NODES))
    turns = np.outer(np.round(places * 2**30) / 2**30, numbers)  # These products are exact.
    angles = 2 * math.pi * (turns - np.round(turns))
    rest, rows = np.r_[np.cos(angles), np.sin(angles)] / math.sqrt(len(places)), []
    chosen: list[int] = []
    while (lengths := np.linalg.norm(rest, axis=0)).max() > INTERPOLATION_ERROR:
        chosen.append(pivot := int(lengths.argmax()) if chosen else 0)  # F(0) stays exact.
        unit = rest[:, pivot] / lengths[pivot]
        rows.append(np.einsum("t,tm->m", unit, rest))
        rest -= np.outer(unit, rows[-1])
        rest[:, pivot] = 0
    factor, others = np.array(rows), np.delete(np.arange(len(numbers)), chosen)
    matrix = np.linalg.solve(factor[:, chosen], factor[:, others]).T.copy()
    return np.r_[numbers[chosen], numbers[others]], matrix


def _slabs(ends: Array, rows: Array, width: float) -> Iterator[tuple[float, Array]]:
    """The middle of each slab, and the `rows` in it. `ends` (2, N) bound the ellipsoids."""
    while len(rows):
        start = ends[0, rows].min()
        inside = ends[1, rows] <= start + width
        yield start + width / 2, rows[inside]
        rows = rows[~inside]


def _cuts(ends: Array, count: int) -> list[_Cut]:
    """The ways to treat an axis of `count` modes."""
    cuts, longest = [_Cut(1.0, count, 0)], np.ptp(ends, axis=0).max(initial=0)
    for width in SLAB_WIDTHS:
        if width > 1.1 * longest and (nodes := width * count + EXTRA_NODES) < count:
            slabs = sum(1 for _ in _slabs(ends, np.arange(ends.shape[1]), width))
            cuts.append(_Cut(width, nodes, slabs))
    return cuts


def _spreading(cut: _Cut, count: int) -> float:
    """The cost of taking one line of every slab from its nodes to all `count` modes."""
    return cut.slabs * ((count - cut.nodes) * cut.nodes + count * PHASE_NODES)


def _widths(ends: Array, modes: Modes) -> tuple[float, float]:
    """Those along x and y that should take the least time."""
    size_x, size_y, _ = spectrum_shape(modes)

    def cost(cuts: tuple[_Cut, _Cut]) -> float:
        x, y = cuts
        along_x = max(y.slabs, 1) * y.nodes * _spreading(x, size_x)
        along_y = size_x * _spreading(y, size_y)
        return ends.shape[2] * x.nodes * y.nodes * FACTOR_NODES + along_x + along_y

    x, y = min(itertools.product(_cuts(ends[0], size_x), _cuts(ends[1], size_y)), key=cost)
    return x.width, y.width


def _add_interpolated(matrix: Array, phases: Array, values: Array, total: Array) -> None:
    """Take `values` (P, K, Q) to all modes, turn them by `phases`, and add them to `total`.

    Each thread takes whole blocks, so the rounding does not depend on the number of threads.
    """
    nodes, starts = matrix.shape[1], range(0, total.shape[2], LINES_PER_BLOCK)

    def work(part: int, parts: int) -> None:
        # A caller's tensors could not be written to here, if it is in inference mode.
        weights, turns, known, sums = map(
            torch.from_numpy, (matrix, phases[:, None], values, total)
        )
        plane, start = part // len(starts), starts[part % len(starts)]
        given, out = (each[plane, :, start : start + LINES_PER_BLOCK] for each in (known, sums))
        others = weights @ torch.view_as_real(given).flatten(1)
        out[:nodes].addcmul_(given, turns[:nodes])
        out[nodes:].addcmul_(torch.view_as_complex(others.unflatten(1, (-1, 2))), turns[nodes:])

    run_parts(work, len(total) * len(starts))


def _over_slabs(
    inner: Callable[[Array, float, Array], Array],
    axis: int,
    ends: Array,
    rows: Array,
    highest: int,
    width: float,
) -> Array:
    """F of `rows` along `axis`, from `inner(rows, origin, nodes)` of each slab.

    The modes are in the order of `interpolation`.
    """
    numbers, matrix = interpolation(highest, width)
    if width == 1:
        return inner(rows, 0.0, numbers)
    total = None
    for middle, members in _slabs(ends, rows, width):
        values = inner(members, middle, numbers[: matrix.shape[1]])
        if total is None:
            total = np.zeros(
                (*values.shape[:axis], len(numbers), *values.shape[axis + 1 :]), complex
            )
        lines = (
            each.reshape(math.prod(each.shape[:axis]), each.shape[axis], -1)
            for each in (values, total)
        )
        _add_interpolated(matrix, np.exp(-2j * math.pi * middle * numbers), *lines)
    assert total is not None
    return total


def untabulated_sum(spans: Array, shares: Array, positions: Array, modes: Modes) -> Array:
    """Complex F (X, Y, Z) in float64, exact to rounding, without a table of form factors."""
    positions = positions % 1
    reaches = np.sqrt(np.einsum("nii->in", spans)) / (2 * math.pi)
    ends = np.stack([positions.T - reaches, positions.T + reaches], 1)
    widths = _widths(ends, modes) if len(spans) and np.isfinite(ends).all() else (1.0, 1.0)

    def slab(rows: Array, y: float, ys: Array) -> Array:
        def bar(rows: Array, x: float, xs: Array) -> Array:
            numbers = xs, ys, np.arange(modes[2] + 1)
            values = stream(spans[rows], shares[rows], positions[rows] - (x, y, 0), numbers)
            running.advance(len(rows))
            return values

        return _over_slabs(bar, 0, ends[0], rows, modes[0], widths[0])

    with stage("summing the spectrum", len(spans)) as running:
        total = _over_slabs(slab, 1, ends[1], np.arange(len(spans)), modes[1], widths[1])
    orders = (interpolation(modes[k], widths[k])[0] % total.shape[k] for k in range(2))
    return total[np.ix_(*map(np.argsort, orders))]
