"""Choose the parts of a scan in which fibres are traced, and bring them to one resolution.

Lengths are in units of the voxel's shortest side.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ..sample import Scan
from ..scans.blocks import Window, thinned
from ..scans.segmenting.segmentation import Rule
from ..scans.segmenting.texture import mean_radius, middle
from .ridges import smoothed

# Voxels are kept if the radius spans this many of them, and are otherwise resampled to the third.
FEWEST_ACROSS, MOST_ACROSS, BEST_ACROSS = 2.0, 4.0, 3.0
# A finer scan is first thinned out to at least this many voxels of radius.
THINNED_ACROSS = 4.5
# A scan of up to the first number of such voxels is traced whole. A larger one is cut into tiles of
# at most the second, which take 0.4 GB each.
ONE_TILE, FULL_TILE = 208**3, 160**3
# In radii: fibres are traced up to the border, but count only this far inside it.
BORDER = 1.0
# In radii: a periodic image is continued this far, so that all of it counts.
WRAPPED = 4.0
# As shares of the contrast: beyond these, a pore or a speck of metal would outshine the fibres.
LOWEST_GREY, HIGHEST_GREY = -0.6, 2.0
# The radius is first guessed on a cube of this many voxels a side.
GUESSED_SIDE = 96


class FibreTile(NamedTuple):
    """`values` are the scan's voxels, `step` apart, and `selected` those that the rule marks.

    `image` and `rough` are the same on cubes of side `voxel`. In `image`, fibres are bright and the
    matrix is near 0. What lies where `counted` is true goes into the statistics. If it is
    `labelled`, each fibre has a value of its own.
    """

    values: Array
    selected: Array
    step: Array
    image: Array
    rough: Array
    counted: Array
    voxel: float
    labelled: bool


def _working_voxel(spacing: Array, radius: float) -> tuple[Array, float]:
    """The strides at which the scan is read, and the side of the cubes that are traced."""
    strides = np.maximum(radius / THINNED_ACROSS // spacing, 1)
    kept = np.ptp(spacing) == 0 and FEWEST_ACROSS <= radius <= MOST_ACROSS
    return strides, 1.0 if kept else radius / BEST_ACROSS


def tile_windows(shape: tuple[int, ...], spacing: Array, radius: float) -> list[Window]:
    """Windows that tile the scan. Any first few lie in as many different layers as they can,
    along every axis, since a moulded part's skin and core differ.
    """
    sides = np.array(shape) * spacing / _working_voxel(spacing, radius)[1]
    parts = np.ones(3, int)
    while sides.prod() > ONE_TILE and (sides / parts).prod() > FULL_TILE:
        parts[(sides / parts).argmax()] += 1
    edges = [np.linspace(0, n, k + 1).astype(int) for n, k in zip(shape, parts, strict=True)]
    # Multiples of these roots of x^4 = x + 1 spread evenly through a cube, and along each side.
    turns = np.arange(8 * parts.prod())[:, None] * 1.2207440846 ** -np.arange(1.0, 4)
    spread = map(tuple, ((turns + 0.5) % 1 * parts).astype(int).tolist())
    places = dict.fromkeys([*spread, *itertools.product(*map(range, parts))])
    return [
        tuple(slice(int(edge[i]), int(edge[i + 1])) for edge, i in zip(edges, place, strict=True))
        for place in places
    ]


def filled_place(inclusions: Array) -> Array:
    """A voxel with fibres round it: the middle one, unless the specimen is hollow."""
    coarse = inclusions[thinned(strides := -(-np.array(inclusions.shape) // GUESSED_SIDE))]
    if inclusions[middle(inclusions.shape, GUESSED_SIDE)].mean() >= coarse.mean() / 2:
        return np.array(inclusions.shape) // 2
    filled = ndimage.uniform_filter(coarse.astype(np.float32), GUESSED_SIDE // strides + 1)
    return np.array(np.unravel_index(filled.argmax(), filled.shape)) * strides


def window_round(place: Array, sides: Array | int, shape: tuple[int, ...]) -> Window:
    """It is moved, and if need be cut, to lie inside the image."""
    lows = np.minimum(place - sides // 2, np.subtract(shape, sides)).clip(0)
    return tuple(slice(int(low), int(high)) for low, high in zip(lows, lows + sides, strict=True))


def guess_radius(inclusions: Array, place: Array, spacing: Array) -> float:
    """Twice volume over area round this place, once the noise on that scale is smoothed away."""
    part = inclusions[window_round(place, GUESSED_SIDE, inclusions.shape)]
    radius = mean_radius(part, spacing) / 1.5
    for _ in range(2):
        clean = smoothed(part.astype(np.float32), max(radius / 4, 0.7) / spacing) > 0.5
        radius = max(radius, mean_radius(clean, spacing) / 1.5 if clean.any() else 0)
    return radius


def _on_cubes(image: Array, step: Array, voxel: float, order: int = 1) -> Array:
    if (step == voxel).all():
        return image
    shape = ((np.array(image.shape) - 1) * step / voxel).astype(int) + 1
    if order and (step < voxel).any():  # Averaging lowers the noise, where picking would not.
        image = smoothed(image, 0.4 * np.sqrt(((voxel / step) ** 2 - 1).clip(0)))
    return ndimage.affine_transform(image, voxel / step, 0, shape, order=order, mode="nearest")


def read_tile(
    scan: Scan, rule: Rule, sign: int, window: Window, spacing: Array, radius: float
) -> FibreTile | None:
    """None if it holds only one phase. `sign` is 1 or -1 for bright or dark grey fibres, else 0."""
    strides, voxel = _working_voxel(spacing, radius)
    step, values = spacing * strides, scan.image[window][thinned(strides)]
    wraps = scan.periodic & np.equal(scan.image[window].shape, scan.image.shape)
    padding = np.ceil(WRAPPED * radius / step).astype(int) * wraps
    values = np.ascontiguousarray(np.pad(values, np.c_[padding, padding], "wrap"))
    inside = np.ones(values.shape, bool)
    if scan.mask is not None:
        inside = scan.mask[window][thinned(strides)] != 0
    selected = rule.select(values) & inside
    if not selected.any() or not (matrix := inside & ~selected).any():
        return None
    if sign:
        level = np.median(values[matrix][::7].astype(float))
        image = np.where(inside, sign * (values - level), 0)
        image = (image / np.median(image[selected][::7])).astype(np.float32)
        image = image.clip(LOWEST_GREY, HIGHEST_GREY)
    else:
        image = selected.astype(np.float32)
    image = _on_cubes(image, step, voxel)
    rough = _on_cubes(selected.view(np.uint8), step, voxel, 0).view(bool)
    border, counted = round(BORDER * radius / voxel), np.zeros(image.shape, bool)
    lows = np.where(wraps, np.round(padding * step / voxel).astype(int), border)
    counted[tuple(slice(low, -low) for low in lows)] = True
    if not inside.all():
        specimen = _on_cubes(inside.view(np.uint8), step, voxel, 0)
        counted &= ndimage.minimum_filter(specimen, 2 * border + 1).view(bool)
    return FibreTile(values, selected, step, image, rough, counted, voxel, rule.labelled)
