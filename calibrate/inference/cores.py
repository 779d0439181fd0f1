"""Share one target's work among cores. Results do not depend on how many there are.

Half of a solve's time is Python's, so threads gain little. A forked process starts in milliseconds with the
compiled model in hand. Only Linux forks safely, so elsewhere it is threads.
"""

import gc
import os
import signal
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NoReturn, cast

from calibrate.common.sharing import share

Work = Callable[[Any, Any], Any]  # takes the target and an item; it must be picklable
Mapper = Callable[[Work, Sequence[Any]], list[Any]]  # does the work on each item, and keeps their order
Worker = Callable[[Work, Any], Any]  # does the work on one item, on another core

MAX_DESCRIPTOR = 4096  # a child closes the files below this. Set by hand, above the usual limit of 1,024.


@contextmanager
def on_cores(target: Any, count: int) -> Iterator[Mapper]:
    """Yield a function that maps work over items on `count` cores, this one included.

    A target's `tally` of its solves, if it keeps one, takes in those of the other processes.
    """
    can_fork = sys.platform == "linux" and threading.current_thread() is threading.main_thread()
    workers: list[Worker] = []

    def in_thread(work: Work, item: Any) -> Any:
        return work(target, item)

    def map_over(work: Work, items: Sequence[Any]) -> list[Any]:
        return share(items, partial(work, target), [partial(worker, work) for worker in workers])

    with ExitStack() as stack:
        for _ in range(count - 1):
            if can_fork:
                with suppress(OSError):  # fewer cores give the same result
                    workers.append(stack.enter_context(_forked(target)))
            else:
                workers.append(in_thread)
        yield map_over


@contextmanager
def _forked(target: Any) -> Iterator[Worker]:
    """Yield a worker in a forked process, which is killed on leaving."""
    parent_end, child_end = Pipe()
    tally = cast(Counter[str], getattr(target, "tally", Counter()))
    with warnings.catch_warnings(action="ignore"):  # of other threads, whose locks the child never needs
        child = os.fork()
    if child == 0:
        _serve(target, tally, child_end)
    child_end.close()

    def ask(work: Work, item: Any) -> Any:
        parent_end.send((work, item))
        result, solves = parent_end.recv()
        tally.update(solves)
        return result

    try:
        yield ask
    finally:
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _serve(target: Any, tally: Counter[str], parent: Connection) -> NoReturn:
    """In the child, answer each request with its result and the solves that it took, until anything fails."""
    try:
        gc.freeze()  # so that the collector leaves alone the memory that is shared with the parent
        # Close every other file, such as an update's lock, which must end with the parent.
        os.closerange(0, parent.fileno())
        os.closerange(parent.fileno() + 1, MAX_DESCRIPTOR)
        while True:
            tally.clear()
            work, item = parent.recv()
            parent.send((work(target, item), tally))
    finally:
        os._exit(0)  # without the parent's exit handlers
