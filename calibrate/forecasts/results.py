"""What a run forecasts. docs/forecasting.md explains the fields."""

from datetime import date
from typing import Any

from pydantic import Field

from calibrate.common.records import Interval, Number, Range, Record


class Week(Range):
    horizon: int
    target_end_date: date
    lower_50: Number
    upper_50: Number
    reported_later: Number
    as_fitted: Range | None = None  # the model's own course, with transmission as on the last day


class Target(Record):
    observation: str
    last_week: Number
    probability_higher: Number
    probability_lower: Number
    weeks: tuple[Week, ...]
    weights: dict[str, float] = Field(default_factory=dict)  # of a pool's members

    @property
    def departure(self) -> Week | None:
        """The first week that is over a quarter off the model's own course."""
        apart = [
            week
            for week in self.weeks
            if (own := week.as_fitted) and not 0.8 < (own.median + 2) / (week.median + 2) < 1.25
        ]
        return apart[0] if apart else None


class Averted(Record):
    label: str
    since: date = Field(alias="from")
    averted: dict[str, Interval]
    share_averted: dict[str, Interval]


class Forecast(Record):
    reference_date: date
    targets: dict[str, Target]
    scenarios: dict[str, Averted]
    track_record: tuple[dict[str, Any], ...]  # the rows of a backtest's table
    assumptions: dict[str, Any]

    @property
    def first(self) -> Target:
        return next(iter(self.targets.values()))
