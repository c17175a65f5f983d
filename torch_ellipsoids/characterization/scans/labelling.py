"""Find, count and measure the particles in one window of a scan."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...functional import Functionals
from ...shapes import ELLIPSOID, Fits
from ..necks.faces import necks_between
from ..necks.record import Necks
from ..particles.gaps import count_near_pairs
from .measuring.measurement import measure
from .morphology import dilated
from .separating.pieces import connected_pieces, label_pieces
from .separating.regions import Regions
from .separating.splitting import split_clumps

# Fewer voxels than a 2 x 2 x 2 block show no shape, and are mostly noise.
SPECK_VOXELS = 8
# More particles than this add nothing to a distribution of shapes, so only so many are measured.
MOST_MEASURED = 12_000
# A piece on the border with this many times the volume of any whole particle may be no particle.
GIANT_PIECE = 8
# A periodic image is continued by half its side, but by no more voxels than this.
MOST_PADDING = 64


class Block(NamedTuple):
    """One window: its inclusions, its values if they are labels, and its specimen mask."""

    inclusions: Array
    values: Array | None
    specimen: Array | None


class BlockParticles(NamedTuple):
    """`tally` counts particles and voxels that are whole, cut and specks.

    It also has the split clumps, and the voxels of giants among the cut.
    """

    functionals: Functionals | None
    weights: Array
    near_pairs: Array | None
    tally: Counter[str]
    necks: Necks | None = None
    fits: Fits | None = None


def _labels(view: Block, spacing: Array, split: bool) -> tuple[Array, int]:
    labels = None if view.values is None else label_pieces(view.values, view.inclusions)
    if labels is not None:
        return labels, 0
    # Only faces connect, so particles that meet at an edge or a corner stay apart.
    labels = connected_pieces(view.inclusions)
    return labels, split_clumps(labels, spacing) if split else 0


def _chosen(rows: Array, voxels: Array) -> tuple[Array, Array]:
    """At most MOST_MEASURED of `rows`, larger ones more likely, and how many each stands for."""
    if len(rows) <= MOST_MEASURED:
        return rows, np.ones(len(rows))
    rows = rows[np.argsort(voxels[rows], kind="stable")]
    chances = np.minimum(MOST_MEASURED / 2 * (voxels[rows] / voxels[rows].sum() + 1 / len(rows)), 1)
    taken = np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0) > 0
    return rows[taken], 1 / chances[taken]


def measure_block(view: Block, spacing: Array, split: bool, periodic: bool) -> BlockParticles:
    """Measure the particles that the window shows whole. Lengths are in the unit of `spacing`."""
    sides = np.array(view.inclusions.shape)
    padding = np.minimum(sides // 2, MOST_PADDING) * periodic
    if periodic:
        view = Block(*(a if a is None else np.pad(a, padding[:, None], "wrap") for a in view))  # type: ignore[arg-type]
    labels, clumps = _labels(view, spacing, split)
    pieces = Regions.of(labels)
    low, high, voxels = pieces.low, pieces.high, pieces.voxels
    cut = ((low == 0) | (high == labels.shape)).any(1)
    if view.specimen is not None:
        rim = labels[dilated(~view.specimen)]
        cut[rim[rim > 0] - 1] = True
    # Of the copies of a particle in a continued image, the one in the middle counts.
    counted = (((low + high) // 2 >= padding) & ((low + high) // 2 < padding + sides)).all(1) | (
        not periodic
    )
    kinds = {"cut": counted & cut, "specks": counted & ~cut & (voxels < SPECK_VOXELS)}
    kinds["whole"] = counted & ~cut & ~kinds["specks"]
    tally = Counter({"clumps": round(clumps * sides.prod() / labels.size)})
    for name, members in kinds.items():
        tally[name] = int(members.sum())
        tally[f"{name} voxels"] = int(voxels[members].sum())
    largest = voxels[kinds["whole"]].max(initial=0)
    tally["giant voxels"] = int(voxels[kinds["cut"] & (voxels > GIANT_PIECE * largest)].sum())
    rows, weights = _chosen(np.flatnonzero(kinds["whole"]), voxels)
    if not len(rows):
        return BlockParticles(None, weights, None, tally)
    bodies = pieces.select(rows)
    touching, room = bool(clumps) or view.values is not None, None if periodic else sides
    necks = necks_between(
        labels, pieces, voxels >= SPECK_VOXELS, kinds["whole"], spacing, room, touching
    )
    functionals, near_pairs = measure(labels, bodies, spacing), None
    semi_axes, rotations, _ = fits = ELLIPSOID.fit(functionals)
    if len(rows) == tally["whole"]:
        centers = bodies.moments()[0] + bodies.low + 0.5
        near_pairs = count_near_pairs(
            ELLIPSOID, centers * spacing, semi_axes, rotations, sides * spacing, periodic
        )
    if not periodic:
        # Large particles are cut more often, so each counts by the inverse of the room that it had
        # (Miles and Lantuejoul).
        weights = weights * (sides / (sides - 1 - bodies.sides)).prod(1)
    return BlockParticles(functionals, weights, near_pairs, tally, necks, fits)
