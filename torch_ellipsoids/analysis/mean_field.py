"""Theory without a solve: the bounds of Hashin and Shtrikman, and Mori and Tanaka's estimate."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..homogenization.physics import CONDUCTION, ELASTICITY, Physics
from ..nn import Ellipsoids

# Hill's tensor is integrated over half a sphere, on this many latitudes and twice the longitudes.
LATITUDES = 24
# Of each phase, at most this many particles stand for all, each for an equal volume.
STAND_INS = 48


def _comparison_medium(physics: Physics, factors: Tensor) -> Tensor:
    """The isotropic law that holds a ball back, in a medium of these `factors`."""
    if physics is CONDUCTION:
        return physics.isotropic_law(2 * factors)
    shear, bulk = factors
    holding = shear * (9 * bulk + 8 * shear) / (6 * bulk + 12 * shear)
    return physics.isotropic_law(torch.stack([holding, (4 * shear - 2 * holding) / 3]))


@torch.no_grad()
def hashin_shtrikman(physics: Physics, laws: Tensor, fractions: Tensor) -> list[Tensor] | None:
    """The lowest and highest law of any isotropic mixture; None unless the phases are isotropic."""
    factors = physics.isotropic_part(laws)
    if not torch.allclose(physics.isotropic_law(factors), laws, atol=1e-9 * float(laws.max())):
        return None
    if physics is ELASTICITY:
        factors = torch.stack([factors[:, 0], factors[:, 1] + 2 * factors[:, 0] / 3], 1)
    present, bounds = fractions > 0, []
    for extreme in (factors[present].amin(0), factors[present].amax(0)):
        if not extreme.all():
            bounds.append(torch.zeros_like(laws[0]))
            continue
        medium = _comparison_medium(physics, extreme)
        mean = torch.tensordot(fractions[present], torch.linalg.inv(laws[present] + medium), 1)
        bounds.append(torch.linalg.inv(mean) - medium)
    return bounds


def _hill_tensors(physics: Physics, matrix: Tensor, semi_axes: Tensor, rotations: Tensor) -> Tensor:
    """(N, G, G): from a uniform stress in each ellipsoid to the strain that it causes there."""
    nodes, weights = np.polynomial.legendre.leggauss(LATITUDES)
    polar = torch.from_numpy((nodes + 1) * math.pi / 4)[:, None]
    around = (torch.arange(2 * LATITUDES).double() + 0.5) * math.pi / LATITUDES
    points = polar.cos() + 0 * around, polar.sin() * around.cos(), polar.sin() * around.sin()
    areas = (torch.from_numpy(weights)[:, None] * polar.sin() + 0 * around).flatten()
    # The nodes crowd at the pole and the equator, where a rod's and a disc's integrands peak. So
    # the pole is put on the axis that differs most from the other two.
    odd = (semi_axes.log() - semi_axes.log().median(1, keepdim=True).values).abs().argmax(1)
    sphere = torch.stack(points, 2).flatten(0, 1)
    units = torch.stack([sphere.roll(shift, 1) for shift in range(3)])[odd]
    jumps = torch.einsum("gck,nqk->nqgc", physics.strain, units / semi_axes[:, None] @ rotations.mT)
    waves = jumps @ torch.linalg.solve(jumps.mT @ matrix @ jumps, jumps.mT)
    return torch.einsum("q,nqab->nab", areas / areas.sum(), waves)


@torch.no_grad()
def mori_tanaka(
    physics: Physics, laws: Sequence[Tensor] | Tensor, cell: Ellipsoids
) -> Tensor | None:
    """The law of the cell's particles, each alone in the matrix's mean strain; None in a void."""
    matrix, eye = laws[0], torch.eye(len(laws[0])).double()
    if not matrix.any():
        return None
    shares = cell.volumes.double() / cell.box.double().prod()
    strain, stress = (1 - shares.sum()) * eye, (1 - shares.sum()) * matrix
    for number, law in enumerate(laws[1:], 1):
        own = (cell.phase == number).nonzero()[:, 0]
        own = own[cell.semi_axes[own].std(1).div(cell.semi_axes[own].mean(1)).argsort()]
        weights = shares[own]
        if len(own) > STAND_INS:
            levels = (torch.arange(STAND_INS) + 0.5) / STAND_INS * weights.sum()
            own = own[torch.searchsorted(weights.cumsum(0), levels.double())]
            weights = (weights.sum() / STAND_INS).expand(STAND_INS)
        hill = _hill_tensors(
            physics, matrix, cell.semi_axes[own].double(), cell.rotations[own].double()
        )
        inside = torch.tensordot(weights, torch.linalg.inv(eye + hill @ (law - matrix)), 1)
        strain, stress = strain + inside, stress + law @ inside
    found = stress @ torch.linalg.inv(strain)
    return (found + found.T) / 2
