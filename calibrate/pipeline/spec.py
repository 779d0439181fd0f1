"""The keys of a pipeline file. docs/pipelines.md explains each."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from calibrate.common.tomlfile import Table
from calibrate.ingest.options import conditions
from calibrate.pipeline.times import check_times
from calibrate.pipeline.values import (
    By,
    Changes,
    Day,
    Factors,
    Family,
    Files,
    Names,
    Numbers,
    Share,
    Spread,
    Start,
    Value,
    Values,
    When,
    shorthand,
)

MAX_DAYS = 4000  # that are each recorded
MAX_TICKS = 20_000
MAX_UNKNOWNS = 500
MAX_SERIES = 500
RECORD_WEEKS = 8
DRAWS, MAX_DRAWS = 4000, 200_000
Method = Literal["mcmc", "laplace", "maximum_likelihood"]
ALIASES = dict.fromkeys(("mle", "ml", "maximum-likelihood"), "maximum_likelihood")


def _one_of(table: Table, *keys: str, required: bool = True) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) > 1:
        raise ValueError(f"has both `{given[0]}` and `{given[1]}`. Keep one.")
    if required and not given:
        raise ValueError(f"needs one of {', '.join(f'`{key}`' for key in keys)}. Add it.")


class Delay(Table):
    mean: Value | None = None
    sd: Value | None = None
    shares: list[Annotated[float, Field(ge=0)]] | None = Field(None, min_length=1, max_length=365)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        _one_of(self, "mean", "shares")
        if (self.mean is None) != (self.sd is None):
            raise ValueError("needs both `mean` and `sd`, in days.")
        if self.shares and not sum(self.shares) > 0:
            raise ValueError("has only zeros. Give the share reported after 0, 1, 2... days.")
        return self


class Source(Table):
    """Where a series comes from, and how to read it."""

    file: Files | None = None
    source: str | None = None
    url: str | None = None
    series: str | None = None
    region: str | None = None
    date_column: str | None = None
    time_column: str | None = None
    region_column: str | None = None
    value_column: str | None = None
    series_column: str | None = None
    cumulative: StrictBool | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: Annotated[list[str], BeforeValidator(lambda given: list(conditions(given)))] | None = None
    sum_over: Names | None = None
    count_rows: StrictBool | None = None
    weeks: Literal["iso", "mmwr"] | None = None
    dated: Literal["start", "end"] | None = None
    gaps: Literal["missing", "zero", "covered"] | None = None
    as_of: Day | None = None
    reporting_delay: Annotated[Delay, shorthand("shares")] | None = None
    negatives: str | None = None
    backlogs: str | None = None

    def over(self, defaults: "Source") -> "Source":
        """These settings, with the `[data]` table's for the rest, and its conditions on other columns.

        Naming a file or source replaces both, and all that is said of that file's rows.
        """
        own = self.model_dump(include=set(Source.model_fields), exclude_none=True)
        replaced = (
            {"file", "source", "url", "where", "sum_over", "count_rows"}
            if self.file or self.source
            else set()
        )
        usual = defaults.model_dump(exclude=replaced, exclude_none=True)
        if self.where and "where" in usual:
            columns = {each.partition("=")[0] for each in self.where}
            own["where"] += [each for each in usual["where"] if each.partition("=")[0] not in columns]
        return Source(**usual | own)


class Observe(Source):
    label: str | None = None
    compartment: str | None = None
    flow: str | None = None
    reported: Value = 1.0
    by: By | None = None
    group: Names | None = None
    noise: Family = "negative_binomial"
    trials: str | Annotated[int, Field(ge=1, strict=True)] | None = None
    sensitivity: Value | None = None
    specificity: Value | None = None
    size: Value | None = None
    sd: Value | None = None
    standard_error: str | None = None
    replicates: StrictBool | None = None
    df: float | None = Field(None, gt=0, le=1000)
    outliers: Annotated[float, Field(ge=0, le=0.5, strict=True)] | str = 0.0
    delay: Annotated[Delay, shorthand("shares")] | None = None
    weekday: Annotated[Spread, BeforeValidator(lambda on: 0.3 * on if isinstance(on, bool) else on)] = 0.0
    every: int | None = Field(None, ge=2, le=366, strict=True)
    running_total: StrictBool = False
    optional: StrictBool = False
    since: When = Field(None, alias="from")
    to: When = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _one_of(self, "compartment", "flow")
        _one_of(self, "by", "group", required=False)
        of_tests = ["trials", "sensitivity", "specificity"]
        takes = {
            "negative_binomial": ["size"],
            "poisson": [],
            "student_t": ["sd", "standard_error", "df"],
            "binomial": of_tests,
            "beta_binomial": [*of_tests, "size"],
        }.get(self.noise, ["sd", "standard_error"])
        if "trials" in takes and (self.trials is None or self.flow or self.outliers or self.running_total):
            raise ValueError(
                f"{self.noise} noise needs `trials`, the number tested or its column, and the chance as "
                "`compartment`. It takes no `flow`, `outliers` or `running_total`."
            )
        for key in ("size", "sd", "standard_error", "df", *of_tests):
            if getattr(self, key) is not None and key not in takes:
                raise ValueError(
                    f"{self.noise} noise has no `{key}`. It takes {' and '.join(takes) or 'nothing'}."
                )
        if (self.every or self.running_total) and (self.standard_error or self.replicates):
            raise ValueError(
                "reports with `standard_error` or `replicates` cannot be added up. Use them as given."
            )
        return self

    @property
    def columns_beside(self) -> dict[str, str]:
        named = {"trials": self.trials, "standard_error": self.standard_error}
        return {key: heading for key, heading in named.items() if isinstance(heading, str)}


class Vary(Source):
    steps: Changes | None = Field(None, min_length=1)
    ramps: Changes | None = Field(None, min_length=1)
    walk: Value | None = None
    every: int | float | None = Field(None, gt=0)
    momentum: float = Field(0.0, ge=0, lt=1, strict=True)
    per: str | None = None
    by: By | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        _one_of(self, "steps", "ramps", "walk", "series")
        own = {"walk", "every", "momentum"} if self.walk is not None else {"steps", "ramps"}
        own = {*Source.model_fields, "per", "by"} if self.series else own
        if stray := sorted(self.model_fields_set - own):
            raise ValueError(f"`{stray[0]}` does not apply to this kind of variation. Remove it.")
        return self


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
    set: dict[str, Numbers] = Field(default_factory=dict)
    since: When = Field(None, alias="from")
    to: When = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.to is not None and type(self.since) is type(self.to) and self.to < self.since:
            raise ValueError(f"`to` ({self.to}) is before `from` ({self.since}). Swap them.")
        return self


class Fitting(Table):
    method: Annotated[Method, BeforeValidator(lambda name: ALIASES.get(str(name), name))] = "mcmc"
    starts: int = Field(8, ge=1, le=1000, strict=True)
    ensembles: int = Field(2, ge=2, le=64, strict=True)
    walkers: int | None = Field(None, ge=8, le=4096, strict=True)
    max_steps: int = Field(40_000, ge=8, strict=True)
    max_seconds: float = Field(600.0, gt=0, strict=True)
    min_ess: float = Field(1000.0, ge=1000, strict=True)
    draws: int = Field(DRAWS, ge=500, le=MAX_DRAWS, strict=True)
    profile: StrictBool = False
    guess: dict[str, float] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _enough_draws(cls, given: Any) -> Any:
        """Draws cannot be worth more than their number, so asking for more effective samples stores more."""
        wanted = given.get("min_ess") if isinstance(given, dict) else None
        if isinstance(wanted, int | float) and 2 * wanted > DRAWS:
            return {"draws": int(min(2 * wanted, MAX_DRAWS))} | given
        return given


class Forecasting(Table):
    weeks: int = Field(4, ge=1, le=26, strict=True)
    transmission: Names | None = None
    trend: Share = 0.4
    damping: Share = 0.35
    reversion: Share = 0.85
    volatility: Spread = 0.18
    report_noise: Spread = 0.02
    burnout: Annotated[float, Field(ge=0, le=10, strict=True)] | str = 0.0
    pool: Share | str = 0.0
    borrow: StrictBool = True
    track_record: int = Field(8, ge=0, le=104, strict=True)
    lead: StrictBool | None = None

    @property
    def weeks_of_record(self) -> int:
        """The past weeks that are forecast again: to weigh a pool's members, and for the report."""
        return max(self.track_record, RECORD_WEEKS if self.pool not in (0, 1) else 0)

    @property
    def leads(self) -> bool:
        """Whether the forecast is what was asked for. One pooled with a trend is, unless it says otherwise."""
        return bool(self.pool) if self.lead is None else self.lead


class Scenario(Table):
    label: str | None = None
    since: Day | None = Field(None, alias="from")
    multiply: dict[str, Factors] = Field(default_factory=dict)
    set: dict[str, Numbers] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.multiply and not self.set:
            raise ValueError("changes nothing. Add `multiply` or `set`.")
        if both := sorted(self.multiply.keys() & self.set.keys()):
            raise ValueError(f"both multiplies and sets '{both[0]}'. Keep one.")
        return self


class Alerts(Table):
    rt_above_one: float = Field(0.8, gt=0, le=1, strict=True)
    stale_days: int = Field(14, ge=0, strict=True)
    webhook: str | None = None
    webhook_format: Literal["slack", "teams", "discord"] | None = None
    webhook_env: str | None = Field(None, pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")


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
    time_unit: str | None = Field(None, pattern=r"^[^\W\d_]{1,20}( [^\W\d_]{1,20})?$")
    window: int | None = Field(None, ge=2, le=MAX_DAYS, strict=True)
    seed: int = Field(1, ge=0, lt=2**63, strict=True)
    inputs: str | None = None
    data: Source = Field(default_factory=Source)
    initial: dict[str, Values] = Field(default_factory=dict)
    parameters: dict[str, Values] = Field(default_factory=dict)
    equilibrium: dict[str, Values] | None = None
    vary: dict[str, Vary] = Field(default_factory=dict)
    observe: dict[str, Observe] = Field(min_length=1, max_length=MAX_SERIES)
    derived: dict[str, Annotated[Derived, shorthand("expression")]] = Field(default_factory=dict)
    reproduction: dict[str, Reproduction] = Field(default_factory=dict)
    fit: Fitting = Field(default_factory=Fitting)
    forecast: Forecasting | None = None
    scenarios: dict[str, Scenario] = Field(default_factory=dict, max_length=20)
    alerts: Alerts = Field(default_factory=Alerts)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _one_of(self, "region", "regions", required=False)
        if self.regions and self.population:
            raise ValueError("one `population` cannot serve many `regions`. Put it in a column of the data.")
        check_times(self)
        if self.end is not None and type(self.start) is type(self.end) and self.end <= self.start:
            raise ValueError(f"the window is empty: end ({self.end}) must be after start ({self.start}).")
        for key, source in self.sources.items():
            try:
                _one_of(source, "file", "source", required=not self.inputs)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return self

    @property
    def sources(self) -> dict[str, Source]:
        """Every series that the pipeline reads, by its table's name."""
        observed = {f"observe.{name}": table for name, table in self.observe.items()}
        driving = {f"vary.{name}": table for name, table in self.vary.items() if table.series}
        return {key: table.over(self.data) for key, table in {**observed, **driving}.items()}

    @property
    def is_dated(self) -> bool:
        return not any(each.time_column for each in (self.data, *self.observe.values()))

    def wants_counts(self, key: str) -> bool:
        """Whether the series under this key of `sources` stands for events, not a level."""
        section, _, name = key.partition(".")
        return bool(self.observe[name].flow if section == "observe" else self.vary[name].per)

    @property
    def forecasting(self) -> Forecasting | None:
        """Scenarios need a forecast, so they imply one."""
        return self.forecast or (Forecasting() if self.scenarios else None)
