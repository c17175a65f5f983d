"""What each figure shows. `svg` draws it for the page, and `plots` with matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ..analysis.s2_error import cell_against
from ..arrays import Array, as_float64
from ..characterization.particles.gaps import GAP_LEVELS, count_near_pairs
from ..reconstruction import Result
from . import curves

SOURCE, CELL, RANDOM = "#222222", "#0b6fb8", "#d9822b"
SPECIMEN = "#19c37d"
STAGE_COLOURS = "#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2"
# The matrix and the inclusions in a slice of ellipsoids.
SLICE_COLOURS = {"source": ("#f7f7f7", "#444444"), "cell": ("#e9f2fb", "#1967ad")}
# Every figure is this wide. Heights are in the same unit, which matplotlib takes as an inch.
FIGURE_WIDTH = 10.0
# Particles rounder than this aspect have no direction worth showing.
ROUND = 1.1
# A label shows this many characters of the unit.
UNIT_LETTERS = 24


class Pen(NamedTuple):
    """`width` and the diameter of the `dots` are in points; 0 draws no line, or no dots."""

    colour: str
    width: float = 1.5
    opacity: float = 1.0
    dashed: bool = False
    dots: float = 0.0


PENS = {"source": Pen(SOURCE, 3.5, 0.35), "cell": Pen(CELL), "random": Pen(RANDOM, dashed=True)}
# What is outlined on a scan, by its field in `curves.Slice`.
OUTLINE_PENS = {"inclusions": Pen(RANDOM, 0.8), "specimen": Pen(SPECIMEN, 1.4)}


class Curve(NamedTuple):
    """With `steps`, each value holds until the next."""

    label: str
    x: Array
    y: Array
    pen: Pen
    steps: bool = False


class Panel(NamedTuple):
    """`ticks`, if given, also bound the x axis. The `remark` stands in for missing curves."""

    label: str
    curves: Sequence[Curve]
    ticks: Sequence[float] = ()
    remark: str = ""


class Chart(NamedTuple):
    """Panels side by side on one y axis. The curves of panel number `legend` are named."""

    label: str
    panels: Sequence[Panel]
    height: float
    legend: int = 0
    logarithmic: bool = False


class Tile(NamedTuple):
    """A slice of the source or the cell, and the labels of its horizontal and vertical axis."""

    title: str
    plane: curves.Slice
    labels: Sequence[str]

    def outlines(self) -> list[tuple[Array, Pen]]:
        """On a scan, the regions that have a boundary within the slice."""
        regions = [(getattr(self.plane, name), pen) for name, pen in OUTLINE_PENS.items()]
        return [(part, pen) for part, pen in regions if part is not None and 0 < part.mean() < 1]


def length_label(name: str, result: Result) -> str:
    unit = "".join(filter(str.isprintable, result.ellipsoids.unit or ""))
    return f"{name} ({unit[:UNIT_LETTERS]})" if unit else name


def slice_tiles(result: Result, source: object) -> list[Tile]:
    normals = 1, 2
    shown = {"source": curves.slices_of_source(source, normals)}
    shown["cell"] = [curves.slice_of_ellipsoids(result.ellipsoids, axis) for axis in normals]
    return [
        Tile(
            name,
            planes[k],
            [length_label("xyz"[side], result) for side in range(3) if side != axis],
        )
        for k, axis in enumerate(normals)
        for name, planes in shown.items()
        if planes
    ]


def s2_chart(result: Result) -> Chart | None:
    match = cell_against(result.ellipsoids, result.target)
    if match is None:
        return None
    own = result.ellipsoids.volume_fraction.item()
    fraction = result.target.volume_fraction or 0
    shown = [
        ("source", match.source + fraction**2, PENS["source"]),
        (f"cell, error {match.error:.1%}", match.cell + own**2, PENS["cell"]),
    ]
    if random := curves.random_packing(result):
        shown.append((f"random, error {random.error:.1%}", random.cell + own**2, PENS["random"]))
    rows = [
        [Curve(label, match.lags[-len(y) :], y, pen) for y in curves.profiles(match, values)]
        for label, values, pen in shown
    ]
    names = "lag along x", "lag along y", "lag along z", "radius"
    panels = [
        Panel(length_label(name, result), [row[k] for row in rows]) for k, name in enumerate(names)
    ]
    return Chart("S2", panels, 2.9, legend=3)


def _cumulative(name: str, values: Array, weights: Array) -> list[Curve]:
    if not len(values):
        return []
    order = np.argsort(values)
    shares = np.r_[0, np.cumsum(weights[order])] / weights.sum()
    # Rounding keeps equal particles from looking spread out.
    rising = values[np.r_[order[0], order]].astype(np.float32)
    return [Curve(name, rising, shares, PENS[name], steps=True)]


def distributions_chart(result: Result) -> Chart:
    _, semi_axes, rotations, _ = map(as_float64, result.ellipsoids.geometry())
    target = result.target
    both = {
        "source": (*target.shape.fit(target.functionals)[:2], target.weights),
        "cell": (semi_axes, rotations, np.ones(len(semi_axes))),
    }
    sizes, shapes = [], []
    angles: dict[str, list[Curve]] = {letter: [] for letter in "xyz"}
    for name, (axes, frames, weights) in both.items():
        aspects = axes.max(1) / axes.min(1)
        sizes += _cumulative(name, 2 * np.cbrt(axes).prod(1), weights)
        shapes += _cumulative(name, aspects, weights)
        longest = np.abs(frames[np.arange(len(axes)), :, axes.argmax(1)])[aspects > ROUND]
        for letter, degrees in zip("xyz", np.degrees(np.arccos(longest.T.clip(0, 1))), strict=True):
            angles[letter] += _cumulative(name, degrees, weights[aspects > ROUND])
    panels = [Panel(length_label("diameter", result), sizes), Panel("aspect", shapes)]
    for letter, found in angles.items():
        remark = "" if found else "all are round"
        panels.append(Panel(f"long axis to {letter} (degrees)", found, (0, 30, 60, 90), remark))
    return Chart("share of particles below", panels, 2.7)


def gaps_chart(result: Result) -> Chart:
    centers, semi_axes, rotations, box = map(as_float64, result.ellipsoids.geometry())
    counts = {
        "source": result.target.near_pairs,
        "cell": count_near_pairs(result.ellipsoids.shape, centers, semi_axes, rotations, box, True),
    }
    shown = [Curve(name, GAP_LEVELS, y, PENS[name]) for name, y in counts.items() if y is not None]
    panel = Panel("gap over the sum of the two radii", shown)
    return Chart("closer pairs per particle", [panel], 2.4)


def convergence_chart(result: Result) -> Chart:
    colours: dict[str, str] = {}
    shown = []
    for stage, steps in groupby(result.trace, lambda step: step.stage):
        seconds, _, losses = map(np.array, zip(*steps, strict=True))
        colour = colours.setdefault(stage, STAGE_COLOURS[len(colours) % len(STAGE_COLOURS)])
        shown.append(Curve(stage, seconds, losses, Pen(colour, width=0, dots=2)))
    if result.history:
        seconds, _, losses = map(np.array, zip(*result.history, strict=True))
        shown.append(Curve("best so far", seconds, losses, Pen(SOURCE, dots=4), steps=True))
    positive = all(step.loss > 0 for step in (*result.trace, *result.history))
    panel = Panel("time (s)", shown, remark="" if result.history else "nothing was searched for")
    return Chart("loss", [panel], 2.6, logarithmic=positive and bool(result.history))
