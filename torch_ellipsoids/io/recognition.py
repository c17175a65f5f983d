"""What kind of source a file holds, which options that takes, and who reads it."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..characterization import Sample, Target, from_karambola
from ..errors import InputError
from ..messages import option
from .native import distribution_json
from .native.structure_json import read_structure
from .native.target_npz import read_target
from .options import MESH_OPTIONS, SCAN_OPTIONS, SECTION_OPTIONS, TABLE_OPTIONS, Options
from .readers import scans
from .readers.karambola_folder import SCALARS, read_karambola
from .readers.scans.arrays import npz_shapes
from .readers.sections.pictures import is_picture
from .text import opening, read_json


def reader_module(name: str) -> Any:
    """A module of `readers`, imported on first use, so that no file waits for another kind's."""
    return import_module(f".readers.{name}", __package__)


def _read_table(path: Path, options: Options) -> Sample:
    return reader_module("tables").read_table(path, options)


def _read_meshes(path: Path, options: Options) -> Sample:
    return reader_module("mesh_particles").read_surfaces(path, options)


class Kind(NamedTuple):
    name: str
    options: set[str]
    read: Callable[[Path, Options], Any]


def _read_json(path: Path, _: Options) -> Sample:
    data = read_json(path)
    if data.get("format") == distribution_json.FORMAT:
        return distribution_json.read_distribution(data)
    if (
        "format" not in data
        and not {"ellipsoids", "box"} & {*data}
        and {"diameter", "phases"} & {*data}
    ):
        raise InputError(
            f'a distribution file begins with "format": "{distribution_json.FORMAT}", '
            f'"version": {distribution_json.VERSION}'
        )
    if "w000" in data or any(isinstance(body, dict) and "w000" in body for body in data.values()):
        return from_karambola(data)
    return read_structure(data)


def _read_target(path: Path, _: Options) -> Target:
    with np.load(path) as entries:
        return read_target(entries)


SCANS = Kind("a scan", SCAN_OPTIONS, scans.read_scan)
TABLES = Kind("a table", TABLE_OPTIONS, _read_table)
MESHES = Kind("a mesh", MESH_OPTIONS, _read_meshes)
JSON = Kind("a JSON file", set(), _read_json)


def _read_outlines(path: Path, options: Options) -> Sample:
    return reader_module("sections.outlines").read_outlines(path, options)


OUTLINES = Kind("a table of profiles", {"sections", "voxel_size", "axis", "planes"}, _read_outlines)


def sections_in(paths: list[Path]) -> Kind:
    def read(_: Path, options: Options) -> Sample:
        return reader_module("sections.images").read_images(paths, options)

    return Kind("plane sections", SECTION_OPTIONS, read)


def _is_target(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "format.npy" in archive.namelist() and "format" in npz_shapes(path)


def _folder_kind(path: Path) -> Kind:
    if (path / SCALARS).exists():
        return Kind("Karambola's output", set(), read_karambola)
    if (path / "structure.json").exists():
        raise InputError(f"it is a folder of results; give {path / 'structure.json'}")
    return MESHES if reader_module("mesh_files").recognizes(path) else SCANS


def _by_content(path: Path) -> Kind | None:
    for kind, name in ((SCANS, "scans"), (TABLES, "tables"), (MESHES, "mesh_files")):
        if reader_module(name).recognizes(path):
            return kind
    return JSON if re.match(r'\s*\{\s*"', opening(path) or "") else None


def _by_name(path: Path) -> Kind:
    suffix = path.suffix.lower()
    if path.name in (SCALARS, "w102", "w202"):
        raise InputError("it is a part of Karambola's output; give its folder")
    if suffix in (".pickle", ".pkl"):
        raise InputError(
            f"MCRpy's descriptors hold no shapes; give them as {option('s2')}, beside a source"
        )
    if suffix in scans.suffixes():
        return SCANS
    if suffix in scans.slices.SUFFIXES:
        raise InputError(f"it is no {suffix[1:].upper()} image, or is damaged")
    if suffix in (".json", *reader_module("mesh_files").suffixes()):
        return JSON if suffix == ".json" else MESHES
    return TABLES if suffix in reader_module("tables").suffixes() or opening(path) else SCANS


def recognize(path: Path, options: Options) -> Kind:
    """The content decides where it can, for names lie."""
    if path.is_dir():
        return sections_in([path]) if options.sections else _folder_kind(path)
    if _is_target(path):
        return Kind("a saved target", set(), _read_target)
    if options.shape is None and is_picture(path):
        return sections_in([path])
    kind = SCANS if options.shape is not None else _by_content(path) or _by_name(path)
    if kind is TABLES and (
        options.sections or reader_module("sections.outlines").has_outlines(path, options)
    ):
        return OUTLINES
    return sections_in([path]) if kind is SCANS and options.sections else kind
