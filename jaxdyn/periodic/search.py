"""All cycles of one least period in a box, by Newton's method from many starts.

Each start is led to a solution of f^p(x) = x. Solutions of a shorter period are dropped, and those
that share a point are merged. The cycles are kept as an array of (cycles, p, variables).
"""

import dataclasses

import numpy as np

from jaxdyn.compiler.cpu import LARGEST_NATIVE
from jaxdyn.numerics.neighbours import Neighbours
from jaxdyn.periodic.multipliers import ON_CIRCLE
from jaxdyn.periodic.newton import SOLVED, newton_batch
from jaxdyn.periodic.nonsmooth_stability import stability_type
from jaxdyn.results.base import BULK
from jaxdyn.system.scales import Region
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import images, trajectories

_FEW_VARIABLES = 4
_ENOUGH_HITS = 5  # on every cycle, before the search trusts that none is missing
# The bounds on a search: numbers held at once, operations in one call, and operations by default.
_MOST_NUMBERS = 2**22
_WORK_AT_ONCE = 2e9
_MOST_WORK = 2e12
_SLOWER_AS_ARRAYS = 50  # times, where XLA takes the place of native code


@dataclasses.dataclass(frozen=True, eq=False)
class Cycle:
    """`states` is in orbit order. A `continuum` of cycles is given by one of its members."""

    period: int
    states: tuple[dict[str, float], ...]
    multipliers: np.ndarray
    stability: str
    continuum: bool = False
    remark: str = dataclasses.field(default="", metadata=BULK)
    eigenvalues: np.ndarray | None = None  # with memory: those of Dg, and there are no multipliers

    @property
    def points(self) -> np.ndarray:
        return np.array([list(state.values()) for state in self.states])


class CycleSearch:
    def __init__(self, system: System, region: Region, period: int) -> None:
        self.system = system
        self.dynamics = system.dynamics
        self.x0 = system.x0
        self.theta = system.theta
        self.region = region
        self.period = period
        n = self.dynamics.size
        self.work = 40 * (n + 1) * (period * self.dynamics.program.graph.cost + n * n)  # a start
        self.batch = 1024 if n <= _FEW_VARIABLES else max(16, 2**14 // n**2)
        self.orbits = np.empty((0, period, n))
        self.radii = np.empty(0)
        self.hits = np.empty(0, int)
        self.loose = np.empty(0, bool)

    def affordable(self, starts: int) -> int:
        slowness = _SLOWER_AS_ARRAYS if self.dynamics.size > LARGEST_NATIVE else 1
        return max(self.batch, min(starts, int(_MOST_WORK / self.work / slowness)))

    @property
    def is_full(self) -> bool:
        return self.orbits.size > _MOST_NUMBERS

    def newton(self, starts: np.ndarray, iterations: int = 40) -> list[np.ndarray]:
        """Return the end, residual and A of Newton's method from each start."""
        shared = self.theta, self.period, self.region.scale, iterations
        parts = np.array_split(starts, 1 + int(len(starts) * self.work / _WORK_AT_ONCE))
        results = [newton_batch(self.dynamics, part, *shared) for part in parts]
        return [np.concatenate(field) for field in zip(*results)]

    def run(self, budget: int) -> bool:
        """Search in rounds of doubling size. Return whether it ran dry within the budget."""
        random = np.random.default_rng(0)
        used = 0
        size = self.batch
        n = self.dynamics.size
        at_once = max(16, _MOST_NUMBERS // (4 * n * max(n, self.period)))
        while used < budget and not self.is_full:
            seeds = self.region.seeds(size, random)
            seeds[0] = self.x0
            seeds[3::8] = self.about_the_start(len(seeds[3::8]), used)
            if not used and n > _FEW_VARIABLES:
                seeds[1:3] = self.amid_the_attractor()
            if self.period > 1:
                # Long cycles lie in the invariant set, towards which a few steps carry a start.
                later = trajectories(self.dynamics, seeds[::8], self.theta, 16)[:, 8:]
                later = later.reshape(-1, seeds.shape[1])
                seeds = np.concatenate([seeds, later[np.isfinite(later).all(axis=1)]])
            known = (~self.loose).sum()
            for first in range(0, len(seeds), at_once):
                if not self.is_full:
                    self.add(seeds[first : first + at_once])
            used = used + len(seeds)
            size = min(2 * size, 2**16, _MOST_NUMBERS // n)
            dry = known == (~self.loose).sum() and (self.hits[~self.loose] >= _ENOUGH_HITS).all()
            if dry and used > self.batch * self.period:
                return True
        return False

    def amid_the_attractor(self) -> np.ndarray:
        """Return where the initial state leads, and that orbit's mean.

        Among the countless saddles of a large map, random starts would miss even a sink.
        """
        [path] = trajectories(self.dynamics, self.x0[None], self.theta, 1024)
        found = np.array([path[-1], path[512:].mean(axis=0)])
        return np.where(np.isfinite(found), found, self.x0)

    def about_the_start(self, count: int, seed: int) -> np.ndarray:
        """One outbreak can make the box a million times as wide as the cycles that matter."""
        decades = np.random.default_rng(seed).uniform(-1.5, 1.5, (count, len(self.x0)))
        size = np.where(self.x0 != 0, self.x0, 1e-3 * self.region.scale)
        return np.clip(size * 10**decades, self.region.low, self.region.high)

    def add(self, seeds: np.ndarray) -> None:
        x, error, A = self.newton(seeds)
        solved = (error < SOLVED) & np.isfinite(A).all(axis=(1, 2))
        # Far out, a map can round to the identity; angles lose their digits there too.
        solved &= (np.abs(x / self.region.scale) < 1e7).all(axis=1)
        x = self.dynamics.space.wrapped(x[solved])
        error = error[solved]
        A = A[solved]
        order = np.argsort(error, kind="stable")
        order = order[self.is_defined(x[order])]
        x, error, A = x[order], error[order], A[order]
        fresh = self.count_hits(x)
        if not fresh.any():
            return
        # A start that arrived on its last step is still far enough off to pass for another cycle.
        x, error, A = self.newton(x[fresh], iterations=8)
        fresh = (error < SOLVED) & np.isfinite(A).all(axis=(1, 2))
        x = self.dynamics.space.wrapped(x[fresh])
        error = error[fresh]
        A = A[fresh]
        scale, n = self.region.scale, self.dynamics.size
        # An infinite slope pins a root down no less than a steep one.
        shifted = (
            np.clip((A - np.eye(n)) * scale / scale[:, None], -1e6, 1e6)
            if self.period == 1
            else (A - np.eye(n)) * scale / scale[:, None]
        )
        _, singular, directions = np.linalg.svd(shifted)
        rounding = 1e-15 * np.maximum(1, np.abs(x / scale).max(axis=1))
        # Newton pins a multiple root down only roughly.
        radii = np.clip(10 * (error + rounding) / (singular[:, -1] + 1e-300), 1e-9, 1e-3)
        loose = np.zeros(len(x), bool)
        if (flat := np.flatnonzero(singular[:, -1] < 1e-7)).size:
            loose[flat] = self.on_continuum(x[flat], directions[flat, -1])
            radii[loose] = 1e-7
        orbits = trajectories(self.dynamics, x, self.theta, self.period)
        gaps = np.abs(self.dynamics.space.difference(orbits[:, 1:], orbits[:, :1]) / scale).max(
            axis=2
        )
        divides = self.period % np.arange(1, self.period) == 0
        wanted = (gaps[:, divides] > 4 * radii[:, None]).all(axis=1)
        wanted &= self.count_hits(x)
        wanted &= self.region.contains(orbits, self.dynamics.space.angle_periods).any(axis=1)
        wanted &= ~loose | (
            np.cumsum(loose & wanted) + self.loose.sum() <= min(2000, 16 + 24_000 // self.period)
        )
        self.merge(orbits[wanted], radii[wanted], loose[wanted])

    def is_defined(self, x: np.ndarray) -> np.ndarray:
        """Rule out a singular point, such as the origin under y/x, that Newton creeps towards."""
        small = (np.abs(x) < 1e-8 * self.region.scale) & (self.period == 1)
        defined = np.ones(len(x), bool)
        suspect = np.flatnonzero((small & (x != 0)).any(axis=1))
        there = images(self.dynamics, np.where(small, 0, x)[suspect], self.theta)
        defined[suspect] = np.isfinite(there).all(axis=1)
        return defined

    def coordinates(self, x: np.ndarray) -> np.ndarray:
        return self.dynamics.space.embedded(x, self.region.scale)

    def count_hits(self, x: np.ndarray) -> np.ndarray:
        """Credit the known cycles with the roots that lie on them; return a mask of the others."""
        if not len(self.orbits) or not len(x):
            return np.ones(len(x), bool)
        points = Neighbours(self.coordinates(self.orbits.reshape(-1, x.shape[1])))
        distance, nearest = points.nearest(self.coordinates(x))
        known = distance <= 2 * self.radii[nearest // self.period]
        np.add.at(self.hits, nearest[known] // self.period, 1)
        return ~known

    def merge(self, orbits: np.ndarray, radii: np.ndarray, loose: np.ndarray) -> None:
        """Add one orbit for each group that shares a point."""
        if not len(orbits):
            return
        hits = np.concatenate([self.hits, np.ones(len(orbits), int)])
        known = len(self.orbits)
        orbits = np.concatenate([self.orbits, orbits])
        radii = np.concatenate([self.radii, radii])
        points = self.coordinates(orbits)
        firsts = Neighbours(points[:, 0])
        taken = np.zeros(len(orbits), bool)
        keep = []
        for i in range(len(orbits)):
            if i < known or not taken[i]:
                keep.append(i)
                near = firsts.within(points[i], max(2 * radii[i], 1e-8))
                same = [j for j in near if j > i and j >= known and not taken[j]]
                hits[i] += len(same)
                taken[same] = True
        self.orbits = orbits[keep]
        self.radii = radii[keep]
        self.hits = hits[keep]
        self.loose = np.concatenate([self.loose, loose])[keep]

    def on_continuum(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Step along the neutral direction: from a continuum, Newton does not come back."""
        scale = self.region.scale
        y, error, _ = self.newton(x + 0.02 * direction * scale)
        distance = np.linalg.norm(self.dynamics.space.difference(y, x) / scale, axis=1)
        return (error < 1e-13) & (distance > 0.01) & (distance < 0.04)

    def cycles(self) -> tuple[Cycle, ...]:
        chosen = list(np.flatnonzero(~self.loose))
        if (members := np.flatnonzero(self.loose)).size:
            from scipy.sparse.csgraph import connected_components  # seldom needed, slow to load
            from scipy.spatial.distance import cdist

            side = (self.region.high - self.region.low) / self.region.scale
            points = self.coordinates(self.orbits[members])
            reach = 0.15 * np.linalg.norm(side)
            graph = np.array([cdist(orbit, points[:, 0]).min(axis=0) < reach for orbit in points])
            groups = connected_components(graph, directed=False)[1]
            chosen += list(members[np.unique(groups, return_index=True)[1]])
        found = [self.describe(int(i)) for i in chosen]
        return tuple(
            sorted(found, key=lambda cycle: tuple((cycle.points[0] / self.region.scale).round(9)))
        )

    def describe(self, i: int) -> Cycle:
        scale = self.region.scale
        orbit = self.dynamics.space.snapped(self.orbits[i], scale)
        tolerance = ON_CIRCLE if self.radii[i] <= 1e-8 else min(1e-5, 100 * self.radii[i])
        found = stability_type(
            self.dynamics, lambda x: self.newton(x, 1)[2], orbit[0], scale, tolerance
        )
        orbit = np.roll(orbit, -np.lexsort((orbit / scale).round(9).T[::-1])[0], axis=0)
        if (steps := self.system.steps(self.period)) > self.period:
            orbit = self.system.single_steps(orbit[:1], self.theta, steps)[0]
        states = tuple(map(self.dynamics.named, orbit))
        loose = bool(self.loose[i])
        return Cycle(
            period=len(states),
            states=states,
            multipliers=found.multipliers,
            stability=found.stability,
            continuum=loose,
            remark=found.remark,
        )
