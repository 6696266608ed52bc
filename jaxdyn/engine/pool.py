"""Spreading chunks of work over this machine's threads, or over a Dask cluster."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any

from jaxdyn.engine.device import describe, tuning_for, worker_devices
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import InputError, choice, count

SMALL_CHUNK = 8192  # orbits; below this, the fixed cost of a chunk's launches starts to show
_WORK_IN_A_CHUNK = 4e8  # steps on a CPU: about a second, so that little is lost to an interrupt


class Pool:
    def __init__(
        self, device: str = "auto", workers: int | None = None, client: Any = None
    ) -> None:
        self.kind, self.client = choice("device", device, ("auto", "cpu", "gpu")), client
        if client is not None and not hasattr(client, "get_executor"):
            raise InputError("client must be a dask.distributed.Client. Connect one first.")
        workers = None if workers is None else count("workers", workers, 1, 1024)
        self.devices = worker_devices("cpu" if client else device, workers)

    @property
    def threads(self) -> int:
        # Asked each time: a cluster's workers come and go.
        return sum(self.client.nthreads().values()) if self.client else len(self.devices)

    def __str__(self) -> str:
        return f"Dask cluster, {self.threads} thread(s)" if self.client else describe(self.devices)

    def chunk_size(self, orbits: int, size: int, settings: Settings) -> int:
        """Return a chunk that bounds memory and the time in flight, and keeps all threads busy."""
        tuning = tuning_for("gpu" if self.kind == "gpu" else self.devices[0].platform)
        numbers = size * (settings.exponents + 6)
        limit = tuning.chunk * 32 // max(32, numbers)
        if tuning.tile == tuning.width:
            return max(1, limit)
        by_time = _WORK_IN_A_CHUNK * 16 / max(16, numbers) / (settings.transient + settings.steps)
        share = orbits / max(1, self.threads)
        fair = max(share / 3, min(share + 1, SMALL_CHUNK), 4 * tuning.tile)
        return max(1, min(limit, max(tuning.tile, int(min(by_time, fair)))))

    def map(self, work: Callable[..., Any], tasks: Iterable[tuple[Any, Any]]) -> Iterator[Any]:
        """For each (key, task), yield (key, work(task, device)) as it finishes."""
        executor = (
            self.client.get_executor(pure=False)
            if self.client
            else futures.ThreadPoolExecutor(self.threads)
        )
        queue = enumerate(tasks)
        running: dict[futures.Future[Any], Any] = {}
        try:
            while True:
                room = max(0, 2 * max(1, self.threads) - len(running))
                for number, (key, task) in itertools.islice(queue, room):
                    running[executor.submit(_on_device, work, task, self.kind, number)] = key
                if not running:
                    return
                # The timeout lets workers that join a cluster get work before any chunk ends.
                for done in futures.wait(running, 5, futures.FIRST_COMPLETED).done:
                    yield running.pop(done), done.result()
        finally:
            for future in running:
                future.cancel()
            executor.shutdown(wait=False)


def _on_device(work: Callable[..., Any], task: Any, kind: str, number: int) -> Any:
    devices = worker_devices(kind)
    return work(task, devices[number % len(devices)])
