"""What a reconstruction returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

from ..analysis.assessment import Assessment
from ..characterization import Target
from ..nn import Ellipsoids
from .monitor import Step
from .settings import Settings
from .verdict import Verdict

ENDINGS = {
    "met": "the error was met",
    "stalled": "the error no longer fell",
    "restarts": "the restarts were used up",
    "random": "a random packing, since there is no S2",
    "time limit": "cut short by the time limit",
    "interrupted": "cut short by Ctrl-C",
    "callback": "stopped by the callback",
}


@dataclass(frozen=True, eq=False)
class Result:
    """A valid cell, and how it came about.

    Attributes:
        ellipsoids: the cell, in float64, with its centres inside the box.
        error: the relative L2 error of its covariance, over lags up to a quarter of the shortest
            side of cell or source. It is measured on `ellipsoids`, as `compare` does. None for a
            source without S2.
        gap: the smallest distance between two surfaces, images included.
        min_gap: the least distance that was asked for, or the default.
        rescale: the factor on every particle's lengths that gave the volume fraction.
        exact: whether the source's own cell was recovered, up to a shift and an inversion.
        stop: why the search ended, as a key of `ENDINGS`.
        seconds: of the reconstruction alone.
        verdict: how good the match is, and what to change, in words.
        refinement: with `refine`, the error and the shapes' statistics "before" and "after" it.
        history: the finished attempts in order. `trace` has steps of their descents.
        notes: what was decided, in words.
        warnings: where the cell departs from its source.
        properties: with `materials`, those of the cell and of its source.
    """

    ellipsoids: Ellipsoids
    error: float | None
    gap: float
    min_gap: float
    rescale: float
    exact: bool
    stop: str
    seconds: float
    verdict: Verdict = field(repr=False)
    refinement: dict[str, Any] | None = field(repr=False)
    target: Target = field(repr=False)
    settings: Settings = field(repr=False)
    history: tuple[Step, ...] = field(repr=False)
    trace: tuple[Step, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    properties: Assessment | None = field(default=None, repr=False)

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        cell = self.ellipsoids
        return {
            "format": "torch-ellipsoids-summary",
            "version": 1,
            "count": len(cell),
            "volume_fraction": cell.volume_fraction.item(),
            "box": cell.box.tolist(),
            "unit": cell.unit,
            "s2_error": self.error,
            "exact": self.exact,
            "gap": self.gap,
            "min_gap": self.min_gap,
            "rescale": self.rescale,
            "seed": self.settings.seed,
            "method": self.settings.method,
            "seconds": self.seconds,
            "stop": self.stop,
            "verdict": self.verdict._asdict(),
            "refinement": self.refinement,
            "settings": asdict(self.settings),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "history": [step._asdict() for step in self.history],
        } | ({"properties": self.properties.summary()} if self.properties else {})

    def figures(self) -> list[tuple[str, str]]:
        """The main figures, with their units, as people read them."""
        cell = self.ellipsoids
        unit = f" {cell.unit}" if cell.unit else ""
        sides = " x ".join(f"{side:.4g}" for side in cell.box.tolist())
        return [
            ("ellipsoids", str(len(cell))),
            ("cell", sides + unit),
            ("volume fraction", f"{cell.volume_fraction.item():.4f}"),
            ("S2 error", "unknown" if self.error is None else f"{self.error:.3g}"),
            ("smallest gap", f"{self.gap:.3g}{unit} (the least allowed: {self.min_gap:.3g})"),
            ("time", f"{self.seconds:.2f} s; {ENDINGS[self.stop]}"),
        ]

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{escape(value)}</td></tr>" for name, value in self.figures()
        )
        items = "".join(
            f"<li>{escape(line)}</li>" for line in (*self.verdict.advice, *self.warnings)
        )
        return (
            f"<p><b>{escape(self.verdict.text)}</b></p><ul>{items}</ul><table>{rows}</table>"
            "<p><code>te.Report(result)</code> shows the cell and its plots.</p>"
        )
