"""Turn a table into a panel, by the first layout that matches it.

A publisher is one module with a tuple of `LAYOUTS`, named in `PUBLISHERS`. Any other table is read by `plain`.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibrate.common.errors import InputError
from calibrate.ingest.files.frames import Frame
from calibrate.ingest.files.read import read_frame, read_table
from calibrate.ingest.files.subset import matching
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts import covid19india, jhu, owid, plain, who
from calibrate.ingest.layouts.build import Layout, snapshot_error
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Panel
from calibrate.ingest.vocabulary import LEVELS

PUBLISHERS = (*who.LAYOUTS, *covid19india.LAYOUTS, *owid.LAYOUTS, *jhu.LAYOUTS)

# The fewest regions, each with one date, that are refused as a snapshot. Set by hand: fewer may be series that have
# only just begun.
MIN_SNAPSHOT_REGIONS = 3


@dataclass(frozen=True)
class Origin:
    """A file that was read, and the layout that it was found to have."""

    path: Path
    sha256: str
    layout: str


def open_table(file: Path | Frame, options: ReadOptions) -> tuple[Table, str]:
    """Read a file or a DataFrame as a table of text, and return it with its SHA-256."""
    if isinstance(file, Frame):
        return read_frame(file, options)
    flatteners = [layout.flatten for layout in PUBLISHERS if layout.flatten]
    return read_table(file, options, flatteners)


def read_panel(file: Path | Frame, options: ReadOptions) -> tuple[Panel, Origin]:
    """Read a file or a DataFrame as a panel, and return it with a record of where it came from."""
    if isinstance(file, Frame):
        options = file.settled(options)
    table, sha256 = open_table(file, options)
    table = matching(table, options.where)
    layout = _choose_layout(table, options)

    panel = layout.read(table, options)
    panel.is_published = layout in PUBLISHERS
    panel.separator = table.separator
    panel.decimal = options.decimal
    panel.gaps = options.gaps
    _drop_empty_regions(panel)
    _note_rows_without_region(panel, table)
    if _is_snapshot(panel):
        raise snapshot_error(table, "a table of one date", "Use a file with a row for each date")
    if options.cumulative is not None:
        _apply_cumulative_option(panel, options)
    panel.remarks = [f"{table.path.name}: {remark}" for remark in table.remarks]
    return panel, Origin(table.path, sha256, layout.name)


def _choose_layout(table: Table, options: ReadOptions) -> Layout:
    """Return the first layout that matches. A user who names columns is obeyed, even in a publisher's file."""
    if options.count_rows:
        return plain.LINE_LIST
    column_options = (
        options.date_column,
        options.region_column,
        options.value_column,
        options.series_column,
        options.sum_over,
        options.dated,
    )
    layouts = plain.LAYOUTS if any(column_options) else (*PUBLISHERS, *plain.LAYOUTS)
    return next(layout for layout in layouts if layout.matches(table))


def _drop_empty_regions(panel: Panel) -> None:
    """Remove the regions that have no dated row, and refuse a file that is left with none."""
    is_dated = ~np.isnat(panel.dates)
    panel.regions = {
        name: region for name, region in panel.regions.items() if region.parts or is_dated[region.rows].any()
    }
    if not panel.regions:
        raise InputError(
            f"{panel.path}: no row has both a date and a region. Check the columns, or fill them in."
        )


def _note_rows_without_region(panel: Panel, table: Table) -> None:
    is_skipped = ~np.isnat(panel.dates)
    for region in panel.regions.values():
        is_skipped[region.rows] = False
    # One line of a wide table is several rows of its panel.
    lines = np.unique(panel.lines[is_skipped])
    if len(lines):
        table.remarks.append(
            f"skipped for naming no region: {len(lines):,} rows, from {panel.unit} {lines[0]}"
        )


def _is_snapshot(panel: Panel) -> bool:
    """Return whether the panel has several regions, each with a single date. A line list never counts as one."""
    listed = [region for region in panel.regions.values() if region.is_listed]
    if len(listed) < MIN_SNAPSHOT_REGIONS or panel.calendar is not None:
        return False
    dates_by_region = (panel.dates[region.rows] for region in listed)
    return all((dates == dates[:1]).all() for dates in dates_by_region)


def _apply_cumulative_option(panel: Panel, options: ReadOptions) -> None:
    """Mark columns as running totals or new counts, as the user says, except a series that the file gives both ways.

    A level, such as active cases, is marked only if the user can mean no other column.
    """
    stated = {(column.region, column.series, column.form) for column in panel.columns}
    includes_levels = options.value_column is not None or len(panel.columns) == 1
    for column in panel.columns:
        has_both = all((column.region, column.series, form) in stated for form in ("count", "total"))
        if not has_both and (includes_levels or column.series not in LEVELS):
            column.form = "total" if options.cumulative else "count"
            column.may_be_sum = False
