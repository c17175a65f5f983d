"""Move centres a little, until every gap is kept."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...progress import stage
from ..search.descent import Effort, descend
from .packing import Packing

# Pairs are pushed this share of the smallest semi-axis further than needed, so that the descent
# gets there in finitely many steps. The smaller margins are for cells near jamming.
MARGINS = 2e-2, 2e-3, 1e-4
# A jammed cell stalls long before this.
SEPARATION_EFFORT = Effort(evaluations=3000, stall=2e-3)
# Gaps are kept by this much more, in the scaled cell, to survive the way back to the user's unit.
GAP_ROUNDING = 1e-13


class Separated(NamedTuple):
    """`shortfall` is how far the smallest gap is below the one wanted: 0 for a valid cell."""

    centers: Array
    shortfall: float


@stage("separating particles")
def push_apart(packing: Packing, centers: Array) -> Separated:
    """The nearest valid cell that descent finds, or the closest miss. Valid input is unchanged."""
    wanted = packing.min_gap + GAP_ROUNDING
    smallest = packing.semi_axes.min()
    best = Separated(centers, wanted - packing.contacts(centers, wanted).gaps.min(initial=wanted))
    margin = math.inf

    def objective(trial: Array) -> tuple[float, Array]:
        nonlocal best
        contacts = tracker(trial)
        depths = wanted + margin - contacts.gaps
        shortfall = wanted - contacts.gaps.min(initial=wanted)
        if shortfall < best.shortfall:
            best = Separated(trial, shortfall)
        return float((depths**2).sum()), contacts.center_gradient(-2 * depths, len(trial))

    for share in MARGINS:
        if not best.shortfall:
            break
        # A cell that is nearly valid, as an exact recovery is, should hardly move.
        margin = min(share * smallest, max(best.shortfall, 10 * GAP_ROUNDING))
        tracker = packing.tracker(wanted + margin)
        strides = np.full(len(packing), min(best.shortfall + margin, smallest) / 10)
        centers = descend(
            objective, centers, strides, SEPARATION_EFFORT, lambda _: not best.shortfall
        ).centers
    return best
