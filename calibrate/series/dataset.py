"""One or more files, opened once, from which any region's series can be taken cheaply."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import islice

import numpy as np

from calibrate.common.arrays import Dates
from calibrate.common.errors import InputError, suggest
from calibrate.ingest.files.frames import File, as_files
from calibrate.ingest.layouts import Origin, read_panel
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Column, Panel, Role
from calibrate.ingest.places import POPULATION_SOURCES, Place, alone, candidates, place_key
from calibrate.ingest.regions import NO_REGION, label_key, separate_regions
from calibrate.ingest.vocabulary import COUNTS, LEVELS, meaning
from calibrate.ingest.words import fold, printable, quoted, words
from calibrate.series.extract import Holding, extract, population
from calibrate.series.reports import Reading, Reports
from calibrate.series.series import Note, Series
from calibrate.series.totals import MOST, Evidence, judge

WITNESSES = 30  # other series that help to tell counts from totals


class Dataset:
    """Made by `open_dataset`."""

    def __init__(self, panels: Sequence[Panel], origins: Sequence[Origin]) -> None:
        self.origins = tuple(origins)
        self._panels = tuple(panels)
        self._by_label = [{label_key(name): r for name, r in panel.regions.items()} for panel in panels]
        merged = {key: r for regions in reversed(self._by_label) for key, r in regions.items() if key}
        self._regions = {region.name: region for region in merged.values()}
        self._files = " and ".join(str(origin.path) for origin in origins)
        self._reports: dict[tuple[str | None, str, date | None], Reports] = {}
        self._evidence: dict[tuple[str, str], Evidence] = {}

    @property
    def regions(self) -> list[str]:
        """Canonical names. Empty if no file names regions."""
        return sorted((name for name, region in self._regions.items() if region.is_listed), key=place_key)

    @property
    def subregions(self) -> list[str]:
        """The regions without totals, continents and leftovers such as 'State Unassigned'."""
        return separate_regions([self._regions[name] for name in self.regions])

    @property
    def has_whole(self) -> bool:
        """Whether there are series of no one region, such as the count of all the rows of a line list."""
        return all(NO_REGION in panel.regions for panel in self._panels)

    @property
    def is_nameless(self) -> bool:
        """Whether no heading says what the figures count, as with `value`."""
        return all(column.is_anonymous for panel in self._panels for column in panel.columns)

    @property
    def dates(self) -> Dates:
        """Every date that has a row, in order."""
        return np.unique(np.concatenate([panel.dates[~np.isnat(panel.dates)] for panel in self._panels]))

    @property
    def versions(self) -> Dates:
        """Every day on which rows were published, where the files say."""
        stated = [p.versions[~np.isnat(p.dates)] for p in self._panels if p.versions is not None]
        return np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *stated]))

    @property
    def roles(self) -> list[list[Role]]:
        """Of each file's columns."""
        return [panel.roles for panel in self._panels]

    @property
    def notes(self) -> list[Note]:
        """What was noticed about the files as a whole."""
        return [Note(None, "", "", "file", remark) for panel in self._panels for remark in panel.remarks]

    def resolve(self, region: str | None) -> str:
        """The canonical name for a name, alias or code."""
        if region in self._regions:
            return str(region)
        listed = self.regions
        if not region:
            if len(listed) > 1 and not self.has_whole:
                raise InputError(
                    f"{self._files}: there are {len(listed)} regions. Name one with --region "
                    f'(region = "NAME" in a pipeline). {suggest("", listed)}'
                )
            return listed[0] if len(listed) == 1 and not self.has_whole else NO_REGION
        places, key = candidates(region), place_key(region)
        spelled = {label for regions in self._by_label for label, r in regions.items() if key in r.spellings}
        found = {name for name in self._regions if label_key(name) in spelled}
        found = found or {name for name, r in self._regions.items() if {r.place, *r.may_be} & set(places)}
        if not found and not listed:
            return place.name if (place := alone(region)) else printable(region)
        if len(found) > 1:
            raise InputError(
                f"{self._files}: {quoted(region)} may be several regions. {suggest('', sorted(found))}"
            )
        if not found:
            hint = suggest("" if places else region, listed)
            raise InputError(f"{self._files}: there is no region {quoted(region)}. {hint}")
        return found.pop()

    def series_names(self, region: str | None = None) -> list[str]:
        """The series that have a value for the region, the standard ones first."""
        names = [
            column.series
            for panel, where, columns in self._holders(self.resolve(region))
            for column in columns
            if panel.has_values(where, column)
        ]
        return list(dict.fromkeys([name for name in (*COUNTS, *LEVELS) if name in names] + names))

    def series(
        self,
        name: str | None,
        region: str | None = None,
        *,
        as_of: date | None = None,
        end: date | None = None,
        reading: Reading = "published",
    ) -> Series:
        """Values as published. `as_of` gives what was known on a day; `end` cuts the latest version there."""
        if reading in ("level", "prevalence") and name and meaning(name)[1] == "total":
            reading = "totals"
        region = self.resolve(region)
        reports = latest = self._extracted(name, region, None)
        if as_of and any(panel.versions is not None for panel in self._panels):
            if as_of < (first := self.versions[0].item()):
                raise InputError(
                    f"{self._files}: nothing had been published by {as_of}. The first version is of {first}."
                )
            reports = self._extracted(name, region, as_of)
        if latest.is_unstated and latest.are_counted(reading):
            reports = reports.read_as(judge(self._weighed(latest), self._witnesses(latest)))
        return reports.to_series(min(filter(None, (as_of, end)), default=None), reading=reading)

    def population(self, region: str | None = None) -> float | None:
        """From the file's own population column if it has one, else from the offline table."""
        return self.population_with_source(region)[0]

    def population_with_source(self, region: str | None = None) -> tuple[float | None, str]:
        name = self.resolve(region)
        for panel, where, _ in self._holders(name):
            total, is_partial = population(panel, where)
            if total and panel.population:
                whose = f", for {panel.subgroup}" if panel.subgroup else ""
                return total, f"column {quoted(panel.population.heading)} of {panel.path.name}{whose}"
            if is_partial:
                return None, f"the rows are of {panel.subgroup or 'a subgroup'} alone"
        place = self._place(name, region or name)
        return (
            (place.population, POPULATION_SOURCES[place.scope]) if place and place.population else (None, "")
        )

    def _place(self, name: str, asked: str) -> Place | None:
        if name not in self._regions:
            return alone(asked)
        meant = set(self._regions[name].may_be) & set(candidates(asked))
        return self._regions[name].place or (meant.pop() if len(meant) == 1 else None)

    def _holders(self, region: str) -> Iterator[Holding]:
        """A file that names regions holds no other; one that names none holds whichever is asked for."""
        for panel, regions in zip(self._panels, self._by_label, strict=True):
            if where := regions.get(label_key(region)):
                yield panel, where, panel.columns_of(where)
            elif NO_REGION in regions and not any(each.name and each.is_listed for each in regions.values()):
                yield panel, regions[NO_REGION], _own_columns(panel.columns, region)

    def _extracted(self, name: str | None, region: str, as_of: date | None) -> Reports:
        if (name, region, as_of) not in self._reports:
            self._reports[name, region, as_of] = extract(*self._holdings(name, region), as_of).checked()
        return self._reports[name, region, as_of]

    def _holdings(self, name: str | None, region: str) -> tuple[str, str, list[Holding]]:
        names = self.series_names(region)
        subject = f" for {region}" if region else ""
        if not name and len(names) != 1:
            raise InputError(
                f"{self._files}: there are {len(names)} series{subject}. Name one with --series "
                f'(series = "NAME" in a pipeline). {suggest("", names)}'
            )
        asked = name or names[0]
        spelled = [known for known in names if known == asked] or [k for k in names if fold(k) == fold(asked)]
        wanted = spelled[0] if spelled else meaning(asked)[0] or printable(asked)
        holders = list(self._holders(region))
        tests: tuple[Callable[[Column], bool], ...] = (
            lambda column: column.series == wanted,
            lambda column: fold(wanted) in map(fold, column.aliases),
            lambda column: column.only is None and fold(column.heading) == fold(asked),
            lambda column: column.is_anonymous and len(holders) == len(self._panels) == 1,
        )
        for fits in tests:
            holdings = [
                (panel, where, found)
                for panel, where, columns in holders
                if (
                    found := [
                        c for c in columns if fits(c) and (c.is_anonymous or panel.has_values(where, c))
                    ]
                )
            ]
            if holdings:
                return wanted, region, holdings
        remedy = (
            f"Name a region with --region. {suggest('', self.regions)}" if self.regions and not region else ""
        )
        raise InputError(
            f"{self._files}: there is no series {quoted(asked)}{subject}. {remedy or suggest(asked, names)}"
        )

    def _weighed(self, reports: Reports) -> Evidence:
        if (key := (reports.name, reports.region)) not in self._evidence:
            self._evidence[key] = reports.evidence()
        return self._evidence[key]

    def _witnesses(self, own: Reports) -> Iterator[Evidence]:
        """The same series elsewhere, and the standard series beside it."""
        columns = [column for panel in self._panels for column in panel.columns]
        if any(
            c.series == own.name and c.region == NO_REGION and "total" in words(c.heading) for c in columns
        ):
            yield Evidence(ratio=MOST / 2)  # `Total_Cases` beside `Togo_Cases`
        beside = [
            (name, own.region)
            for name in COUNTS
            if name != own.name and any(c.series == name for c in columns)
        ]
        elsewhere = [(own.name, region) for region in self.regions if region != own.region]
        for name, region in islice([*(beside if own.name in COUNTS else []), *elsewhere], WITNESSES):
            with suppress(InputError):
                if (other := self._extracted(name, region, None)).is_unstated:
                    yield self._weighed(other)


def _own_columns(columns: list[Column], region: str) -> list[Column]:
    """In a table such as date,North,South or date,North_cases,South_cases, the region North means its columns."""
    own, asked = [], words(region)
    for column in (column for column in columns if column.series not in (*COUNTS, *LEVELS) and asked):
        parts = words(column.series)
        if fold(column.series) == fold(region):
            return [replace(column, is_anonymous=True)]
        for place, rest in (
            (parts[: len(asked)], parts[len(asked) :]),
            (parts[-len(asked) :], parts[: -len(asked)]),
        ):
            if place == asked and (found := meaning(" ".join(rest)))[0]:
                own.append(
                    replace(
                        column, series=found[0], form=found[1] if column.form == "unstated" else column.form
                    )
                )
    return own or columns


def open_dataset(files: File | Sequence[File], options: ReadOptions = ReadOptions()) -> Dataset:  # noqa: B008 (frozen)
    """Read the files and merge them: cases in one and deaths in another, or one year in each."""
    if not (sources := as_files(files)):
        raise InputError("No data file was given. Name at least one.")
    panels, origins = zip(*(read_panel(each, options) for each in sources), strict=True)
    return Dataset(panels, origins)
