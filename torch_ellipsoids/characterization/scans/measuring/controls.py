"""For each voxel body, an ellipsoid of like proportions that has as many voxels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....functional.jit import kernel
from ..separating.regions import Regions
from .trays import Tray

# Voxels whose distances from the centre agree to this share tie by symmetry, and go in together.
TIE = 5e-10
# An ellipsoid of the right volume seldom has to grow or shrink by more than this factor.
USUAL_GROWTH = 1.1


@kernel
def _cover(centers: Array, factors: Array, counts: Array, image: Array) -> None:
    """Count the voxels centers + factors u, for |u| <= 1, and set them if there is an `image`.

    The factors (n, 3, 3) are lower triangular, so x gives u[0], and then y gives u[1].
    """
    for n in range(len(centers)):
        x, reach = centers[n, 0], factors[n, 0, 0]
        for i in range(math.ceil(x - reach), math.floor(x + reach) + 1):
            u = (i - x) / reach
            y = centers[n, 1] + factors[n, 1, 0] * u
            width = factors[n, 1, 1] * math.sqrt(math.fabs(1 - u * u))
            for j in range(math.ceil(y - width), math.floor(y + width) + 1):
                v = (j - y) / factors[n, 1, 1]
                z = centers[n, 2] + factors[n, 2, 0] * u + factors[n, 2, 1] * v
                half = factors[n, 2, 2] * math.sqrt(math.fabs(1 - u * u - v * v))
                start, stop = math.ceil(z - half), math.floor(z + half) + 1
                counts[n] += stop - start
                for k in range(start, stop if len(image) else start):
                    image[i, j, k] = True


def _covered(centers: Array, factors: Array, image: Array | None = None) -> Array:
    counts = np.zeros(len(centers), int)
    _cover(centers, factors, counts, np.zeros((0, 0, 0), bool) if image is None else image)
    return counts


def _growths(centers: Array, factors: Array, wanted: Array) -> Array:
    """By how much each ellipsoid has to grow to hold `wanted` voxels, by bisection."""
    small, large = np.zeros(len(wanted)), np.full(len(wanted), np.inf)
    rows, trial = np.arange(len(wanted)), np.ones(len(wanted))
    while len(rows):
        surplus = _covered(centers[rows], factors[rows] * trial[:, None, None]) - wanted[rows]
        small[rows[surplus <= 0]] = trial[surplus <= 0]
        large[rows[surplus >= 0]] = trial[surplus >= 0]
        rows = rows[large[rows] > small[rows] * (1 + TIE)]
        low, high = small[rows], large[rows]
        trial = np.where(
            low > 0, np.minimum((low + high) / 2, low * USUAL_GROWTH), high / USUAL_GROWTH
        )
    return large * (1 + TIE)


class Controls(NamedTuple):
    """Ellipsoids with the bodies' volumes and the proportions of their second moments.

    `centers` and `factors` are in voxels, and grown to the bodies' counts. Each ellipsoid's image
    fits in a window of `sides` (N, 3), from whose corner its centre is counted.
    """

    semi_axes: Array
    frames: Array
    centers: Array
    factors: Array
    sides: Array

    @classmethod
    def of(cls, bodies: Regions, spacing: Array) -> Controls:
        centers, covariances = bodies.moments()
        variances, frames = np.linalg.eigh(covariances * spacing * spacing[:, None])
        axes = np.sqrt(variances)
        scales = np.cbrt(3 * bodies.voxels * spacing.prod() / (4 * math.pi * axes.prod(1)))
        factors = np.linalg.cholesky(covariances) * scales[:, None, None]
        factors *= _growths(centers, factors, bodies.voxels)[:, None, None]
        half = np.linalg.norm(factors, axis=2)
        low = np.ceil(centers - half)
        sides = (np.floor(centers + half) - low).astype(int) + 1
        return cls(axes * scales[:, None], frames, centers - low, factors, sides)

    def select(self, rows: Array) -> Controls:
        return Controls(*(column[rows] for column in self))

    def painted(self, tray: Tray) -> tuple[Array, Array]:
        """The image of the tray's ellipsoids, and how many voxels each has."""
        image = np.zeros(tray.shape, bool)
        return image, _covered(self.centers[tray.rows] + tray.low, self.factors[tray.rows], image)
