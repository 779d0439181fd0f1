"""Values that exist once for each group: vectors and matrices of expressions, with named axes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import sympy

from calibrate.common.errors import InputError, suggest


@dataclass(frozen=True, order=True)
class Axis:
    is_column: bool  # of a matrix, whose rows are of the same stratum
    rank: int  # of the stratum in the model
    stratum: str
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Indexed:
    axes: tuple[Axis, ...]  # in order
    cells: Any  # an array of expressions


def axes_of(value: Any) -> tuple[Axis, ...]:
    return value.axes if isinstance(value, Indexed) else ()


def made_of(axes: Sequence[Axis], cell: Callable[[tuple[str, ...]], Any]) -> Any:
    """With no axes, the one cell itself."""
    if not axes:
        return cell(())
    cells = np.empty(np.prod([len(axis.labels) for axis in axes]), object)
    cells[:] = [cell(labels) for labels in product(*(axis.labels for axis in axes))]
    cells = cells.reshape([len(axis.labels) for axis in axes])
    return Indexed(tuple(sorted(axes)), cells.transpose(sorted(range(len(axes)), key=axes.__getitem__)))


def cells_over(axes: Sequence[Axis], value: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each group's labels and cell. A value is repeated along the axes that it lacks."""
    if extra := sorted(set(axes_of(value)) - set(axes)):
        remedy = (
            "Multiply it into a vector with @" if extra[0].is_column else "Use sum(...), or name one group"
        )
        raise InputError(f"has a value for each {extra[0].stratum}, where fewer are needed. {remedy}.")
    cells = np.broadcast_to(_aligned(value, axes), [len(axis.labels) for axis in axes])
    return zip(product(*(axis.labels for axis in axes)), cells.flat, strict=True)


def each(function: Callable[..., Any], *values: Any) -> Any:
    """The function of each group's values."""
    if not (axes := sorted({axis for value in values for axis in axes_of(value)})):
        return function(*values)
    cells = np.frompyfunc(function, len(values), 1)(*(_aligned(value, axes) for value in values))
    return Indexed(tuple(axes), cells)


def total(value: Any, strata: Sequence[str] = ()) -> Any:
    """Over these strata, or all. Of a matrix, a stratum's sum is along each row."""
    known = [axis.stratum for axis in axes_of(value)]
    for stratum in strata:
        if stratum not in known:
            raise InputError(
                f"sums over '{stratum}', which the value does not vary by. {suggest(stratum, known)}"
            )
        value = _summed(value, max(axis for axis in value.axes if axis.stratum == stratum))
    return sympy.Add(*value.cells.flat) if isinstance(value, Indexed) and not strata else value


def mixed(matrix: Any, vector: Any) -> Any:
    """For each row of the matrix, the sum over its columns of its entry times the vector's."""
    columns = [axis for axis in axes_of(matrix) if axis.is_column]
    if not columns or any(axis.is_column for axis in axes_of(vector)):
        raise InputError("needs a matrix on the left of @, and a value for each group on the right.")
    if isinstance(vector, Indexed):
        turned = [replace(a, is_column=replace(a, is_column=True) in columns) for a in vector.axes]
        order = sorted(range(len(turned)), key=turned.__getitem__)
        vector = Indexed(tuple(sorted(turned)), vector.cells.transpose(order))
    value = each(sympy.Mul, matrix, vector)
    for axis in columns:
        value = _summed(value, axis)
    return value


def picked(value: Any, labels: Sequence[str]) -> Any:
    """Each label chooses along the first axis that has it."""
    for label in labels:
        axes = axes_of(value)
        position = next((i for i, axis in enumerate(axes) if label in axis.labels), None)
        if position is None:
            raise InputError(
                f"unknown group '{label}'. {suggest(label, (x for axis in axes for x in axis.labels))}"
            )
        cells = value.cells.take(axes[position].labels.index(label), position)
        value = _without(axes, position, cells)
    return value


def _summed(value: Indexed, axis: Axis) -> Any:
    position = value.axes.index(axis)
    terms = np.moveaxis(value.cells, position, 0)
    # All at once: SymPy would sort each partial sum.
    sums = np.empty(terms.shape[1:], object)
    for place in np.ndindex(sums.shape):
        sums[place] = sympy.Add(*terms[:, *place])
    return _without(value.axes, position, sums[()])


def _without(axes: tuple[Axis, ...], position: int, cells: Any) -> Any:
    return Indexed(left, cells) if (left := axes[:position] + axes[position + 1 :]) else cells


def _aligned(value: Any, axes: Sequence[Axis]) -> Any:
    if isinstance(value, Indexed):
        return value.cells.reshape([len(axis.labels) if axis in value.axes else 1 for axis in axes])
    cells = np.empty([1] * len(axes), object)
    cells[...] = value
    return cells
