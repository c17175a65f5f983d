"""`load`: choose a reader by the file's extension."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..characterization import Sample, Scan, Structure, Target
from ..errors import InputError
from .images import read_npy, read_tiff
from .structure_json import read_structure
from .target_npz import read_target

READERS: dict[str, Callable[[Path], Any]] = {
    ".json": read_structure,
    ".npz": read_target,
    ".npy": read_npy,
    ".tif": read_tiff,
    ".tiff": read_tiff,
}


def is_scan(path: str | PathLike[str]) -> bool:
    """Whether a file of this name is read as a scan."""
    return READERS.get(Path(path).suffix.lower()) in (read_npy, read_tiff)


def _read(path: Path) -> Any:
    if not path.exists():
        raise InputError("there is no such file")
    if path.is_dir():
        raise InputError("it is a folder, not a file")
    if path.suffix.lower() not in READERS:
        raise InputError(f"its extension must be one of {', '.join(READERS)}")
    if not path.stat().st_size:
        raise InputError("it is empty")
    try:
        return READERS[path.suffix.lower()](path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(error.strerror or str(error)) from error
    except Exception as error:  # The libraries' decoders raise every kind of error on bad bytes.
        raise InputError(f"it is damaged, or not a {path.suffix} file ({error})") from error


def load(
    path: str | PathLike[str],
    *,
    voxel_size: float | Sequence[float] | None = None,
    unit: str | None = None,
    phase: float | Sequence[float] | None = None,
    threshold: float | None = None,
    dark: bool = False,
    bright: bool = False,
    split: bool = True,
) -> Sample | Target:
    """Read a scan (.tif, .tiff, .npy), a structure (.json) or a saved target (.npz).

    Returns a `Scan`, a `Structure` (its cell is `.ellipsoids`) or a `Target`. The keywords are
    those of `Scan`; `unit` also names the unit of a structure that names none.
    """
    try:
        content = _read(Path(path))
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from error.__cause__
    if is_scan(path):
        size = 1.0 if voxel_size is None else voxel_size
        return Scan(content, size, unit, phase, threshold, dark, bright, split)
    given: dict[str, Any] = {"voxel-size": voxel_size, "phase": phase, "threshold": threshold}
    given |= {"dark": dark or None, "bright": bright or None, "no-split": not split or None}
    for name, value in given.items():
        if value is not None:
            raise InputError(f"--{name} applies to scans only, and {path} is not a scan")
    if unit is None:
        return content
    named = content.ellipsoids if isinstance(content, Structure) else content
    if named.unit not in (None, unit):
        raise InputError(f"{path} is in {named.unit!r}; --unit {unit!r} would not convert it")
    if isinstance(content, Target):
        return replace(content, unit=unit)
    named.unit = unit
    return content
