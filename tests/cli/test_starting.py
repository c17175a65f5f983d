"""The program as a process of its own: its first run, and what it imports."""

import contextlib
import gc
import os
import subprocess
import sys

import numba
import numpy as np
import psutil
import reference
import tifffile

import torch_ellipsoids as te
from torch_ellipsoids.cli import main, rehearsal, starting
from torch_ellipsoids.functional.team import run_parts
from torch_ellipsoids.homogenization.bricks import green

LINE = ["reconstruct", "scan.tif", "--box", "36", "-q", "-o"]
# Each of these takes a quarter of a second or more to import.
SLOW = {"matplotlib", "trimesh", "loky", "torch._dynamo", "numba.np.arraymath", "scipy.linalg"}
SLOW |= {"scipy.optimize", "scipy.spatial", "scipy.sparse", "scipy.ndimage", "scipy.fft"}


def test_a_first_run_gives_the_same_cell_and_a_second_loads_nothing_slow(tmp_path):
    image = reference.image(reference.packed_cell(60, 0.15), 56)
    tifffile.imwrite(tmp_path / "scan.tif", image.astype(np.uint8))
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    kernels = []
    for name in ("first", "second"):
        command = [sys.executable, "-X", "importtime", "-m", "torch_ellipsoids", *LINE, name]
        done = subprocess.run(command, cwd=tmp_path, env=settings, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        kernels.append({path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")})
    assert kernels[0] and kernels[0] == kernels[1]
    for file in ("structure.json", "inclusions.stl"):
        assert (tmp_path / "first" / file).read_bytes() == (tmp_path / "second" / file).read_bytes()
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "numba" in imported and not imported & SLOW


def test_the_second_process_runs_only_on_a_first_run_and_never_outlives_it(monkeypatch):
    def rehearsals():
        children = psutil.Process().children()
        return [child for child in children if "rehearsal" in " ".join(child.cmdline())]

    monkeypatch.setattr(starting, "_cores", lambda: 2)
    for compiled in (False, True):
        monkeypatch.setattr(starting, "has_kernels", lambda _, answer=compiled: answer)
        with starting.compiling_ahead("properties"):
            running = rehearsals()
        assert len(running) == (not compiled) and not any(child.is_running() for child in running)


def test_the_rehearsal_runs(monkeypatch):
    """Its errors are never shown, and it must leave the kernels by which a first run is known."""
    monkeypatch.setattr(rehearsal, "lasting_objects", contextlib.nullcontext)
    rehearsal.rehearse_search()
    assert starting.has_kernels(starting.FIRST_NEEDED["search"])


def test_the_solvers_rehearsal_compiles_what_a_solve_calls(monkeypatch):
    monkeypatch.setattr(rehearsal, "lasting_objects", contextlib.nullcontext)
    calls = []

    def record(kernel, parts, *arguments):
        calls.append((kernel, tuple(map(numba.typeof, arguments))))
        run_parts(kernel, parts, *arguments)

    monkeypatch.setattr(green, "run_parts", record)
    rehearsal.rehearse_solve()
    rehearsed, calls[:] = set(calls), []
    cell = te.Ellipsoids([[0.5] * 3], [[0.3] * 3]).requires_grad_(False)
    te.properties(cell, [te.Material(1, 0.3), te.Material(10, 0.2)], resolution=32)
    assert set(calls) == rehearsed and starting.has_kernels(starting.FIRST_NEEDED["solve"])


def test_a_caller_of_main_keeps_its_garbage_collector(tmp_path):
    before = gc.get_threshold(), gc.get_freeze_count()
    assert main(["characterize", str(tmp_path / "none.tif"), "-o", str(tmp_path / "t.npz")]) == 2
    assert (gc.get_threshold(), gc.get_freeze_count()) == before
