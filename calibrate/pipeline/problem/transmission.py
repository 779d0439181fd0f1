"""Which of a model's parameters set transmission."""

import sympy

from calibrate.common.errors import InputError
from calibrate.common.names import Name
from calibrate.models.expressions import names_in, symbol
from calibrate.objective.problem import Problem


def transmission_parameters(problem: Problem) -> list[Name]:
    """Parameters that, scaled together, scale every new infection and nothing else.

    They are chosen greedily, so that no term of an infection's rate is proportional to more than one of them.
    """
    model = problem.dynamics.model
    infection_rates = [flow.rate for flow in model.flows.values() if flow.new_infection]
    terms = [
        term for rate in infection_rates for term in sympy.Add.make_args(sympy.expand(sympy.numer(rate)))
    ]
    factors = [term.as_powers_dict() for term in terms]
    # Each candidate's power in each term.
    powers = {name: [term.get(symbol(name), 0) for term in factors] for name in _candidates(problem)}
    most_terms_first = sorted(powers, key=lambda name: -sum(power == 1 for power in powers[name]))
    chosen = []
    total_powers = [0] * len(terms)
    for name in most_terms_first:
        with_this = [total + power for total, power in zip(total_powers, powers[name], strict=True)]
        if any(powers[name]) and all(total in (0, 1) for total in with_this):
            chosen.append(name)
            total_powers = with_this
    if not chosen:
        raise InputError(
            'no parameter plainly sets the rate of infection. Name one, as in transmission = "beta".'
        )
    return chosen


def _candidates(problem: Problem) -> list[Name]:
    """Those that no other flow uses: first the ones that vary in time, and then the ones that are fitted."""
    model = problem.dynamics.model
    elsewhere = set().union(*(names_in(flow.rate) for flow in model.flows.values() if not flow.new_infection))
    return sorted(
        (name for name in model.parameters if name not in elsewhere),
        key=lambda name: (name not in problem.dynamics.schedules, name not in problem.free_parameters.names),
    )
