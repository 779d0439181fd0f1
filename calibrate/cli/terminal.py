"""Results go to standard output; progress and warnings go to standard error."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from calibrate.words import count, day, number, printable, span

MOST_NOTES = 12
Summary = dict[str, Any]


def say(text: str = "") -> None:
    print(printable(text))


def warn(text: str, kind: str = "warning") -> None:
    print(printable(f"{kind}: {text}"), file=sys.stderr)


def table(rows: Sequence[Sequence[Any]], left: int = 1) -> str:
    """Aligned columns. The first `left` are text, and the rest are numbers."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    aligned = (
        [cell.ljust(widths[n]) if n < left else cell.rjust(widths[n]) for n, cell in enumerate(row)]
        for row in cells
    )
    return "\n".join("  ".join(row).rstrip() for row in aligned)


@contextmanager
def progress() -> Iterator[Callable[..., None]]:
    """A spinner on a terminal. In a log, a line for each stage, and one every few seconds within it."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("Starting") as status:
            yield lambda stage, detail="": status.update(
                Text(printable(f"{stage}: {detail}" if detail else stage))
            )
        return
    last_stage, due = "", 0.0

    def report(stage: str, detail: str = "") -> None:
        nonlocal last_stage, due
        if stage != last_stage or time.monotonic() > due:
            print(printable(f"{stage}: {detail}" if detail else stage), file=sys.stderr, flush=True)
            last_stage, due = stage, time.monotonic() + 5

    yield report


def show_warnings(summary: Summary) -> None:
    notes = summary["data_notes"]
    for note in notes[-MOST_NOTES:]:
        warn(f"{note['series']}{', ' + note['date'] if note['date'] else ''}: {note['text']}", "data note")
    if len(notes) > MOST_NOTES:
        warn(f"{len(notes) - MOST_NOTES} more are in the report", "data note")
    for text in summary["warnings"]:
        warn(text)


def show_run(summary: Summary) -> None:
    from calibrate.report.findings import headline

    say(
        f"{summary['title']}\n{summary['model']}, {summary['region'] + ', ' if summary['region'] else ''}{summary['start']} to {summary['end']}\n"
    )
    say("\n".join(summary["findings"]) + "\n")
    rows = [
        (
            name,
            number(row["least_squares"]),
            number(row["median"]),
            span(row),
            "yes" if row["identified"] else "no",
        )
        for name, row in summary["parameters"].items()
        if row["role"] in ("parameter", "initial")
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
    say(f"\nReport: {summary['run_dir']}/report.html")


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
