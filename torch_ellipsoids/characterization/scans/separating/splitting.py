"""Part touching particles at their necks, which a watershed finds.

The ridge of one convex particle has no deep pass, however long the particle is. The staircase of a
thin one can feign it, so a split must also bring the particles closer to being ellipsoids.
"""

import numpy as np

from ....arrays import Array
from ..measuring.trays import Tray, lay_out, treat_trays, windows_at
from .regions import Regions, envelopes
from .watershed import basins

# Nothing smaller than two balls of radius 2 shows a neck.
SMALLEST_CLUMP = 64
# A body of more parts than this is surely a clump.
MOST_FEIGNED = 32


def _clumps_on(tray: Tray, labels: Array, bodies: Regions, spacing: Array) -> dict[int, Array]:
    """For the row of each clump, the number from 0 of the part of each of its voxels in C order."""
    image = basins(tray.filled(labels, bodies), spacing)
    parts = Regions.of(image)
    # Parts are numbered along the tray, so those of one body follow each other.
    owners = np.searchsorted(tray.starts, parts.low[:, 0], "right") - 1
    counts, apart = np.bincount(owners), np.bincount(owners, envelopes(parts.sums))
    together = envelopes(bodies.sums[tray.rows])
    split = (counts > MOST_FEIGNED) | ((counts > 1) & (apart < together))
    numbers = np.zeros(parts.labels[-1] + 1, np.int32)
    numbers[parts.labels] = np.arange(len(owners)) - (counts.cumsum() - counts)[owners]
    ends = np.append(tray.starts[1:], len(image))
    slots = {int(tray.rows[k]): image[tray.starts[k] : ends[k]] for k in np.flatnonzero(split)}
    return {row: numbers[slot[slot > 0]] for row, slot in slots.items()}


def split_clumps(labels: Array, spacing: Array) -> int:
    """Give the parts of each clump new labels, in place. Returns the number of clumps."""
    bodies = Regions.of(labels)
    last, bodies = len(bodies.labels), bodies.select(bodies.voxels >= SMALLEST_CLUMP)
    clumps: dict[int, Array] = {}
    treat_trays(
        "splitting particles",
        lambda tray: clumps.update(_clumps_on(tray, labels, bodies, spacing)),
        lay_out(bodies.sides, 1),
    )
    rows = sorted(clumps)
    for row, window in zip(rows, windows_at(bodies.low[rows], bodies.sides[rows]), strict=True):
        label, parts = int(bodies.labels[row]), clumps[row]
        labels[window][labels[window] == label] = np.where(parts == 0, label, last + parts)
        last += int(parts.max())
    return len(clumps)
