"""Numba's cache of compiled functions, changed in two ways.

It loads a kernel without first loading Numba's whole compiler, which takes half a second. And it
has no index: each kernel is one file, named for all that it depends on, so processes that compile
at the same time, or are killed, cannot leave one kernel under another's name.
"""

from __future__ import annotations

import inspect
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from ..kernel_files import digest, edition


class _Files:
    """One file for each set of argument types and each processor. A damaged one is a miss."""

    def __init__(self, folder: Path, function: Callable[..., Any], options: str) -> None:
        self._folder = folder
        self._name = f"{edition(Path(inspect.getfile(function)))}-{function.__name__}"
        tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        self._made_by = function.__module__, function.__qualname__, options, *tools

    def _path(self, key: object) -> Path:
        return self._folder / f"{self._name}-{digest(repr((self._made_by, key)).encode())}.nbc"

    def load(self, key: object) -> Any:
        try:
            check, _, content = self._path(key).read_bytes().partition(b"\n")
        except OSError:
            return None
        return pickle.loads(content) if check == digest(content).encode() else None

    def save(self, key: object, data: object) -> None:
        draft, content = self._folder / f"{uuid.uuid4().hex}.tmp", dumps(data)
        with suppress(OSError):  # A full disk only means compiling again next time.
            try:
                draft.write_bytes(digest(content).encode() + b"\n" + content)
                draft.replace(self._path(key))
            finally:
                draft.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    def __init__(self, folder: Path, function: Callable[..., Any], options: str) -> None:
        super().__init__(function)
        self._cache_file = _Files(folder, function, options)

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # Of all that the compiler sets up, a kernel needs only this.
        return self._load_overload(signature, context)
