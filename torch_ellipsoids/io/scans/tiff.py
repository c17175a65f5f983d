"""TIFF stacks, which are stored z, y, x."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

import numpy as np
import tifffile
from PIL import Image

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..limits import check_image, check_memory
from ..options import Options
from ..units import conversion
from .volume import CHANNELS, Volume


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


def grey(pixels: Array) -> Array:
    """The one value of each pixel of an image whose last axis holds colours, and maybe opacity."""
    if pixels.shape[-1] > 2 and (pixels[..., :3] != pixels[..., :1]).any():
        raise InputError("it is a colour image; save it with one grey value or label a voxel")
    return pixels[..., 0]


def _through_pillow(tiff: tifffile.TiffFile, series: Any) -> Array:
    """tifffile decodes LZW only with a large extra, and Pillow does so with none."""
    stack = np.empty((len(series), *series.keyframe.shape), series.dtype)
    tiff.filehandle.seek(0)
    image = Image.open(tiff.filehandle)  # type: ignore[arg-type]
    for plane, page in zip(stack, series, strict=True):
        image.seek(page.index)
        plane[...] = np.asarray(image)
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
        pixels = series.asarray()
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


def stated_spacing(
    tiff: tifffile.TiffFile, overridden: bool
) -> tuple[list[float] | None, str | None]:
    """OME's or ImageJ's voxel size. A plain TIFF's resolution is only that of a screen."""
    if tiff.ome_metadata:
        pixels = ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")
        if pixels is not None and pixels.get("PhysicalSizeX"):
            if not all(pixels.get(f"PhysicalSize{axis}") for axis in "XYZ"):
                if overridden:
                    return None, None
                raise InputError("it states the voxel size on some axes only; give --voxel-size")
            units = [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "XYZ"]
            sizes = [float(pixels.attrib[f"PhysicalSize{axis}"]) for axis in "XYZ"]
            spacing = [s * conversion(u, units[0]) for s, u in zip(sizes, units, strict=True)]
            return spacing, units[0]
    stated = tiff.imagej_metadata or {}
    if "unit" not in stated and "spacing" not in stated:
        return None, None
    unit, (x, y) = stated.get("unit"), tiff.pages.first.resolution
    along_y, along_z = (conversion(stated.get(key), unit) for key in ("yunit", "zunit"))
    return [1 / x, along_y / y, along_z * abs(stated.get("spacing", 1.0))], unit


def read_tiff(path: Path, options: Options) -> Volume:
    with opened(path) as tiff:
        first = tiff.series[0]
        shape = [side for side in first.shape[: -1 if _coloured(first) else None] if side > 1]
        # Writing slice by slice makes a series of each slice.
        parts = tiff.series if len(shape) == 2 else [first]
        if any(series.shape != first.shape for series in parts):
            raise InputError("its pages differ in size")
        check_image(shape if len(parts) == 1 else [len(parts), *shape], first.dtype.itemsize)
        stacks = [pixels_of(tiff, series).reshape(shape) for series in parts]
        spacing, unit = stated_spacing(tiff, options.voxel_size is not None)
    return Volume((stacks[0] if len(parts) == 1 else np.stack(stacks)).T, spacing, unit)
