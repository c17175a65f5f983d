"""Surface meshes as a source: STL, PLY, OBJ, OFF and Karambola's `.poly`."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import torch

from ..arrays import Array
from ..characterization import Bodies
from ..characterization.polyhedra import measure_polyhedra
from ..characterization.shapes import fit_shapes
from ..errors import InputError
from .limits import check_rows
from .options import Options
from .placing import MANY, placed
from .text import read_text

SUFFIXES = ".stl", ".ply", ".obj", ".off", ".poly"


def _fans(polygons: list[list[int]]) -> Array:
    return np.array(
        [(p[0], p[k], p[k + 1]) for p in polygons for k in range(1, len(p) - 1)], int
    ).reshape(-1, 3)


def _read_poly(path: Path) -> tuple[Array, Array]:
    sections = re.fullmatch(r"\s*POINTS(.*?)POLYS(.*?)END\s*", read_text(path), re.S)
    if not sections:
        raise InputError("it is truncated or no Karambola file: it needs POINTS, POLYS and END")
    points = re.findall(r"(\d+)\s*:\s*(\S+)\s+(\S+)\s+([-+.\deE]+)", sections[1])
    index = {int(point[0]): k for k, point in enumerate(points)}
    polygons = [
        [index.get(int(n), -1) for n in face.split()]
        for face in re.findall(r":([\d\s]+)<", sections[2])
    ]
    return np.array([point[1:] for point in points], float), _fans(polygons)


def _check_claims(path: Path) -> None:
    with path.open("rb") as stream:
        head = stream.read(4096)
        stream.seek(max(path.stat().st_size - 4096, 0))
        tail = stream.read()
    if path.suffix.lower() == ".stl":
        if b"\0" in head or not head.lstrip().lower().startswith(b"solid"):
            check_rows(count := int.from_bytes(head[80:84], "little"))
            if path.stat().st_size < 84 + 50 * count:
                raise InputError(f"it is truncated: it is too short for its {count:,} triangles")
        elif not re.search(rb"end ?solid.*\s*\Z", tail.lower()):
            raise InputError("it is truncated: it does not end with endsolid")
    for found in re.finditer(rb"(?:^element \w+|\AOFF\s+(?:#.*\s+)*(?:\d+ +)?) *(\d+)", head, re.M):
        check_rows(int(found[1]))


def _read_with_trimesh(path: Path) -> tuple[Array, Array]:
    import trimesh  # Half a second, which only those who read meshes should pay.

    _check_claims(path)
    with path.open("rb") as stream:
        mesh = trimesh.load_mesh(
            stream, path.suffix[1:].lower(), process=False, skip_materials=True
        )
    return np.asarray(mesh.vertices, float), np.asarray(mesh.faces)


def read_surfaces(path: Path, options: Options) -> Bodies:
    """Each closed surface is a body. Where they are counts if they are many or have a box."""
    read = _read_poly if path.suffix.lower() == ".poly" else _read_with_trimesh
    functionals, centers, notes, warnings = measure_polyhedra(*read(path))
    if len(centers) < MANY and options.sample_box is None and not options.periodic:
        return Bodies(functionals, unit=options.unit, notes=notes, warnings=warnings)
    semi_axes, rotations, _ = fit_shapes(functionals)
    structure, inside = placed(centers, semi_axes, rotations, None, options, options.unit, [])
    functionals = functionals.select(torch.from_numpy(inside))
    return Bodies(functionals, unit=options.unit, placed=structure, notes=notes, warnings=warnings)
