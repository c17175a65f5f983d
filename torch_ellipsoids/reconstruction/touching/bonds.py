"""The forces between neighbours that give them the source's necks and narrow gaps."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functional.contact.kernels import Contacts
from ...functional.contact.meeting import Meeting
from ..contact.packing import Packing
from ..contact.springs import REACH
from .network import network_error, widths_of
from .wishes import Wish, Wishes

# Against the squared error of S2: the weight of the squared errors of the clearances, for each
# particle, and that of the network's sums. Those decide the properties, so they come first.
RANK_WEIGHT, NETWORK_WEIGHT = 10.0, 5.0
# A narrow gap counts this share of what a neck does.
GAP_WEIGHT = 0.1
# Those weights suit necks of this depth, or deeper. Shallower ones need harder bonds, by the square
# of the ratio, and are far more sensitive in the sums.
USUAL_DEPTH = 0.03


class Pulls(NamedTuple):
    """An energy, and its gradient in the centres (N, 3) and the spans (N, 3, 3)."""

    energy: float
    by_center: Array
    by_span: Array


def _ranked(clearances: Array, wish: Wish, floor: float, gap_weight: float) -> tuple[float, Array]:
    """The squared Wasserstein distance from the wish, and its slopes.

    A pair that is not among the necks is also pushed up to the clearance `floor`.
    """
    order, wanted = np.argsort(clearances), wish.clearances
    # A pair that is out of reach is at the reach.
    ranked = np.r_[clearances[order], np.full(max(len(wanted) - len(order), 0), REACH)]
    excess = np.minimum(ranked - wanted.max(initial=0), 0)
    excess[: len(wanted)] = np.minimum(ranked[: len(wanted)], REACH) - wanted
    necks = np.count_nonzero(wanted < 0)
    pulls = excess * np.where(np.arange(len(ranked)) < necks, 1, gap_weight)
    energy, slopes = pulls @ excess, np.empty(len(order))
    slopes[order] = 2 * (pulls * (ranked < REACH))[: len(order)]
    apart = order[necks:]
    shortfalls = np.minimum(clearances[apart] - floor, 0)
    slopes[apart] += 2 * shortfalls
    return float(energy + shortfalls @ shortfalls), slopes


def _some(contacts: Contacts, rows: Array) -> Contacts:
    return Contacts(contacts.pairs.take(rows), contacts.gaps[rows], contacts.normals[rows])


class Bonds:
    """For the particles of a `packing`, which may move, swell and change their shapes.

    The gradient in the spans is left at zero, unless they are `yielding`. `firmness` is a
    factor on the last hardness.
    """

    def __init__(
        self, packing: Packing, wishes: Wishes, yielding: bool, firmness: float = 1.0
    ) -> None:
        self._packing, self._wishes, self.yielding = packing, wishes, yielding
        shallowest = min(wish.depth for wish in wishes.values())
        # At this hardness, the shallowest kind of neck is held as well as a usual one at 1.
        self.hardest = firmness * max(USUAL_DEPTH / shallowest, 1) ** 2
        self.cutoffs = np.maximum(packing.min_gap, 2 * REACH * packing.radii)
        self._floor = packing.min_gap / (2 * float(np.median(packing.radii)))
        self._rank_weight = RANK_WEIGHT / len(packing)

    @property
    def stiffness(self) -> Array:
        """(N,): about the energy's curvature in each centre."""
        return self._rank_weight / self._packing.radii**2

    def __call__(self, centers: Array, spans: Array, contacts: Contacts, hardness: float) -> Pulls:
        """`contacts` are the pairs within the `cutoffs`."""
        found, phase = [], self._packing.phase
        for (p, q), wish in self._wishes.items():
            own = contacts
            if phase is not None:
                kinds = np.sort([phase[rows] for rows in contacts.pairs[:2]], 0)
                own = _some(contacts, np.flatnonzero((kinds[0] == p) & (kinds[1] == q)))
            found.append(self._of_kind(centers, spans, own, wish, hardness))
        return Pulls(*(hardness * sum(column) for column in zip(*found, strict=True)))

    def _of_kind(
        self, centers: Array, spans: Array, contacts: Contacts, wish: Wish, hardness: float
    ) -> Pulls:
        """For the contacts between one pair of phases."""
        packing, radii, weight = self._packing, self._packing.radii, self._rank_weight
        sizes = radii[contacts.pairs.first] + radii[contacts.pairs.second]
        # An overlap that is not meant as a neck counts by its depth.
        rows = np.flatnonzero((contacts.gaps < 0) & (wish.clearances < 0).any())
        (first, second, images), gaps, guesses = necks = _some(contacts, rows)
        branches = centers[second] - centers[first] + images * packing.box
        meeting = Meeting(spans[first], spans[second], branches, guesses)
        products, clearances = 2 * radii[first] * radii[second], contacts.gaps / sizes
        clearances[rows] = -meeting.areas / (math.pi * products)
        energy, slopes = _ranked(clearances, wish, self._floor, GAP_WEIGHT / max(hardness, 1))
        energy, by_depth = weight * energy, -weight * slopes[rows]
        by_normal = by_branch = np.zeros_like(branches)
        if wish.moments:
            widths, widening = (
                w * np.sqrt(products) for w in widths_of(-clearances[rows], wish.depth)
            )
            error, pulls = network_error(
                np.c_[first, second], widths, meeting.normals, branches, radii, wish.moments
            )
            # Far from the goal, the error counts by its logarithm, or it would drown all else.
            share = NETWORK_WEIGHT * min(wish.depth / USUAL_DEPTH, 1) ** 2
            by_width, by_normal, by_branch = (share / (1 + error) * each for each in pulls)
            energy, by_depth = energy + share * math.log1p(error), by_depth + by_width * widening

        thinner = np.minimum(packing.semi_axes[first, 0], packing.semi_axes[second, 0])
        burials = np.maximum(-gaps / thinner - wish.deepest, 0)
        by_gap = weight * slopes / sizes
        by_gap[rows] = -2 * weight * burials / thinner
        pressing, by_gap = _some(contacts, np.flatnonzero(by_gap)), by_gap[by_gap != 0]
        by_center = pressing.center_gradient(by_gap, len(centers))

        by_offset, *by_spans = meeting.gradients(by_depth / (math.pi * products), by_normal)
        along = necks._replace(normals=by_offset + by_branch)
        by_center += along.center_gradient(np.ones(len(rows)), len(centers))
        by_span = np.zeros_like(spans)
        if self.yielding:
            by_span += pressing.span_gradient(by_gap, spans)
            np.add.at(by_span, np.r_[first, second], np.concatenate(by_spans))
        return Pulls(energy + weight * float(burials @ burials), by_center, by_span)
