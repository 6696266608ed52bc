"""Holding formulas against the numerical engine, at parameter values other than the model's own.

What is evaluated is the very tree that gets printed. The engine gives the map's image and its
Jacobian by automatic differentiation, and shares no step with the algebra.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from jaxdyn.algebra.formula import node_of
from jaxdyn.algebra.polynomials import coefficients
from jaxdyn.algebra.stability import Block, Forms, jury
from jaxdyn.algebra.worker import Derived
from jaxdyn.language.expression import evaluate
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.linalg import solve
from jaxdyn.numerics.newton import eagerly, newton
from jaxdyn.periodic.multipliers import unit_pair
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.system import System

_SAMPLES = 160
ENOUGH = 4
_MOST_USED = 6
Scope = dict[str, np.float64]
_node = functools.lru_cache(maxsize=4096)(node_of)


def value(e: sp.Expr, scope: Scope) -> float:
    return float(evaluate(_node(e), scope, np))


def agree(a: Iterable[float], b: Iterable[float]) -> bool:
    ours, theirs = np.array(list(a)), np.array(list(b))
    return bool(abs(ours - theirs).max() <= 1e-7 * max(1, abs(theirs).max()))


class Seen(NamedTuple):
    """A fixed point as the engine has it. Derivatives are in the independent variables."""

    scope: Scope  # the parameters and the state
    A: np.ndarray
    push: np.ndarray  # the derivative in each parameter


@dataclasses.dataclass
class Engine:
    system: System
    names: Sequence[str]  # of the parameters, as the formulas have them
    entries: Sequence[str]  # of the Jacobian
    scale: np.ndarray
    known: Sequence[np.ndarray]  # fixed points at the model's own values

    @property
    def dynamics(self) -> Dynamics:
        return self.system.dynamics

    @functools.cached_property
    def theta(self) -> np.ndarray:
        return self.system.theta

    @functools.cached_property
    def samples(self) -> np.ndarray:
        """Parameter values, ever further from the model's own, which are left out."""
        random = np.random.default_rng(0).normal(size=(_SAMPLES, len(self.theta)))
        random *= np.geomspace(0.01, 1.5, _SAMPLES)[:, None]
        random[:, [not name for name in self.names]] = 0
        return np.where(self.theta != 0, self.theta * np.exp(random), random / 10)

    def scope(self, theta: np.ndarray, x: Iterable[float] = ()) -> Scope:
        return dict(zip(self.names, theta)) | dict(zip(self.dynamics.variables, np.array([*x])))

    def _linearised(self, x: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem = Problem(self.system, theta, tuple(range(len(theta))), 1, self.scale)
        return problem.linearise(np.append(x, theta))

    def reached(self, x: np.ndarray, theta: np.ndarray) -> np.ndarray:
        def step(x: np.ndarray, _: None) -> tuple[float, None, np.ndarray]:
            r, slopes = self._linearised(x, theta)
            move = solve(slopes[:, : len(x)] - np.eye(len(x)), r)
            return float(abs(move / self.scale).max()), None, x - move

        end = newton(step, x, lambda trial: trial.error > 1e-13, 20, loop=eagerly)
        return end.following if end.error < 1e-10 else x * np.nan

    def is_feasible(self, x: np.ndarray) -> bool:
        signs = (x / self.scale)[list(self.dynamics.positive)]
        return bool(np.isfinite(x).all() and (signs > -1e-9).all())

    def see(self, x: np.ndarray, theta: np.ndarray) -> Seen | None:
        """Return the derivatives, if x is a fixed point."""
        r, slopes = self._linearised(x, theta)
        n = len(x)
        independent = list(self.dynamics.independent)
        if not (
            (abs(r) <= 1e-8 * (abs(x) + 1e-3 * self.scale)).all()
            and np.isfinite(slopes[:, :n]).all()
        ):
            return None
        basis = self.dynamics.space.basis
        A = slopes[independent, :n] @ basis
        return Seen(
            self.scope(theta, x) | dict(zip(self.entries, A.flat)), A, slopes[independent, n:]
        )


class Check:
    """The engine's view of one derived fixed point."""

    def __init__(self, engine: Engine, derived: Derived, explained: Sequence[np.ndarray]) -> None:
        self.engine = engine
        self.derived = derived
        others = (x for x in engine.known if not any(np.allclose(x, y) for y in explained))
        self.seeds = [x for x in others if derived.unsolved and self._fits(x, engine.theta)]
        self.seen = list(self._trials(engine.samples))

    def _fits(self, x: np.ndarray, theta: np.ndarray) -> bool:
        """Tell whether a state has these formulas, and is a root of the implicit equations."""
        scope = self.engine.scope(theta, x)
        for forms in zip(*self.derived.state):
            if not (abs([value(e, scope) for e in forms] - x) <= 1e-7 * self.engine.scale).all():
                return False
        # A root makes an equation far smaller than it is a little way off.
        beside = self.engine.scope(theta, x + 1e-3 * self.engine.scale * np.linspace(1, 2, len(x)))
        return all(
            abs(value(e, scope)) <= 1e-6 * abs(value(e, beside)) for e in self.derived.equations
        )

    def state(self, theta: np.ndarray) -> np.ndarray:
        if not self.derived.unsolved:
            # Each set of parameters tries another place on a continuum.
            anywhere = self.engine.scale * (0.1 + 1e3 * theta.sum() % 1)
            scope = self.engine.scope(theta, anywhere if self.derived.free else ())
            return np.array([value(f.explicit, scope) for f in self.derived.state])
        x = self.engine.reached(self.seeds[0], theta) if self.seeds else self.engine.scale * np.nan
        return x if self._fits(x, theta) else x * np.nan

    def feasible_state(self, theta: np.ndarray) -> np.ndarray | None:
        x = self.state(theta)
        return x if self.engine.is_feasible(x) and self._within(x, theta) else None

    def _trials(self, thetas: Iterable[np.ndarray]) -> Iterator[Seen | None]:
        """Yield what the engine sees at the first few values at which the point is feasible."""
        feasible = ((x, theta) for theta in thetas if (x := self.feasible_state(theta)) is not None)
        for x, theta in itertools.islice(feasible, _MOST_USED):
            yield self.engine.see(x, theta) if self._fits(x, theta) else None

    def _within(self, x: np.ndarray, theta: np.ndarray) -> bool:
        """A piecewise map's formula holds only on its own piece."""
        return all(value(e, self.engine.scope(theta, x)) > -1e-12 for e in self.derived.within)

    @property
    def holds(self) -> bool:
        return len(self.seen) >= ENOUGH and all(self.seen)

    def is_same(self, other: "Check") -> bool:
        """Tell whether two formulas only look different, or this lies in the other's continuum."""
        thetas = [
            np.array([seen.scope[k] for k in self.engine.names]) for seen in self.seen if seen
        ]
        if other.derived.free:
            return all(other._fits(self.state(theta), theta) for theta in thetas)
        gaps = (self.state(theta) - other.state(theta) for theta in thetas)
        return all((abs(gap) <= 1e-9 * self.engine.scale).all() for gap in gaps)

    def feasibility(self, conditions: Sequence[sp.Expr]) -> bool:
        for theta in self.engine.samples[:: 20 if self.derived.unsolved else 4]:
            x = self.state(theta)
            scope = self.engine.scope(theta, x)
            feasible = self.engine.is_feasible(x)
            said = all(value(e, scope) > 0 for e in conditions)
            if said != (feasible and self._within(x, theta)) and (
                feasible or not self.derived.unsolved
            ):
                return False
        return True

    def jacobian(self, entries: Sequence[Forms]) -> bool:
        scale = self.engine.scale[list(self.engine.dynamics.independent)]
        units = (scale / scale[:, None]).ravel()
        return all(
            agree([value(e, seen.scope) for e in forms] * units, seen.A.ravel() * units)
            for seen in filter(None, self.seen)
            for forms in zip(*entries)
        )

    def blocks(self, blocks: Sequence[Block]) -> bool:
        for seen in filter(None, self.seen):
            tails = [[value(e, seen.scope) for e in block.coefficients] for block in blocks]
            whole = functools.reduce(np.convolve, (np.array([1, *tail]) for tail in tails))
            conditions = ([each.forms for each in block.conditions] for block in blocks)
            if not agree(whole, np.poly(seen.A).real):
                return False
            if not all(_are_jury(c, tail, seen.scope) for c, tail in zip(conditions, tails)):
                return False
        return True

    def control(self, lines: Sequence[Forms], law: str, via: str, gains: Sequence[str]) -> bool:
        random = np.random.default_rng(1)
        dynamics = self.engine.dynamics
        for seen in filter(None, self.seen):
            k = random.normal(size=len(gains))
            identity = np.eye(len(seen.A))
            if law == "hybrid":
                loop = identity + k * (seen.A - identity)
            elif law == "feedback":
                loop = seen.A - np.outer(
                    identity[dynamics.independent.index(dynamics.variables.index(via))], k
                )
            else:
                loop = seen.A - np.outer(seen.push[:, dynamics.parameters.index(via)], k)
            if not _are_jury(lines, np.poly(loop).real[1:], seen.scope | dict(zip(gains, k))):
                return False
        return True

    def _solutions(self, found: Forms | sp.Expr, name: str, theta: np.ndarray) -> list[float]:
        """Return the values that a threshold gives the parameter, of the sign that it has."""
        engine = self.engine
        seen = engine.see(x := self.state(theta), theta)
        scope = (
            seen.scope
            if seen
            else engine.scope(theta, x) | dict.fromkeys(engine.entries, np.float64("nan"))
        )
        if isinstance(found, Forms):
            values = [value(e, scope) for e in found]
            values = values[:1] if agree(values[:1], values[1:]) else []
        elif terms := coefficients(found, next(s for s in found.free_symbols if s.name == name)):
            numbers = np.nan_to_num([value(e, scope) for e in terms])
            values = [z.real for z in np.roots(numbers) if z.imag == 0]
        else:
            values = _roots_near(found, name, scope)
        own = engine.theta[engine.names.index(name)]
        return [
            v for v in values if np.isfinite(v) and (v * own > 0 or not engine.dynamics.positive)
        ]

    def crossing(
        self, kind: str, found: Forms | sp.Expr, name: str, theta: np.ndarray
    ) -> tuple[str, float] | bool:
        """Return the kind and value that the engine confirms; else whether there was one to try."""
        index = self.engine.names.index(name)
        tried = False
        for solution in self._solutions(found, name, theta):
            there = np.where(np.arange(len(theta)) == index, solution, theta)
            for seen in self._trials([there]):
                values = np.linalg.eigvals(seen.A) if seen else np.full(2, np.nan)
                pair = unit_pair(values) if seen and kind == "neimark_sacker" else (1j, 1j)
                if len(values) > 1 and abs(values - 1).max() < 1e-9:
                    continue  # a step of zero
                if kind == "neimark_sacker" and abs(pair[0].imag) < 1e-6:
                    continue  # two real multipliers with the product 1 are no bifurcation
                gaps = {"fold": values - 1, "flip": values + 1, "neimark_sacker": np.prod(pair) - 1}
                if seen and np.min(abs(gaps[kind])) < 1e-6:
                    return _told_apart(kind, seen, index), solution
                tried = True
        return tried

    def threshold(self, kind: str, found: Forms | sp.Expr, name: str) -> str | None:
        """Return the kind of a threshold that the engine confirms wherever it is first tried."""
        samples = self.engine.samples[: 40 if self.derived.unsolved else None]
        trials = (self.crossing(kind, found, name, theta) for theta in samples)
        first = list(itertools.islice(filter(None, trials), _MOST_USED))
        kinds = [each[0] for each in first if isinstance(each, tuple)]
        return kinds[0] if len(kinds) == len(first) >= ENOUGH else None


def _roots_near(e: sp.Expr, name: str, scope: Scope) -> list[float]:
    """Return the roots of any equation within a factor of 30 of the parameter's value."""

    def at(parameter: float) -> float:
        return value(e, scope | {name: np.float64(parameter)})

    grid = scope[name] * np.geomspace(1 / 30, 30, 24)
    signs = np.sign([at(each) for each in grid])
    changes = np.flatnonzero(signs[1:] * signs[:-1] < 0)
    found = (brentq(at, *grid[i : i + 2], xtol=1e-300, disp=False) for i in changes)
    return [root for root in found if abs(at(root)) < 1e-6 * abs(at(1.001 * root))]  # no pole


def _told_apart(kind: str, seen: Seen, index: int) -> str:
    """At a branch point, unlike a fold, the parameter does not push along the neutral direction."""
    if kind != "fold":
        return kind
    left = np.linalg.svd(seen.A - np.eye(len(seen.A)))[0][:, -1]
    push = seen.push[:, index]
    return "branch" if abs(left @ push) <= 1e-6 * abs(push).max() + 1e-12 else "fold"


def _are_jury(conditions: Sequence[Forms], tail: Iterable[float], scope: Scope) -> bool:
    expected = [float(e) for _, e in jury([sp.Float(each) for each in tail])]
    return all(agree((value(e, scope) for e in forms), expected) for forms in zip(*conditions))
