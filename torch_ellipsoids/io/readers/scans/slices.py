"""2D images, one for each z, in the order of the numbers in their names."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....messages import option
from ...limits import check_image
from ...units import METRES, conversion, unit_name
from .formats.tiff import FORMAT as TIFF
from .formats.tiff import opened, pixels_of
from .skyscan import logged_scale
from .stack import Scale, Stack, agree, counted, grey
from .tiff_scale import stated_scale

SUFFIXES = ".tif", ".tiff", ".png", ".bmp", ".pgm", ".jpg", ".jpeg"
SIGNED_DECIMAL = r"-?\d+(?:\.\d+)?"
# How a name's numbers may be meant, and by what share a step may differ from the usual one:
# counters count exactly, and positions are rounded.
READINGS = {r"\d+": 0.0, r"\d+(?:\.\d+)?": 0.25, SIGNED_DECIMAL: 0.25}


def is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)


def series_of(names: list[str]) -> list[list[str]]:
    """The groups of images whose names differ only in numbers, the largest first."""
    series: dict[tuple[PurePosixPath, str], list[str]] = {}
    for name in sorted(names):
        path = PurePosixPath(name)
        if path.suffix.lower() in SUFFIXES and not is_hidden(name):
            pattern = re.sub(SIGNED_DECIMAL, "#", path.stem.lower())
            series.setdefault((path.parent, pattern), []).append(name)
    return sorted(series.values(), key=len, reverse=True)


def _in_order(names: list[str]) -> list[str]:
    """By the first reading of their numbers in which the steps are even."""
    faults = []
    for number, slack in READINGS.items():
        found = {name: re.findall(number, PurePosixPath(name).stem) for name in names}
        if len({len(numbers) for numbers in found.values()}) > 1:
            continue
        places = {name: [float(n) for n in numbers] for name, numbers in found.items()}
        ordered = sorted(names, key=places.__getitem__)
        steps = np.diff([places[name] for name in ordered], axis=0)
        usual = np.median(steps, 0)
        odd = np.flatnonzero((np.abs(steps - usual) > slack * np.abs(usual)).any(1) | ~steps.any(1))
        if not len(odd):
            return ordered
        faults.append((len(odd), f"{ordered[odd[0]]} and {ordered[odd[0] + 1]}"))
    where = min(faults, key=lambda fault: fault[0])[1]
    raise InputError(f"a slice is missing or doubled between {where}")


def _numbered(series: list[list[str]]) -> tuple[list[str], tuple[str, ...]]:
    if len(series) > 1 and len(series[1]) > 2:
        raise InputError(
            f"it holds several series of slices, as {series[0][0]} and {series[1][0]}; keep one"
        )
    ordered = _in_order(series[0])
    others = [name for group in series[1:] for name in group]
    left = f" Left out {len(others)} other image(s), as {others[0]}." if others else ""
    return ordered, (f"Stacked {len(ordered)} slices, {ordered[0]} to {ordered[-1]}.{left}",)


class _Slice(NamedTuple):
    """With a `palette`, the pixels are indices into it."""

    pixels: Array
    palette: bytes | None = None
    scale: Scale = Scale()


def _decode_tiff(content: bytes) -> _Slice:
    with opened(io.BytesIO(content)) as tiff:
        pixels, colours = np.squeeze(pixels_of(tiff, tiff.series[0])), tiff.pages.first.colormap
        return _Slice(pixels, None if colours is None else colours.tobytes(), stated_scale(tiff))


def _decode_picture(content: bytes) -> _Slice:
    from PIL import Image  # Only pictures need it.

    with Image.open(io.BytesIO(content)) as image:
        colours = np.reshape(image.getpalette() or [], (-1, 3)).astype(np.uint8)
        pixels = np.asarray(image)
    if not len(colours):
        return _Slice(grey(pixels) if pixels.ndim == 3 else pixels)
    if (colours == colours[:, :1]).all():  # Optimisers store grey images so, in any order.
        return _Slice(colours[pixels, 0])
    return _Slice(pixels, colours.tobytes())


def _decode(name: str, content: bytes) -> _Slice:
    decode = _decode_tiff if TIFF.signed(content) else _decode_picture
    try:
        return decode(content)
    except Exception as error:  # The decoders raise every kind of error on bad bytes.
        raise InputError(f"slice {name}: {error}") from error


def _same_scale(first: Scale, second: Scale) -> bool:
    if first.spacing is None or second.spacing is None:
        return first.spacing is second.spacing
    return first.unit == second.unit and agree(first.spacing[:2], second.spacing[:2])


def _with_log(scale: Scale, logged: Scale) -> Scale:
    """The scanner's log is finer than the slices' tags, and also gives their distance."""
    if logged.spacing is None:
        return scale
    if scale.spacing is None or unit_name(scale.unit) not in METRES:
        return logged
    pixel = scale.spacing[0] * conversion(scale.unit, logged.unit)
    if agree(pixel, logged.spacing[0]):
        return logged
    warning = (
        f"The scanner's log gives a pixel of {logged.spacing[0]:g} um, and the slices {pixel:g} "
        f"um. The first is used; {option('voxel_size')} and {option('unit')} override it."
    )
    return logged._replace(warnings=(warning,))


def read_slices(names: list[str], read: Callable[[str], bytes]) -> Stack:
    """The largest series in a folder or archive, whose files `read` gives by name."""
    ordered, notes = _numbered(series_of(names))
    first, palette, scale = _decode(ordered[0], read(ordered[0]))
    if first.ndim != 2:
        raise InputError(f"{ordered[0]} is a stack and no slice; give one such file on its own")
    check_image((len(ordered), *first.shape), first.itemsize)
    stack, rescaled = np.empty((len(ordered), *first.shape), first.dtype), []
    for plane, name in zip(stack, counted("reading slices", ordered), strict=True):
        pixels, colours, own = _decode(name, read(name))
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
        if not _same_scale(scale, own):
            rescaled.append(name)
        plane[...] = pixels
    if rescaled:
        warning = (
            f"Slices {ordered[0]} and {rescaled[0]} state different pixel sizes, and the first is "
            f"used. If it is wrong, give {option('voxel_size')} and {option('unit')}."
        )
        scale = scale._replace(warnings=(*scale.warnings, warning))
    logs = [name for name in sorted(names) if name.lower().endswith(".log") and not is_hidden(name)]
    logged = logged_scale(map(read, logs), ordered, first.shape)
    return Stack(stack.T, _with_log(scale, logged), notes)
