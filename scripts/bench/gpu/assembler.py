"""Counting a kernel's machine instructions with NVIDIA's own tools, which need no card."""

import importlib.util
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import jaxdyn as jd
from bench.speed import timed
from jaxdyn.compiler.gpu.backend import TARGET

YARDSTICK = Path(__file__).with_name("plane.cu")
MISSING = 'NVIDIA\'s nvcc, ptxas and nvdisasm are missing; `pip install ".[gpu-tools]"` adds them.'
_ARITHMETIC = {
    "float64": {"DFMA", "DMUL", "DADD", "DSETP", "DMNMX"},
    "float32": {"FFMA", "FMUL", "FADD", "FSETP", "FMNMX"},
}
_MEMORY = {"LD", "LDG", "LDL", "LDS", "ST", "STG", "STL", "STS"}
_INSTRUCTION = re.compile(r"\s+/\*[0-9a-f]+\*/\s+(?:@!?U?P\w\s+)?([A-Z0-9_]+)(.*)")


class Counts(NamedTuple):
    """Of the step's loop, and then of the whole kernel that holds it."""

    arithmetic: int  # instructions in the kernel's own precision
    instructions: int
    memory: int
    registers: int
    spilled_bytes: int


def tool(name: str) -> Path | None:
    """Return a program of the `gpu-tools` extra, or else of an installed CUDA toolkit."""
    package = importlib.util.find_spec("nvidia")
    for folder in (package and package.submodule_search_locations) or ():
        for path in Path(folder).glob(f"*/bin/{name}"):
            return path
    return Path(found) if (found := shutil.which(name)) else None


def has_tools() -> bool:
    return all(map(tool, ("nvcc", "ptxas", "nvdisasm")))


def _run(name: str, *arguments: str | Path) -> subprocess.CompletedProcess[str]:
    done = subprocess.run([str(tool(name)), *arguments], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{name} failed: {done.stderr}")
    return done


def own_ptx(model: jd.Map, dtype: str = "float64") -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernel.ptx")
        jd.doctor(model, ptx=path, dtype=dtype)
        return path.read_text()


def yardstick_ptx(dtype: str) -> str:
    real = {"float64": "double", "float32": "float"}[dtype]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plane.ptx")
        _run("nvcc", f"-arch={TARGET}", f"-DREAL={real}", "-ptx", YARDSTICK, "-o", path)
        return path.read_text()


def assembled(ptx: str, card: str, kernel: str | None = None) -> tuple[str, str]:
    """Return the report of ptxas, and the machine code: of one kernel, or of all."""
    with tempfile.TemporaryDirectory() as folder:
        source, binary = Path(folder, "kernel.ptx"), Path(folder, "kernel.cubin")
        source.write_text(ptx)
        only = ["--entry", kernel] if kernel else []
        report = _run("ptxas", "-v", f"-arch={card}", *only, source, "-o", binary).stderr
        return report, _run("nvdisasm", "-c", binary).stdout


def seconds_to_assemble(ptx: str, card: str = "sm_80") -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        files = Path(folder, "kernel.ptx"), "-o", Path(folder, "kernel.cubin")
        return timed(lambda: _run("ptxas", f"-arch={card}", *files))[0]


def counts(ptx: str, kernel: str, dtype: str = "float64", card: str = "sm_80") -> Counts:
    report, listing = assembled(ptx, card, kernel)
    step = step_loop(listing, dtype)
    return Counts(
        arithmetic=sum(name in _ARITHMETIC[dtype] for name in step),
        instructions=len(step),
        memory=sum(name in _MEMORY for name in step),
        registers=int(re.findall(r"Used (\d+) registers", report)[0]),
        spilled_bytes=max(map(int, re.findall(r"(\d+) bytes spill stores", report))),
    )


def step_loop(listing: str, dtype: str) -> list[str]:
    """Return the instructions of the innermost loop that has the most arithmetic."""
    loops = _innermost_loops(listing)
    return max(loops, key=lambda loop: sum(name in _ARITHMETIC[dtype] for name in loop))


def _innermost_loops(listing: str) -> list[list[str]]:
    """Return the instructions of each loop of the kernel itself that has no other inside it."""
    names: list[str] = []
    labels: dict[str, int] = {}
    loops: list[range] = []
    for line in listing.splitlines():
        if names and line.startswith("$"):  # functions that the kernel calls follow it
            break
        if line.startswith(".L_x_"):
            labels[line.rstrip(":")] = len(names)
        elif instruction := _INSTRUCTION.match(line):
            names.append(instruction[1])
            target = re.search(r"\.L_x_\d+", instruction[2])
            if instruction[1] == "BRA" and target and target[0] in labels:
                loops.append(range(labels[target[0]], len(names)))
    return [
        names[loop.start : loop.stop]
        for loop in loops
        if not any(other != loop and other[0] in loop and other[-1] in loop for other in loops)
    ]
