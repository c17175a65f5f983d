"""The Fourier sum over a fixed set of cylinders, on NumPy arrays, within a bounded memory."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array, Modes
from ..fourier import table_kernels
from ..fourier.sums import TABLE_BYTES, TabulatedSum
from .factor_kernels import cylinder_tables


class CylinderSum(TabulatedSum):
    """The sum term by term, for shapes as `phase_units` gives them. The spans are the discs'.

    With `reuse`, the form factors are tabulated once if they fit in memory.
    """

    def __init__(
        self,
        segments: Array,
        discs: Array,
        shares: Array,
        modes: Modes,
        dtype: DTypeLike,
        reuse: bool = True,
    ) -> None:
        super().__init__(discs, shares, modes, dtype)
        self.segments = segments
        self.firsts = self.kinds = self.everyone  # Equal discs do not make equal cylinders.
        if reuse and len(shares) * self._row_bytes <= TABLE_BYTES:
            self._table = self.form_factors(self.everyone)

    def _tables(self, rows: Array, sloped: bool) -> Array:
        shapes = self.segments[rows], self.spans[rows], self.shares[rows]
        return cylinder_tables(*shapes, self.modes, self.dtype, sloped)

    def form_factors(self, rows: Array) -> Array:
        return self._tables(rows, False)[0] if self._table is None else self._table[rows]

    def transform(self, positions: Array, rows: Array | None = None) -> Array:
        total = np.zeros((2, *self.shape), self.dtype)
        for table, kinds, block in self._blocks(self.everyone if rows is None else rows):
            total += table_kernels.superpose(table, kinds, positions[block])
        return total

    def shape_gradient(self, positions: Array, upstream: Array) -> tuple[Array, Array]:
        return self.gradients(positions, upstream)[2:]

    def gradients(self, positions: Array, upstream: Array) -> tuple[Array, Array, Array, Array]:
        """Those in the positions, segments, discs and shares, in one pass."""
        upstream = np.ascontiguousarray(upstream, self.dtype)
        turned = np.stack([upstream[1], -upstream[0]])
        by_position, by_segment = np.empty_like(self.segments), np.empty_like(self.segments)
        by_disc, by_strength = np.empty_like(self.spans), np.empty_like(self.shares)
        for block in self._split(self.everyone, 3):
            tables, rows = self._tables(block, True), (np.arange(len(block)), positions[block])
            by_position[block] = table_kernels.pull_back(tables[0], *rows, upstream)[:, :3]
            by_segment[block] = table_kernels.pull_back(tables[2], *rows, turned)[:, :3]
            by_disc[block], by_strength[block] = table_kernels.pull_shapes(
                tables[:2], *rows, upstream
            )
        return by_position, by_segment / (2 * math.pi), by_disc, by_strength / self.shares
