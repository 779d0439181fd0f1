"""How a scenario changes a path, and what it averts, on numbers checked by eye or by SciPy. Nothing is fitted."""

from dataclasses import replace

import numpy as np
import pytest

from calibrate.common.errors import InputError
from calibrate.forecasts.projection import Projection
from calibrate.forecasts.scenarios import averted_by, path_changes, run_scenarios
from calibrate.pipeline.problem.questions import Scenario
from calibrate.solver import Path
from tests.helpers import SIR, calibration_of, day, sir_by_scipy, write_table

SCENARIO = Scenario(
    "less", "Less contact", tick=2, multiply={"b": 0.5, "both": 0.5}, set={"nu": 3, "both": 3}
)


@pytest.mark.parametrize(
    ("name", "expected"), [("b", [8, 8, 4, 4]), ("nu", [8, 8, 3, 3]), ("both", [8, 8, 3, 3])]
)
def test_a_path_changes_from_the_scenarios_tick(name, expected):
    changed = path_changes(SCENARIO)[name](Path.stepped(np.full((4, 1), 8.0)))
    assert changed.start.ravel().tolist() == expected
    assert changed.end.ravel().tolist() == expected


def test_events_are_averted_draw_by_draw_after_the_scenarios_tick():
    baseline = np.outer([0, 100, 100, 10, 30], [1.0, 2.0, 3.0])
    changed = np.outer([0, 100, 100, 8, 22], [1.0, 2.0, 3.0])
    result = averted_by(SCENARIO, {"cases": baseline}, {"cases": changed}, day(0))
    assert (result.label, result.since) == ("Less contact", day(2))
    assert (result.averted["cases"].mean, result.averted["cases"].sd) == (20, 10)
    assert (result.share_averted["cases"].mean, result.share_averted["cases"].sd) == (0.25, 0)


PIPELINE = f"""{SIR}reported = 0.5
weekday = 0.3
[observe.active]
compartment = "I"
noise = "poisson"
[observe.doses]
flow = "recovery"
noise = "poisson"
[derived]
deaths = {{ expression = "0.01 * recovery" }}
[forecast]
weeks = 1
[scenarios]
cut = {{ from = 2021-01-17, multiply = {{ beta = 0.5 }} }}
"""
DAYS = 21  # two weeks of data, and one of forecast
BETA = 0.45


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenarios")
    counts = np.arange(20, 34)
    write_table(folder / "data.csv", cases=counts, active=3 * counts, doses=counts.cumsum())
    (folder / "pipeline.toml").write_text(PIPELINE, encoding="utf-8")
    return calibration_of(folder / "pipeline.toml")


def projection_of(calibration):
    """Return two like futures without drift, whose reports have a weekday effect."""
    free = calibration.problem.free_parameters
    values = np.ones((len(free), 2))
    values[free.names.index("beta")] = BETA
    return Projection(calibration.problem, values, DAYS, {})


def events_by_scipy(beta):
    """Return each kind of event by day, from day 1."""
    _, infected, infections = sir_by_scipy(beta, days=DAYS)
    recoveries = infections[1:] - np.diff(infected)
    return {"infections": infections[1:], "cases": 0.5 * infections[1:], "deaths": 0.01 * recoveries}


def test_scenarios_count_events_without_weekdays_and_neither_levels_nor_vaccinations(calibration):
    table, averted = run_scenarios(calibration, projection_of(calibration))
    baseline = events_by_scipy(BETA)
    cut = events_by_scipy(lambda t: BETA if t < 16 else BETA / 2)
    rt = BETA / 0.25 * sir_by_scipy(BETA, days=DAYS)[0][1:] / 100_000
    expected = {"baseline": baseline | {"Rt": rt}, "cut": cut}

    paths = dict(list(table.groupby(["scenario", "name"], sort=False)))
    assert list(paths) == [(scenario, name) for scenario in expected for name in expected[scenario]]
    for (scenario, name), rows in paths.items():
        assert rows["date"].dt.date.tolist() == [day(number) for number in range(1, DAYS + 1)]
        np.testing.assert_allclose(rows["median"], expected[scenario][name], rtol=1e-5)

    assert averted["cut"].since == day(16)
    medians = {name: interval.median for name, interval in averted["cut"].averted.items()}
    assert medians == pytest.approx({name: sum(baseline[name] - cut[name]) for name in cut}, rel=1e-5)


def test_a_derived_count_may_use_a_flow_that_is_not_observed(calibration):
    problem = replace(calibration.problem, observations=calibration.problem.observations[:1])
    cases_only = replace(calibration, problem=problem)
    table, _ = run_scenarios(cases_only, projection_of(cases_only))
    deaths = table[(table["scenario"] == "baseline") & (table["name"] == "deaths")]
    np.testing.assert_allclose(deaths["median"], events_by_scipy(BETA)["deaths"], rtol=1e-5)


def test_a_scenario_whose_solves_fail_is_refused_by_name(calibration):
    impossible = Scenario("impossible", "", tick=16, multiply={}, set={"beta": np.nan})
    with pytest.raises(InputError, match=r"pipeline\.toml: scenarios\.impossible: "):
        run_scenarios(replace(calibration, scenarios=(impossible,)), projection_of(calibration))
