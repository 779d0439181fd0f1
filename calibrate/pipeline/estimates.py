"""What the posterior says about the parameters, the reproduction numbers and the fit."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from calibrate.analysis.reproduction import basic_reproduction, reproduction_number
from calibrate.arrays import Floats
from calibrate.forecast.goodness import bands, fit_table, goodness
from calibrate.forecast.readings import full_outputs, infections, interval, own_values, rt_path, values_on
from calibrate.inference import learning
from calibrate.models.expressions import names_in
from calibrate.objective.dynamics import Course
from calibrate.objective.unknowns import Unknown
from calibrate.pipeline.assembly import Study
from calibrate.pipeline.fitting import Calibration
from calibrate.runs.results import Results

PATH_DRAWS = 1000  # for bands through time, which need every compartment on every day
PRIOR_DRAWS = 1000
TRACED_WALKERS = 3
POWERS = (0.7, 1.4)

LABELS = {
    "R0": "R0, at the disease-free equilibrium",
    "first_day": "Reproduction number on the first day",
    "last_day": "Reproduction number on the last day (Rt)",
}


@np.errstate(all="ignore")
def estimate(study: Study, calibration: Calibration, rng: np.random.Generator) -> Results:
    problem, results = calibration.problem, Results()
    values = problem.unknowns.constrain(calibration.draws)[0]
    prior_z = problem.at_prior_quantiles(rng.uniform(1e-6, 1 - 1e-6, (PRIOR_DRAWS, problem.dimension)))
    prior_values = problem.unknowns.constrain(prior_z)[0]
    draws = dict(zip(problem.unknowns.names, values, strict=True))
    prior_draws = dict(zip(problem.unknowns.names, prior_values, strict=True))
    chains = calibration.z.shape[0]

    results.summary["parameters"] = _parameters(calibration, values)
    results.summary["ties"] = _ties(problem.unknowns.members, values)
    _reproduction(study, calibration, values, prior_values, draws, prior_draws, results)
    _fit(study, calibration, values, prior_values, rng, results)
    _trajectories(study, calibration, values[:, :: -(-values.shape[1] // PATH_DRAWS)], results)

    results.tables["parameters"] = pd.DataFrame(results.summary["parameters"]).T.reset_index(
        names="parameter"
    )
    results.groups["posterior"] = _by_chain(draws, chains)
    results.groups["prior"] = _by_chain(prior_draws, 1)
    results.groups["sample_stats"] = _by_chain({"lp": problem.log_posterior(calibration.draws)}, chains)
    if calibration.posterior:
        results.groups["trace"] = _trace(calibration)
    return results


def _by_chain(draws: dict[str, Floats], chains: int) -> xr.Dataset:
    dataset = xr.Dataset({name: (("chain", "draw"), row.reshape(chains, -1)) for name, row in draws.items()})
    return dataset.assign_coords({name: np.arange(size) for name, size in dataset.sizes.items()})


def _parameters(calibration: Calibration, values: Floats) -> dict[str, dict[str, Any]]:
    unknowns, best = calibration.problem.unknowns, calibration.fit.best
    low, at_best, high = unknowns.constrain(best.z + np.array([[-1e-5], [0], [1e-5]]))[0].T
    errors = (high - low) / 2e-5 * np.sqrt(np.diag(best.covariance))
    found = calibration.posterior.diagnostics if calibration.posterior else None
    rows = {}
    for row, (unknown, draws) in enumerate(zip(unknowns.members, values, strict=True)):
        prior = unknown.prior
        width = learning.narrowing(
            draws, prior.quantile(learning.CENTRAL), logarithmic=prior.family == "lognormal"
        )
        rows[unknown.name] = {
            "least_squares": float(at_best[row]),
            "standard_error": float(errors[row]),
            **interval(draws),
            "identified": width < learning.IDENTIFIED_BELOW,
            "width_of_prior": width,
            "at_bound": _bound_reached(unknown, draws),
            "ess": float(found.ess[row]) if found else None,
            "rhat": float(found.rhat[row]) if found else None,
            "prior": prior.text,
            "role": unknown.role,
            "unit": unknown.unit,
            "about": unknown.about,
        }
    return rows


def _bound_reached(unknown: Unknown, draws: Floats) -> float | None:
    """A bound against which the data press the posterior: it piles up there, and the prior does not."""
    prior, (low, high) = unknown.prior, np.quantile(draws, learning.CENTRAL)
    for bound, sign in ((prior.lower, 1), (prior.upper, -1)):
        if np.isfinite(bound):
            edge = bound + sign * 0.1 * (high - low)
            share = np.mean(sign * draws < sign * edge)
            expected = abs(prior.distribution.cdf(edge) - prior.distribution.cdf(bound)) / prior.mass
            if share > 0.15 and share > 1.8 * expected:
                return bound
    return None


def _ties(unknowns: tuple[Unknown, ...], values: Floats) -> list[dict[str, Any]]:
    """Products of powers, for the positive quantities that users name."""
    rows = [row for row, each in enumerate(unknowns) if each.is_named and values[row].min() > 0]
    return [
        {
            "exponents": {
                unknowns[rows[row]].name: weight for row, weight in zip(tie.members, tie.weights, strict=True)
            },
            "relative_sd": tie.sd,
        }
        for tie in learning.ties(np.log(values[rows][:, :: -(-values.shape[1] // 1000)]))
    ]


def _reproduction(
    study: Study,
    calibration: Calibration,
    values: Floats,
    prior_values: Floats,
    draws: dict[str, Floats],
    prior_draws: dict[str, Floats],
    results: Results,
) -> None:
    """R0, its variants and Rt, for every draw. They join the stored draws."""
    problem, variants = calibration.problem, study.pipeline.spec.reproduction
    model = problem.dynamics.model

    def at_outset(points: Floats) -> dict[str, Any]:
        return own_values(problem.dynamics, problem.course(points, days=1, outputs=model.compartments))

    own = at_outset(values)
    basic, prior_basic = (
        basic_reproduction(model, own),
        basic_reproduction(model, at_outset(prior_values)).value,
    )
    numbers = {"R0": basic.value}
    for name in (name for name in variants if name not in LABELS):
        numbers[name] = basic_reproduction(model, own | variants[name].set).value
    parts = np.array_split(values, -(-values.shape[1] // PATH_DRAWS), axis=1)
    ends = slice(None, None, problem.days)
    courses = (problem.course(part, outputs=model.compartments) for part in parts)
    numbers["first_day"], numbers["last_day"] = np.hstack(
        [reproduction_number(model, values_on(model, each, ends)) for each in courses]
    )

    described: dict[str, dict[str, Any]] = {}
    for name, number in numbers.items():
        variable = {"R0": "R0", "first_day": "Rt_first_day", "last_day": "Rt"}.get(name, f"R0_{name}")
        variable += "_computed" * (variable in draws)
        draws[variable] = number
        label = (variants[name].label if name in variants else None) or LABELS.get(
            name, variable.replace("_", " ")
        )
        above = float(np.mean(number[np.isfinite(number)] > 1)) if np.isfinite(number).any() else None
        described[name] = {
            **interval(number),
            "probability_above_1": above,
            "label": label,
            "variable": variable,
        }
    prior_draws[described["R0"]["variable"]] = prior_basic
    described["R0"] |= {"undefined": basic.reason, "undefined_share": float(np.isnan(basic.value).mean())}
    if (basic.value > 0).all() and basic.value.std() > 1e-9 * basic.value.mean() and (prior_basic > 0).any():
        described["R0"] |= _from_prior(
            calibration, values, basic.value, prior_basic[prior_basic > 0], results
        )
    results.summary |= {"R0": described["R0"], "Rt": described["last_day"], "reproduction": described}


def _from_prior(
    calibration: Calibration, values: Floats, r0: Floats, prior_r0: Floats, results: Results
) -> dict[str, Any]:
    """How much of R0 is the priors' doing."""
    unknowns = calibration.problem.unknowns.members
    rows = [
        (
            unknown.name,
            power,
            *learning.reweighted(r0, np.clip(unknown.prior.log_density(draws), -1e3, 1e3), power),
        )
        for unknown, draws in zip(unknowns, values, strict=True)
        for power in POWERS
        if unknown.is_named
    ]
    table = pd.DataFrame(rows, columns=["prior", "power", "R0_shift_in_sd", "R0_sd_ratio", "effective_share"])
    results.tables["prior_sensitivity"] = table
    described = results.summary["parameters"]
    loose = [
        row for row, each in enumerate(unknowns) if each.is_named and not described[each.name]["identified"]
    ]
    return {
        "width_of_prior": learning.narrowing(r0, np.quantile(prior_r0, learning.CENTRAL), logarithmic=True),
        "variance_from_unidentified": learning.explained(np.log(r0), calibration.draws.T[loose])[0]
        if loose
        else 0.0,
        "prior_shifts": table["R0_shift_in_sd"].abs().groupby(table["prior"], sort=False).max().to_dict(),
    }


def _fit(
    study: Study,
    calibration: Calibration,
    values: Floats,
    prior_values: Floats,
    rng: np.random.Generator,
    results: Results,
) -> None:
    problem, chains = calibration.problem, calibration.z.shape[0]
    course, prior_course = problem.course(values), problem.course(prior_values)
    tables, described = [], {}
    stored: dict[str, dict[str, Any]] = {
        "observed_data": {},
        "posterior_predictive": {},
        "log_likelihood": {},
    }
    coordinates = {"chain": np.arange(chains), "draw": np.arange(calibration.z.shape[1])}
    for each in problem.observations:
        replicas = each.replicate(course, rng)
        tables.append(fit_table(each, each.expected(course), replicas, each.replicate(prior_course, rng)))
        label = study.pipeline.spec.observe[each.name].label or each.name.replace("_", " ").capitalize()
        described[each.name] = {
            "label": label,
            "series": each.series.name,
            "summed": each.summed,
            "noise": each.noise.family,
            "total": float(each.observed.sum()) if each.summed else None,
            **goodness(tables[-1]),
        }
        axis = f"{each.name}_date"
        coordinates[axis] = each.series.dates.astype("datetime64[s]")
        stored["observed_data"][each.name] = (axis, each.observed)
        for group, array in (
            ("posterior_predictive", replicas),
            ("log_likelihood", each.log_likelihood(course)),
        ):
            stored[group][each.name] = (
                ("chain", "draw", axis),
                array.T.reshape(chains, -1, len(array)).astype(np.float32),
            )
    for group, variables in stored.items():
        dataset = xr.Dataset(variables)
        results.groups[group] = dataset.assign_coords({axis: coordinates[str(axis)] for axis in dataset.dims})
    results.summary["fit"], results.tables["fit"] = described, pd.concat(tables, ignore_index=True)


def _trajectories(study: Study, calibration: Calibration, values: Floats, results: Results) -> None:
    problem, spec = calibration.problem, study.pipeline.spec
    model = problem.dynamics.model
    wanted = set().union(*map(names_in, study.derived.values()))
    course = problem.course(
        values, outputs=[*full_outputs(problem), *(wanted & set(problem.dynamics.everything))]
    )
    paths = {("reproduction", "Rt"): rt_path(model, course)}
    paths |= {("compartment", name): course.solution[name] for name in model.compartments}
    paths |= {("parameter", name): _over_time(course, name) for name in problem.dynamics.schedules}
    paths |= {("derived", name): course.series(expression) for name, expression in study.derived.items()}
    dates = problem.dynamics.dates(problem.days).astype("datetime64[s]")
    frames = [
        pd.DataFrame({"kind": kind, "name": name, "date": dates, **bands(path)})
        for (kind, name), path in paths.items()
    ]
    results.tables["trajectories"] = pd.concat(frames, ignore_index=True)
    results.summary["derived"] = {
        name: {
            "label": spec.derived[name].label or name,
            "first_day": interval(paths["derived", name][0]),
            "highest": interval(paths["derived", name].max(axis=0)),
            "last_day": interval(paths["derived", name][-1]),
        }
        for name in study.derived
    }
    results.summary["highest_Rt"] = interval(paths["reproduction", "Rt"].max(axis=0))
    total = infections(model, course).sum(axis=0)
    people = sum(course.solution[name][0] for name in model.people)
    results.summary["infections"] = {
        "total": interval(total),
        "share_of_population": interval(total / people),
    }


def _over_time(course: Course, name: str) -> Floats:
    return np.broadcast_to(course.in_time[name], (course.days + 1, course.batch))


def _trace(calibration: Calibration) -> xr.Dataset:
    assert calibration.posterior
    state, unknowns = calibration.posterior.state, calibration.problem.unknowns
    z = np.stack([ensemble.chain[:, :TRACED_WALKERS] for ensemble in state.ensembles])
    values = unknowns.constrain(z.reshape(-1, z.shape[-1]))[0].astype(np.float32)
    named = zip(unknowns.members, values, strict=True)
    return xr.Dataset(
        {
            each.name: (("chain", "draw", "trace walker"), row.reshape(z.shape[:-1]))
            for each, row in named
            if each.is_named
        },
        coords={"chain": np.arange(len(z)), "draw": state.thin * np.arange(1, z.shape[1] + 1)},
    )
