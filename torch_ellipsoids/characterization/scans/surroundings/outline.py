"""The outline of a specimen, on a coarse boolean image.

A specimen shows itself in one of two ways. It is one connected body in a surrounding that is far
wider than the body's own gaps, or its particles leave the image's corners far emptier than chance.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array
from ..morphology import depths, dilated
from ..separating.pieces import connected_pieces, without_holes

# A body is connected if its main pieces hold this share of it. The rest is noise or debris.
CONNECTED = 0.8
# An edge or a face of the image lies outside if this share of its voxels does.
WHOLLY = 0.97
# The width of a body's gaps is this quantile of their chords, and at least this many voxels.
GAP_QUANTILE, LEAST_GAP = 0.9, 2.0
# A chord that is longer than this many times its depth only grazes the surface.
GRAZING_CHORD = 4
# The outside is where a ball of this many gaps in radius reaches. A smaller one dips into open
# pores, and a larger one bridges a waist. Its cost grows with the radius, hence the bound.
BALL_GAPS, LARGEST_BALL = 2, 24
# Gaps that fill less than this share of a body do not line an edge of the image by chance.
RARE = 0.25
# So many corners or edges of an image do not lie deep in gaps by chance.
MANY_CORNERS = 4
# Nor does this share of the skin of its field of view.
WIDE_SKIN = 0.1
# Gaps are this many times their usual width only where the material ends.
VERY_WIDE = 2.5
# Air holds specks of noise. With more than this share of larger pieces, it is a matrix.
DEBRIS = 0.002
# Touching particles that fill less than this share are a cluster, not a packed bed.
LEAST_FILLED = 0.45
# A layer is rough if its share of gaps is this many times the core's, and the second more.
ROUGH, LEAST_ROUGH = 1.3, 0.003
# Corners that are empty by chance sum to about half the area of the widest gap between the
# particles. They reach this multiple of it about once in 10,000 scans.
EMPTY_CORNERS = 3.0
# A hull that leaves out less than this share of a projection is the particles' own scatter.
LEAST_EMPTY = 0.12

CORNERS = np.ix_(*[(0, -1)] * 3)


class Outside(NamedTuple):
    """The surrounding and the body in it, and whether the medium itself `traces` the outline."""

    voxels: Array
    body: Array
    traces: bool


def edges(shape: tuple[int, ...]) -> Iterator[tuple[Any, ...]]:
    """The index of each of an image's twelve edges."""
    for axis, ends in product(range(3), product((0, -1), repeat=2)):
        yield (*ends[:axis], slice(None), *ends[axis:])


def _filled(shadow: Array) -> Array:
    """A 2D image with all that it encloses."""
    lids = np.ones_like(shadow)
    return without_holes(np.pad(np.stack([lids, shadow, lids]), 1))[2, 1:-1, 1:-1]


def _main_pieces(body: Array) -> Array | None:
    """The largest piece, with the next if one of them stands round the other, as a tube does."""
    pieces = connected_pieces(body)
    sizes = np.bincount(pieces[body], minlength=3)[1:]
    order = np.argsort(sizes)[::-1]
    if sizes[order[0]] > CONNECTED * sizes.sum():
        return pieces == order[0] + 1
    if sizes[order[:2]].sum() <= CONNECTED * sizes.sum():
        return None
    pair = pieces == order[0] + 1, pieces == order[1] + 1
    for (tube, core), axis in product((pair, pair[::-1]), range(3)):
        wall = tube.any(axis)
        if (_filled(wall) & ~wall)[core.any(axis)].mean() > CONNECTED:
            return tube | core
    return None


class Body(NamedTuple):
    """A connected body, each voxel's `distance` from it, and its gaps' width and rarity."""

    voxels: Array
    distance: Array
    gap: float
    rare: bool

    @classmethod
    def of(cls, voxels: Array) -> Body:
        """The gaps are measured on the chords along the axes that have the body at both ends."""
        distance, widths, totals = depths(~voxels), [], []
        for axis in range(3):
            places = np.flatnonzero(np.moveaxis(voxels, axis, -1))
            steps, lines = np.diff(places), places // voxels.shape[axis]
            chords = np.flatnonzero((steps > 1) & (np.diff(lines) == 0))
            deepest = np.moveaxis(distance, axis, -1).flat[places[chords] + steps[chords] // 2]
            widths.append(np.minimum(steps[chords] - 1, GRAZING_CHORD * deepest))
            totals.append(int((steps[chords] - 1).sum()))
        gap = np.quantile(np.concatenate([[0], *widths]), GAP_QUANTILE)
        # A waist has long chords along one axis, and pores have as many along each.
        rare = min(totals) < RARE * (min(totals) + voxels.sum())
        return cls(voxels, distance, max(float(gap), LEAST_GAP), bool(rare))


def _lined(body: Array) -> list[tuple[Any, ...]]:
    """The edges of the image that the body stays away from."""
    return [edge for edge in edges(body.shape) if body[edge].mean() <= 1 - WHOLLY]


def _stands_free(body: Body) -> bool:
    """Whether the room round the body is more than a pore or particle that the border cuts."""
    voxels, distance, gap, rare = body
    if any(voxels.take(end, axis).mean() <= 1 - WHOLLY for axis in range(3) for end in (0, -1)):
        return True
    widths = np.array([np.median(distance[edge]) for edge in _lined(voxels)]) / gap
    if (widths > 1 / 2).sum() >= MANY_CORNERS or (widths > VERY_WIDE).any():
        return True
    # A volume that was turned has wedges of padding in its corners, and none along an edge.
    if rare and (distance[CORNERS] > gap).sum() >= MANY_CORNERS:
        return True
    # A continuous fibre may lie along an edge, but then others run through the body too.
    shadows = (np.asarray(voxels.any(edge.index(slice(None)))) for edge in _lined(voxels))
    return rare and sum(np.array_equal(_filled(s), s) for s in shadows) > 1


def _stands_back(body: Body, known: Array) -> bool:
    """Whether there is such room between the body and what is `known` to be outside."""
    skin = dilated(known) & ~known
    if body.rare and body.voxels[skin].mean() <= 1 - WHOLLY:
        return True
    return bool((body.distance[skin] > body.gap).mean() > WIDE_SKIN)


def _reached(body: Body) -> Array:
    """What a large ball reaches from outside the image, in the pieces that are wide or long."""
    margin, shape = int(min(np.ceil(BALL_GAPS * body.gap), LARGEST_BALL)) + 1, body.voxels.shape
    radius = margin - 0.1  # A whole radius gives the ball a tip, which fits into any pore.
    centers = depths(~np.pad(body.voxels, margin), most=margin) > radius
    image = tuple(slice(margin, margin + n) for n in shape)
    reached = depths(~centers, most=margin)[image] <= radius
    # The ball also dips into the pores that the border cuts.
    pieces = connected_pieces(reached)
    kept = [pieces[(body.distance > body.gap) & reached]]
    for edge in edges(shape):
        numbers, counts = np.unique(pieces[edge], return_counts=True)
        kept.append(numbers[2 * counts > counts.sum()])
    return reached & np.isin(pieces, np.concatenate(kept))


def _rough_skin(body: Array, outside: Array) -> Array:
    """The layers under the outline that have far more gaps than the core.

    The ball bridges the valleys of a rough surface, which would then pass for pores. Leaving out
    whole layers, solid and gaps alike, does not bias a uniform material.
    """
    depth = np.ceil(depths(~outside)).astype(int)
    voxels, gaps = np.bincount(depth.ravel()), np.bincount(depth.ravel(), ~body.ravel())
    core = 1 + int(np.searchsorted(np.cumsum(voxels[1:]), voxels[1:].sum() / 2))
    usual = gaps[core:].sum() / max(voxels[core:].sum(), 1)
    # The first layer is ragged in any case, and is settled at full resolution.
    rough = gaps[2:core] > (ROUGH * usual + LEAST_ROUGH) * voxels[2:core]
    layers = int(np.argmin(np.r_[rough, False]))
    return (depth <= layers + 2) & ~outside & (layers > 0)


def round_a_body(medium: Array, known: Array) -> Outside | None:
    """The part of `medium` that surrounds the rest, if that is one body. `known` is outside."""
    voxels = _main_pieces(~medium & ~known)
    if voxels is None or not (_lined(voxels) or (~voxels[CORNERS]).sum() >= MANY_CORNERS):
        return None
    body = Body.of(voxels)
    if not (_stands_back(body, known) if known.any() else _stands_free(body)):
        return None
    outside = known | _reached(body)
    if not outside.any():
        return None
    rough = _rough_skin(voxels, outside)
    debris = ~medium & ~known & outside
    for _ in range(3):  # Only blocks of 2 x 2 x 2 voxels count.
        debris = np.moveaxis(debris[1:] & debris[:-1], 0, -1)
    if debris.sum() > DEBRIS * (outside & ~known).sum() or (outside | rough).all():
        return None
    if voxels[~outside & ~rough].mean() < LEAST_FILLED:
        return None
    return Outside(outside | rough, voxels, body.rare and not rough.any())


def _hull(shadow: Array) -> Array:
    """The pixels in the convex hull of those that are set."""
    from scipy.spatial import ConvexHull, QhullError  # Few scans get here, and it is slow to load.

    try:
        sides = ConvexHull(np.argwhere(shadow)).equations
    except QhullError:  # They lie in a line.
        return np.ones_like(shadow)
    return (np.indices(shadow.shape).T @ sides[:, :2].T + sides[:, 2] <= 0.5).all(-1).T


def round_particles(particles: Array, diameter: float) -> Array:
    """What lies outside the hull of the particles' shadow, along each axis where chance fails.

    A shadow is filled far more densely than the image, so its hull is close to the true outline.
    Particles that only keep a `diameter` away from the border do not count as evidence.
    """
    outside = np.zeros_like(particles)
    for axis in range(3):
        shadow = np.asarray(particles.any(axis))
        distance, least = depths(~shadow), max(diameter / 2, LEAST_GAP)
        emptiness = ((distance[np.ix_((0, -1), (0, -1))] - diameter).clip(0) ** 2).sum() / 4
        if emptiness <= EMPTY_CORNERS * least**2:
            continue
        hull = _hull(shadow)
        if emptiness > EMPTY_CORNERS * distance[hull].max() ** 2 and hull.mean() < 1 - LEAST_EMPTY:
            outside |= np.expand_dims(~hull, axis)
    return outside
