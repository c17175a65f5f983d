"""Exact recovery: find the source's own cell from the amplitudes of its spectrum.

This is phase retrieval. Particles go in one by one where the Rice likelihood of the amplitudes
rises most, as in crystallography, and L-BFGS polishes a cell that is nearly right.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...characterization.correlations.s2 import Spectrum
from ..contact.packing import Packing
from ..monitor import Monitor
from ..search.descent import Attempt, Effort, descend
from ..search.restarts import Outcome, Tally
from .amplitudes import Band
from .growth import Growth, modes_for

# The polish uses this many coefficients for each particle.
POLISH_COEFFICIENTS = 40
# A restart takes out this share of the particles, chosen by their support plus this much noise.
PASS_SHARE, NOISE = 0.4, 0.3
# One misplaced particle adds about 1 / count to the loss, and one on the site of a similar shape a
# fifth of that. So the suspects are this many times the loss times the count, but no fewer and no
# more than these. The limit bounds the time and the memory of an exchange.
SUSPICION, FEWEST_SUSPECTS, MOST_SUSPECTS = 12, 24, 300
# The first of these losses, over the count, is less than one misplaced particle costs. Under the
# second, a further exchange is left until the polish has shown that one is needed.
COMPLETE, SETTLED = 0.3, 0.003
# Passes go on while each lowers the loss by this share.
PASS_GAIN = 0.02
# Between passes a few steps take the particles off the grid's points.
REFINEMENT = Effort(evaluations=6, stall=0.01)
EXACT_POLISH = Effort(evaluations=400, stall=0.05, goal=1e-29)
# Losses: above the first a cell knows nothing of its source, below the second it is worth a
# polish, and below the third it is the source.
CLUELESS, PROMISING, EXACT = 0.38, 0.25, 1e-18
# Up to this count, the best place for a particle may be a false one time after time, so each
# restart sends one to a random part of the cell.
FEW = 20
# The restarts without progress that end the search, for so few particles and for more.
PATIENCE_OF_FEW, PATIENCE_OF_MORE = 40, 12
# A large cell gives up sooner, when they have held this many particles in all. Each of its
# restarts tries several openings.
RETRIED_PARTICLES = 2400


class Recovery:
    """The search for a cell that is the source's own."""

    def __init__(
        self, packing: Packing, spectrum: Spectrum, rng: np.random.Generator, monitor: Monitor
    ) -> None:
        self.packing, self.spectrum, self.rng, self.monitor = packing, spectrum, rng, monitor
        count = len(packing)
        self._growth = Growth(packing, spectrum, rng, monitor)
        side = max(4.0, (POLISH_COEFFICIENTS * count / 4) ** (1 / 3))
        self._fine = Band(packing, spectrum, modes_for(side, packing.box, spectrum), np.float64)
        self._kinds = self._fine.summation.kinds

    def _descend(self, band: Band, centers: Array, effort: Effort, step: float = 0.01) -> Attempt:
        strides = step / max(band.modes) * self.packing.radii.mean() / self.packing.radii
        return descend(band.objective, centers, strides, effort, self.monitor.watch)

    def _suspects(self, best: Attempt) -> int:
        return max(FEWEST_SUSPECTS, int(SUSPICION * best.loss * len(self.packing)))

    def _refined(self, band: Band, centers: Array) -> Attempt:
        """After a few steps of descent, and exchanges of shapes for as long as they help."""
        self.monitor.begin("refining", 0)
        best = self._descend(band, centers, REFINEMENT)
        while self._kinds.any() and not self.monitor.should_stop():
            if not SETTLED / len(centers) < best.loss < CLUELESS:
                break
            # A small cell can afford all, which finds the long cycles that many sizes make.
            suspects = self._suspects(best) if len(centers) > MOST_SUSPECTS else len(centers)
            centers = band.reassigned(best.centers, min(suspects, MOST_SUSPECTS))
            if np.array_equal(centers, best.centers):
                break
            trial = self._descend(band, centers, REFINEMENT)
            if trial.loss > (1 - PASS_GAIN) * best.loss:
                return min(best, trial, key=lambda attempt: attempt.loss)
            best = trial
        return best

    def _polished(self, centers: Array) -> Attempt:
        """After a whole descent, and exchanges among all the shapes, down to the most alike."""
        self.monitor.begin("polishing", 1)
        best = self._descend(self._fine, centers, EXACT_POLISH)
        while self._kinds.any() and best.loss >= EXACT:
            centers = self._fine.reassigned(best.centers, len(centers))
            if self.monitor.should_stop() or np.array_equal(centers, best.centers):
                break
            trial = self._descend(self._fine, centers, EXACT_POLISH)
            if trial.loss > (1 - PASS_GAIN) * best.loss:
                break
            best = trial
        return best

    def _attempt(self, centers: Array, rows: Array, hint: Array | None) -> Attempt:
        """Insert `rows`, then the suspects again for as long as that gains, and polish."""
        band = self._growth.band
        best = Attempt(centers, math.inf)
        while True:
            trial = self._refined(band, self._growth.insert(centers, rows, hint))
            gaining = trial.loss <= (1 - PASS_GAIN) * best.loss and not self.monitor.should_stop()
            best = min(best, trial, key=lambda attempt: attempt.loss)
            if best.loss < (COMPLETE / len(centers) if gaining else PROMISING):
                polished = self._polished(best.centers)
                if polished.loss < EXACT:
                    # torch's line search gives up at 1e-9 of its first step, so start it anew.
                    return self._descend(self._fine, polished.centers, EXACT_POLISH, 1e-11)
            if not gaining:
                return best
            centers, hint = best.centers, None
            rows = self._least_supported(best, self._suspects(best))

    def _least_supported(self, best: Attempt, most: int) -> Array:
        count = len(self.packing)
        support = self._growth.band.support(best.centers)
        support += self.rng.normal(0, NOISE * support.std(), count)
        return np.sort(np.argsort(support)[: min(most, math.ceil(count * PASS_SHARE))])

    def run(self, limit: int | None) -> Outcome:
        """Grow the cell, and restart at most `limit` times until it is exact."""
        packing, rng, count = self.packing, self.rng, len(self.packing)
        first = self._attempt(packing.random_centers(rng), np.arange(count), None)
        self.monitor.record("insertion", first.loss)
        patience = min(PATIENCE_OF_MORE, max(RETRIED_PARTICLES // count, 2))
        if not self._kinds.any():  # Any pair of equal particles is true, so no opening is refused.
            patience = PATIENCE_OF_MORE
        tally = Tally(
            first, EXACT, PATIENCE_OF_FEW if count <= FEW else patience, limit, self.monitor
        )
        while not (stop := tally.verdict()):
            # The least supported go. If that has failed, all but one do, in a shaken order.
            if tally.failures % 2 or tally.best.loss > CLUELESS:
                rows = self._growth.shaken_order()[1:]
            else:
                rows = self._least_supported(tally.best, count)
            hint = rng.random(3) * packing.box if count <= FEW else None
            tally.add(self._attempt(tally.best.centers, rows, hint))
        return Outcome(tally.best, stop)
