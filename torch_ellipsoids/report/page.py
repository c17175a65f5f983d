"""The report: one HTML file that needs no network."""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property, partial
from html import escape
from importlib.resources import files
from itertools import starmap
from os import PathLike
from pathlib import Path
from string import Template

import numpy as np

from .. import __version__
from ..arrays import as_float64
from ..functional.threads import SMALL_CELL, one_thread
from ..homogenization import Properties
from ..io.atomic import write_files
from ..progress import stage
from ..reconstruction import Result, Settings
from . import charts, stiffness
from .charts import Chart, Tile
from .plots import chart_figure, tiles_figure
from .svg import chart_svg, tiles_svg

DPI = 110
CONSTANTS = (
    "<section><h2>Effective properties</h2><p>The error is how far the grid may be from the exact "
    "answer, and the scatter how far a random piece of the same size would be. Mori and Tanaka's "
    "estimate knows the particles' shapes, but not their arrangement. The bounds of Hashin and "
    "Shtrikman hold for any isotropic arrangement, so an aligned one may pass them.</p>{}</section>"
)
SECTIONS = {
    "young": (
        "Young's modulus by direction",
        "An isotropic material gives a level line. An upper bound that lies far above is left out.",
    ),
    "sizes": (
        "Property against cell size",
        "Each dot is a cell that was tried, and its bar is the error of its grid.",
    ),
    "stress": (
        "Local stress",
        "Von Mises's stress over the applied stress, through the middle of the cell.",
    ),
    "slices": (
        "Slices",
        "Through the middle, and to one scale. On a scan, the orange line bounds what was taken "
        "as inclusions, and a green one the specimen, if anything round it was left out.",
    ),
    "s2": (
        "Two-point correlation",
        "The chance that two points this far apart both lie in inclusions. The random packing "
        "holds the cell's particles. All three are smoothed alike, which rounds the peak at 0.",
    ),
    "distributions": (
        "Size, aspect and orientation",
        "The diameter is that of the sphere of equal volume; the aspect is the longest "
        "semi-axis over the shortest.",
    ),
    "gaps": ("Narrow gaps", "Flux and stress concentrate where particles nearly touch."),
    "convergence": (
        "Convergence",
        "Each descent, and the best cell after each attempt. The loss is the search's own measure.",
    ),
}


def _items(lines: tuple[str, ...]) -> str:
    return "".join(f"<li>{escape(line)}</li>" for line in lines)


def _section(name: str, shown: Chart | list[Tile]) -> str:
    title, text = SECTIONS[name]
    picture = chart_svg(shown, title) if isinstance(shown, Chart) else tiles_svg(shown, title)
    return f"<section><h2>{title}</h2><p>{text}</p>{picture}</section>"


def _python_call(settings: Settings) -> str:
    changed = {
        name: value for name, value in asdict(settings).items() if value != getattr(Settings, name)
    }
    keywords = "".join(f", {name}={value!r}" for name, value in changed.items())
    return f"te.reconstruct(target{keywords})"


class Report:
    """A result's verdict, 3D view and plots. A notebook shows it, and `save` writes it.

    Args:
        source: what `load` returned, so that its slices stand beside the cell's.
        command: what repeats the run. Default: the call of `reconstruct`.
        title: names the source.
    """

    def __init__(
        self,
        result: Result,
        source: object = None,
        command: str | None = None,
        title: str = "Periodic cell",
    ) -> None:
        self.result, self.source, self.title = result, source, title
        self.command = command or _python_call(result.settings)

    @cached_property
    def _columns(self) -> dict[str, Properties]:
        found = self.result.properties
        return stiffness.columns_of(self.result, found) if found else {}

    @cached_property
    def _figures(self) -> dict[str, Chart | list[Tile]]:
        """What each section shows. The page and the pictures share it."""
        makers: dict[str, Callable[[Result], Chart | list[Tile] | None]] = {
            "slices": partial(charts.slice_tiles, source=self.source),
            "s2": charts.s2_chart,
            "distributions": charts.distributions_chart,
            "gaps": charts.gaps_chart,
            "convergence": charts.convergence_chart,
        }
        if found := self.result.properties:
            first: dict[str, Callable[[Result], Chart | list[Tile] | None]] = {
                "young": lambda _: stiffness.young_chart(self._columns),
                "sizes": partial(stiffness.sizes_chart, found=found),
                "stress": partial(stiffness.stress_tiles, found=found),
            }
            makers = first | makers
        figures = {}
        small = len(self.result.ellipsoids) <= SMALL_CELL and not found
        with one_thread(small), stage("making the report", len(makers)) as running:
            for name, make in makers.items():
                if (figure := make(self.result)) is not None:
                    figures[name] = figure
                running.advance()
        return figures

    @cached_property
    def pictures(self) -> dict[str, bytes]:
        """Each plot as PNG, by its name."""
        pictures = {}
        with stage("drawing plots", len(self._figures)) as running:
            for name, shown in self._figures.items():
                figure = chart_figure(shown) if isinstance(shown, Chart) else tiles_figure(shown)
                figure.savefig(stream := io.BytesIO(), format="png", dpi=DPI)
                pictures[name] = stream.getvalue()
                running.advance()
        return pictures

    def _scene(self) -> str:
        """For the viewer: each centre and scaled axes in a box of longest side 1, in float32."""
        centers, semi_axes, rotations, box = map(as_float64, self.result.ellipsoids.geometry())
        rows = (
            np.c_[centers - box / 2, (rotations * semi_axes[:, None]).mT.reshape(-1, 9)] / box.max()
        )
        return json.dumps(
            {
                "box": (box / box.max()).tolist(),
                "rows": base64.b64encode(rows.astype("<f4").tobytes()).decode(),
            }
        )

    @cached_property
    def html(self) -> str:
        result, assets = self.result, files(__package__)
        return Template((assets / "page.html").read_text("utf-8")).substitute(
            title=escape(self.title),
            grade=result.verdict.grade,
            verdict=escape(result.verdict.text),
            advice=_items(result.verdict.advice),
            figures="".join(
                f"<tr><th>{name}</th><td>{escape(value)}</td></tr>"
                for name, value in result.figures()
            ),
            warnings=_items(result.warnings or ("None.",)),
            constants=CONSTANTS.format(stiffness.constants_table(self._columns))
            if self._columns
            else "",
            sections="\n".join(starmap(_section, self._figures.items())),
            notes=_items(result.notes or ("Nothing had to be decided.",)),
            command=escape(self.command),
            version=__version__,
            scene=self._scene(),
            viewer=(assets / "viewer.js").read_text("utf-8"),
        )

    def content(self) -> bytes:
        """The file. A name that is not valid Unicode is shown with escapes."""
        return self.html.encode("utf-8", "backslashreplace")

    def save(self, path: str | PathLike[str]) -> None:
        write_files({Path(path): lambda stream: stream.write(self.content())})

    def _repr_html_(self) -> str:
        return (
            f'<iframe srcdoc="{escape(self.html)}" sandbox="allow-scripts" width="100%" '
            'height="720"></iframe>'
        )
