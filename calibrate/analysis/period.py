"""Reproduction numbers and growth over a run of days, for a batch of trajectories."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.analysis.derived import Period, values_on
from calibrate.analysis.generations import Generations
from calibrate.analysis.reproduction import (
    BasicReproduction,
    basic_reproduction,
    forcing_cycle,
    generations_in,
    reproduction_number,
)
from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.models.evaluation import evaluate
from calibrate.models.expressions import names_in
from calibrate.objective.dynamics import Dynamics
from calibrate.objective.trajectories import Trajectories

MOMENTS_IN_CYCLE = 96
MATTERS = 0.05  # the elasticity from which a parameter counts as setting the generation time


@dataclass(frozen=True)
class Over:
    dynamics: Dynamics
    trajectories: Trajectories
    period: Period

    @cached_property
    def means(self) -> dict[str, Any]:
        """Of the state and the rates. A random walk is in the logarithm, so its mean is geometric."""

        def mean(name: str, path: Floats) -> Floats:
            is_geometric = self.dynamics.walks(name) and not (path <= 0).any()
            average = np.average(np.log(path) if is_geometric else path, axis=0, weights=lengths)
            return np.asarray(np.exp(average) if is_geometric else average)

        lengths = np.gradient(self.trajectories.times)[self.period.days]
        values = values_on(self.dynamics.model, self.trajectories, self.period.days)
        return {name: mean(name, value) if np.ndim(value) == 2 else value for name, value in values.items()}

    @cached_property
    def times(self) -> Floats:
        """Evenly through the period."""
        elapsed = self.dynamics.grid.elapsed(self.period.last)[self.period.days]
        times = self.dynamics.model_times(
            self.trajectories.values, np.linspace(elapsed[0], elapsed[-1], len(elapsed))
        )
        return times[:, 0] if times.shape[1] == 1 else times

    @cached_property
    def r0_values(self) -> dict[str, Any]:
        """What R0 is worked out from: the period's rates, and the population as it started."""
        return self.means | {
            name: self.trajectories.values[name] for name in self.dynamics.model.compartments
        }

    @cached_property
    def basic(self) -> BasicReproduction:
        return basic_reproduction(self.dynamics.model, self.r0_values, times=self.times)

    @cached_property
    def actual(self) -> Generations:
        return generations_in(self.dynamics.model, self.means, times=self.times)

    def r0_with(self, changes: Mapping[str, float], *, over_cycle: bool = False) -> Floats:
        model, values, times = self.dynamics.model, {**self.r0_values, **changes}, self.times
        if over_cycle and (cycle := forcing_cycle(model, values)) is not None:
            times = model.first_time + np.linspace(0, cycle, MOMENTS_IN_CYCLE, endpoint=False)
        return basic_reproduction(model, values, times=times).value

    def generation_time(self) -> Floats:
        """At the disease-free equilibrium; where there is none, in the period's own state."""
        settled = self.basic.generations or self.actual
        return np.where(
            np.isfinite(self.basic.value), settled.generation_time(), self.actual.generation_time()
        )

    def fixed_durations(self) -> list[str]:
        """What sets the generation time and is the same in every member: parameters, and flows that have none."""
        model = self.dynamics.model
        fixed: dict[str, list[str]] = {}  # a vector's entries are nudged together
        for name in (name for name in model.parameters if not np.ptp(self.means[name])):
            fixed.setdefault(Name(name).base, []).append(name)
        typical = {name: np.nanmedian(value) for name, value in self.means.items()}
        nudges = 1 + 1e-3 * np.eye(len(fixed), len(fixed) + 1)
        nudged = {
            name: typical[name] * nudge
            for names, nudge in zip(fixed.values(), nudges, strict=True)
            for name in names
        }
        *times, usual = generations_in(model, typical | nudged).generation_time() + np.zeros(len(fixed) + 1)
        named = [
            name for name, time in zip(fixed, times, strict=True) if abs(time / usual - 1) > 1e-3 * MATTERS
        ]
        written_out = (
            Name(name).base
            for name, flow in model.flows.items()
            if flow.source in model.infected
            and names_in(flow.rate) == {flow.source}
            and evaluate(flow.rate, {flow.source: 1.0}) * usual > MATTERS
        )
        return list(dict.fromkeys([*named, *written_out]))

    def protected(self) -> str | None:
        """The compartment, such as the vaccinated, that most lowers R0 by taking in people never infected."""
        model, settled = self.dynamics.model, self.basic.equilibrium
        infected = set(model.infected)
        moves: dict[tuple[str, str], dict[str, Any]] = {}  # by written flow: the state had it never run
        for name, flow in model.flows.items() if settled else ():
            source, target = flow.source or "", flow.target or ""
            if (
                source
                and target
                and Name(source).base != Name(target).base
                and not {source, target} & infected
            ):
                undone = {source: settled[source] + settled[target], target: 0}
                moves.setdefault((Name(name).base, Name(target).base), {}).update(undone)
        gains = [(self._gain(self.r0_values | settled, each), target) for (_, target), each in moves.items()]
        return max((each for each in gains if each[0] > 1.05), default=(0, None))[1]

    def overfull(self, day: int) -> str | None:
        """If a case infects fewer at the equilibrium than in a day's state: the compartment that has gained most."""
        state, settled = values_on(self.dynamics.model, self.trajectories, day), self.basic.equilibrium
        if not settled or not self._gain(state, settled) < 0.98:
            return None
        names = dict.fromkeys(name.base for name in self.dynamics.model.people)
        return max(names, key=lambda name: self.share(name) - self.share(name, day))

    def share(self, compartment: str, day: int | None = None) -> float:
        """Over its groups, and of all people, at the equilibrium or on a day."""
        model = self.dynamics.model
        levels = self.basic.equilibrium if day is None else values_on(model, self.trajectories, day)
        own = sum(levels[name] for name in model.compartments if Name(name).base == compartment)
        return float(np.median(own / sum(levels[name] for name in model.people)))

    def _gain(self, values: dict[str, Any], changes: Mapping[str, Any]) -> float:
        before, after = (
            reproduction_number(self.dynamics.model, each) for each in (values, {**values, **changes})
        )
        return float(np.median(after / before))
