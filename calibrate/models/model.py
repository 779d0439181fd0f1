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
from calibrate.models.expressions import Expression, names_in, symbols
from calibrate.models.groups import entries, members
from calibrate.models.indexed import ByGroup, axes_of, picked
from calibrate.models.notation import equations, latex_equations

# A model file cannot declare a name with a colon, so these cannot clash with its own.
_FLOW_PREFIX = "flow:"
BEGINS = Name("time:begins")  # among values: the time until which the initial state is held
TIME = Name("t")  # in a model that gives the name no other meaning


@lru_cache(maxsize=8192)
def flow_key(name: str) -> Name:
    """A flow's name among a model's other names. They are kept apart, so it may share a parameter's."""
    return Name(f"{_FLOW_PREFIX}{name}")


def is_flow_key(name: str) -> bool:
    return name.startswith(_FLOW_PREFIX)


@dataclass(frozen=True)
class Parameter:
    value: float
    unit: str = ""
    about: str = ""


@dataclass(frozen=True)
class Flow:
    source: Name | None  # None for an inflow, such as births
    target: Name | None  # None for an outflow
    rate: Expression  # of the whole flow, in compartments and parameters alone
    written: Expression  # the same, with the model's definitions still in it
    new_infection: bool = False
    about: str = ""


@dataclass(frozen=True)
class Preset:
    """A named set of changes to a model's values."""

    about: str
    parameters: Mapping[Name, float]
    initial: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Compartments, the flows between them, and the values of their parameters. `load_model` makes one.

    It shows its equations when printed, and typesets them in a notebook. It never changes: `with_values` gives
    a changed copy. `to_toml` and `to_sbml` give it as the text of a file.

    Strata and stages are expanded, so there is a compartment for each stage in each group, such as `E_1[child]`.

    Attributes:
        title: The file's title, or else its name.
        compartments: Their names, in the order of a simulation's columns.
        infected: The compartments that carry infection.
        parameters: Each one's `value`, `unit` and `about`, by name.
        flows: Each one's `source`, `target`, `rate` and `new_infection`, by name.
        initial: Each compartment's initial value.
        presets: The named sets of values that `with_values` can apply.
        strata: The labels of each stratum's groups.

    Example:
        >>> import calibrate
        >>> model = calibrate.load_model("sir")
        >>> model.compartments
        ('S', 'I', 'R')
        >>> model.flows["recovery"].rate
        I*gamma
    """

    name: str
    origin: str  # for messages
    title: str
    compartments: tuple[Name, ...]
    infected: tuple[Name, ...]
    parameters: Mapping[Name, Parameter]
    flows: Mapping[Name, Flow]
    initial: Mapping[str, float]
    definitions: Mapping[Name, Expression]  # in compartments and parameters alone
    written_definitions: Mapping[Name, Expression]  # which may use each other
    presets: Mapping[str, Preset]
    environment: tuple[Name, ...]  # compartments that hold no people
    descriptions: Mapping[str, str]
    about: str
    citation: str
    uses_time: bool
    description: ModelDescription  # the file as written
    errata: tuple[str, ...] = ()  # where the file departs from its source, and why

    strata: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    families: Mapping[str, ByGroup] = field(default_factory=dict)  # written names that stand for several
    flow_families: Mapping[str, ByGroup] = field(default_factory=dict)  # the same of flows, in their keys
    stage_totals: Mapping[Name, tuple[Name, ...]] = field(default_factory=dict)  # each with its stages
    outline: "Model | None" = None  # the model as written, for showing, if it has strata or stages

    as_written: Mapping[str, float] = field(default_factory=dict)  # the values in `description`
    starts: Mapping[str, Expression] = field(default_factory=dict)  # formulas behind `initial`, in order
    signed: tuple[Name, ...] = ()  # compartments that may go below zero

    # These are a pipeline's to set.
    time_unit: str = "day"
    first_time: float = 0.0  # the value of `t` at the start
    begins: float = -math.inf  # the time until which the initial state is held

    # Showing and writing

    def __repr__(self) -> str:
        lines = [f"{left} = {right}" for left, right in equations(self)]
        return "\n".join([self.title, *lines])

    def _repr_latex_(self) -> str:
        """Return the equations as LaTeX, which a notebook typesets."""
        lines = " \\\\\n".join(f"{left} &= {right}" for left, right in latex_equations(self))
        return f"$$\\begin{{aligned}}\n{lines}\n\\end{{aligned}}$$"

    @property
    def text(self) -> str:
        """The model's file as it was written."""
        return self.description.text

    def to_toml(self) -> str:
        """Write the model as a model file, with any values that have been changed since it was read.

        Returns:
            The text of the file, which `load_model` and every command can read once it is saved. A TOML
            file's comments are kept if no value has changed and it reads no other file.

        Example:
            >>> import calibrate, tomllib
            >>> text = calibrate.load_model("sir").with_values({"beta": 0.4}).to_toml()
            >>> tomllib.loads(text)["parameters"]["beta"]["value"]
            0.4
        """
        return self.described().text

    def to_sbml(self) -> str:
        """Write the model as SBML level 3 version 2, with a species for each group and stage.

        Units, descriptions and the marks of infection go in annotations, and come back when the file is read.
        Presets do not.

        Returns:
            The text of the XML file.

        Raises:
            InputError: If the `sbml` extra is not installed, or a name or a function cannot be written as SBML.

        Example:
            >>> import calibrate
            >>> calibrate.load_model("sir").to_sbml().count("<species ")
            3
        """
        return MODEL_WRITERS["sbml"](self)

    def described(self) -> ModelDescription:
        """The model's description, with any values that have been changed since it was read."""
        changes = {
            "parameters": self._changed(self._parameter_values()),
            "initial": self._changed(self.initial),
        }
        if not any(changes.values()):
            return replace(self.description, name=self.name, origin=self.origin)
        document = deepcopy(dict(self.description.document))
        for section, values in changes.items():
            table = document.setdefault(section, {})
            for name, value in values.items():
                if isinstance(table.get(name), dict):  # whose unit and description stay
                    table[name]["value"] = value
                else:
                    table[name] = value
        return ModelDescription.from_document(document, self.name, self.origin)

    def _changed(self, values: Mapping[str, float]) -> dict[str, float]:
        """Those that differ from the file's. A compartment that still follows its formula has not changed."""
        return {
            name: value
            for name, value in values.items()
            if value != self.as_written.get(name) and name not in self.starts
        }

    # Values

    @property
    def values(self) -> dict[str, float]:
        """Each parameter's value, and the first time if the model uses time."""
        values = self._parameter_values()
        if self.uses_time:
            values[TIME] = max(self.first_time, self.begins)
        return values

    def _parameter_values(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def given(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """All the model's parameters and initial values, with these in place of its own.

        A compartment with an initial formula follows the new values, unless it is among them.
        """
        all_values = {**self.initial, **self.values, **values}
        for name, formula in self.starts.items():
            if name not in values:
                all_values[name] = evaluate(formula, all_values)
        return all_values

    def with_values(self, values: Mapping[str, float] | None = None, *, preset: str | None = None) -> "Model":
        """Make a copy of the model with other parameters or initial values.

        Args:
            values: The new numbers, by the name of a parameter or a compartment. With strata, a name such as
                "gamma" takes one number for every group, or a list in the order of the groups. One such as
                "gamma[child]" sets that group alone, and overrides "gamma". A compartment's number is divided
                evenly among its stages.
            preset: The name of one of the model's presets. It is applied first, so `values` override it.

        Returns:
            The changed copy. An initial value that is a formula follows the new values, unless it is set itself.

        Raises:
            InputError: If a name, group or preset is unknown, a value is not a finite number, a list has the
                wrong length, or a compartment that is not `signed` would start below zero.

        Example:
            >>> import calibrate
            >>> model = calibrate.load_model("sir").with_values({"beta": 0.4, "I": 20})
            >>> model.parameters["beta"].value, model.initial["I"]
            (0.4, 20.0)
        """
        changes: dict[str, float] = {}
        if preset is not None:
            require_known(preset, self.presets, "preset")
            changes.update(self.spread(self.presets[preset].parameters).items())
            changes.update(self.spread(self.presets[preset].initial).items())
        changes.update(self.spread(values or {}).items())
        self._check_changes(changes)

        parameters = dict(self.parameters)
        for name, parameter in self.parameters.items():
            if name in changes:
                parameters[name] = replace(parameter, value=float(changes[name]))
        starts = {name: formula for name, formula in self.starts.items() if name not in changes}
        return replace(self, parameters=parameters, initial=self._initial_after(changes), starts=starts)

    def _check_changes(self, changes: Mapping[str, float]) -> None:
        known = (*self.parameters, *self.initial)
        for name, value in changes.items():
            require_known(name, known, "parameter or compartment")
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{name} is {value}. Give a finite number.")

    def _initial_after(self, changes: Mapping[str, float]) -> dict[str, float]:
        with np.errstate(all="ignore"):  # a formula that is undefined is refused by name below
            all_values = self.given(changes)
        initial = {name: float(all_values[name]) for name in self.initial}
        for name, level in initial.items():
            if not math.isfinite(level) or (level < 0 and name not in self.signed):
                raise InputError(f"{name} cannot start at {level:g}. Give zero or more.")
        return initial

    def in_time(self, unit: str, first_time: float) -> "Model":
        """The model in a pipeline's unit of time, with `t` starting from `first_time`."""
        if unit == self.time_unit and first_time == self.first_time:
            return self  # what is cached for a model goes by its identity
        return replace(self, time_unit=unit, first_time=first_time)

    # Structure

    @cached_property
    def people(self) -> tuple[Name, ...]:
        """The compartments that count towards the population."""
        return tuple(name for name in self.compartments if name not in self.environment)

    @cached_property
    def tallies(self) -> tuple[Name, ...]:
        """The compartments that only fill and that no rate depends on, such as a count of the dead."""
        active = set(self.infected)
        for flow in self.flows.values():
            active |= names_in(flow.rate)
            if flow.source:
                active.add(flow.source)
        return tuple(name for name in self.compartments if name not in active)

    @cached_property
    def groups(self) -> tuple[tuple[Name, ...], ...]:
        """The sets of compartments between which individuals move, such as hosts and vectors."""
        # The connected components of the flow diagram: each flow merges the sets of its two ends.
        joined_to = {name: {name} for name in self.compartments}
        for flow in self.flows.values():
            if flow.source and flow.target:
                merged = joined_to[flow.source] | joined_to[flow.target]
                joined_to |= dict.fromkeys(merged, merged)
        components = [
            tuple(name for name in self.compartments if name in joined) for joined in joined_to.values()
        ]
        return tuple(dict.fromkeys(components))

    @cached_property
    def derivatives(self) -> dict[str, Expression]:
        """The right-hand side of each compartment's differential equation."""
        return self.balance({name: flow.rate for name, flow in self.flows.items()})

    def balance(self, rates: Mapping[str, Expression]) -> dict[str, Expression]:
        """Each compartment's inflow minus its outflow, over only the flows in `rates`, and at those rates."""
        terms: dict[str, list[Expression]] = {name: [] for name in self.compartments}
        for name, rate in rates.items():
            flow = self.flows[Name(name)]
            if flow.source:
                terms[flow.source].append(-rate)
            if flow.target:
                terms[flow.target].append(rate)
        return {name: sympy.Add(*terms[name]) for name in self.compartments}

    @cached_property
    def scope(self) -> dict[str, Expression]:
        """What each name means in an expression about this model."""
        return symbols([*self.compartments, *self.values]) | dict(self.definitions)

    # Names that stand for several groups or stages

    def members(self, text: str) -> list[Name]:
        """The compartments or parameters that a name stands for. A definition stands only for itself."""
        name = Name(text)
        if name.base in self._defined:
            return [name]
        return members(name, self.families)

    def by_group(self, table: Mapping[Any, Any]) -> dict[Name, Any]:
        """A value for each group, from keys such as `S` and `S[child]`. A compartment's stages stay together."""
        return expand(table, self._groups_under)

    def spread(self, table: Mapping[Any, Any]) -> dict[Name, Any]:
        """As `by_group`, with a number for a compartment divided evenly among its stages."""
        by_stage: dict[Name, Any] = {}
        for name, value in self.by_group(table).items():
            stages = self.stage_totals.get(name, (name,))
            in_each_stage = value / len(stages) if isinstance(value, Real) else value
            by_stage |= dict.fromkeys(stages, in_each_stage)
        return by_stage

    def _groups_under(self, key: Name, value: Any) -> dict[Name, Any]:
        """Each of a key's groups with its value, from one for them all or from lists in their order."""
        names = self.members(key)
        names_a_stage = any(stage.base == key.base for stage in self._total_of_stage)
        if not names_a_stage:
            totals = [self._total_of_stage.get(name, name) for name in names]
            names = list(dict.fromkeys(totals))
        if not isinstance(value, list):
            return dict.fromkeys(names, value)
        with located(key):
            axes = axes_of(picked(self.families.get(key.base), key.labels))
            return dict(zip(names, entries(key, axes, value).values(), strict=True))

    @cached_property
    def _total_of_stage(self) -> dict[Name, Name]:
        return {stage: total for total, stages in self.stage_totals.items() for stage in stages}

    @cached_property
    def _defined(self) -> set[Name]:
        """The names in the file's `[define]` table."""
        return {name.base for name in self.definitions if name not in self.stage_totals}
