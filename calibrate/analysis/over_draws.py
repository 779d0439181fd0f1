"""An analysis repeated over a stored run's draws, for credible intervals."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from calibrate.analysis import r0_response
from calibrate.analysis.batches import batch_size
from calibrate.analysis.disease_free import disease_free
from calibrate.analysis.endemic import settle
from calibrate.analysis.field import Field
from calibrate.analysis.reproduction import r0_in_parts, reproduction_number
from calibrate.analysis.result import Analysis
from calibrate.analysis.stability import Equilibrium, reduced_jacobian
from calibrate.common.arrays import Floats
from calibrate.common.jsonfile import as_json
from calibrate.common.records import Interval
from calibrate.common.words import listed
from calibrate.models.model import Model

# For all but the reproduction numbers, which use every draw. Set by hand, to bound the time that is taken.
COSTLY_DRAWS = 200
LARGE_TRIAL_STATE = 48  # the one with nearly half of the initial population
CENTRAL_95 = (0.025, 0.975)

Record = dict[str, Any]  # ready to be written as JSON


@dataclass(frozen=True)
class Draws:
    """A run's draws of a model's parameters and initial values."""

    run_dir: str | None
    converged: bool
    typical: Model  # with the median of each value
    varying: dict[str, Floats]  # the parameters and initial values that differ between draws
    changing: tuple[str, ...]  # the parameters that vary in time

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The central 95% interval of each fitted parameter, unless it has no width."""
        ranges = {}
        for name, row in self.varying.items():
            if name in self.typical.parameters:
                lower, upper = np.nanquantile(row, CENTRAL_95).tolist()
                if lower < upper:
                    ranges[name] = (lower, upper)
        return ranges

    @np.errstate(all="ignore")
    def added_to(self, analysis: Analysis) -> Analysis:
        """Return the typical model's analysis with its `posterior` filled in, and with R0 as the draws' median."""
        r0 = np.atleast_1d(r0_in_parts(self.typical, self.varying))
        posterior: Record = {
            "run_dir": self.run_dir,
            "converged": self.converged,
            "draws": len(r0),
            "R0": None,
            "R_at_initial_state": _interval(reproduction_number(self.typical, self.varying)),
            "elasticity": {},
            "thresholds": {},
            "disease_free": None,
            "endemic": None,
        }
        if analysis.R0 is not None:
            posterior["R0"] = _interval(r0) | {"probability_above_1": float(np.mean(r0 > 1))}
            posterior["elasticity"] = self._elasticities()
            posterior["thresholds"] = self._thresholds(list(analysis.thresholds))
            analysis = replace(analysis, R0=posterior["R0"]["median"])
        if analysis.disease_free:
            posterior["disease_free"] = self._disease_free()
        if analysis.endemic or (r0 > 1).any():
            posterior["endemic"] = self._endemic(analysis.endemic)
        return replace(analysis, posterior=posterior, notes=(*self._notes(), *analysis.notes))

    @cached_property
    def _thinned(self) -> dict[str, Floats]:
        return {name: row[:: math.ceil(len(row) / COSTLY_DRAWS)] for name, row in self.varying.items()}

    @cached_property
    def _field(self) -> Field:
        return Field(self.typical, self._thinned)

    @cached_property
    def _typical_field(self) -> Field:
        return Field(self.typical, {})

    def _elasticities(self) -> Record:
        elasticities = r0_response.elasticities(self.typical, self._thinned)
        return {name: _interval(row) for name, row in elasticities.items()}

    def _thresholds(self, names: list[str]) -> Record:
        thresholds = r0_response.thresholds(self.typical, names, self._thinned)
        return {
            name: _interval(row) | {"probability_exists": float(np.isfinite(row).mean())}
            for name, row in thresholds.items()
        }

    def _disease_free(self) -> Record | None:
        levels = disease_free(self.typical, self._thinned).state
        return self._summarise(np.stack(list(levels.values()), -1))

    def _endemic(self, typical: Equilibrium | None) -> Record | None:
        """Seek each draw's endemic equilibrium, starting from the typical model's if it has one."""
        if typical:
            start = np.nan_to_num(list(typical.state.values()))
        else:
            start = self._typical_field.trial_states()[LARGE_TRIAL_STATE]
        starts = np.tile(start, (batch_size(self._thinned), 1))
        return self._summarise(settle(self._field, starts, self._typical_field))

    def _summarise(self, states: Floats) -> Record | None:
        """Return intervals of an equilibrium and of its stability, or None if no draw has it."""
        exists = np.isfinite(states[:, ~self._field.among(self.typical.tallies)]).all(-1)
        if not exists.any():
            return None
        jacobians = reduced_jacobian(self._field, states, self._typical_field)[exists]
        growth = np.linalg.eigvals(np.nan_to_num(jacobians)).real.max(-1, initial=-np.inf)
        levels = zip(self.typical.compartments, states.T, strict=True)
        return {
            "state": {str(name): _interval(row) for name, row in levels},
            "probability_exists": float(exists.mean()),
            "probability_stable": float(np.mean(growth < 0)),
            "max_real_eigenvalue": _interval(growth),
        }

    def _notes(self) -> list[str]:
        notes = []
        if self.changing:
            notes.append(
                f"What varies in time ({listed(self.changing)}) is held at the value behind the run's own R0."
            )
        if not self.converged:
            notes.append("The run did not converge, so these intervals cannot be trusted.")
        return notes


def _interval(draws: Floats) -> Record:
    """Return the median and the 95% credible interval."""
    # What no fitted value moves comes as one number, which is repeated to make an interval of no width.
    at_least_two = np.resize(draws, max(2, np.size(draws)))
    return dict(as_json(Interval.of(at_least_two)))
