"""`properties`: its speed beside muGrid, its convergence, and the cells that `accuracy` chooses."""

from __future__ import annotations

import importlib.util
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from independent.cells import Cell
from independent.images import voxelize
from independent.sources import generate

import torch_ellipsoids as te
from torch_ellipsoids.reconstruction.sizing import assessing

from . import mugrid, processes
from .harness import CEMENT_THRESHOLD, Options, header, row, skipped, timed

CONSTANTS = np.array([(1, 0.35), (25, 0.2)])
SOLIDS = [te.Material(*pair) for pair in CONSTANTS]
ACCURACY = 0.01
# A generated source is judged on this many voxels a side, which is five in a radius.
JUDGED_SIDE = 128
# A crop is tried at these parts of the source's side, at this many random places.
CROP_SIDES, CROPS = (0.4, 0.5, 0.63, 0.8), 5


def _apart(found: np.ndarray, wanted: np.ndarray) -> float:
    roots = np.sqrt(wanted.diagonal())
    return float(np.abs((found - wanted) / np.outer(roots, roots)).max())


def _has_mugrid() -> bool:
    if not (present := bool(importlib.util.find_spec("muGrid"))):
        skipped("the control, muGrid", "install it")
    return present


@torch.no_grad()
def _solved(sample: object, **options: Any) -> np.ndarray:
    return te.properties(sample, SOLIDS, **options).stiffness.numpy()


def _on_threads(
    threads: int, job: Callable[[], Any], clock: Callable[[], float]
) -> tuple[Any, float]:
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        start = clock()
        return job(), clock() - start
    finally:
        torch.set_num_threads(before)


def _timed_source(options: Options) -> Cell:
    """Thirty ellipsoids. The kernels are loaded, so that no time includes that."""
    source = generate("ellipsoids", 30, 0.2, options.seed)
    if not options.quick:
        _solved(te.Ellipsoids(*source), resolution=32)
        _solved(voxelize(source, 1 / 32))
    return source


def stiffness(options: Options) -> None:
    """Processor time on one thread. Ours includes the estimate of the grid's error."""
    source, peer = _timed_source(options), _has_mugrid()
    errors = "worst entry's error", "worst diagonal one"
    header("six loads", "s", *errors, "control: muGrid, s", *errors, "speed-up")
    for side in options.size((64, 128), (8,)):
        image = voxelize(source, 1 / side)
        exact, jobs = _solved(image, tolerance=1e-6, errors=False), [partial(_solved, image)]
        figures: list[Any] = []
        for job in jobs + [partial(mugrid.stiffness, image, CONSTANTS)] * peer:
            found, seconds = _on_threads(1, job, time.process_time)
            diagonal = float(np.abs(found.diagonal() / exact.diagonal() - 1).max())
            figures += [seconds, _apart(found, exact), diagonal]
        row(f"an image of {side}^3", *figures, *([figures[3] / figures[0]] if peer else [""] * 4))


def stiffness_threads(options: Options) -> None:
    """Time on the clock, so it needs two idle cores."""
    source = _timed_source(options)
    header("six loads", "control: one thread, s", "two, s", "speed-up")
    for side in options.size((64, 128), (8,)):
        jobs = {
            "an image of": partial(_solved, voxelize(source, 1 / side)),
            "its ellipsoids at": partial(_solved, te.Ellipsoids(*source), resolution=side),
        }
        for name, job in jobs.items():
            tries = range(7 if side == 64 else 1)
            one, two = (
                min(_on_threads(threads, job, time.perf_counter)[1] for _ in tries)
                for threads in (1, 2)
            )
            row(f"{name} {side}^3", one, two, one / two)


def stiffness_memory(options: Options) -> None:
    side = options.size(256, 8)
    with tempfile.TemporaryDirectory() as folder:
        cell = te.Ellipsoids(*generate("ellipsoids", 30, 0.2, options.seed))
        te.export(cell, path := Path(folder, "cell.json"))
        job = "properties", path, "--elastic", ",".join(map(str, CONSTANTS.ravel()))
        seconds, peak = processes.run_python("-m", "torch_ellipsoids", *job, "--resolution", side)
    header("the whole command", "s", "peak memory, GB")
    row("control: `import torch` alone", *processes.run_python("-c", "import torch"))
    row(f"30 ellipsoids at {side}^3", seconds, peak)


@torch.no_grad()
def convergence(options: Options) -> None:
    """The reference is extrapolated from two finer grids, for an error that goes as the square."""
    source = generate("ellipsoids", options.size(30, 8), 0.2, options.seed)
    cell, side = (
        te.Ellipsoids(*source),
        round(options.size(6, 1) / np.cbrt(source.semi_axes).prod(1).mean()),
    )
    cases = {
        "stiffness, contrast 25": SOLIDS,
        "stiffness, voids": [SOLIDS[0], te.Material.void()],
        "conductivity, contrast 5": [te.Material(conductivity=k) for k in (1, 5)],
        "conductivity, contrast 100": [te.Material(conductivity=k) for k in (1, 100)],
    }
    header(f"{len(cell)} ellipsoids at {side}^3", "error", "stated error", "control: plain voxels")
    for name, materials in list(cases.items())[options.size(0, 2) :]:
        kind, finer = name.split(",")[0], (round(1.5 * side), round(2.25 * side))
        rough, fine = (getattr(te.properties(cell, materials, n), kind).numpy() for n in finer)
        exact = fine + (fine - rough) / ((finer[1] / finer[0]) ** 2 - 1)
        found, plain = (
            te.properties(cell, materials, side),
            te.properties(voxelize(source, 1 / side), materials),
        )
        off = (_apart(getattr(each, kind).numpy(), exact) for each in (found, plain))
        row(name, f"{next(off):.2%}", f"{found.errors[kind]:.2%}", f"{next(off):.2%}")


def _smallest_crop(image: np.ndarray, wanted: np.ndarray, seed: int) -> float:
    """The share of the volume at which all of a few random crops have the accuracy."""
    rng = np.random.default_rng(seed)
    for part in CROP_SIDES:
        side = round(part * len(image))
        corners = rng.integers(len(image) - side + 1, size=(CROPS, 3))
        crops = (image[x : x + side, y : y + side, z : z + side] for x, y, z in corners)
        if all(
            _apart(_solved(crop, errors=False, tolerance=1e-3), wanted) <= ACCURACY
            for crop in crops
        ):
            return part**3
    return 1.0


def _certified(sample: object, seeds: range) -> Iterator[tuple[te.Result, float]]:
    """A cell for each seed, and its time. The source is measured and solved once, beforehand."""
    target = te.characterize(sample)
    with torch.no_grad():
        solved = te.properties(sample, SOLIDS)
    with mock.patch.object(assessing, "source_properties", return_value=(solved, ())):
        for seed in seeds:
            keywords = {"materials": SOLIDS, "accuracy": ACCURACY, "seed": seed, "source": sample}
            yield timed(partial(te.reconstruct, target, **keywords))


def accuracy(options: Options) -> None:
    """muGrid judges cell and source on voxels of one size. Without it, our own bricks do."""
    peer, side = _has_mugrid(), options.size(JUDGED_SIDE, 12)

    def judged(image: np.ndarray) -> np.ndarray:
        return mugrid.stiffness(image, CONSTANTS) if peer else _solved(image, errors=False)

    sources = {}
    if (cement := options.cement()) and not options.quick:
        scan = te.load(cement, threshold=CEMENT_THRESHOLD, dark=True)
        sources["cement scan"] = scan, scan.image <= CEMENT_THRESHOLD, 1
    kinds = [("spheres in chains", 510, 0.12), ("ellipsoids in clusters", 500, 0.12)]
    for kind in options.size(kinds, [("spheres", 3, 0.2)]):
        made = generate(*kind, options.seed)
        sources[kind[0]] = te.Ellipsoids(*made), voxelize(made, 1 / side), 1 / side
    words = "claimed", "and kept", "worst claimed", "worst of the rest"
    header(
        "source",
        *words,
        "median count",
        "share of the volume",
        "control: a random crop",
        "median s",
    )
    for name, (sample, image, voxel) in sources.items():
        wanted, runs = judged(image), []
        for result, seconds in _certified(sample, options.seeds(10)):
            cell = voxelize(Cell.of(result.ellipsoids), voxel)
            off, share = _apart(judged(cell), wanted), cell.size / image.size
            runs.append((result.properties.met, off, len(result.ellipsoids), share, seconds))
        met, off, counts, shares, times = map(np.array, zip(*runs, strict=True))
        worst = (f"{off[part].max():.2%}" if part.any() else "" for part in (met, ~met))
        kept = f"{met.sum()} of {len(met)}", (off[met] <= ACCURACY).sum(), *worst
        crop = _smallest_crop(image, wanted, options.seed)
        row(name, *kept, int(np.median(counts)), np.median(shares), crop, np.median(times))
