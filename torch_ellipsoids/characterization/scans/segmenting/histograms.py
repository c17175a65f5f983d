"""The values of a scan: how often each occurs, and what they say of a threshold."""

import math
from collections.abc import Callable

import numpy as np

from ....arrays import Array
from ....messages import option, together
from ....progress import stage
from ...naming import MOST_PHASES, phase_advice
from ...sample import Scan
from ..blocks import Window, memory_order, slabs

# Beyond this many values the image is surely grey.
MOST_LABELS = 2**24
# Peaks are sought in so many bins. One has this share of the voxels in its bin, and beside it the
# histogram falls to this share of its height.
PEAK_BINS, LEAST_PEAK, PEAK_VALLEY = 40, 0.002, 0.6
# A threshold is doubted by this share of the difference between the mean greys of its two sides.
THRESHOLD_DOUBT = 0.05


def voxels_in(scan: Scan, slab: Window) -> Array:
    """Those of the specimen, in a flat array."""
    order = memory_order(scan.image)
    voxels = scan.image[slab].transpose(order)
    if scan.mask is None:
        return voxels.ravel()
    return voxels[scan.mask[slab].transpose(order).astype(bool, copy=False)]


def value_counts(voxels: Array) -> tuple[Array, Array]:
    """The values that occur in a flat array, and how often."""
    extremes = np.unique([voxels.min(), voxels.max()]) if len(voxels) else voxels
    counts = np.array([np.count_nonzero(voxels == value) for value in extremes], np.int64)
    if counts.sum() == len(voxels):  # This settles a binary image ten times as fast.
        return extremes, counts
    if voxels.dtype.kind == "u" and voxels.itemsize <= 2:
        counts = np.bincount(voxels)
        return np.flatnonzero(counts).astype(voxels.dtype), counts[counts > 0]
    return np.unique(voxels, return_counts=True)


def histogram(scan: Scan) -> tuple[Array, Array]:
    """The values inside the specimen and their 64-bit counts, or a part of them if it is grey."""
    values, counts = np.zeros(0, scan.image.dtype), np.zeros(0, np.int64)
    windows = list(slabs(scan.image))
    with stage("counting the scan's values", len(windows)) as running:
        for slab in windows:
            found = value_counts(voxels_in(scan, slab))
            values, index = np.unique(np.r_[values, found[0]], return_inverse=True)
            merged = np.zeros(len(values), np.int64)
            np.add.at(merged, index, np.r_[counts, found[1]])
            counts = merged
            if len(values) > MOST_LABELS or (len(values) > 2**16 and (values % 1).any()):
                break
            running.advance()
    return values, counts


def otsu(values: Array, counts: Array) -> float:
    """The threshold with the greatest variance between the two sides."""
    below = np.cumsum(counts, dtype=float)
    mass = np.cumsum(counts * values.astype(float))
    spread = (mass[-1] * below - mass * below[-1])[:-1] ** 2 / (below * (below[-1] - below))[:-1]
    return float(values[spread.argmax()])


def peaks_advice(values: Array, counts: Array) -> str:
    """A sentence if there are more than two grey levels, of which Otsu's threshold merges two."""
    from scipy.signal import find_peaks

    bins = min(PEAK_BINS, len(values))
    heights, edges = np.histogram(values.astype(float), bins, weights=counts / counts.sum())
    heights = np.convolve(heights, [0.25, 0.5, 0.25])  # Whole numbers fill the bins unevenly.
    places, found = find_peaks(np.pad(heights, 1), LEAST_PEAK, prominence=0)
    places = places[found["prominences"] > (1 - PEAK_VALLEY) * found["peak_heights"]]
    if len(places) < 3:
        return ""
    width = edges[1] - edges[0]
    levels, digits = edges[0] + (places - 1.5) * width, -math.floor(math.log10(width))
    low, high = (round(float(pair.mean()), digits) for pair in (levels[:2], levels[-2:]))
    darkest = together(option("threshold", low), option("dark", True))
    brightest = together(option("threshold", high), option("bright", True))
    both = phase_advice({"dark": f":{low:g}", "bright": f"{high:g}:"})
    listed = ", ".join(f"{level:g}" for level in levels.round(digits))
    return (
        f" But it shows {len(levels)} grey levels, near {listed}. For the darkest give {darkest}, "
        f"for the brightest {brightest}, and for both {both}"
    )


def threshold_note(greys: Array, select: Callable[[Array], Array]) -> list[str]:
    """How much the volume fraction hangs on the threshold by which `select` parts these greys."""
    greys = greys.astype(float)
    inside = select(greys)
    if len(np.unique(greys)) <= MOST_PHASES + 1 or inside.all() or not inside.any():
        return []
    step = THRESHOLD_DOUBT * abs(greys[inside].mean() - greys[~inside].mean())
    step = max(round(step), 1) if not (greys % 1).any() else step
    lower, higher = (select(greys + way * step).mean() / inside.mean() - 1 for way in (1, -1))
    return [
        f"A threshold {step:.2g} lower or higher would change the volume fraction by about "
        f"{lower:+.0%} or {higher:+.0%} of itself."
    ]
