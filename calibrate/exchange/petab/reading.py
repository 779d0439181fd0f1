"""A PEtab problem becomes the keys of a pipeline, with its model and its measurements in them."""

from pathlib import Path
from typing import Any

import sympy

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import CONDITION
from calibrate.common.words import NAME
from calibrate.exchange.petab.conditions import NOT_QUANTITIES, Conditions, Experiment, labels_for
from calibrate.exchange.petab.measurements import Observations
from calibrate.exchange.petab.parameters import nominal_value, prior_text
from calibrate.exchange.petab.tables import Tables, read_tables
from calibrate.exchange.sbml.formulas import number, own_name
from calibrate.exchange.sbml.network import Network
from calibrate.exchange.sbml.reading import read_sbml
from calibrate.models.description import ModelDescription
from calibrate.models.expressions import symbol
from calibrate.models.model import TIME


def petab_document(path: Path) -> dict[str, Any]:
    tables = read_tables(path)
    network, experiments = read_sbml(tables.model), []
    for row in tables.measurements:
        with located(row.place):
            experiments.append(Experiment.of(row, tables))
    columns = {column for row in tables.conditions.values() for column in row.cells} - NOT_QUANTITIES
    network.names |= set(map(own_name, [*tables.parameters, *columns]))
    priors, nominal = _add_parameters(tables, network)
    known = (*network.identifiers, *tables.parameters, *columns)
    scope = {"time": symbol(TIME)} | {name: symbol(own_name(name)) for name in known}
    observations = Observations(tables, experiments, scope)
    with located(str(path)):
        _add_columns(columns, tables, network)
        labels = labels_for(list(dict.fromkeys(kind[1] for kind in observations.series)), network)
    conditions = Conditions(tables, network, labels)
    with located(str(path)):
        by_group = conditions.model_parameters()
        model = network.document([*observations.names_used, *conditions.names_used, *nominal])
    if len(labels) > 1:
        model["strata"] = {CONDITION: [label for each in labels.values() for label in each]}
    for name, table in by_group.items():
        usual = model["parameters"][name]
        model["parameters"][name] = (usual if isinstance(usual, dict) else {}) | table
    document = conditions.pipeline_tables()
    return document | {
        "title": network.title,
        "model": ModelDescription.from_document(model, tables.model.stem, str(tables.model)),
        "start": 0,
        "end": observations.end,
        "data": {"time_column": "time", "value_column": "measurement", "decimal": "."},
        "parameters": priors | document["parameters"],
        "observe": observations.observe_tables(labels),
        "fit": {"guess": {name: nominal[name] for name in priors}},
    }


def _add_parameters(tables: Tables, network: Network) -> tuple[dict[str, str], dict[str, float]]:
    """Each becomes a constant of the model, at its nominal value."""
    priors, nominal = {}, {}
    for identifier, row in tables.parameters.items():
        name = own_name(identifier)
        with located(f"{row.place}: {identifier}"):
            if name in network.rules or name in network.states:
                raise InputError(
                    "changes in time, so it is no parameter. Set its first value in a condition."
                )
            own = network.starts.get(name, sympy.nan)
            if prior := prior_text(row):
                priors[name] = prior
            nominal[name] = nominal_value(row, prior, float(own) if own.is_number and own.is_real else None)
            network.starts[name] = number(nominal[name])
        if row["parameterName"] not in ("", identifier):
            network.marks.setdefault(name, {})["about"] = row["parameterName"]
    return priors, nominal


def _add_columns(columns: set[str], tables: Tables, network: Network) -> None:
    """A condition may set what only an observable uses. Anything else that the model lacks is a slip."""
    formulas = " ".join(
        row[key] for row in tables.observables.values() for key in ("observableFormula", "noiseFormula")
    )
    with located("the conditions"):
        for column in sorted(columns - {*network.identifiers, *tables.parameters}):
            if column not in NAME.findall(formulas):
                require_known(column, network.identifiers, "quantity")
            network.starts[own_name(column)] = sympy.nan
