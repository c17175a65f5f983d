"""Voxels stored one after another, x fastest: bare, or behind a MetaImage or NRRD header."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...extras import require
from ..limits import check_image
from ..options import Options
from .volume import Volume, aligned

MET_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
MET_TYPES |= {f"U{name}": f"u{code[1]}" for name, code in MET_TYPES.items()}
MET_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}
# A MetaImage header is a few hundred bytes.
LONGEST_HEADER = 2**16


def _mapped(path: Path, shape: Sequence[int], dtype: np.dtype, offset: int = 0) -> Array:
    check_image(shape)
    wanted = math.prod(shape) * dtype.itemsize
    size = path.stat().st_size - offset
    if size != wanted:
        raise InputError(
            f"{' x '.join(map(str, shape))} voxels of {dtype.name} are {wanted:,} bytes, and "
            f"{path.name} holds {size:,}. It is truncated, or the shape or type is wrong."
        )
    return np.memmap(path, dtype, "r", offset, tuple(shape), "F")


def read_raw(path: Path, options: Options) -> Volume:
    if options.shape is None or options.dtype is None:
        size = path.stat().st_size
        cubes = (
            (round((size / np.dtype(t).itemsize) ** (1 / 3)), t)
            for t in ("uint8", "uint16", "float32")
        )
        fits = [
            f" Its size fits --shape {n},{n},{n} --dtype {t}."
            for n, t in cubes
            if n**3 * np.dtype(t).itemsize == size
        ]
        raise InputError(f"a raw file needs --shape X,Y,Z and --dtype.{''.join(fits)}")
    if np.shape(options.shape) != (3,) or any(side % 1 for side in options.shape):
        raise InputError(f"--shape must be three whole numbers; got {options.shape}")
    try:
        dtype = np.dtype(options.dtype)
    except TypeError:
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(
            f"--dtype must be like uint8, uint16, float32 or >u2; got {options.dtype!r}"
        )
    return Volume(_mapped(path, [int(side) for side in options.shape], dtype))


def _beside(header: Path, name: str) -> Path:
    if not (header.parent / name).is_file():
        raise InputError(f"its data file {name} is missing")
    return header.parent / name


def read_metaimage(path: Path, _: Options) -> Volume:
    entries: dict[str, str] = {}
    with path.open("rb") as stream:
        while "ElementDataFile" not in entries:
            if not (line := stream.readline(LONGEST_HEADER)) or stream.tell() > LONGEST_HEADER:
                raise InputError("its header is truncated: it names no ElementDataFile")
            key, _sign, value = line.decode("utf-8-sig", "replace").partition("=")
            entries[key.strip()] = value.strip()
        offset = stream.tell()
    code = MET_TYPES.get(entries.get("ElementType", "").removeprefix("MET_"))
    if (
        code is None
        or entries.get("ElementNumberOfChannels", "1") != "1"
        or "DimSize" not in entries
    ):
        raise InputError("its header must give DimSize, and an ElementType with one channel")
    said = {key for key, value in entries.items() if value.lower() == "true"}
    dtype = np.dtype(
        (">" if said & {"BinaryDataByteOrderMSB", "ElementByteOrderMSB"} else "<") + code
    )
    check_image(shape := [int(side) for side in entries["DimSize"].split()])
    size = math.prod(shape) * dtype.itemsize
    if entries["ElementDataFile"].upper() != "LOCAL":
        path = _beside(path, entries["ElementDataFile"])
        offset = int(entries.get("HeaderSize", 0))
        offset = max(path.stat().st_size - size, 0) if offset < 0 else offset
    if "CompressedData" in said:
        check_image(shape, dtype.itemsize)
        content = zlib.decompressobj(47).decompress(
            path.read_bytes()[offset:], size
        )  # zlib or gzip
        if len(content) < size:
            raise InputError(f"it is truncated: it holds {len(content):,} of {size:,} bytes")
        image = np.frombuffer(content, dtype).reshape(shape, order="F")
    else:
        image = _mapped(path, shape, dtype, offset)
    spacing = np.array(
        entries.get("ElementSpacing", entries.get("ElementSize", "1 1 1")).split(), float
    )
    frame = np.array(entries.get("TransformMatrix", "1 0 0 0 1 0 0 0 1").split(), float).reshape(
        3, 3
    )
    return aligned(image, frame * spacing[:, None], None)


def read_nrrd(path: Path, _: Options) -> Volume:
    nrrd = require("nrrd", "formats", "NRRD")
    header = nrrd.read_header(str(path))
    check_image(header["sizes"], 1)
    image = nrrd.read(str(path), index_order="F")[0]
    unit = header.get("space units", header.get("units", [None]))[0]
    if "space directions" in header:
        return aligned(image, np.array(header["space directions"], float), unit)
    spacing = header.get("spacings", np.full(3, np.nan))
    return (
        Volume(image, np.abs(spacing).tolist(), unit)
        if np.isfinite(spacing).all()
        else Volume(image)
    )
