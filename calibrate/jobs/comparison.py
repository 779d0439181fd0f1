"""Compare several models of the same data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibrate.common.errors import InputError
from calibrate.common.jsonfile import to_json
from calibrate.common.progress import Progress
from calibrate.common.spreadsheet import to_csv
from calibrate.common.words import listed, number, percent
from calibrate.estimates.criteria import Criteria, criteria, standard_error
from calibrate.jobs.entries import Entry
from calibrate.jobs.held_out import held_out_scores, relative_scores
from calibrate.jobs.launch import launch
from calibrate.report import comparison_figures
from calibrate.report.canvas import Picture, styled
from calibrate.report.html import render
from calibrate.runs.folders import new_run_path, publish
from calibrate.runs.stored import StoredRun

CLEAR_DIFFERENCE = 4.0  # in the leave-one-out score; below it, predictions hardly differ


@dataclass(frozen=True, repr=False)
class Comparison:
    table: pd.DataFrame  # a row for each model, the best by PSIS-LOO first
    held_out: pd.DataFrame  # a row for each model and forecast
    verdict: tuple[str, ...]
    warnings: tuple[str, ...]
    report: Path | None

    def __repr__(self) -> str:
        return " ".join(self.verdict)

    @property
    def converged(self) -> bool:
        return bool(self.table["converged"].all())

    def to_dict(self) -> dict[str, Any]:
        tables = {"models": self.table.to_dict("records"), "held_out": self.held_out.to_dict("records")}
        return {"verdict": self.verdict, "warnings": self.warnings, **tables, "report": self.report}

    def rows(self) -> list[tuple[str, ...]]:
        """For display, with a heading."""
        heading = (
            "model",
            "unknowns",
            "AIC",
            "BIC",
            "WAIC",
            "LOO",
            "against best",
            "effective",
            "high k",
            "held-out",
        )
        body = (
            (
                row["name"],
                str(row["unknowns"]),
                *(f"{row[key]:.1f}" for key in ("aic", "bic", "waic", "elpd_loo")),
                f"{row['elpd_difference']:.1f} ± {row['difference_se']:.1f}" if rank else "",
                f"{row['p_loo']:.1f}",
                f"{row['unreliable_reports']} of {row['reports']}",
                number(row["relative_wis"]),
            )
            for rank, row in enumerate(self.table.to_dict("records"))
        )
        return [heading, *body]


def compare(entries: Sequence[Entry], origins: int, out: Path | None, progress: Progress) -> Comparison:
    runs = [each.run or launch(each.pipeline, out, progress=progress) for each in entries]
    progress("Leaving out each report")
    scores = {each.name: _criteria(each, run) for each, run in zip(entries, runs, strict=True)}
    held_out, notes = held_out_scores(entries, origins, progress)
    table = _ranking(entries, runs, scores)
    table["relative_wis"] = table["name"].map(relative_scores(held_out))
    warnings = (*_warnings(entries, runs, scores), *notes)
    result = Comparison(table, held_out, _verdict(table, len(held_out) // len(table)), warnings, None)
    if out is None:
        return result
    folder = new_run_path(out / "compare")
    result = replace(result, report=folder / "report.html")
    texts = {
        "report.html": _page(result, entries, runs, scores),
        "comparison.json": to_json(result.to_dict()),
        "models.csv": to_csv(table),
        "held_out.csv": to_csv(held_out),
    }
    publish(folder, {name: text.encode() for name, text in texts.items()})
    return result


def _criteria(entry: Entry, run: StoredRun) -> Criteria:
    parts = []
    for each in entry.reports.values():
        stored = run.draws(each.observation.name, "log_likelihood")
        if stored.shape[-1] != len(each.kept):
            raise InputError(
                f"{run.place}: posterior.nc does not match the run's data. Run the pipeline again."
            )
        parts.append(stored.astype(float).reshape(-1, len(each.kept)).T[each.kept])
    log_likelihood = np.concatenate(parts)
    return criteria(log_likelihood[:, np.isfinite(log_likelihood).all(0)], entry.unknowns)


def _ranking(
    entries: Sequence[Entry], runs: Sequence[StoredRun], scores: Mapping[str, Criteria]
) -> pd.DataFrame:
    best = max(scores.values(), key=lambda each: each.elpd)
    rows = [
        {
            "name": entry.name,
            "unknowns": entry.unknowns,
            "reports": len(score.pointwise),
            **{key: getattr(score, key) for key in ("aic", "bic", "waic", "p_loo")},
            "elpd_loo": score.elpd,
            "elpd_se": standard_error(score.pointwise),
            "elpd_difference": score.elpd - best.elpd,
            "difference_se": standard_error(score.pointwise - best.pointwise),
            "max_pareto_k": float(score.pareto_k.max()),
            "unreliable_reports": score.unreliable,
            "converged": run.converged,
            "run_dir": run.path and str(run.path),
        }
        for entry, run, score in zip(entries, runs, scores.values(), strict=True)
    ]
    return pd.DataFrame(rows).sort_values("elpd_loo", ascending=False, kind="stable", ignore_index=True)


def _verdict(table: pd.DataFrame, forecasts: int) -> tuple[str, ...]:
    best, rest = table["name"][0], table[1:]
    close = rest[-rest["elpd_difference"] < np.maximum(CLEAR_DIFFERENCE, 2 * rest["difference_se"])]["name"]
    lines = [
        f"The data do not separate {listed([best, *close])} by leave-one-out prediction."
        if len(close)
        else f"{best} predicts left-out reports best."
    ]
    if table["relative_wis"].notna().all():
        ranked = table.sort_values("relative_wis")
        lines.append(
            f"{ranked['name'].iloc[0]} scores best on {forecasts} held-out forecasts; the next model's score is "
            f"{percent(ranked['relative_wis'].iloc[1] - 1)} worse."
        )
    return tuple(lines)


def _warnings(
    entries: Sequence[Entry], runs: Sequence[StoredRun], scores: Mapping[str, Criteria]
) -> list[str]:
    warnings = []
    for entry, run, score in zip(entries, runs, scores.values(), strict=True):
        if not run.converged:
            warnings.append(f"{entry.name} did not converge, so none of its scores can be trusted.")
        if entry.pipeline.spec.fit.method != "mcmc":
            warnings.append(
                f"{entry.name} was fitted by an approximation, so its scores are approximate too."
            )
        if score.unreliable:
            warnings.append(
                f"PSIS-LOO is unreliable for {entry.name}: {score.unreliable} of {len(score.pointwise)} reports "
                f"have a Pareto k above {score.k_limit:.2g}. Give more weight to the held-out score."
            )
        if unscored := sum(each.reports for each in run.results.fit.values()) - len(score.pointwise):
            warnings.append(
                f"{entry.name} has {unscored} of its reports left unscored. They informed its fit, and its AIC "
                "and BIC count every unknown."
            )
    return warnings


def _page(
    result: Comparison, entries: Sequence[Entry], runs: Sequence[StoredRun], scores: Mapping[str, Criteria]
) -> str:
    with styled():
        pictures = []
        for key in entries[0].reports:
            curves = []
            for entry, run in zip(entries, runs, strict=True):
                each = entry.reports[key]
                expected = run.table("fit", observation=each.observation.name)["expected"].to_numpy()
                curves.append(
                    comparison_figures.Curve(entry.name, each.dates, each.values, expected[each.kept])
                )
            pictures.append(
                Picture(key, f"Each model's median fit to {key}.", comparison_figures.fits(curves, key))
            )
        shapes = {name: each.pareto_k for name, each in scores.items()}
        limit = min(each.k_limit for each in scores.values())
        pictures += [
            Picture(
                "loo",
                "Bars are two standard errors of the difference.",
                comparison_figures.differences(result.table),
            ),
            Picture(
                "k",
                "Above the line, a report's leave-one-out estimate is unreliable.",
                comparison_figures.reliability(shapes, limit),
            ),
        ]
    return render("comparison.html", result=result, pictures=pictures)
