"""Find the profiles of one phase in a section, part those that touch, and measure them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ...scans.separating.pieces import label_pieces
from ...scans.separating.watershed import flooded
from .thresholds import SPECK_PIXELS

# The parts of a ring have ellipses of under this share of its own; those of a porous grain do not.
RING_SHARE = 0.9


class Profiles(NamedTuple):
    """The whole profiles of a section, in pixels.

    `stretches` (N,) are complex: the logarithm of the aspect of the profile's ellipse of inertia,
    times exp(2 i angle). `fills` is the share of that ellipse that the profile has as its area.
    `weights` undo the loss of large profiles to the border.
    """

    areas: Array
    stretches: Array
    fills: Array
    centers: Array
    weights: Array


def _moments(labels: Array) -> tuple[Array, Array, Array]:
    """For each label from 0: its area, centre (2,), and second moments xx, yy and xy."""
    x, y = np.nonzero(labels)
    own, count = labels[x, y], labels.max() + 1
    areas = np.bincount(own, minlength=count).astype(float)
    centers = np.stack([np.bincount(own, each, count) for each in (x, y)], 1)
    centers = centers / areas.clip(1)[:, None]
    dx, dy = x - centers[own, 0], y - centers[own, 1]
    second = np.stack([np.bincount(own, each, count) for each in (dx * dx, dy * dy, dx * dy)])
    # Points in a thin profile may all lie in a line, so each counts as a little square.
    return areas, centers, second / areas.clip(1) + np.array([[1], [1], [0]]) / 12


def _ellipse_areas(second: Array) -> Array:
    return 4 * math.pi * np.sqrt(second[0] * second[1] - second[2] ** 2)


def _split(labels: Array, solid: Array, share: float) -> tuple[Array, Array]:
    """Split at the necks of `solid`, where the parts' ellipses have under this share of the area of
    the whole's. Returns the new labels, and which of the old ones were split."""
    from scipy import ndimage

    depth = np.pad(ndimage.distance_transform_edt(np.pad(solid, 1))[None], ((1, 1), (0, 0), (0, 0)))
    basins = flooded(depth > 0, depth.astype(np.float32).ravel(), np.ones(3))[1, 1:-1, 1:-1]
    # A profile in the hole of another shares its basin, so a part is a pair of the two numbers.
    keys, parts = np.unique(
        labels.astype(np.int64) * (basins.max() + 1) + basins * (labels > 0), return_inverse=True
    )
    parts, owners = parts.reshape(labels.shape), keys // (basins.max() + 1)
    apart = np.bincount(owners, _ellipse_areas(_moments(parts)[2]))
    split = (np.bincount(owners) > 1) & (apart < share * _ellipse_areas(_moments(labels)[2]))
    return np.where(split[labels], labels.max() + parts, labels), split


def _parted(labels: Array) -> tuple[Array, int]:
    """With clumps split at their necks, where that leaves better ellipses; and their number.

    A pore in a profile would pass for a neck, so holes are filled at first. But in a plane a ring
    of touching profiles encloses matrix too, so a second pass opens them again.
    """
    from scipy import ndimage

    filled = ndimage.binary_fill_holes(labels)
    parts, clumps = _split(labels, filled, 1)
    holes = ndimage.label(filled & (labels == 0))[0]
    if (wide := (np.bincount(holes.ravel()) >= SPECK_PIXELS)[holes] & (holes > 0)).any():
        before, (parts, rings) = parts, _split(parts, filled & ~wide, RING_SHARE)
        clumps[labels[rings[before]]] = True
    return parts, int(clumps.sum())


def overall_fill(phase: Array) -> float:
    """The share of their ellipses of inertia that a boolean image's profiles fill, once parted."""
    from scipy import ndimage

    if not phase.any() or phase.all():
        return 0.0
    areas, _, second = _moments(_parted(ndimage.label(phase)[0])[0])
    kept = areas >= SPECK_PIXELS
    return float(areas[kept].sum() / _ellipse_areas(second)[kept].sum()) if kept.any() else 0.0


def profiles_in(
    phase: Array, mask: Array, values: Array | None, split: bool
) -> tuple[Profiles, int]:
    """Those of a boolean image, and the number of clumps that were split.

    `values`, if given, tell the profiles apart.
    """
    from scipy import ndimage

    labels, clumps = None, 0
    if values is not None and phase.any():
        labels = label_pieces(values[..., None], phase[..., None])
    if labels is not None:
        labels = labels[..., 0]
    else:
        labels = ndimage.label(phase)[0]
        if split and phase.any() and not phase.all():
            labels, clumps = _parted(labels)
    areas, centers, (xx, yy, xy) = _moments(labels)
    whole = areas >= SPECK_PIXELS
    whole[labels[~ndimage.binary_erosion(mask)]] = whole[0] = False
    boxes = ndimage.find_objects(labels)
    sizes = [[side.stop - side.start for side in boxes[k - 1]] for k in np.flatnonzero(whole)]
    # Each counts by the inverse of the room that it had (Miles and Lantuejoul).
    sides = np.array([mask.any(1).sum(), mask.any(0).sum()])
    weights = (sides / (sides - 1 - np.reshape(sizes, (-1, 2))).clip(1)).prod(1)
    difference = (xx - yy + 2j * xy)[whole]
    size, trace = np.abs(difference), (xx + yy)[whole]
    stretches = np.log((trace + size) / (trace - size)) / 2 * difference / size.clip(1e-300)
    fills = areas / _ellipse_areas(np.stack([xx, yy, xy]))
    return Profiles(areas[whole], stretches, fills[whole], centers[whole], weights), clumps
