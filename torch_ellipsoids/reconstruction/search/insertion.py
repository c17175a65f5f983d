"""Turn a map of scores into positions: its best points that are not taken yet."""

import math
from typing import Any

import numpy as np
import torch

from ...arrays import Array
from ...functional.jit import kernel
from .grids import Grid

# A particle that has to avoid a point stays this many of its radii from it. From nearer, the
# descent would only take it back.
AVOIDED_RADII = 1.5
# The narrowest peak of a map with 2.6 points for each mode shows about this share of its height
# when it lies midway between eight points.
LEAST_SEEN = 0.45
# Its neighbours along an axis then differ by the first of these times the value seen. Along each
# axis, the squared height exceeds the one seen by the second times the square of that ratio.
STEEPEST_TILT, TILT_GAIN = 1.17, 0.5


@kernel
def _claim(clearance: Array, step: Array, center: Array, radius: float, reach: float) -> None:
    """Lower `clearance`, the distance to the nearest ball, out to `reach` beyond this ball."""
    nx, ny, nz = clearance.shape
    x, y, z, span = center[0], center[1], center[2], radius + reach
    # Powers, `min` and views of rows would double the time to compile this.
    for i in range(math.ceil((x - span) / step[0]), int((x + span) / step[0]) + 1):
        for j in range(math.ceil((y - span) / step[1]), int((y + span) / step[1]) + 1):
            dx, dy, row, column = i * step[0] - x, j * step[1] - y, i % nx, j % ny
            for k in range(math.ceil((z - span) / step[2]), int((z + span) / step[2]) + 1):
                dz = k * step[2] - z
                distance = math.sqrt(dx * dx + dy * dy + dz * dz) - radius
                if distance < clearance[row, column, k % nz]:
                    clearance[row, column, k % nz] = distance


@kernel
def _highest_summit(scores: Array, clearance: Array, radius: float) -> tuple[int, float]:
    """The flat index of the highest free local maximum above zero, or -1, and its true height."""
    nx, ny, nz = scores.shape
    index, best = -1, 0.0
    for i in range(nx):
        for j in range(ny):
            for k in range(nz):
                here = scores[i, j, k]
                if here <= LEAST_SEEN * best or clearance[i, j, k] < radius:
                    continue
                gain = 1.0
                for before, after in (
                    (scores[i - 1, j, k], scores[(i + 1) % nx, j, k]),
                    (scores[i, j - 1, k], scores[i, (j + 1) % ny, k]),
                    (scores[i, j, k - 1], scores[i, j, (k + 1) % nz]),
                ):
                    tilt = min(abs(after - before) / here, STEEPEST_TILT)
                    gain *= 1 + TILT_GAIN * tilt**2 if here >= max(before, after) else 0.0
                if here * math.sqrt(gain) > best:
                    index, best = (i * ny + j) * nz + k, here * math.sqrt(gain)
    return index, best


def split_rows(count: int, rows: Array) -> tuple[Array, Array]:
    """Those that stay and those to insert. If all are taken out, the first stays as the origin."""
    staying = np.setdiff1d(np.arange(count), rows)
    return (staying, rows) if len(staying) else (rows[:1], rows[1:])


class Space:
    """The room that is left in a cell, with each placed particle counted as a ball.

    `radii` (N,) are those balls' radii. Contact proper is left to the descent that follows.
    """

    def __init__(self, grid: Grid, radii: Array) -> None:
        self.grid, self.radii = grid, radii
        self._clearance = np.full(grid.shape, np.inf, np.float32)

    def claim(self, rows: Array, centers: Array, reach: float) -> None:
        """Note the particles `rows` of `centers` (N, 3). Those to come have radii up to `reach`."""
        for center, radius in zip(centers[rows] % self.grid.box, self.radii[rows], strict=True):
            _claim(self._clearance, self.grid.step, center, radius, reach)

    def fill(self, scores: Array, rows: Array, reach: float, avoid: Array | None = None) -> Array:
        """Centres (n, 3) for the particles `rows`: each at the best free point of `scores`.

        The points round `avoid` come last.
        """
        clearance, radii = self._clearance.reshape(-1), self.radii[rows]
        # Taken points rank below all free ones, the least deeply taken first.
        lack = np.minimum(self._clearance - np.float32(radii.max()), 0)
        ranked = scores + lack * np.float32(100 * (np.ptp(scores) + 1e-30) / radii.max())
        if avoid is not None:
            x, y, z = self.grid.offsets(avoid)
            ranked[x**2 + y**2 + z**2 < (AVOIDED_RADII * radii.max()) ** 2] = -np.inf
        if len(rows) == 1:
            candidates = np.array([ranked.argmax()])
        else:
            # One particle takes the points within its diameter, so this many are enough for all.
            taken = 4.2 * (2 * radii.max() + self.grid.step.max()) ** 3 / self.grid.step.prod()
            count = min(int(len(rows) * taken / 4), ranked.size)
            candidates = torch.from_numpy(ranked).view(-1).topk(count).indices.numpy()
        centers = np.empty((len(rows), 3))
        for n, radius in enumerate(radii):
            while n and len(candidates) and clearance[candidates[0]] < radius:
                free = np.flatnonzero(clearance[candidates[:256]] >= radius)
                candidates = candidates[free[0] if len(free) else 256 :]
            point = candidates[0] if len(candidates) else clearance.argmax()
            centers[n] = self._summit(scores, np.unravel_index(point, scores.shape))
            _claim(self._clearance, self.grid.step, centers[n], radius, reach)
        return centers

    def take_summit(self, scores: Array, row: int, reach: float) -> tuple[Array, float]:
        """A centre (1, 3) for one particle, at the highest free peak, and that peak's height.

        Unlike `fill`, this allows for sharp peaks that lie between the grid's points.
        """
        index, height = _highest_summit(scores, self._clearance, self.radii[row])
        if index < 0:
            return self.fill(scores, np.array([row]), reach), 0.0
        center = self._summit(scores, np.unravel_index(index, scores.shape))
        _claim(self._clearance, self.grid.step, center, self.radii[row], reach)
        return center[None], height

    def _summit(self, scores: Array, point: tuple[Any, ...]) -> Array:
        """The point, moved along each axis to the top of the parabola through its neighbours."""
        position = np.array(point, float)
        for axis, size in enumerate(scores.shape):
            line = np.moveaxis(scores, axis, -1)[(*point[:axis], *point[axis + 1 :])]
            before, here, after = (float(line[(point[axis] + k) % size]) for k in (-1, 0, 1))
            if here >= max(before, after) and 2 * here > before + after:
                position[axis] += (after - before) / (2 * (2 * here - before - after))
        return position * self.grid.step
