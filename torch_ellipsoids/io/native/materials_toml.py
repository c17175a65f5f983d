"""The materials file: a TOML table for the matrix, and one for each phase."""

from __future__ import annotations

import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...homogenization import Material
from ...homogenization.materials import MATRIX_NAME
from ..text import read_text

EXAMPLE = f"[{MATRIX_NAME}], and below it young = 3000 and poisson = 0.35"


def _material(table: dict[str, Any]) -> Material:
    known = [field.name for field in fields(Material)]
    if unknown := [key for key in table if key not in (*known, "void")]:
        raise InputError(f"{unknown[0]!r} is not one of {', '.join(known)} and void")
    constants = dict(table)
    if not isinstance(void := constants.pop("void", False), bool):
        raise InputError(f"void must be true or false; got {void!r}")
    if void and constants:
        raise InputError(f"a void has no {next(iter(constants))}")
    material = Material.void() if void else Material(**constants)
    if material.is_batch:
        raise InputError("it holds several values where one is expected")
    return material


def read_materials(path: Path) -> dict[str, Material]:
    try:
        tables = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"it is not valid TOML: {error}. Numbers are written as in 0.35 or 3.1e9, with no unit."
        ) from None
    if loose := [key for key, value in tables.items() if not isinstance(value, dict)]:
        raise InputError(f"{loose[0]!r} stands outside a material's table. Write {EXAMPLE}.")
    if MATRIX_NAME not in tables:
        tables = {
            MATRIX_NAME if name.lower() == MATRIX_NAME else name: own
            for name, own in tables.items()
        }
    if MATRIX_NAME not in tables or len(tables) < 2:
        raise InputError(
            f"it needs the tables [{MATRIX_NAME}] and [inclusions]; it has {list(tables)}"
        )
    materials = {}
    for name, table in tables.items():
        try:
            materials[name] = _material(table)
        except InputError as error:
            raise InputError(f"in [{name}], {error}") from None
    return materials
