"""A picture of series as published, with their data notes marked."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from calibrate.common.arrays import Floats
from calibrate.common.errors import InputError
from calibrate.series.cleaning import Policy, clean
from calibrate.series.series import Series

# These were set by hand, for legibility.
_MAX_PANELS = 8
_WIDTH = 10  # inches
_PANEL_HEIGHT = 2.6  # inches
_DOTS_PER_INCH = 130
_FEW_POINTS = 60  # A line through fewer shows each of them.
_SHORT_SERIES = 28  # Only a daily series with more reports than this gets a 7-day mean.
_HEADROOM = 1.08  # the top of the axis, as a multiple of the highest bar
_BLUE = "#1f5f99"
_PALE_BLUE = "#9dc1e0"


class _Mark(NamedTuple):
    """How one kind of note is shown."""

    label: str
    marker: str
    colour: str


_MARKS = {
    "backlog": _Mark("backlog", "^", "#d55e00"),
    "negative": _Mark("negative correction", "v", "#b0306f"),
    "conflict": _Mark("rows disagree", "x", "#222222"),
}


def draw(selection: Sequence[Series], path: Path, policy: Policy) -> None:
    """Write a picture with one panel for each series, in the format that the path's extension names.

    `policy` cleans the counts for their 7-day mean and for the scale. The bars are as published.
    """
    _check_drawable(selection, path)
    figure = Figure(figsize=(_WIDTH, 1 + _PANEL_HEIGHT * len(selection)), layout="constrained")
    panels = figure.subplots(len(selection), sharex=True, squeeze=False)[:, 0]
    for axes, series in zip(panels, selection, strict=True):
        _draw_panel(axes, series, policy)
    try:
        figure.savefig(path, dpi=_DOTS_PER_INCH)
    except OSError as error:
        raise InputError(
            f"{path}: the picture cannot be written ({error.strerror}). Choose another path."
        ) from None


def _check_drawable(selection: Sequence[Series], path: Path) -> None:
    if path.suffix.lower().removeprefix(".") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: this is not the name of a picture. End it in .png, .svg or .pdf.")
    if len(selection) > _MAX_PANELS:
        raise InputError(
            f"{len(selection)} series are too many for one picture, which holds {_MAX_PANELS}. "
            "Choose with --region and --series."
        )
    if not any(len(series.values) for series in selection):
        raise InputError("There are no reports to draw in these dates. Widen --from and --to.")


def _draw_panel(axes: Axes, series: Series, policy: Policy) -> None:
    """Draw levels as a line, or counts as bars of their daily rates."""
    if series.kind == "level" or series.verbatim:
        heights = series.values
        marker = "o" if len(heights) < _FEW_POINTS else ""
        axes.plot(series.dates, heights, color=_BLUE, marker=marker, markersize=4)
    else:
        heights = series.values / series.days
        cleaned = clean(series, policy)
        _draw_bars(axes, series, heights)
        if len(heights) > _SHORT_SERIES and np.median(series.days) == 1:
            _draw_weekly_mean(axes, cleaned)
        _limit_scale(axes, heights, cleaned)
        axes.set_ylabel("per day")
    _mark_notes(axes, series, heights)
    _style(axes, title=f"{series.region} {series.name}".strip())


def _draw_bars(axes: Axes, series: Series, rates: Floats) -> None:
    """Draw each report across the days that it covers, so that its area is its count."""
    ends = series.dates + np.timedelta64(12, "h")  # A day's bar is centred on its date.
    starts = ends - series.days.astype("timedelta64[D]")
    # All the bars are one outline, with four corners for each.
    corner_times = np.column_stack([starts, starts, ends, ends]).ravel()
    baseline = np.zeros(len(rates))
    corner_heights = np.column_stack([baseline, rates, rates, baseline]).ravel()
    axes.fill_between(corner_times, corner_heights, color=_PALE_BLUE, linewidth=0, label="as published")


def _draw_weekly_mean(axes: Axes, cleaned: Series) -> None:
    """Draw the centred 7-day mean, but for the three reports at each end, whose week is incomplete."""
    daily = np.repeat(cleaned.values / cleaned.days, cleaned.days)
    last_days = np.cumsum(cleaned.days) - 1
    means = np.convolve(daily, np.ones(7) / 7, "same")[last_days]
    axes.plot(cleaned.dates[3:-3], means[3:-3], color=_BLUE, linewidth=1.3, label="7-day mean, cleaned")


def _limit_scale(axes: Axes, rates: Floats, cleaned: Series) -> None:
    """Bound the axis by the cleaned counts, so that one dump or correction does not flatten the epidemic."""
    if not len(rates):
        return
    cleaned_top = _HEADROOM * (cleaned.values / cleaned.days).max()
    if cleaned_top > 0:
        bottom = max(min(rates.min(), 0), -cleaned_top / 10)
        top = min(_HEADROOM * rates.max(), 2 * cleaned_top)
        axes.set_ylim(bottom, top)


def _mark_notes(axes: Axes, series: Series, heights: Floats) -> None:
    """Mark the reports that have notes. One that is off the scale is marked at its edge."""
    for kind, mark in _MARKS.items():
        noted_dates = np.array([note.date for note in series.notes if note.kind == kind], "datetime64[D]")
        is_noted = np.isin(series.dates, noted_dates)
        if not is_noted.any():
            continue
        shown = np.clip(heights[is_noted], *axes.get_ylim())
        label = mark.label
        if (shown != heights[is_noted]).any():
            label += " (off the scale)"
        dates = series.dates[is_noted]
        axes.plot(dates, shown, mark.marker, color=mark.colour, label=label, clip_on=False, scaley=False)


def _style(axes: Axes, title: str) -> None:
    """Give a panel its title, ticks, grid and legend."""
    axes.set_title(title, loc="left", parse_math=False)
    locator = AutoDateLocator(minticks=3)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.12g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=5, borderaxespad=0)
