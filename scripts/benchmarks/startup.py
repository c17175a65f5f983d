"""Whole commands in new processes: `--help`, and the cement scan with and without compiling."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from pathlib import Path

from .harness import header, row


def timed_command(arguments: list[object], **environment: str) -> tuple[float, float]:
    """The seconds and the peak gigabytes of one command."""
    command = [sys.executable, "-m", "torch_ellipsoids", *map(str, arguments)]
    quiet, start = subprocess.DEVNULL, time.perf_counter()
    with subprocess.Popen(command, env=os.environ | environment, stdout=quiet, stderr=quiet) as run:
        _, status, usage = os.wait4(run.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def _run(name: str, arguments: list[object], cache: Path) -> None:
    before = len(list(cache.rglob("*.nbc")))
    seconds, memory = timed_command(arguments, NUMBA_CACHE_DIR=str(cache))
    row(
        name,
        seconds,
        memory if len(arguments) > 1 else "",
        len(list(cache.rglob("*.nbc"))) - before,
    )


def startup(options: Namespace) -> None:
    header("command", "s", "GB", "kernels compiled")
    scan = options.shared / "data/scans/cement_128x128x128.tif"
    with tempfile.TemporaryDirectory() as folder:
        cache = Path(folder)
        job = ["reconstruct", scan, "--threshold", 60, "--dark", "--box", 64, "-o", cache / "out"]
        _run("`--help`", ["--help"], cache)
        _run("cement scan to STL, first run", job, cache)
        _run("the same, second run", job, cache)
