"""What the user is told about a cell with contacts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from ...arrays import Array
from ...characterization import Target
from ...characterization.necks.overlaps import Overlaps
from ...messages import option
from ..methods.holding import Departure
from ..population.particles import Population

# Necks whose summed radii are further than this share from the source's are worth a warning.
NOTABLE_MISS = 0.2
# So is a distribution of shapes that has shifted by more than this.
NOTABLE_SHIFT = 0.2
# Under this many ends of necks, their number in a cell is mostly rounding.
FEW_NECKS = 20


class _Remark(NamedTuple):
    text: str
    warns: bool = False


def _on_necks(population: Population, centers: Array, target: Target) -> Iterator[_Remark]:
    """Each phase's necks against the source's."""
    for number, rows in enumerate(population.members, 1):
        if not (wanted := target.of_phase(number).necks):
            continue
        own = Overlaps(population.of_phase(number).cell(centers[rows], None).geometry()).necks()
        name = f"{population.phases[number - 1].name}: " * bool(target.parts)
        said = (
            f"{name}The cell has {own.coordination:.2f} necks on a particle, whose radius is "
            f"{own.width:.1%} of the particles'. The source has {wanted.coordination:.2f}, of "
            f"{wanted.width:.1%}."
        )
        miss = own.coordination * own.width / (wanted.coordination * wanted.width) - 1
        if abs(miss) > NOTABLE_MISS and wanted.coordination * own.particles > FEW_NECKS:
            way = "more" if miss > 0 else "less"
            yield _Remark(f"{said} So the cell is {way} firmly joined.", True)
        else:
            yield _Remark(said)


def _on_unlike_pairs(target: Target) -> _Remark:
    """Only a table or a structure shows how much of its necks lies between phases."""
    said = "Particles of different phases are kept apart"
    if target.necks:
        within = sum(part.necks.weights @ part.necks.areas for part in target.parts if part.necks)
        if (lost := 1 - within / (target.necks.weights @ target.necks.areas)) > NOTABLE_MISS:
            return _Remark(
                f"{said}, but {lost:.0%} of the area of the source's necks lies between phases. "
                "The cell lacks those necks. It would have them if all particles were one phase.",
                True,
            )
    return _Remark(f"{said}, even where they touch in the source.")


def _on_shapes(departure: Departure) -> _Remark:
    return _Remark(
        "The particles turned and gave way to reach each other. A semi-axis typically changed by "
        f"{departure.stretch:.1%}, and the distributions of size and of the ratios of the axes by "
        f"at most {departure.shift:.1%}. {option('refine', False)} forbids that.",
        departure.shift > NOTABLE_SHIFT,
    )


def remarks_on(
    population: Population,
    centers: Array,
    target: Target,
    growth: float,
    departure: Departure | None,
) -> tuple[list[str], list[str]]:
    """The notes and the warnings, for particles whose lengths were multiplied by `growth`."""
    said = [
        *_on_necks(population, centers, target),
        _Remark(f"Lengths were changed by {growth - 1:+.2%}, for the union to meet the fraction."),
    ]
    if departure:
        said.append(_on_shapes(departure))
    if target.parts:
        said.append(_on_unlike_pairs(target))
    return [text for text, warns in said if not warns], [text for text, warns in said if warns]
