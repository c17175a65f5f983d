"""The descriptors of a scan."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import torch

from ...arrays import Array
from ...errors import InputError
from ...functional import Functionals
from ...messages import option
from ...shapes import ELLIPSOID, INCLUSIONS, Fits
from ..correlations.estimation import estimate_covariance, voxel_spectrum
from ..fibres.hint import fibre_hint
from ..necks.record import Necks
from ..particles.likeness import Likeness
from ..sample import Scan
from ..target import Target
from ..uncertainty.measuring import scan_uncertainty
from .labelling import SPECK_VOXELS
from .sections import Section, remember_sections
from .segmenting.histograms import threshold_note
from .segmenting.phases import numbered_scan
from .segmenting.segmentation import cropped_to_specimen, marked, segment
from .survey import survey, survey_strides

# Below this share of the inclusions' volume, whole particles say little about the rest.
REPRESENTATIVE_SHARE = 0.5
# More of it than this in specks, or in giants on the border, is a fault of the segmentation.
SUSPECT_SHARE = 0.1


def _doubts(whole: float, specks: float, giants: float) -> tuple[str, ...]:
    """A warning, if these shares of the inclusions' volume call for one."""
    if giants > SUSPECT_SHARE:
        return (
            f"{giants:.0%} of the inclusions' volume is in pieces on the border that are far "
            "larger than any whole particle. If that is the air round a specimen, give "
            f"{option('mask')} or {option('roi')}; if it is the matrix, check {option('phase')}, "
            f"{option('dark', True)} or {option('bright', True)}.",
        )
    if specks > SUSPECT_SHARE:
        return (
            f"{specks:.0%} of the inclusions' volume is in specks under {SPECK_VOXELS} voxels. If "
            f"they are noise, filter the scan or change {option('threshold')}.",
        )
    if whole < REPRESENTATIVE_SHARE:
        return (
            f"Only {whole:.0%} of the inclusions' volume is in whole particles, so their shapes "
            "may not represent it. Check that they are the right phase, or scan a larger region.",
        )
    return ()


def _notes(tally: Counter[str], measured: int, where: str) -> tuple[list[str], tuple[str, ...]]:
    """What was measured, and a warning if that is too little."""
    voxels = max(sum(tally[f"{kind} voxels"] for kind in ("whole", "cut", "specks")), 1)
    if not measured:
        raise InputError(
            f"the scan has no whole particle to measure: {tally['cut']} touch its border and "
            f"{tally['specks']} have under {SPECK_VOXELS} voxels. Check {option('phase')} or "
            f"{option('threshold')}, scan a larger region, give {option('mask')} for a specimen in "
            f"air, or give {option('periodic', True)} for a simulated volume."
        )
    notes = [f"Split {tally['clumps']} clump(s) of touching particles at their necks."] * bool(
        tally["clumps"]
    )
    notes.append(
        f"Measured {measured} particles{where}. Left out of the shapes, but not of the fraction or "
        f"S2: {tally['cut']} pieces cut by the border ({tally['cut voxels'] / voxels:.1%} of the "
        f"inclusions' volume) and {tally['specks']} specks ({tally['specks voxels'] / voxels:.1%})."
    )
    return notes, _doubts(
        *(tally[f"{kind} voxels"] / voxels for kind in ("whole", "specks", "giant"))
    )


def _greys_in(planes: list[Section]) -> Array:
    return np.concatenate(
        [p.grey.ravel() if p.specimen is None else p.grey[p.specimen] for p in planes]
    )


def describe_scan(given: Scan) -> Target:
    """Measure the particles that lie wholly inside, and the fraction and S2 of all inclusions.

    Several named phases count as one here. `split_phases` gives a scan for each.
    """
    if given.fibres:
        from ..fibres.describe import describe_fibres  # It needs SciPy, which is slow to import.

        return describe_fibres(given)
    uncropped = numbered_scan(given)
    scan = cropped_to_specimen(uncropped)
    inclusions, rule = segment(scan)
    planes = remember_sections(given, uncropped, rule)
    voxel = float(scan.spacing.min())
    # Working in voxels gives the same numbers whatever the unit is.
    spacing = np.round(scan.spacing / voxel, 12)
    specimen = inclusions.size if scan.mask is None else np.count_nonzero(scan.mask)
    fraction, strides = np.count_nonzero(inclusions) / specimen, survey_strides(inclusions, spacing)
    hint = fibre_hint(inclusions, spacing)
    del inclusions  # Marking them again is quick, and the blocks need the memory meanwhile.
    found, where = survey(scan, rule, spacing, strides)
    weights = np.concatenate([np.zeros(0), *(block.weights for block in found)])
    if hint and not len(weights):
        raise InputError(f"the scan has no whole particle to measure. {hint[0]}")
    notes, warnings = _notes(sum((block.tally for block in found), Counter()), len(weights), where)
    columns = zip(*(block.functionals for block in found if block.functionals), strict=True)
    functionals = Functionals(*map(torch.cat, columns))
    fits = Fits(*map(np.concatenate, zip(*(b.fits for b in found if b.fits), strict=True)))
    notes.insert(-1, Likeness.of(functionals, weights, ELLIPSOID, fits).note(ELLIPSOID))
    doubted = [] if given.threshold is None else threshold_note(_greys_in(planes), rule.select)
    near_pairs = [block.near_pairs for block in found if block.near_pairs is not None]
    target = Target(
        functionals.scaled(voxel),
        weights,
        float(fraction),
        None,
        unit=scan.unit,
        notes=(*scan.notes, f"Inclusions: voxels with {rule.words}.", *doubted, *notes),
        near_pairs=np.mean(near_pairs, 0) if near_pairs else None,
        voxel_size=float(scan.spacing.max()),
        necks=Necks.pooled((block.necks for block in found), voxel),
        warnings=scan.warnings + hint + warnings,
        phases=scan.phases if len(scan.phases) == 1 else INCLUSIONS,
    )
    return with_s2(target, scan, marked(scan.image, scan.mask, rule))


def with_s2(target: Target, scan: Scan, inclusions: Array) -> Target:
    """The target with the correlations of these voxels of the scan."""
    if scan.periodic:
        return replace(target, s2=voxel_spectrum(inclusions, scan.spacing * inclusions.shape))
    voxel = float(scan.spacing.min())
    spacing = np.round(scan.spacing / voxel, 12)
    covariance = estimate_covariance(inclusions, spacing, target.feature_size / voxel, scan.mask)
    step, box = covariance.step * voxel, covariance.box * voxel
    s2 = replace(covariance, step=step, box=box)
    uncertainty = scan_uncertainty(inclusions, scan, s2, target.feature_size)
    return replace(target, s2=s2, uncertainty=uncertainty)
