"""Time as a number or over decades, and fitted dates, against the reference and SciPy."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import calibrate
from tests.helpers import CONTRACT, day, reference_values, sir_by_scipy

SIR = {"model": "sir", "initial": {"S": 99950, "I": 50}, "parameters": {"beta": 0.45, "gamma": 0.25}}


def sir_at(times, beta, gamma=0.25, start=0.0):
    """S and I. `beta` is a function of time."""

    def change(t, y):
        infections = beta(t) * y[0] * y[1] / 1e5
        return [-infections, infections - gamma * y[1]]

    span = (start, times[-1])
    found = solve_ivp(
        change, span, [99950, 50], "DOP853", rtol=1e-11, atol=1e-9, dense_output=True, max_step=0.1
    )
    return found.sol(np.maximum(times, start))


def numeric(table, observe, **keys):
    return SIR | {"start": 0, "data": {"file": table, "time_column": "t"}, "observe": observe} | keys


def test_eyam_matches_the_reference_and_serves_every_command(tmp_path, cli):
    run = calibrate.run(CONTRACT / "eyam.toml", out=tmp_path)
    found = run.summary["parameters"] | {"R0": run.summary["R0"]}
    for name, known in reference_values("structure")["eyam"].items():
        assert found[name]["mean"] == pytest.approx(known["mean"], abs=0.15 * known["sd"])
        assert found[name]["sd"] == pytest.approx(known["sd"], rel=0.1)
    assert run.summary["generation_time"]["median"] == pytest.approx(1 / found["gamma"]["median"], rel=1e-3)
    assert (run.summary["start"], run.summary["end"], run.summary["time_unit"]) == (0, 4, "month")
    assert run.table("fit")["time"].tolist()[:3] == [0.5, 1, 1.5]
    page = run.report.read_text()
    assert "0.34 months" in page and "1/month" in page and " days" not in page and "1970" not in page

    course = calibrate.simulate(run, days=4, step=0.5).set_index("day")
    assert course["S"][1:].drop(3.5).tolist() == pytest.approx(
        run.table("fit")["expected"][:7].tolist(), rel=0.02
    )
    assert pytest.approx(found["R0"]["median"], rel=0.01) == calibrate.analyze(run).R0
    assert cli("update", CONTRACT / "eyam.toml", "--out", tmp_path).out.startswith("status: unchanged")
    moved = cli("update", CONTRACT / "eyam.toml", "--out", tmp_path, "--set", "end=3")
    assert "withdrawn, the first of t = 4" in moved.out
    assert cli("history", "eyam", "--out", tmp_path, "--plot", tmp_path / "history.png").status == 0
    assert cli("compare", run.path, run.path, "--out", tmp_path).status == 0


def test_uneven_times_far_from_zero_with_steps_and_the_time_itself():
    times = 1950 + np.array([0.31, 2, 2.004, 9.5, 17.77, 30])
    exact = sir_at(times, lambda t: (0.45 if t < 1961.3 else 0.3) * (1 + (t > 1955) / 10), start=1950)
    table = pd.DataFrame({"t": times, "ill": exact[1].round(), "new": -np.diff(exact[0], prepend=0).round()})
    observe = {
        "ill": {"compartment": "I", "noise": "poisson"},
        "new": {"flow": "infection", "noise": "poisson", "from": 1951},
    }
    pipeline = numeric(table, observe, start=1950, vary={"b": {"steps": {"1961.3": 0.3}}})
    pipeline["parameters"] = {"b": 0.45, "beta": "b * (1 + (t > 1955) / 10)", "gamma": 0.25}
    expected = stats.poisson.logpmf(table["ill"], exact[1]).sum()
    expected += stats.poisson.logpmf(table["new"][1:], -np.diff(exact[0])).sum()
    assert calibrate.problem(pipeline).log_likelihood() == pytest.approx(expected, abs=1e-5)


def test_dates_may_run_for_a_century():
    dates = pd.date_range("1900-12-31", "1999-12-31", freq="YE")
    elapsed = (dates - pd.Timestamp("1900-01-01")).days.to_numpy()
    exact = sir_at(elapsed / 1000, lambda t: 0.45)[1]
    pipeline = SIR | {
        "start": date(1900, 1, 1),
        "parameters": {"beta": "uniform(0, 0.001)", "gamma": 0.00025},
    }
    pipeline["observe"] = {
        "ill": {"data": pd.Series(exact.round(), dates), "compartment": "I", "noise": "poisson"}
    }
    run = calibrate.run(pipeline, overrides={"fit.method": "laplace"})
    assert run.summary["R0"]["median"] == pytest.approx(1.8, rel=1e-3)
    assert run.table("fit")["date"].tolist() == dates.tolist()


def test_a_fitted_start_is_recovered_and_is_the_time_of_r0():
    days = np.arange(20.0, 61)
    exact = sir_at(days, lambda t: 0.6 * np.exp(-0.01 * (t - 12.4)), start=12.4)[1]
    reports = pd.Series(exact.round(), pd.to_datetime([day(each) for each in days]))
    pipeline = SIR | {"start": "uniform(2021-01-01, 2021-01-20)"}
    pipeline["parameters"] = {"beta": "b * exp(-0.01 * (t - start))", "b": "uniform(0.3, 1)", "gamma": 0.25}
    pipeline["observe"] = {"ill": {"data": reports, "compartment": "I", "noise": "poisson"}}
    at_truth = calibrate.problem(pipeline).log_likelihood({"b": 0.6, "start": 12.4})
    assert at_truth == pytest.approx(stats.poisson.logpmf(exact.round(), exact).sum(), abs=1e-5)
    run = calibrate.run(pipeline)
    assert run.summary["parameters"]["start"]["dates"]["median"] == "2021-01-13"
    assert run.summary["R0"]["median"] == pytest.approx(2.4, rel=3e-3)
    assert calibrate.simulate(run, days=60)["I"][20:].tolist() == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("kind", ["steps", "ramps"])
@pytest.mark.parametrize("key", ["normal(2021-01-12, 5)", "lockdown"])
def test_a_fitted_change_is_recovered(kind, key):
    course = {
        "steps": lambda t: 0.6 if t < 14.3 else 0.2,
        "ramps": lambda t: np.interp(t, [0, 14.3], [0.6, 0.2]),
    }
    cases = sir_by_scipy(course[kind], infected=500, susceptible=999500)[2][1:]
    reports = pd.Series(cases.round(), pd.date_range(day(1), periods=30))
    pipeline = SIR | {
        "start": day(0),
        "initial": {"S": 999500, "I": 500},
        "vary": {"beta": {kind: {key: 0.2}}},
    }
    pipeline["parameters"] = {"beta": 0.6, "gamma": 0.25} | (
        {key: "normal(2021-01-12, 5)"} if key == "lockdown" else {}
    )
    pipeline["observe"] = {"cases": {"data": reports, "flow": "infection", "noise": "poisson"}}
    (found,) = calibrate.run(pipeline, overrides={"fit.method": "mle"}).summary["parameters"].values()
    assert found["least_squares"] == pytest.approx(14.3, abs=0.03)
    assert found["dates"]["median"] == "2021-01-15"


TABLE = pd.DataFrame({"t": [1, 2, 4], "ill": [60, 70, 110]})
ILL = {"ill": {"compartment": "I"}}


@pytest.mark.parametrize(
    ("pipeline", "message"),
    [
        (numeric(TABLE, ILL, start=day(0)), "start: is a date, but `time_column`"),
        (numeric(TABLE, ILL, forecast=True), "forecast: needs dates"),
        (numeric(TABLE, ILL, data={"file": TABLE}), "'0' is not a date.*time_column"),
        (numeric(TABLE, ILL, start=4), "the window is empty"),
        (numeric(TABLE, {"sick": {"compartment": "I", "value_column": "il"}}), "Did you mean 'ill'"),
        (numeric(TABLE.assign(t=[1, None, 4]), ILL), "row 1: the row has a value but no time"),
        (numeric(TABLE.assign(t=[1, 1, 4]), ILL), "has the time of row 0.*replicates = true"),
        (numeric(TABLE.assign(t=["1", "two", "4"]), ILL), "'two' is not a number"),
        (numeric(TABLE, ILL, parameters={"beta": "if(t < 2020-01-01, 1, 2)"}), "has the date 2020-01-01"),
    ],
)
def test_faults_are_named(pipeline, message):
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.problem(pipeline)


def test_a_rate_left_by_the_day_is_a_warning():
    pipeline = numeric(TABLE, ILL, time_unit="week", parameters={"beta": 0.45}, fit={"method": "laplace"})
    assert any("gives gamma by the day" in each for each in calibrate.run(pipeline).summary["warnings"])


def test_replicates_and_standard_errors_enter_the_likelihood(tmp_path):
    table = pd.DataFrame({"t": [5, 2, 5, 2, 9], "ill": [130, 70, None, 77, 310], "se": [9, 4, 1, 5, 20]})
    known = table.dropna().sort_values("t")
    exact = sir_at(known["t"].to_numpy(float), lambda t: 0.45)[1]
    observe = {"compartment": "I", "noise": "normal", "standard_error": "se", "replicates": True}
    dated = table.assign(date=[day(each) for each in table["t"]]).drop(columns="t")
    for extra in ({}, {"sd": 3}):
        expected = stats.norm.logpdf(known["ill"], exact, np.hypot(known["se"], extra.get("sd", 0))).sum()
        for pipeline in (
            numeric(table, {"ill": observe | extra}),
            SIR | {"start": day(0), "observe": {"ill": observe | extra | {"data": dated}}},
        ):
            run = calibrate.run(pipeline)
            assert run.summary["log_likelihood"] == pytest.approx(expected)
            assert calibrate.problem(run).log_likelihood() == pytest.approx(expected)
    once = {"ill": observe | {"data": dated.iloc[[1, 0, 4]], "replicates": False}}
    expected = stats.norm.logpdf([70, 130, 310], exact[1:], [4, 9, 20]).sum()
    assert calibrate.problem(SIR | {"start": day(0), "observe": once}).log_likelihood() == pytest.approx(
        expected
    )
    with pytest.raises(calibrate.InputError, match="no positive standard error"):
        calibrate.problem(numeric(table.assign(se=0), {"ill": observe}))


def test_running_totals_are_fitted_as_published():
    totals = pd.DataFrame({"date": [day(n) for n in range(1, 7)], "total_cases": [20, 50, 45, 130, 170, 240]})
    observe = {"cases": {"data": totals, "compartment": "I + R", "running_total": True, "noise": "poisson"}}
    run = calibrate.run(SIR | {"start": day(0), "observe": observe})
    assert run.table("fit")["observed"].tolist() == totals["total_cases"].tolist()


def test_a_column_that_stands_in_for_a_series_is_named():
    table = pd.DataFrame({"t": [1, 2, 3], "susceptible": [90, 80, 70]})
    run = calibrate.run(numeric(table, {"ill": {"compartment": "I", "noise": "poisson"}}), out=None)
    assert "'susceptible' is read" in run.summary["data_notes"][0]["text"]
