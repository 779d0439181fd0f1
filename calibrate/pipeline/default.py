"""The forecaster for people with a file and no pipeline."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from calibrate.common.documents import as_document, to_toml
from calibrate.common.errors import InputError, suggest
from calibrate.common.paths import bundled
from calibrate.common.tomlfile import parse_toml, read_text
from calibrate.common.words import capitalised
from calibrate.ingest.files.frames import Frame
from calibrate.ingest.vocabulary import meaning
from calibrate.pipeline.loading import Pipeline, pipeline_from
from calibrate.pipeline.reader import read_options
from calibrate.pipeline.spec import Source
from calibrate.series.dataset import open_dataset

ORIGIN = "the default forecaster"
_WITHOUT_POPULATION = {
    "reported": "reported = 0.3",
    "S": 'S = "1e6 + 1000 * total_cases"  # the population is not known, so it is taken not to run out',
}


def default_pipeline(
    files: Sequence[Path | Frame],
    settings: Mapping[str, Any],
    reading: Mapping[str, Any],
    overrides: Mapping[str, Any],
    series: str | None = None,
) -> Pipeline:
    """The bundled `forecast` pipeline, written out for these files, with its comments, for the user to edit."""
    sources = [str(file.absolute()) if isinstance(file, Path) else file for file in files]
    tables = to_toml({**as_document(settings), "data": {"file": sources, **as_document(reading)}})
    usual = _suited(
        read_text(bundled("pipelines") / "forecast.toml"), files, settings, reading, overrides, series
    )
    text = re.sub(r"\n\[data\]\n.*?\n\n", lambda _: f"{tables}\n", usual, count=1, flags=re.DOTALL)
    document = parse_toml(text, ORIGIN)
    document["data"]["file"] = sources
    pipeline = pipeline_from(document, overrides, name="forecast", origin=ORIGIN, text=text)
    return replace(pipeline, name=f"forecast {pipeline.spec.region or ''}".strip())


def _suited(
    text: str,
    files: Sequence[Path | Frame],
    settings: Mapping[str, Any],
    reading: Mapping[str, Any],
    overrides: Mapping[str, Any],
    series: str | None,
) -> str:
    """For a series other than cases, or a place whose population is unknown."""
    given = {key.removeprefix("data."): value for key, value in overrides.items() if key.startswith("data.")}
    try:
        dataset = open_dataset(files, read_options(Source(**{**as_document(reading), **given})))
        many = settings.get("regions") or [overrides.get("region") or settings.get("region")]
        regions = dataset.subregions if many == ["all"] else [dataset.resolve(each) for each in many]
        names = dataset.series_names(regions[0])
    except (InputError, ValueError, IndexError):  # the pipeline's own checks say it better
        return _of_series(text, series) if series else text
    if not (
        settings.get("population") or overrides.get("population") or all(map(dataset.population, regions))
    ):
        text = re.sub(
            r'(?m)^(reported|S) = ".*population.*"$', lambda line: _WITHOUT_POPULATION[line[1]], text
        )
    is_settled = "cases" in names or any(key.endswith(".series") for key in overrides)
    if series or is_settled:
        return _of_series(text, series) if series else text
    if len(names) > 1:
        raise InputError(
            f"there is no series 'cases'. Name the one to forecast with --series. {suggest('', names)}"
        )
    return _of_series(text, names[0]) if names and not dataset.is_nameless else text


def _of_series(text: str, series: str) -> str:
    """The same pipeline, with this series in the place of cases, and no deaths that follow them."""
    if (known := meaning(series)[0] or series) == "cases":
        return text
    name = re.sub(r"^(?=\d|$)", "n", re.sub(r"[^a-z0-9]+", "_", known.lower()).strip("_")[:40])
    text = re.sub(
        r"\[(observe\.deaths|vary\.fatality)\]\n.*?\n\n|fatality = .*?\n", "", text, flags=re.DOTALL
    )
    text = re.sub(r"(?<=[_.])cases\b", name, text)
    return text.replace(
        'label = "Cases"\n', to_toml({"label": capitalised(known), "series": series}).lstrip()
    )
