"""Estimate the covariance of a scan without wrapping it round."""

import itertools

import numpy as np
import torch
from scipy.fft import next_fast_len

from ..arrays import Array
from .correlation import Covariance

# Lags are kept up to half the scan, and up to this many steps: a 17 MB table.
MAX_LAGS = 64
# A scan is correlated in blocks of this side, which keeps each FFT near 130 MB.
BLOCK = 192
# This many steps across the feature size resolve the covariance; a finer scan is thinned out.
STEPS_PER_FEATURE = 4


def estimate_covariance(mask: Array, spacing: Array, feature: float) -> Covariance:
    """The mean of (I(x) - fraction) (I(x + r) - fraction) over all pairs inside the scan.

    Taking every k-th voxel leaves the estimate unbiased, and lets the lags reach k times as far.
    """
    wanted = -(-np.array(mask.shape) // (2 * MAX_LAGS + 1))
    strides = np.clip(feature / STEPS_PER_FEATURE // spacing, 1, wanted).astype(int)
    mask = mask[tuple(slice(s // 2, None, s) for s in strides)]
    fraction, sides = np.count_nonzero(mask) / mask.size, np.array(mask.shape)
    reach = np.minimum(sides // 2, MAX_LAGS)
    lags = [np.arange(-r, r + 1) for r in reach]
    sums = np.zeros(2 * reach + 1)
    for corner in itertools.product(*(range(0, side, BLOCK) for side in sides)):
        start, stop = np.array(corner), np.minimum(np.add(corner, BLOCK), sides)
        low, high = np.maximum(start - reach, 0), np.minimum(stop + reach, sides)
        size = np.maximum(high - start, stop - low) + reach
        shape = [next_fast_len(int(n), real=True) for n in size]
        block, around = (
            torch.fft.rfftn(torch.from_numpy(mask[tuple(map(slice, a, b))] - fraction), shape)
            for a, b in ((start, stop), (low, high))
        )
        products = torch.fft.irfftn(block.conj() * around, shape).numpy()
        sums += products[np.ix_(*(lags[k] + start[k] - low[k] for k in range(3)))]
    x, y, z = np.ix_(*(sides[k] - np.abs(lags[k]) for k in range(3)))
    return Covariance(sums / (x * y * z), spacing * strides)
