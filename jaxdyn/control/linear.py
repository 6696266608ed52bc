"""The loop linearised about its target: controllability, and the classical gains.

The loop is dx -> (A - B k) dx, with A of shape (n, n), and B and the gains k of length n. The gains
come from the discrete Riccati equation (LQR), from Ackermann's formula for given poles, or from the
rule of Ott, Grebogi and Yorke (OGY), which makes the unstable multipliers zero.
"""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from jaxdyn.errors import InputError, SearchError, choice, finite, positive_number
from jaxdyn.maps.delays import read_lag
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.periodic.default_cycle import default_cycle
from jaxdyn.periodic.multipliers import multipliers_of
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import without_noise
from jaxdyn.system.system import System
from jaxdyn.tracing.safe_derivatives import INFINITE

Gains = str | float | Sequence[float | None] | np.ndarray  # the name of a design, or numbers
METHODS = ("feedback", "ogy", "hybrid")


def product(matrices: Iterable[Numbers]) -> Numbers:
    """Multiply matrices in the order in which they act: the first one on the right."""
    return functools.reduce(lambda total, matrix: matrix @ total, matrices)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Linearization(Result):
    """dx -> A[i] dx + B[i] u at the target's point i. Gains are flat, point after point.

    Under `hybrid` there is one matrix, that of the whole cycle, and B is zero.
    """

    method: str
    via: str | None
    points: np.ndarray
    A: np.ndarray
    B: np.ndarray
    scale: np.ndarray
    input_unit: float = dataclasses.field(default=1.0, metadata=BULK)  # the size of `via`

    @property
    def gain_count(self) -> int:
        return 1 if self.method == "hybrid" else self.B.size

    def loop(self, gains: Numbers) -> tuple[Numbers, Numbers]:
        """Return, for each point, the loop's Jacobian and the matrix from dx to the input."""
        if self.method == "hybrid":
            inputs = (1 - gains[0]) * (np.eye(self.A.shape[1]) - self.A)
            return self.A + inputs, inputs
        inputs = -gains.reshape(len(self.B), 1, -1)
        return self.A + self.B[:, :, None] * inputs, inputs

    def multipliers(self, gains: ArrayLike) -> np.ndarray:
        """Return the closed loop's multipliers over one period, largest first."""
        return multipliers_of(product(self.loop(np.asarray(gains, float))[0]))

    def spectral_radius(self, gains: ArrayLike) -> float:
        return float(np.abs(self.multipliers(gains)[0]))

    @property
    def controllability(self) -> np.ndarray:
        """[B, A B, ..., A^(n-1) B]; for a cycle, the effect of every input over n periods."""
        period, n = self.B.shape
        reach = np.eye(self.B.shape[1])
        columns = []
        for back in range(1, n * period + 1):
            columns.append(reach @ self.B[-back % period])
            reach = reach @ self.A[-back % period]
        return np.array(columns).T

    @property
    def controllable(self) -> bool:
        return not self.fixed_multipliers().size

    def fixed_multipliers(self) -> np.ndarray:
        """Return the multipliers that no gain moves, by the Hautus test in scaled variables."""
        period, n = self.B.shape
        M = product(self.A) * self.scale / self.scale[:, None]
        inputs = self.controllability[:, :period] / self.scale[:, None]
        size = np.abs(inputs).max()
        inputs = inputs / size if size * self.input_unit > 1e-12 else 0 * inputs
        values = multipliers_of(M)
        pencils = [np.hstack([M - value * np.eye(n), inputs]) for value in values]
        least = np.linalg.svd(np.array(pencils), compute_uv=False)[:, -1]
        return values[least < 1e-8 * max(1, np.abs(M).max())]

    def require_movable(self, which: str, stuck: np.ndarray) -> None:
        if stuck.size:
            raise InputError(
                f"The target is not controllable through {self.via}: no gain moves {which} "
                f"multiplier {show(stuck[0], 6)}. Act through another name (--via)."
            )

    def require_stabilisable(self) -> None:
        stuck = self.fixed_multipliers()
        self.require_movable("its unstable", stuck[np.abs(stuck) >= 1])

    def lqr(self, input_weight: float = 1.0) -> np.ndarray:
        """Return the gains that minimise the sum of |dx|^2 + input_weight u^2."""
        self.require_stabilisable()
        period, n = self.B.shape
        # A cycle is one time-invariant system whose blocks hand on to each other in a ring.
        A, B = (
            np.roll(scipy.linalg.block_diag(*blocks), n, axis=0)
            for blocks in (self.A, self.B[:, :, None])
        )
        R = positive_number("The input weight", input_weight) * np.eye(period)
        try:
            P = scipy.linalg.solve_discrete_are(A, B, np.eye(len(A)), R)
        except (np.linalg.LinAlgError, ValueError):
            raise SearchError(
                f"The Riccati equation has no usable solution: {self.via} barely moves the target. "
                "Act through another name."
            ) from None
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        return K.reshape(period, period, n)[range(period), range(period)].ravel()

    def place(self, poles: ArrayLike) -> np.ndarray:
        """Return the gains that give these multipliers, by Ackermann's formula.

        SciPy's `place_poles` refuses repeated poles, and deadbeat control needs them. A cycle is
        steered at one of its points.
        """
        self.require_movable("the", self.fixed_multipliers())
        period, n = self.B.shape
        polynomial = np.poly(poles) if np.shape(poles) == (n,) else np.array([1j])
        if np.iscomplexobj(polynomial) or not np.isfinite(polynomial).all():
            raise InputError(f"Give {n} finite pole(s), with complex ones in conjugate pairs.")
        options = []
        for phase in range(period):
            A = np.roll(self.A, -phase, axis=0)
            M = product(A)
            b = product([self.B[phase], *A[1:]])
            reach = np.array([np.linalg.matrix_power(M, i) @ b for i in range(n)]).T
            wanted = functools.reduce(
                lambda total, c, M=M: total @ M + c * np.eye(n), polynomial, 0 * M
            )
            if np.linalg.matrix_rank(reach / self.scale[:, None]) == n:
                options.append(np.zeros((period, n)))
                options[-1][phase] = np.linalg.solve(reach, wanted)[-1]
        if not options:
            raise InputError("No one point of the cycle can place these poles. Use the LQR gains.")
        return min(options, key=np.linalg.norm).ravel()

    def ogy(self) -> np.ndarray:
        """Return the gains that zero the unstable multipliers and keep the stable ones."""
        self.require_stabilisable()
        values, vectors = np.linalg.eig(product(self.A).T)
        unstable = np.abs(values) >= 1
        if unstable.sum() != 1:
            return (
                self.place(np.where(unstable, 0, values)) if unstable.any() else 0 * self.B.ravel()
            )
        # Each step puts the state on the next point's stable direction: f . dx = 0.
        f = vectors[:, unstable][:, 0].real
        gains = np.zeros_like(self.B)
        for i in reversed(range(len(self.B))):
            if abs(f @ self.B[i]) > 1e-10 * np.abs(f * self.scale).max():
                gains[i] = f @ self.A[i] / (f @ self.B[i])
            f = f @ self.A[i]
        return gains.ravel()

    def table(self) -> Table:
        rows = [[point, A, B] for point, A, B in zip(self.points, self.A, self.B)]
        verdict = (
            ""
            if self.method == "hybrid"
            else ": " + "not " * (not self.controllable) + "controllable"
        )
        return Table(f"{law_name(self.method, self.via)}{verdict}", ["point", "A", "B"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import grid

        axes = {name: np.arange(size) for name, size in zip(("point", "i", "j"), self.A.shape)}
        return {"matrices": grid(axes, [("A", self.A), ("B", self.B)])}


def law_name(method: str, via: str | None) -> str:
    return f"{method} via {via}" if via else method


def plant_of(model: Map, via: str | None) -> System:
    """Return the system that a law acts on: one whole forcing period, with its totals kept."""
    varied = {}
    dynamics_of(model)
    if via in model.parameters:
        value = model.parameters[str(via)]
        varied = {str(via): (value, value + (abs(value) or 1e-3) / 100)}
    return prepare(without_noise(model), varied, spare=[str(via)]).reduced()


def target_cycle(plant: System, period: int) -> tuple[np.ndarray, np.ndarray]:
    try:
        return default_cycle(plant, plant.checked_period(period))
    except SearchError as error:
        raise InputError(f"The target does not exist. {error}") from None


@accepts_model_keywords
def linearize(model: Map, method: str, *, via: str | None = None, period: int = 1) -> Linearization:
    """Linearise a law about the cycle that Newton reaches from the model's initial state.

    `via` is a variable for `feedback` and a parameter for `ogy`. Left out, it is the one that
    steers the target best for a given relative change.
    """
    plant = plant_of(model, via)
    dynamics = plant.dynamics
    theta = plant.theta
    choice("method", method, METHODS)
    names = {"feedback": dynamics.variables, "ogy": dynamics.parameters, "hybrid": ()}[method]
    if method == "hybrid" and via is not None:
        raise InputError("Hybrid control acts on every variable. Drop --via.")
    if method == "ogy" and not names:
        raise InputError("OGY control changes a parameter, and this model has none. Use feedback.")
    if via is not None and via not in names:
        what = "variable" if method == "feedback" else "parameter"
        raise InputError(
            f"{method} acts on a {what}, and {via!r} is none. Choose from: {', '.join(names)}."
        )
    points, scale = target_cycle(plant, period)
    problem = Problem(plant, theta, tuple(range(len(theta))), 1, scale)
    n = dynamics.size
    derivatives = np.array([problem.linearise(np.append(x, theta))[1] for x in points])
    A = derivatives[:, :, :n]
    if not (np.abs(A) < INFINITE).all():
        raise InputError("The map has no derivative at the target. Start nearer to another one.")
    if method == "hybrid":
        return Linearization(
            method=method,
            via=None,
            points=points,
            A=product(A)[None],
            B=np.zeros((1, n)),
            scale=scale,
        )

    def through(name: str) -> Linearization:
        i = names.index(name)
        B = derivatives[:, :, n + i] if method == "ogy" else np.tile(np.eye(n)[i], (len(A), 1))
        unit = abs(theta[i]) if method == "ogy" else scale[i]
        B = np.nan_to_num(B, posinf=0, neginf=0)
        return Linearization(
            method=method,
            via=name,
            points=points,
            A=A,
            B=B,
            scale=scale,
            input_unit=float(unit) or 1.0,
        )

    def leverage(name: str) -> tuple[int, float]:
        linear = through(name)
        unit = abs(plant.parameters[name]) if method == "ogy" else scale[names.index(name)]
        least = np.linalg.svd(linear.controllability / scale[:, None], compute_uv=False)[-1]
        return -int((np.abs(linear.fixed_multipliers()) >= 1).sum()), unit * least

    # Neither a total nor the past can be changed.
    own = [name for name in names if not (name.startswith("level of ") or read_lag(name))]
    return through(via or max((own or names)[:16], key=leverage))


def checked_gains(linear: Linearization, gains: Gains) -> np.ndarray:
    """Return flat gains from numbers, or from the name of a design. Free ones (None) become NaN."""
    if isinstance(gains, str):
        if linear.method == "hybrid":
            raise InputError("Hybrid control has one gain, rho. Give it as a number.")
        return getattr(linear, choice("design", gains, ("lqr", "ogy")))()
    flat = np.ravel(np.array(gains, object))
    values = np.array([np.nan if g is None else finite("A gain", g) for g in flat])
    if linear.method != "hybrid" and len(values) == linear.B.shape[1]:
        values = np.tile(values, len(linear.B))
    if len(values) != linear.gain_count:
        each = (
            "rho" if linear.method == "hybrid" else "one for each variable and point of the target"
        )
        raise InputError(f"Give {linear.gain_count} gain(s), {each}; there are {len(values)}.")
    return values
