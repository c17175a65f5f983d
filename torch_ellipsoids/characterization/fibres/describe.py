"""The descriptors of a scan of fibres."""

from __future__ import annotations

import numpy as np
import torch

from ...arrays import Array
from ...functional.cylinders.geometry import frames_along
from ...messages import option
from ...shapes import CYLINDER
from ..sample import Scan
from ..scans.describe import with_s2
from ..scans.sections import remember_sections
from ..scans.segmenting.phases import numbered_scan
from ..scans.segmenting.segmentation import Rule, cropped_to_specimen, marked
from ..target import Target
from .findings import Ruler, find_lengths, find_radii, image_doubts, shape_doubts
from .greys import find_fibres, grey_fraction, rule_for_fraction
from .tracing import Traced, trace_scan

# With more than this share untraced, the fit takes some of it for the matrix, and errs in its grey.
UNTRACED_FOR_GREYS = 0.25


def _by_greys(scan: Scan, traced: Traced, sign: int) -> tuple[float, Rule] | None:
    """The fraction that the grey values tell, if they do, and the rule that marks as much."""
    if not sign or traced.untraced >= UNTRACED_FOR_GREYS:
        return None
    fraction = grey_fraction(scan, traced.probes)
    return (fraction, rule_for_fraction(scan, fraction, sign)) if 0 < fraction < 1 else None


def fibre_rule(numbered: Scan) -> Rule:
    """The rule whose voxels have the fraction and the S2 that `describe_fibres` gives."""
    scan = cropped_to_specimen(numbered)
    rule, sign = find_fibres(scan)
    greys = _by_greys(scan, trace_scan(scan, rule, sign), sign) if sign else None
    return greys[1] if greys else rule


def _orientations(traced: Traced, volumes: Array) -> tuple[str, float]:
    """A note on the two orientation tensors, and their largest difference."""
    directions, structure = traced.pieces.directions, sum(each.structure for each in traced.tiles)
    tensor = directions.T * volumes @ directions / volumes.sum()
    discord = float(np.abs(tensor - structure / max(np.trace(structure), 1e-300)).max())
    diagonal = ", ".join(f"{value:.3f}" for value in tensor.diagonal())
    return (
        f"Their orientation tensor has the diagonal {diagonal}, and is within {discord:.3f} of the "
        "one from the image's structure tensor."
    ), discord


def describe_fibres(given: Scan) -> Target:
    """One cylinder for each traced piece, and the fraction and S2 of all inclusions.

    A cylinder has the length of its whole fibre, and counts for the share of it that was seen. So
    the cylinders' orientation tensor, weighted by volume, is that of the pieces.
    """
    uncropped = numbered_scan(given)
    scan = cropped_to_specimen(uncropped)
    rule, sign = find_fibres(scan)
    traced, voxel = trace_scan(scan, rule, sign), float(scan.spacing.min())
    spacing, ruler = np.round(scan.spacing / voxel, 12), Ruler(voxel, scan.unit)
    specimen = scan.image.size if scan.mask is None else np.count_nonzero(scan.mask)
    pieces, untraced, greys = traced.pieces, traced.untraced, _by_greys(scan, traced, sign)

    radii = find_radii(pieces, ruler)
    stated = None if scan.fibre_length is None else scan.fibre_length / voxel
    lengths = find_lengths(pieces, max(each.span for each in traced.tiles), stated, ruler)
    volumes = np.pi * radii.values**2 * pieces.lengths
    oriented, discord = _orientations(traced, volumes)
    radius = float(np.average(radii.values, weights=pieces.lengths))
    blur, noise = np.mean([(each.blur / radius, each.noise) for each in traced.tiles], 0)
    doubts = shape_doubts(pieces, untraced, discord)
    doubts += image_doubts(radius / spacing.max(), blur, noise if greys else 0)

    fraction, matched = greys or (traced.segmented, rule)
    corrected = (
        "The volume fraction is that of this segmentation. From a grey scan of fibres alone, it "
        "and the diameter would be corrected for blur and threshold. If you know the true "
        f"fraction, give {option('volume_fraction')}."
    )
    if greys:
        corrected = (
            f"Allowing for a blur of {ruler(blur * radius)}, the fibres fill {fraction:.2%}, where "
            f"that threshold gives {traced.segmented:.2%}. S2 is that of the voxels with "
            f"{matched.words}."
        )
    remember_sections(given, uncropped, matched)
    semi_axes = np.c_[lengths.values / 2, radii.values, radii.values]
    functionals = CYLINDER.functionals(
        torch.from_numpy(semi_axes * voxel), frames_along(torch.from_numpy(pieces.directions))
    )
    count = f"Traced {len(volumes)} fibres{traced.where}, with {1 - untraced:.1%} of the volume."
    target = Target(
        functionals,
        pieces.lengths / lengths.values * fraction * specimen * spacing.prod() / volumes.sum(),
        fraction,
        None,
        unit=scan.unit,
        notes=(
            *scan.notes,
            f"Inclusions: voxels with {rule.words}.",
            corrected,
            f"{count} {oriented}",
            *radii.notes,
            *lengths.notes,
        ),
        voxel_size=float(scan.spacing.max()),
        warnings=(*scan.warnings, *doubts, *lengths.warnings),
        phases=scan.phases,
    )
    return with_s2(target, scan, marked(scan.image, scan.mask, matched))
