"""Waits and rates against an earlier release, which is taken from the git history."""

import compileall
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bench.speed import timed

ROOT = Path(__file__).parents[2]
_RELEASE = "8a06352"
# The two equations, the start, and the value and range of the parameter a.
_CRISES = {
    "Tinkerbell": ("x^2-y^2 + a*x - 0.6013*y", "2*x*y + 2*x + y/2", -0.72, -0.64, 0.9, "0.85:0.95"),
    "Burgers": ("0.75*x - y^2", "a*y + x*y", -0.1, 0.1, 1.75, "1.7:2"),
    "Maynard Smith": ("a*x*(1 - x) - x*y", "x*y/0.29", 0.3, 0.2, 3.9, "3.5:4.3"),
    "Puu": ("x + y", "a*y - (a + 1)*y^3 - 0.1*x", 0.1, 0.1, 1.9, "1.7:2.2"),
}  # fmt: skip
_MODEL = '[map]\nx = "{}"\ny = "{}"\n[state]\nx = {}\ny = {}\n[parameters]\na = {}\n'
_WORK = {
    "a scan of the map with fractional powers, every step computed": (
        "lambda: jd.scan(FRACTIONAL.model, FRACTIONAL.axes(100), shortcut=False, progress=False)"
    ),
    "jd.spectrum of henon at 500 values, under jit and vmap": (
        "(lambda f: lambda: f(np.linspace(0.1, 1.4, 500)).block_until_ready())"
        "(jax.jit(jax.vmap(lambda a: jd.spectrum(jd.load('henon').replace(a=a)))))"
    ),
}
_TIMER = """
import timeit, jax, numpy as np, jaxdyn as jd
from bench.planes import FRACTIONAL
print(np.median(timeit.repeat({}, number=1, repeat=6)[1:]))
"""


@contextlib.contextmanager
def then_and_now(commit: str) -> Iterator[tuple[Path, Path]]:
    """Yield folders with the package at a commit and as it is, each as if installed."""
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        archive = subprocess.check_output(["git", "archive", commit, "jaxdyn"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        shutil.copytree(ROOT / "jaxdyn", Path(new, "jaxdyn"))
        for source in (old, new):
            compileall.compile_dir(source, quiet=1)
        yield Path(old), Path(new)


def _python(source: Path, *arguments: str) -> tuple[float, bytes]:
    """Return the seconds and the output of a process with no cache. A search may end in failure."""
    path = os.pathsep.join([str(source), str(ROOT / "scripts")])
    settings = os.environ | {"JAXDYN_CACHE": "", "PYTHONPATH": path}
    command = [sys.executable, *arguments]
    seconds, done = timed(
        lambda: subprocess.run(command, cwd=source, env=settings, capture_output=True, check=False)
    )
    if done.returncode and b"exact value was not found" not in done.stderr:
        raise SystemExit(done.stderr.decode())
    return seconds, done.stdout


def waits() -> list[tuple[str, str]]:
    times = {}
    with then_and_now(_RELEASE) as sources:
        for what, work in _WORK.items():
            code = _TIMER.format(work)
            times[what] = [[float(_python(s, "-c", code)[1]) for s in sources] for _ in range(3)]
        model = str(ROOT / "docs/examples/rosenzweig_macarthur.toml")
        commands = {"report": ["report", model, "K=0.15:0.58", "--overwrite"]}
        for name, (*parts, ends) in _CRISES.items():
            file = sources[0] / f"{name}.toml"
            file.write_text(_MODEL.format(*parts))
            commands[f"crisis of {name}"] = ["crisis", str(file), f"a={ends}"]
        for what, words in commands.items():
            times[what] = [[_python(s, "-m", "jaxdyn", *words)[0] for s in sources]]
    medians = {what: np.median(rounds, axis=0) for what, rounds in times.items()}
    return [
        (what, f"{now:.3g} s; {then / now:.2f} times as fast as {_RELEASE}")
        for what, (then, now) in medians.items()
    ]
