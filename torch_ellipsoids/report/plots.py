"""Plots of a result. Each function returns a matplotlib `Figure`, and none touches pyplot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..reconstruction import Result
from . import charts
from .charts import FIGURE_WIDTH, SLICE_COLOURS, Chart, Tile

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _panels(columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    from matplotlib.figure import Figure  # Half a second, which the report's page does not need.

    figure = Figure(figsize=(FIGURE_WIDTH, height), layout="constrained")
    (panels,) = figure.subplots(1, columns, squeeze=False, **options)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def _label(panel: Any, side: str, text: str) -> None:
    """Without the letters of a unit that matplotlib's own font lacks."""
    known = "".join(letter for letter in text if ord(letter) < 0x400).removesuffix(" ()")
    getattr(panel, f"set_{side}label")(known, parse_math=False)


def tiles_figure(tiles: Sequence[Tile]) -> Figure:
    """The figure of slices that were already taken."""
    from matplotlib.colors import LinearSegmentedColormap

    widths = [tile.plane.sides[0] for tile in tiles]
    tallest = max(tile.plane.sides[1] for tile in tiles)
    height = float(np.clip(0.8 * FIGURE_WIDTH * tallest / sum(widths) + 0.9, 2, 5))
    figure, panels = _panels(len(tiles), height, width_ratios=np.maximum(widths, 0.1 * max(widths)))
    for panel, tile in zip(panels, tiles, strict=True):
        plane = tile.plane
        where = {"origin": "lower", "extent": (0, plane.sides[0], 0, plane.sides[1])}
        if plane.grey is None:
            colours = LinearSegmentedColormap.from_list(tile.title, SLICE_COLOURS[tile.title])
            panel.imshow(plane.inclusions.T, cmap=colours, vmin=0, vmax=1, **where)
        else:
            panel.imshow(plane.grey.T.astype(float), cmap="gray", **where)
            for inside, pen in tile.outlines():
                panel.contour(inside.T, [0.5], colors=pen.colour, linewidths=pen.width, **where)
        panel.set(title=tile.title, anchor="S")
        for side, label in zip("xy", tile.labels, strict=True):
            _label(panel, side, label)
    return figure


def chart_figure(chart: Chart) -> Figure:
    """The figure of curves that were already computed."""
    figure, panels = _panels(len(chart.panels), chart.height, sharey=True)
    for panel, content in zip(panels, chart.panels, strict=True):
        named = set()
        for label, x, y, pen, steps in content.curves:
            panel.plot(
                x,
                y,
                label=None if label in named else label,
                color=pen.colour,
                alpha=pen.opacity,
                linewidth=pen.width,
                linestyle="--" if pen.dashed else "-" if pen.width else "",
                marker="o" if pen.dots else "",
                markersize=pen.dots,
                drawstyle="steps-post" if steps else "default",
            )
            named.add(label)
        _label(panel, "x", content.label)
        if content.ticks:
            panel.set(xlim=(content.ticks[0], content.ticks[-1]), xticks=content.ticks)
        if content.remark:
            panel.text(0.5, 0.5, content.remark, ha="center", transform=panel.transAxes)
    panels[0].set(ylabel=chart.label, yscale="log" if chart.logarithmic else "linear")
    if chart.panels[chart.legend].curves:
        panels[chart.legend].legend(frameon=False, fontsize=9)
    return figure


def slices(result: Result, source: object = None) -> Figure:
    """Middle slices of source and cell, to one scale. A scan has its segmentation outlined."""
    return tiles_figure(charts.slice_tiles(result, source))


def s2(result: Result) -> Figure | None:
    """S2 along each axis and by radius: source, cell and a random packing. None without S2."""
    chart = charts.s2_chart(result)
    return None if chart is None else chart_figure(chart)


def distributions(result: Result) -> Figure:
    """Cumulative distributions of size, aspect and orientation, of source and cell."""
    return chart_figure(charts.distributions_chart(result))


def convergence(result: Result) -> Figure:
    """The loss of each descent against time, and of the best valid cell after each attempt."""
    return chart_figure(charts.convergence_chart(result))


def gaps(result: Result) -> Figure:
    """How many pairs nearly touch, in source and cell."""
    return chart_figure(charts.gaps_chart(result))
