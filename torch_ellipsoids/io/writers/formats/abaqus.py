"""Abaqus and CalculiX input, with the constraints that make a displacement periodic."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import torch

from ....arrays import Array, as_float64
from ....characterization import Structure
from ....errors import InputError
from ....homogenization.materials import in_order
from ....homogenization.physics import isotropic_stiffness
from ....meshing import VolumeMesh
from ....messages import option
from ...rows import numbered_lines
from ..cards import ABAQUS_ORDER, NUMBER, elastic_card
from ..meshes import VOLUME_OPTIONS, volume_mesh
from ..request import Draft, ExportFormat, Request

ABAQUS_ELEMENTS = {"tetra": "C3D4", "tetra10": "C3D10", "hexahedron": "C3D8"}
SETS = "MATRIX", "INCLUSIONS"
DEFAULT_STRAIN = 0.001, 0, 0, 0, 0, 0
# The six load cases xx, yy, zz, yz, xz and xy, each with an engineering strain of 0.001.
UNIT_STRAINS = np.eye(6)[ABAQUS_ORDER] * [1, 1, 1, 0.5, 0.5, 0.5] * DEFAULT_STRAIN[0]
# CalculiX reads 16 numbers of a line.
PER_LINE = 10
# CalculiX refuses a Jacobian under 1e-20, and the smallest element is far below this mean volume.
CALCULIX_VOLUME = 1e-17


class Loading(NamedTuple):
    """The stiffness (6, 6) of each set of elements, and the mean strain of each step."""

    laws: dict[str, Array]
    strains: Sequence[Sequence[float]]


def checked_strain(strain: Sequence[float] | None) -> Sequence[float]:
    if strain is not None and (len(strain) != 6 or not np.isfinite(strain).all()):
        raise InputError(f"{option('strain')} must be six numbers: xx,yy,zz,xy,xz,yz")
    return DEFAULT_STRAIN if strain is None else strain


def _of_constants(elastic: Sequence[float], voids: bool) -> list[tuple[float, float]]:
    pairs = list(zip(elastic[::2], elastic[1::2], strict=False))
    fits = len(elastic) in ((2, 4) if voids else (4,))
    if not fits or not all(0 < e < math.inf and -1 < nu < 0.5 for e, nu in pairs):
        raise InputError(
            f"{option('elastic')} must be E,nu of the matrix and E,nu of the inclusions, with nu "
            "under 0.5"
        )
    return pairs


def _loading(request: Request, phases: list[str]) -> Loading | None:
    """None for a bare mesh. A set that the laws lack is left empty."""
    if request.materials is None:
        if request.elastic is not None:
            pairs = np.array(_of_constants(request.elastic, request.voids), float)
            laws = isotropic_stiffness(*torch.from_numpy(pairs).T).numpy()
            return Loading(dict(zip(SETS, laws, strict=False)), [checked_strain(request.strain)])
        if request.strain is not None:
            raise InputError(f"{option('strain')} needs the materials, in {option('elastic')}")
        return None
    if request.elastic is not None:
        raise InputError(f"give {option('materials')} or {option('elastic')}, not both")
    found: dict[str, Array] = {}
    for name, (phase, material) in zip(
        SETS, in_order(request.materials, phases).items(), strict=True
    ):
        law = material.elastic_law()
        if law is None or law.ndim > 2 or not (law.any() or name != SETS[0]):
            raise InputError(f"a deck needs one young and poisson, or one stiffness, for {phase!r}")
        found |= {name: as_float64(law)} if law.any() else {}
    steps = UNIT_STRAINS.tolist() if request.strain is None else [checked_strain(request.strain)]
    return Loading(found, steps)


def _set(kind: str, name: str, rows: Array) -> Iterator[str]:
    numbers = list(map(str, (rows + 1).tolist()))
    if numbers:
        yield f"*{kind}, {kind}={name}"
        yield from (", ".join(numbers[k : k + PER_LINE]) for k in range(0, len(numbers), PER_LINE))


def _equations(mesh: VolumeMesh, masters: Array) -> Iterator[str]:
    """u(node) = u(master) + the sum of u(REF_k) over the axes k along which they lie apart.

    Every node on a far face, edge or corner is tied once, straight to its one master.
    """
    yield "*EQUATION"
    for node in np.flatnonzero(masters != np.arange(len(masters))).tolist():
        references = len(masters) + np.flatnonzero(mesh.points[node] == mesh.box)
        for freedom in (1, 2, 3):
            others = (f"{other + 1}, {freedom}, -1." for other in (masters[node], *references))
            terms = [f"{node + 1}, {freedom}, 1.", *others]
            yield str(len(terms))
            yield from (", ".join(terms[k : k + 4]) for k in range(0, len(terms), 4))


def _step(mesh: VolumeMesh, strain: Sequence[float]) -> Iterator[str]:
    yield from ("*STEP", "*STATIC", "*BOUNDARY", "PINNED, 1, 3")
    jumps = np.take(strain, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]) * mesh.box[:, None]
    for (axis, freedom), jump in np.ndenumerate(jumps):
        yield f"REF{'XYZ'[axis]}, {freedom + 1}, {freedom + 1}, {NUMBER % jump}"
    # The mean stress needs both: CalculiX reports the equations' forces only on the faces, and
    # Abaqus only on the reference nodes.
    yield from (f"*NODE PRINT, NSET={axis}MAX, TOTALS=YES\nRF" for axis in "XYZ")
    yield from (f"*NODE PRINT, NSET=REF{axis}\nRF" for axis in "XYZ")
    yield from ("*NODE FILE", "U", "*EL FILE", "S", "*END STEP")


def _lines(mesh: VolumeMesh, loading: Loading | None) -> Iterator[str]:
    count, masters = len(mesh.points), mesh.masters()
    yield f"** A periodic cell from torch_ellipsoids. Unit of length: {json.dumps(mesh.unit)[:100]}"
    yield f"** The ellipsoids were shifted by {mesh.shift.tolist()}"
    yield "** The displacement of REFX is the mean displacement gradient times the edge along x."
    yield "*NODE, NSET=NALL"
    row = f"%d, {NUMBER}, {NUMBER}, {NUMBER}"
    yield from numbered_lines(row, np.r_[mesh.points, np.diag(mesh.box)])
    yield f"*ELEMENT, TYPE={ABAQUS_ELEMENTS[mesh.kind]}, ELSET=EALL"
    row = ", ".join(["%d"] * (mesh.elements.shape[1] + 1))
    yield from numbered_lines(row, mesh.elements + 1)
    phases = dict(zip(SETS, map(np.flatnonzero, (mesh.labels == 0, mesh.labels)), strict=True))
    for name, rows in phases.items():
        yield from _set("ELSET", name, rows)
    for axis, letter in enumerate("XYZ"):
        yield from _set("NSET", f"{letter}MIN", mesh.face_nodes(axis, far=False))
        yield from _set("NSET", f"{letter}MAX", mesh.face_nodes(axis, far=True))
        yield from _set("NSET", f"REF{letter}", np.array([count + axis]))
    yield from _set("NSET", "PINNED", masters[mesh.elements[0, :1]])
    yield from _equations(mesh, masters)
    if loading is not None:
        for name in (name for name, rows in phases.items() if len(rows)):
            yield from (f"*MATERIAL, NAME={name}", *elastic_card(loading.laws[name]))
            yield f"*SOLID SECTION, ELSET={name}, MATERIAL={name}"
        for strain in loading.strains:
            yield from _step(mesh, strain)


def write_abaqus(mesh: VolumeMesh, loading: Loading | None, stream: BinaryIO) -> None:
    """The mesh, its sets and equations; with a `loading`, also its materials and steps."""
    stream.writelines(f"{line}\n".encode() for line in _lines(mesh, loading))


def abaqus_draft(structure: Structure, path: Path, request: Request) -> Draft:
    loading = _loading(request, [phase.name for phase in structure.ellipsoids.phases])
    voids = request.voids or (loading is not None and SETS[1] not in loading.laws)
    mesh, notes = volume_mesh(structure, replace(request, voids=voids))
    if loading is not None and len(loading.strains) > 1:
        notes += (
            "Its six steps are the strains xx, yy, zz, yz, xz and xy, each 0.001 with engineering "
            "shears. Each step's mean stress over 0.001 is a column of the stiffness.",
        )
    if mesh.box.prod() / len(mesh.elements) < CALCULIX_VOLUME:
        notes += (
            "CalculiX may refuse elements this small. Reconstruct in a smaller unit, such as um.",
        )
    return Draft({path: partial(write_abaqus, mesh, loading)}, notes)


FORMAT = ExportFormat((".inp",), abaqus_draft, (*VOLUME_OPTIONS, "elastic", "strain", "materials"))
