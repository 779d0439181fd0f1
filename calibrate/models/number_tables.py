"""A vector or a matrix in a text file, as a spreadsheet saves it, with or without labels."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from calibrate.common.errors import InputError
from calibrate.common.tomlfile import read_text

Cells = list[list[str]]

# Such as 0,123 and 12,5. Not 1,234, whose comma may separate thousands.
_DECIMAL_COMMA = re.compile(r"^(-?0(?=,)|-?\d+(?!\d|,\d{3}$)),(\d+(?:[eE][-+]?\d+)?)$")


@dataclass(frozen=True)
class NumberTable:
    path: Path
    rows: list[list[float]]
    row_labels: list[str] | None
    heading: list[str] | None  # it may begin with a cell above the rows' labels


def read_number_table(path: Path, *, is_vector: bool) -> NumberTable:
    """The file's numbers and labels. A vector becomes a column, even if it is written across."""
    rows = _read_cells(path)
    if not rows:
        raise InputError(f"{path} is empty.")
    is_written_across = len(rows) <= 2 and len(rows[-1]) > 2
    if is_vector and is_written_across:
        rows = [list(column) for column in zip(*rows, strict=False)]

    heading = None
    if _has_heading(rows):
        heading = rows.pop(0)
    row_labels = None
    if _has_row_labels(rows, is_vector=is_vector):
        row_labels = [row.pop(0) for row in rows]
        if len(set(row_labels)) < len(row_labels):
            raise InputError(
                f"{path} has a label twice in its first column. If those commas are decimal, use points."
            )
    numbers = [[_number(cell, path) for cell in row] for row in rows]
    return NumberTable(path, numbers, row_labels, heading)


def _has_heading(rows: Cells) -> bool:
    first = rows[0]
    has_empty_corner = not first[0]
    return len(rows) > 1 and (has_empty_corner or not _is_number(first[-1]))


def _has_row_labels(rows: Cells, *, is_vector: bool) -> bool:
    if not all(len(row) > 1 for row in rows):
        return False
    if not all(_is_number(row[0]) for row in rows):
        return True
    # Labels that are numbers, such as ages, show as one column too many.
    columns_needed = 1 if is_vector else len(rows)
    return len(rows[0]) == columns_needed + 1


def _read_cells(path: Path) -> Cells:
    # Excel may begin a file with a line such as `sep=;`.
    lines = [line for line in read_text(path).split("\n") if line.strip() and not line.startswith("sep=")]
    separator = _separator(lines)
    try:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}.") from None
    rows = [[cell.strip() for cell in row] for row in rows]
    if separator == ";":  # as spreadsheets write where the decimal mark is a comma
        rows = [[_DECIMAL_COMMA.sub(r"\1.\2", cell) for cell in row] for row in rows]
    return _without_padding(rows)


def _separator(lines: list[str]) -> str:
    """It is judged by the last line, since a heading may hold any punctuation."""
    for mark in "\t;,":
        if lines and mark in lines[-1]:
            return mark
    return " "


def _without_padding(rows: Cells) -> Cells:
    """The cells without the empty rows and columns that spreadsheets add."""
    filled_columns = {column for row in rows for column, cell in enumerate(row) if cell}
    trimmed = [[cell for column, cell in enumerate(row) if column in filled_columns] for row in rows]
    return [row for row in trimmed if any(row)]


def _number(cell: str, path: Path) -> float:
    if not _is_number(cell):
        raise InputError(f"{path} has {cell!r:.40}, which is not a number. Correct it.")
    return float(cell)


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
