"""Number the connected pieces of an image, in the C order of their first voxels."""

import numpy as np

from ....arrays import Array
from ....functional.jit import kernel
from ..blocks import memory_order

# The steps to the 26 neighbours of a voxel, in C order.
NEIGHBOUR_STEPS = np.delete(np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1).T, 13, 0)


def flat_steps(steps: Array, shape: tuple[int, ...]) -> Array:
    """How far each of the steps (n, 3) moves the flat index of a voxel."""
    return steps @ np.array([shape[1] * shape[2], shape[2], 1])


@kernel
def _join(values: Array, steps: Array, parents: Array) -> None:
    """Put nonzero voxels of one value in one tree if they are 1 or one of `steps` apart."""
    for voxel in range(len(values)):
        value = values[voxel]
        if value == 0:
            parents[voxel] = -1
            continue
        continued = voxel > 0 and values[voxel - 1] == value
        own = parents[voxel - 1] if continued else voxel
        parents[voxel] = own
        for k in range(len(steps)):
            other = voxel - steps[k]
            if other < 0 or values[other] != value:
                continue
            if continued and other > 0 and values[other - 1] == value:
                continue  # The two runs were joined a voxel ago.
            while parents[own] != own:
                own = parents[own]
            while parents[other] != other:
                parents[other] = parents[parents[other]]
                other = parents[other]
            if other < own:
                own, other = other, own
            parents[other] = parents[voxel] = own


@kernel
def _number(parents: Array) -> None:
    """Replace each parent by the complement, ~n, of its tree's number."""
    mark = -1
    for node in range(len(parents)):
        if parents[node] == node:
            mark -= 1
            parents[node] = mark
    for start in range(len(parents)):
        mark = parents[start]
        while mark >= 0:
            mark = parents[mark]
        node = start
        while parents[node] >= 0:
            parents[node], node = mark, parents[node]


def numbered_trees(parents: Array) -> Array:
    """Each node's tree, from 1 in the order of the roots, written over `parents` (n,) int32.

    A root is its own parent. A node in no tree has the parent -1, and gets 0.
    """
    _number(parents)
    return np.invert(parents, out=parents)


def _flat_pieces(values: Array, steps: Array) -> Array:
    """The end of each row also touches the start of the next."""
    parents = np.empty(values.size, np.int32)
    _join(values.ravel(), flat_steps(steps, values.shape), parents)
    return numbered_trees(parents).reshape(values.shape)


def connected_pieces(image: Array, corners: bool = False) -> Array:
    """Labels from 1 for the nonzero voxels of a boolean or int32 image. Equal values connect.

    They do so through faces, or with `corners` through edges and corners too.
    """
    x, y, z = image.shape
    parted = np.zeros((x, y + 1, z + 1), image.dtype)
    parted[:, :y, :z] = image
    steps = NEIGHBOUR_STEPS[14:] if corners else np.eye(2, 3, dtype=int)
    return np.ascontiguousarray(_flat_pieces(parted, steps)[:, :y, :z])


def without_holes(padded: Array) -> Array:
    """A boolean image whose border is empty, with all that it encloses."""
    return _flat_pieces(~padded, np.eye(2, 3, dtype=int)) != 1


def _ranks(image: Array, inclusions: Array) -> Array:
    """An image of each inclusion's place, from 1, among their values in rising order."""
    order = memory_order(image)
    inside = inclusions.transpose(order)
    voxels, ranks = image.transpose(order)[inside], np.zeros(inside.shape, np.int32)
    # Sorting one voxel of each run is enough.
    starts = np.flatnonzero(np.r_[True, voxels[1:] != voxels[:-1]][: len(voxels)])
    places = np.unique(voxels[starts], return_inverse=True)[1].astype(np.int32) + 1
    ranks[inside] = np.repeat(places, np.diff(starts, append=len(voxels)))
    return np.ascontiguousarray(ranks.transpose(np.argsort(order)))


def label_pieces(image: Array, inclusions: Array, most: float = np.inf) -> Array | None:
    """A number for every connected piece of every value, or None beyond `most` pieces a value."""
    ranks = _ranks(image, inclusions)
    # A label already says what belongs together, so corners connect here.
    pieces, inside, values = connected_pieces(ranks, corners=True), ranks > 0, int(ranks.max())
    owners = np.zeros(pieces.max() + 1, np.int32)
    owners[pieces[inside]] = ranks[inside]
    allowed = most * np.minimum(np.arange(values) + 9, values + 2)
    if (np.bincount(owners)[1:].cumsum() > allowed).any():
        return None
    return np.argsort(np.argsort(owners, kind="stable")).astype(np.int32)[pieces]
