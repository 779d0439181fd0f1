"""A plain table with a column of values for each date, week, month or year."""

from dataclasses import replace

import numpy as np

from calibrate.ingest.calendars import parse_label
from calibrate.ingest.dates import date_positions
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts.build import column_place, date_columns_panel, header_dates
from calibrate.ingest.layouts.finish import finish_panel
from calibrate.ingest.layouts.labels import read_labels
from calibrate.ingest.layouts.measures import population_column, unnamed_column, value_columns
from calibrate.ingest.layouts.period_labels import PeriodLabels, read_period_labels
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.layouts.timing import Timing, as_periods
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column, Panel, Role


def has_date_columns(table: Table) -> bool:
    """Return whether the table's headings are dates."""
    return bool(date_positions(table.header))


def read_date_columns(table: Table, options: ReadOptions) -> Panel:
    """Read the table as a panel, in which the columns of all dates are stacked."""
    roles = Roles.of(table)
    positions = date_positions(table.header)
    date_count = len(positions)
    height = len(table.lines)

    timing = _timing_of_headings(roles, positions, options)
    for position in positions:
        roles.assigned[position] = Role(f"{date_count:,} dates", "time", "a column of values for each")
    population = population_column(roles, options)
    for position in value_columns(roles, options):
        roles.assign(position, "ignored")
    # Every row covers every date, so time tells none apart.
    keys = np.zeros(height, np.int64)
    labels = read_labels(roles, keys, is_dated=np.ones(height, bool), values=[], options=options)

    cells = [roles.cells[position] for position in positions]
    panel = date_columns_panel(table, timing.dates, cells, labels.regions, unnamed_column(table))
    # What is known of a column holds for each of its rows, and what is known of a row holds in each column.
    if timing.days is not None:
        panel.days = np.repeat(timing.days, height)
    if population is not None:
        populations = np.tile(roles.cells[population], date_count)
        panel.population = Column("population", "unstated", roles.heading(population), populations)
    strata = [replace(stratum, codes=np.tile(stratum.codes, date_count)) for stratum in labels.strata]
    series_labels = None if labels.series is None else np.tile(roles.cells[labels.series], date_count)

    finish_panel(panel, roles, strata, series_labels, options)
    panel.roles = list(dict.fromkeys(panel.roles))  # the columns of dates are listed once
    return panel


def _timing_of_headings(roles: Roles, positions: list[int], options: ReadOptions) -> Timing:
    """Return the period of each column."""
    table = roles.table
    texts = [roles.heading(position) for position in positions]
    if all(map(parse_label, texts)):
        labels = PeriodLabels(texts, lambda i: column_place(table, positions[i]), "", positions[0])
        ends, unit = read_period_labels(labels, roles, options)
        return Timing.of_whole_periods(ends, unit)
    dates = header_dates(table, positions, options.date_order)
    return as_periods(dates, roles, positions[0], options, has_levels=bool(options.cumulative))
