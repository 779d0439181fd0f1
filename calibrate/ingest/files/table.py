"""A table of text cells, and the limits on its size."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calibrate.common.arrays import Integers
from calibrate.common.errors import InputError, suggest
from calibrate.ingest.files.deferred import DeferredCells
from calibrate.ingest.words import fold, printable, quoted

Cells = NDArray[np.object_]  # the text of one column
Row = Sequence[str]

# Set by hand, to refuse a file before it fills the memory. docs/data.md states them.
MAX_COLUMNS = 20_000
MAX_ROWS = 10_000_000
MAX_CELLS = 50_000_000  # in a workbook or JSON, where empty cells take memory but no bytes


@dataclass
class Table:
    """A header and the cells below it, all as text. A column is known by its position, from 0."""

    path: Path
    header: list[str]
    lines: Integers  # the number of each row in the file, for messages
    # Takes positions and `are_labels`, as `columns` does. It works on demand: most columns are never needed.
    load: Callable[[list[int], bool], list[Cells]]
    defer: Callable[[int], DeferredCells] | None = None  # if the file lets single rows be read cheaply
    separator: str = ""  # between cells, if the file is delimited
    unit: str = "line"  # what `lines` count: "line", "row" or "record"
    name: str = ""  # of the file inside any archive, or of the sheet
    remarks: list[str] = field(default_factory=list)  # what was guessed in reading it

    @cached_property
    def keys(self) -> list[str]:
        """The headings in the form in which they are compared, as 'newcases' for 'New cases'."""
        return [fold(heading) for heading in self.header]

    def has(self, *keys: str) -> bool:
        """Return whether the table has a column for every one of these keys."""
        return set(keys) <= set(self.keys)

    def first(self, *keys: str) -> int | None:
        """Return the position of the first of these keys that the table has, or None if it has none."""
        for key in keys:
            if key in self.keys:
                return self.position(key)
        return None

    def position(self, heading: str) -> int:
        """Return the position of the one column with this heading, spelt exactly or else loosely."""
        matches = [i for i, other in enumerate(self.header) if other == heading]
        if not matches:
            wanted_key = fold(heading)
            matches = [i for i, key in enumerate(self.keys) if key == wanted_key]
        if not matches:
            raise InputError(
                f"{self.path}: there is no column {quoted(heading)}. {suggest(heading, self.header)}"
            )
        if len(matches) > 1:
            first, second = matches[:2]
            raise InputError(
                f"{self.path}: columns {first + 1} and {second + 1} are both headed "
                f"{quoted(self.header[first])}. Rename or delete one."
            )
        return matches[0]

    def columns(self, positions: Sequence[int | None], *, are_labels: bool = False) -> dict[int, Cells]:
        """Return the cells of these columns, by position. A position of None is passed over.

        Labels, such as dates and regions, repeat, so they may come as a compact `pandas.Categorical`.
        """
        wanted = sorted({position for position in positions if position is not None})
        return dict(zip(wanted, self.load(wanted, are_labels), strict=True))

    def values(self, positions: Sequence[int]) -> Mapping[int, Cells | DeferredCells]:
        """Return, by position, columns of which only a few rows may ever be read."""
        if self.defer:
            return {position: self.defer(position) for position in positions}
        return self.columns(positions)

    def place(self, row: int) -> str:
        """Return the file and line of a row, with which to begin a message."""
        return f"{self.path}, {self.unit} {self.lines[row]}"


def from_rows(path: Path, header: Row, rows: Sequence[Row], lines: Sequence[int], unit: str) -> Table:
    """Return a table of rows that are all as wide as the header."""

    def load(positions: list[int], are_labels: bool) -> list[Cells]:
        return [np.array([row[position] for row in rows], dtype=object) for position in positions]

    return Table(path, headings(path, header), np.array(lines, dtype=np.int64), load, unit=unit)


def headings(path: Path, header: Row) -> list[str]:
    """Return a header's cells as printable names, with a name for each blank one. Refuse too many."""
    if len(header) > MAX_COLUMNS:
        raise InputError(
            f"{path}: the table is over the limit of {MAX_COLUMNS:,} columns. Keep only those you need."
        )
    return [printable(cell) or f"column {number}" for number, cell in enumerate(header, 1)]


def check_extent(path: Path, rows: int, columns: int = 1) -> None:
    """Refuse a table that has too many rows or cells."""
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"{path}: the table is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Keep only the regions and columns that you need, and delete stray cells."
        )
