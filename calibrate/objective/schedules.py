"""The ways in which a parameter varies in time. Each turns its own value into a `Path` between some times.

Times count from the start.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression
from calibrate.solver import Path

Values = Mapping[str, Any]


class Schedule(Protocol):
    def path(self, own: Any, values: Values, times: Floats) -> Path:
        """Past its last date, a schedule holds its last value."""


def _stack(rows: list[Any]) -> Floats:
    return np.array(np.broadcast_arrays(*rows), dtype=float).reshape(len(rows), -1)


def _interpolate(knots: tuple[float, ...], levels: Floats, times: Floats) -> Floats:
    """Straight lines from the start through each knot."""
    before, shares = _between(knots, times.tobytes())
    daily = (levels[1:] - levels[:-1])[before]
    daily *= shares
    daily += levels[before]
    return np.asarray(daily)


@lru_cache(maxsize=256)
def _between(knots: tuple[float, ...], times: bytes) -> tuple[Integers, Floats]:
    position = np.interp(np.frombuffer(times), [0, *knots], np.arange(len(knots) + 1))
    before = np.minimum(position.astype(int), len(knots) - 1)
    return before, (position - before)[:, None]


@dataclass(frozen=True)
class _Changes:
    times: tuple[
        Any, ...
    ]  # numbers in order; or expressions, if any is fitted, of which the later listed wins
    levels: tuple[Expression, ...]

    @property
    def are_fitted(self) -> bool:
        return not isinstance(self.times[0], float)

    def _levels(self, own: Any, values: Values) -> Floats:
        return _stack([own, *(evaluate(level, values) for level in self.levels)])

    def _blended(self, own: Any, values: Values, shares: list[Floats]) -> Floats:
        for level, share in zip(self.levels, shares, strict=True):
            own = own + (evaluate(level, values) - own) * np.clip(share, 0, 1)
        return np.asarray(own)


class Steps(_Changes):
    """Each level holds from its time on. A day that holds a fitted change has the mean of its two parts."""

    def path(self, own: Any, values: Values, times: Floats) -> Path:
        if self.are_fitted:
            ends, lengths = times[1:, None], np.diff(times)[:, None]
            daily = self._blended(own, values, [(ends - evaluate(at, values)) / lengths for at in self.times])
        else:
            daily = self._levels(own, values)[np.searchsorted(self.times, (times[:-1] + times[1:]) / 2)]
        return Path(daily, daily)


class Ramps(_Changes):
    """Straight lines from the start through each level at its time."""

    def path(self, own: Any, values: Values, times: Floats) -> Path:
        if self.are_fitted:
            knots = np.maximum.accumulate(_stack([0, *(evaluate(at, values) for at in self.times)]))
            lengths = np.maximum(np.diff(knots, axis=0), 1e-300)
            shares = [
                (times[:, None] - first) / length for first, length in zip(knots, lengths, strict=False)
            ]
            daily = self._blended(own, values, shares)
        else:
            daily = _interpolate(self.times, self._levels(own, values), times)
        return Path(daily[:-1], daily[1:])


@dataclass(frozen=True)
class Walk:
    """A random walk in the logarithm, straight between knots. `weekly_sd` is its spread after a `week`.

    Each move is a standard normal shock, plus the share `momentum` of the move before it. The parameter's
    own value is the walk's geometric mean: unlike its first day's, that speaks for the whole window.
    """

    days: tuple[float, ...]
    shocks: tuple[str, ...]
    weekly_sd: Expression
    momentum: float = 0.0
    week: float = 7.0  # one unit, where time is a number

    @cached_property
    def _loadings(self) -> Floats:
        """The log-level at day 0 and at each knot, for one unit of each shock."""
        moves = np.eye(len(self.days))
        for knot in range(1, len(moves)):
            moves[knot] = self.momentum * moves[knot - 1] + np.sqrt(1 - self.momentum**2) * moves[knot]
        moves *= np.sqrt(np.diff([0, *self.days]) / self.week)[:, None]
        levels = np.vstack([np.zeros(len(moves)), moves.cumsum(axis=0)])
        window = np.linspace(0, self.days[-1], round(self.days[-1]) + 1 if self.week > 1 else 1000)
        return np.asarray(levels - _interpolate(self.days, levels, window).mean(axis=0))

    def shocks_for(self, levels: Floats) -> Floats:
        """The shocks that give these log-levels at day 0 and the knots, in weekly sds."""
        return np.asarray(np.linalg.solve(np.diff(self._loadings, axis=0), np.diff(levels)), dtype=float)

    def path(self, own: Any, values: Values, times: Floats) -> Path:
        shocks = np.array([values[name] for name in self.shocks]).reshape(len(self.shocks), -1)
        levels = self._loadings @ shocks * evaluate(self.weekly_sd, values)
        daily = own * np.exp(_interpolate(self.days, levels, times))
        return Path(daily[:-1], daily[1:])


@dataclass(frozen=True, eq=False)
class Driven:
    """A value from data for the day up to each of `ends`. Past them, the mean of the last seven."""

    ends: Floats
    daily: Floats
    per: str | None = None

    def path(self, own: Any, values: Values, times: Floats) -> Path:
        known = np.append(self.daily, self.daily[-7:].mean())
        daily = known[np.searchsorted(self.ends, (times[:-1] + times[1:]) / 2), None]
        return Path(daily, daily, self.per)
