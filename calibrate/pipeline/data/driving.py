"""A series that drives a parameter, as a value for each interval between ticks."""

from dataclasses import dataclass

import numpy as np

from calibrate.common.arrays import Floats, Integers
from calibrate.common.clock import Moment
from calibrate.common.errors import InputError
from calibrate.common.time_grid import TimeGrid
from calibrate.pipeline.data.preparing import why_empty
from calibrate.series.series import Note, Series


@dataclass(frozen=True)
class Driving:
    levels: Floats
    notes: tuple[Note, ...]


def driving_values(series: Series, grid: TimeGrid, end: Moment, *, are_counts: bool) -> Driving:
    """Counts become a number per unit of time."""
    elapsed = grid.elapsed(grid.tick(end))
    times = grid.time_to(series.dates)
    if not len(times) or times[-1] <= 0 or times[0] - series.days[0] >= elapsed[-1]:
        raise InputError(why_empty(series, grid.start, end))
    if not grid.clock.is_dated:
        return _at_midpoints(series, times, elapsed, are_counts)
    daily = _by_day(series, times.astype(np.int64), int(elapsed[-1]))
    notes = (*series.between(grid.start, end).notes, *daily.notes)
    if grid.is_daily:
        return Driving(daily.levels, notes)
    days = elapsed.astype(np.int64)
    return Driving(np.add.reduceat(daily.levels, days[:-1]) / np.diff(days), notes)


def _at_midpoints(series: Series, times: Floats, elapsed: Floats, are_counts: bool) -> Driving:
    """Each interval takes the count whose period holds its middle, or the level there."""
    notes = series.notes
    if times[0] - series.days[0] > 0 or times[-1] + series.days[-1] < elapsed[-1]:
        text = "does not span the window, so its nearest observation drives the model beyond it"
        notes += (Note(None, series.region, series.name, "extended", text),)
    midpoints = (elapsed[:-1] + elapsed[1:]) / 2
    if are_counts:
        rates = series.values / series.days
        return Driving(rates[np.searchsorted(times[:-1], midpoints)], notes)
    return Driving(np.interp(midpoints, times, series.values), notes)


def _by_day(series: Series, last_days: Integers, day_count: int) -> Driving:
    """Counts are spread evenly over their days. Levels and missing days go straight between observations."""
    is_count = series.kind == "count" and not series.verbatim
    known_days = last_days
    known_values = series.values
    if is_count:
        periods = zip(last_days, series.days, strict=True)
        known_days = np.concatenate([np.arange(last - length, last) + 1 for last, length in periods])
        known_values = np.repeat(series.values / series.days, series.days)
    days = np.arange(1, day_count + 1)
    last_week = known_values[known_days > known_days[-1] - 7].mean()
    daily = np.interp(days, known_days, known_values, right=last_week)
    notes = []
    if known_days[-1] < day_count:
        text = "is the last report; the mean of its last week drives the model from then on"
        notes.append(series.note(-1, "extended", text))
    if known_days[0] > 1:
        if is_count:  # as with doses before a campaign
            daily[days < known_days[0]] = 0
        text = f"is the first report; {daily[0]:,.6g} a day drives the model until then"
        notes.append(series.note(0, "extended", text))
    return Driving(daily, tuple(notes))
