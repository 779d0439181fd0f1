"""A pipeline's quantities as SBML has them: constants, initial assignments, and rules that hold at all times."""

from collections.abc import Mapping
from itertools import pairwise

import sympy

from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import TIME
from calibrate.models.switches import Below, Choice
from calibrate.objective.problem import Problem
from calibrate.objective.schedules import Ramps, Schedule, Steps

PRE_EQUILIBRATING = "switch:before"  # a constant that is 1 while the model comes to rest, and 0 afterwards


class Equations:
    """A quantity that changes has two names here: its own for its path, and a constant's for its value.

    Attributes:
        formulas: The number or formula of each quantity that is not free.
        rules: The model's definitions, the pipeline's formulas, and the path of each parameter that changes.
        starts: Each compartment's initial assignment.
        constants: The fixed values that anything uses.
        reset_after_equilibrium: The compartments that do not keep the level at which they came to rest.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._dynamics = dynamics = problem.dynamics
        model = dynamics.model
        equilibrium = dynamics.equilibrium

        self._before: Mapping[str, Expression] = equilibrium.formulas if equilibrium else {}
        self._different_before = {
            name for name, formula in self._before.items() if formula != dynamics.formulas.get(name)
        }
        self._changing = {*model.compartments, *dynamics.schedules, *self._different_before}

        self.formulas = {name: sympy.Float(value) for name, value in dynamics.fixed.items()}
        self.formulas.update(dynamics.formulas)
        if model.uses_time:
            self.formulas.pop(TIME, None)  # SBML has its own time
        free = {name: symbol(self.constant_for(name)) for name in problem.free_parameters.names}
        self._values = self.formulas | free

        self.rules = self._rules()
        # With an equilibrium, the SBML model starts as the pre-equilibration does.
        first_values = self._before or self._values
        self.starts: dict[str, Expression] = {name: first_values[name] for name in model.compartments}
        self.constants = self._constants()
        self.reset_after_equilibrium = [
            name for name in model.compartments if equilibrium and name not in equilibrium.settled
        ]

    def constant_for(self, name: str) -> str:
        """The name of the constant that holds a quantity's value."""
        return f"own:{name}_start" if name in self._changing else name

    def _rules(self) -> dict[str, Expression]:
        dynamics = self._dynamics
        rules: dict[str, Expression] = dict(dynamics.model.written_definitions.items())
        rules |= {name: formula for name, formula in dynamics.formulas.items() if name not in self._changing}
        for name, schedule in dynamics.schedules.items():
            rules[name] = self._path(name, schedule)
        for name in sorted(self._different_before - set(dynamics.model.compartments)):
            rules[name] = Choice(symbol(PRE_EQUILIBRATING), self._before[name], self._values[name])
        return rules

    def _path(self, name: str, schedule: Schedule) -> Expression:
        """A schedule as a formula in the time."""
        assert isinstance(schedule, Steps | Ramps)  # PEtab can say no others
        levels = [self._in_constants(level) for level in (self._values[name], *schedule.levels)]
        times = [self._dynamics.grid.first_time + elapsed for elapsed in (0, *schedule.times)]
        return _ramps(times, levels) if isinstance(schedule, Ramps) else _steps(times, levels)

    def _in_constants(self, level: Expression) -> Expression:
        """A schedule's level, written out until it uses each quantity's value and never its path."""
        replacements = {}
        for name in names_in(level):
            has_formula = name in self.formulas and not self._values[name].is_number
            if has_formula or name in self._dynamics.schedules:
                replacements[symbol(name)] = self._in_constants(self._values[name])
        return level.xreplace(replacements)

    def _constants(self) -> dict[str, float]:
        formulas = [*self.rules.values(), *self.starts.values()]
        for observation in self._problem.observations:
            formulas += [observation.quantity, observation.reported, observation.scale]
        used = set(self._dynamics.model.parameters).union(*map(names_in, formulas))
        constants = {
            name: value
            for name, value in self._dynamics.fixed.items()
            if name in used and name in self.formulas and name not in self._changing
        }
        if self._dynamics.equilibrium:
            constants[PRE_EQUILIBRATING] = 0.0
        return constants


def _steps(times: list[float], levels: list[Expression]) -> Expression:
    """Each level after its own time. The first holds from the start."""
    path = levels[0]
    for time, level in zip(times[1:], levels[1:], strict=True):
        path = Choice(Below(sympy.Float(time), symbol(TIME)), level, path)
    return path


def _ramps(times: list[float], levels: list[Expression]) -> Expression:
    """Straight lines between the levels: the first, plus the proportion so far of each change."""
    path = levels[0]
    for (start, end), (level, next_level) in zip(pairwise(times), pairwise(levels), strict=True):
        progress = (symbol(TIME) - start) / (end - start)
        path += (next_level - level) * sympy.Min(1, sympy.Max(0, progress))
    return path
