"""The parts from which a layout is made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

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
from calibrate.ingest.panel import Column, Panel, Role
from calibrate.ingest.regions import NO_REGION, Region, group_rows, is_total, name_regions
from calibrate.ingest.vocabulary import Form
from calibrate.ingest.words import printable, quoted

MAX_SERIES = 500


@dataclass(frozen=True)
class Layout:
    name: str
    matches: Callable[[Table], bool]
    read: Callable[[Table, ReadOptions], Panel]
    flatten: Flattener | None = None  # the publisher's JSON as records


@dataclass(frozen=True)
class LongTable:
    """A publisher's table with a row for each region and date, described by its folded headings.

    Each tuple lists alternatives, of which the first that the table has is used.
    """

    dates: tuple[str, ...]
    values: Mapping[str, tuple[str, Form]]
    region: tuple[str, ...] = ()
    code: tuple[str, ...] = ()
    scope: str = "country"
    only_region: str = NO_REGION  # for a table without a region column
    date_order: str | None = None
    first_day: date | None = None  # on which the publisher's totals start from nothing

    def matches(self, table: Table) -> bool:
        needed = (self.dates, self.region or self.dates, tuple(self.values))
        return all(set(alternatives) & set(table.keys) for alternatives in needed)

    def read(self, table: Table, options: ReadOptions) -> Panel:
        when, label, code = table.first(*self.dates), table.first(*self.region), table.first(*self.code)
        assert when is not None
        values = {table.position(key): meaning for key, meaning in self.values.items() if table.has(key)}
        # The first column may label a row of totals.
        cells = table.columns([0, when, label, code], are_labels=True)
        numbers = table.values(list(values))
        columns = [Column(name, form, table.header[i], numbers[i]) for i, (name, form) in values.items()]
        dates = row_dates(table, when, cells, list(numbers.values()), options.date_order, self.date_order)
        groups = {self.only_region: np.arange(len(dates))} if label is None else group_rows(cells[label])
        regions = name_regions(groups, codes=None if code is None else cells[code], scope=self.scope)
        panel = long_panel(table, dates, regions, [c for c in columns if c.series != "population"])
        panel.population = next((c for c in columns if c.series == "population"), None)
        panel.opens_at_zero = bool(self.first_day and (dates <= np.datetime64(self.first_day)).any())
        roles = {when: Role("", "time")} | {i: Role("", "region") for i in (label, code) if i is not None}
        roles |= {i: Role("", "measure", name) for i, (name, _) in values.items()}
        panel.roles = [
            replace(roles.get(i, Role("", "ignored")), heading=h) for i, h in enumerate(table.header)
        ]
        return panel


def long_panel(table: Table, dates: Dates, regions: dict[str, Region], columns: list[Column]) -> Panel:
    return Panel(table.path, dates, table.lines, table.unit, regions, columns)


def stacked_panel(table: Table, dates: Dates, regions: dict[str, Region], column: Column) -> Panel:
    """A panel whose one column is several of the table's, laid end to end."""
    lines = np.tile(table.lines, len(dates) // len(table.lines))
    return Panel(table.path, dates, lines, table.unit, regions, [column])


def date_columns_panel(
    table: Table, dates: Dates, cells: Sequence[Cells], regions: dict[str, Region], column: Column
) -> Panel:
    """A panel from a table with a column for each date. `regions` hold the table's rows."""
    height = len(table.lines)
    for region in regions.values():
        region.rows = (region.rows[:, None] + height * np.arange(len(dates))).ravel()
    return stacked_panel(
        table, np.repeat(dates, height), regions, replace(column, cells=np.concatenate(cells))
    )


def blocks(labels: Sequence[str], height: int) -> dict[str, Integers]:
    """The rows that each of these columns takes up once they are laid end to end."""
    groups: dict[str, Integers] = {}
    for i, label in enumerate(labels):
        groups[label] = np.append(
            groups.get(label, np.empty(0, np.int64)), np.arange(i * height, (i + 1) * height)
        )
    return groups


def split_by_series(
    table: Table, column: Column, labels: Cells, meaning: Callable[[str], tuple[str | None, Form]]
) -> list[Column]:
    """One column for each series that `labels` names."""
    codes, distinct = pd.factorize(labels)
    if len(distinct) > MAX_SERIES:
        raise InputError(
            f"{table.path}: the table names over {MAX_SERIES} series, which is the limit. Keep fewer."
        )
    columns: dict[tuple[str, Form], Column] = {}
    for code, label in enumerate(distinct):
        name, form = meaning(label)
        key = (name or printable(label), column.form if form == "unstated" else form)
        only = codes == code
        if key in columns:
            only |= columns[key].only
        columns[key] = Column(*key, column.heading, column.cells, only)
    return [column for column in columns.values() if column.series]


def row_dates(
    table: Table,
    position: int,
    cells: Mapping[int, Cells],
    values: Sequence[Cells | DeferredCells],
    order: str | None,
    usual_order: str | None = None,
) -> Dates:
    """Each row's date, or NaT."""
    codes, distinct = pd.factorize(cells[position])
    parsed = parse_dates(
        list(distinct), lambda i: table.place(int(np.argmax(codes == i))), order, usual_order
    )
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
    """Rows of totals, units and footnotes are noted; any other undated row is an error."""
    skipped = []
    undated = np.flatnonzero(np.isnat(dates))
    for row, *numbers in zip(undated.tolist(), *(column[undated] for column in values), strict=True):
        filled = [column[row] for column in cells.values() if column[row].strip()]
        if any(map(is_number, numbers)) and not any(map(_labels_a_total, filled)):
            cell = cells[position][row]
            fault = f"{quoted(cell)} is not a date" if cell.strip() else "the row has values but no date"
            raise InputError(
                f"{table.place(row)}, column {quoted(table.header[position])}: {fault}. "
                "Write it as 2021-03-31, or delete the row."
            )
        if filled:
            skipped.append(f"{table.lines[row]} ({quoted(filled[0])})")
    if skipped:
        more = f" and {len(skipped) - 3:,} more" if len(skipped) > 3 else ""
        table.remarks.append(f"skipped for having no date: {table.unit} {', '.join(skipped[:3])}{more}")


def header_dates(
    table: Table, positions: Sequence[int], order: str | None, usual_order: str | None = None
) -> Dates:
    headings = [table.header[i] for i in positions]
    return parse_dates(headings, lambda i: f"{table.path}, column {positions[i] + 1}", order, usual_order)


def snapshot(what: str, instead: str) -> Callable[[Table, ReadOptions], Panel]:
    """A reader that refuses a table with one row for each region."""

    def refuse(table: Table, options: ReadOptions) -> Panel:
        raise InputError(
            f"{table.path}: this is {what}: a snapshot with one row for each region, not a time series. "
            f"{instead}."
        )

    return refuse


def _labels_a_total(cell: str) -> bool:
    return is_total(cell) or cell.strip().lower().startswith(("total", "grand total", "subtotal"))
