"""The sizes of a series, such as `first_cases`. With them, one pipeline suits any region or window."""

import numpy as np

from calibrate.common.clock import Moment
from calibrate.common.names import Name
from calibrate.pipeline.data.preparing import pooled
from calibrate.series.completeness import completed
from calibrate.series.series import Series

SIZES_OF_COUNTS = ("first", "total", "swing", "report_days", "years")
# All set by hand.
LEAST_COUNT = 0.5  # so that a prior or an initial value that is made from a sum is above zero
RECENT_OBSERVATIONS = 3
MOST_YEARS = 2.0
FEWEST_DAYS_IN_A_WEEK = 5
PSEUDOCOUNT = 30  # added to each week's count, to keep chance out of the growth rate of small ones


def sizes_of(
    name: Name, series: Series, published: Series, start: Moment, *, summed: bool
) -> dict[Name, float]:
    """By the names that expressions use. `series` is as it is fitted, and `published` goes back before it."""
    if not summed:
        sizes = {"first": series.values[0]}
    elif series.clock.is_dated:
        sizes = _of_dated_counts(series, published, start)
    else:
        sizes = {"first": max(series.values[0], LEAST_COUNT) / series.days[0], "total": _total(series)}
    return {size_name(size, name): float(value) for size, value in sizes.items()}


def size_name(size: str, series: Name) -> Name:
    return Name(f"{size}_{series}")


def _of_dated_counts(series: Series, published: Series, start: Moment) -> dict[str, float]:
    clock = series.clock
    beginnings = series.dates - series.days
    in_first_week = beginnings < beginnings[0] + np.timedelta64(7, "D")
    days_published = float(clock.elapsed(published.dates[0].item(), series.dates[-1]))
    sizes = {
        "first": max(series.values[in_first_week].sum(), LEAST_COUNT) / series.days[in_first_week].sum(),
        "total": _total(series),
        "swing": _swing(completed(series)),
        "report_days": series.days[-RECENT_OBSERVATIONS:].mean(),
        "years": min(days_published / 364, MOST_YEARS),
    }
    if published.kind == "level":
        sizes["level"] = np.interp(0, clock.elapsed(start, published.dates), published.values)
    return sizes


def _total(series: Series) -> float:
    return max(float(series.values.sum()), LEAST_COUNT)


def _swing(series: Series) -> float:
    """The root mean square change, from week to week, in the weekly log growth rate."""
    weeks = pooled(series, 7)
    is_whole = weeks.days >= FEWEST_DAYS_IN_A_WEEK
    weekly_counts = np.maximum(7 * weeks.values[is_whole] / weeks.days[is_whole], 0)
    changes = np.diff(np.log(weekly_counts + PSEUDOCOUNT), 2)
    return float(np.sqrt(np.mean(changes**2))) if len(changes) else 0.0
