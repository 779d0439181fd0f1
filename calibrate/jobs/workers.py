"""Independent jobs, on local processes or on a Dask cluster. Jobs carry their data and return their results."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from calibrate._version import __version__
from calibrate.common.errors import CalibrateError, InputError

if TYPE_CHECKING:
    from distributed import Client

Job = TypeVar("Job")
Result = TypeVar("Result")

# All in seconds, and set by hand.
CONNECT_SECONDS = 15  # for a Dask scheduler to answer
FIRST_WORKER_SECONDS = 60  # for it to have a worker, which may still be starting
IDLE_SECONDS = 20  # after which a local worker exits, so a killed parent leaves none behind


@dataclass(frozen=True)
class Failure:
    """What a job that failed gives in place of its result."""

    reason: str


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Workers:
    """Where jobs run: on a Dask cluster if there is a `scheduler`, and otherwise on this machine."""

    count: int | None = None  # local processes; by default, one a core
    scheduler: str | None = None  # its address

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(f"--workers is {self.count}. Give 1 or more.")

    @property
    def threads(self) -> int:
        """The number of cores to use: as threads by a lone job in this process, or as processes by many."""
        return self.count or cores()

    def map(
        self, work: Callable[[Job], Result], jobs: Sequence[Job]
    ) -> Iterator[tuple[int, Result | Failure]]:
        """Yield each job's position and result, as they finish. A job that fails does not stop the others."""
        if self.scheduler and jobs:
            return _on_cluster(self.scheduler, work, jobs)
        processes = min(self.threads, len(jobs))
        if processes > 1:
            return _on_processes(processes, work, jobs)
        return ((position, guarded(work, job)) for position, job in enumerate(jobs))


def guarded(work: Callable[[Job], Result], job: Job, version: str = __version__) -> Result | Failure:
    """Do one job, and return any error as a Failure. `version` is the sender's, which a worker must have too."""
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


class _Assignment(NamedTuple):
    """Which local worker is doing which job."""

    worker: int
    position: int


def _on_processes(
    count: int, work: Callable[[Job], Result], jobs: Sequence[Job]
) -> Iterator[tuple[int, Result | Failure]]:
    """Run the jobs on `count` local processes. A job whose process dies is tried once more."""
    from loky import ProcessPoolExecutor  # unlike multiprocessing, it does not run the user's script again

    # A process that dies breaks its whole pool. With a pool of one for each, it takes only its own job.
    new_pool = partial(ProcessPoolExecutor, 1, timeout=IDLE_SECONDS)
    pools = [new_pool() for _ in range(count)]
    waiting = deque(range(len(jobs)))
    running: dict[Future[Result | Failure], _Assignment] = {}
    retried: set[int] = set()

    def start_next(worker: int) -> None:
        if waiting:
            position = waiting.popleft()
            future = pools[worker].submit(guarded, work, jobs[position], __version__)
            running[future] = _Assignment(worker, position)

    try:
        for worker in range(count):
            start_next(worker)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, position = running.pop(future)
                # The next job starts before a result is yielded, so no worker waits for the caller.
                if not isinstance(future.exception(), BrokenExecutor):
                    start_next(worker)
                    yield position, future.result()
                    continue
                pools[worker] = new_pool()
                if position in retried:
                    start_next(worker)
                    yield position, Failure("its process died twice, perhaps for want of memory")
                else:
                    retried.add(position)
                    waiting.appendleft(position)
                    start_next(worker)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(running))


def _on_cluster(
    address: str, work: Callable[[Job], Result], jobs: Sequence[Job]
) -> Iterator[tuple[int, Result | Failure]]:
    """Run the jobs on the Dask cluster whose scheduler has this address."""
    with _connect(address) as client:
        from distributed import as_completed

        _wait_for_a_worker(client, address)
        positions = {}
        for position, job in enumerate(jobs):
            # A partial, since Dask would take a job apart to look for futures in it.
            task = partial(guarded, work, job, __version__)
            positions[client.submit(task, pure=False)] = position

        for future in as_completed(list(positions), loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Failure(f"the cluster could not run it: {type(error).__name__}: {error}")
            yield positions.pop(future), result
            future.release()  # or the cluster would hold every result until the end


def _connect(address: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra, as in: pip install ".[dask]"') from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error}).") from None


def _wait_for_a_worker(client: "Client", address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"--scheduler {address}: it has no workers. Start one: dask worker {address}"
        ) from None
