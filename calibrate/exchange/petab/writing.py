"""A pipeline as the files of a PEtab problem with the same likelihood and priors."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import yaml

from calibrate.common.errors import InputError
from calibrate.exchange.petab.equations import PRE_EQUILIBRATING, Equations
from calibrate.exchange.petab.expressible import NOISES, PRIORS, obstacles
from calibrate.exchange.sbml.writing import Writer
from calibrate.models.expressions import Expression
from calibrate.objective.observations import Observation
from calibrate.objective.priors import Prior
from calibrate.objective.problem import Problem

Ids = Mapping[str, str]  # by name

# The ids of the conditions.
FITTED = "fitted"
BEFORE = "before"  # the pre-equilibration

_PARAMETER_COLUMNS = ["parameterId", "parameterScale", "lowerBound", "upperBound", "nominalValue", "estimate"]
_INDEX = {
    "format_version": 1,
    "parameter_file": "parameters.tsv",
    "problems": [
        {
            "condition_files": ["conditions.tsv"],
            "observable_files": ["observables.tsv"],
            "measurement_files": ["measurements.tsv"],
            "sbml_files": ["model.xml"],
        }
    ],
}


def petab_files(problem: Problem, nominal: Mapping[str, float]) -> dict[str, str]:
    """Each file's text, by its name. `nominal` has a value for each free parameter."""
    phrases = list(obstacles(problem))
    if phrases:
        heading = "cannot be written as PEtab version 1, which has no way to say:"
        raise InputError("\n  - ".join([heading, *phrases]))
    equations = Equations(problem)
    writer = _sbml_writer(problem, equations, nominal)
    ids = writer.ids
    return {
        "parameters.tsv": _as_text(_parameter_table(problem, equations, nominal, ids)),
        "conditions.tsv": _as_text(_condition_table(problem, equations, ids)),
        "observables.tsv": _as_text(_observable_table(problem, ids)),
        "measurements.tsv": _as_text(_measurement_table(problem, ids)),
        "model.xml": writer.text(),
        "problem.yaml": yaml.safe_dump(_INDEX),
    }


def _as_text(table: pd.DataFrame) -> str:
    return str(table.to_csv(sep="\t", index=False, lineterminator="\n"))


# The model. It holds each series' formulas as rules, so the tables need only name them.


def _sbml_writer(problem: Problem, equations: Equations, nominal: Mapping[str, float]) -> Writer:
    free = {equations.constant_for(name): value for name, value in nominal.items()}
    rules = dict(equations.rules)
    for observation in problem.observations:
        rules[_expected_name(observation)] = observation.quantity * observation.reported
        if not (observation.scale.is_number or observation.scale.is_Symbol):
            rules[_noise_name(observation)] = observation.scale
    observables = [_observable_name(observation) for observation in problem.observations]
    return Writer(problem.dynamics.model, equations.constants | free, equations.starts, rules, observables)


def _observable_name(observation: Observation) -> str:
    return f"series:{observation.name}"


def _expected_name(observation: Observation) -> str:
    return f"series:expected_{observation.name}"


def _noise_name(observation: Observation) -> str:
    return f"series:noise_{observation.name}"


# Parameters


def _parameter_table(
    problem: Problem, equations: Equations, nominal: Mapping[str, float], ids: Ids
) -> pd.DataFrame:
    rows = []
    for parameter in problem.free_parameters.members:
        assert isinstance(parameter.prior, Prior)  # PEtab can say no others
        identifier = ids[equations.constant_for(parameter.name)]
        rows.append(_parameter_row(identifier, parameter.prior, nominal[parameter.name]))
    if not rows:  # a problem with nothing to estimate still needs the headings
        return pd.DataFrame(columns=_PARAMETER_COLUMNS)
    return pd.DataFrame(rows)


def _parameter_row(identifier: str, prior: Prior, nominal: float) -> dict[str, Any]:
    in_petab = PRIORS[prior.family]
    row = {
        "parameterId": identifier,
        "parameterScale": in_petab.scale,
        "lowerBound": prior.lower,
        "upperBound": prior.upper,
        "nominalValue": min(max(nominal, prior.lower), prior.upper),
        "estimate": 1,
    }
    if in_petab.kind:
        row["objectivePriorType"] = in_petab.kind
        row["objectivePriorParameters"] = f"{prior.a!r};{prior.b!r}"
    return row


# Conditions


def _condition_table(problem: Problem, equations: Equations, ids: Ids) -> pd.DataFrame:
    fitted = {"conditionId": FITTED}
    if not problem.dynamics.equilibrium:
        return pd.DataFrame([fitted])
    switch = ids[PRE_EQUILIBRATING]
    fitted[switch] = "0"
    for compartment in equations.reset_after_equilibrium:
        fitted[ids[compartment]] = _initial_cell(compartment, problem, equations, ids)
    return pd.DataFrame([fitted, {"conditionId": BEFORE, switch: "1"}])


def _initial_cell(compartment: str, problem: Problem, equations: Equations, ids: Ids) -> str:
    """A compartment's initial value in a condition, which takes only a number or an estimated parameter."""
    formulas = equations.formulas
    name = compartment
    while name in formulas and formulas[name].is_Symbol:  # which is only another name for something
        name = formulas[name].name
    if name in problem.free_parameters.names:
        return ids[equations.constant_for(name)]
    if name in formulas and formulas[name].is_number:
        return repr(float(formulas[name]))
    raise InputError(
        f"cannot be written as PEtab version 1: after [equilibrium], initial.{compartment} cannot be a formula."
    )


# Observables and measurements


def _observable_table(problem: Problem, ids: Ids) -> pd.DataFrame:
    rows = []
    for observation in problem.observations:
        noise = NOISES[observation.noise.family]
        rows.append(
            {
                "observableId": ids[_observable_name(observation)],
                "observableFormula": ids[_expected_name(observation)],
                "noiseFormula": _noise_formula(observation, ids),
                "observableTransformation": noise.transformation,
                "noiseDistribution": noise.distribution,
            }
        )
    return pd.DataFrame(rows)


def _noise_formula(observation: Observation, ids: Ids) -> str:
    scale = _scale_as_text(observation.scale, _noise_name(observation), ids)
    if observation.series.standard_errors is None:
        return scale
    # PEtab fills this placeholder from each measurement's row. Independent errors add in quadrature.
    standard_error = f"noiseParameter1_{ids[_observable_name(observation)]}"
    if observation.scale == 0:
        return standard_error
    return f"sqrt({scale}^2 + {standard_error}^2)"


def _scale_as_text(scale: Expression, rule: str, ids: Ids) -> str:
    if scale.is_number:
        return repr(float(scale))
    return ids[scale.name if scale.is_Symbol else rule]


def _measurement_table(problem: Problem, ids: Ids) -> pd.DataFrame:
    tables = []
    for observation in problem.observations:
        columns = {
            "observableId": ids[_observable_name(observation)],
            "preequilibrationConditionId": BEFORE if problem.dynamics.equilibrium else None,
            "simulationConditionId": FITTED,
            "time": observation.grid.time_to(observation.series.dates),
            "measurement": observation.observed,
            "noiseParameters": observation.series.standard_errors,
        }
        tables.append(pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None}))
    return pd.concat(tables)
