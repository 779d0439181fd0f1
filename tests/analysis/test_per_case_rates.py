"""The matrices F and V, and who a flow is attributed to, against rates worked out by hand."""

from math import cos, exp, log, sqrt, tanh

import numpy as np
import pytest

from calibrate.analysis.next_generation import entry_rows, for_each_case, for_first_case, per_case_rates
from calibrate.models.evaluation import evaluate, evaluate_matrix
from calibrate.models.parsing import parse
from tests.analysis import specimens

STATE = {"S": 70, "I": 3, "A": 5, "R": 22}


def model_with(*flows):
    return specimens.model("S I A R", "I A", {"p": 0.8}, flows, STATE, {"N": "S+I+A+R"})


MODEL = model_with("S>I! p*S*I", "I>A I", "A>R A")


def per_case(rate, source=None, **options):
    shares = per_case_rates(MODEL, parse(rate, MODEL.scope), source, **options)
    return {cause.name: float(evaluate(share, MODEL.given({}))) for cause, share in shares.items()}


def at_start(matrix, model, **changes):
    return evaluate_matrix(matrix, model.given(changes))


def test_each_flow_has_its_place_in_f_or_v():
    model = model_with("S>I! S*(2*I + 3*A)/N", "I>A I/4", "I>R I/5", "A>I A/8", "A>I! 7*I*A")
    arrivals, transitions = for_each_case(model)
    # The last flow is caused by I, and takes people out of A.
    np.testing.assert_allclose(at_start(arrivals, model), [[2 * 0.7 + 7 * 5, 3 * 0.7], [0, 0]])
    np.testing.assert_allclose(at_start(transitions, model), [[0.45, -1 / 8], [-1 / 4, 1 / 8 + 7 * 3]])


@pytest.mark.parametrize(
    ("incidence", "slopes"),
    [
        ("S*(2*I + 3*A)/N", [2 * 70 / 92, 3 * 70 / 92]),
        ("S*(I + A)/N", [70 / 92, 70 / 92]),
        ("S*I/(1 + I)", [70, 0]),
        ("S*(1 - exp(-2*I - 3*A))", [140, 210]),
        ("S*(I^2 + A)", [0, 70]),
        ("(2 + I)^3 * 5^A - 8", [12, 8 * log(5)]),
        ("min(2*I, N) + abs(3*A - 1) - 1", [2, -3]),
        ("p*(I + R)", [0.8, 0]),
        ("S*(I + p)", [70, 0]),
        ("S*(2*I + R)", [140, 0]),
        ("S*(I + 1)/N", [70 / 92, 0]),  # N is held constant
        ("(I + A)*(1 + A)", [1, 1]),
        ("(I + p)*(1 + A)", [1, 0.8]),
    ],
)
def test_the_first_case_infects_at_the_slope_at_zero_cases(incidence, slopes):
    model = model_with(f"S>I! {incidence}")
    np.testing.assert_allclose(at_start(for_first_case(model).arrivals, model, I=0, A=0)[0], slopes)


@pytest.mark.parametrize(
    ("flows", "rows"), [(["S>A! S*I"], [1]), (["S>A! I", "S>I! I"], [0, 1]), (["I>R I"], [0])]
)
def test_the_rows_that_new_infections_enter(flows, rows):
    assert entry_rows(for_first_case(model_with(*flows)).arrivals) == rows


def test_the_cases_carry_a_product_and_the_other_factors_keep_their_values():
    assert per_case("S*(I + 2*A)/N") == pytest.approx({"I": 0.7, "A": 1.4})
    assert per_case("S*I/(1 + A)") == pytest.approx({"I": 70 / 6})
    assert per_case("I*exp(A)") == pytest.approx({"I": exp(5)})
    assert per_case("(I + 2*A)^p") == pytest.approx({"I": 13**-0.2, "A": 2 * 13**-0.2})
    assert per_case("I/(1 + I) + 2*I + A") == pytest.approx({"I": 2.25, "A": 1})


def test_what_would_flow_with_nobody_infected_is_attributed_to_nobody():
    assert per_case("p*S") == {}
    assert per_case("S/(1 + I)") == {}
    assert per_case("S*(I + 30)") == {"I": 70}
    assert per_case("I^2 + 2*A + 30") == {"I": 3, "A": 2}


@pytest.mark.parametrize(
    ("curve", "rise", "weights"),
    [
        ("1 - exp(-I/10 - A/5)", 1 - exp(-1.3), {"I": 1, "A": 2}),
        ("1 - 1/(1 + I + 2*A)", 13 / 14, {"I": 1, "A": 2}),
        ("2^(I + 2*A)", 2**13 - 1, {"I": 1, "A": 2}),
        ("log(1 + I + A^2)", log(29), {"I": 1}),
        # With no slope, or an infinite one, every case counts alike.
        ("1 - cos(I + 2*A)", 1 - cos(13), {"I": 1, "A": 1}),
        ("tanh(sqrt(I) + 2*A)", tanh(sqrt(3) + 10), {"I": 1, "A": 1}),
    ],
)
def test_the_rise_of_a_curve_is_divided_by_its_slopes_at_zero(curve, rise, weights):
    weighted_cases = sum(weight * STATE[name] for name, weight in weights.items())
    expected = {name: weight * rise / weighted_cases for name, weight in weights.items()}
    assert per_case(curve) == pytest.approx(expected)


def test_an_infection_is_caused_by_others_and_any_other_move_by_those_who_move():
    assert per_case("I*A", "I", is_infection=True) == {"A": 3}
    assert per_case("I*A", "A", is_infection=True) == {"I": 5}
    assert per_case("I*A", "I") == {"I": 5}
    assert per_case("I*A", "A") == {"A": 3}


@pytest.mark.parametrize(
    ("carrier", "other", "slope", "value"),
    [
        ("I", "1 + A", 1, 6),  # a factor that vanishes comes first
        ("I^2", "(1 + A)^2", 3, 36),
        ("I + S*I", "1 + A", 71, 6),
        ("log(1 + I)", "1 + A", log(4) / 3, 6),
        ("1 + I", "1/A", 1, 1 / 5),  # but a divisor does not vanish
        ("1 + I", "100 - A", 1, 95),  # then one that rises
        ("100 - I", "1/(1 + A)", -1, 1 / 6),  # then one that has any cause
    ],
)
def test_the_factor_that_best_accounts_for_a_flow_outranks_its_source(carrier, other, slope, value):
    assert per_case(f"({carrier})*({other})", "A") == pytest.approx({"I": slope * value})


def test_a_compartment_outranks_a_sum_that_holds_it():
    assert per_case("I*(I + A)", "I") == {"I": 8}
