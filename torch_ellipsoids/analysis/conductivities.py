"""The conductivity of a cell and of its source, on voxels of one size."""

from __future__ import annotations

import numpy as np
import torch

from ..arrays import Array, as_float64
from ..characterization import Bodies, Scan, Structure
from ..characterization.scans.sections import measured_rule
from ..characterization.scans.segmenting.phases import numbered_scan
from ..characterization.scans.segmenting.segmentation import marked
from ..characterization.scans.segmenting.texture import middle
from ..characterization.scans.specimen import box_inside
from ..errors import InputError
from ..homogenization.conduction import homogenize
from ..homogenization.sources import painted_phases
from ..messages import option
from ..nn import Ellipsoids

# Without a scan to set their size, this many voxels span the smaller sample's shortest side.
DEFAULT_SIDE = 64
# Of a sample with more voxels a side than this, only the middle is solved.
LONGEST_SOLVED_SIDE = 160


def _located(sample: object) -> Scan | Structure:
    sample = sample.placed if isinstance(sample, Bodies) else sample
    sample = Structure(sample) if isinstance(sample, Ellipsoids) else sample
    if not isinstance(sample, Scan | Structure):
        raise InputError(
            f"{option('contrast')} needs scans or structures; a target holds no positions"
        )
    return sample


def _image(sample: Scan | Structure, voxel: Array) -> tuple[Array, Array]:
    if isinstance(sample, Scan):
        scan = numbered_scan(sample)
        image = marked(scan.image, scan.mask, measured_rule(sample))
        image = image if scan.mask is None else image[box_inside(scan.mask)]
        return image[middle(image.shape, LONGEST_SOLVED_SIDE)], sample.spacing
    box = sample.ellipsoids.box
    shape = np.maximum(np.round(as_float64(box) / voxel), 2).astype(int)
    if shape.max() > 8 * LONGEST_SOLVED_SIDE:
        raise InputError(
            f"the two are too far apart in size for {option('contrast')}; are both in one unit?"
        )
    image = painted_phases(sample.ellipsoids, tuple(shape.tolist()), sample.periodic) > 0
    return image[middle(image.shape, LONGEST_SOLVED_SIDE)], as_float64(box) / shape


def conductivities(cell: object, source: object, contrast: float) -> list[Array]:
    """Both tensors (3, 3). Voxels of one size give both the same staircase error."""
    samples = [_located(cell), _located(source)]
    scanned = [sample.spacing for sample in samples if isinstance(sample, Scan)]
    sides = [
        float(sample.ellipsoids.box.min()) for sample in samples if isinstance(sample, Structure)
    ]
    voxel = scanned[-1] if scanned else np.full(3, min(sides) / DEFAULT_SIDE)
    images = (_image(sample, voxel) for sample in samples)
    return [
        as_float64(
            homogenize(
                torch.from_numpy(image.astype(np.float32)), contrast, voxel_size=step.tolist()
            )
        )
        for image, step in images
    ]
