"""Absent rows. Each is a missing report, unless something shows that the next count covers it."""

from dataclasses import replace

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats, Integers
from calibrate.ingest.options import option
from calibrate.series.periods import periods
from calibrate.series.series import Note, Series, where

PRESUMPTION = 1.5  # the log-odds against covering, before the counts' sizes are seen
MOST_FROM_OTHERS = 4.0  # what the file's other gaps can add, either way
USUAL_SCATTER = 0.3  # of the logarithm of a count about its neighbours', where too few show it


def usual_periods(dates: Dates) -> Integers:
    """What each report would cover were no row absent. A schedule may change, as from daily to weekly."""
    gaps = periods(dates)
    if len(gaps) < 3:
        return gaps
    runs = np.cumsum(np.append(0, gaps[1:] != gaps[:-1]))
    is_schedule = np.bincount(runs)[runs] >= np.where(gaps >= 5, 3, 6)
    latest = np.maximum.accumulate(np.where(is_schedule, np.arange(len(gaps)), -1))
    counts = np.bincount(gaps[1:])
    # With half of its rows absent, a daily series may have more gaps of two days than of one.
    commonest = int(np.argmax(counts >= max(2, counts.max() / 2))) if counts.max() > 1 else 0
    usual = np.where(latest >= 0, gaps[latest], commonest)
    usual = np.where(gaps < usual, commonest, usual)
    multiples = gaps / np.maximum(usual, 1)
    is_multiple = (usual > 0) & (multiples >= 1.5) & (np.abs(multiples - multiples.round()) < 0.2)
    return np.where(is_multiple, usual, gaps)


def close_gaps(
    series: Series, single: Integers, is_settled: Flags, has_rise: Flags, given: str | None, notes: list[Note]
) -> Series:
    """`single` is the period of one report. Where there are totals, they have shown whether a count covers its gap."""
    gaps, days = series.days, series.days.copy()
    after_gap = (gaps >= 1.5 * single) & ~is_settled & (series.dates > series.dates[:1])
    if not after_gap.any():
        return series
    covers = after_gap & (given == "covered") if given else _covering(series, single, after_gap) & ~has_rise
    for i in where(after_gap):
        if covers[i]:
            notes.append(series.note(i, "gap", f"follows a gap, and is read as the total of {gaps[i]} days"))
        else:
            days[i] = single[i]
            notes.append(missing_before(series, i, gaps[i] - single[i]))
    if not given and (after_gap & ~has_rise).sum() > 2:
        text = (
            f"some dates have no report; {option('gaps', 'zero', 'missing', 'covered')} says what that means"
        )
        notes.append(Note(None, series.region, series.name, "assumption", text))
    return replace(series, days=days)


def missing_before(series: Series, index: int, days: int) -> Note:
    return series.note(index, "gap", f"no report covers the {days} day(s) before this one: missing, not zero")


def _covering(series: Series, single: Integers, after_gap: Flags) -> Flags:
    """Whether each count is nearer to its whole gap's worth than to one report's, given how counts scatter."""
    times, values = series.dates.astype(np.int64) - (single - 1) / 2, np.maximum(series.values, 0)
    rates = np.log((values + 0.5) / np.where(after_gap, single, series.days))
    known_times, known = times[~after_gap], rates[~after_gap]
    if len(known) < 2:
        return np.zeros(len(values), bool)
    expected = np.interp(times, known_times, known)
    shares = np.diff(known_times)[:-1] / (known_times[2:] - known_times[:-2])
    misses: Floats = known[1:-1] - known[:-2] - shares * (known[2:] - known[:-2])
    scatter = max(1.48 * float(np.median(np.abs(misses))), 0.1) if len(misses) >= 4 else USUAL_SCATTER
    variances = scatter**2 + 1 / (np.exp(expected) * single + 0.5)
    excess, due = rates - expected, np.log(series.days / single)
    evidence = np.where(after_gap, (excess**2 - (excess - due) ** 2) / (2 * variances), 0)
    limited = np.clip(evidence, -MOST_FROM_OTHERS, MOST_FROM_OTHERS)
    others = np.clip(limited.sum() - limited, -MOST_FROM_OTHERS, MOST_FROM_OTHERS)
    return np.asarray(after_gap & (evidence + others > PRESUMPTION))
