"""The passes, in order: a loaded pipeline and its data become a `CalibrationProblem`."""

from collections.abc import Mapping
from dataclasses import dataclass

from calibrate.analysis.derived import Period
from calibrate.common.errors import located, require_known
from calibrate.common.names import Name
from calibrate.models.expressions import Expression, in_order, is_sum_of, symbol
from calibrate.models.model import Model, flow_key
from calibrate.models.reading import build_model
from calibrate.objective.dynamics import Dynamics
from calibrate.objective.free_parameters import FreeParameters
from calibrate.objective.prior_syntax import is_prior
from calibrate.objective.problem import Problem
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.data.reader import Reader
from calibrate.pipeline.data.window import Window, cut_window
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.problem.equilibrium import build_equilibrium
from calibrate.pipeline.problem.observations import build_observations
from calibrate.pipeline.problem.plausibility import warnings_before_fitting
from calibrate.pipeline.problem.questions import (
    ForecastPlan,
    Scenario,
    build_derived,
    build_periods,
    build_scenarios,
    plan_forecast,
)
from calibrate.pipeline.spec import Spec
from calibrate.pipeline.symbols.resolving import resolve_symbols
from calibrate.pipeline.symbols.table import Symbols
from calibrate.pipeline.symbols.usage import check_extras_are_used


@dataclass(frozen=True)
class CalibrationProblem:
    """The problem to fit, with where it came from and the questions to ask of its posterior."""

    pipeline: Pipeline
    inputs: Inputs
    window: Window
    problem: Problem
    derived: Mapping[str, Expression]
    periods: Mapping[str, Period]  # of each R0 that the pipeline dates
    forecast: ForecastPlan | None
    scenarios: tuple[Scenario, ...]
    warnings: tuple[str, ...]
    following: tuple[Name, ...]  # parameters whose formulas follow the state or the time
    formulas: Mapping[Name, str]  # as they were written

    @property
    def counted(self) -> dict[str, Expression]:
        """The derived quantities that count events each day, such as deaths, of which scenarios avert some."""
        flows = {symbol(flow_key(name)) for name in self.problem.dynamics.model.flows}
        return {
            name: expression
            for name, expression in self.derived.items()
            if not self.pipeline.spec.derived[name].running_total and is_sum_of(expression, flows)
        }


def assemble(pipeline: Pipeline, inputs: Inputs | None = None) -> CalibrationProblem:
    """Without `inputs`, the pipeline's sources are read."""
    spec = pipeline.spec
    inputs = inputs or Reader(pipeline.origin).read(pipeline)
    window = cut_window(pipeline, inputs)
    model = _resolve_model(pipeline, window)
    with located(pipeline.origin):
        symbols = resolve_symbols(spec, model, window)
        problem = _build_problem(spec, window, symbols)
        derived = build_derived(spec, window, symbols)
        periods = build_periods(spec, window, symbols)
        # After the expressions, since a misspelt name in one of those is the likelier fault.
        check_extras_are_used(symbols, spec)
        return CalibrationProblem(
            pipeline=pipeline,
            inputs=inputs,
            window=window,
            problem=problem,
            derived=derived,
            periods=periods,
            warnings=tuple(dict.fromkeys(warnings_before_fitting(spec, problem))),
            forecast=plan_forecast(spec, problem, symbols),
            scenarios=build_scenarios(spec, window, symbols),
            following=tuple(symbols.following),
            formulas=_written_formulas(spec, symbols),
        )


def _resolve_model(pipeline: Pipeline, window: Window) -> Model:
    """With the pipeline's preset, and in its unit of time."""
    model = build_model(pipeline.model)
    if pipeline.spec.preset:
        with located(pipeline.origin):
            model = model.with_values(preset=pipeline.spec.preset)
    return model.in_time(window.grid.clock.unit, window.grid.first_time)


def _build_problem(spec: Spec, window: Window, symbols: Symbols) -> Problem:
    observations = build_observations(spec, window, symbols)
    equilibrium = build_equilibrium(spec, symbols)
    dynamics = Dynamics(
        symbols.model,
        window.grid,
        symbols.numbers,
        in_order(symbols.formulas),
        symbols.schedules,
        equilibrium,
    )
    with located("fit.guess"):
        for name in spec.fit.guess:
            require_known(name, symbols.free, "free parameter")
    return Problem(FreeParameters(list(symbols.free.values())), dynamics, observations, window.last_tick)


def _written_formulas(spec: Spec, symbols: Symbols) -> dict[Name, str]:
    return {
        name: given
        for name, given in (spec.parameters | spec.initial).items()
        if isinstance(given, str) and not is_prior(given) and name not in symbols.idle
    }
