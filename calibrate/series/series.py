"""What ingestion hands on: one region's series, with its reporting periods and data notes."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd

from calibrate.common.arrays import Flags, Floats
from calibrate.common.clock import period_column, time_column


@dataclass(frozen=True)
class Note:
    """Something that was found in the data, or done to them."""

    date: date | None
    region: str
    series: str
    kind: str
    text: str

    def __str__(self) -> str:
        subject = f"{self.region} {self.series}".strip() + (f", {self.date}" if self.date else "")
        return f"{subject}: {self.text}" if subject else self.text


@dataclass(frozen=True, eq=False)
class Series:
    """Reports in date order. A missing report has no entry, so `values` holds no NaN.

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
    beside: dict[str, Floats] = field(default_factory=dict)  # such as each report's `trials`

    @property
    def is_dated(self) -> bool:
        return bool(self.dates.dtype.kind == "M")

    @property
    def bounds(self) -> Floats:
        """The least and the most that each value can be, as two rows."""
        margins = np.array([self.margins.get(str(day), 0.0) for day in self.dates]) if self.margins else 0.0
        lower = np.where(margins, np.maximum(self.values - margins, 0), self.values)
        return np.array([lower, self.values + margins])

    def with_bounds(self, bounds: Floats) -> "Series":
        margins = (bounds[1] - bounds[0]) / 2
        censored = {str(self.dates[i]): float(margins[i]) for i in where(margins > 0)}
        return replace(self, values=bounds.mean(axis=0), margins=censored)

    def between(self, start: Any, end: Any) -> "Series":
        """The reports dated from `start` to `end` inclusive, with their notes and the undated ones."""
        widest: Any = (date.min, date.max) if self.is_dated else (-np.inf, np.inf)
        first, last = widest[0] if start is None else start, widest[1] if end is None else end
        early = self.dates < np.array(first, self.dates.dtype)
        inside = self.select(~early & (self.dates <= np.array(last, self.dates.dtype)))
        return replace(
            inside,
            notes=tuple(note for note in self.notes if note.date is None or first <= note.date <= last),
            through=self.through and min(self.through, last),
            opening=self.opening + float(self.values[early].sum()) if self.kind == "count" else 0.0,
        )

    def by_day(self, last: date, count: int) -> Floats:
        """The days up to `last`, with each report shared evenly among its own. NaN where there is none."""
        stops = count - (np.datetime64(last) - self.dates).astype(np.int64)
        rows = np.searchsorted(stops, np.arange(count), "right")
        starts, rates = np.append(stops - self.days, count), np.append(self.values / self.days, np.nan)
        return np.where(starts[rows] <= np.arange(count), rates[rows], np.nan)

    def increments(self) -> "Series":
        """A level as the counts between successive reports. Counts are returned as they are."""
        if self.kind == "count":
            return self
        return replace(
            self,
            kind="count",
            dates=self.dates[1:],
            values=np.diff(self.values),
            days=np.diff(self.dates).astype(self.days.dtype),
            beside={key: column[1:] for key, column in self.beside.items()},
            opening=float(self.values[:1].sum()),
        )

    def cumulative(self) -> "Series":
        """Counts as their running total. A level is returned as it is."""
        if self.kind == "level":
            return self
        return replace(self, kind="level", opening=0.0).with_bounds(self.opening + self.bounds.cumsum(axis=1))

    def to_frame(self) -> pd.DataFrame:
        """The columns `date, region, series, value, days`, and `lower, upper` if some values are censored."""
        columns = {
            **time_column(self.dates),
            "region": self.region,
            "series": self.name,
            "value": self.values,
            **period_column(self.dates, self.days),
            **self.beside,
        }
        if self.margins:
            lower, upper = self.bounds
            columns |= {
                name: np.where(lower < upper, end, np.nan)
                for name, end in (("lower", lower), ("upper", upper))
            }
        return pd.DataFrame(columns)

    def select(self, keep: Flags) -> "Series":
        beside = {key: column[keep] for key, column in self.beside.items()}
        return replace(
            self, dates=self.dates[keep], values=self.values[keep], days=self.days[keep], beside=beside
        )

    def note(self, index: int, kind: str, text: str) -> Note:
        """A note on the report at `index`."""
        return Note(self.dates[index].item(), self.region, self.name, kind, text)

    def with_notes(self, notes: list[Note]) -> "Series":
        """The series with these notes too, the undated ones first and the rest in date order."""
        return replace(self, notes=tuple(sorted((*self.notes, *notes), key=lambda n: n.date or date.min)))


def where(flags: Flags) -> list[int]:
    return [int(index) for index in np.flatnonzero(flags)]


def figure(value: float) -> str:
    """A number as notes print it."""
    return f"{value:,.0f}" if value == round(value) else f"{value:,.2f}"
