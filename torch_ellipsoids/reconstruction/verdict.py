"""How good a result is, and what to change if it is poor, in plain words."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..analysis.s2_error import LAG_RANGE
from ..arrays import Array
from ..characterization import Target
from ..messages import option
from .advice import part_cautions, remedies_for, source_cautions
from .population.particles import Population
from .settings import Settings

# S2 errors up to these are good and fair. A random crop of a scan has about 0.5.
GOOD, FAIR = 0.05, 0.15
# An error within the source's own scatter is fair up to this. Beyond, neither tells anything.
FAIR_BY_CHANCE = 0.3
WEAK_BASIS = " The sections are a weak basis for it: see the warnings."


class Verdict(NamedTuple):
    """`grade` is "exact", "good", "fair", "poor", or "unmatched" for a source without S2."""

    grade: str
    text: str
    advice: tuple[str, ...]


def _own_scatter(part: Target, reach: float) -> float:
    if part.stereology:
        return part.stereology.s2_scatter
    return part.uncertainty.s2_scatter(reach) if part.uncertainty else 0.0


def scatters_of(target: Target, box: Array) -> Array:
    """(P, P): the source's own sampling error in each S2 error of a cell `box`; 0 if unknown.

    That of two phases is the geometric mean of their own, as the noise of a product is.
    """
    reach = LAG_RANGE * box.min()
    own = np.array([_own_scatter(part, reach) for part in target.parts or [target]])
    return np.sqrt(np.outer(own, own))


def _by_chance(errors: Array, target: Target, box: Array) -> Array:
    """(P, P): whether each error is within the scatter. A trend adds to that, but is no chance."""
    doubts = [part.uncertainty for part in target.parts or [target]]
    uniform = np.array([doubt is None or doubt.trend is None for doubt in doubts])
    return (errors < scatters_of(target, box)) & np.outer(uniform, uniform)


def _doubted(target: Target) -> bool:
    """Whether it was inferred from sections that contradict the assumptions, or are too few."""
    return any(part.stereology and part.stereology.doubts for part in target.parts or [target])


def _matched(target: Target) -> str:
    inferred = target.of_phase(1).stereology
    return "the one that was inferred from the sections" if inferred else "the source's"


def _grade(errors: Array, by_chance: Array, target: Target) -> str:
    if (errors <= GOOD).all() and not _doubted(target):
        return "good"
    return "fair" if (errors <= np.where(by_chance, FAIR_BY_CHANCE, FAIR)).all() else "poor"


def _distance(error: float) -> str:
    return f"within {error:.1%} of" if error <= FAIR else f"{error:.0%} off"


def _scatter_sentence(scatter: float, by_chance: bool) -> str:
    if by_chance:
        return (
            f" The source's own S2 is uncertain by {scatter:.1%}, so matching it more closely "
            "would be pointless."
        )
    return f" The source's own S2 is uncertain by {scatter:.1%}." if scatter else ""


def _unmatched() -> Verdict:
    text = (
        "The cell has the source's sizes, shapes and orientations. Its particles lie at random, "
        "since the source says nothing of their arrangement."
    )
    advice = f"If they form clusters or chains, give positions or {option('s2')}."
    return Verdict("unmatched", text, (advice,))


def judge(
    errors: Array | None,
    exact: bool,
    stop: str,
    target: Target,
    population: Population,
    settings: Settings,
) -> Verdict:
    """Of the whole cell, which is as good as the worst of its `errors` (P, P)."""
    if errors is None:
        return _unmatched()
    if exact:
        return Verdict("exact", "The source's own cell was recovered exactly.", ())
    by_chance = _by_chance(errors, target, population.box)
    grade, distance = (
        _grade(errors, by_chance, target),
        f"{_distance(errors.max())} {_matched(target)}",
    )
    if target.parts:
        p, q = np.unravel_index(errors.argmax(), errors.shape)
        names = " with ".join(dict.fromkeys(target.phases[k].name for k in (p, q)))
        text = f"The match is {grade}: the worst correlation, of {names}, is {distance}."
        if by_chance.all():
            text += " Each is within the source's own scatter, so closer would be pointless."
    else:
        text = f"The match is {grade}: the cell's S2 is {distance}."
        text += _scatter_sentence(scatters_of(target, population.box).item(), by_chance.item())
    text += WEAK_BASIS * _doubted(target)
    settled = bool((by_chance | (errors <= GOOD)).all())
    remedies = (
        [] if errors.max() <= GOOD else remedies_for(stop, target, population, settings, settled)
    )
    return Verdict(grade, text, (*source_cautions(target, settings.contacts), *remedies))


def judge_phases(
    errors: Array | None, target: Target, box: Array, contacts: bool
) -> dict[str, Verdict]:
    """For each phase, of its own S2 and of how it lies to the others."""
    if errors is None:
        return {phase.name: _unmatched() for phase in target.phases}
    by_chance, scatters, found = _by_chance(errors, target, box), scatters_of(target, box), {}
    for k, phase in enumerate(target.phases):
        part = target.of_phase(k + 1)
        grade = _grade(errors[k], by_chance[k], part)
        text = f"The match is {grade}: its S2 is {_distance(errors[k, k])} {_matched(part)}"
        if target.parts:
            worst = np.delete(errors[k], k).max()
            text += f", and its correlations with the other phases are off by up to {worst:.1%}"
        text += f".{_scatter_sentence(scatters[k, k], by_chance[k].all())}"
        cautions = part_cautions(part, contacts)
        found[phase.name] = Verdict(grade, text + WEAK_BASIS * _doubted(part), tuple(cautions))
    return found
