"""`properties`: the stiffness, thermal expansion and conductivity of a cell, a scan or an image."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..arrays import as_float64
from ..characterization import Bodies, Outlines, Scan, Sections, Structure, Target
from ..characterization.sample import three_lengths
from ..errors import InputError
from ..functional.autograd.precision import full_precision
from ..functional.autograd.transforms import transformable
from ..messages import option
from ..nn import Geometry
from ..nn.geometry import shape_of, unpadded
from ..shapes import CYLINDER, ELLIPSOID, INCLUSIONS, Phase
from .effective import Solution
from .estimates import Estimate, estimate
from .materials import Materials, in_order, laws_of
from .outcome import Properties
from .physics import Physics
from .resolving import is_proper, unresolved
from .sources import UnsolvableSampleError, label_images, of_scan, of_window
from .specimens import Specimen, cell_specimen, image_specimen

# A result whose own error is above this gets a warning.
DOUBTFUL_ERROR = 0.05


Specimens = Sequence[tuple[Specimen, tuple[Tensor, ...]]]


class _Source(NamedTuple):
    """`specimens(*tensors)` gives each specimen of the `batch`, with its geometry."""

    specimens: Callable[..., Specimens]
    tensors: tuple[Any, ...] = ()
    batch: tuple[int, ...] = ()


def _cells(cell: Any, resolution: Any) -> _Source:
    shapes = [phase.shape for phase in phases_of(cell) or ()]
    for shape in set(shapes) - {ELLIPSOID, CYLINDER}:
        raise InputError(f"properties takes ellipsoids and cylinders; got the shape {shape.name!r}")
    whole = Geometry(cell.centers, cell.semi_axes, cell.rotations, cell.box, cell.mask)

    def specimens(numbers: Tensor, *tensors: Any) -> Specimens:
        cells, found = Geometry(*tensors), []
        for one, own in zip(cells.cells(), unpadded(numbers, cells.mask, 0), strict=True):
            if not all(values.isfinite().all() for values in one):
                raise InputError("the cell holds NaN or infinity")
            if not is_proper(Geometry(*one)):
                raise InputError("the semi-axes must be positive, and in the unit of the box")
            specimen = cell_specimen(one[1], one[3], own, shapes, resolution)
            found.append(
                (specimen._replace(doubts=unresolved(one[1], one[3], specimen.sides)), one)
            )
        return found

    numbers = getattr(cell, "phase", torch.ones_like(whole.centers[..., 0], dtype=torch.long))
    return _Source(specimens, (numbers, *whole), whole.centers.shape[:-2])


def _source(given: Any, phases: int, resolution: Any, voxel_size: Any) -> _Source:
    is_image = not isinstance(given, Scan | Structure) and not hasattr(given, "centers")
    if voxel_size is not None and not is_image:
        raise InputError(
            f"{option('voxel_size')} is for an array; a scan or a cell has its lengths"
        )
    if is_image:
        images = label_images(given, phases)
        spacing = three_lengths("voxel_size", 1 if voxel_size is None else voxel_size)
        each = images.reshape(-1, *images.shape[-3:])
        found = [(image_specimen(one, spacing, phases, resolution), ()) for one in each]
        return _Source(lambda: found, batch=images.shape[:-3])
    if isinstance(given, Scan):
        specimen = of_scan(given, phases, resolution)
    elif isinstance(given, Structure):
        specimen = of_window(given, resolution)
    else:
        return _cells(given, resolution)
    return _Source(lambda: [(specimen, ())])


def located(given: Any) -> Any:
    """The cell of a result or a periodic structure, or the placed particles of a table."""
    if isinstance(given, Sections | Outlines):
        raise InputError(
            "plane sections hold no positions in three dimensions, so they have no properties yet; "
            "build a cell from them, and solve that"
        )
    if isinstance(given, Target) or (isinstance(given, Bodies) and given.placed is None):
        raise InputError(
            "these descriptors hold no positions, so they have no properties yet; build a cell "
            "from them, and solve that"
        )
    given = given.placed if isinstance(given, Bodies) else given
    if isinstance(given, Structure) and not given.periodic:
        return given
    return getattr(given, "ellipsoids", given)


def phases_of(given: Any) -> Sequence[Phase] | None:
    """Those of the particles. Unless a scan names its own, the materials say how many it has."""
    if isinstance(given, Scan):
        return given.phases if given.named or given.fibres else None
    cell = getattr(given, "ellipsoids", given)
    if not hasattr(cell, "centers"):
        return None
    return getattr(cell, "phases", None) or [Phase(INCLUSIONS[0].name, shape_of(cell))]


def _turning_phases(given: Any, problems: dict[Physics, Tensor]) -> list[str]:
    """The names of the fibres whose material is anisotropic, and so has to turn with them."""
    return [
        phase.name
        for number, phase in enumerate(phases_of(given) or (), 1)
        if phase.shape == CYLINDER
        and any(
            each.is_anisotropic(laws[..., number, :, :]).any() for each, laws in problems.items()
        )
    ]


@full_precision
def properties(
    cell: Any,
    materials: Materials,
    resolution: int | Sequence[int] | None = None,
    *,
    voxel_size: float | Sequence[float] | None = None,
    tolerance: float | None = None,
    errors: bool = True,
    fields: bool = False,
) -> Properties:
    """The effective stiffness, thermal expansion and conductivity, where all materials give them.

    They are differentiable once, in the cell and the materials' constants, with no further solve.

    Args:
        cell: `Ellipsoids`, a `Geometry`, a `Result`, a loaded scan, structure or table, or a
            periodic array (..., X, Y, Z) of the phases' numbers. Cells and arrays may be batches.
        materials: one `Material` for the matrix and one for each phase, in order or by name.
        resolution: the voxels along the longest side, or along each. By default it follows from the
            size of a cell's particles, and an image keeps its own voxels.
        voxel_size: for an array whose voxels are not cubes, their three sides.
        tolerance: the solver's share of the relative error. Default: 2e-4; 1e-6 if anything
            requires a gradient; and rounding for a grid of up to 20^3 voxels. The last two are
            given up where they would take several times as many steps as 2e-4.
        errors: False saves the solve on a coarser grid, and leaves `errors` and `scatter` NaN.
        fields: keep the solution, for `mechanical_fields` and `conduction_fields`.
    """
    if torch.compiler.is_compiling():  # A solve is no graph, and tracing would only chop it up.
        options = {"voxel_size": voxel_size, "tolerance": tolerance, "errors": errors}
        return torch.compiler.disable(properties)(
            cell, materials, resolution, **options, fields=fields
        )
    if tolerance is not None and not 0 < tolerance < 1:
        raise InputError(f"tolerance must lie between 0 and 1; got {tolerance}")
    cell = located(cell)
    ordered = in_order(materials, [phase.name for phase in phases_of(cell) or ()] or None)
    problems, notes = laws_of(ordered)
    if (turning := _turning_phases(cell, problems)) and isinstance(cell, Scan):
        raise UnsolvableSampleError(
            f"the material of {turning[0]!r} is anisotropic, and a scan's voxels do not tell each "
            "fibre's axis"
        )
    if turning and isinstance(cell, Structure):
        cell, notes = cell.ellipsoids, [*notes, "The particles were wrapped round in their box."]
    source = _source(cell, len(ordered), resolution, voxel_size)
    try:
        batch = np.broadcast_shapes(source.batch, *(laws.shape[:-3] for laws in problems.values()))
    except ValueError:
        raise InputError(
            "the batches of the cells and of the materials' constants differ"
        ) from None
    if not math.prod(batch):
        raise InputError("the batch is empty")
    which = np.broadcast_to(np.arange(math.prod(source.batch)).reshape(source.batch), batch).ravel()
    solutions: dict[str, Solution] = {}
    seen: list[Specimen] = []
    names: list[str] = []

    @transformable
    def evaluate(*tensors: Any) -> tuple[Tensor, ...]:
        specimens, rows = source.specimens(*tensors[len(problems) :]), []
        seen[:] = [specimen for specimen, _ in specimens]
        for entry, (specimen, geometry) in enumerate(specimens[k] for k in which.tolist()):
            row: dict[str, Estimate] = {}
            for physics, laws in zip(problems, tensors, strict=False):
                own = laws.expand(*batch, *laws.shape[-3:])[np.unravel_index(entry, batch)]
                found, solution, fractions = estimate(
                    physics, specimen, geometry, own, tolerance, errors
                )
                row |= found
                solutions.update({physics.name: solution} if fields and not batch else {})
                del solution
            names[:] = row
            rows.append([fractions, *(x for found in row.values() for x in found)])
        columns = (torch.stack(column) for column in zip(*rows, strict=True))
        return tuple(column.reshape((*batch, *column.shape[1:])) for column in columns)

    fractions, *figures = evaluate(*problems.values(), *source.tensors)
    if fields and len(seen[0].blocks) > 1:
        notes.append("The local fields are those of the last block alone.")
    dtype = source.tensors[1].dtype if source.tensors else torch.float64
    values, own_errors, scatter, extent_errors = (
        {name: x.to(dtype) for name, x in zip(names, figures[k::4], strict=True)} for k in range(4)
    )
    return Properties(
        values.get("stiffness"),
        values.get("expansion"),
        values.get("conductivity"),
        own_errors,
        scatter,
        fractions,
        max(specimen.sides for specimen in seen),
        (*notes, *seen[0].notes),
        tuple(dict.fromkeys(doubt for specimen in seen for doubt in specimen.doubts)),
        extent_errors,
        solutions,
    )


def broken_directions(found: Properties) -> tuple[str, ...]:
    """A warning for each property that some direction lacks."""
    return tuple(
        f"The solid does not reach across in every direction, so the {name} is zero in some."
        for name, tensor in found.tensors().items()
        if name != "expansion" and not tensor.diagonal(0, -2, -1).all()
    )


def cautions_of(found: Properties) -> tuple[str, ...]:
    """Its warnings, and one for each result that its grid leaves in doubt."""
    return (
        found.warnings
        + broken_directions(found)
        + tuple(
            f"The {name} may be {as_float64(error).max():.0%} off on this grid; a higher "
            f"{option('resolution')} than {max(found.resolution)} lowers that."
            for name, error in found.errors.items()
            if error.max() > DOUBTFUL_ERROR
        )
    )
