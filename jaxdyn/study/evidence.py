"""The results that a study rests on. Each is computed once, so that no two sections disagree."""

import contextlib
import contextvars
import dataclasses
import functools
import itertools
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxdyn.attractors.basin_fractions import BasinFractions, basin_fractions
from jaxdyn.bifurcation.branch_switching import CONTINUUM, BranchSearch
from jaxdyn.bifurcation.branches import Bifurcations, result_of, surveyed
from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.errors import JaxdynError, JaxdynWarning
from jaxdyn.homoclinic.crisis import Crisis
from jaxdyn.maps.delays import read_lag
from jaxdyn.maps.map import Map
from jaxdyn.maps.network import NetworkRule
from jaxdyn.orbits.diagram import Diagram, orbit_diagram
from jaxdyn.study.blocks import Numbered
from jaxdyn.study.stability import Stable, stable_stretches
from jaxdyn.study.starts import (
    Window,
    beside_subcritical_points,
    off_diagonals,
    unvisited,
    window_about,
)
from jaxdyn.study.stretches import RegimeStretch, regime_stretches
from jaxdyn.system.prepare import prepare_orbits
from jaxdyn.system.skeleton import has_memory, has_noise
from jaxdyn.system.system import MAX_SOLVED_PERIOD, System
from jaxdyn.system.volume import preserves_volume

if TYPE_CHECKING:
    from jaxdyn.algebra.results import Formulas

RUN: Any = {"transient": 1000, "steps": 9000}
_DIAGRAM_VALUES = 1000
_LONGEST_FOLLOWED = 4
_ALGEBRA_SECONDS = 20
_LONGEST_SEEDED = 16  # the period of a cycle that orbits reach, whose branch is followed too
_MOST_SEEDED = 12
_VALUES = 17  # at which attractors are sought
_STARTS = 512


@dataclasses.dataclass
class Evidence:
    model: Map
    ranges: dict[str, tuple[float, float]]
    box: dict[str, tuple[float, float]]
    command: str
    given: Map  # `model` differs from it if its start had to be moved
    seed: int = 0
    # What the sections have used, and what they have found that the opening should say.
    settings: dict[str, int] = dataclasses.field(default_factory=dict)
    findings: list[tuple[str | Numbered, ...]] = dataclasses.field(default_factory=list)
    crisis: Crisis | None = None
    diagram_warnings: Sequence[warnings.WarningMessage] = ()
    # Each is None until it has been computed, and stays so if that fails.
    _branches: Bifurcations | None = None
    _diagram: Diagram | None = None
    _bistable: Sequence[float] = ()  # further values at which to seek attractors

    @classmethod
    def of(cls, model: Map, ranges: Window, box: Window, command: str, seed: int = 0) -> "Evidence":
        is_plain = not (has_memory(model, ranges) or has_noise(model, ranges))
        moved = off_diagonals(model, ranges) if is_plain else model
        return cls(moved, ranges, box, command, given=model, seed=seed)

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
        is_network = isinstance(self.model._dynamics.rule, NetworkRule)
        return [k for k in names if not ((lag := read_lag(k)) and lag[0] in names)][
            : 3 if is_network else 6
        ]

    @functools.cached_property
    def system(self) -> System:
        return prepare_orbits(self.model, self.ranges, steps=0, seed=self.seed)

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

        if self.system.ordinary:  # with noise or memory, a study has no closed forms
            yield
            return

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
        search = surveyed(self.model, sweep, 1, longest, False, self.box, visible_only=True)
        # A stable cycle need not branch off a stable fixed point, but orbits find it. If they
        # fail, their own section says so.
        with contextlib.suppress(JaxdynError):
            diagram = self.diagram
            _add_branches(
                search,
                [
                    (p.period, diagram.values[p.middle], diagram.states[0, p.middle, 0])
                    for p in self.phases
                ],
            )
            stable = stable_stretches(result_of(search), self.system.space, self.absent)
            self._bistable = [
                *beside_subcritical_points(stable, *self.ranges[self.name]),
                *unvisited(stable, self.phases, np.ptp(self.ranges[self.name])),
            ]
            reached = zip(self.attractors.values, self.attractors.attractors)
            _add_branches(search, [(a.period, v, a.points[0]) for v, at in reached for a in at])
        _add_branches(search, list(_halves(result_of(search))))
        return result_of(search)

    @functools.cached_property
    def window(self) -> Window:
        return window_about(self.system, self.diagram) | self.box

    @functools.cached_property
    def attractors(self) -> BasinFractions:
        """What random starts in the window reach, at a few values."""
        values = np.unique([*np.linspace(*self.ranges[self.name], _VALUES), *self._bistable])
        self.setting("values searched for attractors", len(values))
        samples = self.setting("random starts at each", _STARTS)
        return basin_fractions(
            self.model,
            {self.name: values},
            self.window,
            samples=samples,
            exponents=self.leading,
            progress=False,
        )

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
        return orbit_diagram(self.model, axis, exponents=self.leading, seed=self.seed, **RUN)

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
        if not self.has_branches:
            return []
        neutral = self.has_diagram and self.is_conservative
        found = stable_stretches(self.branches, self.system.space, self.absent, neutral)
        # Rounding can put a cycle just below zero, where a clip hides that a population invades.
        clipped = list(self.system.dynamics.positive) if self.system.dynamics.borders else []
        return [each for each in found if (np.array(each.cycles)[..., clipped] >= 0).all()]

    @property
    def seen(self) -> list[Point]:
        """The bifurcations at which an attracting cycle begins or ends."""
        ends = {point for each in self.stable for points in each.ends for point in points}
        return [point for point in self.branches.points if point in ends] if ends else []

    @functools.cached_property
    def phases(self) -> list[RegimeStretch]:
        """What the orbit from the initial state does, in order along the range."""
        return regime_stretches(self.model, self.diagram, self.absent)

    @property
    def unexplained(self) -> list[RegimeStretch]:
        """The stretches where orbits reach a short cycle that `stable` lacks."""
        return [
            each
            for each in (self.phases if self.has_diagram else ())
            if 0 < self.system.iterates(each.period) <= _LONGEST_SEEDED
            and not any(
                s.covers(each.period, self.diagram.values[each.middle]) for s in self.stable
            )
        ]

    @functools.cached_property
    def is_conservative(self) -> bool:
        """Tell whether the map preserves volume along the orbits of the diagram."""
        turning = [p for p in self.phases if p.regime in ("quasiperiodic", "chaotic")]
        if self.system.aperiodic or not turning:
            return False
        diagram = self.diagram
        return all(
            preserves_volume(
                self.system.dynamics,
                self.system.replace(**{self.name: diagram.values[each.middle]}).theta,
                diagram.states[0, each.middle, 0],
                diagram.exponents[0, each.middle],
            )
            for each in turning
        )

    @property
    def has_continuum(self) -> bool:
        return self.has_branches and CONTINUUM in self.branches.notes


def _halves(found: Bifurcations) -> Iterator[tuple[int, float, np.ndarray]]:
    """Yield the cycles of half the period, at whose flips the branches of even periods end."""
    for branch, end in itertools.product(found.branches, (0, -1)):
        if len(branch.states[end]) % 2 == 0 and abs(branch.spectral_radius[end] - 1) < 1e-2:
            yield branch.period // 2, branch.values[end], branch.states[end, 0]


def _add_branches(search: BranchSearch, cycles: list[tuple[int, float, np.ndarray]]) -> None:
    """Follow the short cycles too. Each is given by its period, the parameter and a state."""
    most = len(search.paths) + _MOST_SEEDED
    for steps, value, state in sorted(cycles, key=lambda each: each[0]):
        period = search.system.iterates(steps)
        if 0 < period <= _LONGEST_SEEDED and len(search.paths) < most:
            with np.errstate(all="ignore"):
                search.seed(period, np.append(state, value))
