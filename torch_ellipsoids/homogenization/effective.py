"""The effective law of a mixture, for any physics, with its gradient and its local fields."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from ..errors import InputError
from ..progress import stage
from .bricks.assembly import assemble, uniform_brick
from .bricks.green import Green
from .bricks.grid import Bricks, Forces, slab_energy, slab_fields, slabs_of
from .physics import Physics
from .solver import EnergyGoal, Tolerance, conjugate_gradients, dot, last_derivative
from .voxels.mixture import Mixture

# The solver's relative error is about a third of this, or up to thrice it at voids and very soft
# phases. The grid's own is nearly always far larger.
DEFAULT_TOLERANCE = 2e-4
# A gradient has only the root of that error. With this, one in the centres is right to about 1 %.
GRADIENT_TOLERANCE = 1e-6
# A grid of up to this many voxels is cheap, so it is solved to this, which `gradcheck` needs.
SMALL_GRID, SMALL_GRID_TOLERANCE = 20**3, 1e-15
# Float32 serves down to this tolerance, and up to this ratio of the stiffest and softest response.
SINGLE_TOLERANCE, SINGLE_CONTRAST = 1e-7, 2000
# An effective modulus below this part of the softest solid's is found only to an absolute error.
NO_MODULUS = 1e-3
# Below this part, it is only what the solver left, and becomes 0.
NOTHING = 1e-5


@dataclass(frozen=True, eq=False)
class Solution:
    """`fields` (G, C, X, Y, Z) answer the unit loads. `modulus` and `units` (G,) scale the grid."""

    law: Tensor
    grid: Bricks
    fields: Tensor
    modulus: float
    units: Tensor
    spacing: Tensor
    fractions: Tensor
    cut_share: float
    # The phase (X, Y, Z) that fills most of each voxel.
    phases: Tensor

    def local(self, loads: Tensor) -> tuple[Tensor, Tensor]:
        """Each voxel's generalized strain and stress (L, G, X, Y, Z), under mean strains (L, G)."""
        mixes, units = (loads * self.units).to(self.fields), self.units[:, None].to(self.fields)
        parts = [slab_fields(self.grid, self.fields, part, mixes) for part in slabs_of(self.grid)]
        strains, stresses = (torch.cat(values, 2) for values in zip(*parts, strict=True))
        sides = self.grid.sides
        return (
            strains.div_(units).unflatten(2, sides),
            stresses.mul_(units * self.modulus).unflatten(2, sides),
        )


def _scales(physics: Physics, laws: Tensor) -> tuple[float, Tensor, float]:
    """The softest solid's modulus, a unit (G,) for each strain, and the contrast."""
    moduli = physics.isotropic_part(laws)[:, 0]
    if not (solid := moduli > 0).any():
        raise InputError(f"every phase is void, so there is no {physics.name}")
    softest = float(moduli[solid].min())
    # Temperature is counted in the degrees that cause a strain of about 1.
    units = (laws[solid].abs().amax(2) / moduli[solid, None]).amax(0)
    return (
        softest,
        units.where(~physics.varying & (units > 0), 1),
        float(laws.diagonal(0, 1, 2).max()) / softest,
    )


def _lowest(physics: Physics, laws: Tensor, reference: int) -> float:
    """The least ratio of any phase's energy to that of the preconditioner, under any strain."""
    varying = physics.varying
    uniform = physics.isotropic_law(physics.isotropic_part(laws[reference]))[varying][:, varying]
    root = torch.linalg.inv(torch.linalg.cholesky(uniform))
    return float(torch.linalg.eigvalsh(root @ laws[:, varying][:, :, varying] @ root.T).min())


def _solve_loads(
    grid: Bricks,
    green: Green,
    fields: Tensor,
    tolerance: Tolerance,
    lowest: float,
    physics: Physics,
) -> Tensor:
    """The law (G, G). The `fields` are zero, and become the solutions."""
    forces, loads, count = Forces(grid), grid.loads(), math.prod(grid.sides)
    law = loads.new_zeros(len(loads), len(loads))
    unbalanced, scratch = torch.empty_like(fields[0]), torch.empty_like(fields[0])
    operators = functools.partial(forces, out=scratch), functools.partial(green, out=scratch)
    with stage(f"solving for the {physics.name}", len(loads)) as running:
        for j, (load, field) in enumerate(zip(loads, fields, strict=True)):
            totals = forces.loaded(field, load, unbalanced)
            # The energy of a strain cannot fall below 0, but that of a warming does.
            none = NOTHING / 2 * count if physics.varying[j] else -math.inf
            goal = EnergyGoal(float(totals @ load), tolerance, NO_MODULUS * count, lowest, none)
            conjugate_gradients(*operators, unbalanced.neg_(), goal, onto=field)
            totals = forces.loaded(field, load, unbalanced)
            # The energy itself has only the square of the fields' error.
            for i in range(j + 1):
                law[i, j] = law[j, i] = (totals @ loads[i] + dot(fields[i], unbalanced)) / count
            running.advance()
    return law


class _Stationary(torch.autograd.Function):
    """The law of solved fields. Its gradient is that of their energy, on a grid that is built anew.

    So a result that is never differentiated costs no graph.
    """

    @staticmethod
    def forward(
        ctx: Any, law: Tensor, fields: Tensor, build: Callable[..., Bricks], *inputs: Tensor
    ) -> Tensor:
        ctx.build = build
        ctx.save_for_backward(fields, *inputs)
        return law.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor | None, ...]:
        (fields, *inputs), wanted = ctx.saved_tensors, ctx.needs_input_grad[3:]
        leaves = [x.detach().requires_grad_(want) for x, want in zip(inputs, wanted, strict=True)]
        with torch.enable_grad():
            grid = ctx.build(*leaves)
            loose = Bricks(*(x.detach().requires_grad_(x.requires_grad) for x in grid))
            live = [(x, y) for x, y in zip(grid, loose, strict=True) if x.requires_grad]
            for planes in slabs_of(grid) if live else ():
                slab_energy(loose, fields, planes, upstream.detach()).backward()
            torch.autograd.backward([x for x, _ in live], [y.grad for _, y in live])
        found = [torch.zeros_like(x) if x.grad is None else x.grad for x in leaves]
        found = [last_derivative(slope, upstream, *inputs) for slope in found]
        return (
            None,
            None,
            None,
            *(x if want else None for x, want in zip(found, wanted, strict=True)),
        )


def solve(
    physics: Physics,
    voxels: Callable[..., Mixture],
    geometry: tuple[Tensor, ...],
    laws: Tensor,
    tolerance: float | None = None,
) -> Solution:
    """The mixture `voxels(*geometry)` of phases with these `laws` (P, G, G)."""
    modulus, units, contrast = _scales(physics, laws.detach())
    scale = modulus * units * units[:, None]
    scaled = laws / scale
    trained = torch.is_grad_enabled() and any(x.requires_grad for x in (laws, *geometry))
    with torch.no_grad():
        mixture = voxels(*geometry)
        needed = tolerance or DEFAULT_TOLERANCE
        if tolerance is None:
            # Grains that float in a void have no energy, and none can be found to 15 digits.
            small = mixture.labels.numel() <= SMALL_GRID and bool(laws[0].any())
            usual = GRADIENT_TOLERANCE if trained else DEFAULT_TOLERANCE
            tolerance = SMALL_GRID_TOLERANCE if small else usual
        single = tolerance >= SINGLE_TOLERANCE and contrast <= SINGLE_CONTRAST
        dtype = torch.float32 if single else torch.float64
        solid = physics.isotropic_part(scaled)[:, 0] > 0
        reference = 0 if solid[0] else int(((mixture.fractions() + 1) * solid).argmax())
        green = Green(
            uniform_brick(physics, mixture, scaled[reference]), mixture.labels.shape, dtype
        )
        grid = assemble(physics, mixture, scaled.detach(), dtype)
        figures = mixture.spacing, mixture.fractions(), len(mixture.cut) / mixture.labels.numel()
        phases = mixture.main_phases()
        del mixture
        fields = grid.constants.new_zeros(len(units), grid.components, *grid.sides)
        lowest = _lowest(physics, scaled, reference)
        law = _solve_loads(grid, green, fields, Tolerance(tolerance, needed), lowest, physics)

    def build(laws: Tensor, *geometry: Tensor) -> Bricks:
        return assemble(physics, voxels(*geometry), laws, dtype)

    law = _Stationary.apply(law, fields, build, scaled, *geometry) * scale
    return Solution(law, grid, fields, modulus, units, *figures, phases)
