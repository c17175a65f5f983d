"""S2 of a large image that is nearly empty, from the pairs of its runs of voxels along z.

The estimate is that of `estimate_covariance`, but no pair is left out. The pairs of particles'
voxels are counted exactly. Those that involve the specimen, which is convex, change slowly with the
lag, so they are counted at some lags along x and y, and interpolated.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functional.jit import kernel
from ...functional.threads import in_threads
from ...progress import stage
from ..correlations.estimation import FEWEST_PAIRS, MAX_LAGS
from ..correlations.s2 import Covariance

# An FFT is quick enough for a smaller image than this, and for one that is fuller than that.
LEAST_VOXELS, FULLEST = 256**3, 0.05
# An FFT takes as long, for each voxel, as this many pairs of runs.
PAIRS_PER_VOXEL = 5
# The specimen's pairs are counted at lags that are at most this share of the image's side apart.
KNOT_SPACING = 1 / 45


class Runs(NamedTuple):
    """`rows` (n, 4) are x, y, the first z and the z after the last, sorted. Those of the column
    (x, y) are the rows from `starts[x, y]` to `starts[x, y + 1]`."""

    rows: Array
    starts: Array

    @classmethod
    def of(cls, x: Array, y: Array, low: Array, high: Array, shape: tuple[int, ...]) -> Runs:
        counts = np.bincount(x * (shape[1] + 1) + y + 1, minlength=shape[0] * (shape[1] + 1))
        return cls(np.stack([x, y, low, high], 1), counts.cumsum().reshape(shape[0], -1))


@kernel
def _add_kinks(
    first: Array, second: Array, starts: Array, dx: int, windows: Array, kinks: Array
) -> None:
    """Two runs overlap by a trapezoid in the lag along z. Add its four kinks to kinks[dy, dz].

    `windows` (W, 2) are ranges of dy. Lag zero is in the middle of `kinks`.
    """
    middle_y, middle_z = kinks.shape[0] // 2, kinks.shape[1] // 2
    for i in range(len(first)):
        x, y = first[i, 0] + dx, first[i, 1]
        low, high = first[i, 2] - middle_z, first[i, 3] - middle_z
        for w in range(len(windows) if 0 <= x < len(starts) else 0):
            begin = starts[x, min(max(y + windows[w, 0], 0), starts.shape[1] - 1)]
            end = starts[x, min(max(y + windows[w, 1], 0), starts.shape[1] - 1)]
            for j in range(begin, end):
                row, near, far = second[j, 1] - y + middle_y, second[j, 2], second[j, 3]
                kinks[row, near - high] += 1
                kinks[row, near - low] -= 1
                kinks[row, far - high] -= 1
                kinks[row, far - low] += 1


def _pairs(first: Runs, second: Runs, dxs: Array, dys: Array, depth: int, reach: int) -> Array:
    """The voxels of `first` with one of `second` at the lags `dxs`, `dys` and -reach to reach."""
    apart = np.flatnonzero(np.diff(dys) > 1)
    windows = np.stack([dys[np.r_[0, apart + 1]], dys[np.r_[apart, -1]] + 1], 1)

    def plane(dx: int) -> Array:
        kinks = np.zeros((2 * dys[-1] + 1, 2 * depth + 1), np.int32)
        _add_kinks(first.rows, *second, dx, windows, kinks)
        running.advance()
        return kinks[dys + dys[-1], : depth + reach].cumsum(1).cumsum(1)[:, depth - reach - 1 :]

    with stage("measuring S2", len(dxs)) as running:
        return np.stack(in_threads(plane, dxs.tolist())).astype(float)


def _knots(reach: int, side: int) -> Array:
    """They are closer near lag 0, where the number of pairs has a cusp."""
    step = max(1, int(KNOT_SPACING * side))
    ahead = np.unique(np.r_[0:reach:step, 1, 2, 4, reach].clip(max=reach))
    return np.r_[-ahead[:0:-1], ahead]


def _between_knots(values: Array, knots: Array, axis: int) -> Array:
    """Linear interpolation to every lag from the first knot to the last."""
    places = np.interp(np.arange(knots[0], knots[-1] + 1), knots, np.arange(len(knots)))
    before = np.minimum(places.astype(int), len(knots) - 2)
    shares = (places - before).reshape(-1, *[1] * (2 - axis))
    return values.take(before, axis) * (1 - shares) + values.take(before + 1, axis) * shares


def _mirrored(half: Array) -> Array:
    """An even function at all lags, from those from 0 along x."""
    return np.concatenate([half[:0:-1, ::-1, ::-1], half])


def _particle_runs(image: Array, low: Array, high: Array) -> Runs:
    x, y, z = np.unravel_index(np.flatnonzero(image), image.shape)
    inside = (low[x, y] <= z) & (z < high[x, y])
    x, y, z = x[inside], y[inside], z[inside]
    begins = np.ones(len(z), bool)
    begins[1:] = (np.diff(z) != 1) | (np.diff(y) != 0) | (np.diff(x) != 0)
    return Runs.of(x[begins], y[begins], z[begins], z[np.roll(begins, -1)] + 1, image.shape)


def _suits(particles: Runs, reach: Array, voxels: int) -> bool:
    """Whether counting pairs beats an FFT, if every plane has as many as the runs' own."""
    (x, y, _, _), starts = particles.rows.T, particles.starts
    ends = (y + np.array([[-reach[1]], [reach[1] + 1]])).clip(0, starts.shape[1] - 1)
    return bool(np.diff(starts[x, ends], axis=0).sum() * (reach[0] + 1) < PAIRS_PER_VOXEL * voxels)


def sparse_covariance(image: Array, spacing: Array, low: Array, high: Array) -> Covariance | None:
    """None if an FFT is faster. The specimen holds the z from `low` to before `high` (X, Y)."""
    if image.size < LEAST_VOXELS or np.count_nonzero(image) > FULLEST * image.size:
        return None
    reach = np.minimum(np.array(image.shape) // 2, MAX_LAGS)
    if not _suits(particles := _particle_runs(image, low, high), reach, image.size):
        return None
    x, y = np.nonzero(high > low)
    specimen = Runs.of(x, y, low[x, y], high[x, y], image.shape)
    xs, ys = map(_knots, reach[:2], image.shape)
    along_z = image.shape[2], reach[2]
    every_lag = np.arange(reach[0] + 1), np.arange(-reach[1], reach[1] + 1)
    both = _mirrored(_pairs(particles, particles, *every_lag, *along_z))
    one = _pairs(particles, specimen, xs, ys, *along_z)
    counts = _mirrored(_pairs(specimen, specimen, xs[xs >= 0], ys, *along_z))
    total = counts.max()
    fraction = both.max() / total
    chance = fraction * (one + one[::-1, ::-1, ::-1]) - fraction**2 * counts
    chance, counts = (
        _between_knots(_between_knots(each, ys, 1), xs, 0) for each in (chance, counts)
    )
    counts[counts <= FEWEST_PAIRS * total] = np.inf
    return Covariance((both - chance) / counts, spacing, spacing * image.shape)
