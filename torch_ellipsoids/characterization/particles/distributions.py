"""Particles drawn from distributions of size, aspect and orientation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import torch

from ...arrays import Array
from ...errors import InputError
from ...functional import minkowski_functionals
from ..sample import Bodies

# This many particles, one from each equal slice of every distribution, stand for it.
PARTICLES = 4000


def _values(name: str, distribution: Any, rng: np.random.Generator) -> Array:
    if isinstance(distribution, Real):
        values = np.full(PARTICLES, float(distribution))
    elif hasattr(distribution, "ppf"):
        values = np.asarray(distribution.ppf((rng.permutation(PARTICLES) + 0.5) / PARTICLES), float)
    else:
        raise InputError(
            f"{name} must be a number or a scipy.stats distribution; got {distribution!r}"
        )
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(
            f"{name} must be positive, but its distribution reaches {values.min():.3g}"
        )
    return values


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


def population(
    diameter: Any,
    aspect: Any = 1.0,
    flatness: Any = 1.0,
    *,
    axis: Sequence[float] | None = None,
    spread_degrees: float = 0.0,
    volume_fraction: float | None = None,
    unit: str | None = None,
) -> Bodies:
    """Particles with independent distributions, each a number or a frozen `scipy.stats` one.

    Args:
        diameter: of the sphere of equal volume, distributed by number.
        aspect: the first semi-axis over the second; above 1 for rods, below 1 for discs.
        flatness: the second semi-axis over the third.
        axis: the mean direction of the first semi-axis. Default: any, uniformly.
        spread_degrees: the root mean square of its angle from `axis`.
    """
    if volume_fraction is not None and not 0 < volume_fraction < 1:
        raise InputError(f"volume_fraction must be between 0 and 1; got {volume_fraction}")
    rng = np.random.default_rng(1)
    radii = _values("diameter", diameter, rng) / 2
    ratios = np.c_[
        _values("aspect", aspect, rng), np.ones(PARTICLES), 1 / _values("flatness", flatness, rng)
    ]
    semi_axes = ratios * (radii / np.cbrt(ratios.prod(1)))[:, None]
    shapes = map(torch.from_numpy, (semi_axes, orientations(PARTICLES, axis, spread_degrees)))
    note = f"Drew {PARTICLES} particles from the given distributions."
    return Bodies(minkowski_functionals(*shapes), volume_fraction, unit, notes=(note,))
