"""Every real source through the whole command, with default settings."""

from __future__ import annotations

import functools
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from independent.images import voxelize
from independent.sources import generate

import torch_ellipsoids as te

from . import processes
from .harness import CEMENT, CEMENT_THRESHOLD, ELECTRODE, WORKBOOK, Options, header, row

MATERIALS = [te.Material(1, 0.35), te.Material(25, 0.2)]
# For each row: the file, what has to be said of it, and the flags of the cell.
REAL_SOURCES: dict[str, tuple[str, dict[str, Any], list[str]]] = {
    "cement scan": (CEMENT, {"threshold": CEMENT_THRESHOLD, "dark": True}, []),
    "cast iron scan": ("scans/ggg40_100.raw", {"shape": (100, 100, 100)}, []),
    "electrode scan": (ELECTRODE, {"phase": 1}, []),
    "the same, `--contacts`": (ELECTRODE, {"phase": 1}, ["--contacts"]),
    "glass fibre scan, `--fibres`": ("scans/glass_fibres_160.tif", {"fibres": True}, []),
    "Avizo workbook": (WORKBOOK, {}, []),
    "the same grains from Blob3D": ("tables/TT_totalLE19.xls", {}, []),
    "jammed spheres": ("tables/packing.xyzd", {}, []),
    "sand, without positions": ("tables/ottawa-0000009.csv", {}, ["--volume-fraction", "0.5"]),
    "PMMA micrograph": ("sections/pmma_resized.npy", {}, []),
    "composite micrograph, one phase": ("sections/composite_resized.npy", {"phase": 2}, []),
}


def _flags(reading: dict[str, Any]) -> list[str]:
    words = []
    for name, value in reading.items():
        words += [f"--{name}"] + [",".join(map(str, np.ravel(value)))] * (value is not True)
    return words


@functools.cache
def _stiffness(path: Path, *reading: tuple[str, Any]) -> np.ndarray | None:
    """The diagonal, or None for a source without positions in three dimensions."""
    sample = te.load(path, **dict(reading))
    if not isinstance(sample, te.Scan | te.Structure):
        sample = getattr(sample, "placed", None)
    if sample is None:
        return None
    if isinstance(sample, te.Structure):
        sample.ellipsoids.requires_grad_(False)
    return (
        te.properties(sample, MATERIALS, errors=False, tolerance=1e-3).stiffness.numpy().diagonal()
    )


def _row(name: str, path: Path, reading: dict[str, Any], flags: list[str], seed: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = "-m", "torch_ellipsoids", "reconstruct", path, *_flags(reading), *flags
        seconds, _ = processes.run_python(*command, "--seed", seed, "-o", folder)
        summary = json.loads(Path(folder, "summary.json").read_text())
        apart, wanted = "", _stiffness(path, *reading.items())
        if wanted is not None:
            errors = _stiffness(Path(folder, "structure.json")) / wanted - 1
            apart = f"{errors[np.abs(errors).argmax()]:+.1%}"
    scatter = summary["s2_scatter"] or summary.get("sections", {}).get("s2_scatter")
    figures = summary["count"], summary["s2_error"] or "", scatter or "", apart
    row(name, *figures, summary["verdict"]["grade"], seconds)


def real_sources(options: Options) -> None:
    """The control is a generated scan of separate ellipsoids, for which the method was made."""
    files = {name: options.real_file(file, name) for name, (file, _, _) in REAL_SOURCES.items()}
    header("source", "particles", "S2 error", "its scatter", "stiffness", "verdict", "s")
    with tempfile.TemporaryDirectory() as folder:
        count, side = options.size((400, 100), (12, 28))
        solid = generate("ellipsoids", count, 0.1, options.seed)
        np.save(path := Path(folder, "scan.npy"), voxelize(solid, 1 / side))
        _row("control: a generated scan", path, {}, [], options.seed)
    for name, (_, reading, flags) in REAL_SOURCES.items():
        if found := files[name]:
            _row(name, found, reading, flags, options.seed)
