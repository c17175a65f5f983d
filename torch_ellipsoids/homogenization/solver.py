"""What every physics shares: conjugate gradients, and a result that is differentiable once.

An effective property is an energy, which is stationary in the field that was solved for. So that
field is found without gradients, and autograd goes through the energy alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NoReturn

import torch
from torch import Tensor

from ..errors import InputError

Operator = Callable[[Tensor], Tensor]

# The residual, in the preconditioner's norm, falls by this. The tensor's error is at most the
# square of this times the contrast, so the rule is safe only at a mild contrast.
TOLERANCES = {torch.float32: 1e-4, torch.float64: 1e-7}
# Conjugate gradients need about 8 sqrt(contrast) steps.
MOST_SOLVER_STEPS = 10_000
TERMS_IN_A_SUM = 1 << 18


def dot(first: Tensor, second: Tensor) -> float:
    """In pieces, since one long sum costs float32 four digits."""
    pieces = (values.reshape(-1).split(TERMS_IN_A_SUM) for values in (first, second))
    return math.fsum(float(a @ b) for a, b in zip(*pieces, strict=True))


def conjugate_gradients(
    operator: Operator,
    preconditioner: Operator,
    load: Tensor,
    settled: Callable[[list[float]], bool] | None = None,
) -> Tensor:
    """The u with operator(u) = load, for symmetric positive operators. `load` is overwritten.

    `settled` may end the solve, given by how much each step so far has lowered u.(operator(u) - 2
    load). Without it, the residual has to fall by `TOLERANCES`.
    """
    u, residual = torch.zeros_like(load), load
    direction = preconditioner(residual)
    energy, drops = dot(residual, direction), list[float]()
    goal = (torch.finfo(load.dtype).eps * 10 if settled else TOLERANCES[load.dtype]) ** 2 * energy
    for _ in range(MOST_SOLVER_STEPS):
        # Voids leave the operator singular, and a load of mere rounding may lie where it is.
        if energy <= goal or (curvature := dot(direction, image := operator(direction))) <= 0:
            return u
        u.add_(direction, alpha=(step := energy / curvature))
        drops.append(step * energy)
        if settled and settled(drops):
            return u
        residual.sub_(image, alpha=step)
        del image  # On a large grid, every field that is kept counts.
        previous, direction = direction, preconditioner(residual)
        energy, before = dot(residual, direction), energy
        direction.add_(previous, alpha=energy / before)
        del previous
    raise InputError("the homogenization did not converge; lower the contrast between the phases")


class _Unknown(torch.autograd.Function):
    """Ones, which stand for a factor that depends on `values` in a way that is not known."""

    @staticmethod
    def forward(ctx: Any, values: Tensor) -> Tensor:
        return torch.ones_like(values)

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> NoReturn:
        raise RuntimeError("an effective property can be differentiated only once")


def last_derivative(slope: Tensor, *causes: Tensor) -> Tensor:
    """A gradient that refuses to be differentiated again, in any of the tensors it depends on."""
    return slope * _Unknown.apply(sum(cause.sum() for cause in causes)).to(slope)


class _FirstOrder(torch.autograd.Function):
    """Passes values and gradients through, and refuses a second derivative."""

    @staticmethod
    def forward(ctx: Any, values: Tensor) -> Tensor:
        ctx.save_for_backward(values)
        return values.clone()

    @staticmethod
    def backward(ctx: Any, upstream: Tensor) -> Tensor:
        return last_derivative(upstream, *ctx.saved_tensors)


def first_order(values: Tensor) -> Tensor:
    """The same values, which refuse a second derivative: it would lack the field's own change."""
    return _FirstOrder.apply(values)
