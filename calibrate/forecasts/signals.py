"""The trend's predictors: what a series, its earlier years and the other regions say of the coming weeks.

A signal is of the first region, and is laid out by week, or as (horizon, week). A week's signals use no later
week, so the trend can be replayed from each earlier week. They are zero for a series that never changes, but
for the proportion of people reported.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from calibrate.common.arrays import Floats
from calibrate.forecasts.weekly import (
    LOG_OFFSET,
    LONG_RUN_DECAY,
    NEGLIGIBLE_WEIGHT,
    SLOPE_DECAY,
    Weeks,
    exponential_mean,
    lagged,
    soft_clip,
    weekly_change,
)

# These were set by hand, on the European and influenza archives of docs/skill.md. `make tune` does not fit
# them, but the weights that it does fit depend on them, so run it after changing one.
ENDING_OFFSET = 5  # added to the count of a week's last three days before its logarithm is taken
ENDING_HALF_WEIGHT = 100  # the count at which the growth of those days counts half
MAX_ENDING_GROWTH = 0.4  # beyond the whole week's
MAX_ACCELERATION = 0.5  # the change in weekly log growth, per week
WAVE_DECAY = 0.85  # per week, so that a wave is about the last seven weeks
MAX_PROPORTION_REPORTED = 0.1  # of the population, in a week
FATALITY_DECAY = 0.7  # per week, of the deaths for each case
# These two bring small signals nearer the size of the rest, since `make tune` penalises all weights alike.
HALF_YEAR_SCALE = 5
PROPORTION_SCALE = 30

YEAR_LAGS = np.round(52.18 * np.arange(1, 5)).astype(int)  # the weeks in one to four years
HOLIDAY_SMOOTHING = 3  # weeks: the sd of the Gaussian kernel from which a holiday's growth stands out
MIN_SEASON_VARIANCE = 0.05  # added to each variance in a correlation, so that flat years are not alike

SWING_DECAY = 0.8  # per week
USUAL_SWING = 0.02  # the variance of the slope's unforeseen change in a week
MIN_RELATIVE_SWING = 0.1  # added before the logarithm, so that a calm spell narrows a forecast only so far
SWING_PRIOR_PRECISION = 1  # of the mean over regions, which is thus hardly shrunk

# Set by hand, for outbreaks faster than the archives have. `make tune` neither fits it nor depends on it.
SURE_GROWTH_OFFSET = 10  # added to counts, so that a rise among a handful is not sure


def signals(own: Weeks, leading: Weeks | None, population: float | None, weeks: int) -> dict[str, Floats]:
    """Return the predictors of growth up to `weeks` ahead, under the names that trend.toml gives them.

    `leading` is the cases, if the series is the deaths that follow them.
    """
    slope = soft_clip(own.slope[0])
    acceleration = soft_clip(weekly_change(own.slope), MAX_ACCELERATION)
    by_name = {
        "last week, against its level": np.nan_to_num(own.logs[0] - own.level[0]),
        "growth": slope,
        "growth in the last three days": _growth_of_ending(own),
        "growth everywhere": own.mean_over_regions(soft_clip(own.growth)),
        "acceleration everywhere": own.mean_over_regions(acceleration),
        "half a year's growth everywhere": HALF_YEAR_SCALE * own.mean_over_regions(own.growth_over(26)),
        "size of five weeks' change": np.abs(own.growth_over(5)[0]),
        "growth, once years are known": np.maximum(slope, 0) * _second_year_known(own),
        "size of the wave so far": _size_of_wave(own),
        "proportion of people reported": _proportion_reported(own, population),
        "silence": _silence(own),
    }
    by_name |= _seasonal_signals(own, weeks)
    if leading:
        by_name |= _signals_from_cases(own, leading)
    return by_name


def volatility_signals(own: Weeks) -> Floats:
    """Return the predictors of a forecast's spread, as (week, signal), in the order of their weights."""
    swings = _swings(own)
    swings_everywhere = own.mean_over_regions(swings, SWING_PRIOR_PRECISION)
    rise = np.maximum(soft_clip(own.slope[0]), 0)
    return np.column_stack([swings[0], swings_everywhere, rise, _silence(own)])


def sure_growth(own: Weeks) -> float:
    """Return the last week's log growth, as far as no single report could have made it, and at least 0.

    Growth is sure if it shows in both parts of the week, or in two weeks running.
    """
    totals = own.reported[0].clip(0)
    in_two_weeks = _rise(totals)[-2:].min()
    in_both_parts = 0.0
    if np.isfinite(own.endings[0, -1]):
        # A week that was reported whole is taken to have been even.
        endings = np.where(np.isnan(own.endings[0]), 3 / 7 * totals, own.endings[0])
        in_both_parts = np.minimum(_rise(endings), _rise(totals - endings))[-1]
    return float(np.nanmax([0, in_both_parts, in_two_weeks]))


def _rise(counts: Floats) -> Floats:
    """Return the log growth over the larger of the two weeks before, since one may be a holiday's."""
    before = np.fmax(lagged(counts, 1), lagged(counts, 2))
    return np.asarray(np.log((counts + SURE_GROWTH_OFFSET) / (before + SURE_GROWTH_OFFSET)))


def _growth_of_ending(own: Weeks) -> Floats:
    """Return how much faster a week's last three days grew than the whole week, shrunk if counts are small."""
    ending = own.endings[0]
    growth = np.log((ending + ENDING_OFFSET) / (lagged(ending, 1) + ENDING_OFFSET))
    excess = growth - own.growth[0]
    return soft_clip(excess * ending / (ending + ENDING_HALF_WEIGHT), MAX_ENDING_GROWTH)


def _second_year_known(own: Weeks) -> Floats:
    """Return 0 through the first year of data, rising to 1 by the end of the second."""
    years_known = np.isfinite(own.totals[0]).cumsum() / 52
    return np.asarray(np.clip(years_known - 1, 0, 1))


def _size_of_wave(own: Weeks) -> Floats:
    """Return a logarithm of recent totals against the usual: 0 if they are equal, and never below -log 2."""
    recent = exponential_mean(own.totals[0], WAVE_DECAY) + LOG_OFFSET
    relative = recent / own.usual[0]
    is_known = np.isfinite(own.totals[0])
    return np.where(is_known, np.log((1 + relative) / 2), 0.0)


def _proportion_reported(own: Weeks, population: float | None) -> Floats:
    """Return the week's total for each person, scaled. It is 0 if the population is not known."""
    proportion = np.nan_to_num(own.totals[0]) / (population or np.inf)
    return np.asarray(PROPORTION_SCALE * np.minimum(proportion, MAX_PROPORTION_REPORTED))


def _silence(own: Weeks) -> Floats:
    """Return 1 for a week whose total is only carried over, 2 if the week before's was too, and otherwise 0."""
    is_silent = np.isnan(own.reported[0]) & np.isfinite(own.totals[0])
    was_silent = np.nan_to_num(lagged(is_silent.astype(float), 1))
    return np.where(is_silent, 1 + was_silent, 0.0)


def _swings(own: Weeks) -> Floats:
    """Return the log variance of recent unforeseen changes in the slope, against the usual, in each region."""
    unforeseen = own.slope - SLOPE_DECAY * lagged(own.slope, 1)
    variance = exponential_mean(unforeseen**2, SWING_DECAY, prior=USUAL_SWING, prior_weeks=1)
    return np.log(variance / USUAL_SWING + MIN_RELATIVE_SWING)


def _seasonal_signals(own: Weeks, weeks: int) -> dict[str, Floats]:
    """Return the signals that come from this time of earlier years, in all regions together."""
    horizons = range(1, weeks + 1)

    # A height is the logarithm of a week's total over its region's usual one.
    heights = own.logs - np.log(own.usual)
    is_reported = np.isfinite(own.reported).any(axis=0)
    season = np.where(is_reported, own.mean_over_regions(heights, NEGLIGIBLE_WEIGHT), np.nan)
    # The change that would bring this region to the height that earlier years had at each horizon.
    climbs = [_shrunk_mean(_in_earlier_years(season, ahead) - heights[0]) for ahead in horizons]

    growth = own.mean_over_regions(own.growth)
    # The kernel reaches 12 weeks ahead, but its result is only read from about a year before.
    holidays = growth - gaussian_filter1d(growth, HOLIDAY_SMOOTHING, mode="nearest")
    holidays_ahead = [_shrunk_mean(_in_earlier_years(holidays, ahead)) for ahead in horizons]
    return {
        "height of earlier seasons": _likeness_to_earlier_years(season) * np.array(climbs),
        "earlier years' holidays": np.cumsum(holidays_ahead, axis=0),
        "earlier years' growth this week": _shrunk_mean(_in_earlier_years(growth, 0)),
    }


def _in_earlier_years(values: Floats, ahead: int) -> Floats:
    """Return, as (year, week), the value that came `ahead` weeks after the same week of each earlier year."""
    # A forecast reaches at most half a year ahead, so each of these weeks is in the past.
    return np.array([lagged(values, year - ahead) for year in YEAR_LAGS])


def _shrunk_mean(years: Floats) -> Floats:
    """Return the mean over the years that are known, and one more year of zero."""
    return np.asarray(np.nansum(years, axis=0) / (np.isfinite(years).sum(axis=0) + 1))


def _likeness_to_earlier_years(season: Floats) -> Floats:
    """Return how well the mean of earlier years has matched the season so far, from 0 to 1."""
    earlier = _in_earlier_years(season, 0)
    years_known = np.isfinite(earlier).sum(axis=0)
    mean = np.nansum(earlier, axis=0) / np.where(years_known > 0, years_known, np.nan)
    return np.asarray(np.clip(_running_correlation(season, mean), 0, 1))


def _running_correlation(first: Floats, second: Floats) -> Floats:
    """Return the exponentially weighted correlation up to each week, over the weeks that both have."""
    has_both = np.isfinite(first) & np.isfinite(second)
    x = np.where(has_both, first, np.nan)
    y = np.where(has_both, second, np.nan)

    def mean(values: Floats) -> Floats:
        return exponential_mean(values, LONG_RUN_DECAY)

    mean_x = mean(x)
    mean_y = mean(y)
    covariance = mean(x * y) - mean_x * mean_y
    variance_x = mean(x**2) - mean_x**2 + MIN_SEASON_VARIANCE
    variance_y = mean(y**2) - mean_y**2 + MIN_SEASON_VARIANCE
    return np.asarray(covariance / np.sqrt(variance_x * variance_y))


def _signals_from_cases(deaths: Weeks, cases: Weeks) -> dict[str, Floats]:
    """Return the signals of deaths that come from the cases of the last three weeks."""
    growth = cases.growth_over(1)[0]
    earlier_level = sum(lagged(cases.level[0], back) for back in (1, 2, 3)) / 3
    log_fatality = deaths.level[0] - earlier_level
    excess_fatality = log_fatality - exponential_mean(log_fatality, FATALITY_DECAY)
    return {
        "growth of cases": growth,
        "growth of cases a week ago": np.nan_to_num(lagged(growth, 1)),
        "growth of cases two weeks ago": np.nan_to_num(lagged(growth, 2)),
        "deaths for each case, against lately": np.nan_to_num(excess_fatality),
    }
