"""From the columns of a table to its particles."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...characterization import Bodies, Structure
from ...characterization.distributions import orientations
from ...errors import InputError
from ...functional import minkowski_functionals
from ..options import Options
from ..placing import Frame, placed, sample_volume
from ..units import conversion, unit_name
from .layouts import BOX, CENTERS, ORIENTATIONS, SIZES

LENGTHS = {"radii": 1.0, "diameters": 0.5}
ANGLE_UNITS = dict.fromkeys(["deg", "degree", "degrees", "\u00b0"], "degrees")
ANGLE_UNITS |= dict.fromkeys(["rad", "radian", "radians"], "radians")
# Axes that are further than this from perpendicular, as a cosine, were misread.
SKEWED = 0.05
# Beyond this a value is a placeholder or a fault, and its powers would overflow.
LARGEST = 1e30


class Table(NamedTuple):
    """For each role, its values and the unit in its header. `rows` numbers them for messages."""

    name: str
    values: dict[str, Array]
    units: dict[str, str | None]
    headers: dict[str, str]
    rows: Array
    angles: str | None = None
    frame: Frame | None = None
    notes: tuple[str, ...] = ()

    def group(
        self, kind: Sequence[tuple[str, ...]], unit: str | None = None
    ) -> tuple[str, Array] | None:
        """The first role and the values (N, k) of the group that is here; lengths in `unit`."""
        for roles in kind:
            if roles[0] in self.values:
                power = 3 if roles[0] == "volume" else 2 if roles[0] == "variance_a" else 1
                factors = [conversion(self.length_unit(role), unit) ** power for role in roles]
                return roles[0], np.stack([self.values[role] for role in roles], 1) * factors
        return None

    def length_unit(self, role: str) -> str | None:
        """The unit of length in a column's header, or else in that of the first which has one."""
        lengths = [r for roles in CENTERS + SIZES for r in roles if self.units.get(r)]
        stated = self.units.get(role) or (self.units[lengths[0]] if lengths else None)
        return unit_name(
            stated and re.sub(r"(?<=m)\W*\^?[23\u00b2\u00b3]?$|\^?[23\u00b2\u00b3]$", "", stated)
        )


def _check_units(table: Table) -> None:
    """Refuse lengths in voxels beside others in a unit, since no factor joins them."""
    stated = [role for roles in CENTERS + SIZES for role in roles if table.units.get(role)]
    named, bare = (
        [table.headers[role] for role in stated if bool(table.length_unit(role)) == kind]
        for kind in (True, False)
    )
    if named and bare:
        raise InputError(f"the columns {bare[0]} and {named[0]} are not in one unit; convert one")


def _columns_used(table: Table) -> str:
    """In words, so that a column that was missed or mistaken shows."""
    centre, size, turn = (
        ", ".join(table.headers[role] for roles in kind for role in roles if role in table.values)
        for kind in (CENTERS, SIZES, ORIENTATIONS)
    )
    spheres = " (so they are spheres)" * any(r[0] in table.values for r in SIZES if len(r) == 1)
    return (
        f"Columns: centre {centre or 'not found'}; size {size}{spheres}; orientation "
        f"{turn or 'not found'}. --columns chooses others."
    )


def _semi_axes(table: Table, unit: str | None, lengths: str | None) -> Array:
    role, values = table.group(SIZES, unit) or ("", np.empty(0))
    if lengths is not None and lengths not in LENGTHS:
        raise InputError(f"--lengths must be radii or diameters; got {lengths!r}")
    factor = LENGTHS["diameters" if role in ("length_a", "diameter") else "radii"]
    if role.startswith("size"):
        if lengths is None:
            raise InputError(
                f"the column {table.headers[role]} may hold radii or diameters; say which with "
                "--lengths"
            )
        factor = LENGTHS[lengths]
    elif lengths is not None and (LENGTHS[lengths] != factor or role in ("volume", "variance_a")):
        raise InputError(
            f"--lengths {lengths} contradicts the column {table.headers[role]}; use --columns"
        )
    if role == "variance_a":  # A solid ellipsoid's variance along a semi-axis a is a^2 / 5.
        values = np.sqrt(5 * values.clip(0))
    elif role == "volume":
        values = np.cbrt(3 * values / (4 * math.pi))
    return np.broadcast_to(factor * values, (len(values), 3))


def _from_angles(table: Table, values: Array, convention: str | None) -> Array:
    order, _, unit = (convention or "").partition(":")
    stated = ANGLE_UNITS.get((table.units["angle1"] or "").lower(), "")
    if unit and stated and unit != stated:
        raise InputError(f"the column {table.headers['angle1']} is not in {unit}; check --angles")
    unit = unit or stated
    if unit not in ("degrees", "radians") or not re.fullmatch(
        r"(?!.*(.)\1)([XYZ]{3}|[xyz]{3})", order
    ):
        raise InputError(
            f"say what the angles from {table.headers['angle1']} on mean, as in --angles "
            "ZXZ:radians or --angles XYZ:degrees (capitals turn about the particle's own axes)"
        )
    return Rotation.from_euler(order, values, degrees=unit == "degrees").as_matrix()


def _from_axes(values: Array, rows: Array) -> Array:
    """The third axis is the cross product of the first two, which mends a left-handed frame."""
    a, b = (v / np.linalg.norm(v, axis=1, keepdims=True) for v in (values[:, :3], values[:, 3:]))
    cosines = (a * b).sum(1, keepdims=True)
    if (np.abs(cosines) > SKEWED).any():
        raise InputError(f"row {rows[np.abs(cosines).argmax()]}: its axes are not perpendicular")
    b = (b - cosines * a) / np.sqrt(1 - cosines**2)
    return np.stack([a, b, np.cross(a, b)], -1)


def _usable(semi_axes: Array, centers: Array | None, turns: tuple[str, Array] | None) -> Array:
    columns = np.hstack([v for v in (semi_axes, centers, turns and turns[1]) if v is not None])
    usable = np.isfinite(columns).all(1) & (semi_axes > 0).all(1)
    if turns and turns[0] != "angle1":
        vectors = turns[1].reshape(len(usable), -1, 4 if turns[0] == "qw" else 3)
        usable &= np.abs(vectors).max(2).min(1) > 0
    if not usable.any():
        raise InputError(
            f"none of its {len(usable)} rows is a particle with positive, finite sizes"
        )
    return usable


def particles_of(table: Table, options: Options) -> Structure | Bodies:
    """A `Structure` if the table has centres, and else `Bodies`."""
    for role, values in table.values.items():
        if np.isnan(values).all():
            raise InputError(f"the column {table.headers[role]} holds no number")
        if (absurd := np.isfinite(values) & (np.abs(values) > LARGEST)).any():
            row = absurd.argmax()
            raise InputError(
                f"row {table.rows[row]}, column {table.headers[role]}: {values[row]:g} is too large"
            )
    _check_units(table)
    unit = options.unit or table.length_unit("x")
    semi_axes = _semi_axes(table, unit, options.lengths)
    turns = table.group(ORIENTATIONS)
    centers, sides = ((table.group(kind, unit) or ("", None))[1] for kind in (CENTERS, BOX))
    usable = _usable(semi_axes, centers, turns)
    semi_axes = semi_axes[usable]
    notes = [
        f"Read {usable.sum()} particles from {table.name}.",
        _columns_used(table),
        *table.notes,
    ]
    if not usable.all():
        notes.append(
            f"Skipped {(~usable).sum()} degenerate row(s), with a size that is not positive or a "
            f"value that is missing; the first is row {table.rows[~usable][0]}."
        )
    if turns is None:
        round_ones = not np.ptp(semi_axes, axis=1).any()
        rotations = (
            np.tile(np.eye(3), (len(semi_axes), 1, 1))
            if round_ones
            else orientations(len(semi_axes))
        )
        notes += ["It gives no orientations, so they are drawn at random."] * (not round_ones)
    elif turns[0] == "qw":
        rotations = Rotation.from_quat(np.roll(turns[1][usable], -1, 1)).as_matrix()
    elif turns[0] == "ax":
        rotations = _from_axes(turns[1][usable], table.rows[usable])
    else:
        rotations = _from_angles(table, turns[1][usable], options.angles or table.angles)
    if centers is not None:
        frame = table.frame if sides is None else Frame(np.zeros(3), sides[usable][0], True)
        return placed(centers[usable], semi_axes, rotations, frame, options, unit, notes)[0]
    functionals = minkowski_functionals(torch.from_numpy(semi_axes), torch.from_numpy(rotations))
    fraction = None
    if options.sample_box is not None:
        fraction = float(functionals.w000.sum()) / sample_volume(options)
        if fraction >= 1:
            raise InputError(f"its particles are {fraction:.3g} times the volume of --sample-box")
    return Bodies(functionals, fraction, unit, notes=tuple(notes))
