"""Read all of a pipeline's series, from its sources or from what a run stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from calibrate.common.errors import InputError, located
from calibrate.common.words import printable
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.data.one_series import ReadSeries, read_measured, read_published
from calibrate.pipeline.data.sources import OpenSources
from calibrate.pipeline.data.stored import stored_inputs
from calibrate.pipeline.loading import Pipeline
from calibrate.pipeline.spec import SeriesKey, SeriesRequest, Spec
from calibrate.series.versions import Versions


@dataclass
class Reader:
    """One reader serves many regions and dates, and opens each file once."""

    origin: str  # the pipeline's, for messages
    _sources: OpenSources = field(default_factory=OpenSources)

    def versions(self, request: SeriesRequest) -> Versions:
        """The dataset that holds this series."""
        return self._sources.versions(request.source, request.series_name)

    def regions(self, spec: Spec) -> list[str]:
        """The regions of a pipeline that has many, named as its first series' file names them."""
        with located(f"{self.origin}: regions"):
            dataset = self.versions(spec.first_request).dataset
            if spec.regions == ["all"]:
                regions = dataset.subregions
            else:
                regions = [dataset.resolve(region) for region in spec.regions or ()]
            if not regions:
                raise InputError("the data have no region column. Name it with `region_column`.")
        return list(dict.fromkeys(regions))

    def read(self, pipeline: Pipeline) -> Inputs:
        spec = pipeline.spec
        if spec.inputs:
            with located(f"{self.origin}: inputs"):
                return stored_inputs(spec, Path(spec.inputs), pipeline.stored_inputs)
        requests = spec.requests
        attempts = {key: self._read_one(request, pipeline) for key, request in requests.items()}
        read = {key: series for key, series in attempts.items() if series}
        if not read:
            raise InputError(f"{self.origin}: observe: the data have none of these series. Check `series`.")
        origins = {origin.path: origin for series in read.values() for origin in series.origins}.values()
        warnings = [
            *(_absent(request) for key, request in requests.items() if key not in read),
            *(warning for origin in origins for warning in self._sources.warnings(origin)),
            *dict.fromkeys(remark for series in read.values() for remark in series.remarks),
        ]
        place = _place(spec, requests, read)
        weeks = min(len(series.earlier) for series in read.values())
        return Inputs(
            series={key: each.series for key, each in read.items()},
            whole={key: each.whole for key, each in read.items()},
            region=place.region,
            population=spec.population or place.population,
            origins=tuple(map(self._sources.provenance, origins)),
            warnings=tuple(warnings),
            location=printable(spec.region or place.region),
            end=spec.end,
            populations=place.populations,
            histories={key: each.history for key, each in read.items() if each.history},
            earlier=tuple({key: each.earlier[week] for key, each in read.items()} for week in range(weeks)),
        )

    def _read_one(self, request: SeriesRequest, pipeline: Pipeline) -> ReadSeries | None:
        model = pipeline.model.file
        with located(f"{self.origin}: {request.key}"):
            if request.is_measurements:
                return read_measured(request, pipeline.spec, self._sources)
            return read_published(request, pipeline.spec, model, self._sources)


@dataclass(frozen=True)
class _Place:
    region: str
    population: float | None
    populations: Mapping[str, float]


def _place(
    spec: Spec, requests: Mapping[SeriesKey, SeriesRequest], read: Mapping[SeriesKey, ReadSeries]
) -> _Place:
    """The first series' region; or, in a joint fit whose groups are regions, all of them together."""
    of_groups = {}
    for key, series in read.items():
        region = requests[key].source.region
        if region and region in key.name.labels:
            of_groups[region] = series.population
    if not of_groups:
        first = next(iter(read.values()))
        return _Place(first.series.region, first.population, {})
    known = {region: population for region, population in of_groups.items() if population}
    if len(known) < len(of_groups):
        return _Place(spec.region or "", None, {})
    return _Place(spec.region or "", sum(known.values()), known)


def _absent(request: SeriesRequest) -> str:
    return f"The data have no series '{request.series_name}', so it is not fitted."
