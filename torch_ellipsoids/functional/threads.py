"""Share independent pieces of work among as many threads as torch is set to use."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

import torch

Piece = TypeVar("Piece")
Product = TypeVar("Product")

# A scan of up to this many voxels is a small job, and so is a cell of up to this many particles.
SMALL_SCAN, SMALL_CELL = 160**3, 300

_worker = threading.local()


@contextmanager
def one_thread(small: bool) -> Iterator[None]:
    """Run a `small` job on one thread.

    Its operations are too short to gain from more, and each waits for the slowest thread. So one
    other program on the machine would make it several times slower.
    """
    # A thread that starts meanwhile keeps the lower count, so pools of threads are left alone.
    own = threading.current_thread() is threading.main_thread()
    if not (small and own) or (threads := torch.get_num_threads()) == 1:
        yield
        return
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def in_threads(function: Callable[[Piece], Product], pieces: Iterable[Piece]) -> list[Product]:
    """`[function(piece) for piece in pieces]`, on several threads.

    This gains only where the function releases the interpreter's lock, as kernels and large NumPy
    operations do. The threads end with the call, so a process that forks later inherits none.
    """
    pieces = list(pieces)
    threads = min(torch.get_num_threads(), len(pieces))
    if threads < 2 or getattr(_worker, "busy", False):
        return [function(piece) for piece in pieces]

    def work(piece: Piece) -> Product:
        _worker.busy = True
        return function(piece)

    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(copy_context().run, work, piece) for piece in pieces]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)  # After an error or Ctrl-C, start no further piece.
