"""Time and memory against the count, for cells larger than their source."""

from __future__ import annotations

import resource
from argparse import Namespace
from pathlib import Path

import cases
import numpy as np
import referee

import torch_ellipsoids as te

from .harness import header, judged, row, target_of, warm_up

COUNTS = 100, 300, 1000, 3000, 10_000, 30_000
SOURCE_COUNT = 80
# The referee sees the source at this many voxels a side.
VOXELS = 40


def _plot(times: dict[str, list[float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, seconds in times.items():
        axes.loglog(COUNTS, seconds, "o-", label=name)
    axes.loglog(COUNTS, np.divide(COUNTS, 1000), ":", color="grey", label="1 ms an ellipsoid")
    axes.set(xlabel="ellipsoids in the cell", ylabel="reconstruction time (s)")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def scaling(options: Namespace) -> None:
    warm_up()
    header("source of 80", "count", "s", "referee's S2 error", "peak memory so far, GB")
    kinds = {"ellipsoids, 30 %": ("ellipsoids", 0.3), "clusters, 12 %": ("clusters", 0.12)}
    times: dict[str, list[float]] = {name: [] for name in kinds}
    for count in COUNTS:
        for name, (kind, fraction) in kinds.items():
            source = cases.make(kind, SOURCE_COUNT, fraction, options.seed)
            result = te.reconstruct(target_of(source), count=count, seed=options.seed)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            images = (referee.voxelize(s, 1 / VOXELS) for s in (judged(result), source))
            row(name, count, result.seconds, referee.s2_error(*images, True), peak)
            times[name].append(result.seconds)
    if options.plot:
        _plot(times, options.plot)
