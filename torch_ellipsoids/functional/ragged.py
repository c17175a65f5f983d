"""Rows of different lengths, held one after the other in a flat array."""

from __future__ import annotations

import numpy as np

from ..arrays import Array


def ragged(lengths: Array) -> tuple[Array, Array]:
    """For each entry of rows with these `lengths`: the number of its row, and its place in that."""
    rows = np.repeat(np.arange(len(lengths)), lengths)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def equal_pairs(keys: Array, sorted_keys: Array) -> tuple[Array, Array]:
    """All (i, j) with keys[i] == sorted_keys[j], in order."""
    starts, ends = (np.searchsorted(sorted_keys, keys, side) for side in ("left", "right"))
    rows, places = ragged(ends - starts)
    return rows, starts[rows] + places
