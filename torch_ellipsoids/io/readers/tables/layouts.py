"""Which column holds what: by the headers of known programs, and by the user's own mapping."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

from ....errors import InputError
from ....messages import option
from ...units import METRES
from .programs import PLAIN, PROGRAMS, Program
from .roles import (
    AGAIN,
    BOUNDS,
    BOX,
    CENTERS,
    DIRECTIONS,
    ENDS,
    FIBRES,
    GROUPS,
    MEASURES,
    ORIENTATIONS,
    PIXELS,
    SHAPES,
    SIZES,
    SPHERES,
    TENSORS,
    VOLUMES,
    Column,
    Group,
    column,
    name_and_unit,
    roles_of,
)

__all__ = [
    "ROLES",
    "Assignment",
    "assign",
    "check_mapping",
    "column_number",
    "is_none",
    "name_and_unit",
    "unread_volumes",
]

# The roles that a message names. The manual has the rarer ones too.
ROLES = roles_of(CENTERS + SHAPES[:4] + SHAPES[-1:] + MEASURES + ORIENTATIONS + BOX + FIBRES)
# Beside sizes alone, such a column makes the table a histogram or a correlation function.
TALLIES = re.compile(
    "^(counts?|s2r?|q[0-3])$|frequenc|fraction|percent|probabil|cumulat|passing|retained"
)
# A volume with one of these in its name is not the particle's own.
OTHER_VOLUMES = re.compile(
    "box|bounding|convex|hull|elli|voro|ratio|frac|percent|total|sample|volt|evol"
)
# In `columns`, this word in place of a header leaves a role's columns unread.
NONE = "none"


class Assignment(NamedTuple):
    """The column of each role. `chosen` are the roles that the user named."""

    layout: Program
    found: dict[str, int]
    chosen: frozenset[str]


def is_none(wanted: str | int) -> bool:
    return str(wanted).strip().lower() == NONE


def _mapped(headers: list[str], mapping: Mapping[str, str | int]) -> dict[str, int] | None:
    columns, found = list(map(column, headers)), {}
    wholes, names = [c.whole for c in columns], [c.name for c in columns]
    for role, header in mapping.items():
        wanted = str(header).strip()
        if wanted in headers:
            found[role] = headers.index(wanted)
        elif wanted.isdecimal() and 0 < int(wanted) <= len(headers):
            found[role] = int(wanted) - 1
        elif column(wanted).whole in wholes:
            found[role] = wholes.index(column(wanted).whole)
        elif column(wanted).name in names:
            found[role] = names.index(column(wanted).name)
        elif not is_none(wanted):
            return None
    return found


def column_number(headers: list[str], wanted: str | int) -> int | None:
    """The place, from 0, of the column with this header or with this number from 1."""
    return (_mapped(headers, {"wanted": wanted}) or {}).get("wanted")


def check_mapping(mapping: Mapping[str, str | int]) -> None:
    for role, header in mapping.items():
        group = next((group for group in GROUPS if role in group), None)
        if group is None:
            raise InputError(
                f"{option('columns')} knows the roles {', '.join(ROLES)}; got {role!r}"
            )
        if not is_none(header) and any(is_none(mapping.get(other, NONE)) for other in group):
            raise InputError(f"{option('columns')} must give all of {', '.join(group)}")


def _group_columns(group: Group, spellings: list[str], columns: list[Column]) -> dict[str, int]:
    """A group's columns, calibrated ones first; and those that give the same again."""
    options: list[list[int]] = []
    for wanted in map(str.split, spellings):
        matches = [[k for k, c in enumerate(columns) if name in c[:2]] for name in wanted]
        if all(matches):
            matches = [sorted(ks, key=lambda k: columns[k].unit == PIXELS) for ks in matches]
            options += [[ks[0] for ks in matches], [ks[-1] for ks in matches]]
    if not options:
        return {}
    in_pixels = [option for option in options if columns[option[0]].unit == PIXELS]
    stated = [option for option in options if columns[option[0]].unit not in (PIXELS, None)]
    if in_pixels and stated:
        first, second = stated[0], in_pixels[0]
    else:  # Beside columns that name their unit, those that name none may be in pixels.
        named = [option for option in stated if columns[option[0]].unit in METRES]
        first, second = (named * 2 or options)[:2]
    found = dict(zip(group, first, strict=True))
    return found | {r + AGAIN: k for r, k in zip(group, second, strict=True) if k != found[r]}


def _known(layout: Program, columns: list[Column]) -> dict[str, int]:
    found: dict[str, int] = {}
    for group in GROUPS:
        found |= _group_columns(group, layout.headers.get(group[0], []), columns)
    return found


def _without(found: dict[str, int], roles: list[str]) -> dict[str, int]:
    return {role: k for role, k in found.items() if role.removesuffix(AGAIN) not in roles}


def _has(found: Mapping[str, object], kind: list[Group]) -> bool:
    return any(group[0] in found for group in kind)


def _program(columns: list[Column]) -> tuple[Program, dict[str, int]]:
    """The program that wrote these headers, and the columns that it or custom give a meaning."""
    plain = _known(PLAIN, columns)
    marked = [
        layout
        for layout in PROGRAMS
        if any(re.fullmatch(layout.mark, name) for c in columns for name in c[:2])
    ]
    if not marked:
        return PLAIN, plain
    layout = max(marked, key=lambda layout: len(_known(layout, columns)))
    own = _known(layout, columns)
    # "Box x" is the sample's only in a plain table; BoneJ means the particle's.
    plain = _without(plain, [*own, *roles_of(BOX)])
    for kind in (SHAPES, ORIENTATIONS, BOUNDS):
        plain = _without(plain, roles_of(kind) * _has(own, kind))
    return layout if {"angle1", "polar"} & set(own) else layout._replace(angles=None), own | plain


def _drop_namesakes(found: dict[str, int], columns: list[Column]) -> dict[str, int]:
    """Beside a size that is spelled out, "size" may be anything, and "r" a colour or distance."""
    if _has(_without(found, ["size"]), SIZES):
        found = _without(found, ["size"])
    colours = {"g", "b"} <= {c.name for c in columns}
    for role in ("radius", "diameter"):
        terse = role in found and len(columns[found[role]].name) == 1
        if terse and (_has(found, SHAPES) or (colours and _has(_without(found, [role]), SIZES))):
            found = _without(found, [role])
    return found


def _overridden(
    known: dict[str, int], mapped: dict[str, int], mapping: Mapping[str, str | int]
) -> dict[str, int]:
    """A role that the user names replaces its whole kind; a measure replaces only itself."""
    singles = ([group] for group in MEASURES + FIBRES)
    for kind in (CENTERS, SHAPES, ORIENTATIONS + DIRECTIONS, BOUNDS, BOX, *singles):
        if set(roles_of(kind)) & set(mapping):
            known = _without(known, roles_of(kind))
    if "x" in mapped:
        known = _without(known, roles_of(ENDS))
    if set(SPHERES) & set(mapped):
        known = _without(known, roles_of(SHAPES))
    if "volume" in mapping and "volume" not in mapped:
        known = _without(known, list(VOLUMES))
    return known | mapped


def _first_of_each_kind(found: dict[str, int], layout: Program, named: bool) -> dict[str, int]:
    """Two axes alone count if the user has `named` them."""
    measured = bool(set(VOLUMES) & set(found))
    if not measured:  # Moments alone give no size, and two axes alone may be of a 2D image.
        found = _without(
            found, [*SHAPES[-3], *(SHAPES[-1] if layout is PLAIN and not named else ())]
        )
    for kind in (SHAPES, ORIENTATIONS, BOUNDS):
        spare = [group for group in kind if group[0] in found][1:]
        # Moments stand in where the fit of an ellipsoid failed.
        found = _without(found, roles_of([group for group in spare if group[0] != "moment_a"]))
    return _without(found, roles_of(ORIENTATIONS) * bool(set(TENSORS) & set(found)))


def _whole(layout: Program, columns: list[Column], found: dict[str, int], turned: bool) -> None:
    """Refuse a header that lacks its fellows, which would misread silently."""
    names = [c.name for c in columns]
    for kind in (CENTERS, SHAPES[:3], ORIENTATIONS[:3])[: 3 if turned else 2]:
        if _has(found, SHAPES if kind[0] in SHAPES else kind) or (
            kind[0] in ORIENTATIONS and set(TENSORS) & set(found)
        ):
            continue
        for role, *_ in kind:
            for wanted in map(str.split, layout.headers.get(role, ())):
                missing = [name for name in wanted if name not in names]
                if 0 < len(missing) < len(wanted) / 2 and wanted[0] != "length":
                    raise InputError(
                        f"it has columns of {' '.join(wanted)}, but not {missing[0]}. Particles "
                        f"must be 3D. If they are, name the columns with {option('columns')}, or "
                        f"do without these with {option('columns', {role: 'none'})}."
                    )


def _no_histogram(headers: list[str]) -> None:
    tallies = [bool(TALLIES.search(column(header).name)) for header in headers if header]
    if any(tallies) and tallies.count(False) == 1:
        raise InputError(
            f"its columns {' and '.join(filter(None, headers))} are those of a curve, and a table "
            f"has one particle a row. Give S2 with {option('s2')}. Put a histogram of sizes into a "
            'distribution file (docs/formats.md), as "diameter": {"values": [10, 20], "shares": '
            '[40, 60], "by": "weight"}; leave out "by" for counts.'
        )


def unread_volumes(headers: list[str], assigned: Assignment) -> list[str]:
    """If no volume was found, the headers that may be the particles' all the same."""
    if {*VOLUMES, "x1", "length"} & set(assigned.found):
        return []
    return [
        header
        for header, (name, unit) in zip(headers, map(name_and_unit, headers), strict=True)
        if ("vol" in name or (unit or "").endswith("3")) and not OTHER_VOLUMES.search(name)
    ]


def assign(headers: list[str], mapping: Mapping[str, str | int]) -> Assignment | None:
    """The layout and the column of each role, or None if these headers name no size."""
    mapped = _mapped(headers, mapping)
    if mapped is None:
        return None
    columns = list(map(column, headers))
    layout, known = _program(columns)
    known = _drop_namesakes(known, columns)
    found = _first_of_each_kind(
        _overridden(known, mapped, mapping), layout, "major_length" in mapped
    )
    if not _has(found, SIZES):
        return None
    if not set(SPHERES) & set(found):
        found = _without(found, roles_of(FIBRES))
    fibrous = {"x1", "length", "curved_length"} & set(found) and not _has(found, SHAPES)
    if not fibrous:
        found = _without(found, roles_of(DIRECTIONS))
    if not mapping:
        # A fibre's direction has one angle or one component fewer than a rotation.
        _whole(layout, columns, found, not (fibrous and _has(found, ENDS + DIRECTIONS)))
        _no_histogram(headers)
    if "angle1" in mapped and mapped["angle1"] != known.get("angle1"):
        layout = layout._replace(angles=None)
    return Assignment(layout, found, frozenset(mapped))
