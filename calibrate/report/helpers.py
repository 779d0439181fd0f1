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

MOST_HELPERS = 2
_helpers: list[Executor] = []


@contextmanager
def helpers(cores: int) -> Iterator[None]:
    """Worth starting only in a fresh process, which has its own imports to wait for."""
    import loky

    with suppress(OSError, NotImplementedError):  # a sandbox may allow no processes
        for _ in range(min(cores - 1, MOST_HELPERS)):
            helper = loky.ProcessPoolExecutor(1)
            helper.submit(_get_ready, os.getpid())
            _helpers.append(helper)
    try:
        yield
    finally:
        while _helpers:
            _helpers.pop().shutdown(kill_workers=True)  # type: ignore[call-arg]


def shared_out(work: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
    def ask(helper: Executor, task: Task) -> Result:
        return helper.submit(work, task).result()

    return share(tasks, work, [partial(ask, helper) for helper in _helpers])


def _get_ready(parent: int) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(0)

    threading.Thread(target=follow_parent, daemon=True).start()
    gc.set_threshold(100_000)
    from calibrate.report.figures import warm_up

    warm_up()
