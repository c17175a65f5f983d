"""What a reconstruction returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from ..nn import Ellipsoids
from .settings import Settings


class Step(NamedTuple):
    """One finished attempt. `loss` is the search's own measure, of the best cell so far."""

    seconds: float
    stage: str
    loss: float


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
        stop: why the search ended: "met", "stalled", "restarts", "time limit" or "interrupted";
            "random" if there was no S2 to search for.
        seconds: of the reconstruction alone.
        history: the attempts in order.
        notes: what was decided, in words.
        warnings: where the cell departs from its source.
    """

    ellipsoids: Ellipsoids
    error: float | None
    gap: float
    min_gap: float
    rescale: float
    exact: bool
    stop: str
    seconds: float
    settings: Settings = field(repr=False)
    history: tuple[Step, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)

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
            "settings": asdict(self.settings),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "history": [step._asdict() for step in self.history],
        }
