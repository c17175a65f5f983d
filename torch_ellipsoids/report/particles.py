"""Figures of the particles themselves: their sizes, shapes and directions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_float64
from ..characterization.mixtures import phase_alone
from ..reconstruction import Result
from ..shapes import CYLINDER
from .charts import (
    ANGLE_TICKS,
    CELL,
    SOURCE,
    Chart,
    Curve,
    Panel,
    Pen,
    cumulative,
    length_label,
    phase_titles,
    row_height,
)

# Particles rounder than this aspect have no direction worth showing.
ROUND = 1.1
# If under this share of them is longer, those are only flaws of the measurement.
FEWEST_LONG = 0.05
# A pole figure with more dots than this would be solid.
MOST_POLES = 1500
POLE_PENS = {"source": Pen(SOURCE, 0, 0.3, dots=3.5), "cell": Pen(CELL, 0, dots=2)}


class _Particles(NamedTuple):
    """Each stands for as many as its weight."""

    semi_axes: Array
    rotations: Array
    weights: Array

    @property
    def shares(self) -> Array:
        """Of the volume."""
        volumes = self.weights * (self.semi_axes / self.semi_axes.max()).prod(1)
        return volumes / volumes.sum()


def _source_and_cell(result: Result, number: int) -> dict[str, _Particles]:
    part = result.target.of_phase(number)
    _, semi_axes, rotations, _ = map(as_float64, phase_alone(result.cell, number).geometry())
    return {
        "source": _Particles(*part.shape.fit(part.functionals)[:2], part.weights),
        "cell": _Particles(semi_axes, rotations, np.ones(len(semi_axes))),
    }


def _distribution_panels(result: Result, number: int) -> list[Panel]:
    fibres = result.cell.phases[number - 1].shape == CYLINDER
    rows = []
    for name, (axes, frames, weights) in _source_and_cell(result, number).items():
        if fibres:
            sizes = 2 * axes[:, 0], 2 * np.sqrt(axes[:, 1:]).prod(1)
            directions, counts = frames[:, :, 0], weights
        else:
            sizes = 2 * np.cbrt(axes).prod(1), axes.max(1) / axes.min(1)
            long = (sizes[1] > ROUND) & (np.mean(sizes[1] > ROUND) >= FEWEST_LONG)
            directions = frames[np.arange(len(axes)), :, axes.argmax(1)][long]
            counts = weights[long]
        angles = np.degrees(np.arccos(np.abs(directions.T).clip(0, 1)))
        rows.append(
            [cumulative(name, values, weights) for values in sizes]
            + [cumulative(name, values, counts) for values in angles]
        )
    shown = [source + cell for source, cell in zip(*rows, strict=True)]
    diameter = length_label("diameter", result)
    labels = (length_label("length", result), diameter) if fibres else (diameter, "aspect")
    panels = [Panel(label, own, roomy=True) for label, own in zip(labels, shown, strict=False)]
    for letter, own in zip("xyz", shown[2:], strict=True):
        label = f"{'axis' if fibres else 'long axis'} to {letter} (degrees)"
        panels.append(Panel(label, own, ANGLE_TICKS, "" if own else "they are round"))
    return panels


def distribution_charts(result: Result) -> list[Chart]:
    """One for each phase."""
    height = row_height(result, 2.7)
    return [
        Chart("share of particles below", _distribution_panels(result, number), height, title=title)
        for number, title in enumerate(phase_titles(result), 1)
    ]


def _fibre_phases(result: Result) -> list[tuple[str, dict[str, _Particles]]]:
    titled = enumerate(zip(result.cell.phases, phase_titles(result), strict=True), 1)
    return [(title, _source_and_cell(result, k)) for k, (p, title) in titled if p.shape == CYLINDER]


def lambert_points(directions: Array, view: int) -> Array:
    """Lambert's projection (N, 2) of axes (N, 3) on the unit disc, seen along the axis `view`.

    It keeps areas, so fibres without a preferred direction cover the disc evenly.
    """
    upper = directions * np.where(directions[:, [view]] < 0, -1, 1)
    return np.delete(upper, view, 1) / np.sqrt(1 + upper[:, [view]])


def pole_charts(result: Result) -> list[Chart]:
    """One for each phase of cylinders."""
    turn, charts = np.linspace(0, 2 * np.pi, 181), []
    for title, both in _fibre_phases(result):
        directions = {}
        for name, fibres in both.items():
            held, count = np.cumsum(fibres.weights), min(len(fibres.weights), MOST_POLES)
            rows = np.searchsorted(held, (np.arange(count) + 0.5) / count * held[-1])
            directions[name] = fibres.rotations[rows if count == MOST_POLES else slice(None), :, 0]
        panels = []
        for view in (2, 1, 0):
            points = {name: lambert_points(own, view).T for name, own in directions.items()}
            shown = [Curve(name, x, y, POLE_PENS[name]) for name, (x, y) in points.items()]
            shown.append(Curve("", np.cos(turn), np.sin(turn), Pen(SOURCE, 0.75)))
            right, up = (letter for letter in "xyz" if letter != "xyz"[view])
            panels.append(
                Panel(f"{'xyz'[view]} in the middle, {right} to the right, {up} up", shown)
            )
        charts.append(Chart("", panels, 3.3, title=title, discs=True))
    return charts


def tensor_rows(result: Result) -> list[list[str]]:
    """A table of the fibres' orientation tensors, weighted by volume."""
    entries = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)  # As a distribution file has them.
    rows = [["orientation tensor", *("xyz"[i] + "xyz"[j] for i, j in entries)]]
    for title, both in _fibre_phases(result):
        for name, fibres in both.items():
            axes = fibres.rotations[:, :, 0]
            tensor = axes.T * fibres.shares @ axes
            label = f"{title}, {name}" if title else name
            rows.append([label, *(f"{round(tensor[k], 3) + 0:.3f}" for k in entries)])
    return rows
