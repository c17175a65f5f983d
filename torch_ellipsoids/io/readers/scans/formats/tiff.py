"""TIFF stacks, which are stored z, y, x."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile

from .....arrays import Array
from .....errors import InputError
from .....extras import require
from ....limits import check_image, check_memory
from ....options import Options
from ..stack import CHANNELS, ScanFormat, Stack, counted, grey
from ..tiff_scale import stated_scale

# Pages are decoded in batches of this size, which take about a tenth of a second.
BATCH_BYTES = 2**24


@contextmanager
def opened(source: Path | BinaryIO) -> Iterator[tifffile.TiffFile]:
    """tifffile only logs a broken chain of pages and returns the slices before it; refuse that."""
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            faults.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        with tifffile.TiffFile(source) as tiff:
            if not tiff.series or faults:
                raise InputError(
                    f"the TIFF is truncated or damaged ({[*faults, 'it holds no image'][0]})"
                )
            yield tiff
    finally:
        logger.removeFilter(note)
    if faults:
        raise InputError(f"the TIFF is truncated or damaged ({faults[0]})")


def _through_pillow(tiff: tifffile.TiffFile, series: Any) -> Array:
    """tifffile decodes LZW only with a large extra, and Pillow does so with none."""
    from PIL import Image

    stack = np.empty((len(series), *series.keyframe.shape), series.dtype)
    tiff.filehandle.seek(0)
    image = Image.open(tiff.filehandle)  # type: ignore[arg-type]
    for plane, page in zip(stack, counted("reading slices", series), strict=True):
        image.seek(page.index)
        plane[...] = np.asarray(image)
    return stack.reshape(series.shape)


def _decoded(series: Any) -> Array:
    """A large stack is read a few pages at a time, which shows progress."""
    page, count = series.keyframe, len(series)
    paged = (
        series.transform is None and count * page.size == series.size and not series.is_multifile
    )
    if not paged or series.nbytes <= BATCH_BYTES or any(frame is None for frame in series):
        return series.asarray()
    stack, step = np.empty((count, *page.shape), series.dtype), max(1, BATCH_BYTES // page.nbytes)
    for start in counted("reading slices", range(0, count, step)):
        stack[start : start + step] = series.asarray(key=slice(start, start + step))
    return stack.reshape(series.shape)


def pixels_of(tiff: tifffile.TiffFile, series: Any) -> Array:
    """The values of one series: palette indices for a palette image."""
    first, last = series.keyframe, series[len(series) - 1]
    check_memory(series.nbytes)
    stored = first.compression == tifffile.COMPRESSION.NONE and first.bitspersample >= 8
    if (
        last is None
        or max(np.add(last.dataoffsets, last.databytecounts)) > tiff.filehandle.size
        or (stored and series.nbytes > tiff.filehandle.size)
    ):
        raise InputError("the TIFF is truncated: it is shorter than its header claims")
    try:
        pixels = series.asarray() if series.dataoffset is not None else _decoded(series)
    except (ValueError, ImportError) as error:
        if "imagecodecs" not in str(error):
            raise
        plain = series.dtype in (bool, np.uint8, np.uint16, np.int32, np.float32)
        if not plain or first.compression != tifffile.COMPRESSION.LZW or first.photometric == 0:
            require("imagecodecs", "codecs", "its compression")
        pixels = _through_pillow(tiff, series)
    return grey(pixels) if _coloured(series) else pixels


def _coloured(series: Any) -> bool:
    return series.axes.endswith("S") and series.shape[-1] <= CHANNELS


def read_tiff(path: Path, _: Options) -> Stack:
    with opened(path) as tiff:
        first = tiff.series[0]
        kept = [k for k in range(first.ndim - _coloured(first)) if first.shape[k] > 1]
        shape, axes = [first.shape[k] for k in kept], "".join(first.axes[k] for k in kept)
        # Writing slice by slice makes a series of each slice.
        parts = tiff.series if len(shape) == 2 else [first]
        if any(series.shape != first.shape for series in parts):
            raise InputError("its pages differ in size")
        check_image(shape if len(parts) == 1 else [len(parts), *shape], first.dtype.itemsize)
        stacks = [pixels_of(tiff, series).reshape(shape) for series in counted("reading", parts)]
        scale, others = stated_scale(tiff), len(tiff.series) - len(parts)
    stack = stacks[0] if len(parts) == 1 else np.stack(stacks)
    order = [axes.index(axis) for axis in "XYZ"] if sorted(axes) == list("XYZ") else [2, 1, 0]
    warnings = (f"Only the first of its {others + 1} series of images is read.",) if others else ()
    return Stack(stack.transpose(order), scale, warnings=warnings)


# The classic form has 42 after its byte order, and BigTIFF 43.
FORMAT = ScanFormat(
    "TIFF",
    (".tif", ".tiff"),
    re.compile(rb"II\*\0|MM\0\*|II\+\0\x08\0|MM\0\+\0\x08").match,
    read_tiff,
)
