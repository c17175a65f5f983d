"""Make a scan's particles agree with its S2 at short lags, before any is placed.

Those lags see mostly each particle's overlap with a copy of itself, which no position changes. The
measured particles tend to have too much of it: a rare large one that happens to lie inside the scan
is weighted as if the border had cut its like, and specks and rough surfaces are not among them.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...characterization import Target
from ...characterization.correlations.s2 import Covariance
from ...shapes import Fits, Shape, spans_of
from .strata import CUBE_DIRECTIONS

# Lags up to this many feature sizes are short.
SHORT = 1.2
# Neighbours add about this share of what independent particles would add to S2 at those lags.
# With more, clean scans of well-spaced ellipsoids would be reweighted too.
NEIGHBOURS = 0.25
# The weights move no further than this, as Kullback-Leibler divergence of the number distribution.
MAX_DIVERGENCE = 0.01
# A mean surplus of overlap below this is within the noise of a clean scan.
LEAST_SURPLUS = 0.01
# This many halvings of its range give the tilt of the weights to the digits of a float32.
TILT_HALVINGS = 44


def _surplus(
    shape: Shape, fits: Fits, feature: float, fraction: float, covariance: Covariance
) -> Array:
    """(N,): each particle's volume, times its overlap with itself less the share that S2 shows."""
    middle = np.array(covariance.values.shape) // 2
    steps = np.concatenate([k * CUBE_DIRECTIONS for k in range(1, min(middle.min(), 16) + 1)])
    lengths = np.linalg.norm(steps * covariance.step, axis=1) / feature
    short = (lengths <= SHORT) & covariance.known(*steps.T)
    if not short.any():
        return np.zeros(len(fits.misfit))
    steps = steps[short]
    # S2 = fraction g + NEIGHBOURS fraction^2 (1 - g)^2, solved for the mean overlap g.
    s2 = covariance.values[tuple((middle + steps).T)] + fraction**2
    a = NEIGHBOURS * fraction**2
    shown = (np.sqrt(((fraction - 2 * a) ** 2 + 4 * a * (s2 - a)).clip(0)) - fraction + 2 * a) / (
        2 * a
    )
    semi_axes = fits.semi_axes / feature
    overlaps = shape.self_overlaps(
        spans_of(semi_axes, fits.rotations), steps * covariance.step / feature
    )
    return semi_axes.prod(1) * np.average(overlaps - shown, 1, lengths[short] ** 2)


def reweight(fits: Fits, weights: Array, target: Target) -> tuple[Array, list[str]]:
    """The nearest weights without a surplus of overlap (raking, in survey sampling), and a note.

    A lack of overlap is left alone, since clustering the particles supplies it.
    """
    if not isinstance(target.s2, Covariance) or target.volume_fraction is None:
        return weights, []
    surplus = _surplus(target.shape, fits, target.feature_size, target.volume_fraction, target.s2)
    logarithms = np.log(weights / weights.sum())
    volumes = (fits.semi_axes / target.feature_size).prod(1)
    if (weights * surplus).sum() <= LEAST_SURPLUS * (weights * volumes).sum():
        return weights, []
    surplus /= np.abs(surplus).max()

    def shares_at(tilt: float) -> Array:
        exponents = logarithms - tilt * surplus
        shares = np.exp(exponents - exponents.max())
        return shares / shares.sum()

    def has_leeway(tilt: float) -> bool:
        shares = shares_at(tilt)
        divergence = (shares * (np.log(shares + 1e-300) - logarithms)).sum()
        return bool((shares * surplus).sum() >= 0 and divergence <= MAX_DIVERGENCE)

    low, high = 0.0, 100 * math.sqrt(len(weights))
    if has_leeway(high):  # The particles are all alike.
        return weights, []
    for _ in range(TILT_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if has_leeway(middle) else (low, middle)
    tilted = shares_at(float(np.float32(low)))
    before, after = (w * volumes / (w * volumes).sum() for w in (weights, tilted))
    moved = np.abs(after - before).sum() / 2
    note = (
        f"To agree with the source's S2 at short lags, {moved:.1%} of the inclusions' volume was "
        "moved from the largest measured particles to the others."
    )
    return tilted * weights.sum(), [note]
