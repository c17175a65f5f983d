"""The table of ImageJ's "Analyze Particles": one profile a row, with its area and fitted
ellipse."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ....arrays import Array
from ....characterization import Outlines, Sections
from ....errors import InputError
from ....messages import option
from ...options import Options, refuse_unused
from ...text import opening
from ...units import METRES, conversion
from ..tables import read_rows
from ..tables.roles import length_unit, name_and_unit
from ..tables.sheet import TOP_ROWS, Row, data_rows, is_number, readable_numbers, text_rows

# ImageJ's headers, in small letters and without marks. Major and Minor are whole axes.
OUTLINE_COLUMNS = "area", "major", "minor", "angle", "x", "y", "xm", "ym", "ar", "slice"
# Beside Area, one of the first marks a table as of a 2D image, and one of the second as not.
FLAT_HEADERS = {"major", "perim", "circ", "feret", "bx", "x", "xm", "mean"}
SOLID_HEADERS = re.compile(
    r"vol.*|.*\d.*|z.*|.*z|radius|diameter|.*surf.*|inter.*|middle|med(ium)?axis"
)
# The profiles are drawn with a median radius of this many pixels, on at most so many in all.
DRAWN_RADIUS, MOST_DRAWN = 8, 3000**2
# ImageJ may have left out the profiles on the border, so the centres' bounds are narrowed by the
# half length that this share of the profiles stays under.
BORDER_SHARE = 0.95
# The ellipses of touching profiles cover a few per cent of one another, and never this share.
MOST_COVERED = 0.1


def _key(header: str) -> str:
    return name_and_unit(header)[0]


def _header(rows: list[Row]) -> Row | None:
    return next((row for row in rows[:TOP_ROWS] if "area" in map(_key, row.cells)), None)


def has_outlines(path: Path, options: Options) -> bool:
    """Whether a text table's header is that of profiles, and the user has not named its columns."""
    top = "\n".join((opening(path) or "").splitlines()[:TOP_ROWS])
    if options.columns or "area" not in top.lower() or (header := _header(text_rows(top))) is None:
        return False
    keys = {*map(_key, header.cells)}
    return bool(keys & FLAT_HEADERS) and not any(map(SOLID_HEADERS.fullmatch, keys))


def _columns(path: Path) -> tuple[dict[str, Array], str | None, tuple[str, ...]]:
    """The values by column, the unit that a header names, and warnings."""
    if (header := _header(rows := read_rows(path))) is None:
        raise InputError("a table of profiles needs the column Area, as ImageJ writes it")
    cells, below = header.cells, data_rows([row for row in rows if row.number > header.number])
    below = [row for row in below if row.cells != cells and any(map(is_number, row.cells))]
    # ImageJ numbers its rows in a column without a header, whose blank cell may be dropped.
    if (
        below
        and min(len(row.cells) for row in below[:TOP_ROWS]) == len(cells) + 1
        and all(row.cells[-1] for row in below[:TOP_ROWS])
    ):
        cells = ["", *cells]
    keys = list(map(_key, cells))
    places = {key: keys.index(key) for key in OUTLINE_COLUMNS if key in keys}
    below = [Row(number, [*row, *[""] * len(cells)]) for number, row in below]
    values, faults = readable_numbers(below, list(places.values()), cells)
    columns = zip(places, values.T, strict=True)
    found = {key: own for key, own in columns if key == "area" or not np.isnan(own).all()}
    if "label" in keys:  # It begins with the name of the image.
        names = [row[keys.index("label")].partition(":")[0] for _, row in below]
        named = not any(map(is_number, names)) and len({*names}) < len(names) / 2
        found |= {"image": np.unique(names, return_inverse=True)[1]} if named else {}
    usable = np.isfinite(sum(found.values())) & (found["area"] > 0)
    if not usable.any():
        raise InputError(next(iter(faults.values()), "it has no row with an area"))
    first = below[int(usable.argmin())].number
    warning = f"Left out {(~usable).sum()} row(s) with a missing or unusable value, as row {first}."
    units = (
        length_unit(name_and_unit(cells[place])[1])
        for key, place in places.items()
        if key != "angle"
    )
    kept = {key: column[usable] for key, column in found.items()}
    return (
        kept,
        next((unit for unit in units if unit in METRES), None),
        (warning,) * (not usable.all()),
    )


def _aspects(found: dict[str, Array]) -> Array | None:
    if "major" in found and "minor" in found:
        ratios = found["major"] / found["minor"].clip(1e-3 * found["major"] + 1e-300)
        return np.maximum(ratios, 1 / ratios.clip(1e-3))
    return found["ar"].clip(1) if "ar" in found else None


def _drawn(centers: Array, halves: Array, angles: Array, shape: Array) -> Array:
    """A label image of ellipses, in pixels. Where two overlap, the one drawn first stays whole."""
    image, strokes = np.zeros(shape, np.int32), 0
    for label, (center, (a, b), angle) in enumerate(zip(centers, halves, angles, strict=True), 1):
        low, high = (
            np.floor(center - a).clip(0).astype(int),
            np.ceil(center + a).clip(0).astype(int),
        )
        patch = image[low[0] : high[0], low[1] : high[1]]
        x, y = np.ix_(
            *(np.arange(n) + k + 0.5 - c for n, k, c in zip(patch.shape, low, center, strict=True))
        )
        along, across = (
            x * math.cos(angle) + y * math.sin(angle),
            y * math.cos(angle) - x * math.sin(angle),
        )
        strokes += int(np.count_nonzero(inside := (along / a) ** 2 + (across / b) ** 2 <= 1))
        patch[inside & (patch == 0)] = label
    if np.count_nonzero(image) < (1 - MOST_COVERED) * strokes:
        raise InputError(
            "its profiles lie on top of one another. If they are of several images, tell those "
            "apart by a column Slice or Label; otherwise, are areas and centres in one unit?"
        )
    return image


def _images(
    found: dict[str, Array], centers: Array, aspects: Array, factor: float
) -> tuple[list[Array], float]:
    """One for each slice of each named image, and the side of their pixels."""
    radii, unnamed = np.sqrt(found["area"] / math.pi), np.zeros(len(centers))
    names, slices = found.get("image", unnamed), found.get("slice", unnamed)
    halves = radii[:, None] * aspects[:, None] ** np.array([0.5, -0.5])
    # ImageJ's angles turn against the clock on the screen, where y runs downwards.
    turns = np.random.default_rng(0).uniform(0, 180, len(radii))
    angles, margin = -np.radians(found.get("angle", turns)), np.quantile(halves[:, 0], BORDER_SHARE)
    planes = []
    for name, number in np.unique(np.c_[names, slices], axis=0):
        low, high = centers[names == name].min(0), centers[names == name].max(0)
        if (sides := high - low - 2 * margin).min() < 4 * margin:
            raise InputError("its profiles span too little of an image to show a volume fraction")
        planes.append(((names == name) & (slices == number), low + margin, sides))
    area = sum(sides.prod() for _, _, sides in planes)
    pixel = max(float(np.median(radii)) / DRAWN_RADIUS, math.sqrt(area / MOST_DRAWN))
    images = [
        _drawn(
            (centers[rows] - low) / pixel,
            halves[rows] / pixel,
            angles[rows],
            (sides / pixel).astype(int),
        )
        for rows, low, sides in planes
    ]
    return images, pixel * factor


def read_outlines(path: Path, options: Options) -> Sections | Outlines:
    """With centres the profiles are drawn again, as `Sections`. Without, they give only shapes."""
    found, stated, warnings = _columns(path)
    pixel = np.ravel(1.0 if options.voxel_size is None else options.voxel_size)
    if len(pixel) != 1 or not 0 < pixel[0] < math.inf:
        raise InputError(
            f"{option('voxel_size')} must be one positive length for a table of profiles"
        )
    factor = float(pixel[0]) * conversion(stated, options.unit)
    aspects, unit = _aspects(found), options.unit or stated
    notes = [f"Read {len(found['area']):,} profiles of a plane section."]
    pair = next((keys for keys in (("x", "y"), ("xm", "ym")) if {*keys} <= found.keys()), None)
    if pair is None:
        refuse_unused(options.given() & {"axis", "planes"}, "a table without the columns X and Y")
        notes.append("For the volume fraction and S2, let ImageJ measure the centroid too.")
        return Outlines(found["area"] * factor**2, aspects, None, unit, tuple(notes), warnings)
    if aspects is None or "angle" not in found:
        taken = "circles" if aspects is None else "turned at random"
        notes.append(f"They are taken as {taken}; let ImageJ fit ellipses to know better.")
    centers = np.stack([found[key] for key in pair], 1)
    shapes = np.ones(len(centers)) if aspects is None else aspects
    images, side = _images(found, centers, shapes, factor)
    flags = {"trim": False, "axis": options.axis, "planes": options.planes}
    return Sections(images, side, unit, notes=tuple(notes), warnings=warnings, **flags)  # type: ignore[arg-type]
