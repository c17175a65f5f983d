"""The effective conductivity of a periodic cell, by finite volumes, FFT and conjugate gradients.

The same equation gives magnetic permeability, permittivity and diffusivity.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import torch
from torch import Tensor

from ..characterization.sample import Sample, three_lengths
from ..errors import InputError
from ..functional.precision import full_precision
from ..nn import Geometry, Voxelizer

AXES = -3, -2, -1
# The residual, in the preconditioner's norm, falls by this; the tensor's error by its square.
TOLERANCES = {torch.float32: 1e-4, torch.float64: 1e-7}
# Conjugate gradients need about 8 sqrt(contrast) steps, and rounding stalls them beyond this.
MOST_CONTRAST, MOST_STEPS = 1e6, 20_000
# A cell is blurred as little as the voxelizer allows.
BLUR = 0.5


def _mixed(fractions: Tensor, contrast: float) -> Tensor:
    """The conductivity of voxels that the interface runs through.

    The arithmetic mean is right along it and the harmonic one across. This rule makes the two
    errors cancel for the field round a sphere, so blurring an inclusion does not swell it.
    """
    along = 1 + (contrast - 1) * fractions
    across = 1 + (1 / contrast - 1) * fractions
    b = contrast**2 * across - 2 * along
    root = (b**2 + 8 * contrast**2).sqrt() + b.abs()
    return torch.where(b > 0, 2 * contrast**2 / root, root / 4)


def _sharpened(image: Tensor) -> Tensor:
    """A blurred image with narrower interfaces and the same mean, which halves the error."""
    sharp = image = image.clamp(max=1)  # Overlaps exceed 1.
    for _ in range(2):
        sharp = sharp**2 * (3 - 2 * sharp)
    interface = sharp * (1 - sharp)
    lost, room = ((values).mean(AXES, keepdim=True) for values in (image - sharp, interface))
    # Particles that are too small to have an interface keep the blur, and with it their volume.
    amount = 1 / torch.maximum(lost.abs() / (room + 1e-30), torch.ones_like(lost))
    return image + amount * (sharp - image) + interface * (amount * lost / (room + 1e-30))


class _Final(torch.autograd.Function):
    """A gradient that depends on `values` in a way that is not known."""

    @staticmethod
    def forward(ctx: Any, gradient: Tensor, values: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> NoReturn:
        raise RuntimeError("homogenize can be differentiated only once")


class _FirstOrder(torch.autograd.Function):
    """Passes values and gradients through, and refuses a second derivative."""

    @staticmethod
    def forward(ctx: Any, values: Tensor) -> Tensor:
        ctx.save_for_backward(values)
        return values.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Tensor:
        return _Final.apply(upstream, *ctx.saved_tensors)


def _potential(faces: list[Tensor], steps: list[float], along: int) -> Tensor:
    """The periodic part of the potential under a unit mean gradient along one axis."""
    shape, like = faces[0].shape, faces[0]
    waves = [
        (2 - 2 * (2 * math.pi / n * torch.arange(n).to(like)).cos()) / h**2
        for n, h in zip(shape, steps, strict=True)
    ]
    inverse = 1 / (waves[0][:, None, None] + waves[1][:, None] + waves[2][: shape[2] // 2 + 1])
    inverse[0, 0, 0] = 0
    weights = [face / step**2 for face, step in zip(faces, steps, strict=True)]

    def smoothed(values: Tensor) -> Tensor:
        return torch.fft.irfftn(torch.fft.rfftn(values).mul_(inverse), shape)

    def dot(a: Tensor, b: Tensor) -> float:
        return float((a * b).sum())

    residual = (faces[along] - faces[along].roll(1, along)) / steps[along]
    u = torch.zeros_like(like)
    direction = smoothed(residual)
    energy = dot(residual, direction)
    goal = TOLERANCES[like.dtype] ** 2 * energy
    for _ in range(MOST_STEPS):
        if energy <= goal:
            return u
        image = torch.zeros_like(u)
        for axis, weight in enumerate(weights):
            flux = direction.roll(-1, axis).sub_(direction).mul_(weight)
            image.sub_(flux).add_(flux.roll(1, axis))
        step = energy / dot(direction, image)
        u.add_(direction, alpha=step)
        preconditioned = smoothed(residual.sub_(image, alpha=step))
        energy, previous = dot(residual, preconditioned), energy
        direction = preconditioned.add_(direction, alpha=energy / previous)
    raise InputError("the conductivity did not converge; use float64 or a lower contrast")


def _effective(fractions: Tensor, contrast: float, spacing: Tensor) -> Tensor:
    bounded = fractions.clamp(min=-0.1 / max(contrast, 1), max=1 + 0.1 * min(contrast, 1))
    local, steps = _mixed(bounded, contrast), spacing / spacing.max()
    faces = [2 / (1 / local + 1 / local.roll(-1, axis)) for axis in AXES]
    with torch.no_grad():
        u = torch.stack([_potential(faces, steps.tolist(), along) for along in range(3)])
        rises = torch.stack([u.roll(-1, axis) - u for axis in AXES], 1).flatten(2)
    # The energy is stationary in the potentials, so its gradient needs none of theirs.
    fields = rises / steps[:, None] + torch.eye(3).to(local)[..., None]
    return (fields * torch.stack(faces).flatten(1)).flatten(1) @ fields.flatten(1).T / local.numel()


def _of_cell(cell: Geometry, contrast: float, resolution: Any) -> Tensor:
    if not all(values.isfinite().all() for values in cell[:4]):
        raise InputError("the cell holds NaN or infinity")
    if np.ndim(resolution) == 0:
        resolution = (cell.box / cell.box.max() * resolution).round().clamp(min=1).int().tolist()
    image = _sharpened(Voxelizer(resolution, BLUR)(cell))
    return _effective(image, contrast, cell.box / cell.box.new_tensor(image.shape))


def _as_image(values: Any) -> Tensor:
    if isinstance(values, Sample):
        raise InputError(
            f"homogenize takes a cell or an image, not a {type(values).__name__}. "
            "te.compare(cell, scan, contrast) solves a scan."
        )
    image = values if isinstance(values, Tensor) else torch.from_numpy(np.array(values))
    image = image if image.dtype in TOLERANCES else image.double()
    if image.ndim < 3 or not ((image > -1e-4) & (image < 1 + 1e-4)).all():
        raise InputError("an image to homogenize must be 3D, with values from 0 to 1")
    return image


@full_precision
def homogenize(
    cell: Any,
    contrast: float = 100.0,
    resolution: int | Sequence[int] = 48,
    voxel_size: float | Sequence[float] = 1.0,
) -> Tensor:
    """The effective tensor (..., 3, 3), for a matrix of 1 and inclusions of `contrast`.

    It is differentiable once, in the cell or the image, at the cost of no further solve.

    Args:
        cell: `Ellipsoids`, a `Geometry`, or a periodic image (..., X, Y, Z) that holds the
            inclusions' share of each voxel. Each may be a batch.
        resolution: for ellipsoids, the voxels along the longest side, or along each.
        voxel_size: for an image whose voxels are not cubes, their three sides.
    """
    if isinstance(contrast, Tensor) and contrast.requires_grad:
        raise InputError("homogenize is not differentiable in the contrast; give a number")
    if not 1 / MOST_CONTRAST <= (contrast := float(contrast)) <= MOST_CONTRAST:
        raise InputError(
            f"--contrast must be between {1 / MOST_CONTRAST:g} and {MOST_CONTRAST:g}; got "
            f"{contrast}"
        )
    cell = getattr(cell, "ellipsoids", cell)  # A `Structure` or a `Result`.
    if hasattr(cell, "centers"):
        whole = Geometry.of(cell)
        tensors = [_of_cell(Geometry(*one), contrast, resolution) for one in whole.cells()]
        return _FirstOrder.apply(whole.stacked(tensors))
    image = _as_image(cell)
    spacing = image.new_tensor(three_lengths("voxel_size", voxel_size))
    tensors = [_effective(one, contrast, spacing) for one in image.reshape(-1, *image.shape[-3:])]
    return _FirstOrder.apply(torch.stack(tensors).reshape(*image.shape[:-3], 3, 3))
