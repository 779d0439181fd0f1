"""The ticks at which a model is recorded: every day, or unevenly if time is a number or runs for decades.

Tick 0 is the start. Arrays through time have a row for each tick, and only the grid knows when each is.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.clock import Clock, Moment

SAME_TIME = 1e-9  # of the window's length: times that are closer differ only by rounding
EVEN_WITHIN = 1e-3  # of the mean gap: ticks whose gaps differ by less are evenly spaced


@dataclass(frozen=True, eq=False)
class TimeGrid:
    clock: Clock
    start: Moment
    marks: Floats | None = None  # each tick's time since the start; None for every day, without end

    @classmethod
    def through(cls, clock: Clock, start: Moment, needed: Floats) -> "TimeGrid":
        """With a tick at each of these times since the start, and more in the longer gaps."""
        needed = np.union1d(needed, 0)
        span = needed[-1]
        is_distinct = np.append(True, np.diff(needed) > SAME_TIME * span)
        needed = needed[is_distinct]
        longest = clock.longest_tick(needed[-1])
        marks = [np.zeros(1)]
        for first, last in pairwise(needed):
            # The millionth keeps rounding from adding a tick to a gap that is a whole number of them.
            count = math.ceil((last - first) / longest - 1e-6)
            marks.append(np.linspace(first, last, count + 1)[1:])
        return cls(clock, start, clock.rounded(np.concatenate(marks)))

    @property
    def is_daily(self) -> bool:
        return self.marks is None

    @property
    def first_time(self) -> float:
        """The value of `t` at tick 0."""
        return self.clock.model_time(self.start)

    @property
    def step(self) -> float | None:
        """The time between ticks, if it is always the same."""
        if self.marks is None:
            return 1.0
        gaps = np.diff(self.marks)
        return float(gaps.mean()) if np.ptp(gaps) < EVEN_WITHIN * gaps.mean() else None

    def elapsed(self, last_tick: int) -> Floats:
        """The time since the start at each tick from 0 to the last."""
        if self.marks is None:
            return np.arange(last_tick + 1.0)
        return self.marks[: last_tick + 1]

    def time_to(self, moments: Any) -> Floats:
        """The time from the start to one moment, or to each of an array."""
        return self.clock.elapsed(self.start, moments)

    def ticks(self, elapsed: Any) -> Integers:
        """The nearest tick to each of these times since the start."""
        position = elapsed
        if self.marks is not None:
            position = np.interp(elapsed, self.marks, np.arange(len(self.marks)))
        return np.asarray(np.round(position), np.int64)

    def tick(self, moment: Moment) -> int:
        return int(self.ticks(self.time_to(moment)))

    def moments(self, last_tick: int) -> Any:
        """The moment of each tick from 0 to the last."""
        return self.clock.moments(self.start, self.elapsed(last_tick))

    def moment(self, tick: int) -> Moment:
        moment: Moment = self.moments(tick)[-1].item()
        return moment
