"""What the sections share: their options, the real scan, the check of each result, and tables."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from independent.cells import Cell
from independent.gaps import smallest_gap
from independent.sources import generate

import torch_ellipsoids as te

DATA_VARIABLE = "TORCH_ELLIPSOIDS_DATA"
CEMENT = "scans/cement_128x128x128.tif"
ELECTRODE = "scans/nmc-1-cal_generatedCBD_bridge.tif"
WORKBOOK = "tables/totalLE19.xlsx"
# The grey value up to which a voxel of the cement scan is one of its voids.
CEMENT_THRESHOLD = 60

T = TypeVar("T")


@dataclass(frozen=True)
class Options:
    seed: int
    quick: bool
    data: Path | None
    plot: Path | None
    peer_python: str | None
    baseline: Path | None

    def size(self, full: T, quick: T) -> T:
        return quick if self.quick else full

    def seeds(self, count: int) -> range:
        return range(self.seed, self.seed + self.size(count, 1))

    def real_file(self, name: str, what: str) -> Path | None:
        """If the file is absent, this says so."""
        if self.data and (self.data / name).exists():
            return self.data / name
        skipped(what, f"set {DATA_VARIABLE} to a folder that holds {name}")
        return None

    def cement(self) -> Path | None:
        return self.real_file(CEMENT, "the cement scan")

    def warm_up(self) -> None:
        """Load or compile every kernel that a reconstruction uses, so that no time includes it."""
        if not self.quick:
            _warm_up()


@functools.cache
def _warm_up() -> None:
    target = target_of(generate("ellipsoids", 200, 0.2, 0))
    for scale in (1, 0.7, 2):
        te.reconstruct(target, scale=scale, restarts=0)


def target_of(source: Cell) -> te.Target:
    return te.characterize(te.Ellipsoids(*source))


def judged(result: te.Result) -> Cell:
    """The result's cell. Raises if the independent measure finds an overlap."""
    cell = Cell.of(result.ellipsoids)
    if smallest_gap(cell) < 0:
        raise AssertionError("two ellipsoids of the result overlap")
    return cell


def timed(function: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def skipped(what: str, remedy: str) -> None:
    print(f"\nSkipped {what}: {remedy}.")


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    shown = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("| " + " | ".join(shown) + " |", flush=True)
