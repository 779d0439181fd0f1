"""Compare several models of the same data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from calibrate.common.jsonfile import to_json
from calibrate.common.progress import Progress
from calibrate.common.spreadsheet import to_csv
from calibrate.common.words import number
from calibrate.jobs.entries import Entry
from calibrate.jobs.held_out import held_out_scores, relative_scores
from calibrate.jobs.launch import launch
from calibrate.jobs.standings import ScoredEntry, cautions, ranking, score_entry, verdict
from calibrate.report import comparison_figures
from calibrate.report.canvas import Picture, styled
from calibrate.report.html import render
from calibrate.runs.folders import new_run_path, publish

_HEADINGS = (
    "model",
    "free parameters",
    "AIC",
    "BIC",
    "WAIC",
    "LOO",
    "against best",
    "effective",
    "high k",
    "held-out",
)


@dataclass(frozen=True, repr=False)
class Comparison:
    """Several models of the same data, ranked by how well they predict it. `compare` returns one.

    Attributes:
        table: A DataFrame with a row for each model, the best by PSIS-LOO first. Its columns are:

            - `name`, `converged` and `run_dir`: The model's name, and the state and folder of its run.
            - `unknowns` and `reports`: The numbers of free parameters and of scored observations.
            - `aic`, `bic` and `waic`: Information criteria. Lower is better.
            - `elpd_loo` and `elpd_se`: The summed log density of each observation when it is left out, and
              its standard error. Higher is better.
            - `elpd_difference` and `difference_se`: That sum less the best model's, and its standard error.
            - `p_loo`: The effective number of parameters.
            - `max_pareto_k` and `unreliable_reports`: The largest Pareto k, and the number of observations
              whose k is too high for PSIS-LOO to be trusted.
            - `relative_wis`: The weighted interval score of held-out forecasts, over the best model's. It is
              NaN if there are none.
        held_out: A DataFrame with a row for each model and held-out forecast, whose score is `wis`.
        verdict: Sentences that say which model is best, or that the data do not separate them.
        warnings: Sentences that give any reason to distrust a score.
        report: The Path of the stored page, or None if `out` was None.

    Example:
        >>> rival = {"extends": "boarding-school", "name": "slow-recovery", "parameters": {"gamma": 0.1}}
        >>> comparison = calibrate.compare(["boarding-school", rival], origins=0, out=None)
        >>> comparison.verdict
        ('boarding-school predicts left-out observations best.',)
        >>> comparison.table[["name", "unknowns"]]
                      name  unknowns
        0  boarding-school         3
        1    slow-recovery         2
    """

    table: pd.DataFrame
    held_out: pd.DataFrame
    verdict: tuple[str, ...]
    warnings: tuple[str, ...]
    report: Path | None

    def __repr__(self) -> str:
        return " ".join(self.verdict)

    @property
    def converged(self) -> bool:
        """Whether every model's fit converged. The scores of one that did not cannot be trusted.

        Example:
            >>> run = calibrate.run("boarding-school", out=None, overrides={"fit.method": "laplace"})
            >>> calibrate.compare([run, run], origins=0, out=None).converged
            True
        """
        return bool(self.table["converged"].all())

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison as a dictionary, with the keys of comparison.json.

        Returns:
            The `verdict`, `warnings` and `report`, with the rows of `table` under `models` and those of
            `held_out` under `held_out`. Each row is a dictionary.

        Example:
            >>> run = calibrate.run("boarding-school", out=None, overrides={"fit.method": "laplace"})
            >>> list(calibrate.compare([run, run], origins=0, out=None).to_dict())
            ['verdict', 'warnings', 'models', 'held_out', 'report']
        """
        return {
            "verdict": self.verdict,
            "warnings": self.warnings,
            "models": self.table.to_dict("records"),
            "held_out": self.held_out.to_dict("records"),
            "report": self.report,
        }

    def rows(self) -> list[tuple[str, ...]]:
        """Return the table as the command and the page show it.

        Returns:
            A tuple of headings, and then a tuple of formatted cells for each model, the best first.

        Example:
            >>> run = calibrate.run("boarding-school", out=None, overrides={"fit.method": "laplace"})
            >>> headings, best, _ = calibrate.compare([run, run], origins=0, out=None).rows()
            >>> headings[:2], best[:2]
            (('model', 'free parameters'), ('boarding-school (1)', '3'))
        """
        models = self.table.to_dict("records")
        return [_HEADINGS, *(_cells(model, is_best=rank == 0) for rank, model in enumerate(models))]


def _cells(model: Mapping[str, Any], *, is_best: bool) -> tuple[str, ...]:
    """Return one row of the table as text, with a cell for each of the headings."""
    against_best = "" if is_best else f"{model['elpd_difference']:.1f} ± {model['difference_se']:.1f}"
    return (
        model["name"],
        str(model["unknowns"]),
        f"{model['aic']:.1f}",
        f"{model['bic']:.1f}",
        f"{model['waic']:.1f}",
        f"{model['elpd_loo']:.1f}",
        against_best,
        f"{model['p_loo']:.1f}",
        f"{model['unreliable_reports']} of {model['reports']}",
        number(model["relative_wis"]),
    )


def compare(entries: Sequence[Entry], origins: int, out: Path | None, progress: Progress) -> Comparison:
    """Fit the entries that have no run yet, rank them all, and store the result under `out` if that is given."""
    runs = [entry.run or launch(entry.pipeline, out, progress=progress) for entry in entries]
    progress("Leaving out each observation")
    scored = [score_entry(entry, run) for entry, run in zip(entries, runs, strict=True)]
    held_out, notes = held_out_scores(entries, origins, progress)

    table = ranking(scored)
    table["relative_wis"] = table["name"].map(relative_scores(held_out))
    forecasts_per_model = len(held_out) // len(table)
    warnings = [caution for model in scored for caution in cautions(model)]
    comparison = Comparison(
        table=table,
        held_out=held_out,
        verdict=tuple(verdict(table, forecasts_per_model)),
        warnings=(*warnings, *notes),
        report=None,
    )
    if out is None:
        return comparison
    return _store(comparison, scored, new_run_path(out / "compare"))


def _store(comparison: Comparison, scored: Sequence[ScoredEntry], folder: Path) -> Comparison:
    """Write the page, the JSON and the tables, and return the comparison with the path of its page."""
    comparison = replace(comparison, report=folder / "report.html")
    texts = {
        "report.html": _page(comparison, scored),
        "comparison.json": to_json(comparison.to_dict()),
        "models.csv": to_csv(comparison.table),
        "held_out.csv": to_csv(comparison.held_out),
    }
    publish(folder, {name: text.encode() for name, text in texts.items()})
    return comparison


def _page(comparison: Comparison, scored: Sequence[ScoredEntry]) -> str:
    """Return the HTML page, with figures of the fits, the differences in score, and the scores' reliability."""
    with styled():
        pictures = [_picture_of_fits(key, scored) for key in scored[0].entry.series]
        pictures.append(_picture_of_differences(comparison.table))
        pictures.append(_picture_of_reliability(scored))
    return render("comparison.html", result=comparison, pictures=pictures)


def _picture_of_fits(key: str, scored: Sequence[ScoredEntry]) -> Picture:
    curves = []
    for model in scored:
        series = model.entry.series[key]
        fit = model.run.table("fit", observation=series.observation.name)
        expected = fit["expected"].to_numpy()[series.is_scored]
        curves.append(comparison_figures.Curve(model.entry.name, series.dates, series.values, expected))
    return Picture(key, f"Each model's median fit to {key}.", comparison_figures.fits(curves, key))


def _picture_of_differences(table: pd.DataFrame) -> Picture:
    caption = "Bars are two standard errors of the difference."
    return Picture("loo", caption, comparison_figures.differences(table))


def _picture_of_reliability(scored: Sequence[ScoredEntry]) -> Picture:
    pareto_k = {model.entry.name: model.criteria.pareto_k for model in scored}
    limit = min(model.criteria.k_limit for model in scored)
    caption = "Above the line, an observation's leave-one-out estimate is unreliable."
    return Picture("k", caption, comparison_figures.reliability(pareto_k, limit))
