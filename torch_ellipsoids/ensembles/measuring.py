"""The properties of an ensemble's cells, with their mean and its confidence interval."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.assessment import as_scanned, plain_properties, source_properties, without_staircase
from ..characterization import Scan
from ..homogenization import Material
from ..homogenization.evaluation import located
from ..homogenization.outcome import PROPERTY_NAMES
from ..io import load
from ..io.atomic import write_contents
from ..io.results import MEANS, STRUCTURE, SUMMARY
from ..progress import stage
from .folder import finished, read_entry

CONFIDENCE = 0.95


def _as_json(content: dict[str, Any]) -> bytes:
    return (json.dumps(content, indent=1) + "\n").encode()


def measure_cells(folder: Path, materials: dict[str, Material], source: object) -> None:
    """Give each summary its cell's properties for these materials, and write their means."""
    from scipy.stats import t  # Half a second to import.

    given, found = {name: each.summary() for name, each in materials.items()}, []
    with stage("the cells' properties", len(cells := finished(folder))) as running:
        for cell in cells.values():
            summary = read_entry(cell / SUMMARY)
            if (summary.get("properties") or {}).get("materials") != given:
                own = plain_properties(load(cell / STRUCTURE), materials).summary()
                summary["properties"] = {"cell": own, "source": None, "materials": given}
                write_contents(cell, {SUMMARY: _as_json(summary)})
            found.append(summary["properties"]["cell"])
            running.advance()
    if not found:
        return
    theirs = source_properties(source, materials)[0]
    if theirs and isinstance(source, Scan):
        first = located(load(next(iter(cells.values())) / STRUCTURE))
        seen = as_scanned(first, source, materials)
        theirs = without_staircase(theirs, plain_properties(first, materials), seen)
    values = {name: [own[name] for own in found] for name in PROPERTY_NAMES if found[0][name]}
    many = len(found) > 1
    factor = t.ppf((1 + CONFIDENCE) / 2, len(found) - 1) / math.sqrt(len(found)) if many else 0
    content = {
        "format": "torch-ellipsoids-ensemble-properties",
        "version": 1,
        "count": len(found),
        "confidence": CONFIDENCE,
        "mean": {name: np.mean(each, 0).tolist() for name, each in values.items()},
        "half_width": {
            name: (factor * np.std(each, 0, ddof=1)).tolist() if many else None
            for name, each in values.items()
        },
        "source": theirs and theirs.summary(),
        "materials": given,
    }
    write_contents(folder, {MEANS: _as_json(content)})
