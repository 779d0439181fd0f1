import numpy as np
import pytest
from scipy import stats

from calibrate.common.errors import InputError
from tests.helpers import SIR, at, calibration_of, day, outbreak, sir_by_scipy, write_table

INFECTIONS = sir_by_scipy(0.45)[2]


@pytest.fixture
def pipeline(tmp_path):
    return outbreak(tmp_path)


def expected(problem, **values):
    return problem.observations[0].expected(at(problem, **{"beta": 0.45} | values))[:, 0]


def test_the_log_posterior_is_scipys(pipeline):
    problem = calibration_of(pipeline).problem
    betas = np.array([0.4, 0.45, 0.5])
    observed = problem.observations[0].observed
    exact = [stats.poisson.logpmf(observed, sir_by_scipy(beta)[2][1:]).sum() for beta in betas]
    exact += stats.norm.logpdf(np.log(betas), np.log(0.4), 0.5)
    ours = problem.log_posterior(problem.free_parameters.unconstrain(betas[None]))
    np.testing.assert_allclose(np.diff(ours), np.diff(exact), rtol=1e-6)


@pytest.mark.parametrize("noise", ["negative_binomial", "poisson", "normal", "lognormal", "student_t"])
def test_residuals_and_log_posterior_are_one_definition(pipeline, noise):
    problem = calibration_of(
        pipeline,
        observe__cases={"noise": noise, "outliers": 0.05, "weekday": True, "reported": "beta(8, 2)"},
        initial__I="gamma(5, 0.1)",
        vary__beta__walk="exponential(rate=10)",
    ).problem
    z = np.random.default_rng(0).normal(0, 0.3, (20, problem.dimension))
    constant = (problem.residuals(z) ** 2).sum(axis=1) + 2 * problem.log_posterior(z)
    np.testing.assert_allclose(constant, constant[0], atol=1e-6)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ({"noise": "poisson"}, lambda mean: stats.poisson(mean)),
        ({"noise": "negative_binomial", "size": 4}, lambda mean: stats.nbinom(4, 4 / (4 + mean))),
        ({"noise": "normal", "sd": 9}, lambda mean: stats.norm(mean, 9)),
        ({"noise": "lognormal", "sd": 0.3}, lambda mean: stats.lognorm(0.3, scale=mean)),
        ({"noise": "laplace", "sd": 9}, lambda mean: stats.laplace(mean, 9)),
        ({"noise": "loglaplace", "sd": 0.25}, lambda mean: stats.loglaplace(4, scale=mean)),
        ({"noise": "student_t", "sd": 9}, lambda mean: stats.t(4, mean, 9)),
    ],
)
def test_a_censored_report_has_the_probability_of_its_range(pipeline, noise, law):
    (pipeline.parent / "data.csv").write_text(
        "date,new_cases\n2021-01-02,<20\n2021-01-03,31\n2021-01-04,<40\n"
    )
    problem = calibration_of(pipeline, observe__cases={"flow": "infection", **noise}).problem
    found = problem.observations[0].log_likelihood(at(problem, beta=0.45))[[0, 2], 0]
    np.testing.assert_allclose(found, law(INFECTIONS[[1, 3]]).logcdf([19, 39]), rtol=1e-5)
    z = np.linspace(-1, 1, 7)[:, None]
    assert np.ptp((problem.residuals(z) ** 2).sum(axis=1) + 2 * problem.log_posterior(z)) < 1e-6


def test_a_pipeline_reads_versions_strata_and_line_lists(pipeline):
    rows = [
        f"2021-0{v}-01,2021-01-0{d},{age},{v * d}" for v in (2, 3) for d in (2, 3) for age in ("0-17", "18+")
    ]
    (pipeline.parent / "data.csv").write_text("\n".join(["as_of,date,age,new_cases", *rows]))

    def observed(**overrides):
        return calibration_of(pipeline, **overrides).problem.observations[0].observed.tolist()

    assert observed(end="2021-02-15") == [12, 18]
    assert observed(data__as_of="2021-02-15", data__where={"age": "18+"}) == [4, 6]
    assert observed(data__count_rows=True, data__where="as_of=2021-02-01") == [2, 2]


@pytest.mark.parametrize(
    ("old", "new", "words"), [(" = 0.25", "\xa0= 0.25", "U.00A0 .no-break"), ('"sir"', "“sir”", "U.201C")]
)
def test_a_toml_error_names_a_deceptive_character(pipeline, old, new, words):
    pipeline.write_text(SIR.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=words):
        calibration_of(pipeline)


def test_a_failed_solve_scores_minus_infinity_and_is_counted(pipeline):
    problem = calibration_of(pipeline, initial__I="normal(50, 50)").problem
    scores = problem.log_posterior(np.array([[0, 0.0], [0, -3], [1e9, 0], [np.nan, 0]]))
    assert np.isfinite(scores[0])
    assert (scores[1:] == -np.inf).all()
    assert (problem.tally["solves"], problem.tally["failed"]) == (4, 3)


@pytest.mark.parametrize("column", ["cases", "admissions"])
def test_a_missing_report_is_left_out_and_not_added_to_the_next(pipeline, column):
    values = [
        None if row == 15 else value
        for row, value in enumerate(np.round(INFECTIONS[1:]) + np.arange(30) % 2 * 30)
    ]
    write_table(pipeline.parent / "data.csv", **{column: values})
    problem = calibration_of(pipeline, observe__cases__series=column).problem
    np.testing.assert_allclose(expected(problem), np.delete(INFECTIONS[1:], 15), rtol=1e-6)


def test_a_count_of_several_days_meets_the_models_total_over_them(pipeline):
    totals = np.round(INFECTIONS.cumsum())
    write_table(
        pipeline.parent / "data.csv",
        0,
        cumulative_cases=[v if n in (0, 1, 8, 11, 30) else None for n, v in enumerate(totals)],
    )
    np.testing.assert_allclose(
        expected(calibration_of(pipeline).problem), np.diff(INFECTIONS.cumsum()[[0, 1, 8, 11, 30]]), rtol=1e-6
    )


def test_reports_can_be_pooled_into_weeks(pipeline):
    daily, weekly = (
        calibration_of(pipeline).problem,
        calibration_of(pipeline, observe__cases__every=7).problem,
    )
    edges = [0, 2, 9, 16, 23]
    np.testing.assert_array_equal(
        weekly.observations[0].observed, np.add.reduceat(daily.observations[0].observed, edges)
    )
    np.testing.assert_allclose(expected(weekly), np.add.reduceat(INFECTIONS[1:], edges), rtol=1e-6)


def test_weekly_reports_need_no_daily_stops_unless_something_varies(pipeline):
    z = np.linspace(0.2, 0.26, 4)[:, None]
    problem = calibration_of(pipeline, observe__cases__every=7).problem.tuned_for(z)
    assert problem.stops.tolist() == [0, 2, 9, 16, 23, 30]
    weekly = np.add.reduceat(INFECTIONS[1:], [0, 2, 9, 16, 23])
    known = stats.poisson.logpmf(problem.observations[0].observed, weekly).sum()
    assert problem.log_likelihood(np.array([[0.45]])) == pytest.approx([known], abs=0.01)
    for varying in ({"observe__cases__reported": "1 / (1 + t)"}, {"vary__beta__walk": 0.1}):
        daily = calibration_of(pipeline, observe__cases__every=7, **varying).problem
        assert daily.tuned_for(np.full((1, daily.dimension), 0.2)).stops is None


def test_an_expression_of_compartments_with_a_reporting_fraction(pipeline):
    s, i, _ = sir_by_scipy(0.45)
    write_table(pipeline.parent / "data.csv", share=np.linspace(0.1, 0.2, 30))
    table = {"series": "share", "compartment": "(I + R) / N", "reported": 0.5, "noise": "normal", "sd": 0.1}
    np.testing.assert_allclose(
        expected(calibration_of(pipeline, observe__cases=table).problem),
        0.5 * (1 - s[1:] / (s + i)[0]),
        rtol=1e-6,
    )


def test_a_running_total_is_compared_with_a_level(pipeline):
    problem = calibration_of(
        pipeline, observe__cases={"compartment": "99950 - S", "running_total": True}
    ).problem
    np.testing.assert_allclose(expected(problem), INFECTIONS.cumsum()[1:], rtol=1e-6)
    assert (
        problem.observations[0].observed[-1]
        == calibration_of(pipeline).problem.observations[0].observed.sum()
    )


def test_counts_compared_with_a_level_are_warned_of(pipeline):
    pipeline = outbreak(pipeline.parent, days=60)
    assert "is a level" in calibration_of(pipeline, observe__cases__compartment="R").warnings[0]


def test_a_delay_is_a_convolution(pipeline):
    listed = calibration_of(pipeline, observe__cases__delay=[1, 2, 1]).problem
    padded = np.concatenate([[INFECTIONS[1]] * 2, INFECTIONS[1:]])
    np.testing.assert_allclose(expected(listed), np.convolve(padded, [0.25, 0.5, 0.25], "valid"), rtol=1e-6)
    fitted = calibration_of(pipeline, observe__cases__delay={"mean": "uniform(3, 9)", "sd": 2}).problem
    weights = np.diff(stats.gamma(9, scale=2 / 3).cdf(np.arange(31) - 0.5))
    assert expected(fitted, cases_delay_mean=6)[-1] == pytest.approx(weights @ INFECTIONS[:0:-1], rel=1e-3)


def test_weekday_effects_repeat_weekly_and_average_one(pipeline):
    problem = calibration_of(pipeline, observe__cases__weekday=0.3).problem
    factors = expected(problem, cases_weekday_1=1, cases_weekday_4=-2) / INFECTIONS[1:]
    np.testing.assert_allclose(factors[7:], factors[:-7], rtol=1e-6)
    assert factors[:7].mean() == pytest.approx(1)
    assert factors.std() > 0.1


@pytest.mark.parametrize(
    ("kind", "beta"),
    [
        ("steps", lambda t: 0.45 if t < 10 else 0.2 if t < 20 else 0.6),
        ("ramps", lambda t: np.interp(t, [0, 10, 20], [0.45, 0.2, 0.6])),
    ],
)
def test_steps_and_ramps_fixed_or_fitted(pipeline, kind, beta):
    problem = calibration_of(
        pipeline, vary__beta={kind: {str(day(10)): 0.2, str(day(20)): "uniform(0, 1)"}}
    ).problem
    np.testing.assert_allclose(expected(problem, beta_2021_01_21=0.6), sir_by_scipy(beta)[2][1:], rtol=1e-5)


def test_a_formula_follows_the_time_but_an_initial_value_has_the_first_day(pipeline):
    pipeline.write_text(
        SIR.replace('beta = "', 'beta = "b * exp(-t / 20)"\nb = "').replace("I = 50", 'I = "100 * beta + t"')
    )
    trajectories = at(calibration_of(pipeline).problem, b=0.5)
    np.testing.assert_allclose(
        trajectories.solution["I"][:, 0], sir_by_scipy(lambda t: 0.5 * np.exp(-t / 20))[1], rtol=1e-5
    )


@pytest.mark.parametrize("noise", ["normal", "negative_binomial"])
def test_noise_follows_the_state_and_the_time(pipeline, noise):
    scale = {"sd" if noise == "normal" else "size": "0.1 * I + t"}
    problem = calibration_of(pipeline, observe__cases={"noise": noise, **scale}).problem
    scales, mean, [cases] = (
        0.1 * sir_by_scipy(0.45)[1][1:] + np.arange(1, 31),
        INFECTIONS[1:],
        problem.observations,
    )
    law = stats.norm(mean, scales) if noise == "normal" else stats.nbinom(scales, scales / (scales + mean))
    exact = law.logpdf(cases.observed) if noise == "normal" else law.logpmf(cases.observed)
    np.testing.assert_allclose(cases.log_likelihood(at(problem, beta=0.45))[:, 0], exact, rtol=1e-5)


def test_a_reported_share_changes_after_its_dates_report(pipeline):
    changes = {
        "parameters__share": 1,
        "observe__cases__reported": "share",
        "vary__share__steps": {str(day(10)): 0.5},
    }
    np.testing.assert_allclose(
        expected(calibration_of(pipeline, **changes).problem) / INFECTIONS[1:],
        [1] * 10 + [0.5] * 20,
        rtol=1e-6,
    )


def test_a_formula_follows_what_it_depends_on(pipeline):
    pipeline.write_text(SIR.replace('beta = "', 'beta = "ratio * gamma"\nratio = "'))
    problem = calibration_of(pipeline, vary__ratio__steps={str(day(10)): 0.8}).problem
    trajectories = at(problem, ratio=1.8)
    np.testing.assert_allclose(
        trajectories.solution["I"][:, 0], sir_by_scipy(lambda t: 0.45 if t < 10 else 0.2)[1], rtol=1e-5
    )


@pytest.mark.parametrize(("every", "momentum"), [(7, 0), (2, 0), (7, 0.6)])
def test_a_walk_has_its_stated_spread_and_mean(pipeline, every, momentum):
    problem = calibration_of(
        pipeline, vary__beta={"walk": 0.2, "every": every, "momentum": momentum}, end=day(28)
    ).problem
    values = problem.free_parameters.constrain(
        np.random.default_rng(0).standard_normal((4000, problem.dimension))
    )[0]
    path = np.log(problem.solve(values).in_time["beta"])
    np.testing.assert_allclose(path.mean(axis=0), np.log(values[0]), atol=1e-9)
    assert (path[28] - path[14]).std() == pytest.approx(0.2 * np.sqrt(2 + 2 * momentum), rel=0.04)


def test_observed_vaccinations_drive_the_flow():
    driven = {"series": "fully_vaccinated", "per": "S"}
    calibration = calibration_of(
        "india-omicron", parameters__nu=False, vary__nu=driven, observe__vaccinations=False
    )
    vaccinated = at(calibration.problem).solution["flow:vaccination"][:, 0]
    assert vaccinated[2:37].sum() == pytest.approx(685102189 - 551003319, rel=1e-7)
    assert any("drives the model" in note.text for note in calibration.window.notes)


def test_the_solver_tolerance_is_tightened_until_the_posterior_stops_moving(pipeline):
    easy = calibration_of(pipeline).problem
    hard = calibration_of(
        outbreak(pipeline.parent, beta=3, days=8), observe__cases={"noise": "normal", "sd": 0.5}
    ).problem
    tuned = [
        each.tuned_for(each.free_parameters.unconstrain(np.array([[beta]])))
        for each, beta in ((easy, 0.45), (hard, 3))
    ]
    assert tuned[1].tolerance < tuned[0].tolerance / 100
