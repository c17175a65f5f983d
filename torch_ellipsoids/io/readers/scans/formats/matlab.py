"""MATLAB's files. In every version, `A(i, j, k)` is the voxel at x = i, y = j, z = k."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .....arrays import Array
from .....extras import require
from ....limits import check_memory
from ....options import Options
from ..arrays import as_text, check_array, choose_array, is_about_size, named_scale
from ..matlab_elements import check_elements
from ..stack import Scale, ScanFormat, Stack
from .hdf5 import datasets

# A cell or struct array with more elements than this is a table of measurements, not of scans.
MOST_ELEMENTS = 100


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The plain arrays in a variable, named as MATLAB would address them."""
    if not isinstance(value, np.ndarray):
        return
    if not value.dtype.hasobject:
        yield name, value
    elif value.size <= MOST_ELEMENTS:
        for k, element in enumerate(value.ravel("F"), 1):
            if value.dtype.names is None:
                yield from _leaves(f"{name}{{{k}}}", element)
            for field in value.dtype.names or ():
                owner = name if value.size == 1 else f"{name}({k})"
                yield from _leaves(f"{owner}.{field}", element[field])


def _beside(name: str, arrays: dict[str, Any]) -> dict[str, Any]:
    """What may give the voxel size, among the variables or the fields next to `name`."""
    owner = name.rpartition(".")[0]
    parts = {key: key.rpartition(".") for key in arrays}
    return {
        field: arrays[key]
        for key, (parent, _, field) in parts.items()
        if parent in ("", owner) and is_about_size(field)
    }


def _volume(name: str, image: Array, scale: Scale) -> Stack:
    return Stack(image, scale, (f"Read {name}, with its first index as x and its second as y.",))


def _read_version_5(path: Path, wanted: str | None) -> Stack:
    import scipy.io  # Slow to load, and this module is loaded to identify any file.

    check_memory(path.stat().st_size)
    check_elements(path.read_bytes())
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        variables = scipy.io.loadmat(stream)
    arrays = {
        name: array
        for key, value in variables.items()
        if not key.startswith("__")
        for name, array in _leaves(key, value)
    }
    name, sides = choose_array({key: arrays[key].shape for key in arrays}, wanted)
    check_array(sides)
    return _volume(name, arrays[name].reshape(sides), named_scale(_beside(name, arrays)))


def _small_value(dataset: Any) -> Any:
    if as_text(dataset.attrs.get("MATLAB_class", "")) == "char":
        return "".join(map(chr, dataset[()].ravel()))
    return dataset[()]


def _read_version_7_3(path: Path, wanted: str | None) -> Stack:
    """It is HDF5, with the axes in reverse."""
    h5py = require("h5py", "formats", "MATLAB 7.3")
    with h5py.File(path, "r") as file:
        arrays = {}
        for key, dataset in datasets(file).items():
            if key.startswith("#"):  # What cells refer to, and MATLAB's own bookkeeping.
                continue
            if not h5py.check_ref_dtype(dataset.dtype):
                arrays[key.replace("/", ".")] = dataset
            elif dataset.size <= MOST_ELEMENTS:
                for k, reference in enumerate(dataset[()].ravel(), 1):
                    if isinstance(file[reference], h5py.Dataset):
                        arrays[f"{key.replace('/', '.')}{{{k}}}"] = file[reference]
        name, sides = choose_array({key: arrays[key].shape[::-1] for key in arrays}, wanted)
        check_array(sides, arrays[name].dtype.itemsize)
        beside = _beside(name, arrays)
        small = {key: _small_value(beside[key]) for key in beside if beside[key].size < 20}
        return _volume(name, arrays[name][()].T.reshape(sides), named_scale(small))


def read_matlab(path: Path, options: Options) -> Stack:
    with path.open("rb") as stream:
        stream.seek(512)  # MATLAB's own header stands before the HDF5 file.
        modern = stream.read(4) == b"\x89HDF"
    wanted = options.dataset and options.dataset.strip("/").replace("/", ".")
    return (_read_version_7_3 if modern else _read_version_5)(path, wanted)


FORMAT = ScanFormat(
    "MATLAB", (".mat",), re.compile(rb"MATLAB \d\.\d MAT-file").match, read_matlab, ("dataset",)
)
