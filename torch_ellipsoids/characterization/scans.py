"""The descriptors of a scan."""

import math

import numpy as np
from scipy import ndimage

from ..errors import InputError
from .correlation import Covariance
from .estimation import estimate_covariance
from .gaps import count_near_pairs
from .measurement import measure
from .sample import Scan
from .segmentation import segment
from .shapes import fit_shapes
from .splitting import split_clumps
from .target import Target

# Fewer voxels than a 2 x 2 x 2 block show no shape, and are mostly noise.
SPECK_VOXELS = 8
# Below this share of the inclusions' volume, whole particles say little about the rest.
REPRESENTATIVE_SHARE = 0.5


def describe_scan(scan: Scan) -> Target:
    """Measure the particles that lie wholly inside, and the covariance of all inclusions."""
    labels, note, labelled = segment(scan)
    voxel = float(scan.spacing.min())
    # Working in voxels gives the same numbers whatever the unit is.
    spacing = np.round(scan.spacing / voxel, 12)
    split = split_clumps(labels, spacing) if scan.split and not labelled else 0
    sides, windows = np.array(labels.shape), ndimage.find_objects(labels)
    low, high = (
        np.array([[getattr(s, end) for s in w] for w in windows]) for end in ("start", "stop")
    )
    bodies = [labels[window] == label for label, window in enumerate(windows, 1)]
    voxels = np.array([np.count_nonzero(body) for body in bodies])
    cut = ((low == 0) | (high == sides)).any(1)
    speck = ~cut & (voxels < SPECK_VOXELS)
    whole = np.flatnonzero(~cut & ~speck)
    if not len(whole):
        raise InputError(
            f"the scan has no whole particle to measure: of {len(windows)} found, {cut.sum()} "
            f"touch its border and {speck.sum()} have under {SPECK_VOXELS} voxels. "
            "Check --phase or --threshold, or scan a larger region."
        )
    functionals = measure([bodies[row] for row in whole], spacing)
    # Large particles are cut more often, so each counts by the inverse of the room that it had
    # (Miles and Lantuejoul).
    weights = (sides / (sides - 1 - (high - low)[whole])).prod(1)
    mask = labels > 0
    feature = float(
        (weights * functionals.w000.numpy()).sum() / (weights * functionals.w100.numpy()).sum()
    )
    covariance = estimate_covariance(mask, spacing, feature)
    centers = (
        np.array([np.argwhere(bodies[row]).mean(0) + low[row] + 0.5 for row in whole]) * spacing
    )
    shapes = fit_shapes(functionals)
    near = count_near_pairs(
        centers, shapes.semi_axes, shapes.rotations, sides * spacing, periodic=False
    )
    notes = [
        note + (f" Split {split} clumps of touching particles at their necks." if split else ""),
        f"Measured {len(whole)} particles. Left out of the shapes, but not of the fraction or S2: "
        f"{cut.sum()} cut by the border ({voxels[cut].sum() / voxels.sum():.1%} of the "
        f"inclusions' volume) and {speck.sum()} specks ({voxels[speck].sum() / voxels.sum():.1%}).",
    ]
    if voxels[whole].sum() < REPRESENTATIVE_SHARE * voxels.sum():
        notes.append(
            "Most of the inclusions' volume was not measured, so the shapes may not represent it. "
            "A larger scan would help."
        )
    return Target(
        functionals.scaled(voxel),
        weights,
        float(voxels.sum() / math.prod(labels.shape)),
        sides * scan.spacing,
        Covariance(covariance.values, covariance.step * voxel),
        unit=scan.unit,
        notes=tuple(notes),
        near_pairs=near,
    )
