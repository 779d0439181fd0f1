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
from calibrate.objective.dynamics import Dynamics, Steering, Trajectories
from calibrate.objective.observations import Observation
from calibrate.objective.schedules import Walk
from calibrate.objective.unknowns import Unknowns

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
SMOOTH_TOLERANCE = 1e-7  # fine enough for finite differences
ALLOWED_ERROR = 0.01  # in the log-posterior
LONGEST_STEP = 7  # days; a longer one could pass over a pulse unseen


@dataclass(frozen=True, eq=False)
class Problem:
    """`z` is a batch of unbounded coordinates, as (batch, unknown). `values` are (unknown, batch)."""

    unknowns: Unknowns
    dynamics: Dynamics
    observations: tuple[Observation, ...]
    days: int
    tolerance: float = SMOOTH_TOLERANCE
    stops: Integers | None = None  # the only days that a likelihood records, so that steps can be longer
    tally: Counter[str] = field(default_factory=Counter)  # of solves: all, stiff and failed

    @property
    def dimension(self) -> int:
        return len(self.unknowns)

    @cached_property
    def observed_outputs(self) -> list[str]:
        parts = (part for each in self.observations for part in (each.quantity, each.reported, each.scale))
        used = set().union(*map(names_in, parts))
        return [name for name in self.dynamics.everything if name in used]

    @property
    def apart_from_walks(self) -> list[int]:
        """The named unknowns, less those that act as shocks do: a walk's own level, and a dependent prior's score."""
        walking = {name for name, each in self.dynamics.schedules.items() if isinstance(each, Walk)}
        named = (row for row in self.unknowns.named if row not in self.unknowns.dependent)
        return [row for row in named if self.unknowns.names[row] not in walking]

    def solve(
        self,
        values: Floats,
        *,
        days: int | None = None,
        outputs: Collection[str] | None = None,
        steering: Steering | None = None,
        stops: Integers | None = None,
    ) -> Trajectories:
        """The epidemics for these values of the unknowns, given as (unknown, batch)."""
        trajectories = self.dynamics.run(
            dict(zip(self.unknowns.names, values, strict=True)),
            self.days if days is None else days,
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
        values, log_prior = self.unknowns.constrain(z)
        total = self.log_likelihood(values, plus=log_prior.sum(axis=0))
        return np.where(total < np.inf, total, -np.inf)

    @np.errstate(all="ignore")
    def log_likelihood(self, values: Floats, plus: Floats | float = 0.0) -> Floats:
        """With all its constants, for values as (unknown, batch). NaN where the solve fails."""
        trajectories = self.solve(values, stops=self.stops)
        return np.asarray(
            sum((each.log_likelihood(trajectories).sum(axis=0) for each in self.observations), plus)
        )

    @np.errstate(all="ignore")
    def residuals(self, z: Floats) -> Floats:
        """(batch, residual), whose sum of squares is -2 `log_posterior` plus a constant. The priors' come first."""
        values, log_prior = self.unknowns.constrain(z)
        return np.vstack(
            [np.sign(z.T) * np.sqrt(np.maximum(-2 * log_prior, 0)), self.report_residuals(values)]
        ).T

    @np.errstate(all="ignore")
    def report_residuals(self, values: Floats) -> Floats:
        """(residual, batch): a deviance residual for each report, and one more for each series.

        That one holds what its noise would cost even if the fit were perfect, which lets least squares fit the noise.
        """
        trajectories, rows = self.solve(values, stops=self.stops), []
        for each in self.observations:
            expected, scales = each.expected(trajectories), each.scales(trajectories)
            perfect = np.repeat(each.observed[:, None], trajectories.batch, axis=1)
            best = each.noise.log_density(each.observed, perfect, scales)
            signs, censored = np.sign(perfect - expected), list(each.censored)
            # A range can be made certain, and a beta-binomial is not likeliest at the observed share.
            unsigned: list[int] | slice = slice(None) if each.noise.family == "beta_binomial" else censored
            best[unsigned], signs[unsigned] = 0, 1
            rows.append(signs * np.sqrt(np.maximum(2 * (best - each.log_density(expected, scales)), 0)))
            rows.append(np.sqrt(2 * (_density_ceiling(each) - best.sum(axis=0, keepdims=True))))
        return np.concatenate(rows)

    def without_priors(self) -> "Problem":
        """For maximum likelihood. Shocks, dependent priors and their spreads keep theirs, or there is no maximum."""
        walks = (each for each in self.dynamics.schedules.values() if isinstance(each, Walk))
        kept = set().union(*(names_in(each.weekly_sd) for each in walks))
        for name, formula in reversed(list(self.dynamics.formulas.items())):
            kept |= names_in(formula) if name in kept else set()
        for row, prior in self.unknowns.dependent.items():
            kept |= {self.unknowns.names[row], *prior.parents}
        flat = [row for row in self.unknowns.named if self.unknowns.names[row] not in kept]
        return replace(self, unknowns=Unknowns(self.unknowns.members, flat))

    def at_prior_quantiles(self, probabilities: Floats) -> Floats:
        return self.unknowns.at_quantiles(probabilities)

    def solver_error(self, z: Floats) -> float:
        """The most that a thousand times finer solve changes the log-posterior of these points."""
        coarse = self.log_posterior(z)
        fine = replace(self, tolerance=self.tolerance / 1000, stops=None).log_posterior(z)
        plausible = np.isfinite(coarse) & (fine > fine.max() - 50 - 2 * self.dimension)
        return float(np.abs(coarse[plausible] - fine[plausible]).max(initial=0))

    def tuned_for(self, z: Floats) -> "Problem":
        """The problem with the fewest stops and the loosest tolerance that are accurate at these points."""
        stops = self._fewest_stops()
        sparse = (
            [] if stops is None else [replace(self, tolerance=each, stops=stops) for each in TOLERANCES[:4]]
        )
        for tuned in (*sparse, *(replace(self, tolerance=each, stops=None) for each in TOLERANCES)):
            if tuned.solver_error(z) <= ALLOWED_ERROR / 3:
                break
        return tuned

    def _fewest_stops(self) -> Integers | None:
        needed = [each.days_needed({TIME, *self.dynamics.everything}) for each in self.observations]
        if not self.dynamics.is_steady or any(days is None for days in needed):
            return None
        ends = np.unique(np.concatenate([[0, self.days], *(days for days in needed if days is not None)]))
        stops = np.concatenate([*(np.arange(a, b, LONGEST_STEP) for a, b in pairwise(ends)), ends[-1:]])
        return stops if len(stops) < self.days / 2 else None


def _density_ceiling(observation: Observation) -> float:
    """More than the log-density that any plausible noise gives a perfect fit."""
    observed = np.delete(observation.observed, list(observation.censored))
    if observation.noise.trials:
        return 1.0
    if observation.noise.counts:
        return 1.0 + float(np.sum(-0.5 * np.log1p(observed)))
    sizes = observed if observation.noise.is_relative else np.abs(observation.observed).mean() or 1.0
    return float(not len(observed)) + float(np.sum(-np.log(1e-10 * sizes * np.ones_like(observed))))
