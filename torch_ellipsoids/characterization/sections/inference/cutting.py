"""The profiles that a population of ellipsoids leaves in a plane.

A plane at the height t of a particle's half width cuts the central ellipse, scaled by
sqrt(1 - t^2), and it hits a particle in proportion to that width. In the logarithm of a profile's
radius, the particle's size, its shape and the height thus add up, so their laws are convolved.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import torch

from ....arrays import Array

# The step of the logarithm of a radius, and how many steps make a bin of the counted profiles.
RADIUS_STEP, STEPS_PER_BIN = 0.025, 3
# A central ellipse has a radius within this many steps of the particle's own.
MOST_OFFSET = 48
# The logarithms of a profile's aspect that the model tells apart, and the edges of the bins in
# which profiles are counted.
ASPECT_NODES = 3.6 * np.linspace(0, 1, 40) ** 2
ASPECT_EDGES = np.array([0, 0.06, 0.13, 0.22, 0.32, 0.43, 0.55, 0.7, 0.9, 1.15, 1.5, 2, np.inf])
# So many quasi-random shapes and turns stand for all. Their noise is that of 50 times as many.
SHAPE_SAMPLES = 2048
# Where the middle axis lies between the others, from 0 for a rod to 1 for a disc, scatters by this.
MIDDLE_SCATTER = 0.24
# Pixels move each part of a round profile's stretch by this over its radius^1.5, and by the second.
PIXEL_STRETCH, LEAST_STRETCH = 0.4, 0.01
# Pixels scatter the logarithm of a typical profile's radius by about this.
RADIUS_BLUR = 0.018
# This share of the profiles may be anything, such as two that were not parted.
STRAYS = 0.004


class Particles(NamedTuple):
    """A population's parameters.

    `modes` (K, 3) are lognormal sizes: the logarithm of each one's share, up to a constant, and the
    mean and the deviation of the logarithm of its radius. The logarithm of the aspect is about
    `elongation` and the relative `scatter`. `middle` is 0 for rods and 1 for discs. Long axes
    prefer each direction by the exponential of its `leaning` (3,).
    """

    modes: Array
    elongation: float
    scatter: float
    middle: float
    leaning: Array


@cache
def normal_points(count: int, dimensions: int) -> Array:
    """(dimensions, count): evenly spread points of the standard normal law."""
    points = torch.quasirandom.SobolEngine(dimensions, scramble=True, seed=1).draw(count).double()
    return torch.special.ndtri(points.clamp(1e-6, 1 - 1e-6)).numpy().T.copy()


def log_aspects(particles: Particles, points: Array) -> Array:
    spread = np.abs(1 + particles.scatter * points[0].clip(-2.5, 2.5))
    return np.minimum(particles.elongation * spread, ASPECT_NODES[-1])


def unit_particles(particles: Particles, points: Array) -> tuple[Array, Array]:
    """From (8, N) normal points: the logarithms (3, N) of semi-axes whose product is 1, and their
    directions (3, 3, N), by axis and then by coordinate."""
    longest = log_aspects(particles, points)
    middle = (particles.middle + MIDDLE_SCATTER * points[1]).clip(0, 1) * longest
    logarithms = np.stack([longest, middle, 0 * middle]) - (longest + middle) / 3
    first, second = points[2:8].reshape(2, 3, -1) * np.exp(particles.leaning)[:, None]
    first = first / np.sqrt((first**2).sum(0))
    second = second - first * (first * second).sum(0)
    second /= np.sqrt((second**2).sum(0))
    return logarithms, np.stack([first, second, np.cross(first, second, axis=0)])


def size_shares(modes: Array, edges: Array, blur: float = 0.0) -> Array:
    """The share of the particles between each two `edges` of the logarithm of the radius."""
    weights, means, deviations = torch.from_numpy(modes).T[..., None]
    below = torch.special.ndtr((torch.from_numpy(edges) - means) / (deviations**2 + blur**2).sqrt())
    shares = (weights.exp() * below.diff()).sum(0).numpy() + 1e-300
    return shares / shares.sum()


def _central_ellipses(particles: Particles, plane: tuple[int, int]) -> tuple[Array, float]:
    """How often a plane meets each (aspect node, offset), and the mean stretch along its first
    axis."""
    logarithms, directions = unit_particles(particles, normal_points(SHAPE_SAMPLES, 8))
    u, v = (directions[:, k] / np.exp(logarithms) for k in plane)
    uu, vv, uv = (u * u).sum(0), (v * v).sum(0), (u * v).sum(0)
    width, unequal = np.sqrt(uu * vv - uv**2), np.hypot(uu - vv, 2 * uv) + 1e-12
    stretch = np.log((uu + vv + unequal) / (uu + vv - unequal)) / 2
    nodes, offsets = len(ASPECT_NODES), 2 * MOST_OFFSET + 1
    a = np.interp(stretch, ASPECT_NODES, np.arange(nodes)).clip(0, nodes - 1.001)
    o = (MOST_OFFSET - np.log(width) / 2 / RADIUS_STEP).clip(0, offsets - 1.001)
    table, corner = np.zeros(nodes * offsets), a.astype(int) * offsets + o.astype(int)
    for i, j in np.ndindex(2, 2):
        shares = np.abs(1 - i - a % 1) * np.abs(1 - j - o % 1) * width
        table += np.bincount(corner + i * offsets + j, shares, len(table))
    return table.reshape(nodes, offsets), float(
        np.average(stretch * (vv - uu) / unequal, weights=width)
    )


def _pixel_noise(radii: Array) -> Array:
    """(R, nodes, bins): where a profile of each radius and aspect is counted. It is Rice's law."""
    noise = np.hypot(PIXEL_STRETCH / radii**1.5, LEAST_STRETCH)[:, None, None, None]
    across = torch.special.ndtri((torch.arange(8.0) + 8.5) / 16).double().numpy()
    reach = np.sqrt((ASPECT_EDGES[:, None] ** 2 - (noise * across) ** 2).clip(0))
    ends = [(sign * reach - ASPECT_NODES[:, None, None]) / noise for sign in (1, -1)]
    upper, lower = (torch.special.ndtr(torch.from_numpy(end)).numpy() for end in ends)
    return np.diff((upper - lower).mean(-1))


class Cutter:
    """Predicts the counts of profiles whose radii, in pixels, run from `smallest` to `largest`.

    The particles have radii from `resolved` up to a little more than the largest profile's.
    """

    def __init__(self, resolved: float, smallest: float, largest: float, shaped: bool) -> None:
        below = math.ceil(math.log(smallest / resolved) / RADIUS_STEP)
        bins = math.ceil(math.log(1.6 * largest / smallest) / RADIUS_STEP / STEPS_PER_BIN)
        steps = math.log(smallest) + RADIUS_STEP * np.arange(-below, bins * STEPS_PER_BIN + 1)
        self.radius_edges, self._below = steps[below::STEPS_PER_BIN], below
        self.size_edges = steps[steps < math.log(1.2 * largest) + RADIUS_STEP]
        self._count = len(steps) - 1
        # The share of the heights at which a profile is each number of steps below the central one.
        drops = RADIUS_STEP * (np.arange(self._count + MOST_OFFSET + 1) - 0.5).clip(0)
        self._heights = np.diff(np.sqrt(1 - np.exp(-2 * drops)))
        radii = np.exp(self.radius_edges[:-1] + RADIUS_STEP * STEPS_PER_BIN / 2)
        self._noise = _pixel_noise(radii) if shaped else np.ones((bins, len(ASPECT_NODES), 1))
        self._shapes: dict[tuple, tuple[Array, float]] = {}

    def _profiles(self, particles: Particles, plane: tuple[int, int]) -> tuple[Array, float]:
        """(nodes, steps): how often each aspect and radius is met; and the mean stretch."""
        key = (*particles[1:4], *particles.leaning, *plane)
        if key not in self._shapes:
            self._shapes[key] = _central_ellipses(particles, plane)
        table, stretch = self._shapes[key]
        hit = size_shares(particles.modes, self.size_edges, RADIUS_BLUR) * np.exp(
            self.size_edges[1:]
        )
        padded = np.zeros(self._count + 2 * MOST_OFFSET)
        padded[MOST_OFFSET : MOST_OFFSET + len(hit)] = hit
        cut = np.convolve(padded[::-1], self._heights)[: len(padded)][::-1]
        shifted = np.lib.stride_tricks.sliding_window_view(cut, self._count)[::-1]
        return table @ shifted, stretch

    def shares(self, particles: Particles, plane: tuple[int, int]) -> tuple[Array, float]:
        """The share of the counted profiles in each bin (radii, aspects), and their mean
        stretch."""
        met, stretch = self._profiles(particles, plane)
        binned = met[:, self._below :].reshape(len(met), -1, STEPS_PER_BIN).sum(2)
        shares = (binned.T[:, None] @ self._noise)[:, 0]
        return (1 - STRAYS) * shares / (shares.sum() + 1e-300) + STRAYS / shares.size, stretch

    def uncounted(self, particles: Particles, plane: tuple[int, int]) -> float:
        """The share of the resolved profiles that would be smaller than the smallest counted."""
        met = self._profiles(particles, plane)[0]
        return float(met[:, : self._below].sum() / met.sum())
