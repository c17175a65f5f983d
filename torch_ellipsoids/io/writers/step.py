"""STEP, with exact ellipsoids, through Gmsh's OpenCASCADE kernel."""

from __future__ import annotations

import itertools
import math
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...characterization import Structure
from ...errors import InputError, MeshError
from ...extras import require
from ...meshing.layout import Layout
from ..units import METRES, unit_name
from .meshes import part_of
from .request import Draft, Request, text_draft

# OpenCASCADE's tolerance is an absolute 1e-7, so the file's unit is one in which the cell's side is
# at least this, and under a thousand times as much.
LEAST_SIDE = 0.5
PREFIXES = {3: ".KILO.", 0: "$", -3: ".MILLI.", -6: ".MICRO.", -9: ".NANO.", -12: ".PICO."}
VOLUME_TOLERANCE = 5e-3
# A cut through a pole or along the seam of a surface can fail, so these other poles are tried.
TURNS = (0.37, 0.91, 0.23), (1.3, 0.2, 2.1), (2.2, 1.7, 0.6)

Solids = list[tuple[int, int]]


@contextmanager
def _session() -> Iterator[Any]:
    try:
        gmsh = require("gmsh", "step", "STEP")
    except OSError as error:
        raise InputError(
            f"Gmsh needs a system library ({error}); on Debian, install libglu1-mesa"
        ) from None
    if gmsh.isInitialized():
        raise InputError(
            "STEP cannot be written while this program has Gmsh open; call gmsh.finalize"
        )
    sys.stdout.flush()
    stdout = os.dup(1)  # OpenCASCADE prints its statistics there, whatever Gmsh is told.
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        gmsh.finalize()
        os.dup2(stdout, 1)
        os.close(stdout)


def _ellipsoid(occ: Any, center: Array, frame: Array, turn: tuple[float, ...]) -> Solids:
    from scipy.spatial.transform import Rotation

    ball = [(3, occ.addSphere(0, 0, 0, 1))]
    occ.affineTransform(
        ball, np.c_[frame @ Rotation.from_rotvec(turn).as_matrix(), center].ravel().tolist()
    )
    return ball


def _volume(occ: Any, solids: Solids) -> float:
    return sum(occ.getMass(*solid) for solid in solids)


def _copies(center: Array, frame: Array, box: Array) -> list[Array]:
    """The centres of the periodic copies that may reach into the cell."""
    reach = np.linalg.norm(frame, axis=1) * (1 - 1e-6)
    low, high = (((center + side * reach) // box).astype(int) for side in (-1, 1))
    return [center - box * cell for cell in itertools.product(*map(range, low, high + 1))]


def _solids(occ: Any, centers: Array, frames: Array, box: Array, part: str) -> Solids:
    solids = [(3, occ.addBox(0, 0, 0, *box))] if part == "matrix" else []
    for center, frame in zip(centers, frames, strict=True):
        wanted, copies = (
            4 * math.pi / 3 * np.linalg.det(frame),
            [center] if part == "whole" else _copies(center, frame, box),
        )
        for turn in TURNS:
            pieces: Solids = []
            for copy in copies:
                body = _ellipsoid(occ, copy, frame, turn)
                pieces += (
                    occ.intersect(body, [(3, occ.addBox(0, 0, 0, *box))])[0]
                    if len(copies) > 1
                    else body
                )
            sound = abs(_volume(occ, pieces) / wanted - 1) < VOLUME_TOLERANCE
            if part == "matrix" or not sound:
                occ.remove(pieces, recursive=True)
            if sound:
                break
        if part == "matrix":
            solids = occ.cut(
                solids, [s for copy in copies for s in _ellipsoid(occ, copy, frame, turn)]
            )[0]
        else:
            solids += pieces if sound else []
    return solids


def step_draft(structure: Structure, path: Path, request: Request) -> Draft:
    layout, part = Layout.of(structure.ellipsoids), part_of(structure, request)
    if part not in ("inclusions", "matrix", "whole"):
        raise InputError(f"--part must be inclusions, matrix or whole; got {part!r}")
    known = METRES.get(unit_name(structure.ellipsoids.unit) or "")
    metres = layout.scale * (known or METRES["mm"])
    power = int(
        np.clip(3 * math.floor(math.log10(layout.box.max() * metres / LEAST_SIDE) / 3), -12, 3)
    )
    factor = metres / 10.0**power
    filled = layout.volumes.sum() * factor**3
    with _session() as gmsh, tempfile.TemporaryDirectory() as folder:
        occ, box = gmsh.model.occ, layout.box * factor
        try:
            volume = _volume(
                occ, _solids(occ, layout.centers * factor, layout.frames * factor, box, part)
            )
            occ.synchronize()
            gmsh.write(f"{folder}/cell.step")
        except Exception as error:  # Gmsh raises nothing more specific.
            raise MeshError(f"OpenCASCADE failed ({error}). Use --part whole, or STL.") from error
        text = Path(folder, "cell.step").read_text()
    if abs((box.prod() - volume if part == "matrix" else volume) / filled - 1) > VOLUME_TOLERANCE:
        raise MeshError("OpenCASCADE lost a piece in cutting the cell. Use --part whole, or STL.")
    text = re.sub(r"SI_UNIT\(\.MILLI\.,\.METRE\.\)", f"SI_UNIT({PREFIXES[power]},.METRE.)", text)
    return text_draft(
        path, text, () if known else ("The cell's unit is not known, so it is taken as mm.",)
    )
