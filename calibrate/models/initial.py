"""A model file's `[initial]` table: a number or a formula for each compartment."""

from collections.abc import Collection, Mapping
from typing import Any

from calibrate.common.errors import InputError, located
from calibrate.common.names import Name, expand
from calibrate.models.expressions import Expression, in_order, names_in, parse_by_group
from calibrate.models.groups import Groups, entries, members
from calibrate.models.indexed import cells_over
from calibrate.models.model import TIME


def initial_state(
    given: Mapping[Name, Any],
    groups: Groups,
    families: Mapping[str, Any],
    signed: Collection[str],
    scope: Mapping[str, Any],
) -> tuple[dict[str, float], dict[str, Expression]]:
    """The numbers, and the formulas. People are shared evenly among a compartment's stages."""

    def levels_under(key: Name, written: Any) -> dict[Name, Any]:
        levels = {}
        with located(f"initial.{key}"):
            if isinstance(written, str):
                formulas = cells_over(groups.axes, parse_by_group(written, scope))
                cells = {Name.of(key.base, group): formula for group, formula in formulas}
            else:
                cells = entries(key, () if key.labels else groups.axes, written)
            wanted = set(members(key, families))
            for cell, value in cells.items():
                for name in wanted.intersection(members(cell, families)):
                    if not isinstance(value, float) and TIME in names_in(value) - scope.keys():
                        raise InputError("uses the time, through a definition. Use parameters instead.")
                    if isinstance(value, float) and value < 0 and name not in signed:
                        raise InputError(f"should be greater than or equal to 0, not {value:g}.")
                    levels[name] = value / len(groups.stages_of(key.base))
        return levels

    values: dict[Any, Any] = expand(given, levels_under)
    numbers = {name: value for name, value in values.items() if isinstance(value, float)}
    with located("initial"):
        return numbers, in_order({name: values[name] for name in sorted(values.keys() - numbers.keys())})
