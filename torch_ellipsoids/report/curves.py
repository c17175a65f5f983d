"""The numbers behind the plots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..analysis.s2_error import Lagged, cell_against
from ..arrays import Array, as_float64
from ..characterization import Bodies, Scan, Structure
from ..characterization.scans.sections import middle_sections
from ..errors import InputError, NoValidCellError
from ..nn import Ellipsoids
from ..reconstruction import Result, separate

# A slice of ellipsoids has this many pixels along its longer side.
SLICE_PIXELS = 360


def random_packing(result: Result) -> Lagged | None:
    """S2 of the same particles placed at random, or None if they jam that way."""
    _, semi_axes, rotations, box = map(as_float64, result.ellipsoids.geometry())
    centers = np.random.default_rng(result.settings.seed).random(semi_axes.shape) * box
    try:
        cell = separate(
            result.ellipsoids.with_geometry(centers, semi_axes, rotations, box), result.min_gap
        )
    except (InputError, NoValidCellError):
        return None
    return cell_against(cell, result.target)


def profiles(match: Lagged, values: Array) -> list[Array]:
    """Values on the cube of lags, from lag zero on: along x, y and z, and by radius."""
    middle = len(match.lags) // 2
    lines = [np.moveaxis(values, axis, 0)[middle:, middle, middle] for axis in range(3)]
    shells = np.rint(np.linalg.norm(np.indices(values.shape) - middle, axis=0)).astype(int)[
        match.counted
    ]
    return [*lines, np.bincount(shells, values[match.counted]) / np.bincount(shells)]


class Slice(NamedTuple):
    """A plane [horizontal, vertical] of the given `sides`; `grey` is there for a scan.

    So is `specimen`, if the scan holds more than that.
    """

    inclusions: Array
    sides: Array
    grey: Array | None = None
    specimen: Array | None = None


def slice_of_ellipsoids(cell: Ellipsoids, axis: int, periodic: bool = True) -> Slice:
    """Through the middle, normal to `axis`. A grid one voxel thick has its centres just there."""
    box = as_float64(cell.box)
    shape = np.maximum(np.round(box / np.delete(box, axis).max() * SLICE_PIXELS), 1).astype(int)
    shape[axis] = 1
    image = cell.shape.paint(cell.geometry(), tuple(shape.tolist()), periodic).image
    return Slice(image.squeeze(axis), np.delete(box, axis))


def slices_of_source(source: object, axes: tuple[int, ...]) -> list[Slice] | None:
    """The same planes of a scan or a structure; None for a source without positions."""
    source = source.placed if isinstance(source, Bodies) else source
    source = Structure(source) if isinstance(source, Ellipsoids) else source
    if isinstance(source, Structure):
        return [slice_of_ellipsoids(source.ellipsoids, axis, source.periodic) for axis in axes]
    if not isinstance(source, Scan):
        return None
    sections, box = middle_sections(source), source.image.shape * source.spacing
    return [Slice(sides=np.delete(box, axis), **sections[axis]._asdict()) for axis in axes]
