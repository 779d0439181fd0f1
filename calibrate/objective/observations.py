"""An observed series, and what the model expects of each of its reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import helmert
from scipy.special import gammainc

from calibrate.common.arrays import Floats, Integers
from calibrate.common.clock import Clock, since
from calibrate.common.compiled import compiled
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import flow_key
from calibrate.objective.dynamics import Trajectories
from calibrate.objective.noise import Noise
from calibrate.series.series import Series

# Six free contrasts give seven daily effects that sum to zero and have unit variance.
_WEEKDAY_CONTRASTS = helmert(7).T * np.sqrt(7 / 6)


@dataclass(frozen=True)
class GammaDelay:
    """Days from event to report, rounded to whole days and cut off after `longest`. A day is `step` long."""

    mean: Expression
    sd: Expression
    longest: int
    step: float = 1.0

    def weights(self, values: Mapping[str, Any]) -> Floats:
        mean, sd = evaluate(self.mean, values), evaluate(self.sd, values)
        edges = self.step * np.maximum(np.arange(self.longest + 2) - 0.5, 0)[:, None]
        below = gammainc((mean / sd) ** 2, edges * mean / sd**2)
        return np.asarray(np.diff(below, axis=0) / below[-1])


@dataclass(frozen=True)
class ListedDelay:
    """The share reported after 0, 1, 2... days."""

    shares: tuple[float, ...]

    def weights(self, values: Mapping[str, Any]) -> Floats:
        return np.array([[share / sum(self.shares)] for share in self.shares])


@dataclass(frozen=True, eq=False)
class Observation:
    name: str
    series: Series
    clock: Clock
    quantity: Expression
    summed: bool  # a report is the quantity's total over its period, not its level on the day
    noise: Noise
    scale: Expression  # the noise's size or sd
    reported: Expression
    delay: GammaDelay | ListedDelay | None = None
    weekday_shocks: tuple[str, ...] = ()
    weekday_sd: float = 0.0
    lateness: str | None = None  # the shock by which the last reports are all less complete than usual

    @cached_property
    def observed(self) -> Floats:
        return np.array(self.series.values, dtype=float)

    @cached_property
    def censored(self) -> dict[int, tuple[float, float]]:
        """The range of each report that is known only to lie in one, by its row."""
        return {
            row: (low, high) for row, (low, high) in enumerate(self.series.bounds.T.tolist()) if low < high
        }

    @cached_property
    def last_days(self) -> Integers:
        return self.clock.ticks(since(self.clock.start, self.series.dates))

    @cached_property
    def lengths(self) -> Integers:
        if not self.summed:
            return np.ones_like(self.last_days)
        return self.last_days - self.clock.ticks(
            since(self.clock.start, self.series.dates) - self.series.days
        )

    @cached_property
    def _is_all_reported(self) -> bool:
        return bool(self.reported == 1)

    def days_needed(self, varying: set[str]) -> Integers | None:
        """The days on which its reports begin and end, or None if it must know those between as well."""
        if self.delay or self.weekday_shocks:
            return None
        if not self.summed:
            return self.last_days
        # Only a fixed multiple of each flow adds up over a period as it does over the period's days.
        flows = [symbol(name) for name in names_in(self.quantity) if name.startswith(flow_key(""))]
        factors = [self.reported, *(self.quantity.diff(flow) for flow in flows)]
        if self.quantity.subs(dict.fromkeys(flows, 0)) != 0 or any(
            names_in(each) & varying for each in factors
        ):
            return None
        return np.union1d(self.last_days, self.last_days - self.lengths)

    def daily(self, trajectories: Trajectories) -> Floats:
        """What a report of each single day is expected to be, as (day, batch)."""
        daily = trajectories.series(self.quantity, trajectories.at_reports)
        if self.delay:
            weights = self.delay.weights(trajectories.values) * np.ones(trajectories.batch)
            daily, events = np.zeros(daily.shape), np.array(daily, order="C")
            _delay(events, weights, int(self.summed), daily)
        if not self._is_all_reported:
            daily = daily * evaluate(self.reported, trajectories.at_reports)
        if self.weekday_shocks:
            weekdays = (
                self.clock.moments(len(daily) - 1).astype(np.int64) + 3
            ) % 7  # 1970 began on a Thursday
            daily = daily * self.weekday_factors(trajectories.values)[weekdays]
        return daily

    def weekday_factors(self, values: Mapping[str, Any]) -> Floats:
        """Monday to Sunday, with a mean of 1."""
        shocks = np.array([values[name] for name in self.weekday_shocks])
        factors = np.exp(self.weekday_sd * _WEEKDAY_CONTRASTS @ shocks)
        return np.asarray(factors / factors.mean(axis=0))

    def expected(self, trajectories: Trajectories) -> Floats:
        """What each report is expected to be, as (report, batch)."""
        out = np.empty((len(self.observed), trajectories.batch))
        last = trajectories.rows(self.last_days)
        lengths = last - trajectories.rows(self.last_days - self.lengths) if self.summed else self.lengths
        _total(np.require(self.daily(trajectories), requirements=["C", "W"]), last, lengths, out)
        if self.lateness:
            share, sd = (self.series.beside[key][:, None] for key in ("complete", "complete_sd"))
            out *= share * np.exp(-sd * trajectories.values[self.lateness])
        return out * np.array(self.noise.trials)[:, None] if self.noise.trials else out

    def scales(self, trajectories: Trajectories, days: Integers | slice | None = None) -> Floats:
        """The noise's scale on each report's date, or on these days. It has one row if it does not vary."""
        scales = np.atleast_2d(evaluate(self.scale, trajectories.at_reports) + np.zeros(trajectories.batch))
        if len(scales) > 1:
            scales = scales[trajectories.rows(self.last_days) if days is None else days]
        if (errors := self.series.beside.get("standard_error")) is None:
            return np.asarray(scales)
        return np.asarray(np.hypot(scales, errors[:, None] if days is None else np.median(errors[-5:])))

    def log_likelihood(self, trajectories: Trajectories) -> Floats:
        return self.log_density(self.expected(trajectories), self.scales(trajectories))

    def log_density(self, expected: Floats, scales: Floats) -> Floats:
        densities = self.noise.log_density(self.observed, expected, scales)
        for row, (lower, upper) in self.censored.items():
            densities[row] = self.noise.log_between(lower, upper, expected[row], scales[row % len(scales)])
        return densities

    def replicate(self, trajectories: Trajectories, rng: np.random.Generator) -> Floats:
        """Reports as they might have been. NaN for a member that cannot give any."""
        expected, scales = self.expected(trajectories), self.scales(trajectories)
        possible = np.isfinite(expected).all(axis=0) & (scales > 0).all(axis=0)
        replicas = self.noise.sample(np.where(possible, expected, 1), np.where(possible, scales, 1), rng)
        return np.where(possible, replicas, np.nan)


@compiled
def _delay(events: Floats, weights: Floats, first_day: int, out: Floats) -> None:
    """Days before the model's first are taken to be like it."""
    for day in range(first_day, len(events)):
        for lag in range(len(weights)):
            earlier = max(day - lag, first_day)
            for member in range(out.shape[1]):
                out[day, member] += weights[lag, member] * events[earlier, member]


@compiled
def _total(daily: Floats, last_days: Integers, lengths: Integers, out: Floats) -> None:
    for report in range(len(out)):
        last = last_days[report]
        for member in range(out.shape[1]):
            out[report, member] = daily[last, member]
        for day in range(last - lengths[report] + 1, last):
            for member in range(out.shape[1]):
                out[report, member] += daily[day, member]
