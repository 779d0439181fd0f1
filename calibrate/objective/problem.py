"""One definition of the fit, from which both the residuals and the log-posterior come."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.models.expressions import names_in
from calibrate.models.model import TIME
from calibrate.objective.dynamics import Dynamics, Steering
from calibrate.objective.free_parameters import FreeParameters
from calibrate.objective.observations import Observation
from calibrate.objective.residuals import series_residuals
from calibrate.objective.schedules import RandomWalk
from calibrate.objective.trajectories import Trajectories

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)  # of the solver, tried from the loosest
SPARSE_TOLERANCES = TOLERANCES[:4]  # at a finer one, steps are too short for fewer stops to save any
SMOOTH_TOLERANCE = 1e-7  # fine enough for finite differences
ALLOWED_ERROR = 0.01  # in the log-posterior, so no density is out by more than 1%
SAFETY_FACTOR = 3  # on that, when tuning near the optimum: the posterior's tails will be less accurate
LONGEST_STEP = 7  # ticks; a longer one could pass over a pulse unseen
# A point is implausible if its log-posterior is this far below the best, plus 2 for each free parameter.
IMPLAUSIBLE_DROP = 50


@dataclass(frozen=True, eq=False)
class Problem:
    """`z` is a batch of unbounded coordinates, as (batch, parameter). `values` are (parameter, batch)."""

    free_parameters: FreeParameters
    dynamics: Dynamics
    observations: tuple[Observation, ...]
    last_tick: int
    tolerance: float = SMOOTH_TOLERANCE
    stops: Integers | None = None  # the only ticks that a likelihood records, so that steps can be longer
    tally: Counter[str] = field(default_factory=Counter)  # of solves: all, stiff and failed

    @property
    def dimension(self) -> int:
        return len(self.free_parameters)

    @cached_property
    def observed_outputs(self) -> list[str]:
        """The compartments and flows that the likelihood needs."""
        used: set[str] = set()
        for observation in self.observations:
            for expression in (observation.quantity, observation.reported, observation.scale):
                used |= names_in(expression)
        return [name for name in self.dynamics.everything if name in used]

    @property
    def apart_from_walks(self) -> list[int]:
        """The named parameters' rows, less those that act as shocks: a walk's level, and a dependent prior's."""
        free = self.free_parameters
        return [
            row
            for row in free.named
            if row not in free.dependent
            and not isinstance(self.dynamics.schedules.get(free.names[row]), RandomWalk)
        ]

    def solve(
        self,
        values: Floats,
        *,
        last_tick: int | None = None,
        outputs: Collection[str] | None = None,
        steering: Steering | None = None,
        stops: Integers | None = None,
    ) -> Trajectories:
        """The epidemics for these values: by default over the window, with what the likelihood needs."""
        trajectories = self.dynamics.run(
            self.free_parameters.by_name(values),
            self.last_tick if last_tick is None else last_tick,
            batch=values.shape[1],
            outputs=self.observed_outputs if outputs is None else outputs,
            tolerance=self.tolerance,
            steering=steering,
            stops=stops,
        )
        solution = trajectories.solution
        self.tally.update(
            solves=trajectories.batch,
            stiff=solution.stiff_count,
            failed=int(np.count_nonzero(solution.status)),
        )
        return trajectories

    @np.errstate(all="ignore")
    def log_posterior(self, z: Floats) -> Floats:
        """Up to a constant. A failed solve scores minus infinity."""
        values, log_prior = self.free_parameters.constrain(z)
        total = self.log_likelihood(values, plus=log_prior.sum(axis=0))
        return np.where(total < np.inf, total, -np.inf)  # NaN fails the comparison too

    @np.errstate(all="ignore")
    def log_likelihood(self, values: Floats, plus: Floats | float = 0.0) -> Floats:
        """With all its constants, added to `plus`. NaN where the solve fails."""
        trajectories = self.solve(values, stops=self.stops)
        total = plus
        for observation in self.observations:
            total = total + observation.log_likelihood(trajectories).sum(axis=0)
        return np.asarray(total)

    @np.errstate(all="ignore")
    def residuals(self, z: Floats) -> Floats:
        """(batch, residual), whose sum of squares is −2 `log_posterior` plus a constant. The priors' come first."""
        values, log_prior = self.free_parameters.constrain(z)
        # Each prior peaks at z = 0, where its log-density is 0, so this is its deviance residual.
        of_priors = np.sign(z.T) * np.sqrt(np.maximum(-2 * log_prior, 0))
        return np.vstack([of_priors, self.data_residuals(values)]).T

    @np.errstate(all="ignore")
    def data_residuals(self, values: Floats) -> Floats:
        """(residual, batch): for each series, a deviance residual for each observation and one for its noise."""
        trajectories = self.solve(values, stops=self.stops)
        return np.concatenate(
            [series_residuals(observation, trajectories) for observation in self.observations]
        )

    def without_priors(self) -> "Problem":
        """For maximum likelihood. Shocks, dependent priors and their spreads keep theirs, or there is no maximum."""
        free = self.free_parameters
        kept: set[str] = set()
        for schedule in self.dynamics.schedules.values():
            if isinstance(schedule, RandomWalk):
                kept |= names_in(schedule.sd)
        # Backwards, so that what a walk's sd uses is followed through any chain of formulas.
        for name, formula in reversed(list(self.dynamics.formulas.items())):
            if name in kept:
                kept |= names_in(formula)
        for row, prior in free.dependent.items():
            kept |= {free.names[row], *prior.parents}
        flat = [row for row in free.named if free.names[row] not in kept]
        return replace(self, free_parameters=FreeParameters(free.members, flat))

    def at_prior_quantiles(self, probabilities: Floats) -> Floats:
        return self.free_parameters.at_quantiles(probabilities)

    def solver_error(self, z: Floats) -> float:
        """The most that a thousand times finer solve changes the log-posterior of the plausible ones of `z`."""
        coarse = self.log_posterior(z)
        fine = replace(self, tolerance=self.tolerance / 1000, stops=None).log_posterior(z)
        is_plausible = np.isfinite(coarse) & (fine > fine.max() - IMPLAUSIBLE_DROP - 2 * self.dimension)
        return float(np.abs(coarse[is_plausible] - fine[is_plausible]).max(initial=0))

    def tuned_for(self, z: Floats) -> "Problem":
        """The problem with the fewest stops and the loosest tolerance that are accurate at these points."""
        candidates = []
        stops = self._fewest_stops()
        if stops is not None:
            candidates += [replace(self, tolerance=tolerance, stops=stops) for tolerance in SPARSE_TOLERANCES]
        candidates += [replace(self, tolerance=tolerance, stops=None) for tolerance in TOLERANCES]
        for candidate in candidates:
            if candidate.solver_error(z) <= ALLOWED_ERROR / SAFETY_FACTOR:
                return candidate
        return candidates[-1]

    def _fewest_stops(self) -> Integers | None:
        """The ticks that the likelihood needs, if leaving out the rest would halve them."""
        if not self.dynamics.is_steady:
            return None
        needed = [np.array([0, self.last_tick])]
        for observation in self.observations:
            ticks = observation.ticks_needed(varying={TIME, *self.dynamics.everything})
            if ticks is None:
                return None
            needed.append(ticks)
        ends = np.unique(np.concatenate(needed))
        between = [np.arange(first, last, LONGEST_STEP) for first, last in pairwise(ends)]
        stops = np.concatenate([*between, ends[-1:]])
        return stops if len(stops) < self.last_tick / 2 else None
