"""The long-run mean of an objective at many choices of the parameters, from the model's start."""

import dataclasses

import numpy as np

from jaxdyn.compiler.cpu import call_once
from jaxdyn.decisions.objective import NAME, Objective
from jaxdyn.engine.batch import measure_points
from jaxdyn.engine.grid import Grid
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import Outcome
from jaxdyn.engine.schedule import Settings
from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.measures.statistics import Statistic
from jaxdyn.system.system import System

_SIDES = {1: 401, 2: 49, 3: 17}  # of the first grid; with more parameters, the points are random
_RANDOM = 8192
_ROUNDS = 14
_AT_A_TIME = 48  # points in each round of closing in, for each parameter


@dataclasses.dataclass(frozen=True, eq=False)
class Trials:
    shares: np.ndarray  # (trial, parameter), each from 0 to 1 over its range
    means: np.ndarray  # NaN where the orbit escapes, or a population falls below zero
    stable: np.ndarray  # the orbit reaches a stable fixed point
    scores: np.ndarray  # larger is better; -inf for a choice that is ruled out
    outcome: Outcome

    def __getitem__(self, chosen: np.ndarray) -> "Trials":
        return Trials(*(each[chosen] for each in vars(self).values()))

    @property
    def best(self) -> "Trials":
        return self[np.array([self.scores.argmax()])]


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    system: System
    objective: Objective
    ranges: dict[str, tuple[float, float]]
    settings: Settings
    stable_only: bool

    def values(self, shares: np.ndarray) -> np.ndarray:
        low, high = np.transpose([*self.ranges.values()])
        return np.asarray(low * (1 - shares) + high * shares)

    def shares(self, values: np.ndarray) -> np.ndarray:
        low, high = np.transpose([*self.ranges.values()])
        return np.asarray((values - low) / (high - low))

    def at(self, shares: np.ndarray) -> Trials:
        points = Grid(dict(zip(self.ranges, self.values(shares).T)), paired=True)
        measures = {NAME: Statistic("mean", NAME, self.objective.quantity, None)}
        outcome, found = measure_points(
            self.system, measures, points, self.settings, Pool("cpu"), lambda _: None
        )
        means = np.where(outcome.feasible & np.isfinite(found[NAME]), found[NAME], np.nan)
        is_attractor = ~np.isin(outcome.reason, (Reason.unstable, Reason.trapped, Reason.across))
        stable = (outcome.period == self.system.forcing_period) & is_attractor & ~np.isnan(means)
        allowed = stable if self.stable_only else is_attractor & ~np.isnan(means)
        allowed &= (outcome.regime != Regime.undecided) | (outcome.reason != Reason.growing)
        scores = np.where(allowed, self.objective.sign * means, -np.inf)
        return Trials(shares, means, stable, scores, outcome)

    def size_at_the_start(self) -> float:
        """Return the size of the objective at the initial state, in the middle of the ranges."""
        system = self.system.replace(**{k: sum(ends) / 2 for k, ends in self.ranges.items()})
        [start] = system.with_time(system.x0[None], 0)
        return float(
            np.nan_to_num(abs(call_once(self.objective, (), start, system.theta)), posinf=0)
        )

    @property
    def spacing(self) -> float:
        """The distance between neighbours in `everywhere`."""
        return 1 / (_SIDES.get(len(self.ranges), _RANDOM ** (1 / len(self.ranges))) - 1)

    def everywhere(self) -> Trials:
        k = len(self.ranges)
        if k not in _SIDES:
            return self.at(np.random.default_rng(0).uniform(-0.1, 1.1, (_RANDOM, k)).clip(0, 1))
        axes = np.meshgrid(*[np.linspace(0, 1, _SIDES[k])] * k, indexing="ij")
        return self.at(np.stack(axes, axis=-1).reshape(-1, k))

    def about(self, centre: np.ndarray, reach: float) -> Trials:
        k = len(self.ranges)
        offsets = np.random.default_rng(0).uniform(-1, 1, (_AT_A_TIME * k * k, k))
        offsets[0] = 0
        return self.at((centre + reach * offsets).clip(0, 1))

    def closed_in(self, start: Trials) -> tuple[Trials, float]:
        """Return the best trial near one, without any derivative, and the last reach."""
        reach = 2 * self.spacing
        # Past the first rounds, the mean of an aperiodic orbit would only improve by chance.
        for _ in range(_ROUNDS if start.outcome.period[0] else 2):
            start = self.about(start.shares[0], reach).best
            reach /= 3
        return start, 3 * reach

    def through(self, centre: np.ndarray, parameter: int) -> Trials:
        shares = np.tile(centre, (_SIDES[1], 1))
        shares[:, parameter] = np.linspace(0, 1, _SIDES[1])
        return self.at(shares)
