"""The reproduction numbers of each group that infects no other, as a run of that group alone would give them."""

from dataclasses import dataclass, field
from typing import TypeVar

from calibrate.analysis.parts import part_of, separate_parts
from calibrate.analysis.reproduction import has_infection
from calibrate.analysis.timeline import timeline
from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.estimates.growth import estimate_growth
from calibrate.estimates.reproduction import reproduction_numbers, variable_name
from calibrate.estimates.results import R0, GenerationTime, GroupEstimates, GrowthRate, Reproduction
from calibrate.fitting.posterior import Fitted
from calibrate.objective.problem import Problem
from calibrate.pipeline.assembly import CalibrationProblem

WithDraws = TypeVar("WithDraws", R0, Reproduction, GenerationTime, GrowthRate)


@dataclass(frozen=True)
class ByGroup:
    """The estimates of the separate groups. All are empty if the groups are linked."""

    estimates: dict[str, GroupEstimates] = field(default_factory=dict)  # by the group's label
    draws: dict[str, Floats] = field(default_factory=dict)  # by their names in the stored posterior
    rt_paths: dict[str, Floats] = field(default_factory=dict)  # by their names in the table of trajectories

    def __or__(self, other: "ByGroup") -> "ByGroup":
        return ByGroup(
            self.estimates | other.estimates, self.draws | other.draws, self.rt_paths | other.rt_paths
        )


def separate_groups(calibration: CalibrationProblem, fitted: Fitted) -> ByGroup:
    """Estimate R0, Rt and growth in each group that has nothing to do with the others."""
    by_group = ByGroup()
    model = fitted.problem.dynamics.model
    if has_infection(model):
        for label, part in separate_parts(model).items():
            by_group |= _one_group(calibration, part_of(fitted.problem, part), fitted.values, label)
    return by_group


def _one_group(calibration: CalibrationProblem, problem: Problem, values: Floats, label: str) -> ByGroup:
    """Return the estimates of a problem whose model has been cut down to the group `label`."""
    course = timeline(problem, values, calibration.periods.get("R0"))
    numbers = reproduction_numbers(calibration, problem, values, course)
    growth = estimate_growth(problem, values, course, numbers.r0_draws)
    draws: dict[str, Floats] = {}

    def labelled(estimate: WithDraws, source: dict[str, Floats]) -> WithDraws:
        """Keep an estimate's draws under a name that has the group's label, and point it to them."""
        variable = variable_name(Name.of(estimate.variable, [label]), problem)
        draws[variable] = source[estimate.variable]
        return estimate.changed(variable=variable)

    estimates = GroupEstimates(
        R0=labelled(numbers.r0.changed(waves=()), numbers.draws),
        Rt=labelled(numbers.last_rt, numbers.draws),
        generation_time=labelled(growth.generation_time, growth.draws),
        growth_rate=labelled(growth.growth_rate, growth.draws),
    )
    return ByGroup({label: estimates}, draws, {Name.of("Rt", [label]): course.rt})
