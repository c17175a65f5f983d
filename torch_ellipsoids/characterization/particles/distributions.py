"""Particles drawn from distributions of size, aspect and orientation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch

from ...arrays import Array
from ...errors import InputError
from ...functional.cylinders.geometry import frames_along
from ...shapes import CYLINDER, ELLIPSOID, INCLUSIONS, Phase
from ..naming import check_names
from ..sample import Bodies
from .directions import checked_tensor, directions_with

# This many particles, one from each equal slice of every distribution, stand for it.
PARTICLES = 4000
# A distribution by weight is cut this finely, since its lightest slices hold many particles.
WEIGHED_SLICES = 40_000


class Counted(NamedTuple):
    """Values, and how often each comes."""

    values: Array
    counts: Array

    def ppf(self, levels: Array) -> Array:
        """The quantiles, under the name that `scipy.stats` has for them."""
        order = np.argsort(self.values)
        ends = np.cumsum(self.counts[order])
        return self.values[order[np.searchsorted(ends, levels * ends[-1])]]


def measured_values(name: str, values: Any, counts: Any = None) -> Counted:
    try:
        sizes = np.array(values, float)
        shares = np.ones_like(sizes) if counts is None else np.array(counts, float)
    except (TypeError, ValueError):
        raise InputError(f"the list of {name} must hold only numbers") from None
    if sizes.ndim != 1 or not len(sizes):
        raise InputError(f"the list of {name} must hold one number or more")
    if shares.shape != sizes.shape or not (shares.min() >= 0 and 0 < shares.sum() < math.inf):
        raise InputError(f"{name} needs a share of 0 or more for each of its {len(sizes)} values")
    return Counted(_positive(name, sizes[shares > 0]), shares[shares > 0])


def by_number(name: str, distribution: Any, power: int) -> Counted:
    """From a `distribution` by weight, of a size whose `power` a particle's weight goes as."""
    if not isinstance(distribution, Counted):
        levels = (np.arange(WEIGHED_SLICES) + 0.5) / WEIGHED_SLICES
        distribution = measured_values(name, _quantiles(name, distribution, levels))
    values, shares = distribution
    return Counted(values, shares * (values.min() / values) ** power)


def _positive(name: str, values: Array, advice: str = "") -> Array:
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"{name} must be positive, but its distribution reaches {values.min():.3g}{advice}"
        )
    return values


def _quantiles(name: str, distribution: Any, levels: Array) -> Array:
    values = np.asarray(distribution.ppf(levels), float)
    advice = ". For a wide spread, give a lognormal distribution or the measured values."
    return _positive(name, values, advice * bool(np.median(values) > 0))


def _values(name: str, distribution: Any, rng: np.random.Generator) -> Array:
    if isinstance(distribution, Real):
        return _positive(name, np.full(PARTICLES, float(distribution)))
    if not hasattr(distribution, "ppf"):
        if not isinstance(distribution, list | tuple | np.ndarray):
            raise InputError(
                f"{name} must be a number, a list of them or a scipy.stats distribution; got "
                f"{distribution!r}"
            )
        distribution = measured_values(name, distribution)
    levels = (rng.permutation(PARTICLES) + 0.5) / PARTICLES
    return _quantiles(name, distribution, levels)


def orientations(
    count: int, axis: Sequence[float] | None = None, spread_degrees: float = 0.0
) -> Array:
    """Rotations (count, 3, 3), always the same: uniform, or with first columns round `axis`."""
    rng = np.random.default_rng(0)
    from scipy.spatial.transform import Rotation

    if axis is None:
        return Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix()
    if (
        np.shape(axis) != (3,)
        or not 0 < np.linalg.norm(axis) < math.inf
        or not 0 <= spread_degrees < math.inf
    ):
        raise InputError("axis must be three numbers, not all zero, and its spread 0 or more")
    tilts = rng.normal(0, math.radians(spread_degrees) / math.sqrt(2), (count, 3)) * [0, 1, 1]
    spins = Rotation.from_rotvec(rng.uniform(0, 2 * math.pi, (count, 1)) * [1, 0, 0])
    return (
        Rotation.align_vectors([axis], [[1, 0, 0]])[0] * Rotation.from_rotvec(tilts) * spins
    ).as_matrix()


def _frames_with(tensor: Array, volumes: Array, rng: np.random.Generator) -> Array:
    """Rotations whose first columns have this orientation tensor, spun about those at random."""
    from scipy.spatial.transform import Rotation

    frames = frames_along(torch.from_numpy(directions_with(tensor, volumes, rng))).numpy()
    spins = rng.uniform(0, 2 * math.pi, (len(frames), 1)) * [1, 0, 0]
    return frames @ Rotation.from_rotvec(spins).as_matrix()


def _cylinders(diameter: Any, aspect: Any, length: Any, rng: np.random.Generator) -> Array:
    radii = _values("diameter", diameter, rng) / 2
    if length is None:
        return np.c_[radii * _values("aspect", aspect, rng), radii, radii]
    return np.c_[_values("length", length, rng) / 2, radii, radii]


def _cylinder_remarks(semi_axes: Array, by_length: bool) -> tuple[str, tuple[str, ...]]:
    """A note on their sizes, and a warning if those seem to be in two units."""
    length, diameter, _ = 2 * semi_axes.mean(0)
    note = (
        f"The cylinders' mean length is {length:.4g} by number, which is {length / diameter:.3g} "
        "times their mean diameter."
    )
    discs = (
        f"The cylinders are discs, {length:.4g} long and {diameter:.4g} wide. Are both in one "
        "unit? If discs are meant, give their aspect instead of their length."
    )
    return note, (discs,) if by_length and length < diameter else ()


def _ellipsoids(diameter: Any, aspect: Any, flatness: Any, rng: np.random.Generator) -> Array:
    radii = _values("diameter", diameter, rng) / 2
    ratios = np.c_[
        _values("aspect", aspect, rng), np.ones(PARTICLES), 1 / _values("flatness", flatness, rng)
    ]
    return ratios * (radii / np.cbrt(ratios.prod(1)))[:, None]


def _is_one(value: Any) -> bool:
    return isinstance(value, Real) and value == 1


def population(
    diameter: Any,
    aspect: Any = 1.0,
    flatness: Any = 1.0,
    *,
    axis: Sequence[float] | None = None,
    spread_degrees: float = 0.0,
    volume_fraction: float | None = None,
    unit: str | None = None,
    shape: str = "ellipsoid",
    length: Any = None,
    orientation_tensor: Any = None,
    name: str = INCLUSIONS[0].name,
) -> Bodies:
    """Particles with independent distributions by number.

    Each is a number, a list of measured values, or a frozen `scipy.stats` distribution.
    `Bodies.of_parts` joins several populations as phases.

    Args:
        diameter: of the sphere with an ellipsoid's volume, or of a cylinder.
        aspect: the first semi-axis over the second; above 1 for rods, below 1 for discs.
        flatness: an ellipsoid's second semi-axis over its third.
        axis: the mean direction of the first semi-axis. Default: any, uniformly.
        spread_degrees: the root mean square of its angle from `axis`.
        shape: "ellipsoid" or "cylinder".
        length: of a cylinder, instead of `aspect`.
        orientation_tensor: of the first semi-axis, weighted by volume, instead of `axis`. Give
            three rows, the diagonal, or the components xx, yy, zz, xy, xz, yz.
        name: of the phase.
    """
    if volume_fraction is not None and not 0 < volume_fraction < 1:
        raise InputError(f"volume_fraction must be between 0 and 1; got {volume_fraction}")
    check_names([name])
    rng = np.random.default_rng(1)
    notes = [f"Drew {PARTICLES} particles from the given distributions."]
    warnings: tuple[str, ...] = ()
    if shape == CYLINDER.name:
        if not _is_one(flatness) or not (length is None or _is_one(aspect)):
            raise InputError("a cylinder takes either a length or an aspect, and no flatness")
        phase, semi_axes = Phase(name, CYLINDER), _cylinders(diameter, aspect, length, rng)
        note, warnings = _cylinder_remarks(semi_axes, length is not None)
        notes.append(note)
        if spread_degrees and axis is None and orientation_tensor is None:
            raise InputError("spread_degrees needs an axis")
        if orientation_tensor is None and axis is None:
            orientation_tensor = np.eye(3) / 3
    elif shape == ELLIPSOID.name:
        if length is not None:
            raise InputError('a length needs the shape "cylinder"; an ellipsoid takes an aspect')
        phase, semi_axes = Phase(name), _ellipsoids(diameter, aspect, flatness, rng)
    else:
        raise InputError(f'shape must be "ellipsoid" or "cylinder"; got {shape!r:.60}')
    if orientation_tensor is None:
        rotations = orientations(PARTICLES, axis, spread_degrees)
    elif axis is not None or spread_degrees:
        raise InputError("give orientation_tensor, or axis with spread_degrees, not both")
    else:
        tensor, said = checked_tensor(orientation_tensor)
        rotations = _frames_with(tensor, (semi_axes / semi_axes.max()).prod(1), rng)
        notes += said
    functionals = phase.shape.functionals(*map(torch.from_numpy, (semi_axes, rotations)))
    return Bodies(
        functionals, volume_fraction, unit, notes=tuple(notes), warnings=warnings, phases=(phase,)
    )
