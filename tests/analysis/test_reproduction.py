"""R0, Rt, the generation time and the growth rate, against textbook formulas."""

import numpy as np
import pytest

from calibrate.analysis import reproduction
from calibrate.analysis.generations import Generations
from calibrate.analysis.reproduction import (
    basic_reproduction,
    forcing_cycle,
    generations_in,
    names_behind_transmission,
    r0_in_parts,
    reproduction_number,
)
from tests.analysis import specimens

BETA = np.array([0.1, 0.6, 0.9])
SIGMA = 0.5
GAMMA = 0.2


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, np.asarray(expected, float), rtol=1e-8, strict=True)


def seir():
    """For each of BETA, with a last stage in hospital that is long and infects nobody."""
    arrivals = np.array([[[0, beta, 0]] for beta in BETA])
    transitions = np.array([[SIGMA, 0, 0], [-SIGMA, GAMMA, 0], [0, -GAMMA, 0.01]])
    return Generations(arrivals, transitions, [0])


def sir(rate="b", *more_flows):
    flows = [f"S>I! ({rate})*S*I/(S+I+R)", "I>R g*I", *more_flows]
    return specimens.model("S I R", "I", {"b": 0.6, "g": GAMMA, "w": 2}, flows, {"S": 70, "I": 10, "R": 20})


def test_seir_has_the_textbook_numbers():
    assert_close(seir().number(), BETA / GAMMA)
    assert_close(seir().generation_time(), [1 / SIGMA + 1 / GAMMA] * 3)
    discriminant = (SIGMA - GAMMA) ** 2 + 4 * SIGMA * BETA
    assert_close(seir().growth_rate(), (np.sqrt(discriminant) - SIGMA - GAMMA) / 2)
    assert not seir().alternates()


def test_longer_durations_at_the_same_growth_follow_the_euler_lotka_equation():
    growth = np.array([0.05, 0.1, 0.2])
    longer_r0 = (1 + 1.5 * growth / SIGMA) * (1 + 1.5 * growth / GAMMA)
    assert_close(seir().stretched(growth, 1.5), longer_r0 / (BETA / GAMMA))


def test_the_time_left_is_that_of_each_stage_for_all_who_have_yet_to_leave_it():
    left = seir().time_left([np.array([1, 10]), 2, 4])
    assert_close(left, [[1 / SIGMA, 3 / GAMMA, 700], [10 / SIGMA, 12 / GAMMA, 1600]])


@pytest.mark.parametrize("unit", [1, 1e-6, 1e6])
def test_hosts_and_vectors_alternate_in_any_unit_of_time(unit):
    arrivals = unit * np.array([[[0, 0.3], [0.8, 0]], [[0, 1.2], [0.8, 0]], [[0, np.nan], [0.8, 0]]])
    generations = Generations(arrivals, unit * np.diag([0.05, 0.1]), [0, 1])
    assert_close(generations.number(), np.sqrt([48, 192, np.nan]))
    assert_close(generations.generation_time() * unit, [15, 15, np.nan])
    discriminant = 0.05**2 + 4 * 0.8 * np.array([0.3, 1.2, np.nan])
    assert_close(generations.growth_rate() / unit, (np.sqrt(discriminant) - 0.15) / 2)
    assert generations.alternates()


def test_an_undefined_member_does_not_change_the_others_growth_rates():
    arrivals = np.array([[[0.1, 0]], [[np.nan, 0]]])
    generations = Generations(arrivals, np.array([[0.3, 0], [-0.3, 0.01]]), [0])
    assert_close(generations.growth_rate(), [-0.2, np.nan])


def test_the_generation_time_does_not_depend_on_how_small_r_is():
    faint = Generations(1e-6 * seir().arrivals, seir().transitions, [0])
    assert_close(faint.generation_time(), [1 / SIGMA + 1 / GAMMA] * 3)


def test_a_batch_may_have_several_axes():
    recovery = np.array([[0.1], [0.2], [np.nan]])
    generations = Generations(np.ones((2, 2)), recovery[..., None, None] * np.eye(2), [0, 1])
    assert_close(generations.number(), 2 / recovery)
    assert_close(generations.growth_rate(), 2 - recovery)
    assert_close(generations.time_left([recovery, 3 * recovery]), [[[1, 3]], [[1, 3]], [[np.nan, np.nan]]])


def test_without_transmission_r_is_zero_and_nothing_alternates():
    generations = Generations(np.zeros((1, 1)), np.array([[GAMMA]]), [0])
    assert_close(generations.number(), 0)
    assert_close(generations.growth_rate(), -GAMMA)
    assert not generations.alternates()


def test_r_is_undefined_where_an_infection_never_ends_or_a_rate_is_impossible():
    arrivals = np.array([1, 1, -1, 1, -1, np.inf])[:, None, None]
    transitions = np.array([0.5, 0, -1, np.inf, 1, 1])[:, None, None]
    assert_close(Generations(arrivals, transitions, [0]).number(), [2] + [np.nan] * 5)


def test_r0_has_everyone_susceptible_and_rt_has_the_given_state():
    model = sir()
    basic = basic_reproduction(model, {"b": BETA})
    assert_close(basic.value, BETA / GAMMA)
    assert basic.reason is None
    assert basic.equilibrium == pytest.approx({"S": 100, "I": 0, "R": 0})
    assert_close(reproduction_number(model, {"b": BETA}), 0.7 * BETA / GAMMA)
    assert names_behind_transmission(model) == {"b", "g"}
    # A parameter that is in no rate still gives the batch its shape.
    assert_close(basic_reproduction(model, {"w": BETA}).value, [3] * 3)
    assert_close(reproduction_number(model, {"w": BETA}), [2.1] * 3)


def test_rt_with_nobody_infected_is_the_limit_in_a_population_of_any_size():
    model = specimens.model("S I", "I", {}, ["S>I! S*log(1 + I/(S+I))", "I>S I/4"], {"S": 1})
    np.testing.assert_allclose(reproduction_number(model, {"S": np.array([1e-6, 1, 1e9])}), 4, rtol=1e-3)


@pytest.mark.parametrize(
    ("infected", "flows", "reason"),
    [
        ("I", ["S>I S*I", "I>S I"], "no flow is marked"),
        ("S I", ["S>I! S*I", "I>S I"], "every compartment"),
        ("I", ["S>I! S*I"], "never ends"),
        ("I", ["S>I! 2*I", "I>S I", ">I 1"], "arrive from outside"),
    ],
)
def test_an_undefined_r0_has_its_reason(infected, flows, reason):
    basic = basic_reproduction(specimens.model("S I", infected, {}, flows, {"S": 9, "I": 1}))
    assert_close(basic.value, [np.nan])
    assert reason in basic.reason


def test_a_model_with_no_infection_has_no_rt():
    assert_close(reproduction_number(specimens.model("S I", "I", {}, ["I>S I"], {"I": 1})), [np.nan])


@pytest.mark.parametrize("entries", [1, 6, 1000])
def test_rates_are_averaged_over_time_before_their_ratio_is_taken(monkeypatch, entries):
    monkeypatch.setattr(reproduction, "ENTRIES_IN_AN_AVERAGE", entries)
    times = np.array([0.0, 1, 2, 5, 7])
    rising = sir("b*t")
    assert_close(basic_reproduction(rising, {"b": BETA}, times=times).value, 3 * BETA / GAMMA)
    assert_close(basic_reproduction(rising, {"g": BETA}, times=times).value, 3 * 0.6 / BETA)
    assert_close(basic_reproduction(rising, {"t": 2}).value, [6])
    by_draw = np.outer(times, [1, 2, 3])
    assert_close(basic_reproduction(rising, times=by_draw).value, [9, 18, 27])
    assert_close(generations_in(sir("b", "I>R t*I"), {}, times=times).number(), [0.42 / (GAMMA + 3)])


@pytest.mark.parametrize(("entries", "sizes"), [(1, [1] * 6), (36, [4, 2]), (1000, [6])])
def test_r0_in_parts_keeps_the_batchs_shape_and_each_part_within_the_limit(monkeypatch, entries, sizes):
    seen = []

    def watched(model, values):
        seen.append(len(values["b"]))
        return basic_reproduction(model, values)

    monkeypatch.setattr(reproduction, "ENTRIES_IN_A_PART", entries)
    monkeypatch.setattr(reproduction, "basic_reproduction", watched)
    recovery = np.array([[0.2], [0.5]])
    # Three compartments are uninfected, so the largest matrix has 9 entries.
    model = specimens.model("S I R D", "I", {"b": 1, "g": 1}, ["S>I! b*S*I", "I>R g*I", "I>D I"], {"S": 1})
    assert_close(r0_in_parts(model, {"b": BETA, "g": recovery, "unused": 1}), BETA / (recovery + 1))
    assert seen == sizes


def test_the_forcing_cycle_is_the_longest_period():
    model = sir("3 + sin(w*t + 1) + cos(t) + cos(b)")
    assert_close(forcing_cycle(model, {"w": np.array([2, -0.5])}), [2 * np.pi, 4 * np.pi])


@pytest.mark.parametrize("rate", ["b", "t + sin(t)", "2 + sin(t^2)"])
def test_there_is_no_cycle_unless_time_enters_by_sinusoids_alone(rate):
    assert forcing_cycle(sir(rate), {}) is None
