"""Put particles with known centres into the box of their sample."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..characterization import Structure
from ..characterization.sample import three_lengths
from ..errors import InputError
from ..nn import Ellipsoids
from .options import Options

# From this many particles on, the box of their centres is a fair estimate of the sample's.
MANY = 30
# Particles that span less than this share of a side leave their box suspiciously empty.
SPANNED = 0.6


class Frame(NamedTuple):
    """A box that a file states."""

    origin: Array
    sides: Array
    periodic: bool


def _given(sample_box: Any) -> tuple[Array | None, Array]:
    """The origin, if it is given, and the sides."""
    if np.shape(sample_box) == (6,):
        low, high = np.reshape(np.asarray(sample_box, float), (2, 3))
        return low, three_lengths("the sides of --sample-box", (high - low).tolist())
    return None, three_lengths("--sample-box", sample_box)


def sample_volume(options: Options) -> float:
    return float(_given(options.sample_box)[1].prod())


def _frame(centers: Array, reach: Array, stated: Frame | None, options: Options) -> Frame:
    periodic = options.periodic or bool(stated and stated.periodic)
    low, high = centers.min(0), centers.max(0)
    if options.sample_box is not None:
        origin, sides = _given(options.sample_box)
        if origin is None and (periodic or ((low >= 0) & (high <= sides)).all()):
            origin = np.zeros(3)
        return Frame((low + high - sides) / 2 if origin is None else origin, sides, periodic)
    if stated:
        return stated._replace(periodic=periodic)
    if periodic:
        raise InputError("a periodic sample needs its box; give --sample-box")
    # Evenly spread centres stop short of each face by 1 / (count - 1) of their extent.
    margin = (high - low) / max(len(centers) - 1, 1)
    if len(centers) < MANY or (high - low < 2 * np.median(reach)).any():
        low = (centers - reach).min(0)
        high = (centers + reach).max(0)
        margin = np.zeros(3)
    return Frame(low - margin, high - low + 2 * margin, False)


def _emptiness(centers: Array, semi_axes: Array, sides: Array) -> tuple[str, ...]:
    """A warning for a bed in a tall box, or for a box that a stray particle has stretched."""
    low, high = np.quantile(centers, [0.02, 0.98], axis=0)
    spanned = (high - low + 2 * np.median(semi_axes.max(1))) / sides
    if len(centers) < MANY or spanned.min() > SPANNED:
        return ()
    return (
        f"Most particles lie in {spanned.min():.0%} of the sample's box along "
        f"{'xyz'[spanned.argmin()]}. The empty rest lowers the volume fraction; --sample-box sets "
        "the box.",
    )


def placed(
    centers: Array,
    semi_axes: Array,
    rotations: Array,
    stated: Frame | None,
    options: Options,
    unit: str | None,
    notes: list[str],
) -> tuple[Structure, Array]:
    """In the user's box, or the file's, or else one round the particles; and which are in it."""
    origin, sides, periodic = _frame(centers, semi_axes.max(1, keepdims=True), stated, options)
    bounded, centers = bool(stated) or options.sample_box is not None, centers - origin
    inside = np.asarray(periodic | ((centers >= 0) & (centers <= sides)).all(1))
    if not inside.any():
        raise InputError("no particle has its centre in --sample-box; are both in one unit?")
    if not inside.all():
        notes = [
            *notes,
            f"Left out {(~inside).sum()} particles whose centres are outside the sample's box.",
        ]
    if not bounded:
        shown = " x ".join(f"{side:.4g}" for side in sides)
        notes = [
            *notes,
            f"The sample's box is taken from the particles, {shown}; --sample-box sets it.",
        ]
    cell = Ellipsoids(centers[inside], semi_axes[inside], rotations[inside], sides, unit)
    warnings = () if periodic else _emptiness(centers[inside], semi_axes[inside], sides)
    structure = Structure(
        cell, periodic, measured=True, bounded=bounded, notes=tuple(notes), warnings=warnings
    )
    return structure, inside
