"""Minkowski functionals of voxel bodies, without the bias of their staircase surface.

A body is smoothed, and measured on its level sets. Smoothing has a bias of its own, which grows as
bodies shrink. It is cancelled by a control: the ellipsoid with the body's second moments is
voxelised on the same lattice and measured alike, and its error, which is known, is taken off.
"""

import numpy as np
import torch

from ...arrays import Array
from ...functional import Functionals, minkowski_functionals
from .controls import Controls
from .level_sets import Smoothing
from .regions import Regions
from .trays import Tray, lay_out, treat_trays


def _excess(labels: Array, bodies: Regions, controls: Controls, spacing: Array) -> Array:
    """By how much w102 and w202, (N, 2, 3, 3), of the smoothed bodies exceed their controls'."""
    smoothing, voxels = Smoothing(spacing), bodies.voxels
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


def measure(labels: Array, bodies: Regions, spacing: Array) -> Functionals:
    """The functionals of these regions of `labels` [x, y, z], with voxels of `spacing`."""
    controls = Controls.of(bodies, spacing)
    excess = torch.from_numpy(_excess(labels, bodies, controls, spacing))
    ideal = minkowski_functionals(*map(torch.from_numpy, (controls.semi_axes, controls.frames)))
    w102 = ideal.w102 + excess[:, 0]
    w202 = ideal.w202 + excess[:, 1]
    return Functionals(
        ideal.w000, torch.einsum("nii->n", w102), torch.einsum("nii->n", w202), w102, w202
    )
