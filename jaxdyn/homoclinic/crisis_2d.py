"""The crisis of a planar map: of all the leaks from the attractor's edge, the first to open."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdyn.homoclinic.connecting_orbits import Connection, determinants
from jaxdyn.homoclinic.contacts import DOMAIN, Touch, contact_at
from jaxdyn.homoclinic.crisis_ensemble import FINEST_STEP, Ensemble
from jaxdyn.homoclinic.edges import CriticalEdge, Edge, StrandEdge, UnstableEdge, followed_saddle
from jaxdyn.homoclinic.leaks import Leak, LeakSearch
from jaxdyn.homoclinic.membership import is_reached, passed_saddles
from jaxdyn.periodic.saddles import Saddle
from jaxdyn.system.scaled import ScaledSystem

_EARLIEST = 0.05  # share of the range by which a crisis can precede the orbits' leaving, at least
_WAYS_OUT = 16
_MOST_SOURCES = 2
_MOST_ROUNDS = 3
_MOST_DESCENTS = 4
_SAME = 1e-8  # share of the range


class Closing(NamedTuple):
    search: LeakSearch
    leak: Leak
    is_first: bool  # no leak was seen before it


class PlanarSearch:
    """`last` is the attractor a little past its end. Its orbits leave from `lost` on."""

    def __init__(self, last: Ensemble, lost: np.ndarray, way: int, outside: list[Saddle]) -> None:
        self.attractor = last.continued(lost - FINEST_STEP * way) or last
        self.way = way
        self.lost = float(lost[0])
        self.latest = float(last.c[0]) + 10 * FINEST_STEP * way
        if self.attractor.has_troughs and not self.attractor.collapses(np.array([self.latest])):
            # A search finds troughs of any depth, where no population would ever get.
            self.attractor = dataclasses.replace(self.attractor, minds_troughs=False)
        reach = _EARLIEST + 5 * abs(self.latest - self.lost)
        self.earliest = float(np.clip(self.lost - way * reach, 0, 1))
        self.steps = 200 + sum(_time_to_leave(each) for each in outside[:1])
        self.best: Closing | None = None

    def _along(self, edge: Edge) -> LeakSearch:
        return LeakSearch(self.attractor, edge, self.way, self.earliest, self.latest, self.steps)

    def _along_manifold(self, saddle: Saddle, signs: list[int]) -> LeakSearch | None:
        if not (saddles := followed_saddle(saddle, self.latest, self.earliest)):
            return None
        edge = UnstableEdge(saddles, signs)
        steps = self.steps + _time_to_leave(saddle)
        return LeakSearch(self.attractor, edge, self.way, saddles[-1].c[0], self.latest, steps)

    def _first(self, search: LeakSearch, closings: list[Leak], margin: float) -> Closing | None:
        """Return the first closing along an edge, if it beats the best so far by a margin."""
        before = self.best.leak.c - self.way * margin if self.best else self.latest
        found = None
        for _ in range(_MOST_ROUNDS):
            leak = search.first(closings, before)
            if leak is None or self.way * (leak.c - before) >= 0:
                break
            found, before = leak, leak.c
            closings = search.closings(search.open_before(leak.c, leak))
        return found and Closing(search, found, search.first(closings, before) is None)

    def _surveyed(self, search: LeakSearch, c: float, margin: float = 0) -> Closing | None:
        return self._first(search, search.closings(search.survey(c), 1e-4), margin)

    def _try_critical_curve(self) -> None:
        if edge := CriticalEdge.of(self.attractor):
            self.best = self._surveyed(self._along(edge), self.latest) or self.best

    def _holds(self, saddle: Saddle, c: float) -> bool:
        there = saddle.moved(np.array([c]))
        return bool(there and is_reached(self.attractor, there))

    def _try_saddle(self, saddle: Saddle, c: float, margin: float) -> None:
        search = self._along_manifold(saddle, [1, -1])
        found = search and self._surveyed(search, c, margin)
        if found and self._holds(saddle, found.leak.c):
            self.best = found

    def _try_strands(self) -> list[np.ndarray]:
        """Orbits that do leave show ways out that a survey is too coarse for. Return the best."""
        ways_out: list[tuple[float, np.ndarray]] = []
        for c in self.lost + (self.latest - self.lost) * np.append(0, 4.0 ** np.arange(-3, 1)):
            if (wanted := _WAYS_OUT - len(ways_out)) > 0:
                ways_out += [(c, each) for each in self.attractor.ways_out(np.array([c]), wanted)]
        edge = StrandEdge(self.attractor, ways_out)
        search = self._along(edge)
        closings = search.closings([Leak(i, 0, c) for i, c in enumerate(edge.shares)])
        # Where such an orbit passes a fold, the critical curve is further out than its strand.
        orbits = [each for tip in closings[:4] if len(each := search.orbit(tip, settled=False))]
        scaled, c = self.attractor.scaled, self.attractor.c
        folds = [_nearest_to_folds(scaled, each, c) for each in orbits]
        if folds and CriticalEdge.of(self.attractor):
            critical = self._along(CriticalEdge(scaled, np.vstack(folds), c))
            near = closings[0].c + self.way * FINEST_STEP / 10
            found = self._first(critical, critical.closings(critical.survey(near)), _SAME)
            self.best = found or self.best
        before = self.best.leak.c - self.way * _SAME if self.best else self.latest
        if (leak := search.first(closings, before)) and self.way * (leak.c - before) < 0:
            self.best = Closing(search, leak, False)
        return orbits

    def _try_passed_saddles(self, orbits: list[np.ndarray]) -> None:
        """The more laps an orbit makes beside some saddle, the sooner its leak may open.

        The limit of such leaks lies on that saddle's own manifold.
        """
        tried: list[Saddle] = []
        for _ in range(_MOST_DESCENTS):
            best = self.best
            known = best.leak.c if best else self.lost
            orbits += [best.search.orbit(best.leak)] if best else []
            for orbit in reversed(orbits):
                for saddle in passed_saddles(self.attractor, orbit, self.attractor.c)[:4]:
                    if not any(saddle.is_same(each) for each in tried):
                        tried.append(saddle)
                        self._try_saddle(saddle, known + self.way * FINEST_STEP / 3, _SAME)
            orbits = []
            if not self.best or self.best is best:
                break
            search, leak, _ = self.best
            narrow = search.survey(leak.c - self.way * _SAME, thoroughness=16)
            self.best = self._first(search, search.closings(narrow), _SAME) or self.best

    def of_attractor(self, inside: list[Saddle]) -> tuple[Connection | Touch, bool] | None:
        """Return the earliest contact of the attractor's edge, and whether it seems the first."""
        self._try_critical_curve()
        members = (each for each in inside[: 4 * _MOST_SOURCES] if self._holds(each, self.lost))
        for saddle in itertools.islice(members, _MOST_SOURCES):
            self._try_saddle(saddle, self.latest, 1e-12)
        self._try_passed_saddles(self._try_strands())
        return self.best and _described(self.best)

    def of_own_manifold(self, saddle: Saddle) -> Iterator[tuple[Connection | Touch, bool]]:
        """Yield the contact of a boundary saddle's inward branch, if it comes no later."""
        for sign in (1, -1):
            if not (search := self._along_manifold(saddle, [sign])):
                return
            # The outward branch leaves as a whole, at any share.
            if not search.survey(search.earliest) and (
                found := self._surveyed(search, self.latest, -_SAME)
            ):
                yield _described(found)


def _nearest_to_folds(scaled: ScaledSystem, orbit: np.ndarray, c: np.ndarray) -> np.ndarray:
    sizes = abs(determinants(scaled, orbit, c))
    dips = np.flatnonzero(sizes <= np.minimum(np.roll(sizes, 1), np.roll(sizes, -1)))
    return np.asarray(orbit[dips[np.argsort(sizes[dips])[:4]]])


def _described(closing: Closing) -> tuple[Connection | Touch, bool]:
    contact = contact_at(closing.search, closing.leak)
    # A boundary with repelling cycles is fractal, and has leaks too narrow for any survey.
    is_smooth = contact.target.is_saddle if contact.target else contact.kind == DOMAIN
    return contact, closing.is_first and is_smooth


def _time_to_leave(saddle: Saddle) -> int:
    """Return the steps in which an error of 1e-6 grows large."""
    return min(1000, math.ceil(14 * saddle.period / math.log(abs(saddle.unstable[0]))))
