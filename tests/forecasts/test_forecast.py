import io
from datetime import date

import numpy as np
import pandas as pd
import pytest
import scoringrules

import calibrate
from calibrate.forecasts import scoring
from calibrate.forecasts.origins import forecast_from, quick
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.default import default_pipeline
from calibrate.pipeline.problem.transmission import transmission_parameters
from calibrate.series.dataset import open_dataset
from calibrate.series.series import Series
from tests.helpers import SIR, calibration_of, day, outbreak, sir_by_scipy, write_table

QUICK = {"fit.method": "laplace", "forecast.track_record": 0}
HUB_HEADER = "reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value"


def wave(days=120, growth=0.03, seed=0):
    rng, mean = np.random.default_rng(seed), 300 * np.exp(growth * np.arange(days))
    weekday = np.resize([1.2, 1.2, 1.1, 1, 1, 0.8, 0.7], days)
    return {
        "cases": rng.negative_binomial(200, 200 / (200 + mean * weekday)),
        "deaths": rng.poisson(0.01 * mean),
    }


def quantiles(folder, population=5e7, **columns):
    """The default forecaster's weekly quantiles, by target, as (horizon, level)."""
    pipeline = quick(
        default_pipeline([write_table(folder / "data.csv", **columns)], {"population": population}, {}, {})
    )
    rows = forecast_from(pipeline, Reader("test").read(pipeline)).rows.query("model == 'calibrate'")
    return {target: each["value"].to_numpy().reshape(4, -1) for target, each in rows.groupby("target")}


def test_wis_agrees_with_scoringrules():
    rng = np.random.default_rng(0)
    forecasts, truth = np.sort(rng.lognormal(5, 1, (50, 23))), rng.lognormal(5, 1.5, 50)
    theirs = scoringrules.crps_quantile(truth, forecasts, scoring.LEVELS, backend="numpy")
    np.testing.assert_allclose(scoring.weighted_interval_score(forecasts, truth), theirs, rtol=1e-12)
    # The hub's own form: the median's error and eleven interval scores, weighted.
    alphas = 2 * scoring.LEVELS[:11]
    intervals = [
        scoringrules.interval_score(truth, forecasts[:, n], forecasts[:, -1 - n], alphas[n], backend="numpy")
        for n in range(11)
    ]
    np.testing.assert_allclose(
        (np.abs(truth - forecasts[:, 11]) / 2 + alphas / 2 @ np.array(intervals)) / 11.5, theirs
    )


def counts(days, values, lengths=1, through=None):
    dates = np.array([day(number) for number in days], "datetime64[D]")
    return Series(
        "cases",
        "",
        "count",
        dates,
        np.array(values, float),
        np.ones(len(days), int) * lengths,
        through=through,
    )


def test_a_week_is_scored_only_if_it_is_wholly_reported():
    days = [number for number in range(1, 34) if number != 10]
    ends = np.array([day(number) for number in (6, 7, 10, 14, 17, 28, 35)], "datetime64[D]")
    totals = scoring.weekly_totals(counts(days, days), ends)
    np.testing.assert_array_equal(totals, [np.nan, 28, np.nan, np.nan, 98, 175, np.nan])
    assert scoring.weekly_totals(counts(days, days, through=day(35)), ends)[-1] == 29 + 30 + 31 + 32 + 33


def test_the_baseline_is_last_week_spread_by_past_differences():
    forecast = scoring.baseline(counts([7, 14, 21, 28], [100, 130, 100, 130], lengths=7), day(28), 2)
    assert forecast[0, [0, 11, -1]].tolist() == [100, 130, 160]
    assert forecast[1, [0, 8, 11, -1]].tolist() == [70, 130, 130, 190]


def test_our_baseline_scores_like_the_hubs(shared):
    published = pd.read_csv(shared / "data/hub/baseline.csv.gz").query("series == 'cases' and horizon == 2")
    dataset, ratios = open_dataset([shared / "data/hub/truth.csv"]), []
    for country, rows in published[::3].groupby("location"):
        origins = [date.fromisoformat(each) for each in rows["reference_date"]]
        ours = [
            scoring.baseline(dataset.series("cases", country, as_of=each), each, 2)[1] for each in origins
        ]
        truth = scoring.weekly_totals(
            dataset.series("cases", country), np.array(origins, "datetime64[D]") + np.timedelta64(14, "D")
        )
        scores = [
            scoring.weighted_interval_score(np.array(each), truth).mean() for each in (ours, rows.iloc[:, 4:])
        ]
        ratios.append(scores[0] / scores[1])
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_the_command_prints_hubverse_rows_and_writes_a_pipeline_that_runs(cli, tmp_path):
    data = write_table(tmp_path / "data.csv", **wave())
    done = cli(
        "forecast",
        data,
        "--region",
        "France",
        "--as-of",
        day(100),
        "--out",
        tmp_path,
        "--csv",
        "--set",
        "forecast.track_record=2",
    )
    rows = pd.read_csv(io.StringIO(done.out))
    assert (done.status, done.out.splitlines()[0], len(rows)) == (0, HUB_HEADER, 2 * 4 * 23)
    assert set(zip(rows["reference_date"], rows["location"], strict=True)) == {(str(day(100)), "France")}
    assert sorted(set(rows["target_end_date"])) == [str(day(100 + 7 * h)) for h in (1, 2, 3, 4)]
    assert (np.diff(rows["value"].to_numpy().reshape(8, 23)) >= 0).all()
    run = calibrate.load_run(tmp_path / "forecast-france")
    for target, series in (("inc case", "cases"), ("inc death", "deaths")):
        week = run.summary["forecast"]["targets"][target]["weeks"][0]
        assert week["reported_later"] == wave()[series][100:107].sum()
        assert week["lower"] < week["reported_later"] < week["upper"]
        daily = run.table("forecast_daily", target=target, output_type_id=0.5)["value"]
        assert (len(daily), daily[:7].sum()) == (28, pytest.approx(week["median"], rel=0.05))
    assert "rising" in run.report.read_text()
    assert [row["forecasts"] for row in run.summary["forecast"]["track_record"]] == [2, 1, 2, 1]
    edited = calibrate.run(run.path / "as-written.toml", out=tmp_path, overrides=QUICK).summary
    assert edited["provenance"]["hashes"]["data"] == run.summary["provenance"]["hashes"]["data"]


def test_data_after_the_as_of_date_change_nothing(cli, tmp_path):
    def outputs(later):
        columns = {name: [*values[:90], *later] for name, values in wave().items()}
        columns["cases"][87:90] = [0, 0, 0]  # whether these are true zeros must not depend on what follows
        data = write_table(tmp_path / "data.csv", **columns)
        common = (data, "--population", 5e7, "--out", tmp_path, "--csv")
        single = cli(
            "forecast", *common, "--as-of", day(90), "--method", "laplace", "--set", "forecast.track_record=0"
        )
        return single.out, cli("backtest", *common, "--from", day(83), "--to", day(90), "--workers", 1).out

    plain = outputs([])
    assert [text.count(f"\n{day(90)},") for text in plain] == [184, 184]
    assert outputs([9e6, -500, 0, 0, None, 7] * 4) == plain


def test_the_backtest_scores_what_it_prints(tmp_path):
    data = write_table(tmp_path / "data.csv", **wave(growth=-0.02))
    result = calibrate.backtest(data, start=day(-7), end=day(105), every=56, population=5e7, workers=1)
    assert "has no forecast" in result.warnings[0]
    first = result.forecasts.query("target == 'inc case' and horizon == 2")["value"].to_numpy().reshape(2, 23)
    truth = np.array([wave(growth=-0.02)["cases"][origin + 7 : origin + 14].sum() for origin in (49, 105)])
    row = result.table.query("target == 'inc case' and horizon == 2").iloc[0]
    assert row["wis"] == pytest.approx(
        scoringrules.crps_quantile(truth, first, scoring.LEVELS, backend="numpy").mean()
    )
    assert row["median_error"] == np.abs(first[:, 11] - truth).mean()
    theirs = scoring.bias(np.tile(np.arange(23.0), (6, 1)), np.array([-1, 2, 2.5, 11, 20.5, 23]))
    assert theirs == pytest.approx([1, 0.9, 0.9, 0, -0.95, -1])  # by scoringutils' formula
    assert set(result.scores["model"]) == {"calibrate", "model", "trend", "baseline"}


def test_any_pipeline_can_be_backtested(cli, tmp_path):
    done = cli(
        "backtest",
        outbreak(tmp_path, days=40),
        "--from",
        day(19),
        "--to",
        day(26),
        "--out",
        tmp_path,
        "--workers",
        1,
    )
    first = done.out.splitlines()[1].split()
    assert (done.status, first[:4]) == (0, ["inc", "case", "1", "2"])
    assert float(first[6]) < 0.5  # the true model beats the baseline


def test_weekly_data_give_the_forecast_that_daily_data_do(tmp_path):
    daily = quantiles(tmp_path, **wave(112))
    totals = {
        f"cumulative_{name}": [v if n % 7 == 6 else None for n, v in enumerate(values.cumsum())]
        for name, values in wave(112).items()
    }
    for target, weekly in quantiles(tmp_path, **totals).items():
        np.testing.assert_allclose(weekly[:2, 11], daily[target][:2, 11], rtol=0.15)


@pytest.mark.parametrize(
    ("cases", "largest_median", "largest"),
    [
        ([0] * 90, 0, 30),
        ([0] * 89 + [1], 5, 200),
        ([0, 0, 1, 0, 0, 0, 0, 2, 0] * 10, 6, 100),
        ([40] * 30 + [0] * 60, 400, 10_000),
        ([5, 7, 6], 150, 30_000),
        ([0] * 80 + [2**n for n in range(10)], 300_000, 3e6),
        ([200_000] * 90, 3e6, 2e7),
    ],
    ids=["zeros", "one", "tiny", "ended", "three days", "doubling daily", "more than the population"],
)
def test_degenerate_series_never_explode(tmp_path, cases, largest_median, largest):
    found = quantiles(tmp_path, population=5e6, cases=cases, deaths=[0] * len(cases))
    assert found["inc case"].min() >= 0
    assert found["inc case"][:, 11].max() <= largest_median
    assert found["inc case"].max() <= largest
    assert found["inc death"][0, 11] <= 1 + found["inc case"][0, 11] / 1000


def test_a_sharp_wave_that_levels_off_is_not_taken_for_noise(tmp_path):
    growth = np.concatenate([np.zeros(48), np.full(14, 0.42), np.zeros(8)])
    cases = np.random.default_rng(0).poisson(15 * np.exp(growth.cumsum()))
    next_week = quantiles(tmp_path, population=1e8, cases=cases)["inc case"][0, 11]
    assert next_week == pytest.approx(cases[-7:].sum(), rel=0.4)


def test_a_run_on_a_line_list_stores_no_persons_row(cli, tmp_path):
    onsets = np.repeat(np.arange(1, 41), wave(40, growth=-0.02)["cases"] // 10)
    people = pd.DataFrame({"name": [f"Zephyr{n}" for n in range(len(onsets))], "onset": map(day, onsets)})
    people.to_csv(tmp_path / "people.csv", index=False)
    quick = ("--method", "laplace", "--set", "forecast.track_record=0", "--weeks", 2, "--weeks", "iso")
    done = cli(
        "forecast",
        tmp_path / "people.csv",
        "--count-rows",
        "--population",
        1e6,
        "--out",
        tmp_path / "out",
        *quick,
    )
    stored = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert done.status == 0 and not any(b"Zephyr" in path.read_bytes() for path in stored)
    assert pd.read_csv(next(path for path in stored if path.name == "forecast.csv"))["horizon"].max() == 2


def test_all_zeros_make_a_report_that_says_so(tmp_path):
    run = calibrate.forecast(
        write_table(tmp_path / "data.csv", cases=[0] * 70), population=1e5, out=tmp_path, overrides=QUICK
    )
    assert "too few to show a trend" in run.report.read_text()
    assert "no series 'deaths'" in " ".join(run.summary["warnings"])


@pytest.mark.parametrize(("heading", "target"), [("deaths", "inc death"), ("ILI visits", "inc ili_visits")])
def test_any_lone_series_is_forecast_under_its_own_name_with_no_population(tmp_path, heading, target):
    data = write_table(tmp_path / "data.csv", **{heading: wave()["cases"]})
    run = calibrate.forecast(data, "Narnia", out=tmp_path, overrides=QUICK)
    ((name, found),) = run.summary["forecast"]["targets"].items()
    assert (name, found["weeks"][0]["median"]) == (
        target,
        pytest.approx(wave(127)["cases"][-7:].sum(), rel=0.2),
    )
    assert (
        calibrate.run(run.path / "as-written.toml", out=None, overrides=QUICK).summary["forecast"]
        == run.summary["forecast"]
    )


def test_one_of_several_series_has_to_be_named(cli, tmp_path):
    data = write_table(tmp_path / "data.csv", admissions=wave()["cases"], visits=wave()["deaths"])
    done = cli("forecast", data, "--out", tmp_path)
    assert (done.status, "--series" in done.err) == (2, True)
    done = cli(
        "backtest", data, "--series", "visits", "--from", day(100), "--to", day(100), "--out", tmp_path
    )
    assert "inc visits" in done.out


@pytest.mark.slow
def test_the_rt_band_covers_the_true_path(tmp_path):
    beta = lambda t: 0.33 * np.exp(0.3 * np.sin(t / 9))  # noqa: E731
    susceptible, _, infections = sir_by_scipy(beta, days=56)
    truth, covered = beta(np.arange(57)) / 0.25 * susceptible / 1e5, []
    pipeline = outbreak(tmp_path, SIR.replace('"poisson"', '"negative_binomial"') + "[vary.beta]\nwalk = 0.2")
    for seed in range(3):
        write_table(
            tmp_path / "data.csv",
            cases=np.random.default_rng(seed).negative_binomial(60, 60 / (60 + infections[1:])),
        )
        band = calibrate.run(pipeline, out=tmp_path).table("trajectories", name="Rt")
        covered.append((band["lower_95"] <= truth) & (truth <= band["upper_95"]))
        assert (band["upper_95"] / band["lower_95"]).median() < 1.4
    assert np.mean(covered) >= 0.9


def test_scenarios_avert_what_scipy_says(tmp_path):
    text = (
        SIR
        + """
[observe.deaths]
flow = "infection"
reported = 0.01
delay = [0, 0, 0, 1]
noise = "poisson"
[forecast]
volatility = 0
reversion = 0
track_record = 0
[scenarios]
cut = { from = 2021-02-03, multiply = { beta = 0.7 } }
same = { multiply = { beta = 1 } }
"""
    )
    pipeline, infections = outbreak(tmp_path, text), sir_by_scipy(0.45)[2]
    write_table(
        tmp_path / "data.csv",
        cases=infections[1:].round(),
        deaths=(0.01 * np.append([20] * 3, infections[1:-3])).round(),
    )
    found = calibrate.run(pipeline, out=tmp_path, overrides={"fit.method": "laplace"}).summary["forecast"][
        "scenarios"
    ]
    averted = sir_by_scipy(0.45, days=58)[2] - sir_by_scipy(lambda t: 0.45 if t < 33 else 0.315, days=58)[2]
    assert found["cut"]["averted"]["cases"]["median"] == pytest.approx(averted.sum(), rel=0.01)
    assert found["cut"]["averted"]["deaths"]["median"] == pytest.approx(0.01 * averted[:-3].sum(), rel=0.01)
    assert found["same"]["averted"]["cases"]["upper"] == pytest.approx(0, abs=1e-6)


def test_transmission_is_found_from_the_model(tmp_path):
    assert transmission_parameters(calibration_of("india-omicron-constant").problem) == ["b"]
    two_routes = calibrate.load_model("sir").text.replace(
        '"beta * S * I / N"', '"(beta * I + spill * R) * S / N"'
    )
    (tmp_path / "own.toml").write_text(two_routes.replace("[parameters]", "[parameters]\nspill = 0.01"))
    assert transmission_parameters(
        calibration_of(outbreak(tmp_path), model=str(tmp_path / "own.toml")).problem
    ) == ["beta", "spill"]
