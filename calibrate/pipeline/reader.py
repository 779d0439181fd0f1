"""Read a pipeline's sources, or the data that a run stored."""

from dataclasses import dataclass, field, fields, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located
from calibrate.common.names import base_name, labels_of
from calibrate.common.tomlfile import parse_toml
from calibrate.common.words import NAME, printable
from calibrate.ingest.download.sources import source_for
from calibrate.ingest.files.frames import Frame, as_files
from calibrate.ingest.layouts import Origin, open_table
from calibrate.ingest.options import ReadOptions
from calibrate.ingest.vocabulary import COUNTS, LEVELS, meaning
from calibrate.pipeline.inputs import Inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import Delay, Observe, Source, Spec
from calibrate.series.completeness import gamma_shares, stated
from calibrate.series.dataset import Dataset, open_dataset
from calibrate.series.fetching import fetch
from calibrate.series.history import History
from calibrate.series.measurements import Wanted, read_measurements
from calibrate.series.reports import Reading
from calibrate.series.series import Series
from calibrate.series.versions import Versions

KEPT_DAYS = 730  # of an earlier week's series, before its window


@dataclass(frozen=True)
class _Found:
    series: Series
    whole: Series
    origins: tuple[Origin, ...]
    remarks: list[str]
    population: float | None = None
    history: History | None = None
    earlier: tuple[Series, ...] = ()


@dataclass
class Reader:
    """Opens each file once, however many series, regions and dates are then taken from it."""

    origin: str
    _opened: dict[Any, Versions] = field(default_factory=dict)
    _downloads: dict[Any, Any] = field(default_factory=dict)

    def dataset(self, source: Source, series: str) -> Dataset:
        return self.versions(source, series).dataset

    def versions(self, source: Source, series: str) -> Versions:
        files, options = self._files(source, series), read_options(source)
        if (files, options) not in self._opened:
            self._opened[files, options] = Versions(open_dataset(files, options))
        return self._opened[files, options]

    def regions(self, spec: Spec) -> list[str]:
        """The regions of a pipeline that has many, named as its first series' file names them."""
        key, source = next(iter(spec.sources.items()))
        with located(f"{self.origin}: regions"):
            dataset = self.dataset(source, source.series or base_name(key.partition(".")[2]))
            named = (
                dataset.subregions if spec.regions == ["all"] else map(dataset.resolve, spec.regions or ())
            )
            if not (regions := list(dict.fromkeys(named))):
                raise InputError("the data have no region column. Name it with `region_column`.")
        return regions

    def read(self, pipeline: Pipeline) -> Inputs:
        spec = pipeline.spec
        if spec.inputs:
            return self._stored(spec, Path(spec.inputs), pipeline.stored_inputs)
        found, warnings = dict[str, _Found](), []
        for key, source in spec.sources.items():
            section, _, name = key.partition(".")
            table = spec.observe[name] if section == "observe" else None
            with located(f"{self.origin}: {key}"):
                if source.time_column or (table and table.replicates):
                    found[key] = self._measurements(spec, key, source, table)
                elif published := self._published(pipeline, key, source, table):
                    found[key] = published
                else:
                    wanted = source.series or base_name(name)
                    warnings.append(f"The data have no series '{wanted}', so it is not fitted.")
        if not found:
            raise InputError(f"{self.origin}: observe: the data have none of these series. Check `series`.")
        downloads = {each.path: each for each in self._downloads.values()}
        origins = {origin.path: origin for each in found.values() for origin in each.origins}
        warnings += [text for path in origins if path in downloads for text in downloads[path].warnings]
        warnings += dict.fromkeys(remark for each in found.values() for remark in each.remarks)
        groups = {
            region: found[key].population
            for key, source in spec.sources.items()
            if key in found and (region := source.region) and region in labels_of(key)
        }
        populations = {label: size for label, size in groups.items() if size} if all(groups.values()) else {}
        first = next(iter(found.values()))
        region = (spec.region or "") if groups else first.series.region
        return Inputs(
            {key: each.series for key, each in found.items()},
            {key: each.whole for key, each in found.items()},
            region=region,
            population=spec.population or (sum(populations.values()) or None if groups else first.population),
            origins=tuple(_provenance(each, downloads.get(path)) for path, each in origins.items()),
            warnings=tuple(warnings),
            location=printable(spec.region or region),
            end=spec.end,
            populations=populations,
            histories={key: each.history for key, each in found.items() if each.history},
            earlier=tuple(
                {key: each.earlier[week] for key, each in found.items()}
                for week in range(min(len(each.earlier) for each in found.values()))
            ),
        )

    def _files(self, source: Source, series: str) -> tuple[Path | Frame, ...]:
        if not source.source:
            return tuple(as_files(source.file or []))
        wanted = source_for(source.source, series), source.url
        if wanted not in self._downloads:
            self._downloads[wanted] = fetch(
                wanted[0], url=source.url, options=read_options(source), progress=True
            )
        return (self._downloads[wanted].path,)

    def _published(
        self, pipeline: Pipeline, key: str, source: Source, table: Observe | None
    ) -> _Found | None:
        """None for an optional series that the data lack."""
        spec, name = pipeline.spec, base_name(key.partition(".")[2])
        dataset, beside = self.dataset(source, source.series or name), table.columns_beside if table else {}
        region = dataset.resolve(source.region or spec.region)
        names = [each for each in dataset.series_names(region) if each not in beside.values()]
        if table and table.optional and (source.series or name) not in names:
            return None
        reading = _reading(pipeline, key)
        wanted = source.series or (names[0] if _stands_for(name, names, reading) else name)
        versions = self.versions(source, source.series or name)
        columns = {
            role: self.dataset(source.model_copy(update={"value_column": heading}), name)
            for role, heading in beside.items()
        }

        def take(as_of: date | None, end: date | None) -> Series:
            if source.reporting_delay and reading == "counts" and whole.kind == "count" and len(whole.dates):
                today = versions.standing_on(as_of) or min(source.as_of or date.max, _last_day(whole))
                series = versions.as_published(wanted, region, as_of, end, reading)
                series = stated(series, today, _shares(source.reporting_delay))
            else:
                series = versions.series(wanted, region, as_of, end, reading)
            if as_of and end and as_of > end and _falls_short(series, end):
                series = replace(series, through=end)
            for role, other in columns.items():
                series = _with_column(series, role, other.series(None, region, reading="level", as_of=as_of))
            return series

        whole = versions.as_published(wanted, region, None, None, reading)
        as_of = source.as_of if versions.published or not spec.end else None
        series = take(as_of, spec.end)
        for role, other in columns.items():
            whole = _with_column(whole, role, other.series(None, region, reading="level"))
        population = None if spec.population else dataset.population(source.region or spec.region)
        found = _Found(series, whole, dataset.origins, list(map(str, dataset.notes)), population)
        if not (settings := spec.forecasting) or not len(series.dates):
            return found
        today = spec.end if spec.end and (spec.end - _last_day(series)).days < 7 else _last_day(series)
        earlier = []
        for back in (timedelta(weeks=week) for week in range(1, settings.weeks_of_record + 1)):
            then = take(versions.weeks_before(as_of, back), today - back)
            earlier.append(
                then.between(today - back - timedelta(spec.window + KEPT_DAYS), None) if spec.window else then
            )
        borrows = (
            settings.pool and settings.borrow and table and reading == "counts" and len(dataset.regions) > 1
        )
        history = versions.history(wanted, as_of, spec.end, today) if borrows else None
        return replace(found, earlier=tuple(earlier), history=history)

    def _measurements(self, spec: Spec, key: str, source: Source, table: Observe | None) -> _Found:
        name, options = source.series or base_name(key.partition(".")[2]), read_options(source)
        file, *others = self._files(source, name)
        if others:
            raise InputError("with `time_column` or `replicates`, a series has one `file`. Join them.")
        options = file.settled(options) if isinstance(file, Frame) else options
        cells, sha256 = open_table(file, options)
        wanted = Wanted(
            name,
            source.region or spec.region,
            source.time_column,
            beside=table.columns_beside if table else {},
            are_counts=spec.wants_counts(key),
            replicates=bool(table and table.replicates),
        )
        whole = read_measurements(cells, options, wanted)
        origin = Origin(cells.path, sha256, "table of measurements")
        series = whole if spec.end is None else whole.between(None, spec.end)
        return _Found(series, whole, (origin,), [f"{cells.path.name}: {each}" for each in cells.remarks])

    def _stored(self, spec: Spec, path: Path, text: str | None) -> Inputs:
        with located(f"{self.origin}: inputs"):
            stored = Inputs.from_file(path, text)
            remedy = "Remove the `inputs` line to read the sources again."
            if spec.regions or spec.region not in (None, stored.region, stored.location):
                raise InputError(f"the stored data are of {stored.region or 'one region'} alone. {remedy}")
            optional = {f"observe.{name}" for name, table in spec.observe.items() if table.optional}
            for key, source in spec.sources.items():
                if source.file or source.source:
                    raise InputError(
                        f"the stored data would be used instead of those that {key} names. {remedy}"
                    )
                if key not in stored.series and key not in optional:
                    raise InputError(f"the stored data hold nothing for {key}. {remedy}")
        series = {key: each for key, each in stored.series.items() if key in spec.sources}
        if spec.end != stored.end:  # the pipeline has been edited since
            series = {key: stored.whole[key].between(None, spec.end) for key in series}
            stored = replace(stored, earlier=())
        earlier = tuple({key: week[key] for key in series} for week in stored.earlier)
        stored = replace(stored, series=series, earlier=earlier)
        return replace(stored, population=spec.population or stored.population, end=spec.end)


def _last_day(series: Series) -> date:
    return series.through or series.dates[-1].item()


def _falls_short(series: Series, end: date) -> bool:
    """Whether a daily file was only late with its last days. That must not move the weeks that are forecast."""
    return bool((series.days[-364:] == 1).any()) and 0 < (end - _last_day(series)).days < 7


def _shares(delay: Delay) -> Floats:
    with located("reporting_delay"):
        return np.array(delay.shares) if delay.shares else gamma_shares(delay.mean, delay.sd)


def read_options(source: Source) -> ReadOptions:
    return ReadOptions(**{each.name: getattr(source, each.name) for each in fields(ReadOptions)})


def _with_column(series: Series, role: str, column: Series) -> Series:
    known = dict(zip(column.dates.tolist(), column.values.tolist(), strict=True))
    aligned = np.array([known.get(day, np.nan) for day in series.dates.tolist()])
    return replace(series, beside={**series.beside, role: aligned})


def _reading(pipeline: Pipeline, key: str) -> Reading:
    """The pipeline, not a heading, says whether a series is of events or a level."""
    section, _, name = key.partition(".")
    if pipeline.spec.wants_counts(key):
        return "counts"
    if section == "vary" or (table := pipeline.spec.observe[name]).running_total:
        return "published"
    model = parse_toml(pipeline.model.text, pipeline.model.origin)
    compartments, infected = (NAME.findall(str(model.get(part))) for part in ("compartments", "infected"))
    used = set(NAME.findall(table.compartment or "")) & set(compartments)
    return "prevalence" if used and used <= set(infected) else "level"


def _stands_for(name: str, series: list[str], reading: Reading) -> bool:
    """A file's only series needs no name; but deaths must never stand in for cases."""
    if len(series) != 1 or series[0] in (name, meaning(name)[0]):
        return False
    if reading in ("level", "prevalence") and "deaths" not in (name, *series):
        return True
    return name not in (*COUNTS, *LEVELS)


def _provenance(origin: Any, download: Any) -> dict[str, Any]:
    fetched = {}
    if download:
        retrieved = download.retrieved.isoformat(timespec="seconds")
        fetched = {"address": download.address, "retrieved": retrieved, "fresh": download.fresh}
    return {"file": str(origin.path), "sha256": origin.sha256, "layout": origin.layout, **fetched}
