"""The first stage of a reconstruction: choose the cell's particles."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...arrays import Array, as_float64
from ...characterization import Target
from ...characterization.correlations.s2 import Spectrum
from ...errors import InputError
from ...functional.contact.gaps import DEFAULT_GAP_SHARE
from ...messages import option, two_digits
from ...nn import Ellipsoids
from ...progress import stage
from ...shapes import Fits, Shape, spans_of
from ...shapes.phases import require_ellipsoids, require_one_phase
from ..methods.paper_shapes import fit_shapes_as_published
from ..settings import Settings
from .cell_size import choose_size
from .particles import Population, check_room, meets_own_image, too_large
from .remedies import larger_cell
from .reweighting import reweight
from .strata import draw

# Particles too large for the cell are left out, with a warning, if they hold under this share of
# the inclusions' volume. Beyond it the cell would be of another material.
OMITTED_SHARE = 0.25
# A particle whose area or curvature differs this much from its ellipsoid's is no ellipsoid. A cube
# is at 0.2, two touching spheres at 0.25, and voxelised ellipsoids stay under 0.05.
POOR_FIT = 0.22
# Rescaling lengths by more than this share is worth a warning; all of it is in the result.
NOTABLE_RESCALE = 0.03
# Beyond this count a cell is more likely a slip in the unit than a wish.
MAX_COUNT = 200_000
# The default gap stays this far below the source's, in the scaled cell, so that the source
# itself is valid despite rounding.
GAP_SLACK = 1e-11


def _expected_counts(
    shape: Shape, fits: Fits, weights: Array, box: Array, fraction: float, settings: Settings
) -> tuple[Array, list[str]]:
    """How often each particle of the source should come, and a warning if some cannot."""
    shares = shape.volumes(fits.semi_axes / box)
    growth = 1.0
    if settings.count is not None:
        growth = (fraction / (settings.count * np.average(shares, weights=weights))) ** (1 / 3)
    sized = fits.semi_axes * growth
    gap = settings.min_gap or 0.0
    large = meets_own_image(shape, sized, fits.rotations, box, gap)
    lost = (weights * shares)[large].sum() / (weights * shares).sum()
    larger = larger_cell(shape, fits.semi_axes, fraction, gap, weights)
    if lost > OMITTED_SHARE:
        raise too_large(sized[large], box, gap, larger)
    weights = weights * ~large
    total = settings.count or fraction / np.average(shares, weights=weights)
    if total < 0.5:
        raise InputError(
            f"the particles are too large for this cell: at a volume fraction of {fraction:.3g} it "
            f"holds {total:.2g} of one. Give {larger}."
        )
    if total > MAX_COUNT:
        raise InputError(
            f"this cell would hold {total:.3g} particles, and the limit is {MAX_COUNT:,}. "
            "Is its size in the source's unit?"
        )
    omitted = (
        f"Left out {large.sum()} particle(s) too large for this cell, with {lost:.1%} of the "
        f"inclusions' volume. To make room for them, give {larger}."
    )
    return weights * (total / weights.sum()), [omitted] if large.any() else []


def _poor_fits(fits: Fits, weights: Array) -> tuple[float, list[str]]:
    """The share of the volume in particles that no ellipsoid fits, and a warning if any."""
    poor = fits.misfit > POOR_FIT
    volumes = weights * (fits.semi_axes / fits.semi_axes.max()).prod(1)
    share = float(volumes[poor].sum() / volumes.sum())
    message = (
        f"No ellipsoid fits {poor.sum()} of the source's {len(poor)} particles "
        f"({share:.1%} of the volume): their area or curvature is up "
        f"to {fits.misfit.max():.0%} off. They may be clumps, or bent or hollow; each is "
        "represented by an ellipsoid of its volume and anisotropy."
    )
    return share, [message] if poor.any() else []


def least_gap(semi_axes: Array, length: float, target: Target, settings: Settings) -> float:
    """The user's `min_gap`, or the default for these particles in a cell of this `length`."""
    if settings.min_gap is not None:
        return settings.min_gap
    known = math.inf if target.gap is None else max(target.gap - GAP_SLACK * length, 0)
    return min(DEFAULT_GAP_SHARE * float(semi_axes.min()), known)


def _sized(
    semi_axes: Array,
    rotations: Array,
    box: Array,
    fraction: float,
    target: Target,
    settings: Settings,
) -> Population:
    """These particles, rescaled to the volume fraction, and with the gap to keep."""
    rescale = float(fraction / (target.shape.unit_volume * (semi_axes / box).prod(1).sum())) ** (
        1 / 3
    )
    rescale = 1.0 if abs(rescale - 1) < 1e-12 else rescale
    gap = least_gap(semi_axes * rescale, float(np.cbrt(box).prod()), target, settings)
    said = (
        f"Particles were rescaled by {rescale - 1:+.2%} in length to meet the volume fraction.",
    ) * (rescale != 1)
    notes, warnings = ((), said) if abs(rescale - 1) > NOTABLE_RESCALE else (said, ())
    if settings.min_gap is None and gap == 0:
        usual = two_digits(DEFAULT_GAP_SHARE * rescale * semi_axes.min())
        notes += (
            "The source's particles touch, so the cell's may nearly; to mesh it, give "
            f"{option('min_gap', usual)}.",
        )
    return Population(
        semi_axes * rescale,
        rotations,
        box,
        gap,
        rescale,
        notes=notes,
        warnings=warnings,
        phase=target.phases[0],
    )


def check_supported(target: Target, settings: Settings) -> None:
    require_one_phase(target.phases, "a reconstruction")
    if settings.method == "paper":
        require_ellipsoids(target.shape, option("method", "paper"))
    if settings.refine:
        require_ellipsoids(target.shape, option("refine", True))


def adopt_particles(
    init: Ellipsoids, target: Target, settings: Settings
) -> tuple[Population, Array]:
    """The particles of a warm start, and the row of `init` that each is."""
    init.require_single()
    check_supported(target, settings)
    require_one_phase(init.phases, option("init"))
    if init.shape != target.shape:
        raise InputError(f"{option('init')} and the target differ in the shape of their particles")
    _, semi_axes, rotations, box = arrays = [as_float64(tensor) for tensor in init.geometry()]
    if not len(init) or not all(np.isfinite(values).all() for values in arrays):
        raise InputError(f"the cell in {option('init')} is empty, or holds NaN or infinity")
    if init.unit and target.unit and init.unit != target.unit:
        raise InputError(f"{option('init')} is in {init.unit!r}, and the target in {target.unit!r}")
    scaled = None if settings.scale is None or target.box is None else settings.scale * target.box
    other = any(
        not np.allclose(sides, box, 1e-6, 0)
        for sides in (settings.box, scaled)
        if sides is not None
    )
    if other or settings.count not in (None, len(init)):
        raise InputError(
            f"{option('init')} sets the cell's size and count; give no other {option('box')}, "
            f"{option('scale')} or {option('count')}"
        )
    order = np.argsort(-semi_axes.prod(1), kind="stable")
    fraction = settings.volume_fraction or target.volume_fraction or init.volume_fraction.item()
    check_room(
        population := _sized(semi_axes[order], rotations[order], box, fraction, target, settings)
    )
    return population, order


@stage("choosing particles")
def choose_particles(target: Target, settings: Settings, rng: np.random.Generator) -> Population:
    """Fit the source's particles, draw whole ones up to the volume fraction, and set the gap."""
    check_supported(target, settings)
    fraction = settings.volume_fraction or target.volume_fraction
    if fraction is None:
        raise InputError(
            f"this source gives only shapes; give {option('volume_fraction')}, or "
            f"{option('sample_box')} for a table or mesh, or S2 with {option('s2')}. If it is a "
            "table with positions, name them with "
            f"{option('columns', {'x': ..., 'y': ..., 'z': ...})}"
        )
    fit = fit_shapes_as_published if settings.method == "paper" else target.shape.fit
    volumes = target.functionals.w000.numpy()
    # Volumes that differ only by rounding keep their order, whatever the unit.
    order = np.argsort(-(volumes / volumes.max()).astype(np.float32), kind="stable")
    fits = Fits(*(column[order] for column in fit(target.functionals)))
    weights, notes = reweight(fits, target.weights[order], target)
    box, note = choose_size(target, fits.semi_axes, weights, settings, fraction)
    length = float(np.cbrt(box).prod())
    expected, warnings = _expected_counts(target.shape, fits, weights, box, fraction, settings)
    count = max(int(expected.sum() + 0.5 + 1e-9), 1)
    rows = draw(
        spans_of(fits.semi_axes / length, fits.rotations), expected, count, rng, target.shape
    )
    population = _sized(fits.semi_axes[rows], fits.rotations[rows], box, fraction, target, settings)
    own_cell = (
        isinstance(target.s2, Spectrum)
        and np.array_equal(box, target.s2.box)
        and np.array_equal(rows, np.arange(len(target)))
        and population.rescale == 1
        and target.gap is not None
        and population.min_gap <= target.gap
    )
    if not own_cell:
        check_room(population)
    poorly_fitted, misfits = _poor_fits(fits, target.weights[order])
    return replace(
        population,
        own_cell=own_cell and not settings.distinct,
        omitted=bool(warnings),
        poorly_fitted=poorly_fitted,
        notes=(*notes, *filter(None, [note]), *population.notes),
        warnings=(*warnings, *population.warnings, *misfits),
    )
