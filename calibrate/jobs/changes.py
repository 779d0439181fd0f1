"""What an update found that the last run did not: data, estimates, and how earlier forecasts did."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from calibrate.common.clock import day
from calibrate.common.records import Interval, Range
from calibrate.common.words import count, listed, number, span, with_interval
from calibrate.forecasts import scores
from calibrate.forecasts.origins import truth
from calibrate.jobs.job import Earlier, Job
from calibrate.pipeline.data.window import Window
from calibrate.runs.summary import Changes, DataChange, DaysOutside, Revision, Score, Shift, Summary
from calibrate.series.series import Series

MOST_REVISIONS = 200  # listed in the summary
CAUSES = {
    "data": "the data",
    "pipeline": "the pipeline",
    "model": "the model",
    "version": "calibrate's version",
}


def changes_since(job: Job, window: Window, summary: Summary) -> Changes:
    if not (earlier := job.earlier):
        return Changes(
            previous_run=None, lines=("This is the first converged run.",) if summary.converged else ()
        )
    before, after = earlier.summary.provenance.hashes, summary.provenance.hashes
    changes = Changes(
        previous_run=earlier.summary.run_dir,
        causes=tuple(key for key in CAUSES if before[key] != after[key]),
        data={
            name: _data(earlier.data[earlier.data["observation"] == name], each)
            for name, each in window.observed.items()
            if earlier.summary.clock.is_like(each.clock)
        },
        estimates=_estimates(earlier.summary, summary),
        forecasts=_scores(job, earlier, summary),
        days_outside_forecast=_days_outside(earlier, window),
    )
    return changes.changed(lines=tuple(_in_words(changes)))


def _data(before: pd.DataFrame, series: Series) -> DataChange:
    old, new = _by_time(before), _by_time(series.to_frame())
    both = old.add_suffix("_before").join(new, how="inner")
    revised = both[
        ~np.isclose(both["value_before"], both["value"], rtol=1e-12) | (both["days_before"] != both["days"])
    ]
    return DataChange(
        new_reports=len(new.index.difference(old.index)),
        last_report=series.dates[-1].item(),
        revised_reports=len(revised),
        revisions=tuple(
            Revision(date=when, before=row["value_before"], after=row["value"])
            for (when, _), row in revised.tail(MOST_REVISIONS).iterrows()
        ),
        withdrawn=tuple(when for when, _ in old.index.difference(new.index) if when > new.index[0][0]),
    )


def _by_time(table: pd.DataFrame) -> pd.DataFrame:
    """Replicates are told apart by their order."""
    times = table["date"].dt.date if "date" in table else table["time"]
    reports = table.rename(columns={"period": "days"})[["value", "days"]]
    return reports.set_index([times.rename("when"), times.groupby(times).cumcount().rename("replicate")])


def _estimates(before: Summary, after: Summary) -> dict[str, Shift]:
    def shift(old: Interval, new: Interval) -> Shift:
        moved = (new.median - old.median) / (old.sd or np.inf)
        return Shift(before=old.median, after=new.median, lower=new.lower, upper=new.upper, shift_in_sd=moved)

    old, new = before.tracked, after.tracked
    return {
        name: shift(old[name], new[name])
        for name in new
        if name in old and old[name].is_defined and new[name].is_defined
    }


def _scores(job: Job, earlier: Earlier, summary: Summary) -> tuple[Score, ...]:
    if not earlier.forecasts or not summary.forecast:
        return ()
    names = {target: each.observation for target, each in summary.forecast.targets.items()}
    known = {("", target): truth(job.pipeline, name, job.inputs.series) for target, name in names.items()}
    rows = pd.concat(earlier.forecasts).assign(model=scores.OURS, location="")
    if (rows := rows[rows["target"].isin(names)]).empty:
        return ()
    table = scores.score(rows, known).sort_values(["target_end_date", "horizon"], ascending=[False, True])
    table = table.rename(columns={"lower_95": "lower", "upper_95": "upper", "coverage_95": "inside_95"})
    table = table.assign(
        series=table["target"].map(names), is_new=table["target_end_date"].dt.date > earlier.summary.end
    )
    return tuple(map(Score.model_validate, table.to_dict("records")))


def _days_outside(earlier: Earlier, window: Window) -> dict[str, DaysOutside]:
    """For each series, the new daily reports that were forecast, and those outside the 98% interval."""
    if earlier.daily_forecast is None or not earlier.summary.forecast:
        return {}
    described = {}
    for name, target in earlier.summary.forecast.targets.items():
        if series := window.observed.get(target.observation):
            rows = earlier.daily_forecast[earlier.daily_forecast["target"] == name]
            limits = rows.groupby("target_end_date")["value"].agg(["min", "max"])
            new = series.to_frame().query("days == 1").set_index("date").join(limits, how="inner")
            outside = ~new["value"].between(new["min"], new["max"])
            described[target.observation] = DaysOutside(days=len(new), outside=int(outside.sum()))
    return described


def _in_words(changes: Changes) -> Iterator[str]:
    if changes.causes:
        yield f"Refitted because {listed(CAUSES[key] for key in changes.causes)} changed."
    for name, data in changes.data.items():
        if data.new_reports:
            reports = "report" if data.new_reports == 1 else "reports"
            yield f"{name}: {data.new_reports} new {reports}, to {day(data.last_report)}."
        if data.revisions:
            largest = max(data.revisions, key=lambda each: abs(each.after - each.before))
            yield (
                f"{name}: {data.revised_reports} revised; the largest, on {day(largest.date)}, "
                f"from {largest.before:,.10g} to {largest.after:,.10g}."
            )
        if data.withdrawn:
            yield f"{name}: {len(data.withdrawn)} withdrawn, the first of {day(data.withdrawn[0])}."
    for name, moved in changes.estimates.items():
        if name in ("R0", "Rt") or abs(moved.shift_in_sd) > 1:
            after = with_interval(
                Range(median=moved.after, lower=moved.lower, upper=moved.upper), named=False
            )
            yield f"{name} moved from {number(moved.before)} to {after}."
    for score in changes.forecasts:
        if score.is_new and score.reference_date == max(each.reference_date for each in changes.forecasts):
            yield (
                f"{score.series} in the week to {day(score.target_end_date)}: {count(score.observed)}, "
                f"{'inside' if score.inside_95 else 'outside'} the forecast of {day(score.reference_date)} "
                f"({count(score.median)}; {span(score, count)})."
            )
