"""A progress bar on stderr, with the time left."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

_QUIET_SECONDS = 10  # between lines where stderr is a log file


@contextlib.contextmanager
def progress_bar(
    show: bool | None, title: str, total: int, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished points. `show=None` draws only for a person."""
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    live = console.is_terminal or console.is_jupyter
    if not (live if show is None else show):
        yield lambda points: None
        return
    console.print(title)
    columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn()
    bar = bars.Progress(*columns, "left", console=console, transient=True, disable=not live)
    task = bar.add_task("", total=total, completed=done)
    last_line = time.monotonic()

    def advance(points: int) -> None:
        nonlocal last_line
        bar.advance(task, points)
        state = bar.tasks[0]
        if not live and state.time_remaining and time.monotonic() > last_line + _QUIET_SECONDS:
            console.print(f"{state.percentage:.0f}% done, {state.time_remaining:,.0f} s left")
            last_line = time.monotonic()

    with bar if live else contextlib.nullcontext():
        yield advance
