"""Grow a source's own cell: each particle goes where the amplitudes ask for it most."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...arrays import Array, Modes
from ...characterization.correlations.s2 import Spectrum, modes_within
from ...characterization.particles.structures import recovery_modes
from ...functional.fourier.kernels import mode_numbers
from ..contact.packing import Packing
from ..monitor import Monitor
from ..search.grids import Grid
from ..search.insertion import Space, split_rows
from .amplitudes import Band, expected_power

# A particle is sought with the modes at which its peak stands this many standard deviations high.
# The noise of a map reaches six.
CONTRAST = 14
# The least number of coefficients for each particle. Fewer do not tell similar shapes apart.
SEARCH_COEFFICIENTS = 200
# The amplitudes are consulted anew when the placed particles have grown by this share.
BATCH_GROWTH = 0.125
# This many particles open a cell. By then a true peak is far above the noise.
OPENING = 6
# An opening is true if its last three peaks have this share of the expected height. Those of true
# ones have about 0.8, and those of false ones about 0.5.
TRUE_HEIGHT = 0.65
# After this many false openings the cell is grown from the best of them.
OPENINGS = 6
# Openings are checked from this count on. In smaller cells a whole restart costs little more.
LEAST_OPENED = 100
# A hinted particle goes to the best point within this share of each side of its hint.
HINT_WINDOW = 1 / 6


def modes_for(side: float, box: Array, spectrum: Spectrum) -> Modes:
    """As many modes as `side` along a cube's side, as far as the spectrum has them."""
    x, y, z = np.clip(modes_within(2 * math.pi * side, box), 1, spectrum.modes).tolist()
    return x, y, z


def _near(hint: Array, grid: Grid, scores: Array) -> Array:
    """The scores within HINT_WINDOW of `hint`, and the lowest of them everywhere else."""
    offsets = zip(grid.offsets(hint), grid.box, strict=True)
    x, y, z = (np.abs(offset) <= HINT_WINDOW * side for offset, side in offsets)
    return np.where(x & y & z, scores, scores.min())


class Growth:
    """Inserts particles by the likelihood of the amplitudes. `band` judges a whole cell."""

    def __init__(
        self, packing: Packing, spectrum: Spectrum, rng: np.random.Generator, monitor: Monitor
    ) -> None:
        self.packing, self.spectrum, self.rng, self.monitor = packing, spectrum, rng, monitor
        least = max(6.0, (SEARCH_COEFFICIENTS * len(packing) / 4) ** (1 / 3))
        self.band = Band(packing, spectrum, modes_for(least, packing.box, spectrum), np.float32)
        self._sides = self._schedule(least)
        self._opened = False
        self._bands = {self.band.modes: self.band}

    def _schedule(self, least: float) -> Array:
        """(N,): the modes along a side that it takes to find the next particle, once n are placed.

        At high wavenumbers a particle's share of the power is its share of the surface. The
        squared height of its peak is that share, times the placed ones', times the coefficients.
        """
        shares = self.packing.radii**2 / (self.packing.radii**2).sum()
        placed = np.maximum(np.cumsum(shares) - shares, shares[0])
        sides = np.minimum.accumulate(np.cbrt(CONTRAST**2 / (shares * placed)) / 2)
        most = max(least, recovery_modes(len(shares)))
        # Each step halves the coefficients, so that few bands are needed.
        steps = np.round(3 * np.log2(np.maximum(sides / least, 1)))
        return np.minimum(least * 2 ** (steps / 3), most)

    @cached_property
    def _power(self) -> Array:
        finest = modes_for(self._sides[0], self.packing.box, self.spectrum)
        return expected_power(self.packing, self.spectrum, finest)

    def _band(self, placed: int) -> Band:
        modes = modes_for(self._sides[placed], self.packing.box, self.spectrum)
        if modes not in self._bands:
            power = self._power[np.ix_(*mode_numbers(modes))]
            self._bands[modes] = Band(self.packing, self.spectrum, modes, np.float32, power)
        return self._bands[modes]

    def shaken_order(self) -> Array:
        """All the particles, roughly from the largest to the smallest."""
        count = len(self.packing)
        return np.argsort(np.arange(count) + self.rng.normal(0, min(0.1 * count, 5) + 2, count))

    def insert(self, centers: Array, rows: Array, hint: Array | None = None) -> Array:
        """The centres with `rows` inserted anew, in that order, and the first near `hint`."""
        placed, rows = split_rows(len(self.packing), rows)
        if len(placed) == 1 and hint is None and len(rows) >= LEAST_OPENED:
            centers, order = self._opening(centers, np.r_[placed, rows])
            placed, rows = order[:OPENING], order[OPENING:]
        self.monitor.begin("inserting", len(rows))
        return self._grow(centers, placed, rows, hint)[0]

    def _opening(self, centers: Array, order: Array) -> tuple[Array, Array]:
        """Centres in which the first OPENING particles fit each other, and the order they head.

        The first pair is the one that may be false, and then nothing that follows is true.
        """
        openings = []
        equal = not self.band.summation.kinds.any()
        for _ in range(OPENINGS):
            self.monitor.begin("finding the first particles", OPENING - 1)
            # Equal particles give the same pair in any order, so each retry seeks it elsewhere.
            hint = self.rng.random(3) * self.packing.box if equal and self._opened else None
            opened, heights = self._grow(centers, order[:1], order[1:OPENING], hint)
            self._opened = True
            height = sum(heights[-3:]) / 3
            openings.append((height, opened, order))
            if height > TRUE_HEIGHT or self.monitor.should_stop():
                break
            order = self.shaken_order()
        return max(openings, key=lambda opening: opening[0])[1:]

    def _grow(
        self, centers: Array, placed: Array, rows: Array, hint: Array | None
    ) -> tuple[Array, list[float]]:
        """The centres with `rows` added, and an opening's peaks over their expected heights."""
        packing, centers, kinds = self.packing, centers.copy(), self.band.summation.kinds
        radii, band, heights = 0.9 * packing.semi_axes[:, 0], None, []
        while len(rows) and not self.monitor.should_stop():
            if band is not self._band(len(placed)):
                band, fresh = self._band(len(placed)), placed
                partial = np.zeros((2, *band.summation.shape), np.float32)
                power = np.zeros_like(band.whitening)
                space = Space(band.grid, radii)
                space.claim(placed, centers, radii.max())
            assert band is not None
            partial += band.summation.transform(centers / packing.box, fresh)
            power += band.summation.power(fresh) * band.whitening**2
            real, imag = band.likelihood_slope(partial, power)
            slope = real + 1j * imag
            size = 1 if hint is not None else max(1, int(BATCH_GROWTH * len(placed)))
            fresh, rows = rows[:size], rows[size:]
            for kind in dict.fromkeys(kinds[fresh].tolist()):
                if self.monitor.should_stop():
                    break
                equal = fresh[kinds[fresh] == kind]
                shape = band.summation.form_factors(equal[:1])[0]
                scores = band.grid.values(slope * shape)
                if hint is not None:
                    scores = _near(hint, band.grid, scores)
                if len(equal) == 1:
                    centers[equal], peak = space.take_summit(scores, equal[0], radii.max())
                    if len(placed) < OPENING:
                        heights.append(peak / band.expected_peak(shape, power))
                else:
                    centers[equal] = space.fill(scores, equal, radii.max())
                self.monitor.advance(len(equal))
            placed, hint = np.r_[placed, fresh], None
        return centers, heights
