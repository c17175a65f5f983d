"""The descriptors of a scan."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import torch

from ...arrays import Array
from ...errors import InputError
from ...functional import Functionals
from ...functional.threads import in_threads
from ...messages import option
from ...progress import showing_progress, stage
from ..correlations.estimation import estimate_covariance, voxel_spectrum
from ..sample import Scan
from ..target import Target
from .blocks import Window, blocks, thinned
from .labelling import MOST_MEASURED, SPECK_VOXELS, Block, BlockParticles, measure_block
from .sections import remember_sections
from .segmentation import cropped_to_specimen, segment
from .specimen import trimmed
from .texture import mean_radius

# Below this share of the inclusions' volume, whole particles say little about the rest.
REPRESENTATIVE_SHARE = 0.5
# More of it than this in specks, or in giants on the border, is a fault of the segmentation.
SUSPECT_SHARE = 0.1
# Shapes are measured on at most this many voxels, in blocks spread over the scan.
MOST_MEASURED_VOXELS = 8 * 256**3
# A scan of several blocks is thinned out to about this many voxels across its particles' radius.
ENOUGH_RESOLUTION = 9
# No more blocks than this are measured at once, for each takes about 0.4 GB.
BLOCKS_AT_ONCE = 2


def _part(view: Block, window: Window) -> Block:
    return Block(*(a if a is None else a[window] for a in view))  # type: ignore[arg-type]


def _measure_enough(parts: list[Block], spacing: Array, scan: Scan) -> list[BlockParticles]:
    """The particles of the first few blocks. A thread that works ahead does not change how many."""

    def measure(part: Block) -> BlockParticles:
        with showing_progress(False if len(parts) > 1 else None):  # One bar covers them all.
            return measure_block(part, spacing, scan.split, scan.periodic and len(parts) == 1)

    filled = (part for part in parts if part.inclusions.any())
    at_once, found, seen = min(torch.get_num_threads(), BLOCKS_AT_ONCE), [], 0
    with stage("measuring particles", 1 if len(parts) > 1 else None) as running:
        while batch := list(islice(filled, at_once)):
            for part, particles in zip(batch, in_threads(measure, batch), strict=True):
                found.append(particles)
                seen += part.inclusions.size
                running.done = max(
                    seen / MOST_MEASURED_VOXELS,
                    sum(len(block.weights) for block in found) / MOST_MEASURED,
                    len(found) / len(parts),
                )
                if running.done >= 1:
                    return found
    return found


def _survey(view: Block, spacing: Array, scan: Scan) -> tuple[list[BlockParticles], str]:
    """The particles of every block, or of enough of them; and in words, which."""
    where = ""
    if len(blocks(view.inclusions.shape)) > 1:
        strides = np.maximum(
            mean_radius(view.inclusions, spacing) / ENOUGH_RESOLUTION // spacing, 1
        )
        view, spacing = _part(view, thinned(strides)), spacing * strides
        where = f" at 1/{strides.max():g} of the resolution" * bool(strides.max() > 1)
    windows = blocks(view.inclusions.shape)
    # Multiples of the golden ratio spread any first few evenly through the list.
    order = np.argsort((np.arange(len(windows)) - len(windows) // 2) * 0.618034 % 1)
    found = _measure_enough([_part(view, windows[index]) for index in order], spacing, scan)
    return found, where + f" in {len(found)} of {len(windows)} blocks" * (len(windows) > 1)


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
    notes = [f"Split {tally['clumps']} clumps of touching particles at their necks."] * bool(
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


def describe_scan(given: Scan) -> Target:
    """Measure the particles that lie wholly inside, and the fraction and S2 of all inclusions."""
    uncropped = trimmed(given)
    scan = cropped_to_specimen(uncropped)
    inclusions, rule = segment(scan)
    remember_sections(given, uncropped.mask, rule)
    voxel = float(scan.spacing.min())
    # Working in voxels gives the same numbers whatever the unit is.
    spacing = np.round(scan.spacing / voxel, 12)
    view = Block(inclusions, scan.image if rule.labelled else None, scan.mask)
    found, where = _survey(view, spacing, scan)
    weights = np.concatenate([np.zeros(0), *(block.weights for block in found)])
    notes, warnings = _notes(sum((block.tally for block in found), Counter()), len(weights), where)
    columns = zip(*(block.functionals for block in found if block.functionals), strict=True)
    functionals = Functionals(*map(torch.cat, columns))
    near_pairs = [block.near_pairs for block in found if block.near_pairs is not None]
    specimen = inclusions.size if scan.mask is None else np.count_nonzero(scan.mask)
    target = Target(
        functionals.scaled(voxel),
        weights,
        float(np.count_nonzero(inclusions) / specimen),
        None,
        unit=scan.unit,
        notes=(*scan.notes, f"Inclusions: voxels with {rule.words}.", *notes),
        near_pairs=np.mean(near_pairs, 0) if near_pairs else None,
        voxel_size=float(scan.spacing.max()),
        warnings=scan.warnings + warnings,
    )
    if scan.periodic:
        return replace(target, s2=voxel_spectrum(inclusions, scan.spacing * inclusions.shape))
    covariance = estimate_covariance(inclusions, spacing, target.feature_size / voxel, scan.mask)
    step, box = covariance.step * voxel, covariance.box * voxel
    return replace(target, s2=replace(covariance, step=step, box=box))
