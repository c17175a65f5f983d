"""The effective conductivity of a cell, by finite elements with scikit-fem.

torch-ellipsoids export out/structure.json -o cell.vtu
python scripts/fem_conductivity.py cell.vtu --contrast 10
"""

from __future__ import annotations

import argparse
from pathlib import Path

import meshio
import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import cg
from skfem.helpers import dot, grad


def fem_conductivity(path: Path, contrast: float) -> np.ndarray:
    """The tensor (3, 3) for a matrix of conductivity 1, from a .vtu of linear tetrahedra."""
    file = meshio.read(path)
    points = file.points / file.points.max()
    mesh = skfem.MeshTet(points.T.copy(), file.cells_dict["tetra"].T.copy())
    local = np.where(file.cell_data["phase"][0], contrast, 1.0)[:, None]
    form = skfem.BilinearForm(lambda u, v, _: local * dot(grad(u), grad(v)))
    stiffness = form.assemble(skfem.Basis(mesh, skfem.ElementTetP1(), intorder=1))
    # A periodic fluctuation has one unknown for each node that is its own master.
    unknowns = np.unique(file.point_data["master"], return_inverse=True)[1]
    spread = sparse.csr_array((np.ones(len(points)), (np.arange(len(points)), unknowns)))
    reduced = spread.T @ stiffness @ spread
    jacobi = sparse.diags_array(1 / reduced.diagonal())
    fields = np.array(
        [
            x - spread @ cg(reduced, spread.T @ (stiffness @ x), rtol=1e-8, M=jacobi)[0]
            for x in points.T
        ]
    )
    return fields @ (stiffness @ fields.T) / points.max(0).prod()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mesh", type=Path)
    parser.add_argument("--contrast", type=float, default=10)
    options = parser.parse_args()
    print(fem_conductivity(options.mesh, options.contrast).round(4))
