"""Work beside the page, of which only the latest request matters."""

import contextlib
import threading
from collections.abc import Callable

from bokeh.document import Document

import jaxdyn as jd

Show = Callable[[Callable[[], None]], None]  # runs a change of the page, unless it is outdated
Job = Callable[[Show], None]


class Worker:
    """Runs one job at a time. A new one cancels the one that runs, and replaces any that waits."""

    def __init__(self, document: Document, complain: Callable[[str], None]) -> None:
        self.document = document
        self.complain = complain
        self._lock = threading.Lock()
        self._cancel = threading.Event()
        self._waiting: Job | None = None
        self._running = False

    def submit(self, job: Job | None) -> None:
        """With None, only cancel."""
        with self._lock:
            self._cancel.set()
            self._cancel = threading.Event()
            self._waiting = job
            if job and not self._running:
                self._running = True
                threading.Thread(target=self._work, name="jaxdyn-explorer", daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                job = self._waiting
                cancel = self._cancel
                self._waiting = None
                if job is None:
                    self._running = False
                    return
            self._run(job, cancel)

    def _run(self, job: Job, cancel: threading.Event) -> None:
        def show(change: Callable[[], None]) -> None:
            if cancel.is_set():
                raise jd.Cancelled
            self.document.add_next_tick_callback(lambda: None if cancel.is_set() else change())

        with contextlib.suppress(jd.Cancelled), jd.cancellable(cancel):
            try:
                job(show)
            except Exception as error:  # the page must outlive whatever one view does
                known = isinstance(error, jd.JaxdynError)
                message = str(error) if known else f"{type(error).__name__}: {error}"
                show(lambda: self.complain(message))
