"""The table in docs/r0.md of which days R0 is of, on made-up trajectories."""

from types import SimpleNamespace

import numpy as np
import pytest

from calibrate.analysis.derived import Period
from calibrate.analysis.timeline import timeline
from calibrate.models.model import BEGINS
from tests.analysis import specimens
from tests.analysis.courses import course


def sir(rate="b", *more_flows):
    """R0 is b, Rt is 0.9 b, and the generation time is 4."""
    flows = [f"S>I! ({rate})*S*I/(S+I+R)/4", "I>R I/4", *more_flows]
    return specimens.model("S I R", "I", {"b": 3, "v": 0}, flows, {"S": 90, "I": 10})


SIR = sir()
TWO_WAVES = [0.5] * 7 + [2] * 7 + [0.1] * 3 + [0.9] + [3] * 7 + [0.1] * 5


def timeline_of(model, given=None, *, dates=None, step=1, ticks=30, walks=(), draws=1):
    times = step * np.arange(ticks)
    dynamics, _ = course(model, times, given, walks=walks)

    def solve(values, outputs):
        return course(model, times, given, walks=walks, draws=values.shape[1])[1]

    problem = SimpleNamespace(dynamics=dynamics, last_tick=ticks - 1, solve=solve)
    return timeline(problem, np.zeros((1, draws)), dates)


def test_constant_transmission_has_no_period_and_no_path_of_r0():
    line = timeline_of(SIR)
    assert (line.basis, line.period, line.waves, line.r0) == ("constant", Period(0, 0), [], None)
    assert line.grew and not line.is_forced
    np.testing.assert_allclose(line.rt, np.full((30, 1), 2.7))


def test_steps_give_the_days_until_the_first_change_in_any_draw():
    levels = np.full((30, 2), 3.0)
    levels[5:9, 1] = 2
    line = timeline_of(SIR, {"b": levels}, draws=2)
    assert (line.basis, line.period) == ("first_day", Period(0, 4))
    np.testing.assert_allclose(line.r0, levels)


def test_an_outbreak_that_comes_with_a_later_step_gives_the_highest_wave():
    line = timeline_of(SIR, {"b": TWO_WAVES})
    assert line.waves == [Period(7, 13), Period(18, 24)]
    assert (line.basis, line.period) == ("highest", Period(18, 24))


@pytest.mark.parametrize(("first", "basis"), [(1.99, "highest"), (2, "first_day")])
def test_the_first_day_counts_unless_its_rt_is_below_1(first, basis):
    assert timeline_of(SIR, {"b": [first, *TWO_WAVES[1:]], "S": 64, "I": 64}).basis == basis


def test_waves_are_compared_by_their_means():
    # The first has the higher mean, and the second is higher on most days.
    line = timeline_of(SIR, {"b": [2] * 4 + [5] * 3 + TWO_WAVES[14:]}, ticks=23, walks=["b"])
    assert line.waves == [Period(0, 6), Period(11, 17)]
    assert line.period == Period(0, 6)


def test_steps_with_no_outbreak_give_the_first_day():
    line = timeline_of(SIR, {"b": [0.5] + [0.6] * 29})
    assert (line.basis, line.period, line.grew) == ("first_day", Period(0, 0), False)


def test_a_random_walk_gives_its_highest_days_while_infections_grow():
    given = {"b": [2] * 7 + [0.1] * 16 + [3] * 7, "S": [90] * 20 + [1] * 10}
    line = timeline_of(SIR, given, walks=["b"])
    assert (line.basis, line.period) == ("highest", Period(0, 6))


def test_a_random_walk_with_no_outbreak_gives_its_highest_days_of_all():
    line = timeline_of(SIR, {"b": [0.9] * 7 + [0.1] * 23}, walks=["b"])
    assert (line.basis, line.period, line.waves) == ("highest", Period(0, 6), [])


def test_the_users_dates_come_first():
    line = timeline_of(SIR, {"b": TWO_WAVES}, walks=["b"], dates=Period(2, 3))
    assert (line.basis, line.period) == ("dates", Period(2, 3))


def test_forcing_gives_the_first_day_and_has_waves_only_with_a_schedule():
    model = sir("b*(1 + t/1000)")
    line = timeline_of(model)
    assert (line.basis, line.period, line.waves, line.is_forced) == ("first_day", Period(0, 0), [], True)
    assert len(timeline_of(model, {"b": TWO_WAVES}).waves) == 2


def test_time_in_a_rate_that_r0_does_not_depend_on_is_no_forcing():
    line = timeline_of(sir("b", "R>S t*R*I"))
    assert (line.basis, line.is_forced) == ("constant", False)


def test_where_imports_leave_r0_undefined_rt_chooses_the_days():
    line = timeline_of(sir("b", ">I 1"), {"b": TWO_WAVES}, walks=["b"])
    assert np.isnan(line.r0).all()
    assert line.period == Period(18, 24)


@pytest.mark.parametrize(("ticks", "draws", "kept"), [(182, 220, 220), (182, 221, 111), (501, 101, 51)])
def test_r0_follows_a_moving_equilibrium_in_40000_states_or_else_100_draws(ticks, draws, kept):
    vaccination = [0] * 100 + [2] * (ticks - 100)
    line = timeline_of(sir("b", "S>R v*S", "R>S R"), {"v": vaccination}, ticks=ticks, draws=draws)
    assert line.rt.shape == (ticks, draws)
    assert line.r0.shape == (ticks, kept)
    np.testing.assert_allclose(line.r0[:, 0], 3 / (1 + np.array(vaccination)))


@pytest.mark.parametrize(
    ("given", "step", "grew"),
    [
        ({}, 1, True),
        ({}, 0.9, False),
        ({"I": [0] * 3 + [0.5] * 27, "R": [10] * 3 + [9.5] * 27}, 1, False),
        ({"I": 0.5, "R": 9.5}, 1, True),
        ({BEGINS: 1}, 1, True),
        ({BEGINS: 2}, 1, False),
    ],
)
def test_infections_grow_at_log_rt_a_generation_once_there_are_any(given, step, grew):
    # Over 29 days they rise by just more than a quarter.
    rt = 1.251 ** (4 / 29)
    assert timeline_of(SIR, {"b": rt / 0.9} | given, step=step).grew == grew


def test_growth_is_measured_in_the_first_days_generation_time():
    # Rt is 1.08 throughout, which is too slow to show growth if a generation takes 40 days.
    model = specimens.model("S I", "I", {"g": 1}, ["S>I! 1.08*g*I", "I>S g*I"], {"S": 90, "I": 10})
    assert timeline_of(model, {"g": [1 / 4] + [1 / 40] * 29}).grew
