"""Decide which pixels of the sections belong to which phase, by the rules for a scan."""

from __future__ import annotations

import math
import weakref
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....messages import option
from ....shapes import Phase
from ...naming import MOST_PHASES
from ...sample import Scan
from ...scans.segmenting.histograms import histogram, threshold_note
from ...scans.segmenting.phases import numbered_scan
from ...scans.segmenting.segmentation import (
    check_voxels,
    segment,
)
from ..micrographs import Sections
from .overlays import material_in
from .sides import dark_particles
from .thresholds import LEVEL_PIXELS, between_levels, denoised, evenly_lit, is_labelled

# A section whose fraction is further than this from that of the others is not of their kind.
ODD_FRACTION = 0.3
LABELLED = "Inclusions: the numbered profiles, which are all but the commonest value."
UNEVEN_LIGHT = "The light is uneven, so each image was divided by its smooth trend."
# The sections lie side by side in a scan of this many equal slices.
MOSAIC_DEPTH = 3

Windows = list[tuple[slice, slice]]


class Segmentation(NamedTuple):
    """For each section, its pixels' phase numbers and its mask; and its values, if they are
    labels."""

    numbers: list[Array]
    masks: list[Array]
    labels: list[Array] | None
    phases: tuple[Phase, ...]
    notes: tuple[str, ...]


_REMEMBERED: weakref.WeakKeyDictionary[Sections, Segmentation] = weakref.WeakKeyDictionary()


def _masks(sections: Sections) -> tuple[list[Array], list[str]]:
    masks, overlays = [], Counter[str]()
    for k, image in enumerate(sections.images):
        mask, found = material_in(image) if sections.trim else (np.ones(image.shape, bool), [])
        given = None if sections.masks is None else sections.masks[k]
        masks.append(mask if given is None else mask & (np.asarray(given) != 0))
        if image.dtype.kind == "f":
            masks[-1] = masks[-1] & np.isfinite(image)
        overlays.update({*found})
    kept = f"{option('trim', False)} keeps it"
    return masks, [
        f"Left out {name} in {n} image(s); {kept}." for name, n in sorted(overlays.items())
    ]


def _side_by_side(planes: list[Array], windows: Windows) -> Array:
    shape = windows[-1][0].stop, max(y.stop for _, y in windows)
    mosaic = np.zeros(shape, np.result_type(*planes))
    for plane, window in zip(planes, windows, strict=True):
        mosaic[window] = np.nan_to_num(plane)
    return mosaic


def _deep(plane: Array) -> Array:
    return np.broadcast_to(plane[..., None], (*plane.shape, MOSAIC_DEPTH))


def _range_ends(scan: Scan) -> list[float]:
    ranges = [each for each in scan.named.values() if isinstance(each, slice)]
    return [end for each in ranges for end in (each.start, each.stop) if math.isfinite(end)]


def _own_threshold(image: Array, mask: Array, windows: Windows) -> tuple[Array, float, list[str]]:
    """The mosaic, its threshold and notes. Uneven light is taken out if it hides the two levels."""
    note = f"The threshold lies midway between two grey levels; {option('threshold')} overrides."
    try:
        return image, between_levels(image, mask), [note]
    except InputError as refusal:
        even = _side_by_side([evenly_lit(image[own], mask[own]) for own in windows], windows)
        try:
            return even, between_levels(even, mask), [UNEVEN_LIGHT, note]
        except InputError:
            raise refusal from None


def _decided(sections: Sections, image: Array, mask: Array, windows: Windows) -> Scan:
    """The mosaic as a scan, with all settled that a scan would judge in three dimensions."""
    level, notes = sections.threshold, list[str]()
    scan = Scan(_deep(image), 1.0, None, sections.phase, level, mask=_deep(mask), trim=False)
    check_voxels(scan)
    values, counts = histogram(scan)
    grey, stated = len(values) > MOST_PHASES + 1, sections.dark or sections.bright
    if scan.phase is not None and not stated:
        image, notes = denoised(image, mask, _range_ends(scan) if grey else [])
        return replace(scan, image=_deep(image), notes=tuple(notes))
    if level is None and len(values) == 2 and not stated:
        dark, why = dark_particles(image == values[0], mask)
        note = f"Of a binary image's values it takes {why}; {option('phase')} overrides."
        return replace(scan, phase=float(values[1 - dark]), notes=(note,))
    if level is None and not stated:
        if not grey:
            return scan
        if is_labelled(image, (image != values[counts.argmax()]) & mask, mask):
            return replace(scan, notes=(LABELLED,))
    if level is None:
        image, level, notes = _own_threshold(image, mask, windows)
    image, smoothed = denoised(image, mask, [level] * grey)
    dark, bright = sections.dark, sections.bright
    if not stated:
        dark, why = dark_particles(image <= level, mask)
        bright = not dark
        notes.append(
            f"It takes {why}; {option('dark', True)} or {option('bright', True)} overrides."
        )
    said = (*notes, *smoothed)
    return replace(scan, image=_deep(image), threshold=level, dark=dark, bright=bright, notes=said)


def _check_alike(numbers: list[Array], masks: list[Array]) -> None:
    fractions = [
        np.count_nonzero(own) / max(mask.sum(), 1) for own, mask in zip(numbers, masks, strict=True)
    ]
    odd = int(np.argmax(fractions))
    usual = float(np.median(np.delete(fractions, odd))) if len(fractions) > 1 else 1.0
    if fractions[odd] - usual > ODD_FRACTION:
        raise InputError(
            f"the inclusions fill {fractions[odd]:.0%} of section {odd + 1}, counted in the order "
            f"of their names, and {usual:.0%} of the others. Is it a mask, inverted, or exposed "
            "differently? Leave it out, or segment each image first."
        )


def _flat_words(text: str) -> str:
    return (
        text.replace("the scan", "the image")
        .replace("The scan", "The image")
        .replace("voxel", "pixel")
    )


def _segmented(sections: Sections) -> Segmentation:
    masks, notes = _masks(sections)
    starts = np.cumsum([0, *(image.shape[0] + 1 for image in sections.images)]).tolist()
    windows = [
        (slice(start, start + image.shape[0]), slice(0, image.shape[1]))
        for start, image in zip(starts, sections.images, strict=False)
    ]
    image, mask = _side_by_side(list(sections.images), windows), _side_by_side(masks, windows)
    scan = _decided(sections, image.view(np.uint8) if image.dtype == bool else image, mask, windows)
    if labelled := LABELLED in scan.notes:
        values, counts = histogram(scan)
        numbers, said = (image != values[counts.argmax()]) & mask, scan.notes
    else:
        scan = numbered_scan(scan)
        inclusions, rule = segment(scan)
        numbers, labelled = (scan.image if scan.named else inclusions)[..., 1], rule.labelled
        said = (f"Inclusions: pixels with {rule.words}.", *map(_flat_words, scan.notes))
        if scan.threshold is not None:
            greys = scan.image[..., 1][mask]
            said += (*threshold_note(greys[:: 1 + len(greys) // LEVEL_PIXELS], rule.select),)
    own = [numbers[window].astype(np.uint8) for window in windows]
    _check_alike(own, masks)
    labels = list(sections.images) if labelled else None
    return Segmentation(own, masks, labels, scan.phases, (*notes, *said))


def segmentation_of(sections: Sections) -> Segmentation:
    """It is remembered while the sections live, for the report shows it too."""
    if sections not in _REMEMBERED:
        try:
            _REMEMBERED[sections] = _segmented(sections)
        except InputError as error:
            raise InputError(_flat_words(str(error))) from None
    return _REMEMBERED[sections]
