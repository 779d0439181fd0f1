"""What the trend gathers, and how it makes a forecast of that, against its rules restated one week at a time.

The weights are read from trend.toml. The other constants are written out here on purpose. The weights were
fitted with them, so run `make tune` after changing one.
"""

import tomllib
from datetime import date
from math import exp, isnan, log, nan, sqrt

import numpy as np
from scipy import stats

from calibrate.forecasts.signals import signals, sure_growth, volatility_signals
from calibrate.forecasts.trend import WEIGHTS_FILE, Evidence, evidence, trend_quantiles
from calibrate.forecasts.weekly import Weeks
from calibrate.series.history import History
from calibrate.series.series import Series
from tests.forecasts.plain import assert_close, at, made_up_counts, recent_counts, recent_means, recent_sums

TODAY = date(2021, 6, 5)
LENGTH = 14
HORIZONS = 6  # which goes past the four that the weights are fitted to
T_QUANTILES = stats.t.ppf([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], 6)


def made_up_evidence(kind, names):
    rng = np.random.default_rng(0)
    level = np.linspace(0.8, 7, LENGTH)  # from next to no cases, growing steadily
    logs = level + rng.normal(0, 0.1, LENGTH)
    logs[[4, 7, 10]] += [3, nan, -3]
    volatility = rng.normal(0, 1, (LENGTH, 4))
    volatility[5] = 9  # which takes the sd to its limit
    by_horizon = rng.normal(0, 0.1, (HORIZONS, LENGTH, len(names)))
    return Evidence(kind, names, by_horizon, logs, level, rng.uniform(0, 0.3, LENGTH), volatility, 0.0)


def regression(given, weights):
    """Return the change in the logarithm by horizon and week, with each weight moving less each week."""
    changes = np.zeros((HORIZONS, LENGTH))
    for row in range(HORIZONS):
        progress = sum(0.7**week for week in range(row)) / (1 + 0.7 + 0.7**2)
        for column, name in enumerate(given.names):
            at_one, at_four = weights[name]
            changes[row] += ((1 - progress) * at_one + progress * at_four) * given.signals[row, :, column]
    return changes


def errors_of(given, changes, horizon):
    forecasts = given.level + changes[horizon - 1]
    return [given.logs[week] - at(forecasts, week - horizon) for week in range(LENGTH)]


def corrected(given, changes):
    """Return the changes with the persistent part of their errors added."""
    errors = np.clip(errors_of(given, changes, 1), -1, 1)
    means = recent_means(errors, 0.9)
    squares = recent_means(errors**2, 0.9)
    counts = recent_counts(errors, 0.9)
    changes = changes.copy()
    for week, mean in enumerate(means):
        consistency = mean**2 / (squares[week] + 1e-6)
        for ahead in range(HORIZONS):
            changes[ahead:, week] += 0.9**ahead * mean * consistency**2 * counts[week] / 10
    return changes


def recent_errors(given, changes):
    """Return the logarithm of the mean recent error, at one to four weeks, against the usual."""
    total = np.ones(LENGTH)
    count = np.ones(LENGTH)
    for horizon in (1, 2, 3, 4):
        weights = [0.0] * LENGTH
        weighted = [0.0] * LENGTH
        for week, error in enumerate(errors_of(given, changes, horizon)):
            if not isnan(error):
                weights[week] = 0.1 / (given.noise[week] + 0.1)
                weighted[week] = weights[week] * min(abs(error), 1.5) / (0.17 * horizon**0.7)
        total += recent_sums(weighted, 0.9)
        count += recent_sums(weights, 0.9)
    return np.log(total / count)


def forecast(given, tables):
    spread = tables["spread"]
    changes = corrected(given, regression(given, tables["signals"]))
    skewed = T_QUANTILES * (1 + spread["skew"] * T_QUANTILES / 10)
    counts = np.zeros((LENGTH, HORIZONS, len(T_QUANTILES)))
    for week, recent in enumerate(recent_errors(given, changes)):
        next_weeks_sd = exp(spread["first"] + np.dot(spread["volatility"], [recent, *given.volatility[week]]))
        for row in range(HORIZONS):
            median = exp(given.level[week] + changes[row, week])
            variance = (next_weeks_sd * (row + 1) ** spread["power"]) ** 2
            variance += exp(spread["noise"]) * given.noise[week] + exp(spread["chance"]) / median
            counts[week, row] = median * np.exp(min(sqrt(variance), 2) * skewed) - 2
    return counts.clip(0)


def test_quantiles_are_a_skewed_t_around_the_corrected_regression():
    for kind, tables in tomllib.loads(WEIGHTS_FILE.read_text(encoding="utf-8")).items():
        given = made_up_evidence(kind, tuple(tables["signals"]))
        assert_close(trend_quantiles(given), forecast(given, tables), kind)


def weekly_series(counts, region="own", days_ago=0):
    """Return a series whose last week ended so many days ago. A week of NaN has no report."""
    counts = np.array(counts, float)
    dates = np.datetime64(TODAY) - days_ago - 7 * np.arange(len(counts))[::-1]
    is_reported = ~np.isnan(counts)
    days = np.full(is_reported.sum(), 7)
    return Series("deaths", region, "count", dates[is_reported], counts[is_reported], days)


def weeks_of(*regions):
    return Weeks(np.array(regions, float), np.full(np.shape(regions), nan))


def test_evidence_is_of_the_series_own_region_and_borrows_from_the_others():
    own = made_up_counts(16, 50, seed=1)
    own[:3] = nan  # the other region began earlier
    own[9] = nan
    own[-3:] = [300, 900, 2000]
    other = made_up_counts(16, 500, seed=2)
    cases = made_up_counts(20, 5000, seed=3)
    others = History.of([weekly_series(2 * own), weekly_series(other, "other")], TODAY)
    gathered = evidence(weekly_series(own), weekly_series(cases), others, TODAY, 5, 1e5)

    weeks = weeks_of(own, other)
    by_name = signals(weeks, weeks_of(cases[-16:]), 1e5, 5)
    assert gathered.kind == "following"
    assert gathered.names == tuple(by_name)
    for column, (name, signal) in enumerate(by_name.items()):
        assert_close(gathered.signals[..., column], np.broadcast_to(signal, (5, 16)), name)
    assert_close(gathered.logs, [log(count + 2) for count in own])
    assert_close(gathered.level, weeks.level[0])
    assert_close(gathered.noise, [min(noise, 1) for noise in weeks.noise[0]])
    assert_close(gathered.volatility, volatility_signals(weeks))
    assert gathered.sure_growth == sure_growth(weeks) > 0


def alone(counts, days_ago=0):
    return evidence(weekly_series(counts, days_ago=days_ago), None, None, TODAY, 1, None)


def test_evidence_covers_the_whole_series_and_at_least_four_horizons():
    assert alone([5, 6, 7]).signals.shape[:2] == (4, 3)
    shorter = History.of([weekly_series([8, 9], "other")], TODAY)
    assert len(evidence(weekly_series([5, 6, 7]), None, shorter, TODAY, 1, None).logs) == 3


def test_evidence_needs_two_reports_in_ten_weeks_and_a_level_in_the_last():
    assert alone([50, *[nan] * 8, 60]) is not None
    assert alone([50, *[nan] * 9, 60]) is None
    assert alone([50, 60], days_ago=7 * 8) is not None
    assert alone([60]) is None
    assert alone([50, 60, np.inf]) is None


def test_deaths_follow_only_cases_that_are_under_two_weeks_old():
    def kind_with(cases):
        return evidence(weekly_series([5, 6, 7]), cases, None, TODAY, 4, None).kind

    assert kind_with(weekly_series([500, 600, 700], days_ago=13)) == "following"
    assert kind_with(weekly_series([500, 600, 700], days_ago=14)) == "alone"
    assert kind_with(weekly_series([nan])) == "alone"
    assert kind_with(None) == "alone"
