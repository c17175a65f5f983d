"""Choose the blocks of a scan in which particles are measured, and measure them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np
import torch

from ...arrays import Array
from ...functional.threads import in_threads
from ...progress import showing_progress, stage
from ..sample import Scan
from .blocks import Window, blocks, thinned
from .labelling import MOST_MEASURED, Block, BlockParticles, measure_block
from .segmenting.segmentation import Rule, marked
from .segmenting.texture import mean_radius

# Shapes are measured on at most this many voxels, in blocks spread over the scan.
MOST_MEASURED_VOXELS = 8 * 256**3
# A scan of several blocks is thinned out to about this many voxels across its particles' radius.
ENOUGH_RESOLUTION = 9
# No more blocks than this are measured at once, for each takes up to 0.5 GB.
BLOCKS_AT_ONCE = 2


def survey_strides(inclusions: Array, spacing: Array) -> Array:
    """Every how many voxels along each axis the particles are measured."""
    if len(blocks(inclusions.shape)) == 1:
        return np.ones(3)
    return np.maximum(mean_radius(inclusions, spacing) / ENOUGH_RESOLUTION // spacing, 1)


def _filled_blocks(
    image: Array, mask: Array | None, rule: Rule, windows: list[Window]
) -> Iterator[Block]:
    # Multiples of the golden ratio spread any first few evenly through the list.
    for index in np.argsort((np.arange(len(windows)) - len(windows) // 2) * 0.618034 % 1):
        values, specimen = image[windows[index]], None if mask is None else mask[windows[index]]
        inclusions = marked(values, specimen, rule)
        if inclusions.any():
            yield Block(inclusions, values if rule.labelled else None, specimen)


def _measure_enough(
    parts: Iterator[Block], count: int, spacing: Array, scan: Scan
) -> list[BlockParticles]:
    """The particles of the first few of `count` blocks. Threads do not change of how many."""

    def measure(part: Block) -> BlockParticles:
        with showing_progress(False if count > 1 else None):  # One bar covers them all.
            return measure_block(part, spacing, scan.split, scan.periodic and count == 1)

    at_once, found, seen = min(torch.get_num_threads(), BLOCKS_AT_ONCE), [], 0
    with stage("measuring particles", 1 if count > 1 else None) as running:
        while batch := list(islice(parts, at_once)):
            for part, particles in zip(batch, in_threads(measure, batch), strict=True):
                found.append(particles)
                seen += part.inclusions.size
                running.done = max(
                    seen / MOST_MEASURED_VOXELS,
                    sum(len(block.weights) for block in found) / MOST_MEASURED,
                    len(found) / count,
                )
                if running.done >= 1:
                    return found
    return found


def survey(
    scan: Scan, rule: Rule, spacing: Array, strides: Array
) -> tuple[list[BlockParticles], str]:
    """The particles of every block, or of enough of them; and in words, which."""
    image = scan.image[thinned(strides)]
    mask = None if scan.mask is None else scan.mask[thinned(strides)]
    windows = blocks(image.shape)
    parts = _filled_blocks(image, mask, rule, windows)
    found = _measure_enough(parts, len(windows), spacing * strides, scan)
    where = f" at 1/{strides.max():g} of the resolution" * bool(strides.max() > 1)
    return found, where + f" in {len(found)} of {len(windows)} blocks" * (len(windows) > 1)
