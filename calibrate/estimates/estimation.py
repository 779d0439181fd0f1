"""All that a fit says, with the tables and draws behind it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.analysis.timeline import timeline
from calibrate.common.arrays import Floats, Group
from calibrate.estimates.goodness import draw_axes, goodness_of_fit
from calibrate.estimates.groups import separate_groups
from calibrate.estimates.growth import estimate_growth
from calibrate.estimates.infections import implied_infections
from calibrate.estimates.parameters import estimate_parameters, find_ties, parameter_table
from calibrate.estimates.prior_sensitivity import with_prior_sensitivity
from calibrate.estimates.profiles import profile_likelihoods
from calibrate.estimates.reproduction import r0_of, reproduction_numbers
from calibrate.estimates.results import Estimates
from calibrate.estimates.trajectories import derived_quantities, trajectory_table
from calibrate.fitting.posterior import Fitted, Stream
from calibrate.objective.problem import Problem
from calibrate.pipeline.assembly import CalibrationProblem

PRIOR_DRAWS = 1000  # set by hand: enough for the ends of a 95% band
PRIOR_TAIL = 1e-6  # the probability left off each end of a prior, so that every draw has finite coordinates
TRACED_WALKERS = 3  # of each ensemble; set by hand, to keep the stored file small


@dataclass(frozen=True)
class Estimation:
    """The estimates for a run's summary, and what it stores beside them."""

    estimates: Estimates
    tables: dict[str, pd.DataFrame]
    groups: dict[str, Group]  # of posterior.nc


@np.errstate(all="ignore")  # a draw may have no solution or no R0, and is then NaN
def estimate(calibration: CalibrationProblem, fitted: Fitted) -> Estimation:
    """Work out every estimate, table and group of draws that a run stores about its fit."""
    spec = calibration.pipeline.spec
    problem = fitted.problem
    rng = Stream.ESTIMATES.generator(spec.seed)
    prior_values = _draw_from_priors(problem, rng)

    ties = find_ties(fitted)
    parameters = estimate_parameters(fitted, ties)
    course = timeline(problem, fitted.values, calibration.periods.get("R0"))
    numbers = reproduction_numbers(calibration, problem, fitted.values, course)
    prior_r0 = r0_of(problem, prior_values, course.period)
    growth = estimate_growth(problem, fitted.values, course, numbers.r0_draws)
    by_group = separate_groups(calibration, fitted)
    goodness = goodness_of_fit(calibration, fitted, prior_values, rng)
    r0, sensitivity_table = with_prior_sensitivity(numbers, prior_r0, fitted, parameters)

    estimates = Estimates(
        parameters=parameters,
        ties=ties,
        R0=r0,
        Rt=numbers.last_rt,
        reproduction={"R0": r0, **numbers.others},
        highest_Rt=numbers.highest_rt,
        generation_time=growth.generation_time,
        growth_rate=growth.growth_rate,
        doubling_time=growth.doubling_time,
        fit=goodness.by_series,
        derived=derived_quantities(calibration, fitted),
        infections=implied_infections(problem, fitted.values),
    )
    tables = {
        "parameters": parameter_table(parameters),
        "fit": goodness.table,
        "trajectories": trajectory_table(calibration, fitted, course, by_group.rt_paths),
        "r0_by_generation_time": growth.r0_by_generation_time,
        "prior_sensitivity": sensitivity_table,
    }
    # These are set only where they apply, since a field that was never set is left out of the summary.
    if by_group.estimates:
        estimates = estimates.changed(groups=by_group.estimates)
    if spec.fit.profile and problem.free_parameters.named:
        profiles, tables["profiles"] = profile_likelihoods(fitted)
        estimates = estimates.changed(profiles=profiles)

    by_name = problem.free_parameters.by_name
    posterior = by_name(fitted.values) | numbers.draws | growth.draws | by_group.draws
    prior = by_name(prior_values) | {r0.variable: prior_r0}
    return Estimation(
        estimates,
        tables={name: table for name, table in tables.items() if table is not None},
        groups=goodness.groups | _groups_of_draws(fitted, posterior, prior),
    )


def _draw_from_priors(problem: Problem, rng: np.random.Generator) -> Floats:
    """Return values from the priors, as (parameter, draw)."""
    probabilities = rng.uniform(PRIOR_TAIL, 1 - PRIOR_TAIL, (PRIOR_DRAWS, problem.dimension))
    return problem.free_parameters.constrain(problem.at_prior_quantiles(probabilities))[0]


def _groups_of_draws(
    fitted: Fitted, posterior: Mapping[str, Floats], prior: Mapping[str, Floats]
) -> dict[str, Group]:
    """Return the groups of posterior.nc that hold parameters, under the names that ArviZ gives them."""
    chains = len(fitted.z)
    groups = {
        "posterior": _by_chain(posterior, chains),
        "prior": _by_chain(prior, chains=1),
        "sample_stats": _by_chain({"lp": fitted.problem.log_posterior(fitted.draws)}, chains),
    }
    return groups | _trace(fitted)


def _by_chain(draws: Mapping[str, Floats], chains: int) -> Group:
    """Return a group in which each row of draws is split into its chains."""
    group: Group = {name: (("chain", "draw"), row.reshape(chains, -1)) for name, row in draws.items()}
    first_row = next(iter(draws.values()))
    return group | draw_axes(chains, len(first_row) // chains)


def _trace(fitted: Fitted) -> dict[str, Group]:
    """Return the group `trace`, with the paths of a few walkers of each ensemble, if the fit was sampled."""
    if not fitted.posterior:
        return {}
    free = fitted.problem.free_parameters
    state = fitted.posterior.state
    z = fitted.posterior.target.to_original(state.chains[:, :, :TRACED_WALKERS])
    chains, kept_steps, walkers, dimension = z.shape
    values = free.constrain(z.reshape(-1, dimension))[0].astype(np.float32)

    axes = ("chain", "draw", "trace walker")
    group: Group = {
        free.names[row]: (axes, values[row].reshape(chains, kept_steps, walkers)) for row in free.named
    }
    group["chain"] = (("chain",), np.arange(chains))
    group["draw"] = (("draw",), state.thin * np.arange(1, kept_steps + 1))  # the sampler's own steps
    return {"trace": group}
