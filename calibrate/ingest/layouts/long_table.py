"""A publisher's table with a row for each region and date, which a mapping of its headings is enough to read."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts.build import long_panel, row_dates
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column, Panel, Role
from calibrate.ingest.regions import NO_REGION, group_rows, name_regions
from calibrate.ingest.vocabulary import Form


@dataclass(frozen=True)
class LongTable:
    """A long table, described by its folded headings: `newcases` stands for `New_cases` and `New cases`.

    `dates`, `region` and `code` list alternatives, of which the first that the table has is used.
    """

    dates: tuple[str, ...]
    values: Mapping[str, tuple[str, Form]]  # each heading's series and form
    region: tuple[str, ...] = ()
    code: tuple[str, ...] = ()  # of the region
    scope: str = "country"  # the kind of place that its regions are
    only_region: str = NO_REGION  # for a table without a region column
    date_order: str | None = None  # the publisher's usual one
    first_day: date | None = None  # on which the publisher's totals start from nothing

    def matches(self, table: Table) -> bool:
        """Return whether the table has the dates, the regions if there are any, and some of the values."""
        keys = set(table.keys)
        if self.region and keys.isdisjoint(self.region):
            return False
        return not keys.isdisjoint(self.dates) and not keys.isdisjoint(self.values)

    def read(self, table: Table, options: ReadOptions) -> Panel:
        """Read a table that matches."""
        date_at = table.first(*self.dates)
        region_at = table.first(*self.region)
        code_at = table.first(*self.code)
        assert date_at is not None
        meanings = {table.position(key): meaning for key, meaning in self.values.items() if table.has(key)}

        # The first column may label a row of totals.
        labels = table.columns([0, date_at, region_at, code_at], are_labels=True)
        values = table.values(list(meanings))
        dates = row_dates(table, date_at, labels, list(values.values()), options.date_order, self.date_order)
        all_rows = np.arange(len(dates))
        groups = {self.only_region: all_rows} if region_at is None else group_rows(labels[region_at])
        codes = None if code_at is None else labels[code_at]
        regions = name_regions(groups, codes=codes, scope=self.scope)

        columns = [
            Column(series, form, table.header[position], values[position])
            for position, (series, form) in meanings.items()
        ]
        measures = [column for column in columns if column.series != "population"]
        panel = long_panel(table, dates, regions, measures)
        panel.population = next((column for column in columns if column.series == "population"), None)
        if self.first_day:
            panel.opens_at_zero = bool((dates <= np.datetime64(self.first_day)).any())
        panel.roles = _roles(table, date_at, (region_at, code_at), meanings)
        return panel


def _roles(
    table: Table,
    date_at: int,
    region_positions: tuple[int | None, ...],
    meanings: Mapping[int, tuple[str, Form]],
) -> list[Role]:
    """Return the role of each of the table's columns."""
    roles = []
    for position, heading in enumerate(table.header):
        if position in meanings:
            series, _ = meanings[position]
            roles.append(Role(heading, "measure", series))
        elif position in region_positions:
            roles.append(Role(heading, "region"))
        elif position == date_at:
            roles.append(Role(heading, "time"))
        else:
            roles.append(Role(heading, "ignored"))
    return roles
