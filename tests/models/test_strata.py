"""Strata and stages, against the reference, SciPy, and the same model without them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import calibrate
from calibrate.analysis.reproduction import basic_reproduction, generations_in
from tests.helpers import CONTRACT, at, calibration_of, reference_values

SEIR = {
    "compartments": ["S", "E", "I", "R"],
    "infected": ["E", "I"],
    "parameters": {"beta": 0.6, "sigma": 0.4, "gamma": 0.3},
    "define": {"N": "S + E + I + R"},
    "flows": {
        "infection": {"from": "S", "to": "E", "rate": "beta * S * sum(I) / sum(N)", "new_infection": True},
        "onset": {"from": "E", "to": "I", "rate": "sigma * E"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    },
    "initial": {"S": 990, "I": 10},
}
AGES = {"strata": {"age": ["0-17", "18+"]}}


def changed(**tables):
    return SEIR | {key: SEIR.get(key, {}) | table for key, table in tables.items()}


def test_the_age_model_matches_the_reference():
    known = reference_values("structure")["age-seir"]
    model = calibrate.load_model(CONTRACT / "age-seir.toml")
    assert basic_reproduction(model).value == pytest.approx(known["R0"], rel=1e-8)
    table = calibrate.simulate(model, days=300).set_index("day")
    for day, levels in known["trajectory"].items():
        assert table.loc[int(day), list(levels)].tolist() == pytest.approx(list(levels.values()), rel=1e-6)


def test_the_age_fit_matches_the_reference_and_repeats(tmp_path):
    run = calibrate.run(CONTRACT / "age-fit.toml", out=tmp_path, overrides={"forecast": {"track_record": 0}})
    found = run.summary["parameters"] | {"R0": run.summary["R0"]}
    for name, known in reference_values("structure")["age-fit"].items():
        assert found[name]["mean"] == pytest.approx(known["mean"], abs=0.15 * known["sd"])
        assert found[name]["sd"] == pytest.approx(known["sd"], rel=0.1)
    assert run.table("forecast")["target"].nunique() == 3
    z = np.zeros((1, 3))
    one, other = (
        calibration_of(each).problem.log_posterior(z) for each in (CONTRACT / "age-fit.toml", run.path)
    )
    assert one == other


@settings(max_examples=5)
@given(shares=st.lists(st.floats(0.1, 1), min_size=6, max_size=6), beta=st.floats(0.4, 1))
def test_strata_that_mix_evenly_change_nothing(shares, beta):
    shares = np.reshape(shares, (2, 3)) / sum(shares)
    infection = SEIR["flows"]["infection"] | {"rate": "beta * S * sum(even @ I, place) / sum(N)"}
    model = changed(
        strata={"age": ["young", "old"], "place": ["a", "b", "c"]},
        parameters={"beta": beta, "even": {"by": ["age", "age"], "value": 1}},
        flows={"infection": infection},
        initial={"S": (990 * shares).tolist(), "I": (10 * shares).tolist()},
    )
    split, whole = (calibrate.simulate(each, days=40) for each in (model, changed(parameters={"beta": beta})))
    np.testing.assert_allclose(split.filter(like="I[").sum(axis=1), whole["I"], rtol=1e-6)
    assert basic_reproduction(calibrate.load_model(model)).value == pytest.approx(beta / 0.3)


def test_stages_make_a_stay_erlang_with_the_same_mean():
    model = changed(stages={"E": 3, "I": 2}, parameters={"beta": 0}, initial={"E_1": 100, "I": 0})
    table = calibrate.simulate(model, days=8)
    np.testing.assert_allclose(table["E"], 100 * stats.erlang(3, scale=1 / 1.2).sf(table["day"]), rtol=1e-6)
    staged = calibrate.load_model(changed(stages={"E": 3, "I": 2}))
    assert basic_reproduction(staged).value == pytest.approx(2)
    assert generations_in(staged, {}).generation_time() == pytest.approx(1 / 0.4 + 0.75 / 0.3)


def test_flows_cross_groups_and_keep_the_stage():
    flows = {
        "ageing": {"from": "E[0-17]", "to": "E[18+]", "rate": "0.5 * E[0-17]"},
        "travel": {"from": "S", "to": "S", "rate": "moves * S"},
    }
    values = {"beta": 0, "sigma": 0, "moves": {"by": ["age", "age"], "value": [[9, 0.2], [0, 9]]}}
    model = changed(**AGES, stages={"E": 2}, flows=flows, parameters=values, initial={"E_2": [100, 0]})
    last = calibrate.simulate(model, days=2).iloc[-1]
    expected = [100 - 100 / np.e, 0, 990 * (2 - np.exp(-0.4))]
    assert last[["E_2[18+]", "E_1[18+]", "S[18+]"]].tolist() == pytest.approx(expected, rel=1e-6)


def test_changed_values_survive_being_written():
    model = calibrate.load_model(changed(**AGES, stages={"E": 2})).with_values({"E": 8, "S[18+]": 5})
    again = calibration_of(
        {"model": model, "observe": {"n": {"data": survey(), "compartment": "I", "series": "tested"}}}
    )
    assert [again.problem.dynamics.model.initial[name] for name in ("E_2[0-17]", "S[18+]", "S[0-17]")] == [
        4,
        5,
        990,
    ]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"initial": {"S": [1, 2, 3]}}, "initial.S: has 3 values, but age has 2 groups"),
        (
            {"parameters": {"c": {"by": ["age", "age"], "value": [[1, 2], [3]]}}},
            "parameters.c: has 1 values in the row of 18",
        ),
        ({"parameters": {"c": {"by": "sex", "value": 1}}}, "unknown stratum 'sex'"),
        ({"define": {"x": "S[adult]"}}, "define.x: .*unknown group 'adult'"),
        ({"define": {"x": "S @ I"}}, "needs a matrix"),
        ({"strata": {"age": list(map(str, range(80)))}}, "320 compartments, over the limit"),
        ({"stages": {"E": 10**9}}, "over the limit"),
    ],
)
def test_mistakes_are_refused_by_name(tables, words):
    with pytest.raises(calibrate.InputError, match=words):
        calibrate.load_model(changed(**AGES | tables))


def survey():
    return pd.DataFrame({"date": ["2024-01-11", "2024-01-21"], "positive": [9, 70], "tested": [100, 200]})


@pytest.mark.parametrize("size", [None, 30])
def test_a_survey_of_one_group_with_an_imperfect_test(size):
    observe = {
        "data": survey(),
        "series": "positive",
        "compartment": "R / N",
        "group": "18+",
        "trials": "tested",
    }
    observe |= {
        "sensitivity": 0.9,
        "specificity": 0.98,
        "noise": "beta_binomial" if size else "binomial",
        "size": size,
    }
    model = changed(**AGES, stages={"E": 2}, initial={"I": [10, 40]})
    pipeline = {
        "model": model,
        "start": "2024-01-01",
        "initial": {"E": "uniform(0, 20)"},
        "observe": {"survey": observe},
    }
    problem = calibration_of(pipeline).problem
    table = calibrate.simulate(model | {"initial": {"S": 990, "I": [10, 40], "E": [4, 6]}}, days=20).iloc[
        [10, 20]
    ]
    chance = 0.02 + 0.88 * table["R[18+]"] / 1036
    law = (
        stats.betabinom([100, 200], size * chance, size * (1 - chance))
        if size
        else stats.binom([100, 200], chance)
    )
    found = problem.observations[0].log_likelihood(at(problem, **{"E[0-17]": 4, "E[18+]": 6}))[:, 0]
    np.testing.assert_allclose(found, law.logpmf([9, 70]), rtol=1e-5)
    z = np.random.default_rng(0).normal(size=(6, 2))
    assert np.ptp((problem.residuals(z) ** 2).sum(axis=1) + 2 * problem.log_posterior(z)) < 1e-6
    with pytest.raises(calibrate.InputError, match="do not add up"):
        calibration_of(pipeline | {"observe": {"survey": observe | {"group": ["0-17", "18+"]}}})


@pytest.mark.parametrize(
    "text",
    ["1,2\n3,4\n", ";18+;0-17\n18+;4;3\n0-17;2;1\n", "0-17 18+\n1 2\n3 4", "sep=;\n1,0;2;\n;;\n3;4,00;\n "],
)
def test_a_matrix_from_a_file_is_kept_in_the_model(tmp_path, text):
    (path := tmp_path / "contacts.csv").write_text(text)
    model = changed(**AGES, parameters={"c": {"by": ["age", "age"], "file": path}})
    loaded = calibrate.load_model(model)
    assert [loaded.values[f"c[{row},{column}]"] for row in ("0-17", "18+") for column in ("0-17", "18+")] == [
        1,
        2,
        3,
        4,
    ]
    assert "contacts.csv" not in loaded.to_toml()
    path.write_text("kids,adults\n1,2\n3,4\n")
    with pytest.raises(calibrate.InputError, match="not the model's groups"):
        calibrate.load_model(model)


def test_a_model_is_shown_as_it_was_written():
    infection = SEIR["flows"]["infection"] | {"rate": "beta * S * (c @ (I / N))"}
    ageing = {"from": "S[0-17]", "to": "S[18+]", "rate": "S[0-17] / 6570"}
    values = {"c": {"by": ["age", "age"], "value": 1}}
    model = changed(
        **AGES, stages={"E": 2}, parameters=values, flows={"infection": infection, "ageing": ageing}
    )
    lines = repr(calibrate.load_model(model)).splitlines()
    assert len(lines) == 9 and "(c @ (I/N))" in lines[1]
    assert lines[-2:] == ["age = 0-17, 18+", "stages of E = 2"]
