import sys

import libsbml
import numpy as np
import pytest

import calibrate
from calibrate.analysis.reproduction import basic_reproduction
from calibrate.common.errors import InputError
from calibrate.models.evaluation import evaluate
from calibrate.models.locate import bundled_models
from tests.exchange import by_roadrunner, ids_of, mathml, reaction, sbml, sir, species

DECAY = ([species("A", concentration=5)], [reaction("loss", "A ->", "0.1 * A")])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "model.xml").write_text(text, encoding="utf-8")
        return path

    return save


def faults_in(text):
    document = libsbml.readSBMLFromString(text)
    document.checkInternalConsistency()
    document.checkConsistency()
    return [document.getError(i).getMessage() for i in range(document.getNumErrors())]


STAGED = {
    "compartments": ["S", "I", "time", "β"],
    "infected": ["I"],
    "strata": {"age": ["0-4", "0+4", "65+"]},
    "stages": {"I": 2},
    "parameters": {"pi": 0.6, "seed": 3, "share": {"value": [1, 2, 0.5], "by": "age"}},
    "define": {"term": "if(mod(t, 20) < 14 and t > 2, 1, 0.4)"},
    "flows": {
        "pi": {
            "from": "S",
            "to": "I",
            "rate": "pi * term * share * S * sum(I) / 3000",
            "new_infection": True,
        },
        "recovery": {"from": "I", "to": "time", "rate": "I * min(0.25, 0.1 + t / 100, 1 / pi)"},
        "waning": {"from": "time", "to": "β", "rate": "time * (1 + cos(t / 9))^2 / 50"},
    },
    "initial": {"S": "1000 - I", "I": "seed * share"},
}


@pytest.mark.parametrize(
    "given", [*bundled_models(), STAGED], ids=lambda each: each if isinstance(each, str) else "staged"
)
def test_a_model_as_sbml_is_valid_runs_alike_in_libroadrunner_and_comes_back(given, saved):
    model = calibrate.load_model(given)
    text = model.to_sbml()
    assert faults_in(text) == []
    ours = calibrate.simulate(model, days=60)[list(model.compartments)].to_numpy()
    np.testing.assert_allclose(
        by_roadrunner(text, ids_of(model), 60, 61), ours, rtol=1e-5, atol=1e-9 * ours.max()
    )
    back = calibrate.load_model(saved(text))
    np.testing.assert_allclose(
        calibrate.simulate(back, days=60).to_numpy()[:, 1:], ours, rtol=1e-6, atol=1e-9
    )
    assert basic_reproduction(back).value == pytest.approx(basic_reproduction(model).value)
    assert len(back.environment) == len(model.environment)


SPACES = {"cell": 2.5, "blood": 0.4}
FEATURES = {
    "spaces of two sizes": (
        sbml(
            [
                species("A", "cell", amount=10),
                species("B", "blood", concentration=3),
                species("C", "blood", concentration=2, only_amount=True),
            ],
            [
                reaction("move", "2 A -> 3 B + C", "cell * k * A^2", {"k": 0.05}),
                reaction("back", "C -> A", "k * C"),
            ],
            spaces=SPACES,
            values={"k": 0.3},
        ),
        {"A": "[A]", "B": "[B]", "C": "C"},
    ),
    "a space that grows": (
        sbml(
            [
                species("A", "cell", concentration=4),
                species("B", "cell", concentration=2, boundary=True),
                species("C", "blood"),
            ],
            [reaction("out", "A + B -> C", "0.1 * A * B")],
            spaces=SPACES,
            rates={"cell": "0.2"},
        ),
        {"A_amount": "A", "C": "[C]", "cell": "cell"},
    ),
    "rate rules that go below zero": (
        sbml([species("x", concentration=1)], values={"y": -0.5, "w": 2}, rates={"x": "y", "y": "-w * x"}),
        {"x": "[x]", "y": "y"},
    ),
    "assignments at the start, from rules and species": (
        sbml(
            [species("A", concentration=5), species("B", concentration=1)],
            [reaction("go", "A -> B", "A * share / total")],
            values={"total": 0, "both": 0, "share": 0, "t": 2},
            rules={"both": "A + B + time", "share": "t * A / both"},
            starts={"total": "both", "B": "2 * A + time"},
        ),
        {"A": "[A]", "B": "[B]"},
    ),
    "functions, pieces and a reaction's rate by its id": (
        sbml(
            [species("A", concentration=5), species("seen", more='conversionFactor="half"')],
            [
                reaction("loss", "A ->", "piecewise(rate(A, k), during(time, 2, 6), 0.01 * A)"),
                reaction("count", "-> seen", "loss"),
            ],
            values={"k": 0.3, "half": 0.5},
            functions={"rate": "lambda(k, A, A * k / (1 + k))", "during": "lambda(x, a, b, x >= a && x < b)"},
        ),
        {"A": "[A]", "seen": "[seen]"},
    ),
}


@pytest.mark.parametrize("name", FEATURES)
def test_sbml_runs_as_it_does_in_libroadrunner(name, saved):
    text, columns = FEATURES[name]
    ours = calibrate.simulate(saved(text), days=10)[list(columns)]
    np.testing.assert_allclose(ours, by_roadrunner(text, columns.values(), 10, 11), rtol=1e-6, atol=1e-7)


FORMULAS = """
y^x; root(3, y); sqrt(y); log(2, y); log10(y); ln(y); exp(x); abs(x); floor(x); ceil(x); -x; x - -y; x / y / 2
tan(x); cot(x); sec(x); csc(x); sinh(x); cosh(x); tanh(x); coth(x); sech(x); csch(x); arcsin(x / 9); arccos(x / 9)
arctan(x); arcsinh(x); arccosh(y); arctanh(x / 9); min(x, y, 1); max(x, y); pi * exponentiale; 1e-3 * x; 2.5e2
piecewise(1, x < y < 3, 0); piecewise(1, x > y, 2, x == x, 3); piecewise(4, x < 0, 5, x >= 0); piecewise(1, x - x, 2)
piecewise(1, !(x < y), 2); piecewise(1, xor(x < y, y > 0, x < 0), 2); piecewise(1, x > 9 || y != 2, 2); (x <= y) + 1
piecewise(1, true && false, 2); piecewise(1, implies(x > 0, y < 0), 2); plus(); times(x); avogadro / 1e23
"""


@pytest.mark.parametrize("x", [-1.7, 0.6])
def test_each_function_of_sbml_has_the_value_that_libroadrunner_gives(x, saved):
    formulas = [each.strip() for line in FORMULAS.strip().splitlines() for each in line.split(";")]
    rules = {f"f{n}": each for n, each in enumerate(formulas)}
    text = sbml(*DECAY, values={"x": x, "y": 2.3} | dict.fromkeys(rules, 0), rules=rules)
    model = calibrate.load_model(saved(text))
    theirs = dict(zip(formulas, by_roadrunner(text, rules, 1, 2)[0], strict=True))
    assert {
        text: evaluate(model.definitions[key], model.values) for key, text in rules.items()
    } == pytest.approx(theirs)


def test_whole_division_rounds_towards_zero(saved):
    text = sbml(*DECAY, values={"x": -7, "q": 0, "r": 0}, rules={"q": "quotient(x, 2)", "r": "rem(x, 2)"})
    model = calibrate.load_model(saved(text))
    assert [evaluate(model.definitions[name], model.values) for name in "qr"] == [-3, -1]


def test_a_starting_formula_follows_its_parameters_until_the_compartment_is_set(saved):
    path = saved(sir())
    assert calibrate.simulate(path, values={"I0": 40}).iloc[0].tolist() == [0, 960, 40, 0]
    assert calibrate.simulate(path, sweep={"N": [500, 600]}).query("day == 0")["S"].tolist() == [490, 590]
    changed = calibrate.load_model(path).with_values({"I": 25})
    assert calibrate.simulate(changed, values={"I0": 40, "N": 100}).iloc[0].tolist() == [0, 75, 25, 0]
    (path := path.with_suffix(".toml")).write_text(changed.to_toml())
    assert calibrate.load_model(path).with_values({"N": 100}).initial == {"S": 75, "I": 25, "R": 0}


def test_all_but_r0_runs_and_the_message_says_what_to_add(saved, cli, tmp_path):
    path = saved(sir())
    unmarked = cli("analyze", path)
    assert "`infected`" in unmarked.out + unmarked.err
    written = cli("models", path, "--toml").out
    assert 'rate = "I * gamma"' in written
    marked = written.replace("infected = []", 'infected = ["I"]').replace(
        'to = "I"', 'to = "I"\nnew_infection = true'
    )
    (tmp_path / "marked.toml").write_text(marked)
    assert pytest.approx(2.5) == calibrate.analyze(tmp_path / "marked.toml").R0


def test_rate_rules_become_flows_between_compartments(saved):
    rates = {"S": "-b * S * I", "E": "b * S * I - (k + mu) * E", "I": "k * E - g * I", "R": "g * I"}
    text = sbml(
        [species(name, amount=1) for name in rates],
        values=dict.fromkeys(("b", "k", "mu", "g"), 1),
        rates=rates,
    )
    flows = calibrate.load_model(saved(text)).flows
    assert sorted(flows) == ["E_to_I", "I_to_R", "S_to_E", "out_of_E"]


def test_the_command_writes_sbml_and_replaces_nothing(cli, tmp_path):
    assert cli("models", "seir", "--sbml", path := tmp_path / "seir.xml").status == 0
    assert calibrate.load_model(path).infected == ("E", "I")
    assert "already exists" in cli("models", "sir", "--sbml", path).err


EVENT = f'<listOfEvents><event id="lockdown" useValuesFromTriggerTime="true"><trigger initialValue="true" persistent="true">{mathml("time > 5")}</trigger></event></listOfEvents>'  # noqa: E501
DOUBLING = {"f0": "lambda(x, x + 1)"} | {
    f"f{n}": f"lambda(x, f{n - 1}(x) * f{n - 1}(x + 1))" for n in range(1, 40)
}
SQUARING = {"f": "lambda(x, sin(x) * cos(x))"}
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1"'


def with_rate(formula, **more):
    return sbml(DECAY[0], [reaction("loss", "A ->", formula)], **more)


REFUSED = {
    "events are not supported, and 'lockdown'": sir(more=EVENT),
    "algebraic rules": sir(
        more=f"<listOfRules><algebraicRule>{mathml('S - I')}</algebraicRule></listOfRules>"
    ),
    "constraints": sir(
        more=f"<listOfConstraints><constraint>{mathml('S > 0')}</constraint></listOfConstraints>"
    ),
    "fast reactions": sir().replace('reversible="false"', 'reversible="false" fast="true"'),
    "'comp' package": sir(more=f"<comp:listOfSubmodels {COMP}/>"),
    "reaction loss: uses a delay": with_rate("delay(A, 2)"),
    "rateOf": with_rate("rateOf(A)"),
    "uses factorial": with_rate("factorial(A)"),
    "unknown name 'B'": with_rate("B"),
    "unknown function 'g'": with_rate("g(A)"),
    "exponent over the limit": with_rate("A * 9^9^9^9"),
    "has the number inf": with_rate("A * INF"),
    "5,000 operations": with_rate("f39(A)", functions=DOUBLING),
    "4,000 terms": with_rate("f(" * 40 + "A" + ")" * 40, functions=SQUARING),
    "f calls itself": with_rate("f(A)", functions={"f": "lambda(x, f(x))"}),
    "levels deep": sir(more="<notes>" + "<p>" * 50_000),
    "DOCTYPE": '<!DOCTYPE sbml [<!ENTITY secret SYSTEM "secret.txt">]>' + sir(),
    "not valid XML": sir()[:-30],
    "not valid SBML": sir().replace("<times/>", "<timez/>"),
    "not SBML: it begins with <html>": "<html/>",
    "'N' has no value": sir().replace('value="1000"', ""),
    "'I' is the id of two": sir(values={"I": 1}),
    "is circular": sir(starts={"I": "S", "S": "I"}),
    "changes I, which is constant or has a rule": sir(rates={"I": "1"}),
    "over the limit of 300": sbml([species(f"x{n}") for n in range(301)]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_by_name(cause, saved):
    with pytest.raises(InputError, match=f"model.xml: .*{cause}"):
        calibrate.load_model(saved(REFUSED[cause]))


def test_without_the_extra_the_message_names_it(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "calibrate.exchange.sbml.reading", None)
    with pytest.raises(InputError, match=r"epi-calibrate\[sbml\]"):
        calibrate.load_model(saved(sir()))
