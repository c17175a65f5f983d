"""The nodal forces of a grid of bricks. See `modes.py`.

A plane of bricks is one long line here, with an idle brick after each row, so that wrapping round
needs no branch. It is treated in tiles whose modes stay in the fastest cache.
"""

from __future__ import annotations

from ...arrays import Array
from ...functional.jit import inlined, lean

# The bricks in a tile, and the distance between the rows of its buffers. The compiler must know
# that, or it could not use vectors on so many rows at once.
TILE = 256
PITCH = TILE + 16


@inlined
def _zero(values: Array) -> None:
    for i in range(len(values)):
        values[i] = 0


@lean
def _unwrap(values: Array, line: Array) -> None:
    """A plane of nodes (Y, Z), with its first row and column repeated at the end."""
    ny, nz = values.shape
    for y in range(ny + 1):
        given, out = values[y if y < ny else 0], line[y * (nz + 1) :]
        for z in range(nz):
            out[z] = given[z]
        out[nz] = given[0]


@lean
def _wrap(own: Array, from_before: Array, out: Array) -> None:
    """The transpose of `_unwrap`, for what each row of bricks gives its own nodes and the next."""
    ny, nz = out.shape
    for y in range(ny):
        a, b, row = own[y * (nz + 1) :], from_before[((y or ny) - 1) * (nz + 1) :], out[y]
        for z in range(nz):
            row[z] = a[z] + b[z]
        row[0] += a[nz] + b[nz]


@inlined
def _butterfly(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    """The sums and differences of four values, along two axes. The later ones count as plus."""
    return (d + c) + (b + a), (d - c) + (b - a), (d + c) - (b + a), (d - c) - (b - a)


@lean
def _to_modes(behind: Array, ahead: Array, row: int, count: int, modes: Array) -> None:
    """The modes of one component, from its two planes of nodes. No energy holds mode 0."""
    behind_next, ahead_next = behind[row:], ahead[row:]
    for i in range(count):
        a, b, c, d = _butterfly(behind[i], behind[i + 1], behind_next[i], behind_next[i + 1])
        e, f, g, h = _butterfly(ahead[i], ahead[i + 1], ahead_next[i], ahead_next[i + 1])
        modes[i + PITCH], modes[i + 2 * PITCH], modes[i + 3 * PITCH] = f + b, g + c, h + d
        modes[i + 4 * PITCH], modes[i + 5 * PITCH] = e - a, f - b
        modes[i + 6 * PITCH], modes[i + 7 * PITCH] = g - c, h - d


@inlined
def _along_z(forces: Array, at: int) -> float:
    """What a sum and a difference give a node, from the bricks before and after it."""
    return (forces[at] + forces[at + PITCH]) + (forces[at + 1] - forces[at + PITCH + 1])


@lean
def _to_nodes(forces: Array, at: int, count: int, sums: Array) -> None:
    """The transpose of `_to_modes`. `forces` begin one brick early, with the last tile's last.

    Rows 0 and 1 of `sums` get all that the plane behind is due. Rows 2 and 3 keep what the plane
    ahead has got so far.
    """
    own, after, next_own, next_after = sums[0, at:], sums[1, at:], sums[2, at:], sums[3, at:]
    for i in range(count):
        a, b = _along_z(forces, i), _along_z(forces, i + 2 * PITCH)
        c, d = _along_z(forces, i + 4 * PITCH), _along_z(forces, i + 6 * PITCH)
        own[i], after[i] = next_own[i] + (a - b) - (c - d), next_after[i] + (a + b) - (c + d)
        next_own[i], next_after[i] = (a - b) + (c - d), (a + b) + (c + d)
    for m in range(8):
        forces[m * PITCH] = forces[m * PITCH + count]


@lean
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


@lean
def _listed(
    listed: tuple[Array, ...], span: tuple[int, int, int], modes: Array, forces: Array, work: Array
) -> None:
    """Add the mean stress of the listed bricks `first` to `end`. The buffers start at `at`."""
    bricks, laws, places, factors = listed
    first, end, at = span
    count, size, own = end - first, len(work) // 2, bricks[first:end]
    for a in range(2 * size):
        _zero(work[a, :count])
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


@lean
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
    starts, nodes, sums = buffers[0], buffers[1][part], buffers[2][part]
    modes, forces, strains = buffers[3][part], buffers[4][part, 1:], buffers[5][part]
    flat_modes, early_forces = modes.reshape(-1), buffers[4][part].reshape(-1)[PITCH - 1 :]
    components, nx, ny, nz = field.shape
    low, high, length = part * nx // parts, (part + 1) * nx // parts, ny * (nz + 1)
    for plane in range(low - 2, high):
        x, behind, ahead = plane % nx, nodes[plane % 2], nodes[1 - plane % 2]
        for c in range(components):
            _unwrap(field[c, (plane + 1) % nx], ahead[c])
        for at in range(0, length if plane >= low - 1 else 0, TILE):
            count, first, end = (
                min(TILE, length - at),
                starts[x, at // TILE],
                starts[x, at // TILE + 1],
            )
            for c in range(components):
                _to_modes(behind[c, at:], ahead[c, at:], nz + 1, count, flat_modes[8 * c * PITCH :])
            if len(offsets):
                _zero(modes[8 * components])
            for r in range(len(offsets)):
                values, offset = modes[r], offsets[r]
                for i in range(count if offset else 0):
                    values[i] += offset
            _isotropic(terms, x * length + at, count, modes, forces)
            if end > first:
                _listed(listed, (first, end, x * length + at), modes, forces, strains)
            for r in range(len(offsets) if plane >= low else 0):
                values, total = forces[r], 0.0
                for i in range(count):
                    total += values[i]
                totals[x, r] += total
            for c in range(components):
                _to_nodes(early_forces[8 * c * PITCH :], at, count, sums[c])
        for c in range(components if plane >= low else 0):
            _wrap(sums[c, 0], sums[c, 1], out[c, plane])
    _zero(modes[8 * components])
