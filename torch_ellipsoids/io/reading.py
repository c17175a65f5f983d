"""`load`: hand a file to its reader, and give its lengths the unit that was asked for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..characterization import Sample, Scan, Target, characterize
from ..characterization.naming import PhaseOption
from ..characterization.sample import three_lengths
from ..errors import InputError
from ..homogenization import Material
from ..messages import option
from ..progress import stage
from .options import (
    File,
    Options,
    refuse_unused,
)
from .readers.converting import in_unit, labelled, unit_of
from .recognition import Kind, reader_module, recognize, sections_in
from .units import UnknownUnitError


@contextmanager
def _reading(path: Path, others: int = 0) -> Iterator[None]:
    """Turn whatever goes wrong into an InputError that names the file."""
    name = f"{path} and {others} more" if others else path
    try:
        if not path.exists():
            raise InputError("there is no such file")
        if path.is_file() and not path.stat().st_size:
            raise InputError("it is empty")
        yield
    except InputError as error:
        raise InputError(f"cannot read {name}: {error}") from error.__cause__
    except Exception as error:  # The libraries' decoders raise every kind of error on bad bytes.
        cause = getattr(error, "strerror", None) if isinstance(error, PermissionError) else None
        cause = cause or f"it is truncated or damaged, or not what its name says ({error})"
        raise InputError(f"cannot read {name}: {' '.join(cause.split())}") from error


def applicable(path: File, options: Options) -> set[str]:
    """The options that this file takes."""
    with _reading(Path(path)):
        return recognize(Path(path), options).options


def _read(kind: Kind, path: Path, options: Options) -> Any:
    try:
        return in_unit(kind.read(path, options), options.unit)
    except UnknownUnitError as unknown:
        if options.unit is None:
            raise
        content = labelled(kind.read(path, replace(options, unit=unknown.name)), options.unit)
        warning = (
            f"The file's unit {unknown.name!r} is not known, so {option('unit')} only renames it."
        )
        return replace(content, warnings=(*content.warnings, warning))


def load(
    path: File | Sequence[File],
    *,
    voxel_size: float | Sequence[float] | None = None,
    unit: str | None = None,
    phase: PhaseOption | None = None,
    threshold: float | None = None,
    dark: bool = False,
    bright: bool = False,
    split: bool = True,
    periodic: bool = False,
    roi: Sequence[Sequence[int | None]] | None = None,
    mask: Any = None,
    shape: Sequence[int] | None = None,
    dtype: Any = None,
    dataset: str | None = None,
    sample_box: float | Sequence[float] | None = None,
    columns: Mapping[str, str | int] | None = None,
    lengths: str | None = None,
    angles: str | None = None,
    s2: File | None = None,
    trim: bool = True,
    phase_column: str | int | None = None,
    fibres: bool | str = False,
    fibre_length: float | None = None,
    sections: bool = False,
    axis: str | float | None = None,
    planes: str | Sequence[str] | None = None,
) -> Sample | Target:
    """Read a scan, micrographs, a table, a mesh, Karambola's output, a structure or a target.

    Returns a `Scan`, `Sections`, a `Structure` (its cell is `.ellipsoids`), `Bodies`, `Outlines` or
    a `Target`. An option that does not apply to the file is refused. Those from `phase` to
    `periodic` are `Scan`'s.

    Args:
        voxel_size: one length or three, for a scan, or a table or mesh in pixels. Default: the
            file's, or 1.
        unit: of length. A file that states another known unit is converted; any other is labelled.
        roi: the voxels ((x0, x1), (y0, y1), (z0, z1)) to keep.
        mask: an image, or its file, that is nonzero inside the specimen.
        trim: find the padding and air round a scan's specimen, and leave them out.
        shape, dtype: of a raw file, as (X, Y, Z).
        dataset: which array or sheet of the file to read.
        sample_box: the sides of the sample of a table or mesh, or (x0, y0, z0, x1, y1, z1).
        columns: the header, or the number from 1, of each role's column in a table.
        lengths: "radii" or "diameters", where a table does not say.
        angles: the order and unit of a table's Euler angles, as in "ZXZ:radians".
        phase_column: the header, or the number from 1, of a table's column of phases. Each of its
            values is a phase, unless `phase` names or groups them as it does a scan's.
        fibres: the particles are cylinders: all of them, or those of the phase with this name.
        fibre_length: their mean length, for a scan that is too small to show it.
        sections: the images of a folder, a stack or a list of files are separate plane sections.
            One 2D image needs no such word. `axis` and `planes` are those of `Sections`.
        s2: a file with S2 on its own. Then `path` gives the shapes, and a `Target` is returned.
    """
    given = locals()
    options = Options(**{k: given[k] for k in Options.__dataclass_fields__})
    paths = [Path(path)] if isinstance(path, str | PathLike) else list(map(Path, path))
    if len(paths) != 1 and not (paths and sections):
        raise InputError(
            f"give one file, or several with {option('sections', True)}; got {len(paths)}"
        )
    for other in paths[1:]:
        with _reading(other):
            pass
    path = paths[0]
    with stage("reading"), _reading(path, len(paths) - 1):
        kind = recognize(path, options) if len(paths) == 1 else sections_in(paths)
        refuse_unused(options.given() - kind.options, kind.name)
        content = _read(kind, path, options)
    if s2 is None:
        return content
    step = (
        content.spacing if isinstance(content, Scan) else 1.0 if voxel_size is None else voxel_size
    )
    with _reading(Path(s2)):
        three_lengths(option("voxel_size"), step)
        correlation = reader_module("s2_files").read_s2(Path(s2), step, unit_of(content))
    return characterize(content, correlation)


def load_materials(path: File) -> dict[str, Material]:
    """Read a TOML file with a table of `Material`'s keywords for `matrix` and for each phase."""
    from .native.materials_toml import read_materials  # Most runs need no TOML parser.

    with _reading(Path(path)):
        return read_materials(Path(path))
