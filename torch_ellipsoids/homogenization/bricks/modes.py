"""A brick's energy in its modes, the sums and differences of its eight corners' values.

Mode 4 x + 2 y + z is a difference along each axis whose digit is 1, and a sum along the others.
The three simple differences hold the mean gradient, and the four higher ones bend the brick. Few
of them couple, so about 60 products do the work of the 576 of a brick's usual matrix. Row 8 c + m
of the modes belongs to component c. One last row holds what is uniform, such as the temperature.
"""

from __future__ import annotations

import itertools

import torch
from torch import Tensor

from ..physics import Physics

BRICK_MODES = 8


def strain_map(physics: Physics, spacing: Tensor, power: int = 0) -> Tensor:
    """(G, R): from the modes to the strain's term in x^a y^b z^c, where `power` is 4 a + 2 b + c.

    The coordinates run from -1 to 1, so power 0 gives the mean strain.
    """
    slopes = spacing.new_zeros(3, BRICK_MODES)
    for axis, digit in enumerate((4, 2, 1)):
        if not power & digit:
            slopes[axis, power | digit] = 1 / (4 * spacing[axis])
    uniform = ~physics.varying * (power == 0)
    return torch.cat([(physics.strain @ slopes).flatten(1), uniform[:, None]], 1)


def mean_energy(physics: Physics, spacing: Tensor, laws: Tensor) -> Tensor:
    """(..., R, R): the matrix of the mean strain's energy, for laws (..., G, G)."""
    strain = strain_map(physics, spacing)
    return strain.T @ laws @ strain


def bending_energy(physics: Physics, spacing: Tensor, laws: Tensor) -> Tensor:
    """The same for the rest of the strain, integrated exactly."""
    strains = {power: strain_map(physics, spacing, power) for power in range(1, BRICK_MODES - 1)}
    terms = [e.T @ laws @ e / 3 ** power.bit_count() for power, e in strains.items()]
    return torch.stack(terms).sum(0)


def mean_gradients(fields: Tensor) -> Tensor:
    """(..., C, X + 1, Y, Z) -> (..., C, 3, X, Y, Z): only the modes 4, 2 and 1 of `brick_modes`."""
    ahead, behind = fields[..., 1:, :, :], fields[..., :-1, :, :]
    along_x, sums = ahead - behind, ahead + behind
    beside = sums.roll(-1, -2)
    along_x, along_y, sums = along_x + along_x.roll(-1, -2), beside - sums, beside + sums
    found = along_x + along_x.roll(-1, -1), along_y + along_y.roll(-1, -1), sums.roll(-1, -1) - sums
    return torch.stack(found, -4)


def brick_modes(fields: Tensor) -> Tensor:
    """(..., C, X + 1, Y, Z) -> (..., R, X, Y, Z), for a slab of bricks that wraps along y and z."""
    ahead, behind = fields[..., 1:, :, :], fields[..., :-1, :, :]
    modes = [ahead + behind, ahead - behind]
    for axis in (-2, -1):
        pairs = ((values.roll(-1, axis), values) for values in modes)
        modes = list(itertools.chain(*((a + b, a - b) for a, b in pairs)))
    rows = torch.stack(modes, -4).flatten(-5, -4)
    return torch.cat([rows, torch.zeros_like(rows[..., :1, :, :, :])], -4)
