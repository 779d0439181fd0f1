"""Run the calibrated model on past its data, from each posterior draw, with transmission uncertain."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from calibrate.analysis.derived import full_outputs, values_on
from calibrate.analysis.parts import separate_parts
from calibrate.analysis.reproduction import reproduction_number
from calibrate.common.arrays import Floats
from calibrate.models.evaluation import evaluate
from calibrate.objective.dynamics import Dynamics
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.objective.schedules import RandomWalk
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.problem.questions import ForecastPlan, Scenario
from calibrate.solver import ParameterPath, Path

# Chosen on the European and influenza archives.
FALLS_LAST = 0.7  # a fall reverts this much as far as a rise, since immunity keeps it going
TAIL_DF = 5.0  # some futures are much rougher than others
LARGEST_LOG_CHANGE = 2.0
USUAL_CHANGE = 0.14  # of log transmission in a week
CALM = 0.8  # the share of the variance that does not depend on recent change
MOST_VOLATILITY = 2.0
MEMORY = 0.75  # the share of a random change that is left a week later
SLOW_TREND = 2.5  # weeks' worth of a share's recent trend that is still to come
SLOW_NOISE = 0.45  # of its walk's sd


@dataclass(frozen=True, eq=False)
class Projection:
    """One future for each draw. Scenarios share it, so that they differ only by what they change."""

    problem: Problem
    values: Floats
    days: int  # from the model's start to the end of the forecast
    drifts: Mapping[str, Floats]  # each parameter's log change since the data's end, as (day, draw)
    also: tuple[str, ...] = ()  # outputs that are wanted beside the usual

    @cached_property
    def baseline(self) -> Trajectories:
        return self.solve()

    def solve(self, scenario: Scenario | None = None) -> Trajectories:
        changes: dict[str, list[Callable[[ParameterPath], ParameterPath]]] = {
            name: [partial(_drifted, drift)] for name, drift in self.drifts.items()
        }
        if scenario:
            for name, factor in scenario.multiply.items():
                changes.setdefault(name, []).append(partial(_multiplied, scenario.tick, factor))
            for name, level in scenario.set.items():
                changes.setdefault(name, []).append(partial(_set, scenario.tick, level))
        steering = {
            name: partial(reduce, lambda path, change: change(path), each) for name, each in changes.items()
        }
        with np.errstate(all="ignore"):
            return self.problem.solve(
                self.values,
                last_tick=self.days,
                outputs=[*full_outputs(self.problem), *self.also],
                steering=steering,
            )


def _drifted(drift: Floats, path: ParameterPath) -> ParameterPath:
    past = np.ones((path.intervals + 1 - len(drift), drift.shape[1]))
    return path.scaled(Path.through(np.concatenate([past, np.exp(drift)])))


def _multiplied(tick: int, factor: float, path: ParameterPath) -> ParameterPath:
    return path.scaled_from(tick, factor)


def _set(tick: int, value: float, path: ParameterPath) -> ParameterPath:
    return path.set_from(tick, value)


def project(problem: Problem, values: Floats, plan: ForecastPlan, rng: np.random.Generator) -> Projection:
    """Draw how transmission, and whatever else follows a random walk, goes on from the last day."""
    settings = plan.settings
    dynamics, days = problem.dynamics, 7 * settings.weeks
    with np.errstate(all="ignore"):
        past = problem.solve(values, outputs=dynamics.model.compartments)
    roughness = np.sqrt(TAIL_DF / rng.chisquare(TAIL_DF, past.batch))
    weeks_ahead = np.arange(days + 1)[:, None] / 7

    def wander(weekly_sd: float | Floats) -> Floats:
        drift = np.zeros((days + 1, past.batch))
        for day, shock in enumerate(
            rng.standard_normal((days, past.batch)) * roughness * weekly_sd / np.sqrt(7)
        ):
            drift[day + 1] = MEMORY ** (1 / 7) * drift[day] + shock
        return drift

    def recent_trend(name: str, span: int) -> Floats | float:
        """The weekly change in the logarithm over the last `span` days, if it follows a walk."""
        if name not in past.paths or not dynamics.walks(name):
            return 0.0
        recent = past.in_time[name][-1 - span :]
        return np.asarray(np.log(recent[-1] / recent[0]) * 7 / (len(recent) - 1))

    faded = 1 - settings.damping**weeks_ahead
    drifts: dict[str, Floats] = {}
    # Groups that do not infect each other go their own ways, if they have their own transmission.
    parts = list(separate_parts(dynamics.model).values())
    if any(sum(name in part.parameters for part in parts) != 1 for name in plan.transmission):
        parts = [dynamics.model]
    for part in parts:
        if not (names := [name for name in plan.transmission if name in part.parameters]):
            continue
        with np.errstate(all="ignore"):
            log_rt = np.log(reproduction_number(part, values_on(part, past, -1)))
        log_rt = np.nan_to_num(log_rt, nan=0, posinf=0, neginf=0)
        towards_one = -settings.reversion * np.where(log_rt < 0, FALLS_LAST, 1) * log_rt
        shared = towards_one * faded + wander(settings.volatility * _volatility(dynamics, past, names[0]))
        drifts |= {name: shared + settings.trend * recent_trend(name, 7) * faded for name in names}
    # Shares such as fatality move slowly and steadily, so more of their trend lasts and less of their noise.
    carried = [walk for name in plan.transmission for walk in dynamics.walks(name)]
    for name, schedule in dynamics.schedules.items():
        if isinstance(schedule, RandomWalk) and schedule not in carried:
            lasting = SLOW_TREND * recent_trend(name, 21) * (1 - MEMORY**weeks_ahead)
            drifts[name] = lasting + wander(SLOW_NOISE * evaluate(schedule.sd, past.values))
    limited = {
        name: np.clip(drift, -LARGEST_LOG_CHANGE, LARGEST_LOG_CHANGE) for name, drift in drifts.items()
    }
    return Projection(problem, values, problem.last_tick + days, limited)


def burnt_out(
    projection: Projection, names: Sequence[str], observation: Observation, usual: float, rate: float
) -> Projection:
    """Transmission falls by `rate` for each report beyond the `usual` of a day, as if it used up susceptibles.

    The fall and the reports depend on each other, so they are brought to agree in a few damped rounds.
    """
    today, drifts = projection.problem.last_tick, projection.drifts
    fall: Any = 0.0
    for step in (0.4, 0.5, 0.6, 0.7):
        excess = np.nan_to_num(observation.by_tick(projection.baseline)[today + 1 :]) - usual
        implied = np.clip(rate * np.cumsum(np.insert(excess, 0, 0, axis=0), axis=0), -0.5, LARGEST_LOG_CHANGE)
        fall = fall + step * (implied - fall)
        projection = replace(projection, drifts={**drifts, **{name: drifts[name] - fall for name in names}})
    return projection


def _volatility(dynamics: Dynamics, past: Trajectories, transmission: str) -> Floats | float:
    """A factor on the volatility, from how much transmission has swung in the last six weeks."""
    if not dynamics.walks(transmission) or past.last_tick < 7:
        return 1.0
    recent = np.log(past.in_time[transmission][-43:])
    variance = CALM + (1 - CALM) * np.mean((recent[7:] - recent[:-7]) ** 2, axis=0) / USUAL_CHANGE**2
    return np.asarray(np.minimum(np.sqrt(variance), MOST_VOLATILITY))
