"""A watershed on the distance from the surface.

Two basins stay apart only if the pass between them is well below the lower of their summits.
The result is that of flooding all voxels, deepest first. But which summit a voxel climbs to does
not depend on that order, so only the few voxels that can merge two catchments are sorted.
"""

import numpy as np

from ....arrays import Array
from ....functional.jit import kernel
from ..morphology import depths
from .pieces import NEIGHBOUR_STEPS, flat_steps, numbered_trees, without_holes

# A neck is narrower than this share of the smaller particle's inner radius...
NECK_SHARE = 0.85
# ...and by this many voxels, which is more than the staircase can feign.
NECK_DEPTH = 0.75

# Of two voxels at one depth, the first in C order counts as a trifle higher.
_TIES = np.repeat([1e-300, 0], len(NEIGHBOUR_STEPS) // 2)


@kernel
def _climb(
    voxels: Array, depth: Array, steps: Array, lengths: Array, ties: Array, parents: Array
) -> None:
    """Point each voxel at its steepest neighbour uphill, with `ties` added to the slopes."""
    for n in range(len(voxels)):
        voxel = voxels[n]
        level, best, steepest = depth[voxel], 0, 0.0
        for k in range(len(steps)):
            step = steps[k]
            rise = (depth[np.uint64(voxel + step)] - level) / lengths[k] + ties[k]
            if rise > steepest:
                best, steepest = step, rise
        parents[voxel] = voxel + best


@kernel
def _merge(
    voxels: Array,
    depth: Array,
    steps: Array,
    catchments: Array,
    necks: Array,
    owners: Array,
    trial: int,
) -> int:
    """Give a basin to a higher one wherever they meet above the lower one's level in `necks`.

    A `trial` merges nothing. It moves the voxels that could do so to the front, and counts them.
    """
    kept = 0
    for n in range(len(voxels)):
        voxel = voxels[n]
        own, level = catchments[voxel], depth[voxel]
        for k in range(len(steps)):
            other = np.uint64(voxel + steps[k])
            low, high = catchments[other], own
            if low == own or depth[other] < level or (depth[other] == level and steps[k] > 0):
                continue
            while owners[low] != low or owners[high] != high:
                owners[low], owners[high] = owners[owners[low]], owners[owners[high]]
                low, high = owners[low], owners[high]
            if necks[low] > necks[high]:
                low, high = high, low
            if level > necks[low]:
                if trial:
                    voxels[kept] = voxel
                    kept += 1
                    break
                owners[low] = high
    return kept


def flooded(solid: Array, depth: Array, spacing: Array) -> Array:
    """The basins of a flat `depth` in an image whose border is empty."""
    lengths = np.linalg.norm(NEIGHBOUR_STEPS * (spacing / spacing.min()), axis=1)
    voxels = np.flatnonzero(solid)
    steps, parents = flat_steps(NEIGHBOUR_STEPS, solid.shape), np.full(solid.size, -1, np.int32)
    _climb(voxels, depth, steps, lengths, _TIES, parents)
    summits = np.r_[0, depth[voxels[parents[voxels] == voxels]]]
    necks = np.minimum(NECK_SHARE * summits, summits - NECK_DEPTH * float(spacing.max()))
    catchments, owners = numbered_trees(parents), np.arange(len(summits), dtype=np.int32)
    passes = voxels[: _merge(voxels, depth, steps, catchments, necks, owners, 1)]
    passes = passes[np.argsort(-depth[passes], kind="stable")]
    _merge(passes, depth, steps, catchments, necks, owners, 0)
    del depth, voxels
    return (numbered_trees(owners) - 1)[catchments].reshape(solid.shape)


def basins(padded: Array, spacing: Array) -> Array:
    """Labels for the parts of a boolean image whose border is empty. Some numbers may not occur."""
    # A hole of noise inside a particle would pass for a neck.
    solid = without_holes(padded)
    parts = flooded(solid, depths(solid, spacing, padded=True).ravel(), spacing)
    return np.multiply(parts, padded, out=parts)
