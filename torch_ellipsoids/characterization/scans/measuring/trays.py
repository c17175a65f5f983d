"""Lay many small bodies side by side in one image, so that one call treats them all."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....functional.threads import in_threads
from ....progress import stage
from ..blocks import Window
from ..separating.regions import Regions

# A tray of about this many voxels stays in the processor's cache.
TRAY_VOXELS = 2**17
# Bodies share a tray if their widths are within this factor. A finer sorting makes too many trays.
SIMILAR_WIDTH = 1.4
# Trays of more voxels are taken one at a time, so that many threads cannot exhaust the memory.
LARGE_TRAY = 2**22


def windows_at(low: Array, sides: Array) -> list[Window]:
    ends = zip(low.T.tolist(), (low + sides).T.tolist(), strict=True)
    return list(zip(*(map(slice, starts, stops) for starts, stops in ends), strict=True))


class Tray(NamedTuple):
    """An image of this `shape`, with the bodies `rows` in a line along x.

    Each has the planes from one of `starts` to the next, and its window begins at `low` (n, 3).
    """

    rows: Array
    shape: tuple[int, ...]
    starts: Array
    low: Array

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def filled(self, labels: Array, regions: Regions) -> Array:
        """The boolean image of its rows of the `regions`, which are those of `labels`."""
        low, image = regions.low[self.rows], np.zeros(self.shape, bool)
        sides = regions.high[self.rows] - low
        numbers = regions.labels[self.rows].tolist()
        for number, source, place in zip(
            numbers, windows_at(low, sides), windows_at(self.low, sides), strict=True
        ):
            image[place] = labels[source] == number
        return image


def lay_out(sides: Array, margins: Array | int) -> list[Tray]:
    """Trays for bodies with these sides (N, 3), each with empty `margins` of its own all round."""
    sides = sides + 2 * margins
    classes = (np.log(sides[:, 1:]) / np.log(SIMILAR_WIDTH)).astype(int)
    order = np.lexsort(classes.T)
    batches = sides[order].prod(1).cumsum() // TRAY_VOXELS
    ends = np.flatnonzero(np.diff(np.c_[classes[order], batches], axis=0).any(1)) + 1
    trays = []
    for rows in np.split(order, ends) if len(order) else ():
        lengths = sides[rows, 0]
        starts = lengths.cumsum() - lengths
        shape = int(lengths.sum()), *sides[rows, 1:].max(0).tolist()
        trays.append(Tray(rows, shape, starts, starts[:, None] * [1, 0, 0] + margins))
    return trays


def treat_trays(task: str, treat: Callable[[Tray], None], trays: list[Tray]) -> None:
    """Call `treat` on each tray, in no set order, on several threads and with progress."""
    with stage(task, sum(tray.size for tray in trays)) as running:

        def visit(tray: Tray) -> None:
            treat(tray)
            running.advance(tray.size)

        in_threads(visit, (tray for tray in trays if tray.size <= LARGE_TRAY))
        for tray in trays:
            if tray.size > LARGE_TRAY:
                visit(tray)
