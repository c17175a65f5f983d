"""Two materials side by side."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..characterization import Sample, Target, characterize
from ..characterization.shapes import fit_shapes
from ..errors import InputError
from ..nn import Ellipsoids
from .s2_error import lagged


@dataclass(frozen=True)
class Statistics:
    """One material in a few numbers. Means and spreads are over particles, each counted once.

    `diameter` is that of the sphere of equal volume, `aspect` the longest semi-axis over the
    shortest of the fitted ellipsoid, and `gap` the smallest, where it is known.
    """

    count: int
    volume_fraction: float | None
    gap: float | None
    diameter: float
    diameter_spread: float
    aspect: float
    aspect_spread: float


@dataclass(frozen=True)
class Comparison:
    """`s2_error` is the relative L2 error of the cell's covariance against the source's, if known."""

    cell: Statistics
    source: Statistics
    s2_error: float | None
    unit: str | None


def _mean_and_spread(values: Array, weights: Array) -> tuple[float, float]:
    mean = float(np.average(values, weights=weights))
    return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))


def _statistics(target: Target) -> Statistics:
    semi_axes = fit_shapes(target.functionals).semi_axes
    diameter = _mean_and_spread(2 * np.cbrt(semi_axes).prod(1), target.weights)
    aspect = _mean_and_spread(semi_axes.max(1) / semi_axes.min(1), target.weights)
    return Statistics(len(target), target.volume_fraction, target.gap, *diameter, *aspect)


def compare(cell: Sample | Ellipsoids | Target, source: Sample | Ellipsoids | Target) -> Comparison:
    """Compare a cell with its source. Each may be anything that `characterize` takes."""
    first, second = characterize(cell), characterize(source)
    if first.unit and second.unit and first.unit != second.unit:
        raise InputError(f"the two are in different units, {first.unit!r} and {second.unit!r}")
    error = None
    if first.s2 and second.s2:
        a, b = first.s2, second.s2
        if min(*a.box, *b.box) * min(*a.wavenumbers, *b.wavenumbers) < 2 * math.pi:
            raise InputError(
                f"the sizes {a.box.max():g} and {b.box.max():g} are too far apart to compare. "
                "Are both in one unit? A scan may need --voxel-size."
            )
        error = lagged(a, b, second.feature_size).error
    return Comparison(_statistics(first), _statistics(second), error, first.unit or second.unit)
