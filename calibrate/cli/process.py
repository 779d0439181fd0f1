"""Whether a command has its process to itself, or was called from somebody's Python."""

from contextlib import AbstractContextManager, nullcontext

_is_own = False


def claim() -> None:
    """Record that this process was started for the command, which may therefore start others."""
    global _is_own
    _is_own = True


def drawing_helpers(workers: int | None = None) -> AbstractContextManager[None]:
    """Keep processes that load matplotlib during a fit, and then share the drawing of its one report."""
    from calibrate.jobs.workers import Workers
    from calibrate.report.helpers import helpers

    if not _is_own:
        return nullcontext()
    return helpers(Workers(workers).threads)
