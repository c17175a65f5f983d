"""Which column holds what: the headers of known programs, and the user's own mapping."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from ...errors import InputError

# Each group of roles comes whole or not at all. Within a kind, the first that is there is used.
CENTERS = [("x", "y", "z")]
SIZES = [
    ("semi_a", "semi_b", "semi_c"),
    ("length_a", "length_b", "length_c"),
    ("variance_a", "variance_b", "variance_c"),
    ("size_a", "size_b", "size_c"),  # These and "size" need --lengths.
    ("radius",),
    ("diameter",),
    ("volume",),
    ("size",),
]
ORIENTATIONS = [
    ("qw", "qx", "qy", "qz"),
    ("ax", "ay", "az", "bx", "by", "bz"),
    ("angle1", "angle2", "angle3"),  # These need --angles, unless the program is known.
]
BOX = [("box_x", "box_y", "box_z")]
GROUPS = CENTERS + SIZES + ORIENTATIONS + BOX
ROLES = [role for group in GROUPS for role in group]
# Beside a size alone, one of these makes the table a histogram or a correlation function.
TALLIES = {"count", "counts", "frequency", "fraction", "percent", "probability", "s2", "s2r"}


class Layout(NamedTuple):
    """For each group of roles, by its first, the sets of headers that it may go by."""

    name: str
    headers: dict[str, list[str]]
    angles: str | None = None


def _each(pattern: str, parts: str = "x y z") -> str:
    return " ".join(pattern.replace("*", part) for part in parts.split())


CENTER_NAMES = (
    "*",
    "center*",
    "centre*",
    "centroid*",
    "position*",
    "pos*",
    "centerofmass*",
    "centreofmass*",
    "com*",
    "*c",
    "*u",
    "*m",
    "*center",
    "*centre",
    "*pos",
    "*coord",
)
LAYOUTS = [
    Layout(
        "Avizo's label analysis",
        {
            "x": [_each("barycenter*")],
            "variance_a": [_each("eigenval*", "1 2 3")],
            "ax": [_each("eigenvec*", "1x 1y 1z 2x 2y 2z")],
            "diameter": ["eqdiameter"],
            "volume": ["volume3d"],
        },
    ),
    Layout(
        "Blob3D's table",
        {
            "x": [_each("pellipsoid*")],
            "semi_a": [_each("pellipsoidrad*", "1 2 3")],
            "ax": [_each("pellipsoid*", "x1 y1 z1 x2 y2 z2")],
        },
    ),
    Layout(
        "MorphoLibJ's table",
        {
            "x": [_each("ellicenter*"), _each("ellipsoidcenter*")],
            "semi_a": [_each("ellir*", "1 2 3"), _each("ellipsoidradius*", "1 2 3")],
            "angle1": [
                _each("elli*", "azim elev roll"),
                _each("ellipsoid*", "phi theta psi"),
                "phi theta psi",
            ],
        },
        "ZYX:degrees",
    ),
    Layout(
        "DREAM.3D's feature table",
        {
            "x": [_each("centroids*", "0 1 2")],
            "semi_a": [_each("axislengths*", "0 1 2")],
            "angle1": [_each("axiseulerangles*", "0 1 2")],
            "diameter": ["equivalentdiameters"],
        },
        "ZXZ:radians",
    ),
    Layout(
        "a particle table",
        {
            "x": [*map(_each, CENTER_NAMES), _each("pos*", "1 2 3"), _each("points*", "0 1 2")],
            "semi_a": [
                _each("semi*", "a b c"),
                _each("semiaxis*", "a b c"),
                _each("semiaxis*", "1 2 3"),
                _each("radius*", "1 2 3"),
                _each("r*", "1 2 3"),
                _each("asphericalshape*"),
                _each("asphericalshape*", "1 2 3"),
            ],
            "length_a": [
                _each("length*", "a b c"),
                "length width thickness",
                _each("*axislength", "major middle minor"),
                _each("*axislength", "major intermediate minor"),
            ],
            "size_a": ["a b c", _each("shape*"), _each("cshape*", "1 2 3")],
            "radius": ["radius", "r", "equivalentradius"],
            "diameter": ["diameter", "d", "equivalentdiameter", "eqdiameter"],
            "volume": ["volume"],
            "size": ["size"],
            "qw": [
                _each("q*", "w x y z"),
                _each("quat*", "w i j k"),
                _each("orientation*", "w x y z"),
            ],
            "ax": ["ax ay az bx by bz"],
            "angle1": [
                _each("angle*", "1 2 3"),
                "phi theta psi",
                "alpha beta gamma",
                "phi1 phi phi2",
                "yaw pitch roll",
            ],
            "box_x": [_each("box*")],
        },
    ),
]


def name_and_unit(header: str) -> tuple[str, str | None]:
    """A header in lower case letters and digits, and the unit that it ends with."""
    found = re.fullmatch(
        r"(.+?)\s*(?:\((\D.*)\)|\[(\D.*)\]|(?:[_/ ]| in )\s*([mcnu\u00b5\u03bc]?m))",
        header.strip(),
        re.I | re.S,
    )
    name, unit = (found[1], found[2] or found[3] or found[4]) if found else (header, None)
    return re.sub(r"[\W_]", "", name.lower()), unit


def _mapped(headers: list[str], mapping: Mapping[str, str | int]) -> dict[str, int] | None:
    names, found = [name_and_unit(header)[0] for header in headers], {}
    for role, column in mapping.items():
        wanted = str(column).strip()
        if wanted in headers:
            found[role] = headers.index(wanted)
        elif wanted.isdecimal() and 0 < int(wanted) <= len(headers):
            found[role] = int(wanted) - 1
        elif name_and_unit(wanted)[0] in names:
            found[role] = names.index(name_and_unit(wanted)[0])
        else:
            return None
    return found


def check_mapping(mapping: Mapping[str, str | int]) -> None:
    for role in mapping:
        group = next((group for group in GROUPS if role in group), None)
        if group is None:
            raise InputError(f"--columns knows the roles {', '.join(ROLES)}; got {role!r}")
        if not all(other in mapping for other in group):
            raise InputError(f"--columns must give all of {', '.join(group)}")


def _known(layout: Layout, headers: list[str]) -> dict[str, int]:
    names = [name_and_unit(header)[0] for header in headers]
    found: dict[str, int] = {}
    for group in GROUPS:
        for wanted in map(str.split, layout.headers.get(group[0], ())):
            if group[0] not in found and all(name in names for name in wanted):
                found |= {role: names.index(name) for role, name in zip(group, wanted, strict=True)}
    # Beside a size that is spelled out, "r" may be a distance or a colour.
    if "radius" in found and names[found["radius"]] == "r" and {"diameter", "volume"} & set(found):
        del found["radius"]
    return found


def _whole(layout: Layout, headers: list[str], found: dict[str, int]) -> None:
    """Refuse a header that comes twice, or that lacks its fellows: both would misread silently."""
    names = [name_and_unit(header)[0] for header in headers]
    for column in found.values():
        if names.count(names[column]) > 1:
            raise InputError(f"the column {headers[column]} comes twice; choose one with --columns")
    for kind in (CENTERS, SIZES[:3], ORIENTATIONS):
        if not any(group[0] in found for group in kind):
            for wanted in (
                each.split() for group in kind for each in layout.headers.get(group[0], ())
            ):
                missing = [name for name in wanted if name not in names]
                if len(missing) < len(wanted) / 2 and wanted[0] != "length":
                    raise InputError(f"it has columns of {' '.join(wanted)}, but not {missing[0]}")


def _no_histogram(headers: list[str]) -> None:
    named = [name_and_unit(header) for header in headers if header]
    if len(named) == 2 and any(name in TALLIES or unit == "%" for name, unit in named):
        raise InputError(
            f"its columns {' and '.join(filter(None, headers))} are those of a curve, and a table "
            "has one particle a row. Give sizes as a distribution file, or S2 with --s2."
        )


def assign(
    headers: list[str], mapping: Mapping[str, str | int]
) -> tuple[Layout, dict[str, int]] | None:
    """The layout and the column of each role, or None if these headers name no size."""
    mapped = _mapped(headers, mapping)
    if mapped is None:
        return None
    # Headers such as "phi" say nothing of the program, so a tie goes to the last, plain layout.
    layout = max(reversed(LAYOUTS), key=lambda layout: len(_known(layout, headers)))
    known = _known(layout, headers)
    if "angle1" in mapped and mapped["angle1"] != known.get("angle1"):
        layout = layout._replace(angles=None)
    found: dict[str, int] = {}
    for kind in (CENTERS, SIZES, ORIENTATIONS, BOX):
        source = mapped if any(group[0] in mapped for group in kind) else known
        found |= next(
            ({role: source[role] for role in group} for group in kind if group[0] in source), {}
        )
    if not any(group[0] in found for group in SIZES):
        return None
    if not mapped:
        _whole(layout, headers, found)
        _no_histogram(headers)
    return layout, found
