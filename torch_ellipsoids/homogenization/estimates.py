"""A specimen's effective tensors, each with the error of its grid and the scatter of its parts."""

from __future__ import annotations

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool3d

from ..progress import stage
from .effective import DEFAULT_TOLERANCE, NO_MODULUS, NOTHING, Solution, solve
from .physics import THERMOELASTICITY, VOIGT, Physics
from .specimens import Specimen

# The errors of two grids can cancel. So each cut voxel adds this part of its volume to the error,
# which is about what is left on lattices of spheres.
CUT_ERROR = 0.02
# The coarse grid only gives an error, so it is solved to this.
ROUGH_TOLERANCE = 1e-3


class Estimate(NamedTuple):
    """`error` and `scatter` are relative standard measures; see `deviation`. NaN is unknown."""

    value: Tensor
    error: Tensor
    scatter: Tensor
    # The part of the error that the seams and the sampling make.
    extent_error: Tensor


def tensors_of(physics: Physics, law: Tensor, least: float) -> dict[str, Tensor]:
    """By their names. A stiffness under `least` is none, and such a direction has no expansion."""
    if physics is not THERMOELASTICITY:
        return {physics.name: law}
    stiffness, stress = law[:6, :6], law[:6, 6]
    if torch.linalg.eigvalsh(stiffness.detach())[0] > least:
        strain = -torch.linalg.solve(stiffness, stress)
    else:
        strain = -torch.linalg.pinv(stiffness, atol=least, hermitian=True) @ stress
    entries = [[VOIGT.index((min(i, j), max(i, j))) for j in range(3)] for i in range(3)]
    expansion = strain[torch.tensor(entries)] * (1 + torch.eye(3)) / 2
    return {"stiffness": stiffness, "expansion": expansion}


def entry_sizes(name: str, tensor: Tensor) -> Tensor:
    """What each entry's error is measured against: sqrt(C_ii C_jj), or the largest expansion.

    A direction that carries nothing has no relative error.
    """
    if name == "expansion":
        return tensor.new_full(tensor.shape, float(tensor.abs().max()) or math.inf)
    roots = tensor.diagonal().where(tensor.diagonal() > 0, math.inf).sqrt()
    return roots * roots[:, None]


def deviation(name: str, found: Tensor, wanted: Tensor) -> float:
    """The largest relative difference of any entry of a stiffness, conductivity or expansion."""
    return float(((found - wanted).abs() / entry_sizes(name, wanted.detach())).detach().max())


def _octant_laws(solution: Solution) -> list[Tensor]:
    """The mean stress over the mean strain in each eighth of the grid."""
    x, y, z = (min(side, 2) for side in solution.grid.sides)
    strains, stresses = (
        adaptive_avg_pool3d(values, (x, y, z)).flatten(2).permute(2, 1, 0).double()
        for values in solution.local(torch.diag(1 / solution.units))
    )
    scale = solution.units[:, None]
    laws = stresses @ torch.linalg.pinv(strains * scale) * scale.T
    return list((laws + laws.mT) / 2)


def _standard_error(name: str, values: list[Tensor], mean: Tensor) -> float:
    if len(values) < 2:
        return 0.0
    return float((torch.stack(values).std(0) / entry_sizes(name, mean)).max()) / math.sqrt(
        len(values)
    )


@torch.no_grad()
def _possible(
    physics: Physics, solution: Solution, laws: Tensor, seam: Tensor, trust: float
) -> float:
    """As much of the `seam` as leaves the law between nothing and the phases' plain mean."""
    size, slack = len(laws[0]) - (physics is THERMOELASTICITY), NOTHING * solution.modulus
    highest = torch.tensordot(solution.fractions, laws, 1)
    for part in (trust, trust / 2, trust / 4):
        law = solution.law + part * seam
        if torch.linalg.eigvalsh(torch.stack([law, highest - law])[:, :size, :size]).min() > -slack:
            return part
    return 0.0


def estimate(
    physics: Physics,
    specimen: Specimen,
    geometry: tuple[Tensor, ...],
    laws: Tensor,
    tolerance: float | None,
    with_errors: bool,
) -> tuple[dict[str, Estimate], Solution, Tensor]:
    """The tensors by their names, the last block's solution, and the phases' volume fractions."""
    values, changes, seams, octants, cut = [], [], [], [], 0.0
    fractions = laws.new_zeros(len(laws))
    with stage(f"finding the {physics.name}", len(specimen.blocks)) as running:
        for block in specimen.blocks:
            solution = None  # Two large grids must not be held at once.
            seam = change = torch.zeros_like(laws[0])
            if with_errors or block.seamed:
                rough = (tolerance or DEFAULT_TOLERANCE) if block.seamed else ROUGH_TOLERANCE
                with torch.set_grad_enabled(torch.is_grad_enabled() and bool(block.seamed)):
                    coarse = solve(physics, block.coarse, geometry, laws, rough)
                if block.seamed:  # What a second seam changes, the first one has changed too.
                    seam = coarse.law - solve(physics, block.seamed, geometry, laws, rough).law
                octants += _octant_laws(coarse) if with_errors else []
                change = coarse.law.detach()
                del coarse
            solution = solve(physics, block.fine, geometry, laws, tolerance)
            trust = _possible(physics, solution, laws, seam, block.trust) if block.seamed else 0.0
            values.append(solution.law + trust * seam)
            changes.append(change - solution.law.detach())
            # Half of even a trusted seam's effect is in doubt, since the coarse grid gave it.
            seams.append((1 - trust / 2) * seam.detach())
            cut += solution.cut_share / len(specimen.blocks)
            fractions += solution.fractions / len(specimen.blocks)
            running.advance()
    assert solution is not None
    law, least = torch.stack(values).mean(0), NO_MODULUS * solution.modulus
    carried = (law.diagonal() > NOTHING * solution.modulus) | ~physics.varying
    law = law.where(carried & carried[:, None], 0)
    found = tensors_of(physics, law, least)
    if not with_errors:
        unknown = law.new_tensor(math.nan)
        bare = {name: Estimate(value, unknown, unknown, unknown) for name, value in found.items()}
        return bare, solution, fractions

    def moved(name: str, shifts: list[Tensor]) -> float:
        shifted = tensors_of(physics, law.detach() + torch.stack(shifts).mean(0), least)
        return deviation(name, shifted[name], found[name])

    def spread(name: str, parts: list[Tensor]) -> float:
        each = [tensors_of(physics, part.detach(), least)[name] for part in parts]
        return _standard_error(name, each, found[name].detach())

    moduli, estimates = physics.isotropic_part(laws.detach())[:, 0], {}
    floor = CUT_ERROR * cut * float(1 - moduli.min() / moduli.max()) + (
        tolerance or DEFAULT_TOLERANCE
    )
    for name, value in found.items():
        sampling = spread(name, values)
        extent = math.hypot(moved(name, seams), sampling * math.sqrt(1 - specimen.sampled))
        error = math.hypot(moved(name, changes) + floor, extent)
        scatter = max(spread(name, octants), sampling) * math.sqrt(specimen.sampled)
        estimates[name] = Estimate(value, *value.new_tensor([error, scatter, extent]))
    return estimates, solution, fractions
