"""The groups of a stratified model that have nothing to do with each other, such as regions fitted jointly."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibrate.common.names import Name
from calibrate.models.expressions import names_in
from calibrate.models.model import Flow, Model
from calibrate.objective.problem import Problem
from calibrate.objective.schedules import Driven, Schedule


@lru_cache(maxsize=16)
def separate_parts(model: Model) -> dict[str, Model]:
    """Return each separate part as a model of its own, by its labels. There are none if all groups are linked."""
    if not model.strata:
        return {}
    linked_sets = _linked_compartments(model)
    if len(linked_sets) < 2:
        return {}
    parts = {}
    for number, compartments in enumerate(linked_sets, 1):
        label = _label(model, compartments) or f"part {number}"
        parts[label] = _restricted(model, compartments)
    return parts


def _linked_compartments(model: Model) -> list[tuple[Name, ...]]:
    """Return the sets of compartments that are joined by being of one group, or by taking part in one flow."""
    groups = np.array([",".join(name.labels) for name in model.compartments])
    is_linked = groups[:, None] == groups
    row_of = {name: row for row, name in enumerate(model.compartments)}
    for flow in model.flows.values():
        rows = [row_of[name] for name in _involved(flow) if name in row_of]
        is_linked[rows[0], rows] = True
    count, part_of_row = connected_components(is_linked, directed=False)
    return [
        tuple(name for name in model.compartments if part_of_row[row_of[name]] == part)
        for part in range(count)
    ]


def _involved(flow: Flow) -> list[Name]:
    """Return a flow's ends, and the names in its rate."""
    ends = [end for end in (flow.source, flow.target) if end]
    return [*ends, *names_in(flow.rate)]


def _label(model: Model, compartments: tuple[Name, ...]) -> str:
    """Return a part's labels, such as `north+east`, in each stratum that it does not wholly cover."""
    labels_by_stratum = zip(*(name.labels for name in compartments), strict=True)
    pieces = []
    for labels, stratum in zip(labels_by_stratum, model.strata.values(), strict=True):
        distinct = dict.fromkeys(labels)
        if len(distinct) < len(stratum):
            pieces.append("+".join(distinct))
    return ",".join(pieces)


def _restricted(model: Model, compartments: tuple[Name, ...]) -> Model:
    """Return the model with only these compartments, their flows, and the parameters of those."""
    kept = set(compartments)
    flows = {name: flow for name, flow in model.flows.items() if not kept.isdisjoint(_involved(flow))}
    used = {name for flow in flows.values() for name in names_in(flow.rate)}
    return replace(
        model,
        compartments=compartments,
        infected=tuple(name for name in model.infected if name in kept),
        initial={name: model.initial[name] for name in compartments},
        starts={},
        parameters={name: parameter for name, parameter in model.parameters.items() if name in used},
        flows=flows,
    )


def part_of(problem: Problem, part: Model) -> Problem:
    """Return the problem of one part, for its trajectories alone. It has no observations."""
    schedules = {
        name: schedule for name, schedule in problem.dynamics.schedules.items() if _applies_to(part, schedule)
    }
    dynamics = replace(problem.dynamics, model=part, schedules=schedules)
    return replace(problem, dynamics=dynamics, observations=())


def _applies_to(part: Model, schedule: Schedule) -> bool:
    """Data that count people apply only to the part with the compartment that those people leave."""
    if isinstance(schedule, Driven) and schedule.per is not None:
        return schedule.per in part.compartments
    return True
