"""Tasks shared between this process and others: each takes the next as it becomes free."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


def share(
    tasks: Sequence[Task], here: Callable[[Task], Result], elsewhere: Sequence[Callable[[Task], Result]]
) -> list[Result]:
    """What another process fails at is done here, where any error of its own shows."""
    waiting, done = enumerate(tasks), dict[int, Result]()

    def feed(other: Callable[[Task], Result]) -> None:
        with suppress(BrokenExecutor, EOFError, OSError):
            for index, task in waiting:
                done[index] = other(task)

    threads = ThreadPoolExecutor(max(1, len(elsewhere)))
    fed = threads.map(feed, elsewhere)
    threads.shutdown(wait=False)  # so that Ctrl-C need not wait for the others
    try:
        for index, task in waiting:
            done[index] = here(task)
    finally:
        list(waiting)
    list(fed)
    return [done[index] if index in done else here(task) for index, task in enumerate(tasks)]
