"""A truncated Fourier series at the points of a periodic grid, differentiably."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ...arrays import Modes
from ...errors import InputError
from .kernels import mode_numbers
from .spectrum import mode_lines, per_axis


def _waves(line: Tensor, count: int, shift: int) -> tuple[Tensor, Tensor]:
    """cos and sin of 2 pi m (j + shift / 2) / count, for j < count and the modes m of a line."""
    places = 2 * torch.arange(count, device=line.device)[:, None] + shift
    angles = (places * line.long() % (2 * count)).to(line) * (math.pi / count)
    return angles.cos(), angles.sin()


def series_on_grid(parts: Tensor, shape: Modes, centred: bool = False) -> Tensor:
    """The real function with Re and Im (..., 2, X, Y, Z) of its half spectrum, on any grid.

    The points are the corners of the grid's voxels, or their centres.
    """
    x, y, z = parts.shape[-3:]
    lines = mode_lines((x // 2, y // 2, z - 1), parts)
    *across, (cosines, sines) = (_waves(lines[k], shape[k], int(centred)) for k in range(3))
    first, second = (torch.stack([torch.stack([c, -s]), torch.stack([s, c])]) for c, s in across)
    last = torch.stack([cosines, -sines]) * (1 + lines[2].sign())  # For the conjugates too.
    parts = torch.einsum("baix,...axyz->...biyz", first, parts)
    parts = torch.einsum("cbjy,...biyz->...cijz", second, parts)
    return torch.einsum("...cijz,ckz->...ijk", parts, last)


def real_space_s2(spectrum: Tensor, grid: int | Sequence[int] | None = None) -> Tensor:
    """S2 at the lags (i, j, k) * box / grid, from its spectrum; lag zero is at [0, 0, 0].

    `grid` is the number of lags along each axis: at least, and by default, 2 modes + 1.
    """
    *batch, x, y, z = spectrum.shape
    least = x, y, 2 * z - 1
    shape = least if grid is None else per_axis(grid)
    if any(n < needed for n, needed in zip(shape, least, strict=True)):
        raise InputError(f"grid must be at least {least} for these modes; got {shape}")
    if torch.compiler.is_compiling() and not spectrum.is_complex():  # An FFT's numbers would be.
        return series_on_grid(torch.stack([spectrum, torch.zeros_like(spectrum)], -4), shape)
    rows, columns, _ = mode_numbers((x // 2, y // 2, z - 1))
    padded = spectrum.new_zeros(*batch, shape[0], shape[1], z)
    padded[..., torch.from_numpy(rows)[:, None], torch.from_numpy(columns), :] = spectrum
    return torch.fft.irfftn(padded, shape, norm="forward")
