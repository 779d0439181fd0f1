"""A model's strata and stages: the compartments, parameters and flows that each written one stands for."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any

import sympy

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Labels, Name
from calibrate.models.expressions import Expression, symbol
from calibrate.models.indexed import Axis, axes_of, cells_over, each, made_of, picked

End = tuple[str, Labels] | None  # of a flow: a written compartment and a group
MAX_ENTRIES = 10_000  # of one parameter
_LABEL = re.compile(r"[^\s\[\],/\\\x00-\x1f](?:[^\[\],/\\\x00-\x1f]{0,38}[^\s\[\],/\\\x00-\x1f])?")


@dataclass(frozen=True)
class Link:
    """One flow between two compartments, of those that a written flow stands for."""

    name: Name
    source: Name | None
    target: Name | None
    rate: Expression
    of: str | None  # the written flow's own cell; None for a step between stages


@dataclass(frozen=True)
class Groups:
    strata: Mapping[str, Sequence[str]]
    stages: Mapping[str, int]

    def __post_init__(self) -> None:
        for stratum, labels in self.strata.items():
            for label in labels:
                if not _LABEL.fullmatch(label) or list(labels).count(label) > 1:
                    raise InputError(
                        f"strata.{stratum}: {label!r:.60} cannot be a group. Give each its own label, of up to 40 "
                        "characters, with no comma, slash or square bracket."
                    )

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(
            Axis(False, rank, name, tuple(labels)) for rank, (name, labels) in enumerate(self.strata.items())
        )

    @property
    def count(self) -> int:
        return math.prod(map(len, self.strata.values()))

    def stages_of(self, name: str) -> list[str]:
        count = self.stages.get(name, 1)
        return [name] if count == 1 else [f"{name}_{stage}" for stage in range(1, count + 1)]

    def compartments(self, names: Sequence[str]) -> list[Name]:
        groups = list(product(*self.strata.values()))
        return [
            Name.of(stage, labels) for name in names for stage in self.stages_of(name) for labels in groups
        ]

    def symbols(self, name: str, axes: Sequence[Axis] | None = None) -> Any:
        return made_of(self.axes if axes is None else axes, lambda labels: symbol(Name.of(name, labels)))

    def total_of(self, name: str) -> Any:
        """A compartment in each group, summed over its stages."""
        return each(sympy.Add, *map(self.symbols, self.stages_of(name)))

    def axes_by(self, by: Sequence[str]) -> list[Axis]:
        """A stratum that is named twice is a matrix's rows, then its columns."""
        for stratum in by:
            require_known(stratum, self.strata, "stratum")
            if by.count(stratum) > 2:
                raise InputError(f"`by` has '{stratum}' three times. A matrix has it twice.")
        known = {axis.stratum: axis for axis in self.axes}
        axes = [
            replace(known[stratum], is_column=stratum in by[:position]) for position, stratum in enumerate(by)
        ]
        if math.prod(len(axis.labels) for axis in axes) > MAX_ENTRIES:
            raise InputError(f"has over the limit of {MAX_ENTRIES:,} entries. Use fewer groups.")
        return axes

    def flow_axes(self, source: str | None, target: str | None, rate: Any) -> tuple[Axis, ...]:
        """The strata in which its ends name no group, and then its rate's columns."""
        found = {axes_of(picked(self._own_labels, Name(end).labels)) for end in (source, target) if end}
        if len(found) > 1:
            raise InputError("names a group at one end only. Name it at both, as in S[child] and S[adult].")
        return (*found.pop(), *(axis for axis in axes_of(rate) if axis.is_column and source and target))

    def links(
        self, name: str, source: str | None, target: str | None, rate: Any, axes: Sequence[Axis]
    ) -> Iterator[Link]:
        """`rate` is in the compartments' totals. A matrix moves people from each row's group to each column's."""
        for labels, start, end, cell in self._ends(source, target, rate, axes):
            own = Name.of(name, labels)
            leaving, entering = (self._stage_cells(*each) if each else [None] for each in (start, end))
            if not start or len(leaving) == 1:
                yield Link(own, leaving[0], entering[0], cell, own)
                continue
            per_head = _per_head(cell, Name.of(*start))
            if end and end[0] == start[0]:  # a change of group keeps the stage
                for stage, (one, other) in enumerate(zip(leaving, entering, strict=True), 1):
                    yield Link(
                        Name.of(f"{name}_{stage}", labels), one, other, per_head * symbol(str(one)), own
                    )
                continue
            # Each stage ends as many times sooner as there are stages, so the mean stay is as written.
            rates = [len(leaving) * per_head * symbol(str(stage)) for stage in leaving]
            yield Link(own, leaving[-1], entering[0], rates[-1], own)
            for stage, (one, other) in enumerate(pairwise(leaving), 1):
                yield Link(Name.of(f"{name}_stage_{stage}", labels), one, other, rates[stage - 1], None)

    def _stage_cells(self, name: str, labels: Labels) -> list[Name | None]:
        return [Name.of(stage, labels) for stage in self.stages_of(name)]

    def _ends(
        self, source: str | None, target: str | None, rate: Any, axes: Sequence[Axis]
    ) -> Iterator[tuple[Labels, End, End, Expression]]:
        def along(end: str | None) -> list[End]:
            base, labels = Name(end or "").base, Name(end or "").labels
            groups = picked(self._own_labels, labels) if end else None
            return [(base, group.labels) if end else None for _, group in cells_over(axes, groups)]

        for (labels, cell), start, end in zip(
            cells_over(axes, rate), along(source), along(target), strict=True
        ):
            moved = {axis.rank: label for axis, label in zip(axes, labels, strict=True) if axis.is_column}
            end = end and (end[0], tuple(moved.get(rank, label) for rank, label in enumerate(end[1])))
            if start != end:
                yield labels, start, end, cell

    @cached_property
    def _own_labels(self) -> Any:
        return made_of(self.axes, _Group)


@dataclass(frozen=True)
class _Group:
    labels: Labels


def entries(name: str, axes: Sequence[Axis], value: Any, *, labels: Labels = ()) -> dict[Name, float]:
    """By name, from a number for all groups, or from lists nested as the axes are."""
    if len(labels) == len(axes):
        if isinstance(value, list):
            raise InputError("has a list where a number is needed. Name each level's stratum in `by`.")
        return {Name.of(name, labels): value}
    axis = axes[len(labels)]
    values = value if isinstance(value, list) else [value] * len(axis.labels)
    if len(values) != len(axis.labels):
        row = f" in the row of {labels[-1]}" if labels else ""
        raise InputError(f"has {len(values)} values{row}, but {axis.stratum} has {len(axis.labels)} groups.")
    found: dict[Name, float] = {}
    for label, part in zip(axis.labels, values, strict=True):
        found |= entries(name, axes, part, labels=(*labels, label))
    return found


def members(name: Name, families: Mapping[str, Any]) -> list[Name]:
    """The compartments or parameters that a name stands for: itself, or those of its groups and stages."""
    base, labels = name.base, name.labels
    if base not in families:
        return [name]
    with located(name):
        value = picked(families[base], labels)
    cells = (cell for _, cell in cells_over(axes_of(value), value))
    return [Name(each.name) for cell in cells for each in sorted(cell.free_symbols, key=str)]


def _per_head(rate: Expression, compartment: str) -> Expression:
    return sympy.expand_mul(rate / symbol(compartment)) if rate.is_Add else rate / symbol(compartment)
