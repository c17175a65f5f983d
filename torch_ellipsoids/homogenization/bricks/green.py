"""The inverse of a uniform grid of bricks, which the FFT makes a small matrix for each wave."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from ...functional.jit import thread_count
from ...functional.team import run_parts
from .kernels import mix_waves, to_hartley

WAVES_PER_THREAD = 16384


def _symbols(matrix: Tensor, sides: tuple[int, ...], first: int, second: int) -> Tensor:
    """(X, Y, Z / 2 + 1): what a wave of the second component does to the first."""
    factors = []
    for side, count in zip(sides, (*sides[:2], sides[2] // 2 + 1), strict=True):
        angles = math.pi / side * torch.arange(count, dtype=torch.float64)
        # A sum of two neighbours multiplies a wave by 2 cos, and a difference by 2 i sin.
        half = 2 * torch.stack([angles.cos() + 0j, 1j * angles.sin()])
        factors.append((half.conj()[:, None] * half).flatten(0, 1))
    block = matrix[8 * first : 8 * first + 8, 8 * second : 8 * second + 8].reshape([2] * 6)
    block = block.permute(0, 3, 1, 4, 2, 5).reshape(4, 4, 4).to(factors[0])
    x, plane = factors[0].T, torch.einsum("abc,by,cz->ayz", block, *factors[1:])
    return torch.tensordot(torch.cat([x.real, -x.imag], 1), torch.cat([plane.real, plane.imag]), 1)


def _half_spectrum(values: Tensor) -> Tensor:
    return torch.view_as_real(torch.fft.rfftn(values).contiguous()).flatten(2)


class Green:
    """From nodal forces to the field that they cause, if every brick has the `matrix` (R, R)."""

    def __init__(self, matrix: Tensor, sides: tuple[int, ...], dtype: torch.dtype) -> None:
        if len(matrix) // 8 == 1:
            inverse = 1 / _symbols(matrix, sides, 0, 0)[None]
        else:
            pairs = zip(*torch.tril_indices(3, 3).tolist(), strict=True)
            aa, ab, bb, ac, bc, cc = (_symbols(matrix, sides, *pair) for pair in pairs)
            minors = (
                (bb, cc, bc, bc),
                (ac, bc, ab, cc),
                (aa, cc, ac, ac),
                (ab, bc, ac, bb),
                (ab, ac, aa, bc),
                (aa, bb, ab, ab),
            )
            determinant = aa * (bb * cc - bc**2) + ab * (2 * ac * bc - ab * cc) - bb * ac**2
            inverse = torch.stack(
                [((p * q - r * s) / determinant).to(dtype) for p, q, r, s in minors]
            )
        inverse[:, 0, 0, 0] = 0
        self._inverse = inverse.to(dtype).div_(math.prod(sides))
        self._parts = min(thread_count(inverse[0].numel(), WAVES_PER_THREAD), sides[0])

    def __call__(self, forces: Tensor) -> Tensor:
        """Hartley's transform is its own inverse, and torch's forward FFT is the faster by far."""
        waves, out = [_half_spectrum(values) for values in forces], torch.empty_like(forces)
        if len(waves) == 1:
            waves[0].view(-1, 2).mul_(self._inverse.view(-1, 1))
        else:
            spectra = (values.view(-1, 2).numpy() for values in waves)
            run_parts(mix_waves, self._parts, self._inverse.flatten(1).numpy(), *spectra)
        for values in out:
            run_parts(to_hartley, self._parts, waves.pop(0).numpy(), values.numpy())
            run_parts(to_hartley, self._parts, _half_spectrum(values).numpy(), values.numpy())
        return out
