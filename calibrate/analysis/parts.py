"""The groups of a stratified model that have nothing to do with each other, such as regions fitted jointly."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import connected_components

from calibrate.common.names import Name
from calibrate.models.expressions import names_in
from calibrate.models.model import Model
from calibrate.objective.problem import Problem


@lru_cache(maxsize=16)
def separate_parts(model: Model) -> dict[str, Model]:
    """Each as a model of its own, by its labels. There are none if the groups are all linked."""
    if not model.strata:
        return {}
    row = {name: place for place, name in enumerate(model.compartments)}
    touched = {
        name: [row[each] for each in (flow.source, flow.target, *names_in(flow.rate)) if each in row]
        for name, flow in model.flows.items()
    }
    groups = np.unique([",".join(Name(name).labels) for name in row], return_inverse=True)[1]
    linked = groups[:, None] == groups
    for rows in touched.values():
        linked[rows[0], rows] = True
    count, numbers = connected_components(linked, directed=False)
    parts = {}
    for number in range(count if count > 1 else 0):
        own = [name for name in row if numbers[row[name]] == number]
        flows = {name: flow for name, flow in model.flows.items() if numbers[touched[name][0]] == number}
        used = set().union(*(names_in(flow.rate) for flow in flows.values()))
        strata = [list(dict.fromkeys(labels)) for labels in zip(*(name.labels for name in own), strict=True)]
        named = (
            each for each, whole in zip(strata, model.strata.values(), strict=True) if len(each) < len(whole)
        )
        parts[",".join("+".join(each) for each in named) or f"part {number + 1}"] = replace(
            model,
            compartments=tuple(own),
            infected=tuple(name for name in model.infected if name in own),
            initial={name: model.initial[name] for name in own},
            starts={},
            parameters={name: each for name, each in model.parameters.items() if name in used},
            flows=flows,
        )
    return parts


def part_of(problem: Problem, part: Model) -> Problem:
    """For its trajectories alone: it has no observations."""
    schedules = {
        name: each
        for name, each in problem.dynamics.schedules.items()
        if getattr(each, "per", None) in (None, *part.compartments)
    }
    return replace(
        problem, dynamics=replace(problem.dynamics, model=part, schedules=schedules), observations=()
    )
