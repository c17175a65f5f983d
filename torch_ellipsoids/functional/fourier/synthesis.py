"""Sum a truncated Fourier series on a periodic grid, by FFT."""

import math

import numpy as np
import torch

from ...arrays import Array
from .kernels import corners

# An FFT takes this many points at once. Fresh memory for more would cost as much as the FFT.
SLAB_POINTS = 2**20


def fast_length(least: float, primes: tuple[int, ...] = (2, 3, 5)) -> int:
    """The first even length from `least` on that has no prime factors but these."""
    length = 2 * max(math.ceil(least / 2), 1)
    while math.prod(primes) ** length.bit_length() % length:
        length += 2
    return length


def _slabs(count: int, points: int) -> list[slice]:
    """Runs of `count` planes that have this many `points` each."""
    size = max(1, SLAB_POINTS // points)
    return [slice(start, start + size) for start in range(0, count, size)]


def synthesize(series: Array, shape: tuple[int, ...]) -> Array:
    """The real function with the half spectrum `series` (X, Y, Z), on a float32 grid of `shape`.

    This is `irfftn` in two steps over contiguous axes, which takes half the time.
    """
    (nx, ny, nz), (x, y, z) = shape, series.shape
    planes = np.zeros((z, nx, ny), np.complex64)
    for corner in corners((x // 2, y // 2, z - 1)):
        planes.transpose(1, 2, 0)[corner] = series[corner]
    for slab in _slabs(z, nx * ny):
        planes[slab] = torch.fft.ifft2(torch.from_numpy(planes[slab]), norm="forward").numpy()
    values = np.empty(shape, np.float32)
    for slab in _slabs(nx, ny * nz):
        lines = torch.from_numpy(planes[:, slab]).permute(1, 2, 0)
        values[slab] = torch.fft.irfft(lines, nz, norm="forward").numpy()
    return values
