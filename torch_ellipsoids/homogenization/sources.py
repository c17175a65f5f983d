"""Scans, label images and measured particles, as images of phases for the solver."""

from __future__ import annotations

from typing import Any

import numpy as np
from torch import Tensor

from ..arrays import Array, as_float64
from ..characterization import Scan, Structure
from ..characterization.scans.sections import measured_rule
from ..characterization.scans.segmenting.histograms import histogram
from ..characterization.scans.segmenting.phases import numbered_scan
from ..characterization.scans.segmenting.segmentation import MOST_PHASES, Segmented, marked
from ..characterization.scans.specimen import box_inside
from ..errors import InputError
from ..messages import option
from ..nn import Ellipsoids
from .resolving import unresolved
from .specimens import Specimen, default_voxel, scan_specimen

# A box in a specimen must be material to this part, and hold at least this part of the specimen.
SOLID_BOX, LEAST_BOX = 0.999, 0.1
# Drawn particles may miss their volume fraction by this part.
DRAWN_FRACTION = 0.02
# Particles that were measured in a window are drawn on at most this many voxels.
MOST_DRAWN_VOXELS = 640**3


class UnsolvableSampleError(InputError):
    """The sample cannot be solved, for this `reason`, though a cell that is built from it can."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.reason}. A cell that is built from the sample can be solved."


def label_images(values: Any, phases: int) -> Array:
    """Images (..., X, Y, Z) whose values are the numbers of `phases` materials."""
    try:
        images = np.asarray(values.detach() if isinstance(values, Tensor) else values)
    except (TypeError, ValueError):
        images = np.zeros(0)
    if images.ndim < 3 or not images.size or images.dtype.kind not in "biuf":
        raise InputError(
            "properties takes a cell, a scan or a 3D array of phases; got "
            + (f"the shape {images.shape}" if images.ndim else f"a {type(values).__name__}")
        )
    low, high = images.min(), images.max()
    if not 0 <= low <= high < phases or (images.dtype.kind == "f" and (images % 1).any()):
        raise InputError(
            f"with {phases} materials, the image must hold whole numbers from 0 to {phases - 1}; "
            f"it holds {low:g} to {high:g}. For a scan's own values, give a te.Scan."
        )
    return images.astype(np.uint8, copy=False)


def _by_value(scan: Scan, phases: int) -> tuple[Array, str]:
    """Each value is a phase. Those that the user names come after the matrix, in that order."""
    if scan.threshold is not None:
        raise InputError(
            f"{option('threshold')} gives two phases, but there are {phases} materials"
        )
    if scan.phase is not None:
        named = np.array(scan.phase, ndmin=1).tolist()
    else:
        values = histogram(scan)[0]
        if len(values) > max(phases, MOST_PHASES):
            raise InputError(
                f"the scan has grey values, and {phases} materials need a segmented one"
            )
        named = values[1:].tolist()
    listed = ", ".join(f"{value:g}" for value in named)
    if len(named) != phases - 1:
        raise InputError(
            f"there are {phases} materials, but the scan's phases are the matrix and {listed}. "
            f"{option('phase')} names one value for each material after the matrix."
        )
    labels = np.zeros_like(scan.image, np.uint8, subok=False)
    for number, value in enumerate(named, 1):
        if not (where := scan.image == value).any():
            raise InputError(f"no voxel of the scan has the value {value:g}")
        labels[where] = number
    return labels, f"The materials after the matrix were given the values {listed}, in this order."


def of_scan(given: Scan, phases: int, resolution: Any) -> Specimen:
    if phases < 2:
        raise InputError("a scan needs a material for its matrix and one for its inclusions")
    scan = numbered_scan(given)
    if isinstance(scan, Segmented):
        labels = scan.image
        rule = " ".join(f"{name!r}: voxels with {words}." for name, words in scan.words.items())
    elif phases > 2:
        labels, rule = _by_value(scan, phases)
    else:
        found = measured_rule(given)
        labels = marked(scan.image, scan.mask, found).view(np.uint8)
        rule = f"Inclusions: voxels with {found.words}."
    notes = (*scan.notes, rule)
    if scan.mask is not None:
        labels = labels[window := box_inside(scan.mask)]
        inside = np.count_nonzero(scan.mask[window])
        if inside < SOLID_BOX * labels.size or inside < LEAST_BOX * np.count_nonzero(scan.mask):
            raise UnsolvableSampleError(
                "the specimen is hollow or too thin for a box to be found in it, and only a box "
                f"can be solved. Give one that holds only material, with {option('roi')}"
            )
        notes += (f"A box of {' x '.join(map(str, labels.shape))} voxels in the specimen is used.",)
    specimen = scan_specimen(labels, scan.spacing, phases, scan.periodic, resolution)
    return specimen._replace(notes=notes + specimen.notes, doubts=scan.warnings)


def painted_phases(cell: Ellipsoids, sides: tuple[int, ...], periodic: bool = True) -> Array:
    """The phase at each voxel's centre."""
    labels = np.zeros(sides, np.uint8)
    for number, phase in enumerate(cell.phases, 1):
        own = cell.of_phase(number).cells()[0]
        labels[phase.shape.paint(own, sides, periodic).image] = number
    return labels


def of_window(structure: Structure, resolution: Any) -> Specimen:
    """Particles in a box that does not wrap round are drawn, and then solved as a scan is."""
    cell = structure.ellipsoids
    box, wanted = as_float64(cell.box), default_voxel(as_float64(cell.semi_axes))
    voxel = min(max(wanted, np.cbrt(box).prod() / np.cbrt(MOST_DRAWN_VOXELS)), box.min() / 2)
    if voxel > 3 * wanted:
        raise UnsolvableSampleError("the particles are too small for any grid over their whole box")
    sides = tuple(np.ceil(box / voxel).astype(int).tolist())
    # What sticks out stands for the particles that reach in from outside, which no table lists.
    labels = painted_phases(cell, sides)
    notes = ("The particles' ellipsoids were drawn in their box, and solved as a scan.",)
    doubts = structure.warnings + unresolved(cell.semi_axes, cell.box, sides)
    drawn = np.count_nonzero(labels) / labels.size
    stated = (structure.stated_volume or cell.volumes.sum().item()) / box.prod()
    if not structure.bounded or abs(drawn - stated) > DRAWN_FRACTION * stated:
        doubts += (
            f"The ellipsoids fill {drawn:.4g} of their box, which is what was solved. Check that "
            "against the material's volume fraction: the box may be larger than the specimen, or "
            "the particles may overlap.",
        )
    specimen = scan_specimen(labels, box / sides, len(cell.phases) + 1, False, resolution)
    return specimen._replace(notes=notes + specimen.notes, doubts=doubts)
