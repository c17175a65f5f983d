"""`homogenize` against the referee, joint refinement, and the throughput of ensembles."""

from __future__ import annotations

import tempfile
import time
from argparse import Namespace

import cases
import numpy as np
import referee
import tifffile

import torch_ellipsoids as te

from .harness import header, judged, row, target_of, warm_up

# One worker and two take turns, since the machine's speed drifts within minutes.
REALIZATIONS, ROUNDS = 30, 3


def homogenization(options: Namespace) -> None:
    header("k along z, contrast 100", "reference", "same voxels", "from ellipsoids, 48", "96")
    sphere = referee.Structure(
        np.full((1, 3), 0.4), np.full((1, 3), 0.2), np.eye(3)[None], np.ones(3)
    )
    share = sphere.fraction * 99 / 102
    for name, source in (
        ("one sphere; Maxwell", sphere),
        ("30 ellipsoids, 15 %; referee", cases.make("ellipsoids", 30, 0.15, options.seed)),
    ):
        mask = referee.voxelize(source, 1 / 64)
        wanted = (
            (1 + 2 * share) / (1 - share) if source is sphere else referee.conductivity(mask, 2)
        )
        tensors = [
            te.homogenize(mask),
            *(te.homogenize(te.Ellipsoids(*source), 100, n) for n in (48, 96)),
        ]
        row(name, f"{wanted:.4f}", *(f"{k[2, 2].item() / wanted - 1:+.2%}" for k in tensors))


def refinement(options: Namespace) -> None:
    warm_up()
    path = options.shared / "data/scans/cement_128x128x128.tif"
    target = te.characterize(te.load(path, threshold=60, dark=True))
    mask = tifffile.imread(path).T <= 60
    header("cement scan, five seeds", "referee's S2 error", "diameter", "aspect", "distance", "s")
    for refine in (False, True):
        figures = []
        for seed in range(options.seed, options.seed + 5):
            result = te.reconstruct(target, box=64, seed=seed, refine=refine)
            error = referee.s2_error(referee.voxelize(judged(result), 1), mask, False)
            cell = te.compare(result.ellipsoids, target).cell
            distance = te.FunctionalDistance(target)(result.ellipsoids)
            figures.append((error, cell.diameter, cell.aspect, distance.item(), result.seconds))
        row("refined" if refine else "centres only", *np.mean(figures, 0))


def throughput(options: Namespace) -> None:
    warm_up()
    target = target_of(cases.make("clusters", 800, 0.12, options.seed))
    header(f"{REALIZATIONS} cells of 100, start-up included", "one worker, s", "two", "speed")
    for turn in range(ROUNDS):
        times = []
        for jobs in (1, 2):
            with tempfile.TemporaryDirectory() as folder:
                start = time.perf_counter()
                te.ensemble(target, folder, REALIZATIONS, jobs=jobs, scale=0.5)
                times.append(time.perf_counter() - start)
        row(f"round {turn + 1}", *times, times[0] / times[1])
