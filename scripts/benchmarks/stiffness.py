"""`properties`: its speed beside muGrid, its convergence, and the cells that `accuracy` chooses."""

from __future__ import annotations

import importlib.util
import tempfile
from pathlib import Path

import numpy as np
import torch
from independent.cells import Cell
from independent.images import voxelize
from independent.sources import generate

import torch_ellipsoids as te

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
def _solved(sample: object, threads: int = 0, **options: object) -> tuple[np.ndarray, float]:
    """On at most this many threads, or as many as torch has."""
    before = torch.get_num_threads()
    torch.set_num_threads(min(threads or before, before))
    found, seconds = timed(lambda: te.properties(sample, SOLIDS, **options))
    torch.set_num_threads(before)
    return found.stiffness.numpy(), seconds


def stiffness(options: Options) -> None:
    source, peer = generate("ellipsoids", 30, 0.2, options.seed), _has_mugrid()
    cell = te.Ellipsoids(*source)
    _solved(cell, 1, resolution=options.size(32, 4))  # For its kernels.
    header(
        "six loads",
        "one thread, s",
        "two, s",
        "solver's error",
        "control: muGrid, s",
        "its error",
        "speed-up",
    )
    for side in options.size((64, 128), (8,)):
        image = voxelize(source, 1 / side)
        (found, one), (_, two) = _solved(image, 1), _solved(image, 2)
        exact = _solved(image, tolerance=1e-7, errors=False)[0]
        theirs, seconds = timed(mugrid.stiffness, image, CONSTANTS) if peer else (None, 0.0)
        control = (seconds, _apart(theirs, exact), seconds / one) if peer else ("",) * 3
        row(f"an image of {side}^3", one, two, _apart(found, exact), *control)
        times = (_solved(cell, threads, resolution=side)[1] for threads in (1, 2))
        row(f"its ellipsoids at {side}^3", *times, *[""] * 4)
    if not options.quick:
        with tempfile.TemporaryDirectory() as folder:
            te.export(cell, path := Path(folder, "cell.json"))
            job = "properties", path, "--elastic", ",".join(map(str, CONSTANTS.ravel()))
            seconds, peak = processes.run_python(
                "-m", "torch_ellipsoids", *job, "--resolution", 256
            )
        print(f"\nThe whole command at 256^3 takes {seconds:.0f} s and {peak:.2f} GB.")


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
        if all(_apart(_solved(crop, errors=False)[0], wanted) <= ACCURACY for crop in crops):
            return part**3
    return 1.0


def accuracy(options: Options) -> None:
    """muGrid judges cell and source on voxels of one size. Without it, our own bricks do."""
    peer, side = _has_mugrid(), options.size(JUDGED_SIDE, 12)

    def judged(image: np.ndarray) -> np.ndarray:
        return mugrid.stiffness(image, CONSTANTS) if peer else _solved(image, errors=False)[0]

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
        for seed in options.seeds(10):
            keywords = {"materials": SOLIDS, "accuracy": ACCURACY, "seed": seed}
            result, seconds = timed(lambda own=sample, given=keywords: te.reconstruct(own, **given))
            cell = voxelize(Cell.of(result.ellipsoids), voxel)
            off, share = _apart(judged(cell), wanted), cell.size / image.size
            runs.append((result.properties.met, off, len(result.ellipsoids), share, seconds))
        met, off, counts, shares, times = map(np.array, zip(*runs, strict=True))
        worst = (f"{off[part].max():.2%}" if part.any() else "" for part in (met, ~met))
        kept = f"{met.sum()} of {len(met)}", (off[met] <= ACCURACY).sum(), *worst
        crop = _smallest_crop(image, wanted, options.seed)
        row(name, *kept, int(np.median(counts)), np.median(shares), crop, np.median(times))
