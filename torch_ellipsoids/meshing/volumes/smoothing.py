"""Move the inner nodes of a mesh to where their tetrahedra are most nearly regular.

An element's distortion is S^(3/2) / V, with S the sum of its squared edges and V its volume. It is
least for a regular one, and grows without bound as one flattens, so no move can invert an element.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...functional.jit import kernel
from .mesh import FACES

# More sweeps over the nodes, or more trial steps for one, no longer change the mean angles.
SMOOTHING_SWEEPS, TRIAL_STEPS = 2, 4


@kernel
def _sweep(points: Array, first: int, starts: Array, facing: Array, terms: Array) -> None:
    """Node first + i faces the triangles facing[starts[i] : starts[i + 1]]. `terms` is scratch."""
    for i in range(len(starts) - 1):
        node, count = first + i, starts[i + 1] - starts[i]
        # After a move by d, 6 V is volume + normal.d, and S is rest + 3 |d - middle|^2.
        for k in range(count):
            a, b, c = facing[starts[i] + k, 0], facing[starts[i] + k, 1], facing[starts[i] + k, 2]
            volume = rest = 0.0
            for axis in range(3):
                u, v = (axis + 1) % 3, (axis + 2) % 3
                pa, pb, pc = points[a, axis], points[b, axis], points[c, axis]
                normal = (points[b, v] - points[a, v]) * (points[c, u] - points[a, u])
                normal -= (points[b, u] - points[a, u]) * (points[c, v] - points[a, v])
                terms[k, axis], terms[k, 3 + axis] = normal, (pa + pb + pc) / 3 - points[node, axis]
                volume += normal * (points[node, axis] - pa)
                rest += 4 / 3 * ((pa - pb) ** 2 + (pb - pc) ** 2 + (pc - pa) ** 2)
            terms[k, 6], terms[k, 7] = volume, rest
        least, x, y, z, dx, dy, dz = math.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for _ in range(TRIAL_STEPS):
            total = curvature = gx = gy = gz = 0.0
            for k in range(count):
                nx, ny, nz = terms[k, 0], terms[k, 1], terms[k, 2]
                rx, ry, rz = x + dx - terms[k, 3], y + dy - terms[k, 4], z + dz - terms[k, 5]
                volume = terms[k, 6] + nx * (x + dx) + ny * (y + dy) + nz * (z + dz)
                if not volume > 0:
                    total = math.inf
                    break
                squares = terms[k, 7] + 3 * (rx * rx + ry * ry + rz * rz)
                distortion = squares * math.sqrt(squares) / volume
                pull, push = 9 * distortion / squares, distortion / volume
                total += distortion
                curvature += pull + push * (nx * nx + ny * ny + nz * nz) / volume
                gx, gy, gz = (
                    gx + pull * rx - push * nx,
                    gy + pull * ry - push * ny,
                    gz + pull * rz - push * nz,
                )
            if total < least:
                least, x, y, z = total, x + dx, y + dy, z + dz
                dx, dy, dz = -gx / curvature, -gy / curvature, -gz / curvature
            else:
                dx, dy, dz = dx / 2, dy / 2, dz / 2
        points[node, 0] += x
        points[node, 1] += y
        points[node, 2] += z


def smooth_inner_nodes(points: Array, elements: Array, fixed: int) -> None:
    """Move, in place, all but the first `fixed` points."""
    slots = np.flatnonzero(elements >= fixed)
    nodes = elements.ravel()[slots]
    slots = slots[np.argsort(nodes, kind="stable")]
    counts = np.bincount(nodes - fixed, minlength=len(points) - fixed)
    facing = elements.ravel()[(slots - slots % 4)[:, None] + FACES.take(slots % 4, 0)]
    starts, terms = np.r_[0, np.cumsum(counts)], np.empty((counts.max(initial=0), 8))
    for _ in range(SMOOTHING_SWEEPS):
        _sweep(points, fixed, starts, facing, terms)
