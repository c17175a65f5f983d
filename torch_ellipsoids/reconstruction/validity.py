"""`separate`: make any cell free of overlap."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import as_float64
from ..characterization import Structure
from ..errors import InputError, NoValidCellError
from ..functional.contact import DEFAULT_GAP_SHARE
from ..nn import Ellipsoids
from . import separation
from .particles import Particles, check_room

# This share of the smallest semi-axis is enough to break a symmetry.
NUDGE = 0.1


def jammed(particles: Particles, shortfall: float, stop: str | None = None) -> NoValidCellError:
    """The error for a cell whose smallest gap stays short by `shortfall`, in the scaled cell."""
    count = len(particles.semi_axes)
    reached = particles.min_gap - shortfall * particles.length
    early = f" before the run was cut short ({stop})" if stop else ""
    if reached > 0:
        return NoValidCellError(
            f"min_gap {particles.min_gap:.4g} was not met by the {count} inclusions{early}. "
            f"Lower --min-gap ({reached:.3g} was reached) or the volume fraction."
        )
    lower = "--min-gap or " * (particles.min_gap > 0)
    return NoValidCellError(
        f"the {count} inclusions jam{early}, and still overlap by {-reached:.3g}. Lower {lower}"
        "--volume-fraction, or use a larger cell."
    )


def separate(cell: Ellipsoids | Structure, min_gap: float | None = None) -> Ellipsoids:
    """A float64 copy whose centres have moved as little as needed to keep `min_gap` everywhere.

    The default gap is a tenth of the smallest semi-axis. Shapes and order stay as they are, and
    the centres come back inside the box. Raises a NoValidCellError if the cell jams.
    """
    cell = cell.ellipsoids if isinstance(cell, Structure) else cell
    cell.require_single()
    centers, semi_axes, rotations, box = map(as_float64, cell.geometry())
    if not len(cell) or not all(
        np.isfinite(values).all() for values in (centers, semi_axes, rotations)
    ):
        raise InputError("the cell is empty, or holds NaN or infinity")
    gap = DEFAULT_GAP_SHARE * float(semi_axes.min()) if min_gap is None else min_gap
    if not 0 <= gap < math.inf:
        raise InputError(f"min_gap must be zero or a positive length; got {gap}")
    particles = Particles(semi_axes, rotations, box, gap)
    parted = Ellipsoids(centers % box % box, semi_axes, rotations, box, cell.unit)
    if parted.smallest_gap() < gap:
        check_room(particles)
        packing = particles.packing()
        centers, shortfall = separation.separate(packing, centers / particles.length)
        if shortfall:  # Centres in one line or plane push only along it, until they are nudged.
            nudges = np.random.default_rng(0).normal(
                0, NUDGE * packing.semi_axes.min(), centers.shape
            )
            centers, shortfall = separation.separate(packing, centers + nudges)
        if shortfall:
            raise jammed(particles, shortfall)
        parted = particles.cell(centers, cell.unit)
    return parted.freeze_shapes(not (cell.log_stretch.requires_grad or cell.turn.requires_grad))
