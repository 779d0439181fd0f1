"""The index of a pipeline with many regions: a table, a summary and a page, ranked by Rt."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from calibrate.common.durable import write_atomically
from calibrate.common.jsonfile import FORMAT_VERSION, as_json, to_json
from calibrate.common.spreadsheet import to_csv
from calibrate.jobs.workers import Failure
from calibrate.pipeline.loading import Pipeline
from calibrate.report.headline import headline
from calibrate.report.html import render
from calibrate.runs.stored import StoredRun
from calibrate.runs.summary import Alert, Region, Regions

Outcomes = Mapping[str, StoredRun | Failure]  # by region


def write_index(
    pipeline: Pipeline, home: Path, outcomes: Outcomes, update: bool, seconds: float
) -> StoredRun:
    """Write regions.csv, index.html and summary.json into `home`, and return them as one run."""
    rows = {region: _row(outcome, home) for region, outcome in outcomes.items()}
    ranked = sorted(rows, key=lambda region: _rank(rows[region]))
    index = Regions(
        format_version=FORMAT_VERSION,
        run_dir=str(home),
        converged=all(row.converged for row in rows.values()),
        warnings=tuple(f"{region}: {row.problem}" for region, row in rows.items() if row.problem),
        pipeline=pipeline.name,
        title=pipeline.spec.title or pipeline.name,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        regions={region: rows[region] for region in ranked},
        seconds={"total": seconds},
    )
    if update:
        any_updated = any(row.status == "updated" for row in rows.values())
        index = index.changed(status="updated" if any_updated else "unchanged", alerts=_all_alerts(outcomes))

    summary = as_json(index)
    table = pd.DataFrame(summary["regions"]).T.reset_index(names="region")
    write_atomically(home / "regions.csv", to_csv(table))
    write_atomically(home / "index.html", render("regions.html", s=index))
    write_atomically(home / "summary.json", to_json(summary))
    return StoredRun(home, summary)


def _rank(row: Region) -> tuple[bool, bool, float]:
    """Sort by falling Rt, with regions of low counts after the rest, and those that did not converge last."""
    return not row.converged, row.trend == "low", -np.nan_to_num(row.Rt)


def _all_alerts(outcomes: Outcomes) -> tuple[Alert, ...]:
    """Return the alerts of the regions that ran, and then one for each region that failed."""
    of_runs: list[Alert] = []
    of_failures: list[Alert] = []
    for region, outcome in outcomes.items():
        if isinstance(outcome, Failure):
            of_failures.append(Alert(rule="failed", region=region, text=outcome.reason))
        else:
            of_runs += outcome.results.alerts
    return (*of_runs, *of_failures)


def _row(outcome: StoredRun | Failure, home: Path) -> Region:
    """Return one region's row of the index."""
    if isinstance(outcome, Failure):
        return Region(status="failed", converged=False, problem=outcome.reason)
    summary = outcome.results
    row = Region(
        status=summary.status or "done",
        converged=summary.converged,
        problem=None if summary.converged else summary.warnings[0],
        end=summary.end,
        Rt=summary.Rt.median,
        Rt_lower=summary.Rt.lower,
        Rt_upper=summary.Rt.upper,
        probability_Rt_above_1=summary.Rt.probability_above_1,
        cautions=len(summary.warnings),
        run_dir=str(outcome.path),
        report=outcome.report.relative_to(home).as_posix(),
    )
    if not summary.forecast:
        return row
    first_target = summary.forecast.first
    trend = headline(summary)
    return row.changed(
        trend=trend.direction,
        trend_in_words=trend.words,
        last_week=first_target.last_week,
        next_week=first_target.weeks[0].median,
    )
