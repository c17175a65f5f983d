"""The stiffness of a voxel image by muGrid, on the same trilinear bricks as ours."""

from __future__ import annotations

import numpy as np

PAIRS = (0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)
# With this, its diagonal terms are right to about 1e-4, as ours are.
RESIDUAL = 1e-2


def stiffness(labels: np.ndarray, constants: np.ndarray, residual: float = RESIDUAL) -> np.ndarray:
    """(6, 6), for each phase's Young's modulus and Poisson's ratio (P, 2). Single precision."""
    import muGrid
    from muGrid.Preconditioners import make_reference_stiffness_preconditioner
    from muGrid.Solvers import conjugate_gradients

    young, poisson = np.transpose(constants)
    shear = young / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - 2 * poisson)
    spacing, engine = [1.0] * 3, muGrid.FFTEngine(labels.shape, ghosts=1)
    operator = muGrid.IsotropicStiffnessOperator(3, spacing)

    def field(name: str, *components: int) -> object:
        return engine.real_space_field(name, components=components, dtype=np.float32)

    moduli, u, load = (field("lame"), field("shear")), field("u", 3), field("load", 3)
    for own, values in zip(moduli, (lame, shear), strict=True):
        own.p[...] = values[labels.astype(int)]
        engine.communicate_ghosts(own)

    def forces(displacement: object, out: object) -> None:
        engine.communicate_ghosts(displacement)
        operator.apply(displacement, *moduli, out)

    reference = {"lambda_ref": lame[0], "mu_ref": shear[0], "grid_spacing": spacing}
    green = make_reference_stiffness_preconditioner(
        engine, dtype=np.float32, element=muGrid.FEMElement.q1, **reference
    )
    columns = []
    for i, j in PAIRS:
        strain = np.zeros((3, 3))
        strain[i, j] = strain[j, i] = 1 if i == j else 0.5
        operator.apply_macro_rhs(*(own._cpp for own in moduli), list(-strain.ravel()), load._cpp)
        u.p[...] = 0
        collection = engine.real_space_collection
        conjugate_gradients(engine.communicator, collection, load, u, forces, green, rtol=residual)
        engine.communicate_ghosts(u)
        total = operator.average_stress(u._cpp, *(own._cpp for own in moduli), list(strain.ravel()))
        columns.append([np.reshape(total, (3, 3))[pair] / labels.size for pair in PAIRS])
    return np.transpose(columns)
