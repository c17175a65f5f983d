"""What `properties` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from ..errors import InputError
from .effective import NO_MODULUS, Solution

PROPERTY_NAMES = "stiffness", "expansion", "conductivity"


class EngineeringConstants(NamedTuple):
    """Young's moduli along x, y, z; and shear moduli and Poisson's ratios for yz, xz and xy.

    The ratio for xy is the contraction along y under a pull along x. `bulk` is for equal pressure.
    """

    young: Tensor
    shear: Tensor
    poisson: Tensor
    bulk: Tensor


@dataclass(frozen=True, eq=False)
class Properties:
    """The effective tensors, or None where the materials do not give them. Batches come first.

    `stiffness` (6, 6) is in the order xx, yy, zz, yz, xz, xy, with engineering shear strains.
    `expansion` and `conductivity` are (3, 3). For each of them, `errors` estimates how far the
    result is from the exact one for this very specimen, and `scatter` how far a random piece of
    the same material and size would be. Both are relative, and for the worst entry.
    """

    stiffness: Tensor | None
    expansion: Tensor | None
    conductivity: Tensor | None
    errors: dict[str, Tensor]
    scatter: dict[str, Tensor]
    fractions: Tensor
    resolution: tuple[int, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # The part of `errors` that comes from a scan's faces and blocks, which no cell shares.
    extent_errors: dict[str, Tensor] = field(default_factory=dict, repr=False)
    _solutions: dict[str, Solution] = field(default_factory=dict, repr=False)

    def tensors(self) -> dict[str, Tensor]:
        """Those that are given, by their names."""
        found = {name: getattr(self, name) for name in PROPERTY_NAMES}
        return {name: tensor for name, tensor in found.items() if tensor is not None}

    @property
    def compliance(self) -> Tensor:
        if self.stiffness is None:
            raise InputError("the materials give no stiffness")
        # A direction that carries no load would have an infinite compliance, or one of noise.
        largest = self.stiffness.detach().abs().amax((-2, -1), keepdim=True)
        least = (NO_MODULUS**3 * largest).clamp(min=torch.finfo(largest.dtype).tiny ** 0.5)
        return torch.linalg.inv(self.stiffness + least * torch.eye(6).to(least))

    @property
    def constants(self) -> EngineeringConstants:
        s = self.compliance
        moduli = 1 / s.diagonal(0, -2, -1)
        moduli = moduli.where(carried := self.tensors()["stiffness"].diagonal(0, -2, -1) > 0, 0)
        poisson = 0 - s[..., [1, 0, 0], [2, 2, 1]] * moduli[..., [1, 0, 0]]
        bulk = carried[..., :3].all(-1) / s[..., :3, :3].sum((-2, -1))
        return EngineeringConstants(moduli[..., :3], moduli[..., 3:], poisson, bulk)

    def young(self, directions: Any) -> Tensor:
        """Young's modulus (..., D) along each of the `directions` (D, 3), or along one (3,)."""
        s = self.compliance
        n = torch.nn.functional.normalize(torch.as_tensor(directions, dtype=s.dtype), dim=-1)
        stress = n[..., [0, 1, 2, 1, 0, 0]] * n[..., [0, 1, 2, 2, 2, 1]]
        return 1 / ((stress @ s) * stress).sum(-1)

    def _solution(self, name: str) -> Solution:
        if name not in self._solutions:
            raise InputError(
                f"local fields need materials with a {name}, no batch, and fields=True"
            )
        return self._solutions[name]

    @property
    def spacing(self) -> Tensor:
        """The sides (3,) of the voxels of the local fields."""
        return self._solution(next(iter(self._solutions), "stiffness")).spacing

    def voxel_phases(self) -> Tensor:
        """The phase (X, Y, Z) that fills most of each of those voxels."""
        return self._solution(next(iter(self._solutions), "stiffness")).phases

    def mechanical_fields(self, strain: Any, warming: float = 0.0) -> tuple[Tensor, Tensor]:
        """Each voxel's strain and stress (6, X, Y, Z), under a mean `strain` (6,) and a warming."""
        solution = self._solution("stiffness")
        if warming and self.expansion is None:
            raise InputError("a warming needs materials with an expansion")
        load = torch.cat([_load(strain, 6), torch.tensor([float(warming)]).double()])
        strains, stresses = solution.local(load[None, : len(solution.law)])
        return strains[0, :6], stresses[0, :6]

    def conduction_fields(self, gradient: Any) -> tuple[Tensor, Tensor]:
        """Each voxel's gradient and flux (3, X, Y, Z), under a mean `gradient` (3,)."""
        gradients, conducted = self._solution("conductivity").local(_load(gradient, 3)[None])
        return gradients[0], -conducted[0]

    def figures(self) -> list[tuple[str, str]]:
        """The main constants of one specimen, as people read them."""
        rows: dict[str, Tensor] = {}
        if self.stiffness is not None:
            young, shear, poisson, bulk = self.constants
            rows = {
                "Young x, y, z": young,
                "shear yz, xz, xy": shear,
                "Poisson yz, xz, xy": poisson,
            }
            rows["bulk modulus"] = bulk[None]
        for name in ("expansion", "conductivity"):
            if (tensor := getattr(self, name)) is not None:
                rows[f"{name} x, y, z"] = tensor.diagonal()
        shown = {name: _listed(row) for name, row in rows.items()}
        for label, figures in (("error", self.errors), ("scatter", self.scatter)):
            shown |= {f"{label} of {name}": f"{x:.2%}" for name, x in figures.items() if x >= 0}
        return list(shown.items())

    def summary(self) -> dict[str, Any]:
        """For JSON."""

        def known(figures: dict[str, Tensor]) -> dict[str, Any]:
            return {name: x.tolist() for name, x in figures.items() if not x.isnan().any()}

        tensors = dict.fromkeys(PROPERTY_NAMES) | known(self.tensors())
        return tensors | {
            "errors": known(self.errors),
            "scatter": known(self.scatter),
            "fractions": self.fractions.tolist(),
            "resolution": list(self.resolution),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def _listed(values: Tensor) -> str:
    """To four digits, and without an exponent up to ten million. Equal values are given once."""
    rounded = [float(f"{value:.4g}") for value in values.tolist()]
    shown = [f"{x:.0f}" if 1e4 <= abs(x) < 1e7 else f"{x:.4g}" for x in rounded]
    return f"{shown[0]} (all three)" if shown == shown[:1] * 3 else ", ".join(shown)


def von_mises(stresses: Tensor) -> Tensor:
    """(6, ...) -> (...)."""
    deviator = stresses[:3] - stresses[:3].mean(0)
    return (1.5 * (deviator**2).sum(0) + 3 * (stresses[3:] ** 2).sum(0)).sqrt()


def _load(values: Any, size: int) -> Tensor:
    load = torch.as_tensor(values, dtype=torch.float64).detach()
    if load.shape != (size,) or not load.isfinite().all():
        raise InputError(f"the load must be {size} finite numbers; got {load.tolist()}")
    return load
