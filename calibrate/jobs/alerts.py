"""The rules by which an update asks for attention."""

from collections.abc import Iterator
from datetime import UTC, datetime

from calibrate.common.clock import day, on
from calibrate.common.words import chance, count, span, with_interval
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.spec import Spec
from calibrate.runs.summary import Alert, Changes, Score, Summary

Found = Iterator[tuple[str, str]]


def alerts(spec: Spec, summary: Summary, inputs: Inputs) -> tuple[Alert, ...]:
    """An alert's text does not change from day to day unless the facts do."""
    found = [
        *_of_the_fit(spec, summary),
        *(_of_the_forecast(summary.changes) if summary.changes else ()),
        *_stale(spec, inputs),
    ]
    return tuple(Alert(rule=rule, region=inputs.region, text=text) for rule, text in found)


def _of_the_fit(spec: Spec, summary: Summary) -> Found:
    probability = summary.Rt.probability_above_1
    if not summary.converged:
        yield "not_converged", f"The fit to {day(summary.end)} did not converge, so `latest` has not moved."
    elif probability >= spec.alerts.rt_above_one:
        text = f"Rt is probably above 1 {on(summary.end)}: {with_interval(summary.Rt)}"
        yield "rt_above_one", f"{text}, a chance of {chance(probability)}."


def _of_the_forecast(changes: Changes) -> Found:
    latest: dict[str, Score] = {}
    for score in changes.forecasts:  # newest week first, and its newest forecast first
        if score.is_new:
            latest.setdefault(score.series, score)
    missed = {name: score for name, score in latest.items() if not score.inside_95}
    for name, score in missed.items():
        week = f"{name} in the week to {day(score.target_end_date)}: {count(score.observed)}"
        yield "outside_forecast", f"{week}, outside the last forecast's 95% interval of {span(score, count)}."
    for name, days in changes.days_outside_forecast.items():
        if name not in missed and days.outside > days.days / 2:
            text = f"{name}: {days.outside} of {days.days} new daily reports"
            yield "outside_forecast", f"{text} fell outside the last forecast's 98% interval."


def _stale(spec: Spec, inputs: Inputs) -> Found:
    for origin in inputs.origins:
        if not origin.get("fresh", True):
            text = f"A source could not be refreshed; its copy of {day(origin['retrieved'])} was used."
            yield "stale_source", text
    today, limit = datetime.now(UTC).date(), spec.alerts.stale_days
    is_closed = spec.end is not None and spec.clock.age_in_days(spec.end, today) > 0  # it awaits no data
    last = max(series.dates[-1].item() for series in inputs.series.values() if len(series.dates))
    if not is_closed and spec.clock.age_in_days(last, today) > limit:
        yield "stale_source", f"The last report is of {day(last)}, more than {limit} days ago."
