"""`reconstruct`: from a target to a cell that keeps every promise."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from ..analysis.s2_error import cell_against
from ..characterization import characterize
from ..characterization.describe import Source
from ..errors import NoValidCellError, ReconstructionWarning
from ..nn import Ellipsoids
from .monitor import Monitor
from .particles import choose_particles
from .placement import place
from .result import Result
from .settings import Settings

UNMATCHED = "The source gives no S2, so the cell is a random packing of its particles."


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
    progress: bool | None = None,
) -> Result:
    """A periodic cell of ellipsoids, free of overlap, that matches `target`.

    The keywords are described at `Settings`. `progress` shows a bar on stderr; by default only
    if that is a terminal. A sample is characterized first. Ctrl-C returns the best cell so far.

    Raises:
        InputError: a setting is out of range, or asks for a cell that cannot exist.
        NoValidCellError: the search found no cell that keeps the gap.
    """
    settings = Settings(
        box, scale, count, seed, min_gap, volume_fraction, method, time_limit, tolerance, restarts
    )
    target, rng = characterize(target), np.random.default_rng(settings.seed)
    with Monitor(settings.time_limit, progress) as monitor:
        particles = choose_particles(target, settings, rng)
        placement = place(particles, target, settings, rng, monitor)
        # The remainder of a tiny negative number is the side itself, so it is taken twice.
        centers = placement.centers * particles.length % particles.box % particles.box
        cell = Ellipsoids(
            centers, particles.semi_axes, particles.rotations, particles.box, target.unit
        )
        gap = cell.smallest_gap()
        if gap < particles.min_gap:
            raise NoValidCellError(
                f"the gap is {gap:.6g} after rounding. Lower --min-gap a little."
            )
        match = cell_against(cell, target, placement.exact)
    cautions = (*particles.warnings, *filter(None, [placement.note]))
    for caution in cautions:
        warnings.warn(caution, ReconstructionWarning, stacklevel=2)
    return Result(
        ellipsoids=cell,
        error=match.error if match else None,
        gap=gap,
        min_gap=particles.min_gap,
        rescale=particles.rescale,
        exact=placement.exact,
        stop=placement.stop,
        seconds=monitor.seconds,
        settings=settings,
        history=tuple(monitor.history),
        notes=(*target.notes, *particles.notes, *([] if match else [UNMATCHED])),
        warnings=cautions,
    )
