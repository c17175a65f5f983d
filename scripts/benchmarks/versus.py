"""Single steps, side by side with another checkout of the package."""

from __future__ import annotations

import importlib.util
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from independent.sources import generate

import torch_ellipsoids as te

from . import steps
from .harness import CEMENT_THRESHOLD, WORKBOOK, Options, header, row, skipped

# A job is its name, the function of `steps`, the input, and the number of timed rounds.
Job = tuple[str, str, Path, int]


def _jobs(options: Options, folder: Path) -> Iterator[Job]:
    def saved(kind: str, count: int, fraction: float) -> Path:
        path = folder / f"{kind} {count}.json"
        te.export(te.Ellipsoids(*generate(kind, count, fraction, options.seed)), path)
        return path

    if cement := options.cement():
        target = te.characterize(te.load(cement, threshold=CEMENT_THRESHOLD, dark=True))
        te.export(te.reconstruct(target).ellipsoids, cell := folder / "cell.json")
        yield "measuring the cement scan", "characterize", cement, 3
        yield "its report", "report", cement, 3
        yield "its cell's STL file", "stl", cell, 3
    if workbook := options.real_file(WORKBOOK, "the Avizo workbook"):
        yield "measuring the Avizo workbook", "characterize", workbook, 2
        yield "the same, with reading it", "read_and_characterize", workbook, 2
    many, some, few = options.size((500, 100, 30), (9, 8, 8))
    yield f"measuring {many} periodic ellipsoids", "characterize", saved("ellipsoids", many, 0.2), 2
    yield f"100 passes over 64 cells of {few}", "batch", saved("ellipsoids", few, 0.2), 2
    if options.quick:
        return
    if importlib.util.find_spec("tetgen"):
        yield f"tetrahedra for {some} ellipsoids", "tetrahedra", saved("ellipsoids", some, 0.2), 2
    yield "a cell of 10,000 at 30 %", "ten_thousand", saved("ellipsoids", 80, 0.3), 1
    clusters = saved("ellipsoids in clusters", 80, 0.12)
    yield "a cell of 10,000 in clusters", "ten_thousand", clusters, 1


def _in_checkout(checkout: Path, step: str, path: Path, repeats: int) -> tuple[float, str]:
    command = [sys.executable, "-P", "-m", steps.__name__, step, str(path), str(repeats)]
    environment = os.environ | {"PYTHONPATH": f"{checkout}{os.pathsep}{Path(__file__).parents[1]}"}
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    seconds, quality = done.stdout.strip().split(maxsplit=1)
    return float(seconds), quality


def versus(options: Options) -> None:
    if not options.baseline:
        skipped("the control", "give --baseline, a checkout of another version")
    with tempfile.TemporaryDirectory() as folder:
        jobs = list(_jobs(options, Path(folder)))
        header("step", "s", "result", "control: the baseline, s", "its result", "speed-up")
        for name, step, path, repeats in jobs:
            if options.quick:
                row(name, *steps.measure(step, path, 1), "", "", "")
                continue
            ours = _in_checkout(Path(te.__file__).parents[1], step, path, repeats)
            if options.baseline:
                theirs = _in_checkout(options.baseline, step, path, repeats)
                row(name, *ours, *theirs, theirs[0] / ours[0])
            else:
                row(name, *ours, "", "", "")
