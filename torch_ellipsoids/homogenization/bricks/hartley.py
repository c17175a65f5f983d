"""Kernels for Hartley's transform, which is real and its own inverse, and for dividing its waves.

With torch's FFT the preconditioner takes twice as long, and it is half of a solve. Here many lines
are transformed side by side, one in each lane of the processor's vectors. Two real lines make one
complex line, whose FFT has Pease's constant geometry: each butterfly writes neighbouring rows, at
distances that the compiler knows.
"""

from __future__ import annotations

from ...arrays import Array
from ...functional.jit import inlined, lean

# A row of a block holds this many real parts, and then as many imaginary ones.
LANES = 64
WIDTH = 2 * LANES

# Each stage's radix and the product of the earlier ones (S, 2), the cosines and sines (n, 2) of a
# whole turn, and the FFT's row (C, n) of each wave, for each component.
Plan = tuple[Array, Array, Array]


@inlined
def _put_turned(row: Array, at: int, real: float, imaginary: float, cos: float, sin: float) -> None:
    row[at], row[at + LANES] = real * cos + imaginary * sin, imaginary * cos - real * sin


@lean
def _by_twos(source: Array, into: Array, roots: Array, done: int) -> None:
    """One stage of the FFT. The radices of the earlier ones multiply to `done`."""
    step = len(roots) // 2
    for j in range(step):
        a, b, out = source[j * WIDTH :], source[(j + step) * WIDTH :], into[2 * j * WIDTH :]
        cos, sin = roots[j - j % done, 0], roots[j - j % done, 1]
        for i in range(LANES):
            ar, ai, br, bi = a[i], a[i + LANES], b[i], b[i + LANES]
            out[i], out[i + LANES] = ar + br, ai + bi
            _put_turned(out, i + WIDTH, ar - br, ai - bi, cos, sin)


@lean
def _by_fours(source: Array, into: Array, roots: Array, done: int) -> None:
    step = len(roots) // 4
    for j in range(step):
        a, b = source[j * WIDTH :], source[(j + step) * WIDTH :]
        c, d = source[(j + 2 * step) * WIDTH :], source[(j + 3 * step) * WIDTH :]
        out, turn = into[4 * j * WIDTH :], j - j % done
        cos1, cos2, cos3 = roots[turn, 0], roots[2 * turn, 0], roots[3 * turn, 0]
        sin1, sin2, sin3 = roots[turn, 1], roots[2 * turn, 1], roots[3 * turn, 1]
        for i in range(LANES):
            k = i + LANES
            pr, pi, qr, qi = a[i] + c[i], a[k] + c[k], a[i] - c[i], a[k] - c[k]
            sr, si, tr, ti = b[i] + d[i], b[k] + d[k], b[i] - d[i], b[k] - d[k]
            out[i], out[k] = pr + sr, pi + si
            _put_turned(out, i + WIDTH, qr + ti, qi - tr, cos1, sin1)
            _put_turned(out, i + 2 * WIDTH, pr - sr, pi - si, cos2, sin2)
            _put_turned(out, i + 3 * WIDTH, qr - ti, qi + tr, cos3, sin3)


@lean
def _by_odd(source: Array, into: Array, roots: Array, done: int, radix: int) -> None:
    """Outputs k and radix - k share their sums over the cosines and over the sines."""
    step = len(roots) // radix
    for j in range(step):
        first, total, turn = source[j * WIDTH :], into[radix * j * WIDTH :], j - j % done
        for i in range(WIDTH):
            total[i] = first[i]
        for k in range(1, radix // 2 + 1):
            even, odd = total[k * WIDTH :], total[(radix - k) * WIDTH :]
            a, b = first[k * step * WIDTH :], first[(radix - k) * step * WIDTH :]
            for i in range(WIDTH):
                total[i] += a[i] + b[i]
            for m in range(1, radix // 2 + 1):
                a, b = first[m * step * WIDTH :], first[(radix - m) * step * WIDTH :]
                cos, sin = roots[k * m % radix * step, 0], roots[k * m % radix * step, 1]
                if m == 1:
                    for i in range(WIDTH):
                        even[i], odd[i] = first[i] + cos * (a[i] + b[i]), sin * (a[i] - b[i])
                else:
                    for i in range(WIDTH):
                        even[i], odd[i] = (
                            even[i] + cos * (a[i] + b[i]),
                            odd[i] + sin * (a[i] - b[i]),
                        )
            cos, sin = roots[k * turn, 0], roots[k * turn, 1]
            cos2, sin2 = roots[(radix - k) * turn, 0], roots[(radix - k) * turn, 1]
            for i in range(LANES):
                er, ei, sr, si = even[i], even[i + LANES], odd[i], odd[i + LANES]
                _put_turned(even, i, er + si, ei - sr, cos, sin)
                _put_turned(odd, i, er - si, ei + sr, cos2, sin2)


@lean
def _to_real(source: Array, into: Array, rows: Array) -> None:
    """Twice the Hartley transforms of the real and the imaginary parts. Wave k is in `rows[k]`."""
    for k in range(len(rows)):
        own, opposite, out = (
            source[rows[k] * WIDTH :],
            source[rows[-k] * WIDTH :],
            into[k * WIDTH :],
        )
        for i in range(LANES):
            a, b, c, d = own[i], own[i + LANES], opposite[i], opposite[i + LANES]
            out[i], out[i + LANES] = a + c - b + d, b + d + a - c


@lean
def _transform_block(now: Array, spare: Array, plan: Plan, component: int) -> None:
    """The transform of the block `now` (n WIDTH,). Each stage writes it to the other block."""
    stages, roots, rows = plan
    for stage in range(len(stages)):
        radix, done = stages[stage, 0], stages[stage, 1]
        if radix == 4:
            _by_fours(now, spare, roots, done)
        elif radix == 2:
            _by_twos(now, spare, roots, done)
        else:
            _by_odd(now, spare, roots, done, radix)
        now, spare = spare, now
    _to_real(now, spare, rows[component])


@inlined
def _ends_in(plan: Plan) -> int:
    """The block, 0 for `now` and 1 for `spare`, in which a transform ends."""
    return (len(plan[0]) + 1) % 2


@inlined
def _clear(block: Array) -> None:
    for i in range(len(block)):
        block[i] = 0


@lean
def _copy(source: Array, step: int, into: Array, into_step: int, rows: int, count: int) -> None:
    for row in range(rows):
        given, out = source[row * step :], into[row * into_step :]
        for i in range(count):
            out[i] = given[i]


@lean
def transform(part: int, parts: int, source: Array, into: Array, plan: Plan, work: Array) -> None:
    """Along the third axis of `source` (C, A, n, B). It may be `into` itself."""
    components, outside, n, inner = source.shape
    lines = outside * inner
    tasks = (lines + WIDTH - 1) // WIDTH * components
    for task in range(part * tasks // parts, (part + 1) * tasks // parts):
        # A part keeps the same planes as in `divide_waves`, so that they stay in its core's cache.
        c, first = task % components, task // components * WIDTH
        given, out, end = source[c].reshape(-1), into[c].reshape(-1), min(first + WIDTH, lines)
        now, outers = work[part, 0], range(first // inner, (end - 1) // inner + 1)
        if end - first < WIDTH:  # What is left in idle lanes would spoil their partners' digits.
            _clear(now)
        for outer in outers:
            low, high = max(first, outer * inner), min(end, (outer + 1) * inner)
            at = outer * (n - 1) * inner + low
            _copy(given[at:], inner, now[low - first :], WIDTH, n, high - low)
        _transform_block(now, work[part, 1], plan, c)
        now = work[part, _ends_in(plan)]
        for outer in outers:
            low, high = max(first, outer * inner), min(end, (outer + 1) * inner)
            at = outer * (n - 1) * inner + low
            _copy(now[low - first :], WIDTH, out[at:], inner, n, high - low)


@lean
def _to_lanes(lines: Array, block: Array) -> None:
    """Eight lines at a time, since the rows of a block compete for few places in the cache."""
    count, n = lines.shape
    if count < WIDTH:
        _clear(block)
    for first in range(0, count - 7, 8):
        some, out = lines[first:], block[first:]
        for z in range(n):
            for k in range(8):
                out[z * WIDTH + k] = some[k, z]
    for line in range(count - count % 8, count):
        for z in range(n):
            block[z * WIDTH + line] = lines[line, z]


@lean
def _from_lanes(block: Array, lines: Array) -> None:
    count, n = lines.shape
    for first in range(0, n - 7, 8):
        some = block[first * WIDTH :]
        for line in range(count):
            out = lines[line, first:]
            for k in range(8):
                out[k] = some[k * WIDTH + line]
    for z in range(n - n % 8, n):
        for line in range(count):
            lines[line, z] = block[z * WIDTH + line]


@inlined
def _entry(terms: Array, at: int, f: float, g: float, h: float) -> float:
    return f * terms[at] + g * terms[at + WIDTH] + h * terms[at + 2 * WIDTH]


@lean
def _divide(factors: Array, terms: Array, block: Array) -> None:
    for z in range(len(factors)):
        f, g, h, row = factors[z, 0], factors[z, 1], factors[z, 2], block[z * WIDTH :]
        for i in range(WIDTH):
            row[i] /= _entry(terms, i, f, g, h)


@lean
def _solve(factors: Array, terms: Array, first: Array, second: Array, third: Array) -> None:
    """Each wave's symmetric system of three, by elimination."""
    for z in range(len(factors)):
        f, g, h = factors[z, 0], factors[z, 1], factors[z, 2]
        u, v, w = first[z * WIDTH :], second[z * WIDTH :], third[z * WIDTH :]
        for i in range(WIDTH):
            aa, ab = _entry(terms, i, f, g, h), _entry(terms, i + 3 * WIDTH, f, g, h)
            bb, ac = _entry(terms, i + 6 * WIDTH, f, g, h), _entry(terms, i + 9 * WIDTH, f, g, h)
            bc, cc = _entry(terms, i + 12 * WIDTH, f, g, h), _entry(terms, i + 15 * WIDTH, f, g, h)
            a, p, q = u[i], ab / aa, ac / aa
            bb, bc, b = bb - p * ab, bc - p * ac, v[i] - p * a
            r = bc / bb
            c = (w[i] - q * a - r * b) / (cc - q * ac - r * bc)
            b = b / bb - r * c
            u[i], v[i], w[i] = a / aa - p * b - q * c, b, c


@lean
def divide_waves(
    part: int,
    parts: int,
    values: Array,
    symbols: tuple[Array, Array],
    plan: Plan,
    work: Array,
) -> None:
    """Transform `values` (C, lines, n) along their last axis, divide, and transform them back.

    The lower triangle of each wave's matrix is the product of `factors` (n, 3) and of `terms`
    (blocks, T 3 WIDTH). The mean becomes 0.
    """
    (factors, terms), components = symbols, len(values)
    for block in range(part * len(terms) // parts, (part + 1) * len(terms) // parts):
        first, own, at = block * WIDTH, work[part], _ends_in(plan)
        for c in range(components):
            _to_lanes(values[c, first : first + WIDTH], own[2 * c])
            _transform_block(own[2 * c], own[2 * c + 1], plan, c)
        if components == 1:
            _divide(factors, terms[block], own[at])
        else:
            _solve(factors, terms[block], own[at], own[2 + at], own[4 + at])
        for c in range(components):
            if block == 0:
                own[2 * c + at, 0] = 0
            _transform_block(own[2 * c + at], own[2 * c + 1 - at], plan, c)
            _from_lanes(own[2 * c], values[c, first : first + WIDTH])
