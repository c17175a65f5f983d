"""Find the header among a sheet's rows, and read the columns that it names."""

from __future__ import annotations

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from ....errors import InputError
from ....messages import option
from ...limits import check_rows
from ...options import Options
from ...units import METRES
from .layouts import (
    ROLES,
    Assignment,
    assign,
    check_mapping,
    column_number,
    is_none,
    unread_volumes,
)
from .programs import DREAM3D
from .roles import CENTERS, ENDS, ORIENTATIONS, SIZES, length_unit, name_and_unit
from .sheet import (
    MISSING,
    SUMMARIES,
    TOP_ROWS,
    Row,
    data_rows,
    filled_columns,
    is_number,
    readable_numbers,
)
from .table import Sheet, Table

# If this share of the rows has one length, a shorter row has lost a cell, and may be shifted.
REGULAR = 0.9
# A longer cell is a sentence, and no column's name.
LONGEST_NAME = 100
# These columns number the moments of a series, if each has at least so many rows on average.
TIMES, LEAST_PER_STEP = ("timestep", "timepoint", "frame"), 4


def _numeric(row: Row) -> bool:
    return 2 * sum(map(is_number, row.cells)) >= max(sum(map(bool, row.cells)), 1)


def _misshapen(rows: list[Row], headers: list[str], last: int) -> dict[int, str]:
    """By index, the rows whose cells cannot be matched to the headers up to the `last`."""
    width, count = Counter(len(row.cells) for row in rows).most_common(1)[0]
    ends = [row.cells[-1] for row in rows[:TOP_ROWS] if len(row.cells) == width]
    regular = count >= REGULAR * len(rows) and any(map(is_number, ends))
    least = max(last + 1, min(width, len(headers)) * regular)
    faults = {}
    for index, (number, cells) in enumerate(rows):
        if any(cells[len(headers) :]):
            faults[index] = f"row {number} has more cells than the {len(headers)} of the header"
        elif len(cells) < least:
            faults[index] = f"row {number} ends before column {headers[len(cells)]}"
    return faults


def read_columns(
    assigned: Assignment, headers: list[str], rows: list[Row], ended: bool = True
) -> Table:
    """The assigned columns, with NaN in odd rows. Unless `ended`, the last row may be cut off."""
    if not rows:
        raise InputError("it has a header but no rows")
    layout, found, chosen = assigned
    faults = _misshapen(rows, headers, max(found.values()))
    if not ended and len(rows) - 1 in faults and len(rows[-1].cells) < len(headers):
        raise InputError(f"{faults[len(rows) - 1]}; is the file truncated?")
    blank = [""] * len(headers)
    matched = [Row(row.number, blank) if k in faults else row for k, row in enumerate(rows)]
    counts = headers[found["voxels"]] if "voxels" in found else None
    values, texts = readable_numbers(matched, list(found.values()), headers, counts)
    table = Table(
        layout.name,
        dict(zip(found, values.T, strict=True)),
        {role: name_and_unit(headers[k])[1] for role, k in found.items()},
        {role: headers[k] for role, k in found.items()},
        np.array([row.number for row in rows]),
        layout,
        chosen,
        sheet=Sheet(headers, matched),
    )
    needed = (table.roles(CENTERS) or table.roles(ENDS)) + table.roles(SIZES)
    needed, roles = needed + table.roles(ORIENTATIONS), [*found]
    faults = {k: text for (k, place), text in texts.items() if roles[place] in needed} | faults
    if 2 * len(faults) >= len(rows):
        raise InputError(f"{faults[min(faults)]}; {len(faults)} of {len(rows)} rows are unreadable")
    return table._replace(faults=faults)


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
    if length_unit(unit) and stated and length_unit(unit) != length_unit(stated):
        raise InputError(f"the column {header} has the unit {unit} in the row below")
    return f"{header} ({unit})" if unit and not stated else header


def _has_row_names(headers: list[str], rows: list[Row]) -> bool:
    """R writes each row's name before its cells, and no header above those names."""
    longer = [row.cells for row in rows if len(row.cells) == len(headers) + 1 and row.cells[-1]]
    names = [cells[0] for cells in longer]
    if 2 * len(longer) <= len(rows) or len(set(names)) < len(names) or not headers[0]:
        return False
    if not any(map(is_number, names)):
        return True
    # If the first header is that of a running number, the extra cell may as well be the last.
    numbered = re.fullmatch(r"id|label|index|nb|no|number", name_and_unit(headers[0])[0])
    return (
        all(name.isdecimal() for name in names)
        and all(int(first) < int(second) for first, second in pairwise(names))
        and not (numbered and any(re.search(r"\d[.,]\d", cells[1]) for cells in longer))
    )


def _is_units(row: Row) -> bool:
    words = {cell.lower().lstrip("+-") for cell in row.cells} - MISSING - {"inf", "infinity"}
    return not any(map(is_number, row.cells)) and bool(words or "-" in row.cells)


def _particle_rows(headers: list[str], rows: list[Row]) -> tuple[list[Row], tuple[str, ...]]:
    """Without repeated headers, and the sums and remarks below; and a note on the sums."""
    kept = [row for row in data_rows(rows) if row.cells != headers]
    sums = sum(bool(SUMMARIES.fullmatch(row.cells[0])) for row in rows)
    while len(kept) > 1:
        last = kept[-1]
        # ImageJ numbers its summary rows too, and names them in the second column.
        summary = last.cells[1:2] in (["Mean"], ["SD"], ["Min"], ["Max"])
        if not summary and (_numeric(last) or not sum(map(bool, last.cells)) == 1 < len(headers)):
            break
        sums += summary
        kept.pop()
    return kept, (f"{sums} row(s) of sums or means are not particles.",) * bool(sums)


def _last_time(headers: list[str], rows: list[Row]) -> tuple[list[Row], tuple[str, ...]]:
    """A time series lists every particle once a step, which would multiply the fraction."""
    names = [name_and_unit(header)[0] for header in headers]
    for k in [k for k, name in enumerate(names) if name in TIMES][:1]:
        times = ["".join(row.cells[k : k + 1]) for row in rows]
        steps = sorted(filter(str.isdecimal, set(times)), key=int)
        if len(steps) > 1 and len(rows) >= LEAST_PER_STEP * len(steps):
            return [row for row, time in zip(rows, times, strict=True) if time == steps[-1]], (
                f"{headers[k]} has {len(steps)} values, and only the rows of the last, "
                f"{steps[-1]}, are read. If all rows are of one moment, delete that column.",
            )
    return rows, ()


def _below(
    above: list[Row], headers: list[str], rows: list[Row], options: Options, ended: bool
) -> Table | None:
    """The table under these headers, or None if they name no size."""
    if rows and _is_units(rows[0]) and rows[0].cells != headers:
        if not assign(headers, options.columns or {}):
            return None
        # Short names may stand between the headers and the units.
        if len(rows) > 1 and _is_units(rows[1]) and METRES.keys() & map(length_unit, rows[1].cells):
            rows = rows[1:]
        units = [cell.strip("()[] ") for cell in rows[0].cells] + [""] * len(headers)
        headers = [_with_unit(*pair) for pair in zip(headers, units, strict=False)]
        rows = rows[1:]
    named = _has_row_names(headers, rows[:TOP_ROWS])
    headers = [""] * named + headers
    if not (assigned := assign(headers, options.columns or {})):
        return None
    last = rows[-1:]
    if assigned.layout.name == DREAM3D.name and above and above[-1].cells[0].isdecimal():
        check_rows(count := int(above[-1].cells[0]))
        if len(rows) < count:
            raise InputError(f"it is truncated: it has {len(rows)} of its {count} features")
        rows = rows[:count]  # Lists of neighbours follow.
    rows, notes = _particle_rows(headers, rows)
    rows, warnings = _last_time(headers, rows)
    notes += ("Its header is one cell short, so each row begins with its name.",) * named
    if "volume" not in (options.columns or {}):
        warnings += tuple(
            f"The column {header} is not used. If it is each particle's measured volume, give "
            f"{option('columns', {'volume': header})}."
            for header in unread_volumes(headers, assigned)[:1]
        )
    table = read_columns(assigned, headers, rows, ended or rows[-1:] != last)
    return table._replace(notes=notes, warnings=warnings)


def _headerless(rows: list[Row], options: Options, ended: bool) -> Table | None:
    first = next(
        (k for k, row in enumerate(rows[:TOP_ROWS]) if _numeric(row) and len(row.cells) > 1), 0
    )
    data = data_rows(rows[first:])
    usual = Counter(len(row.cells) for row in data[:TOP_ROWS]).most_common(1)
    filled = filled_columns([row for row in data[:TOP_ROWS] if len(row.cells) <= usual[0][0]])
    width = len(filled)
    places = ENDS[0] if options.fibres else CENTERS[0]
    titled = (
        first
        and sum(map(bool, rows[first - 1].cells)) == width
        and not rows[first - 1].cells[0].startswith("#")
    )
    if (
        not filled
        or not _numeric(rows[first])
        or (titled and not options.columns)
        or not (options.columns or width == len(places) + 1)
    ):
        return None
    headers = [str(k + 1) for k in range(filled[-1] + 1)]
    roles = *places, "size" if options.lengths else "radius"
    mapping = options.columns or {role: k + 1 for role, k in zip(roles, filled, strict=True)}
    if not (assigned := assign(headers, mapping)):
        return None
    note = (
        f"It has no header, so its columns are taken as {', '.join(places)} and "
        f"{options.lengths or 'radii'}."
    )
    table = read_columns(assigned, headers, data, ended)
    return table._replace(notes=() if options.columns else (note,))


def read_headed(rows: list[Row], options: Options, ended: bool = True) -> Table:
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
            and (table := _below(rows[:index], headers, rows[index + 1 :], options, ended))
        ):
            return table
    if table := _headerless(rows, options, ended):
        return table
    widest_row = max(rows[:TOP_ROWS], key=lambda row: (not _numeric(row), len(row.cells)))
    absent = [
        str(name)
        for name in mapping.values()
        if column_number(widest_row.cells, name) is None and not is_none(name)
    ]
    wanted = f"all of {', '.join(absent)}" if absent else "a known size, such as a diameter"
    columns = ", ".join(cell[:LONGEST_NAME] for cell in widest_row.cells)
    if options.fibres and not mapping:
        wanted += '. Fibres need one, and a distribution file takes it with a list as its "length"'
    elif not mapping and "area" in (name_and_unit(cell)[0] for cell in widest_row.cells):
        wanted += f". For the profiles of a plane section, give {option('sections', True)}"
    raise InputError(
        f"row {widest_row.number} has the columns {columns}, and not {wanted}. Name the "
        f"columns, as in {option('columns', {'x': 'X', 'y': 'Y', 'z': 'Z', 'radius': 'R'})}. The "
        f"roles are {', '.join(ROLES)}."
    )
