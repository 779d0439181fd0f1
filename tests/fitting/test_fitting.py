"""What a fit says of itself: its check of the Laplace approximation, its rivals, and the time left."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import calibrate
from calibrate.fitting.posterior import fit_posterior
from calibrate.fitting.time_left import TimeLeft
from calibrate.inference.diagnostics import Convergence
from calibrate.inference.sampling import Budget
from tests.helpers import calibration_of, day, outbreak

# The data fix only beta - gamma, and I times the share reported, so the posterior is a thin, curved ridge.
RIDGE = {
    "gamma": "lognormal(median=0.25, sigma=1)",
    "data.cumulative": False,
    "initial.S": 1e12,
    "initial.I": "lognormal(median=50, sigma=2)",
    "observe.cases.reported": "lognormal(median=0.1, sigma=1)",
    "vary.beta.walk": 0.3,
    "vary.beta.every": 2,
}


def test_a_laplace_fit_says_whether_it_passed_its_check(tmp_path):
    pipeline = outbreak(tmp_path)
    good, bad = (
        calibrate.run(pipeline, out=None, overrides={"fit.method": "laplace"} | each).summary
        for each in ({}, RIDGE)
    )
    assert not good["diagnostics"]["approximation_failed"] and not good["warnings"]
    assert "corrected by importance weights" in good["findings"][-1]
    assert bad["diagnostics"]["approximation_failed"]
    assert any("Its intervals are wrong" in each for each in bad["warnings"])


def test_a_backtest_counts_the_origins_where_it_failed(tmp_path):
    result = calibrate.backtest(
        outbreak(tmp_path, days=40), start=day(26), end=day(33), overrides=RIDGE, workers=1
    )
    assert any("at 2 of 2 origins the Laplace approximation failed" in each for each in result.warnings)


def test_a_rival_that_no_draw_is_near_is_named(tmp_path):
    fitted = fit_posterior(calibration_of(outbreak(tmp_path), fit__method="laplace"))
    best = fitted.fit.best
    far = replace(best, z=fitted.problem.free_parameters.unconstrain(np.array([[0.9]]))[0])
    with_rivals = replace(fitted, fit=replace(fitted.fit, optima=(best, best, far)))
    assert with_rivals.diagnostics().left_out == ({"beta": pytest.approx(0.9)},)


@pytest.mark.parametrize(
    ("budget", "label"),
    [
        (Budget(), "Sampling"),
        (Budget(max_seconds=100), "Sampling, but fit.max_seconds will probably not do"),
        (Budget(max_steps=300), "Sampling, but fit.max_steps will probably not do"),
    ],
)
def test_progress_gives_the_time_left(monkeypatch, budget, label):
    clock, said = SimpleNamespace(now=0.0), []
    monkeypatch.setattr("calibrate.fitting.time_left.time", SimpleNamespace(monotonic=lambda: clock.now))
    time_left = TimeLeft(budget, lambda *words: said.append(words), 0.0)
    found = Convergence(100, tau=np.array([8.0]), ess=np.array([2000.0]), rhat=np.array([1.0]))
    for steps, checked in ((50, None), (100, found)):  # half a second a step, and 400 are needed
        clock.now = steps / 2
        time_left.report(SimpleNamespace(steps=steps, length=steps, round=1, next_check=120), checked)
    assert said[-1] == (label, "step 100, R-hat 1.000, 2,000 effective samples, about 150 s left")


@pytest.mark.slow
def test_thirteen_months_of_india_match_the_reference(shared):
    fitted = fit_posterior(calibration_of(shared / "contract/india-2021-22.toml"), threads=2)
    reference = json.loads((shared / "reference/long-fit.json").read_text())
    assert not fitted.shortfalls
    for name in ("b", "nu", "reported", "sigma", "gamma", "E", "cases_noise"):
        known = np.log([reference[name][end] for end in ("lower", "median", "upper")])
        found = np.quantile(
            fitted.values[fitted.problem.free_parameters.names.index(name)], [0.025, 0.5, 0.975]
        )
        assert np.log(found) == pytest.approx(known, abs=0.12 * np.ptp(known))
