"""How well a calibrated model reproduces the observations that it was fitted to."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calibrate.common.arrays import Floats, Group
from calibrate.common.names import Name
from calibrate.estimates.predictive import Predictive, Replicated, predict, replicate_at
from calibrate.estimates.results import BANDS, GoodnessOfFit
from calibrate.fitting.posterior import Fitted
from calibrate.objective.observations import Observation
from calibrate.pipeline.assembly import CalibrationProblem

MIN_POINTS_FOR_R_SQUARED = 3  # set by hand: almost any model can pass through two


@dataclass(frozen=True)
class PredictiveCheck:
    """The model's predictions, set against the observations."""

    by_series: dict[Name, GoodnessOfFit]
    table: pd.DataFrame  # with a row for each observation
    groups: dict[str, Group]  # of posterior.nc


def bands(draws: Floats) -> dict[str, Floats]:
    """Return the median and the 50% and 95% limits of each row, over the draws that are defined throughout."""
    is_defined = np.isfinite(draws).all(axis=0)
    if not is_defined.any():
        return dict.fromkeys(BANDS, np.full(len(draws), np.nan))
    quantiles = np.quantile(draws[:, is_defined], list(BANDS.values()), axis=1)
    return dict(zip(BANDS, quantiles, strict=True))


def draw_axes(chains: int, draws: int) -> Group:
    """Return the coordinates that ArviZ expects of a group with this many draws in each chain."""
    return {"chain": (("chain",), np.arange(chains)), "draw": (("draw",), np.arange(draws))}


def goodness_of_fit(
    calibration: CalibrationProblem, fitted: Fitted, prior_values: Floats, rng: np.random.Generator
) -> PredictiveCheck:
    """Compare each series with its replicates under the posterior and under the priors."""
    problem = fitted.problem
    posterior = predict(problem, fitted.values, rng)
    prior = predict(problem, prior_values, rng)
    judged: Mapping[Name, Replicated] = posterior
    if fitted.is_unchecked:
        # The optimum is judged instead, or the approximation's faults would be put down to the model.
        judged = replicate_at(problem, fitted.at_optimum, len(fitted.draws), rng)

    by_series = {}
    tables = []
    for observation in problem.observations:
        name = observation.name
        table = _fit_table(observation, judged[name], prior[name])
        label = calibration.pipeline.spec.observe[name].label or name.replace("_", " ").capitalize()
        by_series[name] = _goodness(observation, label, table, posterior[name])
        tables.append(table)
    return PredictiveCheck(by_series, pd.concat(tables, ignore_index=True), _groups(fitted, posterior))


def _fit_table(observation: Observation, judged: Replicated, prior: Replicated) -> pd.DataFrame:
    """Return a row for each observation, with its predictive bands and its residual."""
    series = observation.series
    periods = series.days if observation.summed else np.ones_like(series.days)
    prior_bands = bands(prior.replicates)
    return pd.DataFrame(
        {
            "observation": observation.name,
            **series.clock.period_columns(series.dates, periods),
            "observed": observation.observed,
            "expected": np.median(judged.expected, axis=1),
            **bands(judged.replicates),
            "residual": _quantile_residuals(observation.observed, judged.replicates),
            "prior_lower_95": prior_bands["lower_95"],
            "prior_upper_95": prior_bands["upper_95"],
        }
    )


def _quantile_residuals(observed: Floats, replicates: Floats) -> Floats:
    """Return each observation's rank among its replicates, as a normal score."""
    below = (replicates < observed[:, None]).sum(axis=1)
    tied = (replicates == observed[:, None]).sum(axis=1)  # as small counts often are
    rank = below + 0.5 * tied
    # There are n + 1 ranks among n replicates. The middle of each keeps the most extreme scores finite.
    return np.asarray(ndtri((rank + 0.5) / (replicates.shape[1] + 1)))


def _goodness(
    observation: Observation, label: str, table: pd.DataFrame, posterior: Predictive
) -> GoodnessOfFit:
    """Return one series' measures of fit, from its rows of the table."""
    observed = table["observed"].to_numpy()
    expected = table["expected"].to_numpy()
    return GoodnessOfFit(
        label=label,
        series=observation.series.name,
        summed=observation.summed,
        noise=observation.noise.family,
        share_is_fitted=bool(np.ptp(posterior.last_reported) > 0),
        total=observation.observed.sum() if observation.summed else None,
        reports=len(table),
        r_squared=_r_squared(observed, expected),
        weekly_r_squared=_weekly_r_squared(observation, table),
        mean_absolute_percent_error=_mean_absolute_percent_error(observed, expected),
        coverage_50=_coverage(table, "lower_50", "upper_50"),
        coverage_95=_coverage(table, "lower_95", "upper_95"),
        prior_coverage_95=_coverage(table, "prior_lower_95", "prior_upper_95"),
        autocorrelation=_lag_one_autocorrelation(table["residual"].to_numpy()),
    )


def _r_squared(observed: Floats, expected: Floats) -> float:
    if len(observed) < MIN_POINTS_FOR_R_SQUARED or not observed.var():
        return np.nan
    return float(1 - np.mean((observed - expected) ** 2) / observed.var())


def _weekly_r_squared(observation: Observation, table: pd.DataFrame) -> float:
    """Return the R² of the totals of whole weeks, counted back from the last observation."""
    clock = observation.series.clock
    weeks = clock.weeks_before_last(observation.series.dates)
    if weeks is None:
        return np.nan
    totals = table.groupby(weeks)[["observed", "expected", clock.period_column]].sum()
    whole_weeks = totals[totals[clock.period_column] >= clock.week]
    return _r_squared(whole_weeks["observed"].to_numpy(), whole_weeks["expected"].to_numpy())


def _mean_absolute_percent_error(observed: Floats, expected: Floats) -> float:
    """Return the mean over the observations that are not zero."""
    is_nonzero = observed != 0
    if not is_nonzero.any():
        return np.nan
    relative_errors = expected[is_nonzero] / observed[is_nonzero] - 1
    return 100 * float(np.abs(relative_errors).mean())


def _coverage(table: pd.DataFrame, lower: str, upper: str) -> float:
    """Return the proportion of observations that lie between two columns."""
    return float(table["observed"].between(table[lower], table[upper]).mean())


def _lag_one_autocorrelation(residuals: Floats) -> float:
    centred = residuals - residuals.mean()
    if not centred.any():
        return np.nan
    return float(centred[1:] @ centred[:-1] / (centred @ centred))


def _groups(fitted: Fitted, posterior: Mapping[Name, Predictive]) -> dict[str, Group]:
    """Return the groups of posterior.nc that hold observations, under the names that ArviZ gives them."""
    chains, draws = fitted.z.shape[:2]

    def by_chain(by_observation: Floats) -> np.ndarray:
        # These are the largest arrays that a run stores, and single precision halves them.
        return by_observation.T.reshape(chains, draws, -1).astype(np.float32)

    observed: Group = {}
    replicates = draw_axes(chains, draws)
    log_likelihood = draw_axes(chains, draws)
    for observation in fitted.problem.observations:
        name = observation.name
        time_axis = f"{name}_{observation.grid.clock.column}"  # each series has its own moments
        axes = ("chain", "draw", time_axis)
        observed[name] = ((time_axis,), observation.observed)
        replicates[name] = (axes, by_chain(posterior[name].replicates))
        log_likelihood[name] = (axes, by_chain(posterior[name].log_likelihood))
        for group in (observed, replicates, log_likelihood):
            group[time_axis] = ((time_axis,), observation.series.dates)
    return {"observed_data": observed, "posterior_predictive": replicates, "log_likelihood": log_likelihood}
