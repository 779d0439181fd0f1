"""An analysis repeated over a stored run's draws, for credible intervals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calibrate.analysis import r0_response
from calibrate.analysis.disease_free import disease_free
from calibrate.analysis.endemic import settle
from calibrate.analysis.field import Field
from calibrate.analysis.reproduction import r0_in_parts, reproduction_number
from calibrate.analysis.result import Analysis
from calibrate.analysis.stability import reduced_jacobian
from calibrate.common.arrays import Floats
from calibrate.common.jsonfile import as_json
from calibrate.common.records import Interval
from calibrate.common.words import listed
from calibrate.models.model import Model

COSTLY_DRAWS = 200  # for all but the reproduction numbers, which use every draw


@dataclass(frozen=True)
class Draws:
    run_dir: str | None
    converged: bool
    typical: Model  # with the median of each value
    varying: dict[str, Floats]  # the parameters and initial values that differ between draws
    changing: tuple[str, ...]  # the parameters that vary in time

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The central 95% of each fitted parameter."""
        fitted = {name: row for name, row in self.varying.items() if name in self.typical.parameters}
        ends = {name: np.nanquantile(row, [0.025, 0.975]).tolist() for name, row in fitted.items()}
        return {name: (lower, upper) for name, (lower, upper) in ends.items() if lower < upper}

    @np.errstate(all="ignore")
    def added_to(self, found: Analysis) -> Analysis:
        model = self.typical
        every = np.atleast_1d(r0_in_parts(model, self.varying))
        some = {name: row[:: -(-len(row) // COSTLY_DRAWS)] for name, row in self.varying.items()}
        posterior: dict[str, Any] = {
            "run_dir": self.run_dir,
            "converged": self.converged,
            "draws": len(every),
            "R0": None,
            "R_at_initial_state": _interval(reproduction_number(model, self.varying)),
            "elasticity": {},
            "thresholds": {},
            "disease_free": None,
            "endemic": None,
        }
        if found.R0 is not None:
            posterior["R0"] = _interval(every) | {"probability_above_1": float(np.mean(every > 1))}
            posterior["elasticity"] = {
                name: _interval(row) for name, row in r0_response.elasticities(model, some).items()
            }
            crossings = r0_response.thresholds(model, list(found.thresholds), some)
            posterior["thresholds"] = {
                name: _interval(row) | {"probability_exists": float(np.isfinite(row).mean())}
                for name, row in crossings.items()
            }
            found = replace(found, R0=posterior["R0"]["median"])
        field, typical = Field(model, some), Field(model, {})
        if found.disease_free:
            states = np.stack(list(disease_free(model, some).state.values()), -1)
            posterior["disease_free"] = _equilibrium(field, typical, states)
        if found.endemic or (every > 1).any():
            level = list(found.endemic.state.values()) if found.endemic else typical.trial_states()[48]
            starts = np.tile(np.nan_to_num(level), (len(next(iter(some.values()), [0])), 1))
            posterior["endemic"] = _equilibrium(field, typical, settle(field, starts, typical))
        notes = []
        if self.changing:
            notes.append(
                f"What varies in time ({listed(self.changing)}) is held at the value behind the run's own R0."
            )
        if not self.converged:
            notes.append("The run did not converge, so these intervals cannot be trusted.")
        return replace(found, posterior=posterior, notes=(*notes, *found.notes))


def _equilibrium(field: Field, typical: Field, states: Floats) -> dict[str, Any] | None:
    exists = np.isfinite(states[:, ~field.among(field.model.tallies)]).all(-1)
    if not exists.any():
        return None
    matrices = reduced_jacobian(field, states, typical)[exists]
    growth = np.linalg.eigvals(np.nan_to_num(matrices)).real.max(-1, initial=-np.inf)
    return {
        "state": {name: _interval(row) for name, row in zip(field.model.compartments, states.T, strict=True)},
        "probability_exists": float(exists.mean()),
        "probability_stable": float(np.mean(growth < 0)),
        "max_real_eigenvalue": _interval(growth),
    }


def _interval(draws: Floats) -> dict[str, float | None]:
    """What no fitted value moves comes as one number."""
    return dict(as_json(Interval.of(np.resize(draws, max(2, np.size(draws))))))
