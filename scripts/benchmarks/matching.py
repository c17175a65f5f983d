"""Cells of another size than their source: errors, conductivity, dense cells and restarts."""

from __future__ import annotations

from argparse import Namespace

import cases
import numpy as np
import referee
import tifffile
from scipy.spatial.transform import Rotation

import torch_ellipsoids as te

from .harness import header, judged, row, target_of, warm_up

# The referee's voxel for a cell of side 0.5.
VOXEL = 0.5 / 64


def _five_seeds(name: str, target: te.Target, mask: np.ndarray, voxel: float, first: int) -> None:
    results = [te.reconstruct(target, scale=0.5, seed=first + k) for k in range(5)]
    images = [referee.voxelize(judged(result), voxel) for result in results]
    errors = [referee.s2_error(image, mask, target.periodic) for image in images]
    k = np.array([[referee.conductivity(m, axis) for axis in range(3)] for m in (mask, *images)])
    conductivity = ", ".join(f"{value:+.1%}" for value in k[1:].mean(0) / k[0] - 1)
    count = len(results[0].ellipsoids)
    slowest = max(result.seconds for result in results)
    row(name, count, np.mean(errors), max(errors), slowest, conductivity)


def usual(options: Namespace) -> None:
    warm_up()
    header(
        "source, at half size",
        "count",
        "mean S2 error",
        "worst",
        "slowest s",
        "conductivity x, y, z",
    )
    path = options.shared / "data/scans/cement_128x128x128.tif"
    target = te.characterize(te.load(path, threshold=60, dark=True))
    _five_seeds("cement scan", target, tifffile.imread(path).T <= 60, 1, options.seed)
    for kind, count in (("chains", 510), ("clusters", 800)):
        source = cases.make(kind, count, 0.12, options.seed)
        mask = referee.voxelize(source, VOXEL)
        _five_seeds(f"{count} in {kind}, 12 %", target_of(source), mask, VOXEL, options.seed)


def _packed(semi_axes: np.ndarray, fraction: float, rng: np.random.Generator) -> referee.Structure:
    semi_axes = semi_axes * (fraction / (4 * np.pi / 3 * semi_axes.prod(1).sum())) ** (1 / 3)
    rotations = Rotation.random(len(semi_axes), random_state=rng).as_matrix()
    loose = referee.Structure(rng.random(semi_axes.shape), semi_axes, rotations, np.ones(3))
    return cases.push_apart(loose, 1.01)


def dense(options: Namespace) -> None:
    warm_up()
    rng, ones = np.random.default_rng(options.seed), np.ones((300, 3))
    radii = np.r_[20, 1, (1 + rng.random(298) * (20**-1.5 - 1)) ** (-1 / 1.5)]
    sources = {
        "aspect up to 3, 55 %": cases.make("ellipsoids", 300, 0.55, options.seed),
        "spheres, 60 %": cases.make("spheres", 300, 0.6, options.seed),
        "fibres of aspect 20, 10 %": _packed(ones * [20, 1, 1], 0.1, rng),
        "platelets of aspect 20, 10 %": _packed(ones * [20, 20, 1], 0.1, rng),
        "radii 1:20, 30 %": _packed(ones * radii[:, None], 0.3, rng),
    }
    header("source of 300, at 1.2 times the size", "count", "S2 error", "gap", "s")
    for name, source in sources.items():
        result = te.reconstruct(target_of(source), scale=1.2, min_gap=0, seed=options.seed)
        gap = referee.smallest_gap(judged(result))
        row(name, len(result.ellipsoids), result.error, gap, result.seconds)


def restarts(options: Namespace) -> None:
    warm_up()
    header("source, at half size; ten seeds", "count", "S2 error without", "with", "best rescue")
    for kind, count, fraction in (
        ("chains", 48, 0.05),
        ("clusters", 80, 0.1),
        ("chains", 510, 0.12),
    ):
        errors = []
        for seed in range(options.seed, options.seed + 10):
            target = target_of(cases.make(kind, count, fraction, seed))
            results = [te.reconstruct(target, scale=0.5, seed=seed, restarts=n) for n in (0, None)]
            errors.append([result.error for result in results])
        before, after = max(errors, key=lambda pair: pair[0] / pair[1])
        rescue = f"{before:.3f} to {after:.3f}"
        row(f"{count} in {kind}", len(results[0].ellipsoids), *np.mean(errors, 0), rescue)
