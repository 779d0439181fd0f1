"""What summary.json holds: of one run, and of a pipeline's many regions."""

from datetime import date
from typing import Any, Literal

from pydantic import Field, model_validator

from calibrate.common.clock import Clock, Moment, clock_of
from calibrate.common.records import Number, Range, Record
from calibrate.estimates.results import Estimates
from calibrate.fitting.results import Diagnostics
from calibrate.forecasts.results import Forecast
from calibrate.pipeline.spec import Method
from calibrate.series.series import Note


class Alert(Record):
    rule: str
    region: str
    text: str


class Revision(Record):
    date: Moment
    before: float
    after: float


class DataChange(Record):
    new_reports: int
    last_report: Moment
    revised_reports: int
    revisions: tuple[Revision, ...]
    withdrawn: tuple[Moment, ...]


class Shift(Record):
    before: Number
    after: Number
    lower: Number
    upper: Number
    shift_in_sd: Number


class Score(Range):
    series: str
    reference_date: date
    target_end_date: date
    horizon: int
    observed: Number
    wis: Number
    inside_95: bool
    is_new: bool


class DaysOutside(Record):
    days: int
    outside: int


class Changes(Record):
    previous_run: str | None
    lines: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()
    data: dict[str, DataChange] = Field(default_factory=dict)
    estimates: dict[str, Shift] = Field(default_factory=dict)
    forecasts: tuple[Score, ...] = ()
    days_outside_forecast: dict[str, DaysOutside] = Field(default_factory=dict)


class Provenance(Record):
    created: str
    seed: int
    hashes: dict[str, str]
    sources: tuple[dict[str, Any], ...]
    versions: dict[str, str]
    platform: str


class Outcome(Record):
    """What every summary has. Only an update has a status and alerts."""

    format_version: int
    run_dir: str | None
    converged: bool
    warnings: tuple[str, ...]
    pipeline: str
    title: str
    seconds: dict[str, float]
    status: Literal["updated", "unchanged"] | None = None
    alerts: tuple[Alert, ...] = ()


class Summary(Estimates, Outcome):
    findings: tuple[str, ...]
    about: str
    model: str
    region: str
    population: float | None
    start: Moment
    end: Moment
    time_unit: str = "day"
    fitted_start: str | None = None  # the parameter that is the start, if that is fitted
    method: Method
    optimum: Literal["posterior_mode", "maximum_likelihood"] | None = None  # which `least_squares` is
    log_likelihood: float | None = None  # at that optimum
    aic: float | None = None  # only where the likelihood is at its maximum
    purpose: Literal["calibration", "forecast"] | None = None
    fixed: dict[str, float]
    formulas: dict[str, str]
    varying: dict[str, str]
    data_notes: tuple[Note, ...]
    diagnostics: Diagnostics
    provenance: Provenance
    forecast: Forecast | None = None
    changes: Changes | None = None

    @model_validator(mode="before")
    @classmethod
    def _find_fitted_start(cls, stored: Any) -> Any:
        """Release 0.3.0 did not store `fitted_start`, but gave that parameter alone this description."""
        parameters = stored.get("parameters") if isinstance(stored, dict) else None
        start = parameters.get("start") if isinstance(parameters, dict) else None
        if isinstance(start, dict) and start.get("about") == "when the initial state begins to change":
            return {"fitted_start": "start"} | stored
        return stored

    @property
    def clock(self) -> Clock:
        return clock_of(self.start, self.time_unit)

    @property
    def is_dated(self) -> bool:
        return self.clock.is_dated

    @property
    def is_maximum_likelihood(self) -> bool:
        return self.method is Method.MAXIMUM_LIKELIHOOD

    @property
    def uses_priors(self) -> bool:
        return self.method.uses_priors

    @property
    def centre(self) -> str:
        return "median" if self.uses_priors else "estimate"

    @property
    def draws_are(self) -> str:
        return "Posterior" if self.uses_priors else "Normal approximation"

    @property
    def leads_with_forecast(self) -> bool:
        """Runs of 0.1.0 have no purpose, but only the default forecaster pooled its forecast."""
        if self.purpose:
            return self.purpose == "forecast"
        return bool(self.forecast and self.forecast.assumptions["pool"] > 0)


class Region(Record):
    status: str
    converged: bool
    problem: str | None
    end: date | None = None
    Rt: Number = 0.0
    Rt_lower: Number = 0.0
    Rt_upper: Number = 0.0
    probability_Rt_above_1: Number = 0.0
    cautions: int = 0
    run_dir: str = ""
    report: str = ""
    trend: str = ""
    trend_in_words: str = ""
    last_week: Number = 0.0
    next_week: Number = 0.0

    @property
    def rt(self) -> Range:
        return Range(median=self.Rt, lower=self.Rt_lower, upper=self.Rt_upper)


class Regions(Outcome):
    created: str
    regions: dict[str, Region]
