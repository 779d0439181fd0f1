"""What a run forecasts, as its summary holds it. docs/forecasting.md explains the method."""

from datetime import date
from typing import Any

from pydantic import Field

from calibrate.common.names import Name
from calibrate.common.records import Interval, Number, Range, Record

# Both set by hand. They decide only whether a report shows the model's own course.
DEPARTURE_RATIO = 1.25  # between two medians, either way
DEPARTURE_OFFSET = 2  # added to both, so that a difference of one or two counts is no departure


class Week(Range):
    """The forecast of one week's total, or of a level at the week's end."""

    horizon: int  # weeks after the reference date
    target_end_date: date
    lower_50: Number
    upper_50: Number
    reported_later: Number  # NaN unless the data go on past the fit
    as_fitted: Range | None = None  # the model's own course, with transmission as on the last day


class Target(Record):
    """The forecast of one observed series."""

    observation: Name  # the pipeline's name for it
    last_week: Number  # with late reports allowed for
    probability_higher: Number  # that next week is above last week
    probability_lower: Number
    weeks: tuple[Week, ...]
    weights: dict[str, float] = Field(default_factory=dict)  # of a pool's members

    @property
    def departure(self) -> Week | None:
        """The first week that is over a quarter off the model's own course, if there is one."""
        return next(filter(_departs_from_model, self.weeks), None)


def _departs_from_model(week: Week) -> bool:
    if week.as_fitted is None:
        return False
    ratio = (week.as_fitted.median + DEPARTURE_OFFSET) / (week.median + DEPARTURE_OFFSET)
    return not 1 / DEPARTURE_RATIO < ratio < DEPARTURE_RATIO


class Averted(Record):
    """The events of each kind that a scenario averts, up to the forecast's end. Negative if it adds some."""

    label: str
    since: date = Field(alias="from")
    averted: dict[str, Interval]
    share_averted: dict[str, Interval]  # as a proportion of those that there would have been since then


class Forecast(Record):
    """A run's forecast of each series, its scenarios and its recent scores."""

    reference_date: date  # the last day of data
    targets: dict[str, Target]  # by their names in hubverse rows
    scenarios: dict[str, Averted]
    track_record: tuple[dict[str, Any], ...]  # the rows of a backtest's table
    assumptions: dict[str, Any]  # the `[forecast]` settings that were used

    @property
    def first(self) -> Target:
        """The target of the first series that is forecast."""
        return next(iter(self.targets.values()))
