"""What the commands say: results on stdout, and everything else on stderr."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from ..analysis import Comparison
from ..characterization import Target
from ..reconstruction import Result

ENDINGS = {
    "met": "the error was met",
    "stalled": "the error no longer fell",
    "restarts": "the restarts were used up",
    "random": "a random packing, since there is no S2",
    "time limit": "cut short by the time limit",
    "interrupted": "cut short by Ctrl-C",
}


def _say(text: str, stream: TextIO) -> None:
    """Print, with escapes for control codes and for what the terminal cannot encode."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def _table(rows: Iterable[Sequence[str]]) -> None:
    for name, *values in rows:
        _say(f"{name:<17}{''.join(f'{value:<23} ' for value in values)}".rstrip(), sys.stdout)


def _length(values: float | Iterable[float] | None, unit: str | None) -> str:
    if values is None:
        return "unknown"
    sides = values if isinstance(values, Iterable) else [values]
    return " x ".join(f"{side:.4g}" for side in sides) + (f" {unit}" if unit else "")


def _number(value: float | None, layout: str) -> str:
    return "unknown" if value is None else format(value, layout)


def notes(lines: Iterable[str]) -> None:
    for line in lines:
        _say(line, sys.stderr)


def written(paths: Sequence[Path]) -> None:
    _table([("wrote", ", ".join(map(str, paths)))])


def target(measured: Target, path: Path) -> None:
    _table(
        [
            ("particles", str(len(measured))),
            ("sample", _length(measured.box, measured.unit)),
            ("volume fraction", _number(measured.volume_fraction, ".4f")),
        ]
    )
    written([path])


def result(found: Result, paths: Sequence[Path]) -> None:
    notes(f"warning: {warning}" for warning in found.warnings)
    cell = found.ellipsoids
    _table(
        [
            ("ellipsoids", str(len(cell))),
            ("cell", _length(cell.box.tolist(), cell.unit)),
            ("volume fraction", f"{cell.volume_fraction.item():.4f}"),
            ("S2 error", _number(found.error, ".3g") + " (the source's own cell)" * found.exact),
            ("smallest gap", _length(found.gap, cell.unit)),
            ("time", f"{found.seconds:.2f} s; {ENDINGS[found.stop]}"),
        ]
    )
    written(paths)


def comparison(both: Comparison) -> None:
    sides, unit = (both.cell, both.source), both.unit
    _table(
        [
            ("", "A", "B"),
            ("particles", *(str(side.count) for side in sides)),
            ("volume fraction", *(_number(side.volume_fraction, ".4f") for side in sides)),
            (
                "diameter",
                *(f"{s.diameter:.4g} +- {_length(s.diameter_spread, unit)}" for s in sides),
            ),
            ("aspect", *(f"{side.aspect:.3f} +- {side.aspect_spread:.3f}" for side in sides)),
            ("smallest gap", *(_length(side.gap, unit) for side in sides)),
            ("S2 error", _number(both.s2_error, ".3g")),
        ]
    )
