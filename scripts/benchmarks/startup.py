"""Whole commands in new processes, from a file on disk to the cell, its STL and its report."""

from __future__ import annotations

import json
import statistics
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from independent.images import voxelize
from independent.sources import generate

from . import processes
from .harness import CEMENT_THRESHOLD, ELECTRODE, WORKBOOK, Options, header, row

CONTROL = "control: `import torch` alone"
SOLVING, COLD = "the stiffness of the first cell", ", with an empty kernel cache"
# The commands take turns, so that a slow spell of the machine falls on all of them.
ROUNDS = 3


def _inputs(options: Options, folder: Path) -> dict[str, list[object]]:
    inputs: dict[str, list[object]] = {}
    if cement := options.cement():
        inputs["the cement scan"] = [cement, "--threshold", CEMENT_THRESHOLD, "--dark"]
    count, side = options.size((800, 128), (30, 40))
    image = voxelize(generate("ellipsoids", count, 0.1, options.seed), 1 / side)
    tifffile.imwrite(folder / "scan.tif", image.T * np.uint8(255))
    inputs[f"a generated scan of {side}^3 voxels"] = [folder / "scan.tif"]
    if electrode := options.real_file(ELECTRODE, "the electrode scan"):
        inputs["the electrode scan"] = [electrode, "--phase", 1]
    if workbook := options.real_file(WORKBOOK, "the Avizo workbook"):
        inputs["the Avizo workbook"] = [workbook]
    return inputs


def startup(options: Options) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, program = Path(name), ["-m", "torch_ellipsoids"]
        jobs = {
            label: [*program, "reconstruct", *words, "-o", folder / label]
            for label, words in _inputs(options, folder).items()
        }
        commands = {"`--help`": [*program, "--help"], CONTROL: ["-c", "import torch"]} | jobs
        first = next(iter(jobs))
        cell, elastic = folder / first / "structure.json", ["--elastic", "3e3,0.35,72e3,0.22"]
        if not options.quick:
            commands[SOLVING] = [*program, "properties", cell, *elastic]
        runs: dict[str, list[tuple[float, float]]] = {label: [] for label in commands}
        for turn in range(options.size(ROUNDS, 1)):
            for label, arguments in commands.items():
                runs[label].append(processes.run_python(*arguments))
            for label in options.size([first, SOLVING], []):
                empty = {"NUMBA_CACHE_DIR": str(folder / f"cache {turn} {label}")}
                cold = processes.run_python(*commands[label], **empty)
                runs.setdefault(label + COLD, []).append(cold)
        header("whole command", "median s", "range", "times the control", "GB", "S2 error")
        control = statistics.median(seconds for seconds, _ in runs[CONTROL])
        for label, figures in runs.items():
            times, peaks = zip(*figures, strict=True)
            summary = folder / label.removesuffix(COLD) / "summary.json"
            error = json.loads(summary.read_text())["s2_error"] if summary.exists() else ""
            median, extent = statistics.median(times), f"{min(times):.3g} to {max(times):.3g}"
            row(label, median, extent, median / control, statistics.median(peaks), error)
