"""A validated symbolic model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import sympy

from calibrate.common.adapters import MODEL_WRITERS
from calibrate.common.documents import to_toml
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import base_name, labels_of
from calibrate.common.tomlfile import parse_toml
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.groups import entries, members
from calibrate.models.indexed import axes_of, picked
from calibrate.models.notation import equations, latex_equations

TIME = "t"  # in a model that gives the name no other meaning
BEGINS = "time:begins"  # among values: the time until which the initial state is held


def flow_key(name: str) -> str:
    """A flow's name among a model's other names. They are kept apart, so it may share a parameter's."""
    return f"flow:{name}"


@dataclass(frozen=True)
class Parameter:
    value: float
    unit: str = ""
    about: str = ""


@dataclass(frozen=True)
class Flow:
    source: str | None
    target: str | None
    rate: Expression  # in compartments and parameters alone
    written: Expression  # with the model's definitions still in it
    new_infection: bool = False
    about: str = ""


@dataclass(frozen=True)
class Preset:
    about: str
    parameters: Mapping[str, float]
    initial: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    name: str
    origin: str  # for messages
    title: str
    compartments: tuple[str, ...]
    infected: tuple[str, ...]
    parameters: Mapping[str, Parameter]
    flows: Mapping[str, Flow]
    initial: Mapping[str, float]
    definitions: Mapping[str, Expression]  # in compartments and parameters alone
    written_definitions: Mapping[str, Expression]
    presets: Mapping[str, Preset]
    environment: tuple[str, ...]  # compartments that hold no people
    descriptions: Mapping[str, str]
    about: str
    citation: str
    uses_time: bool
    text: str  # the file as written
    errata: tuple[str, ...] = ()  # where the file departs from its source, and why
    strata: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    families: Mapping[str, Any] = field(default_factory=dict)  # written names that stand for several
    flow_families: Mapping[str, Any] = field(default_factory=dict)  # the same of flows, in their keys
    stage_totals: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each with its stages
    outline: "Model | None" = None  # the model as written, for showing, if it has strata or stages
    as_written: Mapping[str, float] = field(default_factory=dict)  # the values in `text`
    starts: Mapping[str, Expression] = field(default_factory=dict)  # formulas behind `initial`, in order
    signed: tuple[str, ...] = ()  # compartments that may go below zero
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
        document, changed = parse_toml(self.text, self.origin), False
        for section, values in (
            ("parameters", {key: each.value for key, each in self.parameters.items()}),
            ("initial", self.initial),
        ):
            table = document.setdefault(section, {})
            for name, value in values.items():
                holder, key = (table[name], "value") if isinstance(table.get(name), dict) else (table, name)
                if self.as_written.get(name) != value and name not in self.starts:
                    holder[key], changed = value, True
        return to_toml(document) if changed else self.text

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
    def people(self) -> tuple[str, ...]:
        return tuple(name for name in self.compartments if name not in self.environment)

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """Compartments that only fill and that no rate depends on, such as a count of the dead."""
        used = set().union(*(names_in(flow.rate) | {flow.source} for flow in self.flows.values()))
        return tuple(name for name in self.compartments if name not in used and name not in self.infected)

    @cached_property
    def groups(self) -> tuple[tuple[str, ...], ...]:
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

    def spread(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """A value for a name such as `S` goes to each of its groups, and is shared among its stages."""
        spread: dict[str, Any] = {}
        for key, given in values.items():
            for name, value in self.each_group(key, given).items():
                stages = self.stage_totals.get(name, (name,))
                spread |= dict.fromkeys(stages, value / len(stages) if isinstance(value, Real) else value)
        return spread

    def each_group(self, name: str, given: Any) -> dict[str, Any]:
        """By each group's name, from one value for all, or from lists in the order of the groups."""
        whole = {stage: total for total, stages in self.stage_totals.items() for stage in stages}
        is_stage = base_name(name) in map(base_name, whole)
        names = list(
            dict.fromkeys(each if is_stage else whole.get(each, each) for each in self.members(name))
        )
        if not isinstance(given, list):
            return dict.fromkeys(names, given)
        with located(name):
            axes = axes_of(picked(self.families.get(base_name(name)), labels_of(name)))
            return dict(zip(names, entries(name, axes, given).values(), strict=True))

    def members(self, name: str) -> list[str]:
        """The compartments or parameters that a name stands for."""
        return [name] if base_name(name) in self._defined else members(name, self.families)

    @cached_property
    def _defined(self) -> set[str]:
        return {base_name(name) for name in self.definitions if name not in self.stage_totals}

    def with_values(self, values: Mapping[str, float] | None = None, *, preset: str | None = None) -> "Model":
        """The model with a preset's values, and then these parameters or initial values."""
        changes: dict[str, float] = {}
        if preset is not None:
            require_known(preset, self.presets, "preset")
            changes = {**self.presets[preset].parameters, **self.presets[preset].initial}
        changes, parameters = self.spread({**changes, **(values or {})}), dict(self.parameters)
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
