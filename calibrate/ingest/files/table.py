"""A table of text cells, and how its header is found below titles and above units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calibrate.common.arrays import Integers
from calibrate.common.errors import InputError, suggest
from calibrate.ingest.dates import date_positions, is_date, is_date_heading
from calibrate.ingest.files.deferred import DeferredCells
from calibrate.ingest.numbers import is_number
from calibrate.ingest.words import fold, printable, quoted

Cells = NDArray[np.object_]
Row = Sequence[str]

MAX_COLUMNS = 20_000
MAX_ROWS = 10_000_000
MAX_CELLS = 50_000_000  # in a workbook or JSON, where empty cells take memory but no bytes
MAX_TITLE_ROWS = 50


@dataclass
class Table:
    path: Path
    header: list[str]
    lines: Integers  # of each row, for messages
    load: Callable[[list[int], bool], list[Cells]]  # on demand: most columns are never needed
    defer: Callable[[int], DeferredCells] | None = None
    separator: str = ""
    unit: str = "line"
    name: str = ""  # of the file inside any archive, or of the sheet
    remarks: list[str] = field(default_factory=list)

    @cached_property
    def keys(self) -> list[str]:
        return [fold(heading) for heading in self.header]

    def has(self, *keys: str) -> bool:
        return set(keys) <= set(self.keys)

    def first(self, *keys: str) -> int | None:
        """The position of the first of these headings that the table has."""
        return next((self.position(key) for key in keys if key in self.keys), None)

    def position(self, heading: str) -> int:
        found = [i for i, known in enumerate(self.header) if known == heading]
        found = found or [i for i, key in enumerate(self.keys) if key == fold(heading)]
        if not found:
            raise InputError(
                f"{self.path}: there is no column {quoted(heading)}. {suggest(heading, self.header)}"
            )
        if len(found) > 1:
            raise InputError(
                f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both headed "
                f"{quoted(self.header[found[0]])}. Rename or delete one."
            )
        return found[0]

    def columns(self, positions: Sequence[int | None], *, are_labels: bool = False) -> dict[int, Cells]:
        """Labels, such as dates and regions, repeat, so they may come as a compact `pandas.Categorical`."""
        wanted = sorted({position for position in positions if position is not None})
        return dict(zip(wanted, self.load(wanted, are_labels), strict=True))

    def values(self, positions: Sequence[int]) -> Mapping[int, Cells | DeferredCells]:
        """Columns of which only a few rows may ever be read."""
        return {i: self.defer(i) for i in positions} if self.defer else self.columns(positions)

    def place(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"


def from_rows(path: Path, header: Row, rows: Sequence[Row], lines: Sequence[int], unit: str) -> Table:
    """A table of rows that are all as wide as the header."""

    def load(positions: list[int], are_labels: bool) -> list[Cells]:
        return [np.array([row[position] for row in rows], dtype=object) for position in positions]

    return Table(path, headings(path, header), np.array(lines, dtype=np.int64), load, unit=unit)


def headings(path: Path, header: Row) -> list[str]:
    if len(header) > MAX_COLUMNS:
        raise InputError(
            f"{path}: the table is over the limit of {MAX_COLUMNS:,} columns. Keep only those you need."
        )
    return [printable(cell) or f"column {i + 1}" for i, cell in enumerate(header)]


def check_extent(path: Path, rows: int, columns: int = 1) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{path}: the table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Keep only the regions and columns that you need, and delete stray cells."
        )


def find_header(rows: Sequence[Row]) -> int | None:
    """The row of names, or of dates, that is as wide as the data and most like a header."""
    filled = [[cell for cell in row[:MAX_COLUMNS] if cell.strip()] for row in rows]
    widths = [len(cells) for cells in filled if any(map(is_value, cells))]
    usual_width = float(np.median(widths)) if widths else 0
    ranks: dict[int, tuple[bool, bool, int]] = {}
    for index, cells in enumerate(filled[: MAX_TITLE_ROWS + 1]):
        if len(cells) < 2 and not (cells and len(rows[index]) == 2 and not rows[index][0]):
            continue
        if not any(map(is_value, cells)):
            dated = any(map(is_date_heading, cells))
        elif dates := date_positions(cells):
            dated = len(dates) > 2  # two may be the "from" and "to" of a title
        elif any(map(is_date_heading, cells)) and not any(is_date(cell, serial=True) for cell in cells):
            dated = False  # columns named by numbers, such as wards, unless a better header is found
        else:
            continue
        ranks[index] = (len(cells) >= usual_width - 1, dated, len(set(cells)))
    return max(ranks, key=ranks.__getitem__, default=None)


def is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def no_header(path: Path) -> InputError:
    return InputError(
        f"{path}: found no header in the first {MAX_TITLE_ROWS} rows. The table needs a row of column names, "
        "such as date,cases, separated by commas, semicolons or tabs."
    )
