"""The report: one HTML file that needs no network."""

from __future__ import annotations

import io
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cached_property, partial
from html import escape
from importlib.resources import files
from os import PathLike
from pathlib import Path
from string import Template

from .. import __version__
from ..characterization import Sections
from ..functional.threads import SMALL_CELL, one_thread
from ..homogenization import Properties
from ..io.atomic import write_files
from ..progress import stage
from ..reconstruction import Result, Settings
from . import arrangement, charts, micrographs, particles, stiffness
from .charts import Chart, Shown, phase_colour
from .plots import figure_of
from .scene import scene_json
from .svg import figure_svg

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
        "Through the middle, and to one scale. On a scan, the thin lines bound what was taken as "
        "inclusions, and a thick green one the specimen, if anything round it was left out.",
    ),
    "sections": (
        "Micrographs and sections of the cell",
        "To one scale. The thin lines bound what was taken as inclusions, and a thick green one "
        "the material, if a bar was left out. Of a large micrograph, the middle is shown.",
    ),
    "overview": (
        "The first micrograph as a whole",
        "Check that a scale bar, lettering and the information bar lie outside the green line. "
        "The image's rows count upwards as y, so it appears upside down.",
    ),
    "profiles": (
        "Profiles",
        "Those that were measured in the sections, and those that planes through the cell leave. "
        "The source's 3D sizes and shapes below are inferred from them.",
    ),
    "uniformity": (
        "Is the source uniform?",
        "Its volume fraction, slab by slab. A few particles make a profile jump by chance, so the "
        "verdict names only a trend that different parts of the source share.",
    ),
    "s2": (
        "Two-point correlation",
        "The chance that two points this far apart both lie in inclusions, or in the phases "
        "that are named. A random packing holds the cell's particles. All curves are smoothed "
        "alike, which rounds the peak at 0.",
    ),
    "distributions": (
        "Size, aspect and orientation",
        "An ellipsoid's diameter is that of the sphere of equal volume; the aspect is the longest "
        "semi-axis over the shortest.",
    ),
    "orientation": (
        "Directions of the fibres",
        "Each dot is a fibre's axis, in a projection that keeps areas. The tensors are weighted "
        "by volume.",
    ),
    "gaps": (
        "Narrow gaps",
        "Flux and stress concentrate where particles of a phase nearly touch. A gap is given over "
        "the sum of the two radii.",
    ),
    "necks": (
        "Necks",
        "Load and flux pass from particle to particle through the necks where they are joined.",
    ),
    "convergence": (
        "Convergence",
        "Each descent, and the best cell after each attempt. The loss is the search's own measure.",
    ),
}


def _items(lines: tuple[str, ...]) -> str:
    return "".join(f"<li>{escape(line)}</li>" for line in lines)


def _table(rows: Sequence[Sequence[str]]) -> str:
    """The first row and the first column are headings."""
    cells = (
        "".join(
            f"<{tag}>{escape(text)}</{tag}>"
            for column, text in enumerate(row)
            for tag in ["td" if line and column else "th"]
        )
        for line, row in enumerate(rows)
    )
    return f'<div class="constants"><table><tr>{"</tr><tr>".join(cells)}</tr></table></div>'


def _swatch(index: int, name: str) -> str:
    return f'<i style="background:{phase_colour(index)}"></i><bdi>{escape(name)}</bdi>'


def _phase_key(result: Result, boxes: bool = False) -> str:
    """The colours of several phases. With `boxes`, each can be hidden in the 3D view."""
    if len(phases := result.cell.phases) == 1:
        return ""
    box = '<input type="checkbox" checked autocomplete="off">' * boxes
    labels = (f"<label>{box}{_swatch(k, phase.name)}</label>" for k, phase in enumerate(phases))
    return f'<div class="key">{"".join(labels)}</div>'


def _phase_verdicts(result: Result) -> str:
    if len(result.cell.phases) == 1:
        return ""
    return "".join(
        f'<div class="verdict phase {own.grade}">{_swatch(k, name)}: {escape(own.text)}</div>'
        for k, (name, own) in enumerate(result.verdicts.items())
    )


def _section(result: Result, name: str, shown: Shown) -> str:
    title, text = SECTIONS[name]
    key = _phase_key(result) if name in ("slices", "sections") else ""
    table = _table(particles.tensor_rows(result)) if name == "orientation" else ""
    return f"<section><h2>{title}</h2><p>{text}</p>{key}{figure_svg(shown, title)}{table}</section>"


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
    def _figures(self) -> dict[str, Shown]:
        """What each section shows. The page and the pictures share it."""
        makers: dict[str, Callable[[Result], Chart | Shown | None]] = {
            **(
                {"sections": partial(micrographs.section_tiles, source=self.source)}
                if isinstance(self.source, Sections)
                else {"slices": partial(charts.slice_tiles, source=self.source)}
            ),
            "overview": partial(micrographs.overview_tiles, source=self.source),
            "profiles": partial(micrographs.profile_charts, source=self.source),
            "uniformity": arrangement.uniformity_charts,
            "s2": arrangement.s2_charts,
            "distributions": particles.distribution_charts,
            "orientation": particles.pole_charts,
            **(
                {"necks": arrangement.necks_charts}
                if self.result.cell.contacts
                else {"gaps": arrangement.gaps_chart}
            ),
            "convergence": charts.convergence_chart,
        }
        if found := self.result.properties:
            first: dict[str, Callable[[Result], Chart | Shown | None]] = {
                "young": lambda _: stiffness.young_chart(self._columns),
                "sizes": partial(stiffness.sizes_chart, found=found),
                "stress": partial(stiffness.stress_tiles, found=found),
            }
            makers = first | makers
        figures: dict[str, Shown] = {}
        small = len(self.result.ellipsoids) <= SMALL_CELL and not found
        with one_thread(small), stage("making the report", len(makers)) as running:
            for name, make in makers.items():
                if figure := make(self.result):
                    figures[name] = [figure] if isinstance(figure, Chart) else figure
                running.advance()
        return figures

    @cached_property
    def pictures(self) -> dict[str, bytes]:
        """Each plot as PNG, by its name."""
        pictures = {}
        with stage("drawing plots", len(self._figures)) as running:
            for name, shown in self._figures.items():
                figure_of(shown).savefig(stream := io.BytesIO(), format="png", dpi=DPI)
                pictures[name] = stream.getvalue()
                running.advance()
        return pictures

    @cached_property
    def html(self) -> str:
        result, assets = self.result, files(__package__)
        return Template((assets / "page.html").read_text("utf-8")).substitute(
            title=escape(self.title),
            grade=result.verdict.grade,
            verdict=escape(result.verdict.text),
            advice=_items(result.verdict.advice),
            figures="".join(
                f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>"
                for name, value in result.figures()
            ),
            warnings=_items(result.warnings or ("None.",)),
            constants=CONSTANTS.format(_table(stiffness.constants_rows(self._columns)))
            if self._columns
            else "",
            sections="\n".join(_section(result, *each) for each in self._figures.items()),
            notes=_items(result.notes or ("Nothing had to be decided.",)),
            command=escape(self.command),
            version=__version__,
            scene=scene_json(result.cell),
            key=_phase_key(result, boxes=True),
            phases=_phase_verdicts(result),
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
