"""The table of the model's own symbols, the data's sizes, `[parameters]`, `[initial]` and a fitted start."""

from collections.abc import Iterator, Mapping

import sympy

from calibrate.common.errors import InputError, located, require_known, suggest
from calibrate.common.names import Name
from calibrate.common.time_grid import TimeGrid
from calibrate.models.checks import check_name
from calibrate.models.expressions import symbol
from calibrate.models.model import BEGINS, TIME, Model
from calibrate.objective.free_parameters import Role
from calibrate.objective.prior_syntax import is_prior
from calibrate.pipeline.data.sizes import SIZES_OF_COUNTS, size_name
from calibrate.pipeline.data.window import Window
from calibrate.pipeline.spec import Spec
from calibrate.pipeline.symbols.following import with_following_in_model
from calibrate.pipeline.symbols.groups import own_group, vectors_among
from calibrate.pipeline.symbols.priors import WrittenPrior, with_priors
from calibrate.pipeline.symbols.table import Entry, Formula, Number, Symbols

START = Name("start")  # the free parameter, where the start is fitted

Given = Mapping[Name, float | str]  # for each group: a number, a formula or a prior


def declare_symbols(spec: Spec, model: Model, window: Window) -> Symbols:
    parameters = _given_parameters(spec, model)
    initial = _given_initial(spec, model)
    extras = tuple(name for name in parameters if name not in model.parameters)
    _check_extras(extras, model)
    constants = _constants(spec, window, model, extras)

    symbols = _of_model(model, window.grid, constants, extras).without({*parameters, *initial})
    symbols = _with_parameters(symbols, parameters)
    symbols = with_following_in_model(symbols, spec, constants)
    symbols = _with_initial(symbols, initial)
    symbols = _with_unstated_initial(symbols, spec)
    # Priors come last, since their arguments may use any number or formula.
    symbols = with_priors(symbols, _priors(symbols, spec, parameters, initial))
    if spec.start_prior:
        symbols = symbols.with_entries({BEGINS: Formula(symbols.expression(START))})
    return symbols


def unstated_compartments(spec: Spec, model: Model) -> tuple[Name, ...]:
    """Those that `[initial]` leaves to the model, or to its equilibrium."""
    stated = model.spread(spec.initial)
    return tuple(name for name in model.compartments if name not in stated)


def _given_parameters(spec: Spec, model: Model) -> Given:
    with located("parameters"):
        parameters = model.by_group(spec.parameters)
        if spec.start_prior:
            if START in parameters:
                raise InputError(f"'{START}' is the fitted start. Rename this one.")
            parameters[START] = spec.start_prior
    return parameters


def _given_initial(spec: Spec, model: Model) -> Given:
    with located("initial"):
        initial = model.by_group(spec.initial)
        for name in initial:
            require_known(name, (*model.compartments, *model.stage_totals), "compartment")
    return initial


def _check_extras(extras: tuple[Name, ...], model: Model) -> None:
    with located("parameters"):
        for name in extras:
            check_name(name)
            if name in model.scope:
                kind = (
                    "a compartment: put it in [initial]" if name in model.initial else "defined by the model"
                )
                raise InputError(f"'{name}' is {kind}. {suggest(name, model.parameters)}")


def _constants(spec: Spec, window: Window, model: Model, extras: tuple[Name, ...]) -> dict[Name, float]:
    """The data's sizes, but for any whose name the model or the pipeline has taken."""
    absent = [name for name in spec.observe if name not in window.observed]
    # The sizes of an absent series mean nothing, but its parameters' priors must still be readable.
    constants = {size_name(size, name): 1.0 for name in absent for size in SIZES_OF_COUNTS}
    constants |= window.constants
    taken = {*model.scope, *model.families, *extras}
    return {name: value for name, value in constants.items() if name.base not in taken}


def _of_model(
    model: Model, grid: TimeGrid, constants: Mapping[Name, float], extras: tuple[Name, ...]
) -> Symbols:
    """The table before the pipeline gives any value."""
    scope = {str(name): symbol(name) for name in (*constants, *extras, TIME)}
    scope.update(vectors_among(constants, model).items())
    scope.update(model.scope)
    scope.update(model.families)
    numbers = [*constants.items(), *model.initial.items(), *model.values.items()]
    changing = set(model.compartments)
    if model.uses_time or TIME not in (*model.scope, *model.families, *extras):  # `t` may be a parameter
        changing.add(TIME)
    return Symbols(
        model=model,
        grid=grid,
        scope=scope,
        entries={name: Number(value) for name, value in numbers},
        extras=extras,
        changing=frozenset(changing),
    )


def _with_parameters(symbols: Symbols, parameters: Given) -> Symbols:
    """With those that are numbers or formulas."""
    entries: dict[Name, Entry] = {}
    for name, given in parameters.items():
        if not isinstance(given, str):
            entries[name] = Number(given)
        elif not is_prior(given):
            with located(f"parameters.{name}"):
                entries[name] = Formula(symbols.expression(given, own_group(name)))
    return symbols.with_entries(entries)


def _with_initial(symbols: Symbols, initial: Given) -> Symbols:
    """With those that are numbers or formulas, and with each total divided evenly among its stages."""
    entries: dict[Name, Entry] = {}
    for name, given in initial.items():
        if not is_prior(given):
            with located(f"initial.{name}"):
                entries[name] = _initial_entry(symbols, name, given)
    for name in initial:
        stages = symbols.model.stage_totals.get(name, ())
        entries |= {stage: Formula(symbol(name) / len(stages)) for stage in stages}
    return symbols.with_entries(entries)


def _initial_entry(symbols: Symbols, name: Name, given: float | str) -> Entry:
    if not isinstance(given, str):
        if given < 0 and name not in symbols.model.signed:
            raise InputError(f"cannot be {given:g}. Give zero or more.")
        return Number(given)
    formula = symbols.expression(given, own_group(name))
    if TIME in symbols.changing:
        formula = formula.xreplace({symbol(TIME): sympy.Float(symbols.grid.first_time)})
    return Formula(formula)


def _with_unstated_initial(symbols: Symbols, spec: Spec) -> Symbols:
    """The other compartments follow the model's own formulas; or they wait for the equilibrium."""
    unstated = unstated_compartments(spec, symbols.model)
    if spec.equilibrium is not None:
        return symbols.without(unstated)
    starts = symbols.model.starts
    return symbols.with_entries({name: Formula(starts[name]) for name in unstated if name in starts})


def _priors(symbols: Symbols, spec: Spec, parameters: Given, initial: Given) -> Iterator[WrittenPrior]:
    model = symbols.model
    for name, given in parameters.items():
        if not is_prior(given):
            continue
        if name == START and spec.start_prior:
            yield WrittenPrior(name, str(given), Role.START, "when the initial state begins to change")
        elif known := model.parameters.get(name):
            unit = known.unit.replace("day", symbols.grid.clock.unit)
            yield WrittenPrior(name, str(given), Role.PARAMETER, known.about, unit, own_group(name))
        else:
            yield WrittenPrior(name, str(given))
    for name, given in initial.items():
        if is_prior(given):
            about = f"{model.descriptions.get(name.base, name)}, at the start"
            yield WrittenPrior(name, str(given), Role.INITIAL, about, groups=own_group(name))
