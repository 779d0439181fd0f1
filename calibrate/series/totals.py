"""Whether figures are new counts or running totals, where no heading says.

Each reading is a model: a smooth curve with negative binomial noise, in the figures themselves or in their rises.
Totals are far smoother than counts of their size can be. But a short spell of growth fits both.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from calibrate.common.arrays import Dates, Floats

Verdict = Literal["counts", "rising counts", "totals", "either"]

# These were tuned on simulated outbreaks, as counts and as totals, of 6 to 120 reports.
SURE = 7.0  # the log-likelihood ratio from which figures are totals
UNSURE = 2.0  # from which they may be; with very few reports, chance needs more room
UNSURE_IF_SLOWING = (
    -12.0
)  # the same where growth slows, as it must for totals, and does only near a peak for counts
MOST = 20.0  # that one series can say
CORRECTION = 0.03  # the chance that a total falls
NOISELESS = 0.25  # of a Poisson count's variance, below which figures come from a formula
SMOOTH = 0.75  # of the same, below which they are smooth for counts
LAST = 200  # reports
_SIZES = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 1e3, 1e6)
_log_gamma = np.vectorize(math.lgamma, otypes=[float])


@dataclass(frozen=True)
class Evidence:
    rises: int = 0
    falls: int = 0
    ratio: float = 0.0  # in favour of totals
    is_doubtful: bool = False

    @property
    def is_up_and_down(self) -> bool:
        return self.falls >= 3 and self.falls > self.rises / 2


def weigh(dates: Dates, values: Floats) -> Evidence:
    known = ~np.isnan(values)
    blanks = known & (values == 0) & (np.fmax.accumulate(values) >= 100) if len(values) else known
    known &= ~blanks if blanks.sum() < 0.1 * known.sum() else True
    times, values = dates[known].astype(np.int64).astype(float), values[known]
    begun = max(int(np.argmax(values > 0)) - 1, 0) if len(values) else 0
    times, values = times[begun:], values[begun:]
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    if falls > (rises + 1) / 3 or (values < 0).any():
        return Evidence(rises, falls, -min(MOST, 4.0 * falls))
    if rises < 1 or len(steps) < 4:
        return Evidence(rises, falls)
    last = int(np.flatnonzero(steps > 0)[-1]) + 30  # an outbreak's long silence afterwards would hide it
    part = slice(max(0, min(last, len(values)) - LAST), last)
    ratio, noise = (
        _log_ratio(times[part], values[part]),
        _noise(steps[part] / np.diff(times)[part] * np.diff(times).min()),
    )
    if noise < NOISELESS and not (rises < len(steps) / 2 and rises > 1):
        is_uneven = rises >= 30 and (np.diff(steps) < -1).sum() > rises / 4
        levels_off = rises > 4 and not falls and steps[-3:].max() <= 0.05 * steps.max()
        return Evidence(rises, falls, 0.0, bool(is_uneven or levels_off))
    least = UNSURE + max(0, 6 - len(steps))
    if _slows(times, values):
        least = UNSURE_IF_SLOWING if _noise(values[part]) < SMOOTH else UNSURE_IF_SLOWING / 4
    is_doubtful = rises > 1 and ratio > least
    return Evidence(rises, falls, float(np.clip(ratio, -MOST, MOST if rises > 1 else SURE / 2)), is_doubtful)


def judge(own: Evidence, others: Iterable[Evidence]) -> Verdict:
    """`others` are the table's other regions and series, which are nearly always written the same way."""
    if own.is_up_and_down:
        return "counts"
    ratio = own.ratio
    for each in others:
        if abs(ratio := ratio + each.ratio) > 3 * MOST:
            break
    if ratio > SURE and own.falls <= (own.rises + 1) / 2:
        return "totals"
    if own.is_doubtful and ratio > UNSURE_IF_SLOWING:
        return "either"
    is_rising = own.rises >= 3 and own.falls <= own.rises / 5
    return (
        "rising counts" if (is_rising and ratio > -2 * MOST) or (own.rises and ratio > UNSURE) else "counts"
    )


def _slows(times: Floats, values: Floats) -> bool:
    """Whether a long rise keeps slowing, in proportion, from each third to the next."""
    times, logs = times[values > 0], np.log(values[values > 0])
    if len(logs) < 10 or values[-1] < 0.95 * values.max():
        return False
    thirds = np.array_split(np.arange(len(logs)), 3)
    early, middle, late = (np.polyfit(times[part] - times[0], logs[part], 1)[0] for part in thirds)
    return bool(late < 0.5 * early and late < 0.85 * middle)


def _noise(counts: Floats) -> float:
    """Their variance, as a share of a Poisson count's. It is taken from logarithms, so steady growth has none."""
    sizes = np.maximum(counts, 0) + 0.5
    bends = (
        np.diff(np.log(sizes), 2) ** 2 / np.convolve(1 / sizes, [1, 4, 1], "valid")[: max(len(sizes) - 2, 0)]
    )
    # The largest fifth is left out, so that one jump is not noise; the rest of a chi-squared has a mean of 0.44.
    return float(np.sort(bends)[: math.ceil(0.8 * len(bends))].mean() / 0.44) if len(bends) else 0.0


def _log_ratio(times: Floats, values: Floats) -> float:
    steps, gaps = np.diff(values), np.diff(times)
    up = steps >= 0
    as_counts = _fit(times[1:], values[1:], np.ones(len(steps)))
    as_totals = _fit(times[1:][up], steps[up], gaps[up])
    # A correction is as likely to be of any order of size, up to the whole total.
    sizes = np.maximum(-steps[~up], 1) * np.log(2 + values[:-1][~up])
    return as_totals + float(np.log(CORRECTION / sizes).sum()) - as_counts


def _fit(times: Floats, counts: Floats, exposures: Floats) -> float:
    degree = min(1 + len(counts) // 8, 6)
    basis = np.polynomial.legendre.legvander(2 * (times - times[0]) / max(np.ptp(times), 1) - 1, degree)
    means = (counts + counts.mean()) / 2 + 0.1
    for _ in range(12):
        weights = means / (1 + means / 30)
        working = np.log(means / exposures) + (counts - means) / means
        curvature = basis.T * weights @ basis + np.diag([1e-9] + [0.01] * degree)
        logs = basis @ np.linalg.solve(curvature, basis.T @ (weights * working))
        means = exposures * np.exp(np.clip(logs, -10, 36))
    factorials = _log_gamma(counts + 1)
    best = max(
        (
            _log_gamma(counts + k)
            - math.lgamma(k)
            - factorials
            - k * np.log1p(means / k)
            - counts * np.log1p(k / means)
        ).sum()
        for k in _SIZES
    )
    return float(best)
