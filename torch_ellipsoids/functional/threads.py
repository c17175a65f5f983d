"""Share independent pieces of work among as many threads as torch is set to use."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

import torch

Piece = TypeVar("Piece")
Product = TypeVar("Product")

_worker = threading.local()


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
