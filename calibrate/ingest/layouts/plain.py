"""People's own tables. Every column gets a role, which the file states, the user gives, or a note explains."""

from dataclasses import replace

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Floats, Integers
from calibrate.common.errors import InputError
from calibrate.ingest.calendars import lengths, parse_label
from calibrate.ingest.dates import date_positions
from calibrate.ingest.files.subset import sampled
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.layouts import headings, period_labels
from calibrate.ingest.layouts.build import (
    Layout,
    check_undated,
    date_columns_panel,
    header_dates,
    split_by_series,
)
from calibrate.ingest.layouts.labels import Labels, chosen_subgroup, read_labels, unsaid_headings
from calibrate.ingest.layouts.line_list import ask_if_line_list, read_line_list
from calibrate.ingest.layouts.measures import (
    named_columns,
    population_column,
    regional_columns,
    unnamed_column,
    value_columns,
)
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.layouts.time_columns import time_columns
from calibrate.ingest.layouts.timing import Timing, as_periods, read_timing
from calibrate.ingest.numbers import readings
from calibrate.ingest.options import ReadOptions, option
from calibrate.ingest.panel import Column, Panel, Role
from calibrate.ingest.regions import NO_REGION, Region, is_total, name_regions
from calibrate.ingest.strata import combined, open_questions, repeats
from calibrate.ingest.vocabulary import LEVELS, meaning, series_in_name
from calibrate.ingest.words import printable, quoted


def _read_line_list(table: Table, options: ReadOptions) -> Panel:
    roles = Roles.of(sampled(table))
    panel = read_line_list(table, roles, time_columns(roles, options), options)
    panel.roles = roles.all()
    return panel


def _read_date_rows(table: Table, options: ReadOptions) -> Panel:
    roles = Roles.of(table)
    time, population = time_columns(roles, options), population_column(roles, options)
    own = _own_columns(roles)
    numbers = value_columns(roles, options)
    values = [table.position(options.value_column)] if options.value_column else numbers
    if not options.value_column:
        ask_if_line_list(roles, values, time)
    for i in numbers:
        roles.give(i, "ignored")
    columns = named_columns(roles, values, options)
    for i, column in zip(values, columns, strict=True):
        roles.give(i, "measure", _described(column), "given" if options.value_column else "stated")

    has_levels = bool(options.cumulative) or any(c.series in LEVELS or c.form == "total" for c in columns)
    timing = read_timing(table, roles.cells, time, roles, options, has_levels=has_levels or "days" in own)
    check_undated(table, time.main, timing.dates, roles.cells, [roles.cells[i] for i in values])
    keys = combined(
        *(pd.factorize(each)[0] for each in (timing.dates.view(np.int64), timing.days) if each is not None)
    )
    versions = _versions(roles, timing, time.version)
    dated = ~np.isnat(timing.dates)
    labels = read_labels(
        roles, keys if versions is None else combined(keys, _ranks(versions)), dated, values, options
    )
    kept = [n for n, i in enumerate(values) if roles.given[i].role == "measure"]
    values, columns = [values[n] for n in kept], [columns[n] for n in kept]

    panel = Panel(table.path, timing.dates, table.lines, table.unit, labels.regions, columns)
    if not any(region.is_listed for name, region in labels.regions.items() if name):
        _add_regional_columns(panel, roles, values, options)
    panel.days, panel.is_believed = timing.days, time.first_day is not None
    if "days" in own:
        panel.days, panel.is_believed = _numbers(roles, own["days"]), True
    if "upper" in own:
        panel.margins = np.nan_to_num(_numbers(roles, own["upper"]) - _numbers(roles, own["lower"])) / 2
    if population is not None:
        panel.population = Column("population", "unstated", table.header[population], roles.cells[population])
    _finish(panel, roles, labels, None if labels.series is None else roles.cells[labels.series], options)
    if time.version is not None and versions is not None:
        others = [each.codes for each in labels.strata] + [
            pd.factorize(roles.cells[i])[0] for i in _keys(roles)
        ]
        if table.keys[time.version] == "asof" or repeats(combined(keys, *others)[dated]):
            panel.versions = versions
        else:  # such as the day on which each row was last touched
            panel.roles[time.version] = Role(table.header[time.version], "ignored")
    return panel


def _read_date_columns(table: Table, options: ReadOptions) -> Panel:
    roles, positions, height = Roles.of(table), date_positions(table.header), len(table.lines)
    timing = _heading_timing(roles, positions, options)
    for i in positions:
        roles.given[i] = Role(f"{len(positions):,} dates", "time", "a column of values for each")
    population = population_column(roles, options)
    for i in value_columns(roles, options):
        roles.give(i, "ignored")
    labels = read_labels(roles, np.zeros(height, np.int64), np.ones(height, bool), [], options)
    cells = [roles.cells[i] for i in positions]
    panel = date_columns_panel(table, timing.dates, cells, labels.regions, unnamed_column(table))
    panel.days = None if timing.days is None else np.repeat(timing.days, height)
    if population is not None:
        repeated = np.tile(roles.cells[population], len(positions))
        panel.population = Column("population", "unstated", table.header[population], repeated)
    labels = replace(
        labels, strata=[replace(s, codes=np.tile(s.codes, len(positions))) for s in labels.strata]
    )
    names = None if labels.series is None else np.tile(roles.cells[labels.series], len(positions))
    _finish(panel, roles, labels, names, options)
    panel.roles = list(dict.fromkeys(panel.roles))
    return panel


def _heading_timing(roles: Roles, positions: list[int], options: ReadOptions) -> Timing:
    table, names = roles.table, [roles.heading(i) for i in positions]
    if all(map(parse_label, names)):

        def place(i: int) -> str:
            return f"{table.path}, column {positions[i] + 1}"

        ends, unit = period_labels.read_labels(names, place, "", roles, positions[0], options)
        return Timing(ends, lengths(ends, unit).astype(float), unit)
    dates = header_dates(table, positions, options.date_order)
    return as_periods(dates, roles, positions[0], options, has_levels=bool(options.cumulative))


def _finish(panel: Panel, roles: Roles, labels: Labels, names: Cells | None, options: ReadOptions) -> None:
    if names is not None:
        panel.columns = [
            each for column in _named_by_rows(panel, roles) for each in _split(roles.table, column, names)
        ]
    panel.strata, panel.subgroup = labels.strata, chosen_subgroup(roles, options)
    if roles.questions:
        roles.questions += open_questions(labels.strata, np.arange(len(panel.dates)))
    roles.settle()
    panel.roles = roles.all()


def _named_by_rows(panel: Panel, roles: Roles) -> list[Column]:
    """The columns whose series another column names. Beside `value`, the others are its rates or bounds."""
    columns = panel.columns
    if len({column.heading for column in columns}) > 1:
        if not (unsaid := unsaid_headings([column.heading for column in columns])):
            raise InputError(
                f"{panel.path}: one column names the series, but several hold numbers. "
                f"Name the one with the values with {option('value_column')}."
            )
        for i, role in roles.given.items():
            if role.role == "measure" and role.heading not in unsaid:
                roles.give(i, "ignored", "--value-column reads it")
        return [
            replace(c, form=meaning(c.heading)[1], is_anonymous=True) for c in columns if c.heading in unsaid
        ]
    return columns


def _split(table: Table, column: Column, names: Cells) -> list[Column]:
    found = split_by_series(table, column, names, meaning)
    if len(found) > 1 or not found or meaning(found[0].series)[0] or table.has("series"):
        return [replace(each, region=column.region, is_rate=headings.is_rate(each.series)) for each in found]
    # One label, such as 'wk inc flu hosp', describes the column, and is another name for it.
    says = series_in_name(found[0].series)[0]
    is_open = column.is_anonymous and says is None
    aliases = (found[0].series, *([says] if says and column.is_anonymous else []))
    return [replace(column, aliases=aliases, is_anonymous=is_open, is_rate=headings.is_rate(found[0].series))]


def _add_regional_columns(panel: Panel, roles: Roles, values: list[int], options: ReadOptions) -> None:
    """Without a region, headings such as `Liberia_Cases` stay series under their own names."""
    if not (by_place := regional_columns(roles, values, options)):
        return
    rows, found = (
        np.arange(len(panel.dates)),
        name_regions({place: np.array([n]) for n, place in enumerate(by_place)}),
    )
    has_headings = any(column.heading for columns in by_place.values() for column in columns)
    totals = {c.heading for place, columns in by_place.items() if is_total(place) for c in columns}
    panel.columns = [  # here `Total_Cases` is of all places, and may or may not be of all days
        replace(column, region=NO_REGION, form="unstated" if column.heading in totals else column.form)
        for column in panel.columns
        if has_headings
    ]
    panel.regions = {NO_REGION: Region(NO_REGION, rows=rows)} if has_headings else {}
    lists = list(by_place.values())
    for name, region in found.items():
        for column in (column for n in region.rows for column in lists[n]):
            panel.columns.append(replace(column, region=name))
            position = next(i for i in values if roles.cells[i] is column.cells)
            roles.give(position, "measure", f"{column.series} in {name}")
        panel.regions[name] = replace(region, rows=rows)


def _own_columns(roles: Roles) -> dict[str, int]:
    """Those that `calibrate data --csv` prints beside each value."""
    table = roles.table
    names = ["days", *(["lower", "upper"] if table.has("lower", "upper") else [])]
    own = {name: table.position(name) for name in names} if table.has("series", "value", "days") else {}
    for name, position in own.items():
        roles.give(
            position,
            "period" if name == "days" else "ignored",
            "" if name == "days" else "a censored value's bound",
        )
    return own


def _numbers(roles: Roles, position: int) -> Floats:
    codes, distinct = pd.factorize(roles.cells[position])
    for code, cell in enumerate(distinct):
        if cell.strip() and not readings(cell):
            place = roles.table.place(int(np.argmax(codes == code)))
            raise InputError(f"{place}, {roles.named(position)}: {quoted(cell)} is not a number. Correct it.")
    return np.asarray(np.array([next(iter(readings(cell).values()), np.nan) for cell in distinct])[codes])


def _versions(roles: Roles, timing: Timing, position: int | None) -> Dates | None:
    if timing.versions is not None and position is not None:
        for row in np.flatnonzero(np.isnat(timing.versions) & ~np.isnat(timing.dates))[:1]:
            cell = printable(roles.cells[position][row])
            raise InputError(
                f"{roles.table.place(row)}, {roles.named(position)}: {quoted(cell)} is not a date. "
                "Give the day on which the row was published."
            )
    return timing.versions


def _ranks(dates: Dates) -> Integers:
    return np.asarray(pd.factorize(dates.view(np.int64))[0])


def _keys(roles: Roles) -> list[int]:
    return [i for i, role in roles.given.items() if role.role in ("region", "series")]


def _described(column: Column) -> str:
    form = {"count": ", new", "total": ", running total", "unstated": ""}[column.form]
    return f"{column.series}{form}" if column.series != column.heading or form else ""


LINE_LIST = Layout("line list", lambda t: True, _read_line_list)
LAYOUTS = (
    Layout("table with a column for each date", lambda t: bool(date_positions(t.header)), _read_date_columns),
    Layout("table with a date column", lambda t: True, _read_date_rows),
)
