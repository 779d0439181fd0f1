"""A pipeline's values and expressions, where the model has groups."""

from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from calibrate.common.errors import InputError
from calibrate.common.names import Labels, Name
from calibrate.models.expressions import Expression, symbol
from calibrate.models.groups import Groups
from calibrate.models.indexed import axes_of, cells_over, picked
from calibrate.models.model import Model, is_flow_key


def own_group(name: Name) -> tuple[Labels, ...]:
    """The groups that an expression for this name is taken in: its own, or none if it has no labels."""
    return (name.labels,) if name.labels else ()


def vectors_among(names: Iterable[Name], model: Model) -> dict[Name, Any]:
    """Names such as `population[north]` as vectors, where every group of their strata has one."""
    known = set(names)
    groups = Groups(model.strata, {})
    vectors = {}
    for name in sorted(known):
        axes = [axis for axis in groups.axes if set(axis.labels) & set(name.labels)]
        if axes and name.base not in vectors:
            vector = groups.symbols(name.base, axes)
            if all(cell.name in known for cell in vector.cells.flat):
                vectors[name.base] = vector
    return vectors


def over_groups(value: Any, groups: Sequence[Labels], model: Model) -> Expression:
    """The sum of a value that differs by group: over these groups, or over all if none is given."""
    axes = axes_of(value)
    if not axes:
        return value
    # A label of a stratum that the value does not vary by chooses nothing.
    all_labels = {label for labels in model.strata.values() for label in labels}
    irrelevant = all_labels - {label for axis in axes for label in axis.labels}
    cells = []
    for group in groups or [()]:
        part = picked(value, [label for label in group if label and label not in irrelevant])
        cells += [cell for _, cell in cells_over(axes_of(part), part)]
    if len(cells) > 1 and not all(_is_amount(cell, model) for cell in cells):
        raise InputError(
            "has a value for each group, and they do not add up, as counts of people do. Write it like "
            "sum(I) / sum(N), or name one group, as in I[child]. A parameter has one for each if it has `by`."
        )
    return sympy.Add(*cells)


def _is_amount(cell: Expression, model: Model) -> bool:
    """Whether it doubles when all people and flows do, as a count does and a proportion does not."""
    names = (each.name for each in cell.free_symbols)
    amounts = [symbol(name) for name in names if name in model.initial or is_flow_key(name)]
    doubled = cell.xreplace({amount: 2 * amount for amount in amounts})
    return bool(sympy.cancel(doubled - 2 * cell) == 0)
