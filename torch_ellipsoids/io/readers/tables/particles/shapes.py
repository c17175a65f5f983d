"""The ellipsoid that each row of a table describes."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from .....arrays import Array
from .....characterization.particles.distributions import orientations
from .....errors import InputError
from .....messages import option
from ..roles import ORIENTATIONS, SHAPES, SIZES, TENSORS, VOLUMES
from ..table import Remarks, Table

BALL_VOLUME = 4 * math.pi / 3
LENGTHS = {"radii": 1.0, "diameters": 0.5}
ANGLE_UNITS = dict.fromkeys(["deg", "degree", "degrees", "\u00b0"], "degrees")
ANGLE_UNITS |= dict.fromkeys(["rad", "radian", "radians"], "radians")
# Axes that are further than this from perpendicular, as a cosine, were misread.
SKEWED = 0.05
# An axis below this share of the longest is a zero with rounding. A fit to voxels is never
# thinner than the second share, while the root of a float32's rounding comes close to it.
FLAT_ROW, FLAT_FIT = 1e-6, 1e-3


class Fit(NamedTuple):
    """NaN marks a row without an ellipsoid. If not `sized`, only the ratios of axes are known."""

    semi_axes: Array
    sized: bool = True


def length_factor(table: Table, lengths: str | None) -> float | None:
    """From the first size's values to radii, or None if nothing says."""
    role = table.roles(SIZES)[0]
    if lengths is not None and lengths not in LENGTHS:
        raise InputError(f"{option('lengths')} must be radii or diameters; got {lengths!r}")
    if role.startswith("size"):
        if lengths is None and not set(VOLUMES) & set(table.values):
            raise InputError(
                f"the column {table.headers[role]} may hold radii or diameters; say which with "
                f"{option('lengths')}"
            )
        return LENGTHS.get(lengths or "")
    kind = "diameters" if re.search("length|diameter", role) else "radii"
    if lengths is not None and (
        lengths != kind or not re.search("length|diameter|radius|semi", role)
    ):
        raise InputError(
            f"{option('lengths', lengths)} contradicts the column {table.headers[role]}; use "
            f"{option('columns')}"
        )
    return LENGTHS[kind]


def _from_variances(variances: Array) -> Array:
    """A solid ellipsoid's variance along a semi-axis a is a^2 / 5."""
    return np.sqrt(5 * variances.clip(0))


def _from_moments(moments: Array) -> Array:
    """The moment of inertia about one axis is the sum of the variances along the other two."""
    return _from_variances(moments.sum(1, keepdims=True) / 2 - moments)


def principal_axes(spreads: Array) -> tuple[Array, Array]:
    """Falling eigenvalues of symmetric matrices, NaN for broken ones, and right-handed frames."""
    whole = np.isfinite(spreads.sum((1, 2)))
    values, frames = np.linalg.eigh(np.where(whole[:, None, None], spreads, np.eye(3)))
    frames = frames[..., ::-1].copy()
    frames[..., 2] = np.cross(frames[..., 0], frames[..., 1])
    return np.where(whole[:, None], values[:, ::-1], np.nan), frames


def _covariances(role: str, values: Array) -> Array:
    matrices = values[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    if role == "central_xx":
        return matrices / values[:, 6, None, None]
    return np.einsum("nii", matrices)[:, None, None] / 2 * np.eye(3) - matrices


def _raw_axes(table: Table, factor: float) -> Array:
    role, values = table.roles(SHAPES)[0], table.array(SHAPES)
    assert values is not None
    if role in TENSORS:
        return _from_variances(principal_axes(_covariances(role, values))[0])
    if role == "variance_a":
        return _from_variances(values)
    if role in ("inertia_a", "moment_a"):
        return _from_moments(values)
    if role == "major_radius":
        major, elongation, flatness = values.T
        return np.c_[major, major / elongation, major / elongation / flatness]
    if role == "major_length":
        return np.c_[values[:, 0], np.sqrt(values.prod(1)), values[:, 1]] / 2
    return factor * values


def _solid(table: Table, semi_axes: Array) -> Array:
    """With NaN for the rows that are flat, or a mere point beside the others."""
    flat = FLAT_FIT if set(VOLUMES) & set(table.values) else FLAT_ROW
    solid = np.isfinite(semi_axes).all(1) & (semi_axes.min(1) > flat * semi_axes.max(1).clip(0))
    return np.where((solid & ~points(semi_axes.max(1)))[:, None], semi_axes, np.nan)


def points(sizes: Array) -> Array:
    """Which of these lengths are zero but for rounding, beside the larger ones."""
    positive = sizes[np.isfinite(sizes) & (sizes > 0)]
    return sizes <= (FLAT_ROW * np.quantile(positive, 0.9, method="lower") if len(positive) else 0)


def fitted_volumes(table: Table) -> Array:
    factor = LENGTHS["diameters" if "length_a" in table.values else "radii"]
    return BALL_VOLUME * _solid(table, _raw_axes(table, factor)).prod(1)


def fit_of(table: Table, factor: float | None) -> Fit | None:
    """The semi-axes as the table gives them, or None if it gives one size only."""
    if not table.roles(SHAPES):
        return None
    semi_axes = _raw_axes(table, factor or 1.0)
    if "radius" in table.values:  # OVITO gives the spheres among ellipsoids a shape of zeros.
        spheres = (semi_axes == 0).all(1, keepdims=True)
        semi_axes = np.where(spheres, table.values["radius"][:, None], semi_axes)
    return Fit(_solid(table, semi_axes), bool(factor) and table.roles(SHAPES)[0] != "moment_a")


def scaled_to(table: Table, fit: Fit, volumes: Array) -> Array:
    """Semi-axes with these volumes."""
    semi_axes = fit.semi_axes.copy()
    if "major_length" in table.values:  # The volume gives the middle axis.
        major, _, minor = semi_axes.T
        semi_axes[:, 1] = np.clip(volumes / (BALL_VOLUME * major * minor), minor, major)
    if (moments := table.array([("moment_a", "moment_b", "moment_c")])) is not None:
        semi_axes = np.where(np.isnan(semi_axes), _solid(table, _from_moments(moments)), semi_axes)
    return semi_axes * np.cbrt(volumes / (BALL_VOLUME * semi_axes.prod(1)))[:, None]


def _from_angles(table: Table, values: Array, convention: str | None) -> Array:
    order, _, unit = (convention or "").partition(":")
    stated = ANGLE_UNITS.get((table.units["angle1"] or "").lower(), "")
    if unit and stated and unit != stated:
        raise InputError(
            f"the column {table.headers['angle1']} is not in {unit}; check {option('angles')}"
        )
    unit = unit or stated
    if unit not in ("degrees", "radians") or not re.fullmatch(
        r"(?!.*(.)\1)([XYZ]{3}|[xyz]{3})", order
    ):
        raise InputError(
            f"say what the angles from {table.headers['angle1']} on mean, as in "
            f"{option('angles', 'ZXZ:radians')} or {option('angles', 'XYZ:degrees')} (capitals "
            "turn about the particle's own axes)"
        )
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler(order, values, degrees=unit == "degrees").as_matrix()


def _unit_vectors(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _from_axes(first: Array, second: Array) -> Array:
    """The third axis is the cross product of the first two, which mends a left-handed frame."""
    a = _unit_vectors(first)
    b = _unit_vectors(second - (a * second).sum(1, keepdims=True) * a)
    return np.stack([a, b, np.cross(a, b)], -1)


def _perpendicular(table: Table, first: Array, second: Array) -> Array:
    cosines = np.abs((_unit_vectors(first) * _unit_vectors(second)).sum(1))
    skewed = cosines > SKEWED
    if skewed.sum() > (cosines <= SKEWED).sum():
        raise InputError(
            f"the axes of most rows are not perpendicular, as in row {table.rows[skewed][0]}. Name "
            f"the right columns with {option('columns')}, or draw them at random with "
            f"{option('columns', {'ax': 'none'})}."
        )
    return ~skewed


def rotations_of(table: Table, angles: str | None, said: Remarks) -> Array | None:
    """(N, 3, 3), with NaN where a row's is broken; None if the table gives none."""
    if (shape := table.roles(SHAPES)) and shape[0] in TENSORS:
        tensors = np.stack([table.values[role] for role in shape], 1)
        return principal_axes(_covariances(shape[0], tensors))[1]
    values = table.array(ORIENTATIONS)
    if values is None:
        return None
    role, whole = table.roles(ORIENTATIONS)[0], np.isfinite(values.sum(1))
    if role == "qw":
        whole &= np.linalg.norm(values, axis=1) > 0
        from scipy.spatial.transform import Rotation

        quaternions = np.where(whole[:, None], np.roll(values, -1, 1), 1)
        rotations = Rotation.from_quat(quaternions).as_matrix()
    elif role == "ax":
        whole &= _perpendicular(table, values[:, :3], values[:, 3:])
        rotations = _from_axes(values[:, :3], values[:, 3:])
    elif role == "axis_x":
        said.notes.append("It gives only the first axis; the turn about that is drawn at random.")
        rotations = _from_axes(values, orientations(len(values))[..., 0])
    else:
        rotations = _from_angles(table, np.nan_to_num(values), angles or table.layout.angles)
    return np.where(whole[:, None, None], rotations, np.nan)


def stretched(semi_axes: Array, rotations: Array, stretch: Array) -> tuple[Array, Array]:
    """The ellipsoids after space is stretched along x, y and z."""
    maps = stretch[:, None] * rotations * semi_axes[:, None]
    squares, frames = principal_axes(maps @ maps.transpose(0, 2, 1))
    return np.sqrt(squares), frames
