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
from pathlib import Path
from typing import Any, Final

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.text import Text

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
    code = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import main; main()"
    command = [sys.executable, "-P", "-c", code, str(Path(__file__).parents[2])]
    style = {key: mpl.rcParams[key] for key in mpl.rcParams if key != "backend"}
    # A font that the user has added to this process would be unknown to the helper.
    has_usual_fonts = all(style[key] == mpl.rcParamsDefault[key] for key in _FONTS)

    def by_the_helper(job: bytes) -> Files:
        assert child.stdin and child.stdout
        pickle.dump(job, child.stdin)
        child.stdin.flush()
        return dict(pickle.load(child.stdout))

    def submit(figure: Figure) -> Callable[[], Files]:
        future = None
        with contextlib.suppress(Exception):  # some artists cannot be pickled
            if has_usual_fonts:
                future = thread.submit(by_the_helper, pickle.dumps((style, figure, kinds)))

        def result() -> Files:
            is_done = future and not future.cancel() and not future.exception()
            return future.result() if future and is_done else rendered(figure, kinds)

        return result

    pipe = subprocess.PIPE
    child = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    thread = ThreadPoolExecutor(1)
    try:
        yield submit
    finally:
        child.kill()
        thread.shutdown(cancel_futures=True)
        with contextlib.suppress(OSError):
            child.communicate()  # which closes the pipes


def main() -> None:
    while True:
        style, figure, kinds = pickle.loads(pickle.load(sys.stdin.buffer))
        with mpl.rc_context(style):
            pickle.dump(rendered(figure, kinds), sys.stdout.buffer)
        sys.stdout.flush()
