"""The one entry to characterization."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..functional.threads import SMALL_SCAN, one_thread
from ..messages import option
from ..nn import Ellipsoids
from ..shapes.phases import require_one_phase
from .correlations.supplied import Correlation
from .mixtures import describe_mixed_structure, image_correlations, mixture_of, naming_phase
from .particles.karambola import from_karambola
from .particles.structures import describe_structure
from .sample import Bodies, Sample, Scan, Structure
from .scans.describe import describe_scan
from .scans.segmenting.phases import numbered_scan, phase_image, split_phases
from .sections.micrographs import Outlines, Sections
from .target import Target

Source = Sample | Ellipsoids | Target | Mapping[Any, Any]


def _describe_bodies(bodies: Bodies) -> Target:
    if bodies.parts:
        return _describe_mixed_bodies(bodies)
    if bodies.placed is None:
        weights = np.ones(len(bodies.functionals.w000))
        return Target(
            bodies.functionals,
            weights,
            bodies.volume_fraction,
            None,
            None,
            bodies.unit,
            bodies.notes,
            warnings=bodies.warnings,
            phases=bodies.phases,
        )
    target = describe_structure(bodies.placed)
    # The gaps between fitted ellipsoids are not those between the bodies.
    return replace(
        target,
        functionals=bodies.functionals,
        gap=None,
        notes=bodies.notes + target.notes,
        warnings=bodies.warnings + target.warnings,
        phases=bodies.phases,
    )


def _describe_mixed_bodies(bodies: Bodies) -> Target:
    if bodies.placed is None:
        whole = mixture_of([_describe_bodies(part) for part in bodies.parts])
    else:
        whole = describe_mixed_structure(bodies.placed)
        pairs = zip(whole.parts, bodies.parts, strict=True)
        parts = tuple(replace(part, functionals=own.functionals, gap=None) for part, own in pairs)
        whole = replace(whole, functionals=bodies.functionals, gap=None, parts=parts)
    notes = tuple(dict.fromkeys(bodies.notes + whole.notes))
    return replace(
        whole, notes=notes, warnings=tuple(dict.fromkeys(bodies.warnings + whole.warnings))
    )


def _describe_mixed_scan(scan: Scan) -> Target:
    scan, parts = numbered_scan(scan), []
    for phase, alone in split_phases(scan):
        with naming_phase(phase, scan.phases):
            parts.append(describe_scan(alone))
    labels, mask, _ = phase_image(scan)
    return mixture_of(parts, image_correlations(labels, scan.spacing, parts, mask, scan.periodic))


def _describe_phases(structure: Structure, recoverable: bool = False) -> Target:
    if len(phases := structure.ellipsoids.phases) > 1:
        return describe_mixed_structure(structure, recoverable)
    return replace(describe_structure(structure, recoverable), phases=phases)


def _describe(sample: Source) -> Target:
    match sample:
        case Target():
            return sample
        case Scan():
            with one_thread(sample.image.size <= SMALL_SCAN):
                return (describe_scan if len(sample.phases) == 1 else _describe_mixed_scan)(sample)
        case Sections() | Outlines():
            from .sections.describe import describe_outlines, describe_sections  # Scans need none.

            with one_thread(True):
                if isinstance(sample, Outlines):
                    return describe_outlines(sample)
                return describe_sections(sample)
        case Structure():
            return _describe_phases(sample)
        case Ellipsoids():
            return _describe_phases(Structure(sample))
        case Bodies():
            return _describe_bodies(sample)
        case Mapping():
            return _describe_bodies(from_karambola(sample))
    raise TypeError(
        f"expected what te.load returns, a te.Scan or te.Ellipsoids; got {type(sample).__name__}"
    )


def _describe_for_recovery(sample: Source) -> Target:
    structure = Structure(sample) if isinstance(sample, Ellipsoids) else sample
    if not isinstance(structure, Structure) or not structure.periodic:
        raise InputError(f"{option('recoverable', True)} needs a periodic cell of ellipsoids")
    return _describe_phases(structure, recoverable=True)


def characterize(
    sample: Source, s2: Correlation | None = None, *, recoverable: bool = False
) -> Target:
    """The Minkowski functionals, volume fraction and S2 of a sample.

    `Ellipsoids` count as a periodic structure, a dictionary as pykarambola's results, and a
    `Target` comes back as it is. With `s2`, the sample gives only the shapes. With
    `recoverable`, a periodic structure of over 600 ellipsoids keeps the many modes of S2 from
    which its own cell can be recovered, as a smaller one always does.
    """
    target = _describe_for_recovery(sample) if recoverable else _describe(sample)
    if s2 is None:
        return target
    require_one_phase(target.phases, "an S2 that is given separately")
    part = ", on three planes only" * s2.covariance.planes
    note = f"S2 and the volume fraction, {s2.volume_fraction:.4g}, were given separately{part}."
    return Target(
        target.functionals,
        target.weights,
        s2.volume_fraction,
        s2.covariance,
        None,
        target.unit,
        (*target.notes, note),
        warnings=target.warnings + s2.doubts(target.feature_size),
        phases=target.phases,
        necks=target.necks,
    )
