"""The verdict on a cell's properties."""

from __future__ import annotations

from typing import Any

from ...analysis.assessment import Assessment
from ..advice import source_cautions
from ..result import Result
from ..verdict import Verdict

# Without an accuracy, properties within these of the source's are good and fair.
CLOSE, NEAR = 0.02, 0.05


def _listed(figures: dict[str, Any]) -> str:
    parts = [f"{float(value):.1%} in {name}" for name, value in figures.items()]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def verdict_on(result: Result, found: Assessment) -> Verdict:
    own, source, accuracy = result.verdict, found.source, found.accuracy
    if not found.deviations:
        if accuracy is None:
            unknown = "The source gives no properties to compare the cell's with."
            return own._replace(text=f"{own.text} {unknown}")
        return Verdict("poor", "Only one cell was made, so its accuracy is not known.", own.advice)
    worst = max(found.deviations.values())
    good = worst <= CLOSE if accuracy is None else found.met
    grade = "good" if good else "fair" if worst <= max(NEAR, 2 * (accuracy or 0)) else "poor"
    other = "the source" if source else "the largest cell" if found.met else "the size before it"
    text = f"The match is {grade}: the cell differs from {other} by {_listed(found.deviations)}."
    if accuracy is not None:
        asked = f"the accuracy of {100 * accuracy:g}%"
        text += (
            f" It is the smallest that was found to have {asked}."
            if found.met
            else f" No cell of up to {found.trials[-1].count} particles surely has {asked}"
            + ("; this is the nearest." if source else ", since they still change.")
        )
    advice = source_cautions(result.target, result.settings.contacts) if good else list(own.advice)
    if source:
        text += f" The source's own scatter is {_listed(source.scatter)}."
        if max(source.scatter.values()) > (accuracy or CLOSE):
            advice.append(
                "The source is too small to fix its material's properties that closely: another "
                "piece of it would differ by its scatter."
            )
    doubt = float(max(source.extent_errors.values())) if source else 0
    if accuracy and not found.met and worst <= accuracy < worst + doubt:
        advice.append(
            f"The source's own values are known only to {doubt:.1%}, because of its faces and of "
            "the blocks that were sampled. No cell can be certified more closely."
        )
    for side, own_errors in (("cell", found.cell.errors), ("source", source and source.errors)):
        if rough := {k: e for k, e in (own_errors or {}).items() if e > (accuracy or CLOSE)}:
            advice.append(
                f"The {side}'s values may themselves be off by {_listed(rough)}. Both sides share "
                "much of a grid's error, but not that of a scan's faces or of its sampling."
            )
    if result.exact:
        return own._replace(advice=tuple(advice))
    return Verdict(grade, text, tuple(advice))
