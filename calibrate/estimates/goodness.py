"""How well a calibrated model reproduces the reports that it was fitted to."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from calibrate.analysis.derived import in_parts
from calibrate.common.arrays import Floats, Group
from calibrate.estimates.results import BANDS, Goodness
from calibrate.fitting.posterior import Fitted
from calibrate.objective.observations import Observation
from calibrate.objective.problem import Problem
from calibrate.pipeline.assembly import CalibrationProblem


def bands(draws: Floats) -> dict[str, Floats]:
    """The median and the 50% and 95% limits of each row, over the draws that are defined throughout."""
    whole = np.isfinite(draws).all(axis=0)
    if not whole.any():
        return dict.fromkeys(BANDS, np.full(len(draws), np.nan))
    return dict(zip(BANDS, np.quantile(draws[:, whole], list(BANDS.values()), axis=1), strict=True))


def goodness_of_fit(
    calibration: CalibrationProblem, fitted: Fitted, from_prior: Floats, rng: np.random.Generator
) -> tuple[dict[str, Goodness], pd.DataFrame, dict[str, Group]]:
    """Each series' measures, a row for each report, and the groups that ArviZ expects."""
    problem = fitted.problem
    posterior, prior = _by_report(problem, fitted.values, rng), _by_report(problem, from_prior, rng)
    judged = posterior
    if fitted.is_unchecked:  # or the approximation's faults would be put down to the model
        judged = _by_report(problem, np.repeat(fitted.at_optimum, len(fitted.draws), axis=1), rng)
    chains, draws = fitted.z.shape[:2]
    axes: Group = {"chain": (("chain",), np.arange(chains)), "draw": (("draw",), np.arange(draws))}
    groups = {"observed_data": Group(), "posterior_predictive": dict(axes), "log_likelihood": dict(axes)}
    tables, described = [], {}
    for each in fitted.problem.observations:
        _, replicas, log_likelihood, shares = posterior[each.name]
        tables.append(_table(each, judged[each.name][0], judged[each.name][1], prior[each.name][1]))
        described[each.name] = Goodness(
            label=calibration.pipeline.spec.observe[each.name].label
            or each.name.replace("_", " ").capitalize(),
            series=each.series.name,
            summed=each.summed,
            noise=each.noise.family,
            share_is_fitted=bool(np.ptp(shares) > 0),
            total=each.observed.sum() if each.summed else None,
            **_measures(tables[-1]),
        )
        axis = f"{each.name}_{each.grid.clock.column}"
        groups["observed_data"][each.name] = (axis,), each.observed
        for group, array in (
            ("posterior_predictive", replicas),
            ("log_likelihood", log_likelihood),
        ):
            groups[group][each.name] = (
                ("chain", "draw", axis),
                array.T.reshape(chains, draws, -1).astype(np.float32),
            )
        for variables in groups.values():
            variables[axis] = (axis,), each.series.dates
    return described, pd.concat(tables, ignore_index=True), groups


def _by_report(problem: Problem, values: Floats, rng: np.random.Generator) -> dict[str, list[Floats]]:
    """Each series' expected values, replicas, log-likelihoods and last share reported, with a column a draw."""
    found: dict[str, list[tuple[Floats, ...]]] = {each.name: [] for each in problem.observations}
    for part in in_parts(problem, values, (problem.last_tick + 1) * len(problem.observed_outputs)):
        solved = problem.solve(part)
        for each in problem.observations:
            expected, share = each.expected(solved), solved.series(each.reported)[-1].copy()
            density = each.log_density(expected, each.scales(solved))
            found[each.name].append((expected, each.replicate(solved, rng), density, share))
    return {name: [np.hstack(rows) for rows in zip(*parts, strict=True)] for name, parts in found.items()}


def _table(observation: Observation, expected: Floats, replicas: Floats, from_prior: Floats) -> pd.DataFrame:
    """A row a report. Its residual is its rank among the replicas, as a normal score."""
    observed = observation.observed[:, None]
    rank = (replicas < observed).sum(axis=1) + 0.5 * (replicas == observed).sum(axis=1)
    before, series = bands(from_prior), observation.series
    return pd.DataFrame(
        {
            "observation": observation.name,
            **series.clock.period_columns(
                series.dates, series.days if observation.summed else np.ones_like(series.days)
            ),
            "observed": observation.observed,
            "expected": np.median(expected, axis=1),
            **bands(replicas),
            "residual": ndtri((rank + 0.5) / (replicas.shape[1] + 1)),
            **{f"prior_{name}": before[name] for name in ("lower_95", "upper_95")},
        }
    )


def _measures(table: pd.DataFrame) -> dict[str, Any]:
    """NaN where there are too few reports."""
    observed, expected, residual = (table[name].to_numpy() for name in ("observed", "expected", "residual"))
    weekly = table[:0]
    if "date" in table:
        week = (table["date"].max() - table["date"]).dt.days // 7
        weekly = table.groupby(week)[["observed", "expected", "days"]].sum()
        weekly = weekly[weekly["days"] >= 7]
    counted, centred = observed != 0, residual - residual.mean()

    def inside(band: str, prefix: str = "") -> float:
        return float(
            table["observed"].between(table[f"{prefix}lower_{band}"], table[f"{prefix}upper_{band}"]).mean()
        )

    return {
        "reports": len(table),
        "r_squared": _r_squared(observed, expected),
        "weekly_r_squared": _r_squared(weekly["observed"].to_numpy(), weekly["expected"].to_numpy()),
        "mean_absolute_percent_error": (
            100 * float(np.abs(expected[counted] / observed[counted] - 1).mean()) if counted.any() else np.nan
        ),
        "coverage_50": inside("50"),
        "coverage_95": inside("95"),
        "prior_coverage_95": inside("95", "prior_"),
        "autocorrelation": float(centred[1:] @ centred[:-1] / (centred @ centred))
        if centred.any()
        else np.nan,
    }


def _r_squared(observed: Floats, expected: Floats) -> float:
    if len(observed) < 3 or not observed.var():
        return np.nan
    return float(1 - np.mean((observed - expected) ** 2) / observed.var())
