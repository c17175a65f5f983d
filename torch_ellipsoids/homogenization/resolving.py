"""What a grid of voxels would miss of a cell: narrow gaps, and slender particles."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from ..errors import InputError
from ..functional import carlson_rd, surface_gaps, volumes
from ..functional.geometry import from_principal
from ..messages import option
from ..nn import Geometry

# A gap of this many voxels conducts 10 % too well when blurred, at a contrast of 100.
NARROW_GAP = 0.5
# Below this aspect ratio a particle acts by its volume, at any contrast.
SLENDER = 3
# A cell is refused if its grid may miss this much of the matrix's conductivity.
MOST_MISSED = 0.05
# Ellipsoids that would fill the cell this many times over are in another unit than its box.
MOST_FILLINGS = 30


def _voxel(cell: Geometry, shape: list[int]) -> float:
    return (cell.box / cell.box.new_tensor(shape)).max().item()


def is_proper(cell: Geometry) -> bool:
    return bool(
        (cell.semi_axes > 0).all() and volumes(cell.semi_axes / cell.box).sum() < MOST_FILLINGS
    )


@torch.no_grad()
def has_narrow_gap(cell: Geometry, shape: list[int]) -> bool:
    """Whether a blurred image of this shape would join two ellipsoids."""
    if not (len(cell.centers) and is_proper(cell)):
        return False
    return len(surface_gaps(*cell[:4], NARROW_GAP * _voxel(cell, shape))[1]) > 0


def _lone_effects(cell: Geometry, contrast: float) -> Tensor:
    """How much each ellipsoid (N, 3, 3) would change the conductivity if it were alone."""
    axes = cell.semi_axes / cell.semi_axes.mean(1, keepdim=True)
    x = axes**2
    depolarization = axes.prod(1, keepdim=True) / 3 * carlson_rd(x.roll(1, 1), x.roll(2, 1), x)
    dipoles = abs(contrast - 1) / (1 + (contrast - 1) * depolarization)
    return from_principal(dipoles * volumes(cell.semi_axes / cell.box)[:, None], cell.rotations)


@torch.no_grad()
def require_resolved(cell: Geometry, shape: list[int], contrast: float) -> None:
    """Refuse fibres and cracks that would slip between the voxels, if they matter.

    At a strong contrast their effect goes with their length, however small their volume.
    """
    if not is_proper(cell):
        raise InputError("the semi-axes must be positive, and in the unit of the box")
    effects, thinnest = _lone_effects(cell, contrast), cell.semi_axes.amin(1)
    slender = cell.semi_axes.amax(1) > SLENDER * thinnest

    def missed(voxel: float) -> float:
        # This follows the loss measured on single discs and rods.
        parts = slender * (1 - (thinnest / voxel) ** 2).clamp(min=0)
        return torch.linalg.eigvalsh((parts[:, None, None] * effects).sum(0))[-1].item()

    if missed(voxel := _voxel(cell, shape)) > MOST_MISSED:
        while missed(voxel) > MOST_MISSED / 5:
            voxel *= 0.9
        raise InputError(
            f"at a contrast of {contrast:g} this cell's fibres or platelets are too thin for "
            f"{max(shape)} voxels a side; use resolution={math.ceil(cell.box.max().item() / voxel)}"
        )


def unresolved(semi_axes: Tensor, box: Tensor, sides: tuple[int, ...]) -> tuple[str, ...]:
    """A warning if a cell's slender particles are too thin for its voxels, which dilute them."""
    axes, voxel = semi_axes.detach(), float((box.detach() / box.new_tensor(sides)).max())
    thinnest, longest = axes.amin(1), axes.amax(1)
    lost = (thinnest < voxel) & (longest > SLENDER * thinnest)
    # A crack or a rod acts by the cube of its length, whatever its volume.
    if not lost.any() or (longest[lost] ** 3).sum() < MOST_MISSED * (longest**3).sum():
        return ()
    enough = math.ceil(2 * float(box.detach().max() / thinnest[lost].median()))
    return (
        f"Fibres or platelets of this cell are thinner than two voxels, so their effect is too "
        f"weak, by more than the stated error. They need {option('resolution', enough)}.",
    )
