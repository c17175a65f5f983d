"""The descriptors of a material that is known by its plane sections."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from ...arrays import Array
from ...errors import InputError
from ...progress import stage
from ...shapes import ELLIPSOID
from ..correlations.cross import unlike_pairs
from ..correlations.s2 import Covariance
from ..mixtures import mixture_of, naming_phase
from ..target import Target
from . import doubts
from .images.profiles import Profiles, profiles_in
from .images.segmenting import Segmentation, segmentation_of
from .images.thresholds import SPECK_PIXELS
from .inference import revolving
from .inference.covariances import departures_of, revolved_covariance, scatter_of
from .inference.spacing import SPACING_EDGES, near_pairs_of, neighbours_in
from .inference.unfolding import ISOTROPY, Observed, Symmetry, Unfolding
from .layout import Layout, layout_of
from .micrographs import Outlines, Sections
from .record import Interval, Stereology
from .resampling import TILES, Tiling, interval_of, tile_draws

# Fewer profiles than this tell nothing of a distribution.
FEWEST_PROFILES = 12
RESOLVED_RADIUS = math.sqrt((SPECK_PIXELS - 0.5) / math.pi)
# The target lists as many inferred particles as there were profiles, within these bounds.
INFERRED_COUNTS = 300, 3000
# No draw shows the error of pixels and of the model's own form. These shares allow for it.
ALLOWANCES = {"mean_radius": 0.012, "mean_aspect": 0.035}
# A table states no pixel, so its smallest profile is taken to have a radius of this many.
SMALLEST_OUTLINE = 2.0
SHAPES_ASSUMED = (
    "The particles are taken as ellipsoids whose shapes do not depend on their size. Sections "
    "hardly tell rods from discs."
)


def _inferred(
    observed: Observed, symmetry: Symmetry, resolved: float, draws: Array
) -> tuple[Target, Unfolding, dict[str, Interval]]:
    """The particles, in pixels and with no fraction or S2."""
    if (count := len(observed.radii)) < FEWEST_PROFILES:
        raise InputError(
            f"the sections show {count} whole profiles, and at least {FEWEST_PROFILES} are needed; "
            f"for a good result, {doubts.ENOUGH_PROFILES} or more"
        )
    with stage("inferring the particles"):
        fit = Unfolding(observed, symmetry, resolved)
        again = np.array(
            [fit.means(each) for each in fit.resampled(draws, np.random.default_rng(0))]
        )
    pairs = zip(ALLOWANCES.items(), fit.means(fit.particles), again.T, strict=True)
    intervals = {
        name: interval_of(value, drawn, draws.shape[1], allowance)
        for (name, allowance), value, drawn in pairs
    }
    intervals["mean_aspect"] = (aspect := intervals["mean_aspect"])._replace(
        low=max(aspect.low, 1.0)
    )
    semi_axes, rotations, weights = fit.drawn(int(np.clip(count, *INFERRED_COUNTS)))
    geometry = (torch.from_numpy(np.ascontiguousarray(each)) for each in (semi_axes, rotations))
    return Target(ELLIPSOID.functionals(*geometry), weights, None, None), fit, intervals


def _with_record(
    target: Target,
    observed: Observed,
    assumed: list[str],
    intervals: dict[str, Interval],
    found: list[str],
    scatter: float = 0.0,
) -> Target:
    count = len(observed.radii)
    aspects = np.ones(count) if observed.stretches is None else np.exp(np.abs(observed.stretches))
    found = [*found, *doubts.too_few(count, intervals)]
    record = Stereology(
        tuple(assumed),
        intervals,
        np.c_[observed.radii, aspects, observed.weights],
        tuple(found),
        scatter,
    )
    return replace(
        target, stereology=record, notes=(*target.notes, *assumed), warnings=tuple(found)
    )


def _observed(found: list[Profiles], layout: Layout, tiling: Tiling) -> tuple[Profiles, Observed]:
    profiles = Profiles(*map(np.concatenate, zip(*found, strict=True)))
    section = np.repeat(np.arange(len(found)), [len(each.areas) for each in found])
    turns = (layout.directions @ [1, -1j]) ** 2
    # Areas are whole numbers, which the narrow bins of small profiles would show as a comb.
    areas = profiles.areas + (np.arange(len(section)) * (math.sqrt(5) - 1) / 2) % 1 - 0.5
    tiles = np.concatenate([tiling.at(k, each.centers) for k, each in enumerate(found)])
    stretches, planes = profiles.stretches * turns[section], np.array(layout.planes)[section]
    return profiles, Observed(np.sqrt(areas / math.pi), stretches, profiles.weights, planes, tiles)


def _near_pairs(
    target: Target, found: Sequence[Profiles], masks: list[Array], layout: Layout
) -> Array | None:
    """From the sections that hold the axis of symmetry, if there is one, or else from all."""
    volumes, axial = target.functionals.w000.numpy(), len(layout.symmetry.leanings) == 1
    radii = np.cbrt(volumes * 3 / (4 * math.pi))
    widest = 2 * SPACING_EDGES[-1] * np.average(radii, weights=target.weights)
    used = [k for k, plane in enumerate(layout.planes) if not (axial and plane)]
    turns = np.angle(layout.directions @ [1, 1j])
    pairs = [neighbours_in(found[k], widest) for k in used]
    pairs = [
        each._replace(angles=each.angles - turns[k]) for each, k in zip(pairs, used, strict=True)
    ]
    density = (target.volume_fraction or 0) / np.average(volumes, weights=target.weights)
    area = float(sum(np.count_nonzero(masks[k]) for k in used))
    return near_pairs_of(pairs, area, radii, target.weights, density, RESOLVED_RADIUS, axial)


def _one_phase(segmented: Segmentation, number: int, layout: Layout, split: bool) -> Target:
    """In pixels."""
    masks, images = segmented.masks, [numbers == number for numbers in segmented.numbers]
    labels = [segmented.labels[k] if segmented.labels else None for k in range(len(images))]
    with stage("measuring profiles"):
        each = zip(images, masks, labels, strict=True)
        found, clumps = zip(*(profiles_in(*section, split) for section in each), strict=True)
    tiling = Tiling(masks)
    profiles, observed = _observed(list(found), layout, tiling)
    draws = tile_draws(tiling.count, np.random.default_rng(0))
    target, fit, intervals = _inferred(observed, layout.symmetry, RESOLVED_RADIUS, draws)
    covered, areas = tiling.sums(images), tiling.sums(masks)
    fraction, drawn = float(covered.sum() / areas.sum()), draws @ covered / (draws @ areas).clip(1)
    intervals = {"volume_fraction": interval_of(fraction, drawn, tiling.count)} | intervals
    count = len(profiles.areas)
    warnings = doubts.unlike_ellipses(profiles, covered.sum()) + doubts.unexplained(fit, count)
    if layout.symmetry is ISOTROPY:
        parts = [
            revolving.twofold_parts(departures, mask, 1.5 * target.feature_size)
            for departures, mask in zip(departures_of(images, masks), masks, strict=True)
        ]
        totals, twofold = map(tiling.sums, zip(*parts, strict=True))
        members = observed.tiles == np.arange(tiling.count)[:, None]
        stretched = members.sum(1), members @ profiles.stretches
        warnings += doubts.preferred_direction((totals, twofold), stretched)
    notes = [f"Split {sum(clumps)} clump(s) of touching profiles at their necks."] * any(clumps)
    notes.append(
        f"Inferred the particles from {count:,} whole profiles in {len(images)} section(s), with "
        f"{len(fit.particles.modes)} mode(s) of size."
    )
    s2 = revolved_covariance(images, images, masks, layout, target.feature_size)
    measured = {"volume_fraction": fraction, "s2": s2, "voxel_size": 1.0, "notes": tuple(notes)}
    target = replace(target, phases=(segmented.phases[number - 1],), **measured)  # type: ignore[arg-type]
    target = replace(target, near_pairs=_near_pairs(target, found, masks, layout))
    # Two halves may agree by luck, and S2 is at least as unsure as the fraction is.
    scatter = scatter_of(images, masks, layout, target.feature_size)
    scatter = max(scatter, intervals["volume_fraction"].relative_width / 2)
    assumed = [layout.words, SHAPES_ASSUMED]
    return _with_record(target, observed, assumed, intervals, warnings, scatter)


def _in_unit(target: Target, pixel: float, source: Sections | Outlines) -> Target:
    target = target.scaled(pixel)
    parts = tuple(replace(part, unit=source.unit) for part in target.parts)
    said = {"notes": source.notes + target.notes, "warnings": source.warnings + target.warnings}
    return replace(target, unit=source.unit, parts=parts, **said)  # type: ignore[arg-type]


def describe_sections(sections: Sections) -> Target:
    """The fraction is the sections' own, S2 is theirs revolved, and the particles are inferred."""
    layout, segmented, parts = layout_of(sections), segmentation_of(sections), []
    for number, phase in enumerate(segmented.phases, 1):
        with naming_phase(phase, segmented.phases):
            parts.append(_one_phase(segmented, number, layout, sections.split))
    target = parts[0]
    if len(parts) > 1:

        def between(p: int | None, q: int | None, feature: float) -> Covariance:
            first, second = ([n == k if k else n > 0 for n in segmented.numbers] for k in (p, q))
            return revolved_covariance(first, second, segmented.masks, layout, feature)

        sizes = [part.feature_size for part in parts]
        cross = [
            between(p, q, max(sizes[p - 1], sizes[q - 1])) for p, q in unlike_pairs(len(parts))
        ]
        target = mixture_of(parts, (between(None, None, min(sizes)), cross))
    target = replace(target, notes=segmented.notes + target.notes)
    return _in_unit(target, sections.pixel_size, sections)


def describe_outlines(outlines: Outlines) -> Target:
    """The particles alone, since profiles without positions show no S2."""
    radii, count = np.sqrt(outlines.areas / math.pi), len(outlines.areas)
    pixel = float(radii.min(initial=math.inf)) / SMALLEST_OUTLINE
    stretches = None if outlines.aspects is None else np.log(outlines.aspects)
    tiles = np.arange(count) * TILES // max(count, 1)
    observed = Observed(radii / pixel, stretches, np.ones(count), np.zeros(count, int), tiles)
    draws = tile_draws(TILES, np.random.default_rng(0))
    target, fit, intervals = _inferred(observed, ISOTROPY, SMALLEST_OUTLINE, draws)
    assumed = ["The material is taken as isotropic.", SHAPES_ASSUMED]
    if stretches is None:
        assumed[1] = "The particles are taken as spheres, since the table gives no shapes."
        del intervals["mean_aspect"]
    target = replace(target, volume_fraction=outlines.volume_fraction)
    target = _with_record(target, observed, assumed, intervals, doubts.unexplained(fit, count))
    return _in_unit(target, pixel, outlines)
