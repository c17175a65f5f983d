"""Trace the fibres of a whole scan. Lengths are in units of the voxel's shortest side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...messages import option
from ...progress import stage
from ..sample import Scan
from ..scans.segmenting.segmentation import Rule, marked
from .tracks import Pieces, Probes, Tracks, trace_tile
from .windows import FULL_TILE, filled_place, guess_radius, read_tile, tile_windows, window_round

# A large scan is traced until as much as this many full tiles is seen: some 5,000 fibres. A tile
# takes time however little of it is specimen, so it counts for at least the second number.
MOST_TILES, LEAST_TILE_SHARE = 8, 0.5
# The radius is tried on a tile of this many radii a side, up to so many times, until it changes by
# less than this share.
PILOT_SIDE, MOST_PILOTS, RADIUS_SLACK = 22, 3, 0.25
# In voxels: nothing with a smaller radius can be traced.
LEAST_TRACEABLE = 1.0
# In radii: a thinner scan is all border.
SMALLEST_SCAN = 3
# With less of the inclusions' volume than this in traced fibres, the scan is of something else.
LEAST_TRACED = 0.4
# In diameters: what is shorter on average is a particle.
LEAST_ASPECT = 2.5


class Traced(NamedTuple):
    """The `tiles` that had fibres, their pieces and probes together, and in words `where`.

    The rule marks the share `segmented` of the specimen, and the share `untraced` of that is in no
    fibre.
    """

    tiles: list[Tracks]
    pieces: Pieces
    probes: Probes
    where: str
    segmented: float
    untraced: float


def _no_fibres(rule: Rule, reason: str) -> InputError:
    return InputError(
        f"the voxels with {rule.words} are not fibres that can be traced: {reason}. Fibres must be "
        "round, at least three voxels thick, and told apart from their neighbours, which those in "
        "the yarns of a weave often are not. Check "
        f"{option('threshold')} or {option('phase')}, or leave out {option('fibres', True)}."
    )


def _settled_radius(
    scan: Scan, rule: Rule, sign: int, spacing: Array, place: Array, radius: float
) -> float:
    """Fibres that touch look thicker than they are, so the guess is tried on a small tile."""
    for _ in range(MOST_PILOTS):
        window = window_round(place, (PILOT_SIDE * radius / spacing).astype(int), scan.image.shape)
        tile = read_tile(scan, rule, sign, window, spacing, radius)
        if tile is None or (pilot := trace_tile(tile, radius, sign)) is None:
            break
        change = float(np.clip(pilot.radius / radius, 1 / 2, 2))
        if (radius := radius * change) < LEAST_TRACEABLE:
            raise _no_fibres(rule, f"they are only {2 * radius:.1f} voxels thick")
        if abs(change - 1) < RADIUS_SLACK:
            break
    return radius


def _traced_tiles(
    scan: Scan, rule: Rule, sign: int, spacing: Array, radius: float
) -> tuple[list[Tracks], str]:
    if (spacing * scan.image.shape).min() < SMALLEST_SCAN * radius and not scan.periodic:
        raise _no_fibres(rule, f"a scan of {scan.image.shape} voxels is too thin to follow them")
    windows, found = tile_windows(scan.image.shape, spacing, radius), list[Tracks]()
    with stage("tracing fibres", min(len(windows), MOST_TILES)) as running:
        for window in windows:
            if (tile := read_tile(scan, rule, sign, window, spacing, radius)) is not None:
                found += filter(None, [trace_tile(tile, radius, sign)])
                running.advance(max(tile.counted.sum() / FULL_TILE, LEAST_TILE_SHARE))
                if running.done >= MOST_TILES:
                    break
    if not found:
        raise _no_fibres(rule, "none was found")
    return found, f" in {len(found)} of {len(windows)} blocks" * (len(windows) > 1)


def _untraced_share(pieces: Pieces, probes: Probes, rule: Rule) -> float:
    """Of the inclusions' volume. It refuses what is mostly not fibres."""
    untraced = probes.stands_for @ probes.untraced
    share = float(untraced / (untraced + probes.stands_for @ probes.traced))
    if 1 - share < LEAST_TRACED:
        raise _no_fibres(rule, f"only {1 - share:.0%} of their volume is in slender cylinders")
    aspect = (pieces.lengths / pieces.radii).sum() / max(pieces.ends.sum(), 1)
    if aspect < LEAST_ASPECT:
        raise _no_fibres(rule, f"they are only {aspect:.1f} times as long as they are thick")
    return share


def trace_scan(scan: Scan, rule: Rule, sign: int) -> Traced:
    """`rule` and `sign` are as `find_fibres` gives them."""
    spacing = np.round(scan.spacing / scan.spacing.min(), 12)
    inclusions = marked(scan.image, scan.mask, rule)
    specimen = inclusions.size if scan.mask is None else np.count_nonzero(scan.mask)
    segmented, place = np.count_nonzero(inclusions) / specimen, filled_place(inclusions)
    radius = max(guess_radius(inclusions, place, spacing), LEAST_TRACEABLE)
    del inclusions  # Marking them again is quick, and the tiles need the memory meanwhile.
    with stage("sizing the fibres"):
        radius = _settled_radius(scan, rule, sign, spacing, place, radius)
    tiles, where = _traced_tiles(scan, rule, sign, spacing, radius)
    pieces = Pieces(*map(np.concatenate, zip(*(each.pieces for each in tiles), strict=True)))
    probes = Probes(*map(np.concatenate, zip(*(each.probes for each in tiles), strict=True)))
    untraced = _untraced_share(pieces, probes, rule)
    return Traced(tiles, pieces, probes, where, float(segmented), untraced)
