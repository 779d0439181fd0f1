"""The waves of an epidemic, and the period within each whose rates give its R0. Paths are by tick and draw.

A period is chosen once, from the median path, and then evaluated for every draw. Each draw's own maximum
would be biased upward by all the noise in its path.
"""

import numpy as np

from calibrate.analysis.derived import Period
from calibrate.common.arrays import Floats

# These two are set by hand, as the definition of a wave in docs/r0.md.
WAVE = 2.0  # infections rise by this factor in a wave, and fall by it between two
LEAST_GROWTH = 1.25  # a window with no such wave still shows growth if they rise by this factor
# In ticks, which are days where every day is recorded.
WEEK = 7
FORTNIGHT = 14
# How far a longer period's mean logarithm may fall below the best week's. A random walk overshoots before a sudden
# lockdown, and on 60 simulated outbreaks with one, 0.1 gave the least error among 0.03 to 0.15. Those outbreaks are
# not the ones in docs/validation.md.
SAME_WITHIN = 0.1
SURE = 0.975  # the posterior probability at which a 95% credible interval lies wholly on one side
LEAST_R = 1e-12  # so that a reproduction number of zero has a logarithm


def find_waves(growth: Floats) -> list[Period]:
    """Return the periods in which infections surely grew, each from its trough until its growth slows.

    `growth` is the change in the logarithm of infections over each tick.
    """
    median_growth = np.median(growth, axis=1)
    log_infections = np.cumsum(median_growth)

    def sure_rises(factor: float) -> list[Period]:
        return [rise for rise in _rises(log_infections, factor) if _surely_grew(growth, rise)]

    def height(rise: Period) -> float:
        return float(log_infections[rise.last] - log_infections[rise.first])

    waves = sure_rises(WAVE)
    if not waves:
        slight_rises = sorted(sure_rises(LEAST_GROWTH), key=height, reverse=True)
        waves = slight_rises[:1]
    return [_while_fast(median_growth, wave) for wave in waves]


def _rises(log_infections: Floats, factor: float) -> list[Period]:
    """Return each rise by `factor` from a trough to a peak. It is over once infections have fallen by as much."""
    least = np.log(factor)
    rises = []
    trough = peak = 0
    for tick, level in enumerate(log_infections):
        has_risen = log_infections[peak] - log_infections[trough] >= least
        has_fallen = log_infections[peak] - level >= least
        if has_risen and has_fallen:
            rises.append(Period(trough, peak))
            trough = peak = tick
        elif level < log_infections[trough]:
            trough = peak = tick
        elif level > log_infections[peak]:
            peak = tick
    # The window may end before the last rise has been followed by a fall.
    if log_infections[peak] - log_infections[trough] >= least:
        rises.append(Period(trough, peak))
    return rises


def _surely_grew(growth: Floats, period: Period) -> bool:
    total_growth = growth[period.ticks].sum(axis=0)
    return bool(np.mean(total_growth > 0) >= SURE)


def _while_fast(median_growth: Floats, rise: Period) -> Period:
    """Return a rise up to the end of the last week in which growth is at least half the fastest.

    Nearer the peak, R0 says more of the immunity that is assumed than of the data.
    """
    length = min(WEEK, rise.last - rise.first + 1)
    weekly_growth = _moving_sums(median_growth[rise.ticks], length)
    last_fast_week = int(np.flatnonzero(weekly_growth >= weekly_growth.max() / 2)[-1])
    return Period(rise.first, rise.first + last_fast_week + length - 1)


def highest_period(path: Floats, within: Period) -> Period:
    """Return the week in which the path is highest, lengthened up to a fortnight while that is not surely lower."""
    logs = np.log(np.maximum(path, LEAST_R))
    median = np.median(logs[within.ticks], axis=1)

    def highest_of(length: int) -> Period:
        length = min(length, len(median))
        first = within.first + int(_moving_sums(median, length).argmax())
        return Period(first, first + length - 1)

    best_week = highest_of(WEEK)
    best_mean = logs[best_week.ticks].mean(axis=0)
    for length in range(FORTNIGHT, WEEK, -1):
        period = highest_of(length)
        shortfall = best_mean - logs[period.ticks].mean(axis=0)
        if np.mean(shortfall > SAME_WITHIN) < SURE:
            return period
    return best_week


def _moving_sums(values: Floats, length: int) -> Floats:
    """Return the sum of each run of `length` values, by its first."""
    return np.convolve(values, np.ones(length), "valid")
