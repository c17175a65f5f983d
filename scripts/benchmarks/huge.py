"""A cell of 100,000 ellipsoids through the whole command."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np
from independent.cells import Cell
from independent.gaps import gaps_within
from independent.images import s2_error, voxelize
from independent.sources import generate

import torch_ellipsoids as te

from . import processes
from .harness import Options, header, row
from .scaling import SOURCES, VOXELS


def huge(options: Options) -> None:
    count = options.size(100_000, 30)
    errors = "S2 error", "control: scattered, overlaps and all", "overlapping pairs"
    header(f"{count:,} particles", "s", "search, s", "GB", *errors, "STL, MB", "report, MB")
    for kind, few, fraction in options.size(SOURCES, SOURCES[:1]):
        source = generate(kind, few, fraction, options.seed)
        with tempfile.TemporaryDirectory() as name:
            out, path = Path(name, "out"), Path(name, "source.json")
            te.export(te.Ellipsoids(*source), path)
            job = "reconstruct", path, "--count", count, "--seed", options.seed, "-o", out
            seconds, peak = processes.run_python("-m", "torch_ellipsoids", *job)
            cell = Cell.of(te.load(out / "structure.json").ellipsoids)
            search = json.loads((out / "summary.json").read_text())["seconds"]
            sizes = [
                (out / file).stat().st_size / 1e6 for file in ("inclusions.stl", "report.html")
            ]
        image = voxelize(source, 1 / VOXELS)
        anywhere = np.random.default_rng(options.seed).random(cell.centers.shape) * cell.box
        error, control = (
            s2_error(voxelize(arranged, 1 / VOXELS), image)
            for arranged in (cell, cell._replace(centers=anywhere))
        )
        overlaps = len(gaps_within(cell, 0))
        row(f"{kind}, {fraction:.0%}", seconds, search, peak, error, control, overlaps, *sizes)
