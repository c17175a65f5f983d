"""A folder or zip of 2D images, one for each z, in natural order."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import numpy as np
from PIL import Image

from ...arrays import Array
from ...errors import InputError
from ..limits import check_archive, check_image
from ..options import Options
from .tiff import grey, opened, pixels_of
from .volume import Volume

SUFFIXES = ".tif", ".tiff", ".png", ".bmp", ".pgm", ".jpg", ".jpeg"


def _numbered(names: list[str]) -> tuple[list[str], tuple[str, ...]]:
    """The largest series of images whose names differ only in numbers, in the order of those."""
    series: dict[str, list[str]] = {}
    for name in names:
        path = PurePosixPath(name)
        hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
        if path.suffix.lower() in SUFFIXES and not hidden:
            series.setdefault(str(path.parent / re.sub(r"\d+", "#", path.stem.lower())), []).append(
                name
            )
    ranked = sorted(series.values(), key=len, reverse=True)
    if not ranked or len(ranked[0]) < 2:
        raise InputError(f"it holds no numbered slices ({', '.join(SUFFIXES)})")
    if len(ranked) > 1 and len(ranked[1]) > 2:
        raise InputError(
            f"it holds several series of slices, as {ranked[0][0]} and {ranked[1][0]}; keep one"
        )
    numbers = {name: [int(n) for n in re.findall(r"\d+", name)] for name in ranked[0]}
    ordered = sorted(numbers, key=numbers.__getitem__)
    steps = np.diff([numbers[name] for name in ordered], axis=0)
    odd = np.flatnonzero((steps != np.median(steps, 0)).any(1) | ~steps.any(1))
    if len(odd):
        raise InputError(
            f"a slice is missing or doubled between {ordered[odd[0]]} and {ordered[odd[0] + 1]}"
        )
    others = [name for group in ranked[1:] for name in group]
    left = f" Left out {len(others)} other image(s), as {others[0]}." if others else ""
    return ordered, (f"Stacked {len(ordered)} slices, {ordered[0]} to {ordered[-1]}.{left}",)


def _decode(name: str, content: bytes) -> Array:
    try:
        if name.lower().endswith((".tif", ".tiff")):
            with opened(io.BytesIO(content)) as tiff:
                return np.squeeze(pixels_of(tiff, tiff.series[0]))
        with Image.open(io.BytesIO(content)) as image:
            pixels = np.asarray(image)
        return grey(pixels) if pixels.ndim == 3 else pixels
    except Exception as error:  # The decoders raise every kind of error on bad bytes.
        raise InputError(f"slice {name}: {error}") from error


def _stack(names: list[str], read: Callable[[str], bytes]) -> Volume:
    ordered, notes = _numbered(names)
    first = _decode(ordered[0], read(ordered[0]))
    check_image((len(ordered), *first.shape), first.itemsize)
    stack = np.empty((len(ordered), *first.shape), first.dtype)
    for plane, name in zip(stack, ordered, strict=True):
        pixels = _decode(name, read(name))
        if (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"slice {name} is {pixels.shape} {pixels.dtype}, and {ordered[0]} is "
                f"{first.shape} {first.dtype}"
            )
        plane[...] = pixels
    return Volume(stack.T, notes=notes)


def read_slices(path: Path, _: Options) -> Volume:
    if path.is_dir():
        return _stack(
            [file.name for file in path.iterdir()], lambda name: (path / name).read_bytes()
        )
    with zipfile.ZipFile(path) as archive:
        check_archive(archive)
        return _stack(archive.namelist(), archive.read)
