"""Spreading chunks of work over this machine's threads, or over a Dask cluster."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any, TypeVar

from jaxdyn.cancelling import Cancelled, checker
from jaxdyn.compiler import xla
from jaxdyn.compiler.backends import BACKENDS
from jaxdyn.engine.device import describe, worker_devices
from jaxdyn.engine.run import Place, setup_for, step_cost
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import InputError, choice, count
from jaxdyn.maps.dynamics import Dynamics

Key = TypeVar("Key")
Task = TypeVar("Task")
Result = TypeVar("Result")
SMALL_CHUNK = 2048  # orbits; below this, the fixed cost of a chunk starts to show
_LARGEST_CHUNK = {"cpu": 2**15, "gpu": 2**19}  # orbits of a planar map
_WORK_IN_A_CHUNK = 2e10  # operations on a CPU: about a second, so that an interrupt loses little


class Pool:
    def __init__(
        self,
        device: str = "auto",
        workers: int | None = None,
        client: Any = None,
        backend: str = "auto",
    ) -> None:
        self.kind, self.client = choice("device", device, ("auto", "cpu", "gpu")), client
        self.backend = choice("backend", backend, BACKENDS)
        if backend == "native" and device == "gpu":
            raise InputError("The native back end runs on CPUs. Leave the back end at auto.")
        self.kind = "cpu" if backend == "native" else self.kind
        if client is not None and not hasattr(client, "get_executor"):
            raise InputError("client must be a dask.distributed.Client. Connect one first.")
        workers = None if workers is None else count("workers", workers, 1, 1024)
        self.devices = worker_devices("cpu" if client else self.kind, workers)

    @property
    def threads(self) -> int:
        # Asked each time: a cluster's workers come and go.
        return sum(self.client.nthreads().values()) if self.client else len(self.devices)

    @property
    def on_gpu(self) -> bool:
        return self.kind == "gpu" or xla.is_gpu(self.devices[0])

    @property
    def racers(self) -> int:
        """Return how many workers should finish together. Threads on one GPU are one worker."""
        return len(set(self.devices)) if self.on_gpu and not self.client else self.threads

    def __str__(self) -> str:
        return f"Dask cluster, {self.threads} thread(s)" if self.client else describe(self.devices)

    def chunk_size(self, orbits: int, dynamics: Dynamics, settings: Settings) -> int:
        """Return a chunk that bounds memory and the time in flight, and keeps all threads busy."""
        numbers = dynamics.size * (settings.exponents + 10)
        limit = max(1, _LARGEST_CHUNK["gpu" if self.on_gpu else "cpu"] * 32 // max(32, numbers))
        if self.on_gpu:
            return limit
        cost = step_cost(setup_for(dynamics, settings.exponents))
        by_time = _WORK_IN_A_CHUNK / cost / (settings.transient + settings.steps)
        share = orbits / max(1, self.threads)
        fair = max(share / 3, min(share + 1, SMALL_CHUNK))
        return min(limit, max(16, int(min(by_time, fair))))

    def map(
        self,
        work: Callable[[Task, Place], Result],
        tasks: Iterable[tuple[Key, Task]],
        advance: Callable[[float], None] = lambda done: None,
    ) -> Iterator[tuple[Key, Result]]:
        """For each (key, task), yield (key, work(task, place)) as it finishes.

        What the work reports goes to `advance`; from a cluster, when the task has finished.
        """
        stopped, check = threading.Event(), checker()

        def report(done: float) -> None:
            if stopped.is_set():
                raise Cancelled
            check()
            advance(done)

        executor = (
            self.client.get_executor(pure=False)
            if self.client
            else futures.ThreadPoolExecutor(self.threads)
        )
        queue, told = enumerate(tasks), None if self.client else report
        run = functools.partial(_in_place, work, self.kind, self.backend, told)
        running: dict[futures.Future[Any], Key] = {}
        try:
            while True:
                check()
                room = max(0, 2 * max(1, self.threads) - len(running))
                for number, (key, task) in itertools.islice(queue, room):
                    running[executor.submit(run, task, number)] = key
                if not running:
                    return
                # The timeout lets workers that join a cluster get work before any chunk ends.
                for done in futures.wait(running, 0.5, futures.FIRST_COMPLETED).done:
                    if (finished := done.result()) is None:
                        raise Cancelled
                    result, unreported = finished
                    advance(unreported)
                    yield running.pop(done), result
        finally:
            stopped.set()
            for future in running:
                future.cancel()
            executor.shutdown(wait=False)


def _in_place(
    work: Callable[[Task, Place], Result],
    kind: str,
    backend: str,
    report: Callable[[float], None] | None,
    task: Task,
    number: int,
) -> tuple[Result, float] | None:
    """Return the result and the work not yet reported; or None, if it was cancelled."""
    devices = worker_devices(kind)
    kept: list[float] = []
    try:
        result = work(task, Place(devices[number % len(devices)], backend, report or kept.append))
    except Cancelled:
        # Kept in the future, its traceback would hold the task's arrays in a reference cycle.
        return None
    return result, sum(kept)
