"""STEP, with exact ellipsoids, through Gmsh's OpenCASCADE kernel."""

from __future__ import annotations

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
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...characterization import Structure
from ...errors import InputError, MeshError
from ...extras import require
from ...meshing.cutting import cutting_planes
from ...meshing.layout import Layout
from ..units import METRES, unit_name
from .meshes import part_of
from .request import Draft, Request, text_draft

# OpenCASCADE's tolerance is an absolute 1e-7, so the file's unit is one in which the cell's side is
# at least this, and under a thousand times as much.
LEAST_SIDE = 0.5
PREFIXES = {3: ".KILO.", 0: "$", -3: ".MILLI.", -6: ".MICRO.", -9: ".NANO.", -12: ".PICO."}
VOLUME_TOLERANCE = 5e-3
# A cap this shallow, as a share of the particle's reach, is left on it.
GRAZING = 1e-5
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


def _half_space(occ: Any, normal: Array, distance: float) -> Solids:
    """As much of normal.u >= distance as meets the unit ball."""
    block = [(3, occ.addBox(-2, -2, distance, 4, 4, 3))]
    axis = np.cross([0, 0, 1], normal) if abs(normal[2]) < 1 else np.array([1, 0, 0])
    occ.rotate(block, 0, 0, 0, *axis, math.acos(np.clip(normal[2], -1, 1)))
    return block


def _pieces(occ: Any, center: Array, frame: Array, box: Array | None, turn: Array) -> Solids:
    """The ellipsoid's pieces, wrapped into the box.

    They are cut from a ball and stretched afterwards, since only a ball and a plane cut exactly.
    """
    frame, pieces = frame @ turn, {(0, 0, 0): [(3, occ.addSphere(0, 0, 0, 1))]}
    planes = [] if box is None else cutting_planes(center, frame, box)
    planes = [plane for plane in planes if abs(plane.distance) < 1 - GRAZING]
    for plane in planes:
        parted = {}
        for above, solids in pieces.items():
            beyond = tuple(n + (k == plane.axis) for k, n in enumerate(above))
            for cell, side in ((above, -1), (beyond, 1)):
                half = _half_space(occ, side * plane.normal, side * plane.distance)
                if kept := occ.intersect(occ.copy(solids), half)[0]:
                    parted[cell] = kept
            occ.remove(solids, recursive=True)
        pieces = parted  # type: ignore[assignment]
    lowest = (
        np.zeros(3)
        if box is None
        else (center - (1 - GRAZING) * np.linalg.norm(frame, axis=1)) // box
    )
    for above, solids in pieces.items():
        moved = center if box is None else center - (lowest + above) * box
        occ.affineTransform(solids, np.c_[frame, moved].ravel().tolist())
    return [solid for solids in pieces.values() for solid in solids]


def _volume(occ: Any, solids: Solids) -> float:
    return sum(occ.getMass(*solid) for solid in solids)


def _add_ellipsoid(occ: Any, center: Array, frame: Array, box: Array | None) -> None:
    for turn in Rotation.from_rotvec(TURNS).as_matrix():
        pieces = _pieces(occ, center, frame, box, turn)
        if (
            abs(_volume(occ, pieces) / (4 * math.pi / 3 * np.linalg.det(frame)) - 1)
            < VOLUME_TOLERANCE
        ):
            return
        occ.remove(pieces, recursive=True)


def step_draft(structure: Structure, path: Path, request: Request) -> Draft:
    layout, part = Layout.of(structure.ellipsoids), part_of(structure, request)
    if part not in ("inclusions", "whole"):
        raise InputError("STEP takes --part inclusions or whole; subtract those from a box in CAD")
    known = METRES.get(unit_name(structure.ellipsoids.unit) or "")
    metres = layout.scale * (known or METRES["mm"])
    power = int(
        np.clip(3 * math.floor(math.log10(layout.box.max() * metres / LEAST_SIDE) / 3), -12, 3)
    )
    factor = metres / 10.0**power
    filled = layout.volumes.sum() * factor**3
    with _session() as gmsh, tempfile.TemporaryDirectory() as folder:
        occ, box = gmsh.model.occ, None if part == "whole" else layout.box * factor
        try:
            for center, frame in zip(layout.centers * factor, layout.frames * factor, strict=True):
                _add_ellipsoid(occ, center, frame, box)
            occ.synchronize()
            gmsh.write(f"{folder}/cell.step")
            gmsh.clear()
            volume = _volume(occ, occ.importShapes(f"{folder}/cell.step"))
        except Exception as error:  # Gmsh raises nothing more specific.
            raise MeshError(f"OpenCASCADE failed ({error}). Use --part whole, or STL.") from error
        text = Path(folder, "cell.step").read_text()
    if abs(volume / filled - 1) > VOLUME_TOLERANCE:
        raise MeshError("OpenCASCADE lost a piece in cutting the cell. Use --part whole, or STL.")
    text = re.sub(r"SI_UNIT\(\.MILLI\.,\.METRE\.\)", f"SI_UNIT({PREFIXES[power]},.METRE.)", text)
    return text_draft(
        path, text, () if known else ("The cell's unit is not known, so it is taken as mm.",)
    )
