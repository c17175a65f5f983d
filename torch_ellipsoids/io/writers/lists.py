"""One particle a row: our own CSV, and a LAMMPS dump that OVITO shows as ellipsoids."""

from __future__ import annotations

import csv
import io
from pathlib import Path

import numpy as np

from ...arrays import as_float64
from ...characterization import Structure
from ...functional import rotation_to_quaternion
from .request import Draft, Request, text_draft


def _columns(structure: Structure) -> list:
    centers, semi_axes, rotations, box = structure.ellipsoids.geometry()
    return list(
        map(as_float64, (centers, semi_axes, rotation_to_quaternion(rotations.double()), box))
    )


def csv_draft(structure: Structure, path: Path, _: Request) -> Draft:
    """A periodic cell's box is repeated on every row, so that it survives any spreadsheet."""
    centers, semi_axes, quaternions, box = _columns(structure)
    unit = structure.ellipsoids.unit
    suffix = f" ({' '.join(unit.split())})" if unit else ""
    lengths = [name + suffix for name in ("x", "y", "z", "semi_a", "semi_b", "semi_c")]
    sides = [f"box_{axis}{suffix}" for axis in "xyz" if structure.periodic]
    rows = np.c_[centers, semi_axes, quaternions, np.tile(box[: len(sides)], (len(centers), 1))]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [[*lengths, "qw", "qx", "qy", "qz", *sides], *rows.tolist()]
    )
    return text_draft(path, text.getvalue())


def lammps_draft(structure: Structure, path: Path, _: Request) -> Draft:
    """OVITO takes `AsphericalShape` as semi-axes in every version, and halves `shapex` in some."""
    centers, semi_axes, quaternions, box = _columns(structure)
    shape = " ".join(f"AsphericalShape.{axis}" for axis in "XYZ")
    rows = np.c_[centers, semi_axes, quaternions].tolist()
    lines = [
        *("ITEM: TIMESTEP", "0", "ITEM: NUMBER OF ATOMS", str(len(rows))),
        "ITEM: BOX BOUNDS" + (" pp" if structure.periodic else " ff") * 3,
        *(f"0 {side!r}" for side in box.tolist()),
        f"ITEM: ATOMS id type x y z {shape} quatw quati quatj quatk",
        *(f"{number} 1 {' '.join(map(repr, row))}" for number, row in enumerate(rows, 1)),
    ]
    return text_draft(path, "\n".join(lines) + "\n")
