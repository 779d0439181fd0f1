"""Spreadsheet workbooks: xlsx, xls and ods."""

import io
import re
import zipfile
import zlib
from contextlib import suppress
from datetime import date
from pathlib import Path

from calibrate.common.errors import InputError, suggest
from calibrate.ingest.dates import is_date, is_date_heading
from calibrate.ingest.files.table import (
    MAX_TITLE_ROWS,
    Table,
    check_extent,
    find_header,
    from_rows,
    no_header,
)
from calibrate.ingest.options import option
from calibrate.ingest.words import fold, printable, quoted


def read_workbook(path: Path, data: bytes, sheet: str | int | None) -> Table:
    """The named sheet, or else the only one that holds a dated table."""
    from python_calamine import CalamineError, CalamineWorkbook

    _check_sheet_sizes(path, data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = book.sheet_names if sheet is None else [_sheet_name(path, book.sheet_names, str(sheet))]
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except CalamineError as error:
        raise InputError(
            f"{path}: the workbook cannot be opened ({printable(str(error))}). "
            "Save it again, without a password."
        ) from None
    tables = [
        table
        for name, rows in sheets.items()
        if (table := _table(path, name, [[as_text(cell) for cell in row] for row in rows]))
    ]
    dated = [t for t in tables if any(is_date_heading(heading) or is_date(heading) for heading in t.header)]
    tables = dated or tables
    if len(tables) > 1:
        choices = suggest("", [table.name for table in tables])
        raise InputError(f"{path}: several sheets hold tables. Name one with {option('sheet')}. {choices}")
    if not tables:
        raise no_header(path)
    return tables[0]


def as_text(cell: object) -> str:
    """A typed cell as text that has only one reading."""
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 might be thousands
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    return "" if cell is None else str(cell)


def _check_sheet_sizes(path: Path, data: bytes) -> None:
    """One stray cell in a far corner makes a small file fill the memory."""
    with suppress(zipfile.BadZipFile, zlib.error, RuntimeError), zipfile.ZipFile(io.BytesIO(data)) as book:
        for name in filter(lambda name: name.startswith("xl/worksheets/"), book.namelist()):
            with book.open(name) as sheet:
                corner = re.search(rb'dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', sheet.read(4096))
            if corner:
                columns = sum((letter - 64) * 26**i for i, letter in enumerate(reversed(corner[1])))
                check_extent(path, int(corner[2]), columns)


def _sheet_name(path: Path, names: list[str], sheet: str) -> str:
    if matches := [name for name in names if fold(name) == fold(sheet)]:
        return sheet if sheet in matches else matches[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(f"{path}: there is no sheet {quoted(sheet)}. {suggest(sheet, map(printable, names))}")


def _table(path: Path, name: str, rows: list[list[str]]) -> Table | None:
    index = find_header(rows[: MAX_TITLE_ROWS + 20])
    if index is None:
        return None
    body = {line: row for line, row in enumerate(rows[index + 1 :], index + 2) if any(row)}
    table = from_rows(path, rows[index], list(body.values()), list(body), "row")
    table.name = printable(name)
    return table
