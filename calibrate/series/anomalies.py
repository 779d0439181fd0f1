"""Counts that are bookkeeping rather than events: negative corrections and backlog dumps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibrate.common.arrays import Floats, Integers
from calibrate.series.series import Note, Series, figure, where

_SPIKE = 3.5  # times the busiest neighbours
_SMALLEST_DUMP = 30  # a spike below this may be one real cluster
_GROWTH = 0.1  # a day: how much higher a real peak can be than the reports on both sides
# With no later report, a jump may be the start of a wave as fast as Omicron's, so the bar is higher.
_SPIKE_AT_END, _GROWTH_AT_END = 5.5, 0.25
_STEEPEST = 20.0  # in WHO's weekly series most jumps of 12 to 20 times lasted, and one in five greater ones
_STEEPEST_FROM_A_FALL, _SURE_FALL = (
    8.0,
    100,
)  # there, after a fall to 100 or more, one in four greater ones lasted
_LONGEST_DUMP = 3  # reports


def anomaly_notes(series: Series) -> list[Note]:
    notes = [series.note(i, "negative", describe_negative(series, i)) for i in where(series.values < 0)]
    return notes + [series.note(i, "backlog", describe_backlog(series, i)) for i in find_backlogs(series)]


def describe_negative(series: Series, index: int) -> str:
    return f"{figure(series.values[index])} is a negative correction"


def describe_backlog(series: Series, index: int) -> str:
    return f"{figure(series.values[index])} is far above the reports around it, and looks like a backlog"


def find_backlogs(series: Series) -> list[int]:
    """Reports, or a few in a row, whose daily rate towers over their neighbours', with no shortfall to explain it.

    Growth is not one, since the next report is as high; nor is a weekday's peak, since it recurs.
    """
    if len(series.values) < 5:
        return []
    days = _days_with_silence(series)
    rates = np.maximum(series.values, 0) / days
    found: set[int] = set()
    for length in range(1, _LONGEST_DUMP + 1):
        lowest = sliding_window_view(np.where(series.values >= _SMALLEST_DUMP, rates, 0), length).min(axis=1)
        adjacent = np.maximum(np.append(0, rates[:-length]), np.append(rates[length:], 0))
        for first in where(lowest > _SPIKE * adjacent):
            run = range(first, first + length)
            if _is_dump(series, run, rates, days, adjacent[first]):
                found.update(run)
    return sorted(found)


def _days_with_silence(series: Series) -> Floats:
    """A report after zeros may be of their days too, as a weekly one is, even where they might be true."""
    elapsed = np.cumsum(series.days)
    spoke = np.maximum.accumulate(np.where(series.values > 0, elapsed, 0))
    return np.asarray(np.maximum(series.days, np.minimum(elapsed - np.append(0, spoke[:-1]), 7)))


def _is_dump(series: Series, run: range, rates: Floats, days: Floats, adjacent: float) -> bool:
    values, span, is_last = series.values, days[run].sum(), run.stop == len(rates)
    factor = _SPIKE * np.exp(_GROWTH * min(span, 14))
    if is_last:
        last = run.start - 1
        was_falling = days[last] >= 7 and values[last] >= _SURE_FALL and rates[last] <= rates[last - 1]
        steepest = _STEEPEST_FROM_A_FALL if was_falling else _STEEPEST
        factor = min(_SPIKE_AT_END * np.exp(_GROWTH_AT_END * span), steepest)
    near = np.setdiff1d(neighbours(series, run.start), run)
    earlier = near[near < run.start]
    if rates[run].min() <= factor * adjacent or len(near) < 4 or not rates[earlier].any():
        return False
    if (is_last or len(run) > 1) and values[run].sum() > series.opening + values[: run.start].sum():
        return False  # an outbreak's onset, or all of a short one
    # The second highest where there are enough, so that one dump does not hide another.
    busy = np.sort(rates[near])[-2 if len(near) - len(earlier) >= 2 or len(earlier) >= 14 else -1] * span
    recent = earlier[-7:]
    shortfall = (np.maximum(rates[near].mean() - rates[recent], 0) * series.days[recent]).sum()
    return bool(values[run].sum() - shortfall > max(factor * busy, busy + _SMALLEST_DUMP))


def neighbours(series: Series, index: int) -> Integers:
    """The other reports within two weeks, or within four reports where they are sparser."""
    reach = np.timedelta64(14, "D")
    first = min(int(np.searchsorted(series.dates, series.dates[index] - reach)), max(index - 4, 0))
    last = max(int(np.searchsorted(series.dates, series.dates[index] + reach, "right")), index + 5)
    return np.delete(np.arange(first, min(last, len(series.dates))), index - first)
