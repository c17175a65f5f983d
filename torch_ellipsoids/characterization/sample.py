"""A piece of material as the user has it: a scan, or a list of ellipsoids."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from ..arrays import Array
from ..errors import InputError
from ..functional import Functionals
from ..messages import option
from ..nn import Ellipsoids
from ..shapes import INCLUSIONS, Phase
from .naming import PhaseOption, Selection, check_names, selections, shaped_phases

# No scanner has voxels whose sides are further apart than this factor.
MOST_OBLONG = 50


def three_lengths(name: str, value: Any) -> Array:
    """One length for each axis, from one positive number or from three."""
    try:
        lengths = np.broadcast_to(np.asarray(value, float), 3).copy()
    except (TypeError, ValueError):
        lengths = np.zeros(3)
    if not (np.isfinite(lengths) & (lengths > 0)).all():
        raise InputError(f"{name} must be one positive length or three; got {value!r}")
    return lengths


def joined_particles(parts: Sequence[Any]) -> tuple[Functionals, float | None]:
    """The functionals of several phases together, and their volume fraction if each has one."""
    fractions = [part.volume_fraction for part in parts]
    columns = zip(*(part.functionals for part in parts), strict=True)
    return Functionals(*map(torch.cat, columns)), None if None in fractions else sum(fractions)


class Sample:
    """What `load` returns and `characterize` takes: a `Scan`, a `Structure` or `Bodies`."""


@dataclass(frozen=True, eq=False)
class Structure(Sample):
    """Known ellipsoids. If not `periodic`, their box is a window on a larger material.

    `measured` ellipsoids were fitted to real particles, so they may overlap to any degree. Unless
    the box is `bounded`, it only encloses the particles, and the specimen may be smaller. A
    `stated_volume` is that of all the real particles in the box, and gives the volume fraction.
    `origin` is the box's low corner in the coordinates of the file.
    """

    ellipsoids: Ellipsoids
    periodic: bool = True
    measured: bool = False
    bounded: bool = True
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    stated_volume: float | None = None
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        self.ellipsoids.require_single()


@dataclass(frozen=True, eq=False, repr=False)
class Bodies(Sample):
    """Particles known by their Minkowski functionals.

    Their S2 is known only if they are also `placed`, as one ellipsoid for each. With several
    `phases`, `parts` holds each of them alone, and the other fields are of them all together.
    """

    functionals: Functionals
    volume_fraction: float | None = None
    unit: str | None = None
    placed: Structure | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    phases: tuple[Phase, ...] = INCLUSIONS
    parts: tuple[Bodies, ...] = ()

    @classmethod
    def of_parts(cls, parts: Sequence[Bodies]) -> Bodies:
        """Those of one phase each, together. They must be in one unit."""
        phases = tuple(phase for part in parts for phase in part.phases)
        check_names(phase.name for phase in phases)
        if len(parts) == 1:
            return parts[0]
        return cls(
            *joined_particles(parts),
            parts[0].unit,
            notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            warnings=tuple(dict.fromkeys(doubt for part in parts for doubt in part.warnings)),
            phases=phases,
            parts=tuple(parts),
        )

    def __repr__(self) -> str:
        return f"Bodies({len(self.functionals.w000)}, volume_fraction={self.volume_fraction})"


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Sample):
    """A 3D image, indexed [x, y, z], and what marks the inclusions in it.

    Give `phase` (the inclusions' values) or `threshold`, or neither for a binary or labelled
    image. With a threshold, `dark` takes value <= threshold and `bright` value > threshold;
    with neither, the side that is made of particles. With `split`, touching particles are parted at
    their necks, unless the image is labelled. A `periodic` image wraps round, as simulated ones
    do. `mask`, of the image's shape, is nonzero inside the specimen. Without one, `trim` finds
    the padding and air round the specimen, and leaves them out.

    `phase={"pores": 0, "sand": (2, 3), "dark": slice(None, 60)}` names several phases, which are
    numbered from 1 in that order. A slice is the range start < value <= stop, and "2,3" and ":60"
    mean the same as those. `fibres` says that the particles are cylinders: all of them, or those
    of the phase that it names. `fibre_length` is their mean length, in the unit of `voxel_size`.
    `origin` is the voxel of the file at which the image begins.
    """

    image: Array
    voxel_size: float | Sequence[float] = 1.0
    unit: str | None = None
    phase: PhaseOption | None = None
    threshold: float | None = None
    dark: bool = False
    bright: bool = False
    split: bool = True
    periodic: bool = False
    mask: Array | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    trim: bool = True
    fibres: bool | str = False
    fibre_length: float | None = None
    origin: tuple[int, ...] = (0, 0, 0)

    def __post_init__(self) -> None:
        image = np.asarray(self.image)
        object.__setattr__(self, "image", image)
        if image.dtype.kind not in "biuf":
            raise InputError(f"a scan must hold real numbers; this one holds {image.dtype}")
        if image.ndim != 3 or min(image.shape) < 2:
            raise InputError(f"a scan must be a 3D image; this one has shape {image.shape}")
        if self.mask is not None:
            object.__setattr__(self, "mask", np.asarray(self.mask))
            if self.mask.shape != image.shape:
                raise InputError(f"the mask is {self.mask.shape}, and the scan {image.shape}")
            if self.periodic:
                raise InputError(f"give {option('mask')} or {option('periodic', True)}, not both")
        if not 1e-24 < self.spacing.max() < min(MOST_OBLONG * self.spacing.min(), 1e24):
            raise InputError(
                f"a voxel of {self.spacing.tolist()} is out of range; are its sides in one unit?"
            )
        if self.threshold is None:
            if self.dark or self.bright:
                raise InputError(
                    f"{option('dark', True)} and {option('bright', True)} need a "
                    f"{option('threshold')}"
                )
        elif not math.isfinite(self.threshold):
            raise InputError(f"{option('threshold')} must be a finite number; got {self.threshold}")
        elif self.phase is not None:
            raise InputError(f"give {option('phase')} or {option('threshold')}, not both")
        if self.dark and self.bright:
            raise InputError(f"give {option('dark', True)} or {option('bright', True)}, not both")
        self._check_phases()

    def _check_phases(self) -> None:
        for name, selection in self.named.items():
            if not isinstance(selection, slice) and str in map(type, selection):
                raise InputError(f"a scan's values are numbers; the phase {name!r} has {selection}")
        _ = self.phases  # This refuses a name in `fibres` that is no phase's.
        if self.fibre_length is not None:
            if not self.fibres:
                raise InputError(f"{option('fibre_length')} needs {option('fibres', True)}")
            if not 0 < self.fibre_length < math.inf:
                raise InputError(
                    f"{option('fibre_length')} must be a positive length; got {self.fibre_length}"
                )

    @property
    def named(self) -> dict[str, Selection]:
        """The values of each phase. It is empty unless `phase` gives names or a range."""
        if isinstance(self.phase, Mapping | slice | str):
            return selections(self.phase)
        return {}

    @property
    def phases(self) -> tuple[Phase, ...]:
        return shaped_phases([*self.named] or [INCLUSIONS[0].name], self.fibres)

    @property
    def spacing(self) -> Array:
        """The voxel's sides along x, y and z."""
        return three_lengths(option("voxel_size"), self.voxel_size)

    def __repr__(self) -> str:
        return f"Scan({self.image.shape}, {self.image.dtype}, voxel_size={self.voxel_size})"
