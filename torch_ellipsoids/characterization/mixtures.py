"""The descriptors of a material of several phases: those of each, and how they lie together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..arrays import Array, Modes, as_float64
from ..errors import InputError
from ..nn import Ellipsoids
from ..shapes import ELLIPSOID, Phase
from .correlations.cross import Cross, cross_covariances, cross_spectra, unlike_pairs
from .correlations.estimation import estimate_covariance, voxel_transform
from .correlations.s2 import Covariance, Spectrum
from .necks.overlaps import lens_transform
from .particles.gaps import count_near_pairs
from .particles.structures import describe_structure, kept_modes
from .particles.union import grid_for, specimen_mask
from .sample import Structure, joined_particles
from .target import Target
from .uncertainty.measuring import table_uncertainty

Correlations = tuple[Spectrum | Covariance, Sequence[Spectrum | Covariance]]


def by_phase(phases: Sequence[Phase], lines: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Each phase's lines under its name. A line that all of them have comes once, as it is."""
    common = [line for line in lines[0] if all(line in others for others in lines)]
    named = zip(phases, lines, strict=True)
    return (
        *common,
        *(f"{p.name}: {line}" for p, own in named for line in own if line not in common),
    )


@contextmanager
def naming_phase(phase: Phase, phases: Sequence[Phase]) -> Iterator[None]:
    """Where there are several phases, a refusal says of which it speaks."""
    try:
        yield
    except InputError as error:
        if len(phases) == 1:
            raise
        raise InputError(f"in the phase {phase.name!r}, {error}") from None


def mixture_of(parts: Sequence[Target], correlations: Correlations | None = None) -> Target:
    """The whole, from its phases and, if known, the S2 of all together and that of each pair."""
    phases = tuple(part.phases[0] for part in parts)
    functionals, fraction = joined_particles(parts)
    s2, cross = correlations or (None, ())
    return Target(
        functionals,
        np.concatenate([part.weights for part in parts]),
        fraction,
        s2,
        unit=parts[0].unit,
        notes=by_phase(phases, [part.notes for part in parts]),
        voxel_size=parts[0].voxel_size,
        warnings=by_phase(phases, [part.warnings for part in parts]),
        phases=phases,
        parts=tuple(parts),
        cross=tuple(map(Cross, cross)),
    )


def _of_transforms(transforms: list[Array], box: Array) -> Correlations:
    return Spectrum(np.abs(sum(transforms)).astype(float) ** 2, box), cross_spectra(transforms, box)


def image_correlations(
    labels: Array, spacing: Array, parts: Sequence[Target], mask: Array | None, periodic: bool
) -> Correlations:
    """Those of an image of phase numbers, whose phases have been measured as `parts`."""
    if periodic:
        transforms = [voxel_transform(labels == k) for k in range(1, len(parts) + 1)]
        return _of_transforms(transforms, spacing * labels.shape)
    # Working in voxels gives the same numbers whatever the unit is.
    voxel = float(spacing.min())
    steps, features = np.round(spacing / voxel, 12), [part.feature_size / voxel for part in parts]
    whole = estimate_covariance(labels != 0, steps, min(features), mask)
    cross = cross_covariances(labels, steps, features, mask)
    return whole.scaled(voxel), [each.scaled(voxel) for each in cross]


def phase_alone(cell: Ellipsoids, number: int) -> Ellipsoids:
    """A float64 copy of one phase, as a cell of its own."""
    centers, semi_axes, rotations, box = (
        t.detach().cpu().double() for t in cell.of_phase(number).cells()[0]
    )
    phases = [cell.phases[number - 1]]
    alone = Ellipsoids(
        centers, semi_axes, rotations, box, cell.unit, phases=phases, contacts=cell.contacts
    )
    return alone.requires_grad_(False)


def phase_transforms(cell: Ellipsoids, modes: Modes, exact: bool) -> list[Array]:
    """The complex F of each phase of a periodic cell. Only one with contacts may overlap, and only
    within a phase."""
    found = []
    for number, phase in enumerate(cell.phases, 1):
        centers, semi_axes, rotations, box = (alone := phase_alone(cell, number)).geometry()
        transform = phase.shape.transform(
            semi_axes, rotations, box, modes, exact=exact, reuse=False
        )
        parts = transform(centers).numpy()
        if cell.contacts and phase.shape == ELLIPSOID:
            parts = parts - lens_transform(alone, modes)
        found.append(parts[0] + 1j * parts[1])
    return found


def _drawn_phases(structure: Structure) -> tuple[Array, Array | None]:
    """An image of phase numbers, fine enough for every phase, and the specimen in it."""
    cell = structure.ellipsoids
    own = [phase_alone(cell, k).geometry() for k in range(1, len(cell.phases) + 1)]
    box = as_float64(cell.box)
    shape = max(grid_for(as_float64(each[1]), box, structure.periodic) for each in own)
    labels = np.zeros(shape, np.uint8)
    for number, (phase, each) in enumerate(zip(cell.phases, own, strict=True), 1):
        labels[phase.shape.paint(each, shape, structure.periodic)[0]] = number
    if structure.bounded or structure.periodic:
        return labels, None
    return labels, specimen_mask(as_float64(cell.centers), box, shape)


def _in_specimen(part: Target, own: Structure, image: Array, mask: Array) -> Target:
    """One phase, which was measured in the whole box, as it is in the specimen of all phases."""
    fraction = (part.volume_fraction or 0) / mask.mean()
    spacing = as_float64(own.ellipsoids.box) / image.shape
    s2 = estimate_covariance(image, spacing, part.feature_size, mask)
    variance = s2.values[tuple(n // 2 for n in s2.values.shape)]
    s2 = s2.scaled(1, fraction * (1 - fraction) / variance) if variance else s2
    doubt = table_uncertainty(own, image, mask, s2, float(fraction), part.feature_size)
    return replace(part, volume_fraction=float(fraction), s2=s2, uncertainty=doubt)


def _near_unlike(structure: Structure, parts: list[Target], p: int, q: int) -> Array | None:
    """The near pairs of two phases together, less those within each."""
    cell, first, second = structure.ellipsoids, parts[p - 1], parts[q - 1]
    if first.shape != second.shape or first.near_pairs is None or second.near_pairs is None:
        return None
    rows = ((cell.phase == p) | (cell.phase == q)).numpy()
    *particles, box = map(as_float64, cell.geometry())
    centers, semi_axes, rotations = (values[rows] for values in particles)
    both = count_near_pairs(first.shape, centers, semi_axes, rotations, box, structure.periodic)
    within = (len(first) * first.near_pairs + len(second) * second.near_pairs) / rows.sum()
    return np.maximum.accumulate((both - within).round(12).clip(0))


def _parts_of(structure: Structure) -> list[Target]:
    cell, parts = structure.ellipsoids, []
    volumes = np.bincount(cell.phase.numpy(), as_float64(cell.volumes), len(cell.phases) + 1)
    for number, phase in enumerate(cell.phases, 1):
        if not volumes[number]:
            raise InputError(f"the phase {phase.name!r} has no particles")
        alone = phase_alone(cell, number)
        stated = (
            structure.stated_volume and structure.stated_volume * volumes[number] / volumes.sum()
        )
        # The specimen's outline is that of all phases, so none of them may look for its own.
        own = replace(structure, ellipsoids=alone, stated_volume=stated, bounded=True)
        with naming_phase(phase, cell.phases):
            parts.append(replace(describe_structure(own, part=True), phases=(phase,)))
    return parts


def describe_mixed_structure(structure: Structure, recoverable: bool = False) -> Target:
    """The descriptors of known particles of several phases."""
    cell, parts = structure.ellipsoids, _parts_of(structure)
    box, one_shape = as_float64(cell.box), len({phase.shape for phase in cell.phases}) == 1
    whole = describe_structure(structure, recoverable) if one_shape else None
    if whole is not None and whole.s2 is None:
        return mixture_of([replace(part, volume_fraction=None, s2=None) for part in parts])
    gap = whole.gap if whole is not None else cell.smallest_gap() if structure.periodic else None
    if structure.periodic and gap is not None and gap >= 0:
        sizes = (as_float64(cell.semi_axes[cell.phase == k]) for k in range(1, len(parts) + 1))
        x, y, z = np.max([kept_modes(each, box) for each in sizes], 0).tolist()
        correlations = _of_transforms(phase_transforms(cell, (x, y, z), exact=False), box)
    else:
        labels, mask = _drawn_phases(structure)
        spacing = box / labels.shape
        if mask is not None:
            parts = [
                _in_specimen(
                    part, replace(structure, ellipsoids=phase_alone(cell, k)), labels == k, mask
                )
                for k, part in enumerate(parts, 1)
            ]
        correlations = image_correlations(labels, spacing, parts, mask, structure.periodic)
    mixture = mixture_of(parts, correlations)
    cross = tuple(
        each._replace(near_pairs=_near_unlike(structure, parts, *pair))
        for each, pair in zip(mixture.cross, unlike_pairs(len(parts)), strict=True)
    )
    if whole is None:
        return replace(mixture, gap=gap, cross=cross)
    fraction = mixture.volume_fraction
    return replace(
        whole, volume_fraction=fraction, phases=cell.phases, parts=mixture.parts, cross=cross
    )
