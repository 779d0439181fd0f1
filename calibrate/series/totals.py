"""Whether figures are new counts or running totals, where no heading says.

Each reading is a model: a smooth curve with negative binomial noise, in the figures themselves or in their rises.
Totals are far smoother than counts of their size can be. But a short spell of growth fits both.

`weigh` gives one series' log-likelihood ratio in favour of totals, and `judge` adds up those of a table.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats

Verdict = Literal[
    "counts",
    "rising counts",  # counts, though totals would look the same, which calls for a note
    "totals",
    "either",  # The user must say.
]

# These were tuned on simulated outbreaks, as counts and as totals, of 6 to 120 reports.
_SURE = 7.0  # the log-likelihood ratio from which figures are totals
_UNSURE = 2.0  # the ratio from which they may be
# The same where growth slows, as it must for totals, and does only near a peak for counts.
_UNSURE_IF_SLOWING = -12.0
MAX_LOG_RATIO = 20.0  # the most that one series can say, either way
_CORRECTION_PROBABILITY = 0.03  # that a running total falls at a report
_NOISELESS = 0.25  # the proportion of a Poisson variance below which figures come from a formula
_SMOOTH = 0.75  # the proportion below which they are smooth for counts
_MAX_REPORTS = 200  # Only the last ones are fitted.

# The constants from here on were set by hand, unless a source is given.
_LARGE_TOTAL = 100  # A running total that has reached this does not truly return to zero.
_MAX_BLANK_PROPORTION = 0.1  # More zeros than this are true ones, among counts.
_LOG_RATIO_PER_FALL = 4.0  # against totals, where the figures fall too often to be worth fitting
_MIN_STEPS = 4  # from one report to the next. Fewer are not fitted.
_FEW_STEPS = 6  # Each step short of this adds 1 to `_UNSURE`, since chance needs more room.
_REPORTS_AFTER_LAST_RISE = 30  # An outbreak's long silence afterwards would hide it.
_DECISIVE = 3 * MAX_LOG_RATIO  # Once the summed ratio is this far from 0, no more series are read.
_SURELY_COUNTS = -2 * MAX_LOG_RATIO  # Below this summed ratio, rising counts need no note.

# Figures with no noise are still suspected of being totals if their rises are uneven, or die away.
_MIN_UNEVEN_RISES = 30
_MIN_LEVELLING_RISES = 5
_LEVELLED_OFF = 0.05  # the last three rises, as a proportion of the largest

# Growth slows if its rate in the last third of a series is under these proportions of the earlier rates.
_LATE_TO_EARLY = 0.5
_LATE_TO_MIDDLE = 0.85
_MIN_SLOWING_REPORTS = 10
_NEAR_PEAK = 0.95  # The last figure must be this proportion of the highest, or the series is falling.

# The largest fifth of the squared residuals is left out, so that one jump is not taken for noise.
_KEPT_PROPORTION = 0.8
_TRIMMED_MEAN = 0.44  # of the lowest 80% of a chi-squared distribution with one degree of freedom

# The smooth curve is a polynomial in time, for the logarithm of the mean.
_REPORTS_PER_DEGREE = 8
_MAX_DEGREE = 6
_ITERATIONS = 12
_FITTING_SIZE = 30  # the negative binomial size while the curve is fitted
_SIZES = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e6)  # tried afterwards, from very noisy to Poisson
# A slight ridge penalty keeps the equations solvable where the counts are zero.
_INTERCEPT_PENALTY = 1e-9
_SLOPE_PENALTY = 0.01
_LOG_RATE_LIMITS = (-10, 36)  # They keep the means positive and finite.

_log_gamma = np.vectorize(math.lgamma, otypes=[float])


@dataclass(frozen=True)
class Evidence:
    """What one series says about whether its table holds running totals."""

    rises: int = 0  # how many figures are above the one before
    falls: int = 0  # and how many are below it
    log_ratio: float = 0.0  # of the likelihoods, in favour of totals
    may_be_totals: bool = False  # If other series do not settle it, the user is asked.

    @property
    def is_up_and_down(self) -> bool:
        """Whether the figures fall too often to be totals, whatever other series say."""
        return self.falls >= 3 and self.falls > self.rises / 2

    @property
    def is_rising(self) -> bool:
        """Whether the figures rise several times, and hardly ever fall."""
        return self.rises >= 3 and self.falls <= self.rises / 5


def blank_totals(totals: Floats) -> Flags:
    """Flag the zeros that follow a large running total, which are how some files write a missing value."""
    return np.asarray((totals == 0) & (np.fmax.accumulate(totals) >= _LARGE_TOTAL))


def goes_up_and_down(totals: Floats) -> bool:
    """Say whether figures are no running totals: a quarter of their steps fall, and undo a quarter of the rise."""
    steps = np.diff(totals[totals > 0])
    falls = steps[steps < 0]
    if len(falls) < max(2, len(steps) / 4):
        return False
    return bool(-falls.sum() >= 0.25 * steps[steps > 0].sum())


def judge(own: Evidence, others: Iterable[Evidence]) -> Verdict:
    """Decide what a series holds, from its own evidence and that of the table's other regions and series.

    Those are nearly always written the same way. `others` is read only as far as it is needed.
    """
    if own.is_up_and_down:
        return "counts"
    log_ratio = own.log_ratio
    for other in others:
        log_ratio += other.log_ratio
        if abs(log_ratio) > _DECISIVE:
            break

    mostly_rises = own.falls <= (own.rises + 1) / 2
    if log_ratio > _SURE and mostly_rises:
        return "totals"
    if own.may_be_totals and log_ratio > _UNSURE_IF_SLOWING:
        return "either"
    if own.is_rising and log_ratio > _SURELY_COUNTS:
        return "rising counts"
    if own.rises > 0 and log_ratio > _UNSURE:
        return "rising counts"
    return "counts"


def weigh(dates: Dates, values: Floats) -> Evidence:
    """Return the evidence that one series' figures are running totals. A missing figure is NaN."""
    times, values = _informative_figures(dates, values)
    steps = np.diff(values)
    rises = int((steps > 0).sum())
    falls = int((steps < 0).sum())
    if falls > (rises + 1) / 3 or (values < 0).any():
        return Evidence(rises, falls, log_ratio=-min(MAX_LOG_RATIO, _LOG_RATIO_PER_FALL * falls))
    if rises < 1 or len(steps) < _MIN_STEPS:
        return Evidence(rises, falls)

    stop = int(np.flatnonzero(steps > 0)[-1]) + _REPORTS_AFTER_LAST_RISE
    window = slice(max(0, min(stop, len(values)) - _MAX_REPORTS), stop)
    log_ratio = _log_likelihood_ratio(times[window], values[window])

    # Figures from a formula have no noise under either reading, so the ratio says nothing of them.
    # A staircase, which is level at most reports, is not one of those.
    intervals = np.diff(times)
    steps_per_report = steps[window] / intervals[window] * intervals.min()
    is_staircase = 1 < rises < len(steps) / 2
    if _relative_variance(steps_per_report) < _NOISELESS and not is_staircase:
        return Evidence(rises, falls, may_be_totals=_is_shaped_like_totals(steps, rises, falls))

    threshold = _threshold_for_asking(times, values, window)
    # A single rise is never enough to settle it, or to ask.
    ceiling = MAX_LOG_RATIO if rises > 1 else _SURE / 2
    return Evidence(
        rises,
        falls,
        log_ratio=float(np.clip(log_ratio, -MAX_LOG_RATIO, ceiling)),
        may_be_totals=rises > 1 and log_ratio > threshold,
    )


def _informative_figures(dates: Dates, values: Floats) -> tuple[Floats, Floats]:
    """Return the times in days and the figures, without missing ones or the wait for the first event."""
    is_known = ~np.isnan(values)
    is_blank = blank_totals(values)
    if is_blank.sum() < _MAX_BLANK_PROPORTION * is_known.sum():
        is_known &= ~is_blank
    times = dates[is_known].astype(np.int64).astype(float)
    values = values[is_known]
    if not len(values):
        return times, values
    start = max(int(np.argmax(values > 0)) - 1, 0)  # One zero is kept, so that the first rise counts.
    return times[start:], values[start:]


def _is_shaped_like_totals(steps: Floats, rises: int, falls: int) -> bool:
    """Say whether figures with no noise rise unevenly for long, or level off as totals do after an outbreak."""
    slowdowns = (np.diff(steps) < -1).sum()  # by more than rounding
    is_uneven = rises >= _MIN_UNEVEN_RISES and slowdowns > rises / 4
    only_rises = rises >= _MIN_LEVELLING_RISES and falls == 0
    levels_off = only_rises and steps[-3:].max() <= _LEVELLED_OFF * steps.max()
    return bool(is_uneven or levels_off)


def _threshold_for_asking(times: Floats, values: Floats, window: slice) -> float:
    """Return the log-likelihood ratio above which the figures may be totals."""
    if not _growth_slows(times, values):
        step_count = len(values) - 1
        return _UNSURE + max(0, _FEW_STEPS - step_count)
    if _relative_variance(values[window]) < _SMOOTH:
        return _UNSURE_IF_SLOWING
    return _UNSURE_IF_SLOWING / 4  # They are noisy enough to be counts near a peak.


def _growth_slows(times: Floats, values: Floats) -> bool:
    """Say whether a long rise has a lower exponential growth rate in its last third than in the two before."""
    is_positive = values > 0
    times = times[is_positive]
    logs = np.log(values[is_positive])
    if len(logs) < _MIN_SLOWING_REPORTS or values[-1] < _NEAR_PEAK * values.max():
        return False
    thirds = np.array_split(np.arange(len(logs)), 3)
    early, middle, late = (np.polyfit(times[third] - times[0], logs[third], 1)[0] for third in thirds)
    return bool(late < _LATE_TO_EARLY * early and late < _LATE_TO_MIDDLE * middle)


def _relative_variance(counts: Floats) -> float:
    """Return the counts' variance about their trend, as a proportion of a Poisson count's.

    It is taken from second differences of logarithms, so steady exponential growth has none.
    """
    sizes = np.maximum(counts, 0) + 0.5
    # For Poisson counts a, b and c, log a - 2 log b + log c has a variance of about 1/a + 4/b + 1/c.
    poisson_variances = np.convolve(1 / sizes, [1, 4, 1], "valid")[: max(len(sizes) - 2, 0)]
    squared_residuals = np.diff(np.log(sizes), 2) ** 2 / poisson_variances
    if not len(squared_residuals):
        return 0.0
    smallest = np.sort(squared_residuals)[: math.ceil(_KEPT_PROPORTION * len(squared_residuals))]
    return float(smallest.mean() / _TRIMMED_MEAN)


def _log_likelihood_ratio(times: Floats, values: Floats) -> float:
    """Return the log-likelihood of the figures after the first as running totals, less that as new counts."""
    steps = np.diff(values)
    intervals = np.diff(times)
    is_rise = steps >= 0
    as_counts = _fitted_log_likelihood(times[1:], values[1:], exposures=np.ones(len(steps)))
    of_rises = _fitted_log_likelihood(times[1:][is_rise], steps[is_rise], exposures=intervals[is_rise])

    # As a total, each fall is a correction. That is as likely to be of any order of size, up to the whole
    # total, so its size has a density of about 1 / (size * log(total)).
    correction_sizes = np.maximum(-steps[~is_rise], 1)
    log_totals = np.log(2 + values[:-1][~is_rise])
    of_corrections = float(np.log(_CORRECTION_PROBABILITY / (correction_sizes * log_totals)).sum())
    return of_rises + of_corrections - as_counts


def _fitted_log_likelihood(times: Floats, counts: Floats, exposures: Floats) -> float:
    """Return the negative binomial log-likelihood of counts about a smooth curve, at the best of several sizes."""
    means = _smooth_means(times, counts, exposures)
    log_factorials = _log_gamma(counts + 1)

    def log_likelihood(size: float) -> float:
        log_coefficients = _log_gamma(counts + size) - math.lgamma(size) - log_factorials
        terms = log_coefficients - size * np.log1p(means / size) - counts * np.log1p(size / means)
        return float(terms.sum())

    return max(log_likelihood(size) for size in _SIZES)


def _smooth_means(times: Floats, counts: Floats, exposures: Floats) -> Floats:
    """Fit log(mean / exposure) as a polynomial in time, by iteratively reweighted least squares."""
    degree = min(1 + len(counts) // _REPORTS_PER_DEGREE, _MAX_DEGREE)
    scaled_times = 2 * (times - times[0]) / max(np.ptp(times), 1) - 1  # from -1 to 1
    basis = np.polynomial.legendre.legvander(scaled_times, degree)
    penalty = np.diag([_INTERCEPT_PENALTY] + [_SLOPE_PENALTY] * degree)

    means: Floats = (counts + counts.mean()) / 2 + 0.1  # a start that is near the counts, and never zero
    for _ in range(_ITERATIONS):
        # With a log link the weight is mean**2 / variance, and the variance is mean + mean**2 / size.
        weights = means / (1 + means / _FITTING_SIZE)
        working_response = np.log(means / exposures) + (counts - means) / means
        information = (basis.T * weights) @ basis + penalty
        coefficients = np.linalg.solve(information, basis.T @ (weights * working_response))
        means = exposures * np.exp(np.clip(basis @ coefficients, *_LOG_RATE_LIMITS))
    return means
