"""A model file's `[initial]` table: a number or a formula for each compartment."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from calibrate.common.errors import InputError, located
from calibrate.common.names import Name, expand
from calibrate.models.expressions import Expression, in_order, names_in
from calibrate.models.groups import Groups, entries, members
from calibrate.models.indexed import ByGroup, cells_over
from calibrate.models.model import TIME
from calibrate.models.parsing import parse_by_group
from calibrate.models.vocabulary import Vocabulary

Level = float | Expression


class InitialState(NamedTuple):
    """The compartments that a table names. Each has either a number or a formula."""

    numbers: dict[str, float]
    formulas: dict[str, Expression]  # each after those that it uses


def read_initial_state(
    table: Mapping[Name, Any], vocabulary: Vocabulary, signed: Collection[str], scope: Mapping[str, ByGroup]
) -> InitialState:
    """The state that a table gives. People are divided evenly among a compartment's stages.

    Only the `signed` compartments may start below zero. `scope` has the names that a formula may use.
    """

    def levels_under(key: Name, written: Any) -> dict[Name, Level]:
        with located(f"initial.{key}"):
            totals = _by_group(key, written, vocabulary.groups, scope)
            # A formula is worked out for every group, but the key may name only some.
            named = set(members(key, vocabulary.families))
            stage_count = len(vocabulary.groups.stages_of(key.base))
            levels = {}
            for compartment, total in totals.items():
                for stage in members(compartment, vocabulary.families):
                    if stage in named:
                        _check_level(total, scope, may_be_negative=stage in signed)
                        levels[stage] = total / stage_count
            return levels

    levels = expand(table, levels_under)
    numbers: dict[str, float] = {name: level for name, level in levels.items() if isinstance(level, float)}
    formulas: dict[str, Expression] = {name: levels[name] for name in sorted(levels) if name not in numbers}
    with located("initial"):
        return InitialState(numbers, in_order(formulas))


def _by_group(key: Name, written: Any, groups: Groups, scope: Mapping[str, ByGroup]) -> dict[Name, Level]:
    if isinstance(written, str):
        formulas = cells_over(groups.axes, parse_by_group(written, scope))
        return {Name.of(key.base, labels): formula for labels, formula in formulas}
    axes = () if key.labels else groups.axes  # a key with labels takes one number
    return entries(key, axes, written)


def _check_level(level: Level, scope: Mapping[str, ByGroup], *, may_be_negative: bool) -> None:
    if isinstance(level, float):
        if level < 0 and not may_be_negative:
            raise InputError(f"should be greater than or equal to 0, not {level:g}.")
    elif TIME in names_in(level) and TIME not in scope:  # `t` is in the scope if the file gives it a meaning
        raise InputError("uses the time, through a definition. Use parameters instead.")
