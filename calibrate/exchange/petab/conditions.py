"""PEtab's conditions, as the groups of a stratum: the model exists once for each."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import CONDITION, Name
from calibrate.exchange.petab.tables import Row, Tables, as_number
from calibrate.exchange.sbml.formulas import number, own_name
from calibrate.exchange.sbml.network import Network, written
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, in_order, names_in, symbol
from calibrate.models.model import TIME
from calibrate.models.schema import MAX_COMPARTMENTS

NOT_QUANTITIES = {"conditionId", "conditionName"}


@dataclass(frozen=True)
class Experiment:
    condition: str
    before: str  # the condition under which it first comes to rest, if any
    is_at_rest: bool = False  # whether it is measured at its own steady state

    @classmethod
    def of(cls, row: Row, tables: Tables) -> "Experiment":
        condition, before = row["simulationConditionId"], row["preequilibrationConditionId"]
        for name in (condition, *filter(None, [before])):
            if name not in tables.conditions:
                require_known(name, tables.conditions, "condition")
        if (time := row.number("time")) < 0:
            raise InputError(f"the time is {time:g}, but a PEtab model starts at 0. Shift the times.")
        if time < np.inf:
            return cls(condition, before)
        if before not in ("", condition):
            raise InputError("a steady state (time = inf) after a pre-equilibration is not supported.")
        return cls(condition, condition, is_at_rest=True)


def labels_for(experiments: list[Experiment], network: Network) -> dict[Experiment, list[str]]:
    """A lone experiment needs no groups, so it has no label."""
    if (size := len(experiments) * len(network.states)) > MAX_COMPARTMENTS:
        raise InputError(
            f"its {len(experiments):,} conditions of {len(network.states)} states make {size:,} compartments, "
            f"over the limit of {MAX_COMPARTMENTS}. Keep the measurements of fewer conditions."
        )
    formulas = (*network.rules.values(), *(flow.rate for flow in network.flows.values()))
    if any(each.is_at_rest for each in experiments) and any(TIME in names_in(each) for each in formulas):
        raise InputError("a steady state (time = inf) of a model that uses the time is not supported.")
    labels, conditions = {}, [each.condition for each in experiments]
    for place, each in enumerate(experiments, 1):
        how = " at rest" if each.is_at_rest else f" after {each.before}" if each.before else ""
        label = each.condition + (how if conditions.count(each.condition) > 1 else "")
        labels[each] = [label if len(label) <= 40 else f"{place} {label[:35].strip()}"]
    return labels if len(labels) > 1 else {each: [] for each in labels}


class Conditions:
    """Each column of the condition table becomes a constant of the network, with a value in each condition."""

    def __init__(self, tables: Tables, network: Network, labels: Mapping[Experiment, list[str]]) -> None:
        self.network, self.labels = network, labels
        self.holders: dict[str, str] = {}  # by column
        self.given: dict[str, dict[str, Expression]] = {"": {}}  # by condition, then by constant
        for name in dict.fromkeys(
            filter(None, (x for each in labels for x in (each.condition, each.before)))
        ):
            row = tables.conditions[name]
            with located(row.place):
                columns = (column for column in row.cells if column not in NOT_QUANTITIES)
                self.given[name] = {self._holder(each, tables): _value(row, each, tables) for each in columns}
        network.hold_constants()
        self.usual = {name: network.starts[name] for name in self.holders.values()}
        self.names_used = set(self.usual).union(*map(names_in, self.usual.values()))

    def _holder(self, column: str, tables: Tables) -> str:
        network, name = self.network, own_name(column)
        if name in network.rules:
            raise InputError(
                f"{column} is set by a rule, or is in a space that changes, so no condition can set it."
            )
        if column in tables.parameters and as_number(tables.parameters[column]["estimate"]):
            raise InputError(f"{column} is also estimated. Give the estimated parameter another id.")
        self.holders[name] = network.pinned(name) if name in network.states else name
        return self.holders[name]

    def _values(self, condition: str, before: str = "") -> dict[str, Expression]:
        """A species that nothing changes keeps the level that it had before."""
        kept = {name: value for name, value in self.given[before].items() if name in self.network.species}
        values = self.usual | kept | self.given[condition]
        for name in (name for name, value in values.items() if value is sympy.nan):
            raise InputError(
                f"the condition {condition} gives {name} no value, and nor does the model. Give it one."
            )
        return values

    def model_parameters(self) -> dict[str, Any]:
        """Their nominal values in each group. The network is left with numbers for them."""
        network, by_group = self.network, []
        for each in self.labels:
            formulas = network.starts | self._values(each.condition, each.before)
            values: dict[str, Any] = {}
            with np.errstate(all="ignore"):
                for name, formula in in_order(formulas).items():
                    values[name] = float(evaluate(formula, values))
            by_group.append(values)
        network.starts |= {name: sympy.Float(by_group[0][name]) for name in self.usual}
        if len(by_group) == 1:
            return {}
        return {name: {"value": [each[name] for each in by_group], "by": CONDITION} for name in self.usual}

    def pipeline_tables(self) -> dict[str, dict[str, Any]]:
        tables: dict[str, dict[str, Any]] = {"parameters": {}}
        # A group with no pre-equilibration starts afresh, but the solver runs it too, so it must come to rest.
        any_before = next((each.before for each in self.labels if each.before), None)
        if any_before:
            tables |= {"equilibrium": {}, "initial": {}}
        for each, labels in self.labels.items():
            during = self._values(each.condition, each.before)
            formulas = {name: value for name, value in during.items() if not value.is_number}
            tables["parameters"] |= _keyed(formulas, labels)
            if any_before:
                before = self._values(each.before or any_before)
                tables["equilibrium"] |= _keyed({k: v for k, v in before.items() if v != during[k]}, labels)
                tables["initial"] |= _keyed(self._set_afresh(each), labels)
        return tables

    def _set_afresh(self, experiment: Experiment) -> dict[str, Expression]:
        given = {} if experiment.is_at_rest else self.given[experiment.condition]
        states = (
            name for name in self.network.states if not experiment.before or self.holders.get(name) in given
        )
        return {name: self.network.starts[name] for name in states}


def _keyed(values: Mapping[str, Expression], labels: list[str]) -> dict[str, Any]:
    return {Name.of(name, labels): written(value) for name, value in values.items()}


def _value(row: Row, column: str, tables: Tables) -> Expression:
    with located(column):
        return value_of(row[column], tables)


def value_of(text: str, tables: Tables) -> Expression:
    """A cell that holds a number or a parameter's id."""
    if (value := as_number(text)) is not None:
        return number(value)
    if text not in tables.parameters:
        require_known(text, tables.parameters, "parameter")
    return symbol(own_name(text))
