"""The period that each row of a plain table covers: its last day and, where the file says, its length."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Floats, Integers
from calibrate.common.errors import InputError
from calibrate.ingest.calendars import MONTHS_IN, Unit, lengths, months_later, unit_begun_by
from calibrate.ingest.dates import MONTHS, parse_dates
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import says
from calibrate.ingest.layouts.period_labels import read_labels, week_begun_on
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.layouts.time_columns import TimeColumns
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.strata import combined


@dataclass(frozen=True)
class Timing:
    dates: Dates  # last days; NaT where a row has none
    days: Floats | None = None
    unit: Unit | None = None
    versions: Dates | None = None


def read_timing(
    table: Table,
    cells: Mapping[int, Cells],
    chosen: TimeColumns,
    roles: Roles,
    options: ReadOptions,
    *,
    has_levels: bool = False,
) -> Timing:
    """`has_levels` says that some values are of a moment, not of a period."""

    def dates_of(position: int) -> Dates:
        codes, texts, place = _distinct(table, cells, [position])
        return parse_dates(texts, place, options.date_order)[codes]

    codes, texts, place = _distinct(table, cells, [*chosen.before, chosen.main])
    versions = None if chosen.version is None else dates_of(chosen.version)
    if chosen.is_label:
        named = " ".join(roles.heading(i) for i in (*chosen.before, chosen.main))
        ends, unit = read_labels(texts, place, named, roles, chosen.main, options)
        return Timing(ends[codes], lengths(ends, unit)[codes].astype(float), unit, versions)
    dates = parse_dates(
        [_joined(text) for text in texts] if chosen.before else texts, place, options.date_order
    )
    if chosen.first_day is not None:
        return _between(table, dates_of(chosen.first_day), dates[codes], roles, chosen, versions)
    weeks: list[str] = []
    if chosen.week is not None:
        weeks = list(np.asarray(cells[chosen.week][np.unique(codes, return_index=True)[1]]))
    moved = as_periods(dates, roles, chosen.main, options, weeks=weeks, has_levels=has_levels)
    return Timing(moved.dates[codes], None if moved.days is None else moved.days[codes], moved.unit, versions)


def as_periods(
    dates: Dates,
    roles: Roles,
    position: int,
    options: ReadOptions,
    *,
    weeks: Sequence[str] = (),
    has_levels: bool = False,
) -> Timing:
    """Distinct dates, moved to their periods' last days if they are first days."""
    heading, known = roles.heading(position), np.unique(dates[~np.isnat(dates)])
    unit, gaps = unit_begun_by(known), np.diff(known).astype(np.int64)
    if says(heading, headings.WEEK) and not (gaps % 7).any():
        unit = "week"
    begun = week_begun_on(dates, weeks) if unit == "week" else None
    is_monday = unit == "week" and np.is_busday(known, "Mon").all()
    if options.dated != "start" and len(known) > 2 and (ended := unit_begun_by(known + 1)) in MONTHS_IN:
        return Timing(dates, lengths(dates, ended).astype(float), ended)
    otherwise = f"{option('dated', 'end')} overrides this"
    if options.dated == "end" or (not options.dated and (says(heading, headings.END) or begun is False)):
        return Timing(dates, np.full(len(dates), 7.0), unit) if unit == "week" else Timing(dates)
    if options.dated or begun or says(heading, headings.START):
        if not unit and (not len(gaps) or gaps.min() == 1):  # a day's first day is its last
            return Timing(dates)
        span = f"{unit}s" if unit else "periods"
        roles.give(position, "time", f"first days of {span}", "given" if options.dated else "stated")
        roles.table.remarks.append(
            f"{roles.named(position)} gives first days, so {span} are dated by their last"
        )
    elif unit in MONTHS_IN and (
        says(heading, headings.MONTH | headings.YEAR) or (len(known) > 2 and not has_levels)
    ):
        because = f"has only first days of {unit}s, so each row is read as that whole {unit}; {otherwise}"
        roles.infer(position, "time", f"first days of {unit}s", because)
    elif is_monday and says(heading, headings.WEEK):
        because = f"has only Mondays, so each row is read as the week that begins then; {otherwise}"
        roles.infer(position, "time", "first days of weeks", because)
    else:
        if (
            unit == "week"
            and not has_levels
            and (says(heading, headings.WEEK) or (is_monday and len(known) > 2))
        ):
            because = f"is read as each week's last day; if it is the first, use {option('dated', 'start')}"
            roles.infer(position, "time", "last days of weeks", because)
        return Timing(dates)
    if unit in MONTHS_IN:
        nexts = months_later(dates, MONTHS_IN[unit])
    else:
        nexts = dates + (
            7 if unit else np.append(gaps, gaps[-1])[np.searchsorted(known, dates).clip(0, len(gaps))]
        )
    return Timing(nexts - 1, (nexts - dates).astype(np.int64).astype(float), unit)


def _between(
    table: Table, firsts: Dates, lasts: Dates, roles: Roles, chosen: TimeColumns, versions: Dates | None
) -> Timing:
    spans = np.where(np.isnat(firsts) | np.isnat(lasts), np.nan, (lasts - firsts).astype(np.int64))
    for row in np.flatnonzero(spans < 0)[:1]:
        raise InputError(
            f"{table.place(row)}: the period ends on {lasts[row]}, before it begins. Correct it."
        )
    starts, once = np.unique(firsts[spans >= 0], return_index=True)
    if len(starts) > 1 and (lasts[spans >= 0][once][:-1] == starts[1:]).mean() > 0.8:
        because = "is the next row's first day, so each period is taken to end the day before"
        roles.infer(chosen.main, "time", "the day after each period", because)
        return Timing(lasts - 1, spans, versions=versions)
    roles.give(chosen.main, "time", "each row's last day")
    return Timing(lasts, spans + 1, versions=versions)


def _distinct(
    table: Table, cells: Mapping[int, Cells], positions: Sequence[int]
) -> tuple[Integers, list[str], Callable[[int], str]]:
    """Each row's code, the text of each code, and where to find it."""
    codes, labels = pd.factorize(cells[positions[0]])
    if positions[1:]:
        codes = combined(codes, *(pd.factorize(cells[i])[0] for i in positions[1:]))
        rows = np.unique(codes, return_index=True)[1]
        columns = (np.asarray(cells[i][rows]) for i in positions)
        labels = [
            " ".join(cell.strip().removesuffix(".0") for cell in row) for row in zip(*columns, strict=True)
        ]
    return codes, list(labels), lambda i: table.place(int(np.argmax(codes == i)))


def _joined(year_month_day: str) -> str:
    try:
        year, month, day = year_month_day.lower().split()
        return str(date(int(year), MONTHS.get(month) or int(month), int(day)))
    except ValueError:
        return ""
