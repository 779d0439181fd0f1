"""A PEtab problem becomes the keys of a pipeline, with its model and its measurements in them."""

from pathlib import Path
from typing import Any, NamedTuple

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import CONDITION
from calibrate.common.words import NAME
from calibrate.exchange.petab.conditions import Conditions, Experiment, labels_for, quantities_set_by
from calibrate.exchange.petab.measurements import Observations
from calibrate.exchange.petab.parameters import nominal_value, prior_text
from calibrate.exchange.petab.tables import Tables, read_tables
from calibrate.exchange.sbml.formulas import Scope, model_name, number
from calibrate.exchange.sbml.network import NOT_GIVEN, Network
from calibrate.exchange.sbml.reading import read_sbml
from calibrate.models.description import ModelDescription
from calibrate.models.expressions import symbol
from calibrate.models.model import TIME


class _Parameters(NamedTuple):
    nominal: dict[str, float]  # of every row of the parameter table
    priors: dict[str, str]  # of those that are estimated


def petab_document(path: Path) -> dict[str, Any]:
    """The keys of the pipeline that has the same posterior as the problem in this YAML file."""
    tables = read_tables(path)
    network = read_sbml(tables.model)
    experiments = _experiment_of_each_measurement(tables)
    set_by_conditions = {column for row in tables.conditions.values() for column in quantities_set_by(row)}
    # No constant that the network adds may take one of the tables' ids.
    network.names.update(map(model_name, [*tables.parameters, *set_by_conditions]))

    parameters = _add_parameters(tables, network)
    scope = _scope([*network.identifiers, *tables.parameters, *set_by_conditions])
    observations = Observations(tables, experiments, scope)
    with located(str(path)):
        _add_what_only_conditions_give(set_by_conditions, tables, network)
        labels = labels_for(observations.experiments, network)
    conditions = Conditions(tables, network, labels)
    with located(str(path)):
        model = _model_keys(network, conditions, needed=[*observations.names_used, *parameters.nominal])

    condition_keys = conditions.pipeline_tables()
    return condition_keys | {
        "title": network.title,
        "model": ModelDescription.from_document(model, tables.model.stem, str(tables.model)),
        "start": 0,
        "end": observations.end,
        "data": {"time_column": "time", "value_column": "measurement", "decimal": "."},
        "parameters": parameters.priors | condition_keys["parameters"],
        "observe": observations.observe_tables(labels),
        "fit": {"guess": {name: parameters.nominal[name] for name in parameters.priors}},
    }


def _experiment_of_each_measurement(tables: Tables) -> list[Experiment]:
    experiments = []
    for row in tables.measurements:
        with located(row.place):
            experiments.append(Experiment.of(row, tables))
    return experiments


def _scope(identifiers: list[str]) -> Scope:
    """What each id means in an observable's formulas."""
    return {"time": symbol(TIME)} | {identifier: symbol(model_name(identifier)) for identifier in identifiers}


def _add_parameters(tables: Tables, network: Network) -> _Parameters:
    """Make each row of the parameter table a constant of the network, at its nominal value."""
    parameters = _Parameters(nominal={}, priors={})
    for identifier, row in tables.parameters.items():
        name = model_name(identifier)
        with located(f"{row.place}: {identifier}"):
            if name in network.rules or name in network.states:
                raise InputError(
                    "changes in time, so it is no parameter. Set its first value in a condition."
                )
            prior = prior_text(row)
            nominal = nominal_value(row, prior, _number_in_model(name, network))
            network.starts[name] = number(nominal)
        parameters.nominal[name] = nominal
        if prior:
            parameters.priors[name] = prior
        if row["parameterName"] not in ("", identifier):
            network.marks.setdefault(name, {})["about"] = row["parameterName"]
    return parameters


def _number_in_model(name: str, network: Network) -> float | None:
    start = network.starts.get(name, NOT_GIVEN)
    return float(start) if start.is_number and start.is_real else None


def _add_what_only_conditions_give(set_by_conditions: set[str], tables: Tables, network: Network) -> None:
    """A condition may set what only an observable uses. Anything else that the model lacks is a slip."""
    in_observables: set[str] = set()
    for row in tables.observables.values():
        in_observables.update(NAME.findall(row["observableFormula"]), NAME.findall(row["noiseFormula"]))
    with located("the conditions"):
        for column in sorted(set_by_conditions - {*network.identifiers, *tables.parameters}):
            if column not in in_observables:
                require_known(column, network.identifiers, "quantity")
            network.starts[model_name(column)] = NOT_GIVEN


def _model_keys(network: Network, conditions: Conditions, needed: list[str]) -> dict[str, Any]:
    """The keys of the model file. With several experiments it has a group for each."""
    nominal = conditions.set_nominal_values()
    model = network.document([*needed, *conditions.names_used])
    if len(conditions.labels) == 1:
        return model
    model["strata"] = {CONDITION: [label for labels in conditions.labels.values() for label in labels]}
    for name, values in nominal.items():
        written = model["parameters"][name]
        unit_and_about = written if isinstance(written, dict) else {}
        model["parameters"][name] = unit_and_about | {"value": values, "by": CONDITION}
    return model
