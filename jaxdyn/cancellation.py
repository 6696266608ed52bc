"""Stopping work from another thread."""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator

_EVENT = contextvars.ContextVar[threading.Event | None]("cancel", default=None)


class Cancelled(BaseException):
    """Work was stopped on request. Like KeyboardInterrupt, it passes `except Exception`."""


@contextlib.contextmanager
def cancellable(event: threading.Event) -> Iterator[None]:
    """Make the analyses in this block raise `Cancelled` soon after any thread sets the event."""
    token = _EVENT.set(event)
    try:
        yield
    finally:
        _EVENT.reset(token)


def checker() -> Callable[[], None]:
    """Return a function that raises, in any thread, once the work of this one is cancelled."""
    event = _EVENT.get()

    def check() -> None:
        if event is not None and event.is_set():
            raise Cancelled

    return check
