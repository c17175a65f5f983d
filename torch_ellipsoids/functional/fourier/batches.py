"""The Fourier sums of a batch of C cells, which are padded to N ellipsoids each.

The classes do what a `FourierSum` does, and every array has a first dimension C more. The `mask`
(C, N) is false for padding, whose gradients are zero.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ...arrays import Array, Modes
from . import kernels, sums, table_kernels
from .grid import fastest_sum
from .sums import DirectSum, FourierSum

# Below this share of the cell, form factors lose their digits in float32.
LEAST_SHARE = 1e-30


def _padded(rows: Array, mask: Array) -> Array:
    values = np.zeros(mask.shape + rows.shape[1:])
    values[mask] = rows
    return values


class JointSum:
    """All cells in one launch of each kernel. With `sloped`, it is ready for `shape_gradient`."""

    def __init__(
        self, spans: Array, shares: Array, mask: Array, modes: Modes, dtype: str, sloped: bool
    ) -> None:
        self._mask, self._cells, self._shares = mask, mask.nonzero()[0].copy(), shares[mask]
        firsts, self._kinds = sums.same_shapes(spans := spans[mask])  # They fix the shares too.
        self._shapes = spans[firsts], self._shares[firsts], modes, np.dtype(dtype)
        self._sloped = kernels.sloped_tables(*self._shapes) if sloped else None
        self._table = (
            kernels.form_factor_table(*self._shapes) if self._sloped is None else self._sloped[0]
        )

    def transform(self, positions: Array) -> Array:
        rows = self._table, self._kinds, positions[self._mask]
        return table_kernels.superpose_cells(*rows, self._cells, len(self._mask))

    def position_gradient(self, positions: Array, upstream: Array) -> Array:
        rows = self._table, self._kinds, positions[self._mask]
        return _padded(table_kernels.pull_back(*rows, upstream, self._cells)[:, :3], self._mask)

    def shape_gradient(self, positions: Array, upstream: Array) -> tuple[Array, Array]:
        tables = kernels.sloped_tables(*self._shapes) if self._sloped is None else self._sloped
        rows = tables, self._kinds, positions[self._mask]
        by_span, by_strength = table_kernels.pull_shapes(*rows, upstream, self._cells)
        return _padded(by_span, self._mask), _padded(by_strength / self._shares, self._mask)


class SeparateSums:
    """One cell after another, each with the sum that `make(spans, shares)` gives."""

    def __init__(
        self, spans: Array, shares: Array, mask: Array, make: Callable[[Array, Array], FourierSum]
    ) -> None:
        self._mask = mask
        self._sums = [make(spans[c, kept], shares[c, kept]) for c, kept in enumerate(mask)]

    def _each(self, positions: Array) -> Iterator[tuple[int, FourierSum, Array]]:
        return ((c, one, positions[c, self._mask[c]]) for c, one in enumerate(self._sums))

    def transform(self, positions: Array) -> Array:
        return np.stack([one.transform(rows) for _, one, rows in self._each(positions)])

    def position_gradient(self, positions: Array, upstream: Array) -> Array:
        found = [one.position_gradient(rows, upstream[c]) for c, one, rows in self._each(positions)]
        return _padded(np.concatenate(found), self._mask)

    def shape_gradient(self, positions: Array, upstream: Array) -> tuple[Array, Array]:
        found = [one.shape_gradient(rows, upstream[c]) for c, one, rows in self._each(positions)]
        by_span, by_share = map(np.concatenate, zip(*found, strict=True))
        return _padded(by_span, self._mask), _padded(by_share, self._mask)


Summation = FourierSum | JointSum | SeparateSums


def summation_of(
    shapes: list[Array], modes: Modes, dtype: str, exact: bool, sloped: bool, reuse: bool = True
) -> Summation:
    """The fastest way to sum the spans and shares of one cell, or those and the mask of a batch."""

    def alone(spans: Array, shares: Array) -> FourierSum:
        kind = DirectSum if exact or not len(spans) else fastest_sum
        return kind(spans, shares, modes, dtype, reuse)

    if len(shapes) == 2:
        return alone(*shapes)
    spans, shares, mask = shapes[0], shapes[1], shapes[2] != 0
    size = mask.sum() * math.prod(kernels.spectrum_shape(modes)) * np.dtype(dtype).itemsize
    # A joint sum divides by the shares, and takes equal spans for equal shares.
    if exact and (1 + sloped) * size <= sums.TABLE_BYTES and (shares[mask] > LEAST_SHARE).all():
        return JointSum(spans, shares, mask, modes, dtype, sloped)
    return SeparateSums(spans, shares, mask, alone)
