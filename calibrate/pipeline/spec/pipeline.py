"""A whole pipeline file, and the rules that span its tables."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from calibrate.common.clock import DATED, MAX_DAYS, NO_UNIT, Clock, Moment, NumericClock
from calibrate.common.errors import located
from calibrate.common.names import Name
from calibrate.common.tomlfile import Table
from calibrate.pipeline.spec.fitting import Fitting
from calibrate.pipeline.spec.keys import SeriesKey
from calibrate.pipeline.spec.questions import Alerts, Derived, Forecasting, Reproduction, Scenario
from calibrate.pipeline.spec.series import Observe, Source, Vary
from calibrate.pipeline.spec.values import Names, Start, Values, When, require_one_of, shorthand

MAX_SERIES = 500
MAX_SCENARIOS = 20


@dataclass(frozen=True)
class SeriesRequest:
    """One series that a pipeline reads."""

    key: SeriesKey
    source: Source  # its own settings, over those of `[data]`
    observe: Observe | None  # None if it drives a parameter
    wants_counts: bool  # whether it stands for events, not a level

    @property
    def series_name(self) -> str:
        """What the data call it."""
        return self.source.series or self.key.name.base

    @property
    def is_optional(self) -> bool:
        return bool(self.observe and self.observe.optional)

    @property
    def is_measurements(self) -> bool:
        """Whether its table is taken as written, and not read as surveillance data."""
        return bool(self.source.time_column or (self.observe and self.observe.replicates))


class Spec(Table):
    name: str | None = Field(None, min_length=1, max_length=100)
    title: str = ""
    about: str = ""
    model: str
    preset: str | None = None
    region: str | None = None
    regions: Names | None = None
    population: float | None = Field(None, gt=0, le=1e12, strict=True)
    start: Start = None
    end: When = None
    time_unit: str | None = Field(None, pattern=r"^[^\W\d_]{1,20}( [^\W\d_]{1,20})?$")  # one or two words
    window: int | None = Field(None, ge=2, le=MAX_DAYS, strict=True)
    seed: int = Field(1, ge=0, lt=2**63, strict=True)
    inputs: str | None = None
    data: Source = Field(default_factory=Source)
    initial: dict[Name, Values] = Field(default_factory=dict)
    parameters: dict[Name, Values] = Field(default_factory=dict)
    equilibrium: dict[Name, Values] | None = None
    vary: dict[Name, Vary] = Field(default_factory=dict)
    observe: dict[Name, Observe] = Field(min_length=1, max_length=MAX_SERIES)
    derived: dict[str, Annotated[Derived, shorthand("expression")]] = Field(default_factory=dict)
    reproduction: dict[str, Reproduction] = Field(default_factory=dict)
    fit: Fitting = Field(default_factory=Fitting)
    forecast: Forecasting | None = None
    scenarios: dict[str, Scenario] = Field(default_factory=dict, max_length=MAX_SCENARIOS)
    alerts: Alerts = Field(default_factory=Alerts)

    @property
    def requests(self) -> dict[SeriesKey, SeriesRequest]:
        """Every series that the pipeline reads: the observed, and then those that drive parameters."""
        observed = [
            SeriesRequest(SeriesKey.observed(name), table.over(self.data), table, bool(table.flow))
            for name, table in self.observe.items()
        ]
        driving = [
            SeriesRequest(SeriesKey.driving(name), table.over(self.data), None, bool(table.per))
            for name, table in self.vary.items()
            if table.series
        ]
        return {request.key: request for request in (*observed, *driving)}

    @property
    def first_request(self) -> SeriesRequest:
        """The first observed series, whose file names the regions."""
        return next(iter(self.requests.values()))

    @property
    def clock(self) -> Clock:
        """This is where a pipeline's form of time is decided."""
        if self._has_time_column:
            return NumericClock((self.time_unit or NO_UNIT).removesuffix("s"))
        return DATED

    @property
    def start_prior(self) -> str | None:
        """The prior of the start, if that is fitted."""
        return self.start if isinstance(self.start, str) else None

    @property
    def forecasting(self) -> Forecasting | None:
        """Scenarios need a forecast, so they imply one."""
        if self.forecast is None and self.scenarios:
            return Forecasting()
        return self.forecast

    @property
    def stated_moments(self) -> dict[str, list[Moment]]:
        """The moments that the pipeline fixes, by the key that gives them."""
        given: dict[str, list[Any]] = {"start": [self.start], "end": [self.end]}
        given |= {f"derived.{name}.on": [table.on] for name, table in self.derived.items()}
        for section in ("observe", "reproduction"):
            for name, table in getattr(self, section).items():
                given[f"{section}.{name}.from"] = [table.since]
                given[f"{section}.{name}.to"] = [table.to]
        given |= {f"vary.{name}": list(table.changes) for name, table in self.vary.items()}
        # The rest are absent, or are priors and expressions.
        return {key: [each for each in values if isinstance(each, Moment)] for key, values in given.items()}

    @property
    def keys_needing_every_day(self) -> list[str]:
        """Those that go by the days of the week."""
        keys = [key for key in ("forecast", "scenarios") if getattr(self, key)]
        return keys + [f"observe.{name}.weekday" for name, table in self.observe.items() if table.weekday]

    @property
    def _has_time_column(self) -> bool:
        return any(table.time_column for table in (self.data, *self.observe.values()))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_one_of(self, "region", "regions", optional=True)
        if self.regions and self.population:
            raise ValueError("one `population` cannot serve many `regions`. Put it in a column of the data.")
        self._check_moments()
        self._check_form_of_time()
        has_both_ends = self.end is not None and isinstance(self.start, Moment)
        if has_both_ends and self.end <= self.start:
            raise ValueError(f"the window is empty: end ({self.end}) must be after start ({self.start}).")
        for key, request in self.requests.items():
            try:
                require_one_of(request.source, "file", "source", optional=bool(self.inputs))
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return self

    def _check_moments(self) -> None:
        clock = self.clock
        for key, moments in self.stated_moments.items():
            for moment in moments:
                with located(key):
                    clock.check_moment(moment)
        if self.start_prior and self.window:
            raise ValueError("a fitted `start` cannot roll with a `window`. Keep one.")

    def _check_form_of_time(self) -> None:
        """Time is dates throughout, or numbers throughout."""
        if not self._has_time_column:
            if self.time_unit not in (None, "day", "days"):
                raise ValueError("`time_unit` needs `time_column`. With dates, the unit of time is the day.")
            return
        for key, request in self.requests.items():
            if not request.source.time_column or request.source.source or request.source.as_of:
                raise ValueError(f"{key}: needs a `file` with a `time_column`, as the other series have.")
        needing_dates = [
            *(key for key in ("window", "regions") if getattr(self, key)),
            *self.keys_needing_every_day,
            *(f"observe.{name}.every" for name, table in self.observe.items() if table.every),
        ]
        for place in needing_dates:
            self.clock.require_dates(
                f"{place}:", "Remove it. `calibrate simulate RUN` carries any fit forward."
            )
