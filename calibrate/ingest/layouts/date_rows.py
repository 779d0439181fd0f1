"""A plain table whose rows are dated: a long table, or one with a column for each region."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calibrate.common.arrays import Floats, Integers
from calibrate.common.errors import InputError
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts.build import check_undated, first_row, long_panel
from calibrate.ingest.layouts.finish import finish_panel
from calibrate.ingest.layouts.labels import read_labels
from calibrate.ingest.layouts.line_list import refuse_line_list
from calibrate.ingest.layouts.measures import (
    named_columns,
    population_column,
    regional_columns,
    value_columns,
)
from calibrate.ingest.layouts.roles import Roles, basis_of
from calibrate.ingest.layouts.time_columns import TimeColumns, time_columns
from calibrate.ingest.layouts.timing import Timing, read_timing
from calibrate.ingest.numbers import readings
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column, Panel, Role
from calibrate.ingest.regions import NO_REGION, Region, is_total, name_regions
from calibrate.ingest.strata import codes_of, count_repeats, date_codes, joint_codes
from calibrate.ingest.vocabulary import LEVELS
from calibrate.ingest.words import printable, quoted


@dataclass(frozen=True)
class _ExportedColumns:
    """The positions of the columns that `calibrate data --csv` prints beside each value."""

    days: int
    bounds: tuple[int, int] | None  # the lower and upper, if any value is censored


def read_date_rows(table: Table, options: ReadOptions) -> Panel:
    """Read the table as a panel with the same rows."""
    roles = Roles.of(table)
    time = time_columns(roles, options)
    population = population_column(roles, options)
    exported = _exported_columns(roles)
    measures = _read_measures(roles, time, options)

    # Exported dates are last days already, so must stay where they are, as the dates of levels do.
    has_levels = bool(options.cumulative or exported) or any(map(_is_of_a_moment, measures.values()))
    timing = read_timing(table, roles.cells, time, roles, options, has_levels=has_levels)
    check_undated(table, time.main, timing.dates, roles.cells, [roles.cells[i] for i in measures])
    _check_versions(roles, timing, time.version)

    keys = _period_keys(timing)
    if timing.versions is not None:
        keys = joint_codes(keys, date_codes(timing.versions))
    labels = read_labels(roles, keys, ~np.isnat(timing.dates), list(measures), options)
    # A column of numbers may have proved to hold labels.
    measures = {i: column for i, column in measures.items() if roles.has_role(i, "measure")}

    panel = long_panel(table, timing.dates, labels.regions, list(measures.values()))
    has_region_column = any(region.is_listed for name, region in labels.regions.items() if name != NO_REGION)
    if not has_region_column:
        _add_regions_from_headings(panel, roles, list(measures), options)
    panel.days = timing.days
    panel.has_exact_periods = time.first_day is not None
    if exported:
        _apply_exported_columns(panel, roles, exported)
    if population is not None:
        panel.population = Column(
            "population", "unstated", roles.heading(population), roles.cells[population]
        )

    series_labels = None if labels.series is None else roles.cells[labels.series]
    finish_panel(panel, roles, labels.strata, series_labels, options)
    if time.version is not None:
        _add_versions(panel, roles, timing, time.version)
    return panel


def _read_measures(roles: Roles, time: TimeColumns, options: ReadOptions) -> dict[int, Column]:
    """Return the columns of values by position, and assign their roles. If the user names one, it is alone."""
    numeric = value_columns(roles, options)
    if options.value_column:
        values = [roles.table.position(options.value_column)]
    else:
        values = numeric
        refuse_line_list(roles, values, time)
    # With a role, the numbers that are not read cannot be taken for labels.
    for position in numeric:
        roles.assign(position, "ignored")
    measures = dict(zip(values, named_columns(roles, values, options), strict=True))
    for position, column in measures.items():
        roles.assign(position, "measure", _description(column), basis_of(options.value_column))
    return measures


def _description(column: Column) -> str:
    """Describe what a measure is read as, unless that would only repeat its heading."""
    if column.form == "count":
        return f"{column.series}, new"
    if column.form == "total":
        return f"{column.series}, running total"
    return "" if column.series == column.heading else column.series


def _is_of_a_moment(column: Column) -> bool:
    """Return whether a column holds levels or running totals, and not counts over a period."""
    return column.series in LEVELS or column.form == "total"


def _period_keys(timing: Timing) -> Integers:
    """Return a code for each row, which is the same for rows of the same period."""
    keys = date_codes(timing.dates)
    if timing.days is None:
        return keys
    return joint_codes(keys, codes_of(timing.days))


def _add_regions_from_headings(panel: Panel, roles: Roles, values: list[int], options: ReadOptions) -> None:
    """Add a region for each place that the headings name, with columns of its own."""
    by_place = regional_columns(roles, values, options)
    if not by_place:
        return
    all_rows = np.arange(len(panel.dates))

    # Asked for without a region, headings such as `Liberia_Cases` stay series under their own names.
    headings_name_series = any(column.heading for columns in by_place.values() for column in columns)
    if headings_name_series:
        panel.columns = _without_region(panel.columns, by_place)
        panel.regions = {NO_REGION: Region(NO_REGION, rows=all_rows)}
    else:
        panel.columns = []
        panel.regions = {}

    # Each place stands in as one "row", so that a region's rows are the places that are spellings of it.
    regions = name_regions({place: np.array([index]) for index, place in enumerate(by_place)})
    columns_of_place = list(by_place.values())
    for name, region in regions.items():
        for index in region.rows:
            for column in columns_of_place[index]:
                panel.columns.append(replace(column, region=name))
                position = next(i for i in values if roles.cells[i] is column.cells)
                roles.assign(position, "measure", f"{column.series} in {name}")
        panel.regions[name] = replace(region, rows=all_rows)


def _without_region(columns: list[Column], by_place: dict[str, list[Column]]) -> list[Column]:
    """Return copies of the columns that belong to no region."""
    of_all_places = {column.heading for place in filter(is_total, by_place) for column in by_place[place]}
    copies = [replace(column, region=NO_REGION) for column in columns]
    for column in copies:
        # Here `Total_Cases` is of all places, and may or may not be of all days.
        if column.heading in of_all_places:
            column.form = "unstated"
    return copies


def _exported_columns(roles: Roles) -> _ExportedColumns | None:
    """Find the extra columns of a table that `calibrate data --csv` printed, and assign their roles."""
    table = roles.table
    if not table.has("series", "value", "days"):
        return None
    days = table.position("days")
    roles.assign(days, "period")
    if not table.has("lower", "upper"):
        return _ExportedColumns(days, None)
    bounds = (table.position("lower"), table.position("upper"))
    for position in bounds:
        roles.assign(position, "ignored", "a censored value's bound")
    return _ExportedColumns(days, bounds)


def _apply_exported_columns(panel: Panel, roles: Roles, exported: _ExportedColumns) -> None:
    """Take the lengths of the periods, and the margins of censored values, from the table."""
    panel.days = _numbers(roles, exported.days)
    panel.has_exact_periods = True
    if exported.bounds:
        lower, upper = exported.bounds
        panel.margins = np.nan_to_num(_numbers(roles, upper) - _numbers(roles, lower)) / 2


def _numbers(roles: Roles, position: int) -> Floats:
    """Return a column's numbers, with NaN for an empty cell."""
    codes, distinct = pd.factorize(roles.cells[position])
    numbers = np.full(len(distinct), np.nan)
    for code, cell in enumerate(distinct):
        value_by_mark = readings(cell)
        if value_by_mark:
            numbers[code] = next(iter(value_by_mark.values()))
        elif cell.strip():
            place = roles.table.place(first_row(codes, code))
            raise InputError(f"{place}, {roles.named(position)}: {quoted(cell)} is not a number. Correct it.")
    return np.asarray(numbers[codes])


def _check_versions(roles: Roles, timing: Timing, position: int | None) -> None:
    """Refuse a dated row without a day of publication, in a table that has a column of them."""
    if timing.versions is None or position is None:
        return
    lacks_version = np.isnat(timing.versions) & ~np.isnat(timing.dates)
    if lacks_version.any():
        row = int(lacks_version.argmax())
        cell = printable(roles.cells[position][row])
        raise InputError(
            f"{roles.table.place(row)}, {roles.named(position)}: {quoted(cell)} is not a date. "
            "Give the day on which the row was published."
        )


def _add_versions(panel: Panel, roles: Roles, timing: Timing, position: int) -> None:
    """Give the panel its versions, if their column is headed `as_of` or tells rows apart."""
    label_codes = [stratum.codes for stratum in panel.strata]
    label_codes += [roles.codes(i) for i in roles.assigned if roles.has_role(i, "region", "series")]
    keys = joint_codes(_period_keys(timing), *label_codes)
    if roles.table.keys[position] == "asof" or count_repeats(keys[~np.isnat(timing.dates)]):
        panel.versions = timing.versions
    else:  # such as the day on which each row was last touched
        panel.roles[position] = Role(roles.heading(position), "ignored")
