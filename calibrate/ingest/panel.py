"""What every layout becomes: dated rows, grouped by region, with columns of values that are still text.

Numbers are parsed only for the region that is asked for, which is what makes a large file cheap.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.common.errors import InputError
from calibrate.ingest.files.deferred import DeferredCells
from calibrate.ingest.files.table import Cells
from calibrate.ingest.numbers import (
    censored_upper_bound,
    decimal_mark_evidence,
    is_ambiguous,
    is_missing,
    readings,
)
from calibrate.ingest.options import option
from calibrate.ingest.regions import Region
from calibrate.ingest.strata import Stratum
from calibrate.ingest.vocabulary import COUNTS, LEVELS, Form
from calibrate.ingest.words import quoted

# Rows between those that are tried first in a search for any value. Set by hand; it affects only speed.
PROBE_STEP = 50
# A decimal comma is a typing slip if the cells that need it are outnumbered by more than this factor by ambiguous
# ones. Set by hand: one 12,34 among many such as 12,345 must not turn them all into fractions.
SLIP_RATIO = 4
# A point separates thousands if a whole number in the column is over this many times the smallest ambiguous cell,
# read as a fraction. Set by hand: in 950, 1.020 the second is a thousand, and in 5, 5.143 it is not.
THOUSANDS_RATIO = 50

# Lines that are empty or hold a whole number, short enough to be exact as a float.
_WHOLE_NUMBER_LINES = re.compile(r"(?:(?:-?[0-9]{1,15}(?:\.0)?)?\n)*+")
_LOOKS_NUMERIC = re.compile(r"[-+\d.eE]+")

RoleName = Literal[
    "time", "period", "version", "region", "series", "stratum", "measure", "population", "ignored"
]
# Stated by the file, given by the user, or inferred with a note.
Basis = Literal["stated", "given", "inferred"]


@dataclass(frozen=True)
class Role:
    """What a column of the file is read as, and on what basis."""

    heading: str
    role: RoleName
    detail: str = ""
    basis: Basis = "stated"


@dataclass
class Column:
    """The values of one series, as text, with a cell for each row of the panel."""

    series: str
    form: Form
    heading: str
    cells: Cells | DeferredCells
    only: Flags | None = None  # its rows, where several series share one column
    less: tuple["Column", ...] = ()  # columns to subtract
    is_anonymous: bool = False  # the file does not say what it counts, so it takes any name
    remark: str = ""
    region: str | None = None  # the only one that it holds
    aliases: tuple[str, ...] = ()  # other names by which the series can be asked for
    may_be_sum: bool = False  # its heading says `total`, which may be of all groups and not of all days
    is_rate: bool = False  # by the name of its series


@dataclass
class Panel:
    """The contents of one file, in a form that is the same for every layout."""

    path: Path
    dates: Dates  # NaT in rows that hold no data
    lines: Integers  # where each row is in the file, for messages
    unit: str  # what `lines` count, such as "line"
    regions: dict[str, Region]
    columns: list[Column]
    population: Column | None = None
    days: Floats | None = None  # the length of each row's period, where the file states it
    has_exact_periods: bool = False  # the periods are exact, so a zero is a zero
    margins: Floats | None = None  # how far each row's value may be from the truth, where the file states it
    versions: Dates | None = None  # the day on which each row was published
    strata: list[Stratum] = field(default_factory=list)
    subgroup: str = ""  # of each region's people, if the user chose one
    # For a line list, the dates on which its rows are counted. `days` then has an entry for each of these.
    calendar: Dates | None = None
    gaps: str | None = None  # how the user asked for absent rows to be read
    roles: list[Role] = field(default_factory=list)
    opens_at_zero: bool = False  # the file reaches back to the first case, so a first total is a count
    is_published: bool = False  # in a publisher's layout, where counts are whole numbers
    separator: str = ""  # between the file's cells
    decimal: str | None = None  # the decimal mark, if the user named it
    remarks: list[str] = field(default_factory=list)
    _distinct_cells: dict[str, list[str]] = field(default_factory=dict)  # a cache, by heading

    def columns_of(self, region: Region) -> list[Column]:
        """Return the columns that apply to a region."""
        return [column for column in self.columns if column.region in (None, region.name)]

    def rows(self, region: Region, column: Column) -> Integers:
        """Return the dated rows that belong to both the region and the column's series."""
        rows = region.rows[~np.isnat(self.dates[region.rows])]
        if column.only is None:
            return rows
        return rows[column.only[rows]]

    def has_values(self, region: Region, column: Column) -> bool:
        """Return whether the column has any value for the region."""
        if self.calendar is not None:  # a line list has a count on every date
            return True
        if region.parts:
            return any(self.has_values(self.regions[part], column) for part in region.parts)
        rows = self.rows(region, column)
        # Fetching cells is the slow step, and a few rows usually settle the matter.
        return _has_any_value(column.cells[rows[::-PROBE_STEP]]) or _has_any_value(column.cells[rows])

    def numbers(self, column: Column, rows: Integers, remarks: list[str]) -> Floats:
        """Return the values that `read` gives, without their margins."""
        values, _ = self.read(column, rows, remarks)
        return values

    def read(self, column: Column, rows: Integers, remarks: list[str]) -> tuple[Floats, Floats]:
        """Return the values of these rows, NaN where missing, and their margins: '<5' is 2, give or take 2.

        If the decimal mark has to be guessed, the guess is added to `remarks`.
        """
        cells = column.cells[rows]
        margins = np.zeros(len(rows)) if self.margins is None else self.margins[rows]
        if _are_whole_numbers(cells):
            values = np.array([cell or "nan" for cell in cells], dtype=np.float64)
        else:
            mark = self.decimal or self._decimal_mark(column, rows, cells, remarks)
            values = np.empty(len(rows))
            for i, (row, cell) in enumerate(zip(rows, cells, strict=True)):
                upper_bound = censored_upper_bound(cell)
                if upper_bound is None:
                    values[i] = self._number(column, row, cell, mark)
                else:
                    values[i] = margins[i] = upper_bound / 2
        for subtracted in column.less:
            values -= np.nan_to_num(self.numbers(subtracted, rows, remarks))
        return values, margins

    def _place(self, column: Column, row: int) -> str:
        """Return where a cell is in the file, for a message."""
        place = f"{self.path}, {self.unit} {self.lines[row]}"
        if column.heading:
            place += f", column {quoted(column.heading)}"
        return place

    def _number(self, column: Column, row: int, cell: str, mark: str | None) -> float:
        """Return a cell's value. `mark` is None if no cell's value depends on the decimal mark."""
        if is_missing(cell):
            return np.nan
        value_by_mark = readings(cell)
        if value_by_mark and not mark:
            return next(iter(value_by_mark.values()))
        if mark in value_by_mark:
            return value_by_mark[mark]

        if value_by_mark:
            expected = f"a number with {mark!r} as its decimal mark"
        elif _LOOKS_NUMERIC.fullmatch(cell):
            expected = "a number below 10^15"
        else:
            expected = "a number"
        raise InputError(
            f"{self._place(column, row)}: {quoted(cell)} is not {expected}. Correct it, or leave it empty."
        )

    def _decimal_mark(self, column: Column, rows: Integers, cells: Cells, remarks: list[str]) -> str | None:
        """Decide whether 1.234 is one or a thousand: from the column, else the file, else what is counted.

        Return the decimal mark, or None if no cell is ambiguous.
        """
        first_ambiguous = next((i for i, cell in enumerate(cells) if is_ambiguous(cell)), None)
        if first_ambiguous is None:
            return None
        cell = cells[first_ambiguous]
        distinct = self._distinct(column)

        # For each mark, the cells that no other mark explains.
        evidence = decimal_mark_evidence(distinct)
        if not evidence:
            evidence = decimal_mark_evidence(text for other in self.columns for text in self._distinct(other))
        if len(evidence) == 1 and not _is_comma_a_slip(cell, distinct, evidence):
            return next(iter(evidence))

        mark = None if evidence else self._likely_mark(column, cell, distinct)
        if mark is None:
            raise _ambiguity_error(self._place(column, rows[first_ambiguous]), cell, evidence)
        remarks.append(
            f"{quoted(cell)} is read as {readings(cell)[mark]:g}; "
            f"{option('decimal', '.', ',')} overrides this"
        )
        return mark

    def _likely_mark(self, column: Column, cell: str, distinct: list[str]) -> str | None:
        """Guess the decimal mark of an ambiguous cell from its context, or return None if that is unsafe."""
        counts_people = column.series in (*COUNTS, *LEVELS, "population")
        is_comma_separated = self.separator == ","
        if "," in cell:
            return "." if counts_people or is_comma_separated else None

        whole_numbers = [abs(readings(text)["."]) for text in distinct if _is_written_whole(text)]
        largest_whole = max(whole_numbers, default=0)
        smallest_ambiguous = min(abs(readings(text)["."]) for text in distinct if is_ambiguous(text))
        if largest_whole >= 1000:  # thousands are not grouped in this column
            return None
        if not counts_people:
            return "." if is_comma_separated and largest_whole == 0 else None
        is_out_of_scale = largest_whole > THOUSANDS_RATIO * smallest_ambiguous
        # Semicolons separate cells in the locales whose decimal mark is a comma.
        if self.is_published or self.separator == ";" or is_out_of_scale:
            return ","
        return None

    def _distinct(self, column: Column) -> list[str]:
        """Return the distinct cells of a column, over the dated rows of all regions."""
        if column.heading not in self._distinct_cells:
            cells = column.cells[np.flatnonzero(~np.isnat(self.dates))]
            self._distinct_cells[column.heading] = list(pd.unique(cells))
        return self._distinct_cells[column.heading]


def _has_any_value(cells: Cells) -> bool:
    return not all(map(is_missing, cells))


def _are_whole_numbers(cells: Cells) -> bool:
    """Return whether every cell is empty or a plain whole number, so that numpy can parse them all at once."""
    text = "\n".join(cells) + "\n"
    has_line_per_cell = text.count("\n") == len(cells)
    return has_line_per_cell and bool(_WHOLE_NUMBER_LINES.fullmatch(text))


def _is_written_whole(cell: str) -> bool:
    """Return whether the cell has no point, and is a number if the point is the decimal mark."""
    return "." not in cell and "." in readings(cell)


def _is_comma_a_slip(cell: str, distinct: list[str], evidence: dict[str, list[str]]) -> bool:
    """Return whether the cells that need a decimal comma are too few to settle an ambiguous one."""
    if "," not in cell or "," not in evidence:
        return False
    return len(evidence[","]) * SLIP_RATIO < sum(map(is_ambiguous, distinct))


def _ambiguity_error(place: str, cell: str, evidence: dict[str, list[str]]) -> InputError:
    low, high = sorted(readings(cell).values(), key=abs)
    if evidence:
        examples = " and ".join(quoted(cells[0]) for cells in evidence.values())
        reason = f"the file also has {examples}"
    else:
        reason = "no other number settles it"
    return InputError(
        f"{place}: {quoted(cell)} is ambiguous: it may be {low:g} or {high:g}, "
        f"and {reason}. Name the decimal mark with {option('decimal', '.', ',')}."
    )
