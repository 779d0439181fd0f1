"""A pipeline's values and expressions, where the model has groups."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy

from calibrate.common.errors import InputError
from calibrate.common.names import base_name, labels_of
from calibrate.models.expressions import Expression, symbol
from calibrate.models.groups import Groups
from calibrate.models.indexed import axes_of, cells_over, picked
from calibrate.models.model import Model, flow_key


def by_member(given: Mapping[str, Any], model: Model) -> dict[str, float | str]:
    """A key such as `S` stands for each group's. One for a single group wins, and stages stay together."""
    found: dict[str, float | str] = {}
    for key in sorted(given, key=lambda key: "[" in key):
        found |= model.each_group(key, given[key])
    return found


def vectors_among(names: Iterable[str], model: Model) -> dict[str, Any]:
    """Names such as `population[north]`, where every group of their strata has one, as vectors."""
    groups, known, vectors = Groups(model.strata, {}), set(names), {}
    for name in filter(labels_of, sorted(known)):
        axes = [axis for axis in groups.axes if set(axis.labels) & set(labels_of(name))]
        if base_name(name) not in vectors and axes:
            vector = groups.symbols(base_name(name), axes)
            if all(cell.name in known for cell in vector.cells.flat):
                vectors[base_name(name)] = vector
    return vectors


def over_groups(value: Any, groups: Sequence[str], model: Model) -> Expression:
    """Its sum over these groups, or over all. Each group is its labels, joined by commas."""
    if not (axes := axes_of(value)):
        return value
    own = {label for axis in axes for label in axis.labels}
    others = {label for labels in model.strata.values() for label in labels} - own
    chosen = ([x for x in labels_of(f"[{group}]") if x and x not in others] for group in groups or [""])
    parts = [picked(value, labels) for labels in chosen]
    cells = [cell for part in parts for _, cell in cells_over(axes_of(part), part)]
    if len(cells) > 1 and not all(_is_amount(cell, model) for cell in cells):
        raise InputError(
            "has a value for each group, and they do not add up, as counts of people do. Write it like "
            "sum(I) / sum(N), or name one group, as in I[child]. A parameter has one for each if it has `by`."
        )
    return sympy.Add(*cells)


def _is_amount(cell: Expression, model: Model) -> bool:
    """Whether it doubles when all people and flows do."""
    names = (each.name for each in cell.free_symbols)
    amounts = [symbol(name) for name in names if name in model.initial or name.startswith(flow_key(""))]
    return bool(sympy.cancel(cell.xreplace({each: 2 * each for each in amounts}) - 2 * cell) == 0)
