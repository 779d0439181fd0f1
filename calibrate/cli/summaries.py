"""A run's summary, for the terminal."""

import sys
from collections.abc import Iterator

import typer

from calibrate.cli.terminal import say, table, warn
from calibrate.common.clock import dates, day
from calibrate.common.jsonfile import to_json
from calibrate.common.records import Days, Range
from calibrate.common.words import count, median, span, with_interval
from calibrate.report.findings import convergence, departure, hindsight, leading
from calibrate.report.headline import form_of, headline
from calibrate.report.r0_sentences import rt_sentence
from calibrate.runs.stored import StoredRun
from calibrate.runs.summary import Outcome, Regions, Summary

MOST_NOTES = 12
LONGEST_LABEL = 30
NOT_CONVERGED = 3


def conclude(run: StoredRun, *, as_json: bool = False, instead: str | None = None) -> None:
    """Print the summary, or `instead`, then the warnings, and set the exit status."""
    summary, page = run.outcome, None
    if as_json or instead is not None:
        print(to_json(run.summary) if instead is None else instead, end="")
    elif isinstance(summary, Regions):
        _show_regions(summary)
        page = f"Index: {run.report}"
    else:
        _show_run(summary)
        page = f"Report: {run.report}"
    sys.stdout.flush()
    _show_warnings(summary)
    if page:
        say(page)
    if not summary.converged:
        raise typer.Exit(NOT_CONVERGED)


def _show_regions(summary: Regions) -> None:
    rows = [
        (name, row.trend_in_words, median(row.rt), span(row.rt))
        for name, row in summary.regions.items()
        if row.converged
    ]
    say(f"status: {summary.status}" if summary.status else summary.title)
    say(table([("region", "trend", "Rt", "95% interval"), *rows], left=2))
    say(f"\n{len(rows)} of {len(summary.regions)} regions converged.")


def _show_warnings(summary: Outcome) -> None:
    notes = summary.data_notes if isinstance(summary, Summary) else ()
    for note in notes[-MOST_NOTES:]:
        warn(f"{note.series}{', ' + str(note.date) if note.date else ''}: {note.text}", "data note")
    if len(notes) > MOST_NOTES:
        warn(f"{len(notes) - MOST_NOTES} more are in the report", "data note")
    for text in summary.warnings:
        warn(text)
    for alert in summary.alerts:
        warn(f"{alert.region}: {alert.text}" if alert.region else alert.text, "alert")


def _show_run(summary: Summary) -> None:
    if summary.status:
        say(f"status: {summary.status}")
        if summary.status == "unchanged" or not summary.changes:
            return
        say("\n".join([*summary.changes.lines, ""]))
    region = "" if summary.region in summary.title else summary.region
    scope = summary.title, region, dates(Days(since=summary.start, to=summary.end))
    say(", ".join(filter(None, scope)))
    if summary.leads_with_forecast:
        _show_forecast(summary)
    else:
        say("\n".join(leading(summary)))
        if rows := list(_estimates(summary)):
            say(table([("", summary.centre, "95% interval", "identified"), *rows]))
        if summary.forecast:
            verdict = headline(summary)
            say(" ".join([f"{verdict.title}.", verdict.expected, *departure(summary)]))
            _show_scenarios(summary)
    say(convergence(summary))


def _estimates(summary: Summary) -> Iterator[tuple[str, ...]]:
    """The parameters, and whatever else the pipeline asks for by name."""
    for name, row in summary.named.items():
        if row.dates:
            yield name, str(row.dates.median), f"{row.dates.lower} to {row.dates.upper}", row.identification
        else:
            yield name, median(row), span(row), row.identification
    for name, asked in summary.reproduction.items():
        if asked.is_asked and name != "R0":
            yield _short(asked.label, asked.variable), median(asked), span(asked), ""
    for name, derived in summary.derived.items():
        when = "" if derived.first_day == derived.last_day else ", at its highest"
        shown = derived.on or derived.highest
        yield _short(derived.label, name) + ("" if derived.on else when), median(shown), span(shown), ""


def _short(label: str, name: str) -> str:
    return label if len(label) <= LONGEST_LABEL else name


def _show_forecast(summary: Summary) -> None:
    assert summary.forecast
    verdict = headline(summary)
    say(f"{verdict.title}. {verdict.detail}")
    for target in summary.forecast.targets.values():
        fit = summary.fit[target.observation]
        form, heading = (
            form_of(fit),
            ("week to" if fit.summed else "on", target.observation, "95% interval"),
        )
        rows = [(day(week.target_end_date), median(week, form), span(week, form)) for week in target.weeks]
        say("\n" + table([heading, *rows]))
    _show_scenarios(summary)
    say("\n".join(["", *filter(None, [rt_sentence(summary), *departure(summary), *hindsight(summary)])]))


def _show_scenarios(summary: Summary) -> None:
    for scenario in summary.forecast.scenarios.values() if summary.forecast else ():
        effects = (_effect(name, each) for name, each in scenario.averted.items())
        say(f"{scenario.label}, from {day(scenario.since)}: {'; '.join(effects)}.")


def _effect(name: str, averted: Range) -> str:
    if averted.median >= 0:
        return f"{name} averted, {with_interval(averted, count, named=False)}"
    added = Range(median=-averted.median, lower=-averted.upper, upper=-averted.lower)
    return f"{name} added, {with_interval(added, count, named=False)}"
