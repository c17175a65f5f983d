"""The descriptors of particles whose shapes and places are known."""

import math

import numpy as np
import torch
from torch import Tensor

from ...arrays import Array, Modes, as_float64
from ...errors import InputError
from ...functional.contact.gaps import least_of
from ...messages import by_audience, option
from ...progress import stage
from ...shapes import ELLIPSOID, Shape, spans_of
from ..correlations.s2 import MAX_MODES, Spectrum, feature_size, modes_within
from ..necks.overlaps import TOUCHING, necks_of, union_fraction
from ..sample import Structure
from ..target import Target
from .gaps import count_near_pairs
from .union import overfull, voxel_union

# Wavenumber times feature size up to which S2 is kept. Beyond, a ball's power is under 1 %.
KEPT_BAND = 6.0
# Exact recovery is tried, and a spectrum is kept for it, up to these counts of mixed and of equal
# shapes. That spectrum costs count^3, which every user of a larger source would pay. Equal shapes
# go further and make do with MAX_MODES, for any pair fits any site.
RECOVERABLE_MIXED, RECOVERABLE_EQUAL = 600, 1000
# A user may ask for that spectrum up to this count, the largest that has been recovered.
RECOVERABLE_ON_REQUEST = 1000
# Ellipsoids that were not fitted to real particles may share this much of their volume, and
# overlap by this many shortest semi-axes. More is a mistake, such as diameters given as radii.
MOST_SHARED, DEEPEST = 0.1, 1.0
# Ellipsoids with the volumes of real particles, however ragged and dense, share less than this.
MOST_SHARED_FITS = 0.3
# Fewer centres than this span no volume, so they tell nothing of their sample's box.
FEWEST = 4
# Sharing less than this changes the analytical S2 by less than voxels would.
NEGLIGIBLE_SHARED = 5e-4
# No semi-axis is longer than this many times the box.
LONGEST = 10
# No real sample has lengths further apart than the first factor, or sides than the second.
EXTREME, FLATTEST = 1e8, 1e4


def recovery_modes(count: int) -> float:
    """The modes, along a cube's side, at which one pair stands out among `count` ellipsoids.

    A pair's signal over the noise of all the others grows as sqrt(coefficients) / count.
    """
    return max(8.0, 1.6 * count ** (2 / 3))


def recovered_by_default(spans: Array) -> bool:
    """Whether a periodic cell of ellipsoids with these spans (N, 3, 3) is worth recovering."""
    if len(spans) <= RECOVERABLE_MIXED:
        return True
    return len(spans) <= RECOVERABLE_EQUAL and np.ptp(spans, axis=0).max() < 1e-9 * spans.max()


def kept_for_recovery(spans: Array, s2: Spectrum) -> bool:
    """Whether this spectrum of those ellipsoids holds the modes that recover them."""
    side = s2.wavenumbers.min() * np.cbrt(s2.box).prod() / (2 * math.pi)
    return recovered_by_default(spans) or side > MAX_MODES + 0.5


def _requested_modes(count: int, box: Array) -> Modes:
    """The modes for a source that is larger than those that are recovered by default."""
    if count > RECOVERABLE_ON_REQUEST:
        raise InputError(
            f"{option('recoverable', True)} takes up to {RECOVERABLE_ON_REQUEST:,} particles; "
            f"got {count:,}"
        )
    # Among so many, the largest two have twice the mean power, so half the coefficients do.
    side = max(recovery_modes(count) / 2 ** (1 / 3), recovery_modes(RECOVERABLE_MIXED))
    x, y, z = (m + 1 for m in modes_within(2 * math.pi * side / np.cbrt(box).prod(), box))
    return x, y, z


def kept_modes(semi_axes: Array, box: Array, recovery: bool = False) -> Modes:
    """The modes that describe a periodic structure, or those that let it be recovered."""
    per_mode = 2 * math.pi / np.cbrt(box).prod()
    modes = np.clip(KEPT_BAND / feature_size(semi_axes) / per_mode, 16, MAX_MODES)
    if recovery:
        count = len(semi_axes)
        modes = max(modes, recovery_modes(count) if count <= RECOVERABLE_MIXED else MAX_MODES)
    x, y, z = (max(m, 4) for m in modes_within(modes * per_mode, box))
    return x, y, z


def periodic_spectrum(
    shape: Shape, cell: tuple[Tensor, ...], modes: Modes, exact: bool, less: Array | None = None
) -> Spectrum:
    """The spectrum of (centers, semi_axes, rotations, box); to 2e-3 at least, or `exact`.

    For the union of particles that overlap, `less` is their `lens_transform`.
    """
    centers, semi_axes, rotations, box = cell
    with stage("measuring S2"):
        transform = shape.transform(semi_axes, rotations, box, modes, exact=exact, reuse=False)
        parts = transform(centers).numpy()
        parts = parts if less is None else parts - less
        return Spectrum(np.einsum("kxyz,kxyz->xyz", parts, parts), as_float64(box))


def _if_meant() -> str:
    mark = by_audience(
        python="make the cell with contacts=True",
        command_line='give the structure file "version": 2 and "contacts": true',
    )
    return f"If the material is meant to be their union, {mark}."


def _overlaps(cell: tuple[Tensor, ...], structure: Structure) -> tuple[float, str]:
    """The smallest gap, and in words where particles overlap, if they do."""
    centers, semi_axes, rotations, box = cell
    if not structure.periodic:  # In a cell this large no image comes close.
        box = 2 * (centers.amax(0) - centers.amin(0) + 2 * semi_axes.max())
    shape = structure.ellipsoids.shape
    tolerance = TOUCHING * float(semi_axes.min())
    pairs, gaps = shape.gaps(centers, semi_axes, rotations, box, -tolerance)
    if not len(gaps):
        return max(least_of(shape.gaps, centers, semi_axes, rotations, box), 0.0), ""
    depths = -gaps / semi_axes.amin(1)[pairs].amin(1)
    first, second = sorted(pairs[depths.argmax()].tolist())
    worst = f"{shape.name}s {first} and {second}"
    if first == second:
        worst = f"{shape.name} {first} and its own periodic image"
    words = f"overlap in {len(gaps)} place(s), most deeply {worst}, by {-gaps[depths.argmax()]:.4g}"
    if depths.max() > DEEPEST and not (structure.measured or structure.ellipsoids.contacts):
        raise InputError(
            f"the source's {shape.name}s {words}. They may overlap only a little. {_if_meant()}"
        )
    return float(gaps.min()), words


def _checked_geometry(structure: Structure) -> tuple[Tensor, ...]:
    if not len(structure.ellipsoids):
        raise InputError("the structure has no particles")
    with torch.no_grad():
        cell = tuple(t.detach().cpu().double().clone() for t in structure.ellipsoids.geometry())
    if not all(tensor.isfinite().all() for tensor in cell):
        raise InputError("the structure holds NaN or infinity")
    centers, axes, _, sides = map(as_float64, cell)
    lengths = np.r_[axes.ravel(), sides]
    if (
        not 1 / EXTREME**3
        < lengths.min()
        <= lengths.max()
        < min(EXTREME**3, EXTREME * lengths.min())
    ):
        raise InputError(
            f"its semi-axes and sides run from {lengths.min():.3g} to {lengths.max():.3g}; are "
            "all in one unit?"
        )
    if np.abs(centers).max() > EXTREME * sides.min() or sides.max() > FLATTEST * sides.min():
        raise InputError(f"its box {sides.tolist()} is far too flat, or a centre is far outside it")
    too_large = (axes.min(1) > sides.min()) | (axes.max(1) > LONGEST * sides.max())
    if too_large.any():
        row, name = int(too_large.argmax()), structure.ellipsoids.shape.name
        raise InputError(
            f"{name} {row}, with semi-axes {axes[row].tolist()}, is too large for its box "
            f"{sides.tolist()}"
        )
    return cell


def _at_fraction(s2: Spectrum, fraction: float) -> Spectrum:
    """The same correlations, with the mean and the variance of this volume fraction."""
    if fraction >= 1:
        raise overfull()
    own = math.sqrt(s2.values[0, 0, 0])
    values = s2.values * (fraction * (1 - fraction) / (own * (1 - own)))
    values[0, 0, 0] = fraction**2
    return Spectrum(values, s2.box)


def _shapes_only(cell: tuple[Tensor, ...], structure: Structure) -> Target:
    count = len(cell[0])
    note = (
        f"{count} particle(s) are too few to show their sample's box, so only their shapes are "
        f"used. Give {option('sample_box')} or {option('volume_fraction')}."
    )
    return Target(
        structure.ellipsoids.shape.functionals(cell[1], cell[2]),
        np.ones(count),
        None,
        None,
        unit=structure.ellipsoids.unit,
        notes=(*structure.notes, note),
        warnings=structure.warnings,
    )


def describe_structure(
    structure: Structure, recoverable: bool = False, part: bool = False
) -> Target:
    """Exact functionals; S2 is analytical if periodic and free of overlap, else from voxels.

    A `part` is one phase of several, which needs no spectrum for recovery.
    """
    cell, shape = _checked_geometry(structure), structure.ellipsoids.shape
    centers, axes, rotations, sides = map(as_float64, cell)
    if len(axes) < FEWEST and not (structure.bounded or structure.periodic):
        return _shapes_only(cell, structure)
    with stage("looking for overlaps"):
        gap, overlaps = _overlaps(cell, structure)
    if recoverable and overlaps:
        raise InputError(
            f"{option('recoverable', True)} needs {shape.name}s that are apart, but they {overlaps}"
        )
    notes, warnings = list(structure.notes), structure.warnings
    meant = structure.ellipsoids.contacts
    fraction = float(shape.volumes(cell[1] / cell[3]).sum())
    union = None if structure.periodic and not overlaps else voxel_union(cell, structure)
    if union and overlaps:
        said = f"{shape.name}s {overlaps}, and share {union.shared:.1%} of their volume"
        limit = MOST_SHARED if structure.stated_volume is None else MOST_SHARED_FITS
        if union.shared > MOST_SHARED and not (structure.measured or meant):
            raise InputError(f"the source's {said}. The limit is {MOST_SHARED:.0%}. {_if_meant()}")
        if union.shared > limit and not meant:
            warnings += (f"The source's {said}. Are the sizes diameters, or rows repeated?",)
        else:
            apart = " The particles did not, so their stated volumes give the volume fraction."
            notes.append(f"The source's {said}." + apart * (structure.stated_volume is not None))
    if union and (union.shared > NEGLIGIBLE_SHARED or not structure.periodic):
        fraction, s2 = union.fraction, union.s2
        notes.append(union.note)
    else:
        recovery = not (overlaps or part) and recovered_by_default(spans_of(axes, rotations))
        modes = kept_modes(axes, sides, recovery)
        if recoverable and not recovery:
            modes = _requested_modes(len(axes), sides)
        s2 = periodic_spectrum(shape, cell, modes, exact=recovery or recoverable)
    if meant and overlaps and structure.periodic and shape == ELLIPSOID:
        fraction = union_fraction(structure.ellipsoids)
    if structure.stated_volume is not None and isinstance(s2, Spectrum):
        fraction = float(structure.stated_volume / sides.prod())
        s2 = _at_fraction(s2, fraction)
    with stage("measuring particles and gaps"):
        functionals = shape.functionals(cell[1], cell[2])
        near_pairs = count_near_pairs(shape, centers, axes, rotations, sides, structure.periodic)
        necks = necks_of(cell, structure, bool(overlaps), union.shared if union else 0.0)
    return Target(
        functionals,
        np.ones(len(axes)),
        fraction,
        s2,
        gap,
        structure.ellipsoids.unit,
        tuple(notes),
        near_pairs,
        warnings=warnings,
        necks=necks,
        uncertainty=union.uncertainty if union else None,
    )
