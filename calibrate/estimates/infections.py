"""How many infections a fit implies: in all, in each population, and for each reported case."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain

import numpy as np
import sympy

from calibrate.analysis.derived import for_every_draw, full_outputs, infections, values_on
from calibrate.analysis.next_generation import per_case_rates
from calibrate.analysis.reproduction import generations_in
from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.common.records import Interval
from calibrate.estimates.results import Infected, Infections
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import Expression, names_in, symbol
from calibrate.models.model import Flow, Model, flow_key
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories

Population = tuple[Name, ...]  # compartments between which individuals move, such as the hosts or the vectors

MIN_PEOPLE = 2  # a model whose compartments add up to less is written in proportions


def implied_infections(problem: Problem, values: Floats) -> Infections:
    """Return the new infections within the window, over every draw."""
    model = problem.dynamics.model
    populations = _infectable_populations(model)
    everyone = _together(populations)
    cases = _reported_cases(problem) if populations else None

    def measure(solved: Trajectories) -> dict[tuple[str, Population], Floats]:
        measured = {}
        for population in (*populations, everyone):
            measured["infections", population] = infections(model, solved, population).sum(axis=0)
            measured["people", population] = _initial_people(model, solved, population)
        if cases:
            measured["for_each_case", everyone] = _for_each_case(model, cases, solved, populations)
        return measured

    draws = for_every_draw(problem, values, full_outputs(problem), measure)

    def infected_in(population: Population) -> Infected:
        total = draws["infections", population]
        return Infected(
            total=Interval.of(total),
            share_of_population=Interval.of(total / draws["people", population]),
            compartments=population,
        )

    return Infections(
        **dict(infected_in(everyone)),
        for_each_case=Interval.of(draws["for_each_case", everyone]) if cases else None,
        in_shares=bool(np.median(draws["people", everyone]) < MIN_PEOPLE),
        populations=tuple(map(infected_in, populations)) if len(populations) > 1 else (),
    )


def _infectable_populations(model: Model) -> list[Population]:
    """Return the populations that new infections enter. An environment is not one."""
    entered = {flow.target for flow in model.flows.values() if flow.new_infection}
    entered_by_people = entered.intersection(model.people)
    return [population for population in model.groups if entered_by_people.intersection(population)]


def _together(populations: Iterable[Population]) -> Population:
    return tuple(chain.from_iterable(populations))


def _initial_people(model: Model, solved: Trajectories, population: Population) -> Floats:
    initial_values = (solved.solution[name][0] for name in population if name in model.people)
    return sum(initial_values, np.zeros(1))


def _reported_cases(problem: Problem) -> Observation | None:
    """Return the series of new cases, if there is just one and it counts every group of the model."""
    candidates = [
        observation
        for observation in problem.observations
        if observation.summed and observation.series.name == "cases"
    ]
    if len(candidates) != 1:
        return None
    [cases] = candidates
    # The cases of some groups alone say nothing of the infections for each case.
    counted_groups = {name.labels for name in names_in(cases.quantity)}
    all_groups = {name.labels for name in problem.dynamics.model.compartments}
    return cases if counted_groups >= all_groups else None


def _for_each_case(
    model: Model, cases: Observation, solved: Trajectories, populations: Sequence[Population]
) -> Floats:
    """Return the window's infections, divided by the reported cases that they lead to.

    Those cases come from the model, since the data may miss days, and have yet to show the latest infections.
    """
    observed_names = names_in(cases.quantity)
    observed_flows = {name: flow for name, flow in model.flows.items() if flow_key(name) in observed_names}
    reported = cases.quantity * cases.reported
    case_count = solved.series(reported, solved.at_observations)[1:].sum(axis=0)

    # Those already infected at the start gave cases that are not of the window's infections. Those still
    # infected at the end will give cases that are.
    later_rate = _rate_of_later_cases(reported, observed_flows)
    for pending in _pending_cases(model, later_rate, solved, tick=0):
        case_count = case_count - pending
    for pending in _pending_cases(model, later_rate, solved, solved.last_tick):
        case_count = case_count + pending

    # Only the populations whose cases are observed count: the hosts, say, and not the vectors.
    ends = {end for flow in observed_flows.values() for end in (flow.source, flow.target)}
    observed_populations = [population for population in populations if ends.intersection(population)]
    counted = _together(observed_populations or populations)
    return np.asarray(infections(model, solved, counted).sum(axis=0) / case_count)


def _rate_of_later_cases(reported: Expression, observed_flows: Mapping[Name, Flow]) -> Expression:
    """Return the rate at which cases are reported among those who are already infected."""
    # An infection is reported at once if it is the flow that is observed, and otherwise as it runs its course.
    rates = {
        symbol(flow_key(name)): sympy.S.Zero if flow.new_infection else flow.rate
        for name, flow in observed_flows.items()
    }
    return reported.xreplace(rates)


def _pending_cases(model: Model, rate: Expression, solved: Trajectories, tick: int) -> list[Floats]:
    """Return the cases that those infected at a tick will yet give, by the compartment that gives them."""
    state = values_on(model, solved, tick, also=names_in(rate))
    time_left = generations_in(model, state).time_left([state[name] for name in model.infected])
    pending = []
    for compartment, rate_per_head in per_case_rates(model, rate, None).items():
        time_in_compartment = time_left[..., model.infected.index(compartment.name)]
        pending.append(np.nan_to_num(evaluate(rate_per_head, state) * time_in_compartment))
    return pending
