"""Whole runs, through the command and the Python interface."""

import json
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gmean

import calibrate
from calibrate.cli.summaries import conclude
from calibrate.common.paths import bundled
from tests.helpers import CONTRACT, SIR, calibration_of, outbreak, write_table
from tests.report.browser import measure

QUICK = {"forecast": False, "scenarios": False}
FIXTURE = Path(__file__).parents[1] / "fixtures" / "run-format-1"


@pytest.fixture(scope="module")
def india(tmp_path_factory):
    return calibrate.run("india-omicron", out=tmp_path_factory.mktemp("india"))


@pytest.mark.xdist_group("india")
class TestIndiaOmicron:
    def test_it_converges_and_identifies_b_but_not_p(self, india):
        summary = india.summary
        assert summary["converged"]
        assert summary["diagnostics"]["max_rhat"] <= 1.01
        assert summary["diagnostics"]["min_ess"] >= 1000
        assert summary["diagnostics"]["steps"] >= 50 * summary["diagnostics"]["autocorrelation_time"]
        assert [summary["parameters"][name]["identified"] for name in ("b", "nu", "p")] == [True, True, False]
        assert any(re.match(r"p\b.* not identifiable from these data", line) for line in summary["findings"])

    def test_it_fits_the_published_cases(self, india):
        rows = india.table("fit", observation="cases")
        assert (len(rows), rows["observed"].sum()) == (37, 5_058_927)
        assert 1 - ((rows["median"] - rows["observed"]) ** 2).mean() / rows["observed"].var(ddof=0) >= 0.9
        assert (rows["median"] / rows["observed"] - 1).abs().mean() <= 0.12

    def test_r0_of_every_draw_is_the_papers_corrected_formula(self, india):
        p, nu, sigma, gamma = (india.posterior[name].values for name in ("p", "nu", "sigma", "gamma"))
        problem, period = calibration_of("india-omicron").problem, india.summary["R0"]["period"]
        trajectories = problem.solve(
            np.array([india.posterior[name].values.ravel() for name in problem.free_parameters.names])
        )
        dates = problem.dynamics.grid.moments(problem.last_tick).astype(str)
        b = gmean(trajectories.in_time["b"][(period["from"] <= dates) & (dates <= period["to"])]).reshape(
            p.shape
        )
        mu = 65937.74 / 1380004385
        leaving_i, leaving_q = gamma + mu + 0.00025, 0.143 + mu + 0.00025
        unvaccinated = b * sigma / (sigma + mu) * (leaving_q + gamma * 0.95 * 0.02) / (leaving_i * leaving_q)
        susceptible = (1 - p) * mu / (mu + nu)
        np.testing.assert_allclose(india.posterior["R0_without_vaccination"], unvaccinated, rtol=1e-8)
        np.testing.assert_allclose(
            india.posterior["R0"], unvaccinated * (susceptible + 0.7 * (1 - susceptible)), rtol=1e-8
        )

    def test_r0_carries_the_doubt_in_the_generation_time(self, india):
        time, r0 = india.summary["generation_time"], india.summary["R0"]
        assert time["lower"] <= 4 < 6.5 <= time["upper"]
        assert (
            np.corrcoef(*(india.posterior[name].values.ravel() for name in ("generation_time", "R0")))[0, 1]
            > 0.9
        )
        assert "2021-12-25" < r0["period"]["from"] < r0["period"]["to"] < "2022-01-12"
        assert (india.path / "figures/r0-by-generation-time.png").exists()
        assert "R0 is below that because it is for the disease-free equilibrium" in india.report.read_text()

    def test_the_effective_samples_are_of_the_stored_draws(self, india):
        found = india.summary["diagnostics"]
        assert found["min_ess"] <= found["draws"] == india.posterior["b"].size

    def test_the_terminal_leads_with_r0_and_fits_one_screen(self, india, capsys):
        conclude(india)
        out, err = capsys.readouterr()
        assert out.splitlines()[1].startswith("R0 is ")
        assert len((out + err).splitlines()) <= 24

    def test_the_report_leads_with_r0_names_no_folder_and_fits_a_phone(self, india, tmp_path):
        page = india.report.read_text()
        assert page.index("R0 is ") < page.index("<img") < page.index("<h2>Forecast")
        assert "india-omicron.csv" in page
        assert not [folder for folder in (bundled("data"), india.path.parent) if str(folder) in page]
        widest = "Math.max(...[...view.document.querySelectorAll('table')].map(t => t.getBoundingClientRect().right))"
        assert measure(india.report, tmp_path, 340, widest) <= 340

    @pytest.mark.slow
    def test_whos_file_gives_the_same_posterior(self, india, shared, tmp_path):
        overrides = QUICK | {"observe.cases.file": str(shared / "data/who/daily_2023-06_whole.zip")}
        other = calibrate.run("india-omicron", out=tmp_path, overrides=overrides)
        assert other.summary["provenance"]["sources"][0]["file"].endswith(".zip")
        assert other.posterior.equals(india.posterior)

    def test_the_forecast_is_drawn_against_what_happened(self, india):
        weeks = india.summary["forecast"]["targets"]["inc case"]["weeks"]
        assert [week["reported_later"] for week in weeks[:2]] == [41469499 - 39799202, 42339611 - 41469499]

    def test_less_contact_averts_cases(self, india):
        scenarios = india.summary["forecast"]["scenarios"]
        contact, vaccination = (
            scenarios[name]["averted"]["cases"] for name in ("less_contact", "more_vaccination")
        )
        assert contact["lower"] > vaccination["median"] > vaccination["lower"] > 0

    @pytest.mark.filterwarnings("ignore::FutureWarning")
    def test_arviz_opens_the_posterior(self, india):
        import arviz

        data = arviz.from_netcdf(india.path / "posterior.nc")
        assert arviz.summary(data, ["b"], round_to=9)["mean"].item() == pytest.approx(
            india.summary["parameters"]["b"]["mean"]
        )
        assert data.log_likelihood["cases"].shape == (*data.posterior["b"].shape, 37)


def test_a_constant_contact_rate_fits_only_by_infecting_most_people(tmp_path):
    summary = calibrate.run("india-omicron-constant", out=tmp_path).summary
    assert summary["converged"]
    assert summary["fit"]["cases"]["r_squared"] >= 0.9
    assert summary["infections"]["share_of_population"]["lower"] > 0.5
    assert any("are autocorrelated" in warning for warning in summary["warnings"])


def test_the_contract_pipeline_matches_the_reference_posterior(cli, tmp_path):
    done = cli("run", CONTRACT / "boarding-school.toml", "--out", tmp_path, "--json")
    summary = json.loads(done.out)
    assert done.status == 0
    assert summary == json.loads(Path(summary["run_dir"], "summary.json").read_text())
    assert set(summary["seconds"]) == {"compile", "least_squares", "sampling", "total"}
    reference = {
        "beta": (1.735, 0.053),
        "gamma": (0.542, 0.045),
        "inverse_size": (0.137, 0.075),
        "R0": (3.222, 0.276),
    }
    for name, (mean, sd) in reference.items():
        found = (summary["parameters"] | {"R0": summary["R0"]})[name]
        assert found["mean"] == pytest.approx(mean, abs=0.1 * sd)
        assert found["sd"] == pytest.approx(sd, rel=0.08)


@pytest.mark.slow
def test_weekly_and_daily_who_series_give_overlapping_intervals(shared, tmp_path):
    def fitted(file):
        overrides = QUICK | {
            "observe.cases.file": str(shared / "data/who" / file),
            "end": "2022-01-23",
            "vary.b.every": 7,
        }
        return calibrate.run("india-omicron", out=tmp_path, overrides=overrides).summary

    daily, weekly = fitted("daily_2023-06_India.csv"), fitted("weekly_2024-08_semicolon_ddmmyyyy.csv")
    assert [each["fit"]["cases"]["reports"] for each in (daily, weekly)] == [35, 5]
    assert weekly["converged"]
    for name in ("R0", "Rt", "b", "nu"):
        one, other = ((each["parameters"] | each)[name] for each in (daily, weekly))
        assert max(one["lower"], other["lower"]) < min(one["upper"], other["upper"])


def test_a_stored_run_repeats_exactly_after_its_source_is_revised(cli, tmp_path):
    first = calibrate.run(
        outbreak(tmp_path),
        out=tmp_path / "out",
        seed=7,
        overrides={"vary.beta.steps.2021-01-15": "uniform(0, 1)"},
    )
    write_table(tmp_path / "data.csv", cases=[1, 2, 3])
    moved = shutil.copytree(first.path, tmp_path / "elsewhere")
    again = calibrate.run(moved, out=tmp_path / "out")
    assert again.path != first.path
    assert again.posterior.equals(first.posterior)
    assert again.summary["provenance"]["hashes"] == first.summary["provenance"]["hashes"]
    (moved / "report.html").unlink()
    assert cli("report", moved).status == 0
    assert (moved / "report.html").read_bytes() == first.report.read_bytes()
    refused = cli("run", moved, "--out", tmp_path / "out", "--set", f"data.file={tmp_path / 'data.csv'}")
    assert (refused.status, "Remove the `inputs` line" in refused.err) == (2, True)


def test_a_run_that_does_not_converge_is_written_and_marked(cli, tmp_path):
    done = cli("run", outbreak(tmp_path), "--out", tmp_path / "out", "--set", "fit.max_steps=40", "--json")
    summary = json.loads(done.out)
    assert (done.status, summary["converged"]) == (3, False)
    assert "Not converged" in done.err
    assert "did not converge" in Path(summary["run_dir"], "report.html").read_text()
    assert not list((tmp_path / "out").glob("*/latest*"))


def test_laplace_and_profiles_agree_with_the_posterior_when_it_is_normal(tmp_path):
    full = calibrate.run(outbreak(tmp_path), out=tmp_path, overrides={"fit.profile": True}).summary
    quick = calibrate.run(outbreak(tmp_path), out=tmp_path, overrides={"fit.method": "laplace"}).summary
    beta = full["parameters"]["beta"]
    assert beta["standard_error"] == pytest.approx(beta["sd"], rel=0.05)
    for end in ("lower", "upper"):
        assert quick["parameters"]["beta"][end] == pytest.approx(beta[end], abs=0.2 * beta["sd"])
        assert full["profiles"]["beta"][end] == pytest.approx(beta[end], abs=0.2 * beta["sd"])
    assert (full["warnings"], beta["lower"] < 0.45 < beta["upper"]) == ([], True)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (
            {"beta": "uniform(0.2, 0.44)"},
            ["pressed against its bound of 0.44", "are autocorrelated", "95% band holds only"],
        ),
        ({"beta": "normal(0.3, 0.0001)"}, ["R0 mostly reflects the priors", "priors did not expect"]),
        (
            {
                "gamma": "lognormal(median=0.25, sigma=0.3)",
                "initial.I": "lognormal(4, 1)",
                "observe.cases.reported": "beta(5, 1)",
                "end": "2021-01-16",
            },
            ["not separately identifiable", "mostly reflects the priors"],
        ),
    ],
)
def test_what_the_data_cannot_answer_is_said(tmp_path, overrides, words):
    page = calibrate.run(outbreak(tmp_path), out=tmp_path, overrides=overrides).report.read_text()
    for expected in words:
        assert expected in page


def test_users_text_stays_text(cli, tmp_path):
    attack = "<script>alert(1)</script> $x^$ {{7*7}} \\u001b[31m"
    model = (bundled("pipelines").parent / "calibrate/models/bundled/sir.toml").read_text()
    (tmp_path / "own.toml").write_text(
        model.replace("transmission rate", "=1+1 <b>").replace('"SIR"', f'"{attack}"')
    )
    text = (
        f'title = "{attack}"\n'
        + SIR.replace('"sir"', '"own.toml"')
        + f'label = "{attack}"\n[scenarios.x]\nlabel = "{attack}"\nset.beta = 0'
    )
    done = cli(
        "run",
        outbreak(tmp_path, text),
        "--out",
        tmp_path / "out",
        "--method",
        "laplace",
        "--set",
        "forecast.track_record=0",
    )
    run = calibrate.load_run(tmp_path / "out/outbreak")
    page = run.report.read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)&lt;/script&gt; $x^$ {{7*7}}" in page
    assert "'=1+1 <b>" in run.text("parameters.csv")
    assert "\x1b" not in done.out + done.err


FAULTS = [
    ("noise =", "nosie =", "observe.cases: unknown key 'nosie'. Did you mean 'noise'?"),
    ("start =", "strat =", "Did you mean 'start'?"),
    ('"poisson"', '"poison"', "Did you mean 'poisson'?"),
    ('flow = "infection"', 'flow = "infecton"', "Did you mean 'infection'?"),
    ('flow = "infection"', 'flow = "I"', "a level needs `compartment`"),
    ('flow = "infection"', 'compartment = "II"', "Did you mean 'I'?"),
    ('flow = "infection"', "", "needs one of `compartment`, `flow`"),
    ("I = 50", "Ii = 50", "initial: unknown compartment 'Ii'"),
    ("I = 50", "I = -5", "initial.I: cannot be -5"),
    ("I = 50", "I = true", "should be a finite number"),
    ("I = 50", 'I = "10 - S"', "I starts at -99,940"),
    ("I = 50", 'I = "population"', "population is not known"),
    ("gamma = 0.25", "gama = 0.25", "Did you mean 'gamma'?"),
    ("gamma = 0.25", "gamma = nan", "finite number"),
    ("gamma = 0.25", 'gamma = "2 * gamma"', "circular"),
    ("gamma = 0.25", 'gamma = "uniform(1, 0)"', "parameters.gamma: the prior"),
    ("gamma = 0.25", "gamma = \"1 + __import__('os').system('touch hacked')\"", "not plain arithmetic"),
    ("gamma = 0.25", "gamma = \"__import__('os').system('touch hacked')\"", "unknown distribution"),
    ("gamma = 0.25", 'gamma = "9^9^9^9"', "exponent"),
    ("gamma = 0.25", "gamma = 0,25", "line 11"),
    ("start = 2021-01-01", "start = 2023-01-01", "the window is empty"),
    ("start = 2021-01-01", "start = 2021-01-01\nend = 2020-01-01", "the window is empty"),
    ("start = 2021-01-01", "end = 2020-01-01", "the window is empty"),
    ("start = 2021-01-01", "start = 1921-01-01\nforecast = true", "over its limit"),
    ("start = 2021-01-01", 'start = "1/2/2021"', "is not a date"),
    ('"data.csv"', '"gone.csv"', "gone.csv"),
    ('"sir"', '"sirr"', "Did you mean 'sir'?"),
    ('"sir"', '"gone.toml"', "does not exist"),
    ('model = "sir"', 'extends = "outbreak.toml"', "circular"),
    ('noise = "poisson"', 'noise = "poisson"\nsize = 3', "has no `size`"),
    ('noise = "poisson"', 'size = "normal(5, 5)"', "Add lower=0"),
    ('noise = "poisson"', "[vary.betta]\nwalk = 0.1", "Did you mean 'beta'?"),
    ('noise = "poisson"', "[vary.beta]\nsteps = { 2020-01-01 = 1 }", "is not after the start"),
    ('noise = "poisson"', "[scenarios.x]\nmultiply = { bta = 1 }", "Did you mean 'beta'?"),
    (
        'noise = "poisson"',
        '[vary.beta]\nsteps = { 2021-01-09 = "1 / I" }',
        "uses I, which changes from day to day",
    ),
    ('noise = "poisson"', 'delay = { mean = "t", sd = 1 }', "uses t, which changes from day to day"),
    (
        "gamma = 0.25",
        'gamma = "g * S / N"\ng = 0.2\n[vary.gamma]\nwalk = 0.1',
        "no value of its own. Change g.",
    ),
    ('noise = "poisson"', "x = " + "[" * 5000 + "]" * 5000, "nested"),
]


@pytest.mark.parametrize(("old", "new", "message"), FAULTS, ids=range(len(FAULTS)))
def test_bad_input_gets_one_message_and_leaves_nothing(cli, tmp_path, monkeypatch, old, new, message):
    monkeypatch.chdir(tmp_path)
    assert old in SIR
    done = cli("run", outbreak(tmp_path, SIR.replace(old, new)))
    errors = [line for line in done.err.splitlines() if line.startswith("error: ")]
    assert (done.status, done.out, len(errors)) == (2, "", 1)
    assert message in errors[0]
    assert "outbreak.toml" in errors[0]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "outbreak.toml"]


def test_a_run_of_format_1_still_opens_and_repeats(cli, tmp_path):
    run = calibrate.load_run(shutil.copytree(FIXTURE, tmp_path / "stored"))
    assert run.summary["format_version"] == 1
    assert run.posterior["beta"].mean() == pytest.approx(run.summary["parameters"]["beta"]["mean"])
    assert all(len(run.table(name).columns) for name in run.tables)
    assert cli("report", run.path).status == 0
    assert run.summary["findings"][0] in run.report.read_text().replace("&#39;", "'")
    assert "Computed by calibrate 0.1.0" in run.report.read_text()
    # Its R0 was the window's average.
    again = calibrate.run(run.path, out=tmp_path).summary["reproduction"]["window_average"]
    stored = run.summary["R0"]
    assert again["mean"] == pytest.approx(stored["mean"], abs=0.3 * stored["sd"])
    assert tomllib.loads(run.text("pipeline.toml"))["inputs"] == "inputs.json"


def test_a_run_from_a_newer_release_is_refused_plainly(cli, tmp_path):
    (tmp_path / "summary.json").write_text('{"format_version": 99}')
    done = cli("report", tmp_path)
    assert (done.status, "from a newer calibrate" in done.err) == (2, True)
