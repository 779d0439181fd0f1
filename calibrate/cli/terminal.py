"""Results go to standard output; progress and warnings go to standard error."""

import json
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any

from calibrate.common.words import printable

_log = {"json": False, "stamped": False}


def say(text: str = "") -> None:
    print(printable(text))


def set_log(form: str = "text", *, stamped: bool = False) -> None:
    """Standard error as text or as JSON lines. `stamped` puts the time on text that goes to a log."""
    _log.update(json=form == "json", stamped=stamped and not sys.stderr.isatty())


def warn(text: str, kind: str = "warning") -> None:
    now = datetime.now(UTC).isoformat(timespec="seconds")
    if _log["json"]:
        line = json.dumps({"time": now, "level": kind, "message": text})
    else:
        line = printable(f"{now} " * _log["stamped"] + (text if kind == "progress" else f"{kind}: {text}"))
    print(line, file=sys.stderr, flush=True)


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
    if sys.stderr.isatty() and not _log["json"]:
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
            warn(f"{stage}: {detail}" if detail else stage, "progress")
            last_stage, due = stage, time.monotonic() + 5

    yield report
