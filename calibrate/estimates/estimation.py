"""All that a fit says, with the tables and draws behind it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.analysis.timeline import timeline
from calibrate.common.arrays import Floats, Group
from calibrate.estimates.goodness import goodness_of_fit
from calibrate.estimates.groups import separate_groups
from calibrate.estimates.infections import implied_infections
from calibrate.estimates.parameters import parameter_table, parameters, ties, with_priors_share
from calibrate.estimates.profiles import profile_likelihoods
from calibrate.estimates.reproduction import pace, r0_of, reproduction_numbers
from calibrate.estimates.results import Estimates
from calibrate.estimates.trajectories import derived_quantities, trajectory_table
from calibrate.fitting.posterior import Fitted
from calibrate.pipeline.assembly import CalibrationProblem

PRIOR_DRAWS = 1000
TRACED_WALKERS = 3


@dataclass(frozen=True)
class Estimation:
    estimates: Estimates
    tables: dict[str, pd.DataFrame]
    groups: dict[str, Group]  # of posterior.nc


@np.errstate(all="ignore")
def estimate(calibration: CalibrationProblem, fitted: Fitted) -> Estimation:
    problem, values, spec = fitted.problem, fitted.values, calibration.pipeline.spec
    rng = np.random.default_rng([spec.seed, 2])
    quantiles = rng.uniform(1e-6, 1 - 1e-6, (PRIOR_DRAWS, problem.dimension))
    from_prior = problem.free_parameters.constrain(problem.at_prior_quantiles(quantiles))[0]

    tied = ties(fitted)
    described = parameters(fitted, tied)
    found = timeline(problem, values, calibration.periods.get("R0"))
    numbers = reproduction_numbers(calibration, problem, values, found)
    r0, r0_draws, prior_r0 = (
        numbers.r0,
        numbers.draws[numbers.r0.variable],
        r0_of(problem, from_prior, found.period),
    )
    speed = pace(problem, values, found, r0_draws)
    separate = separate_groups(calibration, fitted)
    fits, fit_table, groups = goodness_of_fit(calibration, fitted, from_prior, rng)
    tables = {
        "parameters": parameter_table(described),
        "fit": fit_table,
        "trajectories": trajectory_table(calibration, fitted, found, separate.rt),
    }
    if speed.r0_by_generation_time is not None:
        tables["r0_by_generation_time"] = speed.r0_by_generation_time
    if fitted.uses_priors and (r0_draws > 0).all() and not r0.is_exact and (prior_r0 > 0).any():
        r0, tables["prior_sensitivity"] = with_priors_share(
            r0, r0_draws, prior_r0[prior_r0 > 0], fitted, described
        )
    estimates = Estimates(
        parameters=described,
        ties=tied,
        R0=r0,
        Rt=numbers.others["last_day"],
        reproduction={"R0": r0, **numbers.others},
        highest_Rt=numbers.highest_rt,
        generation_time=speed.generation_time,
        growth_rate=speed.growth_rate,
        doubling_time=speed.doubling_time,
        fit=fits,
        derived=derived_quantities(calibration, fitted),
        infections=implied_infections(problem, values),
    )
    if separate.described:
        estimates = estimates.changed(groups=separate.described)
    if spec.fit.profile and problem.free_parameters.named:
        profiles, tables["profiles"] = profile_likelihoods(fitted)
        estimates = estimates.changed(profiles=profiles)

    names, chains = problem.free_parameters.names, len(fitted.z)
    computed = numbers.draws | speed.draws | separate.draws
    groups |= {
        "posterior": _by_chain(dict(zip(names, values, strict=True)) | computed, chains),
        "prior": _by_chain(dict(zip(names, from_prior, strict=True)) | {r0.variable: prior_r0}, 1),
        "sample_stats": _by_chain({"lp": problem.log_posterior(fitted.draws)}, chains),
    }
    return Estimation(estimates, tables, groups | _trace(fitted))


def _by_chain(draws: Mapping[str, Floats], chains: int) -> Group:
    group: Group = {name: (("chain", "draw"), row.reshape(chains, -1)) for name, row in draws.items()}
    count = len(next(iter(draws.values()))) // chains
    return group | {"chain": (("chain",), np.arange(chains)), "draw": (("draw",), np.arange(count))}


def _trace(fitted: Fitted) -> dict[str, Group]:
    if not fitted.posterior:
        return {}
    state, unknowns = fitted.posterior.state, fitted.problem.free_parameters
    z = fitted.posterior.target.to_original(state.chains[:, :, :TRACED_WALKERS])
    values = unknowns.constrain(z.reshape(-1, z.shape[-1]))[0].astype(np.float32)
    axes = "chain", "draw", "trace walker"
    group: Group = {unknowns.names[row]: (axes, values[row].reshape(z.shape[:-1])) for row in unknowns.named}
    steps = state.thin * np.arange(1, z.shape[1] + 1)
    return {"trace": group | {"chain": (("chain",), np.arange(len(z))), "draw": (("draw",), steps)}}
