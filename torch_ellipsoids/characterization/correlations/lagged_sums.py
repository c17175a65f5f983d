"""The sums of I(x) I(x + r) over the pairs inside an image, for short lags r.

This is the inverse transform of the padded image's power. Going plane by plane and then column by
column keeps the work in the processor's cache, and skips the padding and the lags not asked for.
"""

from __future__ import annotations

import numpy as np
import torch
from numpy.typing import DTypeLike

from ...arrays import Array
from ...functional.fourier.synthesis import fast_length

# So many values are transformed in one call. Fewer cost more calls, and more leave the cache.
BATCH_VALUES = 2**17


class LaggedSums:
    """Add images of up to `sides` voxels, and then take the `total` for lags up to `reach`."""

    def __init__(self, sides: Array, reach: Array, dtype: DTypeLike) -> None:
        self.reach, self.shape = reach, [fast_length(n) for n in sides + reach]
        length, columns = self.shape[0], self.shape[1] * (self.shape[2] // 2 + 1)
        self._power = np.zeros((columns, length), dtype)
        self._planes = np.empty((sides[0], columns), np.result_type(dtype, np.complex64))

    def _transform_planes(self, image: Array, mean: float, inside: Array | None) -> None:
        step = max(1, BATCH_VALUES // (self.shape[1] * self.shape[2]))
        padded = np.zeros((step, *self.shape[1:]), self._power.dtype)
        for start in range(0, len(image), step):
            part = np.ascontiguousarray(image[start : start + step])
            values = padded[: len(part), : part.shape[1], : part.shape[2]]
            np.subtract(part, mean, out=values, dtype=padded.dtype)
            if inside is not None:
                values *= inside[start : start + step]
            transform = torch.fft.rfft2(torch.from_numpy(padded[: len(part)]))
            self._planes[start : start + len(part)] = transform.numpy().reshape(len(part), -1)

    def add(self, image: Array, mean: float = 0.0, inside: Array | None = None) -> None:
        """The values are `image - mean`, and 0 where they are not `inside`."""
        self._transform_planes(image, mean, inside)
        step = max(1, BATCH_VALUES // self.shape[0])
        padded = np.zeros((step, self.shape[0]), self._planes.dtype)
        for start in range(0, len(self._power), step):
            power = self._power[start : start + step]
            padded[: len(power), : len(image)] = self._planes[: len(image), start : start + step].T
            parts = torch.view_as_real(
                torch.fft.fft(torch.from_numpy(padded[: len(power)]))
            ).numpy()
            parts *= parts
            power += parts[..., 0] + parts[..., 1]

    def total(self) -> Array:
        """For the lags from 0 along the first axis, and from `-reach` along the others."""
        planes, step = self._planes[: self.reach[0] + 1], max(1, BATCH_VALUES // self.shape[0])
        for start in range(0, len(self._power), step):
            power = torch.from_numpy(self._power[start : start + step])
            lagged = torch.fft.rfft(power, norm="forward").numpy()[:, : len(planes)]
            np.conjugate(lagged.T, out=planes[:, start : start + step])
        rows, columns = (np.arange(-r, r + 1) for r in self.reach[1:])
        sums = np.empty((len(planes), len(rows), len(columns)))
        for plane, out in zip(planes, sums, strict=True):
            spectrum = torch.from_numpy(plane.reshape(self.shape[1], -1))
            out[...] = torch.fft.irfft2(spectrum, self.shape[1:]).numpy()[rows].take(columns, 1)
        return sums
