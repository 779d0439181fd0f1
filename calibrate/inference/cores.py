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
from typing import Any, cast

from calibrate.common.sharing import share

Work = Callable[[Any, Any], Any]  # takes the target and an item; it must be picklable
Mapper = Callable[[Work, Sequence[Any]], list[Any]]


@contextmanager
def on_cores(target: Any, count: int) -> Iterator[Mapper]:
    """A target's `tally` of its solves, if it keeps one, takes in those of the other processes."""
    with ExitStack() as stack:
        others: list[Callable[[Work, Any], Any]] = []
        for _ in range(count - 1):
            if sys.platform == "linux" and threading.current_thread() is threading.main_thread():
                with suppress(OSError):
                    others.append(stack.enter_context(_forked(target)))
            else:
                others.append(lambda work, item: work(target, item))

        yield lambda work, items: share(
            items, partial(work, target), [partial(each, work) for each in others]
        )


@contextmanager
def _forked(target: Any) -> Iterator[Callable[[Work, Any], Any]]:
    ours, theirs = Pipe()
    tally = cast(Counter[str], getattr(target, "tally", Counter()))
    with warnings.catch_warnings(action="ignore"):  # of other threads, whose locks the child never needs
        child = os.fork()
    if not child:
        try:
            gc.freeze()
            os.closerange(0, theirs.fileno())  # such as an update's lock, which must end with the parent
            os.closerange(theirs.fileno() + 1, 4096)
            while True:
                tally.clear()
                work, item = theirs.recv()
                theirs.send((work(target, item), tally))
        finally:
            os._exit(0)
    theirs.close()

    def ask(work: Work, item: Any) -> Any:
        ours.send((work, item))
        result, solves = ours.recv()
        tally.update(solves)
        return result

    try:
        yield ask
    finally:
        with suppress(OSError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
