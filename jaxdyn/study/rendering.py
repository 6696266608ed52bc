"""Turning a study's figures into files, in a process of its own while the study goes on.

Matplotlib takes a quarter of a study's time for this, and lets no other thread run meanwhile. The
helper only saves time: whatever it has not done, or cannot do, is done here in the same way.
"""

import contextlib
import io
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Final

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.text import Text

from jaxdyn.processes import command_for
from jaxdyn.text.words import with_symbols

Files = dict[str, bytes]  # by their kind
_FONTS: Final = ("font.family", "font.sans-serif")
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 150, "pil_kwargs": {"compress_level": 3}},
    "pdf": {"dpi": 300},
}


def rendered(figure: Figure, kinds: Sequence[str]) -> Files:
    for text in figure.findobj(Text):  # the letters that the sentences use
        text.set_text(with_symbols(text.get_text()))
    # Saving a figure that has a layout engine draws it twice. The layout is found once.
    figure.set_dpi(_OPTIONS["png"]["dpi"])
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    files = {}
    for kind in kinds:
        buffer = io.BytesIO()
        figure.savefig(buffer, format=kind, **_OPTIONS[kind])
        files[kind] = buffer.getvalue()
    return files


@contextlib.contextmanager
def renderer(kinds: Sequence[str]) -> Iterator[Callable[[Figure], Callable[[], Files]]]:
    """Yield a function that takes a figure, and returns the function that waits for its files."""
    style = {key: mpl.rcParams[key] for key in mpl.rcParams if key != "backend"}
    helper = _start_helper()
    thread = ThreadPoolExecutor(1)

    def by_the_helper(job: bytes) -> Files:
        assert helper and helper.stdin and helper.stdout
        pickle.dump(job, helper.stdin)
        helper.stdin.flush()
        return dict(pickle.load(helper.stdout))

    def submit(figure: Figure) -> Callable[[], Files]:
        future = None
        with contextlib.suppress(Exception):  # some artists cannot be pickled
            if helper:
                future = thread.submit(by_the_helper, pickle.dumps((style, figure, kinds)))

        def result() -> Files:
            if future is None or future.cancel() or future.exception():
                return rendered(figure, kinds)
            return future.result()

        return result

    try:
        yield submit
    finally:
        if helper:
            helper.kill()
            thread.shutdown(cancel_futures=True)
            with contextlib.suppress(OSError):
                helper.communicate()  # which closes the pipes


def _start_helper() -> subprocess.Popen[bytes] | None:
    if any(mpl.rcParams[key] != mpl.rcParamsDefault[key] for key in _FONTS):
        return None  # a font that the user has added to this process would be unknown to it
    command = command_for(__name__)
    pipe = subprocess.PIPE
    try:
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    except OSError:
        return None


def main() -> None:
    while True:
        style, figure, kinds = pickle.loads(pickle.load(sys.stdin.buffer))
        with mpl.rc_context(style):
            pickle.dump(rendered(figure, kinds), sys.stdout.buffer)
        sys.stdout.flush()
