"""How many infections a fit implies: in all, in each population, and for each reported case."""

from typing import Any

import numpy as np
import sympy

from calibrate.analysis.derived import for_every_draw, full_outputs, infections, values_on
from calibrate.analysis.next_generation import shares_of
from calibrate.analysis.reproduction import generations_in
from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.common.records import Interval
from calibrate.estimates.results import Infected, Infections
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import names_in, symbol
from calibrate.models.model import Model, flow_key
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories


def implied_infections(problem: Problem, values: Floats) -> Infections:
    model = problem.dynamics.model
    targets = {flow.target for flow in model.flows.values() if flow.new_infection}
    populations = [group for group in model.groups if targets & set(group) & set(model.people)]
    cases = [each for each in problem.observations if each.summed and each.series.name == "cases"]

    def measure(trajectories: Trajectories) -> dict[Any, Floats]:
        found: dict[Any, Floats] = {}
        for group in (*populations, sum(populations, ())):
            found["total", group] = infections(model, trajectories, group).sum(axis=0)
            found["people", group] = sum(
                (trajectories.solution[name][0] for name in group if name in model.people), np.zeros(1)
            )
        if len(cases) == 1 and populations and _covers_all(model, cases[0]):
            found["ratio"] = _for_each_report(model, cases[0], trajectories, populations)
        return found

    found = for_every_draw(problem, values, full_outputs(problem), measure)

    def infected(group: tuple[str, ...]) -> Infected:
        total, people = found["total", group], found["people", group]
        return Infected(
            total=Interval.of(total), share_of_population=Interval.of(total / people), compartments=group
        )

    return Infections(
        **dict(infected(sum(populations, ()))),
        for_each_case=Interval.of(found["ratio"]) if "ratio" in found else None,
        in_shares=bool(np.median(found["people", sum(populations, ())]) < 2),
        populations=tuple(map(infected, populations)) if len(populations) > 1 else (),
    )


def _covers_all(model: Model, cases: Observation) -> bool:
    """Cases of some groups alone say nothing of the infections for each."""
    covered = {tuple(Name(name).labels) for name in names_in(cases.quantity)}
    return covered >= {tuple(Name(name).labels) for name in model.compartments}


def _for_each_report(
    model: Model, cases: Observation, trajectories: Trajectories, populations: list[tuple[str, ...]]
) -> Floats:
    """The window's infections, over the reports that they lead to.

    Those come from the model, since the data may miss days, and have yet to show the latest infections.
    """
    flows = {name: flow for name, flow in model.flows.items() if flow_key(name) in names_in(cases.quantity)}
    ends = {end for flow in flows.values() for end in (flow.source, flow.target)}
    counted = tuple(name for group in populations if ends & set(group) for name in group) or sum(
        populations, ()
    )
    reported = cases.quantity * cases.reported
    reports = trajectories.series(reported, trajectories.at_observations)[1:].sum(axis=0)
    # An infection is reported at once if it is the flow that is observed, and otherwise while it runs its course.
    later = reported.xreplace(
        {
            symbol(flow_key(name)): sympy.S.Zero if flow.new_infection else flow.rate
            for name, flow in flows.items()
        }
    )
    for day, sign in ((0, -1), (trajectories.last_tick, 1)):
        state = values_on(model, trajectories, day, also=names_in(later))
        left = generations_in(model, state).days_left([state[name] for name in model.infected])
        for cause, rate in shares_of(model, later, None).items():
            reports = reports + sign * np.nan_to_num(
                evaluate(rate, state) * left[..., model.infected.index(cause.name)]
            )
    return np.asarray(infections(model, trajectories, counted).sum(axis=0) / reports)
