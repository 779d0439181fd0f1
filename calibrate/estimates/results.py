"""What a run estimates. Each field is a key of the stored summary, so it keeps its name; see docs/runs.md."""

from datetime import date
from typing import Literal

from pydantic import Field

from calibrate.common.clock import Moment
from calibrate.common.names import Name
from calibrate.common.records import Days, Interval, Number, Record

# The columns of a band in a table, with the quantile that each holds.
BANDS = {"lower_95": 0.025, "lower_50": 0.25, "median": 0.5, "upper_50": 0.75, "upper_95": 0.975}
# The stored forms of every `Role` that is not a shock. Importing `Role` would load Numba to open a run.
_NAMED_ROLES = ("parameter", "initial")


class Dates(Record):
    """The median and 95% interval of a parameter that is a date."""

    median: date
    lower: date
    upper: date


class Parameter(Interval):
    """The estimate of one free parameter."""

    least_squares: Number  # its value at the optimum
    standard_error: Number  # from the curvature there
    identified: bool
    width_of_prior: Number  # the width of its interval, as a proportion of the prior's; NaN with no prior
    at_bound: float | None  # a bound against which the data press it
    ess: float | None
    rhat: float | None
    prior: str
    role: str
    unit: str
    about: str
    tied_to: tuple[Name, ...] = ()  # the parameters that it trades off with, and that are not identifiable
    dates: Dates | None = None

    @property
    def identification(self) -> str:
        """Whether it is identifiable, in a word."""
        if not self.identified:
            return "no"
        return "partly" if self.tied_to else "yes"


class Tie(Record):
    """A product of powers of parameters, which the data fix far better than any one of them."""

    exponents: dict[Name, float]
    relative_sd: Number  # of the product


class Reproduction(Interval):
    """The estimate of one reproduction number."""

    variable: str  # its name in the stored draws
    label: str
    probability_above_1: Number
    period: Days | None = None  # whose rates it has, if rates vary
    is_asked: bool = False  # whether the pipeline has a `[reproduction]` table for it


class EquilibriumShare(Record):
    """A compartment that holds a large proportion of people at the disease-free equilibrium."""

    compartment: str
    about: str
    share: Number  # that proportion
    share_that_day: Number | None = None  # the proportion that it holds when Rt is highest


class R0(Reproduction):
    """The basic reproduction number, with what it rests on. docs/r0.md explains it."""

    undefined: str | None  # the reason, if any draw has no R0
    undefined_share: Number  # the proportion of draws that have none
    basis: Literal["constant", "first_day", "highest", "dates"] = "constant"  # the rule that chose `period`
    shows_outbreak: bool = True  # whether infections grow within the window
    is_forced: bool = False  # whether its rates depend on `t`
    cycle_days: float | None = None  # the length of the forcing's cycle
    protected: EquilibriumShare | None = None  # such as the vaccinated
    waves: tuple[Reproduction, ...] = ()
    width_of_prior: Number = 0.0  # the width of its interval, as a proportion of what the priors alone give
    variance_from_unidentified: Number = 0.0  # the proportion that such parameters explain
    prior_shifts: dict[str, Number] | None = None  # in posterior sds, as each prior is tightened or loosened


class HighestRt(Interval):
    """Rt when its median is highest."""

    day: Moment | None = Field(None, alias="date")
    fewer_at_risk: EquilibriumShare | None = None  # why R0 is lower, if the equilibrium explains that


class GenerationTime(Interval):
    """The mean time from an infection to those that it causes."""

    variable: str  # its name in the stored draws
    alternates: bool  # whether no kind of case causes its own kind, as with hosts and vectors
    fixed: tuple[str, ...]  # the fixed parameters and flows that set it
    # The median R0 with every duration a quarter shorter or longer, at the same growth rate.
    R0_if_shorter: Number
    R0_if_longer: Number


class GrowthRate(Interval):
    """The exponential growth rate of infections."""

    variable: str  # its name in the stored draws
    period: Days


class GoodnessOfFit(Record):
    """The goodness of fit to one series. A measure is NaN where there are too few observations for it."""

    label: str
    series: str
    summed: bool  # whether an observation is a total over its period, not a level
    noise: str
    share_is_fitted: bool  # whether the proportion reported is
    total: float | None  # of the observations, if they are summed
    reports: int  # the number of observations
    r_squared: Number
    weekly_r_squared: Number
    mean_absolute_percent_error: Number
    # The proportions of observations within the posterior predictive bands, and within the prior's.
    coverage_50: Number
    coverage_95: Number
    prior_coverage_95: Number
    autocorrelation: Number  # of the residuals, at lag 1


class DerivedAtMoment(Interval):
    """A derived quantity at a chosen moment, beside any independent measurement of it."""

    day: Moment = Field(alias="date")
    measured: float | None
    measured_by: str


class Derived(Record):
    """A quantity from the pipeline's `[derived]` table."""

    label: str
    first_day: Interval
    highest: Interval
    last_day: Interval
    on: DerivedAtMoment | None = None


class Infected(Record):
    """The new infections of one population within the window."""

    total: Interval
    share_of_population: Interval
    compartments: tuple[Name, ...] = ()  # that make up the population


class Infections(Infected):
    """The new infections of all populations together."""

    for_each_case: Interval | None = None  # infections for each reported case
    in_shares: bool = False  # whether compartments hold proportions of the population, not people
    populations: tuple[Infected, ...] = ()  # each by itself, if there are several, as with hosts and vectors


class Profile(Record):
    """The maximum of a profile likelihood, and its 95% limits. A limit that it never reaches is NaN."""

    best: Number
    lower: Number
    upper: Number


class GroupEstimates(Record):
    """The estimates for a group that infects no other."""

    R0: R0
    Rt: Reproduction
    generation_time: GenerationTime
    growth_rate: GrowthRate


# Outside `Estimates`, where the field `R0` hides the class.
Reproductions = dict[str, R0 | Reproduction]


class Estimates(Record):
    """All that is estimated from a fit."""

    parameters: dict[Name, Parameter]
    ties: tuple[Tie, ...]
    R0: R0
    Rt: Reproduction  # at the end of the window
    reproduction: Reproductions
    highest_Rt: HighestRt
    # These three are absent from runs of 0.1.0.
    generation_time: GenerationTime | None = None
    growth_rate: GrowthRate | None = None
    doubling_time: Interval | None = None
    fit: dict[Name, GoodnessOfFit]
    derived: dict[str, Derived]
    infections: Infections
    profiles: dict[str, Profile] | None = None
    groups: dict[str, GroupEstimates] = Field(
        default_factory=dict
    )  # R0 and Rt above are then the highest of these

    @property
    def named(self) -> dict[Name, Parameter]:
        """The parameters, without the shocks of random walks and weekday effects."""
        return {name: row for name, row in self.parameters.items() if row.role in _NAMED_ROLES}

    @property
    def tracked(self) -> dict[str, Interval]:
        """The estimates that are followed from run to run."""
        named = {str(name): row for name, row in self.named.items()}
        return {"R0": self.R0, "Rt": self.Rt, **named}
