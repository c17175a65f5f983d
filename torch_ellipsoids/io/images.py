"""3D images: `.npy`, which is indexed [x, y, z], and TIFF stacks, which are stored z, y, x."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile

from ..arrays import Array
from ..errors import InputError


def read_npy(path: Path) -> Array:
    with path.open("rb") as stream:
        return np.lib.format.read_array(stream, allow_pickle=False)


def write_npy(image: Array, stream: BinaryIO) -> None:
    np.save(stream, image, allow_pickle=False)


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """tifffile only logs a broken chain of pages and returns the slices before it; refuse that."""
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            faults.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if faults:
        raise InputError(f"the TIFF is truncated or damaged ({faults[0]})")


def read_tiff(path: Path) -> Array:
    with _refusing_damage(), tifffile.TiffFile(path) as tiff:
        series = tiff.series
        if not series:
            raise InputError("the TIFF is truncated or damaged: it holds no image")
        # Writing slice by slice makes a series of each slice.
        slices = len(series) > 1 and all(s.ndim == 2 and s.shape == series[0].shape for s in series)
        try:
            stack = np.stack([s.asarray() for s in series]) if slices else series[0].asarray()
        except (ValueError, ImportError) as error:
            if "imagecodecs" not in str(error):
                raise
            raise InputError(
                "its compression needs the `codecs` extra: pip install imagecodecs"
            ) from None
        axes = series[0].axes
    if axes.endswith("S") and stack.shape[-1] in (3, 4):
        if (stack[..., :3] != stack[..., :1]).any():
            raise InputError("it is a colour image; save it with one grey value a voxel")
        stack = stack[..., 0]
    return np.squeeze(stack).T


def write_tiff(image: Array, stream: BinaryIO) -> None:
    tifffile.imwrite(stream, image.T.astype(np.uint8), photometric="minisblack")
