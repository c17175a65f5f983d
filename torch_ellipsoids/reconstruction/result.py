"""What a reconstruction returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from html import escape
from typing import Any

import numpy as np

from ..analysis.assessment import Assessment
from ..analysis.s2_error import LAG_RANGE
from ..arrays import Array, as_float64
from ..characterization import Target
from ..characterization.correlations.cross import unlike_pairs
from ..characterization.mixtures import phase_alone
from ..characterization.necks.overlaps import union_fraction
from ..nn import Ellipsoids
from ..shapes import ELLIPSOID, INCLUSIONS
from .monitor import Step
from .settings import Settings
from .verdict import Verdict, judge_phases, scatters_of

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
            source without S2. With several phases it is the largest of `errors`.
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
        errors: (P, P), the error of each phase's covariance, and off the diagonal that of each
            cross-covariance, over the geometric mean of the norms of its phases' own.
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
    errors: Array | None = field(default=None, repr=False)

    @property
    def cell(self) -> Ellipsoids:
        """`ellipsoids`, under a name that suits particles of any shape."""
        return self.ellipsoids

    @property
    def volume_fraction(self) -> float:
        """That of all inclusions. With contacts it is that of their union."""
        if not self.ellipsoids.contacts:
            return self.ellipsoids.volume_fraction.item()
        return sum(each["volume_fraction"] for each in self.phase_figures())

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """A verdict on the S2 of each phase, by its name."""
        box = as_float64(self.ellipsoids.box)
        return judge_phases(self.errors, self.target, box, self.settings.contacts)

    @property
    def _reach(self) -> float:
        """The longest lag that counts in the error."""
        return LAG_RANGE * float(self.ellipsoids.box.min())

    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        cell, doubt = self.ellipsoids, self.target.uncertainty
        return {
            "format": "torch-ellipsoids-summary",
            "version": 1,
            "count": len(cell),
            "volume_fraction": self.volume_fraction,
            "box": cell.box.tolist(),
            "unit": cell.unit,
            "s2_error": self.error,
            "s2_scatter": doubt and doubt.s2_scatter(self._reach),
            "source": doubt and doubt.summary(self._reach),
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
        } | self._optional()

    def _optional(self) -> dict[str, Any]:
        """The entries of `summary` that only some results have."""
        found: dict[str, Any] = {}
        if self.ellipsoids.phases != INCLUSIONS:
            doubts = [part.uncertainty for part in self.target.parts or [self.target]]
            rows = zip(self.phase_figures(), doubts, self.verdicts.values(), strict=True)
            found["phases"] = [
                figures | {"source": doubt and doubt.summary(self._reach), "verdict": own._asdict()}
                for figures, doubt, own in rows
            ]
            found["s2_errors"] = None if self.errors is None else self.errors.tolist()
        parts = [part for part in self.target.parts or [self.target] if part.stereology]
        for part, entry in zip(parts, found.get("phases", ()), strict=False):
            entry["sections"] = part.stereology and part.stereology.summary()
        if self.target.stereology:
            found["sections"] = self.target.stereology.summary()
        if self.properties:
            found["properties"] = self.properties.summary()
        return found

    def phase_figures(self) -> list[dict[str, Any]]:
        """The name, shape, count and volume fraction of each phase."""
        cell = self.ellipsoids
        parts = [phase_alone(cell, number) for number in range(1, len(cell.phases) + 1)]
        return [
            {
                "name": phase.name,
                "shape": phase.shape.name,
                "count": len(part),
                "volume_fraction": (
                    union_fraction(part)
                    if cell.contacts and phase.shape == ELLIPSOID
                    else part.volume_fraction.item()
                ),
            }
            for phase, part in zip(cell.phases, parts, strict=True)
        ]

    def _phase_rows(self) -> list[tuple[str, str]]:
        """A line for each of several phases, and one for each pair of them."""
        phases, errors = self.phase_figures(), self.errors
        grades = [own.grade for own in self.verdicts.values()]
        scatters = scatters_of(self.target, as_float64(self.ellipsoids.box)).diagonal()
        rows = [
            (
                f"  {each['name']}",
                f"{each['count']} {each['shape']}s, fraction {each['volume_fraction']:.4f}"
                + ("" if errors is None else f", S2 error {errors[k, k]:.3g} ({grades[k]})")
                + f", source's scatter {scatters[k]:.2g}" * bool(scatters[k]),
            )
            for k, each in enumerate(phases)
        ]
        for p, q in unlike_pairs(0 if errors is None else len(phases)):
            names = f"{phases[p - 1]['name']} and {phases[q - 1]['name']}"
            rows.append(("  together", f"{names}, S2 error {np.asarray(errors)[p - 1, q - 1]:.3g}"))
        return rows if len(phases) > 1 else []

    def figures(self) -> list[tuple[str, str]]:
        """The main figures, with their units, as people read them."""
        cell = self.ellipsoids
        unit = f" {cell.unit}" if cell.unit else ""
        sides = " x ".join(f"{side:.4g}" for side in cell.box.tolist())
        shapes = {phase.shape.name for phase in cell.phases}
        gap = "smallest gap", f"{self.gap:.3g}{unit} (the least allowed: {self.min_gap:.3g})"
        if cell.contacts and self.gap < 0:
            gap = "necks", f"particles overlap by up to {-self.gap:.3g}{unit}"
        return [
            (f"{shapes.pop()}s" if len(shapes) == 1 else "particles", str(len(cell))),
            *self._phase_rows(),
            ("cell", sides + unit),
            ("volume fraction", f"{self.volume_fraction:.4f}"),
            ("S2 error", "unknown" if self.error is None else f"{self.error:.3g}"),
            *(self.target.uncertainty.figures(self._reach) if self.target.uncertainty else ()),
            *self.target.inferred_figures(),
            gap,
            ("time", f"{self.seconds:.2f} s; {ENDINGS[self.stop]}"),
        ]

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>"
            for name, value in self.figures()
        )
        items = "".join(
            f"<li>{escape(line)}</li>" for line in (*self.verdict.advice, *self.warnings)
        )
        return (
            f"<p><b>{escape(self.verdict.text)}</b></p><ul>{items}</ul><table>{rows}</table>"
            "<p><code>te.Report(result)</code> shows the cell and its plots.</p>"
        )
