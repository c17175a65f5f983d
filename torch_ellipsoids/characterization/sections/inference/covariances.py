"""The S2 of a material from that of its sections, and how far chance moves it."""

from __future__ import annotations

import math

import numpy as np

from ....arrays import Array
from ...correlations.estimation import MAX_LAGS, STEPS_PER_FEATURE
from ...correlations.s2 import Covariance
from ..layout import Layout
from . import revolving
from .unfolding import ISOTROPY

# The scatter is taken over lags up to this many feature sizes, as the error of a default cell is.
SCATTER_REACH = 4


def departures_of(images: list[Array], masks: list[Array]) -> list[Array]:
    fraction = sum(map(np.count_nonzero, images)) / sum(map(np.count_nonzero, masks))
    pairs = zip(images, masks, strict=True)
    return [(image - np.float32(fraction)) * mask for image, mask in pairs]


def revolved_covariance(
    first: list[Array],
    second: list[Array],
    masks: list[Array],
    layout: Layout,
    feature: float,
    most: int = MAX_LAGS,
) -> Covariance:
    """That of two phases' boolean images, in pixels. The sample counts as a cube of their side."""
    side = float(np.median([min(mask.shape) for mask in masks]))
    stride = int(np.clip(feature // STEPS_PER_FEATURE, 1, math.ceil(side / (2 * MAX_LAGS + 1))))
    reach = int(min(side // stride // 2, most))
    triples = zip(departures_of(first, masks), departures_of(second, masks), masks, strict=True)
    thin = [
        (a[::stride, ::stride], b[::stride, ::stride], m[::stride, ::stride]) for a, b, m in triples
    ]
    keys = [
        (plane, *way) for plane, way in zip(layout.planes, layout.directions.tolist(), strict=True)
    ]
    planes = np.zeros((len(layout.symmetry.planes), 2 * reach + 1, 2 * reach + 1))
    areas = np.zeros(len(planes))
    for key in sorted({*keys}):
        own = [triple for triple, its in zip(thin, keys, strict=True) if its == key]
        plane = revolving.plane_covariance(own, reach)
        area = sum(np.count_nonzero(mask) for _, _, mask in own)
        if layout.symmetry is not ISOTROPY:
            plane = revolving.turned_plane(plane, np.array(key[1:]))
        planes[key[0]] += area * plane
        areas[key[0]] += area
    planes /= areas[:, None, None]
    if layout.symmetry is ISOTROPY:
        values = revolving.isotropic_covariance(planes[0])
    elif len(planes) < 3:
        values = revolving.axial_covariance(planes[0], layout.symmetry.frame[:, 0])
    else:
        values = revolving.orthotropic_covariance(
            dict(zip(layout.symmetry.planes, planes, strict=True))
        )
    return Covariance(values, np.full(3, float(stride)), np.full(3, side))


def scatter_of(images: list[Array], masks: list[Array], layout: Layout, feature: float) -> float:
    """Half the relative difference between the covariances of the sections' two halves."""
    found = []
    for half in (0, 1):
        own = [
            mask & ((np.cumsum(mask.any(1)) > mask.any(1).sum() / 2) == half)[:, None]
            for mask in masks
        ]
        kept = [image & mask for image, mask in zip(images, own, strict=True)]
        most = math.ceil(SCATTER_REACH * min(feature, 2 * STEPS_PER_FEATURE))
        found.append(revolved_covariance(kept, kept, own, layout, feature, most))
    a, b, reach = found[0].values, found[1].values, len(found[0].values) // 2
    lags = np.linalg.norm(np.indices(a.shape) - reach, axis=0)
    ball = lags <= min(reach, SCATTER_REACH * feature / found[0].step[0])
    return float(np.linalg.norm((a - b)[ball]) / np.linalg.norm((a + b)[ball]))
