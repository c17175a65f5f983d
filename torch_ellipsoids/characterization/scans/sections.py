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
from .segmenting.phases import numbered_scan
from .segmenting.segmentation import Rule, Segmented, segment


class Section(NamedTuple):
    """One plane of a scan. It has a `specimen` if the scan holds more than that.

    `labels` has the number of each voxel's phase, with 0 for the matrix.
    """

    inclusions: Array
    grey: Array
    specimen: Array | None
    labels: Array


class _Findings(NamedTuple):
    """They hold for as long as the scan has these `checksums`."""

    checksums: list[int]
    sections: list[Section]
    rule: Rule


_FOUND: WeakKeyDictionary[Scan, _Findings] = WeakKeyDictionary()


def _checksum(image: Array) -> list[int]:
    return in_slabs(
        "checking the scan", lambda slab: zlib.crc32(image[slab].ravel("K").data), image
    )


def _checksums(scan: Scan) -> list[int]:
    """A scan is frozen, but its arrays can be written to."""
    return _checksum(scan.image) + ([] if scan.mask is None else _checksum(scan.mask))


def remember_sections(scan: Scan, numbered: Scan, rule: Rule) -> list[Section]:
    """Keep three planes of the scan's `numbered_scan` and `rule`, for as long as the scan lives."""
    mask, sections = numbered.mask, []
    for axis, side in enumerate(scan.image.shape):
        across = tuple(k for k in range(3) if k != axis)
        filled = np.arange(side) if mask is None else np.flatnonzero(mask.any(across))
        plane = (slice(None),) * axis + (int(filled[len(filled) // 2]),)
        specimen, values = None if mask is None else mask[plane] != 0, numbered.image[plane]
        inclusions = rule.select(values) & (True if specimen is None else specimen)
        labels = inclusions * (values if isinstance(numbered, Segmented) else np.uint8(1))
        sections.append(Section(inclusions, scan.image[plane], specimen, labels))
    _FOUND[scan] = _Findings(_checksums(scan), sections, rule)
    return sections


def _findings(scan: Scan) -> _Findings:
    if scan not in _FOUND or _FOUND[scan].checksums != _checksums(scan):
        numbered = numbered_scan(scan)
        if scan.fibres and not scan.named:
            from ..fibres.describe import fibre_rule  # It needs SciPy, which is slow to import.

            rule = fibre_rule(numbered)
        else:
            rule = segment(numbered)[1]
        remember_sections(scan, numbered, rule)
    return _FOUND[scan]


def middle_sections(scan: Scan) -> list[Section]:
    """The planes normal to x, y and z."""
    return _findings(scan).sections


def measured_rule(scan: Scan) -> Rule:
    """The rule by which characterizing marks the inclusions in the scan's `numbered_scan`."""
    return _findings(scan).rule
