"""Find the particles whose profiles are likeliest to be those measured, and how sure that is.

Sizes are a mixture of lognormal laws, with as many modes as the data justify. A free histogram
would put weight on tiny particles, which leave almost no trace, and so spoil the mean.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from .cutting import (
    ASPECT_EDGES,
    SHAPE_SAMPLES,
    Cutter,
    Particles,
    log_aspects,
    normal_points,
    size_shares,
    unit_particles,
)

MOST_MODES_OF_SIZE = 3
# For each parameter: the mean and the deviation of a weak prior, and its bounds. A mode's mean is
# relative to the median profile.
MODE_PRIORS = np.array([[0, 2.5, -9, 9], [0, 2, -4, 5], [0.25, 0.4, 0.004, 1.2]])
SHAPE_PRIORS = np.array([[0.5, 1.5, 0, 3.2], [0.35, 0.2, 0.05, 0.8], [0.5, 0.3, -0.3, 1.3]])
LEANING_PRIOR = np.array([[0, 1.5, -4, 4]])
# The step of the differences. It is wide enough to pass over the corners of the tables.
DIFFERENCE = 0.008
# Fisher scoring ends after this many steps, or when one gains less than this log-likelihood.
SCORING_STEPS, LEAST_GAIN_IN_FIT = 40, 0.02
# The smallest profiles are often deleted or missed, so this share of those seen sets the limit.
SMALLEST_SHARE = 0.01


class Observed(NamedTuple):
    """Profiles in pixels. `stretches` are as in `Profiles`, from the first axis of their plane, or
    None. `planes` (N,) index `Symmetry.planes`, and `tiles` (N,) number the regions of
    resampling."""

    radii: Array
    stretches: Array | None
    weights: Array
    planes: Array
    tiles: Array


class Symmetry(NamedTuple):
    """The planes, as pairs of the columns of `frame`, and what takes the free parameters of
    orientation to a `leaning`, (F, 3)."""

    planes: list[tuple[int, int]]
    leanings: Array
    frame: Array


ISOTROPY = Symmetry([(0, 1)], np.zeros((0, 3)), np.eye(3))


class Unfolding:
    """The fit. `resolved` is the radius under which nothing is seen."""

    def __init__(self, observed: Observed, symmetry: Symmetry, resolved: float) -> None:
        smallest = max(resolved, float(np.quantile(observed.radii, SMALLEST_SHARE, method="lower")))
        kept = observed.radii >= smallest
        radii, weights = np.log(observed.radii[kept]), observed.weights[kept]
        self.symmetry, self._shaped = symmetry, observed.stretches is not None
        self.cutter = Cutter(resolved, smallest, float(observed.radii.max()), self._shaped)
        self._weights, self._tiles = weights / weights.mean(), observed.tiles[kept]
        self._planes, self._median = observed.planes[kept], float(np.median(radii))
        stretches = np.zeros(len(radii)) if observed.stretches is None else observed.stretches[kept]
        rows = (np.searchsorted(self.cutter.radius_edges, radii, "right") - 1).clip(0)
        columns = np.searchsorted(ASPECT_EDGES, np.abs(stretches), "right") - 1
        shape = len(symmetry.planes), len(self.cutter.radius_edges) - 1
        self._shape = (*shape, len(ASPECT_EDGES) - 1 if self._shaped else 1)
        self._bins = np.ravel_multi_index((self._planes, rows, columns), self._shape)
        self._counts = np.bincount(self._bins, self._weights, math.prod(self._shape))
        self._totals = np.bincount(self._planes, self._weights, shape[0])
        self._along, self._variance = stretches.real, stretches.real.var() + 1e-4
        sums = np.bincount(self._planes, self._weights * self._along, shape[0])
        self._means = sums / self._totals.clip(1e-9)
        # Isotropy leaves the mean stretch nothing to decide.
        self._precisions = self._totals / self._variance * bool(len(symmetry.leanings))
        self.values = self._best(radii, float(np.abs(stretches).mean()))
        self.particles = self._particles(self.values)

    def _priors(self, count: int) -> Array:
        """(4, count). The first mode's share is fixed, since only their ratios matter."""
        others = np.r_[SHAPE_PRIORS, LEANING_PRIOR.repeat(len(self.symmetry.leanings), 0)]
        if not self._shaped:
            others[0] = 0, 1e-3, 0, 0
        return np.r_[others, np.tile(MODE_PRIORS, (MOST_MODES_OF_SIZE, 1))[1:]][:count].T

    def _particles(self, values: Array) -> Particles:
        free = 3 + len(self.symmetry.leanings)
        modes = np.r_[0, values[free:]].reshape(-1, 3) + np.array([0, self._median, 0])
        elongation, scatter, middle = values[:3].tolist()
        return Particles(
            modes, elongation, scatter, middle, values[3:free] @ self.symmetry.leanings
        )

    def _predicted(self, values: Array) -> Array:
        """The logarithm of each bin's share, and then each plane's mean stretch."""
        particles = self._particles(values)
        shares, stretches = zip(
            *(self.cutter.shares(particles, plane) for plane in self.symmetry.planes), strict=True
        )
        return np.r_[np.log(shares).ravel(), stretches]

    def _cost(self, values: Array, predicted: Array) -> float:
        """The negative logarithm of the likelihood and the prior."""
        mean, deviation = self._priors(len(values))[:2]
        logarithms, stretches = np.split(predicted, [len(self._counts)])
        squares = self._precisions @ (stretches - self._means) ** 2
        squares += (((values - mean) / deviation) ** 2).sum()
        return float(squares / 2 - self._counts @ logarithms)

    def _linearised(self, values: Array, predicted: Array) -> tuple[Array, Array, Array]:
        """The slopes of `_predicted`, the gradient of the cost, and Fisher's information."""
        mean, deviation, _, highest = self._priors(len(values))
        steps = np.diag(np.where(values + DIFFERENCE > highest, -DIFFERENCE, DIFFERENCE))
        slopes = np.array([(self._predicted(values + s) - predicted) / s.sum() for s in steps])
        logarithms, stretches = np.split(predicted, [len(self._counts)])
        expected = np.exp(logarithms) * self._totals.repeat(len(logarithms) // len(self._totals))
        pulls = np.r_[expected - self._counts, self._precisions * (stretches - self._means)]
        information = (slopes * np.r_[expected, self._precisions]) @ slopes.T
        gradient = slopes @ pulls + (values - mean) / deviation**2
        return slopes, gradient, information + np.diag(deviation**-2.0)

    def _fitted(self, values: Array) -> tuple[float, Array]:
        """By Fisher scoring, damped as Levenberg and Marquardt do."""
        _, _, lowest, highest = self._priors(len(values))
        values, damping = values.clip(lowest, highest), 0.01
        cost = self._cost(values, predicted := self._predicted(values))
        for _ in range(SCORING_STEPS):
            _, gradient, information = self._linearised(values, predicted)
            free = np.where(gradient > 0, values > lowest, values < highest)
            matrix, before = information[np.ix_(free, free)], cost
            while cost == before and damping < 1e4:
                trial = values.copy()
                trial[free] -= np.linalg.solve(
                    matrix + damping * np.diag(matrix.diagonal()), gradient[free]
                )
                outcome = self._predicted(trial := trial.clip(lowest, highest))
                if (found := self._cost(trial, outcome)) < cost:
                    values, predicted, cost, damping = trial, outcome, found, damping / 50
                damping *= 5
            if before - cost < LEAST_GAIN_IN_FIT:
                break
        return cost, values

    def _best(self, radii: Array, stretch: float) -> Array:
        """One more mode is taken while it pays Schwarz's price for its three parameters."""
        free = 3 + len(self.symmetry.leanings)
        shapes = np.r_[1.5 * stretch, SHAPE_PRIORS[1:, 0], np.zeros(free - 3)]
        cost, values = self._fitted(np.r_[shapes, 0.05, max(radii.std() - 0.2, 0.1)])
        places = np.quantile(radii, [0.15, 0.5, 0.95]) - self._median
        for _ in range(1, MOST_MODES_OF_SIZE):
            starts = [
                np.r_[values, share, mean, 0.15]
                for share, mean in zip((0, -2), places[::2], strict=True)
            ]
            if len(values) == free + 2:  # One wide mode may stand for two narrow ones.
                starts[0][free : free + 2] = places[2] - 0.1, 0.15
            found, richer = min(map(self._fitted, starts), key=lambda fit: fit[0])
            if cost - found < 1.5 * math.log(len(radii)):
                break
            cost, values = found, richer
        return values

    def resampled(self, draws: Array, rng: np.random.Generator) -> list[Particles]:
        """The fit to each of `draws` (B, tiles), which say how often each tile is taken.

        One step of scoring from the fit to all stands for a fit of its own. The prior's mean is
        drawn too, so what the profiles leave open stays as uncertain as it was.
        """
        _, deviation, lowest, highest = self._priors(len(self.values))
        predicted = self._predicted(self.values)
        slopes, _, information = self._linearised(self.values, predicted)
        places = len(self._counts) + self._planes
        pulls = (self._precisions / self._totals.clip(1e-9))[self._planes]
        scores = slopes[:, self._bins] + slopes[:, places] * pulls * (
            self._along - predicted[places]
        )
        scores = (scores - np.average(scores, 1, self._weights)[:, None]) * self._weights
        by_tile = np.array([np.bincount(self._tiles, row, draws.shape[1]) for row in scores])
        moves = (draws - 1) @ by_tile.T + rng.normal(size=(len(draws), len(deviation))) / deviation
        values = self.values + np.linalg.solve(information, moves.T).T
        return [self._particles(each) for each in values.clip(lowest, highest)]

    def means(self, particles: Particles) -> tuple[float, float]:
        """By number, the mean radius of the ball of a particle's volume, and the mean aspect."""
        edges = self.cutter.size_edges
        radius = size_shares(particles.modes, edges, 0.01) @ np.exp((edges[1:] + edges[:-1]) / 2)
        return float(radius), float(
            np.exp(log_aspects(particles, normal_points(SHAPE_SAMPLES, 8))).mean()
        )

    def misfit(self) -> float:
        """The largest difference between the measured and the fitted share of the profiles that
        are under some radius (Kolmogorov's distance)."""
        shares = np.exp(self._predicted(self.values)[: len(self._counts)]).reshape(self._shape)
        excess = self._counts.reshape(self._shape) - self._totals[:, None, None] * shares
        return float(np.abs(excess.sum((0, 2)).cumsum()).max() / self._totals.sum())

    def drawn(self, count: int) -> tuple[Array, Array, Array]:
        """Semi-axes in pixels, rotations and weights. Half are drawn by number and half by volume,
        so that rare large particles are well represented."""
        edges = self.cutter.size_edges
        edges = np.linspace(edges[0], edges[-1], 8 * len(edges))
        numbers = size_shares(self.particles.modes, edges)
        volumes = numbers * np.exp(3 * edges[1:])
        chances = (numbers + volumes / volumes.sum()) / 2
        sizes = np.interp((np.arange(count) + 0.5) / count, np.r_[0, chances.cumsum()], edges)
        weights = (numbers / chances)[np.searchsorted(edges, sizes).clip(1) - 1]
        logarithms, directions = unit_particles(self.particles, normal_points(count, 8))
        return np.exp(logarithms + sizes).T, self.symmetry.frame @ directions.T, weights
