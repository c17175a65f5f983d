"""What shortens the start and the end of the program. None of it changes a result."""

from __future__ import annotations

import atexit
import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..kernel_files import PACKAGE, has_kernels, kernel_folder

# Every search, or every solve, needs these kernels, so they tell whether this is the first one.
FIRST_NEEDED = {
    "search": PACKAGE / "functional" / "contact" / "kernels.py",
    "solve": PACKAGE / "homogenization" / "bricks" / "hartley.py",
}
REHEARSED = {"reconstruct": "search", "demo": "search", "properties": "solve"}
# Objects between two looks for garbage. Python's 700 slows importing and compiling by a quarter.
GARBAGE_THRESHOLD = 20_000
# An idle thread polls this often before it sleeps. At the usual 300,000 it keeps the thread that it
# waits for off the core, whenever another program runs too.
IDLE_POLLS = 5000


def wait_briefly() -> None:
    """Let OpenMP's idle threads sleep soon, unless the user has chosen. It must precede torch."""
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", str(IDLE_POLLS))


@contextmanager
def lasting_objects() -> Iterator[None]:
    """The objects made inside this block, such as modules, are never searched for garbage."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        atexit.register(gc.freeze)  # Nor is anything else, once the program ends.
        gc.set_threshold(GARBAGE_THRESHOLD)
        if collecting:
            gc.enable()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_rehearsal(job: str) -> subprocess.Popen[bytes] | None:
    if _cores() < 2 or kernel_folder() is None or has_kernels(FIRST_NEEDED[job]):
        return None
    # With -P and this path, it imports the very package that is running.
    command = [sys.executable, "-P", "-m", f"{__package__}.rehearsal", job]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"}
    none = subprocess.DEVNULL
    try:
        return subprocess.Popen(command, env=environment, stdin=none, stdout=none, stderr=none)
    except OSError:
        return None


@contextmanager
def compiling_ahead(command: str) -> Iterator[None]:
    """On a command's first run, a second process compiles the kernels that it needs last.

    Nothing waits for it: a kernel that is not ready when it is needed is compiled here as well.
    """
    rehearsal = _start_rehearsal(REHEARSED[command]) if command in REHEARSED else None
    try:
        yield
    finally:
        if rehearsal is not None:
            rehearsal.kill()
            rehearsal.wait()
