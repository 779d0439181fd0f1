"""From a file's rows to a series: of counts, of levels, or of the figures as written.

Each step adds what it inferred or changed to one list of notes, which the series carries.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from calibrate.ingest.vocabulary import LEVELS, RUNNING_LEVELS
from calibrate.series.anomalies import anomaly_notes
from calibrate.series.counts import to_counts
from calibrate.series.duplicates import drop_duplicates
from calibrate.series.gaps import fill_with_zeros, usual_periods
from calibrate.series.overlaps import apply_stated_periods, drop_enclosing_periods
from calibrate.series.reports import Reading, Reports
from calibrate.series.series import Note, Series, figure, where


def to_series(reports: Reports, end: date | None, reading: Reading) -> Series:
    """Return the series that the rows up to `end` amount to.

    Later rows are cut first, so that no period or anomaly can depend on them. Only the kind of series is
    decided from all the rows.
    """
    notes = list(reports.notes)
    rows = reports
    if end is not None:
        rows = rows.take(rows.dates <= np.datetime64(end, "D"))
    rows = drop_enclosing_periods(rows, notes)
    rows = drop_duplicates(rows, notes)

    if reports.name in LEVELS:
        series = _as_levels(rows, notes)
    elif not reports.are_counted(reading):
        series = _as_written(rows, notes)
    elif reading in ("level", "totals") and reports.has_totals:
        series = _as_totals(rows, notes)
    else:
        series = _as_counts(rows, notes)
    return _with_margins(series, rows, notes).with_notes(notes)


def _as_levels(rows: Reports, notes: list[Note]) -> Series:
    """Return a standard level, such as active cases or doses given. A fall in one that can only rise is noted."""
    values = np.where(np.isnan(rows.totals), rows.counts, rows.totals)
    if rows.name not in RUNNING_LEVELS:
        return replace(rows.series_of(values), kind="level")

    has_only_new_counts = not rows.is_unstated and not rows.has_totals
    if has_only_new_counts:
        values = np.where(np.isnan(values), np.nan, np.nancumsum(values))
    series = replace(rows.series_of(rows.without_blanks(values, notes)), kind="level")
    falls = -np.diff(series.values)
    for i in where(falls > 0):
        notes.append(series.note(i + 1, "negative", f"the total falls by {figure(falls[i])}"))
    return series


def _as_written(rows: Reports, notes: list[Note]) -> Series:
    """Return the figures untouched. None covers the gap before it, unless the user or the file says so."""
    is_filled = ~np.isnan(rows.counts)
    series = replace(rows.series_of(rows.counts), verbatim=True)
    if rows.gaps != "covered":
        series = replace(series, days=np.minimum(series.days, usual_periods(rows.dates)[is_filled]))
    return apply_stated_periods(series, rows.days[is_filled], rows.files, notes)


def _as_totals(rows: Reports, notes: list[Note]) -> Series:
    """Return the running totals as written."""
    return replace(rows.series_of(rows.without_blanks(rows.totals, notes)), verbatim=True)


def _as_counts(rows: Reports, notes: list[Note]) -> Series:
    """Return new counts with their periods, and note their corrections and backlogs."""
    complete_rows = fill_with_zeros(rows) if rows.gaps == "zero" else rows
    series = to_counts(complete_rows, notes)

    is_empty = np.isnan(rows.counts) & np.isnan(rows.totals)
    dates_with_figures = rows.dates[~is_empty]
    if len(dates_with_figures):
        series = replace(series, through=dates_with_figures[-1].item())
    notes.extend(anomaly_notes(series))
    return series


def _with_margins(series: Series, rows: Reports, notes: list[Note]) -> Series:
    """Record on the series how far each censored value may be from the truth."""
    margins = rows.margins
    if not margins.any():
        return series
    if series.kind == "count" and not series.verbatim:
        # A rise in the running total is as uncertain as both of its ends.
        previous_margins = np.append(0, margins[:-1])
        margins = margins + np.where(np.isnan(rows.counts), previous_margins, 0)

    censored = np.flatnonzero((margins > 0) & np.isin(rows.dates, series.dates))
    if len(censored):
        text = (
            f"this and {len(censored) - 1:,} later value(s) are censored, as '<5' is. Each is shown as the "
            "middle of its range, and a fit uses the range"
        )
        notes.append(rows.note(censored[0], "censored", text))
    return replace(series, margins={str(rows.dates[i]): float(margins[i]) for i in censored})
