"""What a section's values are: labels, or grey levels with a threshold between them."""

from __future__ import annotations

import math

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....messages import option
from ...scans.segmenting.histograms import otsu, peaks_advice
from ...scans.segmenting.segmentation import LEAST_MATRIX_SHARE, PIECES_PER_LABEL
from ...scans.separating.pieces import label_pieces

# Fewer pixels than a circle of radius 1.5 show no shape, and are mostly noise.
SPECK_PIXELS = 7
# An image is noisy if specks of either side hold more than this share of the smaller side.
NOISY_SPECKS = 0.03
# Two levels are clear if they are this many times the sum of their spreads apart. The two halves
# of one bell are 1.1 apart.
TWO_LEVELS = 2.0
# Otsu's threshold overlooks a scarce phase, so one is also sought from this share of either end.
SCARCEST = 5e-4
# The threshold is moved this often to the middle between the levels of its two sides.
CENTRINGS = 6
# The levels are judged on about this many pixels.
LEVEL_PIXELS = 500_000


def piece_sizes(phase: Array) -> Array:
    from scipy import ndimage

    return np.bincount(ndimage.label(phase)[0].ravel())[1:]


def is_labelled(image: Array, inclusions: Array, mask: Array) -> bool:
    """Whether the `inclusions` are pieces of one value each, even if some share it.

    The blurred rim of a grey profile falls into many pieces.
    """
    if 1 - inclusions[mask].mean() < LEAST_MATRIX_SHARE or (image[inclusions] % 1).any():
        return False
    pieces = label_pieces(image[..., None], inclusions[..., None])
    most = PIECES_PER_LABEL * max(len(piece_sizes(inclusions)), len(np.unique(image[inclusions])))
    return pieces is not None and bool(pieces.max() <= most)


def _centred(pixels: Array, level: float) -> tuple[float, float]:
    """How clear the levels on the two sides of a threshold become, and that threshold."""
    for _ in range(CENTRINGS):
        sides = pixels[pixels <= level], pixels[pixels > level]
        if not all(map(len, sides)):
            return 0.0, level
        low, high = (float(np.median(side)) for side in sides)
        level = (low + high) / 2
    return (high - low) / (sum(side.std(dtype=float) for side in sides) + 1e-300), level


def between_levels(image: Array, mask: Array) -> float:
    """Midway between the two levels, which keeps the size of a blurred profile."""
    from scipy import ndimage

    pixels = ndimage.median_filter(image, 3)[mask]
    pixels = pixels[:: 1 + len(pixels) // LEVEL_PIXELS]
    values, counts = np.unique(pixels, return_counts=True)
    usual = otsu(values, counts) if len(values) > 1 else float(values[0])
    ends = (np.quantile(pixels, [SCARCEST, 1 - SCARCEST]) + np.median(pixels)) / 2
    for start in (usual, *ends):
        clearness, level = _centred(pixels, start)
        if clearness >= TWO_LEVELS:
            return float(f"{level:.4g}")
    raise InputError(
        f"its grey values, from {pixels.min():g} to {pixels.max():g}, form no two clear levels. "
        f"Give {option('threshold')} (Otsu's is {usual:g}) with {option('dark', True)} or "
        f"{option('bright', True)}.{peaks_advice(values, counts)}"
    )


def evenly_lit(image: Array, mask: Array) -> Array:
    """Divided by its trend of second order, which a tilted lamp or a vignette leaves."""
    x, y = np.ix_(*(np.linspace(-1, 1, n, dtype=np.float32) for n in image.shape))
    terms = np.broadcast_arrays(x * 0 + 1, x, y, x * x, x * y, y * y)
    every = (slice(None, None, 1 + math.isqrt(image.size // LEVEL_PIXELS)),) * 2
    known = np.stack([term[every][mask[every]] for term in terms], 1).astype(float)
    factors = np.linalg.lstsq(known, image[every][mask[every]].astype(float))[0]
    light = sum(factor * term for factor, term in zip(factors, terms, strict=True))
    if not mask.any() or (lit := np.asarray(light)[mask]).min() <= 0:
        return image
    return np.where(mask, image * lit.mean() / np.where(mask, light, 1), image).astype(np.float32)


def denoised(image: Array, mask: Array, levels: list[float]) -> tuple[Array, list[str]]:
    """The image, smoothed if these thresholds would leave many specks, and a note if so."""
    from scipy import ndimage

    for level in levels:
        sizes = [piece_sizes(side & mask) for side in (image > level, image <= level)]
        specks = sum(own[own < SPECK_PIXELS].sum() for own in sizes)
        if specks > NOISY_SPECKS * min(own.sum() for own in sizes):
            note = "Noise was removed by a median over 3 x 3 pixels."
            return ndimage.median_filter(image, 3), [note]
    return image, []
