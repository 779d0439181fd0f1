"""The types into which a pipeline is resolved, and the confusions that they rule out."""

import pickle
import tomllib
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import calibrate
from calibrate.common.clock import DATED, NumericClock, clock_of, clock_of_table
from calibrate.common.names import Name
from calibrate.pipeline.spec import SeriesKey
from tests.helpers import SIR, at, calibration_of, outbreak


def test_a_name_keeps_its_text_and_knows_its_parts():
    name = pickle.loads(pickle.dumps(Name("S[child, north]")))
    assert (name, name.base, name.labels) == ("S[child, north]", "S", ("child", "north"))
    assert name.suffixed("_walk") == "S_walk[child,north]"
    assert (Name("beta").labels, Name.of("beta", [])) == ((), "beta")


def test_a_series_key_is_read_as_it_is_printed():
    key = SeriesKey.observed("cases[St. Lucia]")
    assert SeriesKey.parse(str(key)) == key != SeriesKey.driving(key.name)


@pytest.mark.parametrize(
    ("first", "last", "words"),
    [
        (date(2021, 3, 3), date(2021, 3, 3), "3 March 2021"),
        (date(2021, 3, 3), date(2021, 3, 9), "3 to 9 March 2021"),
        (date(2021, 3, 3), date(2021, 4, 3), "3 March to 3 April 2021"),
        (date(2021, 3, 3), date(2022, 3, 3), "3 March 2021 to 3 March 2022"),
        (1.5, 1.5, "t = 1.5"),
        (1.5, 4.0, "t = 1.5 to 4"),
    ],
)
def test_a_clock_says_a_period_in_its_own_words(first, last, words):
    assert clock_of(first).say_period(first, last) == words


@pytest.mark.parametrize(("clock", "start"), [(DATED, date(2021, 1, 1)), (NumericClock(), 10.0)])
def test_a_clock_reads_back_the_columns_that_it_writes(clock, start):
    moments = clock.moments(start, np.array([1.0, 4.0]))
    table = pd.DataFrame(clock.period_columns(moments, [1, 3]))
    assert clock_of_table(table) == clock_of(moments) == clock
    assert clock.elapsed(start, table[clock.column].to_numpy()).tolist() == [1, 4]


def test_a_models_text_is_parsed_once_on_the_way_to_a_problem(tmp_path, monkeypatch):
    """With bare overrides, strata, a vector, and a formula that moves into the model."""
    texts = []
    parse = tomllib.loads
    monkeypatch.setattr(tomllib, "loads", lambda text: texts.append(text) or parse(text))
    additions = '[strata]\nage = ["young", "old"]\n[parameters]\ngamma = { by = "age", value = 0.25 }\n'
    text = SIR.replace("gamma = 0.25\n", "").replace("[parameters]\n", additions)
    calibration = calibration_of(outbreak(tmp_path, text), beta="0.4 / (1 + sum(I) / 1e4)", S=5e4, I=20)
    assert calibration.following == ("beta",)
    assert sum("compartments" in text for text in texts) == 1


@pytest.mark.parametrize("keys", [("gamma[child]", "gamma"), ("gamma", "gamma[child]")])
def test_an_entry_overrides_its_vector_in_any_order_and_any_table(tmp_path, keys):
    table = {key: {"gamma[child]": 2.0, "gamma": 1.1}[key] for key in keys}
    pipeline = tomllib.loads(SIR) | {
        "data": {"file": outbreak(tmp_path).with_name("data.csv")},
        "strata": {"age": ["child", "adult"]},
        "parameters": {"gamma": {"by": "age", "value": 0.25}},
        "scenarios": {"multiplied": {"multiply": table}, "set": {"set": table}},
    }
    calibration = calibration_of(pipeline)
    multiplied, changed = calibration.scenarios
    values = calibration.problem.dynamics.model.with_values(table).values
    right = {"gamma[child]": 2.0, "gamma[adult]": 1.1}
    assert multiplied.multiply == changed.set == {name: values[name] for name in right} == right


DOSES = 2000  # a day
VACCINATED = {
    "compartments": ["S", "I", "R", "V"],
    "infected": ["I"],
    "parameters": {"beta": 0.4, "gamma": 0.25, "nu": 0, "waning": 0},
    "initial": {"S": 999_900, "I": 100},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 1e6", "new_infection": True},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        "vaccination": {"from": "S", "to": "V", "rate": "nu * S"},
        "return": {"from": "V", "to": "S", "rate": "waning * V"},
    },
}


def campaign(doses, waning=lambda susceptible: 0, days=58):
    """The infections so far, and V, by day. `doses` is people a day, from the time and S."""

    def change(t, y):
        susceptible, infected, vaccinated, _ = y
        infections = 0.4e-6 * susceptible * infected
        into_v = doses(t, susceptible) - waning(susceptible) * vaccinated
        return [-infections - into_v, infections - 0.25 * infected, into_v, infections]

    y = solve_ivp(
        change, (0, days), [999_900, 100, 0, 0], t_eval=np.arange(days + 1), rtol=1e-10, max_step=0.1
    ).y
    return y[3], y[2]


def driven_by_doses():
    days = pd.date_range("2024-01-01", periods=31)
    cases = np.diff(campaign(lambda t, s: DOSES)[0])[:30].round()
    record = pd.DataFrame({"date": days, "fully_vaccinated": DOSES * np.arange(31)})
    observed = {
        "data": pd.DataFrame({"date": days[1:], "cases": cases}),
        "flow": "infection",
        "cumulative": False,
    }
    return {
        "model": VACCINATED,
        "start": "2024-01-01",
        "observe": {"cases": observed | {"noise": "poisson"}},
        "vary": {"nu": {"data": record, "series": "fully_vaccinated", "per": "S"}},
    }


def test_a_scenario_sets_a_rate_and_multiplies_people():
    still = {"trend": 0, "reversion": 0, "volatility": 0, "track_record": 0}
    scenarios = {"rate": {"set": {"nu": 0.01}}, "people": {"multiply": {"nu": 3}}}
    run = calibrate.run(driven_by_doses() | {"forecast": still, "scenarios": scenarios}, out=None)
    usual = campaign(lambda t, s: DOSES)[0][-1]
    for name, later in (("rate", lambda s: 0.01 * s), ("people", lambda s: 3 * DOSES)):
        changed = campaign(lambda t, s, later=later: DOSES if t < 30 else later(s))[0][-1]
        averted = run.summary["forecast"]["scenarios"][name]["averted"]["infections"]["median"]
        assert averted == pytest.approx(usual - changed, rel=1e-4)


def test_a_formula_of_a_rate_that_is_given_in_people_takes_the_rate():
    problem = calibration_of(driven_by_doses() | {"parameters": {"waning": "20 * nu"}}).problem
    _, vaccinated = campaign(lambda t, s: DOSES, lambda s: 20 * DOSES / s, days=30)
    np.testing.assert_allclose(at(problem).solution["V"][:, 0], vaccinated, rtol=1e-5)


def test_a_formula_that_follows_the_state_may_use_another(tmp_path):
    chained = {"parameters.beta": "0.5 * caution", "parameters.caution": "1 / (1 + I / 500)"}
    path = outbreak(tmp_path)
    direct = calibrate.problem(path, overrides={"parameters.beta": "0.5 / (1 + I / 500)"})
    assert calibrate.problem(path, overrides=chained).log_likelihood() == pytest.approx(
        direct.log_likelihood()
    )


def test_a_parameter_named_start_is_not_taken_for_the_outbreaks_start(tmp_path):
    settings = {
        "parameters.start": "uniform(2021-01-10, 2021-01-25)",
        "vary.beta.steps": {"start": 0.3},
        "fit": {"method": "laplace", "draws": 500},
    }
    summary = calibrate.run(outbreak(tmp_path), overrides=settings, out=None).summary
    assert "dates" in summary["parameters"]["start"]
    assert "fitted_start" not in summary
    assert "outbreak started" not in " ".join(summary["findings"])


def test_dated_replicates_must_observe_a_compartment(tmp_path):
    table = {"compartment": "beta", "replicates": True, "noise": "normal"}
    with pytest.raises(calibrate.InputError, match="names no compartment"):
        calibrate.problem(outbreak(tmp_path), overrides={"observe.cases": table})


def test_a_formula_of_a_rate_in_people_works_by_group_and_in_a_stored_run(tmp_path):
    """Two identical groups, each with the whole campaign, each follow the unstratified course."""
    pipeline = driven_by_doses()
    record = pipeline["vary"]["nu"]["data"]
    pipeline["vary"]["nu"] |= {
        "data": pd.concat(record.assign(age=age) for age in "ab"),
        "by": {"age": "age"},
    }
    pipeline |= {
        "strata": {"age": ["a", "b"]},
        "initial": VACCINATED["initial"],
        "parameters": {"nu": {"by": "age", "value": 0}, "waning": {"by": "age", "value": "20 * nu"}},
    }
    stored = calibrate.run(pipeline, out=None).save(tmp_path / "run")
    _, vaccinated = campaign(lambda t, s: DOSES, lambda s: 20 * DOSES / s, days=30)
    np.testing.assert_allclose(calibrate.simulate(stored.path, days=30)["V[b]"], vaccinated, rtol=1e-5)


def test_a_formula_of_a_rate_in_people_works_in_numeric_time():
    table = pd.DataFrame({"time": np.arange(1.0, 31), "cases": 50, "doses": DOSES})
    pipeline = {
        "model": VACCINATED,
        "start": 0,
        "data": {"file": table, "time_column": "time"},
        "observe": {"cases": {"flow": "infection", "noise": "poisson"}},
        "vary": {"nu": {"series": "doses", "per": "S", "cumulative": False}},
        "parameters": {"waning": "20 * nu"},
    }
    _, vaccinated = campaign(lambda t, s: DOSES, lambda s: 20 * DOSES / s, days=30)
    assert at(calibration_of(pipeline).problem).solution["V"][-1, 0] == pytest.approx(
        vaccinated[-1], rel=1e-5
    )
