"""Which side of a threshold is the particles, where the user has not said."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ...scans.segmenting.segmentation import MOST_PARTICLES
from .profiles import overall_fill
from .thresholds import SPECK_PIXELS, piece_sizes

# A side looks like particles if its parts fill this share of their ellipses, and this much more
# than those of the other side do.
PARTICLES_FILL, CLEARLY_ROUNDER = 0.9, 0.04
# The shapes are judged on at most this many pixels along each side.
SHAPES_WINDOW = 700


def _larger_is_particles(smaller: Array, larger: Array) -> bool:
    """Profiles that touch enclose the matrix, so their shapes count before the number of pieces."""
    x, y = (int(line.argmax()) for line in ((smaller | larger).any(1), (smaller | larger).any(0)))
    window = np.s_[x : x + SHAPES_WINDOW, y : y + SHAPES_WINDOW]
    own = overall_fill(smaller[window])
    if own > 1 - CLEARLY_ROUNDER:
        return False
    other = overall_fill(larger[window])
    if max(own, other) > PARTICLES_FILL and abs(own - other) > CLEARLY_ROUNDER:
        return other > own
    fewer, more = ((piece_sizes(side) >= SPECK_PIXELS).sum() for side in (smaller, larger))
    return bool(more > 2 * fewer)


def dark_particles(darker: Array, mask: Array) -> tuple[bool, str]:
    """Whether the particles are the `darker` pixels, and why."""
    share = darker[mask].mean()
    dark, sides = bool(share <= 0.5), (darker & mask, ~darker & mask)
    if max(share, 1 - share) <= MOST_PARTICLES and _larger_is_particles(
        *sides[:: 1 if dark else -1]
    ):
        return not dark, "the larger side, which is made of particles"
    return dark, "the smaller side"
