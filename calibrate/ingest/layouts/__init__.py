"""Table → panel. A publisher is one module with a tuple of `LAYOUTS`, named in `PUBLISHERS`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from calibrate.common.errors import InputError
from calibrate.ingest.files.frames import Frame
from calibrate.ingest.files.read import read_frame, read_table
from calibrate.ingest.files.subset import matching
from calibrate.ingest.files.table import Table
from calibrate.ingest.layouts import covid19india, jhu, owid, plain, who
from calibrate.ingest.layouts.build import Layout, snapshot
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Panel
from calibrate.ingest.vocabulary import LEVELS

PUBLISHERS = (*who.LAYOUTS, *covid19india.LAYOUTS, *owid.LAYOUTS, *jhu.LAYOUTS)


@dataclass(frozen=True)
class Origin:
    """A file that was read, and the layout that it was found to have."""

    path: Path
    sha256: str
    layout: str


def open_table(file: Path | Frame, options: ReadOptions) -> tuple[Table, str]:
    """With its SHA-256."""
    if isinstance(file, Frame):
        return read_frame(file, options)
    return read_table(file, options, [layout.flatten for layout in PUBLISHERS if layout.flatten])


def read_panel(file: Path | Frame, options: ReadOptions) -> tuple[Panel, Origin]:
    options = file.settled(options) if isinstance(file, Frame) else options
    table, sha256 = open_table(file, options)
    table = matching(table, options.where)
    path, layout = table.path, _choose(table, options)
    panel = layout.read(table, options)
    panel.is_published = layout in PUBLISHERS
    panel.separator, panel.decimal, panel.gaps = table.separator, options.decimal, options.gaps
    _drop_empty_regions(panel, table)
    _check_is_series(panel, table, options)
    if options.cumulative is not None:
        _impose_form(panel, options.cumulative, on_levels=options.value_column is not None)
    panel.remarks = [f"{path.name}: {remark}" for remark in table.remarks]
    return panel, Origin(path, sha256, layout.name)


def _choose(table: Table, options: ReadOptions) -> Layout:
    """A user who names columns is taken at their word, even in a publisher's file."""
    if options.count_rows:
        return plain.LINE_LIST
    named = (options.date_column, options.region_column, options.value_column, options.series_column)
    layouts = (
        plain.LAYOUTS if any((*named, options.sum_over, options.dated)) else (*PUBLISHERS, *plain.LAYOUTS)
    )
    return next(layout for layout in layouts if layout.matches(table))


def _drop_empty_regions(panel: Panel, table: Table) -> None:
    dated = ~np.isnat(panel.dates)
    panel.regions = {name: r for name, r in panel.regions.items() if r.parts or dated[r.rows].any()}
    if not panel.regions:
        raise InputError(
            f"{panel.path}: no row has both a date and a region. Check the columns, or fill them in."
        )
    for region in panel.regions.values():
        dated[region.rows] = False
    if len(nameless := np.unique(panel.lines[dated])):
        table.remarks.append(
            f"skipped for naming no region: {len(nameless):,} rows, from {panel.unit} {nameless[0]}"
        )


def _check_is_series(panel: Panel, table: Table, options: ReadOptions) -> None:
    listed = [region for region in panel.regions.values() if region.is_listed]
    dates = (panel.dates[region.rows] for region in listed)
    if len(listed) > 2 and panel.calendar is None and all((days == days[:1]).all() for days in dates):
        snapshot("a table of one date", "Use a file with a row for each date")(table, options)


def _impose_form(panel: Panel, cumulative: bool, *, on_levels: bool) -> None:
    """Apply the option, except to a series that the file gives both ways."""
    stated = {(column.region, column.series, column.form) for column in panel.columns}
    on_levels = on_levels or len(panel.columns) == 1
    for column in panel.columns:
        has_both = {(column.region, column.series, form) for form in ("count", "total")} <= stated
        if not has_both and (on_levels or column.series not in LEVELS):
            column.form, column.may_be_sum = "total" if cumulative else "count", False
