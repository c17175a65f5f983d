"""Tetrahedra of cells with necks and of fibres: their validity, and their stiffness in CalculiX."""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from independent.joined import pressed, sintered
from independent.unions import neck_area

import torch_ellipsoids as te

from .harness import Options, header, row, skipped
from .random_meshes import check_tetrahedra

NECK_COUNTS = 60, 60, 60, 60, 60, 70, 70, 80, 100, 500
# E and nu of the matrix and of the particles.
ELASTIC = 1, 0.35, 25, 0.2


def cell_with_necks(count: int, seed: int) -> te.Ellipsoids:
    source = te.Ellipsoids(*(sintered, pressed)[seed % 2](2 * count, seed), contacts=True)
    return te.reconstruct(source, count=count, contacts=True, restarts=0, seed=seed).cell


def cell_of_fibres(side: int, aspect: float, seed: int) -> te.Ellipsoids:
    """At 15 %, a tenth of a radius apart. A side of 95 holds 50 fibres of aspect 15."""
    lengths, tensor = 6 * aspect * np.array([0.75, 1, 1.25]), [0.65, 0.28, 0.07]
    fibres = te.population(
        6, shape="cylinder", length=lengths, orientation_tensor=tensor, volume_fraction=0.15
    )
    return te.reconstruct(fibres, box=side, seed=seed).cell


def _meshed_necks(mesh: te.meshing.VolumeMesh) -> float:
    """The area of the triangles between two particles."""
    inside = mesh.labels > 0
    faces = np.sort(mesh.elements[inside][:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]], 2)
    order = np.lexsort((faces := faces.reshape(-1, 3)).T)
    faces, labels = faces[order], mesh.labels[inside].repeat(4)[order]
    corners = mesh.points[faces[1:][(faces[1:] == faces[:-1]).all(1) & (np.diff(labels) != 0)]]
    sides = corners[:, 1:] - corners[:, :1]
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


def necks(options: Options) -> None:
    """The time is the mesher's CPU time, without writing a file. The first includes compiling."""
    errors = "volume error", "neck area over true", "control: the same for as many bricks"
    header("count", "fraction", "elements", "s", *errors, "smallest angle", "share under 10")
    for seed, count in enumerate(options.size(NECK_COUNTS, [12]), options.seed):
        cell, start = cell_with_necks(count, seed), time.process_time()
        try:
            mesh = te.meshing.tetrahedral_mesh(cell)
        except (te.InputError, te.MeshError) as fault:
            row(count, f"refused: {fault}", *[""] * 7)
            continue
        seconds, area = time.process_time() - start, neck_area(cell)
        error, angles = check_tetrahedra(mesh.points, mesh.elements, mesh.labels, mesh.shift, cell)
        labels = te.meshing.voxel_mesh(cell, side := round(np.cbrt(len(angles)))).labels
        shape = np.round(side * (cell.box / cell.box.max()).numpy()).astype(int)
        image, control = labels.reshape(shape), 0.0
        for axis, other in enumerate(np.roll(image, 1, k) for k in range(3)):
            shared = ((image != other) & (image > 0) & (other > 0)).mean()
            control += shared * (cell.box.prod() * shape[axis] / cell.box[axis]).item()
        figures = error, _meshed_necks(mesh) / area, control / area, angles.min()
        row(len(cell), (labels > 0).mean(), len(angles), seconds, *figures, (angles < 10).mean())


def calculix_c11(cell: te.Ellipsoids, **meshing: float | None) -> tuple[float, int]:
    """The stiffness along x from the exported deck, and its number of nodes."""
    with tempfile.TemporaryDirectory() as folder:
        te.export(cell, deck := Path(folder, "cell.inp"), elastic=ELASTIC, **meshing)
        text = deck.read_text().replace("*NODE FILE\nU\n*EL FILE\nS\n", "")
        deck.write_text(text.replace("*STATIC", "*STATIC, SOLVER=ITERATIVE CHOLESKY"))
        subprocess.run(["ccx", "cell"], cwd=folder, capture_output=True, check=True)
        force = re.findall(r"total force.*\s+(\S+)", deck.with_suffix(".dat").read_text())[0]
    nodes = text.partition("*ELEMENT")[0].partition("*NODE")[2].count("\n") - 4
    return float(force) / cell.box[1:].prod().item() / 0.001, nodes


def mesh_stiffness(options: Options) -> None:
    if not shutil.which("ccx"):
        skipped("the decks, each with its control", "install CalculiX")
    materials = [te.Material(young=e, poisson=nu) for e, nu in (ELASTIC[:2], ELASTIC[2:])]
    fibres = cell_of_fibres(*options.size((95, 15), (20, 2)), options.seed)
    cells = {"fibres": (fibres, fibres.box.min().item() / 4)}
    if not options.quick:
        cells["necks"] = cell_with_necks(NECK_COUNTS[0], options.seed), None
    header("cell", "count", "method", "nodes", "C11", "over the finest voxels")
    for name, (cell, size) in cells.items():
        found = {}
        for side in options.size((None, 160), (24,)):
            with torch.no_grad():
                solved = te.properties(cell, materials, resolution=side, errors=False)
            found[f"control: `properties`, {max(solved.resolution)} voxels"] = (
                finest := solved.stiffness[0, 0].item(),
                int(np.prod(solved.resolution)),
            )
        for order in options.size((1, 2), (1,)) if shutil.which("ccx") else ():
            found[f"CalculiX, order {order}"] = calculix_c11(cell, mesh_size=size, order=order)
        for method, (value, nodes) in found.items():
            row(name, len(cell), method, nodes, f"{value:.3f}", f"{value / finest - 1:+.1%}")
