"""A pipeline and its data become a `Problem`, and the questions to ask of its posterior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import timedelta

from calibrate.analysis.derived import Period
from calibrate.common.clock import Moment
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.words import NAME
from calibrate.models.expressions import Expression, is_sum_of, symbol
from calibrate.models.model import flow_key
from calibrate.models.reading import parse_model
from calibrate.models.schema import check_name
from calibrate.objective.dynamics import Dynamics
from calibrate.objective.problem import Problem
from calibrate.objective.schedules import Schedule
from calibrate.objective.unknowns import Unknowns
from calibrate.pipeline.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.observing import flow_names, observation
from calibrate.pipeline.plausibility import doubts
from calibrate.pipeline.quantities import Quantities
from calibrate.pipeline.reader import Reader
from calibrate.pipeline.settling import equilibrium_of
from calibrate.pipeline.spec import MAX_DAYS, MAX_UNKNOWNS, Forecasting, Reproduction, Spec
from calibrate.pipeline.transmission import transmission_parameters
from calibrate.pipeline.varying import schedules_of
from calibrate.pipeline.window import Window, cut_window


@dataclass(frozen=True)
class Scenario:
    name: str
    label: str
    day: int
    multiply: Mapping[str, float]
    set: Mapping[str, float]


@dataclass(frozen=True)
class CalibrationProblem:
    pipeline: Pipeline
    inputs: Inputs
    window: Window
    problem: Problem
    derived: Mapping[str, Expression]
    periods: Mapping[str, Period]  # of each R0 that the pipeline dates
    forecast: Forecasting | None
    scenarios: tuple[Scenario, ...]
    warnings: tuple[str, ...]
    following: tuple[str, ...]  # parameters whose formulas follow the state or the time
    formulas: Mapping[str, str]  # as they were written
    pool: float = 0.0  # the trend's starting weight in the forecast
    burnout: float = 0.0

    @property
    def counted(self) -> dict[str, Expression]:
        """The derived quantities that count events each day, such as deaths, of which scenarios avert some."""
        flows = {symbol(flow_key(name)) for name in self.problem.dynamics.model.flows}
        return {
            name: each
            for name, each in self.derived.items()
            if not self.pipeline.spec.derived[name].running_total and is_sum_of(each, flows)
        }


def assemble(pipeline: Pipeline, inputs: Inputs | None = None) -> CalibrationProblem:
    """Without `inputs`, the pipeline's sources are read."""
    inputs = inputs or Reader(pipeline.origin).read(pipeline)
    spec, window = pipeline.spec, cut_window(pipeline, inputs)
    model = parse_model(pipeline.model.text, pipeline.model.name, pipeline.model.origin)
    with located(pipeline.origin):
        if spec.preset:
            model = model.with_values(preset=spec.preset)
        clock = window.clock
        if not clock.is_dated:
            model = replace(model, time_unit=clock.unit, first_time=clock.first_time)
        absent = [name for name in spec.observe if name not in window.observed]
        # An optional series that is absent leaves its parameters unused, and its sizes without meaning.
        sizes = {
            f"{size}_{name}": 1.0
            for name in absent
            for size in ("first", "total", "swing", "report_days", "years")
        }
        quantities = Quantities(spec, model, sizes | dict(window.constants), clock)
        model = quantities.model
        observations, derived, schedules, periods, warnings = [], {}, dict[str, Schedule](), {}, list[str]()
        for name, series in window.observed.items():
            with located(f"observe.{name}"):
                observations.append(
                    observation(name, spec.observe[name], series, window, quantities, warnings)
                )
        for name, table in spec.derived.items():
            with located(f"derived.{name}"):
                check_name(name)
                if table.on is not None and _tick(table.on, window) == 0:
                    raise InputError(f"{table.on} is the start, which is outside the window. Change `on`.")
                derived[name] = quantities.expression(table.expression, flow_names(model, hiding=False))
        idle = _idle_parameters(spec, absent, quantities)
        for name, variation in spec.vary.items():
            with located(f"vary.{name}"):
                if name not in idle:
                    schedules |= schedules_of(name, variation, window, quantities)
        for name, variant in spec.reproduction.items():
            with located(f"reproduction.{name}"):
                if variant.set and name in ("R0", "first_day", "last_day"):
                    raise InputError("is built in, so it takes no `set`. Give this one another name.")
                if variant.since is not None or variant.to is not None:
                    periods[name] = _period(name, variant, window)
                for changed in model.spread(variant.set):
                    quantities.require_parameter(changed, of_model=True)
        with located("equilibrium"):
            equilibrium = None if spec.equilibrium is None else equilibrium_of(spec.equilibrium, quantities)
        formulas = quantities.ordered_formulas()
        unknowns = [each for each in quantities.unknowns if each.name not in idle]
        if len(unknowns) > MAX_UNKNOWNS:
            raise InputError(
                f"there are {len(unknowns)} unknowns, over the limit of {MAX_UNKNOWNS}. Space a walk's knots wider."
            )
        for name in spec.fit.guess:
            with located("fit.guess"):
                require_known(name, (each.name for each in unknowns), "free parameter")
        formulas = {name: formula for name, formula in formulas.items() if name not in idle}
        dynamics = Dynamics(model, clock, quantities.fixed, formulas, schedules, equilibrium)
        problem = Problem(Unknowns(unknowns), dynamics, tuple(observations), window.days)
        warnings += doubts(spec, problem)
        forecast = _forecast(spec, problem, quantities)
        with located("forecast.pool"):
            pool = quantities.fixed_share(forecast.pool if forecast else 0.0, 1)
        with located("forecast.burnout"):
            burnout = quantities.fixed_share(forecast.burnout if forecast else 0.0, 10)
        scenarios = tuple(_scenario(name, spec, window, quantities) for name in spec.scenarios)
    return CalibrationProblem(
        pipeline,
        inputs,
        window,
        problem,
        derived,
        periods,
        forecast,
        scenarios,
        tuple(dict.fromkeys(warnings)),
        tuple(quantities.following),
        {name: text for name, text in quantities.written.items() if name not in idle},
        pool,
        burnout,
    )


def _period(name: str, variant: Reproduction, window: Window) -> Period:
    if name in ("first_day", "last_day"):
        raise InputError("is built in, so it takes no dates. Give this one another name.")
    first = 0 if variant.since is None else _tick(variant.since, window)
    return Period(first, window.days if variant.to is None else _tick(variant.to, window))


def _tick(moment: Moment, window: Window) -> int:
    if not window.start <= moment <= window.end:
        raise InputError(f"{moment} is outside the window, {window.start} to {window.end}. Change it.")
    return window.clock.tick(moment)


def _idle_parameters(spec: Spec, absent: list[str], quantities: Quantities) -> set[str]:
    """The pipeline's own parameters that only absent series use."""
    needed = set(quantities.used)
    for name in absent:
        table = spec.observe[name]
        delay = (table.delay.mean, table.delay.sd) if table.delay else ()
        for text in (table.flow, table.compartment, table.reported, table.size, table.sd, *delay):
            quantities.used |= set(NAME.findall(text)) if isinstance(text, str) else set()
    return set(quantities.extras) & quantities.used - needed


def _forecast(spec: Spec, problem: Problem, quantities: Quantities) -> Forecasting | None:
    if (table := spec.forecasting) is None:
        return None
    if not problem.dynamics.clock.is_daily:
        raise InputError(f"a forecast needs dates, and a window of up to {MAX_DAYS} days.")
    with located("forecast.transmission"):
        names = [name for key in table.transmission or () for name in quantities.model.members(key)]
        for name in names:
            quantities.require_parameter(name, of_model=True)
        return table.model_copy(update={"transmission": names or transmission_parameters(problem)})


def _scenario(name: str, spec: Spec, window: Window, quantities: Quantities) -> Scenario:
    table = spec.scenarios[name]
    with located(f"scenarios.{name}"):
        if name == "baseline":
            raise InputError("is the name of the forecast with no change. Rename it.")
        multiply, fixed = (quantities.model.spread(each) for each in (table.multiply, table.set))
        for changed in (*multiply, *fixed):
            quantities.require_parameter(changed)
        since, last = (
            table.since or window.end,
            window.end + timedelta(weeks=spec.forecasting.weeks if spec.forecasting else 0),
        )
        if not window.start <= since < last:
            raise InputError(f"`from` is {since}; it must be from {window.start} and before {last}.")
    return Scenario(name, table.label or name.replace("_", " "), (since - window.start).days, multiply, fixed)
