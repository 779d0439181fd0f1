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
from calibrate.runs.netcdf import to_netcdf
from calibrate.runs.summary import Provenance, Summary

LIBRARIES = ("numpy", "scipy", "pandas", "numba", "sympy", "lmfit", "emcee")

_RESOLVED_HEADER = """\
# This run's pipeline with every setting written out. `calibrate run` on this file repeats the run from
# the model and data stored beside it. as-written.toml is the original, which reads the sources.

"""


def summarise(
    calibration: CalibrationProblem, fitted: Fitted, estimates: Estimates, path: Path | None
) -> Summary:
    pipeline, inputs, window = calibration.pipeline, calibration.inputs, calibration.window
    spec, dynamics = pipeline.spec, fitted.problem.dynamics
    unstated = (*window.constants, TIME) if dynamics.model.uses_time else window.constants
    log_likelihood = fitted.log_likelihood()
    versions = {"calibrate": __version__, "python": platform.python_version()}
    starts = [each.name for each in fitted.problem.free_parameters.members if each.role is Role.START]
    return Summary(
        **({"fitted_start": starts[0]} if starts else {}),
        **{name: getattr(estimates, name) for name in estimates.model_fields_set},
        format_version=FORMAT_VERSION,
        run_dir=path and str(path.absolute()),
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
        optimum="posterior_mode"
        if fitted.uses_priors
        else "maximum_likelihood"
        if fitted.problem.dimension
        else None,
        log_likelihood=log_likelihood,
        aic=None if fitted.uses_priors else 2 * fitted.problem.dimension - 2 * log_likelihood,
        purpose="forecast" if spec.forecasting and spec.forecasting.leads else "calibration",
        fixed={name: value for name, value in dynamics.fixed.items() if name not in unstated},
        formulas=dict(calibration.formulas),
        varying={name: each.kind for name, each in dynamics.schedules.items()},
        data_notes=window.notes,
        diagnostics=fitted.diagnostics(),
        seconds=fitted.seconds,
        provenance=Provenance(
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            seed=spec.seed,
            hashes=fingerprint(pipeline, window, calibration.inputs),
            sources=inputs.origins,
            versions=versions | {name: version(name) for name in LIBRARIES},
            platform=f"{platform.system()} {platform.machine()}",
        ),
    )


def files_of(
    calibration: CalibrationProblem, tables: Mapping[str, pd.DataFrame], groups: Mapping[str, Group]
) -> dict[str, bytes]:
    """All but the summary and the report."""
    pipeline = calibration.pipeline
    webhook = pipeline.spec.alerts.webhook  # often a secret, and run folders get shared
    texts = {
        "pipeline.toml": _RESOLVED_HEADER + tomli_w.dumps(_resolved(pipeline)),
        "as-written.toml": pipeline.text.replace(webhook, "(removed)") if webhook else pipeline.text,
        "model.toml": pipeline.model.text,
        "inputs.json": inputs_to_json(calibration.inputs),
        **{
            f"{name}.csv": to_csv(table)
            for name, table in {**tables, "data": calibration.window.to_frame()}.items()
        },
    }
    return {name: text.encode() for name, text in texts.items()} | {"posterior.nc": to_netcdf(groups)}


def _resolved(pipeline: Pipeline) -> dict[str, Any]:
    spec = pipeline.spec
    document = spec.model_dump(by_alias=True, exclude_none=True, exclude={"alerts", "vary"})
    document["vary"] = {
        name: each.model_dump(exclude_unset=True, exclude_none=True) for name, each in spec.vary.items()
    }
    for table in (document["data"], *document["observe"].values(), *document["vary"].values()):
        for key in ("file", "source", "url"):
            table.pop(key, None)
        for key in table.keys() & {"steps", "ramps"}:
            table[key] = {str(day): level for day, level in table[key].items()}
    fixed = {"name": pipeline.name, "model": "model.toml", "inputs": "inputs.json"}
    return {
        key: value
        for key, value in (document | fixed).items()
        if value not in ({}, "") or key == "equilibrium"
    }
