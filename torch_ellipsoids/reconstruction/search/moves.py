"""How a restart disturbs a cell. A move is a point of the unit cube, for NLopt to search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..contact.packing import Packing

# At most, a particle's harm counts this many times as much as chance in whether it is taken out.
MOST_BLAME = 4


class Move(NamedTuple):
    """Three numbers from 0 to 1."""

    extent: float  # Of N particles, N to this power are taken out.
    shake: float  # The others move at random along each axis, by this many mean radii.
    blame: float  # At 0 those that go are drawn by lot, and at 1 they are nearly the most harmful.

    def applied(
        self, packing: Packing, centers: Array, harm: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The shaken centres, and the rows to insert again, of which there is one at least."""
        count = len(packing)
        guilt = MOST_BLAME * self.blame * harm + harm.std() * rng.normal(size=count)
        rows = np.sort(np.argsort(-guilt)[: min(int(count**self.extent), count - 1)])
        return centers + self.shake * packing.radii.mean() * rng.normal(size=(count, 3)), rows
