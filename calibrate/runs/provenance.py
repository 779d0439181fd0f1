"""A run's summary and files: all that it must keep so that it can be judged and repeated."""

import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from calibrate._version import __version__
from calibrate.common.arrays import Group
from calibrate.common.jsonfile import FORMAT_VERSION
from calibrate.common.spreadsheet import to_csv
from calibrate.estimates.cautions import cautions
from calibrate.estimates.results import Estimates
from calibrate.fitting.posterior import Fitted
from calibrate.models.model import TIME
from calibrate.objective.free_parameters import Role
from calibrate.pipeline.assembly import CalibrationProblem
from calibrate.pipeline.data.fingerprint import fingerprint
from calibrate.pipeline.data.stored import inputs_to_json
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Method
from calibrate.runs.netcdf import to_netcdf
from calibrate.runs.summary import Provenance, Summary

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "sympy", "lmfit", "emcee")  # whose versions a run records

# What each parameter's `least_squares` is.
_OPTIMUM = {
    Method.MCMC: "posterior_mode",
    Method.LAPLACE: "posterior_mode",
    Method.MAXIMUM_LIKELIHOOD: "maximum_likelihood",
    Method.EVALUATED: None,
}

_RESOLVED_HEADER = """\
# This run's pipeline with every setting written out. `calibrate run` on this file repeats the run from
# the model and data stored beside it. as-written.toml is the original, which reads the sources.

"""


def summarise(
    calibration: CalibrationProblem, fitted: Fitted, estimates: Estimates, path: Path | None
) -> Summary:
    """Return the summary of a run that will be stored at `path`. Its findings and forecast are added later."""
    pipeline = calibration.pipeline
    spec = pipeline.spec
    inputs = calibration.inputs
    window = calibration.window
    dynamics = fitted.problem.dynamics
    log_likelihood = fitted.log_likelihood()
    summary = Summary(
        # Only the fields that were set, since the others are to be left out of the JSON.
        **{name: getattr(estimates, name) for name in estimates.model_fields_set},
        format_version=FORMAT_VERSION,
        run_dir=str(path.absolute()) if path else None,
        converged=not fitted.shortfalls,
        warnings=(*cautions(estimates, fitted), *inputs.warnings, *window.warnings, *calibration.warnings),
        findings=(),
        pipeline=pipeline.name,
        title=spec.title or pipeline.name,
        about=spec.about,
        model=dynamics.model.title,
        region=inputs.region,
        population=inputs.population,
        start=window.start,
        end=window.end,
        time_unit=window.grid.clock.unit,
        method=fitted.method,
        optimum=_OPTIMUM[fitted.method],
        log_likelihood=log_likelihood,
        aic=None if fitted.method.uses_priors else 2 * fitted.problem.dimension - 2 * log_likelihood,
        purpose="forecast" if spec.forecasting and spec.forecasting.leads else "calibration",
        fixed=_fixed_values(calibration),
        formulas=dict(calibration.formulas),
        varying={name: schedule.kind for name, schedule in dynamics.schedules.items()},
        data_notes=window.notes,
        diagnostics=fitted.diagnostics(),
        seconds=fitted.seconds,
        provenance=_provenance(calibration),
    )
    for parameter in fitted.problem.free_parameters.members:
        if parameter.role is Role.START:
            return summary.changed(fitted_start=parameter.name)
    return summary


def files_of(
    calibration: CalibrationProblem, tables: Mapping[str, pd.DataFrame], groups: Mapping[str, Group]
) -> dict[str, bytes]:
    """Return the content of each of a run's files, apart from the summary and the report."""
    pipeline = calibration.pipeline
    texts = {
        "pipeline.toml": _RESOLVED_HEADER + tomli_w.dumps(_resolved(pipeline)),
        "as-written.toml": _without_webhook(pipeline),
        "model.toml": pipeline.model.text,
        "inputs.json": inputs_to_json(calibration.inputs),
    }
    for name, table in tables.items():
        texts[f"{name}.csv"] = to_csv(table)
    texts["data.csv"] = to_csv(calibration.window.to_frame())
    files = {name: text.encode() for name, text in texts.items()}
    return files | {"posterior.nc": to_netcdf(groups)}


def _fixed_values(calibration: CalibrationProblem) -> dict[str, float]:
    """Return the values that the model or the pipeline fixes, without the window's constants and the time."""
    dynamics = calibration.problem.dynamics
    left_out = set(calibration.window.constants)
    if dynamics.model.uses_time:
        left_out.add(TIME)
    return {name: value for name, value in dynamics.fixed.items() if name not in left_out}


def _provenance(calibration: CalibrationProblem) -> Provenance:
    versions = {"calibrate": __version__, "python": platform.python_version()}
    return Provenance(
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        seed=calibration.pipeline.spec.seed,
        hashes=fingerprint(calibration.pipeline, calibration.window, calibration.inputs),
        sources=calibration.inputs.origins,
        versions=versions | {name: version(name) for name in LIBRARIES},
        platform=f"{platform.system()} {platform.machine()}",
    )


def _without_webhook(pipeline: Pipeline) -> str:
    """Return the pipeline's text without its webhook, which is often a secret: run folders get shared."""
    webhook = pipeline.spec.alerts.webhook
    return pipeline.text.replace(webhook, "(removed)") if webhook else pipeline.text


def _resolved(pipeline: Pipeline) -> dict[str, Any]:
    """Return the pipeline with every setting written out, and reading only from the run's own files."""
    spec = pipeline.spec
    document = spec.model_dump(by_alias=True, exclude_none=True, exclude={"alerts", "vary"})
    # Each kind of variation has its own keys, so the defaults of the other kinds are not written.
    document["vary"] = {
        name: table.model_dump(exclude_unset=True, exclude_none=True) for name, table in spec.vary.items()
    }
    for table in (document["data"], *document["observe"].values(), *document["vary"].values()):
        for key in ("file", "source", "url"):
            table.pop(key, None)
        for key in table.keys() & {"steps", "ramps"}:
            table[key] = {str(moment): level for moment, level in table[key].items()}  # TOML's keys are text
    document |= {"name": pipeline.name, "model": "model.toml", "inputs": "inputs.json"}
    # An empty `[equilibrium]` still asks for one. Anything else that is empty says nothing.
    return {key: value for key, value in document.items() if value not in ({}, "") or key == "equilibrium"}
