"""A dataset's counts as they stood on a day, with how complete they then were."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any, TypeVar, cast

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.series import completeness
from calibrate.series.cleaning import clean
from calibrate.series.dataset import Dataset
from calibrate.series.history import History
from calibrate.series.reports import Reading
from calibrate.series.series import Series

MOST_REGIONS = 60  # to borrow from: the largest
Found = TypeVar("Found")


@dataclass
class Versions:
    """It remembers what it has read, since a backtest's origins and regions ask for much the same."""

    dataset: Dataset
    _known: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def published(self) -> list[date]:
        return list(self.dataset.versions.tolist())

    def standing_on(self, day: date | None) -> date | None:
        return max((each for each in self.published if day is None or each <= day), default=None)

    def weeks_before(self, as_of: date | None, back: timedelta) -> date | None:
        """The version of that much earlier. If there was none that week, this one has to serve."""
        if not (today := self.standing_on(as_of)):
            return None
        then = self.standing_on(today - back)
        return then if then and (today - back - then).days < 7 else today

    def as_published(
        self, name: str, region: str, as_of: date | None, end: date | None, reading: Reading
    ) -> Series:
        # A day without a version of its own sees the one that stands; without versions, it is only a last date.
        if as_of and (standing := self.standing_on(as_of)):
            as_of, end = standing, min(end or as_of, as_of)
        return self._remembered(
            ("published", name, region, as_of, end, reading),
            lambda: self.dataset.series(name, region, as_of=as_of, end=end, reading=reading),
        )

    def series(
        self, name: str, region: str, as_of: date | None, end: date | None, reading: Reading = "counts"
    ) -> Series:
        series, today = self.as_published(name, region, as_of, end, reading), self.standing_on(as_of)
        if not today or reading != "counts" or series.kind != "count":
            return series
        earlier = completeness.useful_versions(self.published, today)
        return self._remembered(
            (series, today),
            lambda: completeness.learned(
                series, today, {day: self._days(name, region, day) for day in earlier}
            ),
        )

    def history(self, name: str, as_of: date | None, end: date | None, today: date) -> History:
        def read() -> History:
            many = []
            for region in self._largest:
                with suppress(InputError):  # a region that cannot be read is one fewer to borrow from
                    many.append(
                        clean(self.series(name, region, as_of, end).increments().between(None, today))
                    )
            return History.of(many, today)

        return self._remembered(("history", name, as_of, end, today), read)

    @cached_property
    def _largest(self) -> list[str]:
        if len(regions := self.dataset.subregions) <= MOST_REGIONS:
            return regions
        return sorted(regions, key=lambda each: -(self.dataset.population(each) or 0))[:MOST_REGIONS]

    def _days(self, name: str, region: str, day: date) -> Floats:
        return self._remembered(
            ("days", name, region, day),
            lambda: clean(self.as_published(name, region, day, None, "counts")).by_day(
                day, completeness.SPAN
            ),
        )

    def _remembered(self, key: Any, read: Callable[[], Found]) -> Found:
        if key not in self._known:
            self._known[key] = read()
        return cast(Found, self._known[key])
