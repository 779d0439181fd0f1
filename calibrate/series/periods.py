"""The days that each count covers, where a file writes a zero for "no report".

Zeros are taken for silence only if true zeros are implausible, given the rate of events around them. Silence
that ends in a count is one longer report, a catch-up. Silence at the end of a series is left out.
"""

from dataclasses import replace

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.series.series import Note, Series, figure

# These constants were set by hand.
_DISPERSION = 4.0  # The negative binomial size. Reports are far noisier than Poisson counts.
_IMPLAUSIBLE = np.log(1e-3)  # the log-probability below which a run of zeros is not believed
_LOOK_BACK_DAYS = 14  # the least over which a rate is averaged, so that weekdays even out
_MAX_ZEROS_JUDGED = 3  # at the end of a series, since an outbreak that has ended gives any number of them
_MIN_BATCH = 7  # A smaller count over several days does not show that the publisher reports in batches.


def periods(dates: Dates) -> Integers:
    """Return the days since the previous report. The first is taken to cover the least of the next three."""
    gaps = np.diff(dates).astype(np.int64)
    first = gaps[:3].min() if len(gaps) else 1
    return np.append(first, gaps)[: len(dates)].astype(np.int64)


def merge_catch_ups(series: Series, notes: list[Note]) -> Series:
    """Make one report of a run of zeros and the count after it, where true zeros are implausible."""
    # Run k has zeros from starts[k] up to ends[k], which is the index of the count after them.
    starts, ends = _inner_runs_of_zeros(series.values)
    if not len(starts):
        return series
    elapsed = np.append(0, np.cumsum(series.days))
    silent_days = elapsed[ends] - elapsed[starts]
    merged_days = elapsed[ends + 1] - elapsed[starts]
    is_catch_up = _are_catch_ups(series, starts, ends, silent_days, merged_days)
    starts = starts[is_catch_up]
    ends = ends[is_catch_up]
    merged_days = merged_days[is_catch_up]

    days = series.days.copy()
    days[ends] = merged_days
    keep = _outside_runs(len(days), starts, ends)

    # The first of a row of batched reports has nothing before it to be judged by, so it follows the next two.
    first = int(np.argmax(series.values != 0))
    if _opens_batches(series, first, starts, ends, merged_days):
        days[first] = merged_days[0]
        keep[:first] = series.dates[:first] <= series.dates[first] - np.timedelta64(merged_days[0], "D")
        ends = np.append(first, ends)

    for i in ends.tolist():
        text = f"{figure(series.values[i])} follows zeros, and is read as one report of {days[i]} days"
        notes.append(series.note(i, "catch-up", text))
    return replace(series, days=days).select(keep)


def _inner_runs_of_zeros(values: Floats) -> tuple[Integers, Integers]:
    """Return the start and the stop of each run of zeros that has a count on both sides."""
    edges = np.diff(np.concatenate([[0], values == 0, [0]]).astype(np.int8))
    starts = np.flatnonzero(edges == 1)
    ends = np.flatnonzero(edges == -1)
    is_inner = (starts > 0) & (ends < len(values))
    return starts[is_inner], ends[is_inner]


def _are_catch_ups(
    series: Series, starts: Integers, ends: Integers, silent_days: Integers, merged_days: Integers
) -> Flags:
    """Say of each run of zeros whether it is implausible at the lower of the rates before and after it."""
    calendar_days = (series.dates[ends] - series.dates[starts]).astype(np.int64) + series.days[starts]
    has_no_gap = calendar_days == merged_days

    next_counts = series.values[ends]
    # A negative correction says nothing of the rate.
    rate_after = np.where(next_counts > 0, next_counts / merged_days, np.inf)
    rate = np.minimum(_rate_before(series, starts, look_back=2 * silent_days), rate_after)
    zeros = ends - starts
    return np.asarray(has_no_gap & _are_implausible(rate * silent_days / zeros, zeros))


def _outside_runs(length: int, starts: Integers, ends: Integers) -> Flags:
    """Flag the indices that are in none of the runs."""
    edges = np.zeros(length, np.int64)
    edges[starts] = 1
    edges[ends] = -1
    return np.asarray(np.cumsum(edges) == 0)


def _opens_batches(
    series: Series, first: int, starts: Integers, ends: Integers, merged_days: Integers
) -> bool:
    """Say whether the count at `first` is directly followed by two catch-ups of one length, and is of their size."""
    if len(ends) < 2:
        return False
    are_consecutive = starts[0] == first + 1 and starts[1] == ends[0] + 1
    if not are_consecutive or merged_days[0] != merged_days[1]:
        return False
    # The geometric mean of a whole batch and of one report's part of it.
    midpoint = series.values[ends[0]] / np.sqrt(merged_days[0] / series.days[first])
    return bool(series.values[first] > midpoint)


def drop_unreported_end(series: Series, blank_dates: Dates, notes: list[Note]) -> Series:
    """Remove final zeros that are implausible after the last count, or whose cells were empty."""
    length = len(series.values)
    nonzero = np.flatnonzero(series.values)
    if not len(nonzero) or nonzero[-1] == length - 1:
        return series
    last_count = int(nonzero[-1])
    first_dropped = last_count + 1

    if not _awaits_next_batch(series, last_count) and not _ends_implausibly(series, last_count):
        # The zeros are believed, as far as the file wrote them.
        written = np.flatnonzero(~np.isin(series.dates, blank_dates))
        if len(written):
            first_dropped = max(first_dropped, int(written[-1]) + 1)
    if first_dropped == length:
        return series

    text = (
        f"nothing is reported from here to {series.dates[-1]}; these dates are left out, not taken as zeros"
    )
    notes.append(series.note(first_dropped, "unreported", text))
    return series.select(np.arange(length) < first_dropped)


def _awaits_next_batch(series: Series, last_count: int) -> bool:
    """Say whether the final zeros are only the wait for the next report: they are shorter than a recent batch.

    The report of a week before is asked as well as the last, since a stray count may have come since.
    """
    week_before = int(np.searchsorted(series.dates, series.dates[-1] - np.timedelta64(7, "D")))
    recent = (min(week_before, last_count), last_count)
    days_waited = series.days[last_count + 1 :].sum()
    return any(days_waited < series.days[i] and series.values[i] >= _MIN_BATCH for i in recent)


def _ends_implausibly(series: Series, last_count: int) -> bool:
    """Say whether the first few zeros after the last count are implausible at the rate before them."""
    first_zero = last_count + 1
    rate = _rate_before(series, np.array([first_zero]), look_back=np.array([0]))
    if series.values[last_count] > 0:  # An outbreak that dwindles to nothing has a small last count.
        rate = np.minimum(rate, series.values[last_count] / series.days[last_count])
    zeros = min(len(series.values) - first_zero, _MAX_ZEROS_JUDGED)
    return bool(_are_implausible(rate * series.days[first_zero], np.array([zeros]))[0])


def _rate_before(series: Series, indices: Integers, look_back: Integers) -> Floats:
    """Return the mean daily count over `look_back` days before each index, or over two weeks if that is longer."""
    elapsed = np.append(0, np.cumsum(series.days))
    counted = np.append(0, np.cumsum(np.maximum(series.values, 0)))
    since = elapsed[indices] - np.maximum(look_back, _LOOK_BACK_DAYS)
    first = np.maximum(np.searchsorted(elapsed, since, side="right") - 1, 0)
    return np.asarray((counted[indices] - counted[first]) / (elapsed[indices] - elapsed[first]))


def _are_implausible(expected: Floats, zeros: Integers) -> Flags:
    """Say whether so many reports in a row, each `expected` to be this large, would hardly all be zero."""
    # A negative binomial count of mean m and size k is zero with probability (1 + m / k) ** -k.
    log_probability = -_DISPERSION * zeros * np.log1p(expected / _DISPERSION)
    return np.asarray(log_probability < _IMPLAUSIBLE)
