"""One or more files, opened once, from which any region's series can be taken cheaply."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from calibrate.common.arrays import Dates
from calibrate.common.errors import InputError, suggest
from calibrate.ingest.files.frames import File, as_files
from calibrate.ingest.layouts import Origin, read_panel
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.panel import Panel, Role
from calibrate.ingest.places import POPULATION_SOURCES, Place, candidates, identify_one, place_key
from calibrate.ingest.regions import NO_REGION, Region, label_key, separate_regions
from calibrate.ingest.vocabulary import COUNTS, LEVELS, meaning
from calibrate.ingest.words import printable, quoted, words
from calibrate.series.conversion import to_series
from calibrate.series.extract import extract, stated_population
from calibrate.series.holdings import Holding, canonical_series, columns_named_for, holdings_of_series
from calibrate.series.reports import Reading, Reports
from calibrate.series.series import Note, Series
from calibrate.series.totals import MAX_LOG_RATIO, Evidence, judge

# The most other series that are read to tell new counts from running totals. Set by hand, to bound the work.
_MAX_OTHER_SERIES = 30
# A heading such as `Total_Cases` beside `Togo_Cases` counts for half of the most that a series can. Set by hand.
_HEADED_AS_TOTAL = Evidence(log_ratio=MAX_LOG_RATIO / 2)


class Dataset:
    """The regions and series of some files, as `open_dataset` returns them.

    Figures are parsed only when a series is asked for, and are then cached.
    """

    def __init__(self, panels: Sequence[Panel], origins: Sequence[Origin]) -> None:
        self.origins = tuple(origins)
        self._panels = tuple(panels)
        self._files = " and ".join(str(origin.path) for origin in origins)
        self._regions_by_file = [_regions_by_label(panel) for panel in panels]
        self._regions = _merge_regions(self._regions_by_file)
        self._reports: dict[tuple[str | None, str, date | None], Reports] = {}
        self._evidence: dict[tuple[str, str], Evidence] = {}

    @property
    def regions(self) -> list[str]:
        """The regions' canonical names. There are none if no file names regions."""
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
        by_file = [
            panel.versions[~np.isnat(panel.dates)] for panel in self._panels if panel.versions is not None
        ]
        return np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *by_file]))

    @property
    def roles(self) -> list[list[Role]]:
        """The roles of each file's columns."""
        return [panel.roles for panel in self._panels]

    @property
    def notes(self) -> list[Note]:
        """What was noticed about the files as a whole."""
        return [Note(None, "", "", "file", remark) for panel in self._panels for remark in panel.remarks]

    def resolve(self, region: str | None) -> str:
        """Return the canonical name for a region's name, alias or code. None means the whole, or the only region."""
        if region in self._regions:
            return str(region)
        if not region:
            return self._default_region()

        matches = self._regions_matching(region)
        if len(matches) == 1:
            return matches.pop()
        if matches:
            raise InputError(
                f"{self._files}: {quoted(region)} may be several regions. {suggest('', sorted(matches))}"
            )
        if not self.regions:  # Files that name no region are taken to be of the one that is asked for.
            place = identify_one(region)
            return place.name if place else printable(region)
        # A known place is no misspelling, so the choices are listed instead of the nearest name.
        misspelling = "" if candidates(region) else region
        raise InputError(
            f"{self._files}: there is no region {quoted(region)}. {suggest(misspelling, self.regions)}"
        )

    def series_names(self, region: str | None = None) -> list[str]:
        """Return the names of the series that have a value for the region, the standard ones first."""
        names = [
            column.series
            for holding in self._holdings(self.resolve(region))
            for column in holding.columns
            if holding.panel.has_values(holding.region, column)
        ]
        standard_names = [name for name in (*COUNTS, *LEVELS) if name in names]
        return list(dict.fromkeys(standard_names + names))

    def series(
        self,
        name: str | None,
        region: str | None = None,
        *,
        as_of: date | None = None,
        end: date | None = None,
        reading: Reading = "published",
    ) -> Series:
        """Return a region's series, with its values as published.

        Args:
            name: The series or its column's heading. It may be None if the region has only one.
            region: A name, alias or code. It may be None if the files have no choice of regions.
            as_of: Give what was known on this day.
            end: Cut the series after this day, without going back to an earlier version.
            reading: What the caller takes the values to stand for.
        """
        if reading in ("level", "prevalence") and name and meaning(name)[1] == "total":
            reading = "totals"  # The name itself asks for them, as `cumulative_cases` does.
        region = self.resolve(region)
        latest = self._reports_of(name, region, as_of=None)
        reports = latest
        if as_of and any(panel.versions is not None for panel in self._panels):
            self._require_published_by(as_of)
            reports = self._reports_of(name, region, as_of)

        # How a file is written does not change between versions, so it is judged from the latest.
        if latest.is_unstated and latest.are_counted(reading):
            verdict = judge(self._evidence_of(latest), self._other_evidence(latest))
            reports = reports.read_as(verdict)
        last_day = min((day for day in (as_of, end) if day), default=None)
        return to_series(reports, last_day, reading)

    def population(self, region: str | None = None) -> float | None:
        """Return a region's population from the file's own column if it has one, else from the offline table."""
        size, _ = self.population_with_source(region)
        return size

    def population_with_source(self, region: str | None = None) -> tuple[float | None, str]:
        """Return a region's population and where it is from; or None, and the reason if there is one."""
        name = self.resolve(region)
        for holding in self._holdings(name):
            panel = holding.panel
            stated = stated_population(panel, holding.region)
            if stated.size and panel.population:
                source = f"column {quoted(panel.population.heading)} of {panel.path.name}"
                if panel.subgroup:
                    source += f", for {panel.subgroup}"
                return stated.size, source
            if stated.is_partial:  # The offline table has only whole populations.
                return None, f"the rows are of {panel.subgroup or 'a subgroup'} alone"
        place = self._place(name, asked=region or name)
        if place and place.population:
            return place.population, POPULATION_SOURCES[place.scope]
        return None, ""

    def _default_region(self) -> str:
        """Return the region that is meant when none is named."""
        listed = self.regions
        if self.has_whole or not listed:
            return NO_REGION
        if len(listed) > 1:
            raise InputError(
                f"{self._files}: there are {len(listed)} regions. Name one with --region "
                f'(region = "NAME" in a pipeline). {suggest("", listed)}'
            )
        return listed[0]

    def _regions_matching(self, asked: str) -> set[str]:
        """Return the regions that a file spells this way, or failing that, those that are the same place."""
        key = place_key(asked)
        labels = {
            label
            for regions in self._regions_by_file
            for label, region in regions.items()
            if key in region.spellings
        }
        by_spelling = {name for name in self._regions if label_key(name) in labels}
        if by_spelling:
            return by_spelling
        places = set(candidates(asked))
        return {name for name, region in self._regions.items() if {region.place, *region.may_be} & places}

    def _place(self, name: str, asked: str) -> Place | None:
        """Return the known place that a region is. Where the file's code is ambiguous, what was asked may settle it."""
        if name not in self._regions:
            return identify_one(asked)
        region = self._regions[name]
        if region.place:
            return region.place
        meant = set(region.may_be) & set(candidates(asked))
        return meant.pop() if len(meant) == 1 else None

    def _holdings(self, region: str) -> Iterator[Holding]:
        """Yield each file's columns for a region.

        A file that names regions holds no other. One that names none holds whichever is asked for.
        """
        for panel, regions in zip(self._panels, self._regions_by_file, strict=True):
            if match := regions.get(label_key(region)):
                yield Holding(panel, match, panel.columns_of(match))
            elif NO_REGION in regions and not any(
                other.name and other.is_listed for other in regions.values()
            ):
                yield Holding(panel, regions[NO_REGION], columns_named_for(region, panel.columns))

    def _require_published_by(self, day: date) -> None:
        first_version = self.versions[0].item()
        if day < first_version:
            raise InputError(
                f"{self._files}: nothing had been published by {day}. The first version is of {first_version}."
            )

    def _reports_of(self, name: str | None, region: str, as_of: date | None) -> Reports:
        """Return the rows of a series as they stood on `as_of`, reading them only once."""
        key = (name, region, as_of)
        if key not in self._reports:
            canonical_name, holdings = self._find_series(name, region)
            self._reports[key] = extract(canonical_name, region, holdings, as_of).with_totals_checked()
        return self._reports[key]

    def _find_series(self, name: str | None, region: str) -> tuple[str, list[Holding]]:
        """Return the canonical name of a region's series, and the columns that hold it."""
        names = self.series_names(region)
        for_region = f" for {region}" if region else ""
        if not name and len(names) != 1:
            raise InputError(
                f"{self._files}: there are {len(names)} series{for_region}. Name one with --series "
                f'(series = "NAME" in a pipeline). {suggest("", names)}'
            )
        asked = name or names[0]
        canonical_name = canonical_series(asked, names)
        of_region = list(self._holdings(region))
        holdings = holdings_of_series(of_region, canonical_name, asked, is_one_file=len(self._panels) == 1)
        if holdings:
            return canonical_name, holdings

        if self.regions and not region:
            remedy = f"Name a region with --region. {suggest('', self.regions)}"
        else:
            remedy = suggest(asked, names)
        raise InputError(f"{self._files}: there is no series {quoted(asked)}{for_region}. {remedy}")

    def _evidence_of(self, reports: Reports) -> Evidence:
        """Return the evidence that a series holds running totals, weighing it only once."""
        key = (reports.name, reports.region)
        if key not in self._evidence:
            self._evidence[key] = reports.evidence()
        return self._evidence[key]

    def _other_evidence(self, reports: Reports) -> Iterator[Evidence]:
        """Yield the evidence for running totals of the standard series beside this one, then of other regions."""
        columns = [column for panel in self._panels for column in panel.columns]
        of_whole = [
            column for column in columns if column.series == reports.name and column.region == NO_REGION
        ]
        if any("total" in words(column.heading) for column in of_whole):
            yield _HEADED_AS_TOTAL

        others: list[tuple[str, str]] = []
        if reports.name in COUNTS:
            held = {column.series for column in columns}
            others += [(name, reports.region) for name in COUNTS if name != reports.name and name in held]
        others += [(reports.name, region) for region in self.regions if region != reports.region]
        for name, region in others[:_MAX_OTHER_SERIES]:
            with suppress(InputError):  # A series that cannot be read is no evidence.
                other = self._reports_of(name, region, as_of=None)
                if other.is_unstated:
                    yield self._evidence_of(other)


def _regions_by_label(panel: Panel) -> dict[str, Region]:
    return {label_key(name): region for name, region in panel.regions.items()}


def _merge_regions(regions_by_file: Sequence[dict[str, Region]]) -> dict[str, Region]:
    """Return all the files' named regions, by name. Where several files have one, the first names it."""
    by_label: dict[str, Region] = {}
    for regions in reversed(regions_by_file):
        by_label.update(regions)
    return {region.name: region for label, region in by_label.items() if label}


def open_dataset(files: File | Sequence[File], options: ReadOptions = ReadOptions()) -> Dataset:  # noqa: B008 (frozen)
    """Read the files and merge them: cases in one and deaths in another, or one year in each."""
    sources = as_files(files)
    if not sources:
        raise InputError("No data file was given. Name at least one.")
    panels, origins = zip(*(read_panel(source, options) for source in sources), strict=True)
    return Dataset(panels, origins)
