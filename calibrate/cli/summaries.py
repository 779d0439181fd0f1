"""A run's summary, for the terminal."""

import sys
from collections.abc import Iterator

import typer

from calibrate.cli.terminal import CHECK_FAILED, say, table, warn
from calibrate.common.clock import dates, day
from calibrate.common.jsonfile import to_json
from calibrate.common.records import Days, Range
from calibrate.common.words import count, median, span, with_interval
from calibrate.report.findings import convergence, departure, hindsight, leading
from calibrate.report.headline import headline, number_format
from calibrate.report.r0_sentences import rt_sentence
from calibrate.runs.stored import StoredRun
from calibrate.runs.summary import Outcome, Regions, Summary

# Both set by hand, so that a summary fits on a screen.
MOST_NOTES = 12  # the latest are shown, and the report has them all
LONGEST_LABEL = 30  # characters; a quantity with a longer one is shown by its name


def conclude(run: StoredRun, *, as_json: bool = False, instead: str | None = None) -> None:
    """Print the summary, or the text `instead`, then the warnings, and set the exit status."""
    summary = run.outcome
    last_line = None
    if instead is not None:
        print(instead, end="")
    elif as_json:
        print(to_json(run.summary), end="")
    elif isinstance(summary, Regions):
        _show_regions(summary)
        last_line = f"Index: {run.report}"
    else:
        _show_run(summary)
        last_line = f"Report: {run.report}"

    sys.stdout.flush()  # so that the warnings follow the results where both go to one log
    if isinstance(summary, Summary):
        _show_data_notes(summary)
    _show_warnings(summary)
    if last_line:
        say(last_line)
    if not summary.converged:
        raise typer.Exit(CHECK_FAILED)


def _show_regions(summary: Regions) -> None:
    rows = [
        (name, region.trend_in_words, median(region.rt), span(region.rt))
        for name, region in summary.regions.items()
        if region.converged
    ]
    say(f"status: {summary.status}" if summary.status else summary.title)
    say(table([("region", "trend", "Rt", "95% interval"), *rows], left=2))
    say(f"\n{len(rows)} of {len(summary.regions)} regions converged.")


def _show_data_notes(summary: Summary) -> None:
    notes = summary.data_notes
    for note in notes[-MOST_NOTES:]:
        place = f"{note.series}, {note.date}" if note.date else note.series
        warn(f"{place}: {note.text}", "data note")
    if len(notes) > MOST_NOTES:
        warn(f"{len(notes) - MOST_NOTES} more are in the report", "data note")


def _show_warnings(summary: Outcome) -> None:
    for text in summary.warnings:
        warn(text)
    for alert in summary.alerts:
        warn(f"{alert.region}: {alert.text}" if alert.region else alert.text, "alert")


def _show_run(summary: Summary) -> None:
    if summary.status:  # only an update has one, and it goes on only if there are changes to tell
        say(f"status: {summary.status}")
        if summary.status == "unchanged" or not summary.changes:
            return
        say("\n".join([*summary.changes.lines, ""]))

    say(_heading(summary))
    if summary.leads_with_forecast:
        _show_forecast(summary)
    else:
        _show_estimates(summary)
    say(convergence(summary))


def _heading(summary: Summary) -> str:
    """Return the run's title, its region unless the title names it, and the period of its data."""
    parts = [summary.title]
    if summary.region not in summary.title:
        parts.append(summary.region)
    parts.append(dates(Days(since=summary.start, to=summary.end)))
    return ", ".join(filter(None, parts))


def _show_estimates(summary: Summary) -> None:
    """Show the findings and the table of estimates, and then any forecast in a sentence or two."""
    say("\n".join(leading(summary)))
    rows = [*_parameter_rows(summary), *_requested_rows(summary)]
    if rows:
        say(table([("", summary.centre, "95% interval", "identifiable"), *rows]))
    if summary.forecast:
        verdict = headline(summary)
        say(" ".join([f"{verdict.title}.", verdict.expected, *departure(summary)]))
        _show_scenarios(summary)


def _parameter_rows(summary: Summary) -> Iterator[tuple[str, ...]]:
    for name, estimate in summary.named.items():
        if estimate.dates:  # the parameter is a date, such as that of a step
            centre = str(estimate.dates.median)
            interval = f"{estimate.dates.lower} to {estimate.dates.upper}"
        else:
            centre = median(estimate)
            interval = span(estimate)
        yield name, centre, interval, estimate.identification


def _requested_rows(summary: Summary) -> Iterator[tuple[str, ...]]:
    """Yield a row for each reproduction number and derived quantity that the pipeline asks for by name."""
    for name, number in summary.reproduction.items():
        if number.is_asked and name != "R0":  # R0 is in the findings
            yield _short(number.label, number.variable), median(number), span(number), ""
    for name, derived in summary.derived.items():
        label = _short(derived.label, name)
        if not derived.on and derived.first_day != derived.last_day:
            label += ", at its highest"
        estimate = derived.on or derived.highest
        yield label, median(estimate), span(estimate), ""


def _short(label: str, name: str) -> str:
    return label if len(label) <= LONGEST_LABEL else name


def _show_forecast(summary: Summary) -> None:
    """Show the forecast week by week, for a run that leads with it."""
    assert summary.forecast
    verdict = headline(summary)
    say(f"{verdict.title}. {verdict.detail}")
    for target in summary.forecast.targets.values():
        fit = summary.fit[target.observation]
        form = number_format(fit)
        heading = ("week to" if fit.summed else "on", target.observation, "95% interval")
        rows = [(day(week.target_end_date), median(week, form), span(week, form)) for week in target.weeks]
        say("\n" + table([heading, *rows]))
    _show_scenarios(summary)
    remarks = [rt_sentence(summary), *departure(summary), *hindsight(summary)]
    say("\n".join(["", *filter(None, remarks)]))


def _show_scenarios(summary: Summary) -> None:
    assert summary.forecast
    for scenario in summary.forecast.scenarios.values():
        effects = [_effect(name, averted) for name, averted in scenario.averted.items()]
        say(f"{scenario.label}, from {day(scenario.since)}: {'; '.join(effects)}.")


def _effect(name: str, averted: Range) -> str:
    """Say how many a scenario averts, or how many it adds."""
    if averted.median >= 0:
        return f"{name} averted, {with_interval(averted, count, named=False)}"
    added = Range(median=-averted.median, lower=-averted.upper, upper=-averted.lower)
    return f"{name} added, {with_interval(added, count, named=False)}"
