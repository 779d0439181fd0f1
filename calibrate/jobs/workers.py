"""Independent jobs, on local processes or on a Dask cluster. Jobs carry their data and return their results."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from calibrate._version import __version__
from calibrate.common.errors import CalibrateError, InputError

Job = TypeVar("Job")
Result = TypeVar("Result")

CONNECT_SECONDS = 15
IDLE_SECONDS = 20  # after which a local worker exits, so a killed parent leaves none behind


@dataclass(frozen=True)
class Failure:
    reason: str


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    count: int | None = None  # local processes; by default, one a core
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"--workers is {self.count}. Give 1 or more.")

    @property
    def threads(self) -> int:
        """For a lone job, which runs in this process."""
        return self.count or cores()

    def map(
        self, work: Callable[[Job], Result], jobs: Sequence[Job]
    ) -> Iterator[tuple[int, Result | Failure]]:
        """Each job's position and result, as they finish. A job that fails does not stop the others."""
        if self.scheduler and jobs:
            return _on_cluster(self.scheduler, work, jobs)
        if (count := min(self.threads, len(jobs))) > 1:
            return _on_processes(count, work, jobs)
        return ((index, guarded(work, job, __version__)) for index, job in enumerate(jobs))


def guarded(work: Callable[[Job], Result], job: Job, version: str = __version__) -> Result | Failure:
    if version != __version__:
        return Failure(
            f"the worker has calibrate {__version__}, not {version}. Install the same version on it."
        )
    try:
        return work(job)
    except CalibrateError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"unexpected {type(error).__name__}: {error}")


def _on_processes(
    count: int, work: Callable[[Job], Result], jobs: Sequence[Job]
) -> Iterator[tuple[int, Any]]:
    """A pool of one for each worker, so that a process that dies takes only its own job, which is tried again."""
    from loky import ProcessPoolExecutor  # unlike multiprocessing, it does not run the user's script again

    pools = [ProcessPoolExecutor(1, timeout=IDLE_SECONDS) for _ in range(count)]
    waiting, retried = list(reversed(range(len(jobs)))), set[int]()
    running: dict[Future[Any], tuple[int, int]] = {}

    def start_next(slot: int) -> None:
        if waiting:
            index = waiting.pop()
            running[pools[slot].submit(guarded, work, jobs[index], __version__)] = slot, index

    try:
        for slot in range(count):
            start_next(slot)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                slot, index = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                if died:
                    pools[slot] = ProcessPoolExecutor(1, timeout=IDLE_SECONDS)
                again = died and index not in retried
                if again:
                    retried.add(index)
                    waiting.append(index)
                start_next(slot)
                if not again:
                    yield (
                        index,
                        Failure("its process died twice, perhaps for want of memory")
                        if died
                        else future.result(),
                    )
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _on_cluster(
    address: str, work: Callable[[Job], Result], jobs: Sequence[Job]
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra, as in: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error}).") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"--scheduler {address}: it has no workers. Start one: dask worker {address}"
            ) from None
        # A partial, since Dask would take a job apart to look for futures in it.
        positions = {
            client.submit(partial(guarded, work, job, __version__), pure=False): n
            for n, job in enumerate(jobs)
        }
        for future in as_completed(list(positions), loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Failure(f"the cluster could not run it: {type(error).__name__}: {error}")
            yield positions.pop(future), result
            future.release()
