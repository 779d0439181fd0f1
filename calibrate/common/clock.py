"""How time is told: by dates, or by a number in some unit.

A clock owns all that differs between the two: arithmetic, units, the columns of tables, wording, and what
cannot be done without a calendar. Other modules call its methods, and do not ask which form it has.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any, ClassVar

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.errors import InputError
from calibrate.common.words import DATE

Moment = date | float

NO_UNIT = "unit"  # of numeric time that has no `time_unit`
MAX_DAYS = 4000  # the longest window in which every day is recorded
MAX_DAYS_FROM_ZERO = 365_000  # from the year 2000, so that a date lies within the years 1000 to 3000
# Both set by hand: enough ticks for a smooth figure, and to keep every step of the solver short.
FEWEST_NUMERIC_TICKS = 200
TICKS_IN_DECADES = 2000
POINTS_IN_AN_AVERAGE = 1000  # over a window of numeric time, which has no days to average over


class Clock(ABC):
    unit: str
    is_dated: ClassVar[bool]  # only for methods that a calendar changes throughout; see docs/architecture.md
    column: ClassVar[str]  # of a table, holding each row's moment
    period_column: ClassVar[str]  # holding the length of time that each row covers
    moment_type: ClassVar[Any]  # of an array of moments
    period_type: ClassVar[Any]  # of an array of lengths of time
    all_time: ClassVar[tuple[Any, Any]]  # a moment before any other, and one after
    zero: ClassVar[Moment]  # to count from, until the start is known
    week: ClassVar[float]  # the time for which a random walk's sd is given
    observes_inputs: ClassVar[
        bool
    ]  # whether a series may be of a rate or an input, with no compartment in it
    at_the_start: ClassVar[str]
    at_the_end: ClassVar[str]
    at_that_moment: ClassVar[str]
    t_at_the_start: ClassVar[str]  # to follow the start in a sentence, if that does not itself give `t`

    def is_like(self, other: "Clock") -> bool:
        """Whether moments of the two can be compared."""
        return type(self) is type(other)

    @property
    def why_no_forecast(self) -> str | None:
        """A sentence, if this form of time cannot be forecast."""
        return None

    # Arithmetic

    @abstractmethod
    def elapsed(self, start: Any, moments: Any) -> Floats:
        """The time from `start` to one moment, or to each of an array."""

    @abstractmethod
    def later(self, moment: Any, by: float) -> Moment:
        """The moment that much later."""

    @abstractmethod
    def at_or_before(self, start: Any, elapsed: float) -> Moment:
        """The last moment that can be told which is no more than `elapsed` after `start`."""

    @abstractmethod
    def moments(self, start: Any, elapsed: Floats) -> Any:
        """The array of moments that are these times after `start`."""

    @abstractmethod
    def model_time(self, start: Any) -> float:
        """The value of a model's `t` at the start."""

    @abstractmethod
    def age_in_days(self, moment: Any, now: Any) -> int:
        """How old data of that moment are by `now`. Data without dates never age."""

    @abstractmethod
    def typical_days(self, periods: Any) -> float:
        """The median length of these periods in days. A period of numeric time counts as one."""

    @abstractmethod
    def weeks_before_last(self, moments: Any) -> Integers | None:
        """The whole weeks from each moment to the last of them; None if time has no weeks."""

    @abstractmethod
    def points_to_average(self, span: float) -> Floats:
        """Evenly spaced times from 0 to `span`, over which to take a path's mean."""

    # The ticks at which a model is recorded

    @abstractmethod
    def records_every_day(self, span: float) -> bool:
        """Whether a window this long has a tick for each day, and no others."""

    @abstractmethod
    def longest_tick(self, span: float) -> float:
        """The most time between two ticks, in a window this long that does not record every day."""

    @abstractmethod
    def rounded(self, elapsed: Floats) -> Floats:
        """The nearest times that this clock can tell."""

    @abstractmethod
    def end_of_one_moment(self, start: Any, stated_end: Any) -> Moment:
        """The end of a window whose observations are all at its start."""

    # Tables

    @abstractmethod
    def time_column(self, moments: Any) -> dict[str, Any]:
        """The column of these moments, under its heading, as stored tables have it."""

    def period_columns(self, moments: Any, periods: Any) -> dict[str, Any]:
        """The columns of the moments at which periods end, and of their lengths."""
        return self.time_column(moments) | {self.period_column: periods}

    @abstractmethod
    def typed_column(self, moments: Any) -> Any:
        """A pandas column of single moments, in the type that pandas has for them."""

    # What users write

    @abstractmethod
    def require_dates(self, subject: str, remedy: str = "") -> None:
        """Refuse `subject` if time is a number."""

    @abstractmethod
    def check_moment(self, moment: Moment) -> None:
        """Refuse a moment of the other form."""

    @abstractmethod
    def check_spacing(self, key: str, spacing: float) -> None:
        """Refuse a length of time that this clock cannot tell."""

    @abstractmethod
    def check_prior_of_a_moment(self, text: str) -> None:
        """Refuse a prior that is not written in this clock's moments."""

    @abstractmethod
    def with_model_times(self, text: str, start: Any) -> str:
        """An expression with each date replaced by its `t`. If dates remain, the parser refuses them."""

    # Wording

    @property
    def unit_after_times(self) -> str:
        """`, in weeks`, to follow moments that do not show their own unit."""
        return ""

    @abstractmethod
    def say(self, moment: Any, *, year: bool = True) -> str:
        """`3 March 2021`, or `t = 3`."""

    @abstractmethod
    def say_when(self, moment: Any) -> str:
        """`on 3 March 2021`, or `at t = 3`."""

    @abstractmethod
    def say_period(self, first: Any, last: Any) -> str:
        """`3 to 9 March 2021`, or `t = 3 to 9`."""

    @abstractmethod
    def say_walk_sd(self, subject: str) -> str:
        """What the sd of a random walk in `subject` is."""

    @abstractmethod
    def in_a_name(self, moment: Any) -> str:
        """The moment in the characters that a parameter's name allows."""


@dataclass(frozen=True)
class DatedClock(Clock):
    """Moments are dates, the unit is the day, and `t` counts from the start."""

    unit = "day"
    is_dated = True
    column = "date"
    period_column = "days"
    moment_type = "datetime64[D]"
    period_type = np.int64
    all_time = (date.min, date.max)
    zero = date(2000, 1, 1)
    week = 7.0
    observes_inputs = False
    at_the_start = "on the first day"
    at_the_end = "on the last day"
    at_that_moment = "on that day"
    t_at_the_start = " (t = 0)"

    def elapsed(self, start: Any, moments: Any) -> Floats:
        days = np.asarray(moments, "datetime64[D]") - np.datetime64(start, "D")
        return np.asarray(days.astype(float))

    def later(self, moment: date, by: float) -> date:
        return moment + timedelta(int(by))

    def at_or_before(self, start: date, elapsed: float) -> date:
        if abs(elapsed) > MAX_DAYS_FROM_ZERO:
            raise InputError("reaches outside the years 1000 to 3000. Narrow it.")
        return start + timedelta(math.floor(elapsed))

    def moments(self, start: date, elapsed: Floats) -> Any:
        return np.datetime64(start, "D") + elapsed.astype(np.int64)

    def model_time(self, start: date) -> float:
        return 0.0

    def age_in_days(self, moment: date, now: date) -> int:
        return (now - moment).days

    def typical_days(self, periods: Any) -> float:
        return float(np.median(periods))

    def weeks_before_last(self, moments: Any) -> Integers:
        days = np.asarray(moments, "datetime64[D]").astype(np.int64)
        return np.asarray((days.max() - days) // 7)

    def points_to_average(self, span: float) -> Floats:
        return np.linspace(0, span, round(span) + 1)

    def records_every_day(self, span: float) -> bool:
        return span <= MAX_DAYS

    def longest_tick(self, span: float) -> float:
        return max(self.week, span / TICKS_IN_DECADES)

    def rounded(self, elapsed: Floats) -> Floats:
        return elapsed.round()

    def end_of_one_moment(self, start: date, stated_end: Any) -> date:
        return start  # an empty window, since surveillance data that stop at the start are a mistake

    def time_column(self, moments: Any) -> dict[str, Any]:
        return {self.column: moments.astype("datetime64[s]")}

    def typed_column(self, moments: Any) -> Any:
        import pandas as pd

        return pd.to_datetime(moments.astype(str), errors="coerce")  # a number among dates is left blank

    def require_dates(self, subject: str, remedy: str = "") -> None:
        return

    def check_moment(self, moment: Moment) -> None:
        if not isinstance(moment, date):
            raise InputError(
                f"'{moment:.10g}' is not a date. Write it like 2021-12-20; or, if time is a number in the "
                "data, name its column with `time_column`."
            )

    def check_spacing(self, key: str, spacing: float) -> None:
        if spacing % 1:
            raise InputError(f"`{key}` is {spacing}. Give a whole number of days.")

    def check_prior_of_a_moment(self, text: str) -> None:
        if not DATE.search(text):
            raise InputError('needs dates in its prior. Write it like "uniform(2014-03-01, 2014-05-20)".')

    def with_model_times(self, text: str, start: date) -> str:
        return DATE.sub(lambda written: f"({(as_day(written[0]) - start).days})", text)

    def say(self, moment: Any, *, year: bool = True) -> str:
        day = date.fromisoformat(str(moment)[:10])  # a timestamp, or its text, begins with its date
        return f"{day.day} {day:%B %Y}" if year else f"{day.day} {day:%b}"

    def say_when(self, moment: Any) -> str:
        return f"on {self.say(moment)}"

    def say_period(self, first: Any, last: Any) -> str:
        first_day, first_month, first_year = self.say(first).split()
        last_day, last_month, last_year = self.say(last).split()
        if first_year != last_year:
            return f"{self.say(first)} to {self.say(last)}"
        if first_month != last_month:
            return f"{first_day} {first_month} to {self.say(last)}"
        if first_day != last_day:
            return f"{first_day} to {self.say(last)}"
        return self.say(last)

    def say_walk_sd(self, subject: str) -> str:
        return f"weekly sd of {subject}"

    def in_a_name(self, moment: date) -> str:
        return f"{moment:%Y_%m_%d}"


@dataclass(frozen=True)
class NumericClock(Clock):
    """Moments are numbers on the data's own scale, and so is `t`."""

    unit: str = NO_UNIT
    is_dated = False
    column = "time"
    period_column = "period"
    moment_type = float
    period_type = float
    all_time = (-math.inf, math.inf)
    zero = 0.0
    week = 1.0
    observes_inputs = True  # as a PEtab problem's measurements may be
    at_the_start = "at the start"
    at_the_end = "at the end"
    at_that_moment = "then"
    t_at_the_start = ""

    @property
    def why_no_forecast(self) -> str:
        return "Time is a number here, so there are no weekly forecasts to hold out."

    def elapsed(self, start: float, moments: Any) -> Floats:
        return np.asarray(np.asarray(moments, float) - start)

    def later(self, moment: float, by: float) -> float:
        return moment + by

    def at_or_before(self, start: float, elapsed: float) -> float:
        return start + elapsed

    def moments(self, start: float, elapsed: Floats) -> Any:
        # Twelve digits, so that 0.1 + 0.2 is stored as 0.3.
        return np.array([float(f"{moment:.12g}") for moment in start + elapsed])

    def model_time(self, start: float) -> float:
        return start

    def age_in_days(self, moment: Any, now: Any) -> int:
        return 0

    def typical_days(self, periods: Any) -> float:
        return 1.0

    def weeks_before_last(self, moments: Any) -> None:
        return None

    def points_to_average(self, span: float) -> Floats:
        return np.linspace(0, span, POINTS_IN_AN_AVERAGE)

    def records_every_day(self, span: float) -> bool:
        return False

    def longest_tick(self, span: float) -> float:
        return span / FEWEST_NUMERIC_TICKS

    def rounded(self, elapsed: Floats) -> Floats:
        return elapsed

    def end_of_one_moment(self, start: float, stated_end: float | None) -> float:
        return stated_end or start

    def time_column(self, moments: Any) -> dict[str, Any]:
        return {self.column: moments}

    def typed_column(self, moments: Any) -> Any:
        return moments

    def require_dates(self, subject: str, remedy: str = "") -> None:
        raise InputError(f"{subject} needs dates, but `time_column` makes time a number. {remedy}".strip())

    def check_moment(self, moment: Moment) -> None:
        if isinstance(moment, date):
            raise InputError("is a date, but `time_column` makes time a number. Give a number.")

    def check_spacing(self, key: str, spacing: float) -> None:
        return

    def check_prior_of_a_moment(self, text: str) -> None:
        return

    def with_model_times(self, text: str, start: float) -> str:
        return text

    @property
    def unit_after_times(self) -> str:
        return "" if self.unit == NO_UNIT else f", in {self.unit}s"

    def say(self, moment: float, *, year: bool = True) -> str:
        return f"t = {moment:.6g}"

    def say_when(self, moment: float) -> str:
        return f"at {self.say(moment)}"

    def say_period(self, first: float, last: float) -> str:
        return self.say(first) if first == last else f"{self.say(first)} to {last:.6g}"

    def say_walk_sd(self, subject: str) -> str:
        return f"sd of {subject} after one {self.unit}"

    def in_a_name(self, moment: float) -> str:
        return f"{moment:.8g}".replace(".", "_")


DATED = DatedClock()


def clock_of(moments: Any, unit: str = NO_UNIT) -> Clock:
    """The clock that tells this moment, or this array or column of them. `unit` is for numeric time."""
    is_numeric = np.asarray(moments).dtype.kind in "fiu"
    return NumericClock(unit) if is_numeric else DATED


def clock_of_table(table: Any) -> Clock:
    """The clock of a stored table, which its column of time shows."""
    return DATED if DATED.column in table else NumericClock()


def as_day(given: Any) -> date:
    """A date that a user wrote, as a date or as ISO text. A time of day is refused."""
    not_a_date = InputError(f"{str(given)!r:.60} is not a date. Write it like 2021-12-20.")
    if isinstance(given, datetime):
        raise not_a_date
    try:
        day = given if isinstance(given, date) else date.fromisoformat(given)
    except (TypeError, ValueError):
        raise not_a_date from None
    if not 1000 <= day.year <= 3000:
        raise InputError(f"{day} is outside the years 1000 to 3000. Check the year.")
    return day


# For sentences and templates, which hold a moment without its clock.


def day(moment: Any, year: bool = True) -> str:
    return clock_of(moment).say(moment, year=year)


def on(moment: Any) -> str:
    return clock_of(moment).say_when(moment)


def dates(period: Any) -> str:
    """A stored period, which has `since` and `to`, with no month or year said twice."""
    return clock_of(period.to).say_period(period.since, period.to)
