"""A model's strata and stages: the compartments and parameters that each written one stands for.

A *family* is a written name with all that it stands for. With ages and two stages, the family `E` is the
vector of `E_1[child] + E_2[child]` and `E_1[adult] + E_2[adult]`.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import sympy

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Labels, Name
from calibrate.models.expressions import symbol
from calibrate.models.indexed import (
    Axis,
    ByGroup,
    axes_of,
    cells_over,
    elementwise,
    picked,
    shape_of,
    tabulated,
)

# Both set by hand.
MAX_ENTRIES = 10_000  # of one parameter: a matrix of 100 groups
MAX_LABEL_LENGTH = 40

# Brackets and commas are a name's own punctuation, and a name may become part of a path.
_NOT_IN_A_LABEL = re.compile(r"[\[\],/\\\x00-\x1f]")


@dataclass(frozen=True)
class Group:
    """A group's labels as one cell of an array, which would take a bare tuple for several cells."""

    labels: Labels


@dataclass(frozen=True)
class Groups:
    strata: Mapping[str, Sequence[str]]  # each one's labels
    stages: Mapping[str, int]  # how many each compartment has, where the file says

    def __post_init__(self) -> None:
        for stratum, labels in self.strata.items():
            for label in labels:
                if not _is_label(label) or labels.count(label) > 1:
                    raise InputError(
                        f"strata.{stratum}: {label!r:.60} cannot be a group. Give each its own label, of up to "
                        f"{MAX_LABEL_LENGTH} characters, with no comma, slash or square bracket."
                    )

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        """An axis for each stratum, as every compartment has."""
        return tuple(
            Axis(is_column=False, rank=rank, stratum=stratum, labels=tuple(labels))
            for rank, (stratum, labels) in enumerate(self.strata.items())
        )

    @property
    def count(self) -> int:
        """The number of groups, which is 1 with no strata."""
        return math.prod(map(len, self.strata.values()))

    def with_labels(self, labels: Labels) -> ByGroup:
        """Each `Group` that has these labels, along the strata that they leave open."""
        return picked(self._every_group, labels)

    @cached_property
    def _every_group(self) -> ByGroup:
        return tabulated(self.axes, Group)

    def stages_of(self, compartment: str) -> list[str]:
        """The names of its stages, such as `E_1` and `E_2`. A compartment with one stage keeps its name."""
        count = self.stages.get(compartment, 1)
        if count == 1:
            return [compartment]
        return [f"{compartment}_{stage}" for stage in range(1, count + 1)]

    def compartments(self, written: Sequence[str]) -> list[Name]:
        """All that these written compartments stand for: one for each stage in each group."""
        stages = [stage for compartment in written for stage in self.stages_of(compartment)]
        groups = list(product(*self.strata.values()))
        return [Name.of(stage, labels) for stage in stages for labels in groups]

    def symbols(self, name: str, axes: Sequence[Axis] | None = None) -> ByGroup:
        """The name's symbol in each group along these axes, or else along every stratum."""
        if axes is None:
            axes = self.axes
        return tabulated(axes, lambda labels: symbol(Name.of(name, labels)))

    def total_of(self, compartment: str) -> ByGroup:
        """The sum of a compartment's stages, in each group."""
        return elementwise(sympy.Add, *map(self.symbols, self.stages_of(compartment)))

    def axes_by(self, by: Sequence[str]) -> list[Axis]:
        """The axes that a parameter's `by` names. A stratum named twice is a matrix's rows, then its columns."""
        axis_of = {axis.stratum: axis for axis in self.axes}
        axes = []
        for position, stratum in enumerate(by):
            require_known(stratum, self.strata, "stratum")
            if by.count(stratum) > 2:
                raise InputError(f"`by` has '{stratum}' three times. A matrix has it twice.")
            axes.append(replace(axis_of[stratum], is_column=stratum in by[:position]))
        if math.prod(shape_of(axes)) > MAX_ENTRIES:
            raise InputError(f"has over the limit of {MAX_ENTRIES:,} entries. Use fewer groups.")
        return axes


def _is_label(text: str) -> bool:
    return 0 < len(text) <= MAX_LABEL_LENGTH and text == text.strip() and not _NOT_IN_A_LABEL.search(text)


def entries(name: str, axes: Sequence[Axis], value: Any, *, labels: Labels = ()) -> dict[Name, float]:
    """Each group's number by its name, from one number for all, or from lists nested as the axes are.

    `labels` are those chosen so far along the first axes, as the lists are descended.
    """
    if len(labels) == len(axes):
        if isinstance(value, list):
            raise InputError("has a list where a number is needed. Name each level's stratum in `by`.")
        return {Name.of(name, labels): value}
    axis = axes[len(labels)]
    parts = value if isinstance(value, list) else [value] * len(axis.labels)
    if len(parts) != len(axis.labels):
        row = f" in the row of {labels[-1]}" if labels else ""
        raise InputError(f"has {len(parts)} values{row}, but {axis.stratum} has {len(axis.labels)} groups.")
    numbers: dict[Name, float] = {}
    for label, part in zip(axis.labels, parts, strict=True):
        numbers |= entries(name, axes, part, labels=(*labels, label))
    return numbers


def members(name: Name, families: Mapping[str, ByGroup]) -> list[Name]:
    """The compartments or parameters that a name stands for: itself, or those of its groups and stages."""
    if name.base not in families:
        return [name]
    with located(name):
        part = picked(families[name.base], name.labels)
    names = []
    for _, cell in cells_over(axes_of(part), part):
        stages = sorted(cell.free_symbols, key=str)
        names += [Name(stage.name) for stage in stages]
    return names
