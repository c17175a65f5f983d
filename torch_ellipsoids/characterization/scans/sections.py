"""The segmented planes through the middle of a specimen, which the report draws.

Characterizing a scan leaves behind what they need, so the report does not segment it again.
"""

from __future__ import annotations

import zlib
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...arrays import Array
from ..sample import Scan
from .blocks import in_slabs
from .segmentation import Rule, segment
from .specimen import trimmed


class Section(NamedTuple):
    """One plane of a scan. It has a `specimen` if the scan holds more than that."""

    inclusions: Array
    grey: Array
    specimen: Array | None


class _Findings(NamedTuple):
    """They hold for as long as the scan has these `checksums`. The lists have one entry an axis."""

    checksums: list[int]
    rule: Rule
    places: list[int]
    specimens: list[Array | None]


_FOUND: WeakKeyDictionary[Scan, _Findings] = WeakKeyDictionary()


def _checksum(image: Array) -> list[int]:
    return in_slabs(
        "checking the scan", lambda slab: zlib.crc32(image[slab].ravel("K").data), image
    )


def _checksums(scan: Scan) -> list[int]:
    """A scan is frozen, but its arrays can be written to."""
    return _checksum(scan.image) + ([] if scan.mask is None else _checksum(scan.mask))


def remember_sections(scan: Scan, mask: Array | None, rule: Rule) -> None:
    """Keep three planes of the specimen's `mask`, and the `rule`, for as long as the scan lives."""
    places, specimens = [], []
    for axis, side in enumerate(scan.image.shape):
        across = tuple(k for k in range(3) if k != axis)
        filled = np.arange(side) if mask is None else np.flatnonzero(mask.any(across))
        places.append(int(filled[len(filled) // 2]))
        specimens.append(None if mask is None else np.moveaxis(mask, axis, 0)[places[-1]] != 0)
    _FOUND[scan] = _Findings(_checksums(scan), rule, places, specimens)


def middle_sections(scan: Scan) -> list[Section]:
    """The planes normal to x, y and z."""
    if scan not in _FOUND or _FOUND[scan].checksums != _checksums(scan):
        found = trimmed(scan)
        remember_sections(scan, found.mask, segment(found)[1])
    _, rule, places, specimens = _FOUND[scan]
    sections = []
    for axis, (place, specimen) in enumerate(zip(places, specimens, strict=True)):
        grey = np.moveaxis(scan.image, axis, 0)[place]
        inside = True if specimen is None else specimen
        sections.append(Section(rule.select(grey) & inside, grey, specimen))
    return sections
