"""The default size of a cell of fibres, which may be shorter than its longest ones."""

from __future__ import annotations

import numpy as np
import torch

from ...arrays import Array
from ...characterization import Target
from ...functional import orientation_tensor

# A cell has room for this many fibres of the mean volume.
TYPICAL_FIBRES = 150
# Its side is this many times their mean length by volume, so that few near their own images.
FIBRE_ROOM = 1.1
# Very long fibres wrap round the cell instead, once it would hold more than this many. Aligned ones
# cannot, so their cell gets narrower.
MOST_FIBRES = 3000
# Thin fibres give S2 much detail, and each has only five unknowns to match it with. So the cell has
# room for the first number of them, but its side is at most the second times the source's.
MATCHING_FIBRES, BEYOND_SOURCE = 1600, 1.45
# With more of their tensor than this along one side, fibres cannot turn past their own images.
ALONG_A_SIDE = 0.97


def fibre_box(target: Target, fraction: float) -> tuple[Array, str]:
    """The three sides of a cell for a target of cylinders, and why they are that."""
    semi_axes, rotations, _ = target.shape.fit(target.functionals)
    volumes, lengths = target.weights * target.shape.volumes(semi_axes), 2 * semi_axes.max(1)
    side = np.cbrt(TYPICAL_FIBRES * volumes.sum() / target.weights.sum() / fraction)
    most = side * np.cbrt(MOST_FIBRES / TYPICAL_FIBRES)
    spanning = FIBRE_ROOM * np.average(lengths, weights=volumes)
    options = [
        (side, f"room for {TYPICAL_FIBRES} fibres"),
        min(
            (spanning, "a little more than a fibre's length"),
            (most, f"room for {MOST_FIBRES} fibres, which are longer than that"),
        ),
    ]
    if target.box is not None:
        enough = side * np.cbrt(MATCHING_FIBRES / TYPICAL_FIBRES)
        options.append((min(enough, BEYOND_SOURCE * target.box.min()), "enough fibres to match S2"))
    side, why = max(options)
    axes = torch.from_numpy(rotations[:, :, 0])
    along = orientation_tensor(axes, torch.from_numpy(volumes)).diag().numpy() > ALONG_A_SIDE
    if not along.any() or (length := FIBRE_ROOM * lengths.max()) <= side:
        return np.full(3, side), why
    width = min(length, most * np.sqrt(most / length))
    return np.where(along, length, width), "room for the longest of these aligned fibres"


def fibre_side(target: Target, fraction: float) -> tuple[float, str]:
    """The side of a cube that holds the `fibre_box`, and why it is that."""
    box, why = fibre_box(target, fraction)
    return float(box.max()), why
