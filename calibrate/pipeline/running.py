"""The main road: a pipeline goes in, and a stored run comes out."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.arrays import Floats
from calibrate.pipeline.assembly import Study, assemble
from calibrate.pipeline.cautions import cautions
from calibrate.pipeline.estimates import estimate
from calibrate.pipeline.fitting import Progress, calibrate, one_blas_thread, silent
from calibrate.pipeline.forecasting import add_forecast
from calibrate.pipeline.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.provenance import record
from calibrate.pipeline.window import cut_window, fingerprint
from calibrate.report.findings import findings
from calibrate.report.page import write_report
from calibrate.runs.checkpoint import Checkpoint
from calibrate.runs.folders import publishing
from calibrate.runs.format import to_json
from calibrate.runs.stored import Run, load_run


def run_pipeline(
    pipeline: Pipeline,
    inputs: Inputs,
    path: Path,
    *,
    progress: Progress = silent,
    threads: int = 1,
    began: float | None = None,
) -> Run:
    began = began or time.perf_counter()
    window = cut_window(pipeline, inputs)
    study = assemble(pipeline, window)
    checkpoint = Checkpoint(fingerprint(pipeline, window))

    calibration = calibrate(study, progress=progress, threads=threads, checkpoint=checkpoint)

    progress("Summarising")
    with one_blas_thread():
        results = estimate(study, calibration, np.random.default_rng([pipeline.spec.seed, 2]))
    if study.outlook:
        add_forecast(study, calibration, inputs, results, progress)
    record(study, calibration, inputs, results, path)
    results.summary["warnings"] = [
        *cautions(results.summary),
        *inputs.warnings,
        *window.warnings,
        *study.warnings,
    ]
    results.summary = json.loads(to_json(results.summary))
    results.summary["findings"] = findings(results.summary)

    progress("Writing the report")
    with publishing(path) as draft:
        results.summary["seconds"]["total"] = time.perf_counter() - began
        results.write(draft)
        write_report(load_run(draft))
        results.summary["seconds"]["total"] = time.perf_counter() - began
        results.write_summary(draft)
    checkpoint.discard()
    return load_run(path)
