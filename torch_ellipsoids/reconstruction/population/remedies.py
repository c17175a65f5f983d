"""Values of options that give particles room, for the messages that refuse a cell."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...messages import option, together, two_digits
from ...shapes import Shape

# A cell's side should be this many times the length of its particles.
ELBOW_ROOM = 1.5
# With fewer particles than this, meeting the fraction rescales them so much that they may not fit.
LEAST_PARTICLES = 4
# Compact particles pack at random without trouble up to the first fraction, and with half the gap
# round each up to the second.
EASY_FRACTION, EASY_PADDED = 0.5, 0.55


def larger_cell(
    shape: Shape, semi_axes: Array, fraction: float, gap: float, weights: Array | None = None
) -> str:
    """The options for a cube that holds particles with these `semi_axes` (N, 3)."""
    volume = shape.unit_volume * np.average(semi_axes.prod(1), weights=weights)
    side = max(
        ELBOW_ROOM * (2 * semi_axes.max() + gap), np.cbrt(LEAST_PARTICLES * volume / fraction)
    )
    return (
        f"{option('box', two_digits(side, up=True))} or more, without {option('scale')}, "
        f"{option('count')} or {option('init')}"
    )


def padded_fraction(shape: Shape, semi_axes: Array, box: Array, gap: float) -> float:
    """The share of the cell that the particles need, with half the gap round each."""
    return float(shape.unit_volume * ((semi_axes + gap / 2) / box).prod(1).sum())


def easier_packing(shape: Shape, semi_axes: Array, box: Array, gap: float) -> str:
    """The options that leave room to spare. The gap gives way first, since it is no measurement."""
    advice = []
    if (fraction := padded_fraction(shape, semi_axes, box, 0)) > EASY_PADDED:
        semi_axes = semi_axes * np.cbrt(EASY_FRACTION / fraction)
        advice.append(option("volume_fraction", EASY_FRACTION))
    if padded_fraction(shape, semi_axes, box, gap) > EASY_PADDED:
        from scipy.optimize import brentq  # It is slow to import, and only a refusal needs it.

        share = brentq(
            lambda s: padded_fraction(shape, semi_axes, box, s * gap) - EASY_PADDED, 0, 1
        )
        advice.append(option("min_gap", two_digits(share * gap)))
    return together(*advice)
