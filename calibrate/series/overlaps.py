"""Periods that a file states, and their overlaps: a year beside its months, a week across New Year, rolling sums."""

from dataclasses import replace

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.common.errors import InputError
from calibrate.series.gaps import missing_before
from calibrate.series.periods import periods
from calibrate.series.reports import Reports
from calibrate.series.series import Note, Series, where

# These limits were set by hand.
_LONGEST_PERIOD = 36_500  # days, which is a century
_MAX_OVERLAP_NOTES = 20  # for one series


def drop_enclosing_periods(reports: Reports, notes: list[Note]) -> Reports:
    """Leave out each row whose period holds shorter ones, since it is their total."""
    if np.isnan(reports.days).all():
        return reports
    encloses = _encloses_others(reports.dates, reports.days)
    if not encloses.any():
        return reports
    count = encloses.sum()
    text = f"rows whose period holds shorter ones are left out, as their totals ({count:,}, from this one)"
    notes.append(reports.note(int(encloses.argmax()), "overlap", text))
    return reports.take(~encloses)


def _encloses_others(dates: Dates, days: Floats) -> Flags:
    """Flag the rows whose period holds two or more shorter ones. The dates must be in order."""
    ends = dates.astype(np.int64)
    starts = ends - days
    # The rows from firsts[i] up to stops[i] end within the period of row i, which is itself one of them.
    firsts = np.searchsorted(ends, starts, side="right")
    stops = np.searchsorted(ends, ends, side="right")
    is_candidate = (stops - firsts > 2) & (days > np.nanmin(days, initial=np.inf))

    encloses = np.zeros(len(dates), bool)
    for i in np.flatnonzero(is_candidate):
        rows = slice(firsts[i], stops[i])
        is_enclosed = (starts[rows] >= starts[i]) & (days[rows] < days[i])
        encloses[i] = len(set(ends[rows][is_enclosed])) > 1
    return encloses


def apply_stated_periods(series: Series, stated_days: Floats, files: str, notes: list[Note]) -> Series:
    """Give each report the period that the file states, less any days that the one before has too.

    `stated_days` is NaN for a report whose period the file does not give. `files` is for error messages.
    """
    if np.isnan(stated_days).all():
        return series
    subject = f"{series.region} {series.name}".strip()
    invalid = where((stated_days < 1) | (stated_days > _LONGEST_PERIOD) | (stated_days % 1 > 0))
    if invalid:
        raise InputError(
            f"{files}: `days` of {subject} on {series.dates[invalid[0]]} must be a whole number from 1. "
            "Correct it, or delete the column."
        )

    days = np.where(np.isnan(stated_days), series.days, stated_days).astype(np.int64)
    shared_days = _shared_with_previous(series.dates, days)
    if not series.verbatim and _are_rolling_sums(days, shared_days):
        raise InputError(
            f"{files}: the periods of {subject} overlap, as those of rolling sums do, so each event "
            "would be counted several times. Keep rows whose periods do not overlap."
        )
    for i in where(shared_days > 0)[:_MAX_OVERLAP_NOTES]:
        text = f"its period shares {shared_days[i]} day(s) with the one before, and is shortened by them"
        notes.append(series.note(i, "overlap", text))

    if not series.verbatim:
        uncovered_days = periods(series.dates) - days
        after_gaps = where((uncovered_days > 0) & (stated_days > 0))
        notes.extend(missing_before(series, i, uncovered_days[i]) for i in after_gaps if i > 0)
    return replace(series, days=days - shared_days)


def _shared_with_previous(dates: Dates, days: Integers) -> Integers:
    """Return how many days of each period the one before has too."""
    intervals = np.append(days[:1], np.diff(dates).astype(np.int64))
    return np.asarray(np.maximum(days - intervals, 0))


def _are_rolling_sums(days: Integers, shared_days: Integers) -> bool:
    """Say whether over a third of the periods share half or more of their days with the one before."""
    return bool((shared_days >= days / 2).sum() > len(days) / 3)
