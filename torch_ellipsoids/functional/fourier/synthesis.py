"""Sum a truncated Fourier series on a periodic grid, by FFT."""

import math

import numpy as np
import torch

from ...arrays import Array
from .kernels import corners


def fast_length(least: float) -> int:
    """The first even length from `least` on that has no prime factor above 5."""
    length = 2 * max(math.ceil(least / 2), 1)
    while 30 ** length.bit_length() % length:
        length += 2
    return length


def synthesize(series: Array, shape: tuple[int, ...]) -> Array:
    """The real function with the half spectrum `series` (X, Y, Z), on a float32 grid of `shape`.

    This is `irfftn` in two steps over contiguous axes, which takes half the time.
    """
    (nx, ny, nz), (x, y, z) = shape, series.shape
    planes = torch.zeros((z, nx, ny), dtype=torch.complex64, device="cpu")
    for corner in corners((x // 2, y // 2, z - 1)):
        np.moveaxis(planes.numpy(), 0, 2)[corner] = series[corner]
    planes = torch.fft.ifft2(planes, norm="forward")
    lines = planes.new_empty((nx, ny, nz // 2 + 1))
    lines[:, :, :z], lines[:, :, z:] = planes.permute(1, 2, 0), 0
    return torch.fft.irfft(lines, nz, norm="forward").numpy()
