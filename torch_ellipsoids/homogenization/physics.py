"""A linear physics is data: the gradients that its law acts on, and its isotropic form."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

# The pair of axes of each entry of a stress or a strain. Shear strains are the engineering ones.
VOIGT = (0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)


@dataclass(frozen=True, eq=False)
class Physics:
    """The energy is e.law e / 2, for a symmetric law (G, G) and a generalized strain e (G,).

    `strain` (G, C, 3) takes the gradient of a field of C components to e. An entry that takes
    nothing from it is the same everywhere, as the temperature is. An isotropic law is a sum of the
    `bases` (B, G, G), and `weights` (B, G, G) take any law to the factors of the nearest such sum.
    """

    name: str
    strain: Tensor
    bases: Tensor
    weights: Tensor

    @property
    def components(self) -> int:
        return self.strain.shape[1]

    @property
    def varying(self) -> Tensor:
        """(G,): the entries of the strain that come from the field."""
        return self.strain.flatten(1).any(1)

    def isotropic_part(self, laws: Tensor) -> Tensor:
        """(..., G, G) -> (..., B). The first factor is the one that no solid lacks."""
        return torch.einsum("bij,...ij->...b", self.weights, laws)

    def isotropic_law(self, factors: Tensor) -> Tensor:
        return torch.einsum("bij,...b->...ij", self.bases, factors)

    def is_anisotropic(self, laws: Tensor) -> Tensor:
        """(..., G, G) -> (...)."""
        rest = (laws - self.isotropic_law(self.isotropic_part(laws))).detach()
        return rest.abs().amax((-2, -1)) > 1e-12 * laws.detach().abs().amax((-2, -1))

    def into_axes(self, rotations: Tensor) -> Tensor:
        """(N, G, G): from a strain to the same in the axes that are the columns of (N, 3, 3)."""
        of_field = rotations if self.components == 3 else torch.ones_like(rotations[:, :1, :1])
        gradients = torch.linalg.pinv(self.strain.flatten(1)).T.view_as(self.strain)
        turned = of_field.mT[:, None] @ gradients @ rotations[:, None]
        uniform = torch.diag(~self.varying)
        return self.strain.flatten(1) @ turned.flatten(2).mT + uniform

    def turned(self, laws: Tensor, rotations: Tensor) -> Tensor:
        """Laws (..., G, G) that are given in those axes, in the axes of the cell."""
        into = self.into_axes(rotations)
        return into.mT @ laws @ into


def _physics(name: str, strain: Tensor, bases: list[Tensor]) -> Physics:
    # Entries are weighted as those of the tensor itself, so that the nearest law does not depend on
    # the axes.
    counts = strain.sum((1, 2)).clamp(min=1)
    stacked = torch.stack(bases)
    weighted = stacked * counts * counts[:, None]
    overlaps = weighted.flatten(1) @ stacked.flatten(1).T
    weights = torch.linalg.solve(overlaps, weighted.flatten(1)).reshape(stacked.shape)
    return Physics(name, strain, stacked, weights)


def _elasticity(thermal: bool) -> Physics:
    """The bases go with the shear modulus, Lame's lambda, and the stress per degree."""
    size = 6 + thermal
    strain, eye = torch.zeros(size, 3, 3, dtype=torch.float64), torch.eye(size, dtype=torch.float64)
    for entry, (i, j) in enumerate(VOIGT):
        strain[entry, i, j] = strain[entry, j, i] = 1
    trace = eye[:3].sum(0)
    bases = [torch.diag(trace + eye[:6].sum(0)), trace * trace[:, None]]
    if thermal:
        bases.append(-trace * eye[6, :, None] - eye[6] * trace[:, None])
    return _physics("stiffness", strain, bases)


_AXES = torch.eye(3, dtype=torch.float64)
CONDUCTION = _physics("conductivity", _AXES[:, None], [_AXES])
ELASTICITY, THERMOELASTICITY = _elasticity(thermal=False), _elasticity(thermal=True)


def isotropic_stiffness(young: Tensor, poisson: Tensor) -> Tensor:
    """(...) and (...) -> (..., 6, 6)."""
    shear = young / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - 2 * poisson)
    return ELASTICITY.isotropic_law(torch.stack([shear, lame], -1))
