"""Tiny jobs whose only product is the compiled kernels that they leave in the cache."""

from __future__ import annotations

import sys

from .starting import lasting_objects


def rehearse_search() -> None:
    with lasting_objects():
        import numpy as np

        import torch_ellipsoids as te

        from ..io.results import result_files

    random = np.random.default_rng(0)
    crowded = te.Ellipsoids(random.random((40, 3)), random.uniform(0.04, 0.08, (40, 3)))
    result_files(te.reconstruct(te.separate(crowded), scale=0.9))


def rehearse_solve() -> None:
    """Only the preconditioner, since the command itself compiles the rest meanwhile."""
    with lasting_objects():
        import torch

        from ..homogenization.bricks.green import Green

    forces = torch.zeros(3, 4, 4, 4, dtype=torch.float32)
    Green(torch.eye(25, dtype=torch.float64), (4, 4, 4), forces.dtype)(forces, forces.clone())


if __name__ == "__main__":
    {"search": rehearse_search, "solve": rehearse_solve}[sys.argv[1]]()
