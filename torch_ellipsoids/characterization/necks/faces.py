"""The necks of a labelled image, from the voxel faces that two particles share."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ..particles.gaps import LEAST_ROOM
from ..scans.blocks import SLAB
from ..scans.separating.regions import Regions
from .record import Necks
from .resistors import idleness


def _shared_faces(labels: Array, spacing: Array) -> tuple[Array, Array]:
    """Rows (M, 2) of the labels that touch, and the summed normals (M, 3) of their faces.

    However the staircase runs, that sum is the neck's area times its normal.
    """
    base, step = int(labels.max()) + 1, max(SLAB // labels[0].size, 1)
    keys, axes, signs = [], [], []
    for start in range(0, len(labels), step):
        for axis in range(3):
            slab = labels[start : start + step + (axis == 0)]
            near, far = (slab[(slice(None),) * axis + (s,)] for s in (np.s_[:-1], np.s_[1:]))
            touching = (near != far) & (near > 0) & (far > 0)
            one, other = near[touching].astype(np.int64), far[touching]
            keys.append(np.minimum(one, other) * base + np.maximum(one, other))
            signs.append(np.sign(other - one) * (spacing.prod() / spacing[axis]))
            axes.append(np.full(len(one), axis))
    pairs, necks = np.unique(np.concatenate(keys), return_inverse=True)
    sums = np.bincount(3 * necks + np.concatenate(axes), np.concatenate(signs), 3 * len(pairs))
    return np.stack(np.divmod(pairs, base), 1) - 1, sums.reshape(-1, 3)


def necks_between(
    labels: Array,
    pieces: Regions,
    usable: Array,
    whole: Array,
    spacing: Array,
    window: Array | None,
    touching: bool = True,
) -> Necks:
    """The necks of the `whole` ones (N,) among the `pieces`, which are all the image's labels.

    `usable` (N,) are the pieces that are no specks, and `window` has the image's sides, or is None
    if it continues a periodic one. Without `touching`, it is known that no labels share a face.
    """
    radii = np.cbrt(pieces.voxels * spacing.prod() * 3 / (4 * math.pi))
    pairs, sums = (
        _shared_faces(labels, spacing) if touching else (np.zeros((0, 2), int), np.zeros((0, 3)))
    )
    areas = np.linalg.norm(sums, axis=1)
    # The normals round a particle that lies inside another add up to nothing.
    kept = usable[pairs].all(1) & whole[pairs].any(1) & (areas > 1e-9 * spacing.min() ** 2)
    pairs, sums, areas = pairs[kept], sums[kept], areas[kept]

    def inverse_room(extents: Array) -> Array:
        if window is None:
            return np.ones(len(extents))
        return 1 / np.maximum((1 - (extents + 1) / window).prod(1), LEAST_ROOM)

    counts = inverse_room(pieces.sides) * whole
    centers = pieces.sums[:, 3, :3] / pieces.sums[:, 3, 3:] * spacing
    branches = centers[pairs[:, 1]] - centers[pairs[:, 0]]
    idle = idleness(pairs, np.sqrt(areas / math.pi), branches, radii, counts)
    # A whole particle shows all its necks, and owns half of each. That gives their amount.
    halves = counts[pairs].sum(1) / 2
    seen = whole[pairs].all(1) | (window is None)
    if window is None or not seen.any():
        seen, weights = np.ones(len(pairs), bool), halves
    else:  # Only whole pairs show the sizes on both sides, and so stand for all.
        weights = inverse_room(pieces.high[pairs].max(1) - pieces.low[pairs].min(1))[seen]
        weights *= (halves @ np.sqrt(areas)) / (weights @ np.sqrt(areas[seen]))
    necks = (each[seen] for each in (areas, sums / areas[:, None], branches, radii[pairs]))
    return Necks.among(radii, counts, (*necks, weights), idle, spacing)
