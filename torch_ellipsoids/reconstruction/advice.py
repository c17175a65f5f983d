"""What to change about a source or a request. A test follows each piece, and sees that it helps."""

from __future__ import annotations

import numpy as np
import torch

from ..characterization import Target
from ..characterization.particles.likeness import Likeness
from ..messages import option
from ..shapes import ELLIPSOID
from .population.cell_size import TYPICAL_PARTICLES
from .population.particles import Population
from .settings import Settings

# With fewer particles than this, a cell or a source is a poor sample of its material.
FEW_PARTICLES = 40
# Under this many voxels across the feature size, shapes are mostly staircase.
COARSE_SCAN = 3.0
# More than this share of the volume in particles that no ellipsoid fits limits the match.
POORLY_FITTED = 0.1
# A gap of over this many feature sizes is wider than most sources' own.
WIDE_GAP = 0.2
# A fraction this far from the source's changes S2 by about as much. Beyond the second, no other
# advice would mend the match.
OTHER_FRACTION, FAR_FRACTION = 0.03, 0.25
# With more than this share of their surface in necks, the particles' contacts matter.
NOTABLE_CONTIGUITY = 0.01
# So many particles tell how well their fits stand for them, and are fitted in milliseconds.
JUDGED_PARTICLES = 100


def _likeness(part: Target) -> Likeness:
    """Of particles that are drawn evenly by volume."""
    volumes = part.functionals.w000.numpy()
    order = np.argsort(volumes)
    held = np.cumsum((part.weights * volumes)[order])
    marks = (np.arange(JUDGED_PARTICLES) + 0.5) / JUDGED_PARTICLES * held[-1]
    rows, times = np.unique(order[np.searchsorted(held, marks)], return_counts=True)
    drawn = part.functionals.select(torch.from_numpy(rows))
    return Likeness.of(drawn, times / volumes[rows], part.shape)


def part_cautions(part: Target, contacts: bool) -> list[str]:
    """What holds for one phase of the source, however well its S2 is matched."""
    lines = list(part.uncertainty.advice() if part.uncertainty else ())
    necks = part.necks
    if necks and necks.contiguity > NOTABLE_CONTIGUITY and not contacts and part.shape == ELLIPSOID:
        lines.append(
            f"The source's particles touch, each at {necks.coordination:.1f} others, and the "
            "cell's do not. S2 does not show that. It matters where they are far stiffer or "
            "conduct far better than the matrix: the cell of a dense electrode was a tenth to a "
            f"third too soft, and conducted half as well. Then give {option('contacts', True)}."
        )
    if (likeness := _likeness(part)).grade != "closely":
        ratio = likeness.sphericity / likeness.fitted_sphericity
        lines.append(
            f"{part.shape.name.capitalize()}s stand for these particles only {likeness.grade}: "
            f"they have the same volume, but {ratio:.0%} of the area. What happens at the "
            "interface or at edges differs accordingly."
        )
    if part.voxel_size is not None and part.feature_size < COARSE_SCAN * part.voxel_size:
        lines.append(
            "The image is too coarse to show the profiles' shapes: magnify more."
            if part.stereology
            else "The scan is too coarse to show the particles' shapes: scan more finely."
        )
    if len(part) < FEW_PARTICLES and not part.periodic:
        lines.append("The source has so few particles that its S2 is chance: use a larger one.")
    return lines


def source_cautions(target: Target, contacts: bool) -> list[str]:
    """`part_cautions` of every phase, under its name if there are several."""
    if not target.parts:
        return part_cautions(target, contacts)
    named = zip(target.phases, target.parts, strict=True)
    return [f"{p.name}: {line}" for p, part in named for line in part_cautions(part, contacts)]


def _on_shapes(population: Population, settings: Settings) -> list[str]:
    """Shapes give way by default, so that is advised only where they were held or fit poorly."""
    if population.contacts or any(phase.shape != ELLIPSOID for phase in population.phases):
        return []
    one, refine = len(population.phases) == 1, option("refine", True)
    if one and not settings.refine and population.poorly_fitted > POORLY_FITTED:
        return [f"The particles are not ellipsoidal: let their shapes adapt with {refine}."]
    if one and not settings.refine and (settings.refine is False or population.given):
        return [f"The shapes were held: let them give way with {refine}."]
    if settings.refine is False:
        return [f"The shapes were held: leave out {option('refine', False)}."]
    return []


def remedies_for(
    stop: str, target: Target, population: Population, settings: Settings, settled: bool
) -> list[str]:
    """What would lower the S2 error. If it is `settled`, only a fault of the request is named."""
    fraction = settings.volume_fraction or target.volume_fraction or population.shares.sum()
    departure = abs(fraction / (target.volume_fraction or fraction) - 1)
    lines = []
    if not settled and stop in ("time limit", "interrupted", "callback"):
        lines.append("The search was cut short: let it run longer.")
    if departure > OTHER_FRACTION:
        lines.append("The volume fraction is not the source's, so S2 cannot be either.")
    if settled or departure > FAR_FRACTION:
        return lines
    if (count := len(population.semi_axes)) < FEW_PARTICLES:
        lines.append(
            f"The cell is too small for its particles: raise {option('box')} or {option('scale')}, "
            f"or give {option('count', max(TYPICAL_PARTICLES, 2 * count))} without them."
        )
    if (settings.min_gap or 0) > WIDE_GAP * target.feature_size:
        lines.append(f"The gap keeps particles apart: leave out {option('min_gap')}.")
    lines += _on_shapes(population, settings)
    imaged = " Check the segmentation in the report." * (target.voxel_size is not None)
    return lines or [f"No setting of the search is known to lower this error by much.{imaged}"]
