"""Tables with a row for each person. Only their counts leave this module, so no message quotes a person's cell."""

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Flags
from calibrate.common.errors import InputError
from calibrate.ingest.calendars import every_end, lengths
from calibrate.ingest.dates import is_date
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.headings import says, says_only
from calibrate.ingest.layouts.labels import chosen_subgroup
from calibrate.ingest.layouts.measures import unnamed_column
from calibrate.ingest.layouts.region_columns import place_columns, read_regions
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.layouts.time_columns import TimeColumns
from calibrate.ingest.layouts.timing import read_timing
from calibrate.ingest.numbers import is_number
from calibrate.ingest.options import COUNT_ROWS_OPTION, ReadOptions, option
from calibrate.ingest.panel import Panel
from calibrate.ingest.regions import NO_REGION, Region
from calibrate.ingest.words import some_of

FAR = np.timedelta64(5 * 365, "D")
FEW = 0.02  # of the rows


def ask_if_line_list(roles: Roles, values: list[int], time: TimeColumns) -> None:
    """Its numbers describe people, and count nothing."""

    def numbers_rows(i: int) -> bool:
        first = [cell.strip() for cell in roles.cells[i][:50]]
        return len(first) > 2 and first in ([str(n + start) for n in range(len(first))] for start in (0, 1))

    def is_flag(i: int) -> bool:
        return {cell.strip().removesuffix(".0") for cell in roles.sample(i)} <= {"0", "1"}

    others = {i: roles.heading(i) for i in roles.free}
    ids = [
        i
        for i, name in others.items()
        if (says(name, headings.PERSON) and _is_unique(roles, i)) or numbers_rows(i)
    ]
    ages = [i for i, name in others.items() if says_only(name, headings.AGE) and roles.mostly(i, is_number)]
    traits = [i for i, name in others.items() if says_only(name, headings.PEOPLE | headings.MAYBE_SERIES)]
    dates = [i for i in others if roles.mostly(i, is_date) and len(roles.sample(i)) > 1]
    events = dates or ([time.main] if says(roles.heading(time.main), headings.ONSET) else [])
    are_people = (ids and (traits or dates)) or (ages and events)
    counted = [i for i in values if headings.counts_something(others[i]) and i not in ids and not is_flag(i)]
    are_ones = all(roles.sample(i) == ["1"] for i in values) and not _is_unique(roles, time.main)
    if not values or (are_people and not counted) or (are_ones and traits):
        signs = [roles.heading(i) for i in dict.fromkeys((*ids, *traits))]
        roles.questions.insert(
            0,
            f"no column holds counts, so this looks like a line list, with a row for each case"
            f"{f' (it has {some_of(signs)})' if signs else ''}. Count its rows with {COUNT_ROWS_OPTION}, "
            f"or name a column of values with {option('value_column')}.",
        )
        roles.settle()


def read_line_list(table: Table, roles: Roles, time: TimeColumns, options: ReadOptions) -> Panel:
    """`roles` are of a sample of the table's rows."""
    if time.version is not None and time.version not in map(table.position, options.sum_over):
        heading = roles.heading(time.version)
        roles.questions.append(
            f"{roles.named(time.version)} may stack versions of the list, which would count a case once in each. "
            f"Choose one with {option('where', f'{heading}={roles.sample(time.version)[-1]}')}, "
            f"or count all rows with {option('sum_over', heading)}."
        )
    places = [i for i in place_columns(roles, options) if not says_only(roles.heading(i), headings.PERSON)]
    cells = table.columns([*time.positions, *places], are_labels=True)
    timing = read_timing(table, cells, time, roles, options)
    roles.settle()
    dates = _without_strays(table, timing.dates, roles.named(time.main))
    regions = read_regions(roles, {i: cells[i] for i in places}, None, options)[0]
    regions[NO_REGION] = Region(NO_REGION, rows=np.arange(len(dates)))
    column = unnamed_column(table, "count")
    column.is_anonymous, column.heading = True, "rows"
    known = dates[~np.isnat(dates)]
    panel = Panel(table.path, dates, table.lines, table.unit, regions, [column])
    panel.calendar = every_end(known.min(), known.max(), timing.unit)
    panel.days = (
        lengths(panel.calendar, timing.unit) if timing.unit else np.ones(len(panel.calendar))
    ).astype(float)
    panel.is_believed, panel.subgroup = True, chosen_subgroup(roles, options)
    return panel


def _is_unique(roles: Roles, position: int) -> bool:
    cells = roles.cells[position]
    return bool(len(pd.unique(cells)) > 0.9 * len(cells))


def _without_strays(table: Table, dates: Dates, column: str) -> Dates:
    """A few dates, years from all the rest, are placeholders or slips, and would add years of zeros."""

    def note(rows: Flags, why: str) -> None:
        if count := int(rows.sum()):
            first = f"{table.unit} {table.lines[rows.argmax()]}"
            table.remarks.append(
                f"left out for having {why} in {column}: {count:,} of {len(rows):,} rows, from {first}"
            )

    undated = np.isnat(dates)
    if undated.all():
        raise InputError(
            f"{table.path}: no row has a date in {column}. Name another with {option('date_column')}."
        )
    note(undated, "no date")
    days = np.sort(pd.unique(dates[~undated].view(np.int64))).view("datetime64[D]")
    if not len(breaks := days[1:][np.diff(days) > FAR]):
        return dates
    clusters = np.searchsorted(breaks, dates, side="right")
    strays = ~undated & (np.bincount(clusters, ~undated)[clusters] < FEW * len(dates))
    if strays.sum() > 2 * FEW * len(dates):
        return dates
    note(strays, "a date over five years from the rest")
    return np.where(strays, np.datetime64("NaT", "D"), dates)
