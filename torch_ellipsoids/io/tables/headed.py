"""Find the header among a sheet's rows, and read the columns that it names."""

from __future__ import annotations

import numpy as np

from ...errors import InputError
from ..limits import check_rows
from ..options import Options
from ..units import unit_name
from .layouts import ROLES, Layout, assign, check_mapping, name_and_unit
from .particles import Table
from .sheet import TOP_ROWS, Row, data_rows, filled_columns, is_number, numbers


def _numeric(row: Row) -> bool:
    return 2 * sum(map(is_number, row.cells)) >= max(sum(map(bool, row.cells)), 1)


def read_columns(
    layout: Layout, found: dict[str, int], headers: list[str], rows: list[Row]
) -> Table:
    """The table of the roles `found` among `headers`."""
    if not rows:
        raise InputError("it has a header but no rows")
    for row in rows:
        if any(row.cells[len(headers) :]):
            raise InputError(
                f"row {row.number} has more cells than the {len(headers)} of the header"
            )
    values = numbers(rows, list(found.values()), headers)
    return Table(
        layout.name,
        dict(zip(found, values.T, strict=True)),
        {role: name_and_unit(headers[k])[1] for role, k in found.items()},
        {role: headers[k] for role, k in found.items()},
        np.array([row.number for row in rows]),
        layout.angles,
    )


def _joined_units(cells: list[str]) -> list[str]:
    """A header split at spaces has its units apart, and maybe "#" or "# columns:" in front."""
    headers: list[str] = []
    remark = (cells[0] == "#") + (cells[0] == "#" and "".join(cells[1:2]).endswith(":"))
    for cell in cells[remark:]:
        if headers and cell.startswith(("(", "[")):
            headers[-1] += f" {cell}"
        else:
            headers.append(cell)
    return headers


def _with_unit(header: str, unit: str) -> str:
    stated = name_and_unit(header)[1]
    if unit and stated and unit_name(unit) != unit_name(stated):
        raise InputError(f"the column {header} has the unit {unit} in the row below")
    return f"{header} ({unit})" if unit and not stated else header


def _below(
    layout: Layout, above: list[Row], headers: list[str], rows: list[Row]
) -> tuple[list[str], list[Row]]:
    """The headers, with the units of a row of their own, and the rows of particles."""
    if rows and not any(map(is_number, rows[0].cells)) and rows[0].cells != headers:
        units = [cell.strip("()[] ") for cell in rows[0].cells] + [""] * len(headers)
        headers = [_with_unit(*pair) for pair in zip(headers, units, strict=False)]
        rows = rows[1:]
    if layout.name.startswith("DREAM") and above and above[-1].cells[0].isdecimal():
        check_rows(count := int(above[-1].cells[0]))
        if len(rows) < count:
            raise InputError(f"it is truncated: it has {len(rows)} of its {count} features")
        rows = rows[:count]  # Lists of neighbours follow.
    rows = [row for row in data_rows(rows) if row.cells != headers]
    while (
        len(rows) > 1
        and sum(map(bool, rows[-1].cells)) == 1 < len(headers)
        and not _numeric(rows[-1])
    ):
        rows.pop()  # A remark below the table.
    return headers, rows


def _headerless(rows: list[Row], options: Options) -> Table | None:
    first = next(
        (k for k, row in enumerate(rows[:TOP_ROWS]) if _numeric(row) and len(row.cells) > 1), 0
    )
    filled = filled_columns(data_rows(rows[first:]))
    width = len(filled)
    titled = (
        first
        and sum(map(bool, rows[first - 1].cells)) == width
        and not rows[first - 1].cells[0].startswith("#")
    )
    if (
        not _numeric(rows[first])
        or (titled and not options.columns)
        or not (options.columns or width == 4)
    ):
        return None
    headers = [str(k + 1) for k in range(filled[-1] + 1)]
    roles = "x", "y", "z", "size" if options.lengths else "radius"
    mapping = options.columns or {role: k + 1 for role, k in zip(roles, filled, strict=True)}
    if not (assigned := assign(headers, mapping)):
        return None
    note = (
        f"It has no header, so its columns are taken as x, y, z and {options.lengths or 'radii'}."
    )
    table = read_columns(*assigned, headers, data_rows(rows[first:]))
    return table._replace(notes=() if options.columns else (note,))


def read_headed(rows: list[Row], options: Options) -> Table:
    """The table below the first row that names a size, or a bare table of x, y, z and radius."""
    check_mapping(mapping := options.columns or {})
    if not rows:
        raise InputError("it has no rows")
    for index, row in enumerate(rows[:TOP_ROWS]):
        headers = _joined_units(row.cells)
        width = min(
            (sum(map(bool, below.cells)) for below in rows[index + 1 : index + 3]), default=0
        )
        if (
            not _numeric(row)
            and len(headers) >= width - 1
            and (assigned := assign(headers, mapping))
        ):
            return read_columns(
                *assigned, *_below(assigned[0], rows[:index], headers, rows[index + 1 :])
            )
    if table := _headerless(rows, options):
        return table
    widest_row = max(rows[:TOP_ROWS], key=lambda row: (not _numeric(row), len(row.cells)))
    wanted = f"all of {', '.join(map(str, mapping.values()))}" if mapping else "a known size"
    raise InputError(
        f"row {widest_row.number} has the columns {', '.join(widest_row.cells)[:300]}, and not "
        f"{wanted}. Name them with --columns, as in x=X,y=Y,z=Z,radius=R. The roles are "
        f"{', '.join(ROLES)}."
    )
