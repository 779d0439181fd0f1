"""What summary.json holds: of one run, and of a pipeline's many regions.

Each field is a stored key, so it keeps its name; see docs/runs.md.
"""

from datetime import date
from typing import Any, Literal

from pydantic import Field, model_validator

from calibrate.common.clock import Clock, Moment, clock_of
from calibrate.common.names import Name
from calibrate.common.records import Number, Range, Record
from calibrate.estimates.results import Estimates
from calibrate.fitting.results import Diagnostics
from calibrate.forecasts.results import Forecast
from calibrate.pipeline.spec import Method
from calibrate.series.series import Note


class Alert(Record):
    """A rule of the pipeline's `[alerts]` that an update set off."""

    rule: str
    region: str
    text: str


class Revision(Record):
    """An observation whose value has changed since the previous run."""

    date: Moment
    before: float
    after: float


class DataChange(Record):
    """How one series' observations differ from those of the previous run."""

    new_reports: int
    last_report: Moment
    revised_reports: int
    revisions: tuple[Revision, ...]
    withdrawn: tuple[Moment, ...]


class Shift(Record):
    """How an estimate has moved since the previous run."""

    before: Number
    after: Number
    lower: Number
    upper: Number
    shift_in_sd: Number


class Score(Range):
    """An earlier forecast of one week, beside what was then observed."""

    series: str
    reference_date: date
    target_end_date: date
    horizon: int
    observed: Number
    wis: Number  # the weighted interval score
    inside_95: bool
    is_new: bool


class DaysOutside(Record):
    """How many of the days that were forecast fell outside the forecast's band."""

    days: int
    outside: int


class Changes(Record):
    """What an update found to differ from the previous run."""

    previous_run: str | None
    lines: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()
    data: dict[str, DataChange] = Field(default_factory=dict)
    estimates: dict[str, Shift] = Field(default_factory=dict)
    forecasts: tuple[Score, ...] = ()
    days_outside_forecast: dict[Name, DaysOutside] = Field(default_factory=dict)


class Provenance(Record):
    """When a run was made, from what, and with which software."""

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
    """The summary of one run."""

    findings: tuple[str, ...]  # the main results, as sentences
    about: str
    model: str
    region: str
    population: float | None
    start: Moment
    end: Moment
    time_unit: str = "day"
    fitted_start: Name | None = None  # the parameter that is the start, if that is fitted
    method: Method
    optimum: Literal["posterior_mode", "maximum_likelihood"] | None = None  # which `least_squares` is
    log_likelihood: float | None = None  # at that optimum
    aic: float | None = None  # only where the likelihood is at its maximum
    purpose: Literal["calibration", "forecast"] | None = None
    fixed: dict[str, float]  # the values that were not fitted
    formulas: dict[str, str]  # as they were written
    varying: dict[str, str]  # the kind of each parameter's schedule
    data_notes: tuple[Note, ...]
    diagnostics: Diagnostics
    provenance: Provenance
    forecast: Forecast | None = None
    changes: Changes | None = None

    @model_validator(mode="before")
    @classmethod
    def _find_fitted_start(cls, stored: Any) -> Any:
        """Add `fitted_start` to a summary of release 0.3.0, which told it only by its description."""
        match stored:
            case {"parameters": {"start": {"about": "when the initial state begins to change"}}}:
                return {"fitted_start": "start"} | stored
        return stored

    @property
    def clock(self) -> Clock:
        return clock_of(self.start, self.time_unit)

    @property
    def is_maximum_likelihood(self) -> bool:
        return self.method is Method.MAXIMUM_LIKELIHOOD

    @property
    def centre(self) -> str:
        """What to call the middle of an interval."""
        return "median" if self.method.uses_priors else "estimate"

    @property
    def draws_are(self) -> str:
        """What to call the distribution of the draws."""
        return "Posterior" if self.method.uses_priors else "Normal approximation"

    @property
    def leads_with_forecast(self) -> bool:
        """Whether the forecast is the run's main result."""
        if self.purpose:
            return self.purpose == "forecast"
        # Runs of 0.1.0 have no purpose, but only the default forecaster pooled its forecast.
        return bool(self.forecast and self.forecast.assumptions["pool"] > 0)


class Region(Record):
    """One region's row in the ranking. If its run failed, it has a `problem` and no figures."""

    status: str
    converged: bool
    problem: str | None
    end: date | None = None
    Rt: Number = 0.0
    Rt_lower: Number = 0.0
    Rt_upper: Number = 0.0
    probability_Rt_above_1: Number = 0.0
    cautions: int = 0  # the number of its warnings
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
    """The summary of a pipeline that ran for many regions."""

    created: str
    regions: dict[str, Region]
