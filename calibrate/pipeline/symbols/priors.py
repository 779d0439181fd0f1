"""Add free parameters to the table: the priors that a pipeline writes, and the shocks that it implies."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy

from calibrate.common.errors import InputError, located
from calibrate.common.names import Labels, Name
from calibrate.common.words import DATE
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import TIME
from calibrate.objective.dependent_priors import DependentPrior, dependent_prior
from calibrate.objective.free_parameters import FreeParameter, Role
from calibrate.objective.prior_syntax import is_prior, read_prior
from calibrate.objective.priors import STANDARD_NORMAL, Prior, prior_of
from calibrate.pipeline.data.fitted_start import check_prior_of_dates
from calibrate.pipeline.symbols.table import Formula, Number, Setting, Symbols

RESERVED = ("chain", "draw")  # names in the stored posterior


@dataclass(frozen=True)
class WrittenPrior:
    name: Name
    text: str
    role: Role = Role.PARAMETER
    about: str = ""
    unit: str = ""
    groups: tuple[Labels, ...] = ()  # in which its arguments are taken

    @property
    def place(self) -> str:
        """Its key in the pipeline, if it is one of `[parameters]` or `[initial]`, or the start."""
        if self.role is Role.START:
            return "start"
        return f"initial.{self.name}" if self.role is Role.INITIAL else f"parameters.{self.name}"


def with_priors(symbols: Symbols, priors: Iterable[WrittenPrior]) -> Symbols:
    """With the pipeline's named priors: as they are written, except that each comes after those that it uses."""
    for written in _in_order_of_use(symbols, {written.name: written for written in priors}):
        with located(written.place):
            symbols = _with_prior(symbols, written)
    return symbols


def with_setting(symbols: Symbols, setting: Setting) -> Symbols:
    """With a free parameter for the setting, if it is a prior."""
    is_shared = setting.groups and setting.name in symbols.free  # an earlier group has declared it
    if not is_prior(setting.given) or is_shared:
        return symbols
    _require_unused(symbols, setting.name)
    written = WrittenPrior(setting.name, str(setting.given), about=setting.about, groups=setting.groups)
    return _with_prior(symbols, written)


def with_shocks(symbols: Symbols, names: Iterable[Name], role: Role) -> Symbols:
    """With a standard normal free parameter of each name."""
    shocks = {name: FreeParameter(name, STANDARD_NORMAL, role) for name in names}
    for name in shocks:
        _require_unused(symbols, name)
    return symbols.with_entries(shocks) if shocks else symbols


def _require_unused(symbols: Symbols, name: Name) -> None:
    if name in symbols.scope or name in symbols.free:
        raise InputError(f"needs the name '{name}' for itself. Rename the parameter that has it.")


def _with_prior(symbols: Symbols, written: WrittenPrior) -> Symbols:
    if written.name in RESERVED:
        raise InputError(f"'{written.name}' is reserved in stored posteriors. Rename it.")
    prior = _prior(symbols, written)
    if written.role is Role.INITIAL and prior.upper <= 0 and written.name not in symbols.model.signed:
        raise InputError("the prior is impossible: a compartment cannot start below zero.")
    since = symbols.grid.start if DATE.search(written.text) else None
    unit = f"days after {since}" if since else written.unit
    parameter = FreeParameter(written.name, prior, written.role, written.about, unit, since)
    return symbols.with_entries({written.name: parameter})


def _prior(symbols: Symbols, written: WrittenPrior) -> Prior | DependentPrior:
    def read(argument: str) -> Expression:
        return _in_free_parameters(symbols.expression(argument, written.groups), symbols, written.role)

    family, arguments = read_prior(written.text, read)
    check_prior_of_dates(written.text, family)
    if written.role is Role.START:  # the window begins where this prior was cut off
        arguments.setdefault("lower", sympy.Float(symbols.grid.first_time))
    if any(map(names_in, arguments.values())):
        earlier = {name: parameter.prior for name, parameter in symbols.free.items()}
        return dependent_prior(family, arguments, written.text, earlier)
    return prior_of(family, {key: float(value) for key, value in arguments.items()}, written.text)


def _in_free_parameters(
    argument: Expression, symbols: Symbols, role: Role, trail: tuple[str, ...] = ()
) -> Expression:
    """With numbers and formulas put in. `trail` has the formulas that are being put in already."""
    replacements = {}
    for name in sorted(names_in(argument)):
        # Under [initial], a compartment means its initial value.
        if name in symbols.changing and (role is not Role.INITIAL or name == TIME):
            raise InputError(f"uses {name}, which changes from day to day. Use numbers and parameters.")
        _refuse_circle(name, trail)
        match symbols.entries.get(name):
            case Number(value):
                replacements[symbol(name)] = sympy.Float(value)
            case Formula(formula):
                replacements[symbol(name)] = _in_free_parameters(formula, symbols, role, (*trail, name))
    return argument.xreplace(replacements)


def _in_order_of_use(symbols: Symbols, priors: Mapping[Name, WrittenPrior]) -> list[WrittenPrior]:
    """A depth-first walk from each prior through the formulas and priors that it uses."""
    ordered: dict[Name, WrittenPrior] = {}

    def visit(name: Name, trail: tuple[str, ...]) -> None:
        _refuse_circle(name, trail)
        if name in ordered:
            return
        if name in priors:
            for used in _names_in_arguments(priors[name], symbols):
                visit(used, (*trail, name))
            ordered[name] = priors[name]
        elif name in symbols.formulas:
            for used in sorted(names_in(symbols.formulas[name])):
                visit(used, (*trail, name))

    for name, written in priors.items():
        with located(written.place):
            visit(name, ())
    return list(ordered.values())


def _names_in_arguments(written: WrittenPrior, symbols: Symbols) -> Iterator[Name]:
    _, arguments = read_prior(written.text, lambda argument: symbols.expression(argument, written.groups))
    for argument in arguments.values():
        # A compartment outside [initial] is refused when the prior is declared, with a plainer message.
        used = names_in(argument) if written.role is Role.INITIAL else names_in(argument) - symbols.changing
        yield from sorted(used)


def _refuse_circle(name: str, trail: tuple[str, ...]) -> None:
    if name in trail:
        circle = " -> ".join([*trail[trail.index(name) :], name])
        raise InputError(f"{circle} is circular. Give one a prior of numbers alone.")
