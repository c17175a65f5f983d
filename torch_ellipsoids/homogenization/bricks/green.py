"""The inverse of a uniform grid of bricks, which is a small matrix for each wave.

Each component is mirrored along its own axis. Then Hartley's waves couple just as Fourier's do.
"""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from ...functional.jit import thread_count
from ...functional.team import run_parts
from .hartley import WIDTH, Plan, divide_waves, transform

WAVES_PER_THREAD = 8192


def _plan(side: int, mirrored: list[bool], dtype: torch.dtype) -> Plan:
    radices, rest, waves = [], side, np.arange(side)
    for radix in (4, 2, *range(3, side + 1, 2)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    angles = torch.from_numpy(2 * math.pi / side * waves)
    return (
        np.stack([radices, np.cumprod([1, *radices])[:-1]], 1).astype(np.int64),
        torch.stack([angles.cos(), angles.sin()], 1).to(dtype).numpy(),
        waves.reshape(radices).T.ravel()[np.outer(np.where(mirrored, -1, 1), waves)],
    )


def _symbols(matrix: Tensor, sides: tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """Factors (Z, 3) and (T, 3, X Y) of the lower triangle of what the `matrix` does to a wave."""
    factors = []
    for side in sides:
        angles = math.pi / side * torch.arange(side, dtype=torch.float64)
        # A sum of two neighbours multiplies a wave by 2 cos, and a difference by 2 i sin.
        half = 2 * torch.stack([angles.cos() + 0j, 1j * angles.sin()])
        factors.append((half.conj()[:, None] * half).flatten(0, 1))
    components = len(matrix) // 8
    rows, columns = torch.tril_indices(components, components)
    blocks = matrix[:-1, :-1].reshape(components, 8, components, 8)[rows, :, columns]
    blocks = blocks.reshape(-1, *[2] * 6).permute(0, 1, 4, 2, 5, 3, 6).reshape(-1, 4, 4, 4)
    planes = torch.einsum("tabc,ax,by->ctxy", blocks.to(factors[0]), *factors[:2]).flatten(2)
    sums, mixed, _, differences = factors[2]
    return (
        torch.stack([sums.real, mixed.imag, differences.real], 1),
        torch.stack([planes[0].real, (planes[2] - planes[1]).imag, planes[3].real], 1),
    )


class Green:
    """From nodal forces to the field that they cause, if every brick has the `matrix` (R, R)."""

    def __init__(self, matrix: Tensor, sides: tuple[int, ...], dtype: torch.dtype) -> None:
        factors, terms = _symbols(matrix, sides)
        # There and back, each axis multiplies by four times its side.
        terms = terms.flatten(0, 1) * 64 * math.prod(sides)
        # Idle lanes get a multiple of the unit matrix, so that they stay finite.
        idle = -terms.shape[1] % WIDTH
        terms = pad(terms, (0, idle))
        for entry in (0, 2, 5)[: len(matrix) // 8]:
            terms[3 * entry : 3 * entry + 3 : 2, terms.shape[1] - idle :] = 1
        terms = terms.unflatten(1, (-1, WIDTH)).transpose(0, 1).flatten(1)
        self._symbols = factors.to(dtype).numpy(), terms.to(dtype).contiguous().numpy()
        self._plans = [
            _plan(side, [c == axis for c in range(3)], dtype) for axis, side in enumerate(sides)
        ]
        self._parts = thread_count(math.prod(sides), WAVES_PER_THREAD)
        self._work = torch.zeros(self._parts, 6, (max(sides) + 1) * WIDTH, dtype=dtype).numpy()

    def _transform(self, values: Tensor, axis: int, out: Tensor) -> None:
        shape = len(out), out.shape[1 : axis + 1].numel(), out.shape[axis + 1], -1
        arrays = values.numpy().reshape(shape), out.numpy().reshape(shape)
        run_parts(transform, self._parts, *arrays, self._plans[axis], self._work)

    def __call__(self, forces: Tensor, out: Tensor) -> Tensor:
        self._transform(forces, 0, out)
        self._transform(out, 1, out)
        lines = out.flatten(1, 2).numpy()
        run_parts(divide_waves, self._parts, lines, self._symbols, self._plans[2], self._work)
        self._transform(out, 1, out)
        self._transform(out, 0, out)
        return out
