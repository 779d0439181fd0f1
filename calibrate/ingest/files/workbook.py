"""Spreadsheet workbooks: xlsx, xls and ods."""

import io
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from calibrate.common.errors import InputError, suggest
from calibrate.ingest.dates import is_date, is_date_heading
from calibrate.ingest.files.header import ROWS_TO_SEARCH, find_header, no_header
from calibrate.ingest.files.table import Table, check_extent, from_rows
from calibrate.ingest.options import option
from calibrate.ingest.words import fold, printable, quoted

# An xlsx sheet declares its range near the top of its XML, as <dimension ref="A1:C250"/>.
_LAST_CELL = re.compile(rb'dimension ref="\w+:(?P<column>[A-Z]{1,3})(?P<row>\d{1,9})"')
_SHEET_HEAD_BYTES = 4096

_Sheet = Sequence[Sequence[object]]  # rows of typed cells


def read_workbook(path: Path, data: bytes, sheet: str | int | None) -> Table:
    """Return the table on the named or numbered sheet, or else on the only sheet that holds a dated one."""
    _check_sheet_sizes(path, data)
    tables = []
    for name, cells in _load_sheets(path, data, sheet).items():
        if table := _table_on_sheet(path, name, cells):
            tables.append(table)
    candidates = [table for table in tables if _is_dated(table)] or tables
    if not candidates:
        raise no_header(path)
    if len(candidates) > 1:
        choices = suggest("", [table.name for table in candidates])
        raise InputError(f"{path}: several sheets hold tables. Name one with {option('sheet')}. {choices}")
    return candidates[0]


def as_text(cell: object) -> str:
    """Return a typed cell as text that has only one reading."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        has_three_decimals = text[-4:-3] == "." and "e" not in text
        if has_three_decimals:
            return text + "0"  # 1.234 might be read as thousands, and 1.2340 cannot be
        return text
    if isinstance(cell, date):
        return cell.isoformat()[:10]  # without any time of day
    if cell is None:
        return ""
    return str(cell)


def _check_sheet_sizes(path: Path, data: bytes) -> None:
    """Refuse a vast xlsx sheet unread: one stray cell in a far corner makes a small file fill the memory."""
    # An xls file is no zip, and a damaged workbook is refused when it is loaded.
    with suppress(zipfile.BadZipFile, zlib.error, RuntimeError), zipfile.ZipFile(io.BytesIO(data)) as book:
        for name in book.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            with book.open(name) as sheet:
                last_cell = _LAST_CELL.search(sheet.read(_SHEET_HEAD_BYTES))
            if last_cell:
                check_extent(path, int(last_cell["row"]), _column_number(last_cell["column"]))


def _column_number(letters: bytes) -> int:
    """Return the number of a spreadsheet's column: 1 for A, 26 for Z, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + (letter - ord("A") + 1)
    return number


def _load_sheets(path: Path, data: bytes, sheet: str | int | None) -> Mapping[str, _Sheet]:
    """Return the cells of the sheet that is asked for, or else of every sheet, by name."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names
        if sheet is not None:
            names = [_sheet_name(path, names, str(sheet))]
        # Empty rows at the top are kept, so that messages number the rows as the spreadsheet does.
        return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(
            f"{path}: the workbook cannot be opened ({printable(str(error))}). "
            "Save it again, without a password."
        ) from None


def _sheet_name(path: Path, names: list[str], sheet: str) -> str:
    """Return the name that `sheet` spells, exactly or else loosely, or that it numbers from 1."""
    if sheet in names:
        return sheet
    for name in names:
        if fold(name) == fold(sheet):
            return name
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"{path}: there is no sheet {quoted(sheet)}. {suggest(sheet, map(printable, names))}")


def _table_on_sheet(path: Path, name: str, cells: _Sheet) -> Table | None:
    """Return a sheet's table without its blank rows, or None if the sheet has no header."""
    rows = [[as_text(cell) for cell in row] for row in cells]
    header_index = find_header(rows[:ROWS_TO_SEARCH])
    if header_index is None:
        return None
    filled_indices = [index for index in range(header_index + 1, len(rows)) if any(rows[index])]
    body = [rows[index] for index in filled_indices]
    row_numbers = [index + 1 for index in filled_indices]
    table = from_rows(path, rows[header_index], body, row_numbers, "row")
    table.name = printable(name)
    return table


def _is_dated(table: Table) -> bool:
    """Return whether a table has a column of dates, or has columns that are headed by dates."""
    return any(is_date_heading(heading) or is_date(heading) for heading in table.header)
