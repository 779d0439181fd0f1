"""What a series, its earlier years and the other regions say of the coming weeks.

Arrays are (region, week), with the region to forecast first. A week's signals use no later week, and all are zero for
a series that never changes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from calibrate.common.arrays import Floats

OFFSET = 2.0  # added before logarithms
YEARS = np.round(52.18 * np.arange(1, 5)).astype(int)  # in weeks
SLOPE_MEMORY, SLOPE_VARIANCE, LEVEL_VARIANCE = 0.8, 0.03, 0.021  # of the filter, by the week
DOUBT = 30.0  # the precision at which a signal shared among regions counts half: about one large region's


def lagged(values: Floats, weeks: int) -> Floats:
    moved, length = np.full(values.shape, np.nan), values.shape[-1]
    if abs(weeks) < length:
        moved[..., max(weeks, 0) : length + min(weeks, 0)] = values[
            ..., max(-weeks, 0) : length - max(weeks, 0)
        ]
    return moved


def fading_sum(values: Floats, memory: float) -> Floats:
    return np.asarray(lfilter([1], [1, -memory], np.nan_to_num(values), axis=-1))


def fading_mean(values: Floats, memory: float, prior: float | None = None) -> Floats:
    """A prior counts as one more week."""
    weight = 1e-9 if prior is None else 1.0
    return (fading_sum(values, memory) + weight * (prior or 0)) / (
        fading_sum(1.0 * np.isfinite(values), memory) + weight
    )


def limited(values: Any, most: float = 0.9) -> Floats:
    return np.asarray(most * np.tanh(np.nan_to_num(values) / most))


@dataclass(frozen=True, eq=False)
class Weeks:
    reported: Floats
    endings: Floats

    @cached_property
    def totals(self) -> Floats:
        return np.asarray(pd.DataFrame(self.reported.T).ffill(limit=8).to_numpy().T.clip(0))

    @cached_property
    def logs(self) -> Floats:
        return np.log(self.totals + OFFSET)

    @cached_property
    def growth(self) -> Floats:
        return self.logs - lagged(self.logs, 1)

    @cached_property
    def noise(self) -> Floats:
        """The variance of a week's logarithm: by chance, and by how its growth has zigzagged."""
        chance = (self.totals + 0.5) / (self.totals + OFFSET) ** 2
        zigzag = np.minimum((self.growth - lagged(self.growth, 1)) ** 2, 2) / 6 - chance - 0.008
        return np.nan_to_num(chance + 0.8 * np.maximum(fading_mean(zigzag, 0.88, prior=0), 0), nan=1e3)

    @cached_property
    def smoothed(self) -> Floats:
        """The level and slope of the logarithm, from a Kalman filter that distrusts a wild week."""
        found, is_known, kept = np.zeros((2, *self.logs.shape)), np.isfinite(self.logs), SLOPE_MEMORY
        level, slope, both = np.zeros((3, len(self.logs)))
        of_level, of_slope = level + 1e3, level + 0.05  # variances; `both` is the covariance
        for week, (seen, noise) in enumerate(zip(self.logs.T, self.noise.T, strict=True)):
            level, slope = level + kept * slope, kept * slope
            of_level = of_level + 2 * kept * both + kept**2 * of_slope + LEVEL_VARIANCE
            of_slope = kept**2 * of_slope + SLOPE_VARIANCE
            both = kept * both + of_slope
            miss, variance = np.where(is_known[:, week], seen - level, 0), of_level + noise
            gain = is_known[:, week] / np.maximum(variance, np.abs(miss) * np.sqrt(variance) / 3)
            level, slope = level + gain * of_level * miss, slope + gain * both * miss
            of_level, both, of_slope = (
                of_level - gain * of_level**2,
                both - gain * of_level * both,
                of_slope - gain * both**2,
            )
            found[:, :, week] = level, slope
        return np.where(is_known, found, np.nan)

    @cached_property
    def level(self) -> Floats:
        """Never so far from the week's own figure that it would deny an outbreak."""
        reach = 0.7 + 3 / np.sqrt(self.totals + OFFSET)
        return np.asarray(np.clip(self.smoothed[0], self.logs - reach, self.logs + reach))

    @property
    def slope(self) -> Floats:
        return np.asarray(self.smoothed[1])

    def rate_over(self, weeks: int) -> Floats:
        return limited((self.level - lagged(self.level, weeks)) / weeks)

    def shared(self, values: Floats, doubt: float = DOUBT) -> Floats:
        """The regions' mean, each by its precision."""
        weights = (np.isfinite(self.reported) & np.isfinite(values)) / (self.noise + 0.03)
        return np.asarray((weights * np.nan_to_num(values)).sum(axis=0) / (weights.sum(axis=0) + doubt))

    @cached_property
    def usual(self) -> Floats:
        return fading_mean(self.totals, 0.99) + OFFSET

    @cached_property
    def silence(self) -> Floats:
        """1 for a week without a report, and 2 after two."""
        is_silent = 1.0 * np.isnan(self.reported[0]) * np.isfinite(self.totals[0])
        return np.asarray(is_silent * (1 + np.nan_to_num(lagged(is_silent, 1))))


def signals(own: Weeks, leading: Weeks | None, population: float | None, weeks: int) -> dict[str, Floats]:
    """Each is by week, or by horizon and week. `leading` is the cases that deaths follow."""
    slope, ending = limited(own.slope[0]), own.endings[0]
    ending_growth = np.log((ending + 5) / (lagged(ending, 1) + 5)) - own.growth[0]
    wave = (fading_mean(own.totals[0], 0.85) + OFFSET) / own.usual[0]
    found = {
        "last week, against its level": np.nan_to_num(own.logs[0] - own.level[0]),
        "growth": slope,
        "growth in the last three days": limited(ending_growth * ending / (ending + 100), 0.4),
        "growth everywhere": own.shared(limited(own.growth)),
        "acceleration everywhere": own.shared(limited(own.slope - lagged(own.slope, 1), 0.5)),
        "half a year's growth everywhere": 5 * own.shared(own.rate_over(26)),
        "size of five weeks' change": np.abs(own.rate_over(5)[0]),
        "growth, once years are known": np.maximum(slope, 0)
        * np.clip(np.isfinite(own.totals[0]).cumsum() / 52 - 1, 0, 1),
        "size of the wave so far": np.log((1 + wave) / 2) * np.isfinite(own.totals[0]),
        "share of people reported": 30
        * np.minimum(np.nan_to_num(own.totals[0]) / (population or np.inf), 0.1),
        "silence": own.silence,
    }
    return found | _seasonal(own, weeks) | (_following(own, leading) if leading else {})


def swings(own: Weeks) -> Floats:
    """The log variance of recent changes in growth, against the usual."""
    return np.log(
        fading_mean((own.slope - SLOPE_MEMORY * lagged(own.slope, 1)) ** 2, 0.8, prior=0.02) / 0.02 + 0.1
    )


def sure_growth(own: Weeks) -> float:
    """The last week's log growth, as far as no one report can make it: in both its parts, or two weeks running."""

    def rise(counts: Floats) -> Floats:  # over two weeks before, since one may be a holiday's
        return np.asarray(np.log((counts + 10) / (np.fmax(lagged(counts, 1), lagged(counts, 2)) + 10)))

    totals, endings = own.reported[0].clip(0), own.endings[0]
    ends = np.where(np.isnan(endings), 3 / 7 * totals, endings)
    by_part = np.minimum(rise(ends), rise(totals - ends))[-1] if np.isfinite(endings[-1]) else 0
    return float(np.nanmax([0, by_part, rise(totals)[-2:].min()]))


def _seasonal(own: Weeks, weeks: int) -> dict[str, Floats]:
    def in_earlier_years(values: Floats, ahead: int) -> Floats:
        return np.array([lagged(values, year - ahead) for year in YEARS])

    def cautious_mean(years: Floats) -> Floats:
        return np.asarray(np.nansum(years, axis=0) / (np.isfinite(years).sum(axis=0) + 1))

    horizons, height = range(1, weeks + 1), own.logs - np.log(own.usual)
    growth = own.shared(own.growth)
    holidays = growth - gaussian_filter1d(growth, 3, mode="nearest")
    course = np.where(np.isfinite(own.reported).any(axis=0), own.shared(height, 1e-9), np.nan)
    before = in_earlier_years(course, 0)
    likeness = _correlation(
        course,
        np.nansum(before, axis=0)
        / np.where(np.isfinite(before).any(axis=0), np.isfinite(before).sum(axis=0), np.nan),
    )
    heights = [cautious_mean(in_earlier_years(course, each) - height[0]) for each in horizons]
    return {
        "height of earlier seasons": likeness * np.array(heights),
        "earlier years' holidays": np.cumsum(
            [cautious_mean(in_earlier_years(holidays, h)) for h in horizons], axis=0
        ),
        "earlier years' growth this week": cautious_mean(in_earlier_years(growth, 0)),
    }


def _correlation(first: Floats, second: Floats) -> Floats:
    """So far, and never below zero."""
    first, second = first + 0 * second, second + 0 * first
    x, y, xy, xx, yy = (
        fading_mean(each, 0.99) for each in (first, second, first * second, first**2, second**2)
    )
    return np.asarray(np.clip((xy - x * y) / np.sqrt((xx - x**2 + 0.05) * (yy - y**2 + 0.05)), 0, 1))


def _following(own: Weeks, leading: Weeks) -> dict[str, Floats]:
    growth, cases = leading.rate_over(1)[0], leading.level[0]
    ratio = own.level[0] - sum(lagged(cases, back) for back in (1, 2, 3)) / 3
    return {
        "growth of cases": growth,
        "growth of cases a week ago": np.nan_to_num(lagged(growth, 1)),
        "growth of cases two weeks ago": np.nan_to_num(lagged(growth, 2)),
        "deaths for each case, against lately": np.nan_to_num(ratio - fading_mean(ratio, 0.7)),
    }
