"""Measuring voxelised ellipsoids beside pykarambola, and characterizing a 1000^3 scan."""

from __future__ import annotations

import importlib.util
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from independent.cells import Cell
from independent.images import voxelize
from independent.sources import loose

import torch_ellipsoids as te
from torch_ellipsoids.shapes.ellipsoid_fit import fit_ellipsoids

from . import processes
from .harness import Options, header, row, skipped, timed

# Each particle's area (N,), integral of mean curvature (N,), and semi-axes (N, 3), longest first.
Measured = tuple[np.ndarray, np.ndarray, np.ndarray]


class Kind(NamedTuple):
    """Particles of about this `radius`, in voxels. Scaled by `core`, each meets no earlier one."""

    radius: float
    core: float
    fraction: float


# Each is the rarer phase, so every version of the package takes it for the particles.
KINDS = {"separate": Kind(7, 1.2, 0.15), "touching": Kind(13, 0.65, 0.48)}
# Sizes, and the semi-axes of one particle, vary between these factors.
SPREAD = 0.8, 1.2
# Particles are scattered this far beyond the scan, which is twice the longest semi-axis.
MARGIN = 44
# A particle that finds no room in so many places is dropped.
TRIES = 30


def _lattice(radius: float, spheres: bool, side: int, rng: np.random.Generator) -> Cell:
    """side^3 particles with the volume of a sphere of `radius` voxels, each in a box of its own."""
    shape = side**3, 3
    axes = np.ones(shape) if spheres else rng.uniform([1.2, 1, 0.7], [2, 1.2, 1], shape)
    axes *= radius / np.cbrt(axes.prod(1, keepdims=True))
    pitch = np.ceil(2 * axes.max()) + 4
    centers = (np.indices((side,) * 3).reshape(3, -1).T + 0.5) * pitch + rng.random(shape)
    return Cell(centers, axes, loose(axes, 1, rng).rotations, np.full(3, side * pitch))


def _labels(source: Cell, side: int) -> np.ndarray:
    mask = voxelize(source, 1)
    boxes = np.indices(mask.shape) * side // len(mask)
    return mask * (np.ravel_multi_index(boxes, (side,) * 3) + 1)


def _measured(sample: object) -> Measured:
    found = te.characterize(sample).functionals
    return 3 * found.w100.numpy(), 3 * found.w200.numpy(), fit_ellipsoids(found).semi_axes


def _equivalent_spheres(labels: np.ndarray) -> Measured:
    radii = np.cbrt(np.bincount(labels.ravel())[1:] * 3 / (4 * np.pi))
    return 4 * np.pi * radii**2, 4 * np.pi * radii, np.c_[radii, radii, radii]


def _tools() -> dict[str, Callable[[np.ndarray], Measured]]:
    tools = {
        "torch_ellipsoids, with S2": lambda labels: _measured(te.Scan(labels)),
        "control: spheres of equal volume": _equivalent_spheres,
    }
    if importlib.util.find_spec("pykarambola"):
        from pykarambola import minkowski_tensors_from_label_image as tensors

        tools["pykarambola"] = lambda labels: _measured(tensors(labels))
    else:
        skipped("pykarambola", "install it")
    return tools


def measuring(options: Options) -> None:
    rng, tools, side = np.random.default_rng(options.seed), _tools(), options.size(4, 2)
    for measure in tools.values():  # Load or compile the kernels.
        measure(_labels(_lattice(3, True, 2, rng), 2))
    errors = "area", "mean curvature", "semi-axes"
    header(f"{side**3} particles", "tool", *errors, "largest aspect", "ms each")
    cases = (6, False), (8, False), (12, False), (6, True)
    for radius, spheres in options.size(cases, cases[:1]):
        source = _lattice(radius, spheres, side, rng)
        labels, exact = _labels(source, side), (source.areas, source.curvatures, source.semi_axes)
        name = f"{'spheres' if spheres else 'ellipsoids'}, radius {radius}"
        for tool, measure in tools.items():
            found, seconds = timed(measure, labels)
            errors = (f"{np.abs(a / b - 1).mean():.2%}" for a, b in zip(found, exact, strict=True))
            aspect = f"{(found[2][:, 0] / found[2][:, 2]).max():.3f}" if spheres else ""
            row(name, tool, *errors, aspect, 1000 * seconds / side**3)


def _levels(form: np.ndarray, half: list[int], offset: np.ndarray) -> np.ndarray:
    """r . form r, for r from `offset - half` to `offset + half` in steps of one voxel."""
    x, y, z = (
        np.arange(-h, h + 1, dtype=np.float32) + o for h, o in zip(half, offset, strict=True)
    )
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = form.tolist()
    rows = np.ones((len(x), len(y), 3), np.float32)
    x = x[:, None]
    rows[..., 0], rows[..., 1] = xx * x * x + 2 * xy * x * y + yy * y * y, xz * x + yz * y
    return (rows.reshape(-1, 3) @ np.array([z**0, 2 * z, zz * z * z])).reshape(len(x), len(y), -1)


def _scatter(image: np.ndarray, count: int, kind: Kind, rng: np.random.Generator) -> int:
    """Paint new ellipsoids at random places where their cores are free. Returns how many fit."""
    axes = rng.uniform(*SPREAD, (count, 3))
    axes *= kind.radius * rng.uniform(*SPREAD, (count, 1)) / np.cbrt(axes.prod(1, keepdims=True))
    turns = np.linalg.qr(rng.normal(size=(count, 3, 3)))[0]
    forms = turns / axes[:, None] ** 2 @ turns.transpose(0, 2, 1)
    halves = (np.linalg.norm(turns * axes[:, None], axis=2) * max(kind.core, 1) + 0.5).astype(int)
    painted = 0
    for form, half in zip(forms, halves.tolist(), strict=True):
        level = _levels(form, half, rng.random(3, np.float32) - 0.5)
        core, (a, b, c) = level < kind.core**2, half
        for x, y, z in rng.integers(MARGIN // 2, len(image) - MARGIN // 2, (TRIES, 3)).tolist():
            room = image[x - a : x + a + 1, y - b : y + b + 1, z - c : z + c + 1]
            if not image[x, y, z] and not (room & core).any():
                room |= level < 1
                painted += 1
                break
    return painted


def write_scan(path: Path, side: int, kind: str, seed: int) -> tuple[int, float]:
    """side^3 bare bytes with particles of one of the `KINDS`, no two of them alike.

    Returns about how many particles there are, and their volume fraction.
    """
    wanted, rng, count = KINDS[kind], np.random.default_rng(seed), 0
    padded = np.zeros((side + 2 * MARGIN,) * 3, bool)
    image = padded[(slice(MARGIN, -MARGIN),) * 3]
    while (fraction := np.count_nonzero(image) / side**3) < wanted.fraction - 0.002:
        volume = (wanted.fraction - fraction) * (side + MARGIN) ** 3
        count += _scatter(padded, int(volume / (4.5 * wanted.radius**3)) + 1, wanted, rng)
    with path.open("wb") as stream:
        for plane in image:
            stream.write(plane * np.uint8(255))
    return round(count * (side / (side + MARGIN)) ** 3), float(fraction)


def large(options: Options) -> None:
    """The whole `characterize` command, on binary scans that have no noise."""
    side = options.size(1000, 64)
    header(f"{side}^3 uint8", "s", "GB", "control: reading alone, s", "GB", "the baseline, s", "GB")
    for kind in options.size(list(KINDS), ["separate"]):
        with tempfile.TemporaryDirectory() as folder:
            scan = Path(folder, "scan.raw")
            count, fraction = write_scan(scan, side, kind, options.seed)
            layout = "--shape", f"{side},{side},{side}", "--dtype", "uint8"
            job = "characterize", scan, *layout, "-o", Path(folder, "target.npz")
            read = "import sys, numpy; numpy.fromfile(sys.argv[1], 'uint8')"
            other = {"PYTHONPATH": str(options.baseline), "PYTHONSAFEPATH": "1"}
            command = "-m", "torch_ellipsoids", *job
            row(
                f"{count:,} {kind} particles, {fraction:.0%}",
                *processes.run_python(*command),
                *processes.run_python("-c", read, scan),
                *(processes.run_python(*command, **other) if options.baseline else ("", "")),
            )
