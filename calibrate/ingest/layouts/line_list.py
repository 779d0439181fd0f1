"""Tables with a row for each person. Only their counts leave this module, so no message quotes a person's cell."""

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Flags
from calibrate.common.errors import InputError
from calibrate.ingest.calendars import every_end, lengths
from calibrate.ingest.dates import is_date
from calibrate.ingest.files.subset import sampled
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts import headings
from calibrate.ingest.layouts.build import long_panel
from calibrate.ingest.layouts.headings import says, says_only
from calibrate.ingest.layouts.labels import chosen_subgroup
from calibrate.ingest.layouts.measures import unnamed_column
from calibrate.ingest.layouts.region_columns import place_columns, read_regions
from calibrate.ingest.layouts.roles import Roles
from calibrate.ingest.layouts.time_columns import TimeColumns, time_columns
from calibrate.ingest.layouts.timing import read_timing
from calibrate.ingest.numbers import is_number
from calibrate.ingest.options import COUNT_ROWS_OPTION, ReadOptions, option
from calibrate.ingest.panel import Panel
from calibrate.ingest.regions import NO_REGION, Region
from calibrate.ingest.words import some_of

# A gap longer than this splits the dates into clusters. Set by hand, to catch placeholders such as 1900-01-01 and
# mistyped decades, but not the pauses of an outbreak.
STRAY_GAP = np.timedelta64(5 * 365, "D")
# A cluster with under this proportion of the rows is stray, unless such clusters together have over twice as many.
# Set by hand, so that only a few rows are ever left out.
STRAY_PROPORTION = 0.02
# A column is unique if its distinct cells are over this proportion of the rows. Set by hand, below 1 to allow for a
# few people who are listed twice.
UNIQUE_PROPORTION = 0.9
# The first rows, in which a column must count up to be taken for row numbers. Set by hand, to rule out chance.
NUMBERED_ROWS = 50


def refuse_line_list(roles: Roles, values: list[int], time: TimeColumns) -> None:
    """Ask the user what to count, if the table looks like a line list: its numbers describe people."""
    ids = [i for i in roles.unassigned if _holds_ids(roles, i)]
    traits = [
        i for i in roles.unassigned if says_only(roles.heading(i), headings.PEOPLE | headings.MAYBE_SERIES)
    ]
    has_counts = any(_holds_counts(roles, i) for i in values if i not in ids)
    describes_people = not has_counts and _rows_are_people(roles, time, ids, traits)
    # Some lists have a column of ones, for a spreadsheet to add up.
    is_list_of_ones = (
        bool(traits) and all(roles.sample(i) == ["1"] for i in values) and not _is_unique(roles, time.main)
    )
    if values and not describes_people and not is_list_of_ones:
        return

    signs = [roles.heading(i) for i in dict.fromkeys(ids + traits)]
    evidence = f" (it has {some_of(signs)})" if signs else ""
    roles.questions.insert(
        0,
        f"no column holds counts, so this looks like a line list, with a row for each case{evidence}. "
        f"Count its rows with {COUNT_ROWS_OPTION}, or name a column of values with {option('value_column')}.",
    )
    roles.raise_questions()


def _rows_are_people(roles: Roles, time: TimeColumns, ids: list[int], traits: list[int]) -> bool:
    """Return whether rows have an id with traits or further dates, or an age in years with the date of an event."""
    others = roles.unassigned
    has_more_dates = any(roles.mostly(i, is_date) and roles.varies(i) for i in others)
    if ids and (traits or has_more_dates):
        return True
    has_ages = any(says_only(roles.heading(i), headings.AGE) and roles.mostly(i, is_number) for i in others)
    return has_ages and (has_more_dates or says(roles.heading(time.main), headings.ONSET))


def _holds_ids(roles: Roles, position: int) -> bool:
    """Return whether a column identifies people, or numbers the rows from 0 or 1."""
    if says(roles.heading(position), headings.PERSON) and _is_unique(roles, position):
        return True
    first_cells = [cell.strip() for cell in roles.cells[position][:NUMBERED_ROWS]]
    numbers = [str(number) for number in range(len(first_cells) + 1)]
    return len(first_cells) > 2 and first_cells in (numbers[:-1], numbers[1:])


def _holds_counts(roles: Roles, position: int) -> bool:
    """Return whether a column is headed as a count, and is more than a flag of 0 or 1."""
    if not headings.counts_something(roles.heading(position)):
        return False
    return any(cell.strip().removesuffix(".0") not in ("0", "1") for cell in roles.sample(position))


def _is_unique(roles: Roles, position: int) -> bool:
    cells = roles.cells[position]
    return len(pd.unique(cells)) > UNIQUE_PROPORTION * len(cells)


def read_line_list(table: Table, options: ReadOptions) -> Panel:
    """Read a line list as a panel whose rows are counted on each date of its calendar."""
    # Roles are judged from a sample of rows, so that only the columns of time and place are loaded in full.
    roles = Roles.of(sampled(table))
    time = time_columns(roles, options)
    if time.version is not None:
        _ask_about_versions(roles, time.version, options)
    # In a line list, `name` is a person's.
    places = [i for i in place_columns(roles, options) if not says_only(roles.heading(i), headings.PERSON)]
    cells = table.columns([*time.positions, *places], are_labels=True)
    timing = read_timing(table, cells, time, roles, options)
    roles.raise_questions()

    dates = _usable_dates(table, timing.dates, roles.named(time.main))
    regions, _ = read_regions(roles, {i: cells[i] for i in places}, None, options)
    regions[NO_REGION] = Region(NO_REGION, rows=np.arange(len(dates)))  # all places together
    column = unnamed_column(table, "count")
    column.is_anonymous = True
    column.heading = "rows"

    panel = long_panel(table, dates, regions, [column])
    known_dates = dates[~np.isnat(dates)]
    panel.calendar = every_end(known_dates.min(), known_dates.max(), timing.unit)
    if timing.unit:
        panel.days = lengths(panel.calendar, timing.unit).astype(float)
    else:
        panel.days = np.ones(len(panel.calendar))
    panel.has_exact_periods = True
    panel.subgroup = chosen_subgroup(roles, options)
    panel.roles = roles.in_order()
    return panel


def _ask_about_versions(roles: Roles, position: int, options: ReadOptions) -> None:
    """Ask which version of the list to count, unless the user adds them all up."""
    if position in map(roles.table.position, options.sum_over):
        return
    heading = roles.heading(position)
    choose_one = option("where", f"{heading}={roles.sample(position)[-1]}")
    roles.questions.append(
        f"{roles.named(position)} may stack versions of the list, which would count a case once in each. "
        f"Choose one with {choose_one}, or count all rows with {option('sum_over', heading)}."
    )


def _usable_dates(table: Table, dates: Dates, column: str) -> Dates:
    """Return the dates with NaT in place of strays, and note the rows that will not be counted."""
    is_undated = np.isnat(dates)
    if is_undated.all():
        raise InputError(
            f"{table.path}: no row has a date in {column}. Name another with {option('date_column')}."
        )
    _note_left_out(table, is_undated, f"no date in {column}")
    is_stray = _strays(dates, ~is_undated)
    if not is_stray.any():
        return dates
    _note_left_out(table, is_stray, f"a date over five years from the rest in {column}")
    return np.where(is_stray, np.datetime64("NaT", "D"), dates)


def _strays(dates: Dates, is_dated: Flags) -> Flags:
    """Flag the few dates, years from all the rest, that are placeholders or slips and would add years of zeros."""
    no_strays = np.zeros(len(dates), bool)
    # Hashing integers finds the distinct dates without sorting every row.
    distinct = np.sort(pd.unique(dates[is_dated].view(np.int64))).view("datetime64[D]")
    cluster_starts = distinct[1:][np.diff(distinct) > STRAY_GAP]
    if not len(cluster_starts):
        return no_strays
    clusters = np.searchsorted(cluster_starts, dates, side="right")
    cluster_sizes = np.bincount(clusters, weights=is_dated)
    is_stray: Flags = is_dated & (cluster_sizes[clusters] < STRAY_PROPORTION * len(dates))
    if is_stray.sum() > 2 * STRAY_PROPORTION * len(dates):
        return no_strays
    return is_stray


def _note_left_out(table: Table, is_left_out: Flags, fault: str) -> None:
    count = int(is_left_out.sum())
    if count:
        first = f"{table.unit} {table.lines[is_left_out.argmax()]}"
        table.remarks.append(
            f"left out for having {fault}: {count:,} of {len(is_left_out):,} rows, from {first}"
        )
