"""Time along an axis. Matplotlib has one set of tools for dates and another for numbers.

The clock cannot choose between them, since it must not import matplotlib. So this is the one module of the
report that asks a clock whether it is dated.
"""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, DateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from calibrate.common.clock import NO_UNIT, Clock, Moment, clock_of, clock_of_table
from calibrate.common.words import capitalised
from calibrate.report.canvas import SIZE, lone_axes, short_ticks

# For ticks that are years, months, days, hours, minutes and seconds apart.
TICK_FORMATS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
# The same, for a tick that begins the next larger unit: January is labelled with its year.
FIRST_TICK_FORMATS = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
DAYS_TO_SHOW_YEARS = 400  # a small panel this long gives months and years, not days and months


def times_of(rows: pd.DataFrame) -> pd.Series:
    """Return the moment of each row of a stored table."""
    return rows[clock_of_table(rows).column]


def periods_of(rows: pd.DataFrame) -> pd.Series:
    """Return the length of time that each row covers, rounded so that equal lengths compare equal."""
    return rows[clock_of_table(rows).period_column].round(6)


def on_axis(clock: Clock, moment: Moment) -> Any:
    """Return a summary's moment in the type that a stored table's moments have."""
    return pd.Timestamp(moment) if clock.is_dated else moment


def time_axes(clock: Clock, size: tuple[float, float] = SIZE) -> tuple[Figure, Axes]:
    """Return a figure with one axes, whose horizontal axis is this clock's time."""
    figure, axes = lone_axes(size)
    if clock.is_dated:
        locator = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        formatter = ConciseDateFormatter(  # type: ignore[no-untyped-call]
            locator, formats=TICK_FORMATS, zero_formats=FIRST_TICK_FORMATS, show_offset=False
        )
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(formatter)
    else:
        axes.set_xlabel("Time" if clock.unit == NO_UNIT else capitalised(clock.unit))
        axes.ticklabel_format(axis="x", useOffset=False)
    short_ticks(axes.yaxis)
    return figure, axes


def few_time_ticks(axes: Axes, times: pd.Series) -> None:
    """Mark time on a small panel, which has room for three dates."""
    if not clock_of(times).is_dated:
        axes.xaxis.set_major_formatter(ScalarFormatter(useOffset=False))
        return
    first = times.min()
    span = times.max() - first
    axes.set_xticks([(first + fraction * span).round("D") for fraction in (1 / 8, 1 / 2, 7 / 8)])
    date_format = "%d %b" if span.days < DAYS_TO_SHOW_YEARS else "%b %Y"
    axes.xaxis.set_major_formatter(DateFormatter(date_format))  # type: ignore[no-untyped-call]


def first_and_last_ticks(axes: Axes, times: pd.Series) -> None:
    """Mark only the first and last of these times on a small panel."""
    first = times.min()
    last = times.max()
    axes.set_xticks([first, last])
    if clock_of(first).is_dated:
        padding = (last - first) / 6 + pd.Timedelta(days=1)  # room for the labels, even of a single date
        axes.set_xlim(first - padding, last + padding)
        axes.xaxis.set_major_formatter(DateFormatter("%d %b %y"))  # type: ignore[no-untyped-call]
