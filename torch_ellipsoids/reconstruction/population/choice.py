"""The first stage of a reconstruction: choose the cell's particles."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, as_float64
from ...characterization import Target
from ...characterization.correlations.s2 import Spectrum
from ...characterization.mixtures import naming_phase
from ...errors import InputError
from ...messages import option
from ...nn import Ellipsoids
from ...progress import stage
from ...shapes import CYLINDER, Fits, Shape, spans_of
from ...shapes.phases import require_ellipsoids, require_one_phase
from ..methods.paper_shapes import fit_shapes_as_published
from ..settings import Settings
from .cell_size import MAX_COUNT
from .fractions import joined_phases, phase_fractions, phase_targets, rescaled_to
from .particles import Population, check_room, meets_own_image, too_large
from .phase_sizes import size_for_phases
from .remedies import larger_cell
from .reweighting import reweight
from .strata import draw

# Particles too large for the cell are left out, with a warning, if they hold under this share of
# the inclusions' volume. Beyond it the cell would be of another material.
OMITTED_SHARE = 0.25
# A particle whose area or curvature differs this much from its ellipsoid's is no ellipsoid. A cube
# is at 0.24, a tetrahedron at 0.5, and voxelised ellipsoids stay under 0.05.
POOR_FIT = 0.35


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
            "Is its size in the source's unit, in which a typical particle is "
            f"{2 * np.median(np.cbrt(fits.semi_axes.prod(1))):.3g} wide?"
        )
    omitted = (
        f"Left out {large.sum()} particle(s) too large for this cell, with {lost:.1%} of the "
        f"inclusions' volume. To make room for them, give {larger}."
    )
    return weights * (total / weights.sum()), [omitted] if large.any() else []


def _poor_fits(shape: Shape, fits: Fits, weights: Array) -> tuple[float, list[str]]:
    """The share of the volume in particles that no ellipsoid fits, and a warning if any."""
    poor = fits.misfit > POOR_FIT
    volumes = weights * (fits.semi_axes / fits.semi_axes.max()).prod(1)
    share = float(volumes[poor].sum() / volumes.sum())
    message = (
        f"No {shape.name} fits {poor.sum()} of the source's {len(poor)} particles "
        f"({share:.1%} of the volume): their area or curvature is up "
        f"to {fits.misfit.max():.0%} off. They may be clumps, or bent or hollow; each is "
        f"represented by the {shape.name} of its volume and anisotropy."
    )
    return share, [message] if poor.any() else []


def check_supported(target: Target, settings: Settings) -> None:
    if settings.method == "paper":
        require_one_phase(target.phases, option("method", "paper"))
        require_ellipsoids(target.shape, option("method", "paper"))
    if settings.refine:
        require_one_phase(target.phases, option("refine", True))
        require_ellipsoids(target.shape, option("refine", True))


def adopt_particles(
    init: Ellipsoids, target: Target, settings: Settings
) -> tuple[Population, Array]:
    """The particles of a warm start, and the row of `init` that each is."""
    init.require_single()
    check_supported(target, settings)
    shapes = [[each.shape for each in side.phases] for side in (init, target)]
    if shapes[0] != shapes[1] or (len(init.phases) > 1 and init.phases != target.phases):
        raise InputError(
            f"{option('init')} and the target differ in their phases, or in the shape of their "
            "particles"
        )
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
    given = Population.of(init)
    if len(given.members) < len(init.phases) or not all(map(len, given.members)):
        raise InputError(f"every phase of the cell in {option('init')} needs a particle")
    own = [float(given.shares[rows].sum()) for rows in given.members]
    parts = [
        rescaled_to(semi_axes[rows], rotations[rows], box, fraction, part, settings)
        for rows, part, fraction in zip(
            given.members,
            phase_targets(target),
            phase_fractions(target, settings, own),
            strict=True,
        )
    ]
    population, order = joined_phases(parts, target, settings)
    check_room(population)
    return replace(population, given=True), np.concatenate(given.members)[order]


class Measured(NamedTuple):
    """The fitted particles of one phase, largest first, with their weights before and after
    `reweight`, and its notes."""

    fits: Fits
    counts: Array
    weights: Array
    notes: list[str]


def _measured(part: Target, settings: Settings) -> Measured:
    fit = fit_shapes_as_published if settings.method == "paper" else part.shape.fit
    volumes = part.functionals.w000.numpy()
    # Volumes that differ only by rounding keep their order, whatever the unit.
    order = np.argsort(-(volumes / volumes.max()).astype(np.float32), kind="stable")
    fits = Fits(*(column[order] for column in fit(part.functionals)))
    counts = part.weights[order]
    if part.shape == CYLINDER:  # Other weights would shorten lengths that were traced or given.
        return Measured(fits, counts, counts, [])
    return Measured(fits, counts, *reweight(fits, counts, part))


def _drawn(
    part: Target,
    measured: Measured,
    box: Array,
    fraction: float,
    settings: Settings,
    rng: np.random.Generator,
) -> Population:
    """The particles of one phase. `own_cell` says only that they are the source's, unchanged."""
    fits, length = measured.fits, float(np.cbrt(box).prod())
    expected, warnings = _expected_counts(
        part.shape, fits, measured.weights, box, fraction, settings
    )
    count = max(int(expected.sum() + 0.5 + 1e-9), 1)
    rows = draw(spans_of(fits.semi_axes / length, fits.rotations), expected, count, rng, part.shape)
    population = rescaled_to(
        fits.semi_axes[rows], fits.rotations[rows], box, fraction, part, settings
    )
    poorly_fitted, misfits = _poor_fits(part.shape, fits, measured.counts)
    return replace(
        population,
        own_cell=np.array_equal(rows, np.arange(len(part))) and population.rescale == 1,
        omitted=bool(warnings),
        poorly_fitted=poorly_fitted,
        notes=(*measured.notes, *population.notes),
        warnings=(*warnings, *population.warnings, *misfits),
    )


@stage("choosing particles")
def choose_particles(target: Target, settings: Settings, rng: np.random.Generator) -> Population:
    """Fit the source's particles, draw whole ones up to the volume fraction, and set the gap."""
    check_supported(target, settings)
    if not (settings.volume_fraction or target.volume_fraction):
        if target.stereology:
            raise InputError(
                f"profiles without positions give only shapes; give {option('volume_fraction')}, "
                "or let ImageJ measure the centroid too"
            )
        raise InputError(
            f"this source gives only shapes; give {option('volume_fraction')}, or "
            f"{option('sample_box')} for a table or mesh, or S2 with {option('s2')}. If it is a "
            "table with positions, name them with "
            f"{option('columns', {'x': ..., 'y': ..., 'z': ...})}"
        )
    parts = phase_targets(target)
    measured = [_measured(part, settings) for part in parts]
    volumes = [float(part.weights @ part.functionals.w000.numpy()) for part in parts]
    fractions = phase_fractions(target, settings, volumes)
    sizes = [(each.fits.semi_axes, each.weights) for each in measured]
    (box, note), counts = size_for_phases(target, sizes, settings, fractions)
    drawn = []
    for part, each, fraction, count in zip(parts, measured, fractions, counts, strict=True):
        with naming_phase(part.phases[0], target.phases):
            drawn.append(_drawn(part, each, box, fraction, replace(settings, count=count), rng))
    population = drawn[0] if len(drawn) == 1 else joined_phases(drawn, target, settings)[0]
    own_cell = (
        isinstance(target.s2, Spectrum)
        and np.array_equal(box, target.s2.box)
        and all(part.own_cell for part in drawn)
        and target.gap is not None
        and population.min_gap <= target.gap
    )
    if not own_cell:
        check_room(population)
    notes = (*filter(None, [note]), *population.notes)
    return replace(population, own_cell=own_cell and not settings.distinct, notes=notes)
