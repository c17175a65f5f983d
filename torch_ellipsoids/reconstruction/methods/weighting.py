"""The error in S2 that the usual job minimises."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Modes
from ...characterization.correlations.s2 import Covariance, Spectrum, feature_size, modes_within
from ...functional.fourier.kernels import mode_numbers
from ..contact.packing import Packing, snapped
from ..search.grids import Grid, NearLags, multiplicity

# Wavenumber times feature size up to which S2 is matched. A ball's power is down to 3 % there, so
# positions decide almost nothing beyond it.
MATCHED_BAND = 3.5
# A large cell has the freedom to match a little more.
LARGE_BAND = 3.8
# Even a cell of two particles is matched up to this many modes a side.
LEAST_MATCHED_MODES = 6
# Thin or dilute particles get no more modes a side than the first, or than the second times the
# cube root of the count.
MOST_MODES, MODES_PER_PARTICLE = 20, 4
# A lag r has the weight exp(-(r / (LAG_WIDTH L))^2) + LAG_FLOOR, with L the shortest side.
LAG_WIDTH, LAG_FLOOR = 0.2, 0.001
# Beyond this share of L the first term is under 1e-5, and is left out.
WEIGHTED_LAGS = 0.68
# The weights blur the spectrum over a few modes of a cell of side L. Lags are fine enough for this
# many more, so that errors at opposite ends of the band cannot cancel.
SPARE_MODES = 2


def matched_modes(packing: Packing, known: Array) -> Modes:
    """The modes worth matching, of those up to the wavenumbers (3,) that the target knows."""
    band = LARGE_BAND if packing.large else MATCHED_BAND
    wanted = band / feature_size(packing.semi_axes) / (2 * math.pi)
    side = np.clip(
        wanted, LEAST_MATCHED_MODES, max(MOST_MODES, MODES_PER_PARTICLE * len(packing) ** (1 / 3))
    )
    x, y, z = (max(m, 1) for m in modes_within(np.minimum(2 * math.pi * side, known), packing.box))
    return x, y, z


def wanted_series(
    s2: Spectrum | Covariance, own: float, packing: Packing, box: Array
) -> tuple[Array, Modes]:
    """The target's covariance as a series on the cell, whose sides in the user's unit are `box`.

    At a volume fraction other than its `own`, it is scaled to the variance that goes with that.
    """
    modes = matched_modes(packing, s2.wavenumbers * box / packing.box)
    fraction = packing.shares.sum()
    series = s2.series(box, modes) * (fraction * (1 - fraction) / (own * (1 - own)))
    return snapped(series, np.abs(series).max()), modes


class WeightedError:
    """The squared relative error of a covariance, with short lags weighted most.

    `length` is the shortest side of cell and source. Beyond a quarter of it a cell sees its own
    images, so it cannot and need not match. `known(x, y, z)` says which lags count at all.
    """

    def __init__(
        self, series: Array, modes: Modes, box: Array, length: float, known: Callable[..., Array]
    ) -> None:
        self.series, self.modes = series.astype(np.float32), modes
        self._length, self._known = length, known
        self.repeats = max(float(box.prod()) / length**3, 1)  # How often a cell holds its source.
        self.grid = Grid(modes, box)
        self.counts = multiplicity(modes).astype(np.float32)
        # In a cell larger than its source the far lags are many, and must not outweigh the near.
        floor = LAG_FLOOR / self.repeats
        periods = [
            2 * (m + math.ceil(SPARE_MODES * side / length)) + 1
            for m, side in zip(modes, box, strict=True)
        ]
        lags = [(np.arange(n) - n // 2) * (side / n) for n, side in zip(periods, box, strict=True)]
        counted = known(*np.ix_(*lags))
        if everywhere := bool(counted.all()):  # Then the floor needs no transform.
            lags = [line[np.abs(line) < WEIGHTED_LAGS * length] for line in lags]
        x, y, z = np.ix_(*lags)
        weights = np.exp(-(x**2 + y**2 + z**2) / (LAG_WIDTH * length) ** 2)
        weights = weights if everywhere else (weights + floor) * counted
        self._near = NearLags(modes, periods, weights.shape)
        self._weights, self._floor = weights.astype(np.float32), float(floor * everywhere)
        norm = float((self.counts * self.series * self.weighted(self.series)).sum(dtype=float))
        self._weights, self._floor = self._weights / norm, self._floor / norm
        self.mean_weight = float(weights.sum()) / counted.size / norm + self._floor

    def coarser(self, share: float) -> WeightedError:
        """The same error, over this share of the modes along each side."""
        x, y, z = (math.ceil(share * m) for m in self.modes)
        series = self.series[np.ix_(*mode_numbers((x, y, z)))]
        return WeightedError(series, (x, y, z), self.grid.box, self._length, self._known)

    def weighted(self, series: Array) -> Array:
        """The series of a covariance times the lag weights."""
        values = self._near.values(series)
        values *= self._weights
        product = self._near.series(values)
        product += self._floor * series
        return product

    def __call__(self, transform: Array) -> tuple[float, Array]:
        """The error of the cell with (Re F, Im F), and its slope in those."""
        excess = np.einsum("kxyz,kxyz->xyz", transform, transform) - self.series
        excess[0, 0, 0] = -self.series[0, 0, 0]  # A periodic cell's covariance has no mean.
        slope = self.weighted(excess)
        slope *= self.counts
        excess *= slope
        slope *= 4
        return float(excess.sum(dtype=np.float64)), slope * transform
