"""The bounds and the moments of every label of an image, in one pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....functional.jit import kernel


@kernel
def _add_runs(labels: Array, width: int, length: int, low: Array, last: Array, sums: Array) -> None:
    """Widen each label's bounds, and add p p^T of its voxels p = (x, y, z, 1) to its 16 `sums`.

    `labels` is flat. Each of its planes has `width` lines of `length` voxels.
    """
    start = 0
    while start < len(labels):
        label, stop, line = labels[start], start + 1, start // length
        while stop < (line + 1) * length and labels[stop] == label:
            stop += 1
        if label:
            row, run, x = np.uint64(label - 1), stop - start, line // width
            y, z = line - x * width, start - line * length
            first, final = (x, y, z), (x, y, z + run - 1)
            for a in range(3):
                if first[a] < low[row, a]:
                    low[row, a] = first[a]
                if final[a] > last[row, a]:
                    last[row, a] = final[a]
            middle = float(x), float(y), z + (run - 1) / 2, 1.0
            for entry in range(16):
                sums[row, entry] += run * middle[entry >> 2] * middle[entry & 3]
            sums[row, 10] += (run * run * run - run) / 12  # The run's own spread, in zz.
        start = stop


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
        flat, sums = np.ascontiguousarray(image, np.int32).ravel(), np.zeros((count, 16))
        _add_runs(flat, *image.shape[1:], low, last, sums)
        found = cls(np.arange(1, count + 1), low, last + 1, sums.reshape(-1, 4, 4))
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
