"""Arguments that several public functions share, in the form that the jobs take."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from calibrate.api.results import Run
from calibrate.pipeline.loading import Pipeline, Reference, load_pipeline


def pipeline_of(given: Reference | Run, overrides: Mapping[str, Any] | None) -> Pipeline:
    """Return the pipeline that is named, or the one that repeats a run."""
    if isinstance(given, Run):
        return given.pipeline(overrides)
    return load_pipeline(given, overrides)


def with_settings(overrides: Mapping[str, Any] | None, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the overrides, followed by each setting that is not None."""
    stated = {key: value for key, value in settings.items() if value is not None}
    return {**(overrides or {}), **stated}


def folder_or_none(out: str | Path | None) -> Path | None:
    return None if out is None else Path(out)
