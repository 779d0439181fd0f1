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
from calibrate.report.findings import findings
from calibrate.runs.provenance import files_of, summarise
from calibrate.runs.stored import StoredRun


def run_job(job: Job, progress: Progress = silent, threads: int = 1) -> dict[str, bytes]:
    """Returning the files lets a worker do without a shared disk. A run that stays in memory needs no report."""
    began = time.perf_counter() - job.seconds_spent
    calibration = warm_started(assemble(job.pipeline, job.inputs), job.earlier)
    checkpoint = Checkpoint(fingerprint(job.pipeline, calibration.window, job.inputs)) if job.path else None
    fitted = fit_posterior(calibration, progress=progress, threads=threads, checkpoint=checkpoint)

    with one_blas_thread():
        progress("Summarising")
        estimation = estimate(calibration, fitted)
        forecast, tables = None, dict[str, pd.DataFrame]()
        if calibration.forecast:
            progress("Forecasting")
            forecast, tables = forecast_results(calibration, fitted, threads)
        late = [each for each in calibration.window.cleaned.values() if each.completeness]
        if late:
            tables["nowcast"] = pd.concat(nowcast_rows(each, each.region) for each in late)
    summary = summarise(calibration, fitted, estimation.estimates, job.path)
    if forecast:
        summary = summary.changed(forecast=forecast)
    summary = summary.changed(findings=tuple(findings(summary)))
    if job.is_update:
        summary = summary.changed(status="updated", changes=changes_since(job, calibration.window, summary))
        summary = summary.changed(alerts=alerts(job.pipeline.spec, summary, job.inputs))

    files = files_of(calibration, estimation.tables | tables, estimation.groups)
    if job.path:
        from calibrate.report.page import report_files

        progress("Writing the report")
        files |= report_files(StoredRun(None, as_json(summary), files))
    summary = summary.changed(seconds=summary.seconds | {"total": time.perf_counter() - began})
    return files | {"summary.json": to_json(summary).encode()}
