"""`reconstruct`: from a target to a cell that keeps every promise."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from ..analysis.comparison import shape_statistics
from ..analysis.s2_error import s2_errors
from ..arrays import Array, as_float64
from ..characterization import Structure, Target, characterize
from ..characterization.describe import Source
from ..errors import InputError, NoValidCellError, ReconstructionWarning
from ..functional.threads import SMALL_CELL, one_thread
from ..homogenization.materials import Materials
from ..messages import option
from ..nn import Ellipsoids, FunctionalDistance
from ..progress import showing_progress, stage
from .copies import repeats, source_amplitudes
from .job import Job, Placement
from .methods.refinement import Term
from .monitor import Monitor, Progress
from .placement import refine_placement
from .population.choice import adopt_particles, choose_particles
from .population.particles import Population
from .result import Result
from .settings import Settings
from .sizing import assessed, check_request
from .touching import NO_CONTACTS, has_necks
from .turning.entry import place_turning, turns
from .variety import place_unlike
from .verdict import judge

UNMATCHED = "The source gives no S2, so the cell is a random packing of its particles."


def _shape_figures(cell: Ellipsoids, target: Target, error: float | None) -> dict[str, Any]:
    figures = {"s2_error": error, "distance": FunctionalDistance(target)(cell).item()}
    return figures | shape_statistics(as_float64(cell.semi_axes))


def _figures(cell: Ellipsoids, target: Target) -> dict[str, Any]:
    errors = s2_errors(cell, target)
    return _shape_figures(cell, target, None if errors is None else float(errors.max()))


def _change(before: dict[str, Any], after: dict[str, Any]) -> str:
    words = {"s2_error": "S2 error", "diameter": "mean diameter", "aspect": "mean aspect"}
    words["distance"] = "distance from the source's distribution of shapes"
    moves = (
        f"{name} {before[key]:.3g} to {after[key]:.3g}"
        for key, name in words.items()
        if before[key] is not None
    )
    return f"Joint refinement: {', '.join(moves)}."


def _refined(
    job: Job, placed: Placement, extra_loss: Term | None, known: Sequence[Array]
) -> tuple[Population, Placement, dict[str, Any] | None]:
    """After the last descent, and with `refine` the figures before and after it."""
    population, target = job.population, job.target
    reshaped, moved = refine_placement(job, placed, extra_loss)
    if repeats(reshaped.cell(moved.centers, None), known):
        note = "The last descent led to a copy of a known cell, so this is the cell before it."
        return population, placed._replace(note=note), None
    if not job.settings.refine:
        return reshaped, moved, None
    before = _figures(population.cell(placed.centers, target.unit), target)
    after = _figures(reshaped.cell(moved.centers, target.unit), target)
    if not extra_loss and target.s2 and after["s2_error"] > before["s2_error"]:
        note = "Joint refinement did not lower the S2 error, so this is the cell before it."
        return population, placed._replace(note=placed.note or note), None
    return reshaped, moved, {"before": before, "after": after}


def _in_order(
    population: Population, centers: Array, rows: Array | slice, unit: str | None
) -> Ellipsoids:
    return population.take(rows).cell(centers[rows], unit)


def run(
    target: Target,
    settings: Settings,
    monitor: Monitor,
    init: Ellipsoids | None = None,
    extra_loss: Term | None = None,
    known: Sequence[Array] = (),
) -> Result:
    """One reconstruction. `known` holds the amplitudes of cells that it must not repeat."""
    if extra_loss is not None and len({phase.shape for phase in target.phases}) > 1:
        raise InputError("extra_loss takes particles of one shape; these phases differ in theirs")
    rng, start = np.random.default_rng(settings.seed), None
    rows: Array | slice = slice(None)
    drawing = replace(settings, contacts=has_necks(target, settings, extra_loss is not None))
    if init is None:
        population = choose_particles(target, drawing, rng)
    else:
        population, order = adopt_particles(init, target, drawing)
        start = None if settings.distinct else as_float64(init.centers)[order] / population.length
        rows = np.argsort(order)
    if settings.distinct:
        known = [*known, *source_amplitudes(target, population)]
    monitor.build = partial(_in_order, population, rows=rows, unit=target.unit)
    job = Job(population, target, settings, rng, monitor, start)
    # A term of the user's may be a network, which does need its threads.
    with one_thread(len(population.semi_axes) <= SMALL_CELL and extra_loss is None):
        return _result_of(job, rows, extra_loss, known)


def _result_of(
    job: Job, rows: Array | slice, extra_loss: Term | None, known: Sequence[Array]
) -> Result:
    population, target, settings, monitor = job.population, job.target, job.settings, job.monitor
    refinement = None
    if turns(job):
        population, placed = place_turning(job, known, rows)
    else:
        placed = place_unlike(job, known)
    # The user's term gets the particles in the order of `init`, as the result has them.
    population = (placed.reshaped or population).take(rows)
    searched = placed = placed._replace(centers=placed.centers[rows])
    final = placed.exact or population.contacts
    if (extra_loss or (settings.refine and not final)) and not monitor.should_stop():
        population, placed, refinement = _refined(
            job._replace(population=population), placed, extra_loss, known
        )
    cell = population.cell(placed.centers, target.unit)
    with stage("checking the gaps"):
        gap = cell.smallest_gap()
    if gap < population.min_gap and not population.contacts:
        raise NoValidCellError(
            f"the gap is {gap:.6g} after rounding. Give another {option('seed')}."
        )
    errors = s2_errors(cell, target, placed.exact)
    error = None if errors is None else float(errors.max())
    stop = "callback" if monitor.stop == "callback" else placed.stop
    notes = [UNMATCHED] * (errors is None) + ([_change(**refinement)] if refinement else [])
    if searched.reshaped and not (refinement or population.contacts):
        drawn = job.population.cell(searched.centers, target.unit)
        refinement = {
            "before": _shape_figures(drawn, target, searched.error_before),
            "after": _shape_figures(cell, target, error),
        }
    notes += [NO_CONTACTS] * (settings.contacts and not population.contacts)
    if placed.exact and len(cell) > 1:
        notes.append(
            "Every seed recovers this one cell. For others with its S2, give "
            f"{option('distinct', True)}."
        )
    return Result(
        ellipsoids=cell,
        error=error,
        errors=errors,
        gap=gap,
        min_gap=population.min_gap,
        rescale=population.rescale,
        exact=placed.exact,
        stop=stop,
        seconds=monitor.seconds,
        verdict=judge(errors, placed.exact, stop, target, population, settings),
        refinement=refinement,
        target=target,
        settings=settings,
        history=tuple(monitor.history),
        trace=tuple(monitor.trace),
        notes=(*target.notes, *population.notes, *notes),
        warnings=(*target.warnings, *population.warnings, *filter(None, [placed.note])),
    )


def reconstruct(
    target: Source,
    *,
    box: float | Sequence[float] | None = None,
    scale: float | None = None,
    count: int | None = None,
    seed: int = 0,
    min_gap: float | None = None,
    volume_fraction: float | None = None,
    method: str = "auto",
    time_limit: float | None = None,
    tolerance: float = Settings.tolerance,
    restarts: int | None = None,
    refine: bool | None = None,
    distinct: bool = False,
    contacts: bool = False,
    init: Ellipsoids | Structure | None = None,
    extra_loss: Term | None = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool | None = None,
    materials: Materials | None = None,
    accuracy: float | None = None,
    source: Source | None = None,
) -> Result:
    """A periodic cell of ellipsoids, free of overlap, that matches `target`.

    A sample is characterized first. Ctrl-C returns the best cell so far. The keywords up to
    `contacts` are described at `Settings`.

    Args:
        init: a cell to start from. Its box and particles are kept, in their order, but rescaled
            to the volume fraction. Any seed but 0 first shakes the centres a little.
        extra_loss: takes the `Ellipsoids` and returns a scalar tensor, which a last descent adds
            to the squared relative error of S2. It moves the centres, and with `refine` the shapes.
        callback: gets a `Progress` after each step of descent, and stops the run by returning True.
        progress: show a bar on stderr; by default only if that is a terminal.
        materials: as for `properties`. The verdict then compares the cell's with the source's.
        accuracy: choose the smallest cell whose properties are within this part of the source's.
        source: the sample that a `Target` was measured on, for its properties alone.

    Raises:
        InputError: a setting is out of range, or asks for a cell that cannot exist.
        NoValidCellError: the search found no cell that keeps the gap, or none that is `distinct`.
    """
    given = locals()
    settings = Settings(**{name: given[name] for name in Settings.__dataclass_fields__})
    start = init.ellipsoids if isinstance(init, Structure) else init
    check_request(settings, materials, accuracy, init)

    def build(chosen: Settings, begin: Ellipsoids | None = start) -> Result:
        with Monitor(chosen.time_limit, progress, callback) as monitor:
            return run(described, chosen, monitor, begin, extra_loss)

    with torch.inference_mode(False), torch.no_grad(), showing_progress(progress):
        described = characterize(target)
        if materials is None:
            result = build(settings)
        else:
            sample = target if source is None else source
            result = assessed(build, described, settings, sample, materials, accuracy)
    for caution in result.warnings:
        warnings.warn(caution, ReconstructionWarning, stacklevel=2)
    return result
