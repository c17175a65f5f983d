"""Rows of cells from delimited text, and the numbers in them."""

from __future__ import annotations

import contextlib
import csv
import io
import math
import re
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ....arrays import Array
from ....errors import InputError
from ...limits import check_rows

# A header is within this many rows of the top, and these rows tell the delimiter.
TOP_ROWS = 60
MISSING = {
    "",
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "#div/0!",
    "#num!",
    "#value!",
    "null",
    "none",
    "-",
}
# A row that begins with one of these sums up the others.
SUMMARIES = re.compile(
    r"(grand )?(total|sum|mean|average|median|min|max|sd|std|stdev|variance)s?\W*", re.I
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# A space, a mark that comes twice, or one before another mark can only part thousands.
_THOUSANDS = re.compile(
    r"[-+]?[1-9]\d{0,2}(?=([.,' ]))(?:(?:[' ]\d{3})+|(?:\1\d{3}){2,}|(?:\1\d{3})+(?!\1)[.,]\d+)"
)
# A decimal mark that fewer than this share of the marked cells use is a slip in those cells.
RARE_MARK = 0.1


class Row(NamedTuple):
    number: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return re.fullmatch(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)([eEdD][-+\u2212]?\d+)?", cell) is not None


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        return [Row(k, line.split()) for k, line in enumerate(text.split("\n"), 1)]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    with contextlib.suppress(csv.Error):  # A cell that never ends is too long for it.
        rows = [Row(reader.line_num, cells) for cells in reader]
        long = [cell for row in rows for cell in row.cells if "\n" in cell]
        if not any(sum(map(is_number, re.split(f"[\n{delimiter}]", cell))) > 2 for cell in long):
            return rows
    # A stray quote has swallowed the rows below it, so each line is read on its own.
    return [
        Row(k, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
        for k, line in enumerate(text.split("\n"), 1)
    ]


def _plain(cell: str) -> str:
    """Without padding, and with full-width digits and the like in their usual form."""
    return cell.strip() if cell.isascii() else normalize("NFKC", cell).strip("\ufeff\u200b").strip()


def tidied(rows: list[Row]) -> list[Row]:
    tidy = (
        Row(number, list(map(str.strip if "".join(cells).isascii() else _plain, cells)))
        for number, cells in rows
    )
    return [row for row in tidy if any(row.cells)]


def text_rows(text: str) -> list[Row]:
    """The rows that are not empty, split at whichever delimiter leaves the most numbers."""
    check_rows(text.count("\n"))
    top = "\n".join(
        [line for line in text.split("\n", 4 * TOP_ROWS)[: 4 * TOP_ROWS] if line.strip()][:TOP_ROWS]
    )

    def merit(delimiter: str) -> tuple[int, float, bool]:
        # Splitting decimal commas leaves more numbers, but also cells like "5;3".
        rows = [row.cells for row in tidied(_split(top, delimiter))]
        numbers = [sum(map(is_number, cells)) for cells in rows]
        torn = any(
            re.fullmatch(r"[-+.\deE]+([;\t| ]+[-+.\deE]+)+", cell)
            for cells in rows[len(rows) // 2 :]
            for cell in cells
        )
        # Labels and titles hold spaces too, so those must do clearly better than a real delimiter.
        count = sum(count for count in numbers if count > 1) / (1 + (delimiter == " "))
        return -(torn and delimiter == ","), count, any(len(cells) > 1 for cells in rows)

    return tidied(_split(text, max(["\t", ";", ",", "|", " "], key=merit)))


def data_rows(rows: list[Row]) -> list[Row]:
    """Without comments, and without the sums and means that programs append."""
    return [
        row
        for row in rows
        if not (
            row.cells[0].startswith("# ")
            or row.cells[0] == "#"
            or SUMMARIES.fullmatch(row.cells[0])
        )
    ]


def filled_columns(rows: list[Row]) -> list[int]:
    """The columns that are not empty throughout."""
    return sorted({k for row in rows[:TOP_ROWS] for k, cell in enumerate(row.cells) if cell})


def _ungrouped(cell: str) -> str:
    found = _THOUSANDS.fullmatch(cell)
    return cell.replace(found[1], "") if found else cell


def _decimal_mark(cells: list[tuple[int, str, str]]) -> str:
    """The one mark that these cells use. A number like 1,234 alone could mean either."""
    marked = [entry for entry in cells if "," in entry[2] and is_number(entry[2])]
    if not marked:
        return "."
    pointed = [entry for entry in cells if "." in entry[2] and is_number(entry[2])]
    rare, common = sorted((pointed, marked), key=len)

    def grouped(entries: list[tuple[int, str, str]]) -> bool:
        return all(_GROUPED.fullmatch(cell) for _, _, cell in entries)

    slips = len(rare) <= RARE_MARK * len(common) and (len(rare) < 2 or not grouped(rare))
    if not slips or (common is marked and grouped(marked)):
        number, name, cell = marked[0]
        raise InputError(
            f"row {number}, column {name}: the comma in {cell!r} may part thousands or decimals. "
            "Save the table with one decimal mark and no thousands separators."
        )
    return "," if common is marked else "."


def _number(cell: str, mark: str) -> float:
    if cell.lower() in MISSING:
        return math.nan
    if "_" in cell or (mark == "," and _GROUPED.fullmatch(cell) and "." in cell):
        raise ValueError
    plain = cell.replace(mark, ".").replace("\u2212", "-").replace("\u221e", "inf")
    return float(re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", plain) if "d" in plain.lower() else plain)


def _plain_numbers(cells: list[str]) -> Array | None:
    """Their values, if each is empty or is a number just as Python writes it."""
    with contextlib.suppress(ValueError):
        if "_" not in "".join(cells):
            return np.array([float(cell or "nan") for cell in cells])
    return None


def readable_numbers(
    rows: list[Row], columns: list[int], names: list[str], counts: str | None = None
) -> tuple[Array, dict[tuple[int, int], str]]:
    """(rows, columns) with NaN for empty cells and for text; and by place, what that text is.

    The column named `counts` has whole numbers, in which the other mark parts thousands.
    """
    if (plain := _plain_numbers([row[k] for _, row in rows for k in columns])) is not None:
        return plain.reshape(len(rows), len(columns)), {}
    cells = [(number, names[k], _ungrouped(row[k])) for number, row in rows for k in columns]
    others = [entry for entry in cells if entry[1] != counts or not _GROUPED.fullmatch(entry[2])]
    mark, values, faults = _decimal_mark(others), np.full(len(cells), np.nan), {}
    for index, (number, name, cell) in enumerate(cells):
        if name == counts and _GROUPED.fullmatch(cell) and mark not in cell:
            cell = re.sub("[.,]", "", cell)
        try:
            values[index] = _number(cell, mark)
        except ValueError:
            fault = f"row {number}, column {name}: {cell[:40]!r} is not a number"
            faults[divmod(index, len(columns))] = fault
    return values.reshape(len(rows), len(columns)), faults


def numbers(rows: list[Row], columns: list[int], names: list[str]) -> Array:
    """(rows, columns), with NaN for empty cells. An error names the row and the column."""
    for number, row in rows:
        if len(row) <= max(columns):
            name = names[min(k for k in columns if k >= len(row))]
            raise InputError(f"row {number} ends before column {name}; is the file truncated?")
    values, faults = readable_numbers(rows, columns, names)
    if faults:
        raise InputError(next(iter(faults.values())))
    return values
