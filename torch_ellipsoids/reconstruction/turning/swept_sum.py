"""The Fourier sum of particles that turn, in time proportional to count plus modes.

A Gaussian blur commutes with a rotation. So each particle is blurred once, in its own frame, from
its analytical form factor. Every evaluation samples those on a grid, takes an FFT, and divides the
blur out. Only the modes within a ball are kept, since in the corners that would magnify every
error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import torch

from ...arrays import Array, Modes
from ...functional.fourier.kernels import form_factor_table, mode_numbers
from ...functional.fourier.synthesis import fast_length, synthesize
from ...functional.team import run_parts
from ..search.grids import multiplicity, wavenumbers
from .poses import Pose
from .sweep_kernel import sweep

# Grid points a mode, and the blur in grid steps. Together they leave 1 % of error in F.
SWEPT_DENSITY, SWEPT_BLUR = 2.7, 0.75
# A table reaches this many blurs beyond its particle.
TABLE_MARGIN = 3.0
# An ellipsoid's table has this many points in one blur, and a cylinder's short ones the second.
OCTANT_DENSITY, PROFILE_DENSITY = 2.0, 3.0
# The blur leaves 1e-3 of the wavenumber that is this over its width.
BLURRED_BAND = 3.7
# A slab along a line of the grid is tilted by this, so that the line has a place to leave it.
LEAST_SLOPE = 1e-7
# The grid is swept in parts of this many points, which stay in the processor's cache, but in no
# more than the second number, since each part looks at every particle.
SWEPT_POINTS, MOST_SWEPT_PARTS = 2**17, 32


class _Blurred(NamedTuple):
    """A body of unit volume, with the blur as the unit of length, as `sweep` takes it.

    Its `core` and the `halves` of its box are in steps of its table.
    """

    table: Array
    sides: tuple[int, ...]
    halves: tuple[float, ...]
    core: float = 0.0


def _octant(semi_axes: Array) -> _Blurred:
    """From the ellipsoid's form factor, by a cosine series along each axis."""
    steps = np.ceil((semi_axes + TABLE_MARGIN) * OCTANT_DENSITY).astype(int)
    waves = math.pi * OCTANT_DENSITY / steps
    x, y, z = np.ceil(BLURRED_BAND / waves).astype(int).tolist()
    spans = np.diag((semi_axes * waves) ** 2)[None]
    values = form_factor_table(spans, np.ones(1), (x, y, z), np.dtype(np.float32))[
        0, : x + 1, : y + 1
    ]
    for highest, wave, count in zip((x, y, z), waves, steps, strict=True):
        k, points = wave * np.arange(highest + 1), np.arange(count + 1) / OCTANT_DENSITY
        # Linear interpolation blurs too, which is undone here.
        weights = np.exp(-(k**2) / 2) / np.sinc(k / (2 * math.pi * OCTANT_DENSITY)) ** 2
        weights *= (1 + (k > 0)) * wave / (2 * math.pi)
        cosines = weights[:, None] * np.cos(np.outer(k, points)) * (points < points[-1])
        values = np.tensordot(values, cosines, (0, 0))
    return _Blurred(values.ravel(), values.shape, tuple(steps))


def _rod_and_disc(semi_axes: Array) -> _Blurred:
    """The blur of a cylinder is that of its axis times that of its disc."""
    from scipy import special  # It is slow to import, and only cylinders need it.

    half, radius, _ = semi_axes
    core = max(half - TABLE_MARGIN, 0) * PROFILE_DENSITY
    along = core + np.arange(math.ceil((half + TABLE_MARGIN) * PROFILE_DENSITY - core) + 1)
    rod = special.ndtr(half - along / PROFILE_DENSITY) - special.ndtr(
        -half - along / PROFILE_DENSITY
    )
    squares = np.arange(math.ceil(((radius + TABLE_MARGIN) * PROFILE_DENSITY) ** 2) + 1)
    disc = special.chndtr(radius**2, 2, squares / PROFILE_DENSITY**2)
    # Both end at 0, so that the sum is continuous. The core has a height of 1.
    rod, disc = (rod - rod[-1]) / (rod[0] - rod[-1]), disc - disc[-1]
    volume = (
        2 * (core + rod.sum() - 0.5) * math.pi * (disc.sum() - disc[0] / 2) / PROFILE_DENSITY**3
    )
    width = math.sqrt(squares[-1])
    return _Blurred(
        np.r_[rod, disc / volume], (len(rod), len(disc), 0), (along[-1], width, width), core
    )


def _solved(normals: Array, halves: Array) -> Array:
    """|normal . offset| < half, as the middle of the offset's last entry and its half range."""
    last = normals[..., -1:]
    last = np.where(np.abs(last) < LEAST_SLOPE, LEAST_SLOPE, last)
    return np.concatenate(
        [-normals[..., :-1] / last, (halves[..., None] + 1e-3) / np.abs(last)], -1
    )


class SweptSum:
    """F (2 P, X, Y, Z) as `PhaseSums` gives it, but zero at 0 and outside the `band`."""

    def __init__(
        self,
        semi_axes: Array,
        blunt: Array,
        shares: Array,
        members: list[Array],
        box: Array,
        modes: Modes,
    ) -> None:
        self._members, numbers = members, mode_numbers(modes)
        highest = 2 * math.pi * float((np.add(modes, 0.5) / box).max())
        self._shape = tuple(
            fast_length(SWEPT_DENSITY * highest * side / (2 * math.pi)) for side in box
        )
        self._step = box / self._shape
        parts = math.ceil(math.prod(self._shape) / SWEPT_POINTS)
        self._parts = min(parts, MOST_SWEPT_PARTS, self._shape[0])
        blur, k = SWEPT_BLUR * self._step.max(), wavenumbers(modes, box)
        self._modes = np.ix_(*numbers)
        self.band = k <= highest
        self._sharpening = (self.band * np.exp((k * self.band * blur) ** 2 / 2)).astype(np.float32)
        self._sharpening[0, 0, 0] = 0  # The mean is of no use, and its slope is mere noise.
        self._halves = 1 / multiplicity(modes).astype(np.float32)
        self._spacing = blur / np.where(blunt, PROFILE_DENSITY, OCTANT_DENSITY)
        self._gains = shares * self._step.prod() / blur**3
        shapes, kinds = np.unique(np.c_[semi_axes / blur, blunt], axis=0, return_inverse=True)
        bodies = [(_rod_and_disc if shape[3] else _octant)(shape[:3]) for shape in shapes]
        tables, *columns = zip(*bodies, strict=True)
        self._tables = np.concatenate(tables, dtype=np.float32)
        starts = np.cumsum([0, *map(len, tables)])
        self._starts, self._sides, self._boxes, self._cores = (
            np.array(column)[kinds.ravel()] for column in (starts, *columns)
        )

    def _bodies(self, pose: Pose, rows: Array) -> tuple[Array, ...]:
        rotations, sides = pose.rotations[rows], self._sides[rows]
        spacing, cores = self._spacing[rows, None, None], self._cores[rows]
        maps = np.ascontiguousarray(rotations.mT * (self._step / spacing))
        # The box stays a little inside the table, so that no rounding leads out of it.
        halves, slabs = self._boxes[rows] - 0.01, np.zeros((len(rows), 2, 4, 3))
        edges = rotations * (spacing * halves[:, None] / self._step[:, None])
        # Seen along z, the box lies between three pairs of lines that run along its edges.
        normals = np.stack([-edges[:, 1], edges[:, 0]], 2)
        slabs[:, 0, :3, ::2] = _solved(normals, np.abs(normals @ edges[:, :2]).sum(2))
        slabs[:, 1, :3] = _solved(maps, halves)
        slabs[:, 0, 3, 0], slabs[:, 0, 3, 2], slabs[:, 1, 3, 2] = np.abs(edges).sum(2).T
        centers = pose.centers[rows] / self._step % self._shape
        return centers, maps, slabs, sides, self._starts[rows], cores, self._gains[rows]

    def _sweep(self, pose: Pose, rows: Array, grid: Array, pulling: bool) -> Array:
        pulls = np.empty((self._parts * pulling, len(rows), 6))
        run_parts(sweep, self._parts, self._bodies(pose, rows), self._tables, grid, pulls)
        return pulls.sum(0)

    def transform(self, pose: Pose) -> Array:
        parts = []
        for rows in self._members:
            grid = np.zeros(self._shape, np.float32)
            self._sweep(pose, rows, grid, pulling=False)
            found = torch.fft.rfftn(torch.from_numpy(grid)).numpy()[self._modes] * self._sharpening
            parts += [found.real, found.imag]
        return np.stack(parts)

    def slopes(self, pose: Pose, upstream: Array) -> Array:
        """(2 N, 3): dL in the centres and in small turns, from dL/dF."""
        pulls = np.empty((len(pose.centers), 6))
        for rows, real, imag in zip(self._members, upstream[::2], upstream[1::2], strict=True):
            field = synthesize((real + 1j * imag) * (self._sharpening * self._halves), self._shape)
            pulls[rows] = self._sweep(pose, rows, field, pulling=True)
        forces, torques = np.einsum("nab,nkb->kna", pose.rotations, pulls.reshape(-1, 2, 3))
        return -np.r_[forces / self._spacing[:, None], torques]
