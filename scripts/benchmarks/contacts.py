"""Cells of touching particles, with and without their source's necks."""

from __future__ import annotations

import warnings

import numpy as np
import tifffile
from independent.cells import Cell
from independent.images import conductivities, s2_error, voxelize
from independent.joined import fused, pressed, sintered

import torch_ellipsoids as te

from .harness import ELECTRODE, Options, header, row, timed

MATRIX, PARTICLES = (1.0, 0.35), (25.0, 0.2)


def _responses(image: np.ndarray) -> np.ndarray:
    """C33, C44, and the conductivity along x and z at a contrast of 100, on the image's voxels."""
    materials = [te.Material(young=young, poisson=ratio) for young, ratio in (MATRIX, PARTICLES)]
    found = te.properties(image.astype(np.uint8), materials, errors=False, tolerance=1e-3)
    return np.r_[found.stiffness.diagonal()[2:4].numpy(), conductivities(image, axes=(0, 2))]


def _against_scan(name: str, image: np.ndarray, options: Options) -> None:
    target, wanted = te.characterize(te.Scan(image)), _responses(image)
    small = options.size({}, {"count": 20, "restarts": 0})
    for contacts, seeds in ((True, options.seeds(3)), (False, options.seeds(1))):
        figures = []
        for seed in seeds:
            result, seconds = timed(
                lambda s=seed, c=contacts: te.reconstruct(target, seed=s, contacts=c, **small)
            )
            cell = voxelize(Cell.of(result.cell), 1)
            misses = _responses(cell) / wanted - 1
            figures.append([s2_error(cell, image, source_is_periodic=False), seconds, *misses])
        error, seconds, *misses = np.mean(figures, 0)
        label = f"{name}, {image.mean():.0%}" if contacts else "control: without `--contacts`"
        shown = (f"{miss:+.1%}" for miss in misses)
        row(
            label,
            f"{target.necks.contiguity:.0%}" * contacts,
            len(result.cell),
            error,
            *shown,
            seconds,
        )


def joined(options: Options) -> None:
    """The time is that of the reconstruction alone, without reading and measuring the scan."""
    options.warm_up()
    count, side, seed = options.size(500, 100), options.size(144, 48), options.seed
    images = {"sintered spheres": voxelize(sintered(count, seed), 1 / side)}
    if not options.quick:
        images["flat grains, pressed along z"] = voxelize(pressed(count, seed), 1 / side)
        images["rough grains with rounded necks"] = fused(count, seed, side)
        if path := options.real_file(ELECTRODE, "the electrode scan"):
            # Its sides are 301, 301 and 251, whose large prime factors slow every FFT.
            images = {"electrode scan": tifffile.imread(path).T[:300, :300, :250] == 1} | images
    responses = "C33", "C44", "conductivity x", "z"
    header("source", "surface in necks", "count", "S2 error", *responses, "s")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", te.ReconstructionWarning)
        for name, image in images.items():
            _against_scan(name, image, options)
