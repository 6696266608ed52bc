"""Progress on stderr, for work that turns out to be long."""

import contextlib
import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator

from jaxdyn.cancellation import checker

_PATIENCE = 2.0  # seconds before anything is drawn
_QUIET = 10.0  # seconds between lines where stderr is a log file
# The command line shows progress even in a log. Work inside other work shows none of its own.
ALWAYS = contextvars.ContextVar("always", default=False)
_INSIDE = contextvars.ContextVar("inside", default=False)


class _Meter:
    def __init__(self, title: str, total: float | None, done: float) -> None:
        self.title = title
        self.total = total
        self.done = done
        self.first = done
        self.begin = time.monotonic()
        self.over = threading.Event()
        self.lock = threading.Lock()

        self.check = checker()

    def advance(self, amount: float) -> None:
        self.check()
        with self.lock:
            self.done += amount

    def text(self) -> str:
        seconds = time.monotonic() - self.begin
        if not self.total or self.done <= self.first:
            return f"{seconds:,.0f} s so far"
        left = seconds * max(0, self.total - self.done) / (self.done - self.first)
        return f"{min(1, self.done / self.total):.0%} done, {left:,.0f} s left"

    def watch(self, announced: bool) -> None:
        if self.over.wait(_PATIENCE):
            return
        if not announced:
            print(self.title, file=sys.stderr)
        if _is_watched():
            self.draw()
        while not self.over.is_set():
            print(self.text(), file=sys.stderr, flush=True)
            self.over.wait(_QUIET)

    def draw(self) -> None:
        from rich import console, progress

        columns = progress.BarColumn(), progress.TextColumn("{task.description}", markup=False)
        with progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True
        ) as bar:
            task = bar.add_task("", total=self.total)
            while not self.over.wait(0.1):
                bar.update(task, completed=self.done, description=self.text())


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def progress_bar(
    title: str, total: float | None = None, show: bool | None = None, done: float = 0
) -> Iterator[Callable[[float], None]]:
    """Yield a function that counts finished work.

    `show=True` names the work at once. `show=None` waits to see if it lasts, and if anyone looks.
    """
    meter = _Meter(title, total, done)
    wanted = show if show is not None else not _INSIDE.get() and (ALWAYS.get() or _is_watched())
    watcher = threading.Thread(target=meter.watch, args=(bool(show),), daemon=True)
    if show:
        print(title, file=sys.stderr, flush=True)
    if wanted:
        watcher.start()
    token = _INSIDE.set(True)
    try:
        yield meter.advance
    finally:
        _INSIDE.reset(token)
        meter.over.set()
        if wanted:
            watcher.join()
