"""R0, its variants and Rt, over every draw."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from calibrate.analysis.derived import Period, for_every_draw, thinned, values_on
from calibrate.analysis.period import OverPeriod
from calibrate.analysis.reproduction import forcing_cycle, reproduction_number
from calibrate.analysis.timeline import Timeline
from calibrate.common.arrays import Floats
from calibrate.common.records import Days
from calibrate.estimates.goodness import bands
from calibrate.estimates.results import R0, EquilibriumShare, HighestRt, Reproduction
from calibrate.estimates.variants import Variant, is_wave, r0_variants
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories
from calibrate.pipeline.assembly import CalibrationProblem

# Both set by hand.
TYPICAL_DRAWS = 200  # enough for what is only said in words, or drawn
MIN_WAVE_DIFFERENCE = 0.05  # the relative difference from R0 at which a lone wave's R0 is worth stating

# The names in the stored posterior of the numbers that every run has. Any other is `R0_` and its key.
_VARIABLES = {"R0": "R0", "first_day": "Rt_first_day", "last_day": "Rt"}


@dataclass(frozen=True)
class ReproductionNumbers:
    """The estimates of R0 and Rt, with their draws."""

    r0: R0
    others: dict[str, Reproduction]  # the variants of R0, and Rt at each end of the window
    highest_rt: HighestRt
    draws: dict[str, Floats]  # by their names in the stored posterior

    @property
    def r0_draws(self) -> Floats:
        return self.draws[self.r0.variable]

    @property
    def last_rt(self) -> Reproduction:
        return self.others["last_day"]


def reproduction_numbers(
    calibration: CalibrationProblem, problem: Problem, values: Floats, course: Timeline
) -> ReproductionNumbers:
    """Estimate every reproduction number that a run states. `problem` may be of one group alone."""
    asked = calibration.pipeline.spec.reproduction
    variants = r0_variants(calibration, problem, course)
    peak_tick = int(np.nan_to_num(bands(course.rt)["median"]).argmax())
    draws, peak_draws = _for_every_draw(problem, values, variants, peak_tick)
    if "wave_1" not in asked and _lone_wave_repeats_r0(course, draws):
        del draws["wave_1"]

    estimates = {}
    for name, row in draws.items():
        own_label = asked[name].label if name in asked else None
        estimates[name] = Reproduction.of(
            row,
            variable=variable_name(_VARIABLES.get(name, f"R0_{name}"), problem),
            label=own_label or _usual_label(name, variants, problem),
            probability_above_1=np.mean(row > 1) / np.mean(np.isfinite(row)),  # among the draws that have one
            period=_stated_period(variants.get(name), problem, course),
            is_asked=name in asked,
        )

    typical = solved_over(problem, thinned(values, TYPICAL_DRAWS), course.period)
    is_undefined = np.isnan(draws["R0"])
    r0 = R0(
        **dict(estimates["R0"]),
        undefined=_why_undefined(problem, values[:, is_undefined], course.period),
        undefined_share=is_undefined.mean(),
        basis=course.basis,
        shows_outbreak=course.grew,
        is_forced=course.is_forced,
        cycle_days=_cycle_length(typical) if course.is_forced else None,
        protected=_equilibrium_share(typical, typical.protected()),
        waves=tuple(wave for name, wave in estimates.items() if is_wave(name) and name not in asked),
    )
    highest_rt = HighestRt.of(
        peak_draws,
        day=problem.dynamics.grid.moment(peak_tick),
        fewer_at_risk=_equilibrium_share(typical, typical.overfull(peak_tick), peak_tick),
    )
    return ReproductionNumbers(
        r0=r0,
        others={name: estimate for name, estimate in estimates.items() if name != "R0"},
        highest_rt=highest_rt,
        draws={estimates[name].variable: row for name, row in draws.items()},
    )


def r0_of(problem: Problem, values: Floats, period: Period) -> Floats:
    """Return R0 at the rates of a period, for each column of `values`."""

    def measure(solved: Trajectories) -> dict[str, Floats]:
        return {"R0": OverPeriod(problem.dynamics, solved, period).basic.value}

    return for_every_draw(problem, values, problem.dynamics.model.compartments, measure, until=period)["R0"]


def solved_over(problem: Problem, values: Floats, period: Period) -> OverPeriod:
    """Solve the model for these values, and return its view of one period."""
    solved = problem.solve(values, outputs=problem.dynamics.model.compartments)
    return OverPeriod(problem.dynamics, solved, period)


def variable_name(wanted: str, problem: Problem) -> str:
    """Return the name under which to store a computed quantity's draws, since a free parameter may have its own."""
    return f"{wanted}_computed" if wanted in problem.free_parameters.names else str(wanted)


def moments_of(period: Period, problem: Problem) -> Days:
    """Return the moments at which a period of ticks begins and ends."""
    grid = problem.dynamics.grid
    return Days(since=grid.moment(period.first), to=grid.moment(period.last))


def _for_every_draw(
    problem: Problem, values: Floats, variants: Mapping[str, Variant], peak_tick: int
) -> tuple[dict[str, Floats], Floats]:
    """Return the draws of each variant and of Rt at the window's ends; and those of Rt at its peak."""
    model = problem.dynamics.model
    peak = None  # a key that no pipeline can give to a variant
    rt_ticks = {"first_day": 0, "last_day": problem.last_tick, peak: peak_tick}

    def measure(solved: Trajectories) -> dict[str | None, Floats]:
        numbers: dict[str | None, Floats] = {}
        for name, variant in variants.items():
            over = OverPeriod(problem.dynamics, solved, variant.period)
            numbers[name] = over.r0_with(variant.changes, over_cycle=variant.over_cycle)
        for key, tick in rt_ticks.items():
            numbers[key] = reproduction_number(model, values_on(model, solved, tick))
        return numbers

    draws = for_every_draw(problem, values, model.compartments, measure)
    peak_draws = draws.pop(peak)
    return draws, peak_draws


def _lone_wave_repeats_r0(course: Timeline, draws: Mapping[str, Floats]) -> bool:
    if len(course.waves) != 1 or "wave_1" not in draws:
        return False
    difference = abs(np.median(draws["wave_1"] / draws["R0"]) - 1)
    return not difference > MIN_WAVE_DIFFERENCE  # so that an undefined one is left out too


def _usual_label(name: str, variants: Mapping[str, Variant], problem: Problem) -> str:
    clock = problem.dynamics.grid.clock
    if name == "first_day":
        return f"Rt {clock.at_the_start}"
    if name == "last_day":
        return f"Rt {clock.at_the_end}"
    return variants[name].label


def _stated_period(variant: Variant | None, problem: Problem, course: Timeline) -> Days | None:
    """Return the period of an R0, if another period would give another value. Rt has no variant, and none."""
    if variant is None or variant.over_cycle or course.basis == "constant":
        return None
    return moments_of(variant.period, problem)


def _why_undefined(problem: Problem, values_without_r0: Floats, period: Period) -> str | None:
    """Return the reason that the first of these draws has no R0, or None if there are no such draws."""
    if not values_without_r0.shape[1]:
        return None
    return solved_over(problem, values_without_r0[:, :1], period).basic.reason


def _cycle_length(typical: OverPeriod) -> float | None:
    """Return the median length of the forcing's cycle, if it has one."""
    lengths = forcing_cycle(typical.dynamics.model, typical.r0_values)
    return None if lengths is None else float(np.median(lengths))


def _equilibrium_share(
    typical: OverPeriod, compartment: str | None, tick: int | None = None
) -> EquilibriumShare | None:
    """Return the proportion of people in a compartment at the equilibrium, and at a tick if one is given."""
    if compartment is None:
        return None
    return EquilibriumShare(
        compartment=compartment,
        about=typical.dynamics.model.descriptions.get(compartment, ""),
        share=typical.proportion(compartment),
        share_that_day=None if tick is None else typical.proportion(compartment, tick),
    )
