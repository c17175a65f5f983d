"""What is solved of a cell, a label image or a scan: on which grids, and in which blocks."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..arrays import Array, as_float64
from ..characterization.scans.segmenting.texture import mean_radius
from ..errors import InputError
from ..functional.fourier.synthesis import fast_length
from ..messages import option
from ..shapes import Shape
from .voxels.cells import cell_mixture
from .voxels.images import (
    image_mixture,
    open_axes,
    phase_shares,
    resampled_shares,
    slenderness_of,
    with_more_seams,
)
from .voxels.mixture import Mixture

Sides = tuple[int, ...]
Voxels = Callable[..., Mixture]

# By default, this many voxels span the mean radius, and at least this many the shortest semi-axis.
VOXELS_IN_A_RADIUS, VOXELS_IN_THE_THINNEST = 6, 3
# A default grid has at least this many voxels on its longest side, and at most this cubed in all.
LEAST_SIDE, MOST_SIDE = 32, 160
# A scan with more voxels than this cubed is coarsened, until its mean radius is this many voxels.
QUICK_SIDE, RADIUS_IN_A_SCAN = 100, 8
# Of a scan that is still above MOST_SIDE, up to this many blocks of this side are solved.
BLOCKS, BLOCK_SIDE = 8, 80
# Where a seam cuts this many particles, chance makes as much of its effect as the cutting does.
CUT_BY_CHANCE = 8
# A grid of 512^3 voxels needs about 25 GB.
MOST_SOLVED_VOXELS = 512**3


class SolvedBlock(NamedTuple):
    """One periodic problem. Each member makes a mixture from the specimen's geometry.

    `coarse` has half the resolution, and tells the error of `fine`. A block that does not really
    wrap round has a seam across each axis. `seamed` is `coarse` with two, and tells their effect.
    That is taken off in the part `trust`, since it is chance where a seam cuts few particles.
    """

    fine: Voxels
    coarse: Voxels
    seamed: Voxels | None = None
    trust: float = 1.0


class Specimen(NamedTuple):
    """`sampled` is the share of the material that lies in the blocks."""

    blocks: Sequence[SolvedBlock]
    sides: Sides
    sampled: float = 1.0
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def _quick_size(size: float) -> int:
    """A solve costs the cube of its side, so 7 is allowed too, and rounding must not add to it."""
    return fast_length(size - 2e-6, (2, 3, 5, 7))


def chosen_sides(box: Array, resolution: Any) -> Sides:
    """From the voxels along the longest side, or along each."""
    counts = np.asarray(resolution)
    if counts.shape not in ((), (3,)) or counts.dtype.kind not in "iu" or counts.min() < 1:
        raise InputError(
            f"{option('resolution')} must be a positive whole number, or three; got {resolution!r}"
        )
    sides = counts if counts.ndim else np.maximum(np.round(box / box.max() * counts), 1)
    return solvable(tuple(int(side) for side in sides))


def solvable(sides: Sides) -> Sides:
    if math.prod(sides) > MOST_SOLVED_VOXELS:
        raise InputError(
            f"{' x '.join(map(str, sides))} voxels are too many to solve; give a lower "
            f"{option('resolution')}"
        )
    return sides


def default_voxel(semi_axes: Array) -> float:
    """Particles count by their volume, so that specks do not set it."""
    if not len(semi_axes):
        return math.inf
    sizes = np.minimum(
        np.cbrt(semi_axes).prod(1) / VOXELS_IN_A_RADIUS, semi_axes.min(1) / VOXELS_IN_THE_THINNEST
    )
    return float(np.average(sizes, weights=(semi_axes / semi_axes.max()).prod(1)))


def _halved(sides: Sides) -> Sides:
    return tuple((side + 1) // 2 for side in sides)


def cell_specimen(
    semi_axes: Tensor, box: Tensor, phases: Tensor, shapes: Sequence[Shape], resolution: Any
) -> Specimen:
    """Its blocks take the geometry (centers, semi_axes, rotations, box)."""
    lengths = as_float64(box)
    if resolution is None:
        voxel = min(default_voxel(as_float64(semi_axes)), lengths.max() / LEAST_SIDE)
        voxel = max(voxel, np.cbrt(lengths).prod() / MOST_SIDE)
        sides = tuple(map(_quick_size, lengths / voxel))
    else:
        sides = chosen_sides(lengths, resolution)

    def on(grid: Sides) -> Voxels:
        return lambda *cell: cell_mixture(cell, phases, shapes, grid)

    return Specimen([SolvedBlock(on(sides), on(_halved(sides)))], sides)


def _image_block(
    labels: Array, spacing: Array, phases: int, sides: Sides, smooth: bool, periodic: bool
) -> SolvedBlock:
    box = torch.from_numpy(spacing * labels.shape)

    def image() -> Tensor:
        return torch.from_numpy(np.array(labels, np.uint8, order="C"))

    slenderness = functools.cache(lambda: slenderness_of(labels > 0, spacing))

    def smoothed() -> Tensor:
        # Voxels that are merged in threes or more leave no staircase to smooth.
        rough = smooth and math.prod(labels.shape) < 27 * math.prod(sides)
        return resampled_shares(phase_shares(image(), phases, rough, periodic), sides)

    # Both grids and every physics need the same shares. Those of a huge grid are not worth keeping.
    fine_shares = functools.cache(smoothed) if math.prod(sides) <= 2 * MOST_SIDE**3 else smoothed
    coarse_shares = functools.cache(lambda: resampled_shares(fine_shares(), _halved(sides)))

    def fine() -> Mixture:
        if sides == labels.shape and not smooth:
            return Mixture.of_whole_voxels(image(), torch.from_numpy(spacing), phases)
        return image_mixture(fine_shares(), box, slenderness())

    def seamed() -> Mixture:
        return image_mixture(with_more_seams(coarse_shares(), seams), box, slenderness())

    def coarse() -> Mixture:
        return image_mixture(coarse_shares(), box, slenderness())

    if not (seams := [] if periodic or min(labels.shape) < 2 else open_axes(labels)):
        return SolvedBlock(fine, coarse)
    inclusions = labels > 0
    profile = 2 / 3 * math.pi * mean_radius(inclusions, spacing) ** 2
    cut = inclusions.mean() * float(box.prod() / box.max()) / profile
    return SolvedBlock(fine, coarse, seamed, float(cut / (cut + CUT_BY_CHANCE)))


def image_specimen(labels: Array, spacing: Array, phases: int, resolution: Any) -> Specimen:
    """A periodic image whose voxels are the material itself."""
    box = spacing * labels.shape
    sides = solvable(labels.shape) if resolution is None else chosen_sides(box, resolution)
    return Specimen([_image_block(labels, spacing, phases, sides, False, True)], sides)


def _spread_windows(shape: Sides, size: Array) -> list[tuple[slice, ...]]:
    """Up to BLOCKS windows that do not overlap, at evenly spread places along every axis."""
    tiles = np.array(shape) // size
    places = np.array(list(np.ndindex(*tiles)))
    if len(places) > BLOCKS:
        # A lattice rule: each axis is met at every eighth of its length, in another order.
        lattice = (np.arange(BLOCKS)[:, None] * [1, 3, 5] + [0, 1, 2]) % BLOCKS + 0.5
        distances = ((lattice[:, None] / BLOCKS - (places + 0.5) / tiles) ** 2).sum(2)
        chosen = []
        for row in distances:
            chosen.append(row.argmin())
            distances[:, chosen[-1]] = np.inf
        places = places[chosen]
    starts = ((places + 0.5) * shape / tiles - size / 2).astype(int)
    return [tuple(map(slice, start.tolist(), (start + size).tolist())) for start in starts]


def scan_specimen(
    labels: Array, spacing: Array, phases: int, periodic: bool, resolution: Any
) -> Specimen:
    """An image that samples smooth bodies. By default, a large one is coarsened or sampled."""
    shape = np.array(labels.shape)
    windows: list[tuple[slice, ...]] = [(slice(None),) * 3]
    if resolution is not None:
        sides = chosen_sides(spacing * shape, resolution)
    else:
        inclusions = labels.view(bool) if phases == 2 else labels > 0
        share = np.count_nonzero(inclusions) / labels.size
        # In a dense material, the matrix between the particles is the finer phase.
        radius = mean_radius(inclusions, spacing) * min(1, (1 - share) / max(share, 1e-9))
        voxel = min(radius / RADIUS_IN_A_SCAN, np.cbrt(spacing * shape).prod() / QUICK_SIDE)
        merged = np.where(voxel > 1.2 * spacing, voxel / spacing, 1)
        if (shape / merged).prod() > 1.1 * MOST_SIDE**3:
            side = (BLOCK_SIDE * merged).astype(int)
            # Two blocks that are a little smaller sample an axis better than one in its middle.
            shape = np.minimum(np.where(shape < 1.5 * side, shape, shape // 2), side)
            windows, periodic = _spread_windows(labels.shape, shape), False
        sides = tuple(
            int(n) if m == 1 else _quick_size(n / m) for n, m in zip(shape, merged, strict=True)
        )
    blocks = [_image_block(labels[w], spacing, phases, sides, True, periodic) for w in windows]
    sampled = len(blocks) * shape.prod() / labels.size
    notes: tuple[str, ...] = ()
    if sampled < 1:
        notes = (
            f"The scan is too large to solve whole. {len(blocks)} blocks of "
            f"{' x '.join(map(str, shape))} voxels were solved, which are {sampled:.2%} of it.",
        )
    return Specimen(blocks, sides, float(sampled), notes)
