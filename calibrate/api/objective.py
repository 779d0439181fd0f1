"""The objective layer, on the parameters' own scales, for any optimiser or sampler."""

import keyword
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import lmfit
import numpy as np

from calibrate.api.inputs import pipeline_of
from calibrate.api.results import Run
from calibrate.common.arguments import checked
from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located, require_known
from calibrate.common.words import listed
from calibrate.exchange.formats import needing_extra
from calibrate.inference.least_squares import FAILED_RESIDUAL
from calibrate.pipeline.assembly import CalibrationProblem, assemble
from calibrate.pipeline.loading import Reference
from calibrate.runs.folders import publish
from calibrate.solver.batch import PRECISE

MAX_MISSING_SHOWN = 10  # names in one message. Set by hand, since a random walk may have hundreds.


class _Points(NamedTuple):
    """The values that a user gave, as the solver takes them."""

    columns: Floats  # free parameter, batch
    is_batch: bool  # or one point was given, and one result is wanted

    def scores(self, log_densities: Floats) -> Any:
        """Return an array for a batch and a number for one point. NaN and infinity become minus infinity."""
        scores = np.where(log_densities < np.inf, log_densities, -np.inf)
        return scores if self.is_batch else float(scores[0])


class Objective:
    """A pipeline's residuals, likelihood and posterior, for another optimiser or sampler. `problem` returns one.

    The methods take the free parameters' `values` on their own scales, in any of these forms:

    - a dictionary or a pandas Series, by name;
    - lmfit Parameters, as `parameters()` gives them;
    - an array in the order of `names`;
    - a batch: an array with a row for each point, or a dictionary of arrays. A batch is far quicker than its
      points one by one.

    A point that is impossible, or at which the model cannot be solved, scores minus infinity.

    Attributes:
        names: The free parameters, as a tuple. The shocks of a random walk or of weekdays are among them.

    Example:
        >>> import emcee
        >>> objective = calibrate.problem("boarding-school")
        >>> objective.names
        ('beta', 'gamma', 'inverse_size')
        >>> sampler = emcee.EnsembleSampler(32, len(objective.names), objective.log_posterior, vectorize=True)
    """

    def __init__(self, calibration: CalibrationProblem) -> None:
        self._problem = replace(calibration.problem, tolerance=PRECISE)
        self._origin = calibration.pipeline.origin
        self._guess = calibration.pipeline.spec.fit.guess
        free_parameters = self._problem.free_parameters
        self._priors = {str(parameter.name): parameter.prior for parameter in free_parameters.members}
        self.names: tuple[str, ...] = tuple(map(str, free_parameters.names))

    def __repr__(self) -> str:
        series = listed(observation.name for observation in self._problem.observations)
        return f"Objective({len(self.names)} free parameters, fitted to {series})"

    def parameters(self) -> lmfit.Parameters:
        """Return the free parameters for lmfit.

        Returns:
            lmfit Parameters, bounded as the priors are, and starting at the pipeline's `fit.guess` or else at
            the priors' medians. A name that lmfit would refuse gets underscores: `lambda` is `lambda_`.

        Example:
            >>> parameters = calibrate.problem("boarding-school").parameters()
            >>> parameters["gamma"].min, parameters["gamma"].max
            (0.0, inf)
        """
        parameters = lmfit.Parameters()
        for name, prior in self._priors.items():
            start = self._starting_value(name)
            parameters.add(self._lmfit_name(name), start, min=prior.lower, max=prior.upper)
        return parameters

    def residuals(self, values: Any = None) -> Floats:
        """Return residuals whose sum of squares is -2 times `log_likelihood`, plus a constant.

        They hold no prior, so they leave a random walk's shocks unrestrained. For standard errors from lmfit,
        pass it `scale_covar=False`.

        Args:
            values: A point or a batch, in any form that `Objective` lists. By default, the model's own values.

        Returns:
            An array with a deviance residual for each observation of a series, then one for that series' noise.
            A batch gives a row for each point. At an impossible point, all are large but finite.

        Raises:
            InputError: If the values are not numbers, or are not one for each of `names`.

        Example:
            >>> import lmfit
            >>> objective = calibrate.problem("boarding-school")
            >>> best = lmfit.minimize(objective.residuals, objective.parameters(), method="least_squares")
            >>> print(f"{best.params['beta'].value:.1f}")
            1.7
        """
        points = self._points(values)
        residuals = self._problem.data_residuals(points.columns).T
        is_impossible = ~np.isfinite(residuals).all(axis=1)
        residuals[is_impossible] = FAILED_RESIDUAL  # lmfit stops at a NaN
        return residuals if points.is_batch else residuals[0]

    def log_likelihood(self, values: Any = None) -> Any:
        """Return the log-likelihood of the observations, with all its constants.

        Args:
            values: A point or a batch, in any form that `Objective` lists. By default, the model's own values;
                a free parameter that has none is where `parameters()` starts it.

        Returns:
            A float for one point, or an array for a batch.

        Raises:
            InputError: If the values are not numbers, or are not one for each of `names`.

        Example:
            >>> objective = calibrate.problem("boarding-school")
            >>> round(objective.log_likelihood({"beta": 1.7, "gamma": 0.5, "inverse_size": 0.1}))
            -62
        """
        points = self._points(values)
        return points.scores(self._problem.log_likelihood(points.columns))

    def log_prior(self, values: Any = None) -> Any:
        """Return the log of the prior density. It is normalised, also where a prior is truncated.

        Args:
            values: A point or a batch, in any form that `Objective` lists. By default, the model's own values.

        Returns:
            A float for one point, or an array for a batch.

        Raises:
            InputError: If the values are not numbers, or are not one for each of `names`.

        Example:
            The prior rules out a negative `beta`.

            >>> calibrate.problem("boarding-school").log_prior([-1.7, 0.5, 0.1])
            -inf
        """
        points = self._points(values)
        return points.scores(self._log_prior(points.columns))

    def log_posterior(self, values: Any = None) -> Any:
        """Return `log_likelihood` plus `log_prior`. Points that the priors rule out are not solved.

        Args:
            values: A point or a batch, in any form that `Objective` lists. By default, the model's own values.

        Returns:
            A float for one point, or an array for a batch.

        Raises:
            InputError: If the values are not numbers, or are not one for each of `names`.

        Example:
            >>> objective = calibrate.problem("boarding-school")
            >>> objective.log_posterior([[1.7, 0.5, 0.1], [-1.7, 0.5, 0.1]]).round().tolist()
            [-61.0, -inf]
        """
        points = self._points(values)
        total = self._log_prior(points.columns)
        is_possible = np.isfinite(total)
        if is_possible.any():
            total[is_possible] += self._problem.log_likelihood(points.columns[:, is_possible])
        return points.scores(total)

    @checked
    def to_petab(self, folder: str | Path) -> Path:
        """Write the model, the data as fitted, the likelihood and the priors as PEtab version 1.

        Args:
            folder: A new or empty folder for the files.

        Returns:
            The path of the problem's YAML file.

        Raises:
            InputError: If the folder is in use, or the extra `epi-calibrate[sbml]` is not installed. Also if the
                pipeline has what PEtab cannot hold, such as observed flows, count noise, delays or a random
                walk, and then the message lists it all.

        Example:
            >>> import tempfile
            >>> pipeline = {
            ...     "model": "sir",
            ...     "initial": {"S": 762, "I": 1},
            ...     "parameters": {"beta": "uniform(0, 5)", "gamma": 0.5},
            ...     "observe": {
            ...         "in_bed": {"file": "data/boarding-school.csv", "compartment": "I", "noise": "normal", "sd": 20}
            ...     },
            ... }
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     calibrate.problem(pipeline).to_petab(folder).name
            'problem.yaml'
        """
        with needing_extra():
            from calibrate.exchange.petab.writing import petab_files
        with located(self._origin):
            nominal_values = dict(zip(self.names, self._as_array(None).tolist(), strict=True))
            files = petab_files(self._problem, nominal_values)

        path = Path(folder).expanduser().absolute()
        if path.exists() and (path.is_file() or any(path.iterdir())):
            raise InputError(f"{path}: already exists, and is not an empty folder. Give another name.")
        publish(path, {name: text.encode() for name, text in files.items()})
        return path / "problem.yaml"

    def _log_prior(self, columns: Floats) -> Floats:
        by_name = dict(zip(self.names, columns, strict=True))
        total = np.zeros(columns.shape[1])
        for name, prior in self._priors.items():
            total = total + prior.log_density(
                by_name[name], by_name
            )  # a prior may depend on other parameters
        return total

    def _starting_value(self, name: str) -> float:
        prior_median = float(self._priors[name].quantile(0.5))
        return self._guess.get(name, prior_median)

    def _lmfit_name(self, name: str) -> str:
        """Return a Python identifier, as lmfit requires, that is not another free parameter's name."""
        identifier = re.sub(r"\W", "_", name)
        while keyword.iskeyword(identifier) or (identifier != name and identifier in self.names):
            identifier += "_"
        return identifier

    def _points(self, values: Any) -> _Points:
        """Check a user's values, and give them the batch as their last axis."""
        try:
            rows = self._as_array(values)
        except InputError:  # a ValueError too, but one that already says what is wrong
            raise
        except (TypeError, ValueError):
            raise InputError(f"the values should be numbers, not {values!r:.60}.") from None
        if rows.ndim not in (1, 2) or rows.shape[-1] != len(self.names):
            raise InputError(
                f"the values have the shape {rows.shape}. Give one, or rows of one, for each of {self.names}."
            )
        columns = np.array(np.atleast_2d(rows).T, order="C")
        return _Points(columns, is_batch=rows.ndim == 2)

    def _as_array(self, values: Any) -> Floats:
        """Return values of any form as an array whose last axis is in the order of `names`."""
        if values is None:
            values = self._model_values()
        elif isinstance(values, lmfit.Parameters):
            values = self._lmfit_values(values)
        if not hasattr(values, "keys"):
            return np.asarray(values, dtype=float)

        given_names = values.keys()  # a Series itself iterates over its values
        for name in given_names:
            require_known(str(name), self.names, "free parameter")
        missing = [name for name in self.names if name not in values]
        if missing:
            shown = listed(missing[:MAX_MISSING_SHOWN])
            raise InputError(f"there is no value for {shown}. Give one for each of `names`.")
        in_order = np.broadcast_arrays(*(values[name] for name in self.names))
        return np.array(in_order, dtype=float).T

    def _model_values(self) -> dict[str, float]:
        """Return each free parameter's value in the model, or its starting value if it has none there."""
        model = self._problem.dynamics.model
        # A compartment that the model leaves empty has no value to offer.
        occupied = {name: level for name, level in model.initial.items() if level}
        stated = model.values | occupied
        return {name: stated[name] if name in stated else self._starting_value(name) for name in self.names}

    def _lmfit_values(self, parameters: lmfit.Parameters) -> dict[str, float]:
        """Return the free parameters' values. The user may have added others, for constraints of their own."""
        keys = {name: self._lmfit_name(name) for name in self.names}
        return {name: parameters[key].value for name, key in keys.items() if key in parameters}


@checked
def problem(pipeline: Reference | Run, *, overrides: Mapping[str, Any] | None = None) -> Objective:
    """Return a pipeline's residuals, likelihood and posterior, without fitting it.

    Args:
        pipeline: A pipeline file, a PEtab problem's YAML file, a bundled name, a dictionary with a pipeline
            file's keys, or a `Run` or its folder.
        overrides: Keys of the pipeline to replace, such as `{"parameters.gamma": 0.2}`.

    Returns:
        An `Objective`, whose methods suit lmfit, emcee, SciPy and other optimisers and samplers.

    Raises:
        InputError: If an argument, the pipeline, its model or its data are not valid. Also if the pipeline has
            many regions; choose one with `overrides={"region": NAME}`.

    Example:
        >>> calibrate.problem("boarding-school", overrides={"parameters.gamma": 0.5})
        Objective(2 free parameters, fitted to in_bed)
    """
    loaded = pipeline_of(pipeline, overrides)
    if loaded.spec.regions:
        raise InputError(f'{loaded.origin}: has many regions. Choose one, with overrides={{"region": NAME}}.')
    return Objective(assemble(loaded))
