"""The bounds and the moments of every label of an image, in one pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functional.jit import kernel


@kernel
def _add_runs(labels: Array, low: Array, last: Array, sums: Array, point: Array) -> None:
    """Widen each label's bounds, and sum p p^T over its voxels p = (x, y, z, 1)."""
    length = labels.shape[2]
    for i in range(labels.shape[0]):
        for j in range(labels.shape[1]):
            stop = 0
            while stop < length:
                start, label = stop, labels[i, j, stop]
                while stop < length and labels[i, j, stop] == label:
                    stop += 1
                if label == 0:
                    continue
                row, run = label - 1, stop - start
                point[0], point[1], point[2] = i, j, (start + stop - 1) / 2
                for a in range(3):
                    half = (run - 1) / 2 if a == 2 else 0.0
                    if point[a] - half < low[row, a]:
                        low[row, a] = point[a] - half
                    if point[a] + half > last[row, a]:
                        last[row, a] = point[a] + half
                for a in range(4):
                    for b in range(4):
                        sums[row, a, b] += run * point[a] * point[b]
                sums[row, 2, 2] += (run * run * run - run) / 12


class Regions(NamedTuple):
    """N labels. Each lies in the window from `low` (N, 3) up to `high`, which is left out.

    `sums` (N, 4, 4) holds the sum of p p^T over its voxels p = (x, y, z, 1). These are whole
    numbers, so they are exact, and those of a union are those of its parts added up.
    """

    labels: Array
    low: Array
    high: Array
    sums: Array

    @classmethod
    def of(cls, image: Array) -> Regions:
        """Those of the labels from 1 that occur in the image."""
        count = int(image.max())
        low, last = np.full((count, 3), max(image.shape)), np.zeros((count, 3), int)
        sums = np.zeros((count, 4, 4))
        _add_runs(np.ascontiguousarray(image, np.int32), low, last, sums, np.ones(4))
        found = cls(np.arange(1, count + 1), low, last + 1, sums)
        return found if found.voxels.all() else found.select(found.voxels > 0)

    def select(self, rows: Array) -> Regions:
        return Regions(*(column[rows] for column in self))

    @property
    def voxels(self) -> Array:
        return self.sums[:, 3, 3].astype(int)

    @property
    def sides(self) -> Array:
        return self.high - self.low

    def moments(self) -> tuple[Array, Array]:
        """Each one's centre (N, 3), counted from `low`, and its covariance (N, 3, 3)."""
        shifts = np.tile(np.eye(4), (len(self.low), 1, 1))
        shifts[:, :3, 3] = -self.low
        # This shift rounds nothing, so a body's moments do not depend on where it lies.
        sums = shifts @ self.sums @ shifts.transpose(0, 2, 1)
        return sums[:, 3, :3] / sums[:, 3, 3:], _covariances(sums)


def _covariances(sums: Array) -> Array:
    """Voxels count as cubes, so even a flat body has some thickness."""
    means = sums / sums[:, 3:, 3:]
    return means[:, :3, :3] - means[:, :3, 3:] * means[:, 3:, :3] + np.eye(3) / 12


def envelopes(sums: Array) -> Array:
    """The volumes, up to a factor, of the ellipsoids with the second moments of these regions.

    Of all bodies with those moments the ellipsoid is the largest, so any other leaves it slack.
    """
    return np.sqrt(np.linalg.det(_covariances(sums)))
