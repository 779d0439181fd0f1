"""New counts and the days that each covers, from rows that hold counts, running totals or both."""

from dataclasses import dataclass, replace

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.series.gaps import close_gaps, usual_periods
from calibrate.series.overlaps import apply_stated_periods
from calibrate.series.periods import drop_unreported_end, merge_catch_ups, periods
from calibrate.series.reports import Reports
from calibrate.series.series import Note, Series, figure, where

_ROUNDING = 0.5  # A count this near to the rise in the total agrees with it.
_WEEK = 7  # days. If a file states a longer period, its zeros are believed. Set by hand.


@dataclass(frozen=True)
class _Counts:
    """What the rows amount to. The arrays have an entry for each row, which is NaN where it is not known."""

    values: Floats  # the published count, or else the rise
    rises: Floats  # in the running total, less any counts published since the total before
    opening: float = 0.0  # the running total before the first count
    opening_date: np.datetime64 | None = None  # of the first total, if that is no count


def to_counts(reports: Reports, notes: list[Note]) -> Series:
    """Return the published counts where there are any, and elsewhere the rises in the running total.

    There must be one row for each date.
    """
    counts = _derive_counts(reports, notes)
    _note_mismatch(reports, counts, notes)
    is_filled = ~np.isnan(counts.values)
    is_derived = np.isnan(reports.counts)

    series = replace(reports.series_of(counts.values), opening=counts.opening)
    usual_days = usual_periods(reports.dates)[is_filled]
    if is_filled.any():
        days = series.days.copy()
        days[0] = _first_period(reports, counts, usual_days)
        series = replace(series, days=days)

    # A rise covers the days since the total before it, whatever period its row states.
    stated_days = np.where(is_derived, np.nan, reports.days)[is_filled]
    agrees_with_totals = (np.abs(counts.values - counts.rises) <= _ROUNDING)[is_filled]
    series = close_gaps(
        series,
        usual_days,
        is_settled=agrees_with_totals | ~np.isnan(stated_days),
        has_rise=~np.isnan(counts.rises[is_filled]),
        gaps_option=reports.gaps,
        notes=notes,
    )
    series = apply_stated_periods(series, stated_days, reports.files, notes)
    if reports.has_exact_periods or (stated_days > _WEEK).any():
        return series

    # In a file that has counts, an empty one beside an unchanged total may be no report at all.
    is_blank = (is_derived & (counts.values == 0))[is_filled] & reports.has_counts
    blank_dates = series.dates[is_blank]
    series = merge_catch_ups(series, notes)
    return drop_unreported_end(series, blank_dates, notes)


def _derive_counts(reports: Reports, notes: list[Note]) -> _Counts:
    """Give each row that has no count the rise in its running total."""
    totals = reports.without_blanks(reports.totals, notes)
    total_rows = np.flatnonzero(~np.isnan(totals))
    earlier = total_rows[:-1]
    later = total_rows[1:]

    # Counts that were published between two totals are part of that rise already.
    running_count = np.nancumsum(reports.counts)
    counted_between = running_count[later - 1] - running_count[earlier]
    rises = np.full(len(totals), np.nan)
    rises[later] = np.diff(totals[total_rows]) - counted_between

    values = np.where(np.isnan(reports.counts), rises, reports.counts)
    if not len(total_rows):
        return _Counts(values, rises)

    # The first total has none before it, so it is a count only if it starts from nothing.
    first = total_rows[0]
    opening_date = None
    if np.isnan(reports.counts[first]):
        starts_from_nothing = (reports.opens_at_zero or totals[first] == 0) and running_count[first] == 0
        if starts_from_nothing:
            values[first] = totals[first]
        else:
            opening_date = reports.dates[first]
            text = f"the first total, {figure(totals[first])}, covers an unknown period, so is no count"
            notes.append(reports.note(first, "opening", text))
    opening = float(totals[first] - np.nansum(values[: first + 1]))
    return _Counts(values, rises, opening, opening_date)


def _note_mismatch(reports: Reports, counts: _Counts, notes: list[Note]) -> None:
    """Add a note on the first row whose count is not the rise in its total, if there is one."""
    mismatches = where(np.abs(counts.values - counts.rises) > _ROUNDING)
    if not mismatches:
        return
    first = mismatches[0]
    text = (
        f"the count, {figure(counts.values[first])}, is not the rise in the total, {figure(counts.rises[first])}; "
        f"the counts are used (they differ on {len(mismatches):,} dates)"
    )
    notes.append(reports.note(first, "mismatch", text))


def _first_period(reports: Reports, counts: _Counts, usual_days: Integers) -> int:
    """Return the days that the first count covers. No count before it marks where they start."""
    row = int(np.argmax(~np.isnan(counts.values)))
    if counts.opening_date is not None:
        days = max((reports.dates[row] - counts.opening_date).astype(np.int64), 1)
    elif reports.opens_at_zero:
        days = 1
    else:
        days = periods(reports.dates)[row]

    is_published = not np.isnan(reports.counts[row])
    if is_published:  # It covers no more than the next three do.
        days = usual_days[1:4].min(initial=days)
    return int(days)
