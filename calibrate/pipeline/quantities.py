"""Sort a pipeline's named quantities into numbers, formulas and unknowns."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date

import sympy

from calibrate.common.clock import Clock
from calibrate.common.errors import InputError, located, require_known, suggest
from calibrate.common.names import base_name, labels_of
from calibrate.common.words import DATE, NAME, listed
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, in_order, names_in, parse_by_group, symbol, symbols
from calibrate.models.model import BEGINS, TIME, Model
from calibrate.models.reading import redefined
from calibrate.models.schema import check_name
from calibrate.objective.dependent_priors import DependentPrior, dependent_prior
from calibrate.objective.priors import STANDARD_NORMAL, Prior, is_prior, prior_of, read_prior
from calibrate.objective.unknowns import Role, Unknown
from calibrate.pipeline.fitted_times import START, check_family, in_days
from calibrate.pipeline.grouped_values import by_member, over_groups, vectors_among
from calibrate.pipeline.spec import Spec

RESERVED = ("chain", "draw")  # names in the stored posterior


class Quantities:
    """Starts with `[initial]` and `[parameters]`; the other tables add to it as they are read."""

    def __init__(self, spec: Spec, model: Model, constants: Mapping[str, float], clock: Clock) -> None:
        self.model, self.clock = model, clock
        with located("parameters"):
            given = by_member(spec.parameters, model)
        with located("initial"):
            initial = by_member(spec.initial, model)
        self._is_start_fitted = isinstance(spec.start, str)
        if self._is_start_fitted:
            if START in given:
                raise InputError(f"parameters: '{START}' is the fitted start. Rename this one.")
            given[START] = spec.start
        self.extras = [name for name in given if name not in model.parameters]
        own = {*model.scope, *model.families, *self.extras}
        self.constants = {name: value for name, value in constants.items() if base_name(name) not in own}
        self.fixed = {**self.constants, **model.initial, **model.values}
        self.formulas: dict[str, Expression] = {}
        self.unknowns: list[Unknown] = []
        self.used: set[str] = set()
        self.scope = symbols([*self.constants, *self.extras, TIME]) | vectors_among(self.constants, model)
        self.scope |= model.scope | dict(model.families)
        has_clock = model.uses_time or TIME not in own
        self.moving = {*model.compartments, TIME} if has_clock else set(model.compartments)
        for name in initial:
            with located("initial"):
                require_known(name, (*model.compartments, *model.stage_totals), "compartment")
        for name in self.extras:
            with located("parameters"):
                check_name(name)
                if name in model.scope:
                    kind = (
                        "a compartment: put it in [initial]"
                        if name in model.initial
                        else "defined by the model"
                    )
                    raise InputError(f"'{name}' is {kind}. {suggest(name, model.parameters)}")
        self._priors = {name: text for name, text in (given | initial).items() if _is_prior(text)}
        self._declaring: list[str] = []
        for name in (*given, *initial):
            self.fixed.pop(name, None)
        self._declare_values(given, "parameter")
        self.following = self._following()
        if self.following:
            self._move_into_model(spec.parameters)
        self._declare_values(initial, "initial")
        for name in initial:
            for stage in (stages := model.stage_totals.get(name, ())):
                self.fixed.pop(stage, None)
                self.formulas[stage] = symbol(name) / len(stages)
        self._initial = set(initial)
        stated = {stage for name in initial for stage in model.stage_totals.get(name, (name,))}
        self.unstated = tuple(name for name in model.compartments if name not in stated)
        for name in self.unstated:
            if spec.equilibrium is not None or name in self.model.starts:
                del self.fixed[name]
            if spec.equilibrium is None and name in self.model.starts:
                self.formulas[name] = self.model.starts[name]
        while self._priors:
            self._declare_prior(next(iter(self._priors)))
        if self._is_start_fitted:
            self.formulas[BEGINS] = self.expression(START)
        tables = (spec.parameters | spec.initial).items()
        self.written = {key: each for key, each in tables if isinstance(each, str) and not is_prior(each)}

    def expression(
        self, text: str, extra_names: Mapping[str, Expression] | None = None, groups: Sequence[str] = ()
    ) -> Expression:
        """Where it has a value for each group, their sum over `groups`, or over all."""
        try:
            value = parse_by_group(in_days(text, self.clock.start), {**self.scope, **(extra_names or {})})
            parsed = over_groups(value, groups, self.model)
        except InputError as error:
            if "unknown name 'population'" in str(error):
                raise InputError(
                    "the population is not known for this region. Give it: population = N, or --population N."
                ) from None
            raise
        self.used |= names_in(parsed) | set(NAME.findall(text))
        return parsed

    def constant(self, given: float | str, name: str, about: str, groups: Sequence[str] = ()) -> Expression:
        """A `value` for a place that takes one number for the whole window."""
        value = self.value(given, name, about, groups)
        if moving := sorted(names_in(value) & self.moving):
            raise InputError(
                f"uses {moving[0]}, which changes from day to day, but this takes one value. Give a number, a "
                f"prior, or an expression of parameters. A rate that follows {moving[0]} goes in [parameters]."
            )
        return value

    def fixed_share(self, given: float | str, most: float, groups: Sequence[str] = ()) -> float:
        """A number, or an expression of the data's sizes."""
        if not isinstance(given, str):
            return given
        share = self.expression(given, groups=groups)
        if names_in(share) - self.fixed.keys() or not 0 <= evaluate(share, self.fixed) <= most:
            raise InputError(f"should be from 0 to {most:g}, and cannot be fitted. Give a number.")
        return float(evaluate(share, self.fixed))

    def require_parameter(self, name: str, *, of_model: bool = False) -> None:
        """That the name has a value of its own, which a schedule or a scenario can change."""
        if name in self.following:
            inside = sorted(self.following[name] & self.model.parameters.keys())
            remedy = f"Change {listed(inside, 'or')}" if inside else "Give its formula a parameter to change"
            raise InputError(
                f"'{name}' follows the state or the time, so it has no value of its own. {remedy}."
            )
        require_known(name, [*self.model.parameters, *([] if of_model else self.extras)], "parameter")

    def value(self, given: float | str, name: str, about: str, groups: Sequence[str] = ()) -> Expression:
        """A number or expression as it is. A prior becomes a new unknown of this name."""
        if not isinstance(given, str):
            return sympy.Integer(given) if given == 1 else sympy.Float(given)
        if not is_prior(given):
            return self.expression(given, groups=groups)
        if groups and any(each.name == name for each in self.unknowns):  # the groups share it
            return symbol(name)
        self._add(self._fresh(name), given, "parameter", about, "", groups)
        return symbol(name)

    def shocks(self, names: Iterable[str], role: Role) -> tuple[str, ...]:
        """New standard normal unknowns."""
        added = tuple(map(self._fresh, names))
        self.unknowns += [Unknown(name, STANDARD_NORMAL, role) for name in added]
        return added

    def lowest(self, value: Expression) -> float | None:
        """The least that a number or a lone unknown can be. None for a formula."""
        if names_in(value) & self.moving:
            return None
        if value.is_number or (value.is_Symbol and value.name in self.fixed):
            return float(value) if value.is_number else self.fixed[value.name]
        return next((each.prior.lower for each in self.unknowns if symbol(each.name) == value), None)

    def positive(self, value: Expression) -> Expression:
        """The value, unless it is plain that it can be zero or less."""
        lowest = self.lowest(value)
        is_free = any(symbol(each.name) == value for each in self.unknowns)
        if lowest is not None and not is_free and lowest <= 0:
            raise InputError(f"is {lowest:g}. Make it greater than zero.")
        if lowest is not None and lowest < 0:
            raise InputError("must be positive, but its prior allows less. Add lower=0 to the prior.")
        return value

    def ordered_formulas(self) -> dict[str, Expression]:
        for name in self.extras:
            if name not in self.used:
                raise InputError(
                    f"parameters: '{name}' is not a parameter of the model, and nothing in the pipeline uses it. "
                    + suggest(name, self.model.parameters)
                )
        return in_order(self.formulas)

    def _following(self) -> dict[str, set[str]]:
        """The parameters whose formulas use a compartment or the time, even through others; and what each uses."""
        uses = {name: names_in(formula) for name, formula in self.formulas.items()}
        reached, added = set(self.moving), set(self.moving)
        while added := {name for name, used in uses.items() if used & added} - reached:
            reached |= added
        return {name: used for name, used in uses.items() if name in reached}

    def _move_into_model(self, given: Mapping[str, float | str]) -> None:
        """Only the solver knows the state within a day, so such formulas become the model's own definitions."""
        formulas = {}
        for name in self.following:
            if not isinstance(text := given.get(base_name(name)), str) or (labels_of(name) and name in given):
                raise InputError(
                    f"parameters.{name}: follows the state or the time, so all groups need one formula. "
                    f"Give it to {base_name(name)}."
                )
            formulas[base_name(name)] = in_days(text, self.clock.start)
        used = {name for text in formulas.values() for name in NAME.findall(text)}
        outside = [name for name in (*self.constants, *self.extras) if name in used]
        self.model = redefined(self.model, formulas, {name: self.fixed.get(name, 1.0) for name in outside})
        self.scope |= self.model.scope | dict(self.model.families)
        self.formulas = {name: each for name, each in self.formulas.items() if name not in self.following}

    def _declare_values(self, given: Mapping[str, float | str], role: Role) -> None:
        """Numbers and formulas. Priors come after them, since they may use any."""
        at_start = {symbol(TIME): sympy.Float(self.clock.first_time)} if TIME in self.moving else {}
        for name, value in given.items():
            with located(f"initial.{name}" if role == "initial" else f"parameters.{name}"):
                if not isinstance(value, str):
                    if role == "initial" and value < 0 and name not in self.model.signed:
                        raise InputError(f"cannot be {value:g}. Give zero or more.")
                    self.fixed[name] = value
                elif name not in self._priors:
                    formula = self.expression(value, groups=[",".join(labels_of(name))])
                    self.formulas[name] = formula.xreplace(at_start) if role == "initial" else formula

    def _declare_prior(self, name: str) -> None:
        text, groups = str(self._priors[name]), [",".join(labels_of(name))]
        if name in self._initial:
            about = self.model.descriptions.get(base_name(name), name)
            with located(f"initial.{name}"):
                self._add(name, text, "initial", f"{about}, at the start", "", groups)
        elif name == START and self._is_start_fitted:
            with located(START):
                self._add(name, text, "parameter", "when the initial state begins to change", "", groups)
        else:
            known = self.model.parameters.get(name)
            unit = known.unit.replace("day", self.clock.unit) if known else ""
            with located(f"parameters.{name}"):
                self._add(name, text, "parameter", known.about if known else "", unit, groups)
        del self._priors[name]

    def _add(self, name: str, text: str, role: Role, about: str, unit: str, groups: Sequence[str]) -> None:
        if name in RESERVED:
            raise InputError(f"'{name}' is reserved in stored posteriors. Rename it.")
        self._declaring.append(name)
        family, arguments = read_prior(
            text, lambda part: self._in_unknowns(self.expression(part, None, groups), role)
        )
        self._declaring.pop()
        since = self.clock.start if DATE.search(text) else None
        if isinstance(since, date):
            check_family(family)
            unit = f"days after {since}"
        if name == START and self._is_start_fitted:
            arguments.setdefault("lower", sympy.Float(self.clock.first_time))
        prior: Prior | DependentPrior
        if any(map(names_in, arguments.values())):
            prior = dependent_prior(
                family, arguments, text, {each.name: each.prior for each in self.unknowns}
            )
        else:
            prior = prior_of(family, {key: float(each) for key, each in arguments.items()}, text)
        if role == "initial" and prior.upper <= 0 and name not in self.model.signed:
            raise InputError("the prior is impossible: a compartment cannot start below zero.")
        self.unknowns.append(
            Unknown(name, prior, role, about, unit, since if isinstance(since, date) else None)
        )

    def _in_unknowns(self, argument: Expression, role: Role) -> Expression:
        """With numbers and formulas put in. Under [initial] a compartment means its first value."""
        parts = {}
        for name in sorted(names_in(argument)):
            if name in self.moving and (role != "initial" or name == TIME):
                raise InputError(f"uses {name}, which changes from day to day. Use numbers and parameters.")
            if name in self._declaring:
                circle = " -> ".join([*self._declaring[self._declaring.index(name) :], name])
                raise InputError(f"{circle} is circular. Give one a prior of numbers alone.")
            if name in self._priors:
                self._declare_prior(name)
            elif name in self.formulas:
                self._declaring.append(name)
                parts[symbol(name)] = self._in_unknowns(self.formulas[name], role)
                self._declaring.pop()
            elif name in self.fixed:
                parts[symbol(name)] = sympy.Float(self.fixed[name])
        return argument.xreplace(parts)

    def _fresh(self, name: str) -> str:
        if name in self.scope or any(name == each.name for each in self.unknowns):
            raise InputError(f"needs the name '{name}' for itself. Rename the parameter that has it.")
        return name


def _is_prior(given: float | str) -> bool:
    return isinstance(given, str) and is_prior(given)
