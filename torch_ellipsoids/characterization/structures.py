"""The descriptors of known ellipsoids."""

import math

import numpy as np
import torch
from torch import Tensor

from .. import functional
from ..arrays import Array, Modes, as_float64
from ..errors import InputError
from ..functional.fourier import cell_units
from ..functional.fourier_grid import fastest_sum
from ..functional.fourier_sums import DirectSum
from ..functional.voxels import voxelize
from .correlation import Spectrum, feature_size, modes_within
from .estimation import estimate_covariance
from .gaps import count_near_pairs
from .sample import Structure
from .shapes import spans_of
from .target import Target

# Wavenumber times feature size up to which S2 is kept. Beyond, a ball's power is under 1 %.
KEPT_BAND = 6.0
# Exact recovery is tried, and a spectrum is kept for it, up to these counts of mixed and of equal
# shapes. Beyond them it fails with MAX_MODES. Equal shapes go further, for any pair fits any site.
RECOVERABLE_MIXED, RECOVERABLE_EQUAL = 500, 2000
# No spectrum holds more coefficients than a cube of this many modes.
MAX_MODES = 96
# Surfaces that cross by less than this share of the smallest semi-axis touch, up to rounding.
TOUCHING = 1e-7
# A window is voxelised this finely across the feature size, and with this many voxels at most.
VOXELS_PER_FEATURE, MAX_VOXELS = 6, 384**3


def recovery_modes(count: int) -> float:
    """The modes, along a cube's side, at which one pair stands out among `count` ellipsoids.

    A pair's signal over the noise of all the others grows as sqrt(coefficients) / count.
    """
    return max(8.0, 1.6 * count ** (2 / 3))


def recoverable(spans: Array) -> bool:
    """Whether a periodic cell of ellipsoids with these spans (N, 3, 3) is worth recovering."""
    if len(spans) <= RECOVERABLE_MIXED:
        return True
    return len(spans) <= RECOVERABLE_EQUAL and np.ptp(spans, axis=0).max() < 1e-9 * spans.max()


def kept_modes(semi_axes: Array, box: Array, recovery: bool = False) -> Modes:
    """The modes that describe a periodic structure, or those that let it be recovered."""
    per_mode = 2 * math.pi / np.cbrt(box).prod()
    modes = max(KEPT_BAND / feature_size(semi_axes) / per_mode, 16)
    if recovery:
        modes = max(modes, recovery_modes(len(semi_axes)))
    x, y, z = (max(m, 4) for m in modes_within(min(modes, MAX_MODES) * per_mode, box))
    return x, y, z


def periodic_spectrum(cell: tuple[Tensor, ...], modes: Modes, exact: bool) -> Spectrum:
    """The spectrum of (centers, semi_axes, rotations, box); to 2e-3 at least, or `exact`."""
    centers, semi_axes, rotations, box = cell
    spans, shares = map(as_float64, cell_units(semi_axes, rotations, box))
    kind = DirectSum if exact else fastest_sum
    summation = kind(spans, shares, modes, np.float64, reuse=False)
    return Spectrum((summation.transform(as_float64(centers / box)) ** 2).sum(0), as_float64(box))


def _gap(cell: tuple[Tensor, ...], periodic: bool) -> float:
    """The smallest gap. Raises an InputError if ellipsoids overlap."""
    centers, semi_axes, rotations, box = cell
    if not periodic:  # In a cell this large no image comes close.
        box = 2 * (centers.amax(0) - centers.amin(0) + 2 * semi_axes.max())
    tolerance = TOUCHING * float(semi_axes.min())
    pairs, gaps = functional.surface_gaps(centers, semi_axes, rotations, box, -tolerance)
    if len(gaps):
        first, second = sorted(pairs[gaps.argmin()].tolist())
        worst = f"ellipsoids {first} and {second}"
        if first == second:
            worst = f"ellipsoid {first} and its own periodic image"
        raise InputError(
            f"the source's ellipsoids overlap in {len(gaps)} place(s), most deeply {worst}, by "
            f"{-float(gaps.min()):.4g}. The analytical S2 holds only without overlap."
        )
    return max(functional.smallest_gap(centers, semi_axes, rotations, box), 0.0)


def describe_structure(structure: Structure) -> Target:
    """Exact functionals; an exact spectrum if it is periodic, else an estimated covariance."""
    if not len(structure.ellipsoids):
        raise InputError("the structure has no particles")
    with torch.no_grad():
        cell = tuple(t.detach().cpu().double().clone() for t in structure.ellipsoids.geometry())
    centers, semi_axes, rotations, box = cell
    if not all(tensor.isfinite().all() for tensor in cell):
        raise InputError("the structure holds NaN or infinity")
    axes, sides = as_float64(semi_axes), as_float64(box)
    if structure.periodic and (axes.min(1) > sides.min()).any():
        row = int(axes.min(1).argmax())
        raise InputError(
            f"ellipsoid {row}, with semi-axes {axes[row].tolist()}, is too large for its "
            f"box {sides.tolist()}"
        )
    gap = _gap(cell, structure.periodic)
    functionals, weights = (
        functional.minkowski_functionals(semi_axes, rotations),
        np.ones(len(axes)),
    )
    unit = structure.ellipsoids.unit
    near = count_near_pairs(
        as_float64(centers), axes, as_float64(rotations), sides, structure.periodic
    )
    if structure.periodic:
        fraction = float(functional.volumes(semi_axes / box).sum())
        recovery = recoverable(spans_of(axes, as_float64(rotations)))
        spectrum = periodic_spectrum(cell, kept_modes(axes, sides, recovery), exact=recovery)
        return Target(functionals, weights, fraction, sides, spectrum, gap, unit, (), near)
    feature = feature_size(axes)
    voxel = max(feature / VOXELS_PER_FEATURE, np.cbrt(sides).prod() / MAX_VOXELS ** (1 / 3))
    shape = np.maximum(np.round(sides / voxel), 2).astype(int)
    mask = voxelize(centers, semi_axes, rotations, box, tuple(shape), periodic=False)
    if not mask.any():
        raise InputError("the structure has no particles inside its box")
    covariance = estimate_covariance(mask, sides / shape, feature)
    note = f"Not periodic: fraction and S2 come from {' x '.join(map(str, shape))} voxels."
    return Target(
        functionals, weights, float(mask.mean()), sides, covariance, gap, unit, (note,), near
    )
