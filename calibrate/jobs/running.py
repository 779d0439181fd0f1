"""The main road: a pipeline and its data go in, and a run's files come out."""

import time

import pandas as pd

from calibrate.common.jsonfile import as_json, to_json
from calibrate.common.progress import Progress, silent
from calibrate.estimates.estimation import estimate
from calibrate.fitting.checkpoint import Checkpoint
from calibrate.fitting.posterior import fit_posterior, one_blas_thread
from calibrate.forecasts.forecasting import forecast_results
from calibrate.forecasts.nowcast import nowcast_rows
from calibrate.jobs.alerts import alerts
from calibrate.jobs.changes import changes_since
from calibrate.jobs.job import Job
from calibrate.jobs.warm_start import warm_started
from calibrate.pipeline.assembly import assemble
from calibrate.pipeline.data.fingerprint import fingerprint
from calibrate.pipeline.data.window import Window
from calibrate.report.findings import findings
from calibrate.runs.provenance import files_of, summarise
from calibrate.runs.stored import StoredRun
from calibrate.runs.summary import Summary


def run_job(job: Job, progress: Progress = silent, threads: int = 1) -> dict[str, bytes]:
    """Fit, estimate, forecast and report. Return the run's files by name, so a worker needs no shared disk."""
    began = time.perf_counter() - job.seconds_spent
    calibration = warm_started(assemble(job.pipeline, job.inputs), job.earlier)
    checkpoint = _checkpoint(job, calibration.window)
    fitted = fit_posterior(calibration, progress=progress, threads=threads, checkpoint=checkpoint)

    with one_blas_thread():
        progress("Summarising")
        estimation = estimate(calibration, fitted)
        tables = dict(estimation.tables)
        forecast = None
        if calibration.forecast:
            progress("Forecasting")
            forecast, forecast_tables = forecast_results(calibration, fitted, threads)
            tables |= forecast_tables
        tables |= _nowcast_tables(calibration.window)

    summary = summarise(calibration, fitted, estimation.estimates, job.path)
    if forecast:
        summary = summary.changed(forecast=forecast)
    summary = summary.changed(findings=tuple(findings(summary)))
    if job.is_update:
        summary = _with_changes_and_alerts(summary, job, calibration.window)

    files = files_of(calibration, tables, estimation.groups)
    if job.path:  # a run that stays in memory needs no report
        files |= _report_files(summary, files, progress)
    summary = summary.changed(seconds=summary.seconds | {"total": time.perf_counter() - began})
    return files | {"summary.json": to_json(summary).encode()}


def _checkpoint(job: Job, window: Window) -> Checkpoint | None:
    """Return the checkpoint from which sampling can resume. A run that stays in memory has none."""
    if job.path is None:
        return None
    return Checkpoint(fingerprint(job.pipeline, window, job.inputs))


def _nowcast_tables(window: Window) -> dict[str, pd.DataFrame]:
    """Return the `nowcast` table, if any series' last observations are incomplete."""
    incomplete = [series for series in window.cleaned.values() if series.completeness]
    if not incomplete:
        return {}
    return {"nowcast": pd.concat(nowcast_rows(series, series.region) for series in incomplete)}


def _with_changes_and_alerts(summary: Summary, job: Job, window: Window) -> Summary:
    """Return the summary of an update. Its changes come first, since some alerts follow from them."""
    summary = summary.changed(status="updated", changes=changes_since(job, window, summary))
    return summary.changed(alerts=alerts(job.pipeline.spec, summary, job.inputs))


def _report_files(summary: Summary, files: dict[str, bytes], progress: Progress) -> dict[str, bytes]:
    """Return the report's page and figures, which are drawn from the run's files alone."""
    from calibrate.report.page import report_files  # slow to import

    progress("Writing the report")
    return report_files(StoredRun(None, as_json(summary), files))
