"""The error in S2 that the usual job minimises.

For P phases, a transform is (2 P, X, Y, Z): Re F and Im F of each in turn. The series of their
covariances are real arrays (P, P, X, Y, Z). They hold |F_p|^2 on the diagonal, the real part of
conj(F_p) F_q at [p, q] above it, and the imaginary part at [q, p] below.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from ...arrays import Array, Modes
from ...characterization import Target
from ...characterization.correlations.s2 import feature_size, modes_within
from ...functional.fourier.kernels import mode_numbers, spectrum_shape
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
# A lag r has the weight exp(-(r / (LAG_WIDTH L))^4) + LAG_FLOOR, with L the shortest side. That is
# a soft ball of radius L / 4. A longer tail would spend the cell's freedom on the source's noise.
LAG_WIDTH, LAG_FLOOR = 0.23, 0.001
# Beyond this share of L the first term is under 1e-5, and is left out.
WEIGHTED_LAGS = 0.43
# The weights blur the spectrum over a few modes of a cell of side L. Lags are fine enough for this
# many more, so that errors at opposite ends of the band cannot cancel.
SPARE_MODES = 2


def matched_modes(packing: Packing, known: Array, band: float | None = None) -> Modes:
    """The modes worth matching, of those up to the wavenumbers (3,) that the target knows."""
    band = band or (LARGE_BAND if packing.large else MATCHED_BAND)
    wanted = band / feature_size(packing.semi_axes) / (2 * math.pi)
    side = np.clip(
        wanted, LEAST_MATCHED_MODES, max(MOST_MODES, MODES_PER_PARTICLE * len(packing) ** (1 / 3))
    )
    x, y, z = (max(m, 1) for m in modes_within(np.minimum(2 * math.pi * side, known), packing.box))
    return x, y, z


def _pairs_of(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(count), 2))


def wanted_series(
    target: Target, packing: Packing, box: Array, band: float | None = None
) -> tuple[Array, Modes]:
    """The target's covariances as series on the cell, whose sides in the user's unit are `box`.

    At a volume fraction other than its own, each is scaled to the variance that goes with that.
    """
    needed, scales = [], []
    for number, rows in enumerate(packing.members, 1):
        part, own = target.of_phase(number), packing.take(rows)
        assert part.s2 is not None and part.volume_fraction is not None
        needed.append(matched_modes(own, part.s2.wavenumbers * box / packing.box, band))
        fraction, measured = own.shares.sum(), part.volume_fraction
        scales.append(fraction * (1 - fraction) / (measured * (1 - measured)))
    x, y, z = np.max(needed, 0).tolist()
    series = np.zeros((len(scales), len(scales), *spectrum_shape((x, y, z))))
    for p, q in itertools.combinations_with_replacement(range(len(scales)), 2):
        if (s2 := target.between(p + 1, q + 1)) is None:
            continue
        # A lattice of lags would show its own repeats beyond the modes that it resolves.
        i, j, k = np.minimum((x, y, z), np.maximum(modes_within(s2.wavenumbers, box), 1)).tolist()
        found = s2.series(box, (i, j, k)) * (
            scales[p] if p == q else (scales[p] * scales[q]) ** 0.5
        )
        known, largest = np.ix_(*mode_numbers((i, j, k))), np.abs(found).max()
        series[q, p][known] = snapped(found.imag, largest)
        series[p, q][known] = snapped(found.real, largest)
    return series, (x, y, z)


def products(transform: Array) -> Array:
    """The series (P, P, X, Y, Z) that the phases' transforms (2 P, X, Y, Z) give."""
    parts = transform.reshape(-1, 2, *transform.shape[1:])
    series = np.empty((len(parts), len(parts), *transform.shape[1:]), transform.dtype)
    for p, q in itertools.combinations_with_replacement(range(len(parts)), 2):
        np.einsum("kxyz,kxyz->xyz", parts[p], parts[q], out=series[p, q])
    for p, q in _pairs_of(len(parts)):
        series[q, p] = parts[p, 0] * parts[q, 1] - parts[p, 1] * parts[q, 0]
    return series


def pulled_back(slopes: Array, transform: Array) -> Array:
    """The slope in the transforms of what has these `slopes` in their `products`."""
    parts = transform.reshape(-1, 2, *transform.shape[1:])
    pulls = np.einsum("ppxyz->pxyz", slopes)[:, None] * 2 * parts
    for p, q in _pairs_of(len(parts)):
        for own, other, sign in ((p, q, 1), (q, p, -1)):
            pulls[own] += slopes[p, q] * parts[other]
            pulls[own, 0] += sign * slopes[q, p] * parts[other, 1]
            pulls[own, 1] -= sign * slopes[q, p] * parts[other, 0]
    return pulls.reshape(transform.shape)


class WeightedError:
    """The squared relative error of a covariance, with short lags weighted most.

    With several phases it is the mean over their pairs. A cross-covariance may be near zero, so its
    error is relative to the two phases' own covariances. A scarce phase thus counts as any other.

    `length` is the shortest side of cell and source. Beyond a quarter of it a cell sees its own
    images, so it cannot and need not match. `known(x, y, z)` says which lags count at all.
    """

    def __init__(
        self, series: Array, modes: Modes, box: Array, length: float, known: Callable[..., Array]
    ) -> None:
        self.series, self.modes = series.astype(np.float32), modes
        odd = np.tri(len(series), k=-1, dtype=np.float32)[..., None, None, None]
        self._parity = 1 - 2 * odd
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
        weights = self.lag_weights(x**2 + y**2 + z**2)
        weights = weights if everywhere else (weights + floor) * counted
        self._near = NearLags(modes, periods, weights.shape)
        self._weights, self._floor = weights.astype(np.float32), float(floor * everywhere)
        self._mean_weight = float(weights.sum()) / counted.size + self._floor
        self._scales = np.ones_like(odd)
        squares = self.counts * self.series * self.weighted(self.series)
        norms = np.einsum("ppxyz->p", squares, dtype=float) ** 0.5
        pairs = len(series) * (len(series) + 1) / 2
        self._scales[..., 0, 0, 0] = 1 / np.outer(norms, norms) / pairs

    def lag_weights(self, squares: Array) -> Array:
        """The weights, less their floor, of lags with these squared lengths."""
        return np.exp(-(squares**2) / (LAG_WIDTH * self._length) ** 4)

    def sensitivity(self, phase: int) -> Array:
        """(X, Y, Z): about how fast the error grows with a squared change of that phase's F."""
        partners = self._scales[phase] * np.abs(np.einsum("ppxyz->pxyz", self.series))
        return self._mean_weight * self.counts * (partners.sum(0) + partners[phase])

    def coarser(self, share: float) -> WeightedError:
        """The same error, over this share of the modes along each side."""
        x, y, z = (math.ceil(share * m) for m in self.modes)
        i, j, k = np.ix_(*mode_numbers((x, y, z)))
        series = self.series[..., i, j, k]
        return WeightedError(series, (x, y, z), self.grid.box, self._length, self._known)

    def weighted(self, series: Array) -> Array:
        """The series of covariances times the weights of their lags and pairs."""
        series = series * self._scales
        values = self._near.values(series, self._parity)
        values *= self._weights
        product = self._near.series(values)
        product += self._floor * series
        return product

    def __call__(self, transform: Array) -> tuple[float, Array]:
        """The error of the cell with (Re F, Im F), and its slope in those."""
        excess = products(transform)
        excess[..., 0, 0, 0] = 0  # A periodic cell's covariance has no mean.
        excess -= self.series
        slope = self.weighted(excess)
        slope *= self.counts
        excess *= slope
        slope *= 2
        return float(excess.sum(dtype=np.float64)), pulled_back(slope, transform)
