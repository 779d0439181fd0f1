"""Weekly counts in several regions, and their smoothed level and growth: what the trend's signals are made of.

Arrays are (region, week), with the region to forecast first. Nothing computed for a week uses a later week.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from calibrate.common.arrays import Floats

# These were set by hand, on the European and influenza archives of docs/skill.md. `make tune` does not fit
# them, but the weights that it does fit depend on them, so run it after changing one.
LOG_OFFSET = 2.0  # added to a count before its logarithm is taken
MAX_WEEKS_CARRIED = 8  # for which the last total stands in for missing ones
MAX_GROWTH = 0.9  # in the logarithm, per week
LONG_RUN_DECAY = 0.99  # per week, so that a mean is of about the last two years

# The noise in a week's logarithm, as a variance.
MAX_SQUARED_TURN = 2  # so that one wild week does not decide it
TRUE_TURN_VARIANCE = 0.008  # the part of a zigzag that is put down to real changes in growth
ZIGZAG_DECAY = 0.88  # per week
ZIGZAG_WEIGHT = 0.8  # the proportion of the remaining zigzag that counts as noise
UNKNOWN_VARIANCE = 1e3  # of a logarithm about which nothing is known

# The Kalman filter.
SLOPE_DECAY = 0.8  # the proportion of the slope that is left a week later
SLOPE_VARIANCE = 0.03  # added each week
LEVEL_VARIANCE = 0.021  # added each week
FIRST_SLOPE_VARIANCE = 0.05
OUTLIER_SDS = 3  # a week further than this from its prediction pulls no harder than one this far
MAX_LEVEL_GAP = 0.7  # between the level and the week's own logarithm, for a large count
MAX_LEVEL_GAP_SDS = 3  # Poisson sds by which that gap widens for a small count

# Means over regions.
BETWEEN_REGION_VARIANCE = 0.03  # added to each region's noise, so that none decides alone
PRIOR_PRECISION = 30.0  # the total precision at which a mean counts half: about one large region's

NEGLIGIBLE_WEIGHT = 1e-9  # not tuned: it only makes the mean of nothing 0


def lagged(values: Floats, weeks: int) -> Floats:
    """Return each week's value from so many weeks before, or NaN where there is none."""
    moved = np.full(values.shape, np.nan)
    overlap = values.shape[-1] - weeks
    if overlap > 0:
        moved[..., weeks:] = values[..., :overlap]
    return moved


def weekly_change(values: Floats) -> Floats:
    """Return each week's value less that of the week before."""
    return values - lagged(values, 1)


def exponential_sum(values: Floats, decay: float) -> Floats:
    """Return the sum up to each week, with a value k weeks old weighted by decay ** k. NaN counts as 0."""
    return np.asarray(lfilter([1], [1, -decay], np.nan_to_num(values), axis=-1))


def exponential_count(values: Floats, decay: float) -> Floats:
    """Return the number of known values up to each week, weighted as in `exponential_sum`."""
    return exponential_sum(np.isfinite(values).astype(float), decay)


def exponential_mean(
    values: Floats, decay: float, prior: float = 0.0, prior_weeks: float = NEGLIGIBLE_WEIGHT
) -> Floats:
    """Return the exponentially weighted mean up to each week. `prior` counts as `prior_weeks` more weeks."""
    total = exponential_sum(values, decay) + prior_weeks * prior
    return total / (exponential_count(values, decay) + prior_weeks)


def soft_clip(values: Floats, limit: float = MAX_GROWTH) -> Floats:
    """Bend large values to within the limit on either side of zero, leaving small ones be. NaN becomes 0."""
    return np.asarray(limit * np.tanh(np.nan_to_num(values) / limit))


class _FilterState(NamedTuple):
    """The Kalman filter's estimate for one week, with an entry for each region."""

    level: Floats
    slope: Floats
    level_variance: Floats
    slope_variance: Floats
    covariance: Floats

    @classmethod
    def before_any_data(cls, regions: int) -> "_FilterState":
        zeros = np.zeros(regions)
        return cls(zeros, zeros, zeros + UNKNOWN_VARIANCE, zeros + FIRST_SLOPE_VARIANCE, zeros)

    def a_week_later(self) -> "_FilterState":
        """Predict the next week: the slope decays, and the level moves by what is left of it."""
        slope = SLOPE_DECAY * self.slope
        carried_variance = SLOPE_DECAY**2 * self.slope_variance
        slope_variance = carried_variance + SLOPE_VARIANCE
        level_variance = self.level_variance + 2 * SLOPE_DECAY * self.covariance + carried_variance
        # SLOPE_VARIANCE enters the covariance but not the level's variance, unlike in the textbook
        # filter for a damped trend. The weights in trend.toml were fitted to the filter in this form.
        return _FilterState(
            level=self.level + slope,
            slope=slope,
            level_variance=level_variance + LEVEL_VARIANCE,
            slope_variance=slope_variance,
            covariance=SLOPE_DECAY * self.covariance + slope_variance,
        )

    def updated(self, observed: Floats, noise: Floats) -> "_FilterState":
        """Correct the prediction by the week's logarithm, in the regions that have one."""
        is_known = np.isfinite(observed)
        innovation = np.where(is_known, observed - self.level, 0)
        variance = self.level_variance + noise
        # Huber's weighting: an outlier's variance grows with its distance, which caps its pull.
        outlier_variance = np.abs(innovation) * np.sqrt(variance) / OUTLIER_SDS
        precision = np.where(is_known, 1.0, 0.0) / np.maximum(variance, outlier_variance)
        return _FilterState(
            level=self.level + precision * self.level_variance * innovation,
            slope=self.slope + precision * self.covariance * innovation,
            level_variance=self.level_variance - precision * self.level_variance**2,
            slope_variance=self.slope_variance - precision * self.covariance**2,
            covariance=self.covariance - precision * self.level_variance * self.covariance,
        )


class _Filtered(NamedTuple):
    level: Floats
    slope: Floats


def _kalman_filter(logs: Floats, noise: Floats) -> _Filtered:
    """Return the level and slope of the logarithms in each week, or NaN for a week that has none."""
    levels = np.zeros(logs.shape)
    slopes = np.zeros(logs.shape)
    state = _FilterState.before_any_data(len(logs))
    for week in range(logs.shape[1]):
        state = state.a_week_later().updated(logs[:, week], noise[:, week])
        levels[:, week] = state.level
        slopes[:, week] = state.slope
    is_known = np.isfinite(logs)
    return _Filtered(np.where(is_known, levels, np.nan), np.where(is_known, slopes, np.nan))


@dataclass(frozen=True, eq=False)
class Weeks:
    """One series' weekly counts in each region."""

    reported: Floats  # NaN for a week without a report
    endings: Floats  # the total of each week's last three days, where they were reported day by day

    @cached_property
    def totals(self) -> Floats:
        """The weekly totals, never negative, and with the last one carried over a short gap."""
        filled = pd.DataFrame(self.reported.T).ffill(limit=MAX_WEEKS_CARRIED)
        return np.asarray(filled.to_numpy().T.clip(0))

    @cached_property
    def logs(self) -> Floats:
        return np.log(self.totals + LOG_OFFSET)

    @cached_property
    def growth(self) -> Floats:
        """The change in the logarithm since the week before, unsmoothed."""
        return weekly_change(self.logs)

    @cached_property
    def noise(self) -> Floats:
        """The variance of a week's logarithm: by chance, and by how its growth has zigzagged."""
        # The delta method for a Poisson count, with a half added so that a zero is not taken as exact.
        poisson = (self.totals + 0.5) / (self.totals + LOG_OFFSET) ** 2
        # A second difference of independent errors has 1 + 4 + 1 times their variance.
        squared_turn = np.minimum(weekly_change(self.growth) ** 2, MAX_SQUARED_TURN)
        zigzag = squared_turn / 6 - poisson - TRUE_TURN_VARIANCE
        recent_zigzag = np.maximum(exponential_mean(zigzag, ZIGZAG_DECAY, prior_weeks=1), 0)
        return np.nan_to_num(poisson + ZIGZAG_WEIGHT * recent_zigzag, nan=UNKNOWN_VARIANCE)

    @cached_property
    def _filtered(self) -> _Filtered:
        return _kalman_filter(self.logs, self.noise)

    @cached_property
    def level(self) -> Floats:
        """The smoothed logarithm, but never so far from the week's own that it would deny an outbreak."""
        max_gap = MAX_LEVEL_GAP + MAX_LEVEL_GAP_SDS / np.sqrt(self.totals + LOG_OFFSET)
        return np.asarray(np.clip(self._filtered.level, self.logs - max_gap, self.logs + max_gap))

    @property
    def slope(self) -> Floats:
        """The smoothed weekly change in the logarithm."""
        return self._filtered.slope

    @cached_property
    def usual(self) -> Floats:
        """The long-run mean of the totals, with the same offset as `logs`."""
        return exponential_mean(self.totals, LONG_RUN_DECAY) + LOG_OFFSET

    def growth_over(self, weeks: int) -> Floats:
        """Return the level's mean weekly change over so many weeks, softly clipped."""
        return soft_clip((self.level - lagged(self.level, weeks)) / weeks)

    def mean_over_regions(self, values: Floats, prior_precision: float = PRIOR_PRECISION) -> Floats:
        """Return each week's precision-weighted mean over the regions that reported, shrunk towards zero."""
        is_known = np.isfinite(self.reported) & np.isfinite(values)
        precisions = is_known.astype(float) / (self.noise + BETWEEN_REGION_VARIANCE)
        total = (precisions * np.nan_to_num(values)).sum(axis=0)
        return np.asarray(total / (precisions.sum(axis=0) + prior_precision))
