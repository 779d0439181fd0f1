"""Rank the fitted entries of a comparison by leave-one-out prediction, and say what the ranking shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from calibrate.common.errors import InputError
from calibrate.common.words import listed, percent
from calibrate.estimates.criteria import Criteria, criteria, standard_error
from calibrate.jobs.entries import Entry
from calibrate.pipeline.spec import Method
from calibrate.runs.stored import StoredRun

# Two models are called separate only if their leave-one-out scores differ by both of these, which are
# rules of thumb, set by hand.
CLEAR_DIFFERENCE = 4.0  # in summed log density; below it, predictions hardly differ
CLEAR_STANDARD_ERRORS = 2  # of the difference; below it, chance could explain the difference


@dataclass(frozen=True)
class ScoredEntry:
    """An entry with its fit, and the information criteria of the observations that are compared."""

    entry: Entry
    run: StoredRun
    criteria: Criteria


def score_entry(entry: Entry, run: StoredRun) -> ScoredEntry:
    """Work out an entry's criteria from the pointwise log-likelihood that its run stored."""
    blocks = []
    for series in entry.series.values():
        stored = run.draws(series.observation.name, "log_likelihood")  # by chain, draw and observation
        length = len(series.is_scored)
        if stored.shape[-1] != length:
            raise InputError(
                f"{run.place}: posterior.nc does not match the run's data. Run the pipeline again."
            )
        by_observation = stored.astype(float).reshape(-1, length).T
        blocks.append(by_observation[series.is_scored])
    log_likelihood = np.concatenate(blocks)
    is_usable_draw = np.isfinite(log_likelihood).all(axis=0)
    return ScoredEntry(entry, run, criteria(log_likelihood[:, is_usable_draw], entry.free_parameter_count))


def ranking(scored: Sequence[ScoredEntry]) -> pd.DataFrame:
    """Return a row of criteria for each entry, the best by PSIS-LOO first."""
    best = max(scored, key=lambda candidate: candidate.criteria.elpd)
    table = pd.DataFrame([_row(candidate, best.criteria) for candidate in scored])
    return table.sort_values("elpd_loo", ascending=False, kind="stable", ignore_index=True)


def _row(scored: ScoredEntry, best: Criteria) -> dict[str, object]:
    score = scored.criteria
    return {
        "name": scored.entry.name,
        "unknowns": scored.entry.free_parameter_count,
        "reports": len(score.pointwise),
        "aic": score.aic,
        "bic": score.bic,
        "waic": score.waic,
        "p_loo": score.p_loo,
        "elpd_loo": score.elpd,
        "elpd_se": standard_error(score.pointwise),
        "elpd_difference": score.elpd - best.elpd,
        # Both models are scored on the same observations, so this is the error of paired differences.
        "difference_se": standard_error(score.pointwise - best.pointwise),
        "max_pareto_k": float(score.pareto_k.max()),
        "unreliable_reports": score.unreliable,
        "converged": scored.run.converged,
        "run_dir": str(scored.run.path) if scored.run.path else None,
    }


def verdict(table: pd.DataFrame, forecast_count: int) -> Iterator[str]:
    """Say which model of a ranking predicts best, and which forecasts best if there are held-out scores."""
    best = table["name"][0]
    others = table[1:]
    clear_margin = np.maximum(CLEAR_DIFFERENCE, CLEAR_STANDARD_ERRORS * others["difference_se"])
    close_rivals = others.loc[-others["elpd_difference"] < clear_margin, "name"]
    if len(close_rivals):
        yield f"The data do not separate {listed([best, *close_rivals])} by leave-one-out prediction."
    else:
        yield f"{best} predicts left-out observations best."

    if table["relative_wis"].notna().all():
        by_forecast = table.sort_values("relative_wis")
        winner = by_forecast["name"].iloc[0]
        lead = by_forecast["relative_wis"].iloc[1] - 1
        yield (
            f"{winner} scores best on {forecast_count} held-out forecasts; "
            f"the next model's score is {percent(lead)} worse."
        )


def cautions(scored: ScoredEntry) -> Iterator[str]:
    """Give each reason to distrust an entry's scores."""
    name = scored.entry.name
    score = scored.criteria
    scored_count = len(score.pointwise)
    if not scored.run.converged:
        yield f"{name} did not converge, so none of its scores can be trusted."
    if scored.entry.pipeline.spec.fit.method != Method.MCMC:
        yield f"{name} was fitted by an approximation, so its scores are approximate too."
    if score.unreliable:
        yield (
            f"PSIS-LOO is unreliable for {name}: {score.unreliable} of {scored_count} observations "
            f"have a Pareto k above {score.k_limit:.2g}. Give more weight to the held-out score."
        )
    fitted_count = sum(fit.reports for fit in scored.run.results.fit.values())
    if fitted_count != scored_count:
        yield (
            f"{name} has {fitted_count - scored_count} of its observations left unscored. They informed its fit, "
            "and its AIC and BIC count every free parameter."
        )
