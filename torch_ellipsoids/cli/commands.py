"""One function for each command."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Collection
from dataclasses import asdict, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from .. import analysis, characterization, io, reconstruction
from ..characterization import Structure, Target
from ..demo import CELL_SIDE, chain_scan
from ..errors import InputError
from ..io.atomic import Writer, check_destination, write_files
from ..io.options import Options
from ..io.reading import applicable
from ..io.writers.images import write_tiff
from ..io.writers.request import Request
from ..io.writing import draft
from ..reconstruction import Settings
from . import printing

OUTPUTS = "structure.json", "inclusions.stl", "summary.json"


def _reading_options(options: Namespace) -> Options:
    return Options(**{field.name: getattr(options, field.name) for field in fields(Options)})


def _target(path: Path, options: Namespace, left_out: Collection[str] = ()) -> Target:
    flags = {
        key: value for key, value in vars(_reading_options(options)).items() if key not in left_out
    }
    target = characterization.characterize(io.load(path, **flags))
    printing.notes(target.notes)
    return target


def _check_outputs(source: Path | None, paths: list[Path]) -> None:
    for path in paths:
        check_destination(path)
        if source and source.exists() and path.exists() and path.samefile(source):
            raise InputError(f"writing {path} would replace the input; choose another -o")


def _build(target: Target, settings: Settings, folder: Path, extra: dict[Path, Writer]) -> None:
    result = reconstruction.reconstruct(target, **asdict(settings))
    printing.notes(result.notes[len(target.notes) :])
    structure, mesh, summary = (folder / name for name in OUTPUTS)
    text = json.dumps(result.summary(), indent=1) + "\n"
    writers = draft(result.ellipsoids, structure).writers | draft(result.ellipsoids, mesh).writers
    writers |= {summary: lambda stream: stream.write(text.encode())} | extra
    write_files(writers)
    printing.result(result, list(writers))


def reconstruct(options: Namespace) -> None:
    given: dict[str, Any] = {field.name: getattr(options, field.name) for field in fields(Settings)}
    settings = Settings(**{name: value for name, value in given.items() if value is not None})
    _check_outputs(options.input, [options.output / name for name in OUTPUTS])
    _build(_target(options.input, options), settings, options.output, {})


def characterize(options: Namespace) -> None:
    if options.output.suffix.lower() != ".npz":
        raise InputError(f"a target is saved as .npz; got -o {options.output}")
    _check_outputs(options.input, [options.output])
    target = _target(options.input, options)
    io.export(target, options.output)
    printing.target(target, options.output)


def export(options: Namespace) -> None:
    _check_outputs(options.input, [options.output])
    structure = io.load(options.input)
    if not isinstance(structure, Structure):
        raise InputError(f"{options.input} holds no ellipsoids; export takes a structure.json")
    flags = {field.name: getattr(options, field.name) for field in fields(Request)}
    paths, notes = io.export(structure, options.output, **flags)
    printing.notes(notes)
    printing.written(paths)


def compare(options: Namespace) -> None:
    # Each flag goes to the file that takes it. One that neither takes is refused by B.
    reading = _reading_options(options)
    for_source = applicable(options.source, reading)
    for_cell = applicable(options.cell, replace(reading, shape=None)) & reading.given()
    cell = _target(options.cell, options, {*vars(reading)} - for_cell - {"unit"})
    source = _target(options.source, options, for_cell - for_source)
    printing.comparison(analysis.compare(cell, source))


def demo(options: Namespace) -> None:
    _check_outputs(None, [options.output / name for name in (*OUTPUTS, "scan.tif")])
    scan = chain_scan()
    printing.notes([f"Generated a scan of particle chains, {len(scan.image)} voxels a side."])
    target = characterization.characterize(scan)
    printing.notes(target.notes)
    extra: dict[Path, Writer] = {
        options.output / "scan.tif": partial(write_tiff, scan.image, scan.spacing, scan.unit)
    }
    _build(target, Settings(box=CELL_SIDE), options.output, extra)
