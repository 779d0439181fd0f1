"""The moments at which a model is recorded: every day, or uneven ticks if time is a number or runs for decades.

The rest of the package counts ticks, and calls them days. Only the clock knows how long each is, and its date.
"""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats, Integers

Moment = date | float
FEWEST_TICKS = 200  # for smooth figures, and so that no step of the solver is long
TICKS_IN_DECADES = 2000


def later(moment: Moment, by: float) -> Moment:
    return moment + timedelta(int(by)) if isinstance(moment, date) else moment + by


def since(start: Moment, moments: Any) -> Floats:
    """The time from `start` to one moment or an array of them."""
    if isinstance(start, date):
        return np.asarray((np.asarray(moments, "datetime64[D]") - np.datetime64(start, "D")).astype(float))
    return np.asarray(np.asarray(moments, float) - start)


@dataclass(frozen=True, eq=False)
class Clock:
    start: Moment
    marks: Floats | None = None  # each tick's time since the start; None for every day
    unit: str = "day"

    @classmethod
    def through(cls, start: Moment, needed: Floats, unit: str = "day") -> "Clock":
        """With a tick at each of these times since the start, and more in the longer gaps."""
        needed, is_dated = np.union1d(needed, 0), isinstance(start, date)
        needed = needed[np.append(True, np.diff(needed) > 1e-9 * needed[-1])]
        longest = max(7, needed[-1] / TICKS_IN_DECADES) if is_dated else needed[-1] / FEWEST_TICKS
        parts = (np.linspace(a, b, math.ceil((b - a) / longest - 1e-6) + 1)[1:] for a, b in pairwise(needed))
        marks = np.concatenate([[0.0], *parts])
        return cls(start, marks.round() if is_dated else marks, unit)

    @property
    def is_dated(self) -> bool:
        return isinstance(self.start, date)

    @property
    def is_daily(self) -> bool:
        return self.marks is None

    @property
    def first_time(self) -> float:
        """What `t` is at the start."""
        return 0.0 if isinstance(self.start, date) else self.start

    @property
    def step(self) -> float | None:
        """The time between ticks, if it is always the same."""
        gaps = np.ones(1) if self.marks is None else np.diff(self.marks)
        return float(gaps.mean()) if np.ptp(gaps) < 1e-3 * gaps.mean() else None

    def elapsed(self, ticks: int) -> Floats:
        """At each tick from 0 to this one."""
        return np.arange(ticks + 1.0) if self.marks is None else self.marks[: ticks + 1]

    def ticks(self, elapsed: Any) -> Integers:
        """The nearest."""
        place = elapsed if self.marks is None else np.interp(elapsed, self.marks, np.arange(len(self.marks)))
        return np.asarray(np.round(place), np.int64)

    def tick(self, moment: Moment) -> int:
        return int(self.ticks(since(self.start, moment)))

    def moments(self, ticks: int) -> Any:
        if isinstance(self.start, date):
            return np.datetime64(self.start, "D") + self.elapsed(ticks).astype(np.int64)
        return np.array([float(f"{each:.12g}") for each in self.start + self.elapsed(ticks)])

    def moment(self, tick: int) -> Moment:
        moment: Moment = self.moments(tick)[-1].item()
        return moment


def time_column(moments: Any) -> dict[str, Any]:
    """As stored tables have it."""
    return {"time": moments} if moments.dtype.kind == "f" else {"date": moments.astype("datetime64[s]")}


def period_column(moments: Any, lengths: Any) -> dict[str, Any]:
    return {"period" if moments.dtype.kind == "f" else "days": lengths}
