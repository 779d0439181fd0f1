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
    """Return the tasks' results, in order.

    `here` does a task in this process, and each of `elsewhere` sends one to another and waits for it. A task
    that another process fails at is done here, where any error of its own shows.
    """
    waiting = enumerate(tasks)  # one iterator for all threads, so each task is taken once
    results: dict[int, Result] = {}

    def work_through(do: Callable[[Task], Result]) -> None:
        for index, task in waiting:
            results[index] = do(task)

    def feed(other_process: Callable[[Task], Result]) -> None:
        with suppress(BrokenExecutor, EOFError, OSError):  # the process has died
            work_through(other_process)

    threads = ThreadPoolExecutor(max(1, len(elsewhere)))
    feeders = [threads.submit(feed, other_process) for other_process in elsewhere]
    threads.shutdown(wait=False)  # so that Ctrl-C need not wait for the others
    try:
        work_through(here)
    finally:
        list(waiting)  # after an error, leave the others nothing more to take
    for feeder in feeders:
        feeder.result()

    for index, task in enumerate(tasks):
        if index not in results:
            results[index] = here(task)
    return [results[index] for index in range(len(tasks))]
