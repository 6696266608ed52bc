import gc
import json
import os
import signal
import sys
import tempfile
import threading
from pathlib import Path

import pytest

# Tests share compiled code with each other, but not with the user's own cache.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="jaxdyn-tests-", ignore_cleanup_errors=True)
    os.environ["JAXDYN_CACHE"] = _CACHE.name
os.environ["JAX_COMPILATION_CACHE_DIR"] = os.path.join(os.environ["JAXDYN_CACHE"], "xla")
# There is a worker for each core, so idle BLAS threads would only spin in another's time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Child processes run the checkout too.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each child process compiles jaxdyn anew

from hypothesis import settings

import jaxdyn as jd
from jaxdyn.cli import main

gc.set_threshold(50_000)  # tracing makes many objects and little garbage
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")

# A background job ignores Ctrl-C, and so would the processes that tests interrupt.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def load_text(tmp_path):
    """Load a model file from its text or bytes."""

    def load(content):
        path = tmp_path / "prey.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return jd.load(path)

    return load


class Shell:
    """Runs the command line in this process, in an empty folder."""

    def __init__(self, monkeypatch, capsys):
        self.monkeypatch, self.capsys = monkeypatch, capsys

    def __call__(self, line):
        self.monkeypatch.setattr(sys, "argv", ["jaxdyn", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *self.capsys.readouterr()

    def json(self, line):
        code, out, err = self(line + " --json")
        assert code == 0, err
        return json.loads(out, parse_constant=pytest.fail)


@pytest.fixture
def shell(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Shell(monkeypatch, capsys)


def pytest_collection_modifyitems(items):
    """Start the longest files first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_experiments.py", "test_docs.py"))


@pytest.fixture
def stand_in(monkeypatch):
    """Let the CPU play a card that has not been checked yet."""
    from jaxdyn.engine import devices, placement

    monkeypatch.setenv(devices.STAND_IN, "1")
    monkeypatch.setattr(placement, "_TRIALS", {})
    monkeypatch.setattr(placement, "_FAILURES", {})
