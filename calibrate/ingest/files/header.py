"""How a table's header is found, below any titles and above any row of units."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from calibrate.common.errors import InputError
from calibrate.ingest.dates import date_positions, is_date, is_date_heading
from calibrate.ingest.files.table import MAX_COLUMNS, Row
from calibrate.ingest.numbers import is_number

# Set by hand: room for a page of titles and notes, and then enough rows of data to show the table's width.
MAX_TITLE_ROWS = 50
ROWS_TO_SEARCH = MAX_TITLE_ROWS + 20


class _Rank(NamedTuple):
    """How like a header a row is. Ranks compare as tuples, so an earlier field outweighs all later ones."""

    is_as_wide_as_data: bool
    is_dated: bool  # it names a column of dates, or has a date for each column
    distinct_cells: int


def find_header(rows: Sequence[Row]) -> int | None:
    """Return the index of the row of names, or of dates, that is most like a header, if there is one."""
    filled_rows = [[cell for cell in row[:MAX_COLUMNS] if cell.strip()] for row in rows]
    data_width = _usual_data_width(filled_rows)
    ranks: dict[int, _Rank] = {}
    for index, cells in enumerate(filled_rows[: MAX_TITLE_ROWS + 1]):
        if not _has_two_columns(rows[index], cells):
            continue
        if rank := _rank(cells, data_width):
            ranks[index] = rank
    return max(ranks, key=lambda index: ranks[index], default=None)  # the topmost, in a tie


def _usual_data_width(filled_rows: Sequence[Row]) -> float:
    """Return the median number of filled cells in the rows that hold values."""
    widths = [len(cells) for cells in filled_rows if any(map(is_value, cells))]
    if not widths:
        return 0
    return float(np.median(widths))


def _has_two_columns(row: Row, filled_cells: Row) -> bool:
    """Return whether a row could head two columns or more, as a title in a single cell could not."""
    if len(filled_cells) >= 2:
        return True
    # pandas writes ",cases" above a series whose index has no name.
    return len(filled_cells) == 1 and len(row) == 2 and not row[0]


def _rank(cells: Row, data_width: float) -> _Rank | None:
    """Return how like a header a row's filled cells are, or None if they are data."""
    if not any(map(is_value, cells)):
        is_dated = any(map(is_date_heading, cells))
    elif positions := date_positions(cells):
        is_dated = len(positions) > 2  # two may be the "from" and "to" of a title
    elif any(map(is_date_heading, cells)) and not any(is_date(cell, serial=True) for cell in cells):
        is_dated = False  # columns named by numbers, such as wards, unless a better header is found
    else:
        return None
    is_as_wide_as_data = len(cells) >= data_width - 1  # one heading may be blank
    return _Rank(is_as_wide_as_data, is_dated, distinct_cells=len(set(cells)))


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or a date, rather than a name."""
    return is_number(cell) or is_date(cell)


def no_header(path: Path) -> InputError:
    """Return the error for a file in which no header was found."""
    return InputError(
        f"{path}: found no header in the first {MAX_TITLE_ROWS} rows. The table needs a row of column names, "
        "such as date,cases, separated by commas, semicolons or tabs."
    )
