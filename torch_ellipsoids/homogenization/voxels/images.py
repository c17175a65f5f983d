"""Label images as mixtures: with their staircase smoothed, on another grid, or with more seams."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from ...arrays import Array
from ...characterization.scans.separating.pieces import connected_pieces
from ...characterization.scans.separating.regions import Regions
from .mixture import Mixture
from .planes import NARROWEST, share_below

IMAGE_AXES = -3, -2, -1
# A share nearer than this to 0 or 1 is rounding.
ROUNDED_SHARE = 1e-5
# The level of the smooth surface is bisected this often, which fixes the fraction to about 1e-6.
LEVEL_STEPS = 18


def _beside(values: Tensor, axis: int, periodic: bool) -> tuple[Tensor, Tensor]:
    """Each voxel's neighbours before and after it. An open face mirrors the image."""
    before, after = values.roll(1, axis), values.roll(-1, axis)
    if not periodic:
        before.select(axis, 0).copy_(values.select(axis, 0))
        after.select(axis, -1).copy_(values.select(axis, -1))
    return before, after


def _blurred(values: Tensor, axes: tuple[int, ...], periodic: bool) -> Tensor:
    for axis in axes:
        before, after = _beside(values, axis, periodic)
        values = before.add_(after).add_(values, alpha=2).div_(4)
    return values


def _slopes(values: Tensor, voxels: Tensor, periodic: bool) -> Tensor:
    """Sobel's gradient (M, 3) of an image, at these flat indices."""
    found = []
    for axis in IMAGE_AXES:
        across = _blurred(values, tuple(other for other in IMAGE_AXES if other != axis), periodic)
        before, after = _beside(across, axis, periodic)
        found.append((after.flatten()[voxels] - before.flatten()[voxels]) / 2)
    return torch.stack(found, 1).double()


def _touching(region: Tensor, periodic: bool) -> Tensor:
    """The region, and the voxels that share a face with it."""
    grown = region.clone()
    for axis in IMAGE_AXES:
        for neighbours in _beside(region, axis, periodic):
            grown |= neighbours
    return grown


def _smooth_shares(phase: Tensor, thick: Tensor, periodic: bool) -> Tensor:
    """Shares (X, Y, Z) below a smooth surface that keeps the volume and each voxel's side of it."""
    shares = phase.float()
    between = _touching(thick & phase, periodic) & _touching(thick & ~phase, periodic)
    voxels = (thick & between).flatten().nonzero()[:, 0]
    inside, values = (
        phase.flatten()[voxels],
        _blurred(shares, IMAGE_AXES, periodic).flatten()[voxels],
    )
    slopes = _slopes(shares, voxels, periodic)
    floor = NARROWEST * (slopes.norm(dim=1) + 0.1)
    low, high = 0.0, 1.0
    for _ in range(LEVEL_STEPS):
        level = (low + high) / 2
        heights = (values - level).where(inside == (values > level), 0)
        found = share_below(heights.double(), slopes, floor)
        low, high = (level, high) if found.sum() > inside.sum() else (low, level)
    shares.view(-1)[voxels] = found.float()
    return shares


def phase_shares(labels: Tensor, phases: int, smooth: bool, periodic: bool) -> Tensor:
    """(P, X, Y, Z). With `smooth`, the labels are taken for samples of smooth bodies."""
    masks = [labels == phase for phase in range(1, phases)]
    shares = [mask.float() for mask in masks]
    if smooth and masks:
        # Cracks and sheets of one or two voxels have no inside, and smoothing would puncture them.
        edges = [_touching(mask, periodic) & _touching(~mask, periodic) for mask in masks]
        thick = _touching(~torch.stack(edges).any(0), periodic)
        shares = [_smooth_shares(mask, thick, periodic) for mask in masks]
    filled = sum(shares, torch.zeros(labels.shape))
    return torch.stack([(1 - filled).clamp(min=0), *(s / filled.clamp(min=1) for s in shares)])


def resampled_shares(shares: Tensor, sides: tuple[int, ...]) -> Tensor:
    """The same material on another grid: each new voxel gets the mean over its volume."""
    for axis, new in zip(IMAGE_AXES, sides, strict=True):
        if (old := shares.shape[axis]) != new:
            bounds = torch.linspace(0, old, new + 1, dtype=torch.float64)[:, None]
            weights = (bounds - torch.arange(old)).clamp(0, 1).diff(dim=0) * (new / old)
            shares = (shares.movedim(axis, -1) @ weights.T.to(shares)).movedim(-1, axis)
    return shares.contiguous()


def open_axes(labels: Array) -> list[int]:
    """Those across which the opposite faces differ more like strangers than like neighbours.

    Straight fibres and layers go on unbroken when the image wraps round, and have no seam.
    """
    found = []
    for axis in IMAGE_AXES:
        planes = np.moveaxis(labels, axis, 0)
        first, last = planes[0], planes[-1]
        stranger = np.roll(last, [side // 2 for side in last.shape], (0, 1))
        near = (np.mean(first != planes[1]) + np.mean(last != planes[-2])) / 2
        if 2 * np.mean(first != last) > near + np.mean(first != stranger):
            found.append(axis)
    return found


def with_more_seams(shares: Tensor, axes: list[int]) -> Tensor:
    """The same voxels, with a second plane across each of these axes where unrelated parts meet."""
    shares = shares.clone()
    for axis in axes:
        others = [other for other in IMAGE_AXES if other != axis]
        half = shares.narrow(axis, 0, shares.shape[axis] // 2)
        half.copy_(half.roll([shares.shape[other] // 2 for other in others], others))
    return shares


def image_mixture(shares: Tensor, box: Tensor, slenderness: float) -> Mixture:
    """From the phases' shares (P, X, Y, Z) of a periodic image with the sides `box`."""
    largest, labels = shares.max(0)
    cut = (largest.flatten() < 1 - ROUNDED_SHARE).nonzero()[:, 0]
    spacing, own = box / box.new_tensor(labels.shape), shares.flatten(1)[:, cut].T.double()
    # The matrix's slope is minus the sum of the others', and of two phases one says all.
    slopes = torch.stack([_slopes(values, cut, True) for values in shares[len(shares) == 2 :]], 1)
    steepest = (slopes.norm(dim=2) * (own[:, -slopes.shape[1] :] > ROUNDED_SHARE)).argmax(1)
    normals = slopes[torch.arange(len(cut)), steepest] / spacing
    # A speck has no normal, so such voxels take the three axes in turn.
    normals += 1e-9 / spacing * torch.eye(3).to(normals)[cut % 3]
    own = own.where(own > ROUNDED_SHARE / len(shares), 0)
    return Mixture(
        labels.to(torch.uint8),
        spacing,
        cut,
        own / own.sum(1, keepdim=True),
        normals / normals.norm(dim=1, keepdim=True),
        box.new_tensor(slenderness),
    )


def slenderness_of(phase: Array, spacing: Array) -> float:
    """As `Mixture` has it, from how far each connected piece reaches for its volume."""
    pieces = Regions.of(connected_pieces(phase))
    if not len(pieces.voxels):
        return 1.0
    reaches = np.linalg.norm((pieces.high - pieces.low) * spacing, axis=1)
    if ((pieces.high - pieces.low == phase.shape).any(1) @ pieces.voxels) > pieces.voxels.sum() / 2:
        return math.inf
    # A ball's box has a diagonal of 2.15 times the cube root of its volume.
    oblong = (reaches / 2.15) ** 3 / (pieces.voxels * spacing.prod())
    return float(np.average(oblong.clip(1), weights=pieces.voxels))
