"""The nodal forces of a grid of bricks, and a small matrix for each wave. See `modes.py`.

A few rows of bricks are treated at a time, in short loops over buffers that stay in the cache.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...functional.jit import inlined, kernel


@inlined
def _butterfly(behind: Array, ahead: Array, sums: Array, differences: Array, count: int) -> None:
    for i in range(count):
        a, b = ahead[i], behind[i]
        sums[i], differences[i] = a + b, a - b


@inlined
def _add_mix(first: Array, second: Array, sign: float, into: Array, count: int) -> None:
    for i in range(count):
        into[i] += first[i] + sign * second[i]


@inlined
def _fill(values: Array, value: float, count: int) -> None:
    for i in range(count):
        values[i] = value


@kernel
def _to_modes(field: Array, x: int, y: int, rows: int, work: Array, modes: Array) -> None:
    """The modes (8, rows Z) of one component (X, Y, Z), in the bricks from (x, y, 0) on."""
    nx, ny, nz = field.shape
    for row in range(rows + 1):
        at, line = row * nz, (y + row) % ny
        _butterfly(field[x, line], field[(x + 1) % nx, line], work[0, at:], work[1, at:], nz)
    for m in range(2):
        _butterfly(work[m], work[m, nz:], work[2 + 2 * m], work[3 + 2 * m], rows * nz)
    for m in range(4):
        values, sums, differences = work[2 + m], modes[2 * m], modes[2 * m + 1]
        _butterfly(values, values[1:], sums, differences, rows * nz)
        for first in range(0, rows * nz, nz):
            last = first + nz - 1
            sums[last], differences[last] = (
                values[first] + values[last],
                values[first] - values[last],
            )


@kernel
def _to_planes(forces: Array, nz: int, rows: int, signs: Array, work: Array) -> None:
    """The transpose of `_to_modes` along z and y. It leaves the two x modes in work[:2]."""
    count = rows * nz
    for m in range(4):
        sums, differences, values = forces[2 * m], forces[2 * m + 1], work[2 + m]
        later, later_sums, later_differences = values[1:], sums[1:], differences[1:]
        for i in range(count):  # The buffers are longer, and an even count is quicker.
            later[i] = sums[i] + differences[i] + later_sums[i] - later_differences[i]
        for first in range(0, count, nz):
            last = first + nz - 1
            values[first] = sums[last] + differences[last] + sums[first] - differences[first]
    for m in range(2):
        sums, differences, values = work[2 + 2 * m], work[3 + 2 * m], work[m]
        for i in range(count):
            values[i] = sums[i] - differences[i]
        _fill(values[count:], signs[2], nz)
        _add_mix(sums, differences, signs[0], values[nz:], count)


@kernel
def _isotropic(terms: tuple[Array, ...], at: int, count: int, modes: Array, forces: Array) -> None:
    """Each term gives one row of forces from three rows of modes, under two of the constants."""
    places, factors, constants = terms
    for t in range(len(factors)):
        place, f = places[t], factors[t]
        into, first, second = forces[place[0]], constants[place[1], at:], constants[place[2], at:]
        u, v, w = modes[place[3]], modes[place[4]], modes[place[5]]
        a, b, c, d, e, g = f[0], f[1], f[2], f[3], f[4], f[5]
        if place[6]:  # An earlier term has written to this row.
            for i in range(count):
                x, y, z = u[i], v[i], w[i]
                into[i] += first[i] * (a * x + b * y + c * z) + second[i] * (d * x + e * y + g * z)
        else:
            for i in range(count):
                x, y, z = u[i], v[i], w[i]
                into[i] = first[i] * (a * x + b * y + c * z) + second[i] * (d * x + e * y + g * z)


@kernel
def _listed(
    listed: tuple[Array, ...], span: tuple[int, int, int], modes: Array, forces: Array, work: Array
) -> None:
    """Add the mean stress of the listed bricks `first` to `end`. The buffers start at `at`."""
    bricks, laws, places, factors, zero = listed
    first, end, at = span
    count, size, own = end - first, len(work) // 2, bricks[first:end]
    for a in range(2 * size):
        _fill(work[a], zero[0], count)
    for t in range(len(factors)):
        strain, values, factor = work[places[t, 0]], modes[places[t, 1]], factors[t]
        for i in range(count):
            strain[i] += factor * values[own[i] - at]
    for a in range(size):
        for b in range(size):
            high = max(a, b)
            law = laws[high * (high + 1) // 2 + min(a, b), first:]
            stress, strain = work[size + a], work[b]
            for i in range(count):
                stress[i] += law[i] * strain[i]
    for t in range(len(factors)):
        stress, into, factor = work[size + places[t, 0]], forces[places[t, 1]], factors[t]
        for i in range(count):
            into[own[i] - at] += factor * stress[i]


@kernel
def nodal_forces(
    part: int,
    parts: int,
    fields: tuple[Array, ...],
    terms: tuple[Array, ...],
    listed: tuple[Array, ...],
    buffers: tuple[Array, ...],
) -> None:
    """Write the forces of this part's planes of nodes.

    `offsets` are added to every brick's modes, and `totals` (X, R) get the sums of their forces.
    Both may be empty. Each part repeats one plane of bricks, so no two write to the same node.
    """
    field, out, offsets, totals = fields
    starts, signs = buffers[0], buffers[1]
    modes, forces, work, strains = (
        buffers[2][part],
        buffers[3][part],
        buffers[4][part],
        buffers[5][part],
    )
    components, nx, ny, nz = field.shape
    low, high, most = part * nx // parts, (part + 1) * nx // parts, (work.shape[1] - 1) // nz - 1
    for plane in range(low - 1, high):
        x = plane % nx
        for c in range(components if plane + 1 < high else 0):
            for y in range(ny):
                _fill(out[c, plane + 1, y], signs[2], nz)
        for y in range(0, ny, most):
            rows, line = min(most, ny - y), x * ny + y
            count = rows * nz
            for c in range(components):
                _to_modes(field[c], x, y, rows, work, modes[8 * c :])
            _fill(modes[8 * components], signs[2], count)
            for r in range(len(offsets)):
                values, offset = modes[r], offsets[r]
                for i in range(count):
                    values[i] += offset
            _isotropic(terms, line * nz, count, modes, forces)
            if starts[line + rows] > starts[line]:
                _listed(
                    listed, (starts[line], starts[line + rows], line * nz), modes, forces, strains
                )
            for r in range(len(offsets) if plane >= low else 0):
                values, total = forces[r], 0.0
                for i in range(count):
                    total += values[i]
                totals[x, r] += total
            for c in range(components):
                _to_planes(forces[8 * c :], nz, rows, signs, work)
                for row in range(rows + 1):
                    sums, differences = work[0, row * nz :], work[1, row * nz :]
                    if plane >= low:
                        _add_mix(sums, differences, signs[1], out[c, plane, (y + row) % ny], nz)
                    if plane + 1 < high:
                        _add_mix(sums, differences, signs[0], out[c, plane + 1, (y + row) % ny], nz)


@kernel
def mix_waves(part: int, parts: int, matrices: Array, a: Array, b: Array, c: Array) -> None:
    """Multiply three spectra (W, 2), in place, by symmetric matrices (6, W), packed by rows."""
    for w in range(part * len(a) // parts, (part + 1) * len(a) // parts):
        aa, ab, bb = matrices[0, w], matrices[1, w], matrices[2, w]
        ac, bc, cc = matrices[3, w], matrices[4, w], matrices[5, w]
        for k in range(2):
            x, y, z = a[w, k], b[w, k], c[w, k]
            a[w, k] = aa * x + ab * y + ac * z
            b[w, k] = ab * x + bb * y + bc * z
            c[w, k] = ac * x + bc * y + cc * z


@kernel
def to_hartley(part: int, parts: int, waves: Array, out: Array) -> None:
    """Re F - Im F at every wave (X, Y, Z), from half a spectrum (X, Y, 2 (Z / 2 + 1)) of pairs."""
    nx, ny, nz = out.shape
    for x in range(part * nx // parts, (part + 1) * nx // parts):
        for y in range(ny):
            own, opposite, row = waves[x, y], waves[(nx - x) % nx, (ny - y) % ny], out[x, y]
            for z in range(nz // 2 + 1):
                row[z] = own[2 * z] - own[2 * z + 1]
            for z in range(1, (nz + 1) // 2):
                row[np.uint64(nz - z)] = opposite[2 * z] + opposite[2 * z + 1]
