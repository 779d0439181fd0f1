"""What the names of a model file's compartments and parameters stand for, given its strata and stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Name, expand
from calibrate.models.expressions import Expression, symbol
from calibrate.models.groups import Groups, entries, members
from calibrate.models.indexed import Axis, ByGroup, named_cells
from calibrate.models.model import TIME
from calibrate.models.schema import ModelFile


@dataclass(frozen=True)
class Vocabulary:
    """A compartment with stages means two things here.

    In `families` it is the sum of its stages. In `scope`, where rates are parsed, it is still one symbol, so
    that a rate can be divided by it to give each stage's own. `stage_sums` turns the one into the other.
    """

    groups: Groups
    parameter_axes: Mapping[str, Sequence[Axis]]
    families: Mapping[str, ByGroup]  # each stage, compartment and parameter
    scope: Mapping[str, ByGroup]  # the same names, and the time
    stage_sums: Mapping[Expression, Expression]  # such as E[child] to E_1[child] + E_2[child]

    @classmethod
    def of(cls, file: ModelFile, groups: Groups) -> "Vocabulary":
        parameter_axes = _parameter_axes(file, groups)
        stages = {stage: groups.symbols(stage) for name in file.stages for stage in groups.stages_of(name)}
        totals: dict[str, ByGroup] = {name: groups.total_of(name) for name in file.compartments}
        parameters = {name: groups.symbols(name, axes) for name, axes in parameter_axes.items()}
        families = stages | totals | parameters

        unsummed = {name: groups.symbols(name) for name in file.compartments}
        scope = {TIME: symbol(TIME)} | families | unsummed  # the file's own `t`, if any, replaces the time

        staged = {Name(name): totals[name] for name, count in file.stages.items() if count > 1}
        stage_sums = {symbol(name): total for name, total in named_cells(staged).items()}
        return cls(groups, parameter_axes, families, scope, stage_sums)

    def parameter_values(self, table: Mapping[Name, Any]) -> dict[Name, float]:
        """A number for each entry of the parameters that the table names, as `gamma` or as `gamma[child]`."""
        return expand(table, self._values_under)

    def _values_under(self, key: Name, value: Any) -> dict[Name, float]:
        with located(f"parameters.{key}"):
            require_known(key.base, self.parameter_axes, "parameter")
            if key in self.parameter_axes:
                return entries(key, self.parameter_axes[key], value)
            # A key with labels gives one number to all the entries that have them.
            names = members(key, self.families)
            number = entries(key, (), value)[key]
            return dict.fromkeys(names, number)


def _parameter_axes(file: ModelFile, groups: Groups) -> dict[str, list[Axis]]:
    parameter_axes: dict[str, list[Axis]] = {}
    for key, table in file.parameters.items():
        if key.labels:  # such as `susceptibility[child]`, which changes entries of another
            continue
        with located(f"parameters.{key}"):
            axes = groups.axes_by(table.by)
            if axes != sorted(axes):
                raise InputError(f"`by` should be in this order: {[axis.stratum for axis in sorted(axes)]}.")
        parameter_axes[key] = axes
    return parameter_axes
