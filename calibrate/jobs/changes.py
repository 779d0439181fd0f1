"""What an update found that the last run did not: data, estimates, and how earlier forecasts did."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from calibrate.common.clock import Clock, day
from calibrate.common.names import Name
from calibrate.common.records import Interval, Range
from calibrate.common.words import count, listed, number, span, with_interval
from calibrate.forecasts import scores
from calibrate.forecasts.origins import truth
from calibrate.jobs.job import Earlier, Job
from calibrate.pipeline.data.window import Window
from calibrate.runs.summary import Changes, DataChange, DaysOutside, Revision, Score, Shift, Summary
from calibrate.series.series import Series

MAX_REVISIONS_LISTED = 200  # of a series. Set by hand, so that a restated history does not swamp the summary.
REVISION_TOLERANCE = 1e-12  # relative. Set by hand: a smaller difference is rounding, not a revision.
NOTABLE_SHIFT = 1  # in earlier posterior sds. Set by hand: a parameter that moved less gets no sentence.

# Each hash of a run's provenance, and what a sentence calls the thing that it hashes.
CAUSES = {
    "data": "the data",
    "pipeline": "the pipeline",
    "model": "the model",
    "version": "calibrate's version",
}


def changes_since(job: Job, window: Window, summary: Summary) -> Changes:
    """Return how an update differs from the last converged run, as figures and as sentences."""
    earlier = job.earlier
    if earlier is None:
        lines = ("This is the first converged run.",) if summary.converged else ()
        return Changes(previous_run=None, lines=lines)

    old_hashes = earlier.summary.provenance.hashes
    new_hashes = summary.provenance.hashes
    changes = Changes(
        previous_run=earlier.summary.run_dir,
        causes=tuple(key for key in CAUSES if old_hashes[key] != new_hashes[key]),
        data=_data_changes(earlier, window),
        estimates=_shifts(earlier.summary, summary),
        forecasts=_forecast_scores(job, earlier, summary),
        days_outside_forecast=_days_outside_forecast(earlier, window),
    )
    return changes.changed(lines=tuple(_in_words(changes)))


# The data


def _data_changes(earlier: Earlier, window: Window) -> dict[str, DataChange]:
    """Return the change in each observed series, unless the earlier run told time in another way."""
    changes: dict[str, DataChange] = {}
    for name, series in window.observed.items():
        if earlier.summary.clock.is_like(series.clock):
            stored_rows = earlier.data[earlier.data["observation"] == name]
            changes[name] = _data_change(stored_rows, series)
    return changes


def _data_change(stored_rows: pd.DataFrame, series: Series) -> DataChange:
    """Return which observations of a series are new, revised or withdrawn since these rows were stored."""
    old = _by_moment(stored_rows, series.clock)
    new = _by_moment(series.to_frame(), series.clock)

    both = old.add_suffix("_before").join(new, how="inner")
    value_differs = ~np.isclose(both["value_before"], both["value"], rtol=REVISION_TOLERANCE)
    period_differs = both["period_before"] != both["period"]
    revised = both[value_differs | period_differs]
    revisions = tuple(
        Revision(date=moment, before=row["value_before"], after=row["value"])
        for (moment, _), row in revised.tail(MAX_REVISIONS_LISTED).iterrows()
    )

    # What a rolling window has left behind was not withdrawn.
    first_moment, _ = new.index[0]
    withdrawn = tuple(moment for moment, _ in old.index.difference(new.index) if moment > first_moment)
    return DataChange(
        new_reports=len(new.index.difference(old.index)),
        last_report=series.dates[-1].item(),
        revised_reports=len(revised),
        revisions=revisions,
        withdrawn=withdrawn,
    )


def _by_moment(table: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    """Return the `value` and `period` of each observation, indexed by its moment and its replicate."""
    moments = table[clock.column].to_numpy().astype(clock.moment_type).tolist()
    observations = table.assign(moment=moments, period=table[clock.period_column])
    # Replicates of one moment are told apart by their order.
    observations["replicate"] = observations.groupby("moment").cumcount()
    return observations.set_index(["moment", "replicate"])[["value", "period"]]


# The estimates


def _shifts(before: Summary, after: Summary) -> dict[str, Shift]:
    """Return how far each estimate moved, of those that are defined in both runs."""
    old = before.tracked
    new = after.tracked
    comparable = [name for name in new if name in old and old[name].is_defined and new[name].is_defined]
    return {name: _shift(old[name], new[name]) for name in comparable}


def _shift(old: Interval, new: Interval) -> Shift:
    scale = old.sd or np.inf  # an estimate with no spread has a shift of 0
    return Shift(
        before=old.median,
        after=new.median,
        lower=new.lower,
        upper=new.upper,
        shift_in_sd=(new.median - old.median) / scale,
    )


# The earlier forecasts


def _forecast_scores(job: Job, earlier: Earlier, summary: Summary) -> tuple[Score, ...]:
    """Score recent forecasts against today's data: the newest week first, and its newest forecast first."""
    if not earlier.forecasts or not summary.forecast:
        return ()
    series_of_target = {name: target.observation for name, target in summary.forecast.targets.items()}
    location = ""  # scoring is by location, and a run has only one
    observed = {
        (location, target): truth(job.pipeline, name, job.inputs.series)
        for target, name in series_of_target.items()
    }
    rows = pd.concat(earlier.forecasts).assign(model=scores.OURS, location=location)
    rows = rows[rows["target"].isin(series_of_target)]
    if rows.empty:
        return ()

    table = scores.score(rows, observed)
    table = table.sort_values(["target_end_date", "horizon"], ascending=[False, True])
    table = table.rename(columns={"lower_95": "lower", "upper_95": "upper", "coverage_95": "inside_95"})
    table["series"] = table["target"].map(series_of_target)
    table["is_new"] = table["target_end_date"].dt.date > earlier.summary.end
    return tuple(Score.model_validate(row) for row in table.to_dict("records"))


def _days_outside_forecast(earlier: Earlier, window: Window) -> dict[Name, DaysOutside]:
    """Count each series' new daily observations that were forecast, and those outside the 98% interval."""
    forecast = earlier.daily_forecast
    if forecast is None or not earlier.summary.forecast:
        return {}
    tallies = {}
    for name, target in earlier.summary.forecast.targets.items():
        series = window.observed.get(Name(target.observation))
        if not series:
            continue
        # A day's lowest and highest quantiles are those of 1% and 99%.
        quantiles = forecast[forecast["target"] == name]
        limits = quantiles.groupby("target_end_date")["value"].agg(["min", "max"])
        daily = series.to_frame().query("days == 1").set_index("date")
        forecast_days = daily.join(limits, how="inner")
        is_outside = ~forecast_days["value"].between(forecast_days["min"], forecast_days["max"])
        tallies[target.observation] = DaysOutside(days=len(forecast_days), outside=int(is_outside.sum()))
    return tallies


# The sentences


def _in_words(changes: Changes) -> Iterator[str]:
    """Say why the run was refitted, and what is notable in its data, estimates and earlier forecasts."""
    if changes.causes:
        yield f"Refitted because {listed(CAUSES[key] for key in changes.causes)} changed."
    for name, change in changes.data.items():
        yield from _data_in_words(name, change)
    for name, shift in changes.estimates.items():
        if name in ("R0", "Rt") or abs(shift.shift_in_sd) > NOTABLE_SHIFT:
            after = Range(median=shift.after, lower=shift.lower, upper=shift.upper)
            yield f"{name} moved from {number(shift.before)} to {with_interval(after, named=False)}."
    yield from _scores_in_words(changes.forecasts)


def _data_in_words(name: str, change: DataChange) -> Iterator[str]:
    if change.new_reports:
        noun = "observation" if change.new_reports == 1 else "observations"
        yield f"{name}: {change.new_reports} new {noun}, to {day(change.last_report)}."
    if change.revisions:
        largest = max(change.revisions, key=lambda revision: abs(revision.after - revision.before))
        yield (
            f"{name}: {change.revised_reports} revised; the largest, on {day(largest.date)}, "
            f"from {largest.before:,.10g} to {largest.after:,.10g}."
        )
    if change.withdrawn:
        yield f"{name}: {len(change.withdrawn)} withdrawn, the first of {day(change.withdrawn[0])}."


def _scores_in_words(forecast_scores: Sequence[Score]) -> Iterator[str]:
    """Say how the last scored forecast did in each newly complete week."""
    last_reference_date = max((score.reference_date for score in forecast_scores), default=None)
    for score in forecast_scores:
        if score.is_new and score.reference_date == last_reference_date:
            side = "inside" if score.inside_95 else "outside"
            yield (
                f"{score.series} in the week to {day(score.target_end_date)}: {count(score.observed)}, "
                f"{side} the forecast of {day(score.reference_date)} "
                f"({count(score.median)}; {span(score, count)})."
            )
