"""From a request with materials to a cell that knows its properties."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ...analysis.assessment import (
    Assessment,
    SizeTrial,
    as_scanned,
    deviations,
    refuse_batches,
    source_properties,
    with_stress_slices,
    without_staircase,
)
from ...characterization import Scan, Target
from ...errors import InputError
from ...homogenization import Properties
from ...homogenization.evaluation import broken_directions, located
from ...homogenization.materials import Materials, in_order, laws_of
from ...messages import option
from ...nn import Ellipsoids
from ...shapes import ELLIPSOID
from ..result import Result
from ..settings import Settings
from .grading import verdict_on
from .probing import Probe
from .trials import Trials


def check_request(settings: Settings, materials: Any, accuracy: Any, init: Any = None) -> None:
    """Refuse what cannot be done, before anything long is started."""
    if materials is not None:
        refuse_batches(materials)
        laws_of(in_order(materials, None))
    if accuracy is None:
        return
    if materials is None:
        raise InputError(f"{option('accuracy')} needs {option('materials')}")
    if not isinstance(accuracy, Real) or not 0 < float(accuracy) < 1:
        raise InputError(
            f"{option('accuracy')} must be between 0 and 1 (0.01 for 1 %); got {accuracy!r}"
        )
    sizes = {"box": settings.box, "scale": settings.scale, "count": settings.count, "init": init}
    if given := [name for name, value in sizes.items() if value is not None]:
        raise InputError(f"{option('accuracy')} chooses the size, so leave out {option(given[0])}")


def _probe(
    source: object, smooth: Properties | None, materials: Materials, accuracy: float
) -> Probe | None:
    """For a cell of separate ellipsoids. A scan is compared on its own voxels in any case."""
    if smooth is None or not isinstance(cell := located(source), Ellipsoids) or cell.contacts:
        return None
    round_only = all(phase.shape == ELLIPSOID for phase in cell.phases)
    return Probe(cell, smooth, materials, accuracy) if round_only else None


def assessed(
    build: Callable[..., Result],
    target: Target,
    settings: Settings,
    source: object,
    materials: Materials,
    accuracy: float | None,
) -> Result:
    """The cell of `build(settings, [start])`, with its properties. `accuracy` chooses its size."""
    named = in_order(materials, [phase.name for phase in target.phases])
    theirs, doubts = source_properties(source, named)
    scan = source if isinstance(source, Scan) and theirs else None

    def solved(result: Result) -> SizeTrial:
        cell = result.cell
        size = len(cell), float(np.cbrt(cell.box.numpy()).prod())
        if scan:
            return SizeTrial(*size, as_scanned(cell, scan, named))
        return SizeTrial(*size, *with_stress_slices(cell, named))

    if accuracy is None:
        result, wanted, met = build(settings), theirs, None
        tried = {result: solved(result)}
    else:
        trials = Trials(
            build, solved, named, theirs, accuracy, _probe(source, theirs, named, accuracy)
        )
        tried = trials.search(target, settings)
        result, wanted, met = trials.choice()
        doubts += trials.warnings
    ours, slices = tried[result].properties, tried[result].stresses
    apart = deviations(ours, wanted) if wanted else {}
    if scan and theirs:
        ours, slices = with_stress_slices(result.cell, named)
        theirs = without_staircase(theirs, ours, tried[result].properties)
    sizes, chosen = tuple(tried.values()), list(tried).index(result)
    found = Assessment(ours, theirs, apart, named, accuracy, met, sizes, chosen, slices)
    doubts += ours.warnings + broken_directions(ours)
    if theirs:
        lines = theirs.warnings + broken_directions(theirs)
        doubts += tuple(f"Source: {line}" for line in lines if line not in result.warnings)
    notes = tuple(note for note in (theirs or ours).notes if note not in result.notes)
    return replace(
        result,
        properties=found,
        verdict=verdict_on(result, found),
        notes=result.notes + notes,
        warnings=result.warnings + doubts,
    )
