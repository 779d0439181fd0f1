"""The data as used: cleaned, and cut to the pipeline's window."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from calibrate._version import __version__
from calibrate.common.arrays import Floats
from calibrate.common.clock import Clock, Moment, later, since
from calibrate.common.errors import InputError, located
from calibrate.common.names import cell_name, labels_of
from calibrate.ingest.vocabulary import RUNNING_LEVELS
from calibrate.pipeline.driving import driving_values, why_empty
from calibrate.pipeline.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import MAX_DAYS, MAX_TICKS, Observe, Source, Spec
from calibrate.pipeline.times import needing_days, stated_moments
from calibrate.series.cleaning import Policy, clean
from calibrate.series.completeness import completed, suspicion
from calibrate.series.series import Note, Series

STALE_AFTER = 13  # days
LONGEST_SILENCE = 6  # days without a report, at the end, that still count as data
LONGEST_FORECAST_SILENCE = 35


@dataclass(frozen=True)
class Window:
    start: Any  # a date, or a number if time is one
    end: Any
    clock: Clock
    observed: Mapping[str, Series]
    driving: Mapping[str, Floats]  # a value for each of the clock's days
    constants: Mapping[str, float]  # names that expressions may use, such as `population`
    notes: tuple[Note, ...]
    warnings: tuple[str, ...]
    cleaned: Mapping[str, Series]  # each observed series from its beginning

    @property
    def days(self) -> int:
        return self.clock.tick(self.end)

    def to_frame(self) -> pd.DataFrame:
        frames = [series.to_frame().assign(observation=name) for name, series in self.observed.items()]
        return pd.concat(frames, ignore_index=True)


def cut_window(pipeline: Pipeline, inputs: Inputs) -> Window:
    spec, sources = pipeline.spec, pipeline.spec.sources
    with located(pipeline.origin):
        prepared = {}
        for key, series in inputs.series.items():
            with located(key):
                prepared[key] = _prepared(series, spec, key, sources[key])
        tables = {name: table for name, table in spec.observe.items() if f"observe.{name}" in prepared}
        start, end = _span(spec, {name: prepared[f"observe.{name}"] for name in tables}, inputs)
        observed, warnings, driving = {}, [], {}
        constants = {"population": inputs.population} if inputs.population else {}
        constants |= {cell_name("population", [label]): size for label, size in inputs.populations.items()}
        for name, table in tables.items():
            whole = prepared[f"observe.{name}"]
            series = _within(whole, table, start, end)
            if len(series.values):
                observed[name] = series
                constants |= _sizes(name, series, inputs.series[f"observe.{name}"], start, bool(table.flow))
            elif table.optional:
                warnings.append(f"There are no reports of {name} in the window, so it is not fitted.")
            else:
                raise InputError(f"observe.{name}: {why_empty(inputs.whole[f'observe.{name}'], start, end)}")
        if not observed:
            raise InputError(f"the window from {start} to {end} is empty. Check `start` and `end`.")
        notes = [_whose(name, note) for name, series in observed.items() for note in series.notes]
        for name, series in observed.items():
            published, last = inputs.series[f"observe.{name}"], series.dates[-1].item()
            notes += [
                _whose(name, note) for note in published.between(end, None).notes if note.kind == "unreported"
            ]
            if (
                spec.is_dated
                and not (tables[name].to or tables[name].trials)
                and ((spec.end or published.through or end) - last).days > STALE_AFTER
            ):
                warnings.append(
                    f"The last report of {name} is of {last}, long before the data's end. Nothing later is known."
                )
            if tables[name].flow and spec.is_dated and last == published.dates[-1].item():
                warnings += _if_incomplete(
                    name, prepared[f"observe.{name}"], inputs, sources[f"observe.{name}"]
                )
        clock = _clock(spec, start, end, observed)
        for name in (name for name, table in spec.vary.items() if table.series):
            with located(f"vary.{name}"):
                driving[name] = driving_values(
                    prepared[f"vary.{name}"], clock, end, notes, are_counts=spec.wants_counts(f"vary.{name}")
                )
    notes = list(dict.fromkeys(notes))
    cleaned = {
        name: prepared[f"observe.{name}"].between(tables[name].since, tables[name].to) for name in observed
    }
    return Window(start, end, clock, observed, driving, constants, tuple(notes), tuple(warnings), cleaned)


def fingerprint(pipeline: Pipeline, window: Window, inputs: Inputs | None = None) -> dict[str, str]:
    """Hashes of all that decides a fit; with `inputs`, also of what its forecast learns from."""
    unread = dict.fromkeys(("file", "source", "url"), True)
    ignored: Any = {"data": unread, "observe": {"__all__": unread}, "vary": {"__all__": unread}}
    ignored |= {"fit": {"guess"}, **dict.fromkeys(("name", "inputs", "model", "alerts", "region"), True)}
    settings = pipeline.spec.model_dump(mode="json", exclude=ignored)
    data: list[Any] = [
        [
            (
                name,
                each.dates.tolist(),
                each.values.tolist(),
                each.days.tolist(),
                *each.margins.items(),
                *((role, column.tolist()) for role, column in each.beside.items()),
            )
            for name, each in window.observed.items()
        ],
        [(name, daily.tolist()) for name, daily in window.driving.items()],
        [window.start, window.end, window.constants],
    ]
    if inputs and (forecast := pipeline.spec.forecast) and (forecast.pool or forecast.burnout):
        data += [each.values.tolist() for each in window.cleaned.values()]
        data += [each.totals.tolist() for each in inputs.histories.values()]
    parts = {"data": data, "pipeline": settings, "model": pipeline.model.text}
    hashes = {
        key: hashlib.sha256(json.dumps(part, default=str).encode()).hexdigest() for key, part in parts.items()
    }
    return hashes | {"version": __version__}


def _prepared(series: Series, spec: Spec, key: str, source: Source) -> Series:
    section, _, name = key.partition(".")
    policy = source.model_dump(include={"negatives", "backlogs"}, exclude_none=True)
    if section == "observe" and spec.observe[name].running_total and not policy:
        return series  # to replace one count would move every later total off the published one
    if spec.wants_counts(key) and series.kind == "level":
        if series.name not in RUNNING_LEVELS:
            raise InputError(
                f"'{series.name}' is a level, not a count of events. Use `compartment`, not `flow`."
            )
        series = series.increments()
    if series.verbatim:
        return series
    return clean(series, Policy(**policy))


def _if_incomplete(name: str, series: Series, inputs: Inputs, source: Source) -> list[str]:
    """Reports that were cut from the middle of a file have had their time."""
    is_latest = source.as_of or series.dates[-1] == inputs.whole[f"observe.{name}"].dates[-1]
    text = suspicion(series) if is_latest else None
    return [f"{name}: {text}"] if text else []


def _whose(name: str, note: Note) -> Note:
    return replace(note, series=cell_name(note.series, labels_of(name)))


def _span(spec: Spec, observed: Mapping[str, Series], inputs: Inputs) -> tuple[Any, Any]:
    reported = {name: series for name, series in observed.items() if len(series.dates)}
    if not reported:
        name = next(iter(observed))
        raise InputError(
            f"observe.{name}: {why_empty(inputs.whole[f'observe.{name}'], spec.start, spec.end)}"
        )
    leading = [
        series for name, series in reported.items() if not spec.observe[name].optional
    ] or reported.values()
    end = max(series.dates[-1].item() for series in leading)
    # Final zeros that were judged to be no report must not move the weeks that are forecast.
    quiet = max(end, *(series.through or end for series in leading)) if spec.is_dated else end
    if quiet != end and (spec.end or spec.forecasting):
        longest = LONGEST_FORECAST_SILENCE if spec.forecasting else LONGEST_SILENCE
        end = quiet if ((spec.end or quiet) - end).days <= longest else end
    fitted_end: Any = min(end, later(max(series.dates[-1].item() for series in leading), LONGEST_SILENCE))
    start = _earliest_start(spec) if isinstance(spec.start, str) else spec.start
    if start is None:
        start = min(
            later(series.dates[0].item(), -series.days[0].item() * bool(spec.observe[name].flow))
            for name, series in reported.items()
        )
    if not spec.is_dated and start == end:  # all was measured at the start
        end = spec.end or end
    if spec.window:
        start = max(start, fitted_end - timedelta(spec.window))
    if start >= end:
        name = next(iter(reported))
        raise InputError(f"observe.{name}: {why_empty(inputs.whole[f'observe.{name}'], start, spec.end)}")
    return start, end


def _earliest_start(spec: Spec) -> Moment:
    from calibrate.pipeline.fitted_times import earliest  # which needs the numerics

    with located("start"):
        return earliest(spec.start, is_dated=spec.is_dated)


def _clock(spec: Spec, start: Moment, end: Moment, observed: Mapping[str, Series]) -> Clock:
    span = float(since(start, end))
    if spec.is_dated and span <= MAX_DAYS:
        return Clock(start)
    for key in needing_days(spec):
        raise InputError(f"{key}: the window is over its limit of {MAX_DAYS} days. Set `start` or `window`.")
    needed: list[Any] = [[span], *([since(start, moment)] for _, moment in stated_moments(spec))]
    for name, series in observed.items():
        ends = since(start, series.dates)
        needed += [ends, ends - series.days * bool(spec.observe[name].flow)]
    times = np.unique(np.concatenate(needed))
    if len(times := times[(times >= 0) & (times <= span)]) > MAX_TICKS:
        raise InputError(f"the reports have over the limit of {MAX_TICKS:,} times. Set `start` or `end`.")
    return Clock.through(
        start, times, (spec.time_unit or "unit").removesuffix("s") if not spec.is_dated else "day"
    )


def _within(series: Series, table: Observe, start: Any, end: Any) -> Series:
    if table.running_total:
        series = _from_the_first_total(series.cumulative(), series.opening)
    first = start if table.since is None else max(start, table.since)
    series = series.between(first, end if table.to is None else min(end, table.to))
    if table.flow:  # the model knows nothing of days before its start
        series = series.select(since(start, series.dates) >= series.days * (1 - 1e-6))
    if table.every and table.flow:
        return _pooled(series, table.every)
    return series


def _from_the_first_total(totals: Series, opening: float) -> Series:
    """A file's first total is no count, but it is a total."""
    for note in (note for note in totals.notes if note.kind == "opening" and len(totals.dates)):
        if np.datetime64(note.date) == totals.dates[0] - totals.days[0]:
            return replace(
                totals,
                dates=np.append(np.datetime64(note.date), totals.dates),
                values=np.append(opening, totals.values),
                days=np.append(1, totals.days),
                notes=tuple(each for each in totals.notes if each is not note),
            )
    return totals


def _pooled(series: Series, length: int) -> Series:
    """Adjoining reports added up into periods of `length` days, counted back from the last."""
    if not len(series.dates):
        return series
    period = (series.dates[-1] - series.dates).astype(np.int64) // length
    adjoins = series.dates[1:] - series.days[1:] == series.dates[:-1]
    firsts = np.flatnonzero(np.append(True, (np.diff(period) != 0) | ~adjoins))
    lasts = np.append(firsts[1:], len(period)) - 1
    pooled = replace(series, dates=series.dates[lasts], days=np.add.reduceat(series.days, firsts))
    if "complete" in series.beside:
        final = completed(series).values + 1e-9
        weights = {key: np.add.reduceat(final * column, firsts) for key, column in series.beside.items()}
        pooled = replace(
            pooled, beside={key: each / np.add.reduceat(final, firsts) for key, each in weights.items()}
        )
    return pooled.with_bounds(np.add.reduceat(series.bounds, firsts, axis=1))


def _sizes(name: str, series: Series, published: Series, start: date, summed: bool) -> dict[str, float]:
    """The series' size, for priors and starting values that must suit any region or window."""
    if not summed:
        return {f"first_{name}": float(series.values[0])}
    if not series.is_dated:
        first, total = max(series.values[0], 0.5) / series.days[0], max(series.values.sum(), 0.5)
        return {f"first_{name}": float(first), f"total_{name}": float(total)}
    week = series.dates - series.days < series.dates[0] - series.days[0] + np.timedelta64(7, "D")
    first = max(series.values[week].sum(), 0.5) / series.days[week].sum()
    sizes = {f"first_{name}": float(first), f"total_{name}": max(float(series.values.sum()), 0.5)}
    sizes[f"swing_{name}"] = _swing(completed(series))
    sizes[f"report_days_{name}"] = float(series.days[-3:].mean())
    sizes[f"years_{name}"] = min(float(since(published.dates[0].item(), series.dates[-1])) / 364, 2.0)
    if published.kind == "level":
        sizes[f"level_{name}"] = float(np.interp(0, since(start, published.dates), published.values))
    return sizes


def _swing(series: Series) -> float:
    """The root mean square change in the weekly log growth rate. The 30 keeps chance out of small counts."""
    weeks = _pooled(series, 7)
    whole = weeks.days >= 5
    changes = np.diff(np.log(np.maximum(7 * weeks.values[whole] / weeks.days[whole], 0) + 30), 2)
    return float(np.sqrt(np.mean(changes**2))) if len(changes) else 0.0
