import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calibrate.analysis.reproduction import basic_reproduction
from calibrate.fitting.posterior import fit_posterior
from calibrate.models.reading import load_model
from calibrate.papers.experiments import bundled_papers, load_paper
from calibrate.pipeline.assembly import assemble
from calibrate.pipeline.loading import load_pipeline

pytestmark = pytest.mark.usefixtures("offline")

# What each paper's faulty figure or formula comes to, beside the right value, from the reference notes.
KNOWN = {
    "sveiqr": [("1.4280", 72.216), ("67.51", 72.216), ("0.000432", 2.16e-5)],
    "sveiiar": [("< 1", 73375)],
    "seiqrv": [("> 1", 12.74)],
    "sliqv": [("-704188", -0.704188), ("-502.3532", -0.896)],
    "siqrv": [("0.24", 35.68), ("3.244", 35.68)],
}
OWN = """model = "sir"
title = "=Mine"
checks = [
  { where = "=1", what = "R0", printed = "2.00", compute = "R0" },
  { where = "2", what = "R0", printed = "2.01", compute = "R0" },
  { where = "3", what = "ratio", formula = "2", compute = "R0", over = { beta = 0.25 } },
]
"""


@pytest.mark.parametrize("name", bundled_papers())
def test_every_experiment_is_drawn_and_every_difference_explained(cli, name):
    done = json.loads(cli("reproduce", name, "--json").out, parse_constant=pytest.fail)
    report = Path(done["report"])
    assert len(list(report.parent.glob("figures/*.png"))) == len(load_paper(name)[0].figures) >= 3
    for each in done["findings"]:
        assert each["computed"] is not None
        assert each["agrees"] != bool(each["reason"]), each
    for printed, computed in KNOWN.get(name, ()):
        rows = [each["computed"] for each in done["findings"] if each["printed"].startswith(printed)]
        assert pytest.approx(computed, rel=2e-3) in rows


def test_a_users_own_experiments(cli):
    Path("mine.toml").write_text(OWN)
    first, second = (
        Path(json.loads(cli("reproduce", "mine.toml", "--json").out)["report"]) for _ in range(2)
    )
    checks = pd.read_csv(first.with_name("checks.csv"))
    assert first != second
    assert checks["agrees"].tolist() == [True, False, True]
    assert checks["where"][0] == "'=1"
    Path("mine.toml").write_text(OWN.replace('"R0" }', '"peak_X" }'))
    assert "mine.toml: check 1: the expression 'peak_X'" in cli("reproduce", "mine.toml").err


def best_fit(name):
    """By least squares. benchmarks/papers.py samples the posteriors."""
    pipeline = load_pipeline(name, {"fit.method": "laplace", "fit.draws": 500, "fit.starts": 3})
    found = fit_posterior(assemble(pipeline))
    values = found.problem.free_parameters.constrain(found.fit.best.z[None])[0]
    cases = found.problem.observations[0]
    assert not found.shortfalls
    named = dict(zip(found.problem.free_parameters.names, values[:, 0], strict=True))
    return named, cases, cases.expected(found.problem.solve(values))[:, 0]


def r_squared(observed, expected):
    return 1 - np.mean((observed - expected) ** 2) / observed.var()


@pytest.mark.parametrize(
    "name", ["sveiiar-india-2020", "seiqrv-madhya-pradesh", "sliqv-india-lockdown", "siqrv-india-delta"]
)
def test_the_real_data_are_fitted(shared, monkeypatch, name):
    monkeypatch.setenv("CALIBRATE_MIRROR", str(shared / "data"))
    _, cases, expected = best_fit(name)
    week = (cases.series.dates[-1] - cases.series.dates).astype(int) // 7
    assert r_squared(np.bincount(week, cases.observed), np.bincount(week, expected)) >= 0.9


def test_the_papers_own_set_up_matches_the_reference_fit():
    values, cases, expected = best_fit("india-omicron-paper")
    assert values["b"] == pytest.approx(0.148, abs=0.001)
    assert basic_reproduction(load_model("sveiqr"), values).value == pytest.approx(9.5, abs=0.1)
    assert r_squared(cases.observed, expected) == pytest.approx(0.81, abs=0.02)


def test_the_constant_beta_model_matches_the_reference_figure(cli):
    model = load_pipeline("india-omicron-paper-constant-beta").model.origin
    last = cli("simulate", model, "--days", 36, "--csv").out.splitlines()[-1]
    assert float(last.split(",")[4]) == pytest.approx(3.85e6, rel=2e-3)
