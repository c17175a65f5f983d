"""From a block of cubic voxels to the axes of its fibres, and to its structure tensor."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Array
from .linking import linked
from .walking import walk_fibres

# In radii: the difference of these two Gaussians peaks on a fibre's axis, and is nearly level
# where a neighbour's axis can be.
FINE, COARSE = 0.42, 0.9
# The structure tensor is averaged over a Gaussian of this many radii.
TENSOR_WINDOW = 0.8
# One seed is tried in each cube of this many voxels a side.
SEED_SPACING = 3
# A seed is at least this share as bright as the upper quartile of them.
DIMMEST_SEED = 0.55


class Ridges(NamedTuple):
    """The `axes` as points in voxels; the smoothed image, which is about 0 in the matrix and 1 on
    an axis; and the structure tensors (3, 3, ...) at every second voxel.
    """

    axes: list[Array]
    bright: Array
    tensors: Array


def smoothed(image: Array, sigma: float | Array) -> Array:
    return ndimage.gaussian_filter(image, sigma, output=np.float32, mode="nearest", truncate=3)


def _structure_tensors(image: Array, radius: float) -> Array:
    slopes = [np.gradient(image, axis=k)[::2, ::2, ::2].copy() for k in range(3)]
    tensors = np.empty((3, 3, *slopes[0].shape), np.float32)
    for i, j in zip(*np.triu_indices(3), strict=True):
        tensors[i, j] = tensors[j, i] = smoothed(slopes[i] * slopes[j], TENSOR_WINDOW * radius / 2)
    return tensors


def local_directions(tensors: Array, voxels: Array) -> tuple[Array, Array]:
    """The direction (n, 3) in which the image changes least at these voxels, and how clearly."""
    x, y, z = voxels.T // 2
    values, vectors = np.linalg.eigh(np.moveaxis(tensors[:, :, x, y, z], 2, 0).astype(float))
    return vectors[:, :, 0], 1 - values[:, 0] / values[:, 1].clip(1e-30)


def _seeds(ridges: Array, fibres: Array) -> Array:
    """The voxels (n, 3) of fibres that are the highest of their cube, and nearly of all round."""
    counts = np.array(ridges.shape) // SEED_SPACING
    whole = ridges[tuple(slice(n * SEED_SPACING) for n in counts)]
    cubes = whole.reshape(np.c_[counts, [SEED_SPACING] * 3].ravel()).transpose(0, 2, 4, 1, 3, 5)
    best = np.unravel_index(cubes.reshape(-1, SEED_SPACING**3).argmax(1), [SEED_SPACING] * 3)
    voxels = (np.indices(counts.tolist()).reshape(3, -1) * SEED_SPACING + best).T
    voxels = voxels[fibres[tuple(voxels.T)] & (ridges[tuple(voxels.T)] > 0)]
    heights, lower = ridges[tuple(voxels.T)], np.zeros(len(voxels))
    for step in np.r_[np.eye(3, dtype=int), -np.eye(3, dtype=int)]:
        lower += ridges[tuple((voxels + step).clip(0, np.array(ridges.shape) - 1).T)] <= heights
    return voxels[lower >= 4]


def find_ridges(image: Array, fibres: Array, radius: float) -> Ridges:
    """`image` is 0 in the matrix and positive in fibres, which `fibres` marks roughly."""
    bright = smoothed(image, FINE * radius)
    ridges = bright - smoothed(bright, np.sqrt(COARSE**2 - FINE**2) * radius)
    tensors, seeds = _structure_tensors(bright, radius), _seeds(ridges, fibres)
    if not len(seeds) or (usual := np.quantile(bright[tuple(seeds.T)], 0.75)) <= 0:
        return Ridges([], bright, tensors)
    seeds = seeds[bright[tuple(seeds.T)] > DIMMEST_SEED * usual]
    directions, clarity = local_directions(tensors, seeds)
    order = np.argsort(-clarity, kind="stable")
    axes = walk_fibres(bright, ridges, seeds[order].astype(float), directions[order], radius)
    if axes:
        bright /= np.median(
            ndimage.map_coordinates(bright, np.concatenate(axes).T, order=1, mode="nearest")
        )
        axes = linked(axes, bright, radius)
    return Ridges(axes, bright, tensors)
