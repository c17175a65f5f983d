"""Time one step, in a process of its own, with whichever checkout PYTHONPATH names.

    python -m benchmarks.steps STEP INPUT REPEATS

It uses only what the first release offers, and prints the median seconds and one figure of quality.
"""

from __future__ import annotations

import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

import torch_ellipsoids as te

from .harness import CEMENT_THRESHOLD

# Each step prepares, untimed, and returns the work, which returns its figure of quality.
Work = Callable[[], object]


def _load(path: Path) -> Any:
    grey = {"threshold": CEMENT_THRESHOLD, "dark": True} if "cement" in path.name else {}
    return te.load(path, **grey)


def _found(target: Any) -> str:
    return f"{len(target):,} particles"


def characterize(path: Path) -> Work:
    sample = _load(path)
    return lambda: _found(te.characterize(sample))


def read_and_characterize(path: Path) -> Work:
    return lambda: _found(te.characterize(_load(path)))


def report(path: Path) -> Work:
    sample = _load(path)
    result = te.reconstruct(te.characterize(sample))
    return lambda: f"{len(te.Report(result, sample).content()) / 1e6:.2f} MB"


def _export(path: Path, suffix: str) -> Work:
    cell, out = _load(path).ellipsoids, path.with_suffix(suffix)

    def work() -> str:
        te.export(cell, out)
        return f"{out.stat().st_size / 1e6:.1f} MB"

    return work


def stl(path: Path) -> Work:
    return _export(path, ".stl")


def tetrahedra(path: Path) -> Work:
    return _export(path, ".msh")


def ten_thousand(path: Path) -> Work:
    target = te.characterize(_load(path))
    te.reconstruct(target, count=min(2000, 25 * len(target)), time_limit=1)  # For its kernels.
    return lambda: f"S2 error {te.reconstruct(target, count=125 * len(target)).error:.4f}"


def batch(path: Path) -> Work:
    """100 passes, forward and backward, over 64 arrangements of the cell's particles."""
    cell, layer = _load(path).ellipsoids.float(), te.FourierS2(8)
    centers = torch.rand(64, len(cell), 3, generator=torch.manual_seed(0), requires_grad=True)
    semi_axes, rotations = (
        part.detach().expand(64, *part.shape).clone() for part in (cell.semi_axes, cell.rotations)
    )

    def work() -> str:
        for _ in range(100):
            loss = layer(te.Geometry(centers, semi_axes, rotations, cell.box)).sum()
            loss.backward()
        return f"sum {loss.item():.5g}"

    return work


def measure(step: str, path: Path, repeats: int) -> tuple[float, object]:
    """With several repeats, a first round is left out, since it loads kernels and libraries."""
    times = []
    for _ in range(repeats + (repeats > 1)):
        work, start = globals()[step](path), time.perf_counter()
        quality = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[-repeats:]), quality


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=te.ReconstructionWarning):
        print(*measure(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3])))
