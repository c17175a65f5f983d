"""Quantities of single ellipsoids that every descriptor builds on."""

import math

from torch import Tensor


def volumes(semi_axes: Tensor) -> Tensor:
    """4 pi a1 a2 a3 / 3; (..., 3) -> (...)."""
    return 4 * math.pi / 3 * semi_axes.prod(-1)


def from_principal(values: Tensor, rotations: Tensor) -> Tensor:
    """R diag(values) R^T; (..., 3), (..., 3, 3) -> (..., 3, 3)."""
    return (rotations * values.unsqueeze(-2)) @ rotations.mT


def spans(semi_axes: Tensor, rotations: Tensor) -> Tensor:
    """Q = R diag(a^2) R^T. An ellipsoid reaches sqrt(n.Q n) along the unit vector n."""
    return from_principal(semi_axes**2, rotations)
