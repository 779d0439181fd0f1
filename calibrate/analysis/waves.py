"""Which days an R0 is of. Paths are (day, draw).

A period is chosen once, from the median path, and then evaluated for every draw. Each draw's own maximum
would be biased upward by all the noise in its path.
"""

import numpy as np

from calibrate.analysis.derived import Period
from calibrate.common.arrays import Floats

WAVE = 2.0  # infections rise by this factor in a wave, and fall by it between two
LEAST_GROWTH = 1.25  # a window with no such wave still shows growth if they rise by this factor
WEEK, FORTNIGHT = 7, 14
# How far a longer period's mean may fall below the best week's. A walk overshoots before a sudden lockdown, and
# on 60 made-up outbreaks with one, 0.1 gave the least error among 0.03 to 0.15 (not those in docs/validation.md).
SAME_WITHIN = 0.1
SURE = 0.975


def find_waves(growth: Floats) -> list[Period]:
    """The stretches in which infections surely grew, each from its trough. `growth` is daily.

    One ends when its growth has fallen to half the fastest. Nearer the peak, R0 says more of the immunity that
    is assumed than of the data.
    """
    typical = np.median(growth, axis=1)
    level = np.cumsum(typical)

    def rises(factor: float) -> list[Period]:
        found, trough, peak, least = list[Period](), 0, 0, np.log(factor)
        for day, height in enumerate([*level, -np.inf]):
            if level[peak] - max(height, level[trough]) >= least:
                found.append(Period(trough, peak))
                trough = peak = day
            elif day < len(level) and height < level[trough]:
                trough = peak = day
            elif day < len(level) and height > level[peak]:
                peak = day
        return [each for each in found if np.mean(growth[each.days].sum(axis=0) > 0) >= SURE]

    def while_fast(rise: Period) -> Period:
        length = min(WEEK, rise.last - rise.first + 1)
        weekly = np.convolve(typical[rise.days], np.ones(length), "valid")
        last_week = np.flatnonzero(weekly >= weekly.max() / 2)[-1]
        return Period(rise.first, rise.first + int(last_week) + length - 1)

    slight = sorted(rises(LEAST_GROWTH), key=lambda each: level[each.first] - level[each.last])
    return [while_fast(each) for each in rises(WAVE) or slight[:1]]


def highest_period(path: Floats, within: Period) -> Period:
    """The week in which the path is highest, lengthened up to a fortnight while that is not surely lower."""
    logs = np.log(np.maximum(path, 1e-12))
    median = np.median(logs[within.days], axis=1)

    def best(length: int) -> Period:
        length = min(length, len(median))
        first = within.first + int(np.convolve(median, np.ones(length), "valid").argmax())
        return Period(first, first + length - 1)

    week = logs[best(WEEK).days].mean(axis=0)
    periods = map(best, range(FORTNIGHT, WEEK - 1, -1))
    return next(each for each in periods if np.mean(week - logs[each.days].mean(axis=0) > SAME_WITHIN) < SURE)
