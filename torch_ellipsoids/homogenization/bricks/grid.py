"""A periodic grid of bricks: its nodal forces from a kernel, and its energy in plain torch."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ...functional.jit import thread_count
from ...functional.team import run_parts
from .kernels import PITCH, TILE, nodal_forces
from .modes import brick_modes, mean_gradients

BRICKS_PER_THREAD = 8192
# Plain torch works on slabs of this many bricks. Each slab's gradient costs a whole grid, though.
BRICKS_IN_A_SLAB, MOST_SLABS = 1 << 15, 32


class Bricks(NamedTuple):
    """A brick's matrix in its modes is the sum of its `constants` (K, X, Y, Z) times `matrices`.

    The `listed` bricks (M,), in rising order, also have a law of their own for the mean strain.
    `laws` (T, M) holds their lower triangles, and `strain` (G, R) takes the modes to that strain.
    """

    constants: Tensor
    matrices: Tensor
    listed: Tensor
    laws: Tensor
    strain: Tensor

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(self.constants.shape[1:])

    @property
    def components(self) -> int:
        return self.strain.shape[1] // 8

    def loads(self) -> Tensor:
        """(G, R): the modes of a brick under each unit mean strain."""
        return torch.linalg.solve(self.strain @ self.strain.T, self.strain)


def packed_laws(laws: Tensor) -> Tensor:
    """(M, G, G) -> (T, M): the lower triangles, row by row."""
    rows, columns = torch.tril_indices(*laws.shape[1:])
    return laws[:, rows, columns].T


def unpacked_laws(laws: Tensor) -> Tensor:
    entries = torch.arange((math.isqrt(8 * len(laws) + 1) - 1) // 2)
    high, low = torch.maximum(entries, entries[:, None]), torch.minimum(entries, entries[:, None])
    return laws.T[:, high * (high + 1) // 2 + low]


def slabs_of(grid: Bricks) -> list[range]:
    """The planes of bricks, in parts whose modes take little memory."""
    count = min(math.ceil(math.prod(grid.sides) / BRICKS_IN_A_SLAB), MOST_SLABS)
    step = math.ceil(grid.sides[0] / count)
    return [range(x, min(x + step, grid.sides[0])) for x in range(0, grid.sides[0], step)]


def slab_fields(
    grid: Bricks, fields: Tensor, planes: range, mixes: Tensor
) -> tuple[Tensor, Tensor]:
    """The bricks' mean strains and stresses (L, G, bricks), under mixes (L, G) of the loads."""
    loads = grid.loads().to(fields)
    nodes = torch.tensordot(mixes, _slab_nodes(fields, planes), 1)
    of_gradients = grid.strain[:, :-1].unflatten(1, (-1, 8))[..., [4, 2, 1]].flatten(1).to(fields)
    strains = of_gradients @ mean_gradients(nodes).flatten(1, 2).flatten(2) + mixes[..., None]
    constants = grid.constants[:, planes.start : planes.stop].flatten(1)
    stresses = torch.zeros_like(strains)
    for constant, law in zip(constants, loads @ grid.matrices.to(fields) @ loads.T, strict=True):
        if law.any():
            stresses.addcmul_(constant, law @ strains)
    which, places = _slab_listed(grid, planes)
    laws = unpacked_laws(grid.laws[:, which])
    stresses[..., places] += torch.einsum("mab,lbm->lam", laws, strains[..., places])
    return strains, stresses


def _slab_nodes(fields: Tensor, planes: range) -> Tensor:
    return fields[:, :, torch.arange(planes.start, planes.stop + 1) % fields.shape[2]]


def _slab_listed(grid: Bricks, planes: range) -> tuple[slice, Tensor]:
    """Which of the listed bricks lie in these planes, and their places there."""
    bounds = torch.tensor([planes.start, planes.stop]) * math.prod(grid.sides[1:])
    which = slice(*torch.searchsorted(grid.listed, bounds).tolist())
    return which, grid.listed[which] - bounds[0]


def slab_energy(grid: Bricks, fields: Tensor, planes: range, weights: Tensor) -> Tensor:
    """These planes' part of the sum of weights[i, j] times the effective law [i, j]."""
    modes = brick_modes(_slab_nodes(fields, planes)).flatten(2) + grid.loads().to(fields)[..., None]
    mixed = torch.tensordot(weights.to(modes), modes, 1)
    rows, columns = grid.matrices.detach().abs().sum(0).nonzero().T
    products = torch.stack(
        [(modes[:, a] * mixed[:, b]).sum(0) for a, b in zip(rows, columns, strict=True)]
    )
    densities = grid.matrices[:, rows, columns].to(modes) @ products
    total = (grid.constants[:, planes.start : planes.stop].flatten(1) * densities).sum()
    which, places = _slab_listed(grid, planes)
    first, second = (grid.strain.to(modes) @ values[..., places] for values in (modes, mixed))
    pairs = torch.einsum("lam,lbm->mab", first, second)
    return (total + (unpacked_laws(grid.laws[:, which]) * pairs).sum()) / math.prod(grid.sides)


def _terms(grid: Bricks, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    """The matrices, as the kernel takes them. Every row that a listed law adds to has a term."""
    matrices, places, factors = grid.matrices.detach().numpy(), [], []
    for row in range(matrices.shape[1]):
        constants, modes = (np.flatnonzero(matrices[:, row].any(axis)) for axis in (1, 0))
        blocks = itertools.product(range(0, len(constants), 2), range(0, len(modes), 3))
        for number, (k, m) in enumerate(blocks):
            block = matrices[constants[k : k + 2], row][:, modes[m : m + 3]]
            if block.any() or not number:
                used = np.resize(constants[k : k + 2], 2), np.resize(modes[m : m + 3], 3)
                places.append([row, *used[0], *used[1], number])
                factors.append(np.pad(block, [(0, 2 - len(block)), (0, 3 - block.shape[1])]))
    return np.array(places), np.array(factors, dtype).reshape(-1, 6)


class Forces:
    """The derivative of a grid's energy by the values (C, X, Y, Z) at its nodes."""

    def __init__(self, grid: Bricks) -> None:
        constants = pad(grid.constants.detach(), (0, 1)).flatten(1).numpy()
        self._dtype, (nx, ny, nz), (size, rows) = constants.dtype, grid.sides, grid.strain.shape
        self._parts = min(thread_count(nx * ny * nz, BRICKS_PER_THREAD), nx)
        self._terms = *_terms(grid, self._dtype), constants
        bricks, length = (grid.listed + grid.listed // nz).numpy(), ny * (nz + 1)
        laws = grid.laws.detach().contiguous().numpy()
        self._listed = bricks, laws, *self._sparse(grid.strain)
        tiles = np.arange(nx)[:, None] * length + np.arange(0, length + TILE, TILE).clip(max=length)
        line = PITCH * math.ceil((length + nz + 2) / PITCH)
        shapes = [(2, grid.components, line), (grid.components, 4, line)]
        tile_shapes = [(rows, PITCH), (rows + 1, PITCH), (2 * size, PITCH)]
        self._buffers = (
            np.searchsorted(bricks, tiles),
            *(
                grid.constants.new_zeros(self._parts, *shape).numpy()
                for shape in (*shapes, *tile_shapes)
            ),
        )

    def _sparse(self, matrix: Tensor) -> tuple[np.ndarray, np.ndarray]:
        values = matrix.detach().numpy()
        return np.ascontiguousarray(np.argwhere(values)), values[values != 0].astype(self._dtype)

    def _run(self, field: Tensor, offsets: np.ndarray, out: Tensor) -> Tensor:
        totals = np.zeros((field.shape[1], len(offsets)))
        fields = field.numpy(), out.numpy(), offsets.astype(self._dtype), totals
        run_parts(nodal_forces, self._parts, fields, self._terms, self._listed, self._buffers)
        return torch.from_numpy(totals.sum(0))

    def __call__(self, field: Tensor, out: Tensor) -> Tensor:
        self._run(field, np.zeros(0), out)
        return out

    def loaded(self, field: Tensor, load: Tensor, out: Tensor) -> Tensor:
        """The same, with the modes `load` (R,) added. Returns their forces, summed over bricks."""
        return self._run(field, load.numpy(), out)
