"""A scan whose phases are named, as one image of their numbers, and as one scan for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....shapes import Phase
from ...naming import Selection, in_words, single_selections
from ...sample import Scan
from ..blocks import Window, in_slabs
from ..specimen import trimmed
from .rims import has_rims, remove_rims
from .segmentation import (
    Segmented,
    check_voxels,
    cropped_to_specimen,
    histogram,
    marked,
    segment,
    selected,
)


def _numbered(image: Array, mask: Array | None, named: Mapping[str, Selection]) -> Array:
    labels = np.zeros_like(image, np.uint8, subok=False)

    def number(slab: Window) -> None:
        for place, selection in enumerate(named.values(), 1):
            labels[slab] += selected(selection).select(image[slab]) * np.uint8(place)
        if mask is not None:
            labels[slab] *= mask[slab].astype(bool, copy=False)

    in_slabs("numbering the phases", number, image)
    return labels


def _refuse_absent(scan: Scan, named: Mapping[str, Selection]) -> None:
    """A value that no voxel has is a slip of the user's."""
    for name, selection in named.items():
        for part in single_selections(selection):
            if not marked(scan.image, scan.mask, selected(part)).any():
                values = histogram(scan)[0].astype(float)
                raise InputError(
                    f"no voxel has {in_words(part)}, which the phase {name!r} takes. The scan has "
                    f"{len(values)} values from {values[0]:g} to {values[-1]:g}."
                )


def numbered_scan(scan: Scan) -> Scan:
    """Trimmed and, if its phases are named, with their numbers in place of its values."""
    scan = trimmed(scan)
    if isinstance(scan, Segmented) or not (named := scan.named):
        return scan
    check_voxels(scan)
    _refuse_absent(scan, named)
    labels, notes = _numbered(scan.image, scan.mask, named), scan.notes
    if has_rims(named):
        notes += remove_rims(scan, labels)
    inside = labels.size if scan.mask is None else np.count_nonzero(scan.mask)
    if np.count_nonzero(labels) == inside:
        raise InputError("the scan has no matrix: the named phases take every voxel; leave one out")
    numbers = {name: number for number, name in enumerate(named, 1)}
    words = {name: in_words(selection) for name, selection in named.items()}
    changed = {"image": labels, "phase": numbers, "notes": notes, "trim": False, "words": words}
    return Segmented(**vars(scan) | changed)


def phase_image(scan: Scan) -> tuple[Array, Array | None, tuple[Phase, ...]]:
    """The uint8 number of each voxel's phase, the specimen's mask or None, and the phases.

    The matrix is 0, and so is all outside the mask. Both images are cropped to the specimen.
    """
    scan = cropped_to_specimen(numbered_scan(scan))
    labels = scan.image if isinstance(scan, Segmented) else segment(scan)[0].view(np.uint8)
    return labels, scan.mask, scan.phases


def split_phases(scan: Scan) -> list[tuple[Phase, Scan]]:
    """One scan for each phase. They are trimmed and cropped, and share one image and one mask."""
    scan = replace(cropped_to_specimen(numbered_scan(scan)), trim=False)
    if len(scan.phases) == 1:
        return [(scan.phases[0], scan)]
    parts = []
    for number, phase in enumerate(scan.phases, 1):
        fibres = scan.fibres in (True, phase.name)
        length = scan.fibre_length if fibres else None
        alone = replace(scan, phase={phase.name: number}, fibres=fibres, fibre_length=length)
        parts.append((phase, alone))
    return parts
