"""A series' weekly totals over its last years, in any number of regions: what statistical forecasts learn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.series.completeness import completed
from calibrate.series.series import Series

MOST_WEEKS = 265


@dataclass(frozen=True, eq=False)
class History:
    """As (region, week), oldest first, and NaN where unknown."""

    regions: tuple[str, ...]
    today: date
    totals: Floats
    endings: Floats  # of each week's last three days, where they were reported day by day

    @classmethod
    def of(cls, many: Sequence[Series], today: date) -> "History":
        """Each region's weeks end on the weekday of its own last report."""
        spans = [(today - each.dates[0].item()).days // 7 + 1 for each in many if len(each.dates)]
        weeks = int(np.clip(max(spans, default=1), 1, MOST_WEEKS))
        days = np.full((len(many), weeks, 7), np.nan)
        for row, series in enumerate(many):
            if len(series.dates):
                waited = (today - series.dates[-1].item()).days % 7
                days[row] = completed(series).by_day(today - timedelta(waited), 7 * weeks).reshape(-1, 7)
        endings = np.where(np.ptp(days[..., -3:], axis=-1) > 0, days[..., -3:].sum(axis=-1), np.nan)
        regions = tuple(each.region for each in many)
        return cls(regions, today, days.sum(axis=-1).round(1), endings.round(1))

    def laid_out(self, regions: Sequence[str], today: date, weeks: int) -> tuple[Floats, Floats]:
        """Totals and endings for these regions and weeks. No week that ends after `today` is given."""
        columns = np.arange(-weeks, 0) + self.totals.shape[1] + (today - self.today).days // 7
        rows = np.array([self.regions.index(each) if each in self.regions else -1 for each in regions], int)
        columns = np.where((columns >= 0) & (columns < self.totals.shape[1]), columns, -1)
        totals, endings = (
            np.pad(each, (0, 1), constant_values=np.nan)[np.ix_(rows, columns)]
            for each in (self.totals, self.endings)
        )
        return totals, endings
