import numba
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from calibrate.models.expressions import symbol
from calibrate.models.reading import load_model
from calibrate.solver import Path, PeoplePath, simd_math, solve
from calibrate.solver.kernel import kernel_source
from tests.helpers import parse_model, reference_values, sir_by_scipy

DAYS = np.arange(31.0)
START = {"S": 99950, "I": 50}


def model_of(flows, **initial):
    rows = "\n".join(f"f{number} = {{ {flow} }}" for number, flow in enumerate(flows))
    values = "\n".join(f"{name} = {value}" for name, value in initial.items())
    return parse_model(
        f"compartments = {list(initial)}\n[parameters]\nk = 1\n[flows]\n{rows}\n[initial]\n{values}"
    )


def test_sveiqr_matches_the_reference_trajectory():
    reference = reference_values("models")["sveiqr"]["paper"]["trajectory"]
    model = load_model("sveiqr", preset="paper")
    solution = solve(model, np.arange(181.0))
    for name in model.compartments:
        np.testing.assert_allclose(solution[name][reference["day"], 0], reference[name], rtol=1e-7)


def test_levels_and_daily_flows_match_scipy():
    solution = solve(
        load_model("sir"), DAYS, START | {"beta": np.array([0.3, 0.9])}, outputs=["I", "flow:infection"]
    )
    for member, beta in enumerate((0.3, 0.9)):
        _, infected, infections = sir_by_scipy(beta)
        np.testing.assert_allclose(solution["I"][:, member], infected, rtol=1e-7)
        np.testing.assert_allclose(solution["flow:infection"][:, member], infections, rtol=1e-7)


def test_error_follows_the_tolerance():
    exact = sir_by_scipy(2.5)[1]
    for tolerance in (1e-3, 1e-5, 1e-7):
        solved = solve(load_model("sir"), DAYS, START | {"beta": 2.5}, tolerance=tolerance)["I"][:, 0]
        assert tolerance / 1000 < np.abs(solved / exact - 1).max() < 10 * tolerance


def test_one_step_is_of_fifth_order():
    decay = model_of(['from = "A", rate = "k * A"'], A=1.0)
    rates = np.array([0.2, 0.1])
    errors = np.abs(solve(decay, np.arange(2.0), {"k": rates}, tolerance=0.1)["A"][1] - np.exp(-rates))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(6, abs=0.15)


def test_a_member_does_not_depend_on_the_rest_of_its_batch():
    betas = np.random.default_rng(0).lognormal(0, 2, 70)
    together = solve(load_model("sir"), DAYS, {"beta": betas}, tolerance=1e-4)["I"]
    for member in (0, 31, 32, 69):
        alone = solve(load_model("sir"), DAYS, {"beta": betas[member]}, tolerance=1e-4)["I"]
        np.testing.assert_array_equal(alone[:, 0], together[:, member])


def test_stiff_members_fall_back_and_stay_accurate():
    chain = model_of(
        ['from = "A", to = "B", rate = "0.1 * A"', 'from = "B", rate = "k * B"'], A=1000.0, B=0.0
    )
    k = np.array([1.0, 1e4, 1e8])
    solution = solve(chain, DAYS, {"k": k}, outputs=["B", "flow:f1"], tolerance=1e-7)
    exact = 100 / (k - 0.1) * (np.exp(-0.1 * DAYS[:, None]) - np.exp(-k * DAYS[:, None]))
    assert solution.stiff_count == 2
    np.testing.assert_allclose(solution["B"], exact, rtol=1e-5, atol=1e-10)
    np.testing.assert_allclose(
        solution["flow:f1"].sum(axis=0), 1000 * (1 - np.exp(-3)) - exact[-1], rtol=1e-6
    )


@pytest.mark.parametrize("k", [0.5, 1e6])
def test_rates_may_depend_on_time(k):
    forced = model_of(['to = "A", rate = "k * (2 + sin(t))"', 'from = "A", rate = "k * A"'], A=2.0)
    exact = 2 + k * (k * np.sin(DAYS) - np.cos(DAYS) + np.exp(-k * DAYS)) / (k**2 + 1)
    np.testing.assert_allclose(solve(forced, DAYS, {"k": k}, tolerance=1e-7)["A"][:, 0], exact, rtol=1e-5)


def test_a_count_per_head_moves_that_many_and_never_overdraws():
    model = model_of(['from = "S", to = "V", rate = "k * S"'], S=1000.0, V=0.0)
    doses = np.full((30, 1), 100.0)
    solution = solve(model, DAYS, paths={"k": PeoplePath(Path.stepped(doses), "S")})
    np.testing.assert_allclose(solution["V"][:10, 0], 100 * DAYS[:10], rtol=1e-7)
    assert solution["S"].min() > 0
    assert solution["V"][-1, 0] == pytest.approx(1000, rel=1e-7)


def test_failed_members_are_marked_and_the_rest_finish():
    explosive = model_of(['to = "A", rate = "k * A^2"'], A=1.0)
    solution = solve(
        explosive, DAYS, {"k": np.array([0.01, 1.0, np.nan, 0.01]), "A": np.array([1, 1, 1, -1])}
    )
    assert solution.failed.tolist() == [False, True, True, True]
    assert solution["A"][-1, 0] == pytest.approx(1 / 0.7)
    assert np.isnan(solution["A"][:, 1:]).all()


def test_an_outflow_that_overdraws_is_a_failure_with_its_cause():
    solution = solve(model_of(['from = "A", rate = "k"'], A=5.0), DAYS)
    assert solution.failed.all()
    assert "below zero" in solution.why_failed()


def test_the_kernel_holds_no_values_or_names():
    model = load_model("sveiqr")
    assert kernel_source(model) == kernel_source(model.with_values({"b": 3, "S": 10}))
    assert "omega" not in kernel_source(model)


RATES = ("{k} * {a}", "{k} * {a} * {b} / N", "{k} * {a} * {b} / (1000 + {b})", "{k} * {a} * exp(-{b} / N)")


@st.composite
def closed_models(draw):
    names = ["S", "I", "E", "Q", "gamma"][: draw(st.integers(2, 5))]
    flows = []
    for number in range(draw(st.integers(len(names), 8))):
        source, target = draw(st.permutations(names))[:2]
        rate = draw(st.sampled_from(RATES)).format(k=f"k{number}", a=source, b=draw(st.sampled_from(names)))
        flows.append(f'f{number} = {{ from = "{source}", to = "{target}", rate = "{rate}" }}')
    parameters = [f"k{number} = 1" for number in range(len(flows))]
    lines = [f"compartments = {names}", "[parameters]", *parameters, "[define]", f'N = "{" + ".join(names)}"']
    return parse_model("\n".join([*lines, "[flows]", *flows]))


@settings(max_examples=8)
@given(closed_models(), st.integers(0, 1000))
def test_generated_models_stay_positive_conserve_people_and_agree_with_radau(model, seed):
    rng, times = np.random.default_rng(seed), np.arange(16.0)
    # Half the draws are ordinary, and half span the nine orders of magnitude that a sampler may try.
    values = {
        name: 10 ** np.append(rng.uniform(-2, 0.5, 24), rng.uniform(-4, 5, 24)) for name in model.parameters
    }
    values |= {name: 10 ** rng.uniform(0, 7, 48) for name in model.compartments}
    solution = solve(model, times, values, tolerance=1e-6)
    states = np.array([solution[name] for name in model.compartments])
    assert not solution.failed.any()
    assert states.min() >= 0
    np.testing.assert_allclose(states.sum(axis=0) / states[:, 0].sum(axis=0), 1, rtol=1e-6)

    arguments = [[symbol(name) for name in names] for names in (model.compartments, model.parameters)]
    system = sympy.Matrix(list(model.derivatives.values()))
    change, jacobian = (
        sympy.lambdify(arguments, each, dummify=True) for each in (system, system.jacobian(arguments[0]))
    )
    for member in (0, 24, 25):
        rates = [values[name][member] for name in model.parameters]
        exact = solve_ivp(
            lambda t, y, k: change(y, k).ravel(), (0, 15), states[:, 0, member], "Radau", times,
            args=(rates,), jac=lambda t, y, k: jacobian(y, k), rtol=1e-8, atol=1e-10,
        )  # fmt: skip
        np.testing.assert_allclose(states[..., member], exact.y, rtol=2e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["exp", "sin", "cos"])
def test_the_vectorised_functions_match_numpys(name):
    ours, rng = getattr(simd_math, name), np.random.default_rng(0)
    x = np.array([*rng.uniform(-700, 700, 500), *rng.normal(size=500), 0, 800, -800, 4e4, np.inf, np.nan])
    with np.errstate(all="ignore"):
        found = numba.njit(lambda values: [ours(each) for each in values])(x)
        np.testing.assert_allclose(
            found, getattr(np, name)(x), rtol=2e-15, atol=0 if name == "exp" else 2e-15
        )
