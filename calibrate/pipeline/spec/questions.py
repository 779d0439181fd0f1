"""The tables that ask something of a fit: derived quantities, R0s, a forecast, scenarios and alerts."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from calibrate.common.names import Name
from calibrate.common.tomlfile import Table
from calibrate.pipeline.spec.values import Day, Factors, LogSd, Names, Numbers, Proportion, When

RECORD_WEEKS = 8  # of past forecasts, by which a pool weighs its members
MAX_BURNOUT = 10


class Derived(Table):
    expression: str
    label: str | None = None
    running_total: StrictBool = False
    on: When = None
    measured: float | None = Field(None, strict=True)
    measured_by: str = "another source"

    @model_validator(mode="after")
    def _dated(self) -> Self:
        if self.measured is not None and self.on is None:
            raise ValueError("`measured` needs the day of the measurement. Add `on`.")
        return self


class Reproduction(Table):
    label: str | None = None
    set: dict[Name, Numbers] = Field(default_factory=dict)
    since: When = Field(None, alias="from")
    to: When = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        are_comparable = self.to is not None and type(self.since) is type(self.to)
        if are_comparable and self.to < self.since:
            raise ValueError(f"`to` ({self.to}) is before `from` ({self.since}). Swap them.")
        return self


class Forecasting(Table):
    """docs/forecasting.md explains each setting, and docs/skill.md the archives on which they were chosen."""

    weeks: int = Field(4, ge=1, le=26, strict=True)
    transmission: Names | None = None
    trend: Proportion = 0.4
    damping: Proportion = 0.35
    reversion: Proportion = 0.85
    volatility: LogSd = 0.18
    report_noise: LogSd = 0.02
    burnout: Annotated[float, Field(ge=0, le=MAX_BURNOUT, strict=True)] | str = 0.0
    pool: Proportion | str = 0.0
    borrow: StrictBool = True
    track_record: int = Field(8, ge=0, le=104, strict=True)
    lead: StrictBool | None = None

    @property
    def weeks_of_record(self) -> int:
        """The past weeks that are forecast again: to weigh a pool's members, and for the report."""
        has_two_members = self.pool not in (0, 1)
        return max(self.track_record, RECORD_WEEKS if has_two_members else 0)

    @property
    def leads(self) -> bool:
        """Whether the forecast is what was asked for. One pooled with a trend is, unless it says otherwise."""
        return bool(self.pool) if self.lead is None else self.lead


class Scenario(Table):
    label: str | None = None
    since: Day | None = Field(None, alias="from")
    multiply: dict[Name, Factors] = Field(default_factory=dict)
    set: dict[Name, Numbers] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.multiply and not self.set:
            raise ValueError("changes nothing. Add `multiply` or `set`.")
        both = sorted(self.multiply.keys() & self.set.keys())
        if both:
            raise ValueError(f"both multiplies and sets '{both[0]}'. Keep one.")
        return self


class Alerts(Table):
    rt_above_one: float = Field(0.8, gt=0, le=1, strict=True)
    stale_days: int = Field(14, ge=0, strict=True)
    webhook: str | None = None
    webhook_format: Literal["slack", "teams", "discord"] | None = None
    webhook_env: str | None = Field(None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")
