"""A tiny job whose only product is the compiled kernels that it leaves in the cache."""

from __future__ import annotations

from .starting import lasting_objects


def rehearse() -> None:
    with lasting_objects():
        import numpy as np

        import torch_ellipsoids as te

        from ..io.results import result_files

    random = np.random.default_rng(0)
    crowded = te.Ellipsoids(random.random((40, 3)), random.uniform(0.04, 0.08, (40, 3)))
    result_files(te.reconstruct(te.separate(crowded), scale=0.9))


if __name__ == "__main__":
    rehearse()
