"""Each of the trend's signals, against its rule restated one week at a time.

The rules start from the smoothed counts, which test_weekly.py holds. The constants are written out here on
purpose. The trend's weights were fitted with them, so run `make tune` after changing one.
"""

from functools import cache
from math import exp, isnan, log, nan, sqrt

import numpy as np
import pytest

from calibrate.forecasts.signals import signals, sure_growth, volatility_signals
from calibrate.forecasts.weekly import Weeks
from tests.forecasts.plain import assert_close, at, bent, known, made_up_counts, or_zero, pooled, recent_means

LENGTH = 270  # weeks: enough for a fifth earlier year, which must not count
EVERY_WEEK = range(LENGTH)
POPULATION = 10_000  # which the peaks exceed a tenth of


def made_up_weeks(*typical_counts):
    reported = np.array([made_up_counts(LENGTH, typical, seed=typical) for typical in typical_counts])
    reported[0, :3] = nan  # a late start
    reported[0, 30:41] = nan  # a gap too long to carry a total over
    reported[:, [70, 150, 151]] = nan  # weeks that no region reported
    # A wave at the wrong time of year, so that the seasons are at first unlike.
    reported[:, 55:68] = reported[:, 55:68][:, ::-1] / 20
    endings = reported * np.random.default_rng(0).uniform(0.3, 0.6, reported.shape)
    endings[0, 100:105] = nan
    return Weeks(reported, endings)


OWN = made_up_weeks(400, 30)
CASES = made_up_weeks(9000)
TOTALS = OWN.totals[0].tolist()


@cache
def computed():
    return signals(OWN, CASES, POPULATION, 3)


def assert_signal(name, expected):
    assert_close(computed()[name], expected, name)


def changes(values, weeks=1):
    """Return the mean weekly change over so many weeks."""
    values = list(map(float, values))
    return [(value - at(values, week - weeks)) / weeks for week, value in enumerate(values)]


def bent_changes(values, weeks=1, limit=0.9):
    return [bent(change, limit) for change in changes(values, weeks)]


def test_signals_of_the_regions_own_growth():
    assert_signal("last week, against its level", [or_zero(gap) for gap in OWN.logs[0] - OWN.level[0]])
    assert_signal("growth", [bent(slope) for slope in OWN.slope[0]])
    assert_signal("size of five weeks' change", [abs(change) for change in bent_changes(OWN.level[0], 5)])


def test_signals_of_growth_in_all_regions():
    assert_signal("growth everywhere", pooled(OWN, [bent_changes(logs) for logs in OWN.logs]))
    accelerations = [bent_changes(slopes, limit=0.5) for slopes in OWN.slope]
    assert_signal("acceleration everywhere", pooled(OWN, accelerations))
    half_years = pooled(OWN, [bent_changes(levels, 26) for levels in OWN.level])
    assert_signal("half a year's growth everywhere", [5 * growth for growth in half_years])


def test_the_last_three_days_growth_is_beyond_the_weeks_and_counts_less_if_they_are_few():
    endings = OWN.endings[0].tolist()
    expected = []
    for week, ending in enumerate(endings):
        excess = log((ending + 5) / (at(endings, week - 1) + 5)) - OWN.growth[0, week]
        expected.append(bent(excess * ending / (ending + 100), 0.4))
    assert_signal("growth in the last three days", expected)


def test_a_rise_is_phased_in_over_the_second_year_of_data():
    expected = []
    weeks_known = 0
    for total, slope in zip(TOTALS, OWN.slope[0], strict=True):
        weeks_known += not isnan(total)
        phase = min(max(weeks_known - 52, 0), 52) / 52
        expected.append(phase * max(bent(slope), 0))
    assert_signal("growth, once years are known", expected)


def test_the_size_of_a_wave_compares_recent_totals_with_the_usual():
    expected = [
        0 if isnan(total) else log((usual + recent + 2) / (2 * usual))
        for total, recent, usual in zip(TOTALS, recent_means(TOTALS, 0.85), OWN.usual[0], strict=True)
    ]
    assert_signal("size of the wave so far", expected)


def test_the_proportion_reported_is_capped_and_needs_a_population():
    name = "proportion of people reported"
    assert_signal(name, [30 * min(or_zero(total) / POPULATION, 0.1) for total in TOTALS])
    assert not signals(OWN, None, None, 1)[name].any()


def test_silence_counts_up_to_two_weeks_while_a_total_is_carried():
    expected = np.zeros(LENGTH)
    expected[[30, 70, 150]] = 1
    expected[[*range(31, 38), 151]] = 2
    assert_signal("silence", expected)


def test_signals_from_the_cases_that_deaths_follow():
    levels = CASES.level[0].tolist()
    growth = bent_changes(levels)
    assert_signal("growth of cases", growth)
    assert_signal("growth of cases a week ago", [0, *growth[:-1]])
    assert_signal("growth of cases two weeks ago", [0, 0, *growth[:-2]])
    fatalities = [
        OWN.level[0, week] - (at(levels, week - 1) + at(levels, week - 2) + at(levels, week - 3)) / 3
        for week in EVERY_WEEK
    ]
    excess = np.subtract(fatalities, recent_means(fatalities, 0.7))
    assert_signal("deaths for each case, against lately", [or_zero(value) for value in excess])


def earlier_years(values, week):
    """Return the known values at this time of the four years before."""
    return known(at(values, week - lag) for lag in (52, 104, 157, 209))


def shrunk(values):
    return sum(values) / (len(values) + 1)


def test_earlier_years_growth_and_holidays():
    growth = pooled(OWN, OWN.growth.tolist())
    expected = [shrunk(earlier_years(growth, week)) for week in EVERY_WEEK]
    assert_signal("earlier years' growth this week", expected)

    kernel = np.array([exp(-((offset / 3) ** 2) / 2) for offset in range(-12, 13)])
    padded = [growth[0]] * 12 + growth + [growth[-1]] * 12
    holidays = (growth - np.convolve(padded, kernel / kernel.sum(), "valid")).tolist()
    weekly = [shrunk(earlier_years(holidays, week)) for week in range(LENGTH + 3)]
    expected = [[sum(weekly[week + 1 : week + ahead + 1]) for week in EVERY_WEEK] for ahead in (1, 2, 3)]
    assert_signal("earlier years' holidays", expected)


def likeness(season):
    """Return the weighted correlation so far of the season with the mean of its earlier years."""
    pairs = {}
    correlations = []
    correlation = 0.0
    for week, height in enumerate(season):
        earlier = earlier_years(season, week)
        if earlier and not isnan(height):
            pairs[week] = (height, sum(earlier) / len(earlier))
            weights = 0.99 ** (week - np.array(list(pairs)))
            weights /= weights.sum()
            values = np.array(list(pairs.values()))
            deviations = values - weights @ values
            covariance = (weights * deviations.T) @ deviations
            correlation = covariance[0, 1] / sqrt((covariance[0, 0] + 0.05) * (covariance[1, 1] + 0.05))
        correlations.append(correlation)
    return correlations


def test_the_climb_to_earlier_seasons_height_counts_as_far_as_they_have_been_alike():
    heights = np.log((OWN.totals + 2) / OWN.usual).tolist()
    season = pooled(OWN, heights, prior_precision=0)
    for week in EVERY_WEEK:
        if not known(OWN.reported[:, week]):
            season[week] = nan
    correlations = likeness(season)
    assert min(correlations) < -0.01 and max(correlations) > 0.5

    def climb(week, ahead):
        return shrunk(known(height - heights[0][week] for height in earlier_years(season, week + ahead)))

    expected = [
        [max(correlations[week], 0) * climb(week, ahead) for week in EVERY_WEEK] for ahead in (1, 2, 3)
    ]
    assert_signal("height of earlier seasons", expected)


def test_volatility_is_told_by_swings_of_the_slope_by_a_rise_and_by_silence():
    swings = []
    for slopes in OWN.slope.tolist():
        squares = [(slopes[week] - 0.8 * at(slopes, week - 1)) ** 2 for week in EVERY_WEEK]
        swings.append([log(variance / 0.02 + 0.1) for variance in recent_means(squares, 0.8, prior=0.02)])
    rises = [max(bent(slope), 0) for slope in OWN.slope[0]]
    expected = [swings[0], pooled(OWN, swings, prior_precision=1), rises, computed()["silence"]]
    assert_close(volatility_signals(OWN).T, expected)


# Each ratio is of two counts with 10 added.
SURE_GROWTH = {
    "the lesser of two weeks' rises": ([5, 5, 90, 290, 590], [nan] * 5, 600 / 300),
    "though the lesser came first": ([90, 90, 90, 190, 990], [nan] * 5, 200 / 100),
    "not one week's": ([90, 90, 90, 90, 990], [nan] * 5, 1),
    "not a fall": ([990, 790, 590, 390, 190], [400, 300, 200, 100, 50], 1),
    "over the week before a holiday": ([990, 90, 20, 190, 990], [nan] * 5, 200 / 100),
    "from a correction, taken as zero": ([-5, -5, -5, 10, 990], [nan] * 5, 20 / 10),
    "the ending's, if less": ([80, 80, 80, 80, 680], [40, 40, 40, 40, 140], 150 / 50),
    "the beginning's, if less": ([80, 80, 80, 80, 680], [40, 40, 40, 40, 490], 200 / 50),
    "after weeks that were reported whole": ([70, 70, 70, 70, 680], [nan, nan, nan, nan, 110], 120 / 40),
    "not in a week that was reported whole": ([80, 80, 80, 80, 680], [40, 40, 40, 40, nan], 1),
    "not across a gap": ([80, 80, nan, nan, 680], [nan] * 5, 1),
}


def test_growth_is_sure_if_no_single_report_could_have_made_it():
    for case, (totals, endings, ratio) in SURE_GROWTH.items():
        weeks = Weeks(np.array([totals], float), np.array([endings], float))
        assert sure_growth(weeks) == pytest.approx(log(ratio)), case
