"""The rules by which an update asks for attention.

An alert's text must not change from day to day unless the facts do, because a webhook is sent each text once.
"""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from calibrate.common.clock import day, on
from calibrate.common.words import chance, count, span, with_interval
from calibrate.pipeline.data.inputs import Inputs
from calibrate.pipeline.spec import Spec
from calibrate.runs.summary import Alert, Changes, Score, Summary


class _Fired(NamedTuple):
    """A rule that fired, and the sentence that says why."""

    rule: str
    text: str


def alerts(spec: Spec, summary: Summary, inputs: Inputs) -> tuple[Alert, ...]:
    """Return the alerts about a run's fit, its earlier forecasts and the age of its data, in that order."""
    fired = list(_about_the_fit(spec, summary))
    if summary.changes:
        fired += _about_earlier_forecasts(summary.changes)
    fired += _about_stale_data(spec, inputs)
    return tuple(Alert(rule=rule, region=inputs.region, text=text) for rule, text in fired)


def _about_the_fit(spec: Spec, summary: Summary) -> Iterator[_Fired]:
    """Fire if the fit did not converge, or else if Rt is probably above 1."""
    probability = summary.Rt.probability_above_1
    if not summary.converged:
        text = f"The fit to {day(summary.end)} did not converge, so `latest` has not moved."
        yield _Fired("not_converged", text)
    elif probability >= spec.alerts.rt_above_one:
        text = (
            f"Rt is probably above 1 {on(summary.end)}: {with_interval(summary.Rt)}, "
            f"a chance of {chance(probability)}."
        )
        yield _Fired("rt_above_one", text)


def _about_earlier_forecasts(changes: Changes) -> Iterator[_Fired]:
    """Fire once for each series whose newest week, or most of whose new days, fell outside the forecast."""
    missed_weeks = {name: score for name, score in _newest_scores(changes).items() if not score.inside_95}
    for name, score in missed_weeks.items():
        text = (
            f"{name} in the week to {day(score.target_end_date)}: {count(score.observed)}, "
            f"outside the last forecast's 95% interval of {span(score, count)}."
        )
        yield _Fired("outside_forecast", text)

    for name, tally in changes.days_outside_forecast.items():
        if name not in missed_weeks and tally.outside > tally.days / 2:
            text = (
                f"{name}: {tally.outside} of {tally.days} new daily reports "
                "fell outside the last forecast's 98% interval."
            )
            yield _Fired("outside_forecast", text)


def _newest_scores(changes: Changes) -> dict[str, Score]:
    """Return, for each series with a newly complete week, the score of the last forecast of its newest week."""
    newest: dict[str, Score] = {}
    for score in changes.forecasts:  # newest week first, and its newest forecast first
        if score.is_new:
            newest.setdefault(score.series, score)
    return newest


def _about_stale_data(spec: Spec, inputs: Inputs) -> Iterator[_Fired]:
    """Fire for each source that could not be refreshed, and if the data stop too long ago."""
    for origin in inputs.origins:
        if not origin.get("fresh", True):
            text = f"A source could not be refreshed; its copy of {day(origin['retrieved'])} was used."
            yield _Fired("stale_source", text)

    today = datetime.now(UTC).date()
    if spec.end is not None and spec.clock.age_in_days(spec.end, today) > 0:
        return  # a window that ended in the past awaits no data
    limit = spec.alerts.stale_days
    last = max(series.dates[-1].item() for series in inputs.series.values() if len(series.dates))
    if spec.clock.age_in_days(last, today) > limit:
        yield _Fired("stale_source", f"The last report is of {day(last)}, more than {limit} days ago.")
