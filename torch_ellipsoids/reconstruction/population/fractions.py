"""Give each phase its volume fraction, and join the phases into one population."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ...characterization import Target
from ...characterization.mixtures import by_phase
from ...functional.contact.gaps import DEFAULT_GAP_SHARE
from ...messages import option, two_digits
from ..settings import Settings
from .default_gap import least_gap
from .particles import Population

# Rescaling lengths by more than this share is worth a warning; all of it is in the result.
NOTABLE_RESCALE = 0.03


def rescaled_to(
    semi_axes: Array,
    rotations: Array,
    box: Array,
    fraction: float,
    target: Target,
    settings: Settings,
) -> Population:
    """These particles, rescaled to the volume fraction, and with the gap to keep."""
    rescale = float(fraction / (target.shape.unit_volume * (semi_axes / box).prod(1).sum())) ** (
        1 / 3
    )
    rescale = 1.0 if abs(rescale - 1) < 1e-12 else rescale
    gap = least_gap(semi_axes * rescale, float(np.cbrt(box).prod()), target, settings)
    amount = f"{rescale - 1:+.2%}" if abs(rescale - 1) >= 1e-4 else "under 0.01%"
    said: tuple[str, ...] = (
        f"Particles were rescaled by {amount} in length to meet the volume fraction.",
    )
    said *= rescale != 1
    notes, warnings = ((), said) if abs(rescale - 1) > NOTABLE_RESCALE else (said, ())
    if settings.min_gap is None and gap == 0 and not settings.contacts:
        usual = two_digits(DEFAULT_GAP_SHARE * rescale * semi_axes.min())
        notes += (
            "The source's particles touch, so the cell's may nearly; to mesh it, give "
            f"{option('min_gap', usual)}.",
        )
    return Population(
        semi_axes * rescale,
        rotations,
        box,
        gap,
        rescale,
        notes=notes,
        warnings=warnings,
        phases=target.phases,
        contacts=settings.contacts,
    )


def phase_targets(target: Target) -> tuple[Target, ...]:
    return target.parts or (target,)


def phase_fractions(target: Target, settings: Settings, otherwise: list[float]) -> list[float]:
    """Each phase's. One that the user gives is shared out as the source's is."""
    known = [part.volume_fraction for part in phase_targets(target) if part.volume_fraction]
    known = known if len(known) == len(target.phases) else otherwise
    if settings.volume_fraction is not None:
        known = [settings.volume_fraction * (each / sum(known)) for each in known]
    # Particles that overlap add up to more than their union.
    shared = [
        part.necks.shared if settings.contacts and part.necks else 0
        for part in phase_targets(target)
    ]
    return [each / (1 - twice) for each, twice in zip(known, shared, strict=True)]


def joined_phases(
    parts: list[Population], target: Target, settings: Settings
) -> tuple[Population, Array]:
    """All phases in order of falling volume, and each particle's row in the parts end to end."""
    semi_axes, rotations = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("semi_axes", "rotations")
    )
    order = np.argsort(-np.concatenate([part.shares for part in parts]), kind="stable")
    if len(parts) == 1:
        return parts[0].take(order), order
    shares = [part.shares.sum() for part in parts]
    whole = Population(
        semi_axes,
        rotations,
        parts[0].box,
        least_gap(semi_axes, parts[0].length, target, settings),
        max((part.rescale for part in parts), key=lambda factor: abs(math.log(factor))),
        omitted=any(part.omitted for part in parts),
        poorly_fitted=float(np.average([part.poorly_fitted for part in parts], weights=shares)),
        notes=by_phase(target.phases, [part.notes for part in parts]),
        warnings=by_phase(target.phases, [part.warnings for part in parts]),
        phases=target.phases,
        contacts=settings.contacts,
        phase=np.repeat(np.arange(1, len(parts) + 1), [len(part.semi_axes) for part in parts]),
    )
    return whole.take(order), order
