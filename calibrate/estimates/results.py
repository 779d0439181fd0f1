"""What a run estimates. docs/runs.md explains the fields."""

from datetime import date
from typing import Literal

from pydantic import Field

from calibrate.common.records import Days, Interval, Number, Record

BANDS = {"lower_95": 0.025, "lower_50": 0.25, "median": 0.5, "upper_50": 0.75, "upper_95": 0.975}  # in tables


class Dates(Record):
    median: date
    lower: date
    upper: date


class Parameter(Interval):
    least_squares: Number
    standard_error: Number
    identified: bool
    width_of_prior: Number
    at_bound: float | None
    ess: float | None
    rhat: float | None
    prior: str
    role: str
    unit: str
    about: str
    tied_to: tuple[str, ...] = ()
    dates: Dates | None = None  # of one that is a date

    @property
    def identification(self) -> str:
        return "no" if not self.identified else "partly" if self.tied_to else "yes"


class Tie(Record):
    exponents: dict[str, float]
    relative_sd: Number


class Reproduction(Interval):
    variable: str  # in the stored draws
    label: str
    probability_above_1: Number
    period: Days | None = None
    is_asked: bool = False


class Crowding(Record):
    """A compartment that holds a large share of people at the disease-free equilibrium."""

    compartment: str
    about: str
    share: Number
    share_that_day: Number | None = None


class R0(Reproduction):
    undefined: str | None
    undefined_share: Number
    basis: Literal["constant", "first_day", "highest", "dates"] = "constant"
    shows_outbreak: bool = True
    is_forced: bool = False
    cycle_days: float | None = None
    protected: Crowding | None = None
    waves: tuple[Reproduction, ...] = ()
    width_of_prior: Number = 0.0
    variance_from_unidentified: Number = 0.0
    prior_shifts: dict[str, Number] | None = None


class HighestRt(Interval):
    day: date | float | None = Field(None, alias="date")
    fewer_at_risk: Crowding | None = None


class GenerationTime(Interval):
    variable: str
    alternates: bool
    fixed: tuple[str, ...]
    R0_if_shorter: Number
    R0_if_longer: Number


class GrowthRate(Interval):
    variable: str
    period: Days


class Goodness(Record):
    label: str
    series: str
    summed: bool
    noise: str
    share_is_fitted: bool
    total: float | None
    reports: int
    r_squared: Number
    weekly_r_squared: Number
    mean_absolute_percent_error: Number
    coverage_50: Number
    coverage_95: Number
    prior_coverage_95: Number
    autocorrelation: Number


class OnDay(Interval):
    day: date | float = Field(alias="date")
    measured: float | None
    measured_by: str


class Derived(Record):
    label: str
    first_day: Interval
    highest: Interval
    last_day: Interval
    on: OnDay | None = None


class Infected(Record):
    total: Interval
    share_of_population: Interval
    compartments: tuple[str, ...] = ()


class Infections(Infected):
    for_each_case: Interval | None = None
    in_shares: bool = False
    populations: tuple[Infected, ...] = ()


class Profile(Record):
    best: Number
    lower: Number
    upper: Number


class Separate(Record):
    """Of a group that infects no other."""

    R0: R0
    Rt: Reproduction
    generation_time: GenerationTime
    growth_rate: GrowthRate


Reproductions = dict[str, R0 | Reproduction]


class Estimates(Record):
    parameters: dict[str, Parameter]
    ties: tuple[Tie, ...]
    R0: R0
    Rt: Reproduction
    reproduction: Reproductions
    highest_Rt: HighestRt
    generation_time: GenerationTime | None = None  # these three are absent from runs of 0.1.0
    growth_rate: GrowthRate | None = None
    doubling_time: Interval | None = None
    fit: dict[str, Goodness]
    derived: dict[str, Derived]
    infections: Infections
    profiles: dict[str, Profile] | None = None
    groups: dict[str, Separate] = Field(default_factory=dict)  # R0 and Rt above are then the highest of these

    @property
    def named(self) -> dict[str, Parameter]:
        """The parameters, without the shocks of walks and weekday effects."""
        return {name: row for name, row in self.parameters.items() if row.role in ("parameter", "initial")}

    @property
    def tracked(self) -> dict[str, Interval]:
        """What is followed from run to run."""
        return {"R0": self.R0, "Rt": self.Rt, **self.named}
