"""The second stage of a reconstruction: choose a search, and get valid centres from it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..characterization import Target
from ..characterization.correlation import Spectrum
from ..characterization.structures import recoverable
from ..errors import NoValidCellError
from .descent import Attempt
from .matching import Matching
from .monitor import Monitor
from .packing import Packing, snapped
from .paper import PaperLoss, place_as_published
from .particles import Particles
from .recovery import Recovery
from .restarts import Outcome, search
from .separation import separate
from .settings import Settings
from .springs import wanted_gaps
from .weighting import WeightedError, wanted_series

# Under a time limit, exact recovery leaves the rest of it for matching, in case it fails.
RECOVERY_SHARE = 0.7
# A cell that jams is tried from random centres, for as long as this many particles have been
# tried in all, and twice at least.
RESCUE_PARTICLES = 600
# A volume fraction further than this share from the source's has other gaps than the source.
SAME_FRACTION = 0.05


class Placement(NamedTuple):
    """Valid centres in the scaled cell, why the search ended, and what the user should know."""

    centers: Array
    stop: str
    exact: bool = False
    note: str | None = None


def _match(
    particles: Particles,
    packing: Packing,
    target: Target,
    settings: Settings,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Outcome:
    s2, fraction, rounded = target.s2, target.volume_fraction, packing.snapped()
    if s2 is None or fraction is None:
        return Outcome(Attempt(rounded.random_centers(rng), math.inf), "random")
    series, modes = wanted_series(s2, fraction, rounded, particles.box)
    if settings.method == "paper":
        shapes = packing if particles.own_cell else rounded
        exact = s2.series(particles.box, modes) if particles.own_cell else series
        return place_as_published(PaperLoss(shapes, exact, modes), settings.restarts, rng, monitor)
    shortest = np.array(min(*particles.box, *s2.box) / particles.length)
    error = WeightedError(series, modes, rounded.box, float(snapped(shortest, shortest)), s2.known)
    similar = abs(packing.shares.sum() / fraction - 1) < SAME_FRACTION
    gaps = wanted_gaps(target.near_pairs if similar else None, len(packing))
    problem = Matching(packing, error, gaps, settings.tolerance, rng, monitor)
    return search(problem, rng, monitor, settings.restarts)


def _jammed(particles: Particles, shortfall: float, stop: str | None) -> NoValidCellError:
    count, reached = len(particles.semi_axes), particles.min_gap - shortfall * particles.length
    early = f" before the run was cut short ({stop})" if stop else ""
    if reached > 0:
        return NoValidCellError(
            f"min_gap {particles.min_gap:.4g} was not met by the {count} inclusions{early}. "
            f"Lower --min-gap ({reached:.3g} was reached) or the volume fraction."
        )
    lower = "--min-gap or " * (particles.min_gap > 0)
    return NoValidCellError(
        f"the {count} inclusions jam{early}, and still overlap by {-reached:.3g}. Lower {lower}"
        "--volume-fraction, or use a larger cell."
    )


def _valid(
    particles: Particles,
    packing: Packing,
    outcome: Outcome,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Placement:
    """The search's cell with every gap kept or, failing that, any cell that keeps them."""
    centers, closest = separate(packing, outcome.best.centers)
    if not closest:
        return Placement(centers, outcome.stop)
    for _ in range(max(2, RESCUE_PARTICLES // len(packing))):
        if monitor.should_stop():
            break
        centers, shortfall = separate(packing, packing.random_centers(rng))
        if not shortfall:
            note = "The matched cell jammed, so this is a random packing that is not matched to S2."
            return Placement(centers, outcome.stop, note=None if outcome.stop == "random" else note)
        closest = min(closest, shortfall)
    raise _jammed(particles, closest, monitor.stop)


def place(
    particles: Particles,
    target: Target,
    settings: Settings,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Placement:
    """Recover the source's own cell where that can be done, and match its S2 otherwise."""
    packing, note = particles.packing(), None
    own = particles.own_cell and settings.method == "auto" and recoverable(packing.spans)
    if own and isinstance(target.s2, Spectrum):
        with monitor.share(RECOVERY_SHARE):
            problem = Recovery(packing, target.s2, rng, monitor)
            best, stop = search(problem, rng, monitor, settings.restarts)
        if stop == "met":
            centers, shortfall = separate(packing, best.centers)
            if not shortfall:
                return Placement(centers, stop, exact=True)
        note = (
            f"The source's own cell was not recovered ({stop}), so S2 was matched instead. "
            "Another --seed may recover it."
        )
    outcome = _match(particles, packing, target, settings, rng, monitor)
    placement = _valid(particles, packing, outcome, rng, monitor)
    solved = settings.method == "paper" and outcome.stop == "met" and not placement.note
    exact = particles.own_cell and solved
    return placement._replace(exact=exact, note=placement.note or note)
