"""What every reader of images returns, and what it registers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....progress import stage
from ...options import Options

# A colour image has up to this many values a pixel.
CHANNELS = 4
# Two statements of one length agree to this share: headers often round to four digits.
AGREEMENT = 2e-3
# In metres. Where a length may or may not be a voxel's, one this large is something else.
COARSEST = 1e-3
TURNED = "The image is turned into the frame that the file states."

Portion = TypeVar("Portion")


class Scale(NamedTuple):
    """The voxel's sides as a file states them: NaN where it does not.

    The notes and warnings are about the sides alone, so `voxel_size` silences them.
    """

    spacing: Sequence[float] | None = None
    unit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Stack(NamedTuple):
    """An image [x, y, z], maybe mapped from its file."""

    image: Array
    scale: Scale = Scale()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class ScanFormat(NamedTuple):
    """A kind of file.

    Args:
        signed: whether a file's first bytes, unpacked, surely are this format's.
        options: which of shape, dtype and dataset it takes.
        unpacks: whether `read` undoes gzip, bzip2 and xz itself.
        header: the suffix of its header, if that may stand beside a file of bare voxels.
    """

    name: str
    suffixes: tuple[str, ...]
    signed: Callable[[bytes], object]
    read: Callable[[Path, Options], Stack]
    options: tuple[str, ...] = ()
    unpacks: bool = False
    header: str | None = None


def counted(task: str, portions: Sequence[Portion]) -> Iterator[Portion]:
    """The portions of a file one by one, with the progress through them shown."""
    with stage(task, len(portions)) as running:
        for portion in portions:
            yield portion
            running.advance()


def shown(sides: Iterable[float], joint: str = " x ") -> str:
    return joint.join(f"{side:g}" for side in sides)


def agree(first: object, second: object) -> bool:
    return np.allclose(np.asarray(first), np.asarray(second), rtol=AGREEMENT, atol=0)


def single_precision(values: Iterable[float]) -> list[float]:
    """The decimals that were meant by numbers which a header keeps in 32 bits."""
    return [float(f"{value:.7g}") for value in values]


def without_singletons(shape: Sequence[int]) -> list[int]:
    """Without the axes of length 1 that hold a time or a channel."""
    return [int(side) for side in shape if side != 1 or len(shape) <= 3]


def grey(pixels: Array) -> Array:
    """The one value of each pixel of an image whose last axis holds colours, and maybe opacity."""
    if pixels.shape[-1] > 2 and (pixels[..., :3] != pixels[..., :1]).any():
        raise InputError("it is a colour image; save it with one grey value or label a voxel")
    return pixels[..., 0]


def even_step(coordinates: Array) -> float:
    """The distance from each of a grid's planes to the next."""
    places = np.asarray(coordinates, float)
    step = (places[-1] - places[0]) / (len(places) - 1)
    # Coordinates are often printed with few digits; a tenth of a voxel moves nothing.
    if not np.abs(places - places[0] - step * np.arange(len(places))).max() <= abs(step) / 10:
        raise InputError("its grid is not evenly spaced; resample it to voxels of one size")
    return float(step)


def aligned(image: Array, directions: Array, unit: str | None) -> Stack:
    """Turned into the file's frame, in which row k of `directions` is the step along index k."""
    spacing = np.hypot.reduce(directions, axis=1)
    if not (np.isfinite(spacing) & (spacing > 0)).all():
        return Stack(image, Scale(spacing.tolist(), unit))
    cosines = directions / spacing[:, None]
    axes = np.abs(cosines).argmax(1)
    along = cosines[range(3), axes]
    if len(set(axes)) < 3 or not np.allclose(np.abs(along), 1, rtol=0, atol=1e-6):
        square = np.allclose(cosines @ cosines.T, np.eye(3), atol=0.01)
        return Stack(
            image,
            Scale(spacing.tolist(), unit),
            ("The grid is oblique; x, y, z are its own axes.",),
            () if square else ("The grid is sheared and read as square, which distorts shapes.",),
        )
    order = np.argsort(axes)
    turned = np.flip(image, tuple(np.flatnonzero(along < 0))).transpose(order)
    same = (along > 0).all() and order.tolist() == [0, 1, 2]
    notes = () if same else (TURNED,)
    return Stack(turned, Scale(spacing[order].tolist(), unit), notes)
