"""A model file's `[flows]` table. A written flow stands for one in each group, and for more with stages."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import sympy

from calibrate.common.errors import InputError, located, require_known
from calibrate.common.names import Labels, Name
from calibrate.models.definitions import Definitions
from calibrate.models.expressions import Expression, symbol
from calibrate.models.groups import Groups
from calibrate.models.indexed import Axis, ByGroup, axes_of, cells_over, tabulated
from calibrate.models.model import Flow, flow_key
from calibrate.models.parsing import parse_by_group
from calibrate.models.schema import MAX_FLOWS, FlowTable, ModelFile
from calibrate.models.vocabulary import Vocabulary


class Flows(NamedTuple):
    by_name: dict[Name, Flow]
    families: dict[str, ByGroup]  # each written flow that stands for several, as sums of their keys


class _End(NamedTuple):
    """One end of a flow: a written compartment, in one group."""

    compartment: Name
    group: Labels


class _Move(NamedTuple):
    """A written flow in one group, before its ends are divided into stages."""

    labels: Labels  # along the flow's axes
    source: _End | None
    target: _End | None
    rate: Expression


@dataclass(frozen=True)
class _Link:
    """One flow between two of the model's compartments."""

    name: Name
    source: Name | None
    target: Name | None
    rate: Expression
    counts_towards: Name | None  # the written flow in its group; None for a step from one stage to the next


def read_flows(file: ModelFile, vocabulary: Vocabulary, definitions: Definitions) -> Flows:
    """All the flows that the file's own stand for."""
    flows = Flows({}, {})
    for name, table in file.flows.items():
        with located(f"flows.{name}"):
            _check_ends(table, file)
            _add_flow(flows, name, table, vocabulary, definitions)
        if len(flows.by_name) > MAX_FLOWS:
            raise InputError(f"its strata and stages make over the limit of {MAX_FLOWS:,} flows. Use fewer.")
    return flows


def _check_ends(table: FlowTable, file: ModelFile) -> None:
    for end in (table.source, table.to):
        if end is not None:
            require_known(end.base, file.compartments, "compartment")
    enters_infected = table.to is not None and table.to.base in file.infected
    if table.new_infection and not enters_infected:
        raise InputError("is a new infection, so its `to` must be listed in `infected`.")


def _add_flow(
    flows: Flows, name: Name, table: FlowTable, vocabulary: Vocabulary, definitions: Definitions
) -> None:
    groups = vocabulary.groups
    written_rate = parse_by_group(table.rate, definitions.written_scope)
    expanded_rate = parse_by_group(table.rate, definitions.expanded_scope)
    axes = _axes_of_flow(table, expanded_rate, groups)
    written_links = _links(name, table, written_rate, axes, groups)
    links = _links(name, table, expanded_rate, axes, groups)
    if not links:
        raise InputError("goes nowhere. Give `from`, `to`, or two different compartments.")

    for link, written_link in zip(links, written_links, strict=True):
        if link.name in flows.by_name:
            raise InputError(f"needs the name '{link.name}' for a stage. Rename the flow that has it.")
        flows.by_name[link.name] = Flow(
            source=link.source,
            target=link.target,
            rate=link.rate.xreplace(vocabulary.stage_sums),
            written=written_link.rate,
            new_infection=table.new_infection and link.counts_towards is not None,
            about=table.about,
        )
    if name not in flows.by_name:
        flows.families[name] = _family(name, axes, links)


def _axes_of_flow(table: FlowTable, rate: ByGroup, groups: Groups) -> tuple[Axis, ...]:
    """The strata in which the flow's ends name no group, and then the columns of a rate that is a matrix."""
    ends = [end for end in (table.source, table.to) if end]
    if not ends:
        return ()
    open_axes = [axes_of(groups.with_labels(end.labels)) for end in ends]
    if open_axes[0] != open_axes[-1]:
        raise InputError("names a group at one end only. Name it at both, as in S[child] and S[adult].")
    if len(ends) == 1:
        return open_axes[0]
    columns = [axis for axis in axes_of(rate) if axis.is_column]
    return (*open_axes[0], *columns)


def _family(name: Name, axes: Sequence[Axis], links: list[_Link]) -> ByGroup:
    """The written flow in each group, as the sum of its links' keys."""
    keys: dict[Name | None, list[Expression]] = defaultdict(list)
    for link in links:
        keys[link.counts_towards].append(symbol(flow_key(link.name)))
    return tabulated(axes, lambda labels: sympy.Add(*keys[Name.of(name, labels)]))


def _links(name: Name, table: FlowTable, rate: ByGroup, axes: Sequence[Axis], groups: Groups) -> list[_Link]:
    """The links of a written flow, given a rate in which a compartment with stages is one symbol."""
    moves = _moves(table, rate, axes, groups)
    return [link for move in moves for link in _through_stages(name, move, groups)]


def _moves(table: FlowTable, rate: ByGroup, axes: Sequence[Axis], groups: Groups) -> Iterator[_Move]:
    """Yield the flow in each group, but for any that would end where it begins."""
    rates = cells_over(axes, rate)
    sources = _ends_along(axes, table.source, groups)
    targets = _ends_along(axes, table.to, groups)
    for (labels, cell), source, target in zip(rates, sources, targets, strict=True):
        if target:
            target = _in_group_of_column(target, axes, labels)
        if source != target:
            yield _Move(labels, source, target, cell)


def _ends_along(axes: Sequence[Axis], end: Name | None, groups: Groups) -> list[_End | None]:
    """One end of the flow, for each group along its axes."""
    if not end:
        return [None for _ in cells_over(axes, None)]
    return [_End(end.base, group.labels) for _, group in cells_over(axes, groups.with_labels(end.labels))]


def _in_group_of_column(target: _End, axes: Sequence[Axis], labels: Labels) -> _End:
    """A rate that is a matrix moves people from each row's group to each column's."""
    group = list(target.group)
    for axis, label in zip(axes, labels, strict=True):
        if axis.is_column:
            group[axis.rank] = label
    return _End(target.compartment, tuple(group))


def _through_stages(flow: Name, move: _Move, groups: Groups) -> Iterator[_Link]:
    """Yield the links of one move. People enter a compartment at its first stage, and leave from its last."""
    name = Name.of(flow, move.labels)
    sources = _stages_at(move.source, groups)
    targets = _stages_at(move.target, groups)
    first_target = targets[0] if targets else None
    if move.source is None:
        yield _Link(name, None, first_target, move.rate, name)
        return
    if len(sources) == 1:
        yield _Link(name, sources[0], first_target, move.rate, name)
        return

    per_capita = _per_capita(move.rate, Name.of(move.source.compartment, move.source.group))
    if move.target and move.target.compartment == move.source.compartment:
        # A change of group keeps the stage.
        for stage, (source, target) in enumerate(zip(sources, targets, strict=True), 1):
            rate = per_capita * symbol(source)
            yield _Link(Name.of(f"{flow}_{stage}", move.labels), source, target, rate, name)
        return

    # Each of n stages ends n times as fast, so the stay is Erlang with the mean that was written.
    rate_of = {source: len(sources) * per_capita * symbol(source) for source in sources}
    yield _Link(name, sources[-1], first_target, rate_of[sources[-1]], name)
    for stage, (source, target) in enumerate(pairwise(sources), 1):
        yield _Link(Name.of(f"{flow}_stage_{stage}", move.labels), source, target, rate_of[source], None)


def _stages_at(end: _End | None, groups: Groups) -> list[Name]:
    if end is None:
        return []
    return [Name.of(stage, end.group) for stage in groups.stages_of(end.compartment)]


def _per_capita(rate: Expression, compartment: Name) -> Expression:
    quotient = rate / symbol(compartment)
    # SymPy does not cancel (a E + b E) / E until it is multiplied out.
    return sympy.expand_mul(quotient) if rate.is_Add else quotient
