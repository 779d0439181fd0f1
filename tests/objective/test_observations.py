"""What is expected of each observation, from trajectories that are written out here and not solved."""

from datetime import date

import numpy as np
import pytest
import sympy
from scipy import stats

from calibrate.common.clock import DATED
from calibrate.common.names import Name
from calibrate.common.time_grid import TimeGrid
from calibrate.models.expressions import symbol
from calibrate.objective.delays import GammaDelay, ListedDelay
from calibrate.objective.noise import Noise
from calibrate.objective.observations import Observation
from calibrate.objective.residuals import series_residuals
from calibrate.objective.trajectories import Trajectories
from calibrate.series.series import Completeness, Series
from calibrate.solver import Solution

START = date(2021, 1, 3)  # a Sunday
LAST = 21
FLOW, LEVEL = symbol("flow:onset"), symbol("I")
# Two members, by tick. A flow has no total at the start.
ONSETS = np.vstack([np.zeros(2), np.random.default_rng(1).uniform(20, 90, (LAST, 2))])
INFECTED = np.random.default_rng(2).uniform(20, 90, (LAST + 1, 2))


def solved(stops=None, **values):
    onsets, infected = ONSETS, INFECTED
    if stops is not None:
        onsets, infected = np.diff(ONSETS.cumsum(axis=0)[stops], axis=0, prepend=0), INFECTED[stops]
    solution = Solution({"flow:onset": onsets, "I": infected}, np.zeros(2, int), 0)
    times = np.arange(LAST + 1.0) if stops is None else stops.astype(float)
    return Trajectories(
        {name: np.array(value) for name, value in values.items()}, {}, solution, LAST, times, stops
    )


def observation(ticks, lengths=1, values=50, quantity=FLOW, noise="poisson", series=None, **fields):
    ticks = np.array(ticks)
    data = Series(
        "cases",
        "",
        "count",
        np.datetime64(START) + ticks,
        values + np.zeros(len(ticks)),
        lengths + 0 * ticks,
        **series or {},
    )
    fields = {"scale": sympy.S.One, "reported": sympy.S.One} | fields
    noise = Noise(noise) if isinstance(noise, str) else noise
    return Observation(
        Name("cases"), data, TimeGrid(DATED, START), quantity, quantity.has(FLOW), noise, **fields
    )


def test_a_count_is_the_total_of_its_own_days_and_a_level_is_the_state_on_its_date():
    counts = observation([1, 8, 14], np.array([1, 7, 2]), reported=symbol("p"))
    totals = np.array([ONSETS[1], ONSETS[2:9].sum(axis=0), ONSETS[13:15].sum(axis=0)])
    np.testing.assert_allclose(counts.expected(solved(p=[0.5, 0.1])), totals * [0.5, 0.1])
    levels = observation([0, 8], 7, quantity=LEVEL)
    np.testing.assert_allclose(levels.expected(solved()), INFECTED[[0, 8]])


def test_the_ticks_that_a_series_needs_give_what_every_tick_does():
    for each in (observation([7, 21], 7, quantity=2 * FLOW), observation([7, 21], 7, quantity=LEVEL)):
        needed = each.ticks_needed({"t", "I"})
        assert needed.tolist() == ([0, 7, 14, 21] if each.summed else [7, 21])
        np.testing.assert_allclose(each.expected(solved(np.union1d(needed, 0))), each.expected(solved()))


@pytest.mark.parametrize(
    "fields",
    [
        {"delay": ListedDelay((1.0, 1.0))},
        {"weekday_shocks": ("a",) * 6},
        {"quantity": FLOW + 1},
        {"quantity": FLOW * LEVEL},
        {"reported": symbol("t")},
    ],
)
def test_every_tick_is_needed_if_a_period_is_not_a_fixed_multiple_of_its_flows(fields):
    assert observation([7], 7, **fields).ticks_needed({"t", "I"}) is None


def test_a_gamma_delay_is_rounded_to_whole_ticks_and_keeps_all_its_mass():
    mean, sd = np.array([5.0, 3.0]), 2.5
    weights = GammaDelay(symbol("mean"), sympy.Float(sd), longest=12, step=0.5).weights({"mean": mean})
    law = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    lags = 0.5 * np.arange(13)[:, None]
    exact = law.cdf(lags + 0.25) - law.cdf(lags - 0.25)
    np.testing.assert_allclose(weights, exact / exact.sum(axis=0), rtol=1e-9)
    by_day = GammaDelay(sympy.Float(5), sympy.Float(2), longest=40).weights({})
    assert np.arange(41) @ by_day[:, 0] == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize(("quantity", "path", "first"), [(FLOW, ONSETS, 1), (LEVEL, INFECTED, 0)])
def test_a_delay_is_a_convolution_in_which_earlier_days_are_like_the_first(quantity, path, first):
    ticks = np.arange(first, LAST + 1)
    delayed = observation(ticks, quantity=quantity, delay=ListedDelay((1.0, 6.0, 3.0)))
    exact = sum(weight * path[np.maximum(ticks - lag, first)] for lag, weight in enumerate([0.1, 0.6, 0.3]))
    np.testing.assert_allclose(delayed.expected(solved()), exact)


def test_weekday_effects_have_their_stated_spread_and_fall_on_their_own_days():
    names = tuple("abcdef")
    weekly = observation(np.arange(1, 15), weekday_shocks=names, weekday_sd=0.3)
    # With one unit of each shock in turn, the squares of a day's log effects add up to its variance.
    effects = np.log(weekly.weekday_factors(dict(zip(names, np.eye(6), strict=True))))
    np.testing.assert_allclose(((effects - effects.mean(axis=0)) ** 2).sum(axis=1), 0.3**2)
    shocks = dict(zip(names, np.random.default_rng(3).normal(size=(6, 2)), strict=True))
    factors = weekly.weekday_factors(shocks)
    np.testing.assert_allclose(factors.mean(axis=0), 1)
    # Tick 1 is a Monday.
    np.testing.assert_allclose(weekly.expected(solved(**shocks)), ONSETS[1:15] * np.tile(factors, (2, 1)))


def test_an_incomplete_observation_is_expected_to_hold_its_proportion_less_when_reports_are_late():
    completeness = Completeness(np.array([1, 0.6]), np.array([0, 0.2]))
    late = observation([20, 21], series={"completeness": completeness}, lateness="late")
    exact = ONSETS[20:] * np.array([[1, 1], [0.6, 0.6 * np.exp(-0.2 * 1.5)]])
    np.testing.assert_allclose(late.expected(solved(late=[0, 1.5])), exact)
    unshocked = observation([20, 21], series={"completeness": completeness})
    np.testing.assert_allclose(unshocked.expected(solved()), ONSETS[20:])


def test_a_survey_expects_its_chance_times_its_trials():
    survey = observation([3, 9], quantity=LEVEL / 100, noise=Noise("binomial", trials=(200.0, 50.0)))
    np.testing.assert_allclose(survey.expected(solved()), INFECTED[[3, 9]] * [[2], [0.5]])


def test_the_scale_follows_the_state_and_takes_in_standard_errors():
    ticks = np.arange(2, 9)
    errors = np.array([90.0, 80, 1, 2, 3, 50, 60])
    fixed = observation(ticks, scale=symbol("sd"))
    np.testing.assert_allclose(fixed.scales(solved(sd=[2, 3])), [[2, 3]])
    following = observation(ticks, scale=LEVEL / 10, series={"standard_errors": errors})
    np.testing.assert_allclose(following.scales(solved()), np.hypot(INFECTED[ticks] / 10, errors[:, None]))
    # Later days have the median error of the last five observations.
    np.testing.assert_allclose(following.scales(solved(), slice(15, None)), np.hypot(INFECTED[15:] / 10, 3))
    two_stops = observation([21], quantity=LEVEL, scale=LEVEL).scales(solved(np.array([0, 21])))
    np.testing.assert_allclose(two_stops, INFECTED[[21]])


CENSORED = {"margins": {"2021-01-06": 10.0}}  # the third day's count is from 40 to 60


@pytest.mark.parametrize("scale", [sympy.Float(9), LEVEL / 4])
def test_the_likelihood_is_a_density_or_the_probability_of_a_range(scale):
    each = observation([1, 2, 3], noise="normal", scale=scale, series=CENSORED)
    law = stats.norm(ONSETS[1:4], INFECTED[1:4] / 4 if scale.has(LEVEL) else 9)
    exact = np.vstack([law.logpdf(50)[:2], np.log(law.cdf(60) - law.cdf(40))[2]])
    np.testing.assert_allclose(each.log_likelihood(solved()), exact, rtol=1e-8)


def test_a_replicate_scatters_about_what_is_expected_unless_a_member_cannot_give_one():
    rng = np.random.default_rng(0)
    each = observation([1, 2], noise="normal", scale=symbol("sd"))
    np.testing.assert_allclose(each.replicate(solved(sd=[1e-9, 1e-9]), rng), ONSETS[1:3])
    expected = np.array([[5.0, np.nan, 5, 5], [6, 6, 6, 6]])
    replicates = each.sample(expected, np.array([[0.1, 0.1, 0, -1]]), rng)
    assert np.isnan(replicates).tolist() == [[False, True, True, True]] * 2


SERIES = {
    "negative binomial": {"noise": "negative_binomial"},
    "censored": {"noise": "negative_binomial", "series": CENSORED},
    "all censored": {"noise": "normal", "series": CENSORED, "ticks": [3], "values": 50},
    "normal": {"noise": "normal"},
    "normal, of zeros": {"noise": "normal", "values": 0},
    "lognormal": {"noise": "lognormal"},
    "binomial": {"noise": Noise("binomial", trials=(99.0,) * 3), "quantity": LEVEL / 100},
    "beta-binomial": {"noise": Noise("beta_binomial", trials=(99.0,) * 3), "quantity": LEVEL / 100},
}


@pytest.mark.parametrize("name", SERIES)
def test_the_residuals_sum_of_squares_is_minus_twice_the_log_likelihood_plus_a_constant(name):
    each = observation(
        **{"ticks": [1, 2, 3], "values": np.array([30, 70, 50]), "scale": symbol("s")} | SERIES[name]
    )
    constants = []
    for scales in ([0.5, 4], [20, 1e6 if each.noise.counts else 7]):
        trajectories = solved(s=scales)
        squares = (series_residuals(each, trajectories) ** 2).sum(axis=0)
        constants += list(squares + 2 * each.log_likelihood(trajectories).sum(axis=0))
    assert np.isfinite(constants).all()
    np.testing.assert_allclose(constants, constants[0], rtol=1e-9)


def test_a_normal_deviance_residual_is_the_standard_score_and_a_range_has_no_sign():
    each = observation(
        [1, 2, 3], values=np.array([0, 200, 50]), noise="normal", scale=sympy.Float(9), series=CENSORED
    )
    residuals = series_residuals(each, solved())
    np.testing.assert_allclose(residuals[:2], ([[0], [200]] - ONSETS[1:3]) / 9)
    np.testing.assert_allclose(residuals[2], np.sqrt(-2 * each.log_likelihood(solved())[2]))
    assert residuals.shape == (4, 2)


def test_a_nearly_perfect_fit_has_a_nearly_zero_residual():
    each = observation([1], values=ONSETS[1, 0] + 0.1, noise="normal")
    assert series_residuals(each, solved())[0, 0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("noise", "values", "scale"),
    [
        ("poisson", [0, 0], 1),
        ("poisson", [1, 2000], 1),
        ("normal", [1e-6, 3e-6], 1e-15),
        ("normal", [0, 0], 1e-10),
        ("lognormal", [1e-6, 1e6], 1e-10),
        (Noise("binomial", trials=(100.0, 100.0)), [100, 100], 1),
    ],
)
def test_the_noises_own_residual_exists_for_the_narrowest_plausible_noise(noise, values, scale):
    each = observation(
        [1, 2], values=np.array(values), quantity=LEVEL / 100, noise=noise, scale=sympy.Float(scale)
    )
    assert (series_residuals(each, solved())[-1] > 0).all()


@pytest.mark.parametrize(
    ("noise", "values", "ceiling"),
    [
        ("poisson", [3, 8], 1 - np.log(2) - np.log(3)),
        (Noise("binomial", trials=(100.0, 100.0)), [3, 8], 1),
        ("normal", [0, 0], -2 * np.log(1e-10)),
    ],
)
def test_the_constant_in_the_sum_of_squares_is_twice_the_stated_ceiling(noise, values, ceiling):
    """A higher one is as valid, but makes the noise's residual large, which slows least squares."""
    each = observation([1, 2], values=np.array(values), quantity=LEVEL / 100, noise=noise)
    squares = (series_residuals(each, solved()) ** 2).sum(axis=0)
    np.testing.assert_allclose(
        squares + 2 * each.log_likelihood(solved()).sum(axis=0), 2 * ceiling, atol=1e-9
    )


def test_any_proportion_but_1_is_applied_and_weekdays_with_no_sd_have_no_effect():
    each = observation([1, 2], reported=sympy.Integer(2), weekday_shocks=("shock",) * 6)
    np.testing.assert_allclose(each.expected(solved(shock=[1.0, -1.0])), 2 * ONSETS[1:3])
