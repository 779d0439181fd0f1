"""The ways in which a parameter varies in time.

Each turns the parameter's own value into a path between some times, which count from the start.
Past its last date, a schedule holds its last value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.clock import DATED, Clock
from calibrate.common.names import Name
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression
from calibrate.solver import ParameterPath, Path, PeoplePath

Values = Mapping[str, Any]

RECENT_TICKS = 7  # of driving data, whose mean carries on after them: a week, so that no weekday dominates
SHORTEST_RAMP = 1e-300  # so that two knots at one time make a step


@dataclass(frozen=True)
class _Changes:
    # Numbers, in order. If any is fitted they are all expressions, and the one listed later wins.
    times: tuple[Any, ...]
    levels: tuple[Expression, ...]

    @property
    def are_fitted(self) -> bool:
        return not isinstance(self.times[0], float)

    def _all_levels(self, own: Any, values: Values) -> Floats:
        """The parameter's own value and then each level, as (level, batch)."""
        return _stack([own, *(evaluate(level, values) for level in self.levels)])

    def _blended(self, own: Any, values: Values, progress: Sequence[Floats]) -> Floats:
        """Each change in turn moves the value towards its level, by its `progress` from 0 to 1."""
        value = own
        for level, proportion in zip(self.levels, progress, strict=True):
            value = value + (evaluate(level, values) - value) * np.clip(proportion, 0, 1)
        return np.asarray(value)


class Steps(_Changes):
    """Each level holds from its time on."""

    kind: ClassVar[str] = "steps"  # in a summary

    def path(self, own: Any, values: Values, times: Floats) -> Path:
        if not self.are_fitted:
            changes_made = np.searchsorted(self.times, _midpoints(times))
            return Path.stepped(self._all_levels(own, values)[changes_made])
        # An interval that holds a change has the mean of its two parts, so the likelihood is continuous in it.
        ends = times[1:, None]
        lengths = np.diff(times)[:, None]
        progress = [(ends - evaluate(time, values)) / lengths for time in self.times]
        return Path.stepped(self._blended(own, values, progress))


class Ramps(_Changes):
    """Straight lines from the start through each level at its time."""

    kind: ClassVar[str] = "ramps"

    def path(self, own: Any, values: Values, times: Floats) -> Path:
        if not self.are_fitted:
            return Path.through(_interpolate(self.times, self._all_levels(own, values), times))
        # A knot that is drawn before the one listed ahead of it waits for that one.
        knots = np.maximum.accumulate(_stack([0, *(evaluate(time, values) for time in self.times)]))
        lengths = np.maximum(np.diff(knots, axis=0), SHORTEST_RAMP)
        progress = [
            (times[:, None] - first) / length for first, length in zip(knots[:-1], lengths, strict=True)
        ]
        return Path.through(self._blended(own, values, progress))


@dataclass(frozen=True)
class RandomWalk:
    """A random walk in the logarithm, straight between knots.

    With standard normal shocks ε and momentum ρ, the standardised moves are an AR(1) process of variance 1:

        m₁ = ε₁,   mₖ = ρ mₖ₋₁ + √(1 − ρ²) εₖ.

    Between knots that are Δ apart, the logarithm changes by sd · √(Δ / week) · mₖ. The parameter's own value
    is the walk's geometric mean: unlike its first value, that speaks for the whole window.
    """

    kind: ClassVar[str] = "walk"

    knots: tuple[float, ...]
    shocks: tuple[Name, ...]  # one for each knot
    sd: Expression  # of the change in one of the clock's weeks
    momentum: float = 0.0
    clock: Clock = DATED

    @cached_property
    def _loadings(self) -> Floats:
        """The log-level at the start and at each knot (rows), for one unit of each shock (columns) and sd 1."""
        moves = np.eye(len(self.knots))
        for knot in range(1, len(moves)):
            moves[knot] = self.momentum * moves[knot - 1] + np.sqrt(1 - self.momentum**2) * moves[knot]
        weeks = np.diff([0, *self.knots]) / self.clock.week
        moves *= np.sqrt(weeks)[:, None]
        levels = np.vstack([np.zeros(len(moves)), moves.cumsum(axis=0)])
        window = self.clock.points_to_average(self.knots[-1])
        mean_level = _interpolate(self.knots, levels, window).mean(axis=0)
        return np.asarray(levels - mean_level)

    def shocks_for(self, levels: Floats) -> Floats:
        """The shocks that give these log-levels at the start and the knots, which are in units of the sd."""
        return np.asarray(np.linalg.solve(np.diff(self._loadings, axis=0), np.diff(levels)), dtype=float)

    def path(self, own: Any, values: Values, times: Floats) -> Path:
        shocks = np.array([values[name] for name in self.shocks]).reshape(len(self.shocks), -1)
        log_levels = self._loadings @ shocks * evaluate(self.sd, values)
        return Path.through(own * np.exp(_interpolate(self.knots, log_levels, times)))


@dataclass(frozen=True, eq=False)
class Driven:
    """A value from data for the interval up to each of `ends`. Past them, the mean of the most recent."""

    kind: ClassVar[str] = "driven"

    ends: Floats
    levels: Floats
    per: Name | None = None  # if the data count people, the compartment that they leave

    def path(self, own: Any, values: Values, times: Floats) -> ParameterPath:
        levels = np.append(self.levels, self.levels[-RECENT_TICKS:].mean())
        given = Path.stepped(levels[np.searchsorted(self.ends, _midpoints(times)), None])
        return PeoplePath(given, self.per) if self.per else given


Schedule = Steps | Ramps | RandomWalk | Driven


def _midpoints(times: Floats) -> Floats:
    return (times[:-1] + times[1:]) / 2


def _stack(rows: list[Any]) -> Floats:
    """Numbers and arrays over the batch, as (row, batch)."""
    return np.array(np.broadcast_arrays(*rows), dtype=float).reshape(len(rows), -1)


def _interpolate(knots: tuple[float, ...], levels: Floats, times: Floats) -> Floats:
    """Straight lines through `levels`, which has a row for the start and one for each knot."""
    segments, progress = _segments(knots, times.tobytes())
    # In place, since this runs for every batch of a fit.
    values = (levels[1:] - levels[:-1])[segments]
    values *= progress
    values += levels[segments]
    return np.asarray(values)


@lru_cache(maxsize=256)
def _segments(knots: tuple[float, ...], times: bytes) -> tuple[Integers, Floats]:
    """The segment between knots that each time is in, and how far along it. The times are bytes, to be hashed."""
    position = np.interp(np.frombuffer(times), [0, *knots], np.arange(len(knots) + 1))
    segments = np.minimum(position.astype(int), len(knots) - 1)
    return segments, (position - segments)[:, None]
