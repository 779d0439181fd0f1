"""What follows from a period's mean state and rates, against values worked out by hand."""

import numpy as np
import pytest

from calibrate.analysis.derived import Period
from calibrate.analysis.period import OverPeriod
from calibrate.analysis.reproduction import basic_reproduction
from calibrate.models.model import BEGINS
from tests.analysis import specimens
from tests.analysis.courses import course
from tests.helpers import parse_model

TIMES = [0, 1, 2, 6, 10]
TICKS_1_TO_3 = Period(1, 3)  # which stand for 1, 2.5 and 4 days


def over(model, given=None, **options):
    return OverPeriod(*course(model, TIMES, given, **options), TICKS_1_TO_3)


def sir(rate="b", *more_flows, **values):
    flows = [f"S>I! ({rate})*S*I/(S+I+R+V)", "I>R g*I", *more_flows]
    return specimens.model("S I R V", "I", {"b": 0.6, "g": 0.2} | values, flows, {"S": 90, "I": 10})


SIR = sir()
VACCINATED = sir("b", "S>V v*S", "V>S V", v=1)  # V is v times S at the equilibrium
IMPORTED = sir("b", ">I 1")
UNMARKED = specimens.model("S I", "I", {}, ["S>I S*I", "I>S I"], {"S": 9, "I": 1})


def test_a_mean_is_weighted_by_time_and_a_random_walks_is_geometric():
    path = [9, 0.5, 2, 4, 9]
    assert over(SIR, {"b": path}).means["b"] == pytest.approx((0.5 + 2.5 * 2 + 4 * 4) / 7.5)
    assert over(SIR, {"b": path}, walks=["b"]).means["b"] == pytest.approx(2 ** ((-1 + 2.5 + 8) / 7.5))
    assert over(SIR, {"b": [9, 0, 3, 0, 9]}, walks=["b"]).means["b"] == pytest.approx(1)


def test_r0_has_the_starting_population_and_rt_the_periods():
    model = specimens.model("S I", "I", {"b": 0.01}, ["S>I! b*S*I", "I>S I/4"], {"S": 90, "I": 10})
    period = over(model, {"S": [90, 50, 50, 50, 0]})
    assert period.basic.value == pytest.approx(4)
    assert period.actual.number() == pytest.approx(2)
    assert period.r0_with({"b": 0.02}, over_cycle=True) == pytest.approx(8)


def test_times_are_evenly_spaced_and_wait_for_each_draws_start():
    assert over(SIR).times.tolist() == [1, 3.5, 6]
    assert over(SIR, {BEGINS: np.array([0, 2])}, draws=2).times.tolist() == [[1, 2], [3.5, 3.5], [6, 6]]


def test_seasonal_rates_are_averaged_over_the_period_or_a_whole_cycle():
    period = over(sir("b*(1 + cos(t/10))"))
    assert period.r0_with({}) == pytest.approx(3 * (1 + np.cos([0.1, 0.35, 0.6]).mean()))
    assert period.r0_with({}, over_cycle=True) == pytest.approx(3)


def test_the_generation_time_is_at_the_equilibrium_if_there_is_one():
    model = sir("b", "I>R I^2/100", ">I m", m=0)
    assert over(model, {"m": np.array([0, 1])}, draws=2).generation_time() == pytest.approx([5, 1 / 0.3])


def test_a_fixed_rate_sets_the_generation_time_from_an_elasticity_of_5_per_cent():
    # The generation time is 1 / (g + h + k), so each rate's elasticity is its part of that sum.
    model = sir("b", "I>R h*I", "I>R k*I", g=0.9, h=0.051, k=0.049)
    assert over(model).fixed_durations() == ["g", "h"]
    assert over(model, {"g": np.array([0.8, 1])}, draws=2).fixed_durations() == ["h"]


def test_a_flow_with_no_parameter_sets_the_generation_time_if_it_is_fast_enough():
    model = sir("b", "I>R 0.0102*I", "I>R 0.0098*I", "R>S R", g=0.18)
    assert over(model).fixed_durations() == ["g", "f2"]


def test_the_protected_compartment_is_the_one_that_lowers_r0_most():
    flows = [
        "S>I! S*I",
        "I>R I",
        "R>S R",
        "S>V S",
        "V>S V",
        "S>W 2*S",
        "W>S W",
        ">S 1e-3",
        "R> R",
        "S> S/1e3",
    ]
    model = specimens.model("S I R V W", "I", {}, flows, {"S": 4})
    assert over(model).protected() == "W"


def test_protection_counts_from_5_per_cent():
    assert over(VACCINATED, {"v": 0.051}).protected() == "V"
    assert over(VACCINATED, {"v": 0.049}).protected() is None


def test_ageing_protects_nobody_and_vaccination_is_undone_in_every_group():
    model = parse_model("""
        compartments = ["S", "I", "V"]
        infected = ["I"]
        strata = { age = ["young", "old"] }
        parameters = { v = 0.06, b = { value = [1, 0.5], by = "age" } }
        initial = { S = 10 }
        [flows]
        infection = { from = "S", to = "I", rate = "b*S*sum(I)", new_infection = true }
        recovery = { from = "I", to = "S", rate = "I" }
        vaccination = { from = "S", to = "V", rate = "v*S" }
        waning = { from = "V", to = "S", rate = "V" }
        ageing = { from = "S[young]", to = "S[old]", rate = "S[young]" }
        renewal = { from = "S[old]", to = "S[young]", rate = "S[old]" }
    """)
    assert over(model).protected() == "V"


def test_a_compartment_is_overfull_if_cases_infect_2_per_cent_fewer_at_the_equilibrium():
    # S is 50 of 100 at the equilibrium. The largest compartment at tick 1 is not the one that gains.
    period = over(
        VACCINATED, {"S": [90, 51.1, 50.9, 20, 20], "R": [0, 8.9, 9.1, 0, 0], "V": [0, 30, 30, 70, 70]}
    )
    assert period.overfull(1) == "V"
    assert period.overfull(2) is None
    assert period.proportion("V") == pytest.approx(0.5)
    assert period.proportion("V", 3) == pytest.approx(0.7)


@pytest.mark.parametrize("model", [IMPORTED, UNMARKED], ids=["imported", "unmarked"])
def test_without_an_equilibrium_nothing_is_protected_or_overfull(model):
    assert over(model).protected() is None
    assert over(model).overfull(1) is None


def test_protection_is_found_behind_births_and_is_never_a_move_into_or_out_of_infection():
    born_first = specimens.model(
        "S I V", "I", {}, [">S 1", "S> S", "S>I! S*I", "I>S I", "S>V S", "V> V"], {"S": 1}
    )
    assert over(born_first).protected() == "V"
    # Were recovery undone, everyone would be infected, and each case would infect more.
    crowded = specimens.model("S I", "I", {}, ["S>I! I*(1 + I)", "I>S I"], {"S": 9, "I": 1})
    assert over(crowded).protected() is None


def test_seasonal_rates_are_averaged_from_each_draws_own_start():
    period = over(sir("b*(1 + cos(t/10))"), {BEGINS: np.array([0, 5])}, draws=2)
    times = np.array([[1, 5], [3.5, 5], [6, 6]])
    by_draw = 3 * (1 + np.cos(times / 10).mean(axis=0))
    assert basic_reproduction(period.dynamics.model, {}, times=times).value == pytest.approx(by_draw)
    assert period.basic.value == pytest.approx(by_draw)


def test_two_seasons_are_averaged_at_96_moments_of_the_longer_one_from_the_start():
    period = over(sir("b*(2 + cos(t/10) + sin(t/7))"))
    moments = 20 * np.pi * np.arange(96) / 96
    assert period.r0_with({}, over_cycle=True) == pytest.approx(3 * (2 + np.sin(moments / 7).mean()))
