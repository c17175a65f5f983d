"""Format a long table of numbers, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Array

# Formatting this many rows together is several times as fast as one at a time.
ROWS_AT_ONCE = 4096


def _counting_numbers(line: str, rows: Array) -> str:
    """`line % row` for each row of positive whole numbers, whose fields are all %d."""
    width, words = len(str(rows.max())), line.encode().split(b"%d")
    # Leading zeros become null bytes, which are then dropped.
    digits, rest = np.zeros((*rows.shape, width), np.uint8), rows
    for place in reversed(range(width)):
        higher = rest // 10
        digits[..., place], rest = (rest - 10 * higher + ord("0")) * (rest > 0), higher
    blank = np.frombuffer((b"\0" * width).join(words), np.uint8)
    text = np.tile(blank, (len(rows), 1))
    text[:, blank == 0] = digits.reshape(len(rows), -1)
    return text.tobytes().translate(None, b"\0").decode()


def formatted_rows(line: str, table: Array, between: str) -> Iterator[str]:
    """`line % row` for each row, in blocks. `between` stands between two rows of a block."""
    for start in range(0, len(table), ROWS_AT_ONCE):
        rows = table[start : start + ROWS_AT_ONCE]
        if rows.dtype.kind == "i" and rows.min() > 0 and line.count("%d") == rows.shape[1]:
            text = _counting_numbers(line + between, rows)
        else:
            text = (line + between) * len(rows) % tuple(rows.ravel().tolist())
        yield text.removesuffix(between)


def numbered_lines(line: str, table: Array, first: int = 1) -> Iterator[str]:
    """Blocks of lines, each without its last newline. `line` takes a row's number, then the row."""
    for start in range(0, len(table), ROWS_AT_ONCE):
        rows = table[start : start + ROWS_AT_ONCE]
        yield from formatted_rows(line, np.c_[first + start + np.arange(len(rows)), rows], "\n")
