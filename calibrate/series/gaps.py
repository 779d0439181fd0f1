"""Absent rows. Each is a missing report, unless something shows that the next count covers it."""

from dataclasses import replace

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.ingest.options import option
from calibrate.series.periods import periods
from calibrate.series.reports import Reports
from calibrate.series.series import Note, Series, where

# These constants were set by hand, unless a source is given.

# An interval is a schedule once it comes several times in a row. Short ones repeat by chance more easily.
_LONG_INTERVAL_DAYS = 5
_REPEATS_IF_LONG = 3
_REPEATS_IF_SHORT = 6
_MIN_GAP = 1.5  # periods. An interval this long is nearer to two reports than to one.
_MULTIPLE_TOLERANCE = 0.2  # periods. Months, for one, are of uneven length.
_MAX_GAPS_WITHOUT_HINT = 2  # With more, a note names the option that says what gaps mean.

# Whether a count covers the gap before it is decided by log-odds.
_PRIOR_AGAINST_COVERING = 1.5  # before the counts' sizes are seen
_MAX_FROM_OTHER_GAPS = 4.0  # what the series' other gaps can add, either way

# The scatter is the standard deviation of the logarithm of a count about its neighbours'.
_USUAL_SCATTER = 0.3  # where too few counts show it
_MIN_RESIDUALS = 4  # that do show it
_MIN_SCATTER = 0.1
_SD_PER_MAD = 1.48  # A normal distribution's standard deviation is this times its median absolute deviation.


def usual_periods(dates: Dates) -> Integers:
    """Return the days that each report would cover if no row were absent.

    The schedule may change along the series, as from daily to weekly. An interval that is no multiple of the
    schedule's is taken as it is.
    """
    intervals = periods(dates)
    if len(intervals) < 3:
        return intervals
    commonest = _commonest_interval(intervals)
    latest_on_schedule = _latest_on_schedule(intervals)
    usual = np.where(latest_on_schedule >= 0, intervals[latest_on_schedule], commonest)
    # An interval shorter than the schedule's shows that the schedule has ended.
    usual = np.where(intervals < usual, commonest, usual)

    multiples = intervals / np.maximum(usual, 1)
    is_whole_multiple = np.abs(multiples - multiples.round()) < _MULTIPLE_TOLERANCE
    has_absent_rows = (usual > 0) & (multiples >= _MIN_GAP) & is_whole_multiple
    return np.where(has_absent_rows, usual, intervals)


def _latest_on_schedule(intervals: Integers) -> Integers:
    """Return for each report the index of the latest one, itself included, that kept to a schedule, or -1."""
    run_numbers = np.cumsum(np.append(0, intervals[1:] != intervals[:-1]))
    run_lengths = np.bincount(run_numbers)[run_numbers]
    repeats_needed = np.where(intervals >= _LONG_INTERVAL_DAYS, _REPEATS_IF_LONG, _REPEATS_IF_SHORT)
    on_schedule = np.where(run_lengths >= repeats_needed, np.arange(len(intervals)), -1)
    return np.maximum.accumulate(on_schedule)


def _commonest_interval(intervals: Integers) -> int:
    """Return the shortest interval that recurs at least half as often as any, or 0 if none recurs.

    With half of its rows absent, a daily series may have more intervals of two days than of one.
    """
    frequencies = np.bincount(intervals[1:])  # The first interval is only a guess.
    if frequencies.max() <= 1:
        return 0
    return int(np.argmax(frequencies >= max(2, frequencies.max() / 2)))


def fill_with_zeros(reports: Reports) -> Reports:
    """Add a count of zero for each absent row, as `gaps = "zero"` asks. Running totals alone are left as they are."""
    if not reports.has_counts:
        return reports
    intervals = periods(reports.dates)
    own_periods = np.where(np.isnan(reports.days), usual_periods(reports.dates), reports.days)
    # Each row is repeated, once for itself and once for each absent row before it.
    copies = np.round(intervals / np.minimum(intervals, own_periods)).astype(np.int64)
    copies[0] = 1
    source = np.repeat(np.arange(len(copies)), copies)
    rows = reports.take(source)

    # The last copy is the row itself. The others become zeros, evenly spaced before it.
    steps_back = np.cumsum(copies)[source] - 1 - np.arange(len(source))
    is_added = steps_back != 0
    spacing = (intervals / copies)[source]
    return replace(
        rows,
        dates=rows.dates - np.round(steps_back * spacing).astype("timedelta64[D]"),
        counts=np.where(is_added, 0, rows.counts),
        totals=np.where(is_added, np.nan, rows.totals),
        days=np.where(is_added, np.nan, rows.days),
        has_exact_periods=True,
    )


def close_gaps(
    series: Series,
    usual_days: Integers,
    *,
    is_settled: Flags,
    has_rise: Flags,
    gaps_option: str | None,
    notes: list[Note],
) -> Series:
    """Shorten the period of each count that follows a gap and does not cover it.

    Args:
        series: Counts whose `days` reach back to the report before.
        usual_days: The period that each would have if no row were absent.
        is_settled: The counts whose period is beyond question, as it is stated or agrees with the totals.
        has_rise: The counts beside a rise in the running total. If not settled, these do not cover their gap.
        gaps_option: What the user says that an absent row means.
        notes: A note on each gap is added to these.
    """
    intervals = series.days
    is_after_first = series.dates > series.dates[:1]
    after_gap = (intervals >= _MIN_GAP * usual_days) & ~is_settled & is_after_first
    if not after_gap.any():
        return series
    if gaps_option:
        covers_gap = after_gap & (gaps_option == "covered")
    else:
        covers_gap = _are_large_enough_to_cover(series, usual_days, after_gap) & ~has_rise

    days = intervals.copy()
    for i in where(after_gap):
        if covers_gap[i]:
            text = f"follows a gap, and is read as the total of {intervals[i]} days"
            notes.append(series.note(i, "gap", text))
        else:
            days[i] = usual_days[i]
            notes.append(missing_before(series, i, intervals[i] - usual_days[i]))

    if not gaps_option and (after_gap & ~has_rise).sum() > _MAX_GAPS_WITHOUT_HINT:
        remedy = option("gaps", "zero", "missing", "covered")
        text = f"some dates have no report; {remedy} says what that means"
        notes.append(Note(None, series.region, series.name, "assumption", text))
    return replace(series, days=days)


def missing_before(series: Series, index: int, days: int) -> Note:
    """Return the note that no report covers so many days before the one at `index`."""
    return series.note(index, "gap", f"no report covers the {days} day(s) before this one: missing, not zero")


def _are_large_enough_to_cover(series: Series, usual_days: Integers, after_gap: Flags) -> Flags:
    """Say of each count after a gap whether it is nearer to the whole gap's worth than to one report's."""
    midpoints = series.dates.astype(np.int64) - (usual_days - 1) / 2
    # A count after a gap is taken here for one report's. Adding a half gives a zero a logarithm.
    days = np.where(after_gap, usual_days, series.days)
    log_rates = np.log((np.maximum(series.values, 0) + 0.5) / days)
    known_times = midpoints[~after_gap]
    known_log_rates = log_rates[~after_gap]
    if len(known_log_rates) < 2:
        return np.zeros(len(log_rates), bool)

    expected = np.interp(midpoints, known_times, known_log_rates)
    # The logarithm of a Poisson count has a variance of about 1 / mean.
    poisson_variances = 1 / (np.exp(expected) * usual_days + 0.5)
    variances = _scatter(known_times, known_log_rates) ** 2 + poisson_variances

    # The excess is normal, about 0 if the count is one report's and about `excess_if_covering` if it is the
    # whole gap's. The evidence is the log-likelihood ratio of the second to the first.
    excess = log_rates - expected
    excess_if_covering = np.log(series.days / usual_days)
    evidence = np.where(after_gap, (excess**2 - (excess - excess_if_covering) ** 2) / (2 * variances), 0)

    # A publisher tends to treat all its gaps alike, so each borrows a limited amount from the others.
    limited = np.clip(evidence, -_MAX_FROM_OTHER_GAPS, _MAX_FROM_OTHER_GAPS)
    from_others = np.clip(limited.sum() - limited, -_MAX_FROM_OTHER_GAPS, _MAX_FROM_OTHER_GAPS)
    return np.asarray(after_gap & (evidence + from_others > _PRIOR_AGAINST_COVERING))


def _scatter(times: Floats, log_rates: Floats) -> float:
    """Return a robust standard deviation of each log rate about the line through its two neighbours."""
    positions = np.diff(times)[:-1] / (times[2:] - times[:-2])  # from 0 at one neighbour to 1 at the other
    residuals = log_rates[1:-1] - log_rates[:-2] - positions * (log_rates[2:] - log_rates[:-2])
    if len(residuals) < _MIN_RESIDUALS:
        return _USUAL_SCATTER
    return max(_SD_PER_MAD * float(np.median(np.abs(residuals))), _MIN_SCATTER)
