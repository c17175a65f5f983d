"""What may surround a specimen: padding of one value or several, and air."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array
from ...sample import Scan
from ..blocks import among
from ..morphology import dilated
from ..segmenting.texture import is_noisy
from .outline import CORNERS, edges

# A medium is tried if it fills this share of an edge or, further in, the second of the skin.
EDGE_SHARE, SKIN_SHARE = 0.6, 0.2
# Air is darker than the specimen by this many times its own noise.
AIR_CONTRAST = 4


class Medium(NamedTuple):
    """`select` marks it among the scan's voxels. `level` is set where noise had to be smoothed."""

    words: str
    select: Callable[[Array], Array]
    level: float | None = None
    constant: bool = False


def _constant(*values: float) -> Medium:
    if np.isnan(values).all():
        return Medium("padding of NaN", np.isnan, constant=True)
    words = f"padding or air of the value {' or '.join(f'{value:g}' for value in values)}"
    return Medium(words, lambda voxels: among(voxels, np.array(values)), constant=True)


def _darker(level: float, smoothed: bool = False) -> Medium:
    words = f"air of values up to {level:.4g}"
    return Medium(words, lambda voxels: voxels <= np.float64(level), level if smoothed else None)


def _air(smooth: Array, known: Array, samples: list[Array]) -> Medium | None:
    """What is darker than halfway from the darkest of the `samples` to the specimen."""
    darkest = min((smooth[where] for where in samples), key=np.median)
    level = np.quantile(darkest, SKIN_SHARE / 2 if known.any() else 0.5)
    noise = 1.5 * np.median(np.abs(np.diff(darkest))) if len(darkest) > 1 else 0
    brighter = smooth[~known & (smooth > level + AIR_CONTRAST * noise)]
    if not len(brighter):
        return None
    return _darker(float(level + np.quantile(brighter, 0.25)) / 2, smoothed=True)


def media_at_the_edges(
    scan: Scan, coarse: Array, smooth: Array, known: Array
) -> Iterator[tuple[Medium, Array]]:
    """Each medium that fills much of an edge, or of the skin on what is `known`, and its voxels."""
    lines: list[Any] = list(edges(coarse.shape))
    samples, least = [*lines, CORNERS], EDGE_SHARE
    if known.any():
        lines = samples = [dilated(known, 2) & ~known]
        least = SKIN_SHARE
    tallies = [np.unique(coarse[where], return_counts=True) for where in samples]
    common = [values[n.argmax()] for values, n in tallies if n.max() >= least * n.sum()]
    media = [_constant(value) for value in np.unique(common)]
    if len(media) > 1 and is_noisy(coarse, ~np.isin(coarse, common)):
        media.insert(0, _constant(*np.unique(common)))  # Each step of processing pads in its way.
    if scan.threshold is not None and not scan.bright:  # Pores and air are then parted alike.
        media.append(_darker(scan.threshold))
    for part in scan.named.values():
        if isinstance(part, slice) and part.start == -np.inf:
            media.append(_darker(part.stop))
    if not common and (air := _air(smooth, known, lines)):
        media.append(air)
    if scan.threshold is not None:
        level = np.float64(scan.threshold)
        media += [_darker(scan.threshold)] * scan.bright
        media.append(Medium("a bright surrounding", lambda voxels: voxels > level))
    for medium in media:
        voxels = medium.select(coarse if medium.level is None else smooth)
        if any(voxels[where].mean() >= least for where in samples):
            yield medium, voxels


def is_step(smooth: Array, level: float, outside: Array, known: Array) -> bool:
    """Whether the grey rises abruptly. Beam hardening and vignetting make it rise gradually."""
    near = dilated(outside, 3) & ~outside
    air = np.median(smooth[outside & ~known])
    return bool(np.quantile(smooth[near], 0.75) - level > (level - air) / 2)
