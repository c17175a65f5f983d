"""Cells from plane sections, against the solids that the sections were cut from."""

from __future__ import annotations

import numpy as np
import tifffile
from independent.cells import Cell
from independent.images import conductivities, s2_error, voxelize
from independent.sections import sections_with
from independent.sources import generate

import torch_ellipsoids as te

from .harness import CEMENT_THRESHOLD, ELECTRODE, Options, header, judged, row, timed

SOLIDS = {"spheres": 0.2, "ellipsoids": 0.2, "ellipsoids in clusters": 0.12}
MATERIALS = [te.Material(1, 0.35), te.Material(25, 0.2)]
# The sections cut so many particles, of which about 1,500 are whole and resolved.
CUT_PARTICLES = 1750
# A mean radius has this many pixels, and this many voxels where stiffness is solved.
PIXELS_IN_RADIUS, VOXELS_IN_RADIUS = 5.3, 2.7
# So many slices of a real scan stand for its micrographs.
SLICES = 16


def _truth(solid: Cell) -> dict[str, float]:
    return {
        "volume_fraction": solid.fraction,
        "mean_radius": float(np.cbrt(solid.semi_axes.prod(1)).mean()),
        "mean_aspect": float((solid.semi_axes.max(1) / solid.semi_axes.min(1)).mean()),
    }


def _cut(solid: Cell, options: Options, seed: int, normal: int = 2, **stated: str) -> te.Sections:
    pixel = 1 / round(PIXELS_IN_RADIUS / _truth(solid)["mean_radius"])
    images = sections_with(solid, options.size(CUT_PARTICLES, 150), pixel, seed, normal)
    return te.Sections(images, pixel, **stated)


def _stiffness(cell: Cell, voxel: float) -> np.ndarray:
    """The means of the normal and of the shear terms."""
    particles = te.Ellipsoids(*cell).requires_grad_(False)
    found = te.properties(particles, MATERIALS, resolution=round(cell.box[0] / voxel), errors=False)
    return found.stiffness.numpy().diagonal().reshape(2, 3).mean(1)


def _off(value: float, truth: float) -> str:
    return f"{value / truth - 1:+.1%}"


def _generated(kind: str, options: Options) -> None:
    solid = generate(kind, options.size(3000, 100), SOLIDS[kind], options.seed)
    truth = _truth(solid)
    voxel = 1 / round(VOXELS_IN_RADIUS / truth["mean_radius"])
    image, stiffness = voxelize(solid, voxel / 1.5), _stiffness(solid, voxel)
    for seed in options.seeds(2):
        sections = _cut(solid, options, seed)
        result, seconds = timed(te.reconstruct, sections)
        scan = te.Scan(image, voxel / 1.5, trim=False)
        cell, record = judged(result), result.target.stereology
        found = [_off(record.intervals[name].value, value) for name, value in truth.items()]
        profiles = np.average(record.profiles[:, :2], 0, record.profiles[:, 2])
        control = ", ".join(map(_off, profiles, list(truth.values())[1:]))
        apart = _stiffness(cell, voxel) / stiffness - 1
        error = s2_error(voxelize(cell, voxel / 1.5), image)
        slower = seconds / timed(te.reconstruct, scan)[1]
        row(kind, *found, control, error, f"{apart[np.abs(apart).argmax()]:+.1%}", slower)


def _chains(options: Options) -> None:
    solid = generate("spheres in chains", 1500, 0.12, options.seed)
    voxel = 1 / round(4 / solid.semi_axes.mean())

    def ratio(cell: Cell) -> float:
        across, along = conductivities(voxelize(cell, voxel), axes=(0, 2))
        return along / across

    truth, found = ratio(solid), []
    for seed in options.seeds(3):
        sections = _cut(solid, options, seed, 1, axis="z", planes="xz")
        found.append(_off(ratio(judged(te.reconstruct(sections, seed=seed))), truth))
    control = ratio(judged(te.reconstruct(_cut(solid, options, options.seed, 1))))
    print(f"\nChains conduct {truth:.3f} times as well along their axis as across it.")
    print(f"With the axis stated: {', '.join(found)}. Control, without: {_off(control, truth)}.")


def _slices_error(scan: np.ndarray, normal: int, first: int, seed: int, **stated: str) -> float:
    slices = np.moveaxis(scan, normal, 0)[first :: scan.shape[normal] // SLICES][:SLICES]
    cell = judged(te.reconstruct(te.Sections(slices, **stated), seed=seed))
    return s2_error(voxelize(cell, 1), scan, False)


def _cement(options: Options) -> None:
    if (path := options.cement()) is not None:
        scan = tifffile.imread(path).T <= CEMENT_THRESHOLD
        choices = enumerate(np.ndindex(3, len(scan) // SLICES), options.seed)
        errors = np.sort([_slices_error(scan, *choice, seed) for seed, choice in choices])
        print(
            f"\nEvery set of {SLICES} evenly spaced slices of the cement scan: {errors.round(3)}."
        )


def _electrode(options: Options) -> None:
    """It was pressed along z, which sections across z cannot show."""
    if (path := options.real_file(ELECTRODE, "the electrode scan")) is not None:
        scan, first = tifffile.imread(path).T == 1, options.seed % 15
        along = _slices_error(scan, 0, first, options.seed, planes="yz", axis="z")
        across = _slices_error(scan, 2, first, options.seed)
        print(f"The electrode: {along:.3f} along its stated axis, and {across:.3f} across it.")


def from_sections(options: Options) -> None:
    """Times include measuring, and are over those for a scan of the whole solid."""
    options.warm_up()
    header(
        *("solid", "fraction", "mean radius", "mean aspect", "control: the profiles' own"),
        *("3D S2 error", "stiffness", "time over the 3D job's"),
    )
    for kind in options.size(list(SOLIDS), ["ellipsoids"]):
        _generated(kind, options)
    if not options.quick:
        _chains(options)
    _cement(options)
    _electrode(options)


def intervals(options: Options) -> None:
    """How often each 95 % interval holds the truth. The control is an interval half as wide."""
    header("solid", "trials", "fraction", "mean radius", "mean aspect", "control", "false alarms")
    for kind in options.size(list(SOLIDS), ["ellipsoids"]):
        held, halved, alarms = [], [], 0
        for seed in options.seeds(4):
            solid = generate(kind, options.size(6000, 100), SOLIDS[kind], seed)
            truth = np.array(list(_truth(solid).values()))
            for normal in range(options.size(3, 1)):
                target = te.characterize(_cut(solid, options, seed, normal))
                value, low, high = np.array(list(target.stereology.intervals.values())).T
                held.append((low <= truth) & (truth <= high))
                halved.append((low + value <= 2 * truth) & (2 * truth <= high + value))
                alarms += bool(target.warnings)
        row(kind, len(held), *np.sum(held, 0).tolist(), f"{np.mean(halved):.0%}", alarms)
