"""The process that does the algebra. It reads an `AlgebraJob`, and writes each result as it has it.

SymPy can take for ever over a small formula, so each step has a share of the time, and the parent
ends the process when all of it is spent.
"""

import _thread
import contextlib
import dataclasses
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import sympy as sp

from jaxdyn.algebra.next_generation import EpidemicJob, reproduction_number
from jaxdyn.algebra.polynomials import coefficients
from jaxdyn.algebra.simplify import size
from jaxdyn.algebra.solving import Solution, fixed_points, roots
from jaxdyn.algebra.stability import Block, Forms, SymbolicPoint, characteristic, gathered, jury
from jaxdyn.errors import JaxdynError
from jaxdyn.processes import command_for

_MOST_POINTS = 24
_GRACE = 3  # seconds, for starting and stopping


class Piece(NamedTuple):
    """The map where it is smooth: the image of each free variable, and what is positive there."""

    images: tuple[sp.Expr, ...]
    within: tuple[sp.Expr, ...]


class AlgebraJob(NamedTuple):
    pieces: tuple[Piece, ...]
    unknowns: tuple[sp.Symbol, ...]
    coordinates: tuple[sp.Expr, ...]  # of all variables, by the free ones
    positive: tuple[sp.Expr, ...]
    entries: sp.Matrix  # a name for each of the Jacobian's
    values: dict[sp.Symbol, sp.Float]
    parameter: sp.Symbol | None
    control: tuple[str, sp.Symbol | None, tuple[sp.Symbol, ...]] | None  # law, via and gains
    seconds: float
    epidemic: EpidemicJob | None = None


@dataclasses.dataclass
class Derived:
    """What has been derived of one fixed point. None of it has been checked."""

    state: list[Forms]
    unsolved: tuple[sp.Symbol, ...]
    equations: tuple[sp.Expr, ...]
    within: tuple[sp.Expr, ...]  # as for its piece of the map
    free: tuple[sp.Symbol, ...] = ()  # the variables that run along a continuum of fixed points
    feasible: list[sp.Expr] | None = None
    jacobian: list[Forms] | None = None  # row after row
    blocks: list[Block] | None = None
    thresholds: list[tuple[str, Forms | sp.Expr]] = dataclasses.field(default_factory=list)
    control: list[tuple[str, Forms]] | None = None


class Findings(NamedTuple):
    points: list[Derived]
    is_late: bool  # the time ran out
    reproduction_number: sp.Expr | None = None


class _Work:
    def __init__(self, job: AlgebraJob, send: Callable[[object], None]) -> None:
        self.job = job
        self.send = send
        self.late = False
        self.reproduction_number: sp.Expr | None = None
        self.end = time.monotonic() + job.seconds
        self.points: list[tuple[SymbolicPoint, Piece, Derived]] = []

    @contextlib.contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Give up on a step that takes more than its share of the time that is left."""
        timer = threading.Timer(share * (self.end - time.monotonic()), _thread.interrupt_main)
        try:
            timer.start()
            yield
            timer.cancel()
        except KeyboardInterrupt:
            self.late = True
        except Exception:  # SymPy has many ways of saying that it cannot
            timer.cancel()
        self.send(([derived for *_, derived in self.points], self.late, self.reproduction_number))

    def solve(self, piece: Piece) -> None:
        job = self.job
        for solution in fixed_points(piece.images, job.unknowns, job.values):
            found = None
            if len(solution.core) == 1:
                found = roots(solution.equations[0], *solution.core, job.values)
            for root in found or [None]:
                point = SymbolicPoint(solution, root, job.values)
                state = [point.forms(point.worked(e)) for e in job.coordinates]
                if root is not None:
                    state = [
                        Forms(root, root) if e in point.root else f
                        for e, f in zip(job.coordinates, state)
                    ]
                rest = ((), ()) if found else (solution.core, self.written(solution))
                known = any(
                    (each.state, each.equations) == (state, rest[1]) for *_, each in self.points
                )
                if not known and len(self.points) < _MOST_POINTS:
                    derived = Derived(state, *rest, piece.within, solution.free)
                    self.points.append((point, piece, derived))

    def written(self, solution: Solution) -> tuple[sp.Expr, ...]:
        return tuple(gathered(e, solution.core[0], self.job.values) for e in solution.equations)

    def run(self) -> None:
        job = self.job
        if job.epidemic:
            with self.share(0.4):
                self.reproduction_number = reproduction_number(job.epidemic)
        for piece in job.pieces:
            with self.share(0.6 / len(job.pieces)):
                self.solve(piece)
        points = sorted(self.points, key=lambda each: sum(size(f.explicit) for f in each[2].state))
        matrices: dict[SymbolicPoint, sp.Matrix] = {}
        for point, piece, derived in points:
            with self.share(0.3):
                matrix = sp.Matrix(piece.images).jacobian(job.unknowns).applyfunc(point.named)
                worked = [point.worked(e) for e in matrix]
                zeros = [e if value != 0 else value for e, value in zip(matrix, worked)]
                derived.jacobian = list(map(point.forms, zeros, worked))
                matrices[point] = sp.Matrix(*matrix.shape, zeros)
                derived.feasible = point.feasibility([*job.positive, *piece.within])
        points = [each for each in points if each[0] in matrices]
        isolated = [each for each in points if not each[2].free]
        for point, _, derived in isolated if job.parameter else ():
            with self.share(0.4):
                for threshold in point.thresholds(matrices[point], job.entries, job.parameter):
                    derived.thresholds.append(threshold)
        for point, piece, derived in points:
            with self.share(0.5):
                if job.control:
                    derived.control = self.controlled(point, piece, matrices[point])
                derived.blocks = point.blocks(matrices[point], job.entries)

    def controlled(
        self, point: SymbolicPoint, piece: Piece, A: sp.Matrix
    ) -> list[tuple[str, Forms]]:
        """Return the Jury conditions of the closed loop, gathered by the gains."""
        assert self.job.control is not None
        law, via, gains = self.job.control
        identity = sp.eye(A.rows)
        if law == "hybrid":
            loop = identity + gains[0] * (A - identity)
        elif law == "feedback":
            loop = A - identity[:, self.job.unknowns.index(via)] * sp.Matrix([gains])
        else:
            loop = A - sp.Matrix(piece.images).diff(via).applyfunc(point.named) * sp.Matrix([gains])
        lines = []
        for kind, e in jury(characteristic(loop.tolist())):
            terms = [(sp.Integer(1), e)]
            for gain in gains:
                terms = [
                    (power * gain**k, part)
                    for power, whole in terms
                    for k, part in enumerate(reversed(coefficients(whole, gain) or []))
                ]
            terms = [(power, point.forms(part)) for power, part in terms]
            lines.append((kind, Forms(*(sp.Add(*(g * f[i] for g, f in terms)) for i in (0, 1)))))
        return lines


@contextlib.contextmanager
def started() -> Iterator[Callable[[AlgebraJob], Findings]]:
    """Start the worker, so that it loads SymPy meanwhile. Yield the function that gives it its job.

    That returns what is derived in time.
    """
    command = command_for(__name__)
    options: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    options["env"] = os.environ | {"PYTHONHASHSEED": "0"}  # so that the forms are always the same

    def derive(job: AlgebraJob) -> Findings:
        try:
            output, complaint = child.communicate(pickle.dumps(job), job.seconds + _GRACE)
        except subprocess.TimeoutExpired:
            child.kill()
            output = child.communicate()[0]
            complaint = b""
        # The last message may have been cut short, or there may be none.
        messages = output.split(b"\n")[:-1]
        if not messages and complaint:
            raise JaxdynError(f"The algebra could not start: {complaint.decode().splitlines()[-1]}")
        if not messages:
            return Findings([], is_late=True)
        found = Findings(*pickle.loads(bytes.fromhex(messages[-1].decode())))
        return found._replace(is_late=found.is_late or child.returncode != 0)

    with subprocess.Popen(command, **options) as child:
        try:
            yield derive
        finally:
            child.kill()


def main() -> None:
    # The time shares are interrupts, which a job that a shell runs in the background ignores.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    job = pickle.load(sys.stdin.buffer)
    _Work(job, lambda message: print(pickle.dumps(message).hex(), flush=True)).run()
