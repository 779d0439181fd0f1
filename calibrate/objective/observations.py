"""An observed series, and what the model expects of each of its observations.

From the model's quantity at each tick, in order: the delay, the proportion reported, the weekday effect,
the sum over each observation's period, and its completeness.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import helmert

from calibrate.common.arrays import Floats, Integers
from calibrate.common.compiled import compiled
from calibrate.common.names import Name
from calibrate.common.time_grid import TimeGrid
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import is_flow_key
from calibrate.objective.delays import GammaDelay, ListedDelay, delayed
from calibrate.objective.noise import Noise
from calibrate.objective.trajectories import Trajectories
from calibrate.series.series import Series

# Six free contrasts give seven daily effects that sum to zero and have unit variance.
_WEEKDAY_CONTRASTS = helmert(7).T * np.sqrt(7 / 6)
_THURSDAY = 3  # counting from Monday; NumPy's day 0, 1 January 1970, was one
RECENT_OBSERVATIONS = 5  # whose median standard error a forecast takes; set by hand


@dataclass(frozen=True, eq=False)
class Observation:
    name: Name
    series: Series
    grid: TimeGrid
    quantity: Expression
    summed: bool  # whether an observation is the quantity's total over its period, not its level at the end
    noise: Noise
    scale: Expression  # the noise's size or sd
    reported: Expression  # the proportion reported
    delay: GammaDelay | ListedDelay | None = None
    weekday_shocks: tuple[Name, ...] = ()
    weekday_sd: float = 0.0
    lateness: Name | None = None  # the shock by which the last observations are all less complete than usual

    @cached_property
    def observed(self) -> Floats:
        return np.array(self.series.values, dtype=float)

    @cached_property
    def censored(self) -> dict[int, tuple[float, float]]:
        """The range of each observation that is known only to lie in one, by its row."""
        bounds = self.series.bounds.T.tolist()
        return {row: (low, high) for row, (low, high) in enumerate(bounds) if low < high}

    @cached_property
    def last_ticks(self) -> Integers:
        """The tick at which each observation's period ends."""
        return self.grid.ticks(self.grid.time_to(self.series.dates))

    @cached_property
    def lengths(self) -> Integers:
        """The number of ticks that each observation covers."""
        if not self.summed:
            return np.ones_like(self.last_ticks)
        beginnings = self.grid.time_to(self.series.dates) - self.series.days
        return self.last_ticks - self.grid.ticks(beginnings)

    @cached_property
    def _is_all_reported(self) -> bool:
        return bool(self.reported == 1)

    def ticks_needed(self, varying: Collection[str]) -> Integers | None:
        """The ticks at which its periods begin and end, or None if it must know those between as well."""
        if self.delay or self.weekday_shocks:
            return None
        if not self.summed:
            return self.last_ticks
        # Only a fixed multiple of each flow adds up over a period as it does over the period's ticks.
        flows = [symbol(name) for name in names_in(self.quantity) if is_flow_key(name)]
        has_other_terms = self.quantity.subs(dict.fromkeys(flows, 0)) != 0
        factors = [self.reported, *(self.quantity.diff(flow) for flow in flows)]
        if has_other_terms or any(names_in(factor).intersection(varying) for factor in factors):
            return None
        return np.union1d(self.last_ticks, self.last_ticks - self.lengths)

    def by_tick(self, trajectories: Trajectories) -> Floats:
        """What an observation of each single tick is expected to be, as (tick, batch)."""
        expected = trajectories.series(self.quantity, trajectories.at_observations)
        if self.delay:
            first_tick = 1 if self.summed else 0  # a flow has no total at the start
            expected = delayed(expected, self.delay.weights(trajectories.values), first_tick)
        if not self._is_all_reported:
            expected = expected * evaluate(self.reported, trajectories.at_observations)
        if self.weekday_shocks:
            days = self.grid.moments(len(expected) - 1).astype(np.int64)
            expected = expected * self.weekday_factors(trajectories.values)[(days + _THURSDAY) % 7]
        return expected

    def weekday_factors(self, values: Mapping[str, Any]) -> Floats:
        """Monday to Sunday, with a mean of 1."""
        shocks = np.array([values[name] for name in self.weekday_shocks])
        factors = np.exp(self.weekday_sd * _WEEKDAY_CONTRASTS @ shocks)
        return np.asarray(factors / factors.mean(axis=0))

    def expected(self, trajectories: Trajectories) -> Floats:
        """What each observation is expected to be, as (observation, batch)."""
        last_rows = trajectories.rows(self.last_ticks)
        row_counts = self.lengths
        if self.summed:
            row_counts = last_rows - trajectories.rows(self.last_ticks - self.lengths)
        by_tick = np.require(self.by_tick(trajectories), requirements=["C", "W"])
        expected = np.empty((len(self.observed), trajectories.batch))
        _sum_periods(by_tick, last_rows, row_counts, expected)
        completeness = self.series.completeness
        if completeness and self.lateness:
            # One shock moves every proportion together, each by its own uncertainty.
            lateness = completeness.sd[:, None] * trajectories.values[self.lateness]
            expected *= completeness.proportion[:, None] * np.exp(-lateness)
        if self.noise.trials:
            expected *= np.array(self.noise.trials)[:, None]
        return expected

    def scales(self, trajectories: Trajectories, rows: Integers | slice | None = None) -> Floats:
        """The noise's scale for each observation, or at these rows of the trajectories.

        It has one row if it does not vary. An observation's own standard error is added in quadrature.
        """
        scales = np.atleast_2d(
            evaluate(self.scale, trajectories.at_observations) + np.zeros(trajectories.batch)
        )
        if len(scales) > 1:
            scales = scales[trajectories.rows(self.last_ticks) if rows is None else rows]
        errors = self.series.standard_errors
        if errors is None:
            return np.asarray(scales)
        if rows is None:
            return np.asarray(np.hypot(scales, errors[:, None]))
        return np.asarray(np.hypot(scales, np.median(errors[-RECENT_OBSERVATIONS:])))

    def log_likelihood(self, trajectories: Trajectories) -> Floats:
        """Of each observation, as (observation, batch)."""
        return self.log_density(self.expected(trajectories), self.scales(trajectories))

    def log_density(self, expected: Floats, scales: Floats) -> Floats:
        densities = self.noise.log_density(self.observed, expected, scales)
        for row, (lower, upper) in self.censored.items():
            densities[row] = self.noise.log_between(lower, upper, expected[row], scales[row % len(scales)])
        return densities

    def replicate(self, trajectories: Trajectories, rng: np.random.Generator) -> Floats:
        """A replicate of the observations for each member of the batch."""
        return self.sample(self.expected(trajectories), self.scales(trajectories), rng)

    def sample(self, expected: Floats, scales: Floats, rng: np.random.Generator) -> Floats:
        """Observations as they might have been. NaN for a member that cannot give any."""
        is_possible = np.isfinite(expected).all(axis=0) & (scales > 0).all(axis=0)
        replicates = self.noise.sample(
            np.where(is_possible, expected, 1), np.where(is_possible, scales, 1), rng
        )
        return np.where(is_possible, replicates, np.nan)


@compiled
def _sum_periods(by_tick: Floats, last_rows: Integers, row_counts: Integers, out: Floats) -> None:
    for period in range(len(out)):
        last = last_rows[period]
        for member in range(out.shape[1]):
            out[period, member] = by_tick[last, member]
        for row in range(last - row_counts[period] + 1, last):
            for member in range(out.shape[1]):
                out[period, member] += by_tick[row, member]
