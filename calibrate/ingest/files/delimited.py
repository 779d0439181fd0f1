"""CSV and its relatives.

A regular file, in which every line below the header is one full row, is read by pandas, and only in the
columns that are asked for. Any other is read row by row, which can pass over footnotes and name a faulty line.
"""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.common.arrays import Integers
from calibrate.common.errors import InputError
from calibrate.ingest.dates import is_date
from calibrate.ingest.files.deferred import DeferredCells
from calibrate.ingest.files.header import ROWS_TO_SEARCH, find_header, is_value, no_header
from calibrate.ingest.files.table import Cells, Table, check_extent, from_rows, headings

_SEPARATORS = "\t;|,"  # in order of preference, because a comma may also be part of a number
_TOTAL_OR_FOOTNOTE = re.compile(r"\s*(grand |sub)?total|\s*(source|note)s?\b|\s*[#*]", re.IGNORECASE)

# Set by hand, so that a large file's header and its blank last lines are found without reading the rest.
_HEAD_BYTES = 1 << 19
_TAIL_BYTES = 100
_BLOCK_BYTES = 1 << 18  # small enough to stay in the processor's cache


@dataclass(frozen=True)
class _Header:
    """A file's row of headings, and the separator under which it is one."""

    separator: str
    cells: list[str]
    line: int  # on which it ends, counted from 1


def read_delimited(path: Path, data: bytes) -> Table:
    """Return the table in UTF-8 text, after working out its separator and where its header is."""
    header = _find_separator_and_header(path, data)
    table = _read_regular(path, data, header) or _read_ragged(path, data, header)
    table.separator = header.separator
    return table


def _numbered_rows(path: Path, data: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each row's last line, and its cells."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8-sig", errors="replace", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error:
        raise InputError(
            f"{path}, line {reader.line_num}: a cell runs on for over {csv.field_size_limit():,} characters. "
            "Look for an unclosed quotation mark at or above this line."
        ) from None


def _find_separator_and_header(path: Path, data: bytes) -> _Header:
    """Try each separator, and return the header that the most rows fit."""
    head = data[:_HEAD_BYTES]
    best_header = None
    best_fit = -1
    for separator in _SEPARATORS:
        if separator.encode() not in head:
            continue
        numbered_rows = list(islice(_numbered_rows(path, head, separator), ROWS_TO_SEARCH))
        rows = [row for _, row in numbered_rows]
        index = find_header(rows)
        if index is None:
            continue
        line, cells = numbered_rows[index]
        fit = sum(_fits_below(cells, row) for row in rows[index + 1 :])
        if fit > best_fit:
            best_header = _Header(separator, cells, line)
            best_fit = fit
    return best_header or _header_of_lone_dates(path, head)


def _fits_below(header: list[str], row: list[str]) -> bool:
    """Return whether a row holds values, and is as wide as the header to within one cell."""
    return abs(len(row) - len(header)) <= 1 and any(map(is_value, row))


def _header_of_lone_dates(path: Path, head: bytes) -> _Header:
    """Return the header of a line list that is one column of dates, and refuse any other file."""
    rows = [row for _, row in islice(_numbered_rows(path, head, ","), 3)]
    if len(rows) < 2:
        raise no_header(path)
    top, *below = rows
    is_one_name = len(top) == 1 and not is_value(top[0])
    if is_one_name and any(is_date(cell) for row in below for cell in row):
        return _Header(",", top, line=1)
    raise no_header(path)


def _read_regular(path: Path, data: bytes, header: _Header) -> Table | None:
    """Return the table if every line below the header is one full row, and otherwise None."""
    # pandas pads short rows and trims long ones without a word, so count the separators first.
    outline = _outline_below(header, data)
    row_count = outline.count(b"\n")
    check_extent(path, row_count)
    width = len(header.cells)
    # pandas pays for each column, which a table with a column for each date cannot afford.
    if row_count < width:
        return None
    full_row = header.separator.encode() * (width - 1) + b"\n"
    # The lengths come first, since a wide header above many short lines would make a huge comparison.
    if len(outline) != len(full_row) * row_count or outline != full_row * row_count:
        return None

    # Each row starts just after the end of the line above it.
    bounds = _line_ends(data)[header.line - 1 : header.line + row_count] + 1
    body = _RegularBody(path, data, header, bounds, row_count)
    lines = np.arange(row_count) + header.line + 1
    return Table(path, headings(path, header.cells), lines, body.load, body.defer)


def _outline_below(header: _Header, data: bytes) -> bytes:
    """Return only the separators and line ends of the text below the header."""
    structure = {ord(header.separator), ord("\n"), ord('"')}
    content = bytes(set(range(256)) - structure)
    outline = data.translate(None, delete=content)
    outline = outline.split(b"\n", header.line)[-1]
    # A separator within quotes is content. Most quotes hold none, and `replace` removes those faster.
    outline = outline.replace(b'""', b"")
    outline = re.sub(rb'"[^"\n]*"', b"", outline)
    # However many line ends close the file, the outline gets one.
    tail = data[-_TAIL_BYTES:]
    closing_line_ends = tail[len(tail.rstrip(b"\n")) :]
    return outline.removesuffix(closing_line_ends) + b"\n"


def _line_ends(data: bytes) -> Integers:
    """Return the offset of every line end, and last the length of the text."""
    text = np.frombuffer(data, np.uint8)
    ends = []
    for start in range(0, len(text), _BLOCK_BYTES):
        block = text[start : start + _BLOCK_BYTES]
        ends.append(np.flatnonzero(block == ord("\n")) + start)
    return np.concatenate([*ends, [len(data)]])


@dataclass(frozen=True)
class _RegularBody:
    """The rows of a regular file, which stay as bytes until a column is asked for."""

    path: Path
    data: bytes
    header: _Header
    bounds: Integers  # row i runs from bounds[i] to bounds[i + 1]
    row_count: int

    def load(self, positions: list[int], are_labels: bool) -> list[Cells]:
        """Return the columns at these positions, as categories if they are labels."""
        if are_labels:
            columns = self._parse(positions, dtype="category")
            # pandas can take labels such as serial dates for numbers, and they must stay text.
            if all(isinstance(label, str) for column in columns for label in column.categories):
                return columns
        return self._parse(positions, dtype=object)

    def defer(self, position: int) -> DeferredCells:
        """Return a column whose cells are parsed only when their rows are asked for."""
        return DeferredCells(self.data, self.bounds, self.header.separator, position)

    def _parse(self, positions: list[int], dtype: str | type) -> list[Any]:
        """Return pandas' arrays of the columns at these positions."""
        body = io.BytesIO(self.data)
        body.seek(self.bounds[0])
        frame = pd.read_csv(
            body,
            sep=self.header.separator,
            names=range(len(self.header.cells)),
            usecols=positions,
            nrows=self.row_count,
            dtype=dtype,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
        if len(frame) != self.row_count:
            raise InputError(
                f"{self.path}: quotation marks join several rows into one. Close or delete them."
            )
        return [frame[position].values for position in positions]


def _read_ragged(path: Path, data: bytes, header: _Header) -> Table:
    """Return the table row by row, without blank rows. Refuse a row of data that does not fit the header."""
    # Blank cells at the end of the header are not columns.
    width = max(i for i, cell in enumerate(header.cells) if cell.strip()) + 1
    names = headings(path, header.cells[:width])
    last_line = data.count(b"\n") + 1  # a row is on this line only if no line end follows it
    rows = []
    lines = []
    first_line = header.line + 1  # of the coming row
    for line, row in _numbered_rows(path, data, header.separator):
        if line <= header.line:
            continue
        if line > first_line and _swallows_rows(row, header.separator, width):
            raise InputError(
                f"{path}, line {first_line}: a quotation mark is never closed. Close or delete it."
            )
        first_line = line + 1
        if not any(cell.strip() for cell in row):
            continue
        if len(row) < width or any(cell.strip() for cell in row[width:]):
            _refuse_misfit(f"{path}, line {line}", row, width, ends_file=line == last_line)
        padding = [""] * (width - len(row))
        rows.append(row + padding)
        lines.append(line)
    return from_rows(path, names, rows, lines, "line")


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Return whether a cell of several lines has a whole row's separators, as a mere remark would not."""
    return any("\n" in cell and cell.count(separator) >= width - 1 for cell in row)


def _refuse_misfit(place: str, row: list[str], width: int, *, ends_file: bool) -> None:
    """Refuse a row that is narrower or wider than the header, unless it holds no data."""
    is_short = len(row) < width
    # A cut may leave only the start of a date, such as "2021-0", which is not yet a value.
    if is_short and ends_file and (_holds_data(row) or row[0][:1].isdigit()):
        raise InputError(
            f"{place}: the file is cut off in the middle of a row ({len(row)} of {width} cells), "
            "as an interrupted download is. Download it again, or complete the row."
        )
    if _holds_data(row):
        remedy = "Complete it" if is_short else "Put numbers and names that contain the separator in quotes"
        raise InputError(
            f"{place}: the row has {len(row)} cells but the header has {width}. {remedy}, or delete the row."
        )


def _holds_data(row: list[str]) -> bool:
    """Return whether a row has values and is no total or footnote, which need not be as wide as the table."""
    if _TOTAL_OR_FOOTNOTE.match(row[0]):
        return False
    return any(map(is_value, row))
