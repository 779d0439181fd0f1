"""Reproduction numbers, the generation time and the growth rate, over every draw."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from calibrate.analysis.derived import Period, for_every_draw, thinned, values_on
from calibrate.analysis.period import Over
from calibrate.analysis.reproduction import forcing_cycle, has_infection, reproduction_number
from calibrate.analysis.timeline import Timeline
from calibrate.common.arrays import Floats
from calibrate.common.records import Days, Interval
from calibrate.estimates.goodness import bands
from calibrate.estimates.results import R0, Crowding, GenerationTime, GrowthRate, HighestRt, Reproduction
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.assembly import CalibrationProblem

TYPICAL_DRAWS = 200  # for what is said in words, or drawn
BUILT_IN = {
    "R0": ("R0", "R0, at the disease-free equilibrium"),
    "first_day": ("Rt_first_day", "Rt {clock.at_the_start}"),
    "last_day": ("Rt", "Rt {clock.at_the_end}"),
}


@dataclass(frozen=True)
class Variant:
    """An R0: of which days, and with what changed."""

    label: str
    period: Period
    changes: Mapping[str, float] = field(default_factory=dict)
    over_cycle: bool = False


@dataclass(frozen=True)
class Numbers:
    r0: R0
    others: dict[str, Reproduction]
    highest_rt: HighestRt
    draws: dict[str, Floats]  # by their names in the stored posterior


@dataclass(frozen=True)
class Pace:
    generation_time: GenerationTime
    growth_rate: GrowthRate
    doubling_time: Interval
    r0_by_generation_time: pd.DataFrame | None
    draws: dict[str, Floats]


def reproduction_numbers(
    calibration: CalibrationProblem, problem: Problem, values: Floats, found: Timeline
) -> Numbers:
    dynamics, model, asked = problem.dynamics, problem.dynamics.model, calibration.pipeline.spec.reproduction
    variants, peak = (
        _variants(calibration, problem, found),
        int(np.nan_to_num(bands(found.rt)["median"]).argmax()),
    )

    def measure(trajectories: Trajectories) -> dict[Any, Floats]:
        days = {"first_day": 0, "last_day": problem.last_tick, None: peak}
        return {
            name: Over(dynamics, trajectories, each.period).r0_with(each.changes, over_cycle=each.over_cycle)
            for name, each in variants.items()
        } | {
            name: reproduction_number(model, values_on(model, trajectories, day))
            for name, day in days.items()
        }

    numbers = for_every_draw(problem, values, model.compartments, measure)
    highest, r0 = numbers.pop(None), numbers["R0"]
    # One wave that only repeats R0 is not worth a figure of its own.
    is_lone = len(found.waves) == 1 and "wave_1" in variants.keys() - asked.keys()
    if is_lone and not abs(np.median(numbers["wave_1"] / r0) - 1) > 0.05:
        del numbers["wave_1"]

    described, draws = {}, dict[str, Floats]()
    for name, row in numbers.items():
        variable, label = BUILT_IN.get(name) or (f"R0_{name}", variants[name].label)
        if name in BUILT_IN:
            label = label.format(clock=dynamics.grid.clock)
        is_dated = name in variants and found.basis != "constant" and not variants[name].over_cycle
        described[name] = Reproduction.of(
            row,
            variable=_unused(variable, problem),
            label=(asked[name].label if name in asked else None) or label,
            probability_above_1=np.mean(row > 1) / np.mean(np.isfinite(row)),
            period=_days(problem, variants[name].period) if is_dated else None,
            is_asked=name in asked,
        )
        draws[described[name].variable] = row

    typical, undefined = _over(problem, thinned(values, TYPICAL_DRAWS), found.period), np.isnan(r0)
    cycle = forcing_cycle(model, typical.r0_values) if found.is_forced else None
    stated = R0(
        **dict(described.pop("R0")),
        undefined=_over(problem, values[:, undefined][:, :1], found.period).basic.reason
        if undefined.any()
        else None,
        undefined_share=undefined.mean(),
        basis=found.basis,
        shows_outbreak=found.grew,
        is_forced=found.is_forced,
        cycle_days=None if cycle is None else float(np.median(cycle)),
        protected=_crowding(typical, typical.protected()),
        waves=tuple(
            each
            for name, each in described.items()
            if name.removeprefix("wave_").isdigit() and name not in asked
        ),
    )
    fewer = _crowding(typical, typical.overfull(peak), peak)
    return Numbers(
        stated, described, HighestRt.of(highest, day=dynamics.grid.moment(peak), fewer_at_risk=fewer), draws
    )


def r0_of(problem: Problem, values: Floats, period: Period) -> Floats:
    def measure(trajectories: Trajectories) -> dict[str, Floats]:
        return {"R0": Over(problem.dynamics, trajectories, period).basic.value}

    return for_every_draw(problem, values, problem.dynamics.model.compartments, measure, until=period)["R0"]


def pace(problem: Problem, values: Floats, found: Timeline, r0: Floats) -> Pace:
    """The growth rate, which the data fix, and the generation time, which turns it into R0."""
    model, period = (
        problem.dynamics.model,
        found.period if found.basis in ("highest", "dates") else Period(0, 0),
    )

    def measure(trajectories: Trajectories) -> dict[str, Floats]:
        over = Over(problem.dynamics, trajectories, period)
        growth = over.actual.growth_rate()
        factors = {
            "shorter": over.actual.stretched(growth, 0.75),
            "longer": over.actual.stretched(growth, 1.25),
        }
        return {"growth": growth, "time": over.generation_time(), **factors}

    is_defined, typical = has_infection(model), _over(problem, thinned(values, TYPICAL_DRAWS), period)
    measured = dict.fromkeys(("growth", "time", "shorter", "longer"), np.nan * r0)
    if is_defined:
        measured = for_every_draw(problem, values, model.compartments, measure, until=period)
    time = GenerationTime.of(
        measured["time"],
        variable=_unused("generation_time", problem),
        alternates=is_defined and typical.actual.alternates(),
        fixed=typical.fixed_durations() if is_defined else (),
        R0_if_shorter=Interval.of(r0 * measured["shorter"]).median,
        R0_if_longer=Interval.of(r0 * measured["longer"]).median,
    )
    growth = measured["growth"]
    rate = GrowthRate.of(growth, variable=_unused("growth_rate", problem), period=_days(problem, period))
    table = None
    if rate.lower > 0 and found.grew and np.isfinite(r0).any():
        grid = np.linspace(
            min(0.9 * time.lower, 0.5 * time.median), max(1.1 * time.upper, 1.5 * time.median), 21
        )
        factors = typical.actual.stretched(
            typical.actual.growth_rate(), grid[:, None] / typical.generation_time()
        )
        table = pd.DataFrame({"generation_time": grid, **bands(thinned(r0[None], TYPICAL_DRAWS) * factors)})
    doubling = Interval.of(np.log(2) / growth[(growth > 0) & (rate.lower > 0)])
    return Pace(time, rate, doubling, table, {time.variable: measured["time"], rate.variable: growth})


def _variants(calibration: CalibrationProblem, problem: Problem, found: Timeline) -> dict[str, Variant]:
    variants, spread = {"R0": Variant("", found.period)}, calibration.problem.dynamics.model.spread
    for name, each in calibration.pipeline.spec.reproduction.items():
        if name not in BUILT_IN:
            period = calibration.periods.get(name, found.period)
            variants[name] = Variant(f"R0 {name.replace('_', ' ')}", period, spread(each.set))
    if len(found.waves) > 1 or found.basis != "highest":
        for number, each_period in enumerate(found.waves, 1):
            variants.setdefault(f"wave_{number}", Variant(f"R0 at its highest in wave {number}", each_period))
    for name, each in calibration.pipeline.spec.reproduction.items():
        if each.set and name not in calibration.periods and len(found.waves) > 1:
            for number, each_period in enumerate(found.waves, 1):
                label = f"{each.label or variants[name].label}, wave {number}"
                variants.setdefault(f"{name}_wave_{number}", Variant(label, each_period, spread(each.set)))
    if found.r0 is not None:
        variants.setdefault(
            "window_average", Variant("R0 at the window's average rates", Period(0, problem.last_tick))
        )
    if found.is_forced and forcing_cycle(problem.dynamics.model, {}) is not None:
        variants.setdefault(
            "cycle_average", Variant("R0 averaged over a whole cycle", found.period, over_cycle=True)
        )
    return variants


def _over(problem: Problem, values: Floats, period: Period) -> Over:
    return Over(problem.dynamics, problem.solve(values, outputs=problem.dynamics.model.compartments), period)


def _crowding(over: Over, name: str | None, day: int | None = None) -> Crowding | None:
    if name is None:
        return None
    about, then = (
        over.dynamics.model.descriptions.get(name, ""),
        None if day is None else over.share(name, day),
    )
    return Crowding(compartment=name, about=about, share=over.share(name), share_that_day=then)


def _unused(variable: str, problem: Problem) -> str:
    return f"{variable}_computed" if variable in problem.free_parameters.names else variable


def _days(problem: Problem, period: Period) -> Days:
    clock = problem.dynamics.grid
    return Days(since=clock.moment(period.first), to=clock.moment(period.last))
