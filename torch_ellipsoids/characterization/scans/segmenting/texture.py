"""The size of a phase's features, and whether they are particles, without labelling them."""

from __future__ import annotations

import numpy as np

from ....arrays import Array
from ..blocks import Window, in_slabs, thinned
from ..separating.pieces import connected_pieces
from ..separating.regions import Regions, envelopes
from ..separating.splitting import SMALLEST_CLUMP
from ..separating.watershed import basins

# Phases are judged on a block of up to this many voxels a side, thinned to about this radius.
SIDE, RADIUS = 80, 4
# A phase is a network if one piece holds this share of it.
NETWORK = 0.5
# Fewer parts than this are a specimen in air, and no packing.
FEWEST_PARTS = 4
# Grains have a compactness of 0.8 to 0.95, or 0.73 with a binder on them. The pores between them
# have under 0.6. Two networks differ by less than the margin.
COMPACT, COMPACTNESS_MARGIN = 0.68, 0.15
# The matrix between merged fibres falls into cells that are the more compact the more room they
# have. So beyond the first share of the volume, the bar rises by the second times the excess.
ROOMY_SHARE, ROOMY_RISE = 0.6, 0.3


def mean_radius(phase: Array, spacing: Array) -> float:
    """Three times volume over area, from the number of chords along each axis."""

    def count(slab: Window) -> list[float]:
        part = phase[slab]
        ends = (
            np.count_nonzero(np.diff(part, axis=k)) * n / max(n - 1, 1)
            for k, n in enumerate(part.shape)
        )
        return [np.count_nonzero(part), *ends]

    totals = 1 + np.sum(in_slabs("sizing the particles", count, phase), 0)
    return float(4.5 * totals[0] / (totals[1:] / spacing).sum())


def particle_count(phase: Array) -> float:
    """About how many particles a phase makes, however they touch."""
    return float(phase.sum() / (4 * np.pi / 3 * mean_radius(phase, np.ones(3)) ** 3))


def is_noisy(image: Array, where: Array) -> bool:
    """Whether most neighbours differ there, as in a grey scan and never in a segmented one."""
    pairs = where[1:] & where[:-1]
    return bool(2 * ((image[1:] != image[:-1]) & pairs).sum() > pairs.sum())


def middle(shape: tuple[int, ...], side: int) -> tuple[slice, ...]:
    """The window of at most `side` voxels a side in the middle of an image."""
    return tuple(slice(start := max(n - side, 0) // 2, start + side) for n in shape)


def _compactness(phase: Array) -> float:
    """The share of their inertia ellipsoids that the phase's parts fill, once split at necks.

    It is 0 for too few parts.
    """
    parts = Regions.of(basins(np.pad(np.ascontiguousarray(phase), 1), np.ones(3)))
    if (parts.voxels >= SMALLEST_CLUMP).sum() < FEWEST_PARTS:
        return 0.0
    rooms = 4 * np.pi / 3 * 5**1.5 * envelopes(parts.sums)
    return float(np.average(parts.voxels / rooms, weights=parts.voxels))


def _is_network(phase: Array) -> bool:
    """Whether most of the phase is one piece, which reaches across most of the image."""
    pieces = Regions.of(connected_pieces(phase))
    if pieces.voxels.max(initial=0) <= NETWORK * pieces.voxels.sum():
        return False
    return bool(pieces.sides[pieces.voxels.argmax()].prod() > NETWORK * phase.size)


def is_particulate(phase: Array, specimen: Array | None = None) -> bool:
    """Whether `phase`, and not the rest, is clearly what is made of particles.

    That is so if the rest is a network, and the phase falls into far more compact parts.
    """
    some = phase[middle(phase.shape, 2 * SIDE)]
    stride = max(min(mean_radius(part, np.ones(3)) for part in (some, ~some)) // RADIUS, 1)
    strides = thinned(np.minimum(stride, np.maximum(np.array(phase.shape) // (SIDE // 2), 1)))
    window = middle(phase[strides].shape, SIDE)
    phase = phase[strides][window]
    inside = True if specimen is None else specimen[strides][window]
    phase, rest = phase & inside, ~phase & inside
    if not (phase.any() and _is_network(rest)):
        return False
    share = np.count_nonzero(phase) / np.count_nonzero(phase | rest)
    compactness, least = _compactness(phase), COMPACT + ROOMY_RISE * max(share - ROOMY_SHARE, 0)
    return compactness > least and compactness > _compactness(rest) + COMPACTNESS_MARGIN
