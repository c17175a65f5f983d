"""The narrow gaps between particles, from the wider ones between their profiles.

S2 hardly sees those gaps, and conduction along a chain depends on them. Pairs of balls at each gap
are cut by random planes, and the mixture of gaps is sought whose cuts are those measured.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from ....arrays import Array
from ...particles.gaps import GAP_LEVELS
from ..images.profiles import Profiles
from .cutting import normal_points

# The edges of the bins of relative gaps, between profiles and between particles. A profile's gap is
# never the narrower, so wider particles' gaps than these have no part in them.
SPACING_EDGES = np.linspace(0, 0.4, 17)
# The gap of two fitted ellipses is uncertain by this many pixels.
GAP_NOISE = 0.15
# So many pairs of balls are cut, and fewer measured pairs than the second tell nothing.
CUT_PAIRS, FEWEST_NEIGHBOURS = 4096, 30
# The separating direction is sought at these angles from the line between two centres.
SEPARATING_ANGLES = np.linspace(-1.2, 1.2, 25)
# How far pairs may lean towards an axis of symmetry, as `Particles.leaning`.
PAIR_LEANINGS = np.linspace(-2, 3, 21)


class Neighbours(NamedTuple):
    """Close profiles: their gaps in pixels, the directions between them, and their weights."""

    gaps: Array
    angles: Array
    weights: Array


def neighbours_in(profiles: Profiles, widest: float) -> Neighbours:
    """The pairs of ellipses that are under `widest` pixels apart."""
    from scipy.spatial import cKDTree

    radii, stretch = np.sqrt(profiles.areas / math.pi), np.abs(profiles.stretches)
    longest = radii * np.exp(stretch / 2)
    # Each pair is found from its longer ellipse.
    near = cKDTree(profiles.centers).query_ball_point(profiles.centers, 2 * longest + widest)
    first = np.repeat(np.arange(len(radii)), [len(each) for each in near])
    second = np.concatenate([np.zeros(0), *near]).astype(int)
    rank = np.argsort(np.argsort(longest, kind="stable"))
    first, second = (rows[rank[first] > rank[second]] for rows in (first, second))
    offsets = (profiles.centers[second] - profiles.centers[first]) @ [1, 1j]
    angles = np.angle(offsets)[:, None] + SEPARATING_ANGLES
    slabs = np.abs(offsets)[:, None] * np.cos(SEPARATING_ANGLES)
    for rows in (first[:, None], second[:, None]):
        along = np.cos(2 * angles - np.angle(profiles.stretches[rows]))
        slabs -= radii[rows] * np.sqrt(np.cosh(stretch[rows]) + np.sinh(stretch[rows]) * along)
    close = (gaps := slabs.max(1)) < widest
    weights = profiles.weights[first] * profiles.weights[second]
    return Neighbours(gaps[close], np.angle(offsets)[close], weights[close])


def _cuts(radii: Array, leaning: float, gap: float, resolved: float) -> tuple[Array, Array, Array]:
    """Of pairs of balls (2, N) at this relative gap: the gaps of their profiles, the doubled
    angle's cosine from the axis, and the range of heights that each cut stands for."""
    points = normal_points(CUT_PAIRS, 6)
    towards = points[:3] * np.array([[math.exp(leaning)], [1], [1]])
    x, y, z = towards / np.linalg.norm(towards, axis=0) * radii.sum(0) * (1 + gap)
    height = radii[0] * (2 * torch.special.ndtr(torch.from_numpy(points[3])).numpy() - 1)
    profiles = np.sqrt((radii**2 - np.stack([height, height - z]) ** 2).clip(0))
    seen = (profiles >= resolved).all(0)
    return np.hypot(x, y) - profiles.sum(0), (x**2 - y**2) / (x**2 + y**2), 2 * radii[0] * seen


def near_pairs_of(
    found: Sequence[Neighbours],
    area: float,
    radii: Array,
    weights: Array,
    density: float,
    resolved: float,
    axial: bool,
) -> Array | None:
    """`Target.near_pairs`, of particles with these `radii` in pixels and `density` in each voxel.

    The neighbours were found in sections of this `area`. If those are `axial`, their angles are
    from the axis. None if they are too few.
    """
    from scipy.optimize import nnls

    gaps, angles, counts = map(np.concatenate, zip(*found, strict=True))
    if len(gaps) < FEWEST_NEIGHBOURS:
        return None
    shares = torch.special.ndtr(torch.from_numpy(normal_points(CUT_PAIRS, 6)[4:])).numpy()
    order = np.argsort(radii, kind="stable")
    pairs = np.interp(shares, np.cumsum(weights[order]) / weights.sum(), radii[order])
    edges, leaning = SPACING_EDGES * 2 * np.average(radii, weights=weights), 0.0
    if axial:
        cuts = (_cuts(pairs, each, SPACING_EDGES.mean(), resolved) for each in PAIR_LEANINGS)
        cosines = [c @ (w * (d < edges[-1])) / (w @ (d < edges[-1]) + 1e-300) for d, c, w in cuts]
        seen = np.average(np.cos(2 * angles), weights=counts)
        leaning = float(np.interp(seen, np.maximum.accumulate(cosines), PAIR_LEANINGS))
    columns = []
    for gap in (SPACING_EDGES[1:] + SPACING_EDGES[:-1]) / 2:
        apart, _, heights = _cuts(pairs, leaning, gap, resolved)
        below = torch.special.ndtr(torch.from_numpy((edges[1:, None] - apart) / GAP_NOISE)).numpy()
        columns.append(np.diff(below @ heights, prepend=0) * area * density / CUT_PAIRS)
    measured = np.histogram(gaps.clip(0), edges, weights=counts)[0]
    errors = np.sqrt(measured + 1)
    per_particle = nnls(np.array(columns).T / errors[:, None], measured / errors)[0]
    return np.interp(GAP_LEVELS, SPACING_EDGES, np.r_[0, per_particle.cumsum()])
