"""Match the source's S2 with particles that turn."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..contact.springs import Springs
from ..job import Job, goal_of
from ..methods.matching import curvatures
from ..methods.weighting import WeightedError
from ..search.descent import Effort
from .holding import Held, TensorHold
from .neighbours import Jostling
from .parting import descend_on
from .poses import Pose, Turnable
from .swept_sum import SweptSum

# Particles first slip through one another on soft springs, and then settle on harder ones, until
# parting them hardly changes S2. These are the hardness and the most evaluations of each descent.
HARDENING = (0.3, 50), (3.0, 50), (30.0, 70), (300.0, 60), (3000.0, 20)
# A gentle descent takes only the last so many of those.
GENTLE_DESCENTS = 2
# A descent also ends when ten evaluations gain under this share.
TURNING_STALL = 0.01


class TurningMatch:
    """The error in S2 as an `Energy`, and the descents on it."""

    def __init__(self, job: Job, particles: Turnable, held: list[Held]) -> None:
        error, gaps, _ = goal_of(job._replace(population=particles.ellipsoids), [])
        assert error is not None
        shapes = particles.semi_axes, particles.blunt, particles.shares, particles.members
        self._sum = SweptSum(*shapes, particles.box, error.modes)
        error.series *= self._sum.band
        self._error: WeightedError = error
        self._particles, self._held, self._monitor = particles, held, job.monitor
        self._stiffness = curvatures(particles.packing, error)
        # The source's narrow gaps are in units of a radius that only ellipsoids have.
        self._gaps = None if particles.blunt.any() else gaps
        self.goal = job.settings.tolerance**2

    def __call__(self, pose: Pose) -> tuple[float, Array]:
        loss, slope = self._error(self._sum.transform(pose))
        return loss, self._sum.slopes(pose, slope)

    def loss(self, state: Array) -> float:
        return self._error(self._sum.transform(self._particles.pose(state)))[0]

    def descend(self, state: Array, gently: bool = False) -> Array:
        """A state that matches better, and may overlap a little."""
        particles = self._particles
        for hardness, evaluations in HARDENING[-GENTLE_DESCENTS:] if gently else HARDENING:
            effort = Effort(evaluations, TURNING_STALL, 0.8 * self.goal)
            if self._monitor.should_stop():
                break
            stiffness = hardness * self._stiffness
            neighbours = Jostling(particles, Springs(particles.packing, stiffness, self._gaps))
            terms = (
                self,
                neighbours,
                TensorHold(particles, self._held, np.maximum(stiffness, self._stiffness)),
            )
            self._monitor.begin("descending", evaluations)
            state = descend_on(
                particles, terms, state, stiffness, effort, self._monitor.watch
            ).centers
        return state
