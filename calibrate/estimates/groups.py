"""The reproduction numbers of each group that infects no other, as a run of that group alone would give them."""

from dataclasses import dataclass, field
from typing import TypeVar

from calibrate.analysis.parts import part_of, separate_parts
from calibrate.analysis.reproduction import has_infection
from calibrate.analysis.timeline import timeline
from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.estimates.reproduction import pace, reproduction_numbers
from calibrate.estimates.results import GenerationTime, GrowthRate, Reproduction, Separate
from calibrate.fitting.posterior import Fitted
from calibrate.pipeline.assembly import CalibrationProblem

Stored = TypeVar("Stored", bound=Reproduction | GenerationTime | GrowthRate)


@dataclass(frozen=True)
class ByGroup:
    described: dict[str, Separate] = field(default_factory=dict)
    draws: dict[str, Floats] = field(default_factory=dict)  # by their names in the stored posterior
    rt: dict[str, Floats] = field(default_factory=dict)  # paths, by their names in the table


def separate_groups(calibration: CalibrationProblem, fitted: Fitted) -> ByGroup:
    found, whole = ByGroup(), fitted.problem.dynamics.model
    for label, model in separate_parts(whole).items() if has_infection(whole) else ():
        problem = part_of(fitted.problem, model)
        through_time = timeline(problem, fitted.values, calibration.periods.get("R0"))
        numbers = reproduction_numbers(calibration, problem, fitted.values, through_time)
        speed = pace(problem, fitted.values, through_time, numbers.draws[numbers.r0.variable])

        def stored(each: Stored, draws: dict[str, Floats], label: str = label) -> Stored:
            name = Name.of(each.variable, [label])
            name = f"{name}_computed" if name in fitted.problem.free_parameters.names else name
            found.draws[name] = draws[each.variable]
            return each.changed(variable=name)  # type: ignore[return-value]

        found.described[label] = Separate(
            R0=stored(numbers.r0.changed(waves=()), numbers.draws),
            Rt=stored(numbers.others["last_day"], numbers.draws),
            generation_time=stored(speed.generation_time, speed.draws),
            growth_rate=stored(speed.growth_rate, speed.draws),
        )
        found.rt[Name.of("Rt", [label])] = through_time.rt
    return found
