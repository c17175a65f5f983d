"""Where compiled kernels are kept. The command line asks this before it loads torch or Numba."""

from __future__ import annotations

import functools
import hashlib
import os
import tempfile
from pathlib import Path

PACKAGE = Path(__file__).parent


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def kernel_folder() -> Path | None:
    """The first that can be written to: NUMBA_CACHE_DIR, the package's own, or the user's cache."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    folders = [Path(chosen).absolute() / PACKAGE.name] if chosen else []
    folders.append(PACKAGE / "__pycache__")
    users = Path(user or os.path.expanduser("~/.cache"))  # noqa: PTH111  # This one never raises.
    folders += [users / PACKAGE.name] if users.is_absolute() else []
    return next(filter(_writable, folders), None)


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@functools.cache
def edition(source: Path) -> str:
    """How the names of a source file's kernels begin. It changes with the file's text."""
    return f"{source.stem}-{digest(source.read_bytes())}"


def has_kernels(source: Path) -> bool:
    """Whether any kernel of this source file, as it is now, has been compiled and kept."""
    folder = kernel_folder()
    return folder is not None and any(folder.glob(f"{edition(source)}-*.nbc"))
