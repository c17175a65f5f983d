"""NumPy's files, which are indexed [x, y, z], and HDF5, whose image stacks are stored z, y, x."""

from __future__ import annotations

import json
import math
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...errors import InputError
from ...extras import require
from ..limits import check_archive, check_image
from ..options import Options
from .volume import Volume


def npy_shape(stream: IO[bytes], size: int) -> tuple[int, ...]:
    """The shape in the header of a `.npy` of `size` bytes, which must hold as much."""
    old = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(stream)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which could run code; save plain arrays")
    if math.prod(shape) * dtype.itemsize > size - stream.tell():
        if len(shape) == 3:
            check_image(shape)
        raise InputError(f"it is truncated: {size:,} bytes cannot hold {shape} values of {dtype}")
    return shape


def npz_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """The shape of each array of an archive, from the checked headers alone."""
    with zipfile.ZipFile(path) as archive:
        check_archive(archive)
        shapes = {}
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as stream:
                    shapes[member.filename[:-4]] = npy_shape(stream, member.file_size)
        return shapes


def _sides(shape: tuple[int, ...]) -> list[int]:
    """Without the axes of length 1 that hold a time or a channel."""
    return list(shape) if len(shape) <= 3 else [side for side in shape if side != 1]


def choose(names: Collection[str], wanted: str | None, kind: str = "3D array") -> str:
    """The only one of `names`, or the one that `--dataset` names."""
    if wanted is None and len(names) == 1:
        return next(iter(names))
    if wanted is not None and wanted.lstrip("/") in names:
        return wanted.lstrip("/")
    if not names:
        raise InputError(f"it holds no {kind}")
    raise InputError(f"say which {kind} to read with --dataset: {', '.join(names)}")


def read_npy(path: Path, _: Options) -> Volume:
    with path.open("rb") as stream:
        sides = _sides(npy_shape(stream, path.stat().st_size))
    check_image(sides)
    return Volume(np.load(path, "r").reshape(sides))


def read_npz(path: Path, options: Options) -> Volume:
    shapes = {name: _sides(shape) for name, shape in npz_shapes(path).items()}
    name = choose([name for name in shapes if len(shapes[name]) == 3], options.dataset)
    check_image(shapes[name])
    with np.load(path) as arrays:
        return Volume(arrays[name].reshape(shapes[name]))


def _hdf5_axes(dataset: Any) -> str:
    """The order of x, y and z, if ilastik's tags or HDF5's own labels state it."""
    tags = dataset.attrs.get("axistags")
    names = (
        [a["key"] for a in json.loads(tags)["axes"]] if tags else [d.label for d in dataset.dims]
    )
    stated = "".join(name.lower() for name in names if name.lower() in ("x", "y", "z"))
    return stated if sorted(stated) == list("xyz") else "zyx"


def read_hdf5(path: Path, options: Options) -> Volume:
    h5py = require("h5py", "formats", "HDF5")
    found: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and len(_sides(node.shape or ())) == 3:
            found[name] = node

    with h5py.File(path, "r") as file:
        file.visititems(visit)
        dataset = found[choose(found, options.dataset)]
        check_image(sides := _sides(dataset.shape), dataset.dtype.itemsize)
        sizes = dataset.attrs.get("element_size_um")  # Fiji's and ilastik's name for it.
        image, axes = dataset[()].reshape(sides), _hdf5_axes(dataset)
    order, notes = [axes.index(axis) for axis in "xyz"], (f"Its axes are {', '.join(axes)}.",)
    if sizes is None:
        return Volume(image.transpose(order), notes=notes)
    return Volume(image.transpose(order), sizes[order].tolist(), "um", notes)
