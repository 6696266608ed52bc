"""What the attractor meets where a leak closes, as the orbit from that point shows."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxdyn.homoclinic.connecting_orbits import Connection, TangencyEquations
from jaxdyn.homoclinic.crisis_ensemble import Ensemble
from jaxdyn.homoclinic.edges import CriticalEdge, StrandEdge
from jaxdyn.homoclinic.leaks import Leak, LeakSearch
from jaxdyn.numerics import continuation
from jaxdyn.periodic.saddles import Saddle
from jaxdyn.system.scaled import ScaledSystem

DOMAIN = "edge of the domain"
_LONGEST_PERIOD = 64
_BESIDE = 0.02  # within which an orbit returns, lap after lap
_IN_SIGHT = 0.2  # distance from which Newton's method may reach a cycle
_LINGERING = 1e4  # growth of errors while an orbit stays beside a cycle, if it really meets it


@dataclasses.dataclass(frozen=True, eq=False)
class Touch:
    """A contact that is no smooth tangency, so that only the closing of its leak locates it.

    The orbit ends on a cycle, on the domain's edge, or else where it leaves the attractor.
    """

    orbit: np.ndarray
    c: np.ndarray
    scaled: ScaledSystem
    kind: str
    target: Saddle | None = None


def contact_at(search: LeakSearch, leak: Leak) -> Connection | Touch:
    attractor, edge = search.attractor, search.edge
    scaled, c = attractor.scaled, np.array([leak.c])
    orbit = search.orbit(leak)
    source = edge.source and edge.source.moved(c)
    cycles = sorted(_cycles_along(attractor, source, orbit, c), key=lambda each: each[0])
    for time, cycle in cycles:
        if cycle.is_saddle and not isinstance(edge, StrandEdge):
            touching = TangencyEquations(Connection(orbit[: time + 1], source, cycle))
            exact = continuation.correct(touching, touching.first, None)
            if exact and -1e-6 < search.way * (exact[0][-1] - leak.c) < 1e-9:
                return touching.connection(exact[0])
    if (
        len(orbit) < search.steps / 2
        and abs(orbit[-1]).max() < 10
        and _is_undefined(scaled, orbit, c)
    ):
        return Touch(orbit, c, scaled, DOMAIN)
    kind = "critical curve" if isinstance(edge, CriticalEdge) else "heteroclinic"
    for time, cycle in cycles:
        k = cycle.period
        laps = (scaled.distance(orbit[time % k + k :: k], orbit[time % k : -k : k]) < _BESIDE).sum()
        if laps > 1 and abs(cycle.multipliers[0]) ** laps > _LINGERING:
            kind = "homoclinic" if source and source.is_same(cycle) else kind
            return Touch(orbit[: time + 1], c, scaled, kind, cycle)
    last = np.flatnonzero(attractor.is_near(orbit)).max(initial=0)
    return Touch(orbit[: last + 1], c, scaled, kind)


def _is_undefined(scaled: ScaledSystem, orbit: np.ndarray, c: np.ndarray) -> bool:
    return bool(np.isnan(scaled.images(orbit[-1:], c)).any())


def _cycles_along(
    attractor: Ensemble, source: Saddle | None, orbit: np.ndarray, c: np.ndarray
) -> Iterator[tuple[int, Saddle]]:
    """Yield the cycles on the basin's boundary that an orbit stays beside, each with the step."""
    scaled = attractor.scaled
    # An orbit on an unstable manifold first lingers beside its own saddle.
    own = source.cycle if source else orbit[:1]
    departure = int((scaled.distance(orbit[:, None], own).min(axis=1) > 0.05).argmax())
    returns = set()
    for period in range(1, min(_LONGEST_PERIOD, len(orbit) // 2)):
        gaps = scaled.distance(orbit[period:], orbit[:-period])
        gaps[:departure] = np.inf
        # Where the orbit has settled for good may be another attractor, so try before that too.
        for some in (gaps, gaps[: np.flatnonzero(gaps > 1e-3).max(initial=0) + 1]):
            time = int(np.argmax(some <= max(some.min(), 1e-9)))
            if (
                scaled.distance(orbit[time + 1 : time + period], orbit[time])
                > 3 * some[time] + 1e-9
            ).all():
                returns.add((some[time] * period, time, period))
    for _, time, period in sorted(returns)[:12]:
        cycle = Saddle(scaled, orbit[time], c, period).polished()
        if not (
            cycle and cycle.dimensions[0] and scaled.distance(cycle.point, orbit[time]) < _IN_SIGHT
        ):
            continue
        beside = cycle.point + np.outer(np.linspace(-1e-7, 1e-7, 16), cycle.unstable[1])
        is_shortest = (scaled.distance(cycle.cycle[1:], cycle.point) > 1e-7).all()
        if is_shortest and attractor.have_left(scaled.ends(beside, c, 100 + 40 * period), c).any():
            yield time, cycle
