"""One series, from as it was published to as it is fitted."""

from dataclasses import replace

import numpy as np

from calibrate.common.clock import Moment
from calibrate.common.errors import InputError
from calibrate.ingest.vocabulary import RUNNING_LEVELS
from calibrate.pipeline.spec import Observe, SeriesRequest
from calibrate.series.cleaning import Policy, clean
from calibrate.series.completeness import completed
from calibrate.series.series import Completeness, Series

ROUNDING = 1e-6  # of a period's length, by which it may seem to begin before the start
ABOVE_ZERO = 1e-9  # so that a period with no events still has a mean completeness


def cleaned(series: Series, request: SeriesRequest) -> Series:
    """As counts if it stands for events, and without negative corrections or backlog dumps."""
    policy = request.source.model_dump(include={"negatives", "backlogs"}, exclude_none=True)
    if request.observe and request.observe.running_total and not policy:
        return series  # to replace one count would move every later total off the published one
    if request.wants_counts and series.kind == "level":
        if series.name not in RUNNING_LEVELS:
            raise InputError(
                f"'{series.name}' is a level, not a count of events. Use `compartment`, not `flow`."
            )
        series = series.increments()
    return series if series.verbatim else clean(series, Policy(**policy))


def within_window(series: Series, table: Observe, start: Moment, end: Moment) -> Series:
    """The observations that are fitted, in the form that the table asks for."""
    if table.running_total:
        series = _from_the_first_total(series.cumulative(), series.opening)
    first = start if table.since is None else max(start, table.since)
    last = end if table.to is None else min(end, table.to)
    series = series.between(first, last)
    if not table.flow:
        return series
    # The model knows nothing of events before its start.
    is_wholly_inside = series.clock.elapsed(start, series.dates) >= series.days * (1 - ROUNDING)
    series = series.select(is_wholly_inside)
    return pooled(series, table.every) if table.every else series


def pooled(series: Series, length: int) -> Series:
    """Adjoining counts added up into periods of `length` days, counted back from the last."""
    if not len(series.dates):
        return series
    periods_back = (series.dates[-1] - series.dates).astype(np.int64) // length
    adjoins = series.dates[1:] - series.days[1:] == series.dates[:-1]
    begins_a_period = np.append(True, (np.diff(periods_back) != 0) | ~adjoins)
    firsts = np.flatnonzero(begins_a_period)
    lasts = np.append(firsts[1:], len(periods_back)) - 1
    sums = replace(series, dates=series.dates[lasts], days=np.add.reduceat(series.days, firsts))
    if series.completeness:
        # A period's completeness is the mean of its parts', weighted by what each will come to.
        weights = completed(series).values + ABOVE_ZERO
        totals = np.add.reduceat(weights, firsts)
        proportion = np.add.reduceat(weights * series.completeness.proportion, firsts) / totals
        sd = np.add.reduceat(weights * series.completeness.sd, firsts) / totals
        sums = replace(sums, completeness=Completeness(proportion, sd))
    return sums.with_bounds(np.add.reduceat(series.bounds, firsts, axis=1))


def why_empty(series: Series, start: Moment | str | None, end: Moment | None) -> str:
    """The message for a series that has nothing between these two."""
    limits = [f"{word} {moment}" for word, moment in (("after", start), ("up to", end)) if moment is not None]
    window = " and ".join(limits) or "at all"
    extent = f"run from {series.dates[0]} to {series.dates[-1]}" if len(series.dates) else "are all missing"
    return f"the window is empty: there is no observation {window}. The data {extent}. Check the dates."


def _from_the_first_total(totals: Series, opening: float) -> Series:
    """A file's first total gave no count, and was set aside with a note. As a total, it is an observation."""
    if not len(totals.dates):
        return totals
    day_before = totals.dates[0] - totals.days[0]
    for note in totals.notes:
        if note.kind == "opening" and np.datetime64(note.date) == day_before:
            return replace(
                totals,
                dates=np.append(np.datetime64(note.date), totals.dates),
                values=np.append(opening, totals.values),
                days=np.append(1, totals.days),
                notes=tuple(other for other in totals.notes if other is not note),
            )
    return totals
