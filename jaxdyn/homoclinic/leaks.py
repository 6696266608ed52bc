"""A crisis as the closing of the last leak.

Past a crisis, the orbits from some short intervals of the attractor's edge leave. Each interval
is a leak, which narrows as the parameter goes back, and closes in a point. The crisis is the
earliest such point. Where the basin's boundary is fractal, so is the outline of a leak; it is
therefore searched by differential evolution, which needs no derivatives.
"""

import dataclasses
import itertools
from typing import NamedTuple

import numpy as np

from jaxdyn.homoclinic.crisis_ensemble import Ensemble
from jaxdyn.homoclinic.edges import Edge, StrandEdge
from jaxdyn.homoclinic.membership import has_history
from jaxdyn.homoclinic.neighbourhood import is_bounded

_SURVEYED = 2**15  # points of the whole edge
_MOST_LEAKS = 16  # that are closed side by side
_MEMBERS = 8  # points that are kept of each
_TRIALS = 96  # new points in each, in one generation
_MOST_GENERATIONS = 150
_ROUGH = 1e-8  # shares of the range
_EXACT = 1e-14
_GAPS = (1e-10, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2)  # before a closing, at which other leaks are sought
_MOST_CHECKS = 10


class Leak(NamedTuple):
    """At the share c, the orbit from the position s on a piece of the edge leaves."""

    piece: int
    s: float
    c: float


@dataclasses.dataclass(frozen=True, eq=False)
class LeakSearch:
    """Leaks open as the share goes the `way`. They are sought between two shares."""

    attractor: Ensemble
    edge: Edge
    way: int
    earliest: float
    latest: float
    steps: int  # within which an orbit must leave

    def orbit(self, leak: Leak, settled: bool = True) -> np.ndarray:
        """Return the orbit from a leak until it escapes; if `settled`, without its run-up."""
        start = self.edge.points(*(np.array([each]) for each in leak))
        path = self.attractor.scaled.paths(start, np.array([leak.c]), self.steps + 1)[0]
        return np.asarray(path[is_bounded(path)][self.edge.run_up * settled :])

    def _leave(self, piece: np.ndarray, s: np.ndarray, c: np.ndarray, steps: int) -> np.ndarray:
        starts = self.edge.points(piece, s, c)
        ends = self.attractor.scaled.ends(starts, c[:, None], steps)
        return self.attractor.have_left(ends, c[:, None]) & np.isfinite(starts[:, 0])

    def survey(self, c: float, beside: Leak | None = None, thoroughness: int = 1) -> list[Leak]:
        """Return some leaks at one share. Those that are quick to leave are the widest."""
        count = _SURVEYED * thoroughness
        piece, along = np.divmod((np.arange(count) + 0.5) * self.edge.pieces / count, 1)
        piece, s = piece.astype(int), 2 * along - 1
        if beside:
            near = beside.s + np.outer(4.0 ** -np.arange(-1, 15), np.linspace(-1, 1, 512))
            piece, s = np.append(piece, np.full(near.size, beside.piece)), np.append(s, near)
        gone = np.flatnonzero(self._leave(piece, s, np.full(len(s), c), self.steps))
        gone = gone[:: len(gone) // 4096 + 1]
        if len(gone) > _MOST_LEAKS:
            horizons = np.geomspace(4, self.steps, 12).astype(int)
            shares = np.full(len(gone), c)
            starts = self.edge.points(piece[gone], s[gone], shares)
            scaled, is_near = self.attractor.scaled, self.attractor.is_near
            stays = np.sum([is_near(scaled.ends(starts, np.array([c]), k)) for k in horizons], 0)
            order = np.lexsort([np.random.default_rng(0).random(len(gone)), stays])
            gone = gone[order]
            if not self.edge.source:  # a piece outside the attractor must not crowd out the rest
                gone = gone[np.sort(np.unique(piece[gone], return_index=True)[1])]
        if len(gone) > _MOST_LEAKS:
            ranks = np.geomspace(1, len(gone) - _MOST_LEAKS + 1, _MOST_LEAKS).astype(int) - 1
            gone = gone[ranks + np.arange(_MOST_LEAKS)]
        return [Leak(piece[i], s[i], c) for i in gone]

    def _closed(self, leaks: list[Leak], spread: float, tolerance: float) -> list[Leak]:
        """Follow each leak back to where it closes, and return them, the earliest first."""
        random = np.random.default_rng(0)
        pieces = np.array([leak.piece for leak in leaks])
        # (leak, member, 2): positions, and shares in the sense of the way. The best comes first.
        members = np.array([[(leak.s, self.way * leak.c)] for leak in leaks])
        members = members + spread * np.linspace(0, 1, _MEMBERS)[:, None]
        limits = self.way * self.earliest, self.way * self.latest
        open_ones = np.arange(len(leaks))
        for _ in range(_MOST_GENERATIONS):
            trials = _offspring(members[open_ones], random)
            trials[..., 1] = trials[..., 1].clip(*limits)
            s, c = trials.reshape(-1, 2).T
            gone = self._leave(pieces[open_ones].repeat(_TRIALS), s, self.way * c, self.steps)
            trials[~gone.reshape(-1, _TRIALS), 1] = np.inf
            both = np.concatenate([members[open_ones], trials], axis=1)
            best = np.argsort(both[..., 1], axis=1, kind="stable")[:, :_MEMBERS, None]
            members[open_ones] = np.take_along_axis(both, best, axis=1)
            open_ones = open_ones[np.ptp(members[open_ones, :, 1], axis=1) > tolerance]
            if not open_ones.size:
                break
        tips = members[:, 0]
        return [Leak(pieces[i], tips[i, 0], self.way * tips[i, 1]) for i in np.argsort(tips[:, 1])]

    def _is_settled(self, leak: Leak) -> bool:
        edge = self.edge
        return (
            not isinstance(edge, StrandEdge) or edge.error(*leak, self.orbit(leak, False)) < _ROUGH
        )

    def _is_in_attractor(self, leak: Leak) -> bool:
        c = np.array([leak.c])
        if self.edge.source:
            return True
        return any(has_history(self.attractor, start, c) for start in self.orbit(leak)[:1])

    def closings(self, leaks: list[Leak], spread: float = 1e-6) -> list[Leak]:
        """Return roughly where some leaks close, the earliest first, and each place once.

        One that never closes was not in the attractor. Nor then is an unstable manifold at all.
        """
        tips = self._closed(leaks, spread, _ROUGH) if leaks else []
        if self.edge.source and tips and tips[0].c == self.earliest:
            return []
        is_new = abs(np.diff([self.earliest, *(tip.c for tip in tips)])) > 3 * _ROUGH
        return list(itertools.compress(tips, is_new))

    def first(self, closings: list[Leak], before: float) -> Leak | None:
        """Return exactly the first closing that is in the attractor, if it comes before a share."""
        sooner = (tip for tip in closings if self.way * (tip.c - before) < 10 * _ROUGH)
        checked = itertools.islice(filter(self._is_settled, sooner), _MOST_CHECKS)
        if (best := next(filter(self._is_in_attractor, checked), None)) is None:
            return None
        exact = next(filter(self._is_settled, self._closed([best] * 4, 10 * _ROUGH, _EXACT)), best)
        return exact if exact.c != self.earliest else None

    def open_before(self, c: float, beside: Leak | None = None) -> list[Leak]:
        """Return leaks that are open before a share. The further back, the better."""
        leaks: list[Leak] = []
        for gap in _GAPS:
            is_within = self.way * (c - self.earliest) > gap
            if not (earlier := is_within and self.survey(c - self.way * gap, beside)):
                break
            leaks = earlier
        return leaks


def _offspring(members: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return good members, moved on as they differ from worse ones, and scattered at all scales."""
    shape = (len(members), _TRIALS)
    rows = np.arange(len(members))[:, None]
    i, j, k = random.integers(0, _MEMBERS, (3, *shape))
    heading = members[rows, np.minimum(j, k)] - members[rows, np.maximum(j, k)]
    scatter = (np.ptp(members, axis=1)[:, None] + 1e-16) * random.normal(size=(*shape, 2))
    return np.asarray(
        members[rows, np.minimum(i, j)]
        + heading * np.exp(random.uniform(-1, 3, (*shape, 1)))
        + scatter * 10 ** random.uniform(-4, 1.5, (*shape, 1))
    )
