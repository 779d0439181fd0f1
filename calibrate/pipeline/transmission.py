"""Which of a model's parameters set transmission."""

import sympy

from calibrate.common.errors import InputError
from calibrate.models.expressions import names_in, symbol
from calibrate.objective.problem import Problem


def transmission_parameters(problem: Problem) -> list[str]:
    """Parameters that, scaled together, scale every new infection and nothing else."""
    model = problem.dynamics.model
    infecting = [flow.rate for flow in model.flows.values() if flow.new_infection]
    elsewhere = set().union(*(names_in(flow.rate) for flow in model.flows.values() if not flow.new_infection))
    names = [name for name in model.parameters if name not in elsewhere]
    names.sort(key=lambda name: (name not in problem.dynamics.schedules, name not in problem.unknowns.names))
    # Which parameters each term of the force of infection is proportional to.
    terms = [term for rate in infecting for term in sympy.Add.make_args(sympy.expand(sympy.numer(rate)))]
    powers = [{name: term.as_powers_dict().get(symbol(name), 0) for name in names} for term in terms]
    chosen: list[str] = []
    for name in sorted(names, key=lambda name: -sum(power[name] == 1 for power in powers)):
        if any(power[name] for power in powers) and all(
            sum(power[each] for each in (*chosen, name)) in (0, 1) for power in powers
        ):
            chosen.append(name)
    if not chosen:
        raise InputError(
            'no parameter plainly sets the rate of infection. Name one, as in transmission = "beta".'
        )
    return chosen
