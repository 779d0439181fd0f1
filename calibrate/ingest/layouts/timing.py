"""The period that each row of a plain table covers: its last day and, where the file says, its length."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Floats, Integers
from calibrate.common.errors import InputError
from calibrate.ingest.calendars import MONTHS_IN, Unit, lengths, months_later, unit_begun_by
from calibrate.ingest.dates import MONTHS, parse_dates
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.build import first_row
from calibrate.ingest.layouts.headings import says
from calibrate.ingest.layouts.period_labels import PeriodLabels, read_period_labels, starts_or_ends
from calibrate.ingest.layouts.roles import Roles, basis_of
from calibrate.ingest.layouts.time_columns import TimeColumns
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.strata import codes_of, joint_codes

# The fewest distinct dates from whose pattern alone anything is inferred. Set by hand: two may fit one by chance.
MIN_DATES_FOR_PATTERN = 3
# Periods exclude their stated last day if over this proportion of those days begin the next period. Set by hand,
# below 1 to allow for gaps in the series.
ABUTTING_PERIODS = 0.8


@dataclass(frozen=True)
class Timing:
    """The period of each row."""

    dates: Dates  # last days; NaT where a row has none
    days: Floats | None = None  # lengths, where they are known
    unit: Unit | None = None
    versions: Dates | None = None  # days of publication

    @classmethod
    def of_whole_periods(cls, ends: Dates, unit: Unit) -> "Timing":
        """Return the weeks, months, quarters or years that end on these dates."""
        return cls(ends, lengths(ends, unit).astype(float), unit)


@dataclass(frozen=True)
class _DistinctTexts:
    """The distinct texts of a column, or of several joined by spaces, so that each is parsed only once."""

    table: Table
    texts: list[str]
    codes: Integers  # for each row, an index into `texts`

    @classmethod
    def of(cls, table: Table, columns: Sequence[Cells]) -> "_DistinctTexts":
        if len(columns) == 1:
            codes, texts = pd.factorize(columns[0])
            return cls(table, list(texts), codes)
        codes = joint_codes(*map(codes_of, columns))
        _, first_rows = np.unique(codes, return_index=True)
        rows = zip(*(np.asarray(column[first_rows]) for column in columns), strict=True)
        joined = [" ".join(cell.strip().removesuffix(".0") for cell in row) for row in rows]
        return cls(table, joined, codes)

    def place(self, index: int) -> str:
        """Return where a text first occurs in the file, for a message."""
        return self.table.place(first_row(self.codes, index))

    def for_each_row(self, timing: Timing) -> Timing:
        """Expand the timing of the distinct texts to that of the table's rows."""
        days = None if timing.days is None else timing.days[self.codes]
        return Timing(timing.dates[self.codes], days, timing.unit)


def read_timing(
    table: Table,
    cells: Mapping[int, Cells],
    time: TimeColumns,
    roles: Roles,
    options: ReadOptions,
    *,
    has_levels: bool = False,
) -> Timing:
    """Return the period and version of each row. `has_levels` says that some values are of a moment, not a period."""
    versions = None if time.version is None else _column_dates(table, cells[time.version], options)
    timing = _read_periods(table, cells, time, roles, options, has_levels)
    return replace(timing, versions=versions)


def _read_periods(
    table: Table,
    cells: Mapping[int, Cells],
    time: TimeColumns,
    roles: Roles,
    options: ReadOptions,
    has_levels: bool,
) -> Timing:
    positions = (*time.within, time.main)
    distinct = _DistinctTexts.of(table, [cells[position] for position in positions])
    if time.is_label:
        heading = " ".join(map(roles.heading, positions))
        labels = PeriodLabels(distinct.texts, distinct.place, heading, time.main)
        ends, unit = read_period_labels(labels, roles, options)
        return distinct.for_each_row(Timing.of_whole_periods(ends, unit))

    texts = [_iso_date(text) for text in distinct.texts] if time.within else distinct.texts
    dates = parse_dates(texts, distinct.place, options.date_order)
    if time.first_day is not None:
        first_days = _column_dates(table, cells[time.first_day], options)
        return _stated_periods(table, first_days, dates[distinct.codes], roles, time.main)

    weeks: list[str] = []
    if time.week is not None:
        _, first_rows = np.unique(distinct.codes, return_index=True)
        weeks = list(np.asarray(cells[time.week][first_rows]))
    periods = as_periods(dates, roles, time.main, options, weeks=weeks, has_levels=has_levels)
    return distinct.for_each_row(periods)


def _column_dates(table: Table, column: Cells, options: ReadOptions) -> Dates:
    """Return each row's date as it is written, or NaT."""
    distinct = _DistinctTexts.of(table, [column])
    return parse_dates(distinct.texts, distinct.place, options.date_order)[distinct.codes]


def _iso_date(year_month_day: str) -> str:
    """Rewrite '2021 Mar 31' or '2021 3 31' as '2021-03-31'. What is not a date becomes empty."""
    try:
        year, month, day = year_month_day.lower().split()
        return str(date(int(year), MONTHS.get(month) or int(month), int(day)))
    except ValueError:
        return ""


def _stated_periods(table: Table, first_days: Dates, last_days: Dates, roles: Roles, position: int) -> Timing:
    """Return the periods of rows that give both their ends. `position` is the column of last days."""
    is_undated = np.isnat(first_days) | np.isnat(last_days)
    spans = np.where(is_undated, np.nan, (last_days - first_days).astype(np.int64))
    is_backward = spans < 0
    if is_backward.any():
        row = int(is_backward.argmax())
        raise InputError(
            f"{table.place(row)}: the period ends on {last_days[row]}, before it begins. Correct it."
        )

    starts, first_rows = np.unique(first_days[~is_undated], return_index=True)
    ends = last_days[~is_undated][first_rows]
    if len(starts) > 1 and (ends[:-1] == starts[1:]).mean() > ABUTTING_PERIODS:
        because = "is the next row's first day, so each period is taken to end the day before"
        roles.infer(position, "time", "the day after each period", because)
        return Timing(last_days - 1, spans)
    roles.assign(position, "time", "each row's last day")
    return Timing(last_days, spans + 1)


def as_periods(
    dates: Dates,
    roles: Roles,
    position: int,
    options: ReadOptions,
    *,
    weeks: Sequence[str] = (),
    has_levels: bool = False,
) -> Timing:
    """Return the periods that distinct dates stand for, moving the dates to last days if they are first days.

    `position` is their column, and `weeks` has the number of the week beside each, if the table gives one.
    """
    heading = roles.heading(position)
    ordered = np.unique(dates[~np.isnat(dates)])
    gaps = np.diff(ordered).astype(np.int64)
    if options.dated != "start" and len(ordered) >= MIN_DATES_FOR_PATTERN:
        # The days after the last days of months are first days of months.
        unit_ended = unit_begun_by(ordered + 1)
        if unit_ended in MONTHS_IN:
            return Timing.of_whole_periods(dates, unit_ended)

    unit = unit_begun_by(ordered)
    if says(heading, headings.WEEK) and not (gaps % 7).any():
        unit = "week"
    by_week_numbers = starts_or_ends(dates, weeks) if unit == "week" else None
    dated_by = options.dated or _stated_end(heading, by_week_numbers)

    if dated_by == "end":
        return Timing.of_whole_periods(dates, unit) if unit == "week" else Timing(dates)
    if dated_by == "start":
        if not unit and (not len(gaps) or gaps.min() == 1):  # a day's first day is its last
            return Timing(dates)
        periods = f"{unit}s" if unit else "periods"
        roles.assign(position, "time", f"first days of {periods}", basis_of(options.dated))
        roles.table.remarks.append(
            f"{roles.named(position)} gives first days, so {periods} are dated by their last"
        )
        return _periods_begun_on(dates, ordered, unit)
    if _infer_first_days(ordered, unit, roles, position, has_levels):
        return _periods_begun_on(dates, ordered, unit)
    return Timing(dates)


def _stated_end(heading: str, by_week_numbers: str | None) -> str | None:
    """Return which end of its period the file says that a date is: "start", "end", or None if it does not say."""
    if says(heading, headings.END) or by_week_numbers == "end":
        return "end"
    if says(heading, headings.START) or by_week_numbers == "start":
        return "start"
    return None


def _infer_first_days(
    ordered: Dates, unit: Unit | None, roles: Roles, position: int, has_levels: bool
) -> bool:
    """Return whether dates of which the file says nothing are first days, with a note wherever that is a guess."""
    heading = roles.heading(position)
    has_pattern = len(ordered) >= MIN_DATES_FOR_PATTERN
    override = f"{option('dated', 'end')} overrides this"
    if unit in MONTHS_IN:
        # A level on the first of a month is of that day, unless the heading says otherwise.
        if says(heading, headings.MONTH | headings.YEAR) or (has_pattern and not has_levels):
            because = f"has only first days of {unit}s, so each row is read as that whole {unit}; {override}"
            roles.infer(position, "time", f"first days of {unit}s", because)
            return True
    elif unit == "week":
        says_week = says(heading, headings.WEEK)
        are_mondays = np.is_busday(ordered, weekmask="Mon").all()
        if says_week and are_mondays:
            because = f"has only Mondays, so each row is read as the week that begins then; {override}"
            roles.infer(position, "time", "first days of weeks", because)
            return True
        if not has_levels and (says_week or (are_mondays and has_pattern)):
            because = f"is read as each week's last day; if it is the first, use {option('dated', 'start')}"
            roles.infer(position, "time", "last days of weeks", because)
    return False


def _periods_begun_on(first_days: Dates, ordered: Dates, unit: Unit | None) -> Timing:
    """Return the periods that begin on these days. `ordered` has the same days, sorted and without NaT."""
    if unit in MONTHS_IN:
        next_starts = months_later(first_days, MONTHS_IN[unit])
    elif unit == "week":
        next_starts = first_days + 7
    else:
        # Each period runs up to the next one, and the last is as long as the one before it.
        gaps = np.diff(ordered).astype(np.int64)
        period_lengths = np.append(gaps, gaps[-1])
        ranks = np.searchsorted(ordered, first_days).clip(0, len(gaps))  # NaT sorts past the end
        next_starts = first_days + period_lengths[ranks]
    days = (next_starts - first_days).astype(np.int64).astype(float)
    return Timing(next_starts - 1, days, unit)
