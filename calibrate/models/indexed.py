"""Values that exist once for each group: vectors and matrices of expressions, with named axes.

Axes are matched by name and not by position, so a value by age times a value by region has both axes.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import sympy

from calibrate.common.errors import InputError, suggest
from calibrate.common.names import Labels, Name

ByGroup = Any  # an `Indexed`, or one bare value that is the same in every group


@dataclass(frozen=True, order=True)
class Axis:
    """Axes sort into the order of the model's strata, with a matrix's columns last."""

    is_column: bool  # of a matrix, whose rows are of the same stratum
    rank: int  # the stratum's position in the model
    stratum: str
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Indexed:
    axes: tuple[Axis, ...]  # sorted, and at least one
    cells: Any  # an array of expressions, with a dimension for each axis


def axes_of(value: ByGroup) -> tuple[Axis, ...]:
    return value.axes if isinstance(value, Indexed) else ()


def shape_of(axes: Sequence[Axis]) -> list[int]:
    return [len(axis.labels) for axis in axes]


def tabulated(axes: Sequence[Axis], cell_of: Callable[[Labels], Any]) -> ByGroup:
    """The value whose cell in each group is a function of its labels. With no axes, it is the one cell."""
    if not axes:
        return cell_of(())
    groups = list(_groups_along(axes))
    cells = np.empty(len(groups), object)
    cells[:] = [cell_of(labels) for labels in groups]
    return _with_axes_sorted(axes, cells.reshape(shape_of(axes)))


def cells_over(axes: Sequence[Axis], value: ByGroup) -> Iterator[tuple[Labels, Any]]:
    """Each group's labels and cell. The value is repeated along any axes that it lacks, and may have no others."""
    other_axes = set(axes_of(value)) - set(axes)
    if other_axes:
        axis = min(other_axes)
        remedy = "Multiply it into a vector with @" if axis.is_column else "Use sum(...), or name one group"
        raise InputError(f"has a value for each {axis.stratum}, where fewer are needed. {remedy}.")
    cells = np.broadcast_to(_aligned(value, axes), shape_of(axes))
    return zip(_groups_along(axes), cells.flat, strict=True)


def named_cells(values: Mapping[Name, ByGroup]) -> dict[Name, Any]:
    """Every cell of these values under its own name, so that `N` gives `N[child]` and `N[adult]`."""
    return {
        Name.of(base, labels): cell
        for base, value in values.items()
        for labels, cell in cells_over(axes_of(value), value)
    }


def elementwise(function: Callable[..., Any], *values: ByGroup) -> ByGroup:
    """The function of each group's values. The result has every axis that any of them has."""
    axes = sorted({axis for value in values for axis in axes_of(value)})
    if not axes:
        return function(*values)
    on_arrays = np.frompyfunc(function, len(values), 1)
    return Indexed(tuple(axes), on_arrays(*(_aligned(value, axes) for value in values)))


def total(value: ByGroup, strata: Sequence[str] = ()) -> ByGroup:
    """The sum over these strata, or over all if none is given. A matrix's stratum is summed along each row."""
    if isinstance(value, Indexed) and not strata:
        return sympy.Add(*value.cells.flat)
    for stratum in strata:
        known = [axis.stratum for axis in axes_of(value)]
        if stratum not in known:
            raise InputError(
                f"sums over '{stratum}', which the value does not vary by. {suggest(stratum, known)}"
            )
        last_axis = max(axis for axis in value.axes if axis.stratum == stratum)
        value = _summed(value, last_axis)
    return value


def mixed(matrix: ByGroup, vector: ByGroup) -> ByGroup:
    """The product `matrix @ vector`: for each row i, the sum over j of matrix[i, j] * vector[j]."""
    columns = [axis for axis in axes_of(matrix) if axis.is_column]
    if not columns or any(axis.is_column for axis in axes_of(vector)):
        raise InputError("needs a matrix on the left of @, and a value for each group on the right.")
    value = elementwise(sympy.Mul, matrix, _along_columns(vector, columns))
    for axis in columns:
        value = _summed(value, axis)
    return value


def picked(value: ByGroup, labels: Sequence[str]) -> ByGroup:
    """The part of a value that has these labels. Each chooses along the first remaining axis that has it."""
    for label in labels:
        axes = axes_of(value)
        position = _position_with(label, axes)
        cells = value.cells.take(axes[position].labels.index(label), position)
        value = _without_axis(axes, position, cells)
    return value


def _position_with(label: str, axes: Sequence[Axis]) -> int:
    for position, axis in enumerate(axes):
        if label in axis.labels:
            return position
    known = [other for axis in axes for other in axis.labels]
    raise InputError(f"unknown group '{label}'. {suggest(label, known)}")


def _groups_along(axes: Sequence[Axis]) -> Iterator[Labels]:
    return product(*(axis.labels for axis in axes))


def _along_columns(vector: ByGroup, columns: Sequence[Axis]) -> ByGroup:
    """The vector, turned to lie along a matrix's columns. Its other strata stay as they are."""
    if not isinstance(vector, Indexed):
        return vector
    column_of = {replace(column, is_column=False): column for column in columns}
    return _with_axes_sorted([column_of.get(axis, axis) for axis in vector.axes], vector.cells)


def _with_axes_sorted(axes: Sequence[Axis], cells: Any) -> Indexed:
    order = sorted(range(len(axes)), key=lambda position: axes[position])
    return Indexed(tuple(sorted(axes)), cells.transpose(order))


def _summed(value: Indexed, axis: Axis) -> ByGroup:
    position = value.axes.index(axis)
    terms = np.moveaxis(value.cells, position, 0)
    sums = np.empty(terms.shape[1:], object)
    for place in np.ndindex(sums.shape):
        sums[place] = sympy.Add(*terms[:, *place])  # all at once: SymPy would sort each partial sum
    # Indexing by () unwraps an array with no dimensions, and leaves any other as it is.
    return _without_axis(value.axes, position, sums[()])


def _without_axis(axes: tuple[Axis, ...], position: int, cells: Any) -> ByGroup:
    """The value of `cells`, which have lost the axis at this position."""
    remaining = axes[:position] + axes[position + 1 :]
    return Indexed(remaining, cells) if remaining else cells


def _aligned(value: ByGroup, axes: Sequence[Axis]) -> Any:
    """An array that broadcasts over `axes`: it has length 1 along each one that the value lacks."""
    if isinstance(value, Indexed):
        return value.cells.reshape([len(axis.labels) if axis in value.axes else 1 for axis in axes])
    cells = np.empty([1] * len(axes), object)
    cells[...] = value
    return cells
