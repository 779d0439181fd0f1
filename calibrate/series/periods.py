"""The days that each count covers: runs of zeros with a catch-up, and an unreported end."""

from dataclasses import replace

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.series.series import Note, Series, figure

_DISPERSION = 4.0  # negative binomial size: reports are far noisier than Poisson counts
_IMPLAUSIBLE = np.log(1e-3)
_LOOK_BACK_DAYS = 14


def periods(dates: Dates) -> Integers:
    """The gap since the previous report. The first is taken to cover what the next ones do."""
    gaps = np.diff(dates).astype(np.int64)
    first = gaps[:3].min() if len(gaps) else 1
    return np.append(first, gaps)[: len(dates)].astype(np.int64)


def merge_catch_ups(series: Series, notes: list[Note]) -> Series:
    """Make one report of a run of zeros and the count after it, where true zeros are implausible."""
    values, days = series.values, series.days.copy()
    edges = np.diff(np.concatenate([[0], values == 0, [0]]).astype(np.int8))
    starts, ends = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
    inner = (starts > 0) & (ends < len(values))
    starts, ends = starts[inner], ends[inner]
    if not len(starts):
        return series
    elapsed = np.append(0, np.cumsum(days))
    silent, whole = elapsed[ends] - elapsed[starts], elapsed[ends + 1] - elapsed[starts]
    unbroken = (series.dates[ends] - series.dates[starts]).astype(np.int64) + days[starts] == whole
    after = np.where(values[ends] > 0, values[ends] / whole, np.inf)  # a correction says nothing of the rate
    rate = np.minimum(_rate_before(series, starts, 2 * silent), after)
    merged = unbroken & _are_implausible(rate * silent / (ends - starts), ends - starts)
    starts, ends, whole = starts[merged], ends[merged], whole[merged]
    days[ends] = whole
    change = np.zeros(len(values), np.int64)
    change[starts], change[ends] = 1, -1
    keep = np.cumsum(change) == 0
    # The first of a row of batched reports has nothing before it to be judged by, so it follows the next two.
    first = int(np.argmax(values != 0))
    is_batched = len(ends) > 1 and (starts[0], starts[1], whole[0]) == (first + 1, ends[0] + 1, whole[1])
    if is_batched and values[first] > values[ends[0]] / np.sqrt(whole[0] / days[first]):
        keep[:first] = series.dates[:first] <= series.dates[first] - np.timedelta64(whole[0], "D")
        days[first], ends = whole[0], np.append(first, ends)
    for i in ends.tolist():
        text = f"{figure(values[i])} follows zeros, and is read as one report of {days[i]} days"
        notes.append(series.note(i, "catch-up", text))
    return replace(series, days=days).select(keep)


def drop_unreported_end(series: Series, blank_dates: Dates, notes: list[Note]) -> Series:
    """Remove final zeros that are implausible after the last count, or whose cells were empty."""
    nonzero = np.flatnonzero(series.values)
    if not len(nonzero) or nonzero[-1] == len(series.values) - 1:
        return series
    last = nonzero[-1]
    start, zeros = last + 1, len(series.values) - last - 1
    rate = _rate_before(series, np.array([start]), np.array([0]))
    if series.values[last] > 0:  # an outbreak that dwindles to nothing has a small last count
        rate = np.minimum(rate, series.values[last] / series.days[last])
    # Only the first few zeros are judged: an outbreak that has ended gives any number of them.
    # Zeros that are fewer than those before the last report are the wait for the next one.
    # So are those of days that were silent a week before, though a stray count came since.
    usual = min(int(np.searchsorted(series.dates, series.dates[-1] - np.timedelta64(7, "D"))), last)
    waited = series.days[start:].sum()
    is_waiting = any(waited < series.days[row] and series.values[row] >= 7 for row in (usual, last))
    if not (is_waiting or _are_implausible(rate * series.days[start], np.array([min(zeros, 3)]))[0]):
        stated = np.flatnonzero(~np.isin(series.dates, blank_dates))
        start = max(start, stated[-1] + 1 if len(stated) else 0)
    if start == len(series.values):
        return series
    text = (
        f"nothing is reported from here to {series.dates[-1]}; these dates are left out, not taken as zeros"
    )
    notes.append(series.note(start, "unreported", text))
    return series.select(np.arange(len(series.values)) < start)


def _rate_before(series: Series, indices: Integers, look_back: Integers) -> Floats:
    """The mean count a day before each index, over at least two weeks where there are that many."""
    elapsed = np.append(0, np.cumsum(series.days))
    counted = np.append(0, np.cumsum(np.maximum(series.values, 0)))
    since = elapsed[indices] - np.maximum(look_back, _LOOK_BACK_DAYS)
    first = np.maximum(np.searchsorted(elapsed, since, side="right") - 1, 0)
    return np.asarray((counted[indices] - counted[first]) / (elapsed[indices] - elapsed[first]))


def _are_implausible(expected: Floats, zeros: Integers) -> Flags:
    """Whether so many reports in a row, each `expected` to be this large, would hardly all be zero."""
    return np.asarray(-_DISPERSION * zeros * np.log1p(expected / _DISPERSION) < _IMPLAUSIBLE)
