"""A run's `inputs.json`: writing it, and reading it in place of the sources."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.common.clock import clock_of
from calibrate.common.errors import InputError
from calibrate.common.jsonfile import FORMAT_VERSION, read_json
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.spec import SeriesKey, SeriesRequest, Spec
from calibrate.series.history import History
from calibrate.series.series import Note, Series

_READ_AGAIN = "Remove the `inputs` line to read the sources again."


def inputs_to_json(inputs: Inputs) -> str:
    longer = {key: series for key, series in inputs.whole.items() if series is not inputs.series[key]}
    stored = {
        "format_version": FORMAT_VERSION,
        "region": inputs.region,
        "population": inputs.population,
        "populations": inputs.populations,
        "origins": inputs.origins,
        "end": inputs.end,
        "location": inputs.location,
        "series": _written(inputs.series),
        "whole": _written(longer),
        "histories": {str(key): asdict(history) for key, history in inputs.histories.items()},
        "earlier": [_written(week) for week in inputs.earlier],
    }
    return json.dumps(
        stored, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value)
    )


def stored_inputs(spec: Spec, path: Path, text: str | None) -> Inputs:
    """The inputs in that file, or in `text` if it is in memory, for a pipeline that may have been edited."""
    stored = _inputs_from_json(path, text)
    requests = spec.requests
    _check_serves(stored, spec, requests)
    keys = [key for key in stored.series if key in requests]
    if spec.end == stored.end:
        series = {key: stored.series[key] for key in keys}
        earlier = tuple({key: week[key] for key in keys} for week in stored.earlier)
    else:
        series = {key: stored.whole[key].between(None, spec.end) for key in keys}
        earlier = ()
    population = spec.population or stored.population
    return replace(stored, series=series, earlier=earlier, population=population, end=spec.end)


def _check_serves(stored: Inputs, spec: Spec, requests: Mapping[SeriesKey, SeriesRequest]) -> None:
    if spec.regions or spec.region not in (None, stored.region, stored.location):
        raise InputError(f"the stored data are of {stored.region or 'one region'} alone. {_READ_AGAIN}")
    for key, request in requests.items():
        if request.source.file or request.source.source:
            raise InputError(
                f"the stored data would be used instead of those that {key} names. {_READ_AGAIN}"
            )
        if key not in stored.series and not request.is_optional:
            raise InputError(f"the stored data hold nothing for {key}. {_READ_AGAIN}")


def _inputs_from_json(path: Path, text: str | None) -> Inputs:
    """The keys that are read with `get` are absent from runs of 0.1.0."""
    stored = read_json(path, text)
    try:
        series = _read(stored["series"])
        histories = stored.get("histories", {})
        return Inputs(
            series=series,
            whole=series | _read(stored["whole"]),
            region=stored["region"],
            population=stored["population"],
            origins=tuple(stored["origins"]),
            end=_moment(stored["end"]),
            location=stored["location"],
            populations=stored.get("populations", {}),
            histories={SeriesKey.parse(key): _history(**history) for key, history in histories.items()},
            earlier=tuple(map(_read, stored.get("earlier", ()))),
        )
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}: is not the inputs.json of a stored run. Check the path.") from None


def _written(many: Mapping[SeriesKey, Series]) -> dict[str, Any]:
    return {str(key): _series_to_json(series) for key, series in many.items()}


def _read(many: Mapping[str, Any]) -> dict[SeriesKey, Series]:
    return {SeriesKey.parse(key): _series_from_json(series) for key, series in many.items()}


def _series_to_json(series: Series) -> dict[str, Any]:
    return {
        "name": series.name,
        "region": series.region,
        "kind": series.kind,
        "dates": series.dates,
        "values": series.values,
        "days": series.days,
        "notes": [asdict(note) for note in series.notes],
        "opening": series.opening,
        "verbatim": series.verbatim,
        "through": series.through,
        "margins": series.margins,
        "beside": series.optional_columns,
    }


def _series_from_json(stored: Mapping[str, Any]) -> Series:
    clock = clock_of(next(iter(stored["dates"]), None))
    columns = stored.get("beside", {})
    if trials := stored.get("trials"):  # version 0.2.0 kept them by date
        columns = {"trials": [trials.get(day, 0) for day in stored["dates"]]}
    series = Series(
        name=stored["name"],
        region=stored["region"],
        kind=stored["kind"],
        dates=np.array(stored["dates"], dtype=clock.moment_type),
        values=np.array(stored["values"], dtype=float),
        days=np.array(stored["days"], dtype=clock.period_type),
        notes=tuple(Note(**note | {"date": _moment(note["date"])}) for note in stored["notes"]),
        opening=stored["opening"],
        verbatim=stored["verbatim"],
        through=_moment(stored["through"]),
        margins=stored.get("margins", {}),
    )
    return series.with_optional_columns(
        {key: np.array(column, dtype=float) for key, column in columns.items()}
    )


def _history(regions: list[str], today: str, totals: Any, endings: Any) -> History:
    return History(tuple(regions), date.fromisoformat(today), np.array(totals), np.array(endings))


def _moment(stored: Any) -> Any:
    """JSON holds a date as text. A number, or None, is as it was."""
    return date.fromisoformat(stored) if isinstance(stored, str) else stored
