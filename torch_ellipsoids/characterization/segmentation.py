"""Decide which voxels of a scan are inclusions, and number the particles."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import InputError
from .sample import Scan

# A label marks one particle, which the scan's border may cut into a few pieces; a grey level or
# a phase is scattered over many. More pieces a value than this, on average, is no label image.
PIECES_PER_LABEL = 2.5
# In a label image the matrix is one value. Below this share of the voxels there is no matrix.
LEAST_MATRIX_SHARE = 0.2


class Segmentation(NamedTuple):
    """`labels` is 0 in the matrix and 1..N in the particles; `note` says how that was decided."""

    labels: Array
    note: str
    labelled: bool = False  # Whether the image itself told the particles apart.


def _connected(mask: Array, note: str) -> Segmentation:
    if not mask.any():
        raise InputError(f"the scan has no particles: no voxel has {note}")
    if mask.all():
        raise InputError(f"the scan has no matrix: every voxel has {note}")
    # Only faces connect, so particles that meet at an edge or a corner stay apart.
    return Segmentation(ndimage.label(mask)[0], f"Inclusions: voxels with {note}.")


def _by_threshold(scan: Scan) -> Segmentation:
    dark = scan.image <= np.float64(scan.threshold)
    chosen = scan.dark or scan.bright
    why = "" if chosen else " (the smaller side; --dark or --bright overrides)"
    if scan.dark or (not chosen and 2 * np.count_nonzero(dark) <= dark.size):
        return _connected(dark, f"a value <= {scan.threshold:g}{why}")
    return _connected(~dark, f"a value > {scan.threshold:g}{why}")


def _by_phase(image: Array, phase: Array, why: str = "") -> Segmentation:
    # A float32 image holds 0.1 only to its own precision.
    wanted = phase.astype(image.dtype) if image.dtype.kind == "f" else phase
    listed = " or ".join(f"{value:g}" for value in phase.astype(float))
    return _connected(np.isin(image, wanted), f"the value {listed}{why}")


def _by_label(image: Array, values: Array, matrix: int) -> Array | None:
    """Every connected piece of every value but the matrix's, or None if they are too many."""
    index = np.searchsorted(values, image).astype(np.int32) + 1
    index[index == matrix + 1] = 0
    labels, count = np.zeros(image.shape, np.int32), 0
    for value, window in enumerate(ndimage.find_objects(index), 1):
        if window is None:
            continue
        # A label already says what belongs together, so corners connect here.
        pieces, found = ndimage.label(index[window] == value, np.ones((3, 3, 3)))
        labels[window][pieces > 0] = pieces[pieces > 0] + count
        count += found
        if count > PIECES_PER_LABEL * min(value + 8, len(values) + 1):
            return None
    return labels


def _otsu(values: Array, counts: Array) -> float:
    """The threshold with the greatest variance between the two sides."""
    below, mass = np.cumsum(counts, dtype=float), np.cumsum(counts * values.astype(float))
    spread = (mass[-1] * below - mass * below[-1])[:-1] ** 2 / (below * (below[-1] - below))[:-1]
    return float(values[spread.argmax()])


def _detect(image: Array) -> Segmentation:
    values, counts = np.unique(image, return_counts=True)
    if len(values) == 1:
        raise InputError(f"the scan has no particles: every voxel has the value {values[0]}")
    if len(values) == 2:
        minority = values[[0 if counts[0] < counts[1] else 1]]
        return _by_phase(image, minority, " (the rarer of two; --phase overrides)")
    matrix = int(counts.argmax())
    if counts[matrix] >= LEAST_MATRIX_SHARE * image.size and (values % 1 == 0).all():
        labels = _by_label(image, values, matrix)
        if labels is not None:
            note = f"Label image: {len(values) - 1} labels in a matrix of value {values[matrix]}."
            return Segmentation(labels, note, labelled=True)
    if len(values) <= 8:
        shares = (f"{v:g} ({n / image.size:.1%})" for v, n in zip(values, counts, strict=True))
        raise InputError(
            f"the scan has the phases {', '.join(shares)}. Say which are inclusions with --phase."
        )
    raise InputError(
        f"the scan has {len(values)} grey values from {values[0]:g} to {values[-1]:g}. "
        f"Give --threshold (Otsu's is {_otsu(values, counts):g}) with --dark or --bright."
    )


def segment(scan: Scan) -> Segmentation:
    """Number the particles, by the scan's threshold or phase or else by what the image is."""
    if scan.threshold is not None:
        return _by_threshold(scan)
    if scan.phase is not None:
        return _by_phase(scan.image, np.atleast_1d(np.asarray(scan.phase, float)))
    return _detect(scan.image)
