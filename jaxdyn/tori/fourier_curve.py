"""A closed invariant curve as a Fourier series K with f(K(t)) = K(t + rotation), t in turns."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import scipy.linalg
from scipy import optimize

from jaxdyn.numerics import continuation
from jaxdyn.numerics.birkhoff import birkhoff_weights
from jaxdyn.numerics.continuation import Sample
from jaxdyn.system.scaled import Chart

FEWEST_MODES = 3  # so few that a curve can be born at a weak resonance
_COCYCLE_STEPS = 3000


@dataclasses.dataclass(frozen=True, eq=False)
class Loop:
    """K(t) = winding t + a periodic part, which `nodes` holds at 2 M + 1 equal steps.

    `unfolding` pushes the map's images outwards, or up a cylinder. It is zero for the map itself.
    """

    chart: Chart
    nodes: np.ndarray
    winding: np.ndarray
    rotation: float
    c: np.ndarray
    unfolding: float = 0.0

    @classmethod
    def of_orbit(
        cls, chart: Chart, orbit: np.ndarray, rotation: float, c: np.ndarray, modes: int
    ) -> "Loop":
        """Return the curve on which a quasiperiodic orbit lies, by weighted Fourier averages."""
        winding, phases = np.zeros(chart.size), rotation * np.arange(len(orbit)) % 1
        if chart.space.angle_periods.any() and 1e-9 < rotation % 1 < 1 - 1e-9:
            first = np.flatnonzero(chart.space.angle_periods)[0]
            if _winds(orbit[:, first] / chart.space.angle_periods[first]):
                winding[first] = chart.space.angle_periods[first]
        periodic = orbit[0] + chart.space.difference(orbit - np.outer(phases, winding), orbit[0])
        weighted, wave = (
            birkhoff_weights(len(orbit)).astype(complex),
            np.exp(-1j * math.tau * phases),
        )
        series = []
        for _ in range(modes + 1):
            series.append(weighted @ periodic)
            weighted *= wave
        nodes = np.fft.irfft(series, 2 * modes + 1, axis=0, norm="forward")
        return cls(chart, nodes, winding, rotation, c)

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

    def from_zero(self) -> "Loop":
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

    def with_modes(self, modes: int) -> "Loop":
        return dataclasses.replace(self, nodes=self.periodic(2 * modes + 1))

    def push(self, images: np.ndarray) -> np.ndarray:
        """Return how the images move with the unfolding."""
        if self.winding.any():
            return np.broadcast_to(self.winding == 0, images.shape).astype(float)
        return self.chart.space.difference(images, self.centre)

    @functools.cached_property
    def residual(self) -> float:
        """By how much the curve fails to be invariant, between the nodes too."""
        count = 2 * len(self.nodes)
        images = self.chart.images(self.points(count), self.c)
        images = images + self.unfolding * self.push(images)
        gaps = self.chart.space.difference(images, self.points(count, self.rotation))
        return float(np.nan_to_num(abs(gaps), nan=np.inf).max())

    def modes_needed(self, tolerance: float) -> int:
        large = np.flatnonzero(abs(self.series).max(axis=1) > tolerance / 100)
        return max(FEWEST_MODES, int(1.2 * large.max(initial=0)) + 2)

    @property
    def area(self) -> float:
        """Enclosed in the first two variables; NaN for a curve that goes round an angle."""
        if self.winding.any():
            return np.nan
        first, second = ((self.series * self.chart.scale) @ self.chart.basis.T).T[:2]
        return float(abs(2 * math.tau * np.arange(len(first)) @ (first.conj() * second).imag))

    @functools.cached_property
    def normal_exponent(self) -> float:
        """The largest rate of growth across the curve, for each application of the map."""
        count = 4 * len(self.nodes)
        slopes = self.chart.linear(self.points(count), self.c)[1]
        if self.chart.size <= 2:
            return (
                float(np.log(abs(np.linalg.det(slopes))).mean()) if self.chart.size == 2 else np.nan
            )
        phases = np.arange(_COCYCLE_STEPS + 1) * self.rotation
        waves = 1j * math.tau * np.arange(self.modes + 1)
        terms = np.exp(np.outer(phases, waves))
        points = (
            2 * (terms @ self.series).real - self.series[0].real + np.outer(phases, self.winding)
        )
        tangents = 2 * (terms * waves @ self.series).real + self.winding
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        vector, logs = np.random.default_rng(0).normal(size=self.chart.size), []
        for slope, tangent in zip(self.chart.linear(points, self.c)[1], tangents[1:]):
            vector = slope @ vector
            vector -= tangent * (tangent @ vector)
            logs.append(math.log((size := math.hypot(*vector)) + 1e-300))
            vector /= size + 1e-300
        return float(birkhoff_weights(len(logs)) @ logs)

    @property
    def preserves_area(self) -> bool:
        slopes = self.chart.linear(self.points(len(self.nodes)), self.c)[1]
        return self.chart.size == 2 and abs(np.log(abs(np.linalg.det(slopes))).mean()) < 1e-9


def _winds(turns: np.ndarray) -> bool:
    """Tell whether an angle visits its whole circle."""
    places = np.sort(turns % 1)
    return bool(np.diff(places, append=places[0] + 1).max() < 0.05)


class Invariance:
    """The unknowns are the nodes, and those of rotation, unfolding and c that are named `free`.

    One is fixed by the phase condition. With two, the solutions are a family.
    """

    def __init__(self, near: Loop, free: tuple[str, ...]) -> None:
        self.near, self.free, count = near, free, len(near.nodes)
        self.weight = count**0.5  # so that a step's length does not depend on the number of nodes
        slope = near.periodic(count, slope=True) + near.winding
        self.phase = (slope / np.linalg.norm(slope)).ravel()

    def unknowns(self, loop: Loop) -> np.ndarray:
        numbers = [np.ravel(getattr(loop, name)) for name in self.free]
        return np.concatenate([loop.nodes.ravel() / self.weight, *numbers])

    def loop(self, u: np.ndarray) -> Loop:
        nodes, numbers = np.split(u, [self.near.nodes.size])
        changes: Any = {k: np.array([v]) if k == "c" else v for k, v in zip(self.free, numbers)}
        return dataclasses.replace(
            self.near, nodes=nodes.reshape(self.near.nodes.shape) * self.weight, **changes
        )

    def equations(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        loop = self.loop(u)
        (count, n), chart = loop.nodes.shape, loop.chart
        images, slopes, pushes = chart.linear(loop.points(count), loop.c)
        push = loop.push(images)
        r = chart.space.difference(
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
            [G.reshape(r.size, r.size), *(columns[k].ravel() / self.weight for k in self.free)]
        )
        shift = self.phase @ (loop.nodes - self.near.nodes).ravel() / self.weight
        phase = np.append(self.phase, np.zeros(len(self.free)))
        return np.append(r / self.weight, shift), np.vstack([G, phase])

    def sample(self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: Any) -> Sample:
        return Sample(u, tangent, {}, self.loop(u))

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a - b

    def margin(self, u: np.ndarray) -> float:
        return 1.0

    def border_ahead(self, last: Sample, length: float) -> tuple[list[Sample], float]:
        return [], length

    def ends(self, last: Sample, new: Sample) -> str | None:
        return None


def refined(guess: Loop, free: str, tolerance: float, most_modes: int) -> Loop | None:
    """Solve for the curve at its parameters, with more modes until it holds between nodes."""
    best, other = None, "unfolding" if free == "rotation" else "rotation"
    while True:
        system = Invariance(guess, (free, other))
        u = system.unknowns(guess)
        if solution := continuation.correct(system, u, np.eye(len(u))[-1]):
            guess = system.loop(solution[0])
            best = guess if best is None or guess.residual < best.residual else best
        if (best and best.residual < tolerance) or guess.modes >= most_modes:
            return best if best and best.size > 1e-6 else None
        guess = guess.with_modes(min(2 * guess.modes, most_modes))
