"""Figures of the forecast, its scenarios and its track record. Only a dated run has a forecast."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from calibrate.common.clock import DATED
from calibrate.common.names import Name
from calibrate.estimates.results import BANDS, GoodnessOfFit
from calibrate.forecasts.results import Averted, Target
from calibrate.report.canvas import BLUE, GREY, INK, ORANGE, PALETTE, WIDTH, Picture, fan, legend_above
from calibrate.report.time_axes import time_axes
from calibrate.runs.stored import StoredRun

WEEKS_SHOWN = 8  # of data, before a forecast
WEEKS_BEFORE_SCENARIOS = 2  # shown before the first of them begins
HEADROOM = 1.06  # the top of an axis, over the highest value that it must show


class _Series(NamedTuple):
    """A series that is forecast."""

    number: int  # in its figures' names, counting from 1
    target: str  # its name in the forecast's tables, such as "inc case"
    outlook: Target
    fit: GoodnessOfFit


def _forecast_series(run: StoredRun) -> Iterator[_Series]:
    summary = run.results
    if not summary.forecast:
        return
    for number, (target, outlook) in enumerate(summary.forecast.targets.items(), 1):
        yield _Series(number, target, outlook, summary.fit[Name(outlook.observation)])


def _bands(quantiles: pd.DataFrame) -> pd.DataFrame:
    """Turn a table with a row for each date and quantile into one with the columns that `fan` draws."""
    by_date = quantiles.pivot(index="target_end_date", columns="output_type_id", values="value")
    return by_date[list(BANDS.values())].set_axis(list(BANDS), axis=1)


def _limit_height(axes: Axes, bands: pd.DataFrame, highest_observed: float) -> None:
    """Show all the data and the 50% band, but cut off a wide upper tail that would flatten them."""
    ceiling = max(2.5 * highest_observed, 1.5 * bands["upper_50"].max())
    forecast_top = min(bands["upper_95"].max(), ceiling)
    _show_up_to(axes, max(forecast_top, highest_observed))


def _show_up_to(axes: Axes, highest: float) -> None:
    axes.set_ylim(0, HEADROOM * highest or 1)  # an axis needs a height, even if every value is zero


def _draw_observed_weeks(axes: Axes, weeks: pd.Series) -> None:
    axes.plot(weeks.index, weeks, "o-", color=INK, markersize=4, linewidth=1.3, label="Reported", zorder=5)


def _draw_reported_later(axes: Axes, dates: pd.Series, values: pd.Series, size: float) -> None:
    """Draw the data from after the fit's end, if there are any."""
    if len(values):
        axes.plot(dates, values, "D", color=ORANGE, markersize=size, label="Reported later", zorder=6)


# The forecast by week


def fans(run: StoredRun) -> Iterator[Picture]:
    """Draw each series' last weeks, and its forecast."""
    for series in _forecast_series(run):
        period = " a week" if series.fit.summed else ""
        caption = f"{series.fit.label}{period}, and the forecast."
        yield Picture(f"forecast-{series.number}", caption, _weekly_figure(run, series))


def _weekly_figure(run: StoredRun, series: _Series) -> Figure:
    weeks = series.outlook.weeks
    origin = pd.Timestamp(run.results.end)
    bands = _bands(run.table("forecast", target=series.target))
    past = _past_weeks(run, series, origin).loc[origin - pd.Timedelta(weeks=WEEKS_SHOWN) :]
    later = pd.Series([week.reported_later for week in weeks], bands.index, dtype=float).dropna()

    figure, axes = time_axes(DATED, (WIDTH, 3.1))
    _draw_observed_weeks(axes, past)
    # The forecast's lines all start from the last observation, so that they join the data.
    last_observed = past.tail(1)
    joined = pd.concat([pd.DataFrame(dict.fromkeys(BANDS, last_observed)), bands])
    fan(axes, joined.index, joined, label="Forecast")
    if series.outlook.departure:
        medians = pd.Series([week.as_fitted and week.as_fitted.median for week in weeks], bands.index)
        course = pd.concat([last_observed, medians])
        axes.plot(course.index, course, "--", color=GREY, linewidth=1.3, label="Model as fitted", zorder=4)
    _draw_reported_later(axes, later.index, later, size=5)
    axes.axvline(origin, color=GREY, linewidth=0.8, linestyle=":")
    _limit_height(axes, bands, np.max([0, *past, *later]))
    legend_above(axes, columns=3 if series.outlook.departure else 5)
    return figure


def _past_weeks(run: StoredRun, series: _Series, origin: pd.Timestamp) -> pd.Series:
    """Return the totals of whole weeks, counted back from the origin. A level is returned as observed."""
    rows = run.table("fit", observation=series.outlook.observation)
    if not series.fit.summed:
        return rows.set_index("date")["observed"]
    weeks_ago = (origin - rows["date"]).dt.days // 7
    weeks = rows.groupby(weeks_ago)[["observed", "days"]].sum()
    # An observation of several days may straddle two weeks, so a week counts if it is within two days of whole.
    whole_weeks = weeks[weeks["days"].between(5, 9)]
    week_ends = origin - pd.to_timedelta(7 * whole_weeks.index, "D")
    return whole_weeks.set_index(week_ends)["observed"].sort_index()


# The forecast by day


def daily_fans(run: StoredRun) -> Iterator[Picture]:
    """Draw the daily forecast of each series that is observed by the day."""
    for series in _forecast_series(run):
        past = run.table("fit", observation=series.outlook.observation)
        if past["days"].median() > 1:
            continue
        figure = _daily_figure(run, series, past.tail(7 * WEEKS_SHOWN))
        yield Picture(f"forecast-daily-{series.number}", f"{series.fit.label}, day by day.", figure)


def _daily_figure(run: StoredRun, series: _Series, past: pd.DataFrame) -> Figure:
    later = run.table("reported", observation=series.outlook.observation)
    bands = _bands(run.table("forecast_daily", target=series.target))
    past_by_day = past["observed"] / past["days"]
    later_by_day = later["value"] / later["days"] if series.fit.summed else later["value"]

    figure, axes = time_axes(DATED)
    axes.plot(past["date"], past_by_day, "o", color=INK, markersize=2.6, label="Reported", zorder=5)
    fan(axes, bands.index, bands, label="Forecast")
    _draw_reported_later(axes, later["date"], later_by_day, size=2.8)
    _limit_height(axes, bands, np.max([0, *past_by_day, *later_by_day]))
    legend_above(axes)
    return figure


# Scenarios


def scenarios(run: StoredRun) -> Iterator[Picture]:
    """Draw the first series under each scenario, and deaths too if they are forecast."""
    forecast = run.results.forecast
    if not forecast or not forecast.scenarios:
        return
    first_change = pd.Timestamp(min(scenario.since for scenario in forecast.scenarios.values()))
    table = run.table("scenarios")
    table = table[table["date"] >= first_change - pd.Timedelta(weeks=WEEKS_BEFORE_SCENARIOS)]
    for series in _forecast_series(run):
        rows = table[table["name"] == series.outlook.observation]
        is_wanted = series.number == 1 or series.fit.series == "deaths"
        if is_wanted and not rows.empty:
            caption = f"{series.fit.label} a day under each scenario: the model's median and 50% band."
            yield Picture(f"scenarios-{series.number}", caption, _scenarios_figure(rows, forecast.scenarios))


def _scenarios_figure(rows: pd.DataFrame, changes: Mapping[str, Averted]) -> Figure:
    figure, axes = time_axes(DATED)
    for index, (name, path) in enumerate(rows.groupby("scenario", sort=False)):
        is_baseline = index == 0
        label = "No change" if is_baseline else changes[name].label
        line_style = "-" if is_baseline else "--"
        colour = PALETTE[index % len(PALETTE)]
        axes.fill_between(
            path["date"], path["lower_50"], path["upper_50"], color=colour, alpha=0.14, linewidth=0
        )
        # The space keeps a label that starts with an underscore, which matplotlib would leave out.
        axes.plot(path["date"], path["median"], line_style, color=colour, label=f" {label[:30]}")
    axes.set_ylim(bottom=0)
    characters = sum(len(change.label) for change in changes.values())
    legend_above(axes, columns=3 if characters < 42 else 2)
    return figure


# The track record


def track_record(run: StoredRun) -> Iterator[Picture]:
    """Draw the forecasts made one and two weeks before each recent week, against its observation."""
    if "track_record" not in run.tables:
        return
    for series in _forecast_series(run):
        rows = run.table("track_record", target=series.target).query("horizon <= 2")
        if rows.empty:
            continue
        caption = (
            f"{series.fit.label}: earlier forecasts with their 95% intervals, against what was reported."
        )
        yield Picture(f"track-record-{series.number}", caption, _track_record_figure(rows))


def _track_record_figure(rows: pd.DataFrame) -> Figure:
    observed = rows.groupby("target_end_date")["observed"].first()
    figure, axes = time_axes(DATED)
    _draw_observed_weeks(axes, observed)
    for (horizon, forecasts), colour in zip(rows.groupby("horizon"), (BLUE, ORANGE), strict=False):
        label = "Made 2 weeks before" if horizon == 2 else "Made 1 week before"
        offset = pd.Timedelta(hours=14 if horizon == 2 else -14)  # so that a week's two bars stand apart
        dates = forecasts["target_end_date"] + offset
        medians = forecasts["median"]
        errors = [medians - forecasts["lower_95"], forecasts["upper_95"] - medians]
        axes.errorbar(dates, medians, errors, fmt="s", color=colour, markersize=4, linewidth=1.3, label=label)
    forecast_top = min(rows["upper_95"].max(), 3 * observed.max())  # a wide interval is cut off
    _show_up_to(axes, max(observed.max(), forecast_top))
    legend_above(axes)
    return figure
