"""Processes that draw a report's figures beside this one. They load matplotlib while the fit is running."""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from calibrate.common.sharing import share

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_HELPERS = 2  # Set by hand: each has imports of its own to load, and a report has few slow figures.
SECONDS_BETWEEN_CHECKS = 0.5  # of whether the parent is still running
# Far above Python's default of 700. Imports and figures make many objects, and few of them are garbage.
ALLOCATIONS_BETWEEN_COLLECTIONS = 100_000

_helpers: list[Executor] = []


@contextmanager
def helpers(cores: int) -> Iterator[None]:
    """Keep helper processes on the spare cores, for `shared_out` to use.

    They are worth starting only in a fresh process, which has its own imports to wait for.
    """
    import loky

    with suppress(OSError, NotImplementedError):  # a sandbox may allow no processes
        for _ in range(min(cores - 1, MAX_HELPERS)):
            helper = loky.ProcessPoolExecutor(1)
            helper.submit(_get_ready, os.getpid())
            _helpers.append(helper)
    try:
        yield
    finally:
        while _helpers:
            _helpers.pop().shutdown(kill_workers=True)  # type: ignore[call-arg]


def shared_out(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    """Return the result of each task, in order. This process and any helpers each take some."""

    def ask(helper: Executor, task: Task) -> Result:
        return helper.submit(work, task).result()

    return share(tasks, work, [partial(ask, helper) for helper in _helpers])


def _get_ready(parent_id: int) -> None:
    """Prepare a helper to draw. This is its first task."""
    threading.Thread(target=_exit_with_parent, args=(parent_id,), daemon=True).start()
    gc.set_threshold(ALLOCATIONS_BETWEEN_COLLECTIONS)
    # Imported here so that the parent, which imports this module before the fit, does not wait for it.
    from calibrate.report.figures import warm_up

    warm_up()


def _exit_with_parent(parent_id: int) -> None:
    """End this process once its parent has gone, since a parent that is killed cannot shut it down."""
    while os.getppid() == parent_id:
        time.sleep(SECONDS_BETWEEN_CHECKS)
    os._exit(0)
