"""Incomplete last reports, against a known delay."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.jobs.revisions import with_revisions_learned
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.loading import load_pipeline
from tests.helpers import calibration_of, day, outbreak, sir_by_scipy, write_table

SHARES = [0.3, 0.3, 0.2, 0.1, 0.1]
QUICK = {"fit.method": "laplace", "forecast.track_record": 0}


def published(final, rng=None):
    """A row whenever a day's count grows."""
    parts = rng.multinomial(final, SHARES) if rng else np.outer(final, SHARES)
    rows = [
        (day(n + age), day(n), round(each))
        for n, row in enumerate(parts.cumsum(axis=1), 1)
        for age, each in enumerate(row)
    ]
    return pd.DataFrame(rows, columns=["as_of", "date", "cases"])


def standing(rows, number):
    return rows[rows["as_of"] <= day(number)].groupby("date", as_index=False)["cases"].last()


def test_nowcasts_are_unbiased_and_cover():
    rng = np.random.default_rng(0)
    final = rng.poisson(400 * np.exp(np.sin(np.arange(130) / 15)))
    rows, sums, misses, covered = published(final, rng), np.convolve(final, np.ones(7)), [], []
    for today in range(60, 125, 2):
        table = (
            calibrate.nowcast(rows, as_of=day(today))
            .query("target == '7-day cases' and horizon == 0")["value"]
            .values
        )
        misses.append(table[11] / sums[today - 1] - 1)
        covered.append(table[1] <= sums[today - 1] <= table[-2])
    assert abs(np.mean(misses)) < 0.005 and np.std(misses) < 0.02 and np.mean(covered) >= 0.9


def test_a_restatement_or_one_correction_is_no_delay():
    versions = [
        (day(n), day(m), 100 * (1 + (n > 115)) + 70 * (m == 108 and n > 108))
        for n in range(100, 121)
        for m in range(1, n + 1)
    ]
    table = calibrate.nowcast(pd.DataFrame(versions, columns=["as_of", "date", "cases"])).query(
        "output_type_id == 0.5"
    )
    assert table["value"].tolist() == table["reported"].tolist()


def test_a_learned_or_stated_delay_is_carried_into_rt_and_the_forecast(tmp_path):
    rows = published(np.round(200 * np.exp(0.03 * np.arange(100))))
    rows = rows[rows["as_of"] <= day(80)]

    def run(data, **more):
        return calibrate.forecast(data, population=1e9, out=None, overrides=QUICK | more)

    ignored, learned = run(standing(rows, 80)), run(rows)
    assert any("look incomplete" in each for each in ignored.summary["warnings"])
    for found in (learned, run(standing(rows, 80), **{"data.reporting_delay": SHARES})):
        assert not any("look incomplete" in each for each in found.summary["warnings"])
        assert found.summary["Rt"]["median"] == pytest.approx((1 + 0.03 / 0.4) * (1 + 0.03 / 0.33), rel=0.02)
        week = found.summary["forecast"]["targets"]["inc case"]["weeks"][0]
        assert week["median"] == pytest.approx(200 * np.exp(0.03 * np.arange(80, 87)).sum(), rel=0.12)
        last = found.table("nowcast", target="inc cases", horizon=0, output_type_id=0.5)
        assert last["value"].item() == pytest.approx(200 * np.exp(0.03 * 79), rel=0.02)


def test_a_stated_gamma_delay_enters_the_likelihood(tmp_path):
    pipeline, expected = outbreak(tmp_path), sir_by_scipy(0.45)[2][1:]
    expected *= stats.gamma.cdf(np.arange(30)[::-1] + 0.5, 4, scale=0.75)
    write_table(tmp_path / "data.csv", cases=expected.round())
    problem = calibrate.problem(pipeline, overrides={"data.reporting_delay": {"mean": 3, "sd": 1.5}})
    found = problem.log_likelihood({"beta": 0.45, "cases_lateness": 0})
    assert found == pytest.approx(stats.poisson.logpmf(expected.round(), expected).sum(), abs=1e-4)


def test_a_schedule_learns_from_its_own_downloads(tmp_path):
    path, rows = outbreak(tmp_path), published(sir_by_scipy(0.45)[2][1:])
    for today in range(22, 31):
        standing(rows, today).to_csv(tmp_path / "data.csv", index=False)
        pipeline = load_pipeline(path)
        with_revisions_learned(pipeline.spec, Reader("test").read(pipeline), tmp_path / "outbreak")
    run = calibrate.update(path, out=tmp_path, overrides={"fit.method": "laplace"})
    assert run.table("data")["complete"].tolist()[-5:] == pytest.approx([1, 0.9, 0.8, 0.6, 0.3], abs=0.01)
    assert run.summary["parameters"]["beta"]["median"] == pytest.approx(0.45, rel=0.003)
    assert (
        calibrate.update(path, out=tmp_path, overrides={"fit.method": "laplace"}).summary["status"]
        == "unchanged"
    )


def test_the_german_nowcast_holds_the_final_figure(shared, cli):
    done = cli(
        "data", shared / "data/realtime/germany_published.csv.gz", "--as-of", "2022-03-16", "--nowcast"
    )
    rows = pd.read_csv(io.StringIO(done.out)).query("target == '7-day admissions' and horizon == 0")
    truth = pd.read_csv(shared / "data/realtime/germany_truth.csv", index_col="date").loc["2022-03-16"].item()
    assert rows["reported"].iloc[0] < 0.6 * truth and rows["value"].iloc[1] < truth < rows["value"].iloc[-2]


def test_a_wide_gamma_delay_keeps_its_mean(tmp_path):
    (each,) = calibration_of(
        outbreak(tmp_path), observe__cases__delay={"mean": 10, "sd": 20}
    ).problem.observations
    weights = each.delay.weights({})[:, 0]
    assert weights @ np.arange(len(weights)) == pytest.approx(10, rel=0.005)
