"""Everything that a pipeline reads, as published. A run stores it, so that the run can be repeated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from calibrate.common.clock import Moment
from calibrate.pipeline.spec import SeriesKey
from calibrate.series.history import History
from calibrate.series.series import Series


@dataclass(frozen=True)
class Inputs:
    series: Mapping[SeriesKey, Series]  # up to the window's end
    whole: Mapping[SeriesKey, Series]  # these go on past it, and are only drawn and scored against
    region: str
    population: float | None
    origins: tuple[dict[str, Any], ...] = ()  # each file's provenance, as a summary gives it
    warnings: tuple[str, ...] = ()
    end: Moment | None = None
    location: str = ""  # the region as the user wrote it, which hubverse rows repeat
    populations: Mapping[str, float] = field(default_factory=dict)  # of the groups that are regions
    histories: Mapping[SeriesKey, History] = field(default_factory=dict)  # of all regions, to borrow from
    earlier: tuple[Mapping[SeriesKey, Series], ...] = ()  # the series as they stood 1, 2, 3... weeks before

    def as_of(self, day: date) -> "Inputs":
        """With the series cut at that day."""
        cut = {key: series.between(None, day) for key, series in self.series.items()}
        return replace(self, series=cut, earlier=())

    def weeks_before(self, weeks: int, day: date) -> "Inputs":
        """What there was for a forecast on that day, so many weeks ago."""
        if weeks > len(self.earlier):
            return self.as_of(day)
        return replace(self, series=self.earlier[weeks - 1], earlier=self.earlier[weeks:])
