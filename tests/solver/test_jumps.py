"""Conditionals, and the solver's stops at their jumps, against exact answers."""

import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calibrate
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import symbols
from calibrate.models.model import BEGINS
from calibrate.models.notation import as_source
from calibrate.models.parsing import parse
from calibrate.solver import solve


def decaying(rate, *, stiff=False):
    """X(t) is exp(-the integral of the rate)."""
    flows = {"decay": {"from": "X", "rate": f"({rate}) * X"}}
    if stiff:
        flows |= {
            "there": {"from": "A", "to": "B", "rate": "1e7 * A"},
            "back": {"from": "B", "to": "A", "rate": "1e7 * B"},
        }
    document = {
        "compartments": ["X", "A", "B"],
        "parameters": {"at": 1},
        "flows": flows,
        "initial": {"X": 1, "A": 1},
    }
    return calibrate.load_model(document)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("if(x < 2, 10, 20)", [10, 20, 20]),
        ("10 if x <= 2 else 20", [10, 10, 20]),
        ("1 < x < 3", [0, 1, 0]),
        ("x > 2 or x == 1", [1, 0, 1]),
        ("x >= 2 and not x != 3", [0, 0, 1]),
        ("mod(x - 3, 2) + x % 3", [1, 3, 0]),
        ("floor(x / 2)", [0, 1, 1]),
        ("if(x > 1, 1 / (x - 1), 0)", [0, 1, 0.5]),
    ],
)
def test_conditionals_have_their_values_and_can_be_written_back(text, expected):
    parsed = parse(text, symbols("x"))
    with np.errstate(divide="ignore"):
        assert evaluate(parsed, {"x": np.array([1.0, 2, 3])}).tolist() == expected
    assert parse(as_source(parsed), symbols("x")) == parsed


def test_a_date_in_a_model_is_not_a_subtraction():
    with pytest.raises(calibrate.InputError, match="has the date 2020-11-25"):
        decaying("t > 2020-11-25")


@pytest.mark.parametrize("stiff", [False, True])
def test_a_short_pulse_inside_one_long_step_is_not_missed(stiff):
    at = np.linspace(0.5, 90, 40)
    model = decaying("if(at < t < at + 0.01, 50, 0)", stiff=stiff)
    solution = solve(model, np.array([0.0, 100]), {"at": at}, tolerance=1e-6)
    assert solution["X"][-1] == pytest.approx(np.exp(-0.5), rel=1e-5)
    assert solution.stiff_count == 40 * stiff


@given(period=st.floats(3, 40), share=st.floats(0.05, 0.95), step=st.sampled_from([1, 7]))
def test_terms_that_recur_are_exact_at_a_loose_tolerance(period, share, step):
    times = np.arange(0, 365.0, step)
    model = decaying("0.01 * (mod(t, at) < 0.3 * at)")
    periods = np.array([period, 365 * share])
    whole, rest = np.divmod(times[:, None], periods)
    exact = np.exp(-0.01 * (0.3 * periods * whole + np.minimum(rest, 0.3 * periods)))
    assert solve(model, times, {"at": periods}, tolerance=1e-3)["X"] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("rate", "exact"),
    [("0.1 * (sin(t) > 0)", np.exp(-0.2 * np.pi)), ("if(X > 0.5, 1, 0.1)", 0.5**0.9 * np.exp(-1.2))],
)
def test_other_switches_are_left_to_error_control(rate, exact):
    assert solve(decaying(rate), np.arange(13.0))["X"][-1, 0] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("stiff", [False, True])
def test_the_state_is_held_until_it_begins(stiff):
    begins, times = np.array([-3, 0.4, 2, 7.75, 99]), np.arange(11.0)
    solution = solve(decaying("0.02 * t", stiff=stiff), times, {BEGINS: begins})
    first = np.maximum(begins, 0)
    assert solution["X"] == pytest.approx(np.exp(-0.01 * (np.maximum(times[:, None], first) ** 2 - first**2)))


def test_r0_takes_the_branch_that_holds():
    model = (
        calibrate.load_model("sir").to_toml().replace("beta * S", "if(t < 10 and I < 50, beta, beta / 4) * S")
    )
    found = calibrate.analyze(calibrate.load_model(tomllib.loads(model)))
    assert pytest.approx(found.model.values["beta"] / found.model.values["gamma"]) == found.R0
