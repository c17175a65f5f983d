"""Minkowski functionals of voxel bodies, without the bias of their staircase surface.

A body is smoothed, and measured on its level sets. Smoothing has a bias of its own, which grows as
bodies shrink. A control cancels the part that any smooth body has: the ellipsoid with the body's
second moments is voxelised on the same lattice and measured alike, and its error is taken off.

Edges, corners and bumps lose more, in proportion to the width of the smoothing. A body that shows
them is measured again at a greater width, and its excess over the control is extrapolated to none.
"""

import math

import numpy as np
import torch

from ....arrays import Array
from ....functional import Functionals, minkowski_functionals
from ..separating.regions import Regions
from .controls import Controls
from .level_sets import SMOOTHING, Smoothing
from .trays import Tray, lay_out, treat_trays

# The second width. A narrower one would do as well on clean bodies, but takes noise for roughness.
WIDER_SMOOTHING = math.sqrt(2) * SMOOTHING
# Voxelised ellipsoids seldom exceed their controls' area by the first share, and are left as they
# are. From the second on, a body is extrapolated in full.
SMOOTH_EXCESS, ANGULAR_EXCESS = 0.0025, 0.0075
# A straight line through both widths meets zero after 1 / (sqrt(2) - 1) times their distance.
STRAIGHT_GAIN = SMOOTHING / (WIDER_SMOOTHING - SMOOTHING)
# The line bends as a body's edges come near each other, which adds these over its squared radius
# in voxels, for w102 and for w202. They are fitted to exact solids, from the radius below on.
BENT_GAINS, LEAST_ANGULAR_RADIUS = (86.0, 54.0), 4.0


def _excess(labels: Array, bodies: Regions, controls: Controls, smoothing: Smoothing) -> Array:
    """By how much w102 and w202, (N, 2, 3, 3), of the smoothed bodies exceed their controls'."""
    voxels = bodies.voxels
    seen, expected = np.empty((2, len(voxels), 2, 3, 3))

    def measure_bodies(tray: Tray) -> None:
        seen[tray.rows] = smoothing.tensors(tray.filled(labels, bodies), tray.starts)

    def measure_controls(tray: Tray) -> None:
        image, counts = controls.painted(tray)
        growth = np.cbrt(voxels[tray.rows] / counts)[:, None, None, None]
        expected[tray.rows] = smoothing.tensors(image, tray.starts) * growth ** [[[2]], [[1]]]

    treat_trays("measuring particles", measure_bodies, lay_out(bodies.sides, smoothing.margins))
    treat_trays("measuring controls", measure_controls, lay_out(controls.sides, smoothing.margins))
    return seen - expected


def _traces(tensors: Array) -> Array:
    return np.einsum("...ii->...", tensors)


def _sharpened(tensors: Array, losses: Array) -> Array:
    """The sum of both (N, 2, 3, 3), but for a thin body whose least entry of w102 it would halve.

    That entry sets the body's length, and is too small for the noise. Only the size changes there.
    """
    sums = tensors + losses
    sound = 2 * np.linalg.eigvalsh(sums[:, 0])[:, 0] > np.linalg.eigvalsh(tensors[:, 0])[:, 0]
    sums[~sound, 0] = (tensors * (_traces(sums) / _traces(tensors))[..., None, None])[~sound, 0]
    return sums


def measure(labels: Array, bodies: Regions, spacing: Array) -> Functionals:
    """The functionals of these regions of `labels` [x, y, z], with voxels of `spacing`."""
    controls = Controls.of(bodies, spacing)
    ideal = minkowski_functionals(*map(torch.from_numpy, (controls.semi_axes, controls.frames)))
    excess = _excess(labels, bodies, controls, Smoothing(spacing))
    tensors = np.stack([ideal.w102.numpy(), ideal.w202.numpy()], 1) + excess
    shares = _traces(excess[:, 0]) / ideal.w100.numpy()
    angular = np.interp(shares, (SMOOTH_EXCESS, ANGULAR_EXCESS), (0, 1))
    if len(rows := np.flatnonzero(angular)):
        wider = Smoothing(spacing, WIDER_SMOOTHING)
        falls = excess[rows] - _excess(labels, bodies.select(rows), controls.select(rows), wider)
        radii = np.cbrt(controls.semi_axes[rows].prod(1, keepdims=True)) / spacing.max()
        gains = STRAIGHT_GAIN + BENT_GAINS / radii.clip(LEAST_ANGULAR_RADIUS) ** 2
        losses = falls * (gains * angular[rows, None])[..., None, None]
        tensors[rows] = _sharpened(tensors[rows], losses)
    w102, w202 = (torch.from_numpy(tensors[:, k].copy()) for k in range(2))
    return Functionals(
        ideal.w000, torch.einsum("nii->n", w102), torch.einsum("nii->n", w202), w102, w202
    )
