"""Particles from simulations: LAMMPS dumps, extended XYZ, and packing-generation's `.xyzd`."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..limits import check_rows
from ..options import Options
from ..placing import Frame
from ..text import read_text
from .headed import read_columns
from .layouts import assign, check_mapping
from .particles import Table
from .sheet import Row


def _rows(lines: list[str], start: int, count: int) -> list[Row]:
    check_rows(count)
    rows = [Row(start + k, line.split()) for k, line in enumerate(lines[start : start + count], 1)]
    if len(rows) < count or not all(row.cells for row in rows):
        raise InputError(f"it is truncated: it has fewer than the {count} particles that it claims")
    return rows


def _table(
    name: str, headers: list[str], rows: list[Row], options: Options, implied: dict[str, str]
) -> Table:
    check_mapping(options.columns or {})
    assigned = assign(headers, implied | dict(options.columns or {}))
    if assigned is None:
        raise InputError(
            f"none of its columns ({', '.join(headers)}) is a known size. Name them with "
            "--columns, as in radius=R or semi_a=A,semi_b=B,semi_c=C."
        )
    table = read_columns(*assigned, headers, rows)._replace(name=name)
    oriented = {"qw", "ax", "angle1"} & set(table.values)
    fourth = [header for header in headers if re.search(r"\D4\]?$", header)]
    if fourth and not oriented and {"semi_a", "length_a", "size_a"} & set(table.values):
        raise InputError(
            f"the columns up to {fourth[0]} may be a quaternion, in either order. Say which with "
            "--columns qw=...,qx=...,qy=...,qz=..."
        )
    return table


def _frame(origin: Array, edges: Array, periodic: list[bool]) -> Frame:
    if np.abs(edges - np.diag(np.diag(edges))).max() > 1e-9 * np.abs(edges).max():
        raise InputError("its box is not rectangular")
    return Frame(origin, np.diag(edges), all(periodic))


def _last_frame(count: int) -> tuple[str, ...]:
    return (f"It holds {count} frames; this is the last.",) * (count > 1)


def read_lammps(text: str, options: Options) -> Table:
    lines = text.split("\n")
    items = [(k, line.split()[1:]) for k, line in enumerate(lines) if line.startswith("ITEM:")]
    last = {words[0]: (k, words) for k, words in items if words}
    if not {"NUMBER", "BOX", "ATOMS"} <= set(last) or last["ATOMS"][0] != items[-1][0]:
        raise InputError("it is truncated: its last frame lacks the count, the box or the atoms")
    (at_box, flags), (at_atoms, (_, *headers)) = last["BOX"], last["ATOMS"]
    bounds = np.array([line.split() for line in lines[at_box + 1 : at_box + 4]], float)
    edges = (
        np.diag(bounds[:, 1] - bounds[:, 0])
        + np.roll(np.eye(3), 1, 0) * np.abs(bounds[:, 2:]).sum()
    )
    frame = _frame(bounds[:, 0], edges, [flag == "pp" for flag in flags[-3:]])
    scaled = next((end for end in ("s", "su") if f"x{end}" in headers and "x" not in headers), None)
    implied = {axis: axis + scaled for axis in "xyz"} if scaled else {}
    rows = _rows(lines, at_atoms + 1, int(lines[last["NUMBER"][0] + 1]))
    table = _table("a LAMMPS dump", headers, rows, options, implied)
    for k, axis in enumerate("xyz"):
        if table.headers.get(axis) in (f"{axis}s", f"{axis}su"):
            table.values[axis] = frame.origin[k] + table.values[axis] * frame.sides[k]
    return table._replace(
        frame=frame, notes=_last_frame(sum(words[:1] == ["ATOMS"] for _, words in items))
    )


def read_extended_xyz(text: str, options: Options) -> Table:
    lines, start, frames = text.strip().split("\n"), 0, 1
    check_rows(count := int(lines[0]))
    while start + count + 2 < len(lines):
        start, frames = start + count + 2, frames + 1
        check_rows(count := int(lines[start]))
    pairs = re.findall(r'(\w+)\s*=\s*(?:"([^"]*)"|(\S+))', "".join(lines[start + 1 : start + 2]))
    entries = {key.lower(): quoted or bare for key, quoted, bare in pairs}
    fields, headers = entries.get("properties", "species:S:1:pos:R:3").split(":"), []
    for name, width in zip(fields[::3], map(int, fields[2::3]), strict=True):
        headers += [name] if width == 1 else [f"{name}{k + 1}" for k in range(min(width, 99))]
    # OVITO, which writes these two names, puts the quaternion's scalar last.
    ovito = {"aspherical_shape1", "orientation4"} <= set(headers)
    implied = {f"q{part}": f"orientation{k}" for k, part in enumerate("xyzw", 1) if ovito}
    table = _table(
        "an extended XYZ file", headers, _rows(lines, start + 2, count), options, implied
    )
    frame = None
    if "lattice" in entries:
        origin, edges = (
            np.array(entries.get(key, "0 0 0").split(), float) for key in ("origin", "lattice")
        )
        flags = [flag[0] in "tT1" for flag in entries.get("pbc", "T T T").split()]
        frame = _frame(origin, edges.reshape(3, 3), flags)
    return table._replace(frame=frame, notes=_last_frame(frames))


def read_xyzd(path: Path, options: Options) -> Table:
    """Little-endian float64 x, y, z and diameter, with the periodic box in a `.nfo` beside it."""
    count, rest = divmod(path.stat().st_size, 32)
    check_rows(count)
    if rest:
        raise InputError("it is truncated: its size is no multiple of 32 bytes")
    info = path.with_suffix(".nfo")
    text = read_text(info) if info.exists() else ""
    if (claimed := re.search(r"\bN:\s*(\d+)", text)) and int(claimed[1]) > count:
        raise InputError(
            f"it is truncated: it has {count} of the {claimed[1]} spheres in {info.name}"
        )
    stated = re.search(r"Dimensions:\s*(\S+)\s+(\S+)\s+(\S+)", text)
    if not stated and options.sample_box is None:
        raise InputError(f"its box is not in {info.name}; give --sample-box")
    frame = Frame(np.zeros(3), np.array(stated.groups() if stated else [0] * 3, float), True)
    values = dict(
        zip(("x", "y", "z", "diameter"), np.fromfile(path, "<f8").reshape(-1, 4).T, strict=True)
    )
    headers = {role: role for role in values}
    return Table(
        "a packing", values, dict.fromkeys(values), headers, np.arange(count) + 1, frame=frame
    )
