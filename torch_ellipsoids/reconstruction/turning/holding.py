"""The term that holds each phase's orientation tensors while its particles turn.

Crowded fibres would otherwise line up, since that is the easiest way to make room. Stiffness
depends on the tensor of fourth order, so that is held too, but it gives way if the cell jams.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
import torch

from ...arrays import Array
from ...characterization import Target
from ...functional import orientation_tensor
from ..contact.packing import snapped
from .poses import TURNING_ASPECT, Pose, Turnable

# A tensor is this many times as stiff, for the particles that it moves, as one contact. L-BFGS
# slows down if it is much more.
SECOND_ORDER, FOURTH_ORDER = 0.3, 0.3
# Fibres that lie exactly in a plane or along a line cannot pass one another. An eigenvalue of 0 may
# therefore rise to this, which is a tilt of 2 degrees.
TILT_LEEWAY = 1.2e-3
_SQUARES = np.array(list(itertools.product(range(3), repeat=2))).T


class Held(NamedTuple):
    """The turning `rows` of a phase, their shares of its volume, and their tensor (9, 9)."""

    name: str
    rows: Array
    weights: Array
    fourth: Array

    def of(self, axes: Array) -> Array:
        """The tensor of fourth order (9, 9) that these particles have."""
        squares = axes[self.rows][:, _SQUARES].prod(1)
        return squares.T * self.weights @ squares


def second_order(fourth: Array) -> Array:
    return fourth[:, ::4].sum(1).reshape(3, 3)


def held_tensors(particles: Turnable, target: Target) -> list[Held]:
    """The source's tensors, for each phase with particles that turn."""
    found = []
    for number, members in enumerate(particles.members, 1):
        part, rows = target.of_phase(number), members[particles.turning[members]]
        if not len(rows):
            continue
        semi_axes, rotations, _ = part.shape.fit(part.functionals)
        turns = particles.blunt[rows[0]] | (semi_axes.max(1) > TURNING_ASPECT * semi_axes.min(1))
        volumes = part.weights * (semi_axes / semi_axes.max()).prod(1) * (turns | ~turns.any())
        axes = part.shape.axes(torch.from_numpy(semi_axes), torch.from_numpy(rotations))
        fourth = orientation_tensor(axes, torch.from_numpy(volumes), 4).numpy().reshape(9, 9)
        weights = particles.shares[rows] / particles.shares[rows].sum()
        found.append(Held(part.phases[0].name, rows, weights, snapped(fourth, 16.0)))
    return found


class TensorHold:
    """The squared errors of the tensors, for centres of this `stiffness` (N,)."""

    def __init__(
        self,
        particles: Turnable,
        held: list[Held],
        stiffness: Array,
        fourth: bool = True,
        leeway: bool = True,
    ) -> None:
        self.held, self._fourth, self.miss = held, FOURTH_ORDER * fourth, np.inf
        self._leeway = TILT_LEEWAY * leeway
        compliance = 4 / (stiffness * particles.levers**2)
        self._scales = [1 / float(each.weights**2 @ compliance[each.rows]) for each in held]
        self._frames = [np.linalg.eigh(second_order(each.fourth)) for each in held]

    def __call__(self, pose: Pose) -> tuple[float, Array]:
        """The energy, and its slopes (2 N, 3). It sets `miss`, the largest second-order error."""
        axes, energy, self.miss = pose.rotations[:, :, 0], 0.0, 0.0
        slopes = np.zeros((2 * len(axes), 3))
        for each, scale, (spreads, frame) in zip(
            self.held, self._scales, self._frames, strict=True
        ):
            p, excess = axes[each.rows], each.of(axes) - each.fourth
            second, leeway = second_order(excess), max(self._leeway - spreads[0], 0) * np.eye(3)
            beyond = (local := frame.T @ second @ frame) - local.clip(-leeway, leeway)
            # A small eigenvalue hardly changes as particles turn, so its error is weighed up.
            weights = (spreads.clip(0) + TILT_LEEWAY) ** -0.5
            pull = SECOND_ORDER * beyond * weights * weights[:, None]
            energy += scale * ((pull * beyond).sum() + self._fourth * (excess**2).sum())
            cubes = (p[:, _SQUARES].prod(1) @ excess).reshape(-1, 3, 3)
            by_axis = 4 * p @ (frame @ pull @ frame.T) + 8 * self._fourth * np.einsum(
                "nab,nb->na", cubes, p
            )
            torques = np.cross(p, by_axis) * (scale * each.weights)[:, None]
            slopes[len(axes) + each.rows] = torques
            self.miss = max(self.miss, float(np.abs(second).max()))
        return float(energy), slopes
