"""The smoothing of weekly counts, against its rules restated one region and one week at a time.

The constants are written out here on purpose. The trend's weights were fitted with them, so run `make tune`
after changing one.
"""

from math import isnan, log, nan, sqrt

import numpy as np

from calibrate.forecasts.weekly import Weeks, exponential_mean, lagged, soft_clip
from tests.forecasts.plain import assert_close, at, bent, made_up_counts, pooled, recent_means

REPORTED = np.array([made_up_counts(36, typical, seed) for seed, typical in enumerate([2000, 3, 300])])
REPORTED[0, [12, 24]] *= [40, 0.01]  # an outlier each way, which the level must not deny
REPORTED[1, :3] = nan  # a late start
REPORTED[1, [8, 9]] = [0, -4]  # a correction
REPORTED[2, 10:21] = nan  # a gap too long to carry a total over
WEEKS = Weeks(REPORTED, np.full(REPORTED.shape, nan))


def carried_totals(reported):
    totals = []
    last = nan
    age = 0
    for count in reported:
        age += 1
        if not isnan(count):
            last = max(count, 0)
            age = 0
        totals.append(last if age <= 8 else nan)
    return totals


def noise_of(totals):
    logs = [log(total + 2) for total in totals]
    by_chance = [(total + 0.5) / (total + 2) ** 2 for total in totals]
    zigzags = []
    for week, chance in enumerate(by_chance):
        turn = logs[week] - 2 * at(logs, week - 1) + at(logs, week - 2)
        zigzags.append(nan if isnan(turn) else min(turn**2, 2) / 6 - chance - 0.008)
    return [
        1000 if isnan(chance) else chance + 0.8 * max(zigzag, 0)
        for chance, zigzag in zip(by_chance, recent_means(zigzags, 0.88, prior=0), strict=True)
    ]


def filtered(totals):
    """Return the level and the slope by Kalman's equations in matrix form, with Huber's weighting."""
    transition = np.array([[1, 0.8], [0, 0.8]])
    # This is not positive semidefinite, as a covariance should be. The trend's weights were fitted with it.
    process = np.array([[0.021, 0.03], [0.03, 0.03]])
    state = np.zeros(2)
    covariance = np.diag([1000, 0.05])
    states = []
    for total, noise in zip(totals, noise_of(totals), strict=True):
        state = transition @ state
        covariance = transition @ covariance @ transition.T + process
        if isnan(total):
            states.append([nan, nan])
            continue
        innovation = log(total + 2) - state[0]
        variance = covariance[0, 0] + noise
        distance = abs(innovation) / sqrt(variance)
        gain = covariance[:, 0] / (variance * max(1, distance / 3))
        state = state + gain * innovation
        covariance = covariance - np.outer(gain, covariance[0])
        states.append(state)
    return np.transpose(states)


def test_a_total_is_carried_for_eight_weeks_and_is_never_negative():
    for region, reported in enumerate(REPORTED):
        totals = carried_totals(reported)
        logs = [log(total + 2) for total in totals]
        assert_close(WEEKS.totals[region], totals)
        assert_close(WEEKS.logs[region], logs)
        assert_close(WEEKS.growth[region], np.diff(logs, prepend=nan))
        assert_close(WEEKS.usual[region], [mean + 2 for mean in recent_means(totals, 0.99)])


def test_noise_is_chance_and_most_of_the_recent_zigzag():
    assert_close(WEEKS.noise, [noise_of(carried_totals(reported)) for reported in REPORTED])


def test_the_level_is_the_filters_but_stays_near_the_weeks_own_count():
    corrections = []
    for region, reported in enumerate(REPORTED):
        totals = np.array(carried_totals(reported))
        levels, slopes = filtered(totals)
        gaps = 0.7 + 3 / np.sqrt(totals + 2)
        near = np.median([np.log(totals + 2) - gaps, levels, np.log(totals + 2) + gaps], axis=0)
        assert_close(WEEKS.slope[region], slopes)
        assert_close(WEEKS.level[region], near)
        corrections.extend(near - levels)
    assert np.nanmin(corrections) < 0 < np.nanmax(corrections)  # so both limits were met


def test_growth_over_some_weeks_is_the_levels_mean_change():
    for levels, growth in zip(WEEKS.level, WEEKS.growth_over(3), strict=True):
        assert_close(growth, [bent((level - at(levels, week - 3)) / 3) for week, level in enumerate(levels)])


def test_a_mean_over_regions_leaves_out_the_silent_and_the_unknown():
    assert_close(WEEKS.mean_over_regions(WEEKS.growth), pooled(WEEKS, WEEKS.growth))
    assert_close(WEEKS.mean_over_regions(WEEKS.growth, 2), pooled(WEEKS, WEEKS.growth, 2))


def test_values_are_lagged_by_any_number_of_weeks():
    values = np.array([3.0, 5, 8, 13])
    for weeks in range(7):
        assert_close(lagged(values, weeks), [at(values, week - weeks) for week in range(4)])


def test_an_exponential_mean_skips_what_is_unknown_and_weighs_its_prior():
    values = np.array([nan, 4, nan, 9])
    assert_close(exponential_mean(values, 0.5), [0, 4, 4, (1 + 9) / 1.25])
    assert_close(exponential_mean(values, 0.5, prior=5, prior_weeks=2), [5, 14 / 3, 12 / 2.5, 20 / 3.25])


def test_a_soft_clip_leaves_small_values_and_limits_large_ones():
    assert_close(soft_clip(np.array([nan, 1e-3, 50, -50]), 0.4), [0, 1e-3, 0.4, -0.4])
