"""A pipeline that stratifies its model; joint fits; and priors that use other parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
from calibrate.models.contacts import contact_warnings
from tests.helpers import calibration_of, day, sir_by_scipy

BETAS, PEOPLE = {"north": 0.5, "south": 0.4, "isle": 0.45}, {"north": 1e6, "south": 4e5, "isle": 1e4}


def expected_cases(region, beta=None):
    people = PEOPLE[region]
    return sir_by_scipy(beta or BETAS[region], days=20, susceptible=0.9999 * people, infected=people / 1e4)[
        2
    ][1:]


def regions(**changes):
    rng, dates = np.random.default_rng(3), [day(n) for n in range(1, 21)]
    rows = [
        pd.DataFrame(
            {"date": dates, "region": name, "cases": rng.poisson(expected_cases(name)), "population": size}
        )
        for name, size in PEOPLE.items()
    ]
    pipeline = {
        "model": "sir",
        "start": day(0),
        "strata": {"place": list(BETAS)},
        "parameters": {
            "beta": {"by": "place", "value": "lognormal(median=typical, sigma=spread)"},
            "typical": "lognormal(median=0.4, sigma=0.5)",
            "spread": 0.1,
            "gamma": 0.25,
        },
        "initial": {"I": "population / 1e4", "S": "population - I"},
        "observe": {
            "cases": {
                "data": pd.concat(rows),
                "by": "place",
                "flow": "infection",
                "noise": "poisson",
                "gaps": "missing",
            }
        },
    }
    return pipeline | {key: pipeline.get(key, {}) | table for key, table in changes.items()}


def test_a_joint_fit_matches_integration_on_a_grid_and_gives_each_region_its_r0(tmp_path):
    run = calibrate.run(regions(), out=tmp_path, overrides={"forecast": {"track_record": 0}})
    fit, centres = run.table("fit"), np.linspace(-2, 0.3, 300)
    logs, pooled, likelihoods = {}, {}, {}
    for name, size in PEOPLE.items():
        logs[name] = np.log(BETAS[name]) + np.linspace(-30, 30, 400) / size**0.5
        values, sweep = {"gamma": 0.25, "S": 0.9999, "I": 1e-4}, {"beta": np.exp(logs[name])}
        totals = 0.9999 - calibrate.simulate("sir", days=20, values=values, sweep=sweep)["S"].to_numpy()
        totals, rows = totals.reshape(400, 21), fit[fit["observation"] == f"cases[{name}]"]
        last = (rows["date"] - pd.Timestamp(day(0))).dt.days.to_numpy()
        means = size * (totals[:, last] - totals[:, last - rows["days"].to_numpy()])
        heights = stats.poisson.logpmf(rows["observed"].to_numpy(), means).sum(axis=1)
        likelihoods[name] = np.exp(heights - heights.max())
        pooled[name] = stats.norm.pdf(logs[name], centres[:, None], 0.1)
    for name, own in likelihoods.items():
        others = np.prod([pooled[key] @ each for key, each in likelihoods.items() if key != name], axis=0)
        weights = own * ((stats.norm.pdf(centres, np.log(0.4), 0.5) * others) @ pooled[name])
        mean = np.average(np.exp(logs[name]), weights=weights)
        sd = np.average((np.exp(logs[name]) - mean) ** 2, weights=weights) ** 0.5
        r0 = run.summary["groups"][name]["R0"]
        assert r0["mean"] == pytest.approx(4 * mean, abs=0.6 * sd)
        assert r0["sd"] == pytest.approx(4 * sd, rel=0.1)
        assert run.posterior[f"R0[{name}]"].values == pytest.approx(4 * run.posterior[f"beta[{name}]"].values)
    assert "each has its own R0: north 2.0" in run.summary["findings"][0]
    assert run.summary["population"] == sum(PEOPLE.values())
    assert list(run.summary["forecast"]["targets"]) == [f"inc cases[{name}]" for name in BETAS]
    point = {name: run.summary["parameters"][name]["median"] for name in calibrate.problem(run).names}
    assert calibrate.problem(run.path).log_posterior(point) == calibrate.problem(regions()).log_posterior(
        point
    )


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("normal(2 * m, 0.3, lower=0.2)", lambda m: stats.truncnorm((0.2 - 2 * m) / 0.3, np.inf, 2 * m, 0.3)),
        ("lognormal(median=half, sigma=m)", lambda m: stats.lognorm(m, scale=m / 2)),
        ("gamma(mean=m, sd=gamma)", lambda m: stats.gamma((m / 0.25) ** 2, scale=0.25**2 / m)),
        ("beta(3 * m, 2)", lambda m: stats.beta(3 * m, 2)),
        ("uniform(0, m)", lambda m: stats.uniform(0, m)),
        ("loguniform(0.01, m)", lambda m: stats.loguniform(0.01, m)),
        ("exponential(mean=m)", lambda m: stats.expon(scale=m)),
    ],
)
def test_a_prior_may_use_other_parameters(text, reference):
    reports = pd.Series([60.0, 70], pd.date_range(day(1), periods=2))
    pipeline = {
        "model": "sir",
        "parameters": {"beta": text, "half": "m / 2", "m": "uniform(0.4, 0.9)", "gamma": "half / half / 4"},
        "observe": {"ill": {"data": reports, "compartment": "I", "noise": "poisson"}},
    }
    unknowns, z = (
        calibration_of(pipeline).problem.free_parameters,
        np.random.default_rng(0).normal(size=(50, 2)),
    )
    m, beta = values = unknowns.constrain(z)[0]
    assert reference(m).cdf(beta) == pytest.approx(stats.norm.cdf(z[:, 1]), abs=2e-3)  # z is nearly normal
    assert unknowns.unconstrain(values) == pytest.approx(z, abs=1e-6)
    assert calibrate.problem(pipeline).log_prior(values.T) == pytest.approx(
        reference(m).logpdf(beta) + np.log(2)
    )


def test_a_vector_varies_entry_by_entry():
    levels, fixed = [0.2, "0.1 + 0.2", 0.1], {"beta": {"by": "place", "value": list(BETAS.values())}}
    pipeline = regions(vary={"beta": {"steps": {day(10): levels}}}) | {"parameters": fixed | {"gamma": 0.25}}
    fit = calibrate.run(pipeline).table("fit", observation="cases[south]")
    exact = expected_cases("south", lambda t: 0.4 if t < 10 else 0.3)
    assert fit["expected"].tolist() == pytest.approx(exact, rel=1e-4)
    walks = calibrate.problem(regions(vary={"beta": {"walk": "exponential(5)", "every": 10}})).names
    assert [name for name in walks if "walk" in name] == ["beta_walk"]
    assert sum("_move_" in name for name in walks) == 6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"I": [1, 2]}}, "initial: I: has 2 values, but place has 3 groups"),
        ({"parameters": {"gamma": [1, 2, 3]}}, "gamma: has a list where a number is needed"),
        ({"parameters": {"beta[nort]": 1}}, "unknown group 'nort'. Did you mean 'north'"),
        ({"strata": {"age": list(map(str, range(50)))}}, "450 compartments, over the limit of 300"),
        ({"initial": {"S": False}}, "the model's S is of the whole population"),
        ({"parameters": {"betta": {"by": "place", "value": 1}}}, "'betta' is not a parameter.*Did you mean"),
        ({"parameters": {"spread": "normal(0.1, 1)"}}, r"is impossible for 4\d% of the values"),
        ({"parameters": {"typical": "normal(beta[north], 1)"}}, "is circular"),
        ({"parameters": {"typical": "normal(I[north], 1)"}}, "changes from day to day"),
        ({"strata": {"place": ["north", "west"]}}, "there is no region 'west'"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(calibrate.InputError, match=message):
        calibrate.problem(regions(**changes))


def with_matrix(table, ages=("0-9", "10+"), people=(100, 300), rate="contacts @ (I / (S + I))"):
    return calibrate.load_model(
        {
            "compartments": ["S", "I"],
            "infected": ["I"],
            "strata": {"age": list(ages)},
            "parameters": {"contacts": {"by": ["age", "age"]} | table},
            "flows": {"infection": {"from": "S", "to": "I", "rate": f"S * ({rate})", "new_infection": True}},
            "initial": {"S": list(people)},
        }
    )


def test_a_fine_matrix_is_merged_by_population(tmp_path):
    (tmp_path / "contacts.csv").write_text("1,2,3\n4,5,6\n7,8,9\n")
    (tmp_path / "ages.csv").write_text(
        "age,people\n" + "".join(f"{age},{2 + 4 * (age > 4)}\n" for age in range(14))
    )
    table = {"file": str(tmp_path / "contacts.csv"), "bands": 5, "population": str(tmp_path / "ages.csv")}
    # The first group is a quarter aged 0-4 and three quarters 5-9.
    assert list(with_matrix(table).values.values()) == pytest.approx([3 / 4 + 27 / 4, 3 / 4 + 18 / 4, 15, 9])
    assert with_matrix(table | {"ages": [0, 10]}, ("young", "old")).values[
        "contacts[old,young]"
    ] == pytest.approx(15)
    for wrong, ages, message in (
        (table, ("0-7", "8+"), "a group begins at 8, but no band"),
        (table, ("young", "old"), "without `ages`"),
        ({"file": table["file"]}, ("0-9", "10+"), "has 3 rows, but there are 2 groups"),
        ({"file": table["file"], "merge": "sum"}, ("0-9", "10+"), "needs the file of a `population`"),
    ):
        with pytest.raises(calibrate.InputError, match=message):
            with_matrix(wrong, ages)


@pytest.mark.parametrize(
    ("matrix", "rate", "warning"),
    [
        ([[5, 6], [2, 9]], "contacts @ (I / (S + I))", None),
        ([[5, 2], [6, 9]], "contacts @ (I / (S + I))", "probably transposed"),
        ([[5, 4], [4, 9]], "contacts @ (I / (S + I))", "far from reciprocal"),
        ([[5, 4], [4, 9]], "contacts @ I", None),
    ],
)
def test_a_matrix_that_is_not_reciprocal_is_a_warning(matrix, rate, warning):
    found = list(contact_warnings(with_matrix({"value": matrix}, rate=rate)))
    assert [warning in each for each in found] == [True] * bool(warning)


def test_a_fixed_supply_of_vaccine_leaves_everyone_vaccinated():
    for priority in ([1, 1, 1], [1e-4, 0.01, 1]):
        model = calibrate.load_model("sveiqr-by-age")
        model = model.with_values(dict(zip(model.members("priority"), priority, strict=True)))
        state = calibrate.analyze(model).disease_free.state
        assert [state[name] for name in model.members("V")] == pytest.approx(
            [480006000, 720009000, 144001800]
        )
