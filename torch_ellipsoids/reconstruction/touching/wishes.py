"""What the source asks of a cell's pairs: how close the closest are, and what their necks sum to.

A pair's *clearance* is its gap over r1 + r2, with the radii of equal volume. For an overlap it is
minus the neck's area over 2 pi r1 r2, which for balls continues the same line.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...characterization import Target
from ...characterization.necks.record import Necks
from ..contact.packing import Packing, snapped
from ..contact.springs import WantedGaps
from .network import Moments, moments_of, widths_of

# A neck under this share of the least depth becomes a gap, and any other shallow one gets
# that depth. A neck's radius goes as the root of its depth, so this rounds it to the nearer value.
ROUNDED_UP = 0.25
# A particle is nearly buried in one that reaches this share of its shortest semi-axis into it. That
# is allowed only if more than the second share of the source's necks are so deep.
DEEPEST_SHARE, RARELY = 0.8, 0.05
# Voxels bridge the crevice round a neck, which deepens it by half a step if the crevice is sharp. A
# scan's blur has filled most of it already, so a third of that is taken off.
BRIDGED = 1 / 6
# Fewer necks than this cannot point in all the directions that the source's sums have.
FEWEST_SUMMED = 15


class Wish(NamedTuple):
    """The `clearances` of the closest pairs, in rising order, and what their necks sum to.

    `depth` is that of the median neck. No particle is to reach further into another than the
    share `deepest` of that one's shortest semi-axis.
    """

    clearances: Array
    moments: Moments | None = None
    depth: float = math.inf
    deepest: float = DEEPEST_SHARE


Wishes = dict[tuple[int, int], Wish]


def _rounded(values: Array) -> Array:
    return snapped(values, np.abs(values).max(initial=0) or 1.0)


def resized(necks: Necks, radii: Array) -> Necks:
    """The necks at the size of particles with these `radii`."""
    return necks.scaled((radii**3).sum() / (radii**2).sum() / (3 * necks.volume / necks.surface))


def depths_of(necks: Necks) -> Array:
    """(M,): minus their clearances."""
    return necks.areas / (2 * math.pi * necks.radii.prod(1))


def _narrowed(necks: Necks) -> Necks:
    """Less what a scan's voxels are taken to have added."""
    sizes, heights = necks.radii.sum(1), np.abs((necks.branches * necks.normals).sum(1))
    # An ellipsoid that reaches to h along the normal curves there with the radius r^3 / h^2.
    curving = necks.radii.prod(1) / sizes * (sizes / np.maximum(heights, sizes / 2)) ** 2
    steps = np.abs(necks.normals) ** 3 @ necks.spacing
    added = 2 * math.pi * curving * BRIDGED * steps
    return replace(necks, areas=necks.areas**2 / (necks.areas + added))


def _wish(source: Necks, radii: Array, gaps: Array, least: float, crowding: float) -> Wish:
    """No pair is asked to be nearer to touching than `least`, from either side."""
    necks = resized(source, radii)
    weights = crowding * necks.weights * (4 * math.pi / 3 * (radii**3).sum() / necks.volume)
    depths, bands = depths_of(necks), least / necks.radii.sum(1)
    clearances = np.where(depths > ROUNDED_UP * bands, -np.maximum(depths, bands), bands)
    order, ranks = np.argsort(clearances, kind="stable"), np.arange(round(weights.sum())) + 0.5
    places = np.searchsorted(np.cumsum(weights[order]), ranks + 1e-9).clip(max=len(order) - 1)
    closest = clearances[order[places]]
    further = gaps[len(closest) :].clip(closest.max(initial=least / (2 * np.median(radii))))
    clearances = _rounded(np.r_[closest, further])
    reaches = (necks.radii.sum(1) - np.linalg.norm(necks.branches, axis=1)) / necks.radii.min(1)
    deepest = max(DEEPEST_SHARE, np.quantile(reaches, 1 - RARELY))
    wish = Wish(clearances, None, *(float(_rounded(x)) for x in (np.median(depths), deepest)))
    if len(closest) < FEWEST_SUMMED or crowding != 1:
        return wish
    widths = widths_of(depths, wish.depth)[0] * np.sqrt(2 * necks.radii.prod(1))
    moments = moments_of(widths, necks.normals, necks.branches, weights)
    moments.conduction[...] -= necks.idle * np.trace(moments.conduction) / 3
    return wish._replace(moments=Moments(*map(_rounded, moments)))


def wishes_for(
    target: Target, packing: Packing, gaps: WantedGaps | None, crowding: float = 1.0
) -> Wishes:
    """For each pair of phases. Particles of different phases stay apart.

    At `crowding` times the source's fraction, a particle has that many times its necks, as it would
    if particles were taken out at random. The source's sums then do not hold.
    """
    wishes, numbers = {}, range(1, len(target.phases) + 1)
    for p, q in itertools.combinations_with_replacement(numbers, 2):
        known, necks = (gaps or {}).get((p, q), np.zeros(0)), target.of_phase(p).necks
        if p == q and necks:
            radii = packing.radii[packing.members[p - 1]]
            wishes[p, q] = _wish(_narrowed(necks), radii, known, packing.min_gap, crowding)
        else:
            wishes[p, q] = Wish(known)
    return wishes
