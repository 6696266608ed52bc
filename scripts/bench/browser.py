"""Driving the explorer in headless Chromium, for the benchmark and the tests."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from playwright.sync_api import Browser, Error, sync_playwright

_HELPERS = """
window.named = name => Bokeh.documents[0].get_model_by_name(name)
window.viewOf = name => Bokeh.index.find_one(named(name))
"""


@contextlib.contextmanager
def chromium() -> Iterator[Browser | None]:
    """Yield the system's Chromium or Playwright's own; None if there is neither."""
    found = [*filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))]
    with sync_playwright() as playwright:
        path = found[0] if found else playwright.chromium.executable_path
        try:
            browser = (
                playwright.chromium.launch(executable_path=path) if Path(path).exists() else None
            )
        except Error:
            browser = None
        yield browser


class Tab:
    """The explorer on a laptop's screen. Parts of the page are known by their names."""

    def __init__(self, browser: Browser, url: str) -> None:
        self.page = browser.new_page(viewport={"width": 1366, "height": 700})
        self.page.set_default_timeout(90_000)
        self.requests: list[str] = []
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.add_init_script(_HELPERS)
        self.page.goto(url)
        self.wait("window.Bokeh?.documents?.length && named('labels')?.data.image.length")
        self.wait_until_sharp()

    def wait(self, condition: str) -> None:
        self.page.wait_for_function(condition, polling=15)

    def read(self, expression: str) -> Any:
        return self.page.evaluate(expression)

    def text(self, name: str) -> str:
        return str(self.read(f"named({name!r}).text"))

    def wait_for_picture(self) -> None:
        """Wait for a picture, however coarse, of the very ranges that the axes show."""
        self.wait(
            """(() => {
                const {data} = named('picture'), {start, end} = named('plane').x_range
                const cell = data.dw[0] / (data.image[0]?.shape[1] ?? NaN)
                const miss = Math.abs(data.x[0] + cell / 2 - start)
                    + Math.abs(data.dw[0] - cell - end + start)
                return miss < 1e-3 * (end - start)
            })()"""
        )

    def wait_until_sharp(self) -> None:
        self.wait_for_picture()
        self.wait("named('status').text.startsWith('Sharp:')")

    def pixel(self, plot: str, x: float, y: float) -> tuple[float, float]:
        across, down = self.read(
            f"""(() => {{
                const view = viewOf({plot!r}), box = view.canvas_view.el.getBoundingClientRect()
                const {{x_scale, y_scale}} = view.frame
                return [box.left + x_scale.compute({x}), box.top + y_scale.compute({y})]
            }})()"""
        )
        return across, down

    def click(self, plot: str, x: float, y: float) -> None:
        self.page.mouse.click(*self.pixel(plot, x, y))

    def zoom(self, x: float, y: float, turn: float = -300) -> None:
        """Turn the mouse wheel over a point of the plane, and wait for the axes to follow."""
        before = self.read("named('plane').x_range.start")
        self.page.mouse.move(*self.pixel("plane", x, y))
        self.page.mouse.wheel(0, turn)
        self.wait(f"named('plane').x_range.start != {before!r}")

    def type_into(self, name: str, text: str) -> None:
        field = self.page.evaluate_handle(f"viewOf({name!r}).input_el").as_element()
        assert field is not None
        field.fill(text)
        field.press("Tab")

    @contextlib.contextmanager
    def changing(self, expression: str) -> Iterator[None]:
        """Wait, after the block, for something on the page to be another than before."""
        self.read(f"() => {{ window.before = {expression} }}")
        yield
        self.wait(f"({expression}) !== window.before")
