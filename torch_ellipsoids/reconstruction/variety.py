"""Place particles so that the cell is no copy of its source, or of cells made before it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import takewhile

from ..arrays import Array
from ..errors import NoValidCellError
from .contact.separation import push_apart
from .copies import no_other_cell, repeats
from .job import Job, Placement, goal_of
from .methods.phase_sums import PhaseSums
from .placement import place
from .verdict import FAIR

# S2 nearly fixes a cell of few particles, so after this many searches another ends in a copy too.
SEARCHES = 2
# Random packings are then tried, for as long as this many particles have been placed in all.
DRAWN_PARTICLES = 400
# The best of them would be a near copy that only just passes, so they must differ by more.
DRAWN_LIKENESS = 0.7
# It must also be a fair match, or have under this many times the error of the copy.
WORSE = 1.5
DRAWN = (
    "The best match repeats a known cell, so this is the best of other packings drawn at random."
)


def _best_drawn(job: Job, known: Sequence[Array], copy: Array) -> Array | None:
    """The centres of the random packing that matches best and is no copy, if it matches at all."""
    population, packing, error = job.population, job.population.packing(), goal_of(job, []).error
    summation = PhaseSums(packing, error.modes, exact=True) if error else None

    def mismatch(centers: Array) -> float:
        if error is None or summation is None:
            return 0.0
        return math.sqrt(max(error(summation.transform(centers / packing.box))[0], 0))

    drawn = (
        push_apart(packing, packing.random_centers(job.rng))
        for _ in range(DRAWN_PARTICLES // len(packing))
    )
    valid = sorted((centers for centers, shortfall in drawn if not shortfall), key=mismatch)
    worst = max(FAIR, WORSE * mismatch(copy))
    for centers in takewhile(lambda centers: mismatch(centers) < worst, valid):
        if not repeats(population.cell(centers, None), known, DRAWN_LIKENESS):
            return centers
    return None


def place_unlike(job: Job, known: Sequence[Array]) -> Placement:
    """`place`, for a cell that has none of the `known` amplitudes."""
    for _ in range(SEARCHES):
        placed = place(job)
        if not repeats((placed.reshaped or job.population).cell(placed.centers, None), known):
            return placed
    count = len(placed.centers)
    drawable = count > 1 and not job.population.contacts  # A random packing has no necks.
    if not drawable or (centers := _best_drawn(job, known, placed.centers)) is None:
        raise NoValidCellError(no_other_cell(count))
    return Placement(centers, job.monitor.stop or "stalled", note=DRAWN)
