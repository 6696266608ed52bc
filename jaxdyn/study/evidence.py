"""The results that a study rests on. Each is computed once, so that no two sections disagree."""

import contextlib
import contextvars
import dataclasses
import functools
import itertools
import warnings
from collections.abc import Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxdyn.bifurcation.branches import Bifurcations, Branch, surveyed
from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.errors import JaxdynWarning
from jaxdyn.homoclinic.crisis import Crisis
from jaxdyn.maps.delays import read_lag
from jaxdyn.maps.map import Map
from jaxdyn.orbits.diagram import Diagram, orbit_diagram
from jaxdyn.study.blocks import Numbered
from jaxdyn.system.prepare import prepare
from jaxdyn.system.system import MAX_SOLVED_PERIOD, System

if TYPE_CHECKING:
    from jaxdyn.algebra.results import Formulas

RUN: Any = {"transient": 1000, "steps": 9000}
_DIAGRAM_VALUES = 1000
_LONGEST_FOLLOWED = 4
_ALGEBRA_SECONDS = 10
_NARROWEST = 0.012  # share of the range; a shorter stretch of one regime is a window in another


class Stable(NamedTuple):
    """A stretch over which a cycle is stable, with the bifurcation at each end that has one."""

    period: int
    low: float
    high: float
    extinct: tuple[str, ...]
    ends: tuple[Point | None, Point | None]


class RegimeStretch(NamedTuple):
    """A stretch of the orbit diagram with one regime. `middle` is a position in the diagram."""

    regime: str
    period: int
    low: float
    high: float
    extinct: tuple[str, ...]
    negative: bool
    middle: int


@dataclasses.dataclass
class Evidence:
    model: Map
    ranges: dict[str, tuple[float, float]]
    box: dict[str, tuple[float, float]]
    command: str
    # What the sections have used, and what they have found that the opening should say.
    settings: dict[str, int] = dataclasses.field(default_factory=dict)
    findings: list[tuple[str | Numbered, ...]] = dataclasses.field(default_factory=list)
    crisis: Crisis | None = None
    diagram_warnings: Sequence[warnings.WarningMessage] = ()
    # Each is None until it has been computed, and stays so if that fails.
    _branches: Bifurcations | None = None
    _diagram: Diagram | None = None

    @property
    def name(self) -> str:
        return next(iter(self.ranges))

    @property
    def leading(self) -> int:
        """How many exponents are computed."""
        return min(len(self.model.variables), 4)

    @functools.cached_property
    def shown(self) -> list[str]:
        """The variables that pictures show: lags only repeat others."""
        names = self.model.variables
        return [k for k in names if not ((lag := read_lag(k)) and lag[0] in names)][:6]

    @functools.cached_property
    def system(self) -> System:
        return prepare(self.model, self.ranges)

    @property
    def independent(self) -> list[str]:
        return [self.model.variables[i] for i in self.system.space.independent]

    def setting(self, name: str, value: int) -> int:
        return self.settings.setdefault(name, value)

    def at(self, value: float, state: np.ndarray | None = None) -> Map:
        start = {} if state is None else dict(zip(self.model.variables, state))
        return self.model.replace(**{self.name: value}, **start)

    @contextlib.contextmanager
    def deriving(self) -> Iterator[None]:
        """Let the algebra, which has a process of its own, run beside the rest."""

        def derive() -> "Formulas":
            from jaxdyn.algebra.formulas import formulas

            return formulas(self.model, self.name, time_limit=_ALGEBRA_SECONDS)

        with ThreadPoolExecutor(1) as thread:
            self.formulas: Future[Formulas] = thread.submit(contextvars.copy_context().run, derive)
            # Compiling lets other threads run, so SymPy loads meanwhile. A failure is met again,
            # and reported, by the diagram's own section.
            with contextlib.suppress(Exception), warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", JaxdynWarning)
                _ = self.diagram
                self.diagram_warnings = caught
            yield

    @property
    def branches(self) -> Bifurcations:
        if self._branches is None:
            self._branches = self._follow_branches()
        return self._branches

    def _follow_branches(self) -> Bifurcations:
        sweep = {self.name: self.ranges[self.name]}
        longest = min(_LONGEST_FOLLOWED * self.system.forcing_period, MAX_SOLVED_PERIOD)
        longest = self.setting("longest period followed", longest)
        return surveyed(self.model, sweep, 1, longest, False, self.box, visible_only=True)

    @property
    def has_branches(self) -> bool:
        """If they failed, their own section says so, and the others go on without them."""
        return self._branches is not None

    @property
    def has_diagram(self) -> bool:
        return self._diagram is not None

    @property
    def diagram(self) -> Diagram:
        if self._diagram is None:
            self._diagram = self._compute_diagram()
        return self._diagram

    def _compute_diagram(self) -> Diagram:
        self.settings |= {"steps discarded": RUN["transient"], "steps averaged": RUN["steps"]}
        count = self.setting("values in the orbit diagram", _DIAGRAM_VALUES)
        axis = {self.name: np.linspace(*self.ranges[self.name], count)}
        return orbit_diagram(self.model, axis, exponents=self.leading, **RUN)

    def absent(self, states: np.ndarray, size: np.ndarray) -> tuple[str, ...]:
        """Return the populations that are zero in all rows, against the variables' sizes."""
        gone = (abs(states) <= 1e-9 * size).all(axis=0)
        return tuple(
            k
            for k, zero in zip(self.model.variables, gone)
            if zero and k in self.model.positive and k in self.shown
        )

    @functools.cached_property
    def stable(self) -> list[Stable]:
        found: dict[Hashable, Stable] = {}
        width = np.ptp(self.ranges[self.name])
        for branch in self.branches.branches if self.has_branches else ():
            for each in self._stable_on(branch):
                key = (
                    each.period,
                    round(each.low / width, 5),
                    round(each.high / width, 5),
                    each.extinct,
                )
                if each.high - each.low > 1e-7 * width:
                    found.setdefault(key, each)
        return sorted(found.values(), key=lambda each: (each.period, each.low))

    def _stable_on(self, branch: Branch) -> Iterator[Stable]:
        stable = (branch.spectral_radius[1:] + branch.spectral_radius[:-1]) / 2 < 1 - 1e-9
        size = np.max([abs(b.states).max(axis=(0, 1)) for b in self.branches.branches], axis=0)
        for i, j in np.flatnonzero(np.diff(np.r_[0, stable, 0])).reshape(-1, 2):
            ends = sorted((i, j), key=branch.values.__getitem__)
            low, high = np.clip(branch.values[ends], *self.ranges[self.name])
            first, last = (self._point_at(branch, k, size) for k in ends)
            extinct = self.absent(branch.states[(i + j) // 2], size)
            yield Stable(branch.period, float(low), float(high), extinct, (first, last))

    def _point_at(self, branch: Branch, i: int, size: np.ndarray) -> Point | None:
        def distance(point: Point) -> float:
            along = abs(point.parameters[self.name] - branch.values[i]) / np.ptp(
                self.ranges[self.name]
            )
            gaps = abs(branch.states[i] - list(point.state.values())) / (size + 1e-300)
            return along + gaps.max(axis=1).min() / 100

        nearest = min(self.branches.points, key=distance, default=None)
        return nearest if nearest and distance(nearest) < 1e-3 else None

    @functools.cached_property
    def seen(self) -> list[Point]:
        """The bifurcations at which an attracting cycle begins or ends."""
        ends = [point for each in self.stable for point in each.ends]
        return [point for point in self.branches.points if point in ends] if ends else []

    @functools.cached_property
    def phases(self) -> list[RegimeStretch]:
        """What the orbit from the initial state does, in order along the range."""
        diagram = self.diagram
        populations = [k in self.model.positive for k in self.model.variables]
        states = np.nan_to_num(diagram.states[0])
        size = np.maximum(
            np.median(abs(states).max(axis=1), axis=0), np.abs([*self.model.initial.values()])
        )

        def kind(i: int) -> tuple[str, int, tuple[str, ...], bool]:
            regime = str(diagram.regime[0, i]).replace("hyperchaotic", "chaotic")
            if regime in ("escaped", "extinct"):
                return regime, 0, (), False
            negative = bool((states[i][:, populations] < -1e-9 * size[populations]).any())
            return regime, int(diagram.period[0, i]), self.absent(states[i], size), negative

        kinds = {i: kind(i) for i in np.flatnonzero(diagram.regime[0] != "undecided").tolist()}
        members = list(kinds)
        for least in (3, _NARROWEST * len(diagram.values)):  # the narrowest windows go first
            runs = [list(run) for _, run in itertools.groupby(members, kinds.get)]
            members = [i for run in runs if len(run) >= least for i in run]
        found = []
        for (regime, period, extinct, negative), run in itertools.groupby(
            members, kinds.__getitem__
        ):
            where = list(run)
            low, high = diagram.values[[where[0], where[-1]]].tolist()
            found.append(
                RegimeStretch(regime, period, low, high, extinct, negative, where[len(where) // 2])
            )
        return found
