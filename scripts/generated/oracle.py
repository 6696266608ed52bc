"""The right answers for a sketch, by direct iteration and finite differences.

This shares no code with jaxdyn: the equations are run by Python itself, on NumPy and mpmath.
"""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any

import mpmath
import numpy as np

from generated.families import Sketch

LONGEST_PERIOD = 256


def _log1p(u: Any) -> Any:
    """NumPy's own loses the digits of a complex argument."""
    return np.log1p(u.real) + (1j * u.imag / (1 + u.real) if np.iscomplexobj(u) else 0)


_NUMPY = {
    "exp": np.exp,
    "tanh": np.tanh,
    "atan": np.arctan,
    "sin": np.sin,
    "mod": lambda u, period: u - period * np.floor(np.real(u) / period),
    "hit": lambda u: -np.expm1(-u),
    "miss": lambda u, k: -np.expm1(-k * _log1p(u / k)),
    "max": lambda a, b: np.where(np.real(a) > np.real(b), a, b),
    "min": lambda a, b: np.where(np.real(a) < np.real(b), a, b),
}
_MPMATH = {
    **{name: getattr(mpmath, name) for name in ("exp", "tanh", "atan", "sin")},
    "mod": lambda u, period: u % period,
    "hit": lambda u: -mpmath.expm1(-u),
    "miss": lambda u, k: 1 - (1 + u / k) ** -k,
}


class Oracle:
    def __init__(self, sketch: Sketch) -> None:
        self.sketch, self.size = sketch, len(sketch.equations)
        # The share that escapes, written so that it keeps its digits when it is tiny.
        right = re.sub(
            r"\(1 - hit\(((?:[^()]|\([^()]*\))*)\)\)",
            r"exp(-(\1))",
            ", ".join(sketch.equations.values()),
        )
        if sketch.rest:
            right = right.replace("S", f"(1 - {' - '.join(sketch.equations)})")
        source = f"lambda {', '.join(sketch.equations)}, p, drive: [{right.replace('^', '**')}]"
        self._fast = self._through_the_seasons(eval(source, dict(_NUMPY)))
        self._exact = self._through_the_seasons(eval(source, dict(_MPMATH)))

    def _through_the_seasons(self, step: Callable[..., Any]) -> Callable[..., Any]:
        def year(*arguments: Any) -> Any:
            *x, p = arguments
            for drive in self.sketch.seasons:
                x = step(*x, p, drive)
            return x

        return year

    def step(self, x: np.ndarray, p: Any) -> np.ndarray:
        """The variables lie along the first axis."""
        return np.array(self._fast(*x, p))

    def multipliers(self, x: np.ndarray, p: float) -> np.ndarray | None:
        """Return those of a fixed point, from differences taken upwards; None if one is huge."""
        with mpmath.workdps(80):
            point, columns = [mpmath.mpf(float(each)) for each in x], []
            for j in range(self.size):
                moved = [v + mpmath.mpf("1e-40") * (i == j) for i, v in enumerate(point)]
                pairs = zip(self._exact(*moved, p), self._exact(*point, p))
                columns.append([complex((a - b) * 10**40).real for a, b in pairs])
        finite = np.abs(columns).max() < 1e3 ** len(self.sketch.seasons)
        return np.linalg.eigvals(columns) if finite else None

    def _newton(self, x: np.ndarray, p: Any, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """Return fixed points (NaN where none was reached) and their Jacobians. Zeros stay zero."""
        identity, free = np.eye(self.size), x != 0
        for _ in range(steps):
            image, h = self.step(x, p), 1e-7 * np.abs(x) + 1e-11
            slopes = [
                (self.step(x + h * unit[:, None], p) - image) / h[j]
                for j, unit in enumerate(identity)
            ]
            jacobians = np.nan_to_num(np.transpose(slopes, (2, 1, 0)), nan=0, posinf=0, neginf=0)
            matrix = np.where(free.T[:, :, None] & free.T[:, None], jacobians - identity, identity)
            matrix[np.abs(np.linalg.det(matrix)) < 1e-200] = identity
            move = np.linalg.solve(matrix, ((image - x) * free).T[..., None])[..., 0].T
            x = x - np.clip(move, -1 - np.abs(x), 1 + np.abs(x))
        solved = (np.abs(self.step(x, p) - x) <= 1e-12 * np.abs(x)).all(axis=0)
        solved &= ((np.abs(x) > 1e-9) | ~free).all(axis=0) & (np.abs(x) < 1e3).all(axis=0)
        solved &= (x >= 0).all(axis=0) | (not self.sketch.positive)
        solved &= (x.sum(axis=0) <= 1) | (not self.sketch.rest)
        return np.where(solved, x, np.nan), jacobians

    def fixed_points(self, p: float) -> list[np.ndarray]:
        random = np.random.default_rng(0)
        faces = np.array(list(itertools.product([0, 1], repeat=self.size))).T
        seeds = np.repeat(faces, 200 // self.size, axis=1)
        seeds = seeds * 10 ** random.uniform(-2.5, 0.7, seeds.shape)
        if not self.sketch.positive:
            seeds *= random.choice([-1, 1], seeds.shape)
        found: list[np.ndarray] = []
        for x in self._newton(seeds, p, 60)[0].T:
            if not np.isnan(x).any() and not any(np.allclose(x, y, 1e-5, 0) for y in found):
                found.append(x)
        return found

    def changes(self, cells: int = 150) -> Iterator[tuple[float, float]]:
        """Yield short ranges of p in which a fixed point gains or loses an unstable direction."""
        values = np.linspace(*self.sketch.range, cells + 1)
        for anchor, way in itertools.product((0, cells // 2, cells), (1, -1)):
            x, before = np.array(self.fixed_points(values[anchor])).T, None
            for i in range(anchor, cells + 1 if way > 0 else -1, way) if x.size else ():
                new, jacobians = self._newton(x, values[i], 6)
                x = np.where((np.abs(new - x) < 0.1 + 0.1 * np.abs(x)).all(axis=0), new, np.nan)
                moduli = np.abs(np.linalg.eigvals(jacobians))
                clear = (
                    ~np.isnan(x[0])
                    & (np.abs(moduli - 1) > 1e-5).all(axis=1)
                    & (moduli < 30).all(axis=1)
                )
                now = np.where(clear, (moduli > 1).sum(axis=1), np.nan)
                if before is not None and (np.abs(now - before) > 0).any():
                    yield min(values[i], values[i - way]), max(values[i], values[i - way])
                before = now

    def attracts(self, x: np.ndarray, p: float, period: int) -> bool:
        """Tell whether a cycle near x has all its multipliers inside the unit circle."""
        identity = np.eye(self.size)
        for _ in range(30):
            images = x[:, None] + 1e-150j * identity
            for _ in range(period):
                images = self.step(images, p)
            jacobian = np.nan_to_num(images.imag * 1e150)
            move = np.linalg.lstsq(jacobian - identity, images.real[:, 0] - x)[0]
            x = x - move * (x != 0)
        if abs(move).max() < 1e-7 and abs(np.linalg.eigvals(jacobian)).max() < 1:
            return True
        # At a corner or a root the derivatives mislead, so an orbit from close by must come back.
        y = (x + 1e-6 * (abs(x) + 1e-3))[:, None]
        for _ in range(4000 * period):
            y = self.step(y, p)
        return bool(np.allclose(y[:, 0], x, 1e-4, 1e-7))

    def regimes(
        self, p: np.ndarray, steps: int, shake: float = 0.0, start: np.ndarray | None = None
    ) -> list[tuple[str, int, float]]:
        """Return (regime, period, leading exponent) for each p, by years. It can be "unclear"."""
        random, steps = np.random.default_rng(1), steps // len(self.sketch.seasons)
        x = np.outer([*self.sketch.start.values()] if start is None else start, np.ones(len(p)))
        x = x * (1 + shake * random.normal(size=x.shape))
        size, lost = np.abs(x), np.zeros(len(p), bool)
        for _ in range(steps):
            x = self.step(x, p)
            size, lost = np.fmax(size, np.abs(x)), lost | ~(np.abs(x) < 1e150).all(axis=0)
        vector, total, path = random.normal(size=x.shape), np.zeros(len(p)), []
        for _ in range(steps // 2):
            # A tiny imaginary part carries the derivative exactly.
            vector = self.step(x + 1e-150j * vector, p).imag * 1e150
            length = np.abs(vector).sum(axis=0)
            x, vector, total = self.step(x, p), vector / length, total + np.log(length)
            path.append(x)
        tail = np.array(path[-600:])
        lost |= ~(np.abs(tail) < 1e150).all(axis=(0, 1))
        return [
            ("escaped", 0, np.nan) if lost[i] else _regime(tail[..., i], size[:, i], exponent)
            for i, exponent in enumerate(total / (steps // 2))
        ]


def _regime(tail: np.ndarray, size: np.ndarray, exponent: float) -> tuple[str, int, float]:
    """Where a population is zero or nearly so, a clip, a root or underflow spoils the exponent."""
    alive = (np.abs(tail) > 1e-140).all()
    tolerance = 1e-7 * np.abs(tail).max(axis=0) + 1e-12 * size
    for period in range(1, LONGEST_PERIOD + 1):
        if (np.abs(tail[period:] - tail[:-period]) <= tolerance).all():
            return (
                ("fixed" if period == 1 else "periodic"),
                period,
                exponent if alive else np.nan,
            )
    if exponent > 0.01 and alive:
        return "chaotic", 0, exponent
    widths = [np.ptp(half, axis=0).max() for half in np.split(tail, 2)]
    steady = abs(exponent) < 3e-4 and widths[1] > 1e-3 and abs(widths[0] / widths[1] - 1) < 0.05
    return ("quasiperiodic" if steady else "unclear"), 0, exponent
