"""A validated symbolic model."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any

import numpy as np
import sympy

from calibrate.common.adapters import MODEL_WRITERS
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Name, expand
from calibrate.models.description import ModelDescription
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.groups import entries, members
from calibrate.models.indexed import axes_of, picked
from calibrate.models.notation import equations, latex_equations

_FLOW = "flow:"
TIME = Name("t")  # in a model that gives the name no other meaning
BEGINS = Name("time:begins")  # among values: the time until which the initial state is held


@lru_cache(maxsize=8192)
def flow_key(name: str) -> Name:
    """A flow's name among a model's other names. They are kept apart, so it may share a parameter's."""
    return Name(f"{_FLOW}{name}")


def is_flow_key(name: str) -> bool:
    return name.startswith(_FLOW)


@dataclass(frozen=True)
class Parameter:
    value: float
    unit: str = ""
    about: str = ""


@dataclass(frozen=True)
class Flow:
    source: Name | None
    target: Name | None
    rate: Expression  # in compartments and parameters alone
    written: Expression  # with the model's definitions still in it
    new_infection: bool = False
    about: str = ""


@dataclass(frozen=True)
class Preset:
    about: str
    parameters: Mapping[Name, float]
    initial: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    name: str
    origin: str  # for messages
    title: str
    compartments: tuple[Name, ...]
    infected: tuple[Name, ...]
    parameters: Mapping[Name, Parameter]
    flows: Mapping[Name, Flow]
    initial: Mapping[str, float]
    definitions: Mapping[Name, Expression]  # in compartments and parameters alone
    written_definitions: Mapping[Name, Expression]
    presets: Mapping[str, Preset]
    environment: tuple[Name, ...]  # compartments that hold no people
    descriptions: Mapping[str, str]
    about: str
    citation: str
    uses_time: bool
    description: ModelDescription  # the file as written
    errata: tuple[str, ...] = ()  # where the file departs from its source, and why
    strata: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    families: Mapping[str, Any] = field(default_factory=dict)  # written names that stand for several
    flow_families: Mapping[str, Any] = field(default_factory=dict)  # the same of flows, in their keys
    stage_totals: Mapping[Name, tuple[Name, ...]] = field(default_factory=dict)  # each with its stages
    outline: "Model | None" = None  # the model as written, for showing, if it has strata or stages
    as_written: Mapping[str, float] = field(default_factory=dict)  # the values in `description`
    starts: Mapping[str, Expression] = field(default_factory=dict)  # formulas behind `initial`, in order
    signed: tuple[Name, ...] = ()  # compartments that may go below zero
    time_unit: str = "day"  # these three are a pipeline's to set
    first_time: float = 0.0
    begins: float = -math.inf

    def __repr__(self) -> str:
        return "\n".join([self.title, *(f"{left} = {right}" for left, right in equations(self))])

    def _repr_latex_(self) -> str:
        lines = " \\\\\n".join(f"{left} &= {right}" for left, right in latex_equations(self))
        return f"$$\\begin{{aligned}}\n{lines}\n\\end{{aligned}}$$"

    def to_toml(self) -> str:
        """The file, with any values that have been changed since."""
        return self.described().text

    def described(self) -> ModelDescription:
        """The model's description, with any values that have been changed since it was read."""
        current: dict[str, Mapping[Any, float]] = {
            "parameters": {name: parameter.value for name, parameter in self.parameters.items()},
            "initial": self.initial,
        }
        document = deepcopy(dict(self.description.document))
        is_changed = False
        for section, values in current.items():
            table = document.setdefault(section, {})
            for name, value in values.items():
                if self.as_written.get(name) == value or name in self.starts:
                    continue
                is_changed = True
                if isinstance(table.get(name), dict):
                    table[name]["value"] = value
                else:
                    table[name] = value
        if not is_changed:
            return replace(self.description, name=self.name, origin=self.origin)
        return ModelDescription.from_document(document, self.name, self.origin)

    def in_time(self, unit: str, first_time: float) -> "Model":
        """The model in a pipeline's unit of time, with `t` starting from `first_time`."""
        if (unit, first_time) == (self.time_unit, self.first_time):
            return self  # what is cached for a model goes by its identity
        return replace(self, time_unit=unit, first_time=first_time)

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's value, and the first time if the model uses time."""
        values = {name: parameter.value for name, parameter in self.parameters.items()}
        return {**values, TIME: max(self.first_time, self.begins)} if self.uses_time else values

    def given(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The model's own values with these in their place. A starting formula follows them."""
        given = {**self.initial, **self.values, **values}
        for name, formula in self.starts.items():
            if name not in values:
                given[name] = evaluate(formula, given)
        return given

    def to_sbml(self) -> str:
        """As SBML level 3, with a species for each group and stage."""
        return MODEL_WRITERS["sbml"](self)

    @cached_property
    def people(self) -> tuple[Name, ...]:
        return tuple(name for name in self.compartments if name not in self.environment)

    @cached_property
    def tallies(self) -> tuple[Name, ...]:
        """Compartments that only fill and that no rate depends on, such as a count of the dead."""
        used = set().union(*(names_in(flow.rate) | {flow.source} for flow in self.flows.values()))
        return tuple(name for name in self.compartments if name not in used and name not in self.infected)

    @cached_property
    def groups(self) -> tuple[tuple[Name, ...], ...]:
        """The sets of compartments between which individuals move, such as hosts and vectors."""
        joined = {name: {name} for name in self.compartments}
        for flow in self.flows.values():
            if flow.source and flow.target:
                members = joined[flow.source] | joined[flow.target]
                joined |= dict.fromkeys(members, members)
        ordered = (tuple(name for name in self.compartments if name in each) for each in joined.values())
        return tuple(dict.fromkeys(ordered))

    @cached_property
    def derivatives(self) -> dict[str, Expression]:
        return self.balance({name: flow.rate for name, flow in self.flows.items()})

    @cached_property
    def scope(self) -> dict[str, Expression]:
        """What each name means in an expression about this model."""
        return {name: symbol(name) for name in (*self.compartments, *self.values)} | dict(self.definitions)

    def balance(self, rates: Mapping[str, Expression]) -> dict[str, Expression]:
        """Inflow minus outflow of each compartment, over the flows in `rates`."""
        terms: dict[str | None, list[Expression]] = {name: [] for name in (*self.compartments, None)}
        for name, rate in rates.items():
            terms[self.flows[name].source].append(-rate)
            terms[self.flows[name].target].append(rate)
        return {name: sympy.Add(*terms[name]) for name in self.compartments}

    def by_group(self, table: Mapping[Any, Any]) -> dict[Name, Any]:
        """A value for each group, from keys such as `S` and `S[child]`. A compartment's stages stay together."""
        return expand(table, self._groups_under)

    def spread(self, table: Mapping[Any, Any]) -> dict[Name, Any]:
        """As `by_group`, with a number for a compartment divided evenly among its stages."""
        spread: dict[Name, Any] = {}
        for name, value in self.by_group(table).items():
            stages = self.stage_totals.get(name, (name,))
            spread |= dict.fromkeys(stages, value / len(stages) if isinstance(value, Real) else value)
        return spread

    def _groups_under(self, key: Name, given: Any) -> dict[Name, Any]:
        """From one value for all of a key's groups, or from lists in the order of the groups."""
        total_of = {stage: total for total, stages in self.stage_totals.items() for stage in stages}
        names = self.members(key)
        if not any(stage.base == key.base for stage in total_of):
            names = list(dict.fromkeys(total_of.get(name, name) for name in names))
        if not isinstance(given, list):
            return dict.fromkeys(names, given)
        with located(key):
            axes = axes_of(picked(self.families.get(key.base), key.labels))
            return dict(zip(names, entries(key, axes, given).values(), strict=True))

    def members(self, text: str) -> list[Name]:
        """The compartments or parameters that a name stands for."""
        name = Name(text)
        return [name] if name.base in self._defined else members(name, self.families)

    @cached_property
    def _defined(self) -> set[str]:
        return {Name(name).base for name in self.definitions if name not in self.stage_totals}

    def with_values(self, values: Mapping[str, float] | None = None, *, preset: str | None = None) -> "Model":
        """The model with a preset's values, and then these parameters or initial values."""
        changes: dict[Any, float] = {}
        if preset is not None:
            require_known(preset, self.presets, "preset")
            changes |= self.spread(self.presets[preset].parameters)
            changes |= self.spread(self.presets[preset].initial)
        changes |= self.spread(values or {})
        parameters = dict(self.parameters)
        for name, value in changes.items():
            require_known(name, (*parameters, *self.initial), "parameter or compartment")
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{name} is {value}. Give a finite number.")
            if name in parameters:
                parameters[name] = replace(parameters[name], value=float(value))
        with np.errstate(all="ignore"):
            given = self.given(changes)
        initial = {name: float(given[name]) for name in self.initial}
        for name, level in initial.items():
            if not math.isfinite(level) or (level < 0 and name not in self.signed):
                raise InputError(f"{name} cannot start at {level:g}. Give zero or more.")
        starts = {name: formula for name, formula in self.starts.items() if name not in changes}
        return replace(self, parameters=parameters, initial=initial, starts=starts)
