"""A dataset's counts as they stood on a day, with how complete they then were."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import TypeVar, cast

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.series import completeness
from calibrate.series.cleaning import clean
from calibrate.series.dataset import Dataset
from calibrate.series.history import History
from calibrate.series.reports import Reading
from calibrate.series.series import Series

_MAX_REGIONS = 60  # A forecast borrows from the most populous ones. Set by hand, to bound the work.

_Value = TypeVar("_Value")


@dataclass
class Versions:
    """A dataset that can be read as it was on any day.

    `as_of` chooses the version, where None is the latest, and `end` is the last date to keep of it. What has
    been read is cached, since a backtest's origins and regions ask for much the same.
    """

    dataset: Dataset
    _cache: dict[Hashable, object] = field(default_factory=dict)

    @cached_property
    def published(self) -> list[date]:
        """The days on which versions were published, in order. There are none if the files do not say."""
        return list(self.dataset.versions.tolist())

    def standing_on(self, day: date | None) -> date | None:
        """Return the date of the latest version published by `day`, or None if there was none."""
        return max((version for version in self.published if day is None or version <= day), default=None)

    def version_before(self, as_of: date | None, back: timedelta) -> date | None:
        """Return the version `back` before that of `as_of`. If that week had none, the later one has to serve."""
        current = self.standing_on(as_of)
        if current is None:
            return None
        target = current - back
        earlier = self.standing_on(target)
        if earlier is not None and (target - earlier).days < 7:
            return earlier
        return current

    def as_published(
        self, name: str, region: str, as_of: date | None, end: date | None, reading: Reading
    ) -> Series:
        """Return a region's series as it stood on `as_of`, with no allowance for late reports."""
        # A day without a version of its own sees the one that stands. Without versions, it is only a last date.
        if as_of and (standing := self.standing_on(as_of)):
            end = min(end or as_of, as_of)
            as_of = standing

        def read() -> Series:
            return self.dataset.series(name, region, as_of=as_of, end=end, reading=reading)

        return self._cached(("published", name, region, as_of, end, reading), read)

    def series(
        self, name: str, region: str, as_of: date | None, end: date | None, reading: Reading = "counts"
    ) -> Series:
        """Return a region's series as it stood on `as_of`, with the completeness that earlier versions imply."""
        series = self.as_published(name, region, as_of, end, reading)
        today = self.standing_on(as_of)
        if today is None or reading != "counts" or series.kind != "count":
            return series

        def learn() -> Series:
            earlier = completeness.useful_versions(self.published, today)
            daily_counts = {version: self._daily_counts(name, region, version) for version in earlier}
            return completeness.with_learned_completeness(series, today, daily_counts)

        # A series is hashed by identity, which serves because `as_published` caches it.
        return self._cached((series, today), learn)

    def history(self, name: str, as_of: date | None, end: date | None, today: date) -> History:
        """Return the cleaned weekly counts of the largest regions, up to `today`."""

        def read() -> History:
            cleaned = []
            for region in self._largest_regions:
                with suppress(InputError):  # A region that cannot be read is one fewer to borrow from.
                    counts = self.series(name, region, as_of, end).increments()
                    cleaned.append(clean(counts.between(None, today)))
            return History.of(cleaned, today)

        return self._cached(("history", name, as_of, end, today), read)

    @cached_property
    def _largest_regions(self) -> list[str]:
        regions = self.dataset.subregions
        if len(regions) <= _MAX_REGIONS:
            return regions
        largest_first = sorted(regions, key=lambda region: -(self.dataset.population(region) or 0))
        return largest_first[:_MAX_REGIONS]

    def _daily_counts(self, name: str, region: str, version: date) -> Floats:
        """Return a version's cleaned counts for each of the days up to its own date."""

        def read() -> Floats:
            series = self.as_published(name, region, version, None, "counts")
            return clean(series).by_day(version, completeness.SPAN)

        return self._cached(("days", name, region, version), read)

    def _cached(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        if key not in self._cache:
            self._cache[key] = compute()
        return cast(_Value, self._cache[key])
