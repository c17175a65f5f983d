"""Run the parts of a kernel on the threads that torch itself computes on.

Those threads spin for milliseconds after each of torch's operations, so any other pool would have
to fight them for the cores. Numba's `prange` can share them too, but it takes seconds to compile.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import torch

from .threads import in_threads

_Member = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@functools.cache
def _openmp() -> tuple[Any, Any] | None:
    """The calls that start and join a team in torch's OpenMP runtime, if it has GNU's interface."""
    try:
        runtime = ctypes.CDLL(torch._C.__file__)  # A lookup goes on into the libraries it links.
        start, join = runtime.GOMP_parallel_start, runtime.GOMP_parallel_end
    except (OSError, AttributeError):
        return None
    start.argtypes, join.argtypes = (_Member, ctypes.c_void_p, ctypes.c_uint), ()
    start.restype = join.restype = None
    return start, join


def run_parts(part: Callable[..., Any], parts: int, *arguments: Any) -> None:
    """Call the kernel `part(index, parts, *arguments)` for every index, on several threads.

    One part, or one thread, starts no team, which keeps forked DataLoader workers safe.
    """
    threads = min(parts, torch.get_num_threads())
    if threads < 2 or (openmp := _openmp()) is None:
        in_threads(lambda index: part(index, parts, *arguments), range(parts))
        return
    waiting, errors = iter(range(parts)), []

    def work(_: Any = None) -> None:
        try:
            for index in waiting:
                part(index, parts, *arguments)
        except BaseException as error:  # It cannot pass through the runtime.
            errors.append(error)

    (start, join), member = openmp, _Member(work)
    try:
        start(member, None, threads)
        work()
    finally:
        join()
    if errors:
        raise errors[0]
