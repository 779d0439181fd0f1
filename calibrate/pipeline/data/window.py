"""The data as used: cleaned, and cut to the pipeline's window."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from calibrate.common.arrays import Floats
from calibrate.common.clock import Moment
from calibrate.common.errors import InputError, located
from calibrate.common.names import Name
from calibrate.common.time_grid import TimeGrid
from calibrate.pipeline.data.driving import Driving, driving_values
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.data.preparing import cleaned, why_empty, within_window
from calibrate.pipeline.data.sizes import sizes_of
from calibrate.pipeline.data.span import grid_of, span_of
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Observe, SeriesKey, SeriesRequest, Spec
from calibrate.series.completeness import incompleteness_warning
from calibrate.series.series import Note, Series

POPULATION = Name("population")
STALE_AFTER = 13  # days without an observation: two weekly reports are then missing


@dataclass(frozen=True)
class Window:
    start: Any  # a moment of the grid's clock
    end: Any
    grid: TimeGrid
    observed: Mapping[Name, Series]
    driving: Mapping[Name, Floats]  # a value for each interval between ticks
    constants: Mapping[Name, float]  # names that expressions may use, such as `population`
    notes: tuple[Note, ...]
    warnings: tuple[str, ...]
    cleaned: Mapping[Name, Series]  # each observed series from its beginning

    @property
    def last_tick(self) -> int:
        return self.grid.tick(self.end)

    def to_frame(self) -> pd.DataFrame:
        frames = [series.to_frame().assign(observation=name) for name, series in self.observed.items()]
        return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True)
class _Observed:
    """One observed series, at each stage from its file to the fit."""

    request: SeriesRequest
    table: Observe
    whole: Series  # as published, past the window's end
    published: Series  # up to that end
    cleaned: Series
    fitted: Series


def cut_window(pipeline: Pipeline, inputs: Inputs) -> Window:
    spec = pipeline.spec
    requests = spec.requests
    with located(pipeline.origin):
        clean = _cleaned(inputs, requests)
        available = {name: clean[key] for name in spec.observe if (key := SeriesKey.observed(name)) in clean}
        start, end = span_of(spec, available, inputs)
        every = {
            name: _cut(name, spec, requests, inputs, series, start, end) for name, series in available.items()
        }
        observed = {name: each for name, each in every.items() if len(each.fitted.values)}
        if not observed:
            raise InputError(f"the window from {start} to {end} is empty. Check `start` and `end`.")
        fitted = {name: each.fitted for name, each in observed.items()}
        grid = grid_of(spec, start, end, fitted)
        driving = _driving(requests, clean, grid, end)
    notes = [*_notes(observed, end), *(note for each in driving.values() for note in each.notes)]
    warnings = [
        *(
            f"There are no observations of {name} in the window, so it is not fitted."
            for name in every
            if name not in observed
        ),
        *(warning for name, each in observed.items() for warning in _warnings(name, each, spec, end)),
    ]
    return Window(
        start=start,
        end=end,
        grid=grid,
        observed=fitted,
        driving={name: each.levels for name, each in driving.items()},
        constants=_constants(observed, inputs, start),
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(warnings),
        cleaned={
            name: each.cleaned.between(each.table.since, each.table.to) for name, each in observed.items()
        },
    )


def _cleaned(inputs: Inputs, requests: Mapping[SeriesKey, SeriesRequest]) -> dict[SeriesKey, Series]:
    clean = {}
    for key, series in inputs.series.items():
        with located(str(key)):
            clean[key] = cleaned(series, requests[key])
    return clean


def _cut(
    name: Name,
    spec: Spec,
    requests: Mapping[SeriesKey, SeriesRequest],
    inputs: Inputs,
    clean: Series,
    start: Moment,
    end: Moment,
) -> _Observed:
    """Only an optional series may have nothing in the window."""
    key = SeriesKey.observed(name)
    table = spec.observe[name]
    fitted = within_window(clean, table, start, end)
    if not len(fitted.values) and not table.optional:
        raise InputError(f"{key}: {why_empty(inputs.whole[key], start, end)}")
    return _Observed(requests[key], table, inputs.whole[key], inputs.series[key], clean, fitted)


def _driving(
    requests: Mapping[SeriesKey, SeriesRequest],
    clean: Mapping[SeriesKey, Series],
    grid: TimeGrid,
    end: Moment,
) -> dict[Name, Driving]:
    driving = {}
    for key, request in requests.items():
        if request.observe is None:
            with located(str(key)):
                driving[key.name] = driving_values(clean[key], grid, end, are_counts=request.wants_counts)
    return driving


def _constants(observed: Mapping[Name, _Observed], inputs: Inputs, start: Moment) -> dict[Name, float]:
    constants = {POPULATION: inputs.population} if inputs.population else {}
    constants |= {Name.of(POPULATION, [region]): size for region, size in inputs.populations.items()}
    for name, each in observed.items():
        constants |= sizes_of(name, each.fitted, each.published, start, summed=each.request.wants_counts)
    return constants


def _notes(observed: Mapping[Name, _Observed], end: Moment) -> list[Note]:
    """Those within the window, and then those of a silence that cut it short. Each names its series' group."""
    notes = [(name, note) for name, each in observed.items() for note in each.fitted.notes]
    for name, each in observed.items():
        notes += [
            (name, note) for note in each.published.between(end, None).notes if note.kind == "unreported"
        ]
    return [replace(note, series=Name.of(note.series, name.labels)) for name, note in notes]


def _warnings(name: Name, observed: _Observed, spec: Spec, end: Moment) -> Iterator[str]:
    """Of a series that stops early, or whose last observations look incomplete."""
    last = observed.fitted.dates[-1].item()
    data_end = spec.end or observed.published.through or end
    is_meant_to_stop = observed.table.to or observed.table.trials
    if not is_meant_to_stop and spec.clock.age_in_days(last, data_end) > STALE_AFTER:
        yield f"The last observation of {name} is of {last}, long before the data's end. Nothing later is known."
    if not observed.table.flow or last != observed.published.dates[-1].item():
        return
    # Observations that were cut from the middle of a file have had their time to be completed.
    is_latest = observed.request.source.as_of or observed.cleaned.dates[-1] == observed.whole.dates[-1]
    if is_latest and (text := incompleteness_warning(observed.cleaned)):
        yield f"{name}: {text}"
