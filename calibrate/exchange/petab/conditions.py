"""PEtab's conditions, as the groups of a stratum: the model exists once for each."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Labels, Name
from calibrate.exchange.petab.tables import Row, Tables, as_number
from calibrate.exchange.sbml.formulas import model_name, number
from calibrate.exchange.sbml.network import NOT_GIVEN, Network, as_file_value
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, in_order, names_in, symbol
from calibrate.models.groups import MAX_LABEL_LENGTH
from calibrate.models.model import TIME
from calibrate.models.schema import MAX_COMPARTMENTS

NO_CONDITION = ""  # as an empty cell reads
SHORTENED_LABEL_LENGTH = MAX_LABEL_LENGTH - 5  # which leaves room for a number in front


@dataclass(frozen=True)
class Experiment:
    """One course of the model, which becomes one group."""

    condition: str
    before: str  # the condition under which it first comes to rest, if any
    is_at_rest: bool = False  # whether it is measured at its own steady state

    @classmethod
    def of(cls, measurement: Row, tables: Tables) -> "Experiment":
        condition = measurement["simulationConditionId"]
        before = measurement["preequilibrationConditionId"]
        _require_id(condition, tables.conditions, "condition")
        if before:
            _require_id(before, tables.conditions, "condition")
        time = measurement.number("time")
        if time < 0:
            raise InputError(f"the time is {time:g}, but a PEtab model starts at 0. Shift the times.")
        if time < np.inf:
            return cls(condition, before)
        if before not in (NO_CONDITION, condition):
            raise InputError("a steady state (time = inf) after a pre-equilibration is not supported.")
        # A model that has come to rest under its own condition stays there, so it can be measured at any time.
        return cls(condition, before=condition, is_at_rest=True)

    @property
    def in_words(self) -> str:
        if self.is_at_rest:
            return f"{self.condition} at rest"
        if self.before:
            return f"{self.condition} after {self.before}"
        return self.condition


def quantities_set_by(condition: Row) -> list[str]:
    """The ids of all that a row of the condition table gives a value."""
    return [column for column in condition.cells if column not in ("conditionId", "conditionName")]


def value_of(text: str, tables: Tables) -> Expression:
    """The expression of a cell that holds a number or a parameter's id."""
    value = as_number(text)
    if value is not None:
        return number(value)
    _require_id(text, tables.parameters, "parameter")
    return symbol(model_name(text))


def _require_id(identifier: str, rows: Mapping[str, Row], what: str) -> None:
    if identifier not in rows:  # `require_known` alone would list a long table for each cell
        require_known(identifier, rows, what)


def labels_for(experiments: list[Experiment], network: Network) -> dict[Experiment, Labels]:
    """Each experiment's group. A lone experiment needs no groups, so it has no label."""
    _check_experiments(experiments, network)
    if len(experiments) == 1:
        return {experiments[0]: ()}
    uses = Counter(experiment.condition for experiment in experiments)
    labels: dict[Experiment, Labels] = {}
    for position, experiment in enumerate(experiments, 1):
        label = experiment.in_words if uses[experiment.condition] > 1 else experiment.condition
        if len(label) > MAX_LABEL_LENGTH:
            label = f"{position} {label[:SHORTENED_LABEL_LENGTH].strip()}"
        labels[experiment] = (label,)
    return labels


def _check_experiments(experiments: list[Experiment], network: Network) -> None:
    size = len(experiments) * len(network.states)
    if size > MAX_COMPARTMENTS:
        raise InputError(
            f"its {len(experiments):,} conditions of {len(network.states)} states make {size:,} compartments, "
            f"over the limit of {MAX_COMPARTMENTS}. Keep the measurements of fewer conditions."
        )
    if any(experiment.is_at_rest for experiment in experiments):
        formulas = [*network.rules.values(), *(flow.rate for flow in network.flows.values())]
        if any(TIME in names_in(formula) for formula in formulas):
            raise InputError("a steady state (time = inf) of a model that uses the time is not supported.")


class Conditions:
    """Each column of the condition table becomes a constant of the network, with a value in each condition."""

    def __init__(self, tables: Tables, network: Network, labels: Mapping[Experiment, Labels]) -> None:
        self.tables = tables
        self.network = network
        self.labels = labels
        self.constant_of: dict[str, str] = {}  # by the quantity that a column sets
        self.settings: dict[str, dict[str, Expression]] = {NO_CONDITION: {}}  # by condition, then by constant
        for experiment in labels:
            for condition in (experiment.condition, experiment.before):
                if condition not in self.settings:
                    self.settings[condition] = self._read_settings(tables.conditions[condition])
        network.hold_constants()
        # A condition whose cell is empty leaves the model's own value.
        self.defaults = {constant: network.starts[constant] for constant in self.constant_of.values()}

    @property
    def names_used(self) -> set[str]:
        """The constants that conditions set, and all that their default values use."""
        return set(self.defaults).union(*map(names_in, self.defaults.values()))

    def _read_settings(self, row: Row) -> dict[str, Expression]:
        settings = {}
        with located(row.place):
            for column in quantities_set_by(row):
                constant = self._constant_for(column)
                with located(column):
                    settings[constant] = value_of(row[column], self.tables)
        return settings

    def _constant_for(self, column: str) -> str:
        """The constant that a column sets. For a state, it is the one that holds its first value."""
        name = model_name(column)
        if name in self.network.rules:
            raise InputError(
                f"{column} is set by a rule, or is in a space that changes, so no condition can set it."
            )
        parameter = self.tables.parameters.get(column)
        if parameter and as_number(parameter["estimate"]):
            raise InputError(f"{column} is also estimated. Give the estimated parameter another id.")
        is_state = name in self.network.states
        self.constant_of[name] = self.network.start_constant(name) if is_state else name
        return self.constant_of[name]

    def _values_under(self, condition: str, before: str = NO_CONDITION) -> dict[str, Expression]:
        """Each constant's value under a condition, which may follow a pre-equilibration."""
        # A species that nothing changes keeps the level that it had before.
        kept = {name: value for name, value in self.settings[before].items() if name in self.network.species}
        values = self.defaults | kept | self.settings[condition]
        for name, value in values.items():
            if value is NOT_GIVEN:
                raise InputError(
                    f"the condition {condition} gives {name} no value, and nor does the model. Give it one."
                )
        return values

    def set_nominal_values(self) -> dict[str, list[float]]:
        """Return each constant's nominal value in every experiment, and give the network those of the first.

        A model file needs numbers for them. The formulas that they stand for go in `pipeline_tables`.
        """
        by_experiment = [self._nominal_values(experiment) for experiment in self.labels]
        for name in self.defaults:
            self.network.starts[name] = sympy.Float(by_experiment[0][name])
        return {name: [values[name] for values in by_experiment] for name in self.defaults}

    def _nominal_values(self, experiment: Experiment) -> dict[str, float]:
        formulas = self.network.starts | self._values_under(experiment.condition, experiment.before)
        values: dict[str, float] = {}
        with np.errstate(all="ignore"):  # one that is not finite is refused with the model, if it is used
            for name, formula in in_order(formulas).items():
                values[name] = float(evaluate(formula, values))
        return values

    def pipeline_tables(self) -> dict[str, dict[str, Any]]:
        """The pipeline's `[parameters]`, and its `[equilibrium]` and `[initial]` if anything first comes to rest."""
        pre_equilibrations = [experiment.before for experiment in self.labels if experiment.before]
        parameters: dict[str, Any] = {}
        equilibrium: dict[str, Any] = {}
        initial: dict[str, Any] = {}
        for experiment, labels in self.labels.items():
            during = self._values_under(experiment.condition, experiment.before)
            formulas = {name: value for name, value in during.items() if not value.is_number}
            parameters |= _in_group(formulas, labels)
            if pre_equilibrations:
                # A group with none starts afresh, but the solver runs it too, so it borrows one that comes to rest.
                before = self._values_under(experiment.before or pre_equilibrations[0])
                different = {name: value for name, value in before.items() if value != during[name]}
                equilibrium |= _in_group(different, labels)
                initial |= _in_group(self._reset_after_equilibrium(experiment), labels)
        if not pre_equilibrations:
            return {"parameters": parameters}
        return {"parameters": parameters, "equilibrium": equilibrium, "initial": initial}

    def _reset_after_equilibrium(self, experiment: Experiment) -> dict[str, Expression]:
        """The first values of the states that do not keep the level at which they came to rest."""
        if experiment.is_at_rest:
            return {}
        states = self.network.states
        if experiment.before:
            settings = self.settings[experiment.condition]
            states = [state for state in states if self.constant_of.get(state) in settings]
        return {state: self.network.starts[state] for state in states}


def _in_group(values: Mapping[str, Expression], labels: Labels) -> dict[str, Any]:
    """The values as a pipeline's keys for one group."""
    return {Name.of(name, labels): as_file_value(value) for name, value in values.items()}
