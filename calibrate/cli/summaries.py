"""A run's summary, for the terminal."""

from pathlib import Path
from typing import Any

import typer

from calibrate.cli.terminal import say, table, warn
from calibrate.report.findings import headline
from calibrate.runs.format import named_parameters, to_json
from calibrate.words import count, day, number, span

MOST_NOTES = 12
NOT_CONVERGED = 3
Summary = dict[str, Any]


def conclude(summary: Summary, *, as_json: bool = False, instead: str | None = None) -> None:
    """Print the warnings and the summary, or `instead`, and set the exit status."""
    _show_warnings(summary)
    if as_json or instead is not None:
        print(to_json(summary) if instead is None else instead, end="")
    elif "regions" in summary:
        _show_regions(summary)
    elif summary.get("status") == "unchanged":
        say(f"status: unchanged\nReport: {Path(summary['run_dir'], 'report.html')}")
    else:
        _show_run(summary)
    if not summary["converged"]:
        raise typer.Exit(NOT_CONVERGED)


def _show_regions(summary: Summary) -> None:
    rows = [
        (
            region,
            row.get("trend_in_words", ""),
            number(row["Rt"]),
            f"{number(row['Rt_lower'])} to {number(row['Rt_upper'])}",
        )
        for region, row in summary["regions"].items()
        if row["converged"]
    ]
    say(f"status: {summary['status']}" if "status" in summary else summary["title"])
    say(table([("region", "trend", "Rt", "95% interval"), *rows], left=2))
    say(
        f"\n{len(rows)} of {len(summary['regions'])} regions converged.\n"
        f"Index: {Path(summary['run_dir'], 'index.html')}"
    )


def _show_warnings(summary: Summary) -> None:
    notes = summary.get("data_notes", [])
    for note in notes[-MOST_NOTES:]:
        warn(f"{note['series']}{', ' + note['date'] if note['date'] else ''}: {note['text']}", "data note")
    if len(notes) > MOST_NOTES:
        warn(f"{len(notes) - MOST_NOTES} more are in the report", "data note")
    for text in summary["warnings"]:
        warn(text)
    for alert in summary.get("alerts", ()):
        warn(f"{alert['region']}: {alert['text']}" if alert["region"] else alert["text"], "alert")


def _show_run(summary: Summary) -> None:
    scope = summary["model"], summary["region"], f"{summary['start']} to {summary['end']}"
    if "status" in summary:
        say("\n".join([f"status: {summary['status']}", *summary["changes"]["lines"], ""]))
    say(f"{summary['title']}\n{', '.join(filter(None, scope))}\n")
    say("\n".join(summary["findings"]) + "\n")
    rows = [
        (
            name,
            number(row["least_squares"]),
            number(row["median"]),
            span(row),
            "yes" if row["identified"] else "no",
        )
        for name, row in named_parameters(summary).items()
    ]
    say(table([("parameter", "least squares", "median", "95% interval", "identified"), *rows]) + "\n")
    for row in summary["reproduction"].values():
        say(f"{number(row['median']):>7}  ({span(row)})  {row['label']}")
    for row in summary["derived"].values():
        when = "" if row["first_day"] == row["last_day"] else ", at its highest"
        say(f"{number(row['highest']['median']):>7}  ({span(row['highest'])})  {row['label']}{when}")
    if "forecast" in summary:
        verdict = headline(summary)
        say(f"\n{verdict.title}. {verdict.detail}")
        _show_forecast(summary)
    say(f"\nReport: {Path(summary['run_dir'], 'report.html')}")


def _show_forecast(summary: Summary) -> None:
    for outlook in summary["forecast"]["targets"].values():
        rows = [
            (day(week["target_end_date"]), count(week["median"]), span(week, count))
            for week in outlook["weeks"]
        ]
        say("\n" + table([("week to", outlook["observation"], "95% interval"), *rows]))
    for scenario in summary["forecast"]["scenarios"].values():
        say(f"\n{scenario['label']}, from {day(scenario['from'])}:")
        for name, averted in scenario["averted"].items():
            say(f"  {name} averted: {count(averted['median'])} ({span(averted, count)})")
