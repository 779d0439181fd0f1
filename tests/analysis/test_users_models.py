import numpy as np
import pytest
from scipy.optimize import fixed_point

from calibrate import analyze
from calibrate.analysis.r0_response import proportions
from calibrate.analysis.reproduction import basic_reproduction
from calibrate.analysis.stability import routh_hurwitz
from calibrate.analysis.symbolic_limit import within_limit
from calibrate.models.evaluation import evaluate
from calibrate.models.parsing import parse
from calibrate.models.reading import load_model
from tests.analysis import specimens
from tests.analysis.specimens import model

approx = pytest.approx


def test_closed_sir_has_the_textbook_formula_and_no_endemic_state():
    found = analyze("sir", starts=8)
    assert found.to_dict()["formula"]["text"] == "β/γ"
    assert found.to_dict()["formula"]["latex"] == r"R_0 = \frac{\beta}{\gamma}"
    assert found.disease_free.state == {"S": 1000, "I": 0, "R": 0}
    assert found.disease_free.eigenvalues == approx([0.25])
    assert found.endemic is None
    assert found.elasticity == approx({"beta": 1, "gamma": -1})
    assert found.thresholds == approx({"beta": 0.25, "gamma": 0.5})
    assert found.attraction.reached == {"another state with no infection": 8}
    assert found.bounds[0].limit == 1000


@pytest.mark.parametrize(("beta", "verdict"), [(0.2, "stable"), (0.25, "marginal"), (0.3, "unstable")])
def test_the_disease_free_state_turns_at_one(beta, verdict):
    for found in (analyze("seir", values={"beta": beta}), analyze(specimens.sirs(beta))):
        assert found.disease_free.verdict == verdict
        assert found.disease_free.routh_hurwitz.stable == (verdict == "stable")
        assert found.endemic is None or verdict == "unstable"


def test_sis_with_a_parameter_named_lambda():
    found = analyze(specimens.sis(), starts=8)
    assert found.to_dict()["formula"]["text"] == "λ/γ"
    assert found.endemic.state == approx({"S": 1000 / 3, "I": 2000 / 3})
    assert found.endemic.eigenvalues == approx([-0.4])
    assert found.attraction.reached == {"the endemic equilibrium": 8}
    assert "not a proof" in found.attraction.text


@pytest.mark.parametrize("size", [1, 1000, 8e9])
def test_sirs_at_any_scale(size):
    found = analyze(specimens.sirs(size=size), starts=4)
    assert found.endemic.state == approx({"S": size / 2, "I": size / 52, "R": size * 25 / 52})
    assert found.endemic.stable
    assert found.attraction.reached == {"the endemic equilibrium": 4}


def test_a_count_of_the_dead_does_not_stop_an_equilibrium():
    found = analyze(specimens.vital())
    assert approx(5) == found.R0
    assert found.endemic.state == approx({"S": 200, "I": 40, "R": 760, "D": np.nan}, nan_ok=True)
    assert found.endemic.stable
    assert found.bounds[0].ceiling == approx(1000)
    assert found.positivity.verdict == "proved"


def test_saturating_incidence():
    found = analyze(specimens.vital("beta*S*I/(1+a*I)"))
    assert approx(5) == found.R0
    assert found.endemic.state["I"] == approx(0.01 * (5 - 1) / (0.001 + 0.05 * 0.01))
    assert found.elasticity["a"] == 0


@pytest.mark.parametrize("births", ["mu*N", "a*N"])
def test_births_that_balance_deaths_keep_the_initial_population(births):
    found = analyze(specimens.vital("beta*S*I/N", births, beta=1, a=0.01))
    assert approx(5) == found.R0
    assert found.endemic.state["I"] == approx(40)
    assert found.endemic.stable
    assert found.elasticity["mu"] == approx(-0.05)


def test_logistic_growth_settles_at_its_carrying_capacity():
    found = analyze(specimens.vital(births="a*N*(1-N/A)", A=2500))
    assert found.disease_free.state["S"] == approx(2000)
    assert approx(10) == found.R0
    assert found.elasticity["A"] == approx(1)
    assert found.endemic.state["I"] == approx(90)
    assert found.bounds[0].limit is None


def test_host_and_vector():
    found = analyze(specimens.host_vector(), starts=4)
    squared = 2 * 0.3**2 * 0.5 * 0.4 / (0.05 * 0.1)
    assert approx(np.sqrt(squared)) == found.R0
    assert found.endemic.state["Y"] == approx(1000 * (squared - 1) / (squared + 0.3 * 0.4 / 0.1))
    assert found.elasticity == approx({"a": 1, "b": 0.5, "c": 0.5, "r": -0.5, "g": -0.5})
    assert found.thresholds["a"] == approx(0.3 / np.sqrt(squared))
    assert found.attraction.reached == {"the endemic equilibrium": 4}
    assert [each.limit for each in found.bounds] == [1000, 2000]


@pytest.mark.parametrize("groups", [2, 20])
def test_age_groups(groups):
    contacts = np.random.default_rng(groups).uniform(0, 1.2 / groups, (groups, groups))
    found = analyze(specimens.age_groups(contacts))
    values, vectors = np.linalg.eig(contacts)
    top = values.real.argmax()
    assert approx(values[top].real / 0.2) == found.R0
    assert found.elasticity["c_0_1"] == approx(
        (np.linalg.inv(vectors)[top, 0] * vectors[1, top] * contacts[0, 1] / values[top]).real, abs=1e-7
    )
    shares_ill = fixed_point(
        lambda i: contacts @ i / (0.2 + 11 * contacts @ i), np.full(groups, 0.1), method="iteration"
    )
    assert [found.endemic.state[f"I{i}"] for i in range(groups)] == approx(1000 * shares_ill)
    assert found.endemic.stable
    assert (found.formula is None) == (groups > 2) == bool(found.why_no_formula)


def test_the_fitter_strain_excludes_the_other():
    found = analyze(specimens.two_strains(), starts=4)
    assert approx(4) == found.R0
    assert found.endemic.state == approx({"S": 25, "I": 0, "J": 75})
    assert [(each.state["I"], each.stable) for each in found.other_endemic] == [(approx(50), False)]
    assert found.attraction.reached == {"the endemic equilibrium": 4}


def test_among_separate_patches_only_those_above_one_stay_infected():
    contacts = np.array([0.5, 0.1, 0.6, 0.15, 0.7, 0.3])
    found = analyze(specimens.age_groups(np.diag(contacts)))
    assert found.endemic.stable
    assert [found.endemic.state[f"I{i}"] for i in range(6)] == approx(
        np.maximum(1 - 0.2 / contacts, 0) * 1000 / 11
    )


def test_bistability_is_found_and_the_starts_show_it():
    found = analyze(specimens.backward_bifurcation(), starts=200)
    lower, upper = np.sort(np.roots([-10, 7.5, -0.2]))
    assert found.R0 < 1
    assert (found.endemic.state["I"], found.endemic.stable) == (approx(upper), True)
    assert [(each.state["I"], each.stable) for each in found.other_endemic] == [(approx(lower), False)]
    assert set(found.attraction.reached) == {"the endemic equilibrium", "the disease-free equilibrium"}
    assert "although R0 is below 1" in found.notes[0]


@pytest.mark.parametrize("make", [specimens.host_vector, specimens.two_strains, specimens.vital])
def test_the_formula_holds_at_other_values(make):
    chosen = make()
    formula = parse(analyze(chosen).to_dict()["formula"]["expression"], chosen.scope)
    rng = np.random.default_rng(0)
    values = {name: value * rng.uniform(0.3, 3, 20) for name, value in chosen.values.items()}
    assert evaluate(formula, values) == approx(basic_reproduction(chosen, values).value)


@pytest.mark.parametrize(
    ("infected", "flows", "reason"),
    [
        ("I", ["S>I b*S*I", "I>S I"], "no flow is marked"),
        ("", ["S>I b*S"], "no flow is marked"),
        ("I", ["S>I! b*S*I"], "never ends"),
        ("I", ["S>I! b*S*sqrt(I)", "I>S I"], "slope"),
        ("I", ["S>I! b*S", "I>S I"], "needs no infected person"),
        ("I", [">S b", "S>I! b*S*I", "I> I"], "never settles"),
        ("I", ["S> b*S", "S>I! b*S*I", "I> I"], "dies out"),
        ("S I", ["S>I! b*S*I", "I>S I"], "every compartment"),
    ],
)
def test_an_undefined_r0_has_a_reason(infected, flows, reason):
    found = analyze(model("S I", infected, {"b": 0.1}, flows, {"S": 99, "I": 1}), contour=True, starts=2)
    assert found.R0 is None
    assert reason in found.why_undefined


def test_a_model_with_nobody_in_it_says_so():
    assert (
        "initial population is zero"
        in analyze(model("S I", "I", {}, ["S>I! S*I", "I>S I"], {})).why_undefined
    )


def test_a_cap_on_treatment_does_not_clutter_the_formula():
    flows = ["S>I! b*S*I", "I>R g*I + c*min(I, K)", "R>S R/100"]
    found = analyze(model("S I R", "I", {"b": 0.002, "g": 0.1, "c": 0.2, "K": 20}, flows, {"S": 1000}))
    assert found.to_dict()["formula"]["text"] == "b·N°/(c + g)"


@pytest.mark.parametrize(("power", "r0"), [(1, 5), (2, 0), (0.5, None)])
def test_incidence_with_a_power_of_the_infected(power, r0):
    assert approx(r0) == analyze(specimens.vital("beta*S*I^a", a=power)).R0


def test_a_constant_outflow_violates_positivity():
    found = analyze(model("S I", "I", {"b": 1}, ["S>I! b*S*I", "I>S I", "S> 3", ">S 2", "S> S"], {"S": 1}))
    assert found.positivity.verdict == "violated"
    assert found.positivity.text.startswith("S can fall")


def test_relapse_from_an_unlisted_compartment_is_pointed_out():
    found = analyze(model("S I R", "I", {"b": 1}, ["S>I! b*S*I", "I>R I", "R>I R/100"], {"S": 2}))
    assert "arises from R" in found.notes[0]


def test_births_to_infected_mothers_count_when_written_as_a_total():
    flows = [">S 1", ">I! q*(I+R)", "S> S", "I> I", "I>R I", "R> R"]
    assert approx(0.25) == analyze(model("S I R", "I", {"q": 0.5}, flows, {"S": 1})).R0


def test_seasonal_forcing_is_a_snapshot():
    found = analyze(specimens.vital("beta*(1+0.5*cos(2*pi*t/365))*S*I"), starts=4)
    assert approx(7.5) == found.R0
    assert "t = 0" in found.notes[0]
    assert found.attraction is None


def test_a_formula_too_costly_to_find_falls_back_to_numbers():
    stages = range(9)
    moves = [f"I{i}>I{j} m_{i}_{j}*I{i}" for i in stages for j in stages if i != j]
    flows = [f"S>I0! b*S*({'+'.join(f'I{i}' for i in stages)})", *moves, *(f"I{i}>S g*I{i}" for i in stages)]
    values = {f"m_{i}_{j}": 0.1 + 0.01 * i for i in stages for j in stages if i != j} | {"b": 0.6, "g": 0.2}
    names = " ".join(f"I{i}" for i in stages)
    found = analyze(model(f"S {names}", names, values, flows, {"S": 1}))
    assert approx(3) == found.R0
    assert found.formula is None
    assert "too long" in found.why_no_formula
    assert found.elasticity["g"] == approx(-1)


def test_the_limit_stops_endless_work_and_lets_short_work_finish():
    def endless():
        while True:
            (lambda: sum(each for each in range(3)))()

    assert within_limit(endless, 1000) is None
    assert within_limit(lambda: 7, 1000) == 7


def test_proportions_are_recognised_without_a_unit():
    chosen = model("S I", "I", {"p": 0.2, "b": 0.5}, ["S>I! (1-p)*b*S*I", "I>S I"], {"S": 9})
    assert proportions(chosen) == {"p"}
    assert analyze(chosen).thresholds["p"] == approx(1 - 1 / 4.5)


def test_a_contour_holds_r0_at_each_point():
    grid = analyze(load_model("sir"), contour=["beta", "gamma"], ranges={"beta": (0.1, 0.9)}).contour
    assert (grid.x[0], grid.x[-1]) == (0.1, 0.9)
    assert grid.r0 == approx(grid.x[None, :] / grid.y[:, None])


@pytest.mark.parametrize("size", range(1, 8))
def test_routh_hurwitz_counts_the_growing_eigenvalues(size):
    for matrix in np.random.default_rng(size).normal(size=(10, size, size)) - np.eye(size):
        found = routh_hurwitz(matrix)
        assert found.sign_changes == (np.linalg.eigvals(matrix).real > 0).sum()
        assert found.stable == (found.sign_changes == 0)
        assert found.coefficients == approx(np.poly(matrix))
