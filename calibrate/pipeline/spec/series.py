"""The tables that read a series: `[data]`, `[observe]` and `[vary]`."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from calibrate.common.names import Labels, parse_labels
from calibrate.common.tomlfile import Table
from calibrate.ingest.options import conditions
from calibrate.pipeline.spec.values import (
    By,
    Changes,
    Day,
    Files,
    LogSd,
    Names,
    Value,
    When,
    require_one_of,
    shorthand,
)

MAX_OUTLIERS = 0.5  # their probability; any more, and they would be the usual observations
USUAL_WEEKDAY_SD = 0.3  # for `weekday = true`. Set by hand: it allows a day at half or twice the mean.

NoiseName = Literal[
    "negative_binomial",
    "poisson",
    "normal",
    "lognormal",
    "student_t",
    "laplace",
    "loglaplace",
    "binomial",
    "beta_binomial",
]
_OF_A_SCALE = ("sd", "standard_error")
_OF_A_TEST = ("trials", "sensitivity", "specificity")
# The keys that each noise model takes.
NOISE_KEYS: dict[NoiseName, tuple[str, ...]] = {
    "negative_binomial": ("size",),
    "poisson": (),
    "normal": _OF_A_SCALE,
    "lognormal": _OF_A_SCALE,
    "student_t": (*_OF_A_SCALE, "df"),
    "laplace": _OF_A_SCALE,
    "loglaplace": _OF_A_SCALE,
    "binomial": _OF_A_TEST,
    "beta_binomial": (*_OF_A_TEST, "size"),
}
# What `[data]` says of its own file's rows does not hold for a series that names another file.
_OF_ONE_FILE = {"file", "source", "url", "where", "sum_over", "count_rows"}


class Delay(Table):
    mean: Value | None = None
    sd: Value | None = None
    shares: list[Annotated[float, Field(ge=0)]] | None = Field(None, min_length=1, max_length=365)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        require_one_of(self, "mean", "shares")
        if (self.mean is None) != (self.sd is None):
            raise ValueError("needs both `mean` and `sd`, in days.")
        if self.shares and not sum(self.shares) > 0:
            raise ValueError("has only zeros. Give the proportion reported after 0, 1, 2... days.")
        return self


class Source(Table):
    """Where a series comes from, and how to read it.

    An update's `.versions.json` knows a series by these fields, in this order. A new one goes last, as None.
    """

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
        """These settings, with the `[data]` table's for the rest, and its conditions on other columns."""
        own = self.model_dump(include=set(Source.model_fields), exclude_none=True)
        has_own_file = self.file or self.source
        inherited = defaults.model_dump(exclude=_OF_ONE_FILE if has_own_file else None, exclude_none=True)
        if self.where:
            columns = set(map(_column_of, self.where))
            own["where"] += [each for each in inherited.get("where", ()) if _column_of(each) not in columns]
        return Source(**inherited | own)


def _column_of(condition: str) -> str:
    return condition.partition("=")[0]


def _weekday_sd(given: Any) -> Any:
    if isinstance(given, bool):
        return USUAL_WEEKDAY_SD if given else 0.0
    return given


class Observe(Source):
    label: str | None = None
    compartment: str | None = None
    flow: str | None = None
    reported: Value = 1.0
    by: By | None = None
    group: Names | None = None
    noise: NoiseName = "negative_binomial"
    trials: str | Annotated[int, Field(ge=1, strict=True)] | None = None
    sensitivity: Value | None = None
    specificity: Value | None = None
    size: Value | None = None
    sd: Value | None = None
    standard_error: str | None = None
    replicates: StrictBool | None = None
    df: float | None = Field(None, gt=0, le=1000)
    outliers: Annotated[float, Field(ge=0, le=MAX_OUTLIERS, strict=True)] | str = 0.0
    delay: Annotated[Delay, shorthand("shares")] | None = None
    weekday: Annotated[LogSd, BeforeValidator(_weekday_sd)] = 0.0
    every: int | None = Field(None, ge=2, le=366, strict=True)
    running_total: StrictBool = False
    optional: StrictBool = False
    since: When = Field(None, alias="from")
    to: When = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require_one_of(self, "compartment", "flow")
        require_one_of(self, "by", "group", optional=True)
        takes = NOISE_KEYS[self.noise]
        if "trials" in takes and (self.trials is None or self.flow or self.outliers or self.running_total):
            raise ValueError(
                f"{self.noise} noise needs `trials`, the number tested or its column, and the chance as "
                "`compartment`. It takes no `flow`, `outliers` or `running_total`."
            )
        for key in ("size", *_OF_A_SCALE, "df", *_OF_A_TEST):
            if getattr(self, key) is not None and key not in takes:
                raise ValueError(
                    f"{self.noise} noise has no `{key}`. It takes {' and '.join(takes) or 'nothing'}."
                )
        if (self.every or self.running_total) and (self.standard_error or self.replicates):
            raise ValueError(
                "observations with `standard_error` or `replicates` cannot be added up. Use them as given."
            )
        return self

    @property
    def groups(self) -> tuple[Labels, ...]:
        """The groups whose sum is observed; none for all."""
        return tuple(map(parse_labels, self.group or ()))

    @property
    def trials_column(self) -> str | None:
        return self.trials if isinstance(self.trials, str) else None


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
        require_one_of(self, "steps", "ramps", "walk", "series")
        if self.series:
            allowed = {*Source.model_fields, "per", "by"}
        elif self.walk is not None:
            allowed = {"walk", "every", "momentum"}
        else:
            allowed = {"steps", "ramps"}
        stray = sorted(self.model_fields_set - allowed)
        if stray:
            raise ValueError(f"`{stray[0]}` does not apply to this kind of variation. Remove it.")
        return self

    @property
    def changes(self) -> dict[Any, Any]:
        """The level at each time, of steps or ramps."""
        return self.steps or self.ramps or {}
