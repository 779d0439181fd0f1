"""CSV and its relatives."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.common.arrays import Integers
from calibrate.common.errors import InputError
from calibrate.ingest.dates import is_date
from calibrate.ingest.files.deferred import DeferredCells
from calibrate.ingest.files.table import (
    MAX_TITLE_ROWS,
    Cells,
    Table,
    check_extent,
    find_header,
    from_rows,
    headings,
    is_value,
    no_header,
)
from calibrate.ingest.numbers import is_number

_SEPARATORS = "\t;|,"  # in order of preference, because a comma may also be part of a number
_HEAD_BYTES = 1 << 19


def read_delimited(path: Path, data: bytes) -> Table:
    separator, header, header_line = _sniff(path, data)
    table = _read_regular(path, data, separator, header, header_line)
    table = table or _read_ragged(path, data, separator, header, header_line)
    table.separator = separator
    return table


def _rows(path: Path, data: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its last line."""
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


def _sniff(path: Path, data: bytes) -> tuple[str, list[str], int]:
    """The separator under which most rows fit a header, that header, and its line."""
    head = data[:_HEAD_BYTES]
    best, best_fit = None, -1
    for separator in _SEPARATORS:
        if separator.encode() not in head:
            continue
        numbered = list(islice(_rows(path, head, separator), MAX_TITLE_ROWS + 20))
        rows = [row for _, row in numbered]
        if (index := find_header(rows)) is not None:
            line, header = numbered[index]
            fit = sum(
                abs(len(row) - len(header)) < 2 and any(map(is_value, row)) for row in rows[index + 1 :]
            )
            if fit > best_fit:
                best, best_fit = (separator, header, line), fit
    if best is None:
        rows = [row for _, row in islice(_rows(path, head, ","), 3)]
        if (
            len(rows) > 1
            and len(rows[0]) == 1
            and not is_value(rows[0][0])
            and any(map(is_date, rows[1] + rows[-1]))
        ):
            return ",", rows[0], 1  # a line list of dates alone
        raise no_header(path)
    return best


def _read_regular(
    path: Path, data: bytes, separator: str, header: list[str], header_line: int
) -> Table | None:
    """The fast way, for a file in which every line below the header is one full row."""
    # pandas pads short rows and trims long ones without a word, so count the separators first.
    structure = {ord(separator), ord("\n"), ord('"')}
    outline = data.translate(None, bytes(set(range(256)) - structure)).split(b"\n", header_line)[-1]
    outline = re.sub(rb'"[^"\n]*"', b"", outline.replace(b'""', b""))
    tail = data[-100:]
    outline = outline.removesuffix(tail[len(tail.rstrip(b"\n")) :]) + b"\n"  # however many lines end the file
    row_outline = separator.encode() * (len(header) - 1) + b"\n"
    count = outline.count(b"\n")
    check_extent(path, count)
    # pandas pays for each column, which a table with a column for each date cannot afford.
    if count < len(header) or len(outline) != len(row_outline) * count or outline != row_outline * count:
        return None

    def load(positions: list[int], are_labels: bool) -> list[Cells]:
        body = io.BytesIO(data)
        body.seek(bounds[0])
        frame = pd.read_csv(
            body,
            sep=separator,
            names=range(len(header)),
            usecols=positions,
            nrows=count,
            dtype="category" if are_labels else object,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
        if len(frame) != count:
            raise InputError(f"{path}: quotation marks join several rows into one. Close or delete them.")
        columns = [frame[position].values for position in positions]
        if are_labels and not all(
            isinstance(label, str) for column in columns for label in column.categories
        ):
            return load(positions, False)  # pandas took labels such as serial dates for numbers
        return columns

    bounds = _line_ends(data)[header_line - 1 : header_line + count] + 1
    defer = partial(DeferredCells, data, bounds, separator)
    return Table(path, headings(path, header), np.arange(count) + header_line + 1, load, defer)


def _line_ends(data: bytes) -> Integers:
    """Searched in blocks, which stay in the processor's cache."""
    text, block = np.frombuffer(data, np.uint8), 1 << 18
    ends = [np.flatnonzero(text[i : i + block] == ord("\n")) + i for i in range(0, len(text), block)]
    return np.concatenate([*ends, [len(data)]])


def _read_ragged(path: Path, data: bytes, separator: str, header: list[str], header_line: int) -> Table:
    width = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    names = headings(path, header[:width])
    last_line = data.count(b"\n") + 1
    rows, lines, previous = [], [], header_line
    for line, row in _rows(path, data, separator):
        if line <= header_line:
            continue
        if line > previous + 1 and any(cell.count(separator) >= width - 1 and "\n" in cell for cell in row):
            raise InputError(
                f"{path}, line {previous + 1}: a quotation mark is never closed. Close or delete it."
            )
        previous = line
        if not any(cell.strip() for cell in row):
            continue
        if len(row) < width and (_holds_data(row) or (line == last_line and row[0][:1].isdigit())):
            raise _wrong_width(path, line, len(row), width, is_unfinished=line == last_line)
        if any(cell.strip() for cell in row[width:]) and _holds_data(row):
            raise _wrong_width(path, line, len(row), width, is_unfinished=False)
        rows.append(row + [""] * (width - len(row)))
        lines.append(line)
    return from_rows(path, names, rows, lines, "line")


def _holds_data(row: list[str]) -> bool:
    """Footnotes and total rows need not be as wide as the table."""
    if re.match(r"\s*(grand |sub)?total|\s*(source|note)s?\b|\s*[#*]", row[0], re.IGNORECASE):
        return False
    return any(is_date(cell) or is_number(cell) for cell in row)


def _wrong_width(path: Path, line: int, found: int, width: int, *, is_unfinished: bool) -> InputError:
    if is_unfinished:
        return InputError(
            f"{path}, line {line}: the file is cut off in the middle of a row ({found} of {width} cells), "
            "as an interrupted download is. Download it again, or complete the row."
        )
    remedy = "Put numbers and names that contain the separator in quotes" if found > width else "Complete it"
    return InputError(
        f"{path}, line {line}: the row has {found} cells but the header has {width}. "
        f"{remedy}, or delete the row."
    )
