"""Each way in which a parameter varies, and what a scenario does to it, against values worked out by hand."""

import numpy as np
import pytest
import sympy

from calibrate.common.clock import NumericClock
from calibrate.common.names import Name
from calibrate.models.expressions import symbol
from calibrate.objective.schedules import Driven, Ramps, RandomWalk, Steps
from calibrate.solver import Path, PeoplePath

DAYS = np.arange(7.0)
LEVELS = (sympy.Float(4), symbol("later"))
LATER = {"later": np.array([1.0, 7.0])}


def assert_path(path, start, end=None, member=0):
    np.testing.assert_allclose(path.start[:, member], start, atol=1e-12)
    np.testing.assert_allclose(path.end[:, member], start if end is None else end, atol=1e-12)


def test_a_step_holds_from_its_time_on():
    path = Steps((2.0, 5.0), LEVELS).path(10.0, LATER, DAYS)
    assert_path(path, [10, 10, 4, 4, 4, 1])
    assert_path(path, [10, 10, 4, 4, 4, 7], member=1)


def test_a_lone_step_between_uneven_times():
    assert_path(Steps((0.5,), LEVELS[:1]).path(10.0, {}, np.array([0, 0.4, 0.5, 0.55, 9])), [10, 10, 4, 4])


def test_an_interval_that_holds_a_fitted_step_has_the_mean_of_its_two_parts():
    steps = Steps((symbol("when"), sympy.Float(8)), LEVELS)
    path = steps.path(10.0, LATER | {"when": np.array([2.5, 9.0])}, 2 * DAYS)
    assert_path(path, [10, 0.25 * 10 + 0.75 * 4, 4, 4, 1, 1])
    assert_path(path, [10, 10, 10, 10, 7, 7], member=1)  # the change that is listed later wins


@pytest.mark.parametrize("times", [(2.0, 5.0), (symbol("when"), sympy.Float(5))], ids=["fixed", "fitted"])
def test_ramps_go_straight_through_each_level_and_then_hold(times):
    path = Ramps(times, LEVELS).path(10.0, LATER | {"when": np.array([2.0, 2.0])}, DAYS)
    assert_path(path, [10, 7, 4, 3, 2, 1], [7, 4, 3, 2, 1, 1])
    assert_path(path, [10, 7, 4, 5, 6, 7], [7, 4, 5, 6, 7, 7], member=1)


def test_a_fitted_knot_that_is_drawn_too_early_makes_a_step_at_the_one_before():
    ramps = Ramps((sympy.Float(3), symbol("when")), LEVELS)
    path = ramps.path(10.0, LATER | {"when": np.array([1.0, 1.0])}, np.array([0, 1.5, 3, 3.1, 6]))
    assert_path(path, [10, 7, 4, 1], [7, 4, 1, 1])


def log_levels(walk, times, sd=0.2):
    """At these times, for one unit of each shock in turn."""
    shocks = dict(zip(walk.shocks, np.eye(len(walk.shocks)), strict=True))
    return np.log(walk.path(3.0, shocks | {"sd": sd}, times).from_times() / 3)


def walk_at(*knots, **fields):
    return RandomWalk(knots, tuple(Name(f"shock_{knot}") for knot in knots), symbol("sd"), **fields)


@pytest.mark.parametrize("momentum", [None, 0.6])
def test_a_random_walks_moves_have_the_covariance_of_an_ar1_process(momentum):
    walk = walk_at(3.0, 17.0, 31.0, **{"momentum": momentum} if momentum else {})
    moves = np.diff(log_levels(walk, np.array([0.0, *walk.knots])), axis=0)
    sds = 0.2 * np.sqrt(np.array([3, 14, 14]) / 7)
    lags = abs(np.arange(3)[:, None] - np.arange(3))
    np.testing.assert_allclose(moves @ moves.T, np.outer(sds, sds) * (momentum or 0.0) ** lags, atol=1e-12)
    assert (np.diag(moves) > 0).all()


def test_a_random_walk_is_straight_in_the_logarithm_and_its_geometric_mean_is_the_parameter():
    levels = log_levels(walk_at(4.0, 8.0, 11.0), np.arange(15.0))
    np.testing.assert_allclose(levels[:12].mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(levels[1], 0.75 * levels[0] + 0.25 * levels[4])
    np.testing.assert_allclose(levels[14], levels[11])


def test_in_numeric_time_a_random_walks_sd_is_for_one_unit():
    levels = log_levels(walk_at(0.25, 0.5, clock=NumericClock("year")), np.linspace(0, 0.5, 1001))
    assert np.linalg.norm(levels[-1] - levels[0]) == pytest.approx(0.2 * np.sqrt(0.5))
    np.testing.assert_allclose(levels.mean(axis=0), 0, atol=1e-6)


def test_shocks_are_recovered_from_the_levels_that_they_give():
    walk = walk_at(3.0, 10.0, 17.0, momentum=0.5)
    shocks = np.array([0.3, -1.2, 2.0])
    levels = log_levels(walk, np.array([0.0, *walk.knots]), sd=1.0) @ shocks
    np.testing.assert_allclose(walk.shocks_for(levels + 5), shocks)


def test_data_drive_each_day_and_then_hold_the_mean_of_their_last_week():
    daily = np.array([100.0, 1, 2, 3, 4, 5, 6, 14])
    path = Driven(np.arange(1.0, 9), daily).path(None, {}, np.arange(11.0))
    assert_path(path, [*daily, 5, 5])


def test_a_path_changes_after_a_times_own_observation():
    path = Path(np.array([[1.0], [5.0], [8.0]]), np.array([[2.0], [6.0], [9.0]]))
    assert path.from_times()[:, 0].tolist() == [1, 5, 8, 9]
    assert path.up_to_times()[:, 0].tolist() == [1, 2, 6, 9]


def test_a_path_is_scaled_or_set_from_an_interval_on():
    path = Path.through(np.array([[1.0], [2.0], [3.0], [4.0]]))
    assert_path(path.scaled_from(1, 10), [1, 20, 30], [2, 30, 40])
    assert_path(path.set_from(2, 0.5), [1, 2, 0.5], [2, 3, 0.5])
    assert_path(path.scaled(path), [1, 4, 9], [4, 9, 16])


SUSCEPTIBLE = {"S": np.array([[1000.0], [500], [10], [0.0]])}


def doses(*people):
    return Driven(np.arange(1.0, 4), np.array(people), Name("S")).path(None, {}, np.arange(4.0))


def rates(path):
    return path.from_times(SUSCEPTIBLE)[:, 0].tolist(), path.up_to_times(SUSCEPTIBLE)[:, 0].tolist()


def test_people_become_a_per_capita_rate_of_at_most_1():
    assert isinstance(doses(50.0, 100, 20), PeoplePath)
    assert rates(doses(50.0, 100, 20)) == ([0.05, 0.2, 1, 1], [0.05, 0.1, 1, 1])
    assert rates(doses(0.0, 0, 0)) == ([0] * 4, [0] * 4)
    in_proportions = PeoplePath(Path.stepped(np.array([[0.01]])), Name("S"))
    assert in_proportions.from_times({"S": np.array([[0.5], [0.25]])})[:, 0].tolist() == [0.02, 0.04]


def test_multiplying_scales_the_people_but_setting_gives_the_rate():
    path = doses(50.0, 100, 2)
    assert rates(path.scaled_from(1, 2))[0] == [0.05, 0.4, 0.4, 1]
    set_rate = path.set_from(1, 0.01)
    assert set_rate.set_rate.start.shape == (3, 1)  # which suits a batch of any size
    assert rates(set_rate) == ([0.05, 0.01, 0.01, 0.01], [0.05, 0.1, 0.01, 0.01])
    assert rates(set_rate.set_from(2, 0.03))[0] == [0.05, 0.01, 0.03, 0.03]
    assert rates(set_rate.scaled_from(2, 2))[0] == [0.05, 0.01, 0.02, 0.02]
    assert rates(set_rate.scaled(Path.stepped(np.full((3, 1), 2.0))))[0] == [0.1, 0.02, 0.02, 0.02]
