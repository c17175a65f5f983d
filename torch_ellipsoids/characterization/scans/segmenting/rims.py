"""Take the blurred rims of one phase's particles away from the phases of the greys between.

From a bright particle to a dark matrix the grey passes through every level between, so a phase of
middle grey seems to coat it. Such a voxel keeps its phase only if that phase goes on beyond the
reach of the blur. Any other goes to the particle or to what surrounds it, whichever is nearer in
grey. Dark particles in a bright matrix are treated alike.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....progress import stage
from ...naming import Selection
from ...sample import Scan
from ..blocks import Window, memory_order, resampled
from ..morphology import depths, dilated, local_sums
from .texture import is_noisy

# Rims are treated in tiles of at most this many voxels a side, which bounds the memory.
RIM_TILE = 160
# No blur is followed further than this many voxels.
WIDEST_RIM = 12
# The blur ends where the grey falls by less than this share of its steepest fall. For a Gaussian
# that is 1.8 widths from the surface, where 4 % of the contrast is left.
RIM_END = 0.2


class _Bands(NamedTuple):
    """The grey scale cut at `edges`, and the phase of each of the bands, or 0."""

    edges: Array
    phases: Array

    @classmethod
    def of(cls, named: Mapping[str, Selection]) -> _Bands:
        ranges = {k: part for k, part in enumerate(named.values(), 1) if isinstance(part, slice)}
        tops = np.unique([math.inf, *(end for r in ranges.values() for end in (r.start, r.stop))])
        tops = tops[tops > -math.inf]
        owners = [sum(k for k, r in ranges.items() if r.start < top <= r.stop) for top in tops]
        return cls(tops[:-1], np.array(owners, np.uint8))

    def numbers(self, grey: Array) -> Array:
        bands = np.zeros(grey.shape, np.int8)
        for edge in self.edges:
            bands += grey > edge
        return bands


class _Rim(NamedTuple):
    """The band `far` fades into the `matrix` within `reach` voxels. Bands have grey `levels`."""

    far: int
    matrix: int
    reach: int
    levels: Array


class _Tile(NamedTuple):
    """A window with a margin round it. `own` is the window's place in these arrays."""

    grey: Array
    smooth: Array
    bands: Array
    own: Window


def has_rims(named: Mapping[str, Selection]) -> bool:
    """Whether a named range has other greys on both sides."""
    return bool(_Bands.of(named).phases[1:-1].any())


def _windows(shape: tuple[int, ...]) -> Iterator[Window]:
    cuts = (np.linspace(0, n, -(-n // RIM_TILE) + 1).astype(int).tolist() for n in shape)
    return itertools.product(*([slice(*pair) for pair in itertools.pairwise(c)] for c in cuts))


def _tile(scan: Scan, bands: _Bands, window: Window, margin: int, filler: float) -> _Tile:
    places, own = [], []
    for part, side in zip(window, scan.image.shape, strict=True):
        start, stop = part.start - margin, part.stop + margin
        start, stop = (start, stop) if scan.periodic else (max(start, 0), min(stop, side))
        places.append(np.arange(start, stop) % side)
        own.append(slice(part.start - start, part.stop - start))
    grey = np.ascontiguousarray(resampled(scan.image, places, memory_order(scan.image)))
    grey = np.where(np.isfinite(grey), grey, filler) if grey.dtype.kind == "f" else grey
    smooth = local_sums(grey.astype(np.float32)) / 27
    return _Tile(grey, smooth, bands.numbers(grey), tuple(own))


def _between(far: int, matrix: int) -> range:
    """From the matrix's side to the far one."""
    step = 1 if far > matrix else -1
    return range(matrix + step, far, step)


def _distances(tile: _Tile, bands: _Bands, rim: _Rim) -> Array:
    """From the particles of the far band. Noise that strays into that band smooths away."""
    last = _between(rim.far, rim.matrix)[-1]
    bar = (rim.levels[last] + bands.edges[min(last, rim.far)]) / 2
    if rim.far > last:
        solid = (tile.bands >= rim.far) & (tile.smooth > bar)
    else:
        solid = (tile.bands <= rim.far) & (tile.smooth < bar)
    return depths(~solid, most=rim.reach + 1)


def _level(tile: _Tile, band: int) -> float:
    """The band's grey away from its borders, where it has such voxels."""
    members = tile.bands == band
    for voxels in (~dilated(~members, 2), ~dilated(~members), members):
        if voxels.any():
            return float(np.median(tile.grey[voxels]))
    return math.nan


def _measured_rim(tile: _Tile, bands: _Bands, far: int, matrix: int) -> _Rim | None:
    """From how the mean grey changes with the distance. None if the image is not blurred."""
    levels = np.array([_level(tile, band) for band in range(len(bands.phases))])
    rim = _Rim(far, matrix, WIDEST_RIM, levels)
    distances = _distances(tile, bands, rim)
    if not is_noisy(tile.grey, (distances <= 2) & np.isin(tile.bands, _between(far, matrix))):
        return None
    shells = np.ceil(distances).astype(int).ravel()
    means = np.bincount(shells, tile.grey.ravel()) / np.maximum(np.bincount(shells), 1)
    falls = -np.diff(means[1:]) * np.sign(far - matrix)
    ended = falls <= RIM_END * np.maximum.accumulate(falls)
    return rim._replace(reach=1 + int(np.append(ended, True).argmax()))


def _mend(tile: _Tile, bands: _Bands, rim: _Rim, labels: Array) -> None:
    """Give the rim's voxels among the window's `labels` their phases."""
    near, between = _distances(tile, bands, rim) <= rim.reach, _between(rim.far, rim.matrix)
    smoothed, around = bands.numbers(tile.smooth), np.full(near.shape, rim.matrix, np.int8)
    buried = ~dilated(tile.bands == rim.matrix, rim.reach)
    for band in between:
        members = tile.bands == band
        body = members & (smoothed == band) & ~near
        # Steps across faces fall short on diagonals, so it grows on where no matrix is near.
        for room in [members] * rim.reach + [members & buried] * rim.reach:
            body |= dilated(body) & room
        around[body] = band
    # Whatever lies between the surrounding and the particle in grey is a blend of the two.
    blended = near & ((tile.bands - around) * (rim.far - tile.bands.astype(int)) > 0)
    blended = blended[tile.own] & (labels == bands.phases[tile.bands[tile.own]])
    grey, outer = tile.grey[tile.own][blended], around[tile.own][blended]
    inner = np.abs(grey - rim.levels[rim.far]) < np.abs(grey - rim.levels[outer])
    labels[blended] = bands.phases[np.where(inner, rim.far, outer)]


def remove_rims(scan: Scan, labels: Array) -> tuple[str, ...]:
    """Mend the `labels` of a scan with named ranges, in place. Returns a note, if any changed."""
    bands, windows = _Bands.of(scan.named), list(_windows(labels.shape))
    tallies = []
    for window in windows:
        found = bands.numbers(scan.image[window])
        found = found.ravel() if scan.mask is None else found[scan.mask[window] != 0]
        tallies.append(np.bincount(found, minlength=len(bands.phases)))
    counts, before = np.array(tallies), labels.copy()
    matrix = int((counts.sum(0) * (bands.phases == 0)).argmax())
    filler = float(bands.edges[min(matrix, len(bands.edges) - 1)])
    # The furthest band comes first, since its rims would pass for particles of the nearer ones.
    for far in sorted(range(len(bands.phases)), key=lambda band: -abs(band - matrix)):
        if not (bands.phases[_between(far, matrix)].any() and counts[:, far].any()):
            continue
        fullest = _tile(scan, bands, windows[counts[:, far].argmax()], 0, filler)
        if (rim := _measured_rim(fullest, bands, far, matrix)) is None:
            continue
        with stage("removing blurred rims", len(windows)) as running:
            for window in windows:
                tile = _tile(scan, bands, window, 3 * rim.reach + 1, filler)
                _mend(tile, bands, rim, labels[window])
                running.advance()
    if scan.mask is not None:
        labels *= scan.mask.astype(bool, copy=False)
    return _rim_notes(list(scan.named), before, labels)


def _rim_notes(names: list[str], before: Array, after: Array) -> tuple[str, ...]:
    lost = np.bincount(before[before != after], minlength=len(names) + 1)
    return tuple(
        f"{lost[number] / np.count_nonzero(before == number):.0%} of the voxels in the range of "
        f"{name!r} are the blurred rims of other particles, and went to those or to what surrounds "
        "them. A coating that is thinner than the blur cannot be told from a rim."
        for number, name in enumerate(names, 1)
        if lost[number]
    )
