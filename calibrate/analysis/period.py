"""Reproduction numbers and the generation time over a period, for a batch of trajectories."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.analysis.batches import Values
from calibrate.analysis.derived import Period, is_path, values_on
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
from calibrate.models.model import Model
from calibrate.objective.dynamics import Dynamics
from calibrate.objective.trajectories import Trajectories

# All set by hand. The last three decide what is large enough to be worth a sentence.
MOMENTS_IN_CYCLE = 96  # over which seasonal rates are averaged
NUDGE = 1e-3  # the relative change in a parameter from which an elasticity is found
LEAST_ELASTICITY = 0.05  # from which a rate counts as setting the generation time
LEAST_PROTECTION = 1.05  # the factor by which R0 would rise without a protected compartment
OVERFULL_BELOW = 0.98  # the reproduction number at the equilibrium, over that at a tick


@dataclass(frozen=True)
class OverPeriod:
    """A batch of trajectories over one period, and what follows from its mean state and rates."""

    dynamics: Dynamics
    trajectories: Trajectories
    period: Period

    @property
    def _model(self) -> Model:
        return self.dynamics.model

    @cached_property
    def means(self) -> dict[str, Any]:
        """The mean over time of each compartment and parameter."""
        tick_lengths = np.gradient(self.trajectories.times)[self.period.ticks]
        means = values_on(self._model, self.trajectories, self.period.ticks)
        for name, value in means.items():
            if is_path(value):
                means[name] = _mean(value, tick_lengths, is_random_walk=bool(self.dynamics.walks(name)))
        return means

    @cached_property
    def times(self) -> Floats:
        """Evenly spaced values of `t` through the period, with a column for each draw if they differ."""
        elapsed = self.dynamics.grid.elapsed(self.period.last)[self.period.ticks]
        evenly_spaced = np.linspace(elapsed[0], elapsed[-1], len(elapsed))
        times = self.dynamics.model_times(self.trajectories.values, evenly_spaced)
        return times[:, 0] if times.shape[1] == 1 else times

    @cached_property
    def r0_values(self) -> dict[str, Any]:
        """What R0 is worked out from: the period's mean rates, and the population as it started."""
        initial_state = {name: self.trajectories.values[name] for name in self._model.compartments}
        return self.means | initial_state

    @cached_property
    def basic(self) -> BasicReproduction:
        """R0 at the period's mean rates."""
        return basic_reproduction(self._model, self.r0_values, times=self.times)

    @cached_property
    def actual(self) -> Generations:
        """F and V for each case in the period's mean state."""
        return generations_in(self._model, self.means, times=self.times)

    def r0_with(self, changes: Mapping[str, float], *, over_cycle: bool = False) -> Floats:
        """Return R0 with some values changed. With `over_cycle`, seasonal rates are averaged over a whole cycle."""
        values = {**self.r0_values, **changes}
        times = self.times
        cycle = forcing_cycle(self._model, values) if over_cycle else None
        if cycle is not None:
            times = self._model.first_time + np.linspace(0, cycle, MOMENTS_IN_CYCLE, endpoint=False)
        return basic_reproduction(self._model, values, times=times).value

    def generation_time(self) -> Floats:
        """Return the generation time at the disease-free equilibrium or, without an R0, in the period's state."""
        at_equilibrium = self.basic.generations or self.actual
        has_r0 = np.isfinite(self.basic.value)
        return np.where(has_r0, at_equilibrium.generation_time(), self.actual.generation_time())

    def fixed_durations(self) -> list[str]:
        """Return what sets the generation time and is the same in every draw: parameters, and flows with none."""
        fixed: dict[str, list[str]] = {}  # each vector's entries, which are nudged together
        for name in self._model.parameters:
            if np.ptp(self.means[name]) == 0:
                fixed.setdefault(name.base, []).append(name)
        medians = {name: np.nanmedian(value) for name, value in self.means.items()}
        *nudged_times, usual_time = _nudged_generation_times(self._model, medians, list(fixed.values()))
        parameters = [
            base
            for base, time in zip(fixed, nudged_times, strict=True)
            if abs(time / usual_time - 1) > NUDGE * LEAST_ELASTICITY
        ]
        flows = _flows_at_written_rates(self._model, usual_time)
        return list(dict.fromkeys(map(str, [*parameters, *flows])))

    def protected(self) -> str | None:
        """Return the compartment, such as the vaccinated, that most lowers R0 by taking in people never infected."""
        equilibrium = self.basic.equilibrium
        if not equilibrium:
            return None
        values = self.r0_values | equilibrium
        candidates = []
        for (_, target), undone in _moves_undone(self._model, equilibrium).items():
            factor = _factor_on_rt(self._model, values, undone)
            if factor > LEAST_PROTECTION:
                candidates.append((factor, target))
        if not candidates:
            return None
        _, compartment = max(candidates)
        return str(compartment)

    def overfull(self, tick: int) -> str | None:
        """If a case infects fewer at the equilibrium than at a tick, return the compartment that has gained most."""
        equilibrium = self.basic.equilibrium
        if not equilibrium:
            return None
        state = values_on(self._model, self.trajectories, tick)
        infects_fewer = _factor_on_rt(self._model, state, equilibrium) < OVERFULL_BELOW
        if not infects_fewer:
            return None
        bases = dict.fromkeys(name.base for name in self._model.people)
        return str(max(bases, key=lambda base: self.proportion(base) - self.proportion(base, tick)))

    def proportion(self, compartment: str, tick: int | None = None) -> float:
        """Return the median proportion of all people in a compartment's groups, at the equilibrium or at a tick."""
        if tick is None:
            state = self.basic.equilibrium
        else:
            state = values_on(self._model, self.trajectories, tick)
        inside = sum(state[name] for name in self._model.compartments if name.base == compartment)
        population = sum(state[name] for name in self._model.people)
        return float(np.median(inside / population))


def _mean(path: Floats, tick_lengths: Floats, *, is_random_walk: bool) -> Floats:
    """Return a path's mean over time. A random walk is in the logarithm, so its mean is geometric."""
    if is_random_walk and not (path <= 0).any():
        return np.asarray(np.exp(np.average(np.log(path), axis=0, weights=tick_lengths)))
    return np.asarray(np.average(path, axis=0, weights=tick_lengths))


def _nudged_generation_times(model: Model, values: Values, vectors: list[list[str]]) -> Floats:
    """Return the generation time with each set of parameters nudged in turn, and last with none nudged."""
    batch = len(vectors) + 1
    factors = 1 + NUDGE * np.eye(len(vectors), batch)
    nudged = dict(values)
    for names, factor in zip(vectors, factors, strict=True):
        for name in names:
            nudged[name] = values[name] * factor
    return generations_in(model, nudged).generation_time() + np.zeros(batch)


def _flows_at_written_rates(model: Model, generation_time: float) -> list[Name]:
    """Return the flows out of infection, such as `I / 4`, that have no parameter and are fast enough to matter."""
    bases = []
    for name, flow in model.flows.items():
        if flow.source in model.infected and names_in(flow.rate) == {flow.source}:
            per_capita_rate = evaluate(flow.rate, {flow.source: 1.0})
            if per_capita_rate * generation_time > LEAST_ELASTICITY:
                bases.append(name.base)
    return bases


def _moves_undone(model: Model, state: Values) -> dict[tuple[Name, Name], dict[str, Any]]:
    """Return the changes to a state that undo each move between uninfected compartments, such as vaccination.

    The keys are the bases of a flow and of its target, so a move is undone in all its groups at once.
    """
    changes: dict[tuple[Name, Name], dict[str, Any]] = {}
    for name, flow in model.flows.items():
        if not flow.source or not flow.target:
            continue
        only_changes_group = flow.source.base == flow.target.base  # as ageing does
        if only_changes_group or flow.source in model.infected or flow.target in model.infected:
            continue
        undone = changes.setdefault((name.base, flow.target.base), {})
        undone[flow.source] = state[flow.source] + state[flow.target]
        undone[flow.target] = 0
    return changes


def _factor_on_rt(model: Model, values: Values, changes: Values) -> float:
    """Return the median factor by which these changes multiply the reproduction number."""
    before = reproduction_number(model, values)
    after = reproduction_number(model, {**values, **changes})
    return float(np.median(after / before))
