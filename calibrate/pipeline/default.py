"""The forecaster for people with a file and no pipeline."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from calibrate.paths import bundled
from calibrate.pipeline.loading import Pipeline, parse_pipeline
from calibrate.tomlfile import read_text


def default_pipeline(
    files: Sequence[str | Path],
    settings: Mapping[str, Any],
    reading: Mapping[str, Any],
    overrides: Mapping[str, Any],
) -> Pipeline:
    """The bundled `forecast` pipeline, written out for these files, with its comments, for the user to edit."""
    data = {"file": [str(Path(file).absolute()) for file in files], **reading}
    given = {key: value for key, value in settings.items() if value is not None}
    tables = tomli_w.dumps(
        {**given, "data": {key: value for key, value in data.items() if value is not None}}
    )
    text = re.sub(
        r"\n\[data\]\n.*?\n\n",
        lambda _: f"{tables}\n",
        read_text(bundled("pipelines") / "forecast.toml"),
        count=1,
        flags=re.DOTALL,
    )
    pipeline = parse_pipeline(text, "forecast", "the default forecaster", Path(), overrides)
    return replace(pipeline, name=f"forecast {pipeline.spec.region or ''}".strip())
