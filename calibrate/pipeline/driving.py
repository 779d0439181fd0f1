"""A series that drives a parameter, as a value for each of the clock's days."""

from datetime import date
from typing import Any

import numpy as np

from calibrate.common.arrays import Floats
from calibrate.common.clock import Clock, Moment, since
from calibrate.common.errors import InputError
from calibrate.series.series import Note, Series


def driving_values(
    series: Series, clock: Clock, end: Moment, notes: list[Note], *, are_counts: bool
) -> Floats:
    elapsed = clock.elapsed(clock.tick(end))
    if isinstance(clock.start, date) and isinstance(end, date):
        daily = _daily(series, clock.start, end, notes)
        ends = elapsed.astype(np.int64)
        return daily if clock.is_daily else np.add.reduceat(daily, ends[:-1]) / np.diff(ends)
    known, middles = since(clock.start, series.dates), (elapsed[:-1] + elapsed[1:]) / 2
    if not len(known) or known[-1] <= 0 or known[0] - series.days[0] >= elapsed[-1]:
        raise InputError(why_empty(series, clock.start, end))
    notes += series.notes
    if known[0] - series.days[0] > 0 or known[-1] + series.days[-1] < elapsed[-1]:
        text = "does not span the window, so its nearest report drives the model beyond it"
        notes.append(Note(None, series.region, series.name, "extended", text))
    if are_counts:
        return np.asarray((series.values / series.days)[np.searchsorted(known[:-1], middles)])
    return np.interp(middles, known, series.values)


def why_empty(series: Series, start: Any, end: Any) -> str:
    ends = (("after", start), ("up to", end))
    window = " and ".join(f"{word} {day}" for word, day in ends if day is not None)
    span = f"run from {series.dates[0]} to {series.dates[-1]}" if len(series.dates) else "are all missing"
    return f"the window is empty: there is no report {window or 'at all'}. The data {span}. Check the dates."


def _daily(series: Series, start: date, end: date, notes: list[Note]) -> Floats:
    """Counts shared evenly among their days; levels and missing days drawn straight between reports."""
    last_days = (series.dates - np.datetime64(start)).astype(np.int64)
    days = np.arange(1, (end - start).days + 1)
    if not len(last_days) or last_days[-1] < 1 or last_days[0] - series.days[0] >= days[-1]:
        raise InputError(why_empty(series, start, end))
    notes += series.between(start, end).notes
    if series.kind == "level" or series.verbatim:
        known, values = last_days, series.values
    else:
        known = np.concatenate(
            [np.arange(last - n, last) + 1 for last, n in zip(last_days, series.days, strict=True)]
        )
        values = np.repeat(series.values / series.days, series.days)
    daily = np.interp(days, known, values, right=values[known > known[-1] - 7].mean())
    if known[-1] < days[-1]:
        text = "is the last report; the mean of its last week drives the model from then on"
        notes.append(series.note(-1, "extended", text))
    if known[0] > 1:
        if series.kind == "count" and not series.verbatim:
            daily[days < known[0]] = 0
        text = f"is the first report; {daily[0]:,.6g} a day drives the model until then"
        notes.append(series.note(0, "extended", text))
    return np.asarray(daily)
