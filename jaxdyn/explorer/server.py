"""Serving the page, to this machine alone."""

import asyncio
import os
import sys
import threading
import webbrowser
from collections.abc import Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from bokeh.document import Document

import jaxdyn as jd
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import InputError, count, interval
from jaxdyn.explorer.view import Axis, View
from jaxdyn.files import PathLike
from jaxdyn.maps.map import Box, Map, check_names, dynamics_of

if TYPE_CHECKING:
    from bokeh.server.server import BaseServer

_ADDRESS = "127.0.0.1"
_HOSTED = (
    "The explorer needs a notebook on your own machine, and this one is hosted, so your browser "
    "cannot reach the page. Draw the plane with jd.plot.figure(jd.scan(model, axes)) instead."
)


def _is_hosted() -> bool:
    return "google.colab" in sys.modules or "JUPYTERHUB_SERVICE_PREFIX" in os.environ


class Explorer:
    """A running explorer at `url`. A notebook shows it in place; `stop` ends it."""

    def __init__(self, view: View, port: int) -> None:
        started = Future[str]()
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._serve(view, port, started)), daemon=True
        )
        self._thread.start()
        self.url = started.result()

    async def _serve(self, view: View, port: int, started: Future[str]) -> None:
        self._loop = asyncio.get_running_loop()
        self._stopped = asyncio.Event()
        try:
            server, port = _server(view, port)
        except Exception as error:
            started.set_exception(error)
            return
        server.start()
        started.set_result(f"http://{_ADDRESS}:{port}/")
        await self._stopped.wait()
        for session in server.get_sessions():
            for callback in session.document.session_destroyed_callbacks:
                callback(None)  # type: ignore[arg-type]
        server.stop()

    def wait(self) -> None:
        """Return when it has been stopped."""
        while self._thread.is_alive():
            self._thread.join(0.5)

    def stop(self) -> None:
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopped.set)
            self._thread.join()

    def __repr__(self) -> str:
        return f"The explorer is at {self.url}"

    def _repr_html_(self) -> str:
        if _is_hosted():
            return f"<p>{_HOSTED}</p>"
        frame = f'<iframe src="{self.url}" width="100%" height="720" style="border:0"></iframe>'
        return f'<a href="{self.url}" target="_blank">{self.url}</a>{frame}'


def _server(view: View, port: int) -> tuple["BaseServer", int]:
    try:
        from bokeh.application import Application
        from bokeh.application.handlers import FunctionHandler
        from bokeh.server.server import BaseServer
        from bokeh.server.tornado import BokehTornado
        from tornado import httpserver, ioloop, netutil, web
    except ImportError:
        raise InputError(
            'The explorer needs Bokeh. In a clone, run pip install ".[explore]".'
        ) from None
    from jaxdyn.explorer.page import Page

    try:
        sockets = netutil.bind_sockets(port, _ADDRESS)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another."
        ) from None
    port = sockets[0].getsockname()[1]
    hosts = [f"{name}:{port}" for name in (_ADDRESS, "localhost")]

    class Guarded(BokehTornado):
        """Refuses another site's scripts, and other names for this machine."""

        def find_handler(self, request: Any, **options: Any) -> Any:
            origin = request.headers.get("Origin")
            if request.host in hosts and origin in (None, *(f"http://{host}" for host in hosts)):
                return super().find_handler(request, **options)
            return self.get_handler_delegate(request, web.ErrorHandler, {"status_code": 403})

    def fill(document: Document) -> None:
        Page(document, view)

    loop = ioloop.IOLoop.current()
    lifetimes: Any = {
        "check_unused_sessions_milliseconds": 2000,
        "unused_session_lifetime_milliseconds": 15_000,
    }
    application = Guarded(
        Application(FunctionHandler(fill)), extra_websocket_origins=hosts, **lifetimes
    )
    listener = httpserver.HTTPServer(application)
    listener.add_sockets(sockets)
    return BaseServer(loop, application, listener), port


def explore(
    model: Map | PathLike,
    ranges: Box,
    *,
    values: Mapping[str, float] | None = None,
    transient: int = 1000,
    steps: int = 9000,
    port: int = 0,
    browser: bool = False,
) -> Explorer:
    """Start the explorer on two ranges, and return at once. `browser` opens it in a new tab.

    `model` is a map, or the name or path of one; `values` replaces some of its own. The page is
    served to this machine alone, by default on any free port.
    """
    loaded = model if isinstance(model, Map) else jd.load(model)
    size = dynamics_of(loaded).size
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise InputError("Give two ranges: NAME=LO:HI, or {'name': (low, high)} in Python.")
    check_names(loaded, ranges)
    Settings.checked(size, transient, steps)
    x, y = (Axis(name, *interval(name, ends)) for name, ends in ranges.items())
    source = "" if isinstance(model, Map) else str(model)
    view = View(loaded.replace(**(values or {})), loaded, source, x, y, transient, steps)
    outside = {
        a.name: a.rounded((a.low + a.high) / 2)
        for a in (x, y)
        if not a.low <= view.values[a.name] <= a.high
    }
    explorer = Explorer(view.with_values(outside), count("port", port, 0, 65535))
    if browser:
        webbrowser.open(explorer.url)
    return explorer
