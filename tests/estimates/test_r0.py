"""What a run says of R0, Rt and infections, held to made-up outbreaks whose truth is known."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import calibrate
from tests.helpers import SIR, day, outbreak, sir_by_scipy, write_table

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
WALK = SIR.replace("S = 99950", "S = 1e9") + "[vary.beta]\nwalk = 0.3\n"


@pytest.fixture
def fitted(tmp_path):
    def run(pipeline, **overrides):
        changes = {key.replace("__", "."): value for key, value in overrides.items()}
        return calibrate.run(pipeline, out=tmp_path / "out", overrides={"fit.method": "laplace"} | changes)

    return run


def said(run):
    return " ".join(run.summary["findings"])


def holds(estimate, truth):
    return estimate["lower"] <= truth <= estimate["upper"]


def changing(folder, r0, days, text=WALK):
    """An outbreak, far from using up its susceptibles, whose R0 is this function of time."""
    infections = sir_by_scipy(lambda t: 0.25 * r0(t), days=days, susceptible=1e9)[2][1:]
    pipeline = outbreak(folder, text)
    write_table(folder / "data.csv", cases=np.random.default_rng(0).poisson(infections))
    return pipeline


def test_a_walk_gives_the_outbreaks_r0_and_names_its_period(fitted):
    run = fitted(CASES / "walk.toml")
    r0 = run.summary["R0"]
    assert r0["median"] == pytest.approx(2, rel=0.05)
    assert r0["period"] == {"from": "2024-01-01", "to": "2024-01-14"}
    assert "for 1 to 14 January 2024" in run.summary["findings"][0]
    assert run.summary["reproduction"]["window_average"]["median"] == pytest.approx(0.96, abs=0.01)
    np.testing.assert_allclose(run.posterior["R0_window_average"], run.posterior["beta"] / 0.25)
    assert (run.path / "figures/r0-through-time.png").exists()


def test_r0_does_not_depend_on_where_the_window_ends(fitted, tmp_path):
    pipeline = changing(tmp_path, lambda t: 2.5 if t < 22 else 0.7, 70)
    for end in (20, 40, 70):
        assert fitted(pipeline, end=day(end)).summary["R0"]["median"] == pytest.approx(2.5, rel=0.06)


def test_the_user_can_date_r0_and_its_variants(fitted, tmp_path):
    pipeline = changing(tmp_path, lambda t: 2.5 if t < 22 else 0.7, 70)
    later = {"from": day(40), "to": day(60)}
    run = fitted(pipeline, reproduction={"R0": later, "early": {"to": day(10), "set": {"gamma": 0.5}}})
    assert run.summary["R0"]["period"] == {end: str(when) for end, when in later.items()}
    assert run.summary["R0"]["median"] == pytest.approx(0.7, rel=0.03)
    assert run.summary["reproduction"]["early"]["median"] == pytest.approx(1.25, rel=0.06)
    with pytest.raises(calibrate.InputError, match="outside the window"):
        fitted(pipeline, reproduction__R0__to=day(71))


def test_each_wave_has_its_own_r0(fitted, tmp_path):
    run = fitted(
        changing(tmp_path, lambda t: 1.8 if t < 25 else 0.6 if t < 60 else 2.4 if t < 85 else 0.8, 100)
    )
    first, second = run.summary["R0"]["waves"]
    assert [first["median"], second["median"]] == pytest.approx([1.8, 2.4], rel=0.08)
    assert first["period"]["to"] <= str(day(25)) and str(day(58)) <= second["period"]["from"]
    assert run.summary["R0"]["period"] == second["period"]
    assert "There were 2 waves" in said(run)


@pytest.mark.parametrize("text", [WALK, WALK.partition("[vary")[0]], ids=["walk", "constant"])
def test_a_window_with_no_growth_cannot_show_r0(fitted, tmp_path, text):
    run = fitted(changing(tmp_path, lambda t: 0.85, 30, text))
    assert not run.summary["R0"]["shows_outbreak"]
    assert "cannot show the outbreak's R0" in run.summary["findings"][0]
    assert run.summary["doubling_time"]["median"] is None


def test_dated_steps_give_the_first_days_r0_unless_the_outbreak_came_later(fitted, tmp_path):
    steps = SIR.replace("S = 99950", "S = 1e9") + f'[vary.beta.steps]\n{day(5)} = "uniform(0, 1)"\n'
    locked = fitted(changing(tmp_path, lambda t: 2.5 if t < 5 else 1.3, 30, steps)).summary["R0"]
    assert (holds(locked, 2.5), locked["period"]["to"]) == (True, str(day(4)))
    variant = fitted(changing(tmp_path, lambda t: 0.6 if t < 5 else 2.0, 30, steps)).summary["R0"]
    assert holds(variant, 2.0) and variant["period"]["from"] >= str(day(5))


def test_a_forced_model_names_its_moment_and_gives_the_mean(fitted):
    run = fitted(CASES / "seasonal.toml")
    np.testing.assert_allclose(run.posterior["R0_cycle_average"], run.posterior["b"] / 0.25)
    assert re.search(r"R0 is 2\.0.* 1 January 2024 \(t = 0\); its mean over the year is 1\.34", said(run))


def test_rt_follows_saturating_incidence(fitted):
    summary = fitted(CASES / "saturating.toml").summary
    assert summary["Rt"]["median"] == pytest.approx(0.985, abs=0.001)
    assert summary["Rt"]["median"] == pytest.approx(summary["derived"]["true_Rt"]["last_day"]["median"])
    assert summary["Rt"]["probability_above_1"] == 0


def test_a_rate_follows_the_state_as_it_would_in_the_model(fitted):
    run = fitted(
        CASES / "state-in-rate.toml",
        observe__cases__file=str(CASES / "saturating.csv"),
        initial={"S": 99990, "I": 10},
        gamma=0.2,
    )
    assert holds(run.summary["parameters"]["b"], 0.6)
    ill, used = (run.table("trajectories", name=name)["median"].to_numpy() for name in ("I", "used"))
    np.testing.assert_allclose(used, run.summary["parameters"]["b"]["median"] / (1 + 0.002 * ill), rtol=1e-3)
    assert run.summary["Rt"]["median"] == pytest.approx(0.985, abs=0.001)


def test_noise_follows_the_state(fitted):
    beta = fitted(CASES / "state-in-noise.toml").summary["parameters"]["beta"]
    assert holds(beta, 0.5)
    assert beta["upper"] - beta["lower"] == pytest.approx(0.0073, rel=0.15)


@pytest.mark.parametrize(
    ("column", "table"),
    [
        ("positive", "positive"),
        ("cases", "cases"),
        ("cumulative_cases", "cases"),
        ("total_cases", "total_cases"),
        ("new_cases", "survey"),
        ("value", "cases"),
        ("positive", "recovered"),
    ],
)
def test_a_level_is_compared_whatever_it_is_called(fitted, tmp_path, column, table):
    (tmp_path / "survey.csv").write_text(f"date,{column}\n2024-01-22,40\n2024-02-01,196\n2024-02-21,383\n")
    text = (CASES / "survey.toml").read_text().replace("observe.positive", f"observe.{table}")
    (tmp_path / "survey.toml").write_text(text)
    run = fitted(tmp_path / "survey.toml")
    assert run.table("fit")["observed"].tolist() == [40, 196, 383]
    assert (run.summary["R0"]["median"], run.summary["warnings"]) == (pytest.approx(2, abs=0.005), [])
    assert "for each reported case" not in said(run)


def test_the_survey_case(fitted):
    assert fitted(CASES / "survey.toml").summary["findings"][0].startswith("R0 is 2.00 ")


def test_guineas_ebola_whatever_its_table_is_called(fitted, shared):
    table = {"value_column": "Guinea_Cases", "compartment": "C", "noise": "poisson"}
    table["file"] = str(shared / "data/tables/ebola_althaus.csv")
    run = fitted(shared / "cases/fits/ebola-guinea.toml", observe={"Guinea_Cases": False, "cases": table})
    assert [run.summary["R0"][key] for key in ("median", "lower", "upper")] == pytest.approx(
        [1.51, 1.5, 1.52], abs=0.007
    )


def test_missing_days_do_not_change_the_infections_for_each_case(fitted):
    assert "1.0 infections for each reported case" in said(fitted(CASES / "days-missing.toml"))


def test_a_running_total_is_set_beside_a_survey(fitted, tmp_path):
    attack = {"expression": "infection / 1e5", "running_total": True, "on": day(20), "measured": 0.5}
    run = fitted(outbreak(tmp_path), derived__attack=attack)
    truth = sir_by_scipy(0.45)[2][:21].sum() / 1e5
    assert run.summary["derived"]["attack"]["on"]["median"] == pytest.approx(truth, rel=0.02)
    assert "0.5 measured by another source, which lies outside" in said(run).replace("0.500", "0.5")
    with pytest.raises(calibrate.InputError, match="outside the window"):
        fitted(outbreak(tmp_path), derived__attack=attack | {"on": day(31)})


def test_a_growing_outbreak_with_two_series_and_late_reports(fitted, tmp_path):
    """SEIR with R0 2.4 and 7 days between generations. A quarter of onsets are reported, 3 days late."""

    def change(_, state):
        infections = 0.6 * state[0] * state[2] / 1e7
        return [-infections, infections - state[1] / 3, state[1] / 3 - state[2] / 4, state[1] / 3]

    susceptible, _, ill, onsets = solve_ivp(
        change, (0, 40), [1e7 - 800, 500, 300, 0], t_eval=range(41), rtol=1e-10
    ).y
    cases = [None] * 4 + [round(value) for value in 0.25 * np.diff(onsets)[1:-3]]
    text = """
        model = "seir"
        start = 2021-01-01
        data.file = "data.csv"
        initial = { S = 9999200, E = 500, I = 300 }
        parameters = { beta = "lognormal(median=0.5, sigma=0.5)", sigma = "1 / 3", gamma = 0.25 }
        observe.ill = { compartment = "0.1 * I", noise = "poisson" }
        observe.cases = { flow = "onset", reported = "beta(2, 2)", delay = [0, 0, 0, 1], noise = "poisson" }
    """
    pipeline = outbreak(tmp_path, text)
    write_table(tmp_path / "data.csv", cases=cases, ill=(0.1 * ill[1:]).round())
    run = fitted(pipeline)
    summary, growth = run.summary, max(np.roots([12, 7, 1 - 2.4]))  # (1 + 3r)(1 + 4r) = R0
    assert summary["infections"]["for_each_case"]["median"] == pytest.approx(4, rel=0.01)
    assert holds(summary["infections"]["total"], susceptible[0] - susceptible[-1])
    assert summary["generation_time"]["median"] == pytest.approx(7)
    assert holds(summary["growth_rate"], growth) and holds(summary["doubling_time"], np.log(2) / growth)
    shorter, longer = ((1 + 3 * k * growth) * (1 + 4 * k * growth) for k in (0.75, 1.25))
    words = f"fixed sigma and gamma, and so a generation time of 7.0 days.* {shorter:.2f} or {longer:.2f}"
    assert re.search(words, summary["findings"][0])
    assert "The fit to ill has" in said(run) and "to cases has" in said(run)


def test_hosts_and_vectors_are_not_added_up(fitted, tmp_path):
    (tmp_path / "own.toml").write_text("""
        compartments = ["H", "Y", "R", "M", "Z"]
        infected = ["Y", "Z"]
        parameters = { beta = 0.3, gamma = 0.25 }
        initial = { H = 9990, Y = 10, M = 50000 }
        [flows]
        infection = { from = "H", to = "Y", rate = "beta * H * Z / 10000 / 5", new_infection = true }
        recovery = { from = "Y", to = "R", rate = "gamma * Y" }
        biting = { from = "M", to = "Z", rate = "0.5 * M * Y / 10000", new_infection = true }
        renewal = { from = "Z", to = "M", rate = "0.2 * Z" }
    """)
    pipeline = outbreak(tmp_path, re.sub(r"(?s)\[initial\].*?(?=\[)", "", SIR).replace('"sir"', '"own.toml"'))
    hosts = calibrate.simulate(tmp_path / "own.toml", days=30)["H"].to_numpy()
    write_table(tmp_path / "data.csv", cases=(-np.diff(hosts)).round())
    run = fitted(pipeline)
    people = run.summary["infections"]["populations"][0]
    assert (people["compartments"], holds(people["total"], hosts[0] - hosts[-1])) == (["H", "Y", "R"], True)
    assert "1.0 infections for each reported case" in said(run) and "square of R0" in said(run)


def test_with_nobody_infected_nothing_is_said_of_r0(fitted, tmp_path):
    pipeline = outbreak(tmp_path, SIR.replace("I = 50", "I = 0"))
    write_table(tmp_path / "data.csv", cases=[0] * 30)
    run = fitted(pipeline)
    assert run.summary["findings"][0] == "Nobody is infected in this fit, so the data say nothing of R0."
    assert not re.search("doubling|growth|implies", said(run))


def test_what_is_identified_is_not_also_inseparable(fitted, tmp_path):
    changes = {
        "initial__I": "lognormal(4, 2)",
        "observe__cases__reported": "lognormal(-1, 0.4)",
        "end": day(12),
    }
    run = fitted(outbreak(tmp_path), initial__S=1e9, **changes)
    assert run.summary["parameters"]["I"]["tied_to"] == ["cases_reported"]
    assert "beta is identifiable from these data. I is identifiable only in combination" in said(run)
    assert re.search("(I and cases_reported|cases_reported and I) are not separately identifiable", said(run))
