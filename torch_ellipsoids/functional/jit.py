"""Compile CPU kernels with Numba, cache them on disk, and run them on torch's thread count."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
import torch

from ..kernel_files import kernel_folder

Kernel = Callable[..., Any]

# Sums may be reordered, so that they vectorise. Any further liberty, even a fused multiply-add,
# makes a freshly compiled kernel round differently from its cached copy, which changes a cell.
FAST_MATH = {"reassoc"}


def _compile(function: Kernel, **options: Any) -> Kernel:
    options |= {"nogil": True, "fastmath": FAST_MATH, "error_model": "numpy"}
    compiled, folder = numba.njit(**options)(function), kernel_folder()
    if folder is None or numba.config.DISABLE_JIT:
        return compiled
    with suppress(RuntimeError, OSError):  # Numba finds no folder, or the function has no file.
        try:
            from .kernel_cache import KernelCache

            compiled._cache = KernelCache(folder, function, repr(sorted(options.items())))
        except (ImportError, AttributeError, TypeError):  # A later Numba has other insides.
            compiled.enable_caching()
    return compiled


def kernel(function: Kernel) -> Kernel:
    """A compiled function. Its cache follows only its own file, so keep its callees there."""
    return _compile(function, no_cfunc_wrapper=True)


def inlined(function: Kernel) -> Kernel:
    """A compiled function that only other kernels call, and that LLVM merges into their loops."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def lean(function: Kernel) -> Kernel:
    """A `kernel` that makes and returns no array. It counts no references, so it compiles sooner.

    One whose name is private can be called only by other kernels.
    """
    private = function.__name__.startswith("_")
    return _compile(function, _nrt=False, no_cpython_wrapper=private, no_cfunc_wrapper=True)


def thread_count(work: int, grain: int) -> int:
    """As many threads as torch uses, but each with at least `grain` units of the work."""
    return max(1, min(torch.get_num_threads(), work // grain))
