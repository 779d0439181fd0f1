"""The growth rate, which the data fix, and the generation time, which turns it into R0."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibrate.analysis.derived import Period, for_every_draw, thinned
from calibrate.analysis.period import OverPeriod
from calibrate.analysis.reproduction import has_infection
from calibrate.analysis.timeline import Timeline
from calibrate.common.arrays import Floats
from calibrate.common.records import Interval
from calibrate.estimates.goodness import bands
from calibrate.estimates.reproduction import TYPICAL_DRAWS, moments_of, solved_over, variable_name
from calibrate.estimates.results import GenerationTime, GrowthRate
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories

# The factors on every duration with which R0 is also stated. Set by hand; the report calls them "a quarter".
SHORTER = 0.75
LONGER = 1.25
CURVE_POINTS = 21  # in the table of R0 against the generation time; enough for a smooth line


@dataclass(frozen=True)
class GrowthEstimates:
    """How fast infections grow, and how long each generation of them takes."""

    generation_time: GenerationTime
    growth_rate: GrowthRate
    doubling_time: Interval
    r0_by_generation_time: pd.DataFrame | None  # None unless infections surely grow
    draws: dict[str, Floats]  # by their names in the stored posterior


class _GrowthDraws(NamedTuple):
    growth_rate: Floats
    generation_time: Floats
    # The factors on R0, had the durations been shorter or longer and the growth rate the same.
    if_shorter: Floats
    if_longer: Floats


def estimate_growth(problem: Problem, values: Floats, course: Timeline, r0_draws: Floats) -> GrowthEstimates:
    """Estimate growth in the state of R0's period, if that was chosen or dated, and otherwise at the start."""
    period = course.period if course.basis in ("highest", "dates") else Period(0, 0)
    is_infectious = has_infection(problem.dynamics.model)
    typical = solved_over(problem, thinned(values, TYPICAL_DRAWS), period)
    draws = _for_every_draw(problem, values, period)

    generation_time = GenerationTime.of(
        draws.generation_time,
        variable=variable_name("generation_time", problem),
        alternates=is_infectious and typical.actual.alternates(),
        fixed=typical.fixed_durations() if is_infectious else (),
        R0_if_shorter=Interval.of(r0_draws * draws.if_shorter).median,
        R0_if_longer=Interval.of(r0_draws * draws.if_longer).median,
    )
    growth_rate = GrowthRate.of(
        draws.growth_rate, variable=variable_name("growth_rate", problem), period=moments_of(period, problem)
    )

    # A doubling time is unbounded near zero growth, so there is one only if growth is 97.5% certain.
    surely_grows = growth_rate.lower > 0
    positive_rates = draws.growth_rate[draws.growth_rate > 0] if surely_grows else np.empty(0)
    table = None
    if surely_grows and course.grew and np.isfinite(r0_draws).any():
        table = _r0_by_generation_time(typical, generation_time, r0_draws)
    return GrowthEstimates(
        generation_time=generation_time,
        growth_rate=growth_rate,
        doubling_time=Interval.of(np.log(2) / positive_rates),
        r0_by_generation_time=table,
        draws={generation_time.variable: draws.generation_time, growth_rate.variable: draws.growth_rate},
    )


def _for_every_draw(problem: Problem, values: Floats, period: Period) -> _GrowthDraws:
    """Return the measures of growth in a period, which are NaN for a model without infection."""
    model = problem.dynamics.model
    if not has_infection(model):
        undefined = np.full(values.shape[1], np.nan)
        return _GrowthDraws(undefined, undefined, undefined, undefined)

    def measure(solved: Trajectories) -> dict[str, Floats]:
        over = OverPeriod(problem.dynamics, solved, period)
        growth_rate = over.actual.growth_rate()
        return {
            "growth_rate": growth_rate,
            "generation_time": over.generation_time(),
            "if_shorter": over.actual.stretched(growth_rate, SHORTER),
            "if_longer": over.actual.stretched(growth_rate, LONGER),
        }

    return _GrowthDraws(**for_every_draw(problem, values, model.compartments, measure, until=period))


def _r0_by_generation_time(typical: OverPeriod, estimate: GenerationTime, r0_draws: Floats) -> pd.DataFrame:
    """Return the band of R0 that other generation times would give, at each typical draw's growth rate."""
    # The range reaches half the median each way, and at least a tenth beyond the ends of the interval.
    shortest = min(0.9 * estimate.lower, 0.5 * estimate.median)
    longest = max(1.1 * estimate.upper, 1.5 * estimate.median)
    times = np.linspace(shortest, longest, CURVE_POINTS)
    stretches = times[:, None] / typical.generation_time()
    factors = typical.actual.stretched(typical.actual.growth_rate(), stretches)
    typical_r0 = thinned(r0_draws[None], TYPICAL_DRAWS)
    return pd.DataFrame({"generation_time": times, **bands(typical_r0 * factors)})
