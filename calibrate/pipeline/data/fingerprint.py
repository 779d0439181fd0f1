"""Hashes of all that decides a fit. An update refits when one changes, and a checkpoint is named by them."""

import hashlib
import json
from typing import Any

from calibrate._version import __version__
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.data.window import Window
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Spec
from calibrate.series.series import Series


def fingerprint(pipeline: Pipeline, window: Window, inputs: Inputs | None = None) -> dict[str, str]:
    """Of the data, the settings, the model and the version. With `inputs`, also of what a forecast learns from."""
    data: list[Any] = [
        [(name, *_contents(series)) for name, series in window.observed.items()],
        [(name, levels.tolist()) for name, levels in window.driving.items()],
        [window.start, window.end, window.constants],
    ]
    forecast = pipeline.spec.forecast
    if inputs and forecast and (forecast.pool or forecast.burnout):
        data += [series.values.tolist() for series in window.cleaned.values()]
        data += [history.totals.tolist() for history in inputs.histories.values()]
    return {
        "data": _hash(data),
        "pipeline": _hash(_settings(pipeline.spec)),
        "model": _hash(pipeline.model.text),
        "version": __version__,
    }


def _contents(series: Series) -> list[Any]:
    optional = [(heading, column.tolist()) for heading, column in series.optional_columns.items()]
    return [
        series.dates.tolist(),
        series.values.tolist(),
        series.days.tolist(),
        *series.margins.items(),
        *optional,
    ]


def _settings(spec: Spec) -> dict[str, Any]:
    """Without the keys that only say where things are, or that change no result."""
    places = dict.fromkeys(("file", "source", "url"), True)
    ignored: Any = {
        **dict.fromkeys(("name", "inputs", "model", "alerts", "region"), True),
        "data": places,
        "observe": {"__all__": places},
        "vary": {"__all__": places},
        "fit": {"guess"},
    }
    return spec.model_dump(mode="json", exclude=ignored)


def _hash(contents: Any) -> str:
    return hashlib.sha256(json.dumps(contents, default=str).encode()).hexdigest()
