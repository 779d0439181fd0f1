"""The forecaster for people with a file and no pipeline.

It is the bundled `forecast` pipeline, suited to their data. That is edited as text, so that the copy that
a run stores keeps its comments, for the user to edit in turn.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from calibrate.common.documents import as_document, to_toml
from calibrate.common.errors import InputError, suggest
from calibrate.common.paths import bundled
from calibrate.common.tomlfile import parse_toml, read_text
from calibrate.common.words import capitalised
from calibrate.ingest.files.frames import Frame
from calibrate.ingest.vocabulary import meaning
from calibrate.pipeline.data.sources import read_options
from calibrate.pipeline.loading import Pipeline, pipeline_from
from calibrate.pipeline.spec import Source
from calibrate.series.dataset import Dataset, open_dataset

ORIGIN = "the default forecaster"
LONGEST_NAME = 40  # characters, of a series; it is part of several parameters' names

_DATA_TABLE = re.compile(r"\n\[data\]\n.*?\n\n", re.DOTALL)
_OF_DEATHS = re.compile(r"\[(observe\.deaths|vary\.fatality)\]\n.*?\n\n|fatality = .*?\n", re.DOTALL)
_CASES_IN_A_NAME = re.compile(r"(?<=[_.])cases\b")
_LINE_WITH_POPULATION = re.compile(r'^(?P<key>reported|S) = ".*population.*"$', re.MULTILINE)
_WITHOUT_POPULATION = {
    "reported": "reported = 0.3",
    "S": 'S = "1e6 + 1000 * total_cases"  # the population is not known, so it is taken not to run out',
}


@dataclass(frozen=True)
class _Contents:
    """What the user's files hold."""

    dataset: Dataset
    regions: list[str]  # those that are to be forecast
    series_names: list[str]  # of the first of them


def default_pipeline(
    files: Sequence[Path | Frame],
    settings: Mapping[str, Any],
    reading: Mapping[str, Any],
    overrides: Mapping[str, Any],
    series: str | None = None,
) -> Pipeline:
    """`settings` are top-level keys, such as the region, and `reading` those of `[data]`."""
    text = read_text(bundled("pipelines") / "forecast.toml")
    contents = _contents(files, settings, reading, overrides)
    if contents:
        is_given = settings.get("population") or overrides.get("population")
        if not is_given and not all(map(contents.dataset.population, contents.regions)):
            text = _LINE_WITH_POPULATION.sub(lambda line: _WITHOUT_POPULATION[line["key"]], text)
        series = series or _series_in_place_of_cases(contents, overrides)
    if series:
        text = _for_series(text, series)

    sources = [str(file.absolute()) if isinstance(file, Path) else file for file in files]
    own_keys = to_toml({**as_document(settings), "data": {"file": sources, **as_document(reading)}})
    text = _DATA_TABLE.sub(lambda _: f"{own_keys}\n", text, count=1)
    document = parse_toml(text, ORIGIN)
    document["data"]["file"] = sources  # the text can only name a DataFrame
    pipeline = pipeline_from(document, overrides, name="forecast", origin=ORIGIN, text=text)
    return replace(pipeline, name=f"forecast {pipeline.spec.region or ''}".strip())


def _contents(
    files: Sequence[Path | Frame],
    settings: Mapping[str, Any],
    reading: Mapping[str, Any],
    overrides: Mapping[str, Any],
) -> _Contents | None:
    """None if they cannot be read. The pipeline's own checks will say why, and say it better."""
    overridden = {
        key.removeprefix("data."): value for key, value in overrides.items() if key.startswith("data.")
    }
    wanted = settings.get("regions") or [overrides.get("region") or settings.get("region")]
    try:
        dataset = open_dataset(files, read_options(Source(**as_document(reading) | overridden)))
        regions = dataset.subregions if wanted == ["all"] else [dataset.resolve(region) for region in wanted]
        return _Contents(dataset, regions, dataset.series_names(regions[0]))
    except (InputError, ValueError, IndexError):
        return None


def _series_in_place_of_cases(contents: _Contents, overrides: Mapping[str, Any]) -> str | None:
    """The files' only series, if they have no cases and the user has chosen none."""
    names = contents.series_names
    if "cases" in names or any(key.endswith(".series") for key in overrides):
        return None
    if len(names) > 1:
        raise InputError(
            f"there is no series 'cases'. Name the one to forecast with --series. {suggest('', names)}"
        )
    return names[0] if names and not contents.dataset.is_nameless else None


def _for_series(text: str, series: str) -> str:
    """The same pipeline, with this series in the place of cases, and no deaths that follow them."""
    subject = meaning(series)[0] or series
    if subject == "cases":
        return text
    text = _OF_DEATHS.sub("", text)
    text = _CASES_IN_A_NAME.sub(_as_a_name(subject), text)
    own_keys = to_toml({"label": capitalised(subject), "series": series}).lstrip()
    return text.replace('label = "Cases"\n', own_keys)


def _as_a_name(words: str) -> str:
    name = re.sub(r"[^a-z0-9]+", "_", words.lower()).strip("_")[:LONGEST_NAME]
    return name if name[:1].isalpha() else f"n{name}"
