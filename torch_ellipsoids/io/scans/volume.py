"""What every reader of images returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array

# A colour image has up to this many values a pixel.
CHANNELS = 4


class Volume(NamedTuple):
    """An image [x, y, z], maybe mapped from its file, and the spacing that the file states."""

    image: Array
    spacing: Sequence[float] | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()


def aligned(image: Array, directions: Array, unit: str | None) -> Volume:
    """Turned into the file's frame, in which row k of `directions` is the step along index k."""
    spacing = np.linalg.norm(directions, axis=1)
    axes = np.abs(directions).argmax(1)
    along = directions[range(3), axes]
    if len(set(axes)) < 3 or not np.allclose(np.abs(along), spacing, rtol=1e-6, atol=0):
        return Volume(
            image, spacing.tolist(), unit, ("The grid is oblique; x, y, z are its own axes.",)
        )
    order = np.argsort(axes)
    return Volume(
        np.flip(image, tuple(np.flatnonzero(along < 0))).transpose(order),
        spacing[order].tolist(),
        unit,
    )
