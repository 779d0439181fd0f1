"""What the model predicts of each observed series, under each of many draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibrate.analysis.derived import in_parts
from calibrate.common.arrays import Floats
from calibrate.common.names import Name
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.objective.trajectories import Trajectories
from calibrate.solver.kernel import LANES


@dataclass(frozen=True)
class Replicated:
    """One series as the model expects it, and as it might have been. Arrays are (observation, draw)."""

    expected: Floats  # it has one column, if that is the same for every draw
    replicates: Floats  # with the observations' noise


@dataclass(frozen=True)
class Predictive(Replicated):
    """Those, with what else is kept of each draw."""

    log_likelihood: Floats
    last_reported: Floats  # the proportion reported at the window's end, by draw alone

    @classmethod
    def of(cls, observation: Observation, solved: Trajectories, rng: np.random.Generator) -> "Predictive":
        """Return the predictions of one batch of trajectories."""
        expected = observation.expected(solved)
        scales = observation.scales(solved)
        return cls(
            expected=expected,
            replicates=observation.sample(expected, scales, rng),
            log_likelihood=observation.log_density(expected, scales),
            # A view would keep the whole path in memory.
            last_reported=solved.series(observation.reported)[-1].copy(),
        )

    @classmethod
    def joined(cls, batches: Sequence["Predictive"]) -> "Predictive":
        """Return the predictions of several batches, side by side."""
        return cls(
            expected=np.hstack([batch.expected for batch in batches]),
            replicates=np.hstack([batch.replicates for batch in batches]),
            log_likelihood=np.hstack([batch.log_likelihood for batch in batches]),
            last_reported=np.hstack([batch.last_reported for batch in batches]),
        )


def predict(problem: Problem, values: Floats, rng: np.random.Generator) -> dict[Name, Predictive]:
    """Return each series' predictions under every column of `values`."""
    batches: dict[Name, list[Predictive]] = {observation.name: [] for observation in problem.observations}
    for batch in _in_batches(problem, values):
        solved = problem.solve(batch)
        for observation in problem.observations:
            batches[observation.name].append(Predictive.of(observation, solved, rng))
    return {name: Predictive.joined(parts) for name, parts in batches.items()}


def replicate_at(
    problem: Problem, point: Floats, count: int, rng: np.random.Generator
) -> dict[Name, Replicated]:
    """Return `count` replicates of each series from one column of values, with a single solve."""
    # The copies fill one block, which the solver advances together. A lone column would make a random walk
    # a matrix-vector product, which rounds differently from that of a batch.
    solved = problem.solve(point.repeat(LANES, axis=1))
    expected = {}
    scales = {}
    for observation in problem.observations:
        expected[observation.name] = observation.expected(solved)[:, :1]
        scales[observation.name] = observation.scales(solved)[:, :1]

    # The noise is drawn in the order of `predict`, so a seed gives what `count` copies of the point would.
    replicates: dict[Name, list[Floats]] = {name: [] for name in expected}
    for batch in _in_batches(problem, point.repeat(count, axis=1)):
        size = batch.shape[1]
        for observation in problem.observations:
            name = observation.name
            replicates[name].append(
                observation.sample(
                    expected[name].repeat(size, axis=1), scales[name].repeat(size, axis=1), rng
                )
            )
    return {name: Replicated(expected[name], np.hstack(parts)) for name, parts in replicates.items()}


def _in_batches(problem: Problem, values: Floats) -> list[Floats]:
    """Split the columns of `values` into batches whose trajectories fit in memory."""
    numbers_in_a_solve = (problem.last_tick + 1) * len(problem.observed_outputs)
    return in_parts(problem, values, numbers_in_a_solve)
