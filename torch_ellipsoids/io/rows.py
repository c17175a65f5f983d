"""Format a long table of numbers, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator

from ..arrays import Array

# One format string takes this many rows, which is several times as fast as one for each row.
ROWS_AT_ONCE = 4096


def formatted_rows(line: str, table: Array, between: str = "") -> Iterator[str]:
    """Pieces of the text that has `line % row` for each row, with `between` between two."""
    for start in range(0, len(table), ROWS_AT_ONCE):
        rows = table[start : start + ROWS_AT_ONCE]
        text = between.join([line] * len(rows)) % tuple(rows.ravel().tolist())
        yield between + text if start else text
