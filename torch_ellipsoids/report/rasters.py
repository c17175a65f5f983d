"""A slice's pixels as a PNG, and the outline of a region among them."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from ..arrays import Array

# The corners of a square of four pixels are bits, anticlockwise from the lower left, and its side k
# follows corner k. These are the sides between which the outline runs, for each pattern of bits.
CROSSED_SIDES = {
    (3, 0): (1, 14, 5),
    (0, 1): (2, 13, 10),
    (1, 2): (4, 11, 5),
    (2, 3): (8, 7, 10),
    (3, 1): (3, 12),
    (0, 2): (6, 9),
}
# The middles of those sides, from the lower left pixel's own lower left corner.
SIDE_MIDDLES = np.array([[1, 0.5], [1.5, 1], [1, 1.5], [0.5, 1]])


def grey_levels(values: Array) -> Array:
    """From 0 at the lowest finite value to 255 at the highest."""
    values = values.astype(float)
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0, 0)
    levels = (np.where(finite, values, high) - low) / ((high - low) or 1)
    return np.rint(255 * levels).astype(np.uint8)


def png(levels: Array, palette: Sequence[str] = ()) -> bytes:
    """Of bytes [horizontal, vertical], origin below: greys, or numbers of "#rrggbb" colours."""
    width, height = levels.shape
    rows = np.zeros((height, 1 + width), np.uint8)  # Each begins with the number of its filter.
    rows[:, 1:] = levels.T[::-1]
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 3 if palette else 0, 0, 0, 0)]
    if palette:
        chunks.append(b"PLTE" + bytes.fromhex("".join(colour[1:] for colour in palette)))
    chunks += [b"IDAT" + zlib.compress(rows.tobytes(), 3), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


def outline_segments(inside: Array) -> Array:
    """(S, 2, 2): the ends of the contour's segments by marching squares, in pixels."""
    bits = inside.astype(np.uint8)
    patterns = bits[:-1, :-1] + 2 * bits[1:, :-1] + 4 * bits[1:, 1:] + 8 * bits[:-1, 1:]
    squares = np.argwhere(patterns % 15)
    crossed = patterns[tuple(squares.T)]
    return np.concatenate(
        [
            squares[np.isin(crossed, wanted), None] + SIDE_MIDDLES[list(sides)]
            for sides, wanted in CROSSED_SIDES.items()
        ]
    )
