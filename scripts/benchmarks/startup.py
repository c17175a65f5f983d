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


def _run(name: str, arguments: list[object], cache: Path) -> None:
    command = [sys.executable, "-m", "torch_ellipsoids", *map(str, arguments)]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    before, start = len(list(cache.rglob("*.nbc"))), time.perf_counter()
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, command)
    compiled = len(list(cache.rglob("*.nbc"))) - before
    row(
        name,
        time.perf_counter() - start,
        usage.ru_maxrss / 2**20 if len(arguments) > 1 else "",
        compiled,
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
