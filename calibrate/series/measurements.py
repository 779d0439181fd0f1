"""A table of measurements, taken as written: its time may be a number, and rows may be replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.clock import clock_of
from calibrate.common.errors import InputError, suggest
from calibrate.ingest.dates import is_date_heading
from calibrate.ingest.files.subset import matching
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts.build import row_dates
from calibrate.ingest.numbers import is_number
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.words import fold, quoted
from calibrate.series.series import Note, Series

REGULAR = 0.8  # the share of gaps that are alike, from which a longer one is taken to hold absent rows
SURELY_RISING = 8  # counts that never fall, beyond chance


@dataclass(frozen=True)
class Wanted:
    name: str
    region: str | None
    time_column: str | None  # None if the rows have dates
    trials_column: str | None
    standard_error_column: str | None
    are_counts: bool
    replicates: bool


def read_measurements(table: Table, options: ReadOptions, wanted: Wanted) -> Series:
    for key in ("count_rows", "sum_over", "weeks", "dated"):
        if getattr(options, key):
            raise InputError(f"`{key}` does not apply with `time_column` or `replicates`. Remove it.")
    table = matching(table, _conditions(table, options, wanted))
    when = _time_position(table, options, wanted)
    headings = [heading for heading in (wanted.trials_column, wanted.standard_error_column) if heading]
    beside = {heading: table.position(heading) for heading in headings}
    value = _value_position(table, options, wanted, [when, *beside.values()])
    cells, remarks = table.columns([when, value, *beside.values()]), list[str]()
    if not options.value_column and fold(table.header[value]) not in (fold(wanted.name), "value"):
        remarks.append(f"has no column of its name, so {quoted(table.header[value])} is read")
    columns = {i: Column("", "unstated", table.header[i], each) for i, each in cells.items()}
    panel = Panel(table.path, np.zeros(len(table.lines), "datetime64[D]"), table.lines, table.unit, {}, [])
    panel.columns, panel.separator, panel.decimal = list(columns.values()), table.separator, options.decimal

    def numbers(position: int) -> tuple[Floats, Floats]:
        return panel.read(columns[position], np.arange(len(table.lines)), remarks)

    values, margins = numbers(value)
    times: Any = (
        numbers(when)[0]
        if wanted.time_column
        else row_dates(table, when, cells, [cells[value]], options.date_order)
    )
    is_timed = ~np.isnan(times)
    for row in np.flatnonzero(~is_timed & ~np.isnan(values) & bool(wanted.time_column))[:1]:
        raise InputError(f"{table.place(row)}: the row has a value but no time. Give it one, or delete it.")
    rows = np.flatnonzero(is_timed & ~np.isnan(values))
    rows = rows[np.argsort(times[rows], kind="stable")]
    _check_repeats(table, times, rows, margins, options, wanted)

    distinct = np.unique(times[is_timed])
    periods = _periods(distinct, options, remarks if wanted.are_counts else [])
    series = Series(
        wanted.name,
        wanted.region or "",
        "count",
        times[rows],
        values[rows],
        periods[np.searchsorted(distinct, times[rows])],
        verbatim=True,
        margins={str(times[row]): float(margins[row]) for row in rows if margins[row]},
        trials=numbers(beside[wanted.trials_column])[0][rows] if wanted.trials_column else None,
        standard_errors=numbers(beside[wanted.standard_error_column])[0][rows]
        if wanted.standard_error_column
        else None,
    )
    if wanted.are_counts and options.cumulative:
        series = replace(series, kind="level").increments()
    elif wanted.are_counts and options.cumulative is None and _only_rises(series.values):
        remarks.append("never falls, but is read as new counts; cumulative = true or false settles it")
    notes = (Note(None, series.region, series.name, "assumption", text) for text in dict.fromkeys(remarks))
    return series.with_notes(list(notes))


def _conditions(table: Table, options: ReadOptions, wanted: Wanted) -> tuple[str, ...]:
    conditions = list(options.where)
    if wanted.region and (heading := options.region_column or table.has("region") * "region"):
        conditions.append(f"{heading}={wanted.region}")
    if heading := options.series_column or table.has("series") * "series":
        conditions.append(f"{heading}={wanted.name}")
    return tuple(conditions)


def _time_position(table: Table, options: ReadOptions, wanted: Wanted) -> int:
    if heading := wanted.time_column or options.date_column:
        return table.position(heading)
    if len(dated := [i for i, each in enumerate(table.header) if is_date_heading(each)]) != 1:
        raise InputError(f"{table.path}: name the column of dates with {option('date_column')}.")
    return dated[0]


def _value_position(table: Table, options: ReadOptions, wanted: Wanted, taken: Sequence[int]) -> int:
    if options.value_column or table.has(fold(wanted.name)):
        return table.position(options.value_column or wanted.name)
    if table.has("value"):
        return table.position("value")
    others = table.columns([i for i in range(len(table.header)) if i not in taken])
    numeric = [i for i, cells in others.items() if any(map(is_number, cells[:200]))]
    if len(numeric) != 1:
        hint = suggest(wanted.name, (table.header[i] for i in numeric))
        raise InputError(
            f"{table.path}: there is no column {quoted(wanted.name)}. Name one with `value_column`. {hint}"
        )
    return numeric[0]


def _check_repeats(
    table: Table, times: Any, rows: Any, margins: Floats, options: ReadOptions, wanted: Wanted
) -> None:
    for at in np.flatnonzero(times[rows][1:] == times[rows][:-1]):
        pair = rows[at : at + 2]
        place = f"{table.place(pair[1])}: has the time of {table.unit} {table.lines[pair[0]]}"
        if not wanted.replicates:
            raise InputError(
                f"{place}. If they measure the same thing, add replicates = true; if not, choose rows with `where`."
            )
        if margins[pair].any() or (wanted.are_counts and options.cumulative):
            raise InputError(
                f"{place}, but replicates cannot be censored or cumulative. Observe each as a series of its own."
            )


def _periods(times: Any, options: ReadOptions, remarks: list[str]) -> Any:
    """Each row covers the time since the one before, and the first as long as the second."""
    gaps = np.diff(times).astype(clock_of(times).period_type)
    if not len(gaps):
        return np.ones(len(times), gaps.dtype)
    usual = np.sort(gaps)[len(gaps) // 2]
    is_long = gaps > 1.9 * usual
    is_regular = np.isclose(gaps, usual, rtol=0.1).mean() >= REGULAR
    if options.gaps == "zero" and is_long.any():
        raise InputError('gaps = "zero" does not apply with `time_column` or `replicates`. Add the rows.')
    if is_long.any() and options.gaps != "covered" and (is_regular or options.gaps):
        remarks.append(
            f"{is_long.sum():,} longer gap(s), the first before {times[1:][is_long][0]}, are taken to hold "
            'missing reports; gaps = "covered" says that the next report covers them'
        )
        gaps = np.where(is_long, usual, gaps)
    elif not is_regular:
        remarks.append(f"each count is since the row before; the first is taken to cover {gaps[0]:g}")
    return np.append(gaps[0], gaps)


def _only_rises(values: Floats) -> bool:
    return len(values) >= SURELY_RISING and bool((np.diff(values) >= 0).all() and values[-1] > values[0])
