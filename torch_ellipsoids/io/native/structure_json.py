"""The structure file: a cell of ellipsoids as JSON."""

import json
from typing import Any, BinaryIO

import numpy as np

from ...arrays import Array, as_float64
from ...characterization import Structure
from ...errors import InputError
from ...nn import Ellipsoids
from ..rows import formatted_rows
from .versions import check_format

FORMAT, VERSION = "torch-ellipsoids-structure", 1
FIELDS = {"center": (3,), "semi_axes": (3,), "rotation": (3, 3)}
BETWEEN_ROWS = ",\n  "


def _numbers(record: dict[str, Any], key: str, shape: tuple[int, ...], owner: str) -> Array:
    if key not in record:
        raise InputError(f'{owner} has no "{key}"')
    entries = np.array(record[key], dtype=object)
    if entries.shape != shape or not all(type(entry) in (int, float) for entry in entries.flat):
        wanted = " x ".join(map(str, shape))
        raise InputError(f'"{key}" of {owner} must be {wanted} numbers; got {record[key]!r:.80}')
    return entries.astype(float)


def read_structure(data: dict[str, Any]) -> Structure:
    """The structure in a parsed file. Unknown keys are ignored."""
    check_format(data.get("format"), data.get("version"), FORMAT, VERSION)
    rows = data.get("ellipsoids")
    periodic = data.get("periodic", True)
    unit = data.get("unit")
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError('"ellipsoids" must be a list of objects')
    if not isinstance(periodic, bool):
        raise InputError(f'"periodic" must be true or false; got {periodic!r}')
    if not isinstance(unit, str | None):
        raise InputError(f'"unit" must be text or null; got {unit!r}')
    centers, semi_axes, rotations = (
        np.reshape(
            [_numbers(row, key, shape, f"ellipsoid {i}") for i, row in enumerate(rows)],
            (-1, *shape),
        )
        for key, shape in FIELDS.items()
    )
    box = _numbers(data, "box", (3,), "the structure")
    return Structure(Ellipsoids(centers, semi_axes, rotations, box, unit), periodic)


def write_structure(structure: Structure, stream: BinaryIO) -> None:
    """Write one ellipsoid a line, with every float exact."""
    centers, semi_axes, rotations, box = map(as_float64, structure.ellipsoids.geometry())
    head = {"format": FORMAT, "version": VERSION, "box": box.tolist()}
    head |= {"periodic": structure.periodic, "unit": structure.ellipsoids.unit}
    stream.write(f'{json.dumps(head)[:-1]},\n "ellipsoids": [\n  '.encode())
    line = json.dumps({key: np.zeros(shape, int).tolist() for key, shape in FIELDS.items()})
    table = np.c_[centers, semi_axes, rotations.reshape(-1, 9)]
    for number, text in enumerate(formatted_rows(line.replace("0", "%r"), table, BETWEEN_ROWS)):
        stream.write((BETWEEN_ROWS + text if number else text).encode())
    stream.write(b"\n ]}\n")
