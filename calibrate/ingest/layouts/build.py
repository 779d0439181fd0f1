"""The parts from which a layout is made.

A panel has one row for each date and region. A wide table, which has a column for each date or each region, is brought
to that shape by stacking: its columns of values are laid end to end as one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calibrate.common.arrays import Dates, Integers
from calibrate.common.errors import InputError
from calibrate.ingest.dates import parse_dates
from calibrate.ingest.files.deferred import DeferredCells
from calibrate.ingest.files.records import Flattener
from calibrate.ingest.files.table import Cells, Table
from calibrate.ingest.numbers import is_number
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column, Panel
from calibrate.ingest.regions import Region, is_total
from calibrate.ingest.vocabulary import Form, meaning
from calibrate.ingest.words import printable, quoted

MAX_SERIES = 500  # in one column. Set by hand, to bound memory: each series holds a flag for every row.
SKIPPED_ROWS_SHOWN = 3  # in a note, before "and N more"


@dataclass(frozen=True)
class Layout:
    """One way of laying out a table: how to recognise it, and how to read it."""

    name: str
    matches: Callable[[Table], bool]
    read: Callable[[Table, ReadOptions], Panel]
    flatten: Flattener | None = None  # turns the publisher's JSON into records


def snapshot(what: str, remedy: str) -> Callable[[Table, ReadOptions], Panel]:
    """Return a reader that refuses a table with one row for each region."""

    def refuse(table: Table, options: ReadOptions) -> Panel:
        raise snapshot_error(table, what, remedy)

    return refuse


def snapshot_error(table: Table, what: str, remedy: str) -> InputError:
    """Return the error for a table with one row for each region."""
    return InputError(
        f"{table.path}: this is {what}: a snapshot with one row for each region, not a time series. {remedy}."
    )


def long_panel(table: Table, dates: Dates, regions: dict[str, Region], columns: list[Column]) -> Panel:
    """Return a panel whose rows are the table's own."""
    return Panel(table.path, dates, table.lines, table.unit, regions, columns)


def stacked_panel(table: Table, dates: Dates, regions: dict[str, Region], column: Column) -> Panel:
    """Return a panel whose one column is several of the table's, stacked."""
    lines = np.tile(table.lines, len(dates) // len(table.lines))
    return Panel(table.path, dates, lines, table.unit, regions, [column])


def date_columns_panel(
    table: Table, dates: Dates, cells: Sequence[Cells], regions: dict[str, Region], column: Column
) -> Panel:
    """Return the panel of a table with a column of `cells` for each date.

    `regions` come with rows of the table, which are changed in place to rows of the panel.
    """
    height = len(table.lines)
    column_starts = height * np.arange(len(dates))
    for region in regions.values():
        region.rows = np.add.outer(region.rows, column_starts).ravel()
    stacked = replace(column, cells=np.concatenate(cells))
    return stacked_panel(table, np.repeat(dates, height), regions, stacked)


def stacked_rows(labels: Sequence[str], height: int) -> dict[str, Integers]:
    """Return the rows that each label takes up, once columns with these labels are stacked."""
    groups: dict[str, Integers] = {}
    for i, label in enumerate(labels):
        earlier = groups.get(label, np.empty(0, np.int64))
        groups[label] = np.append(earlier, np.arange(i * height, (i + 1) * height))
    return groups


def split_by_series(table: Table, column: Column, labels: Cells) -> list[Column]:
    """Split a column of values into one for each series that its rows' `labels` name."""
    codes, distinct = pd.factorize(labels)
    if len(distinct) > MAX_SERIES:
        raise InputError(
            f"{table.path}: the table names over {MAX_SERIES} series, which is the limit. Keep fewer."
        )
    columns: dict[tuple[str, Form], Column] = {}
    for code, label in enumerate(distinct):
        standard_name, form = meaning(label)
        series = standard_name or printable(label)
        if form == "unstated":
            form = column.form
        is_of_series = codes == code
        if (series, form) in columns:  # another spelling of the same series
            is_of_series |= columns[series, form].only
        columns[series, form] = Column(series, form, column.heading, column.cells, is_of_series)
    return [part for part in columns.values() if part.series]


def first_row(codes: Integers, code: int) -> int:
    """Return the first row that has a code."""
    return int(np.argmax(codes == code))


def row_dates(
    table: Table,
    position: int,
    cells: Mapping[int, Cells],
    values: Sequence[Cells | DeferredCells],
    order: str | None,
    usual_order: str | None = None,
) -> Dates:
    """Return each row's date from the column at `position`, or NaT for a row that `check_undated` lets pass.

    `order` is the user's order of day and month, and `usual_order` the publisher's.
    """
    codes, distinct = pd.factorize(cells[position])
    parsed = parse_dates(list(distinct), lambda code: table.place(first_row(codes, code)), order, usual_order)
    dates: Dates = parsed[codes]
    check_undated(table, position, dates, cells, values)
    return dates


def check_undated(
    table: Table,
    position: int,
    dates: Dates,
    cells: Mapping[int, Cells],
    values: Sequence[Cells | DeferredCells],
) -> None:
    """Note the undated rows that are totals, units or footnotes, and refuse any other that has a number."""
    undated = np.flatnonzero(np.isnat(dates))
    undated_values = [column[undated] for column in values]
    skipped = []
    for row, *row_values in zip(undated.tolist(), *undated_values, strict=True):
        texts = [column[row] for column in cells.values() if column[row].strip()]
        if any(map(is_number, row_values)) and not any(map(_labels_a_total, texts)):
            cell = cells[position][row]
            fault = f"{quoted(cell)} is not a date" if cell.strip() else "the row has values but no date"
            raise InputError(
                f"{table.place(row)}, column {quoted(table.header[position])}: {fault}. "
                "Write it as 2021-03-31, or delete the row."
            )
        if texts:
            skipped.append(f"{table.lines[row]} ({quoted(texts[0])})")
    if skipped:
        shown = ", ".join(skipped[:SKIPPED_ROWS_SHOWN])
        if len(skipped) > SKIPPED_ROWS_SHOWN:
            shown += f" and {len(skipped) - SKIPPED_ROWS_SHOWN:,} more"
        table.remarks.append(f"skipped for having no date: {table.unit} {shown}")


def _labels_a_total(cell: str) -> bool:
    return is_total(cell) or cell.strip().lower().startswith(("total", "grand total", "subtotal"))


def header_dates(
    table: Table, positions: Sequence[int], order: str | None, usual_order: str | None = None
) -> Dates:
    """Return the dates that head the columns at `positions`. The orders are as in `row_dates`."""
    headings = [table.header[position] for position in positions]
    return parse_dates(headings, lambda i: column_place(table, positions[i]), order, usual_order)


def column_place(table: Table, position: int) -> str:
    """Return where a column is in the file, for a message."""
    return f"{table.path}, column {position + 1}"
