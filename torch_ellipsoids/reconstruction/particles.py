"""The first stage of a reconstruction: the cell's particles, without their positions."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..characterization import Target
from ..characterization.correlation import Spectrum
from ..characterization.shapes import Shapes, fit_shapes, spans_of
from ..errors import InputError
from ..functional.contact import DEFAULT_GAP_SHARE
from ..functional.contact_kernels import measure_pairs
from ..functional.neighbors import Pairs
from .calibration import calibrate
from .packing import Packing
from .paper_shapes import fit_shapes_as_published
from .sampling import draw
from .settings import Settings
from .sizing import choose_size

# Particles too large for the cell are left out, with a warning, if they hold under this share of
# the inclusions' volume. Beyond it the cell would be of another material.
OMITTED_SHARE = 0.25
# A particle whose area or curvature differs this much from its ellipsoid's is no ellipsoid. A cube
# is at 0.2, two touching spheres at 0.25, and voxelised ellipsoids stay under 0.05.
POOR_FIT = 0.22
# Rescaling lengths by more than this share is worth a warning; all of it is in the result.
NOTABLE_RESCALE = 0.03
# The densest known packing of equal ellipsoids fills 0.7707. Mixed sizes can fill more.
DENSEST_SIMILAR, DENSEST_MIXED = 0.78, 0.9
# Beyond this count a cell is more likely a slip in the unit than a wish.
MAX_COUNT = 200_000
# The default gap stays this far below the source's, in the scaled cell, so that the source
# itself is valid despite rounding.
GAP_SLACK = 1e-11


@dataclass(frozen=True, eq=False)
class Particles:
    """Semi-axes (N, 3) and rotations (N, 3, 3) in order of falling volume, in the user's unit.

    `own_cell` says that these are the periodic source's particles, in its box, and that the
    source keeps `min_gap`.
    """

    semi_axes: Array
    rotations: Array
    box: Array
    min_gap: float
    rescale: float
    own_cell: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def length(self) -> float:
        """The length that the scaled cell takes as 1."""
        return float(np.cbrt(self.box).prod())

    def packing(self) -> Packing:
        spans = spans_of(self.semi_axes / self.length, self.rotations)
        return Packing(spans, self.box / self.length, self.min_gap / self.length)


def _meets_own_image(semi_axes: Array, rotations: Array, box: Array, gap: float) -> Array:
    """(N,): whether each particle comes closer than `gap` to a periodic image of itself."""
    meets = 2 * semi_axes.min(1) + gap > box.min() * (1 + 1e-9)
    rows = np.flatnonzero(~meets & (2 * semi_axes.max(1) + gap > box.min()))
    for row in rows:
        reach = ((2 * semi_axes[row].max() + gap) // box).astype(int)
        images = np.mgrid[tuple(slice(-r, r + 1) for r in reach)].reshape(3, -1).T
        images, first = images[: len(images) // 2], np.zeros(len(images) // 2, np.int64)
        spans = spans_of(semi_axes[[row]] / box.min(), rotations[[row]])
        pairs, cutoffs = Pairs(first, first, images), np.full(len(first), gap / box.min() - 1e-9)
        meets[row] = (
            len(measure_pairs(np.zeros((1, 3)), spans, box / box.min(), pairs, cutoffs).gaps) > 0
        )
    return meets


def _too_large(semi_axes: Array, box: Array, gap: float) -> InputError:
    width = 2 * semi_axes.max()
    spaced = f" with a gap of {gap:.4g}" if gap else ""
    return InputError(
        f"a particle {width:.4g} long is too large for a cell of side {box.min():.4g}{spaced}: it "
        f"would meet its own periodic image. Use a larger cell "
        f"(--box {1.1 * (width + gap):.3g} or more)."
    )


def _check_reachable(semi_axes: Array, box: Array, gap: float) -> None:
    volumes = 4 * math.pi / 3 * (semi_axes / box).prod(1)
    padded = 4 * math.pi / 3 * ((semi_axes + gap / 2) / box).prod(1).sum()
    limit = DENSEST_SIMILAR if volumes.max() < 8 * volumes.min() else DENSEST_MIXED
    if volumes.sum() > limit:
        raise InputError(
            f"a volume fraction of {volumes.sum():.3g} cannot be reached: ellipsoids of these "
            f"sizes fill under {limit:g}, and about 0.6 at random. Lower --volume-fraction."
        )
    if padded > limit:
        raise InputError(
            f"min_gap {gap:.4g} cannot be met: with that gap the {len(volumes)} inclusions need "
            f"{padded:.0%} of the cell. Lower --min-gap or the volume fraction."
        )


def _expected_counts(
    shapes: Shapes, weights: Array, box: Array, fraction: float, settings: Settings
) -> tuple[Array, list[str]]:
    """How often each particle of the source should come, and a warning if some cannot."""
    shares = 4 * math.pi / 3 * (shapes.semi_axes / box).prod(1)
    growth = 1.0
    if settings.count is not None:
        growth = (fraction / (settings.count * np.average(shares, weights=weights))) ** (1 / 3)
    sized, gap = shapes.semi_axes * growth, settings.min_gap or 0.0
    large = _meets_own_image(sized, shapes.rotations, box, gap)
    lost = (weights * shares)[large].sum() / (weights * shares).sum()
    if lost > OMITTED_SHARE:
        raise _too_large(sized[large], box, gap)
    weights = weights * ~large
    total = settings.count or fraction / np.average(shares, weights=weights)
    if total < 0.5:
        raise InputError(
            f"the particles are too large for this cell: at a volume fraction of {fraction:.3g} it "
            f"holds {total:.2g} of one. Use a larger cell "
            f"(--box {np.cbrt(box / np.cbrt(total)).prod():.3g} or more)."
        )
    if total > MAX_COUNT:
        raise InputError(
            f"this cell would hold {total:.3g} particles, and the limit is {MAX_COUNT:,}. "
            "Is its size in the source's unit?"
        )
    omitted = (
        f"Left out {large.sum()} particle(s) too large for this cell, with {lost:.1%} of the "
        "inclusions' volume. A larger cell would keep them."
    )
    return weights * (total / weights.sum()), [omitted] if large.any() else []


def _fit_warnings(shapes: Shapes, weights: Array) -> list[str]:
    poor = shapes.misfit > POOR_FIT
    volumes = weights * (shapes.semi_axes / shapes.semi_axes.max()).prod(1)
    message = (
        f"No ellipsoid fits {poor.sum()} of the source's {len(poor)} particles "
        f"({volumes[poor].sum() / volumes.sum():.1%} of the volume): their area or curvature is up "
        f"to {shapes.misfit.max():.0%} off. They may be clumps, or bent or hollow; each is "
        "represented by an ellipsoid of its volume and anisotropy."
    )
    return [message] if poor.any() else []


def choose_particles(target: Target, settings: Settings, rng: np.random.Generator) -> Particles:
    """Fit the source's particles, draw whole ones up to the volume fraction, and set the gap."""
    fraction = settings.volume_fraction or target.volume_fraction
    if fraction is None:
        raise InputError("this source gives only shapes; give --volume-fraction, or S2 with --s2")
    fit = fit_shapes_as_published if settings.method == "paper" else fit_shapes
    volumes = target.functionals.w000.numpy()
    # Volumes that differ only by rounding keep their order, whatever the unit.
    order = np.argsort(-(volumes / volumes.max()).astype(np.float32), kind="stable")
    shapes = Shapes(*(column[order] for column in fit(target.functionals)))
    weights, notes = calibrate(shapes, target.weights[order], target)
    box, note = choose_size(target, shapes.semi_axes, weights, settings, fraction)
    length = float(np.cbrt(box).prod())
    expected, warnings = _expected_counts(shapes, weights, box, fraction, settings)
    count = max(int(expected.sum() + 0.5 + 1e-9), 1)
    rows = draw(spans_of(shapes.semi_axes / length, shapes.rotations), expected, count, rng)
    semi_axes, rotations = shapes.semi_axes[rows], shapes.rotations[rows]
    rescale = float(fraction / (4 * math.pi / 3 * (semi_axes / box).prod(1).sum())) ** (1 / 3)
    rescale = 1.0 if abs(rescale - 1) < 1e-12 else rescale
    semi_axes = semi_axes * rescale
    gap = settings.min_gap
    if gap is None:
        known = math.inf if target.gap is None else max(target.gap - GAP_SLACK * length, 0)
        gap = min(DEFAULT_GAP_SHARE * float(semi_axes.min()), known)
    own_cell = (
        isinstance(target.s2, Spectrum)
        and np.array_equal(box, target.s2.box)
        and np.array_equal(rows, np.arange(len(target)))
        and rescale == 1
        and target.gap is not None
        and gap <= target.gap
    )
    if not own_cell:
        _check_reachable(semi_axes, box, gap)
    large = _meets_own_image(semi_axes, rotations, box, gap)
    if large.any():
        raise _too_large(semi_axes[large], box, gap)
    notes += [note] if note else []
    if rescale != 1:
        said = f"Particles were rescaled by {rescale:.5g} in length to meet the volume fraction."
        (warnings if abs(rescale - 1) > NOTABLE_RESCALE else notes).append(said)
    warnings += _fit_warnings(shapes, target.weights[order])
    return Particles(
        semi_axes, rotations, box, gap, rescale, own_cell, tuple(notes), tuple(warnings)
    )
