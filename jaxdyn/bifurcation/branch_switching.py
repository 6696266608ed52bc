"""Following every branch along one parameter, and each branch that leaves it."""

import collections
import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxdyn.bifurcation import border_collisions, branch_points
from jaxdyn.bifurcation.branch_equations import BranchEquations
from jaxdyn.bifurcation.codim1 import Point, classify, collided, has_jump
from jaxdyn.bifurcation.multiple_crossings import multiple_crossings
from jaxdyn.errors import SearchError
from jaxdyn.maps.map import Box, parameter_index
from jaxdyn.numerics import continuation, zero_detection
from jaxdyn.numerics.continuation import Arc, ContinuationPoint
from jaxdyn.periodic.default_cycle import default_cycle
from jaxdyn.periodic.search import CycleSearch
from jaxdyn.results.table import box_text, show
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.scales import Region
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import skip
from jaxdyn.text import words

# Where in the range cycles are sought. Round shares would land on textbook bifurcations.
_SEED_SHARES = (0.5137, 0.0013, 0.9983, 0.2571, 0.7613, 0.1279, 0.3833, 0.6421, 0.8807)
_MOST_BRANCHES = 200
_MOST_UNSEEN = 12
CONTINUUM = "A continuum of cycles was met, and is not followed, so its bifurcations are unknown."
_SINGULAR = "A cycle at which a derivative is infinite was met, and is not followed."


class BranchSearch:
    """The branches followed so far, and the starts that still wait."""

    visible_only = False  # whether to pass over most of what no orbit would show
    has_memory = False  # then multipliers mean nothing, and only folds and branch points hold

    def __init__(
        self,
        system: System,
        name: str,
        ends: tuple[float, float],
        scale: np.ndarray,
        longest: int,
        switching: bool,
    ) -> None:
        self.system = system
        self.name = name
        self.ends = ends
        self.scale = scale
        self.longest = longest
        self.switching = switching
        self.paths: list[tuple[BranchEquations, list[ContinuationPoint]]] = []
        self.points: list[tuple[Point, np.ndarray]] = []
        self.notes: list[str] = []
        self.persistent: list[
            tuple[str, BranchEquations, list[ContinuationPoint]]
        ] = []  # a test that is zero
        self.omissions: list[str] = []  # of cycles that were found, but cannot be followed
        # (period, a point on or beside the branch, its heading if it leaves a bifurcation)
        self.waiting: collections.deque[tuple[int, np.ndarray, np.ndarray | None]] = (
            collections.deque()
        )

    def equations(self, period: int, ends: tuple[float, float] | None = None) -> BranchEquations:
        varied = (parameter_index(self.system.model, self.name),)
        return BranchEquations(
            Problem(self.system, self.system.theta, varied, period, self.scale),
            [ends or self.ends],
        )

    def from_initial(self, period: int) -> None:
        try:
            x = default_cycle(self.system, period)[0][0]
        except SearchError as error:
            self.notes.append(str(error))
            return
        value = self.system.parameters[self.name]
        low, high = self.ends
        entry = np.append(x, value)
        if not low <= value <= high:
            # Approach the range along the branch, and start where the branch enters it.
            pad = 1e-3 * (high - low)
            wide = self.equations(period, (min(low, value) - pad, max(high, value) + pad))
            first = continuation.start(wide, wide.scaled(entry))
            samples = continuation.follow_both_ways(wide, first)[0] if first else []
            for a, b in itertools.pairwise(samples):
                for level in (low + pad, high - pad):
                    if (wide.real(a.u)[-1] < level) != (wide.real(b.u)[-1] < level):
                        arc = Arc(wide, a, b)
                        goal = wide.scaled(np.append(x, level))[-1]
                        inside = arc.at(arc.root(functools.partial(_parameter_past, goal)))
                        self.seed(period, wide.real(inside.u))
            if not self.paths:
                self.notes.append(
                    f"The branch through {self.name} = {value:g} does not reach the range. "
                    f"Set {self.name} and the initial state within it."
                )
        else:
            self.seed(period, entry)

    def from_everywhere(
        self, period: int, box: Box | None, shares: Sequence[float] = _SEED_SHARES
    ) -> None:
        low, high = self.ends
        found = []
        for share in shares:
            value = low + share * (high - low)
            there = self.system.replace(**{self.name: value})
            region = Region.of(there, box)
            search = CycleSearch(there, region, period)
            search.run(1 if period == 1 else search.affordable(2**14))
            for cycle in search.cycles():
                if cycle.continuum:
                    self.omissions.append(CONTINUUM)
                elif np.isnan(cycle.multipliers).any():
                    self.omissions.append(_SINGULAR)
                else:
                    found.append((abs(cycle.multipliers).max(), np.append(cycle.points[0], value)))
        if self.visible_only:
            found.sort(key=lambda each: each[0])
        for radius, real in found:
            if self.visible_only and radius > 1 and len(self.paths) >= _MOST_UNSEEN:
                self.notes.append(
                    f"There are many unstable branches, and only the first {len(self.paths)} were "
                    "followed. `bifurcations` follows more."
                )
                break
            self.seed(period, real)
        if not (self.paths or self.omissions):
            self.notes.append(
                f"No {self.system.cycle_name(period)} was found with {box_text(region.box)}, "
                f"at any of {len(shares)} values of {self.name}. Give another box or range."
            )

    def seed(self, period: int, real: np.ndarray) -> None:
        self.waiting.append((period, self.equations(period).scaled(real), None))
        while self.waiting:
            if len(self.paths) >= _MOST_BRANCHES:
                self.notes.append(f"Stopped at {_MOST_BRANCHES} branches. Narrow the search.")
                self.waiting.clear()
            else:
                self.explore(*self.waiting.popleft())

    def explore(self, period: int, u: np.ndarray, heading: np.ndarray | None) -> None:
        equations = self.equations(period)
        first = (
            continuation.start(equations, u) if heading is None else _leave(equations, u, heading)
        )
        if first is None:
            # Beyond the edge, as below zero, a branch need not exist.
            if heading is None or equations.margin(u + 1e-3 * heading) >= 0:
                self.stalled(equations, "Newton's method could not start a branch", u)
            return
        if equations.margin(first.u) < -1e-9:  # outside the range, even a continuum is no concern
            return
        if heading is None and _is_in_continuum(equations, first):
            self.omissions.append(CONTINUUM)
            return
        phases = equations.phases(first.u)
        known = (path for other, path in self.paths if other.problem.period == period)
        if any(continuation.lies_on(equations, path, phases) for path in known):
            return
        if heading is None:
            samples, failures = continuation.follow_both_ways(equations, first)
        else:
            samples, reason = continuation.follow(equations, first, math.dist(first.u, u))
            failures = [(reason, samples[-1])] if reason not in ("", "loop") else []
        for reason, where in failures:
            self.stalled(equations, reason, where.u)
        self.paths.append((equations, samples))
        self.inspect(equations, samples)
        if heading is not None:
            # The test functions vanish at the origin, so it joins the branch only now.
            samples.insert(0, equations.sample(u, first.tangent, equations.evaluate(u)[1], first))

    def stalled(self, equations: BranchEquations, reason: str, u: np.ndarray) -> None:
        *x, value = equations.real(u)
        period = equations.problem.steps
        self.notes.append(
            f"{reason} at {self.name} = {value:.10g} (period {period}, "
            f"{show(equations.problem.dynamics.named(x))}); the branch is kept up to there. "
            "The map may be singular or not smooth at that point."
        )

    def inspect(self, equations: BranchEquations, samples: list[ContinuationPoint]) -> None:
        for collision in border_collisions.collisions(equations, samples):
            self.add(equations, collided(equations, collision), collision.u)
        found = list(zero_detection.zeros(equations, samples))
        found += multiple_crossings(equations, samples, [(k, at) for k, at, _ in found if at])
        found = [each for each in found if each[0] in ("fold", "branch") or not self.has_memory]
        crossings = [arc.a for kind, _, arc in found if kind == "branch"]
        located = []
        for kind, sample, arc in found:
            if kind == "fold" and any(arc.a is a for a in crossings):
                continue  # the side branch of a pitchfork turns there without a fold
            if sample is None:
                self.stalled(equations, "A bifurcation could not be located", arc.a.u)
            elif kind != "branch" or not _period_halves(equations, arc):
                located.append((arc.a, sample))
                self.record(equations, kind, sample)
        for before, sample in located:
            position = next(i for i, each in enumerate(samples) if each is before) + 1
            while (samples[position].u - sample.u) @ before.tangent < 0:
                position += 1
            samples.insert(position, sample)
        if self.has_memory:
            return
        if (deserted := _deserted(equations, samples)) is not None:
            what = words.cycle(equations.problem.steps)
            self.notes.append(
                f"At {self.name} = {deserted:.6g} the {what} is stable by its multipliers, but "
                "orbits that start right beside it leave. The map may have a corner or a jump."
            )
        for kind, name in words.CODIMENSION_ONE.items():
            if kind != "fold" and zero_detection.vanishes_along(samples, kind):
                self.persistent.append((kind, equations, samples))
                self.notes.append(
                    f"A branch meets the condition for a {name} all along, and so does not cross "
                    "it. Vary another parameter."
                )

    def record(self, equations: BranchEquations, kind: str, sample: ContinuationPoint) -> None:
        headings: list[np.ndarray] = []
        # Where several multipliers are 1, many branches meet, and none is switched to.
        if kind == "branch" and (abs(sample.detail.multipliers - 1) < 1e-6).sum() < 2:
            u = branch_points.polish(equations, sample.u)
            headings = branch_points.directions(equations, u)
            sample = dataclasses.replace(sample, u=u, tangent=[*headings, sample.tangent][0])
        period = equations.problem.period
        u = sample.u
        point = classify(equations, kind, sample) if equations.margin(u) > -1e-9 else None
        if point and point.kind == "nonsmooth" and not has_jump(equations, sample):
            # The test changed its sign because the steps strayed to a branch close by.
            self.stalled(equations, "A bifurcation could not be located", u)
            return
        if point is None or not self.add(equations, point, u):
            return
        if point.kind == "branch" and self.switching:
            self.waiting += [
                (period, u, sign * heading) for heading in headings for sign in (1, -1)
            ]
        wanted = not self.visible_only or abs(point.multipliers).max() < 1 + 1e-6
        if point.kind == "flip" and 2 * period <= self.longest and point.side and wanted:
            q = equations.problem.jet(equations.real(u)).mode(-1).q / self.scale
            self.waiting.append((2 * period, u, np.append(q / np.linalg.norm(q), 0)))

    def add(self, equations: BranchEquations, point: Point, u: np.ndarray) -> bool:
        """Keep a point unless it is known already, and tell whether it was kept."""
        known = any(
            (other.period, other.kind) == (point.period, point.kind)
            and np.abs(equations.offset(phases, u)).max(axis=1).min() < _same(point)
            for other, phases in self.points
        )
        if not known:
            self.points.append((point, equations.phases(u)))
        return not known

    def is_inherited(self, point: Point, phases: np.ndarray) -> bool:
        """Tell whether a branch has only run into another, which meets the condition all along."""
        return any(
            (kind, equations.problem.steps) == (point.kind, point.period)
            and continuation.lies_on(equations, samples, phases, tolerance=1e-5)
            for kind, equations, samples in self.persistent
        )


def _parameter_past(goal: float, sample: ContinuationPoint) -> float:
    return float(sample.u[-1] - goal)


def _same(point: Point) -> float:
    """Return the distance within which two points of this sort are one."""
    return 1e-8 if point.side else 1e-5


def _is_in_continuum(equations: BranchEquations, sample: ContinuationPoint) -> bool:
    """Tell whether the solutions about a sample fill more than a curve, or keep the parameter."""

    def is_flat(u: np.ndarray) -> bool:
        G = equations.evaluate(u)[1]
        return bool(np.linalg.svd(G[:, :-1], compute_uv=False)[-1] < 1e-11)

    if not is_flat(sample.u):
        return False
    # A bifurcation point is flat too, but its neighbours are not.
    directions = np.linalg.svd(equations.evaluate(sample.u)[1])[2][-2:]
    near = [continuation.start(equations, sample.u + 0.01 * each) for each in directions]
    return any(s and math.dist(s.u, sample.u) > 5e-3 and is_flat(s.u) for s in near)


def _deserted(equations: BranchEquations, samples: list[ContinuationPoint]) -> float | None:
    """Return a value of the parameter at which orbits leave a cycle that is said to be stable."""
    problem = equations.problem
    n = equations.n
    stable = [s.u for s in samples if np.abs(s.detail.multipliers).max() < 0.99]
    for u in stable[len(stable) // 8 :: len(stable) // 4 + 1]:
        real = equations.real(u)
        populations = list(problem.dynamics.positive)
        for push in (1e-9, -1e-9):
            x = real[:n] + push * equations.scale * np.linspace(1, 0.6, n)
            x[populations] = np.abs(x[populations])
            end = skip(problem.dynamics, x, problem.parameters(real), 2000 * problem.period)
            if not (
                np.abs(problem.dynamics.space.difference(end, real[:n])) < 1e-4 * equations.scale
            ).all():
                return float(real[-1])
    return None


def _leave(
    equations: BranchEquations, u: np.ndarray, heading: np.ndarray
) -> ContinuationPoint | None:
    """Step off a bifurcation, by less than it takes the new branch to change its character."""
    A = equations.matrix(equations.evaluate(u)[1])
    neutral = np.sort(np.abs(np.linalg.eigvals(A) - 1))[0]
    for length in 1e-3 / 4.0 ** np.arange(7):
        first = continuation.start(equations, u + length * heading, heading)
        if first and np.linalg.norm(first.u - u) < 2 * length and first.tangent @ heading > 0.5:
            drift = np.abs(first.detail.multipliers - 1).min() - neutral
            if drift < 0.02:
                return first
    return None


def _period_halves(equations: BranchEquations, arc: Arc) -> bool:
    """Tell whether the branch runs into the flip that created it, or into another like it."""
    even = equations.problem.period % 2 == 0
    return even and bool(equations.half_way(arc.a.u) @ equations.half_way(arc.b.u) < 0)
