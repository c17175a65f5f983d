"""Decide which voxels of a scan are inclusions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ....messages import option
from ....progress import stage
from ...naming import MOST_PHASES, Selection, in_words, phase_advice
from ...sample import Scan
from ..blocks import Window, among, blocks, bounds, in_slabs
from ..separating.pieces import label_pieces
from ..separating.regions import Regions
from .histograms import histogram, otsu, peaks_advice, voxels_in
from .texture import is_particulate, middle

# A label marks one particle, which the scan's border may cut into a few pieces; a grey level or
# a phase is scattered over many. More pieces a value than this, on average, is no label image.
PIECES_PER_LABEL, PIECES_PER_PERIODIC_LABEL = 2.5, 4
# In a label image the matrix is one value. Below this share of the voxels there is no matrix.
LEAST_MATRIX_SHARE = 0.2
# Not even a foam's bubbles fill more than this share, so a commoner phase is surely the matrix.
MOST_PARTICLES = 0.85
# Which phase is convex is judged in the middle of the scan, on this many voxels a side.
JUDGED_SIDE = 320


class Rule(NamedTuple):
    """`select` marks the inclusions among any voxels. With `labelled`, values tell them apart."""

    select: Callable[[Array], Array]
    words: str
    labelled: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Segmented(Scan):
    """The numbers of a scan's named phases. `words` says, by name, which values they had."""

    words: Mapping[str, str] = field(default_factory=dict)


def cropped_to_specimen(scan: Scan) -> Scan:
    """Within the bounds of its mask, which is then boolean."""
    if scan.mask is None or not scan.mask.any():
        return scan
    specimen = scan.mask.astype(bool, copy=False)
    window = bounds(specimen)
    origin = tuple(low + part.start for low, part in zip(scan.origin, window, strict=True))
    return replace(scan, image=scan.image[window], mask=specimen[window], origin=origin)


def _side(level: float, dark: bool, why: str = "") -> Rule:
    def select(voxels: Array) -> Array:
        # Whole numbers compare far faster with a whole number than with a double.
        bound = math.floor(level) if voxels.dtype.kind in "iu" else np.float64(level)
        return voxels <= bound if dark else voxels > bound

    return Rule(select, f"a value {'<=' if dark else '>'} {level:g}{why}")


def _made_of_particles(scan: Scan, commoner: Rule, share: float) -> bool:
    """Whether the commoner of two phases is the particles, as in a dense packing or a foam."""
    if share > MOST_PARTICLES:
        return False
    scan = cropped_to_specimen(scan)
    window = middle(scan.image.shape, JUDGED_SIDE)
    specimen = None if scan.mask is None else scan.mask[window]
    return is_particulate(commoner.select(scan.image[window]), specimen)


def _by_threshold(scan: Scan, level: float) -> Rule:
    def count(slab: Window) -> tuple[int, int]:
        voxels = voxels_in(scan, slab)
        return int(np.count_nonzero(_side(level, True).select(voxels))), len(voxels)

    below, total = np.sum(in_slabs("counting dark voxels", count, scan.image), 0)
    share = below / total
    dark, why = bool(share <= 0.5), "the smaller side"
    if _made_of_particles(scan, _side(level, not dark), max(share, 1 - share)):
        dark, why = not dark, "the larger side, which is made of particles"
    return _side(
        level, dark, f" ({why}; {option('dark', True)} or {option('bright', True)} overrides)"
    )


def _by_phase(image: Array, phase: Array, why: str = "") -> Rule:
    # A float32 image holds 0.1 only to its own precision.
    wanted = phase.astype(image.dtype) if image.dtype.kind == "f" else phase
    listed = " or ".join(f"{value:g}" for value in phase.astype(float))
    return Rule(lambda voxels: among(voxels, wanted), f"the value {listed}{why}")


def selected(selection: Selection) -> Rule:
    """The rule for some values, or for a range of them."""

    def select(voxels: Array) -> Array:
        if not isinstance(selection, slice):
            return _by_phase(voxels, np.array(selection)).select(voxels)
        ends = (selection.start, False), (selection.stop, True)
        sides = [_side(*end).select(voxels) for end in ends if math.isfinite(end[0])]
        return reduce(np.logical_and, sides or [np.ones_like(voxels, bool)])

    return Rule(select, in_words(selection))


def _by_names(scan: Scan) -> Rule:
    """All the named phases together."""
    rules = {name: selected(selection) for name, selection in scan.named.items()}
    words = (scan.words[n] if isinstance(scan, Segmented) else rules[n].words for n in rules)
    return Rule(
        lambda voxels: reduce(np.logical_or, (rule.select(voxels) for rule in rules.values())),
        ", or ".join(words),
    )


def stated_rule(scan: Scan) -> Rule | None:
    """The rule, if the user has said all of it."""
    if scan.threshold is not None and (scan.dark or scan.bright):
        return _side(scan.threshold, scan.dark)
    if scan.named:
        return _by_names(scan)
    if scan.phase is not None:
        return _by_phase(scan.image, np.atleast_1d(np.asarray(scan.phase, float)))
    return None


def _holds_labels(scan: Scan, matrix: float) -> bool:
    windows = blocks(scan.image.shape)
    window = windows[len(windows) // 2]
    inclusions = scan.image[window] != matrix
    if scan.mask is not None:
        inclusions &= scan.mask[window] != 0
    most = PIECES_PER_PERIODIC_LABEL if scan.periodic else PIECES_PER_LABEL
    labels = label_pieces(scan.image[window], inclusions, most)
    if labels is None:
        return False
    # A piece that spans the block on every axis is a continuous phase, or the air round a specimen.
    return bool(
        labels.max() > MOST_PHASES * PIECES_PER_LABEL
        or not (Regions.of(labels).sides == labels.shape).all(1).any()
    )


def _which_phases(values: Array, shares: Array) -> str:
    """A segmentation's lowest value is most often its matrix, unless it is too scarce for that."""
    matrix = values[0 if shares[0] >= LEAST_MATRIX_SHARE else shares.argmax()]
    listed = ", ".join(f"{v:g} ({share:.1%})" for v, share in zip(values, shares, strict=True))
    others = values[values != matrix].tolist()
    named = {f"phase{number}": value for number, value in enumerate(others, 1)}
    return (
        f"the scan has the phases {listed}. Say which are inclusions with {option('phase')}. If "
        f"{matrix:g} is the matrix, {option('phase', others)} merges the others, and this keeps "
        f"them apart, under names that you may change: {phase_advice(named)}"
    )


def _detect(scan: Scan) -> Rule:
    values, counts = histogram(scan)
    if len(values) == 1:
        raise InputError(f"the scan has no particles: every voxel has the value {values[0]}")
    if len(values) == 2:
        rarer, why = int(counts[0] >= counts[1]), "the rarer of its values"
        commoner = _by_phase(scan.image, values[[1 - rarer]])
        if _made_of_particles(scan, commoner, counts.max() / counts.sum()):
            rarer, why = 1 - rarer, "the commoner of its values, which is made of particles"
        return _by_phase(
            scan.image,
            values[[rarer]],
            f" (a binary image, and {why}; {option('phase')} overrides)",
        )
    shares, matrix = counts / counts.sum(), values[counts.argmax()]
    if (
        shares.max() >= LEAST_MATRIX_SHARE
        and not (values % 1).any()
        and _holds_labels(scan, matrix)
    ):
        words = f"a value other than {matrix} (a label image, with {len(values) - 1} labels)"
        return Rule(lambda voxels: voxels != matrix, words, labelled=True)
    if len(values) <= MOST_PHASES + 1:
        raise InputError(_which_phases(values.astype(float), shares))
    raise InputError(
        f"the scan has grey values from {values[0]:g} to {values[-1]:g}. Give "
        f"{option('threshold')} (Otsu's is {otsu(values, counts):g}) with {option('dark', True)} "
        f"or {option('bright', True)}.{peaks_advice(values, counts)}"
    )


def check_voxels(scan: Scan) -> None:
    """Refuse an empty specimen, and one with holes of NaN."""
    if scan.mask is not None and not scan.mask.any():
        raise InputError("the mask is zero everywhere; it must be nonzero inside the specimen")

    def check(slab: Window) -> None:
        holes = ~np.isfinite(scan.image[slab])
        if scan.mask is not None:
            holes &= scan.mask[slab].astype(bool, copy=False)
        if holes.any():
            where = np.argwhere(holes)[0] + [part.start or 0 for part in slab]
            raise InputError(f"the scan holds NaN or infinity, at voxel {tuple(where.tolist())}")

    if scan.image.dtype.kind == "f":
        in_slabs("checking the scan", check, scan.image)


def marked(image: Array, mask: Array | None, rule: Rule) -> Array:
    """The boolean image of the voxels that the rule selects inside the mask."""
    inclusions = np.empty_like(image, bool, subok=False)

    def mark(slab: Window) -> None:
        inclusions[slab] = rule.select(image[slab])
        if mask is not None:
            inclusions[slab] &= mask[slab].astype(bool, copy=False)

    in_slabs("segmenting", mark, image)
    return inclusions


def segment(scan: Scan) -> tuple[Array, Rule]:
    """The inclusions, as a boolean image, by the scan's threshold or phase or by what it is."""
    check_voxels(scan)
    with stage("finding the inclusions"):
        rule = stated_rule(scan) or (
            _detect(scan) if scan.threshold is None else _by_threshold(scan, scan.threshold)
        )
    inclusions = marked(scan.image, scan.mask, rule)
    count = np.count_nonzero(inclusions)
    if not count:
        raise InputError(f"the scan has no particles: no voxel has {rule.words}")
    if count == (inclusions.size if scan.mask is None else np.count_nonzero(scan.mask)):
        raise InputError(f"the scan has no matrix: every voxel has {rule.words}")
    return inclusions, rule
