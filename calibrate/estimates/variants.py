"""Which R0s a run states: the outbreak's, those that its pipeline asks for, each wave's, and averages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from calibrate.analysis.derived import Period
from calibrate.analysis.reproduction import forcing_cycle
from calibrate.analysis.timeline import Timeline
from calibrate.objective.problem import Problem
from calibrate.pipeline.assembly import CalibrationProblem

# Every run states these. A `[reproduction]` table of the same name adds no variant.
BUILT_IN = ("R0", "first_day", "last_day")


@dataclass(frozen=True)
class Variant:
    """An R0: of which period's rates, and with what changed."""

    label: str
    period: Period
    changes: Mapping[Any, float] = field(default_factory=dict)  # by parameter or compartment
    over_cycle: bool = False  # whether it is averaged over a whole cycle of the forcing


def r0_variants(calibration: CalibrationProblem, problem: Problem, course: Timeline) -> dict[str, Variant]:
    """Return every R0 to work out, by its key in the summary. `problem` may be of one group alone."""
    variants = {"R0": Variant("R0, at the disease-free equilibrium", course.period)}
    variants |= _asked_for(calibration, course)
    # The rest give way to any of the same name that the pipeline asks for.
    for name, variant in _waves(course).items():
        variants.setdefault(name, variant)
    for name, variant in _asked_for_in_each_wave(calibration, course, variants).items():
        variants.setdefault(name, variant)
    for name, variant in _averages(problem, course).items():
        variants.setdefault(name, variant)
    return variants


def is_wave(name: str) -> bool:
    """Return whether this is the key of one wave's R0."""
    return name.removeprefix("wave_").isdigit()


def _asked_for(calibration: CalibrationProblem, course: Timeline) -> dict[str, Variant]:
    model = calibration.problem.dynamics.model
    variants = {}
    for name, table in calibration.pipeline.spec.reproduction.items():
        if name not in BUILT_IN:
            period = calibration.periods.get(name, course.period)
            variants[name] = Variant(f"R0 {name.replace('_', ' ')}", period, model.spread(table.set))
    return variants


def _waves(course: Timeline) -> dict[str, Variant]:
    if len(course.waves) <= 1 and course.basis == "highest":
        return {}  # R0 itself is that of the only wave
    return {
        f"wave_{number}": Variant(f"R0 at its highest in wave {number}", period)
        for number, period in enumerate(course.waves, 1)
    }


def _asked_for_in_each_wave(
    calibration: CalibrationProblem, course: Timeline, asked_for: Mapping[str, Variant]
) -> dict[str, Variant]:
    """Return, for each of several waves, the variants that change values and have no dates of their own."""
    if len(course.waves) <= 1:
        return {}
    model = calibration.problem.dynamics.model
    variants: dict[str, Variant] = {}
    for name, table in calibration.pipeline.spec.reproduction.items():
        if not table.set or name in calibration.periods:
            continue
        label = table.label or asked_for[name].label
        changes = model.spread(table.set)
        for number, period in enumerate(course.waves, 1):
            variants[f"{name}_wave_{number}"] = Variant(f"{label}, wave {number}", period, changes)
    return variants


def _averages(problem: Problem, course: Timeline) -> dict[str, Variant]:
    """Return the averages through time of an R0 that varies."""
    variants = {}
    if course.r0 is not None:
        window = Period(0, problem.last_tick)
        variants["window_average"] = Variant("R0 at the window's average rates", window)
    if course.is_forced and forcing_cycle(problem.dynamics.model, {}) is not None:
        variants["cycle_average"] = Variant("R0 averaged over a whole cycle", course.period, over_cycle=True)
    return variants
