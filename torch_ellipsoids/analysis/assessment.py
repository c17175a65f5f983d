"""A cell's properties beside its source's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from ..arrays import Array, as_float64
from ..characterization import Bodies, Outlines, Sample, Scan, Sections
from ..errors import InputError
from ..homogenization import Material, Properties, properties
from ..homogenization.estimates import deviation
from ..homogenization.materials import Materials, in_order
from ..homogenization.outcome import von_mises
from ..homogenization.sources import UnsolvableSampleError, painted_phases
from ..homogenization.specimens import solvable
from ..nn import Ellipsoids


class StressSlices(NamedTuple):
    """Across the middle of y: the phases (X, Z), and von Mises's stress (2, X, Z) over the mean.

    The cell is pulled along x, and along z.
    """

    phases: Array
    stresses: Array


@dataclass(frozen=True)
class SizeTrial:
    """One cell that was tried. `side` is that of the cube of its volume.

    If the source is a scan, `properties` are those on its voxels.
    """

    count: int
    side: float
    properties: Properties
    stresses: StressSlices | None = field(default=None, repr=False)


def deviations(found: Properties, wanted: Properties) -> dict[str, float]:
    """For each property, the largest relative difference of any entry.

    It is at least 1 where only one of the two carries anything in some direction.
    """
    apart = {}
    for name, ours in found.tensors().items():
        theirs = wanted.tensors()[name]
        unlike = name != "expansion" and ((ours.diagonal() == 0) != (theirs.diagonal() == 0)).any()
        apart[name] = max(deviation(name, ours, theirs), float(unlike))
    return apart


def has_positions(source: object) -> bool:
    if isinstance(source, Bodies):
        return source.placed is not None
    return isinstance(source, Sample | Ellipsoids) and not isinstance(source, Sections | Outlines)


def refuse_batches(materials: Materials) -> None:
    for name, material in in_order(materials, None).items():
        if material.is_batch:
            raise InputError(f"the material of {name!r} is a batch, which only te.properties takes")


@torch.no_grad()
def plain_properties(sample: Any, materials: Materials, **options: Any) -> Properties:
    """Of one specimen and without gradients, so that they can be printed and stored."""
    refuse_batches(materials)
    return properties(sample, materials, **options)


def source_properties(
    source: object, materials: Materials
) -> tuple[Properties | None, tuple[str, ...]]:
    """None if the source has no positions; and None with a warning if it cannot be solved."""
    try:
        return plain_properties(source, materials) if has_positions(source) else None, ()
    except UnsolvableSampleError as error:
        return None, (f"The source's own properties are not known: {error.reason}.",)


def with_stress_slices(
    cell: Ellipsoids, materials: Materials
) -> tuple[Properties, StressSlices | None]:
    """The slices are taken at once, since the fields are too large to keep for a later report."""
    found = plain_properties(cell, materials, fields=True)
    if found.stiffness is None or not found.stiffness.diagonal().all():
        return replace(found, _solutions={}), None
    middle, pulls = found.resolution[1] // 2, found.compliance[[0, 2]]
    stresses = [von_mises(found.mechanical_fields(pull)[1][:, :, middle]) for pull in pulls]
    slices = StressSlices(found.voxel_phases()[:, middle].numpy().copy(), np.stack(stresses))
    return replace(found, _solutions={}), slices


def as_scanned(cell: Ellipsoids, scan: Scan, materials: Materials) -> Properties:
    """The cell's properties as they would be found from a scan with the same voxels.

    Voxels join particles that nearly touch and roughen small ones, so only these compare fairly.
    """
    box = as_float64(cell.box)
    sides = solvable(tuple(np.maximum(np.rint(box / scan.spacing), 2).astype(int).tolist()))
    labels, phases = painted_phases(cell, sides), list(range(1, len(cell.phases) + 1))
    image = Scan(labels, (box / sides).tolist(), phase=phases, periodic=True, trim=False)
    return plain_properties(image, materials)


def without_staircase(scan: Properties, cell: Properties, scanned: Properties) -> Properties:
    """A scan's properties, less what its voxels do to those of a cell like it."""
    ours, seen = cell.tensors(), scanned.tensors()
    tensors: dict[str, Any] = {
        name: tensor + ours[name] - seen[name] for name, tensor in scan.tensors().items()
    }
    note = (
        f"The scan's voxels change the cell's properties by up to "
        f"{max(deviations(scanned, cell).values()):.1%}. As much was taken off the scan's own."
    )
    return replace(scan, **tensors, notes=(*scan.notes, note))


@dataclass(frozen=True, eq=False)
class Assessment:
    """The properties of a cell, and how near they are to those that it should have.

    Attributes:
        source: the source's own, or None if it has no positions or cannot be solved.
        deviations: of the cell from the source, or else from the largest cell that was tried.
        accuracy: what was asked for, if anything; `met` says whether the cell has it.
        trials: every cell that was tried, smallest first, and `chosen` the one that was kept.
    """

    cell: Properties
    source: Properties | None
    deviations: dict[str, float]
    materials: dict[str, Material] = field(repr=False)
    accuracy: float | None = None
    met: bool | None = None
    trials: tuple[SizeTrial, ...] = field(default=(), repr=False)
    chosen: int = field(default=0, repr=False)
    stresses: StressSlices | None = field(default=None, repr=False)

    def summary(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "cell": self.cell.summary(),
            "source": self.source and self.source.summary(),
            "deviations": self.deviations,
            "accuracy": self.accuracy,
            "met": self.met,
            "materials": {name: each.summary() for name, each in self.materials.items()},
            "sizes": [
                {"count": trial.count, "side": trial.side} | trial.properties.summary()
                for trial in self.trials
            ],
        }
