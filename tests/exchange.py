"""Small SBML files and PEtab problems, and libRoadRunner as the independent answer."""

import libsbml
import numpy as np
import roadrunner

from calibrate.exchange.sbml.writing import identifiers

roadrunner.Logger.setLevel(roadrunner.Logger.LOG_ERROR)


def listed(kind, parts):
    return f"<listOf{kind}>{''.join(parts)}</listOf{kind}>" if parts else ""


def mathml(formula):
    node = libsbml.parseL3Formula(formula)
    assert node, formula
    return libsbml.writeMathMLToString(node).partition("?>")[2]


def reaction(name, equation, rate, local=None):
    """The equation is like `S + I -> 2 I`."""

    def side(kind, text):
        terms = (["1", *term.split()][-2:] for term in text.split("+") if term.strip())
        return listed(
            kind, [f'<speciesReference species="{s}" stoichiometry="{n}" constant="true"/>' for n, s in terms]
        )

    left, right = equation.split("->")
    own = listed(
        "LocalParameters", [f'<localParameter id="{k}" value="{v}"/>' for k, v in (local or {}).items()]
    )
    law = f"<kineticLaw>{mathml(rate)}{own}</kineticLaw>"
    sides = side("Reactants", left) + side("Products", right)
    return f'<reaction id="{name}" reversible="false">{sides}{law}</reaction>'


def species(name, space="space", amount=None, concentration=None, only_amount=False, boundary=False, more=""):
    level = (
        f'initialAmount="{amount}"' if amount is not None else f'initialConcentration="{concentration or 0}"'
    )
    flags = f'hasOnlySubstanceUnits="{only_amount}" boundaryCondition="{boundary}"'
    flags = flags.replace("True", "true").replace("False", "false")
    return f'<species id="{name}" compartment="{space}" {level} {flags} constant="false" {more}/>'


def sbml(
    kinds=(),
    reactions=(),
    *,
    values=None,
    spaces=None,
    rules=None,
    rates=None,
    starts=None,
    functions=None,
    more="",
):
    rules, rates = rules or {}, rates or {}

    def fixed(name):
        return f'constant="{str(name not in rules and name not in rates).lower()}"'

    parts = {
        "FunctionDefinitions": [
            f'<functionDefinition id="{k}">{mathml(v)}</functionDefinition>'
            for k, v in (functions or {}).items()
        ],
        "Compartments": [
            f'<compartment id="{k}" size="{v}" spatialDimensions="3" {fixed(k)}/>'
            for k, v in (spaces or {"space": 1}).items()
        ],
        "Species": kinds,
        "Parameters": [f'<parameter id="{k}" value="{v}" {fixed(k)}/>' for k, v in (values or {}).items()],
        "InitialAssignments": [
            f'<initialAssignment symbol="{k}">{mathml(v)}</initialAssignment>'
            for k, v in (starts or {}).items()
        ],
        "Rules": [f'<assignmentRule variable="{k}">{mathml(v)}</assignmentRule>' for k, v in rules.items()]
        + [f'<rateRule variable="{k}">{mathml(v)}</rateRule>' for k, v in rates.items()],
        "Reactions": reactions,
    }
    body = "".join(listed(kind, each) for kind, each in parts.items())
    namespace = "http://www.sbml.org/sbml/level3/version2/core"
    return f'<sbml xmlns="{namespace}" level="3" version="2"><model id="m">{body}{more}</model></sbml>'


def sir(**changes):
    return sbml(
        [species(name, amount=0, only_amount=True) for name in "SIR"],
        [
            reaction("infection", "S + I -> 2 I", "beta * S * I / N"),
            reaction("recovery", "I -> R", "gamma * I"),
        ],
        **{
            "values": {"beta": 0.5, "gamma": 0.2, "I0": 10, "N": 1000},
            "starts": {"I": "I0", "S": "N - I"},
        }
        | changes,
    )


def by_roadrunner(text, columns, end, points, values=None):
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-12
    runner.integrator.maximum_time_step, runner.integrator.maximum_num_steps = end / 400, 10**6
    for name, value in (values or {}).items():
        runner[f"init({name})"] = value
    return np.array(runner.simulate(0, end, points, list(columns)))


def ids_of(model):
    return list(identifiers(model.compartments).values())


def table(rows):
    """Cells are parted by bars."""
    return "".join(
        "\t".join(cell.strip() for cell in row.split("|")) + "\n" for row in rows.strip().splitlines()
    )


PROBLEM = {
    "parameters": """
        parameterId | parameterScale | lowerBound | upperBound | nominalValue | estimate
        beta | log10 | 0.01 | 5 | 0.6 | 1
        sd | lin | 1 | 100 | 20 | 1""",
    "conditions": "conditionId\nc",
    "observables": "observableId | observableFormula | noiseFormula\nill | I | sd",
    "measurements": """
        observableId | simulationConditionId | time | measurement
        ill | c | 5 | 60
        ill | c | 10 | 250""",
}
INDEX = """format_version: 1
parameter_file: parameters.tsv
problems:
- {condition_files: [conditions.tsv], measurement_files: [measurements.tsv],
   observable_files: [observables.tsv], sbml_files: [model.xml]}
"""


def write_problem(folder, model=None, index=INDEX, **tables):
    for name, rows in (PROBLEM | tables).items():
        (folder / f"{name}.tsv").write_text(table(rows), encoding="utf-8")
    (folder / "model.xml").write_text(model or sir(), encoding="utf-8")
    (folder / "problem.yaml").write_text(index, encoding="utf-8")
    return folder / "problem.yaml"
