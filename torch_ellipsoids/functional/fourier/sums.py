"""The Fourier sum over a fixed set of shapes, on NumPy arrays, within a bounded memory."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, Modes
from . import kernels, table_kernels
from .slabs import untabulated_sum

# A table of form factors up to this size is kept; a larger one is recomputed block by block.
TABLE_BYTES = 2**30
# A block of this size is still in the processor's cache when it is read again.
BLOCK_BYTES = 2**24
# Shapes that agree in this many bits, as equal spheres do in any frame, share their form factors.
SAME_SHAPE_BITS = 44


def same_shapes(spans: Array) -> tuple[Array, Array]:
    """The first row of each distinct shape, in order, and for each row the number of its shape."""
    exponents = np.frexp(np.einsum("nii->n", spans))[1]
    keys = np.round(np.ldexp(spans.reshape(-1, 9), SAME_SHAPE_BITS - exponents[:, None])) + 0.0
    seen: dict[tuple[bytes, int], int] = {}
    rows = zip(map(np.ndarray.tobytes, keys), exponents.tolist(), strict=True)
    kinds = np.array([seen.setdefault(key, len(seen)) for key in rows], np.int64)
    return np.unique(kinds, return_index=True)[1], kinds


class FourierSum(ABC):
    """F(m) = sum_i f_i(m) exp(-2 pi i m.u_i) for fixed shapes, and its gradient in the u_i.

    `spans` (N, 3, 3) and `shares` (N,) are as `fourier.cell_units` gives them, and positions
    u (N, 3) are centres in fractions of the cell; all are float64. F and the `upstream` gradient
    of a loss in F are real arrays (2, X, Y, Z): the real part, then the imaginary part.
    """

    def __init__(self, spans: Array, shares: Array, modes: Modes, dtype: DTypeLike) -> None:
        self.spans, self.shares, self.modes = spans, shares, modes
        self.dtype = np.dtype(dtype)
        self.shape = kernels.spectrum_shape(modes)
        self.everyone = np.arange(len(spans))
        self.firsts, self.kinds = same_shapes(spans)

    def form_factors(self, rows: Array) -> Array:
        """f_i(m) of the chosen ellipsoids, shape (n, X, Y, Z)."""
        return kernels.form_factor_table(
            self.spans[rows], self.shares[rows], self.modes, self.dtype
        )

    def power(self, rows: Array, samples: int | None = None) -> Array:
        """sum f_i(m)^2 over `rows`, or an estimate of it from that many evenly spaced ones."""
        chosen = rows if samples is None else rows[:: -(-len(rows) // samples)]
        total = np.zeros(self.shape, self.dtype)
        for kind, count in zip(*np.unique(self.kinds[chosen], return_counts=True), strict=True):
            total += int(count) * self.form_factors(self.firsts[[kind]])[0] ** 2
        return total * float((self.shares[rows] ** 2).sum() / (self.shares[chosen] ** 2).sum())

    @abstractmethod
    def transform(self, positions: Array, rows: Array | None = None) -> Array:
        """F of all the ellipsoids, or of `rows` alone. `positions` holds all in either case."""

    @abstractmethod
    def position_gradient(self, positions: Array, upstream: Array) -> Array:
        """dL/du (N, 3)."""

    @abstractmethod
    def strength_gradient(self, positions: Array, upstream: Array) -> Array:
        """dL/ds (N,), for a factor s = 1 on each ellipsoid's term of the sum."""

    def shape_gradient(self, positions: Array, upstream: Array) -> tuple[Array, Array]:
        """dL/dspans (N, 3, 3) and dL/dshares (N,)."""
        by_span, by_share = np.empty_like(self.spans), np.empty_like(self.shares)
        upstream = np.ascontiguousarray(upstream, self.dtype)
        size = max(4, BLOCK_BYTES // upstream.nbytes)
        for start in range(0, len(positions), size):
            block = slice(start, start + size)
            spans, shares = self.spans[block], self.shares[block]
            tables = kernels.sloped_tables(spans, np.ones(len(spans)), self.modes, self.dtype)
            found = table_kernels.pull_shapes(
                tables, np.arange(len(spans)), positions[block], upstream
            )
            by_span[block], by_share[block] = found[0] * shares[:, None, None], found[1]
        return by_span, by_share


class TabulatedSum(FourierSum):
    """The sum term by term, exact to rounding, in time proportional to count times modes.

    Its form factors come from one `_table` with a row for each kind of shape, if a subclass keeps
    one. Otherwise they are computed anew, block by block.
    """

    _table: Array | None = None

    @property
    def _row_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def _block_rows(self, tables: int = 1) -> int:
        return max(4, BLOCK_BYTES // (tables * self._row_bytes))

    def _split(self, rows: Array, tables: int = 1) -> list[Array]:
        size = self._block_rows(tables)
        return np.split(rows, range(size, len(rows), size))

    def _blocks(self, rows: Array) -> Iterator[tuple[Array, Array, Array]]:
        """A table, the row in it of each particle of a block, and those particles."""
        if self._table is not None:
            yield self._table, self.kinds[rows], rows
            return
        for block in self._split(rows):
            yield self.form_factors(block), np.arange(len(block)), block

    def _pull_back(self, positions: Array, upstream: Array) -> Array:
        upstream, blocks = np.ascontiguousarray(upstream, self.dtype), self._blocks(self.everyone)
        return np.concatenate(
            [table_kernels.pull_back(t, k, positions[b], upstream) for t, k, b in blocks]
        )

    def position_gradient(self, positions: Array, upstream: Array) -> Array:
        return self._pull_back(positions, upstream)[:, :3]

    def strength_gradient(self, positions: Array, upstream: Array) -> Array:
        # Growing a term is turning its phase, seen from a quarter turn away.
        return self._pull_back(positions, np.stack([upstream[1], -upstream[0]]))[:, 3]


class DirectSum(TabulatedSum):
    """That of ellipsoids. With `reuse`, their form factors are kept if they fit in memory."""

    def __init__(
        self, spans: Array, shares: Array, modes: Modes, dtype: DTypeLike, reuse: bool = True
    ) -> None:
        super().__init__(spans, shares, modes, dtype)
        if len(self.firsts) <= max(self._block_rows(), reuse * TABLE_BYTES // self._row_bytes):
            self._table = self.form_factors(self.firsts)

    def form_factors(self, rows: Array) -> Array:
        return super().form_factors(rows) if self._table is None else self._table[self.kinds[rows]]

    def transform(self, positions: Array, rows: Array | None = None) -> Array:
        rows = self.everyone if rows is None else rows
        if self._table is not None:
            return table_kernels.superpose(self._table, self.kinds[rows], positions[rows])
        total = untabulated_sum(self.spans[rows], self.shares[rows], positions[rows], self.modes)
        return np.stack([total.real, total.imag], dtype=self.dtype)
