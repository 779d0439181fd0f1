"""Reproduction numbers for every draw, and how much of R0 is the priors' doing."""

from typing import Any

import numpy as np
import pandas as pd

from calibrate.analysis.reproduction import basic_reproduction, reproduction_number
from calibrate.arrays import Floats
from calibrate.forecasts.readings import interval, own_values, values_on
from calibrate.inference import learning
from calibrate.pipeline.assembly import Study
from calibrate.pipeline.fitting import Calibration
from calibrate.runs.results import Results

DRAWS_AT_ONCE = 1000
POWERS = (0.7, 1.4)
LABELS = {
    "R0": "R0, at the disease-free equilibrium",
    "first_day": "Reproduction number on the first day",
    "last_day": "Reproduction number on the last day (Rt)",
}


def add_reproduction(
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
    parts = np.array_split(values, -(-values.shape[1] // DRAWS_AT_ONCE), axis=1)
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
