"""A folder or zip of 2D images, one for each z, in natural order."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
from PIL import Image

from ...arrays import Array
from ...errors import InputError
from ..limits import check_archive, check_image
from ..options import Options
from .tiff import grey, opened, pixels_of, stated_spacing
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


class _Slice(NamedTuple):
    """With a `palette`, the pixels are indices into it."""

    pixels: Array
    palette: bytes | None = None
    spacing: list[float] | None = None
    unit: str | None = None


def _decode_tiff(content: bytes) -> _Slice:
    with opened(io.BytesIO(content)) as tiff:
        pixels, colours = np.squeeze(pixels_of(tiff, tiff.series[0])), tiff.pages.first.colormap
        # One slice's calibration counts only if it gives the distance to the next.
        spaced = "spacing" in (tiff.imagej_metadata or {}) or tiff.ome_metadata
        scale = stated_spacing(tiff, overridden=True) if spaced else (None, None)
        return _Slice(pixels, None if colours is None else colours.tobytes(), *scale)


def _decode_picture(content: bytes) -> _Slice:
    with Image.open(io.BytesIO(content)) as image:
        colours = np.reshape(image.getpalette() or [], (-1, 3)).astype(np.uint8)
        pixels = np.asarray(image)
    if not len(colours):
        return _Slice(grey(pixels) if pixels.ndim == 3 else pixels)
    if (colours == colours[:, :1]).all():  # Optimisers store grey images so, in any order.
        return _Slice(colours[pixels, 0])
    return _Slice(pixels, colours.tobytes())


def _decode(name: str, content: bytes) -> _Slice:
    decode = _decode_tiff if name.lower().endswith((".tif", ".tiff")) else _decode_picture
    try:
        return decode(content)
    except Exception as error:  # The decoders raise every kind of error on bad bytes.
        raise InputError(f"slice {name}: {error}") from error


def _stack(names: list[str], read: Callable[[str], bytes]) -> Volume:
    ordered, notes = _numbered(names)
    first, palette, spacing, unit = _decode(ordered[0], read(ordered[0]))
    check_image((len(ordered), *first.shape), first.itemsize)
    stack = np.empty((len(ordered), *first.shape), first.dtype)
    for plane, name in zip(stack, ordered, strict=True):
        pixels, colours = _decode(name, read(name))[:2]
        if (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
            raise InputError(
                f"slice {name} is {pixels.shape} {pixels.dtype}, and {ordered[0]} is "
                f"{first.shape} {first.dtype}"
            )
        if colours != palette:
            raise InputError(
                f"slices {ordered[0]} and {name} have different palettes, so their values mean "
                "different things; save them as grey images"
            )
        plane[...] = pixels
    return Volume(stack.T, spacing, unit, notes)


def read_slices(path: Path, _: Options) -> Volume:
    if path.is_dir():
        return _stack(
            [file.name for file in path.iterdir()], lambda name: (path / name).read_bytes()
        )
    with zipfile.ZipFile(path) as archive:
        check_archive(archive)
        return _stack(archive.namelist(), archive.read)
