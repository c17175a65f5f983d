"""What every reader of images returns."""

from collections.abc import Sequence
from typing import NamedTuple

from ...arrays import Array


class Volume(NamedTuple):
    """An image [x, y, z], maybe mapped from its file, and the spacing that the file states."""

    image: Array
    spacing: Sequence[float] | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()
