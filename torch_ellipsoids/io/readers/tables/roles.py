"""What a table's columns can mean, and how a header splits into a name and a unit."""

from __future__ import annotations

import re
from typing import NamedTuple

from ...units import is_pixel, unit_name

Group = tuple[str, ...]
_PAIRS = "xx", "yy", "zz", "xy", "xz", "yz"

# Each group of roles comes whole or not at all. Within a kind, the first that is there is used.
CENTERS: list[Group] = [("x", "y", "z")]
SHAPES: list[Group] = [
    ("semi_a", "semi_b", "semi_c"),
    ("length_a", "length_b", "length_c"),
    ("variance_a", "variance_b", "variance_c"),
    ("size_a", "size_b", "size_c"),  # These need `lengths`, or a volume.
    tuple(f"inertia_{pair}" for pair in _PAIRS),  # Per unit of mass.
    (*(f"central_{pair}" for pair in _PAIRS), "central_0"),
    ("inertia_a", "inertia_b", "inertia_c"),
    ("moment_a", "moment_b", "moment_c"),  # Of inertia, at an unknown density.
    ("major_radius", "elongation", "flatness"),
    ("major_length", "minor_length"),
]
# These measure a particle of any shape. The next are the sizes of true spheres.
VOLUMES = "volume", "voxels", "equivalent_diameter", "equivalent_radius"
SPHERES = "radius", "diameter", "size"
MEASURES: list[Group] = [(role,) for role in VOLUMES + SPHERES]
SIZES = SHAPES + MEASURES
ORIENTATIONS: list[Group] = [
    ("qw", "qx", "qy", "qz"),
    ("ax", "ay", "az", "bx", "by", "bz"),
    ("angle1", "angle2", "angle3"),  # These need `angles`, unless the program is known.
    ("axis_x", "axis_y", "axis_z"),
]
# Each particle's own bounding box, and the sample's periodic one.
BOUNDS: list[Group] = [
    ("min_x", "min_y", "min_z", "max_x", "max_y", "max_z"),
    ("corner_x", "corner_y", "corner_z", "extent_x", "extent_y", "extent_z"),
]
BOX: list[Group] = [("box_x", "box_y", "box_z")]
# A fibre has two ends, or a length and a direction. Its span is the vector between its ends.
ENDS: list[Group] = [("x1", "y1", "z1", "x2", "y2", "z2")]
SPANS: list[Group] = [("span_x", "span_y", "span_z")]
DIRECTIONS: list[Group] = [
    ("direction_x", "direction_y", "direction_z"),
    ("polar",),  # From the z axis.
    ("elevation",),  # From the xy plane.
    ("azimuth",),
]
FIBRES = ENDS + DIRECTIONS + [("length",), ("curved_length",)]
GROUPS = CENTERS + SIZES + ORIENTATIONS + BOUNDS + BOX + FIBRES
TENSORS = "inertia_xx", "central_xx"
# Appended to a role, this names a second column of the same quantity.
AGAIN = " again"

# Two units that have no name: the voxel's side, and whatever an image was calibrated in.
PIXELS, CALIBRATED = "<pixels>", "<calibrated>"
_LITRES = {"ml": "cm", "cc": "cm", "ul": "mm", "\u03bcl": "mm", "\u00b5l": "mm", "fl": "um"}
_BARE_UNIT = (
    r"(?:[mcnu\u00b5\u03bc]?m|microns?|px|pxl|pix|pixels?|vox|voxels?|units?)"
    r"(?:(?:\^|\*\*|\.)?[23\u00b2\u00b3])?"
)
# The power on a unit, also where a wrong code page has damaged it, or as in "mm x mm x mm".
_POWER = re.compile(
    r"^cubic\s*|[\s^*.]*[23\u00b2\u00b3]$|(?<=m)(?:[?\ufffd]+|[^\x00-\x7f][23])$"
    r"|(?<=m)(?:\s*[x*\u00d7]\s*\S?m){2}$",
    re.I,
)


class Column(NamedTuple):
    """`whole` is the name with its unit left on, since "num_pixels" only seems to have one."""

    name: str
    whole: str
    unit: str | None


def roles_of(kind: list[Group]) -> list[str]:
    return [role for group in kind for role in group]


def power(role: str) -> int:
    """The power of length in a role's values."""
    role = role.removesuffix(AGAIN)
    if role in ("elongation", "flatness", "central_0", *roles_of(ORIENTATIONS + DIRECTIONS)):
        return 0
    powers = {"volume": 3, "voxels": 3, "variance": 2, "inertia": 2, "central": 2, "moment": 0}
    return powers.get(role.partition("_")[0], 1)


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text.lower().replace("%", "percent"))


def name_and_unit(header: str) -> tuple[str, str | None]:
    """A header in lower case letters and digits, and the unit that it ends with."""
    header = re.sub(r"[(\[]([xyz])[)\]]", r" \1", header, flags=re.I).strip()
    # R turns brackets into dots, and the 3D suite at times joins the unit on.
    found = re.fullmatch(
        rf"(.+?)\s*(?:\((\D.*)\)|\[(\D.*)\]|(?:[_/ ]| in |\.\.)\s*({_BARE_UNIT})\.?)",
        header,
        re.I | re.S,
    ) or re.fullmatch(r"(c[xyz]|volume|ellmajrad)(pix|unit)", header, re.I)
    if not found:
        return _letters(header), None
    return _letters(found[1]), next(filter(None, found.groups()[1:]))


def length_unit(text: str | None) -> str | None:
    """The unit of length behind a column's unit of length, area or volume."""
    word = _POWER.sub("", (text or "").strip())
    if is_pixel(word) or word.lower() == "pxl":
        return PIXELS
    if word.lower() in ("unit", "units"):
        return CALIBRATED
    return _LITRES.get(word.lower()) or unit_name(word)


def column(header: str) -> Column:
    name, unit = name_and_unit(header)
    return Column(name + "percent" * (unit == "%"), _letters(header), length_unit(unit))
