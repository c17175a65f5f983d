"""Figures for a source that is known by its plane sections."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array, as_float64
from ..characterization import Sections
from ..characterization.mixtures import phase_alone
from ..characterization.scans.segmenting.texture import middle
from ..reconstruction import Result
from ..shapes import spans_of
from .charts import Chart, Panel, Tile, cumulative, length_label, phase_titles, row_height
from .curves import Slice, slice_of_ellipsoids

# Of a large micrograph, a square of this many of the cell's sides is shown, so both can be seen.
SHOWN_SIDES = 2.5
# The whole of it is shown with at most this many pixels along a side.
OVERVIEW_PIXELS = 700
# Each particle is cut at this many heights.
CUTS_OF_A_PARTICLE = 24


def _micrograph(source: Sections, index: int, window: tuple[slice, ...]) -> Slice:
    from ..characterization.sections.images.segmenting import (
        segmentation_of,  # Scans need none of it.
    )

    found, image = segmentation_of(source), source.images[index]
    numbers, mask = found.numbers[index][window], found.masks[index][window]
    grey = None if found.labels else image[window]
    pixel = source.pixel_size * (window[0].step or 1)
    return Slice(numbers, np.array(numbers.shape) * pixel, grey, mask)


def _middle(source: Sections, index: int, side: float) -> Slice:
    count = round(SHOWN_SIDES * side / source.pixel_size)
    return _micrograph(source, index, middle(source.images[index].shape, count))


def overview_tiles(result: Result, source: object) -> list[Tile]:
    """The first micrograph as a whole, if only its middle stands beside the cell."""
    if not isinstance(source, Sections):
        return []
    longest, titles = max(source.images[0].shape), phase_titles(result)
    if longest * source.pixel_size <= SHOWN_SIDES * result.cell.box.max():
        return []
    every = slice(None, None, math.ceil(longest / OVERVIEW_PIXELS))
    labels = [length_label(letter, result) for letter in source.plane_names()[0]]
    phases = titles if len(titles) > 1 else ()
    return [Tile("source", _micrograph(source, 0, (every, every)), labels, phases)]


def section_tiles(result: Result, source: Sections) -> list[Tile]:
    """A micrograph of each plane, or two of the only one, each beside a section of the cell."""
    planes, titles, cell = source.plane_names(), phase_titles(result), result.cell
    shown = [planes.index(name) for name in dict.fromkeys(planes)]
    shown = shown if len(shown) > 1 else sorted({0, len(planes) // 2})
    tiles = []
    for turn, index in enumerate(shown):
        u, v = map("xyz".index, planes[index])
        centers, *others = cell.geometry()
        moved = cell.with_geometry(centers + turn * cell.box / len(shown), *others)
        own = slice_of_ellipsoids(moved, 3 - u - v)
        own = own if u < v else Slice(own.inclusions.T, own.sides[::-1])
        labels = [length_label(letter, result) for letter in planes[index]]
        both = {"source": _middle(source, index, own.sides.max()), "cell": own}
        phases = titles if len(titles) > 1 else ()
        tiles += [Tile(name, plane, labels, phases) for name, plane in both.items()]
    return tiles


def cut_profiles(spans: Array, normals: list[int]) -> Array:
    """(M, 3): the radius, aspect and weight of the profiles that planes leave of these
    ellipsoids."""
    heights, rows = (np.arange(CUTS_OF_A_PARTICLE) + 0.5) / CUTS_OF_A_PARTICLE, []
    for normal in normals:
        plane = [k for k in range(3) if k != normal]
        long, short = np.linalg.eigvalsh(np.linalg.inv(spans)[:, plane][:, :, plane]).T ** -0.5
        radii = np.sqrt((long * short)[:, None] * (1 - heights**2))
        columns = radii, (long / short)[:, None], np.sqrt(spans[:, [normal], normal])
        rows.append(np.stack(np.broadcast_arrays(*columns), -1).reshape(-1, 3))
    return np.concatenate(rows)


def profile_charts(result: Result, source: object) -> list[Chart]:
    """For each phase that was inferred from sections, their profiles and the cell's."""
    normals, charts = [0, 1, 2], []
    if isinstance(source, Sections) and (source.axis is not None or source.planes):
        normals = sorted({3 - sum(map("xyz".index, name)) for name in source.plane_names()})
    for number, title in enumerate(phase_titles(result), 1):
        if (record := result.target.of_phase(number).stereology) is None:
            continue
        _, semi_axes, rotations, _ = map(as_float64, phase_alone(result.cell, number).geometry())
        own = cut_profiles(spans_of(semi_axes, rotations), normals)
        both = {"source": record.profiles, "cell": own[own[:, 0] >= record.profiles[:, 0].min()]}
        panels = [
            Panel(
                label,
                [c for k, p in both.items() for c in cumulative(k, factor * p[:, column], p[:, 2])],
                roomy=True,
            )
            for column, (label, factor) in enumerate(
                [(length_label("diameter of a profile", result), 2), ("aspect of a profile", 1)]
            )
        ]
        charts.append(
            Chart("share of profiles below", panels, row_height(result, 2.7), title=title)
        )
    return charts
