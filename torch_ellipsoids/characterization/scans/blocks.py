"""Go through a large image piece by piece."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ...arrays import Array
from ...functional.threads import in_threads
from ...progress import stage

Window = tuple[slice, ...]
Finding = TypeVar("Finding")

# An image up to the first number of voxels is one block. A larger one is cut into blocks of about
# the second, for which labelling and an FFT each take under 1 GB.
WHOLE, BLOCK = 384**3, 256**3
# A slab of this many voxels stays in the processor's cache.
SLAB = 2**22


def blocks(shape: tuple[int, ...]) -> list[Window]:
    """Windows of nearly equal size, as cubic as may be, that tile an image."""
    parts, sides = np.ones(3, int), np.array(shape)
    while math.prod(shape) > WHOLE and (sides / parts).prod() > BLOCK:
        parts[(sides / parts).argmax()] += 1
    edges = (
        np.linspace(0, n, k + 1).astype(int).tolist() for n, k in zip(shape, parts, strict=True)
    )
    return list(
        itertools.product(*([slice(*pair) for pair in itertools.pairwise(e)] for e in edges))
    )


def slabs(image: Array) -> Iterator[Window]:
    """Thin windows in the order in which the image lies in memory."""
    axis = int(np.argmax(np.abs(image.strides)))
    step = max(1, SLAB * image.shape[axis] // image.size)
    for start in range(0, image.shape[axis], step):
        yield tuple(slice(start, start + step) if k == axis else slice(None) for k in range(3))


def in_slabs(task: str, function: Callable[[Window], Finding], image: Array) -> list[Finding]:
    """What `function` gives for each slab of the image, on several threads and with progress."""
    windows = list(slabs(image))
    with stage(task, len(windows)) as running:

        def visit(slab: Window) -> Finding:
            found = function(slab)
            running.advance()
            return found

        return in_threads(visit, windows)


def memory_order(image: Array) -> Array:
    """The axes from slowest to fastest. NumPy selects by index quickly only in that order."""
    return np.argsort(-np.abs(image.strides), kind="stable")


def among(voxels: Array, values: Array) -> Array:
    """Whether each voxel has one of these values."""
    order = memory_order(voxels)
    with np.errstate(all="ignore"):
        alike = values.astype(voxels.dtype)
    values = alike if (alike == values).all() else values  # One type compares far faster than two.
    return np.isin(voxels.transpose(order), values, kind="sort").transpose(np.argsort(order))


def resampled(image: Array, places: list[Array], order: Array) -> Array:
    """`image[np.ix_(*places)]`, laid out with its axes in this `order` in memory."""
    planes, rows, columns = (places[axis] for axis in order)
    source, out = image.transpose(order), np.empty([len(places[k]) for k in order], image.dtype)
    for plane, place in zip(out, planes, strict=True):
        plane[...] = source[place].take(columns, 1)[rows]
    return out.transpose(np.argsort(order))


def bounds(mask: Array) -> Window:
    """The smallest window that holds all the nonzero voxels, of which there must be some."""
    filled = (np.flatnonzero(mask.any(across)) for across in ((1, 2), (0, 2), (0, 1)))
    return tuple(slice(int(places[0]), int(places[-1]) + 1) for places in filled)


def thinned(strides: Array) -> Window:
    """The window that takes every k-th voxel along each axis."""
    return tuple(slice(int(s) // 2, None, int(s)) for s in strides)
