"""The forces between neighbours while S2 is matched: no overlap, and the source's narrow gaps."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...characterization.particles.gaps import GAP_LEVELS
from ...functional.contact.kernels import Contacts
from .packing import Packing

# The descent aims this share of the smallest semi-axis beyond the least gap, so that little is
# left to separate.
SPRING_MARGIN = 0.02
# Pairs up to this relative gap can be drawn in to become one of the narrow ones.
REACH = 0.4
# Fewer particles than this have too few gaps to follow a distribution.
LEAST_COUNT = 20
# The pull of a gap towards its place in the distribution, over the push of an overlap.
GAP_STIFFNESS = 3.0


def wanted_gaps(near_pairs: Array | None, count: int) -> Array | None:
    """The relative gaps, in rising order, that `count` particles with these near pairs have."""
    if near_pairs is None or count < LEAST_COUNT:
        return None
    ranks = (np.arange(round(near_pairs[-1] * count)) + 0.5) / count
    return np.interp(ranks, near_pairs + 1e-12 * GAP_LEVELS, GAP_LEVELS).astype(np.float32)


class Springs:
    """A squared penalty on overlap, plus the squared Wasserstein distance from the `wanted` gaps.

    `stiffness` (N,) is the curvature of the other terms in each centre. A pair takes the smaller.
    """

    def __init__(self, packing: Packing, stiffness: Array, wanted: Array | None) -> None:
        self.packing, self.stiffness, self.wanted = packing, stiffness, wanted
        self._least = packing.min_gap + SPRING_MARGIN * packing.semi_axes.min()
        self.cutoffs = np.maximum(self._least, 2 * REACH * packing.radii * (wanted is not None))
        self._contacts = packing.tracker(self.cutoffs)
        # One weight for all pairs keeps the sum continuous when two of them change rank.
        self._weight = GAP_STIFFNESS * float(np.median(4 * stiffness * packing.radii**2))

    def __call__(self, centers: Array, hardness: float) -> tuple[float, Array]:
        """The energy and its gradient (N, 3)."""
        contacts = self._contacts(centers)
        energy, slopes = self.energy(contacts, hardness)
        return energy, contacts.center_gradient(slopes, len(centers))

    def energy(self, contacts: Contacts, hardness: float) -> tuple[float, Array]:
        """The energy, and its slope in each gap. `hardness` scales both terms."""
        first, second, _ = contacts.pairs
        depths = np.maximum(self._least - contacts.gaps, 0)
        forces = hardness * np.minimum(self.stiffness[first], self.stiffness[second]) * depths
        energy, slopes = float((forces * depths).sum()), -2 * forces
        if self.wanted is not None:
            sizes = self.packing.radii[first] + self.packing.radii[second]
            relative = contacts.gaps / sizes
            order, count = np.argsort(relative), len(self.wanted)
            # Pairs beyond the wanted ones should not be narrow at all.
            excess = np.minimum(relative - GAP_LEVELS[-1], 0)
            excess[order[:count]] = (
                np.minimum(relative[order[:count]], REACH) - self.wanted[: len(order)]
            )
            missing = REACH - self.wanted[len(order) :]
            energy += (
                hardness * self._weight * float((excess**2).sum() + (missing**2).sum(dtype=float))
            )
            slopes += 2 * hardness * self._weight * excess / sizes
        return energy, slopes
