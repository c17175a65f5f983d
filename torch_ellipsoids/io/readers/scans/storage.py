"""Voxels stored one after another, x fastest: as bytes, compressed, or as text."""

from __future__ import annotations

import bz2
import gzip
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....progress import stage
from ...limits import check_memory
from .stack import counted

PACKINGS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
PACKED_SUFFIXES = ".gz", ".bz2", ".xz", ".z"
# This many bytes hold the signature of every format, and any header that stands in its own file.
HEAD = 2**16
CHUNK_BYTES = 2**22
# A segmented scan inflates up to a thousandfold, so its pieces are smaller.
DEFLATED_BYTES = 2**16


def packing(path: Path) -> Callable[..., Any] | None:
    """What opens the file, if it is compressed as a whole."""
    with path.open("rb") as stream:
        start = stream.read(10)
    return next((opener for mark, opener in PACKINGS.items() if re.match(mark, start)), None)


def unpacked(path: Path) -> Any:
    """A stream of the file's content."""
    return (packing(path) or open)(path, "rb")


def unpacked_name(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED_SUFFIXES else path


def head(path: Path) -> bytes:
    with unpacked(path) as stream:
        return stream.read(HEAD)


def chunks(path: Path) -> Iterator[bytes]:
    """The content, a piece at a time, for as long as all of it would fit in memory."""
    total, opener = 0, packing(path) or (lambda file: file)
    with (
        path.open("rb") as file,
        opener(file) as stream,
        stage("reading", path.stat().st_size) as running,
    ):
        while block := stream.read(CHUNK_BYTES):
            check_memory(total := total + len(block))
            running.done = file.tell()
            yield block


def content_size(path: Path) -> int:
    return sum(map(len, chunks(path))) if packing(path) else path.stat().st_size


def decoded(text: bytes) -> str:
    """A header's text. Its micro sign may be in UTF-8 or in a Western code page."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("latin-1")


def data_file(header: Path, name: str) -> Path:
    """The file that a header names, which may since have been moved, or compressed."""
    name = name.strip('"')
    if (header.parent / name).is_file():
        return header.parent / name
    wanted = header.parent / name.replace("\\", "/")
    bare = PureWindowsPath(name).name.lower()
    for folder in filter(Path.is_dir, (wanted.parent, header.parent)):
        files = {file.name.lower(): file for file in folder.iterdir() if file.is_file()}
        spellings = bare, *(bare + suffix for suffix in PACKED_SUFFIXES), bare.removesuffix(".gz")
        for spelling in spellings:
            if spelling in files:
                return files[spelling]
    raise InputError(f"its data file {name} is missing")


def wrong_size(name: str, shape: Sequence[int], dtype: np.dtype, size: int) -> InputError:
    return InputError(
        f"{' x '.join(map(str, shape))} voxels of {dtype.name} are "
        f"{math.prod(shape) * dtype.itemsize:,} bytes, and {name} holds {max(size, 0):,}. "
        "It is truncated, or the shape or type is wrong."
    )


def stored(path: Path, shape: Sequence[int], dtype: np.dtype, offset: int = 0) -> Array:
    """The voxels from `offset` on, or the file's last ones if it is -1. Mapped, if not packed."""
    wanted = math.prod(shape) * dtype.itemsize
    packed = path.stat().st_size != offset + wanted and packing(path)
    if packed:
        check_memory(wanted)
    size = content_size(path) if packed else path.stat().st_size
    offset = max(size - wanted, 0) if offset < 0 else offset
    # Writers pad a file, or end it with a line break. A slice too many means a wrong header.
    if not 0 <= size - offset - wanted < max(wanted // shape[-1], 3):
        raise wrong_size(path.name, shape, dtype, size - offset)
    if not packed:
        return np.memmap(path, dtype, "r", offset, tuple(shape), "F")
    with unpacked(path) as stream:
        stream.seek(offset)
        content = np.empty(wanted, np.uint8)
        for start in counted("unpacking", range(0, wanted, CHUNK_BYTES)):
            stream.readinto(content[start : start + CHUNK_BYTES].data)
    return content.view(dtype).reshape(shape, order="F")


def surplus(path: Path, size: int) -> tuple[str, ...]:
    """A warning if the file holds more than `size` bytes and a line break."""
    extra = 0 if packing(path) else path.stat().st_size - size
    if extra <= len("\r\n"):
        return ()
    return (
        f"The last {extra:,} bytes of {path.name} are left out. If it begins with a header that "
        "is not stated, the image is shifted.",
    )


def is_deflated(start: bytes) -> bool:
    """Whether these are the first bytes of a zlib or gzip stream."""
    mark = int.from_bytes(start[:2], "big")  # zlib's method 8, and its check digits.
    checked = mark & 0x8F00 == 0x0800 and mark % 31 == 0
    return checked or start.startswith(b"\x1f\x8b\x08")


def inflated(content: Any, shape: Sequence[int], dtype: np.dtype) -> Array:
    """The voxels in a zlib or gzip stream."""
    check_memory(wanted := math.prod(shape) * dtype.itemsize)
    values, inflater = bytearray(), zlib.decompressobj(zlib.MAX_WBITS | 32)
    for start in counted("unpacking", range(0, len(content), DEFLATED_BYTES)):
        piece = content[start : start + DEFLATED_BYTES]
        values += inflater.decompress(piece, wanted + 1 - len(values))
        if inflater.eof or len(values) > wanted:
            break
    if len(values) > wanted:
        raise InputError("it holds more voxels than its header states")
    if len(values) < wanted:
        raise InputError(f"it is truncated: it holds {len(values):,} of {wanted:,} bytes")
    return np.frombuffer(values, dtype).reshape(shape, order="F")


def written_out(text: bytes, shape: Sequence[int], dtype: np.dtype) -> Array:
    """The voxels in a text of numbers."""
    check_memory(4 * len(text))  # A digit and a space become eight bytes.
    values = np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    if len(values) != math.prod(shape):
        raise InputError(
            f"it is truncated, or its header is wrong: it holds {len(values):,} numbers for "
            f"{math.prod(shape):,} voxels"
        )
    with np.errstate(all="ignore"):
        typed = values.astype(dtype.newbyteorder("="))
    # What the stated type cannot hold is kept as it is written.
    fits = dtype.kind == "f" or np.array_equal(typed, values)
    return (typed if fits else values).reshape(shape, order="F")
