"""A closed invariant curve by the parameterization method.

The curve is a Fourier series K(t), with t in turns, that solves f(K(t)) = K(t + rho) for the
rotation number rho. Newton's method finds K at 2 M + 1 nodes, an array of shape (2 M + 1, n).
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy import optimize

from jaxdyn.numerics import continuation
from jaxdyn.numerics.birkhoff import birkhoff_weights
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.system.scaled import ScaledSystem

FEWEST_MODES = 3  # so few that a curve can be born at a weak resonance
_COCYCLE_STEPS = 3000


@dataclasses.dataclass(frozen=True, eq=False)
class FourierCurve:
    """K(t) = winding t + a periodic part, which `nodes` holds at 2 M + 1 equal steps.

    `unfolding` pushes the map's images outwards, or up a cylinder. It is zero for the map itself.
    """

    scaled: ScaledSystem
    nodes: np.ndarray
    winding: np.ndarray
    rotation: float
    c: np.ndarray
    unfolding: float = 0.0

    @classmethod
    def of_orbit(
        cls, scaled: ScaledSystem, orbit: np.ndarray, rotation: float, c: np.ndarray, modes: int
    ) -> "FourierCurve":
        """Return the curve on which a quasiperiodic orbit lies, by weighted Fourier averages."""
        winding = np.zeros(scaled.size)
        phases = rotation * np.arange(len(orbit)) % 1
        if scaled.space.angle_periods.any() and 1e-9 < rotation % 1 < 1 - 1e-9:
            first = np.flatnonzero(scaled.space.angle_periods)[0]
            if _winds(orbit[:, first] / scaled.space.angle_periods[first]):
                winding[first] = scaled.space.angle_periods[first]
        periodic = orbit[0] + scaled.space.difference(orbit - np.outer(phases, winding), orbit[0])
        weighted = birkhoff_weights(len(orbit)).astype(complex)
        wave = np.exp(-1j * math.tau * phases)
        series = []
        for _ in range(modes + 1):
            series.append(weighted @ periodic)
            weighted *= wave
        nodes = np.fft.irfft(series, 2 * modes + 1, axis=0, norm="forward")
        return cls(scaled, nodes, winding, rotation, c)

    @property
    def modes(self) -> int:
        return len(self.nodes) // 2

    @functools.cached_property
    def series(self) -> np.ndarray:
        return np.fft.rfft(self.nodes, axis=0, norm="forward")

    @property
    def centre(self) -> np.ndarray:
        return self.series[0].real + self.winding / 2

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.series[1:]) + np.linalg.norm(self.winding))

    def periodic(self, count: int, shift: float = 0, slope: bool = False) -> np.ndarray:
        """Return the periodic part, or its derivative, at `count` equal steps from `shift`."""
        waves = 1j * math.tau * np.arange(self.modes + 1)[:, None]
        series = self.series * np.exp(waves * shift) * (waves if slope else 1)
        return np.fft.irfft(series[: (count + 1) // 2], count, axis=0, norm="forward")

    def points(self, count: int, shift: float = 0) -> np.ndarray:
        return self.periodic(count, shift) + np.outer(
            np.arange(count) / count + shift, self.winding
        )

    def from_zero(self) -> "FourierCurve":
        """Return the same curve, starting where the angle that it goes round is zero."""
        if not self.winding.any():
            return self
        i = int(np.flatnonzero(self.winding)[0])
        near = -self.series[0, i].real / self.winding[i]
        count = len(self.nodes)
        shift = optimize.brentq(
            lambda t: self.points(count, t)[0, i], near - 1, near + 1, xtol=1e-15
        )
        return dataclasses.replace(self, nodes=self.periodic(count, shift) + shift * self.winding)

    def with_modes(self, modes: int) -> "FourierCurve":
        return dataclasses.replace(self, nodes=self.periodic(2 * modes + 1))

    def push(self, images: np.ndarray) -> np.ndarray:
        """Return how the images move with the unfolding."""
        if self.winding.any():
            return np.broadcast_to(self.winding == 0, images.shape).astype(float)
        return self.scaled.space.difference(images, self.centre)

    @functools.cached_property
    def residual(self) -> float:
        """By how much the curve fails to be invariant, between the nodes too."""
        count = 2 * len(self.nodes)
        images = self.scaled.images(self.points(count), self.c)
        images = images + self.unfolding * self.push(images)
        gaps = self.scaled.space.difference(images, self.points(count, self.rotation))
        return float(np.nan_to_num(abs(gaps), nan=np.inf).max())

    def modes_needed(self, tolerance: float) -> int:
        large = np.flatnonzero(abs(self.series).max(axis=1) > tolerance / 100)
        return max(FEWEST_MODES, int(1.2 * large.max(initial=0)) + 2)

    @property
    def area(self) -> float:
        """Enclosed in the first two variables; NaN for a curve that goes round an angle."""
        if self.winding.any():
            return np.nan
        first, second = ((self.series * self.scaled.scale) @ self.scaled.basis.T).T[:2]
        return float(abs(2 * math.tau * np.arange(len(first)) @ (first.conj() * second).imag))

    @functools.cached_property
    def normal_exponent(self) -> float:
        """The largest rate of growth across the curve, for each application of the map."""
        count = 4 * len(self.nodes)
        slopes = self.scaled.linear(self.points(count), self.c)[1]
        if self.scaled.size <= 2:
            return (
                float(np.log(abs(np.linalg.det(slopes))).mean())
                if self.scaled.size == 2
                else np.nan
            )
        phases = np.arange(_COCYCLE_STEPS + 1) * self.rotation
        waves = 1j * math.tau * np.arange(self.modes + 1)
        terms = np.exp(np.outer(phases, waves))
        points = (
            2 * (terms @ self.series).real - self.series[0].real + np.outer(phases, self.winding)
        )
        tangents = 2 * (terms * waves @ self.series).real + self.winding
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        vector = np.random.default_rng(0).normal(size=self.scaled.size)
        logs = []
        for slope, tangent in zip(self.scaled.linear(points, self.c)[1], tangents[1:]):
            vector = slope @ vector
            vector -= tangent * (tangent @ vector)
            logs.append(math.log((size := math.hypot(*vector)) + 1e-300))
            vector /= size + 1e-300
        return float(birkhoff_weights(len(logs)) @ logs)

    @property
    def preserves_area(self) -> bool:
        slopes = self.scaled.linear(self.points(len(self.nodes)), self.c)[1]
        return self.scaled.size == 2 and abs(np.log(abs(np.linalg.det(slopes))).mean()) < 1e-9


def _winds(turns: np.ndarray) -> bool:
    """Tell whether an angle visits its whole circle."""
    places = np.sort(turns % 1)
    return bool(np.diff(places, append=places[0] + 1).max() < 0.05)


class InvarianceEquations:
    """The unknowns are the nodes, and those of rotation, unfolding and c that are named `unknown`.

    One is fixed by the phase condition. With two, the solutions are a family.
    """

    def __init__(self, near: FourierCurve, unknown: tuple[str, ...]) -> None:
        self.near = near
        self.unknown = unknown
        count = len(near.nodes)
        self.weight = count**0.5  # so that a step's length does not depend on the number of nodes
        slope = near.periodic(count, slope=True) + near.winding
        self.phase = (slope / np.linalg.norm(slope)).ravel()

    def unknowns(self, loop: FourierCurve) -> np.ndarray:
        numbers = [np.ravel(getattr(loop, name)) for name in self.unknown]
        return np.concatenate([loop.nodes.ravel() / self.weight, *numbers])

    def loop(self, u: np.ndarray) -> FourierCurve:
        nodes, numbers = np.split(u, [self.near.nodes.size])
        changes: Any = {k: np.array([v]) if k == "c" else v for k, v in zip(self.unknown, numbers)}
        return dataclasses.replace(
            self.near, nodes=nodes.reshape(self.near.nodes.shape) * self.weight, **changes
        )

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loop = self.loop(u)
        count, n = loop.nodes.shape
        scaled = loop.scaled
        images, slopes, pushes = scaled.linear(loop.points(count), loop.c)
        push = loop.push(images)
        r = scaled.space.difference(
            images + loop.unfolding * push, loop.points(count, loop.rotation)
        )
        waves = np.exp(1j * math.tau * np.arange(loop.modes + 1) * loop.rotation)
        linear = scipy.linalg.circulant(np.fft.irfft(waves, count))
        stretch = 0 if loop.winding.any() else loop.unfolding
        G = np.zeros((count, n, count, n))
        G[:, range(n), :, range(n)] = -linear - stretch / count
        G[range(count), :, range(count)] += (1 + stretch) * slopes
        columns = {
            "rotation": -loop.periodic(count, loop.rotation, slope=True) - loop.winding,
            "unfolding": push,
            "c": (1 + stretch) * pushes,
        }
        G = np.column_stack(
            [G.reshape(r.size, r.size), *(columns[k].ravel() / self.weight for k in self.unknown)]
        )
        shift = self.phase @ (loop.nodes - self.near.nodes).ravel() / self.weight
        phase = np.append(self.phase, np.zeros(len(self.unknown)))
        return np.append(r / self.weight, shift), np.vstack([G, phase])

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        return ContinuationPoint(u, tangent, {}, self.loop(u))

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a - b

    def margin(self, u: np.ndarray) -> float:
        return 1.0

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        return [], length

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        return None


def refined(
    guess: FourierCurve, unknown: str, tolerance: float, most_modes: int
) -> FourierCurve | None:
    """Solve for the curve at its parameters, with more modes until it holds between nodes."""
    best = None
    other = "unfolding" if unknown == "rotation" else "rotation"
    while True:
        equations = InvarianceEquations(guess, (unknown, other))
        u = equations.unknowns(guess)
        if solution := continuation.correct(equations, u, np.eye(len(u))[-1]):
            guess = equations.loop(solution[0])
            best = guess if best is None or guess.residual < best.residual else best
        if (best and best.residual < tolerance) or guess.modes >= most_modes:
            return best if best and best.size > 1e-6 else None
        guess = guess.with_modes(min(2 * guess.modes, most_modes))
