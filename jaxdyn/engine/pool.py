"""Spreading chunks of work over this machine's threads, or over a Dask cluster."""

import contextlib
import copy
import functools
import itertools
import threading
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any, Generic, NamedTuple, TypeVar

from jaxdyn.cancellation import Cancelled, checker
from jaxdyn.compiler.backend import BACKENDS, Backend
from jaxdyn.engine.check import Job
from jaxdyn.engine.cluster import CheckedWorkers
from jaxdyn.engine.devices import DEVICES, accelerators, gpus_or_error
from jaxdyn.engine.placement import Placement, give_up, is_small, place_job
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.errors import DeviceError, InputError, JaxdynWarning, choice, count
from jaxdyn.processes import cores

Key = TypeVar("Key")
Task = TypeVar("Task")
Result = TypeVar("Result")
SMALL_CHUNK = 2048  # orbits; below this, the fixed cost of a chunk starts to show
# Orbits of a planar map.
_LARGEST_CPU_CHUNK = 2**15
_LARGEST_GPU_CHUNK = 2**19
_WORK_IN_A_CHUNK = 2e10  # operations on a CPU: about a second, so that an interrupt loses little
# A card holds two chunks: the host prepares or stores one while the other runs.
_CHUNKS_ON_A_GPU = 2
_ROOM_ON_GPU: dict[Backend, threading.Semaphore] = defaultdict(
    lambda: threading.Semaphore(_CHUNKS_ON_A_GPU)
)


class Pool:
    """Where the user wants work done. It is on the CPU until `for_job` has looked at the GPUs."""

    def __init__(
        self,
        device: str = "auto",
        workers: int | None = None,
        client: Any = None,
        backend: str = "auto",
    ) -> None:
        self.device = choice("device", device, DEVICES)
        self.client = client
        self.backend = choice("backend", backend, BACKENDS)
        if client is not None and not hasattr(client, "get_executor"):
            raise InputError("client must be a dask.distributed.Client. Connect one first.")
        self.workers = None if workers is None else count("workers", workers, 1, 1024)
        if device == "gpu" and not client:
            gpus_or_error()
        self.job: Job | None = None
        self.cluster: CheckedWorkers | None = None  # set once the model is known
        self.gpus = 0  # that take part
        self.placement = place_job(None, device, backend)
        self._warned: set[str] = set()

    def for_job(self, job: Job) -> "Pool":
        """Return this pool with the GPUs that pass the check, if the job is one for a GPU."""
        pool = copy.copy(self)
        pool.job = job
        if not self.client:
            pool._adopt(place_job(job, self.device, self.backend))
        elif self.device == "auto" and (self.backend == "xla" or is_small(job, self.threads)):
            pool.device = "cpu"
        elif self.device != "cpu":  # each worker checks its own cards, before its first chunk
            pool.gpus = sum(self.client.run(_count_gpus, self.device).values())
        return pool

    def _adopt(self, placement: Placement) -> None:
        self.placement = placement
        self.gpus = len(placement.backends) if placement.gpus else 0
        self._warn(placement.warnings)

    def _warn(self, messages: Iterable[str]) -> None:
        for message in messages:
            if message not in self._warned:
                self._warned.add(message)
                warnings.warn(message, JaxdynWarning, stacklevel=1)

    @property
    def threads(self) -> int:
        if self.client:  # asked each time: a cluster's workers come and go
            return sum(self.client.nthreads().values())
        usual = _CHUNKS_ON_A_GPU * self.gpus or max(cores(), len(self.placement.backends))
        return self.workers or usual

    @property
    def independent_workers(self) -> int:
        """Return how many workers should finish together. Threads on one GPU are one worker."""
        return self.gpus or self.threads

    def __str__(self) -> str:
        if self.client:
            gpus = f", {self.gpus} GPU(s)" if self.gpus else ""
            return f"Dask cluster, {self.threads} thread(s){gpus}"
        devices = len(self.placement.backends)
        on_devices = f" on {devices} devices" if devices > 1 else ""
        return self.placement.gpus or f"CPU, {self.threads} thread(s){on_devices}"

    def chunk_size(self) -> int:
        """Return a chunk that bounds memory and the time in flight, and keeps all threads busy."""
        assert self.job is not None
        job = self.job
        settings = self.job.settings
        numbers = job.starts.shape[1] * (settings.exponents + 10)
        largest = _LARGEST_GPU_CHUNK if self.gpus else _LARGEST_CPU_CHUNK
        limit = max(1, largest * 32 // max(32, numbers))
        if self.gpus:
            return limit
        by_time = _WORK_IN_A_CHUNK / job.step_cost / (settings.transient + settings.steps)
        share = job.orbits / max(1, self.threads)
        fair = max(share / 3, min(share + 1, SMALL_CHUNK))
        return min(limit, max(16, int(min(by_time, fair))))

    def map(
        self,
        work: Callable[[Task, ExecutionContext], Result],
        tasks: Iterable[tuple[Key, Task]],
        advance: Callable[[float], None] = lambda done: None,
    ) -> Iterator[tuple[Key, Result]]:
        """For each (key, task), yield (key, work(task, place)) as it finishes.

        What the work reports goes to `advance`; from a cluster, when the task has finished.
        """
        stopped = threading.Event()
        check = checker()

        def report(done: float) -> None:
            if stopped.is_set():
                raise Cancelled
            check()
            advance(done)

        executor = (
            self.client.get_executor(pure=False)
            if self.client
            # If the GPUs fail, there must be a thread for each core.
            else futures.ThreadPoolExecutor(self.workers or max(self.threads, cores()))
        )
        queue = enumerate(tasks)
        told = None if self.client else report
        run = functools.partial(_in_place, work, self.job, self.device, self.backend, told)
        running: dict[futures.Future[_Done[Result] | None], Key] = {}
        try:
            while True:
                check()
                if self.cluster:
                    self.cluster.refreshed()
                room = max(0, 2 * max(1, self.threads) - len(running))
                for number, (key, task) in itertools.islice(queue, room):
                    running[executor.submit(run, task, number)] = key
                if not running:
                    return
                # The timeout lets workers that join a cluster get work before any chunk ends.
                for future in futures.wait(running, 0.5, futures.FIRST_COMPLETED).done:
                    if (done := future.result()) is None:
                        raise Cancelled
                    self._warn(done.warnings)
                    if done.warnings and not self.client:
                        self._adopt(place_job(self.job, self.device, self.backend))
                    advance(done.unreported)
                    yield running.pop(future), done.result
        finally:
            stopped.set()
            for future in running:
                future.cancel()
            executor.shutdown(wait=False)


class _Done(NamedTuple, Generic[Result]):
    result: Result
    unreported: float  # work
    warnings: tuple[str, ...]  # a worker of a cluster has no one else to tell


def _count_gpus(device: str) -> int:
    return sum(each.is_gpu if device == "gpu" else not each.obstacle for each in accelerators())


def _in_place(
    work: Callable[[Task, ExecutionContext], Result],
    job: Job | None,
    device: str,
    backend: str,
    report: Callable[[float], None] | None,
    task: Task,
    number: int,
) -> _Done[Result] | None:
    """Do a task on this machine, and again elsewhere if a GPU fails. Return None if cancelled."""
    while True:
        kept: list[float] = []
        placement = place_job(job, device, backend)
        chosen = placement.backends[number % len(placement.backends)]
        try:
            with _ROOM_ON_GPU[chosen] if placement.gpus else contextlib.nullcontext():
                result = work(task, ExecutionContext(chosen, report or kept.append))
            return _Done(result, sum(kept), placement.warnings)
        except Cancelled:
            # Kept in the future, its traceback would hold the task's arrays in a reference cycle.
            return None
        except DeviceError as error:
            if not placement.gpus:
                raise
            give_up(chosen, error, device)
