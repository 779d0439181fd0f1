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


def write_index(
    pipeline: Pipeline, home: Path, outcomes: Mapping[str, StoredRun | Failure], update: bool, seconds: float
) -> StoredRun:
    rows = {region: _row(outcome, home) for region, outcome in outcomes.items()}
    ranked = sorted(
        rows.items(),
        key=lambda item: (not item[1].converged, item[1].trend == "low", -np.nan_to_num(item[1].Rt)),
    )
    index = Regions(
        format_version=FORMAT_VERSION,
        run_dir=str(home),
        converged=all(row.converged for row in rows.values()),
        warnings=tuple(f"{region}: {row.problem}" for region, row in rows.items() if row.problem),
        pipeline=pipeline.name,
        title=pipeline.spec.title or pipeline.name,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        regions=dict(ranked),
        seconds={"total": seconds},
    )
    if update:
        alerts = [
            alert
            for each in outcomes.values()
            if isinstance(each, StoredRun)
            for alert in each.results.alerts
        ]
        alerts += [
            Alert(rule="failed", region=region, text=each.reason)
            for region, each in outcomes.items()
            if isinstance(each, Failure)
        ]
        status = "updated" if any(row.status == "updated" for row in rows.values()) else "unchanged"
        index = index.changed(status=status, alerts=tuple(alerts))
    summary = as_json(index)
    write_atomically(
        home / "regions.csv", to_csv(pd.DataFrame(summary["regions"]).T.reset_index(names="region"))
    )
    write_atomically(home / "index.html", render("regions.html", s=index))
    write_atomically(home / "summary.json", to_json(summary))
    return StoredRun(home, summary)


def _row(outcome: StoredRun | Failure, home: Path) -> Region:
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
    first, verdict = summary.forecast.first, headline(summary)
    return row.changed(
        trend=verdict.direction,
        trend_in_words=verdict.words,
        last_week=first.last_week,
        next_week=first.weeks[0].median,
    )
