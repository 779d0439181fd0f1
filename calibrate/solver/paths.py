"""How a parameter varies between the times of a solve.

A `Path` is in the parameter's own unit. A `PeoplePath` is in people per unit of time, and becomes a rate
only when the state is known. They are separate types, so that one cannot be taken for the other.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from calibrate.common.arrays import Flags, Floats
from calibrate.common.names import Name

State = Mapping[str, Floats]  # each compartment, as (time, batch)
ABOVE_ZERO = 1e-300  # so that no people shared among none is 0


@dataclass(frozen=True)
class Path:
    """Linear from `start` to `end` in each interval. Both are (interval, batch or 1)."""

    start: Floats
    end: Floats

    @classmethod
    def stepped(cls, levels: Floats) -> "Path":
        """Constant within each interval."""
        return cls(levels, levels)

    @classmethod
    def through(cls, levels: Floats) -> "Path":
        """Continuous, with these levels at the times that bound the intervals."""
        return cls(levels[:-1], levels[1:])

    @property
    def intervals(self) -> int:
        return len(self.start)

    def from_times(self, state: State | None = None) -> Floats:
        """The parameter from each time on."""
        return np.concatenate([self.start, self.end[-1:]])

    def up_to_times(self, state: State | None = None) -> Floats:
        """The parameter just before each time."""
        return np.concatenate([self.start[:1], self.end])

    def scaled(self, factors: "Path") -> "Path":
        return Path(self.start * factors.start, self.end * factors.end)

    def scaled_from(self, interval: int, factor: float) -> "Path":
        return self.scaled(Path.stepped(np.where(self._is_from(interval), factor, 1.0)))

    def set_from(self, interval: int, value: float) -> "Path":
        is_set = self._is_from(interval)
        return Path(np.where(is_set, value, self.start), np.where(is_set, value, self.end))

    def _is_from(self, interval: int) -> Flags:
        return (np.arange(self.intervals) >= interval)[:, None]


@dataclass(frozen=True)
class PeoplePath:
    """A per capita rate that moves a given number of `people` out of the compartment `per`.

    The rate is people / max(per, people). That caps it at 1, so the compartment cannot go below zero.
    """

    people: Path
    per: Name
    set_rate: Path | None = None  # added to that; it is zero wherever `people` are given

    @property
    def intervals(self) -> int:
        return self.people.intervals

    def from_times(self, state: State) -> Floats:
        """The rate from each time on."""
        rate = self._per_capita(self.people.from_times(), state)
        return rate if self.set_rate is None else rate + self.set_rate.from_times()

    def up_to_times(self, state: State) -> Floats:
        """The rate just before each time."""
        rate = self._per_capita(self.people.up_to_times(), state)
        return rate if self.set_rate is None else rate + self.set_rate.up_to_times()

    def scaled(self, factors: Path) -> "PeoplePath":
        set_rate = self.set_rate and self.set_rate.scaled(factors)
        return replace(self, people=self.people.scaled(factors), set_rate=set_rate)

    def scaled_from(self, interval: int, factor: float) -> "PeoplePath":
        set_rate = self.set_rate and self.set_rate.scaled_from(interval, factor)
        return replace(self, people=self.people.scaled_from(interval, factor), set_rate=set_rate)

    def set_from(self, interval: int, value: float) -> "PeoplePath":
        """From then on the rate is `value`, whatever number of people was given."""
        set_rate = self.set_rate or Path.stepped(np.zeros((self.intervals, 1)))
        return PeoplePath(self.people.set_from(interval, 0.0), self.per, set_rate.set_from(interval, value))

    def _per_capita(self, people: Floats, state: State) -> Floats:
        return np.asarray(people / np.maximum(np.maximum(state[self.per], people), ABOVE_ZERO))


ParameterPath = Path | PeoplePath
