"""Counts that are bookkeeping rather than events: negative corrections and backlog dumps.

A backlog dump is old events published all at once. It shows as one report, or a few in a row, whose daily rate
is far above its neighbours'. Growth is not a dump, since the next report is as high. Nor is a weekday's peak,
since it recurs, or a report that only makes up for a shortfall in those before it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from calibrate.common.arrays import Floats, Integers
from calibrate.series.series import Note, Series, figure, where

# These constants were set by hand, unless a source is given.
_LONGEST_DUMP = 3  # reports in a row
_SMALLEST_DUMP = 30  # A spike of fewer events than this may be one real cluster.
_LONGEST_SILENCE = 7  # days that a report after zeros may be of, as a weekly one is

# A dump exceeds its busiest neighbours by the factor _SPIKE * exp(_GROWTH * days), since a real peak can stand
# further above the reports on both sides when they are far apart. That is about 4 for a day and 7 for a week.
_SPIKE = 3.5
_GROWTH = 0.1  # per day
_MAX_GROWTH_DAYS = 14  # Without this limit, a monthly report would need a factor of 70.

# With no later report, a jump may be the start of a wave as fast as Omicron's, so the bar is higher.
_SPIKE_AT_END = 5.5
_GROWTH_AT_END = 0.25  # per day
# In WHO's weekly series most jumps of 12 to 20 times lasted, but only one in five greater ones.
_MAX_FACTOR_AT_END = 20.0
# In the same series, after a fall to a count of 100 or more, only one in four jumps of over 8 times lasted.
_MAX_FACTOR_AFTER_FALL = 8.0
_MIN_COUNT_AFTER_FALL = 100

# A report's neighbours are those within two weeks, or within four reports where they are sparser.
_NEIGHBOUR_DAYS = 14
_NEIGHBOUR_REPORTS = 4
_MIN_NEIGHBOURS = 4  # Fewer do not show what is usual.
# With this many later neighbours, or this many earlier ones, the busiest can be set aside as another dump.
_ENOUGH_LATER = 2
_ENOUGH_EARLIER = 14
_SHORTFALL_REPORTS = 7  # how far back a report may make up for low ones


def anomaly_notes(series: Series) -> list[Note]:
    """Return a note on each negative count and each backlog dump."""
    negatives = [series.note(i, "negative", describe_negative(series, i)) for i in where(series.values < 0)]
    backlogs = [series.note(i, "backlog", describe_backlog(series, i)) for i in find_backlogs(series)]
    return negatives + backlogs


def describe_negative(series: Series, index: int) -> str:
    """Return the text of the note on a negative count."""
    return f"{figure(series.values[index])} is a negative correction"


def describe_backlog(series: Series, index: int) -> str:
    """Return the text of the note on a backlog dump."""
    return f"{figure(series.values[index])} is far above the reports around it, and looks like a backlog"


def find_backlogs(series: Series) -> list[int]:
    """Return the indices of the reports that are backlog dumps, in order."""
    if len(series.values) <= _MIN_NEIGHBOURS:
        return []
    days = _days_with_silence(series)
    rates = np.maximum(series.values, 0) / days
    large_rates = np.where(series.values >= _SMALLEST_DUMP, rates, 0)
    dumps: set[int] = set()
    for length in range(1, _LONGEST_DUMP + 1):
        # Every run of this length is screened at once, since few of them need the full test.
        lowest_in_run = sliding_window_view(large_rates, length).min(axis=1)
        rate_before = np.append(0, rates[:-length])
        rate_after = np.append(rates[length:], 0)
        adjacent_rates = np.maximum(rate_before, rate_after)
        for first in where(lowest_in_run > _SPIKE * adjacent_rates):
            run = range(first, first + length)
            if _is_dump(series, run, rates, days, adjacent_rates[first]):
                dumps.update(run)
    return sorted(dumps)


def neighbours(series: Series, index: int) -> Integers:
    """Return the indices of the other reports within two weeks, or within four reports if that is further."""
    dates = series.dates
    reach = np.timedelta64(_NEIGHBOUR_DAYS, "D")
    first_in_reach = int(np.searchsorted(dates, dates[index] - reach))
    stop_of_reach = int(np.searchsorted(dates, dates[index] + reach, "right"))
    first = min(first_in_reach, max(index - _NEIGHBOUR_REPORTS, 0))
    stop = min(max(stop_of_reach, index + _NEIGHBOUR_REPORTS + 1), len(dates))
    return np.delete(np.arange(first, stop), index - first)


def _days_with_silence(series: Series) -> Floats:
    """Return the days that each report may be of: its own, and those of any zeros just before it.

    The zeros count even where they might be true, so that a weekly report in a daily file is not a spike.
    """
    elapsed = np.cumsum(series.days)
    latest_positive = np.maximum.accumulate(np.where(series.values > 0, elapsed, 0))
    since_positive = elapsed - np.append(0, latest_positive[:-1])
    return np.asarray(np.maximum(series.days, np.minimum(since_positive, _LONGEST_SILENCE)))


def _is_dump(series: Series, run: range, rates: Floats, days: Floats, adjacent_rate: float) -> bool:
    """Say whether a run of reports is a dump. `adjacent_rate` is the higher daily rate of the two beside it."""
    factor = _required_factor(series, run, rates, days)
    if rates[run].min() <= factor * adjacent_rate:
        return False

    nearby = np.setdiff1d(neighbours(series, run.start), run)
    earlier = nearby[nearby < run.start]
    if len(nearby) < _MIN_NEIGHBOURS or not rates[earlier].any():
        return False
    if _may_be_outbreak(series, run):
        return False

    busy_count = _busy_rate(rates[nearby], len(earlier)) * days[run].sum()
    recent = earlier[-_SHORTFALL_REPORTS:]
    shortfall = (np.maximum(rates[nearby].mean() - rates[recent], 0) * series.days[recent]).sum()
    unexplained = series.values[run].sum() - shortfall
    return bool(unexplained > max(factor * busy_count, busy_count + _SMALLEST_DUMP))


def _required_factor(series: Series, run: range, rates: Floats, days: Floats) -> float:
    """Return how many times its neighbours' daily rate a run must exceed to be a dump."""
    run_days = days[run].sum()
    if run.stop < len(rates):
        return float(_SPIKE * np.exp(_GROWTH * min(run_days, _MAX_GROWTH_DAYS)))

    previous = run.start - 1
    was_falling = (
        days[previous] >= 7  # A fall from one day to the next may be only the weekday's.
        and series.values[previous] >= _MIN_COUNT_AFTER_FALL
        and rates[previous] <= rates[previous - 1]
    )
    limit = _MAX_FACTOR_AFTER_FALL if was_falling else _MAX_FACTOR_AT_END
    return float(min(_SPIKE_AT_END * np.exp(_GROWTH_AT_END * run_days), limit))


def _may_be_outbreak(series: Series, run: range) -> bool:
    """Say whether a run may be an outbreak's onset, or all of a short one: it outweighs everything before it."""
    is_lone_spike = len(run) == 1 and run.stop < len(series.values)
    if is_lone_spike:
        return False
    total_before = series.opening + series.values[: run.start].sum()
    return bool(series.values[run].sum() > total_before)


def _busy_rate(nearby_rates: Floats, earlier_count: int) -> float:
    """Return the highest rate, or the second highest if there are enough, so that one dump does not hide another."""
    ranked = np.sort(nearby_rates)
    later_count = len(nearby_rates) - earlier_count
    if later_count >= _ENOUGH_LATER or earlier_count >= _ENOUGH_EARLIER:
        return float(ranked[-2])
    return float(ranked[-1])
