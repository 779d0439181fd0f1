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

MAX_ENTRIES = 8  # set by hand: each takes a fit, a refit for each held-out week, and a curve in each figure


@dataclass(frozen=True)
class ScoredSeries:
    """One series that an entry is fitted to, and which of its observations the comparison scores."""

    observation: Observation
    is_scored: Flags

    @property
    def name_in_data(self) -> str:
        return self.observation.series.name

    @property
    def dates(self) -> Dates:
        return np.asarray(self.observation.series.dates[self.is_scored])

    @property
    def values(self) -> Floats:
        return self.observation.observed[self.is_scored]

    def __str__(self) -> str:
        return (
            f"{len(self.dates)} observations of {self.observation.name} "
            f"from {self.dates[0]} to {self.dates[-1]} that total {self.values.sum():,.10g}"
        )


@dataclass(frozen=True)
class Entry:
    """One model in a comparison."""

    name: str
    pipeline: Pipeline
    inputs: Inputs
    series: dict[str, ScoredSeries]  # by the name that the first entry gives the same series
    free_parameter_count: int
    run: StoredRun | None  # None if it has yet to be fitted


def open_entries(
    references: Sequence[Reference | StoredRun],
    overrides: Mapping[str, Any],
    *,
    series: Sequence[str],
    shared: bool,
) -> list[Entry]:
    """Return an entry for each run or pipeline, or refuse them if they would be scored on different data.

    `series` keeps only those series, and `shared` only the observations that all entries have. Nothing is
    fitted yet, so a refusal is quick.
    """
    if not 2 <= len(references) <= MAX_ENTRIES:
        raise InputError(f"a comparison takes 2 to {MAX_ENTRIES} runs or pipelines, not {len(references)}.")
    entries = [_open(reference, overrides) for reference in references]
    if series:
        entries = [_with_only(series, entry) for entry in entries]
    entries = _with_distinct_names(entries)
    entries = [_paired_with(entries[0], entry) for entry in entries]
    if shared:
        entries = _with_shared_observations(entries)
    for other in entries[1:]:
        _require_comparable(entries[0], other, shared)
    return entries


def _open(reference: Reference | StoredRun, overrides: Mapping[str, Any]) -> Entry:
    """Return the entry for one run or pipeline, with all its observations scored."""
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
    # The keys reach the user's tables, so they are plain text.
    series = {
        str(observation.name): ScoredSeries(observation, np.ones(len(observation.observed), bool))
        for observation in calibration.problem.observations
    }
    return Entry(pipeline.name, pipeline, calibration.inputs, series, calibration.problem.dimension, run)


def _with_only(names: Sequence[str], entry: Entry) -> Entry:
    """Keep only these series. Each is named by its table in the pipeline, or by its name in the data."""
    kept: dict[str, ScoredSeries] = {}
    for name in names:
        matches = {key: series for key, series in entry.series.items() if name in (key, series.name_in_data)}
        if not matches:
            raise InputError(f"{entry.name} is not fitted to '{name}'. {suggest(name, entry.series)}")
        kept |= matches
    return replace(entry, series=kept)


def _with_distinct_names(entries: Sequence[Entry]) -> list[Entry]:
    """Add its position to the name of each entry that has a namesake."""
    names = [entry.name for entry in entries]
    return [
        replace(entry, name=f"{entry.name} ({position})") if names.count(entry.name) > 1 else entry
        for position, entry in enumerate(entries, 1)
    ]


def _paired_with(first: Entry, entry: Entry) -> Entry:
    """Give an entry's series the keys that the first entry has for them, whatever its pipeline calls them."""
    unpaired = dict(entry.series)
    renamed = {}
    for key, series in first.series.items():
        counterpart = _counterpart(key, series, unpaired)
        if counterpart is not None:
            renamed[key] = unpaired.pop(counterpart)

    taken = set(renamed)
    for key, series in unpaired.items():
        free_key = f"{key} (its own)" if key in taken else key
        renamed[free_key] = series
    return replace(entry, series=renamed)


def _counterpart(key: str, series: ScoredSeries, candidates: Mapping[str, ScoredSeries]) -> str | None:
    """Return the key of the candidate that best matches a series: by its name in the data, and then by its key."""
    same_data = [name for name, other in candidates.items() if other.name_in_data == series.name_in_data]
    if key in same_data:
        return key
    if same_data:
        return same_data[0]
    return key if key in candidates else None


def _with_shared_observations(entries: list[Entry]) -> list[Entry]:
    """Score only the observations that every entry has."""
    clock = entries[0].pipeline.spec.clock
    if not all(entry.pipeline.spec.clock.is_like(clock) for entry in entries):
        return entries  # to be refused as different data
    shared_dates = _shared_dates(entries)
    if not shared_dates:
        names = listed(entry.name for entry in entries)
        raise InputError(f"{names} share no observation. Fit them to the same data.")
    return [_scored_on(shared_dates, entry) for entry in entries]


def _shared_dates(entries: Sequence[Entry]) -> dict[str, Dates]:
    """Return the dates that all entries have, for each series of which there are any."""
    shared = {}
    for key in entries[0].series:
        if all(key in entry.series for entry in entries):
            dates = reduce(np.intersect1d, (entry.series[key].dates for entry in entries))
            if len(dates):
                shared[key] = dates
    return shared


def _scored_on(dates: Mapping[str, Dates], entry: Entry) -> Entry:
    """Score only these series of an entry, each on its given dates."""
    kept = {}
    for key, wanted in dates.items():
        series = entry.series[key]
        kept[key] = replace(series, is_scored=np.isin(series.dates, wanted))
    return replace(entry, series=kept)


def _require_comparable(first: Entry, other: Entry, shared: bool) -> None:
    """Refuse two entries unless they have the same series, dates and values, and one kind of likelihood."""
    pair = f"{first.name} and {other.name}"
    remedy = "Fit them to the same data"
    if not shared:
        remedy += ", or add --shared to score only the observations that all have"

    if first.series.keys() != other.series.keys():
        difference = f"{listed(first.series)}, against {listed(other.series)}"
        raise InputError(f"{pair} are fitted to different data: {difference}. {remedy}.")
    for key, ours in first.series.items():
        theirs = other.series[key]
        same_clock = ours.observation.series.clock.is_like(theirs.observation.series.clock)
        if not same_clock or not np.array_equal(ours.dates, theirs.dates):
            raise InputError(f"{pair} are fitted to different data: {ours}, against {theirs}. {remedy}.")
        _require_same_values(pair, key, ours, theirs)
        _require_same_kind_of_noise(pair, key, ours, theirs)


def _require_same_values(pair: str, key: str, ours: ScoredSeries, theirs: ScoredSeries) -> None:
    differing_rows = np.flatnonzero(ours.values != theirs.values)
    if len(differing_rows):
        row = differing_rows[0]
        raise InputError(
            f"{pair} are fitted to different data: {key} on {ours.dates[row]} is {ours.values[row]:,.10g}, "
            f"against {theirs.values[row]:,.10g}. Give them one source, region and way of cleaning."
        )


def _require_same_kind_of_noise(pair: str, key: str, ours: ScoredSeries, theirs: ScoredSeries) -> None:
    our_noise = ours.observation.noise
    their_noise = theirs.observation.noise
    if our_noise.counts != their_noise.counts:
        raise InputError(
            f"{pair} have likelihoods that cannot be compared: for {key}, {our_noise.family} against "
            f"{their_noise.family}. One is a probability and the other a density. Give them one kind of noise."
        )
