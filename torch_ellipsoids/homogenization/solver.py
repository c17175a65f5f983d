"""What every physics shares: conjugate gradients, and a result that is differentiable once.

An effective property is an energy, which is stationary in the field that was solved for. So that
field is found without gradients, and autograd goes through the energy alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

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
# The bound on the error takes this part of the lowest eigenvalue, and is too wide below the second.
SAFETY, USEFUL_EIGENVALUE = 0.9, 0.01
# Round voids, each further digit takes thrice the steps. So a tolerance that is only wished for
# gets this many steps, or this many times as many as the needed one took.
PATIENT_STEPS, PATIENT_FACTOR = 1000, 3


class Tolerance(NamedTuple):
    """Relative errors of the energy. A solve fails only if it cannot reach the `needed` one."""

    wished: float
    needed: float


def dot(first: Tensor, second: Tensor) -> float:
    """In pieces, since one long sum costs float32 four digits."""
    pieces = (values.reshape(-1).split(TERMS_IN_A_SUM) for values in (first, second))
    return math.fsum(float(a @ b) for a, b in zip(*pieces, strict=True))


class EnergyGoal:
    """Ends a solve when the `energy` is right to `tolerance` of itself, or else of `floor`.

    No eigenvalue of the preconditioned operator lies below `lowest`. Gauss-Radau quadrature then
    bounds the error from above, which no plateau of the solver can mislead. Voids give no such
    eigenvalue, and there what the latest steps gained stands for what all further ones would.
    Every step lowers the energy, so the solve also ends once that is below what counts as `none`.
    """

    def __init__(
        self, energy: float, tolerance: Tolerance, floor: float, lowest: float, none: float
    ) -> None:
        self._energy, self._tolerance, self._floor, self._none = energy, tolerance, floor, none
        self._lowest, self._bound, self._drops = SAFETY * lowest, math.inf, list[float]()
        self._most_steps = PATIENT_STEPS

    def step(self, drop: float) -> None:
        self._drops.append(drop)
        self._energy, self._bound = self._energy - drop, self._bound - drop

    def is_met(self, residual: float) -> bool:
        """`residual` is its square, in the preconditioner's norm."""
        if self._energy < self._none:
            return True
        if self._lowest < USEFUL_EIGENVALUE:
            drops = self._drops
            error = sum(drops[-max(2, len(drops) // 6) :]) if len(drops) > 1 else math.inf
        else:
            # Rounding may have used the bound up, and it then starts anew.
            known = self._bound if self._bound > 0 else math.inf
            error = self._bound = residual / (self._lowest + residual / known)
        error, steps = error / max(abs(self._energy), self._floor), len(self._drops)
        if error < self._tolerance.needed:
            return error < self._tolerance.wished or steps >= self._most_steps
        self._most_steps = min(max(PATIENT_STEPS, PATIENT_FACTOR * steps), MOST_SOLVER_STEPS - 1)
        return False


def conjugate_gradients(
    operator: Operator,
    preconditioner: Operator,
    load: Tensor,
    goal: EnergyGoal | None = None,
    onto: Tensor | None = None,
) -> Tensor:
    """The u with operator(u) = load, for symmetric positive operators. `load` is overwritten.

    It lowers the energy u.(operator(u) - 2 load). Without a `goal` for that, the residual has to
    fall by `TOLERANCES`. It is added `onto` a tensor, if one is given. The operators may return
    one and the same buffer each time.
    """
    u, residual = torch.zeros_like(load) if onto is None else onto, load
    direction = preconditioner(residual).clone()
    square = dot(residual, direction)
    least = (torch.finfo(load.dtype).eps * 10 if goal else TOLERANCES[load.dtype]) ** 2 * square
    for _ in range(MOST_SOLVER_STEPS):
        if square <= least or (goal and goal.is_met(square)):
            return u
        # Voids leave the operator singular, and a load of mere rounding may lie where it is.
        if (curvature := dot(direction, image := operator(direction))) <= 0:
            return u
        u.add_(direction, alpha=(step := square / curvature))
        residual.sub_(image, alpha=step)
        if goal:
            goal.step(step * square)
        square, before = dot(residual, steepest := preconditioner(residual)), square
        torch.add(steepest, direction, alpha=square / before, out=direction)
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
