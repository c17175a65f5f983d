"""Side by side with MicroStructPy, which places particles and matches no S2."""

from __future__ import annotations

import subprocess
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import cases
import numpy as np
import referee

import torch_ellipsoids as te

from .harness import header, judged, row, target_of, warm_up

# MicroStructPy needs NumPy 1, so it runs in an environment of its own.
PLACE = """
import sys, time
import microstructpy as msp, numpy as np
with np.load(sys.argv[1]) as given:
    shapes = list(zip(given["semi_axes"], given["rotations"]))
make = msp.seeding.Seed.factory
seeds = msp.seeding.SeedList([make("ellipsoid", axes=a, matrix=r) for a, r in shapes])
start = time.perf_counter()
seeds.position(msp.geometry.Cube(side_length=1, corner=(0, 0, 0)), rtol=0, periodic=True)
seconds = time.perf_counter() - start
assert len(seeds) == len(shapes), "not all were placed"
np.savez(sys.argv[1], centers=[seed.position for seed in seeds], seconds=seconds)
"""


def _overlaps(cell: referee.Structure) -> int:
    i, j, offsets = referee.near_pairs(cell, 1.0)
    return int((referee.contact_scale(cell.spans[i], cell.spans[j], offsets)[0] < 1).sum())


def peers(options: Namespace) -> None:
    if not options.peer_python:
        print("Skipped: give --peer-python, an interpreter that has microstructpy.")
        return
    warm_up()
    source = cases.make("ellipsoids", 1000, 0.3, options.seed)
    header("1,000 ellipsoids at 30 %", "s", "overlapping pairs", "S2 error")
    image = referee.voxelize(source, 1 / 128)
    start = time.perf_counter()
    result = te.reconstruct(target_of(source), scale=1, seed=options.seed)
    seconds, cell = time.perf_counter() - start, judged(result)
    error = referee.s2_error(referee.voxelize(cell, 1 / 128), image, True)
    row("torch_ellipsoids, with characterization", seconds, _overlaps(cell), error)

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "particles.npz"
        np.savez(path, semi_axes=source.semi_axes, rotations=source.rotations)
        subprocess.run([options.peer_python, "-c", PLACE, path], check=True)
        with np.load(path) as placed:
            cell = source._replace(centers=placed["centers"])
            seconds = float(placed["seconds"])
    error = referee.s2_error(referee.voxelize(cell, 1 / 128), image, True)
    row("MicroStructPy, placing alone", seconds, _overlaps(cell), error)
