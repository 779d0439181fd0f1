"""What every layout becomes: dated rows, grouped by region, with columns of values that are still text.

Numbers are parsed only for the region that is asked for, which is what makes a large file cheap.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibrate.common.arrays import Dates, Floats, Integers
from calibrate.common.errors import InputError
from calibrate.ingest.files.deferred import DeferredCells
from calibrate.ingest.files.table import Cells
from calibrate.ingest.numbers import ceiling, is_ambiguous, is_missing, readings, witnesses
from calibrate.ingest.options import option
from calibrate.ingest.regions import Region
from calibrate.ingest.strata import Stratum
from calibrate.ingest.vocabulary import COUNTS, LEVELS, Form
from calibrate.ingest.words import quoted

_PLAIN_NUMBERS = re.compile(r"(?:(?:-?[0-9]{1,15}(?:\.0)?)?\n)*+")

RoleName = Literal[
    "time", "period", "version", "region", "series", "stratum", "measure", "population", "ignored"
]
Basis = Literal["stated", "given", "inferred"]  # by the file, by the user, or with a note


@dataclass(frozen=True)
class Role:
    heading: str
    role: RoleName
    detail: str = ""
    basis: Basis = "stated"


@dataclass
class Column:
    series: str
    form: Form
    heading: str
    cells: Cells | DeferredCells
    only: NDArray[np.bool_] | None = None  # its rows, where several series share one column
    less: tuple["Column", ...] = ()  # columns to subtract
    is_anonymous: bool = False  # the file does not say what it counts, so it takes any name
    remark: str = ""
    region: str | None = None  # the only one that it holds
    aliases: tuple[str, ...] = ()
    may_be_sum: bool = False  # its heading says `total`, which may be of all groups and not of all days
    is_rate: bool = False  # by the name of its series


@dataclass
class Panel:
    path: Path
    dates: Dates  # NaT in rows that hold no data
    lines: Integers
    unit: str
    regions: dict[str, Region]
    columns: list[Column]
    population: Column | None = None
    days: Floats | None = None  # the period of each row, where the file states it
    is_believed: bool = False  # the periods are exact, so a zero is a zero
    margins: Floats | None = None  # how far each row's value may be from the truth, where the file states it
    versions: Dates | None = None  # the day on which each row was published
    strata: list[Stratum] = field(default_factory=list)
    subgroup: str = ""  # of each region's people, if the user chose one
    calendar: Dates | None = (
        None  # of a line list: the dates on which its rows are counted, which `days` are of
    )
    gaps: str | None = None  # the user's word on absent rows
    roles: list[Role] = field(default_factory=list)
    opens_at_zero: bool = False  # the file reaches back to the first case, so a first total is a count
    is_published: bool = False  # in a publisher's layout, where counts are whole numbers
    separator: str = ""
    decimal: str | None = None
    remarks: list[str] = field(default_factory=list)
    _distinct_cells: dict[str, list[str]] = field(default_factory=dict)  # by heading

    def columns_of(self, region: Region) -> list[Column]:
        return [column for column in self.columns if column.region in (None, region.name)]

    def rows(self, region: Region, column: Column) -> Integers:
        rows = region.rows[~np.isnat(self.dates[region.rows])]
        return rows if column.only is None else rows[column.only[rows]]

    def has_values(self, region: Region, column: Column) -> bool:
        if self.calendar is not None:
            return True
        if region.parts:
            return any(self.has_values(self.regions[part], column) for part in region.parts)
        rows = self.rows(region, column)
        return any(not all(map(is_missing, column.cells[some])) for some in (rows[::-50], rows))

    def numbers(self, column: Column, rows: Integers, remarks: list[str]) -> Floats:
        return self.read(column, rows, remarks)[0]

    def read(self, column: Column, rows: Integers, remarks: list[str]) -> tuple[Floats, Floats]:
        """Values, NaN where missing, and their margins: '<5' is 2, give or take 2. A guess is added to `remarks`."""
        cells = column.cells[rows]
        margins = np.zeros(len(rows)) if self.margins is None else self.margins[rows]
        text = "\n".join(cells) + "\n"
        if text.count("\n") == len(cells) and _PLAIN_NUMBERS.fullmatch(text):
            values = np.array([cell or "nan" for cell in cells], dtype=np.float64)
        else:
            mark = self.decimal or self._decimal_mark(column, rows, cells, remarks)
            values = np.empty(len(rows))
            for i, (row, cell) in enumerate(zip(rows, cells, strict=True)):
                if (most := ceiling(cell)) is None:
                    values[i] = self._number(column, row, cell, mark)
                else:
                    values[i] = margins[i] = most / 2
        for other in column.less:
            values -= np.nan_to_num(self.numbers(other, rows, remarks))
        return values, margins

    def _place(self, column: Column, row: int) -> str:
        heading = f", column {quoted(column.heading)}" if column.heading else ""
        return f"{self.path}, {self.unit} {self.lines[row]}{heading}"

    def _number(self, column: Column, row: int, cell: str, mark: str | None) -> float:
        if is_missing(cell):
            return np.nan
        values = readings(cell)
        if not values or (mark and mark not in values):
            why = f"a number with {mark!r} as its decimal mark" if values else "a number below 10^15"
            why = why if values or re.fullmatch(r"[-+\d.eE]+", cell) else "a number"
            raise InputError(
                f"{self._place(column, row)}: {quoted(cell)} is not {why}. Correct it, or leave it empty."
            )
        return values[mark] if mark else next(iter(values.values()))

    def _decimal_mark(self, column: Column, rows: Integers, cells: Cells, remarks: list[str]) -> str | None:
        """Whether 1.234 is one or a thousand: from the column, else the file, else what is counted."""
        at = next((i for i, cell in enumerate(cells) if is_ambiguous(cell)), None)
        if at is None:
            return None
        row, cell, distinct = rows[at], cells[at], self._distinct(column)
        marks = witnesses(distinct) or witnesses(c for other in self.columns for c in self._distinct(other))
        # One slip such as 12,34 among many 12,345s must not turn them all into fractions.
        is_slip = "," in cell and len(marks.get(",", distinct)) * 4 < sum(map(is_ambiguous, distinct))
        if len(marks) == 1 and not is_slip:
            return next(iter(marks))
        mark = None if marks else self._likely_mark(column, cell, distinct)
        if mark is None:
            low, high = sorted(readings(cell).values(), key=abs)
            others = " and ".join(quoted(examples[0]) for examples in marks.values())
            why = f"the file also has {others}" if marks else "no other number settles it"
            raise InputError(
                f"{self._place(column, row)}: {quoted(cell)} is ambiguous: it may be {low:g} or {high:g}, "
                f"and {why}. Name the decimal mark with {option('decimal', '.', ',')}."
            )
        remarks.append(
            f"{quoted(cell)} is read as {readings(cell)[mark]:g}; "
            f"{option('decimal', '.', ',')} overrides this"
        )
        return mark

    def _likely_mark(self, column: Column, cell: str, distinct: list[str]) -> str | None:
        counts_people = column.series in (*COUNTS, *LEVELS, "population")
        if "," in cell:
            return "." if counts_people or self.separator == "," else None
        whole = [abs(readings(c)["."]) for c in distinct if "." not in c and "." in readings(c)]
        smallest = min(abs(readings(c)["."]) for c in distinct if is_ambiguous(c))
        if max(whole, default=0) >= 1000:  # thousands are not grouped in this column
            return None
        # In 950, 1.020 the second is a thousand; in 5, 5.143 it is not.
        if counts_people and (
            self.is_published or self.separator == ";" or max(whole, default=0) > 50 * smallest
        ):
            return ","
        return "." if not counts_people and not any(whole) and self.separator == "," else None

    def _distinct(self, column: Column) -> list[str]:
        if column.heading not in self._distinct_cells:
            cells = column.cells[np.flatnonzero(~np.isnat(self.dates))]
            self._distinct_cells[column.heading] = list(pd.unique(cells))
        return self._distinct_cells[column.heading]
