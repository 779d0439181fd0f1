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

TRICKLE = 1e-11  # infections a day for each person at risk
CLOSE = 0.01
NO_INFECTION, UNSETTLED, FAILED = "another state with no infection", "no equilibrium yet", "no solution"


@dataclass(frozen=True)
class Attraction:
    starts: int
    days: float
    reached: dict[str, int]  # how many starts ended where
    times: Floats = field(repr=False)
    infected: Floats = field(repr=False)  # time, start

    @property
    def text(self) -> str:
        ends = listed(f"{count} reached {place}" for place, count in self.reached.items())
        return (
            f"Of {self.starts} random starting states, after {number(self.days)} days, {ends}. "
            "This is numerical evidence, not a proof of global stability."
        )


def attraction(
    model: Model, equilibria: Mapping[str, Equilibrium], starts: int, rng: np.random.Generator
) -> Attraction:
    """`equilibria` are named as a sentence would name them."""
    system = Field(model, {})
    active, infected = ~system.among(model.tallies), system.among(model.infected)
    targets = {name: np.nan_to_num(list(each.state.values())) for name, each in equilibria.items()}
    stable = [name for name, each in equilibria.items() if each.stable]
    days = float(np.clip(max((-30 / equilibria[name].growth for name in stable), default=36500), 365, 1e16))
    times = np.concatenate([[0], np.geomspace(0.01, days, 240)])
    states = random_states(system, [targets[name] for name in stable], starts, rng)
    persists = any(targets[name][infected].any() for name in stable)
    values = dict(zip(model.compartments, states.T, strict=True))
    solution = solve(_with_trickle(model) if persists else model, times, values, tolerance=1e-7)
    paths = np.stack([solution[name] for name in model.compartments], -1)

    def ending(start: Floats, end: Floats) -> str:
        if not np.isfinite(end).all():
            return FAILED
        for name, target in targets.items():
            margin = CLOSE * target + np.where(target > 0, 0, 1e-6 * start.sum())
            if (np.abs(end - target) <= margin)[active].all():
                return name
        return NO_INFECTION if end[infected].sum() < 1e-9 * start.sum() else UNSETTLED

    reached = Counter(ending(start, end) for start, end in zip(states, paths[-1], strict=True))
    people = infected & system.among(model.people)
    return Attraction(starts, days, dict(reached.most_common()), times, paths[..., people].sum(-1))


def random_states(system: Field, targets: list[Floats], count: int, rng: np.random.Generator) -> Floats:
    """Each group is shared out at random. One whose size can change gets 0.1 to 2 times its usual size."""
    model = system.model
    active = ~system.among(model.tallies)
    weights = system.conserved(active, np.zeros_like(active))[0]
    states = np.zeros((count, len(active)))
    for members in (system.among(group) & active for group in model.groups):
        if members.any():
            sizes = np.full(count, system.initial[members].sum())
            if not weights[:, members].any():
                usual = max((target[members].sum() for target in targets), default=0) or sizes
                sizes = usual * np.exp(rng.uniform(np.log(0.1), np.log(2), count))
            states[:, members] = rng.dirichlet(np.ones(members.sum()), count) * sizes[:, None]
    return states


def _with_trickle(model: Model) -> Model:
    """Between waves the infected can fall below the solver's rounding, which would end the infection."""
    flows = {
        name: replace(flow, rate=flow.rate + TRICKLE * symbol(flow.source))
        for name, flow in model.flows.items()
        if flow.new_infection and flow.source
    }
    return replace(model, flows={**model.flows, **flows})
