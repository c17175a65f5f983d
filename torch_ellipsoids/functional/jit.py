"""Compile CPU kernels with Numba, cache them on disk, and run them on torch's thread count."""

import threading
from collections.abc import Callable
from typing import Any

import numba
import torch

Kernel = Callable[..., Any]

# Sums may be reordered, so that they vectorise. Any further liberty, even a fused multiply-add,
# makes a freshly compiled kernel round differently from its cached copy, which changes a cell.
FAST_MATH = {"reassoc"}

# Numba's fallback thread pool aborts the process when two Python threads enter it at once.
_pool = threading.Lock()


def _compile(function: Kernel, **options: Any) -> Kernel:
    options |= {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # There is no folder that the cache could be written to.
        return numba.njit(**options)(function)


def kernel(function: Kernel) -> Kernel:
    """A compiled function. Its cache follows only its own file, so keep its callees there."""
    return _compile(function, no_cfunc_wrapper=True)


def inlined(function: Kernel) -> Kernel:
    """A compiled function that only other kernels call, and that LLVM merges into their loops."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def threaded(function: Kernel) -> Kernel:
    """A compiled function whose `prange` loop runs on several threads."""
    return _compile(function, parallel=True, no_cfunc_wrapper=True)


def thread_count(work: int, grain: int) -> int:
    """As many threads as torch uses, but each with at least `grain` units of the work."""
    return max(1, min(torch.get_num_threads(), work // grain))


def launch(part: Kernel, all_parts: Kernel, parts: int, *arguments: Any) -> None:
    """Run `part(index, parts, *arguments)` for every index, through `all_parts` if that helps.

    One part never touches the thread pool, which keeps forked DataLoader workers safe.
    """
    if parts == 1 or not _pool.acquire(blocking=False):
        for index in range(parts):
            part(index, parts, *arguments)
        return
    torch_threads = torch.get_num_threads()
    try:
        numba_threads = numba.get_num_threads()
        numba.set_num_threads(min(parts, numba.config.NUMBA_NUM_THREADS))
        try:
            all_parts(parts, *arguments)
        finally:
            numba.set_num_threads(numba_threads)
    finally:
        _pool.release()
        # Numba may share torch's OpenMP runtime, and sets its thread count on starting up.
        if torch.get_num_threads() != torch_threads:
            torch.set_num_threads(torch_threads)
