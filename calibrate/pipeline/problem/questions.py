"""What a pipeline asks of its fit: derived quantities, R0s of given periods, a forecast and scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

from calibrate.analysis.derived import Period
from calibrate.common.clock import MAX_DAYS, Moment
from calibrate.common.errors import InputError, located
from calibrate.common.names import Name
from calibrate.models.checks import check_name
from calibrate.models.expressions import Expression
from calibrate.objective.problem import Problem
from calibrate.pipeline.data.window import Window
from calibrate.pipeline.problem.observations import flow_symbols
from calibrate.pipeline.problem.transmission import transmission_parameters
from calibrate.pipeline.spec import Forecasting, Reproduction, Spec
from calibrate.pipeline.spec.questions import MAX_BURNOUT
from calibrate.pipeline.symbols.table import Symbols

_RT_OF_ONE_DAY = ("first_day", "last_day")  # built in, as R0 is


@dataclass(frozen=True)
class ForecastPlan:
    """The `[forecast]` table, with what it leaves to the model and the data worked out."""

    settings: Forecasting
    transmission: tuple[Name, ...]  # the parameters whose future is uncertain
    pool: float  # the trend's starting weight
    burnout: float


@dataclass(frozen=True)
class Scenario:
    name: str
    label: str
    tick: int  # from which it applies
    multiply: Mapping[Name, float]
    set: Mapping[Name, float]  # in each parameter's own unit


def build_derived(spec: Spec, window: Window, symbols: Symbols) -> dict[str, Expression]:
    """Here a parameter keeps its name, if a flow shares it."""
    model = symbols.model
    taken = {*model.scope, *model.families}
    flows = {name: key for name, key in flow_symbols(model).items() if name not in taken}
    derived = {}
    for name, table in spec.derived.items():
        with located(f"derived.{name}"):
            check_name(name)
            if table.on is not None and _tick(table.on, window) == 0:
                raise InputError(f"{table.on} is the start, which is outside the window. Change `on`.")
            derived[name] = symbols.expression(table.expression, more_names=flows)
    return derived


def build_periods(spec: Spec, window: Window, symbols: Symbols) -> dict[str, Period]:
    """The period of each R0 that the pipeline dates. Its other keys are checked on the way."""
    periods = {}
    for name, table in spec.reproduction.items():
        with located(f"reproduction.{name}"):
            if table.set and name in ("R0", *_RT_OF_ONE_DAY):
                raise InputError("is built in, so it takes no `set`. Give this one another name.")
            if table.since is not None or table.to is not None:
                periods[name] = _period(name, table, window)
            for changed in symbols.model.spread(table.set):
                symbols.require_parameter(changed, of_model=True)
    return periods


def plan_forecast(spec: Spec, problem: Problem, symbols: Symbols) -> ForecastPlan | None:
    settings = spec.forecasting
    if settings is None:
        return None
    if not symbols.grid.is_daily:
        raise InputError(f"a forecast needs dates, and a window of up to {MAX_DAYS} days.")
    with located("forecast.transmission"):
        named = [name for key in settings.transmission or () for name in symbols.model.members(key)]
        for name in named:
            symbols.require_parameter(name, of_model=True)
        transmission = named or transmission_parameters(problem)
    with located("forecast.pool"):
        pool = symbols.fixed_number(settings.pool, most=1)
    with located("forecast.burnout"):
        burnout = symbols.fixed_number(settings.burnout, most=MAX_BURNOUT)
    return ForecastPlan(settings, tuple(transmission), pool, burnout)


def build_scenarios(spec: Spec, window: Window, symbols: Symbols) -> tuple[Scenario, ...]:
    scenarios = []
    for name in spec.scenarios:
        with located(f"scenarios.{name}"):
            scenarios.append(_scenario(name, spec, window, symbols))
    return tuple(scenarios)


def _scenario(name: str, spec: Spec, window: Window, symbols: Symbols) -> Scenario:
    if name == "baseline":
        raise InputError("is the name of the forecast with no change. Rename it.")
    table = spec.scenarios[name]
    factors = symbols.model.spread(table.multiply)
    values = symbols.model.spread(table.set)
    for changed in (*factors, *values):
        symbols.require_parameter(changed)
    since = table.since or window.end
    horizon = window.end + timedelta(weeks=(spec.forecast or Forecasting()).weeks)
    if not window.start <= since < horizon:
        raise InputError(f"`from` is {since}; it must be from {window.start} and before {horizon}.")
    return Scenario(name, table.label or name.replace("_", " "), window.grid.tick(since), factors, values)


def _period(name: str, table: Reproduction, window: Window) -> Period:
    if name in _RT_OF_ONE_DAY:
        raise InputError("is built in, so it takes no dates. Give this one another name.")
    first = 0 if table.since is None else _tick(table.since, window)
    last = window.last_tick if table.to is None else _tick(table.to, window)
    return Period(first, last)


def _tick(moment: Moment, window: Window) -> int:
    if not window.start <= moment <= window.end:
        raise InputError(f"{moment} is outside the window, {window.start} to {window.end}. Change it.")
    return window.grid.tick(moment)
