"""Remove the slivers that Delaunay refinement leaves, without touching a surface.

An element's quality is the smallest sine of its dihedral angles. Inner nodes move to where their
worst element is best, and a sliver with no such node gets one, on an inner edge.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from ...arrays import Array
from ...functional.jit import inlined, kernel
from ...functional.triangles import edge_keys, half_edges
from .mesh import EDGES

# Nodes move for elements below the first quality, and edges are split for those below the second.
MOVE_BELOW = math.sin(math.radians(18))
SPLIT_BELOW = math.sin(math.radians(13))
SLIVER_ROUNDS = 3
# Beyond this many in a round, slivers come from gaps that are too narrow for any mesh to mend.
MOST_SPLITS = 4000
# A node tries these directions, with a step that is halved until it is this share of the first.
TRIAL_DIRECTIONS = np.array(
    [d for d in itertools.product((-1.0, 0.0, 1.0), repeat=3) if np.count_nonzero(d) % 2]
)
LAST_STEP = 1 / 16

Point = tuple[float, float, float]


@inlined
def _edge(points: Array, a: int, b: int) -> Point:
    return points[b, 0] - points[a, 0], points[b, 1] - points[a, 1], points[b, 2] - points[a, 2]


@inlined
def _square(a: Point) -> float:
    return a[0] * a[0] + a[1] * a[1] + a[2] * a[2]


@inlined
def _cross(a: Point, b: Point) -> Point:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def _quality(points: Array, element: Array) -> float:
    """The sine at an edge is 6 V length / (|n1| |n2|), with n its two faces' area vectors."""
    a, b, c, d = element[0], element[1], element[2], element[3]
    ab, ac, ad = _edge(points, a, b), _edge(points, a, c), _edge(points, a, d)
    bc, bd, cd = _edge(points, b, c), _edge(points, b, d), _edge(points, c, d)
    normal = _cross(ab, ac)
    na = _square(_cross(bc, bd))
    nb = _square(_cross(ac, ad))
    nc = _square(_cross(ab, ad))
    nd = _square(normal)
    least = min(_square(ab) * na * nb, _square(ac) * na * nc, _square(ad) * na * nd)
    least = min(least, _square(bc) * nb * nc, _square(bd) * nb * nd, _square(cd) * nc * nd)
    volume = normal[0] * ad[0] + normal[1] * ad[1] + normal[2] * ad[2]
    return volume * math.sqrt(least / (na * nb * nc * nd + 1e-300))


@kernel
def _qualities(points: Array, elements: Array, out: Array) -> None:
    for k in range(len(elements)):
        out[k] = _quality(points, elements[k])


@kernel
def _settle(points: Array, node: int, star: Array, directions: Array) -> float:
    """Move a node to raise the worst quality of the elements `star` round it; returns that."""
    best, step = 1.0, 0.0
    for element in star:
        best = min(best, _quality(points, element))
        step += 0.1 * math.sqrt(_square(_edge(points, element[0], element[1]))) / len(star)
    last = LAST_STEP * step
    while step > last and best < 1.3 * MOVE_BELOW:
        moved = False
        for direction in directions:
            x, y, z = points[node, 0], points[node, 1], points[node, 2]
            for k in range(3):
                points[node, k] += step * direction[k]
            worst = 1.0
            for element in star:
                worst = min(worst, _quality(points, element))
                if worst <= best:
                    break
            if worst > best + 1e-4:
                best, moved = worst, True
            else:
                points[node, 0], points[node, 1], points[node, 2] = x, y, z
        step = step if moved else step / 2
    return best


def qualities(points: Array, elements: Array) -> Array:
    out = np.empty(len(elements))
    _qualities(points, elements, out)
    return out


def _stars(elements: Array, nodes: Array) -> dict[int, Array]:
    """The rows of the elements round each of `nodes`, which are sorted."""
    chosen = np.zeros(elements.max() + 1, bool)
    chosen[nodes] = True
    rows, corners = np.divmod(np.flatnonzero(chosen.take(elements)), 4)
    owners = elements[rows, corners]
    order = np.argsort(owners, kind="stable")
    groups = np.split(rows[order], np.searchsorted(owners[order], nodes[1:]))
    return dict(zip(nodes.tolist(), groups, strict=False))


def _move(points: Array, elements: Array, fixed: int) -> None:
    nodes = np.unique(elements[qualities(points, elements) < MOVE_BELOW])
    for node, rows in _stars(elements, nodes[nodes >= fixed]).items():
        _settle(points, node, elements[rows], TRIAL_DIRECTIONS)


def _split(
    points: Array, elements: Array, regions: Array, locked: set[int]
) -> tuple[Array, Array, Array]:
    quality = qualities(points, elements)
    bad = np.flatnonzero(quality < SPLIT_BELOW)
    bad = bad[np.argsort(quality[bad])[:MOST_SPLITS]]
    stars = _stars(elements, np.unique(elements[bad]))
    node = len(points)
    kept = np.ones(len(elements), bool)
    points, added, parents = np.r_[points, np.zeros((len(bad), 3))], [], []
    for row in bad:
        trials = []
        edges = elements[row, EDGES]
        for (a, b), key in zip(edges.tolist(), edge_keys(edges).tolist(), strict=True):
            if key in locked:
                continue
            ring = stars[a][(elements[stars[a]] == b).any(1)]
            if kept[ring].all():
                halves = np.concatenate(
                    [np.where(elements[ring] == end, node, elements[ring]) for end in (a, b)]
                )
                points[node] = (points[a] + points[b]) / 2
                after = _settle(points, node, halves, TRIAL_DIRECTIONS)
                trials += [(after, points[node].copy(), ring, halves)] * bool(
                    after > 1.1 * quality[ring].min()
                )
        if trials:
            _, points[node], ring, halves = max(trials, key=lambda trial: trial[0])
            kept[ring], node = False, node + 1
            added.append(halves)
            parents.append(np.tile(ring, 2))
    rows = np.concatenate([np.flatnonzero(kept), *parents])
    return points[:node], np.concatenate([elements.compress(kept, 0), *added]), regions[rows]


def remove_slivers(
    points: Array, elements: Array, regions: Array, surfaces: Array
) -> tuple[Array, Array, Array]:
    """Better points, elements and regions. The nodes of the triangles `surfaces` come first."""
    locked = set(edge_keys(half_edges(surfaces)).tolist())
    fixed = int(surfaces.max()) + 1
    points = points.copy()
    _move(points, elements, fixed)
    for _ in range(SLIVER_ROUNDS):
        count = len(points)
        points, elements, regions = _split(points, elements, regions, locked)
        if len(points) == count:
            break
        _move(points, elements, fixed)
    return points, elements, regions
