"""Forecasts from data as first published: versions, seasons, other regions, records and hubs."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.forecasts import pooling, scoring
from calibrate.forecasts.signals import signals, sure_growth
from calibrate.forecasts.trend import evidence, trend_quantiles
from calibrate.forecasts.weekly import Weeks
from calibrate.series.history import History
from calibrate.series.series import Series
from tests.helpers import FIXTURES, day, write_table

QUICK = {"fit.method": "laplace", "forecast.track_record": 0}


def weekly(values, region="own"):
    dates = np.datetime64(day(0)) + 7 * np.arange(1 - len(values), 1)
    return Series("cases", region, "count", dates, np.round(values), np.full(len(values), 7))


def trend(values, others=None):
    history = others and History.of([weekly(each, str(n)) for n, each in enumerate(others)], day(0))
    return trend_quantiles(evidence(weekly(values), None, history, day(0), 4, None))[-1]


def season(weeks):
    return 20 + 3000 * np.exp(4 * (np.cos(2 * np.pi * np.arange(weeks) / 52.18) - 1))


def test_the_trend_of_a_level_series_is_level():
    assert trend(np.full(200, 500.0))[:, 11] == pytest.approx(500, rel=1e-3)


def test_the_trend_expects_a_season_to_turn_as_earlier_ones_did():
    rising = season(156)
    assert trend(rising)[3, 11] < 0.95 * rising[-1]
    assert trend(season(140))[3, 11] > season(140)[-1]


def test_the_trend_borrows_from_other_regions():
    flat, rising = np.full(30, 300.0), np.append(np.full(27, 300.0), [400, 560, 800])
    assert trend(flat, [rising] * 9)[1, 11] > 1.15 * trend(flat)[1, 11]


def test_no_signal_sees_a_later_week():
    totals = np.random.default_rng(0).poisson(season(130), (3, 130)).astype(float)

    def made(weeks):
        return signals(*[Weeks(totals[:, :weeks], totals[:, :weeks] / 2)] * 2, 1e6, 4)

    for name, later in made(130).items():
        assert later[..., 109] == pytest.approx(made(110)[name][..., -1], abs=1e-9), name


def test_the_member_with_the_better_record_gains_weight():
    right = np.broadcast_to(500 * np.exp(0.1 * np.linspace(-2, 2, 23)), (9, 4, 23))
    series, days = weekly(np.full(9, 500.0)), [day(-7 * back) for back in range(1, 9)]
    weights = [
        pooling.trend_weight(0.5, dict.fromkeys(days, model * right[0]), other * right, series, day(0))
        for model, other in ((1, 1), (2, 1), (1, 2))
    ]
    assert weights[0] == 0.5 and weights[1] > 0.95 and weights[2] < 0.05


def test_a_wave_burns_out_on_the_scale_of_earlier_years():
    reports = weekly(season(154)).to_frame()[["date", "value"]].rename(columns={"value": "cases"})
    alone = QUICK | {"forecast.pool": 0}
    free, burnt = (
        calibrate.forecast(reports, out=None, overrides=alone | {"forecast.burnout": each}).table(
            "forecast", horizon=4
        )["value"]
        for each in (0, 0.9)
    )
    truth = np.array(season(158)[-1])
    assert scoring.weighted_interval_score(burnt.values, truth) < scoring.weighted_interval_score(
        free.values, truth
    )
    assert burnt.values[-2] / burnt.values[11] < 0.8 * free.values[-2] / free.values[11]


def test_a_turning_week_is_no_outlier_to_the_quick_fit(tmp_path):
    reports = weekly([150, 230, 390, 700, 1174, 1933, 3132, 3859, 3468]).to_frame()[["date", "value"]]
    options = {"population": 2e7, "overrides": {"forecast.pool": 0, "forecast.track_record": 0}}
    full = calibrate.forecast(reports, out=None, **options).table("forecast", output_type_id=0.5)
    quick = calibrate.backtest(reports, start=day(0), end=day(0), **options).forecasts.query(
        "output_type_id == 0.5"
    )
    assert quick["value"].tolist()[:2] == pytest.approx(full["value"].tolist()[:2], rel=0.05)
    assert quick["value"].iloc[0] < 3500


@pytest.mark.parametrize("zeros", [2, 9, 20])
def test_final_zeros_do_not_move_the_target_weeks(tmp_path, zeros):
    data = write_table(tmp_path / "data.csv", cases=[500] * 80 + [0] * zeros)
    found = calibrate.forecast(data, out=None, overrides=QUICK).summary["forecast"]
    assert found["reference_date"] == str(day(80 + zeros))
    assert found["targets"]["inc case"]["weeks"][1]["upper"] > 3500


def test_the_models_own_course_is_shown_beside_a_forecast_that_leaves_it(cli, tmp_path):
    done = cli("run", FIXTURES / "cases/exact-forecast.toml", "--out", tmp_path)
    run = calibrate.load_run(tmp_path / "exact-forecast")
    week = run.summary["forecast"]["targets"]["inc case"]["weeks"][1]
    assert week["as_fitted"]["median"] == pytest.approx(2914, rel=0.03) and week["median"] < 2000
    assert (
        "not the model's own course" in done.out
        and f"{week['as_fitted']['median']:,.0f}"[:3] in run.report.read_text()
    )


@pytest.fixture
def flu(shared):
    return shared / "data/realtime/flu_published.csv.gz"


def test_a_backtest_sees_only_what_was_published_and_gives_what_forecast_would(flu, tmp_path):
    rows = pd.read_csv(flu).query("location in ['NY', 'NJ', 'PA']")
    then = rows.query("as_of <= '2025-02-05'")
    tested = calibrate.backtest(rows, "NY", start="2025-01-25", end="2025-02-01", lag=4, workers=1)
    quick = {"fit.method": "laplace", "fit.starts": 2, "fit.draws": 1000}
    run = calibrate.forecast(then, "NY", out=tmp_path, overrides=quick)
    assert tested.forecasts["value"].tolist()[92:] == run.table("forecast")["value"].tolist()
    assert calibrate.run(run.path, out=None).summary["forecast"] == run.summary["forecast"]
    assert "only if the proportion reported is as assumed" in " ".join(run.summary["findings"])
    first = tested.scores.query("model == 'calibrate'").iloc[0]
    assert first["observed"] == rows.query("location == 'NY' and date == '2025-02-01'")["admissions"].iloc[-1]
    stale = calibrate.backtest(rows, "NY", start="2025-02-08", end="2025-02-08", workers=1)
    assert "--lag 4" in stale.warnings[0] and stale.forecasts["reference_date"][0] == pd.Timestamp(
        "2025-02-01"
    )


def test_a_submission_meets_flusights_tasks(flu, shared, cli, tmp_path):
    tasks = shared / "data/realtime/flusight_tasks.json"
    pd.read_csv(flu).query("location in ['US', 'AL', 'PR']").to_csv(data := tmp_path / "flu.csv", index=False)
    done = cli(
        "forecast", data, "--hub", tasks, "--as-of", "2024-01-03", "--model-id", "us-seir", "--out", tmp_path
    )
    assert done.out.strip() == str(tmp_path / "us-seir/2024-01-06-us-seir.csv")
    rows = pd.read_csv(done.out.strip(), dtype={"location": str})
    task = json.loads(tasks.read_text())["rounds"][0]["model_tasks"][1]
    assert list(rows) == [*task["task_ids"], "output_type", "output_type_id", "value"]
    assert all(set(rows[key]) <= set(values["optional"]) for key, values in task["task_ids"].items())
    assert (set(rows["location"]), set(rows["horizon"])) == ({"US", "01", "72"}, {0, 1, 2, 3})
    assert (
        pd.to_datetime(rows["target_end_date"])
        == pd.Timestamp("2024-01-06") + pd.to_timedelta(7 * rows["horizon"], "D")
    ).all()
    for _, each in rows.groupby(["location", "horizon"]):
        assert (
            each["output_type_id"].tolist() == task["output_type"]["quantile"]["output_type_id"]["required"]
        )
        assert each["value"].is_monotonic_increasing and each["value"].min() >= 0


def hub(path, **changes):
    """As Europe's: rounds on Wednesdays, weeks to Sundays, and horizons from 1."""
    ids = {
        "origin_date": {"optional": [str(day(n)) for n in range(5, 200, 7)]},
        "horizon": {"required": [1, 2]},
        "target_end_date": {"optional": [str(day(n)) for n in range(2, 200, 7)]},
        "location": {"optional": ["FR", "DE"]},
    }
    about = {"target_id": "inc case", "target_keys": None, "is_step_ahead": True, "time_unit": "week"}
    quantile = {"output_type_id": {"required": [0.025, 0.5, 0.975]}, "value": {"type": "integer"}}
    task = {"task_ids": ids | changes, "output_type": {"quantile": quantile}, "target_metadata": [about]}
    due = {"relative_to": "origin_date", "start": -5, "end": 0}
    path.write_text(
        json.dumps(
            {
                "rounds": [
                    {
                        "round_id_from_variable": True,
                        "round_id": "origin_date",
                        "model_tasks": [task],
                        "submissions_due": due,
                    }
                ]
            }
        )
    )
    return path


def test_daily_data_are_cut_to_the_hubs_weeks(tmp_path):
    data = write_table(tmp_path / "data.csv", cases=[100] * 81)
    assert (day(79).weekday(), day(82)) == (6, date(2021, 3, 24))
    rows = pd.read_csv(calibrate.submit(data, hub(tmp_path / "tasks.json"), "France", out=tmp_path).path)
    assert rows.iloc[1].tolist() == [
        "2021-03-24",
        1,
        "2021-03-28",
        "FR",
        "quantile",
        0.5,
        pytest.approx(700, rel=0.03),
    ]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"horizon": {"required": [5]}}, {}, "takes none of the weeks"),
        ({"location": {"required": ["FR", "DE"]}}, {}, "requires the location 'DE'"),
        ({"location": {"optional": ["DE"]}}, {}, "no location for France"),
        ({"origin_date": {"optional": ["2020-01-01"]}}, {}, "no round for data to"),
        ({"age": {"optional": ["0-4", "5+"]}}, {}, "asks for a `age`"),
        ({"target_end_date": 3}, {}, "is not a hub's tasks.json"),
        ({}, {"series": "deaths"}, "Name it with --hub-target"),
        ({}, {"model_id": "../up"}, "not a team and a model"),
    ],
)
def test_a_submission_that_would_fail_is_refused(tmp_path, changes, options, message):
    data = write_table(tmp_path / "data.csv", cases=[100] * 16, deaths=[5] * 16)
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.submit(data, hub(tmp_path / "tasks.json", **changes), "France", out=tmp_path, **options)


@pytest.mark.parametrize("growth", [0.2, -0.15])
def test_the_trend_follows_a_long_steady_course(growth):
    values = 1e4 * np.exp(growth * np.arange(-12, 14))
    assert 0.7 < np.log(trend(values[:-1])[0, 11] / values[-2]) / growth < 1.1


def test_the_pool_is_between_its_members_and_wider_where_they_disagree():
    shape = np.exp(0.2 * pooling.NORMAL_QUANTILES)
    same, near, astray = (pooling.combined(1e4 * each * shape, 1e4 * shape, 0.5) for each in (1, 1.1, 100))
    assert same == pytest.approx(1e4 * shape, rel=1e-5)
    assert near[11] == pytest.approx(1e4 * 1.1**0.5, rel=1e-3)
    assert 1.2e4 < astray[11] < 1.4e4 and astray[-1] / astray[0] > 2 * same[-1] / same[0]


def test_a_daily_file_that_is_late_keeps_its_origin(tmp_path):
    rows = pd.concat(
        pd.DataFrame({"as_of": day(published), "date": [day(n) for n in range(last + 1)], "cases": 300})
        for published, last in ((82, 77), (120, 119))
    )
    tested = calibrate.backtest(rows, start=day(80), end=day(80), lag=2, population=1e7, workers=1)
    assert set(tested.forecasts["reference_date"]) == {pd.Timestamp(day(80))}


@pytest.mark.parametrize("every", [1, 7])
def test_an_outbreak_that_doubles_every_three_days_is_left_to_the_model(every):
    daily = pd.Series(np.append(np.zeros(28), 2 ** (np.arange(42) / 3)), pd.date_range(day(0), periods=70))
    reports = daily[:-7].rolling(every).sum()[every - 1 :: every].round().rename("cases")
    run = calibrate.forecast(reports, population=6e7, out=None, overrides=QUICK)
    week = run.summary["forecast"]["targets"]["inc case"]["weeks"][0]
    assert week["median"] > 2.5 * daily[-14:-7].sum() and week["upper"] > 0.85 * daily[-7:].sum()


def test_one_large_report_is_no_sure_growth():
    level = np.full((1, 6), 700.0)
    dumped = level + 9000 * (np.arange(6) == 5)
    for endings in (level * np.nan, 3 / 7 * level, dumped - 400):
        assert sure_growth(Weeks(dumped, endings)) == 0
    assert sure_growth(Weeks(dumped, 3 / 7 * dumped)) == pytest.approx(np.log(9700 / 700), rel=0.02)
