"""Rows of cells from a workbook of Excel, old or new."""

from __future__ import annotations

import io
import re
import struct
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .....errors import InputError
from .....extras import require
from ....limits import check_archive, check_memory, check_rows
from ....options import Options
from ...scans.arrays import choose
from ..headed import read_headed
from ..sheet import TOP_ROWS, Row, is_number, tidied
from ..table import Table, TableFormat

ZIP, COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Sheets = Iterator[tuple[str, Iterable[list[Any]]]]


def container(path: Path) -> bytes | None:
    """Which of the two containers that workbooks come in this file is."""
    with path.open("rb") as stream:
        start = stream.read(4)
    return start if start in (ZIP, COMPOUND) else None


def is_workbook(path: Path) -> bool:
    """Both containers hold scans too, so the names inside decide."""
    kind = container(path)
    if kind == ZIP and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    if kind != COMPOUND:
        return False
    with path.open("rb") as stream:
        shift, directory = struct.unpack_from("<H16xI", stream.read(52).ljust(52), 30)
        stream.seek((directory + 1) << min(shift, 12))
        names = stream.read(4096)
    return any(name.encode("utf-16-le") in names for name in ("Workbook\0", "Book\0"))


def _is_plain(archive: zipfile.ZipFile) -> bool:
    """Whether calamine can take it, which holds a sheet's whole range, and blanks error cells."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            content = archive.read(name)
            last = re.search(rb'<dimension ref="[^"]*?([A-Z]{1,3})(\d{1,7})"', content[:4096])
            if not last or b't="e"' in content:
                return False
            columns = sum((letter - 64) * 26**k for k, letter in enumerate(last[1][::-1]))
            if columns * int(last[2]) > len(content):  # Nearly all of the range is empty.
                return False
    return True


def _new_sheets(path: Path) -> Sheets:
    with zipfile.ZipFile(path) as archive:
        check_archive(archive)
        quick = find_spec("python_calamine") and _is_plain(archive)
    return _quick_sheets(path) if quick else _streamed_sheets(path)


def _streamed_sheets(path: Path) -> Sheets:
    openpyxl = require("openpyxl", "formats", "a workbook")
    # Its warnings are about styles, which are not read.
    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            check_rows(sheet.max_row or 0)
            sheet.reset_dimensions()  # Some programs state too few.
            lines = []
            for cells in sheet.values:
                lines.append(["" if cell is None else cell for cell in cells])
                check_rows(len(lines))
            # It leaves out a row's last cells if they are empty, which makes it no short row.
            width = max(map(len, lines[:TOP_ROWS]), default=0)
            yield sheet.title, (line and line + [""] * (width - len(line)) for line in lines)


def _quick_sheets(path: Path) -> Sheets:
    """Several times as fast as openpyxl."""
    calamine = require("python_calamine", "formats", "a workbook")
    try:
        with path.open("rb") as stream, calamine.CalamineWorkbook.from_filelike(stream) as book:
            for listed in book.sheets_metadata:
                if listed.typ == calamine.SheetTypeEnum.WorkSheet:
                    sheet = book.get_sheet_by_name(listed.name)
                    check_rows(sheet.total_height)
                    yield listed.name, sheet.to_python(skip_empty_area=False)
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which no `except Exception` stops.
            raise
        raise InputError(f"it is no workbook that can be read ({error})") from None


def _old_sheets(path: Path) -> Sheets:
    xlrd = require("xlrd", "formats", "a workbook of Excel 97 to 2003")
    check_memory(path.stat().st_size)
    try:
        book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())
    except xlrd.XLRDError as error:
        raise InputError(f"it is no workbook that can be read ({error})") from None

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:  # Its value is the error's code, which is a number.
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    for sheet in book.sheets():
        yield sheet.name, (list(map(value, row)) for row in sheet.get_rows())


def workbook_rows(path: Path, wanted: str | None) -> list[Row]:
    """The rows of the only sheet that has numbers, or of the one that is `wanted`."""
    sheets: dict[str, list[Row]] = {}
    for title, lines in (_new_sheets if container(path) == ZIP else _old_sheets)(path):
        rows = []
        for number, cells in enumerate(lines, 1):
            check_rows(number)
            if cells.count("") < len(cells):
                # Every number is a float, but a whole one may be a count or a label.
                texts = [repr(c).removesuffix(".0") if type(c) is float else str(c) for c in cells]
                rows.append(Row(number, texts))
        top = (row for row in rows[:TOP_ROWS] if row.number <= TOP_ROWS)
        if any(is_number(cell) for row in top for cell in row.cells):
            sheets[title] = tidied(rows)
    return sheets[choose(sheets, wanted, "sheet of numbers")]


def read_workbook(path: Path, options: Options) -> Table:
    return read_headed(workbook_rows(path, options.dataset), options)


FORMAT = TableFormat((".xls", ".xlsx", ".xlsm"), is_workbook, read_workbook, container)
