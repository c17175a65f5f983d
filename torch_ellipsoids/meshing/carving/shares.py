"""The volume that each particle keeps where it overlaps later ones, to check a mesh against."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...functional.triangles import row_dots
from ..bodies import MixedCell
from .levels import levels, nearby

# The overlapping particles of each phase share this many points, by volume, which finds their union
# to 0.05 %.
VOLUME_SAMPLES = 2**18
# Each has at least this many, so that a small one can be checked too.
FEWEST_SAMPLES = 400
# Multiples of these steps fill the unit cube evenly (Roberts' sequence).
EVEN_STEPS = 1.2207440846057595 ** -np.arange(1.0, 4)


def kept_volumes(bodies: MixedCell, overlaps: Array) -> Array:
    """(N,), given the pairs (P, 2) that overlap."""
    volumes, covered = bodies.volumes.copy(), np.unique(overlaps.min(1))
    if not len(covered):
        return volumes
    phase = bodies.phase[covered]
    counts = VOLUME_SAMPLES * volumes[covered] / np.bincount(phase, volumes[covered])[phase]
    owners = covered.repeat(np.maximum(counts, FEWEST_SAMPLES).astype(int))
    u = np.arange(len(owners))[:, None] * EVEN_STEPS % 1 * 2 - 1
    inside = row_dots(u, u) - bodies.cylinder[owners] * u[:, 0] ** 2 < 1
    owners, u = owners[inside], u[inside]
    arms = np.einsum("kab,kb->ka", bodies.frames[owners], u)
    points = (bodies.centers[owners] + arms) % bodies.box
    rows, others, offsets = nearby(
        bodies, points, np.zeros(len(bodies)), np.full(len(bodies), True)
    )
    # Of two copies of one particle, the later is the one further along this direction.
    later = np.where(
        others == owners[rows], (arms[rows] - offsets) @ EVEN_STEPS > 1e-9, others > owners[rows]
    )
    lost = np.unique(rows[later][levels(bodies, others[later], offsets[later]).body < 0])
    tried, found = (np.bincount(each, minlength=len(bodies)) for each in (owners, owners[lost]))
    return volumes * (1 - found / np.maximum(tried, 1))
