"""The files that every reconstruction leaves."""

from __future__ import annotations

import io
import json
from pathlib import Path

from ..reconstruction import Result
from .writing import draft

STRUCTURE, MESH, SUMMARY = "structure.json", "inclusions.stl", "summary.json"
# This file marks a folder as an ensemble's.
MANIFEST = "ensemble.json"


def result_files(result: Result) -> dict[str, bytes]:
    """The content of each file, by its name."""
    contents = {}
    for name in (STRUCTURE, MESH):
        draft(result.ellipsoids, Path(name)).writers[Path(name)](stream := io.BytesIO())
        contents[name] = stream.getvalue()
    return contents | {SUMMARY: (json.dumps(result.summary(), indent=1) + "\n").encode()}
