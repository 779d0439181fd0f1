"""Run the calibrated model on past its data, from each posterior draw, with transmission uncertain.

A parameter's future is its value on the last day times exp(drift). For transmission,

    drift = (reversion towards Rt = 1, and its recent trend) * (1 - damping ** weeks) + random changes

Forecasts need a tick for each day, so here ticks are days.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from calibrate.analysis.derived import full_outputs, values_on
from calibrate.analysis.parts import separate_parts
from calibrate.analysis.reproduction import reproduction_number
from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.models.evaluation import evaluate
from calibrate.models.model import Model
from calibrate.objective.dynamics import Dynamics, Steering
from calibrate.objective.problem import Problem
from calibrate.objective.schedules import RandomWalk
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.problem.questions import ForecastPlan
from calibrate.pipeline.spec import Forecasting
from calibrate.solver import ParameterPath, Path

# These were set by hand, and `make tune` does not fit them. FALL_REVERSION and STEADY_VARIANCE were chosen on the
# European and influenza archives of docs/skill.md. The rest were set by judgement, and kept when scored on those.
TAIL_DF = 5.0  # degrees of freedom of Student's t, since some futures are much rougher than others
MAX_LOG_DRIFT = 2.0
SHOCK_DECAY = 0.75  # the proportion of a random change that is left a week later

# Transmission.
TREND_DAYS = 7  # over which its recent trend is measured
FALL_REVERSION = 0.7  # a fall reverts this much as far as a rise, since immunity keeps it going
SWING_DAYS = 42  # over which its recent changes are measured
USUAL_WEEKLY_CHANGE = 0.14  # in its logarithm
STEADY_VARIANCE = 0.8  # the proportion of its variance that does not depend on recent changes
MAX_VOLATILITY_FACTOR = 2.0

# Other parameters that follow a random walk, such as the proportion who die.
SLOW_TREND_DAYS = 21  # over which the recent trend is measured
SLOW_TREND_WEEKS = 2.5  # weeks' worth of that trend which is still to come
SLOW_NOISE = 0.45  # the proportion of the random walk's sd that goes on

MAX_FAILED = 0.5  # Set by hand: if more of the solves fail, the rest do not stand for the posterior.


@dataclass(frozen=True, eq=False)
class Projection:
    """One future for each draw. Scenarios share it, so that they differ only by what they change."""

    problem: Problem
    values: Floats  # parameter, draw
    days: int  # from the model's start to the end of the forecast
    drifts: Mapping[str, Floats]  # each parameter's log change since the data's end, as (day, draw)
    extra_outputs: tuple[str, ...] = ()  # wanted beside the usual ones

    @cached_property
    def baseline(self) -> Trajectories:
        """The futures with no scenario."""
        return self.solve({})

    def solve(self, changes: Steering) -> Trajectories:
        """Solve every future, with these changes made to the parameters' paths after their drift."""

        def steer(name: str, path: ParameterPath) -> ParameterPath:
            if name in self.drifts:
                path = _drifted(path, self.drifts[name])
            if name in changes:
                path = changes[name](path)
            return path

        steering = {name: partial(steer, name) for name in (*self.drifts, *changes)}
        outputs = [*full_outputs(self.problem), *self.extra_outputs]
        with np.errstate(all="ignore"):
            return self.problem.solve(self.values, last_tick=self.days, outputs=outputs, steering=steering)


def mostly_failed(trajectories: Trajectories) -> bool:
    """Return whether too many of the solves failed for the rest to be shown."""
    return bool(trajectories.solution.failed.mean() > MAX_FAILED)


def _drifted(path: ParameterPath, drift: Floats) -> ParameterPath:
    """Return the path with its last days scaled by exp(drift)."""
    days_before = path.intervals + 1 - len(drift)
    unchanged = np.ones((days_before, drift.shape[1]))
    return path.scaled(Path.through(np.concatenate([unchanged, np.exp(drift)])))


def project(problem: Problem, values: Floats, plan: ForecastPlan, rng: np.random.Generator) -> Projection:
    """Draw how transmission, and whatever else follows a random walk, goes on from the last day."""
    dynamics = problem.dynamics
    with np.errstate(all="ignore"):
        past = problem.solve(values, outputs=dynamics.model.compartments)
    # A normal times this is Student's t. Each future has one, so it is rough or calm throughout.
    roughness = np.sqrt(TAIL_DF / rng.chisquare(TAIL_DF, past.batch))
    futures = _Futures(dynamics, past, plan.settings, roughness, rng)

    drifts: dict[str, Floats] = {}
    for part in _independent_parts(dynamics.model, plan.transmission):
        names = [name for name in plan.transmission if name in part.parameters]
        if names:
            drifts |= futures.transmission_drifts(part, names)

    transmission_walks = [walk for name in plan.transmission for walk in dynamics.walks(name)]
    for name, schedule in dynamics.schedules.items():
        if isinstance(schedule, RandomWalk) and schedule not in transmission_walks:
            drifts[name] = futures.slow_drift(name, schedule)

    clipped = {name: np.clip(drift, -MAX_LOG_DRIFT, MAX_LOG_DRIFT) for name, drift in drifts.items()}
    return Projection(problem, values, problem.last_tick + futures.days, clipped)


def _independent_parts(model: Model, transmission: Sequence[Name]) -> list[Model]:
    """Return the groups that do not infect each other, or the whole model if they share their transmission."""
    parts = list(separate_parts(model).values())
    for name in transmission:
        owners = [part for part in parts if name in part.parameters]
        if len(owners) != 1:
            return [model]
    return parts


@dataclass(frozen=True, eq=False)
class _Futures:
    """Draws the drifts that follow one fitted past. A drift is (day, draw), and 0 on the data's last day."""

    dynamics: Dynamics
    past: Trajectories
    settings: Forecasting
    roughness: Floats  # a factor on each draw's random changes
    rng: np.random.Generator

    @property
    def days(self) -> int:
        return 7 * self.settings.weeks

    @property
    def weeks_ahead(self) -> Floats:
        return np.arange(self.days + 1)[:, None] / 7

    def transmission_drifts(self, part: Model, names: Sequence[Name]) -> dict[str, Floats]:
        """Draw the drifts of one part's transmission parameters, which differ only by their own trends."""
        settings = self.settings
        phased_in = 1 - settings.damping**self.weeks_ahead
        weekly_sd = settings.volatility * self._volatility_factor(names[0])
        common = self._reversion(part) * phased_in + self._random_changes(weekly_sd)
        return {
            name: common + settings.trend * self._recent_trend(name, TREND_DAYS) * phased_in for name in names
        }

    def slow_drift(self, name: str, walk: RandomWalk) -> Floats:
        """Draw the drift of another random walk, such as fatality's.

        These move slowly and steadily, so more of their trend lasts and less of their noise.
        """
        phased_in = 1 - SHOCK_DECAY**self.weeks_ahead
        trend = SLOW_TREND_WEEKS * self._recent_trend(name, SLOW_TREND_DAYS) * phased_in
        return trend + self._random_changes(SLOW_NOISE * evaluate(walk.sd, self.past.values))

    def _reversion(self, part: Model) -> Floats:
        """Return the change in log transmission that takes the last day's Rt part of the way to 1."""
        with np.errstate(all="ignore"):
            log_rt = np.log(reproduction_number(part, values_on(part, self.past, -1)))
        log_rt = np.nan_to_num(log_rt, nan=0, posinf=0, neginf=0)
        return np.asarray(-self.settings.reversion * np.where(log_rt < 0, FALL_REVERSION, 1) * log_rt)

    def _random_changes(self, weekly_sd: float | Floats) -> Floats:
        """Draw a daily AR(1) process from zero, whose shocks in a week add up to this sd before they decay."""
        draws = self.past.batch
        shocks = self.rng.standard_normal((self.days, draws)) * self.roughness * weekly_sd / np.sqrt(7)
        daily_decay = SHOCK_DECAY ** (1 / 7)
        changes = np.zeros((self.days + 1, draws))
        for day, shock in enumerate(shocks):
            changes[day + 1] = daily_decay * changes[day] + shock
        return changes

    def _recent_trend(self, name: str, days: int) -> Floats | float:
        """Return the weekly change in a parameter's logarithm over its last days, or 0 if it has no random walk."""
        if name not in self.past.paths or not self.dynamics.walks(name):
            return 0.0
        recent = self.past.in_time[name][-1 - days :]
        return np.asarray(np.log(recent[-1] / recent[0]) * 7 / (len(recent) - 1))

    def _volatility_factor(self, name: str) -> Floats | float:
        """Return a factor on the volatility, from how much a transmission parameter has lately swung."""
        if not self.dynamics.walks(name) or self.past.last_tick < 7:
            return 1.0
        logs = np.log(self.past.in_time[name][-1 - SWING_DAYS :])
        mean_square_change = np.mean((logs[7:] - logs[:-7]) ** 2, axis=0)
        variance = STEADY_VARIANCE + (1 - STEADY_VARIANCE) * mean_square_change / USUAL_WEEKLY_CHANGE**2
        return np.asarray(np.minimum(np.sqrt(variance), MAX_VOLATILITY_FACTOR))
