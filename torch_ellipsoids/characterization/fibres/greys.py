"""The thresholds of a grey scan of fibres: one to find them, and one that gives their volume."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...messages import option
from ..naming import MOST_PHASES
from ..sample import Scan
from ..scans.blocks import Window, in_slabs
from ..scans.segmenting.histograms import histogram, otsu
from ..scans.segmenting.segmentation import Rule, check_voxels, marked, segment, selected
from .hint import fibrous_share
from .tracks import Probes

# Grey values are judged on about this many voxels a side, in cubes of the second number of voxels
# whose mean has less noise.
JUDGED_GREYS, AVERAGED = 64, 2
# This share of the values at either end is cut back, so that no speck of metal moves the mean.
EXTREME_GREYS = 0.002
# No composite has more fibres than this.
DENSEST_FIBRES = 0.75
# The matrix between parallel fibres is fibrous too, but by this share less.
CLEARLY_FIBROUS = 0.1


def _some_values(scan: Scan, side: int = 1) -> Array:
    """The means of cubes of this `side`, spread over the specimen."""
    starts = [np.arange(0, n - side + 1, max(n // JUDGED_GREYS, 1)) for n in scan.image.shape]
    corners = [np.ix_(*map(np.add, starts, corner)) for corner in np.ndindex(side, side, side)]
    inside = ... if scan.mask is None else np.all([scan.mask[each] for each in corners], 0)
    return np.mean([scan.image[each][inside] for each in corners], 0, float).ravel()


def _rounded(level: float, values: Array) -> float:
    """To a ten-thousandth of the values' range, or finer, so that it is easy to read."""
    return round(float(level), max(4 - math.floor(math.log10(np.ptp(values))), 0))


def _beyond(level: float, sign: int) -> Rule:
    return selected(slice(level, math.inf) if sign > 0 else slice(-math.inf, level))


def _fibrous_side(scan: Scan, sides: list[Rule], why: str) -> Rule:
    """The smaller of two sides, unless the other one clearly is the fibres, as in a laminate."""
    values = _some_values(scan)
    sides = sorted(sides, key=lambda side: side.select(values).mean())
    rule, which = sides[0], "the smaller side"
    if rule.select(values).mean() > 1 - DENSEST_FIBRES:
        smaller, larger = (
            fibrous_share(marked(scan.image, scan.mask, side), scan.spacing) for side in sides
        )
        if larger > smaller + CLEARLY_FIBROUS:
            rule, which = sides[1], "the larger side, which is made of fibres"
    return rule._replace(words=f"{rule.words} ({which}; {why})")


def _level(scan: Scan) -> float:
    """Otsu's threshold, of means that have less noise than the voxels."""
    if len(np.unique(values := _some_values(scan, AVERAGED))) < 2:
        values = _some_values(scan)
    level = otsu(*np.unique(values, return_counts=True))
    return math.floor(level) if scan.image.dtype.kind in "iu" else _rounded(level, values)


def _is_labelled(scan: Scan) -> bool:
    try:
        return segment(replace(scan, threshold=None, dark=False, bright=False))[1].labelled
    except InputError:  # It asks for a threshold.
        return False


def find_fibres(scan: Scan) -> tuple[Rule, int]:
    """The inclusions' rule, and 1 or -1 if they are the bright or dark side of a grey scan, or else
    0. A grey scan needs no threshold, since the result hardly depends on it.
    """
    check_voxels(scan)
    values, level = np.unique(_some_values(scan)), scan.threshold
    grey, why = len(values) > MOST_PHASES + 1, f"{option('dark', True)} or {option('bright', True)}"
    if scan.phase is not None or (grey and _is_labelled(scan)):
        return segment(scan)[1], 0
    if level is None and grey:
        level, why = _level(scan), f"the threshold is Otsu's, and {option('threshold')}"
    if level is None and len(histogram(scan)[0]) == len(values) == 2:
        sides = [selected((value,)) for value in values.tolist()]
        rule = _fibrous_side(scan, sides, f"{option('phase')} overrides")
    elif level is None or scan.dark or scan.bright or not values[0] <= level < values[-1]:
        rule = segment(scan)[1]
    else:
        rule = _fibrous_side(scan, [_beyond(level, 1), _beyond(level, -1)], f"{why} overrides")
    return rule, grey * (1 if rule.select(np.array([math.inf]))[0] else -1)


def grey_fraction(scan: Scan, probes: Probes) -> float:
    """The fibres' volume fraction, from the mean grey value, which blur does not change.

    The probes say how far a voxel of a given value is filled.
    """
    low, high = np.quantile(probes.values, [EXTREME_GREYS, 1 - EXTREME_GREYS])
    weights = np.sqrt(probes.stands_for / probes.stands_for.max())
    shares = (probes.values.clip(low, high) - low) / (high - low)
    slope, offset = np.polyfit(shares, probes.filled, 1, w=weights)

    def summed(slab: Window) -> tuple[float, int]:
        values = scan.image[slab] if scan.mask is None else scan.image[slab][scan.mask[slab]]
        return float(values.clip(low, high).sum()), values.size

    total, count = np.sum(in_slabs("averaging the grey values", summed, scan.image), 0)
    return float(offset + slope * (total / count - low) / (high - low))


def rule_for_fraction(scan: Scan, fraction: float, sign: int) -> Rule:
    """The threshold that comes nearest to marking this share of the specimen."""
    values, counts = np.unique(_some_values(scan), return_counts=True)
    below = np.cumsum(counts)[:-1] / counts.sum()
    nearest = np.abs(below - (1 - fraction if sign > 0 else fraction)).argmin()
    level = (
        values[nearest] if scan.image.dtype.kind in "iu" else values[nearest : nearest + 2].mean()
    )
    rule = _beyond(_rounded(level, values), sign)
    return rule._replace(words=f"{rule.words}, which fill as much as the fibres")
