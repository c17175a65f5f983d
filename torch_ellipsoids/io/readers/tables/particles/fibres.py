"""The cylinder that each row of a table of fibres describes."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch

from .....arrays import Array
from .....characterization.particles.distributions import orientations
from .....errors import InputError
from .....functional.cylinders.geometry import frames_along
from .....messages import option
from .....shapes import CYLINDER, ELLIPSOID
from ....options import Options
from ...sample_box import MANY, Frame, corners_around
from ..roles import (
    AGAIN,
    CENTERS,
    DIRECTIONS,
    ENDS,
    FIBRES,
    MEASURES,
    ORIENTATIONS,
    SHAPES,
    SPANS,
    SPHERES,
    Group,
    length_unit,
    roles_of,
)
from ..table import Remarks, Table
from .shapes import ANGLE_UNITS, length_factor, rotations_of

# A fibre is curved if it is this many times as long as its chord, and it matters if this share is.
BENT_ROW, BENT_ROWS = 1.05, 0.1
# A face cuts the fibres if the first share of the side, under it, holds the second of the ends.
FACE_LAYER, CROWDED_LAYER = 0.05, 0.075
# Lengths are biased if more than this share of the fibres end within a diameter of a face.
CUT_ROWS = 0.25


class Rods(NamedTuple):
    """A table whose semi-axes are those of cylinders, and its fibres' `spans` (N, 3), if known."""

    table: Table
    spans: Array | None = None


def _dropped(table: Table, roles: list[str]) -> Table:
    return table.without(*roles, *(role + AGAIN for role in roles))


def _given(table: Table, roles: Group, values: Array, like: Group) -> Table:
    """With these columns (N, k) in these roles, and the headers and units of those `like`."""
    return table._replace(
        values=table.values | dict(zip(roles, values.T, strict=True)),
        units=table.units
        | dict.fromkeys(roles, next(filter(None, map(table.units.get, like)), None)),
        headers=table.headers | dict.fromkeys(roles, table.named(like)),
    )


def _with_spans(table: Table, ends: Array) -> Table:
    """A centre and a span in place of two ends."""
    if len({length_unit(table.units[role]) for role in ENDS[0]} - {None}) > 1:
        raise InputError(f"the columns {table.named(ENDS[0])} must be in one unit")
    first, second = ends[:, :3], ends[:, 3:]
    table = _given(_dropped(table, roles_of(CENTERS)), CENTERS[0], (first + second) / 2, ENDS[0])
    table = _given(table, SPANS[0], second - first, ENDS[0])
    return _dropped(table, roles_of(ENDS + DIRECTIONS + ORIENTATIONS))


def fibre_columns(table: Table, options: Options, said: Remarks) -> tuple[Table, bool]:
    """Whether the columns give cylinders; and the table without those that then mean nothing."""
    # Several of these may stand side by side, as a straight and a plain length do.
    table = table.without(*(role + AGAIN for role in roles_of(FIBRES)))
    sized = bool(set(SPHERES) & set(table.values))
    meant = bool(options.fibres or table.chosen & set(roles_of(FIBRES)))
    length = table.roles([("length",), ("curved_length",)])
    ends = table.array(ENDS) if sized else None
    if ends is not None and not meant:
        # The corners of bounding boxes go by the same headers, and rise along every axis.
        rising = (ends[:, 3:] > ends[:, :3]) | np.isnan(ends[:, 3:] - ends[:, :3])
        ends = None if table.roles(SHAPES) or (table.roles(CENTERS) and rising.all()) else ends
    directed = table.roles(DIRECTIONS) or table.roles(ORIENTATIONS)
    lengths = bool(length) and not table.roles(SHAPES) and bool(meant or directed)
    if options.fibre_length is not None:
        if not options.fibres or not 0 < options.fibre_length < math.inf:
            raise InputError(
                f"{option('fibre_length')} must be a positive length, with {option('fibres', True)}"
            )
        if ends is not None or lengths or table.roles(SHAPES):
            raise InputError(f"{option('fibre_length')} does not apply: the table gives lengths")
    if sized and (ends is not None or lengths or options.fibre_length):
        # A volume follows from the sizes, and would be taken for a sphere's.
        spare = [role for role in roles_of(SHAPES + MEASURES) if role not in SPHERES]
        table = _dropped(table, spare)
        if ends is None:
            return _dropped(table, roles_of(ENDS)), True
        unplaced = "x" in (options.columns or {}) and "x" not in table.values
        return _with_spans(table, ends).without(*CENTERS[0] * unplaced), True
    if options.fibres and not table.roles(SHAPES):
        raise InputError(
            "fibres need a radius or a diameter, with two end points or a length. Name the "
            f"columns, as in {option('columns', {'diameter': 'D', 'length': 'L'})}, or give "
            f"{option('fibre_length')}."
        )
    if length and sized and not table.roles(SHAPES):
        said.warnings.append(
            f"The column {table.named(length)} is not used. If the rows are fibres, give "
            f"{option('fibres', True)}."
        )
    return _dropped(table, roles_of(FIBRES)), False


def _radians(table: Table, roles: Group, angles: str | None, said: Remarks) -> Array:
    values = np.stack([table.values[role] for role in roles], 1)
    stated = (table.units[roles[0]] or (angles or table.layout.angles or "").split(":")[-1]).lower()
    if (unit := ANGLE_UNITS.get(stated)) is None:
        unit = "degrees" if (np.abs(values) > 2 * math.pi + 0.01).any() else "radians"
    start = "from the z axis" if roles[0] == "polar" else "from the xy plane"
    said.notes.append(
        f"{table.headers[roles[0]]} is taken {start} and {table.headers[roles[1]]} from x towards "
        f"y, in {unit}."
    )
    return np.radians(values) if unit == "degrees" else values


def _directions(table: Table, options: Options, said: Remarks) -> tuple[Array, Group]:
    """Unit vectors (N, 3), and the roles that gave them."""
    if (rotations := rotations_of(table, options.angles, Remarks())) is not None:
        return rotations[..., 0], table.roles(ORIENTATIONS)
    tilt = table.roles([("polar",), ("elevation",)])
    if (vectors := table.array(DIRECTIONS[:1])) is not None:
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True), DIRECTIONS[0]
    if tilt and "azimuth" in table.values:
        theta, phi = _radians(table, roles := (*tilt, "azimuth"), options.angles, said).T
        theta = theta if tilt == ("polar",) else math.pi / 2 - theta
        return np.c_[np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], roles
    said.warnings.append("It gives no directions, so the fibres point every way at random.")
    return orientations(len(table.rows))[..., 0], ()


def _doubt_straightness(table: Table, lengths: Array, said: Remarks) -> None:
    if "curved_length" in table.values:
        bent = np.mean(table.values["curved_length"] > BENT_ROW * lengths)
        if bent > BENT_ROWS:
            said.warnings.append(
                f"{bent:.0%} of the fibres are curved: {table.headers['curved_length']} is over "
                f"{BENT_ROW:g} times the distance of their ends. Straight cylinders between those "
                "ends stand for them, and hold less volume."
            )


def as_rods(
    table: Table, cylinders: Array, stretch: Array, options: Options, said: Remarks
) -> Rods:
    """With semi-axes and axes for the fibres' columns. Rows that are no `cylinders` are spheres."""
    size = table.roles(MEASURES)
    if table.roles(SPANS):  # The centre's header has listed their columns.
        table = table._replace(headers=table.headers | dict.fromkeys(SPANS[0], "the two ends"))
    radii = table.values[size[0]] * (length_factor(table, options.lengths) or 1.0)
    spans, turn = table.array(SPANS), SPANS[0][:1]
    length = turn if spans is not None else table.roles([("length",), ("curved_length",)])
    if spans is None:
        directions, turn = _directions(table, options, said)
        if options.fibre_length is None:
            spans = directions * table.values[length[0]].clip(0)[:, None] * stretch
        else:
            spans = directions * stretch
            spans *= options.fibre_length / np.linalg.norm(spans, axis=1, keepdims=True)
    lengths = np.linalg.norm(spans, axis=1)
    _doubt_straightness(table, lengths, said)
    lengths = np.where((spans != 0).any(1) & cylinders, lengths, np.nan)
    axes = np.where(np.isfinite(lengths)[:, None], spans / lengths[:, None], np.eye(3)[0])
    frames = frames_along(torch.from_numpy(axes)).numpy()
    semi_axes = np.c_[np.where(cylinders, lengths / 2, radii), radii, radii]
    table = _given(table, SHAPES[0], semi_axes, (*length, *size))
    table = _given(table, ORIENTATIONS[1], np.c_[frames[..., 0], frames[..., 1]], turn)
    spare = [
        role
        for role in roles_of(FIBRES + SPANS + MEASURES + ORIENTATIONS)
        if role not in ORIENTATIONS[1]
    ]
    known = spans * cylinders[:, None] if turn else None
    return Rods(_dropped(table, spare), known)


def cylinders_for(
    table: Table, semi_axes: Array, rotations: Array, measured: bool, said: Remarks
) -> tuple[Array, Array]:
    """Semi-axes and rotations of the cylinders that stand for a table's ellipsoids."""
    order = (semi_axes.argmax(1)[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(semi_axes, order, 1).T
    rods, calipers = np.c_[a, np.sqrt(b * c), np.sqrt(b * c)], "length_a" in table.values
    if not calipers:  # A cylinder's variances are a^2 / 3 and r^2 / 4, and an ellipsoid's a^2 / 5.
        rods *= np.sqrt([3 / 5, 4 / 5, 4 / 5])
    if measured or not calipers:
        rods *= np.cbrt(ELLIPSOID.volumes(semi_axes) / CYLINDER.volumes(rods))[:, None]
    said.notes.append(
        "Each fibre is a cylinder along its longest axis, "
        + ("in the proportions of its lengths." if calipers else "with its ellipsoid's volume.")
    )
    return rods, np.take_along_axis(rotations, order[:, None], 2)


def frame_of_ends(centers: Array, spans: Array, radii: Array, said: Remarks) -> Frame | None:
    """The sample's box, if it cuts its fibres. Their centres then keep away from its faces."""
    if len(centers) < MANY:
        return None
    ends = np.stack([centers - spans / 2, centers + spans / 2])
    faces = np.array([ends.min((0, 1)), ends.max((0, 1))])
    depths = np.abs(ends - faces[:, None, None])
    crowded = (depths < FACE_LAYER * (faces[1] - faces[0])).mean((1, 2)) > CROWDED_LAYER
    if not crowded.any():
        return None
    low, high = np.where(crowded, faces, corners_around(centers, radii[:, None]))
    shown = " x ".join(f"{side:.4g}" for side in high - low)
    said.notes.append(
        f"The sample's box is taken from the fibres' ends, {shown}; {option('sample_box')} sets it."
    )
    cut = ((depths < 2 * radii[:, None]) & crowded[:, None, None]).any((0, 1, 3)).mean()
    if cut > CUT_ROWS:
        said.warnings.append(
            f"{cut:.0%} of the fibres end at the sample's border. If it cut them, the material's "
            "fibres are longer than these."
        )
    return Frame(low, high - low, False)
