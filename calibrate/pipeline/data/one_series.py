"""Read one of a pipeline's series: from surveillance data, or from a table of measurements."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError, located
from calibrate.common.words import NAME
from calibrate.ingest.files.frames import Frame
from calibrate.ingest.layouts import Origin, open_table
from calibrate.ingest.vocabulary import COUNTS, LEVELS, meaning
from calibrate.models.schema import ModelFile
from calibrate.pipeline.data.sources import OpenSources, read_options
from calibrate.pipeline.spec import Delay, Forecasting, SeriesRequest, Spec
from calibrate.series.completeness import gamma_delay_proportions, stated
from calibrate.series.dataset import Dataset
from calibrate.series.history import History
from calibrate.series.measurements import MeasurementRequest, read_measurements
from calibrate.series.reports import Reading
from calibrate.series.series import Series
from calibrate.series.versions import Versions

KEPT_DAYS = 730  # of an earlier week's series, before its window. Set by hand, to keep stored inputs small.


@dataclass(frozen=True)
class ReadSeries:
    series: Series  # up to the pipeline's end
    whole: Series
    origins: tuple[Origin, ...]
    remarks: list[str]  # on its files
    population: float | None = None
    history: History | None = None
    earlier: tuple[Series, ...] = ()  # as it stood 1, 2, 3... weeks before


def read_measured(request: SeriesRequest, spec: Spec, sources: OpenSources) -> ReadSeries:
    """From a table that is taken as written."""
    source = request.source
    observe = request.observe
    file, *others = sources.files(source, request.series_name)
    if others:
        raise InputError("with `time_column` or `replicates`, a series has one `file`. Join them.")
    options = read_options(source)
    if isinstance(file, Frame):
        options = file.settled(options)
    table, sha256 = open_table(file, options)
    wanted = MeasurementRequest(
        request.series_name,
        source.region or spec.region,
        source.time_column,
        trials_column=observe.trials_column if observe else None,
        standard_error_column=observe.standard_error if observe else None,
        are_counts=request.wants_counts,
        replicates=bool(observe and observe.replicates),
    )
    whole = read_measurements(table, options, wanted)
    return ReadSeries(
        series=whole if spec.end is None else whole.between(None, spec.end),
        whole=whole,
        origins=(Origin(table.path, sha256, "table of measurements"),),
        remarks=[f"{table.path.name}: {remark}" for remark in table.remarks],
    )


def read_published(
    request: SeriesRequest, spec: Spec, model: ModelFile, sources: OpenSources
) -> ReadSeries | None:
    """From surveillance data. None for an optional series that they lack."""
    published = _find(request, spec, model, sources)
    if published is None:
        return None
    versions = published.versions
    dataset = versions.dataset
    # Without versions, `as_of` is only a last date, and the pipeline's own end comes before it.
    as_of = request.source.as_of if versions.published or not spec.end else None
    read = ReadSeries(
        series=published.as_it_stood(as_of, spec.end),
        whole=published.with_columns(published.latest, as_of=None),
        origins=dataset.origins,
        remarks=[str(note) for note in dataset.notes],
        population=None if spec.population else dataset.population(request.source.region or spec.region),
    )
    if spec.forecasting and len(read.series.dates):
        return _with_past(read, published, spec, spec.forecasting, as_of)
    return read


@dataclass(frozen=True)
class _Published:
    """One region's series in a dataset that may have versions."""

    request: SeriesRequest
    versions: Versions
    name: str
    region: str
    reading: Reading
    trials: Dataset | None  # the same file, read for that column
    standard_errors: Dataset | None

    @property
    def latest(self) -> Series:
        return self.versions.as_published(self.name, self.region, None, None, self.reading)

    def as_it_stood(self, as_of: date | None, end: date | None) -> Series:
        """Up to `end`, as it was published on `as_of`, with how complete it then was."""
        delay = self.request.source.reporting_delay
        latest = self.latest
        if delay and self.reading == "counts" and latest.kind == "count" and len(latest.dates):
            last_known = min(self.request.source.as_of or date.max, _last_day(latest))
            today = self.versions.standing_on(as_of) or last_known
            series = self.versions.as_published(self.name, self.region, as_of, end, self.reading)
            series = stated(series, today, _delay_proportions(delay))
        else:
            series = self.versions.series(self.name, self.region, as_of, end, self.reading)
        if as_of and end and as_of > end and _is_only_late(series, end):
            series = replace(series, through=end)
        return self.with_columns(series, as_of)

    def with_columns(self, series: Series, as_of: date | None) -> Series:
        """The series with its trials or its standard errors, if the pipeline names a column of them."""
        if self.trials:
            series = replace(series, trials=self._aligned(self.trials, series, as_of))
        if self.standard_errors:
            series = replace(series, standard_errors=self._aligned(self.standard_errors, series, as_of))
        return series

    def _aligned(self, dataset: Dataset, series: Series, as_of: date | None) -> Floats:
        column = dataset.series(None, self.region, reading="level", as_of=as_of)
        by_day = dict(zip(column.dates.tolist(), column.values.tolist(), strict=True))
        return np.array([by_day.get(day, np.nan) for day in series.dates.tolist()])


def _find(request: SeriesRequest, spec: Spec, model: ModelFile, sources: OpenSources) -> _Published | None:
    source = request.source
    trials_column = request.observe.trials_column if request.observe else None
    errors_column = request.observe.standard_error if request.observe else None
    versions = sources.versions(source, request.series_name)
    region = versions.dataset.resolve(source.region or spec.region)
    available = [
        name for name in versions.dataset.series_names(region) if name not in (trials_column, errors_column)
    ]
    if request.is_optional and request.series_name not in available:
        return None
    reading = _reading(request, model)
    name = request.series_name
    if not source.series and _only_series_stands_for(name, available, reading):
        name = available[0]

    def read_for(heading: str | None) -> Dataset | None:
        if heading is None:
            return None
        return sources.versions(
            source.model_copy(update={"value_column": heading}), request.key.name.base
        ).dataset

    return _Published(
        request, versions, name, region, reading, read_for(trials_column), read_for(errors_column)
    )


def _with_past(
    read: ReadSeries, published: _Published, spec: Spec, forecasting: Forecasting, as_of: date | None
) -> ReadSeries:
    """With what a forecast learns from: the series in earlier weeks, and the other regions' histories."""
    versions = published.versions
    today = _last_day(read.series)
    if spec.end and (spec.end - today).days < 7:
        today = spec.end
    earlier = []
    for weeks in range(1, forecasting.weeks_of_record + 1):
        back = timedelta(weeks=weeks)
        series = published.as_it_stood(versions.version_before(as_of, back), today - back)
        if spec.window:
            series = series.between(today - back - timedelta(spec.window + KEPT_DAYS), None)
        earlier.append(series)
    is_fitted_count = published.request.observe and published.reading == "counts"
    borrows = (
        forecasting.pool and forecasting.borrow and is_fitted_count and len(versions.dataset.regions) > 1
    )
    history = versions.history(published.name, as_of, spec.end, today) if borrows else None
    return replace(read, earlier=tuple(earlier), history=history)


def _reading(request: SeriesRequest, model: ModelFile) -> Reading:
    """The pipeline, not a heading, says whether a series is of events or a level."""
    if request.wants_counts:
        return "counts"
    if request.observe is None or request.observe.running_total:
        return "published"
    compartments = set(NAME.findall(request.observe.compartment or "")) & set(model.compartments)
    return "prevalence" if compartments and compartments <= set(model.infected) else "level"


def _only_series_stands_for(name: str, available: list[str], reading: Reading) -> bool:
    """A file's only series needs no name; but deaths must never stand in for cases."""
    if len(available) != 1 or available[0] in (name, meaning(name)[0]):
        return False
    if reading in ("level", "prevalence") and "deaths" not in (name, *available):
        return True
    return name not in (*COUNTS, *LEVELS)


def _last_day(series: Series) -> date:
    return series.through or series.dates[-1].item()


def _is_only_late(series: Series, end: date) -> bool:
    """Whether a daily file merely lacks its last days. That must not move the weeks that are forecast."""
    is_daily = bool((series.days[-364:] == 1).any())
    return is_daily and 0 < (end - _last_day(series)).days < 7


def _delay_proportions(delay: Delay) -> Floats:
    if delay.shares:
        return np.array(delay.shares)
    with located("reporting_delay"):
        return gamma_delay_proportions(delay.mean, delay.sd)
