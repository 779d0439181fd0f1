"""A series' weekly totals over its last years, in any number of regions: what statistical forecasts learn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.series.completeness import completed
from calibrate.series.series import Series

_MAX_WEEKS = 265  # Just over five years. Set by hand; the trend compares a week with four earlier years.
_ENDING_DAYS = 3  # the last days of a week, which show its latest growth


@dataclass(frozen=True, eq=False)
class History:
    """Weekly counts up to a day. The arrays are (region, week), oldest week first, and NaN where unknown.

    Runs store these fields by name.
    """

    regions: tuple[str, ...]
    today: date
    totals: Floats
    endings: Floats  # the totals of each week's last three days, where they were reported day by day

    @classmethod
    def of(cls, many: Sequence[Series], today: date) -> "History":
        """Gather one series for each region. Each region's weeks end on the weekday of its own last report."""
        spans = [(today - series.dates[0].item()).days // 7 + 1 for series in many if len(series.dates)]
        weeks = int(np.clip(max(spans, default=1), 1, _MAX_WEEKS))
        daily = np.full((len(many), weeks, 7), np.nan)
        for row, series in enumerate(many):
            if len(series.dates):
                days_past_week = (today - series.dates[-1].item()).days % 7
                last_day = today - timedelta(days_past_week)
                daily[row] = completed(series).by_day(last_day, 7 * weeks).reshape(-1, 7)

        # A longer report is spread evenly over its days, so equal days say nothing of how the week ended.
        last_days = daily[..., -_ENDING_DAYS:]
        is_reported_daily = np.ptp(last_days, axis=-1) > 0
        endings = np.where(is_reported_daily, last_days.sum(axis=-1), np.nan)
        regions = tuple(series.region for series in many)
        return cls(regions, today, daily.sum(axis=-1).round(1), endings.round(1))

    def laid_out(self, regions: Sequence[str], today: date, weeks: int) -> tuple[Floats, Floats]:
        """Return the totals and the endings of these regions, for so many weeks up to `today`.

        A region or a week that is not held is NaN. No week that ends after `today` is given.
        """
        weeks_held = self.totals.shape[1]
        weeks_later = (today - self.today).days // 7
        columns = np.arange(-weeks, 0) + weeks_held + weeks_later

        # What is not held gets the index -1, which picks a last row or column that is padded with NaN.
        columns = np.where((columns >= 0) & (columns < weeks_held), columns, -1)
        rows = np.array([self.regions.index(name) if name in self.regions else -1 for name in regions], int)
        cells = np.ix_(rows, columns)
        totals = np.pad(self.totals, (0, 1), constant_values=np.nan)[cells]
        endings = np.pad(self.endings, (0, 1), constant_values=np.nan)[cells]
        return totals, endings
