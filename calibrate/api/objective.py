"""The objective layer, on the parameters' own scales, for any optimiser or sampler."""

import keyword
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import lmfit
import numpy as np

from calibrate.api.results import Run, pipeline_of
from calibrate.common.arguments import checked
from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.words import listed
from calibrate.exchange.formats import needing_extra
from calibrate.inference.least_squares import PENALTY
from calibrate.pipeline.assembly import CalibrationProblem, assemble
from calibrate.pipeline.loading import Reference
from calibrate.runs.folders import publish
from calibrate.solver.batch import PRECISE


class Objective:
    """Methods take a dictionary, lmfit's Parameters, an array in the order of `names`, or a batch of those as rows.

    A point gives a number, and a batch an array. One that is impossible, or cannot be solved, scores minus infinity.
    """

    def __init__(self, calibration: CalibrationProblem) -> None:
        self._problem = replace(calibration.problem, tolerance=PRECISE)
        self._origin = calibration.pipeline.origin
        self._guess = calibration.pipeline.spec.fit.guess
        self._priors = {each.name: each.prior for each in self._problem.free_parameters.members}
        self.names: tuple[str, ...] = self._problem.free_parameters.names

    def __repr__(self) -> str:
        series = listed(each.name for each in self._problem.observations)
        return f"Objective({len(self.names)} unknowns, fitted to {series})"

    def parameters(self) -> lmfit.Parameters:
        """Bounded as the priors are, and starting at `fit.guess` or their medians. `lambda` is `lambda_` here."""
        parameters = lmfit.Parameters()
        for name, prior in self._priors.items():
            parameters.add(self._lmfit_name(name), self._start(name), min=prior.lower, max=prior.upper)
        return parameters

    def residuals(self, values: Any = None) -> Floats:
        """Of the reports alone: their sum of squares is -2 `log_likelihood`, plus a constant.

        There is a deviance residual for each report, then one for its series' noise.
        """
        points, is_batch = self._points(values)
        residuals = self._problem.data_residuals(points).T
        residuals[~np.isfinite(residuals).all(axis=1)] = PENALTY  # lmfit stops at a NaN
        return residuals if is_batch else residuals[0]

    def log_likelihood(self, values: Any = None) -> Any:
        """With all its constants. With no values, at the model's own; an unknown that has none is at its start."""
        points, is_batch = self._points(values)
        return _shaped(self._problem.log_likelihood(points), is_batch)

    def log_prior(self, values: Any = None) -> Any:
        """Normalised, also where a prior is truncated."""
        points, is_batch = self._points(values)
        return _shaped(self._log_prior(points), is_batch)

    def log_posterior(self, values: Any = None) -> Any:
        """`log_likelihood` plus `log_prior`. Points that the priors rule out are not solved."""
        points, is_batch = self._points(values)
        total = self._log_prior(points)
        if (allowed := np.isfinite(total)).any():
            total[allowed] += self._problem.log_likelihood(points[:, allowed])
        return _shaped(total, is_batch)

    @checked
    def to_petab(self, folder: str | Path) -> Path:
        """Write the problem as PEtab version 1 in a new or empty folder, and return its YAML file."""
        with needing_extra():
            from calibrate.exchange.petab.writing import petab_files
        with located(self._origin):
            files = petab_files(self._problem, dict(zip(self.names, self._array(None).tolist(), strict=True)))
        path = Path(folder).expanduser().absolute()
        if path.exists() and (path.is_file() or any(path.iterdir())):
            raise InputError(f"{path}: already exists, and is not an empty folder. Give another name.")
        publish(path, {name: text.encode() for name, text in files.items()})
        return path / "problem.yaml"

    def _log_prior(self, points: Floats) -> Floats:
        named = dict(zip(self.names, points, strict=True))
        densities = (prior.log_density(named[name], named) for name, prior in self._priors.items())
        return np.asarray(sum(densities, np.zeros(points.shape[1])))

    def _start(self, name: str) -> float:
        return self._guess.get(name, float(self._priors[name].quantile(0.5)))

    def _lmfit_name(self, name: str) -> str:
        valid = re.sub(r"\W", "_", name)
        while keyword.iskeyword(valid) or (valid != name and valid in self.names):
            valid += "_"
        return valid

    def _points(self, values: Any) -> tuple[Floats, bool]:
        """As (unknown, batch), and whether a batch was given."""
        try:
            points = self._array(values)
        except (TypeError, ValueError) as error:
            raise (
                error
                if isinstance(error, InputError)
                else InputError(f"the values should be numbers, not {values!r:.60}.")
            ) from None
        if points.ndim not in (1, 2) or points.shape[-1] != len(self.names):
            raise InputError(
                f"the values have the shape {points.shape}. Give one, or rows of one, for each of {self.names}."
            )
        return np.array(np.atleast_2d(points).T, order="C"), points.ndim == 2

    def _array(self, values: Any) -> Floats:
        if values is None:
            model = self._problem.dynamics.model
            own = model.values | {name: level for name, level in model.initial.items() if level}
            values = {name: own[name] if name in own else self._start(name) for name in self.names}
        elif isinstance(values, lmfit.Parameters):  # which may hold more, for the user's own constraints
            values = {
                name: values[key].value for name in self.names if (key := self._lmfit_name(name)) in values
            }
        if not hasattr(values, "keys"):
            return np.asarray(values, dtype=float)
        for name in values.keys():  # noqa: SIM118 (a Series iterates over its values)
            require_known(str(name), self.names, "free parameter")
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"there is no value for {listed(missing[:10])}. Give one for each of `names`.")
        return np.array(np.broadcast_arrays(*(values[name] for name in self.names)), dtype=float).T


@checked
def problem(pipeline: Reference | Run, *, overrides: Mapping[str, Any] | None = None) -> Objective:
    """The residuals, likelihood and posterior of whatever `run` takes."""
    loaded = pipeline_of(pipeline, overrides)
    if loaded.spec.regions:
        raise InputError(f'{loaded.origin}: has many regions. Choose one, with overrides={{"region": NAME}}.')
    return Objective(assemble(loaded))


def _shaped(scores: Floats, is_batch: bool) -> Any:
    scores = np.where(scores < np.inf, scores, -np.inf)
    return scores if is_batch else float(scores[0])
