"""Results go to standard output; progress and warnings go to standard error."""

import json
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from textwrap import indent
from typing import Any

from calibrate.common.progress import Progress
from calibrate.common.words import printable

CHECK_FAILED = 3  # the exit status when a fit did not converge, or a calibration check did not pass
SECONDS_BETWEEN_LINES = 5  # of progress within one stage. Set by hand, to keep a log short.


@dataclass
class _LogForm:
    is_json: bool = False
    is_stamped: bool = False


_log = _LogForm()


def say(text: str = "") -> None:
    """Print a result."""
    print(printable(text))


def set_log(form: str = "text", *, stamped: bool = False) -> None:
    """Write standard error as "text" or as "json" lines. `stamped` puts the time on text that goes to a log."""
    _log.is_json = form == "json"
    _log.is_stamped = stamped and not sys.stderr.isatty()


def warn(text: str, kind: str = "warning") -> None:
    """Write a line to standard error, labelled with its kind. In text, progress has no label."""
    now = datetime.now(UTC).isoformat(timespec="seconds")
    if _log.is_json:
        line = json.dumps({"time": now, "level": kind, "message": text})
    else:
        line = printable(text if kind == "progress" else f"{kind}: {text}")
        if _log.is_stamped:
            line = f"{now} {line}"
    print(line, file=sys.stderr, flush=True)


def table(rows: Sequence[Sequence[Any]], left: int = 1) -> str:
    """Return the rows in aligned columns. The first `left` are text, and the rest are numbers."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        text = map(str.ljust, row[:left], widths[:left])
        numbers = map(str.rjust, row[left:], widths[left:])
        lines.append("  ".join([*text, *numbers]).rstrip())
    return "\n".join(lines)


def indented(text: str) -> str:
    """Indent every line, to set it under a heading."""
    return indent(text, "  ", lambda line: True)


@contextmanager
def progress() -> Iterator[Progress]:
    """Show progress as a spinner on a terminal, and otherwise as lines in the log."""
    if _log.is_json or not sys.stderr.isatty():
        yield _ProgressLines()
        return

    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as spinner:

        def show(stage: str, detail: str = "") -> None:
            # As Text, so that Rich does not take the brackets in a name for markup.
            spinner.update(Text(printable(_stage_in_words(stage, detail))))

        yield show


class _ProgressLines:
    """Writes a line for each stage, and one every few seconds within it."""

    def __init__(self) -> None:
        self._stage = ""
        self._next_line_at = 0.0

    def __call__(self, stage: str, detail: str = "") -> None:
        if stage != self._stage or time.monotonic() > self._next_line_at:
            warn(_stage_in_words(stage, detail), "progress")
            self._stage = stage
            self._next_line_at = time.monotonic() + SECONDS_BETWEEN_LINES


def _stage_in_words(stage: str, detail: str) -> str:
    return f"{stage}: {detail}" if detail else stage
