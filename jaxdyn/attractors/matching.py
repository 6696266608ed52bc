"""Telling attractors apart, from where many orbits end.

A cycle is known by its points. Any other attractor is known by a cloud of states from one long
orbit: a state belongs to it if it lies as near the cloud as the cloud's own states lie to each
other.
"""

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from jaxdyn.attractors.sampling import cover
from jaxdyn.engine.batch import run_points
from jaxdyn.engine.grid import Grid
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import Outcome
from jaxdyn.engine.schedule import Settings
from jaxdyn.kernel.codes import REGIMES, Reason, Regime
from jaxdyn.kernel.cycle_detection import NEUTRAL
from jaxdyn.results.base import BULK
from jaxdyn.system.logarithms import never_zero
from jaxdyn.system.subspaces import shared_projector
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import trajectories
from jaxdyn.system.volume import preserves_volume

ESCAPED = -1
UNDECIDED = -2
MOST_SETS = 200
_SAME_CYCLE = 1e-6
_APERIODIC = (Regime.quasiperiodic, Regime.chaotic, Regime.hyperchaotic, Regime.strange_nonchaotic)
_MOST_MISSES = 12  # long orbits that escape or never fill their set, before the search gives up
_WORTH_THREADS = 4096  # states that are looked up at once
_SCOUTS = 16  # unmatched orbits that are followed at length at one time


@dataclasses.dataclass(frozen=True, eq=False)
class Attractor:
    """`points` is a cycle in orbit order, or else a sample. `extinct` names populations at zero."""

    label: int
    regime: str
    period: int
    exponents: np.ndarray
    fraction: float
    extinct: tuple[str, ...]
    feasible: bool
    attracting: bool
    state: dict[str, float]
    points: np.ndarray = dataclasses.field(metadata=BULK)


@dataclasses.dataclass(eq=False)
class InvariantSet:
    regime: int
    period: int
    exponents: np.ndarray
    points: np.ndarray
    tree: KDTree
    radius: float
    attracting: bool = True


class AttractorCatalog:
    """The invariant sets of one model found so far. Labels are positions in `sets`."""

    def __init__(self, system: System, scale: np.ndarray, settings: Settings, pool: Pool) -> None:
        self.system = system
        self.scale = scale
        self.pool = pool
        self.dynamics = system.dynamics
        self.theta = system.theta
        self.long = dataclasses.replace(
            settings, transient=max(settings.transient, 20_000), steps=max(settings.steps, 50_000)
        )
        self.sets: list[InvariantSet] = []
        self.misses = 0
        self.is_conservative = False
        self.underflows = 0
        self.extinctions = 0  # orbits that count as escaped, but died out

    def coordinates(self, states: np.ndarray) -> np.ndarray:
        return self.dynamics.space.embedded(states, self.scale)

    def run(self, states: np.ndarray, settings: Settings) -> Outcome:
        points = Grid(dict(zip(self.system.variables, states.T)), paired=True)
        return run_points(self.system, points, settings, self.pool)

    def label(self, outcome: Outcome) -> np.ndarray:
        """Label each orbit, adding the sets that are new."""
        labels = np.where(outcome.diverged, ESCAPED, UNDECIDED).astype(np.int16)
        self.extinctions += int((outcome.regime == Regime.extinct).sum())
        states = outcome.state.T
        self.underflows += int(outcome.underflowed.sum())
        self.label_cycles(np.flatnonzero(outcome.period), outcome, labels)
        is_open = (labels == UNDECIDED) & (outcome.period == 0) & ~outcome.underflowed
        wandering = np.flatnonzero(is_open)
        checked = 0
        while wandering.size:
            for label in range(checked, len(self.sets)):
                if not self.sets[label].period:
                    inside = self.holds(self.sets[label], states[wandering])
                    labels[wandering[inside]] = label
                    wandering = wandering[~inside]
            checked = len(self.sets)
            # Orbits that look settled are the likeliest to show something new.
            settled = wandering[outcome.regime[wandering] != Regime.undecided]
            among = settled if settled.size else wandering
            scouts = among[np.linspace(0, len(among) - 1, min(len(among), _SCOUTS)).astype(int)]
            labels[scouts] = self.scout(states[scouts])
            wandering = wandering[labels[wandering] == UNDECIDED]
            if len(self.sets) == checked:
                break
        return labels

    def leading(self, outcome: Outcome) -> np.ndarray:
        """Return each orbit's largest exponent, leaving out the zeros of totals and clocks."""
        neutral = self.dynamics.size - len(self.dynamics.independent)
        if not neutral:
            return outcome.exponents[0]
        after = outcome.exponents[neutral] if len(outcome.exponents) > neutral else -1.0
        return np.where(outcome.exponents[0] > 0, outcome.exponents[0], after)

    def label_cycles(self, members: np.ndarray, outcome: Outcome, labels: np.ndarray) -> None:
        states = outcome.state.T
        members = members[~outcome.underflowed[members]]
        stable = self.leading(outcome)[members] * outcome.period[members] < -NEUTRAL
        # An unstable cycle counts only if it may attract within an invariant axis.
        members = members[stable | (outcome.unstable[members] & (states[members] == 0).any(axis=1))]
        for period in np.unique(outcome.period[members]):
            left = members[outcome.period[members] == period]
            known = iter([label for label, each in enumerate(self.sets) if each.period == period])
            while left.size:
                label = next(known, len(self.sets))
                found = (
                    self.sets[label] if label < len(self.sets) else self.describe(outcome, left[0])
                )
                if found is None or label >= MOST_SETS:
                    break
                inside = self.holds(found, states[left])
                if label == len(self.sets):
                    inside[0] = True
                    found.attracting = not outcome.unstable[left[0]]
                    if found.attracting or self.attracts_within_axis(found):
                        self.sets.append(found)
                labels[left[inside]] = label if label < len(self.sets) else UNDECIDED
                left = left[~inside]

    def attracts_within_axis(self, cycle: InvariantSet) -> bool:
        """Tell whether orbits return to an unstable cycle as long as its zeros stay zero."""
        state = cycle.points[0]
        pushed = (state != 0)[None] if state.any() else np.eye(len(state))
        ends = self.run(state + 1e-7 * self.scale * pushed, self.long)
        on_cycle = ends.state.T[ends.period == cycle.period]
        return bool(self.holds(cycle, on_cycle).any())

    def scout(self, states: np.ndarray) -> np.ndarray:
        """Follow a few orbits at length, and label them by the sets that they end on."""
        if not len(states):
            return np.empty(0, int)
        outcome = self.run(states, self.long)
        labels = np.where(outcome.diverged, ESCAPED, UNDECIDED)
        self.label_cycles(np.flatnonzero(outcome.period), outcome, labels)
        aperiodic = np.isin(outcome.regime, _APERIODIC)
        for i in np.flatnonzero(aperiodic & ~outcome.underflowed).tolist():
            labels[i] = self.label_cloud(outcome, i)
        return labels

    def label_cloud(self, outcome: Outcome, i: int) -> int:
        start = outcome.state[:, i]
        path = trajectories(self.dynamics, start[None], self.theta, 1024)[0]
        if np.isnan(path).any():
            return ESCAPED
        # A population that was dying out would be far smaller by now. This one fell into a trough.
        if ((path[-1] == 0) & (start > 1e-150 * self.scale) & never_zero(self.dynamics)).any():
            return UNDECIDED
        for label, known in enumerate(self.sets):
            if not known.period and self.holds(known, path).mean() > 0.5:
                return label
        # A map that preserves volume has tori and chaotic seas, but they attract nothing.
        if preserves_volume(self.dynamics, self.theta, start, outcome.exponents[:, i]):
            self.is_conservative = True
            return UNDECIDED
        if self.misses >= _MOST_MISSES:
            return UNDECIDED
        new = self.describe(outcome, i) if len(self.sets) < MOST_SETS else None
        if new is None:
            self.misses += 1
            return UNDECIDED
        # Two neutral directions are a torus's, or else those of a family of closed curves.
        is_flat = (abs(new.exponents) < 1e-3).sum() > 1 + len(self.system.space.dependent)
        if is_flat and not self.recaptures(new, start, 0.03):
            self.misses += 1
            return UNDECIDED
        is_trapped = outcome.reason[i] == Reason.trapped
        new.attracting = not is_trapped and self.recaptures(new, start)
        self.sets.append(new)
        return len(self.sets) - 1

    def describe(self, outcome: Outcome, i: int) -> InvariantSet | None:
        """Return the set on which orbit i ends, or None if no cloud of states covers it."""
        period = int(outcome.period[i])
        start = outcome.state[:, i]
        if period:
            laps = self.system.iterates(period)
            [path] = trajectories(self.dynamics, start[None], self.theta, laps + 1)
            points = path[:-1]
            # After a vast excursion, the kernel's tolerances are too wide to tell a cycle.
            gap = abs(self.system.space.difference(path[-1], start))
            radius = _SAME_CYCLE if (gap <= 1e-3 * (abs(start) + self.scale)).all() else np.nan
        else:
            torus = outcome.regime[i] == Regime.quasiperiodic
            points, radius = cover(self.dynamics, self.theta, start, self.scale, torus)
        if not np.isfinite(radius) or np.isnan(points).any():
            return None
        tree = KDTree(self.coordinates(points), balanced_tree=False)
        exponents = outcome.exponents[:, i].copy()
        return InvariantSet(outcome.regime[i], period, exponents, points, tree, radius)

    def holds(self, known: InvariantSet, states: np.ndarray) -> np.ndarray:
        inside = np.zeros(len(states), bool)
        for first in range(0, len(states), 2**18):
            places = self.coordinates(states[first : first + 2**18])
            # Any near point will do, so the search may stop early.
            workers = -1 if len(places) > _WORTH_THREADS else 1
            found = known.tree.query(
                places, eps=1, distance_upper_bound=known.radius, workers=workers
            )
            inside[first : first + 2**18] = np.isfinite(found[0])
        if not known.attracting:
            # Only an orbit right inside a subspace stays with a set that repels across it.
            inside &= (states[:, (known.points == 0).all(axis=0)] == 0).all(axis=1)
            if (matrix := shared_projector(known.points)) is not None:
                inside &= np.isclose(states @ matrix, states, rtol=1e-12, atol=0).all(axis=1)
        return inside

    def recaptures(self, known: InvariantSet, state: np.ndarray, size: float = 1e-9) -> bool:
        """Tell whether orbits pushed slightly off the set come back to it."""
        push = size * self.scale * np.random.default_rng(0).uniform(0.1, 1, (8, len(state)))
        push[:, list(self.system.space.dependent)] = 0
        ends = self.run(state + push, self.long).state.T
        ends = ends[~np.isnan(ends).any(axis=1)]
        paths = trajectories(self.dynamics, ends, self.theta, 512)
        stays = [not np.isnan(p).any() and self.holds(known, p).mean() > 0.9 for p in paths]
        return bool(sum(stays) >= 2)

    def vanishing(self, points: np.ndarray) -> np.ndarray:
        """Tell which variables are zero but for rounding, be it their own or that of a total."""
        size = np.abs(points).max(axis=0)
        unit = self.scale.copy()
        space = self.system.space
        independent = list(space.independent)
        for i, shares in zip(space.dependent, np.abs(space.couplings)):
            borrowed = np.divide(size[i], shares, np.zeros(len(independent)), where=shares > 0)
            unit[independent] = np.maximum(unit[independent], 0.1 * borrowed)
        return size < 1e-12 * unit

    def attractor(self, known: InvariantSet, label: int, fraction: float) -> Attractor:
        zero = self.vanishing(known.points)
        points = np.where(zero, 0, known.points)
        if known.period:
            points = np.roll(points, -np.lexsort((points / self.scale).round(9).T[::-1])[0], axis=0)
        populations = list(self.dynamics.positive)
        return Attractor(
            label=label,
            regime=REGIMES[known.regime],
            period=known.period,
            exponents=known.exponents,
            fraction=fraction,
            extinct=tuple(self.system.variables[i] for i in populations if zero[i]),
            feasible=bool((points[:, populations] >= 0).all()),
            attracting=known.attracting,
            state=self.dynamics.named(points[0]),
            points=points if known.period else points[:: len(points) // 4096 | 1],
        )
