"""The table of a pipeline's symbols, and the meaning of an expression in it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy

from calibrate.common.errors import InputError, require_known
from calibrate.common.names import Labels, Name
from calibrate.common.time_grid import TimeGrid
from calibrate.common.words import listed
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import Model
from calibrate.models.parsing import UnknownNameError, parse_by_group
from calibrate.objective.free_parameters import FreeParameter
from calibrate.objective.prior_syntax import is_prior
from calibrate.objective.schedules import Schedule
from calibrate.pipeline.data.window import POPULATION
from calibrate.pipeline.symbols.groups import over_groups


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Formula:
    expression: Expression


Entry = Number | Formula | FreeParameter


@dataclass(frozen=True)
class Setting:
    """A key of a table, such as `reported`, that takes a number, an expression or a prior."""

    given: float | str
    name: Name  # of the free parameter that it becomes if it is a prior
    about: str
    groups: tuple[Labels, ...] = ()  # in which an expression is taken; their series share one free parameter


@dataclass(frozen=True, eq=False)
class Symbols:
    model: Model
    grid: TimeGrid
    scope: Mapping[str, Any]  # what each name that users may write means in an expression
    entries: Mapping[str, Entry]  # each symbol's own value. Free parameters are in the order of the fit.
    extras: tuple[Name, ...]  # the parameters that are the pipeline's and not the model's
    changing: frozenset[str]  # the compartments and the time
    # The parameters whose formulas use those, and so have moved into the model; with the names that each uses.
    following: Mapping[Name, Collection[Name]] = field(default_factory=dict)
    idle: Collection[Name] = ()  # the extras that only absent series use, which are left out of the fit
    schedules: Mapping[str, Schedule] = field(default_factory=dict)  # how some own values vary in time

    @cached_property
    def numbers(self) -> dict[str, float]:
        return {name: entry.value for name, entry in self.entries.items() if isinstance(entry, Number)}

    @cached_property
    def formulas(self) -> dict[str, Expression]:
        return {name: entry.expression for name, entry in self.entries.items() if isinstance(entry, Formula)}

    @cached_property
    def free(self) -> dict[str, FreeParameter]:
        return {name: entry for name, entry in self.entries.items() if isinstance(entry, FreeParameter)}

    def with_entries(self, entries: Mapping[Any, Entry]) -> "Symbols":
        """With these last, in place of any of the same names."""
        return replace(self, entries={**self.without(entries).entries, **entries})

    def without(self, names: Collection[str]) -> "Symbols":
        return replace(
            self, entries={name: entry for name, entry in self.entries.items() if name not in names}
        )

    def expression(
        self, text: str, groups: Sequence[Labels] = (), more_names: Mapping[Any, Any] | None = None
    ) -> Expression:
        """Where it has a value for each group, it is their sum over `groups`, or over all."""
        text = self.grid.clock.with_model_times(text, self.grid.start)
        try:
            value = parse_by_group(text, {**self.scope, **(more_names or {})})
        except UnknownNameError as error:
            if error.name != POPULATION:
                raise
            raise InputError(
                "the population is not known for this region. Give it: population = N, or --population N."
            ) from None
        return over_groups(value, groups, self.model)

    def value(self, setting: Setting) -> Expression:
        """The setting's number, expression or free parameter. A prior must have been declared."""
        if is_prior(setting.given):
            return symbol(setting.name)
        return self.number_or_expression(setting.given, setting.groups)

    def number_or_expression(self, given: float | str, groups: Sequence[Labels] = ()) -> Expression:
        if isinstance(given, str):
            return self.expression(given, groups)
        return sympy.S.One if given == 1 else sympy.Float(given)  # an exact 1 drops out of a product

    def constant(self, setting: Setting) -> Expression:
        """The `value` of a setting that takes one number for the whole window."""
        value = self.value(setting)
        if name := self.changing_in(value):
            raise InputError(
                f"uses {name}, which changes from day to day, but this takes one value. Give a number, a "
                f"prior, or an expression of parameters. A rate that follows {name} goes in [parameters]."
            )
        return value

    def fixed_number(self, given: float | str, most: float, groups: Sequence[Labels] = ()) -> float:
        """A number from 0 to `most`, which may be written as an expression of the data's sizes."""
        if not isinstance(given, str):
            return given
        expression = self.expression(given, groups)
        is_fixed = names_in(expression) <= self.numbers.keys()
        if not is_fixed or not 0 <= evaluate(expression, self.numbers) <= most:
            raise InputError(f"should be from 0 to {most:g}, and cannot be fitted. Give a number.")
        return float(evaluate(expression, self.numbers))

    def changing_in(self, value: Expression) -> str | None:
        """A compartment that the expression uses, or the time, if any."""
        return min(names_in(value) & self.changing, default=None)

    def entry_of(self, value: Expression) -> Entry:
        """What an expression amounts to: a number, one free parameter, or else a formula."""
        if value.is_number:
            return Number(float(value))
        if value.is_Symbol and value.name not in self.changing:
            return self.entries.get(value.name, Formula(value))
        return Formula(value)

    def positive(self, value: Expression) -> Expression:
        """The value, unless it is plain that it can be zero or less."""
        entry = self.entry_of(value)
        if isinstance(entry, Number) and entry.value <= 0:
            raise InputError(f"is {entry.value:g}. Make it greater than zero.")
        if isinstance(entry, FreeParameter) and entry.prior.lower < 0:
            raise InputError("must be positive, but its prior allows less. Add lower=0 to the prior.")
        return value

    def require_parameter(self, name: Name, *, of_model: bool = False) -> None:
        """Refuse a name with no value of its own, which a schedule or a scenario could change."""
        if name in self.following:
            inside = sorted(used for used in self.following[name] if used in self.model.parameters)
            remedy = f"Change {listed(inside, 'or')}" if inside else "Give its formula a parameter to change"
            raise InputError(
                f"'{name}' follows the state or the time, so it has no value of its own. {remedy}."
            )
        extras = () if of_model else self.extras
        require_known(name, [*self.model.parameters, *extras], "parameter")
