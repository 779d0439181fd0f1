"""A picture of series as published, with their data notes marked."""

from collections.abc import Sequence
from pathlib import Path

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

MAX_PANELS = 8

_BLUE, _PALE = "#1f5f99", "#9dc1e0"
_MARKS = {
    "backlog": ("backlog", "^", "#d55e00"),
    "negative": ("negative correction", "v", "#b0306f"),
    "conflict": ("rows disagree", "x", "#222222"),
}


def draw(selection: Sequence[Series], path: Path, policy: Policy) -> None:
    """One panel for each series, in the format that the path's extension names."""
    if path.suffix.lower().removeprefix(".") not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"{path}: this is not the name of a picture. End it in .png, .svg or .pdf.")
    if len(selection) > MAX_PANELS:
        raise InputError(
            f"{len(selection)} series are too many for one picture, which holds {MAX_PANELS}. "
            "Choose with --region and --series."
        )
    if not any(len(series.values) for series in selection):
        raise InputError("There are no reports to draw in these dates. Widen --from and --to.")
    figure = Figure(figsize=(10, 1 + 2.6 * len(selection)), layout="constrained")
    for axes, series in zip(
        figure.subplots(len(selection), sharex=True, squeeze=False)[:, 0], selection, strict=True
    ):
        _draw_panel(axes, series, policy)
    try:
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(
            f"{path}: the picture cannot be written ({error.strerror}). Choose another path."
        ) from None


def _draw_panel(axes: Axes, series: Series, policy: Policy) -> None:
    if series.kind == "level" or series.verbatim:
        heights = series.values
        axes.plot(series.dates, heights, color=_BLUE, marker="o" if len(heights) < 60 else "", markersize=4)
    else:
        heights = _draw_counts(axes, series, clean(series, policy))
    for kind, (label, marker, colour) in _MARKS.items():
        noted = np.isin(
            series.dates, np.array([n.date for n in series.notes if n.kind == kind], "datetime64[D]")
        )
        if noted.any():
            shown = np.clip(heights[noted], *axes.get_ylim())
            label += " (off the scale)" * bool((shown != heights[noted]).any())
            axes.plot(
                series.dates[noted], shown, marker, color=colour, label=label, clip_on=False, scaley=False
            )
    axes.set_title(f"{series.region} {series.name}".strip(), loc="left", parse_math=False)
    locator = AutoDateLocator(minticks=3)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.12g}"))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=5, borderaxespad=0)


def _draw_counts(axes: Axes, series: Series, used: Series) -> Floats:
    """Each report spans the days that it covers, so its area is its count."""
    rates = series.values / series.days
    ends = series.dates + np.timedelta64(12, "h")
    starts = ends - series.days.astype("timedelta64[D]")
    edges = np.column_stack([starts, starts, ends, ends]).ravel()
    outline = np.column_stack([0 * rates, rates, rates, 0 * rates]).ravel()
    axes.fill_between(edges, outline, color=_PALE, linewidth=0, label="as published")
    used_rates = used.values / used.days
    if len(rates) > 28 and np.median(series.days) == 1:
        daily = np.repeat(used_rates, used.days)
        means = np.convolve(daily, np.ones(7) / 7, "same")[np.cumsum(used.days) - 1]
        axes.plot(used.dates[3:-3], means[3:-3], color=_BLUE, linewidth=1.3, label="7-day mean, cleaned")
    if len(rates) and (top := 1.08 * used_rates.max()) > 0:  # one dump must not flatten the epidemic
        axes.set_ylim(max(min(rates.min(), 0), -top / 10), min(1.08 * rates.max(), 2 * top))
    axes.set_ylabel("per day")
    return np.asarray(rates)
