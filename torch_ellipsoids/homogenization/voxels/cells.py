"""The share and the normal of each voxel that an ellipsoid's surface cuts, differentiably.

Where an ellipsoid is the unit ball, a voxel is a small parallelepiped. Its share is that below one
plane, which lies at the surface's mean height over the voxel.
"""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from ...arrays import Array, as_float64
from ...functional.jit import kernel
from .mixture import Mixture
from .planes import NARROWEST, share_below

# A semi-axis under this many voxels is widened to it, and the particle diluted to keep its volume.
THINNEST = 0.9


@kernel
def _survey(bodies: tuple[Array, ...], labels: Array, whole: Array, found: Array) -> int:
    """Label and count the voxels inside each particle, and list the others that it may reach.

    Returns the length of the list, which is cut short where `found` (L, 4) is full.
    """
    centers, maps, reaches, margins, phases = bodies
    (nx, ny, nz), count = labels.shape, 0
    for n in range(len(centers)):
        a, center, reach, whole[n] = maps[n], centers[n], reaches[n], 0
        inner, outer = margins[n, 0], margins[n, 1]
        for i in range(math.ceil(center[0] - reach[0]), math.floor(center[0] + reach[0]) + 1):
            for j in range(math.ceil(center[1] - reach[1]), math.floor(center[1] + reach[1]) + 1):
                for k in range(
                    math.ceil(center[2] - reach[2]), math.floor(center[2] + reach[2]) + 1
                ):
                    x, y, z, squared = i - center[0], j - center[1], k - center[2], 0.0
                    for m in range(3):
                        along = a[m, 0] * x + a[m, 1] * y + a[m, 2] * z
                        squared += along * along
                    if squared < inner:
                        labels[i % nx, j % ny, k % nz] = phases[n]
                        whole[n] += 1
                    elif squared < outer:
                        if count < len(found):
                            found[count, 0], found[count, 1] = n, i
                            found[count, 2], found[count, 3] = j, k
                        count += 1
    return count


def _candidates(
    centers: Tensor, maps: Tensor, diluted: Tensor, phases: Tensor, labels: Array
) -> tuple[Tensor, Tensor]:
    """How many whole voxels each particle has (N,), and rows of a particle and a voxel near it."""
    a = as_float64(maps)
    corners = np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]]).T
    half = np.linalg.norm(a @ corners, axis=1).max(1) / 2 * (1 + 3 * NARROWEST)
    sag = (a**2).sum((1, 2)) / 12
    inner, outer = (1 - half - sag).clip(0) * ~diluted.numpy(), 1 + half
    reaches = np.linalg.norm(np.linalg.inv(a), axis=2) * outer[:, None]
    margins = np.stack([inner, outer], 1) ** 2
    bodies = as_float64(centers), a, reaches, margins, phases.numpy().astype(labels.dtype)
    whole = np.zeros(len(a), np.int64)
    count = _survey(bodies, labels, whole, np.zeros((0, 4), np.int32))
    _survey(bodies, labels, whole, found := np.zeros((count, 4), np.int32))
    return torch.from_numpy(whole), torch.from_numpy(found)


def _cuts(centers: Tensor, maps: Tensor, found: Tensor) -> tuple[Tensor, Tensor]:
    """The share and the normal, in voxels, for each row of a particle and a voxel."""
    a = maps[found[:, 0]]
    places = (a * (found[:, 1:] - centers[found[:, 0]])[:, None]).sum(2)
    radii = ((places**2).sum(1) + 1e-24).sqrt()
    slopes = (a * (places / radii[:, None])[..., None]).sum(1)
    sag = ((a**2).sum((1, 2)) - (slopes**2).sum(1)) / 24
    # In the middle of a particle the direction is arbitrary, and so must not matter.
    floor = (a**2).sum((1, 2)).sqrt() * NARROWEST / math.sqrt(3)
    return share_below(1 - radii - sag, slopes, floor), slopes


def _with_volumes(shares: Tensor, owners: Tensor, volumes: Tensor) -> Tensor:
    """Each particle's shares, moved a little so that they add up to its volume (N,)."""
    room = shares * (1 - shares)
    has, may = (volumes.new_zeros(len(volumes)).index_add(0, owners, v) for v in (shares, room))
    return shares + room * ((volumes - has) / (may + 1e-30)).clamp(-1, 1)[owners]


def _common_normals(normals: Tensor, shares: Tensor, voxels: Tensor, count: int) -> Tensor:
    """One normal for each of `count` voxels. Where two surfaces cut one, the larger weighs more."""
    weights = shares * (1 - shares) + 1e-12 * shares
    heaviest = weights.detach().new_zeros(count).scatter_reduce(0, voxels, weights.detach(), "amax")
    leading = normals.new_zeros(count, 3)
    leads = weights == heaviest[voxels]
    leading[voxels[leads]] = normals.detach()[leads]
    signs = torch.where((normals * leading[voxels]).sum(1) < 0, -1, 1)
    scaled = normals * (signs * weights / heaviest[voxels])[:, None]
    return _unit(leading.new_zeros(count, 3).index_add(0, voxels, scaled))


def _unit(vectors: Tensor) -> Tensor:
    """A vector of no length becomes x."""
    vectors = vectors + vectors.new_tensor([1e-20, 0, 0])
    return vectors / vectors.norm(dim=1, keepdim=True)


def cell_mixture(
    cell: tuple[Tensor, ...], phases: Tensor, phase_count: int, sides: tuple[int, ...]
) -> Mixture:
    """The periodic cell (centers, semi_axes, rotations, box), whose particles have `phases` (N,).

    Where particles overlap, the material is their union.
    """
    centers, semi_axes, rotations, box = (values.double() for values in cell)
    spacing = box / box.new_tensor(sides)
    edges = rotations.mT * spacing
    widened = torch.maximum(semi_axes, THINNEST * edges.norm(dim=2))
    centers, maps = centers / spacing - 0.5, edges / widened[..., None]
    dilution, labels = (semi_axes / widened).prod(1), np.zeros(sides, np.uint8)
    whole, found = _candidates(centers, maps, dilution < 1, phases, labels)
    parts = [_cuts(centers, maps, rows) for rows in found.split(1 << 18)]
    shares, slopes = (torch.cat(values) for values in zip(*parts, strict=True))
    owners = found[:, 0].long()
    volumes = 4 * math.pi / 3 * widened.prod(1) / spacing.prod()
    shares = _with_volumes(shares, owners, volumes - whole) * dilution[owners]
    voxels = torch.from_numpy(np.ravel_multi_index(found[:, 1:].numpy().T, sides, mode="wrap"))
    flat = torch.from_numpy(labels).flatten()
    flat[voxels[shares >= 1]] = phases[owners[shares >= 1]].to(flat)
    kept = (shares > 0) & (flat[voxels] == 0)
    cut, voxels = voxels[kept].unique(return_inverse=True)
    shares, normals = shares[kept], _unit(slopes[kept] / spacing)
    table = shares.new_zeros(len(cut), phase_count)
    table = table.index_put((voxels, phases[owners[kept]].long()), shares, accumulate=True)
    filled = table.sum(1, keepdim=True)
    table = torch.cat([(1 - filled).clamp(min=0), table[:, 1:] / filled.clamp(min=1)], 1)
    normals = _common_normals(normals, shares, voxels, len(cut))
    oblong = (semi_axes**2).sum(1) * (semi_axes**-2).sum(1) / 9
    slenderness = (oblong * volumes).sum() / volumes.sum() if len(volumes) else volumes.new_ones(())
    return Mixture(torch.from_numpy(labels), spacing, cut, table, normals, slenderness)
