"""The runs and pipelines in a comparison, and whether they can be compared at all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, cast

import numpy as np

from calibrate.common.arrays import Dates, Flags, Floats
from calibrate.common.errors import InputError, suggest
from calibrate.common.words import listed
from calibrate.objective.observations import Observation
from calibrate.pipeline.assembly import assemble
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.loading import Pipeline, Reference, load_pipeline
from calibrate.runs.stored import StoredRun, run_named

MAX_ENTRIES = 8


@dataclass(frozen=True)
class Reports:
    """The reports of one observation that are scored."""

    observation: Observation
    kept: Flags

    @property
    def dates(self) -> Dates:
        return np.asarray(self.observation.series.dates[self.kept])

    @property
    def values(self) -> Floats:
        return self.observation.observed[self.kept]

    def __str__(self) -> str:
        span = f"from {self.dates[0]} to {self.dates[-1]}"
        return f"{len(self.dates)} reports of {self.observation.name} {span} that total {self.values.sum():,.10g}"


@dataclass(frozen=True)
class Entry:
    name: str
    pipeline: Pipeline
    inputs: Inputs
    reports: dict[str, Reports]  # by the name that the first entry gives the same series
    unknowns: int
    run: StoredRun | None


def open_entries(
    references: Sequence[Reference | StoredRun],
    overrides: Mapping[str, Any],
    *,
    series: Sequence[str],
    shared: bool,
) -> list[Entry]:
    """Nothing is fitted yet, so a refusal is quick."""
    if not 2 <= len(references) <= MAX_ENTRIES:
        raise InputError(f"a comparison takes 2 to {MAX_ENTRIES} runs or pipelines, not {len(references)}.")
    entries = [_open(each, overrides) for each in references]
    names = [each.name for each in entries]
    entries = [
        replace(_restricted(each, series), name=each.name + f" ({number})" * (names.count(each.name) > 1))
        for number, each in enumerate(entries, 1)
    ]
    entries = [_renamed(each, entries[0]) for each in entries]
    if shared:
        entries = _overlap(entries)
    for each in entries[1:]:
        _require_comparable(entries[0], each, shared)
    return entries


def _open(reference: Reference | StoredRun, overrides: Mapping[str, Any]) -> Entry:
    run = run_named(reference)
    if run and overrides:
        raise InputError(
            f"{run.place}: is already fitted, so --set cannot change it. Name its pipeline instead."
        )
    pipeline = run.pipeline() if run else load_pipeline(cast(Reference, reference), overrides)
    if pipeline.spec.regions:
        raise InputError(
            f"{pipeline.origin}: has many regions. Compare one at a time, with --set region=NAME."
        )
    calibration = assemble(pipeline)
    inputs, problem = calibration.inputs, calibration.problem
    reports = {each.name: Reports(each, np.ones(len(each.observed), bool)) for each in problem.observations}
    return Entry(pipeline.name, pipeline, inputs, reports, problem.dimension, run)


def _restricted(entry: Entry, series: Sequence[str]) -> Entry:
    """A series is named by its table in the pipeline, or by its name in the data."""
    kept: dict[str, Reports] = {}
    for wanted in series:
        found = {
            key: each for key, each in entry.reports.items() if wanted in (key, each.observation.series.name)
        }
        if not found:
            raise InputError(f"{entry.name} is not fitted to '{wanted}'. {suggest(wanted, entry.reports)}")
        kept |= found
    return replace(entry, reports=kept or entry.reports)


def _renamed(entry: Entry, first: Entry) -> Entry:
    """Tables that read the same series are paired, whatever their pipelines call them."""
    left, paired = dict(entry.reports), {}
    for key, ours in first.reports.items():
        alike = [
            name
            for name, each in left.items()
            if each.observation.series.name == ours.observation.series.name
        ]
        if candidates := [key] * (key in alike) + alike + [key] * (key in left):
            paired[key] = left.pop(candidates[0])
    return replace(
        entry, reports=paired | {f"{key} (its own)" if key in paired else key: left[key] for key in left}
    )


def _overlap(entries: list[Entry]) -> list[Entry]:
    """Only the reports that every entry has."""
    if not all(each.pipeline.spec.clock.is_like(entries[0].pipeline.spec.clock) for each in entries):
        return entries
    dates = {
        key: reduce(np.intersect1d, (each.reports[key].dates for each in entries))
        for key in entries[0].reports
        if all(key in each.reports for each in entries)
    }
    if not (dates := {key: common for key, common in dates.items() if len(common)}):
        raise InputError(
            f"{listed(each.name for each in entries)} share no report. Fit them to the same data."
        )

    def cut(reports: Reports, common: Dates) -> Reports:
        return replace(reports, kept=np.isin(reports.dates, common))

    return [
        replace(each, reports={key: cut(each.reports[key], dates[key]) for key in dates}) for each in entries
    ]


def _require_comparable(first: Entry, other: Entry, shared: bool) -> None:
    pair = f"{first.name} and {other.name}"
    remedy = "Fit them to the same data" + ", or add --shared to score only the reports that all have" * (
        not shared
    )
    if first.reports.keys() != other.reports.keys():
        how = f"{listed(first.reports)}, against {listed(other.reports)}"
        raise InputError(f"{pair} are fitted to different data: {how}. {remedy}.")
    for key, ours in first.reports.items():
        theirs = other.reports[key]
        if ours.dates.dtype != theirs.dates.dtype or not np.array_equal(ours.dates, theirs.dates):
            raise InputError(f"{pair} are fitted to different data: {ours}, against {theirs}. {remedy}.")
        for row in np.flatnonzero(ours.values != theirs.values):
            raise InputError(
                f"{pair} are fitted to different data: {key} on {ours.dates[row]} is {ours.values[row]:,.10g}, "
                f"against {theirs.values[row]:,.10g}. Give them one source, region and way of cleaning."
            )
        noises = ours.observation.noise, theirs.observation.noise
        if noises[0].counts != noises[1].counts:
            raise InputError(
                f"{pair} have likelihoods that cannot be compared: for {key}, {noises[0].family} against "
                f"{noises[1].family}. One is a probability and the other a density. Give them one kind of noise."
            )
