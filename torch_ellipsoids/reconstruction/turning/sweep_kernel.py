"""A fused CPU kernel that adds turned particles to a periodic grid, or pulls a slope back from it.

Each particle is its blurred body in its own frame, interpolated linearly from tables. An ellipsoid
has a table of one octant. A cylinder is a profile along its axis times one across it. Only the grid
points inside a body's box are visited, so a fibre costs its volume.
"""

import math

import numpy as np

from ...arrays import Array
from ...functional.jit import inlined, kernel


@inlined
def _run(slabs: Array, n: int, kind: int, x: float, y: float, center: float) -> tuple[int, int]:
    """The first and last grid point of a line that lie within three slabs."""
    low, high = -slabs[n, kind, 3, 2], slabs[n, kind, 3, 2]
    for s in range(3):
        middle = slabs[n, kind, s, 0] * x + slabs[n, kind, s, 1] * y
        low, high = (
            max(low, middle - slabs[n, kind, s, 2]),
            min(high, middle + slabs[n, kind, s, 2]),
        )
    return (math.ceil(center + low), math.floor(center + high)) if low < high else (1, 0)


@inlined
def _interpolated(
    tables: Array, start: int, plane: int, row: int, a: float, b: float, c: float
) -> tuple[float, float, float, float]:
    """The table at (|a|, |b|, |c|), and its slopes in a, b and c."""
    ia, ib, ic = int(abs(a)), int(abs(b)), int(abs(c))
    u, v, w = abs(a) - ia, abs(b) - ib, abs(c) - ic
    # Unsigned numbers spare the test for a negative index.
    at, one = np.uint64(start + ia * plane + ib * row + ic), np.uint64(1)
    at01, at10, at11 = at + np.uint64(row), at + np.uint64(plane), at + np.uint64(plane + row)
    d00, d01 = tables[at + one] - tables[at], tables[at01 + one] - tables[at01]
    d10, d11 = tables[at10 + one] - tables[at10], tables[at11 + one] - tables[at11]
    t00, t01 = tables[at] + w * d00, tables[at01] + w * d01
    t10, t11 = tables[at10] + w * d10, tables[at11] + w * d11
    near, far = t00 + v * (t01 - t00), t10 + v * (t11 - t10)
    by_b = (1 - u) * (t01 - t00) + u * (t11 - t10)
    by_c = (1 - u) * (d00 + v * (d01 - d00)) + u * (d10 + v * (d11 - d10))
    return (
        near + u * (far - near),
        math.copysign(1.0, a) * (far - near),
        math.copysign(1.0, b) * by_b,
        math.copysign(1.0, c) * by_c,
    )


@inlined
def _profiles(
    tables: Array, start: int, along: int, across: int, core: float, a: float, b: float, c: float
) -> tuple[float, float, float, float]:
    """The table of `along` entries at |a| - core, times the next at b^2 + c^2; and its slopes."""
    square, one = min(b * b + c * c, across - 1.001), np.uint64(1)
    at = np.uint64(start + along + int(square))
    fall = tables[at + one] - tables[at]
    disc, end = tables[at] + (square - int(square)) * fall, abs(a) - core
    if end <= 0:
        return disc, 0.0, 2 * b * fall, 2 * c * fall
    at = np.uint64(start + int(end))
    drop = tables[at + one] - tables[at]
    rod = tables[at] + (end - int(end)) * drop
    return rod * disc, math.copysign(1.0, a) * drop * disc, 2 * b * fall * rod, 2 * c * fall * rod


@inlined
def _planes_below(i: int, planes: int, period: int) -> int:
    """How many from 0 up to `i` are among the first `planes` of their period."""
    return i // period * planes + min(i % period, planes)


@kernel
def sweep(
    part: int, parts: int, bodies: tuple[Array, ...], tables: Array, grid: Array, pulls: Array
) -> None:
    """Add the bodies to this part of the planes of `grid`, if `pulls` is empty. Otherwise fill its
    part of `pulls` (parts, N, 6) with the sums of grid times slope, and of grid times y x slope,
    where the slope is the body's at its point y.

    `maps` (N, 3, 3) take an offset in grid steps to y. A body's table has the `sides` (N, 3), of
    which a cylinder's last is 0. It begins at `starts` (N,), and counts `gains` (N,) times.

    `slabs` (N, 2, 4, 3) bound the body along y, and then along z: three rows (p, q, h) say
    |t - p x - q y| < h, and the last has its reach along x, and along that line.
    """
    (centers, maps, slabs, sides, starts, cores, gains), (nx, ny, nz) = bodies, grid.shape
    flat, pulling = grid.reshape(-1), len(pulls) > 0
    begin, planes = part * nx // parts, (part + 1) * nx // parts - part * nx // parts
    for n in range(len(centers)):
        start, core, gain, reach = starts[n], cores[n], gains[n], slabs[n, 0, 3, 0]
        layers, rows, row = sides[n, 0], sides[n, 1], sides[n, 2]
        cx, cy, cz = centers[n, 0], centers[n, 1], centers[n, 2]
        da, db, dc = maps[n, 0, 2], maps[n, 1, 2], maps[n, 2, 2]
        fa = fb = fc = ta = tb = tc = 0.0
        # The planes of this part are counted on through all the periods.
        lowest, highest = math.ceil(cx - reach) - begin, math.floor(cx + reach) + 1 - begin
        for plane in range(_planes_below(lowest, planes, nx), _planes_below(highest, planes, nx)):
            i = begin + plane // planes * nx + plane % planes
            first, last = _run(slabs, n, 0, i - cx, 0.0, cy)
            x, sheet, wrapped = i - cx, i % nx * ny, first % ny
            for j in range(first, last + 1):
                low, high = _run(slabs, n, 1, x, j - cy, cz)
                y, z, line, place = j - cy, low - cz, (sheet + wrapped) * nz, low
                wrapped = wrapped + 1 if wrapped + 1 < ny else 0
                if not 0 <= place < nz:
                    place %= nz
                a = maps[n, 0, 0] * x + maps[n, 0, 1] * y + da * z
                b = maps[n, 1, 0] * x + maps[n, 1, 1] * y + db * z
                c = maps[n, 2, 0] * x + maps[n, 2, 1] * y + dc * z
                for _ in range(low, high + 1):
                    if row:
                        value, ga, gb, gc = _interpolated(tables, start, rows * row, row, a, b, c)
                    else:
                        value, ga, gb, gc = _profiles(tables, start, layers, rows, core, a, b, c)
                    if pulling:
                        pull = flat[np.uint64(line + place)]
                        ga, gb, gc = pull * ga, pull * gb, pull * gc
                        fa, fb, fc = fa + ga, fb + gb, fc + gc
                        ta, tb = ta + b * gc - c * gb, tb + c * ga - a * gc
                        tc += a * gb - b * ga
                    else:
                        flat[np.uint64(line + place)] += gain * value
                    a, b, c = a + da, b + db, c + dc
                    place = place + 1 if place + 1 < nz else 0
        if pulling:
            for column, total in enumerate((fa, fb, fc, ta, tb, tc)):
                pulls[part, n, column] = gain * total
