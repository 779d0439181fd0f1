"""A table of measurements, taken as written: its time may be a number, and rows may be replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats, Integers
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

# All set by hand. A gap is the time between two successive rows.
GAP_TOLERANCE = 0.1  # relative: a gap this near the median is a usual one, as months of unequal length are
REGULAR_PROPORTION = 0.8  # of gaps that are usual, from which a long one is taken to hold absent rows
LONG_GAP = 1.9  # times the median: just short of the two that one absent row makes
SURELY_RISING = 8  # counts that never fall, beyond chance
CELLS_SAMPLED = 200  # of a column, to see whether it holds numbers


@dataclass(frozen=True)
class MeasurementRequest:
    """The series that a pipeline asks of a table, and the columns that it names."""

    name: str
    region: str | None
    time_column: str | None  # None if the rows have dates
    trials_column: str | None
    standard_error_column: str | None
    are_counts: bool  # of events since the row before, and not levels
    replicates: bool  # whether rows may share a time


class _Columns:
    """Some of a table's columns, by position, read with the same rules for numbers as any other file."""

    def __init__(self, table: Table, positions: Sequence[int], options: ReadOptions) -> None:
        self.cells = table.columns(positions)
        self._columns = {
            position: Column("", "unstated", table.header[position], cells)
            for position, cells in self.cells.items()
        }
        self._rows = np.arange(len(table.lines))
        # The panel only parses numbers, so it needs no real dates or regions.
        self._panel = Panel(
            table.path,
            dates=np.zeros(len(table.lines), "datetime64[D]"),
            lines=table.lines,
            unit=table.unit,
            regions={},
            columns=list(self._columns.values()),
            separator=table.separator,
            decimal=options.decimal,
        )

    def with_margins(self, position: int, remarks: list[str]) -> tuple[Floats, Floats]:
        """Return a column's numbers, NaN where missing, and how far each censored one may be off."""
        return self._panel.read(self._columns[position], self._rows, remarks)

    def numbers(self, position: int, remarks: list[str]) -> Floats:
        """Return a column's numbers, NaN where missing. Any guess at their format is added to `remarks`."""
        return self.with_margins(position, remarks)[0]


def read_measurements(table: Table, options: ReadOptions, wanted: MeasurementRequest) -> Series:
    """Read one series from a table, with a note of each assumption that was made."""
    _check_options(options)
    table = matching(table, _conditions(table, options, wanted))
    time_position = _time_position(table, options, wanted)
    optional_headings = [
        heading for heading in (wanted.trials_column, wanted.standard_error_column) if heading
    ]
    optional = {heading: table.position(heading) for heading in optional_headings}
    value_position = _value_position(table, options, wanted, taken=[time_position, *optional.values()])
    columns = _Columns(table, [time_position, value_position, *optional.values()], options)

    remarks = _remarks_on_heading(table.header[value_position], options, wanted)
    values, margins = columns.with_margins(value_position, remarks)
    times: Any  # numbers or dates
    if wanted.time_column:
        times = columns.numbers(time_position, remarks)
        _check_values_have_times(table, times, values)
    else:
        value_cells = [columns.cells[value_position]]
        times = row_dates(table, time_position, columns.cells, value_cells, options.date_order)
    rows = _rows_in_time_order(times, values)
    _check_repeats(table, times, rows, margins, options, wanted)

    # A row without a value still ends a period.
    distinct_times = np.unique(times[~np.isnan(times)])
    periods, period_remarks = _periods(distinct_times, options)
    if wanted.are_counts:
        remarks += period_remarks

    def optional_numbers(heading: str | None) -> Floats | None:
        return columns.numbers(optional[heading], remarks)[rows] if heading else None

    series = Series(
        wanted.name,
        wanted.region or "",
        "count",
        dates=times[rows],
        values=values[rows],
        days=periods[np.searchsorted(distinct_times, times[rows])],
        verbatim=True,
        margins={str(times[row]): float(margins[row]) for row in rows if margins[row]},
        trials=optional_numbers(wanted.trials_column),
        standard_errors=optional_numbers(wanted.standard_error_column),
    )
    if wanted.are_counts:
        series = _as_new_counts(series, options, remarks)
    notes = [Note(None, series.region, series.name, "assumption", text) for text in dict.fromkeys(remarks)]
    return series.with_notes(notes)


def _check_options(options: ReadOptions) -> None:
    for key in ("count_rows", "sum_over", "weeks", "dated"):
        if getattr(options, key):
            raise InputError(f"`{key}` does not apply with `time_column` or `replicates`. Remove it.")


def _conditions(table: Table, options: ReadOptions, wanted: MeasurementRequest) -> tuple[str, ...]:
    """Return the user's conditions on rows, and those that pick out the wanted region and series."""
    conditions = list(options.where)
    if wanted.region and (options.region_column or table.has("region")):
        conditions.append(f"{options.region_column or 'region'}={wanted.region}")
    if options.series_column or table.has("series"):
        conditions.append(f"{options.series_column or 'series'}={wanted.name}")
    return tuple(conditions)


def _time_position(table: Table, options: ReadOptions, wanted: MeasurementRequest) -> int:
    """Find the column of times: the one that is named, or else the only one that is headed like a date."""
    named = wanted.time_column or options.date_column
    if named:
        return table.position(named)
    dated = [position for position, heading in enumerate(table.header) if is_date_heading(heading)]
    if len(dated) != 1:
        raise InputError(f"{table.path}: name the column of dates with {option('date_column')}.")
    return dated[0]


def _value_position(
    table: Table, options: ReadOptions, wanted: MeasurementRequest, taken: Sequence[int]
) -> int:
    """Find the column of values: by its heading, or else as the only numeric one that is not `taken`."""
    if options.value_column:
        return table.position(options.value_column)
    if table.has(fold(wanted.name)):
        return table.position(wanted.name)
    if table.has("value"):
        return table.position("value")
    others = table.columns([position for position in range(len(table.header)) if position not in taken])
    numeric = [position for position, cells in others.items() if any(map(is_number, cells[:CELLS_SAMPLED]))]
    if len(numeric) != 1:
        hint = suggest(wanted.name, (table.header[position] for position in numeric))
        raise InputError(
            f"{table.path}: there is no column {quoted(wanted.name)}. Name one with `value_column`. {hint}"
        )
    return numeric[0]


def _remarks_on_heading(heading: str, options: ReadOptions, wanted: MeasurementRequest) -> list[str]:
    """Return a remark if the column of values was a guess."""
    if options.value_column or fold(heading) in (fold(wanted.name), "value"):
        return []
    return [f"has no column of its name, so {quoted(heading)} is read"]


def _check_values_have_times(table: Table, times: Floats, values: Floats) -> None:
    untimed = np.flatnonzero(np.isnan(times) & ~np.isnan(values))
    if len(untimed):
        place = table.place(untimed[0])
        raise InputError(f"{place}: the row has a value but no time. Give it one, or delete it.")


def _rows_in_time_order(times: Any, values: Floats) -> Integers:
    """Return the rows that have both a time and a value. Replicates keep the file's order."""
    rows = np.flatnonzero(~np.isnan(times) & ~np.isnan(values))
    return rows[np.argsort(times[rows], kind="stable")]


def _check_repeats(
    table: Table,
    times: Any,
    rows: Integers,
    margins: Floats,
    options: ReadOptions,
    wanted: MeasurementRequest,
) -> None:
    """Refuse rows that share a time, unless they are replicates that are neither censored nor cumulative."""
    ordered = times[rows]
    for index in np.flatnonzero(ordered[1:] == ordered[:-1]):
        first, second = rows[index : index + 2]
        place = f"{table.place(second)}: has the time of {table.unit} {table.lines[first]}"
        if not wanted.replicates:
            raise InputError(
                f"{place}. If they measure the same thing, add replicates = true; if not, choose rows with `where`."
            )
        if margins[first] or margins[second] or (wanted.are_counts and options.cumulative):
            raise InputError(
                f"{place}, but replicates cannot be censored or cumulative. Observe each as a series of its own."
            )


def _periods(times: Any, options: ReadOptions) -> tuple[Any, list[str]]:
    """Return the length of time that a count at each of these times covers, and remarks on what was assumed.

    Each covers the time since the one before, and the first as long as the second.
    """
    gaps = np.diff(times).astype(clock_of(times).period_type)
    if not len(gaps):
        return np.ones(len(times), gaps.dtype), []
    usual = np.sort(gaps)[len(gaps) // 2]  # a median that is one of the gaps, so whole days stay whole
    is_long = gaps > LONG_GAP * usual
    is_regular = np.isclose(gaps, usual, rtol=GAP_TOLERANCE).mean() >= REGULAR_PROPORTION
    if options.gaps == "zero" and is_long.any():
        raise InputError('gaps = "zero" does not apply with `time_column` or `replicates`. Add the rows.')

    remarks = []
    rows_are_absent = options.gaps != "covered" if options.gaps else is_regular
    if is_long.any() and rows_are_absent:
        remarks.append(
            f"{is_long.sum():,} longer gap(s), the first before {times[1:][is_long][0]}, are taken to hold "
            'missing reports; gaps = "covered" says that the next report covers them'
        )
        gaps = np.where(is_long, usual, gaps)
    elif not is_regular:
        remarks.append(f"each count is since the row before; the first is taken to cover {gaps[0]:g}")
    return np.append(gaps[0], gaps), remarks


def _as_new_counts(series: Series, options: ReadOptions, remarks: list[str]) -> Series:
    """Difference a series that is said to be cumulative. Add to `remarks` if it only looks so."""
    if options.cumulative:
        return replace(series, kind="level").increments()
    if options.cumulative is None and _only_rises(series.values):
        remarks.append("never falls, but is read as new counts; cumulative = true or false settles it")
    return series


def _only_rises(values: Floats) -> bool:
    if len(values) < SURELY_RISING:
        return False
    return bool((np.diff(values) >= 0).all() and values[-1] > values[0])
