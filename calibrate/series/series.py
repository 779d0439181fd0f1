"""One region's series, with its reporting periods and data notes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd

from calibrate.common.arrays import Flags, Floats
from calibrate.common.clock import Clock, clock_of


@dataclass(frozen=True)
class Note:
    """Something that was found in the data, or done to them."""

    date: date | None
    region: str
    series: str
    kind: str
    text: str

    def __str__(self) -> str:
        subject = f"{self.region} {self.series}".strip()
        if self.date:
            subject += f", {self.date}"
        return f"{subject}: {self.text}" if subject else self.text


@dataclass(frozen=True, eq=False)
class Completeness:
    """How much of its final figure each observation holds so far."""

    proportion: Floats
    sd: Floats  # of the proportion's logarithm

    def select(self, rows: Flags | slice) -> "Completeness":
        return Completeness(self.proportion[rows], self.sd[rows])


@dataclass(frozen=True, eq=False)
class Series:
    """Observations in date order. A missing one has no entry, so `values` holds no NaN.

    A count is the total of the `days` that end on its date. A level is the state on its date.
    Where time is a number, `dates` and `days` are numbers in its unit. Only replicates share a date.
    """

    name: str
    region: str
    kind: Literal["count", "level"]
    dates: Any  # datetime64[D], or floats
    values: Floats
    days: Any
    notes: tuple[Note, ...] = ()
    opening: float = 0.0  # the running total before the first count
    verbatim: bool = False  # a user's own column, which may be a count or a level, so nothing is inferred
    through: date | None = None  # the last date with a figure, even a zero that was judged to be no report
    margins: dict[str, float] = field(default_factory=dict)  # by date: how far a censored value may be off
    completeness: Completeness | None = None  # if the last observations are still being reported
    trials: Floats | None = None  # the number tested, for each observation of a survey
    standard_errors: Floats | None = None

    @property
    def clock(self) -> Clock:
        return clock_of(self.dates)

    @property
    def bounds(self) -> Floats:
        """The least and the most that each value can be, as two rows."""
        if not self.margins:
            return np.array([self.values, self.values], dtype=float)
        margins = np.array([self.margins.get(str(day), 0.0) for day in self.dates])
        lower = np.where(margins, np.maximum(self.values - margins, 0), self.values)
        return np.array([lower, self.values + margins])

    def with_bounds(self, bounds: Floats) -> "Series":
        """The series with each value midway between these bounds, and censored where they differ."""
        margins = (bounds[1] - bounds[0]) / 2
        censored = {str(self.dates[row]): float(margins[row]) for row in where(margins > 0)}
        return replace(self, values=bounds.mean(axis=0), margins=censored)

    @property
    def optional_columns(self) -> dict[str, Floats]:
        """The optional fields that it has, under the headings that tables and stored runs give them."""
        columns = {}
        if self.completeness:
            columns["complete"] = self.completeness.proportion
            columns["complete_sd"] = self.completeness.sd
        if self.trials is not None:
            columns["trials"] = self.trials
        if self.standard_errors is not None:
            columns["standard_error"] = self.standard_errors
        return columns

    def with_optional_columns(self, columns: Mapping[str, Floats]) -> "Series":
        """The series with these optional fields and no others: the inverse of `optional_columns`."""
        completeness = None
        if "complete" in columns:
            completeness = Completeness(columns["complete"], columns["complete_sd"])
        return replace(
            self,
            completeness=completeness,
            trials=columns.get("trials"),
            standard_errors=columns.get("standard_error"),
        )

    def select(self, rows: Flags | slice) -> "Series":
        return replace(
            self,
            dates=self.dates[rows],
            values=self.values[rows],
            days=self.days[rows],
            completeness=self.completeness and self.completeness.select(rows),
            trials=None if self.trials is None else self.trials[rows],
            standard_errors=None if self.standard_errors is None else self.standard_errors[rows],
        )

    def between(self, start: Any, end: Any) -> "Series":
        """The observations from `start` to `end` inclusive, with their notes and the undated ones.

        None leaves that end open.
        """
        earliest, latest = self.clock.all_time
        first = earliest if start is None else start
        last = latest if end is None else end
        is_early = self.dates < np.array(first, self.dates.dtype)
        is_late = self.dates > np.array(last, self.dates.dtype)
        return replace(
            self.select(~is_early & ~is_late),
            notes=tuple(note for note in self.notes if note.date is None or first <= note.date <= last),
            through=self.through and min(self.through, last),
            opening=self.opening + float(self.values[is_early].sum()) if self.kind == "count" else 0.0,
        )

    def by_day(self, last: date, count: int) -> Floats:
        """The `count` days up to `last`, with each observation spread evenly over its own. NaN in a gap."""
        days = np.arange(count)
        # An observation covers the positions from its start up to, but not including, its stop.
        stops = count - (np.datetime64(last) - self.dates).astype(np.int64)
        rows = np.searchsorted(stops, days, "right")
        # One more row stands for the days after the last observation.
        starts = np.append(stops - self.days, count)
        rates = np.append(self.values / self.days, np.nan)
        return np.where(starts[rows] <= days, rates[rows], np.nan)

    def increments(self) -> "Series":
        """A level as the counts between successive observations. Counts are returned as they are."""
        if self.kind == "count":
            return self
        return replace(
            self.select(slice(1, None)),
            kind="count",
            values=np.diff(self.values),
            days=np.diff(self.dates).astype(self.days.dtype),
            opening=float(self.values[:1].sum()),
        )

    def cumulative(self) -> "Series":
        """Counts as their running total. A level is returned as it is."""
        if self.kind == "level":
            return self
        totals = self.opening + self.bounds.cumsum(axis=1)
        return replace(self, kind="level", opening=0.0).with_bounds(totals)

    def to_frame(self) -> pd.DataFrame:
        """The columns `date, region, series, value, days`, and `lower, upper` if some values are censored."""
        columns = {
            **self.clock.time_column(self.dates),
            "region": self.region,
            "series": self.name,
            "value": self.values,
            self.clock.period_column: self.days,
            **self.optional_columns,
        }
        if self.margins:
            lower, upper = self.bounds
            is_censored = lower < upper
            columns["lower"] = np.where(is_censored, lower, np.nan)
            columns["upper"] = np.where(is_censored, upper, np.nan)
        return pd.DataFrame(columns)

    def note(self, index: int, kind: str, text: str) -> Note:
        """A note on the observation at `index`."""
        return Note(self.dates[index].item(), self.region, self.name, kind, text)

    def with_notes(self, notes: list[Note]) -> "Series":
        """The series with these notes too, the undated ones first and the rest in date order."""
        ordered = sorted((*self.notes, *notes), key=lambda note: note.date or date.min)
        return replace(self, notes=tuple(ordered))


def where(flags: Flags) -> list[int]:
    """The positions that are true."""
    return [int(index) for index in np.flatnonzero(flags)]


def figure(value: float) -> str:
    """A number as notes print it."""
    return f"{value:,.0f}" if value == round(value) else f"{value:,.2f}"
