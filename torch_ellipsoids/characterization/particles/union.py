"""Fraction and S2 of particles that overlap or are not periodic, from a voxel image of them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from ...arrays import Array, as_float64
from ...errors import InputError
from ...messages import option
from ...progress import stage
from ..correlations.estimation import estimate_covariance, voxel_spectrum
from ..correlations.s2 import Covariance, Spectrum, feature_size
from ..sample import Structure
from ..uncertainty.measuring import table_uncertainty
from ..uncertainty.record import Uncertainty
from .sparse import sparse_covariance

# Voxels across the feature size, and the least and the most along a cube's side.
VOXELS_PER_FEATURE, SIDE_BOUNDS = 6, (96, 448)
# A periodic image is transformed whole, so it is kept smaller.
PERIODIC_SIDE = 320
# With this many particles, centres whose hull fills under this share of their box mark a specimen
# of another shape. Centres at random in a box fill over 0.85 of it; in a cylinder, under 0.79.
HULL_COUNT, HULL_SHARE = 500, 0.8


def overfull() -> InputError:
    return InputError(
        "the particles fill the whole box; are sizes and box in one unit? If they are a table's "
        f"grains, which fill space, take their shapes with {option('columns', {'x': 'none'})} and "
        f"{option('volume_fraction')}."
    )


class Union(NamedTuple):
    """`shared` is the share of the particles' summed volume that is counted more than once."""

    fraction: float
    s2: Spectrum | Covariance
    shared: float
    note: str
    uncertainty: Uncertainty | None = None


def _specimen(points: Array, shape: tuple[int, ...]) -> Array | None:
    """The convex hull of `points`, given in voxels, unless it is about the box.

    It is (2, X, Y): the first z of each column of voxels, and the z after its last.
    """
    if len(points) < HULL_COUNT:
        return None
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(points)
    except QhullError:  # They lie in a plane.
        return None
    if hull.volume > HULL_SHARE * math.prod(shape):
        return None
    x, y = np.ix_(*(np.arange(n) + 0.5 for n in shape[:2]))
    low, high = np.zeros(shape[:2]), np.full(shape[:2], np.inf)
    for a, b, c, d in hull.equations:
        slope = -1 / math.copysign(max(abs(c), 1e-12), c)
        level = slope * (a * x + d) + slope * b * y
        if slope < 0:
            np.minimum(high, level, out=high)
        else:
            np.maximum(low, level, out=low)
    first = np.ceil(low - 0.5).clip(0, shape[2])
    return np.array([first, np.floor(high + 0.5).clip(first, shape[2])], np.int64)


def _filled(specimen: Array, depth: int) -> Array:
    z = np.arange(depth)
    return (specimen[0, ..., None] <= z) & (z < specimen[1, ..., None])


def specimen_mask(centers: Array, box: Array, shape: tuple[int, ...]) -> Array | None:
    """The voxels [x, y, z] in the centres' convex hull, unless that is about the box."""
    specimen = _specimen(centers / box * shape, shape)
    return None if specimen is None else _filled(specimen, shape[2])


def grid_for(semi_axes: Array, box: Array, periodic: bool) -> tuple[int, ...]:
    """The shape of an image that resolves these particles."""
    length = np.cbrt(box).prod()
    side = np.clip(VOXELS_PER_FEATURE * length / feature_size(semi_axes), *SIDE_BOUNDS)
    side = min(side, PERIODIC_SIDE) if periodic else side
    return tuple(np.maximum(np.round(box / length * side), 2).astype(int).tolist())


def _covariance(image: Array, spacing: Array, feature: float, specimen: Array | None) -> Covariance:
    whole = np.multiply.outer([0, image.shape[2]], np.ones(image.shape[:2], np.int64))
    low, high = whole if specimen is None else specimen
    if (found := sparse_covariance(image, spacing, low, high)) is not None:
        return found
    inside = None if specimen is None else _filled(specimen, image.shape[2]).T
    # The estimate is fastest with its first axis contiguous, as that of a scan is.
    turned = estimate_covariance(image.T, spacing[::-1], feature, inside)
    return Covariance(turned.values.T.copy(), turned.step[::-1].copy(), turned.box[::-1].copy())


def voxel_union(cell: tuple[Tensor, ...], structure: Structure) -> Union:
    """A window's fraction counts whole particles with their centres inside, which is unbiased."""
    centers, axes, _, box = map(as_float64, cell)
    feature, shape = feature_size(axes), grid_for(axes, box, structure.periodic)
    with stage("drawing the particles"):
        image, strokes = structure.ellipsoids.shape.paint(cell, shape, structure.periodic)
    inside = structure.periodic | ((centers >= 0) & (centers <= box)).all(1)
    if not (strokes and inside.any()):
        raise InputError("the box holds no particles, or only ones far too small for it")
    shared = 1 - np.count_nonzero(image) / strokes
    fraction = (
        structure.ellipsoids.shape.unit_volume * (axes[inside] / box).prod(1).sum() * (1 - shared)
    )
    if structure.stated_volume is not None:  # Real particles do not overlap, as their fits do.
        fraction = structure.stated_volume / box.prod()
    note = f"S2 is that of the particles' union, on {' x '.join(map(str, shape))} voxels."
    if fraction >= 1 or image.all():
        raise overfull()
    if structure.periodic:
        with stage("measuring S2"):
            return Union(float(fraction), voxel_spectrum(image, box), shared, note)
    specimen = None if structure.bounded else _specimen(centers / box * shape, shape)
    filled = 1.0 if specimen is None else (specimen[1] - specimen[0]).sum() / image.size
    if specimen is not None:
        note += f" The specimen is taken to be the centres' convex hull, {filled:.0%} of that box."
    covariance = _covariance(image, box / shape, feature, specimen)
    fraction = fraction / filled
    if fraction >= 1:
        raise overfull()
    # The image lacks the particles that reach in from outside, and so a little of the variance.
    variance = covariance.values[tuple(n // 2 for n in covariance.values.shape)]
    s2 = covariance.scaled(1, fraction * (1 - fraction) / variance)
    mask = None if specimen is None else _filled(specimen, shape[2])
    uncertainty = table_uncertainty(structure, image, mask, s2, float(fraction), feature)
    return Union(float(fraction), s2, shared, note, uncertainty)
