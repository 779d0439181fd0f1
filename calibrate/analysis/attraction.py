"""Where many starting states end up: evidence about global stability, never a proof of it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from calibrate.analysis.field import Field
from calibrate.analysis.stability import Equilibrium
from calibrate.common.arrays import Floats
from calibrate.common.words import listed, number
from calibrate.models.expressions import symbol
from calibrate.models.model import Model
from calibrate.solver import solve

# How long each start is followed. All of this module's constants are set by hand.
DECAY_TIMES = 30  # of the slowest stable mode, in which a disturbance shrinks to 1e-13 of its size
DAYS_IF_NONE_IS_STABLE = 36500
FEWEST_DAYS = 365
MOST_DAYS = 1e16
FIRST_OUTPUT = 0.01  # in days. The outputs are evenly spaced in the logarithm of time.
OUTPUTS = 240
TOLERANCE = 1e-7  # of the solver

SIZE_FACTORS = (0.1, 2)  # the least and most starting population, over its usual size
TRICKLE = 1e-11  # infections a day for each person at risk

# Where a start has ended.
CLOSE = 0.01  # the relative distance from an equilibrium's level that counts as having reached it
NEARLY_EMPTY = 1e-6  # the same for a level of zero, as a proportion of the starting population
EXTINCT_BELOW = 1e-9  # the proportion of the starting population that is infected
NO_INFECTION = "another state with no infection"
UNSETTLED = "no equilibrium yet"
FAILED = "no solution"


@dataclass(frozen=True)
class Attraction:
    """Where random starting states ended up.

    Attributes:
        starts: How many states were followed.
        days: For how long.
        reached: How many ended at each equilibrium, or elsewhere, the commonest first.
        times: The days on which they were recorded.
        infected: The number of people infected, by time and start.
    """

    starts: int
    days: float
    reached: dict[str, int]
    times: Floats = field(repr=False)
    infected: Floats = field(repr=False)

    @property
    def text(self) -> str:
        """The result in two sentences."""
        ends = listed(f"{count} reached {place}" for place, count in self.reached.items())
        return (
            f"Of {self.starts} random starting states, after {number(self.days)} days, {ends}. "
            "This is numerical evidence, not a proof of global stability."
        )


def attraction(
    model: Model, equilibria: Mapping[str, Equilibrium], starts: int, rng: np.random.Generator
) -> Attraction:
    """Follow random states, and count those that reach each of `equilibria`, which are named as in a sentence."""
    system = Field(model, {})
    infected = system.among(model.infected)
    targets = {name: _levels(equilibrium) for name, equilibrium in equilibria.items()}
    stable = [equilibrium for equilibrium in equilibria.values() if equilibrium.stable]
    stable_states = [_levels(equilibrium) for equilibrium in stable]

    days = _days_to_settle(stable)
    times = np.concatenate([[0], np.geomspace(FIRST_OUTPUT, days, OUTPUTS)])
    states = random_states(system, stable_states, starts, rng)
    can_persist = any(state[infected].any() for state in stable_states)
    paths = _paths(_with_trickle(model) if can_persist else model, times, states)

    endings = [_ending(system, targets, start, end) for start, end in zip(states, paths[-1], strict=True)]
    reached = dict(Counter(endings).most_common())
    infected_people = infected & system.among(model.people)
    return Attraction(starts, days, reached, times, paths[..., infected_people].sum(-1))


def _levels(equilibrium: Equilibrium) -> Floats:
    """Return an equilibrium's state as an array, with zero for a tally that grows."""
    return np.nan_to_num(list(equilibrium.state.values()))


def _days_to_settle(stable: list[Equilibrium]) -> float:
    """Return how long it takes to reach the slowest of these. Near each, distance shrinks as exp(growth t)."""
    days = max((-DECAY_TIMES / equilibrium.growth for equilibrium in stable), default=DAYS_IF_NONE_IS_STABLE)
    return float(np.clip(days, FEWEST_DAYS, MOST_DAYS))


def _paths(model: Model, times: Floats, starts: Floats) -> Floats:
    """Return the state by time, start and compartment."""
    initial: dict[str, Floats] = dict(zip(model.compartments, starts.T, strict=True))
    solution = solve(model, times, initial, tolerance=TOLERANCE)
    return np.stack([solution[name] for name in model.compartments], -1)


def _ending(system: Field, targets: Mapping[str, Floats], start: Floats, end: Floats) -> str:
    """Return the name of the equilibrium that a path has reached, or else what has become of it."""
    if not np.isfinite(end).all():
        return FAILED
    active = ~system.among(system.model.tallies)
    for name, target in targets.items():
        margin = CLOSE * target + np.where(target > 0, 0, NEARLY_EMPTY * start.sum())
        if (np.abs(end - target) <= margin)[active].all():
            return name
    if end[system.among(system.model.infected)].sum() < EXTINCT_BELOW * start.sum():
        return NO_INFECTION
    return UNSETTLED


def random_states(system: Field, targets: list[Floats], count: int, rng: np.random.Generator) -> Floats:
    """Return states in which each population is divided among its compartments uniformly at random.

    A population that is conserved keeps its size. Any other gets a log-uniform multiple of its usual size, which
    is its largest in the states `targets`, or else its initial one.
    """
    active = ~system.among(system.model.tallies)
    weights = system.conserved(active, np.zeros_like(active)).weights
    least_factor, most_factor = SIZE_FACTORS
    states = np.zeros((count, len(active)))
    for group in system.model.groups:
        members = system.among(group) & active
        if not members.any():
            continue
        initial_size = system.initial[members].sum()
        if weights[:, members].any():
            sizes = np.full(count, initial_size)
        else:
            usual_size = max((target[members].sum() for target in targets), default=0) or initial_size
            sizes = usual_size * np.exp(rng.uniform(np.log(least_factor), np.log(most_factor), count))
        states[:, members] = rng.dirichlet(np.ones(members.sum()), count) * sizes[:, None]
    return states


def _with_trickle(model: Model) -> Model:
    """Return the model with a trickle of imported infection.

    Between waves the infected can fall below the solver's rounding, which would otherwise end the infection.
    """
    flows = dict(model.flows)
    for name, flow in model.flows.items():
        if flow.new_infection and flow.source:
            flows[name] = replace(flow, rate=flow.rate + TRICKLE * symbol(flow.source))
    return replace(model, flows=flows)
