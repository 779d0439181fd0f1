"""Stated periods that overlap: a year beside its months, a week across New Year, or rolling sums."""

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats, Integers


def holding_others(dates: Dates, days: Floats) -> Flags:
    """The rows whose period holds two or more shorter ones. Dates are in order."""
    ends, holds = dates.astype(np.int64), np.zeros(len(dates), bool)
    starts = ends - days
    firsts, lasts = np.searchsorted(ends, starts, side="right"), np.searchsorted(ends, ends, side="right")
    for i in np.flatnonzero((lasts - firsts > 2) & (days > np.nanmin(days, initial=np.inf))):
        inside = slice(firsts[i], lasts[i])
        holds[i] = len(set(ends[inside][(starts[inside] >= starts[i]) & (days[inside] < days[i])])) > 1
    return holds


def overlap(dates: Dates, days: Integers) -> Integers:
    """The days of each period that the one before has too."""
    return np.maximum(days - np.append(days[:1], np.diff(dates).astype(np.int64)), 0)
