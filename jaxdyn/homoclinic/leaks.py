"""A crisis as the closing of a leak, where no cycle is known beforehand.

The edge of an attractor is made of the images of a curve: an unstable manifold, or the critical
curve. Past the crisis, the orbits from a short interval of that curve leave. That interval is
followed back in the parameter until it has shrunk to a point, whose orbit stays on the basin's
boundary and shows which cycle the attractor touches.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from jaxdyn.homoclinic.connecting_orbits import Connection, TangencyEquations
from jaxdyn.homoclinic.crisis_ensemble import Ensemble, confirmation
from jaxdyn.homoclinic.intersections import critical_points, on_critical_curve
from jaxdyn.numerics import continuation
from jaxdyn.periodic.saddles import Saddle
from jaxdyn.system.scaled import ScaledSystem

# The points of the curve at some positions along it, and at a share of the range.
Edge = Callable[[np.ndarray, float], np.ndarray]
_SURVEYED = 2**15  # points of the whole curve
_ZOOMED = 129  # points about an interval
_HORIZONS = (16, 24, 36, 54, 80, 120, 180, 270, 400)
_LINGERING = 40  # steps by which a narrower interval may take longer to leave
_CLOSED = 1e-13  # share of the range
_EARLIEST = 0.01
_GAPS = (1e-3, 1e-5, 1e-8)
_MOST_LEAKS = 4
_MOST_TRIALS = 160
_LONGEST_PERIOD = 64


class Leak(NamedTuple):
    """At the share c, the orbits from centre ± width on the edge have left after `steps`."""

    c: float
    centre: float
    width: float
    steps: int


@dataclasses.dataclass(frozen=True, eq=False)
class DomainContact:
    """The orbit ends on the edge of the region in which the map is defined."""

    orbit: np.ndarray
    c: np.ndarray
    scaled: ScaledSystem
    kind: str = "edge of the domain"


def _unstable_edge(source: Saddle) -> Edge:
    """Positions from 0 to 1 cover one branch's fundamental domain, and from 1 to 2 the other's."""

    def points(s: np.ndarray, c: float) -> np.ndarray:
        if (there := source.moved(np.array([c]))) is None:
            return np.full((len(s), 2), np.nan)
        value, direction = there.unstable
        direction = direction * np.sign(direction @ source.unstable[1])
        growth = max(2.0, value**2 if value < 0 else value)
        distance = 1e-6 * growth ** np.where(s < 1, s - 1, s - 2)
        return there.point + np.outer(np.where(s < 1, distance, -distance), direction)

    return points


def _critical_edge(attractor: Ensemble) -> Edge | None:
    """Positions from 0 to 2 run through short pieces of the critical curve, one after another."""
    scaled = attractor.scaled
    if (pieces := on_critical_curve(scaled, attractor.cloud, attractor.c)) is None:
        return None
    # A piece at the attractor's rim could reach beyond it, so others must lie past both its ends.
    tree = KDTree(np.nan_to_num(pieces.points))
    beyond = np.nan_to_num([pieces.points + 6 * sign * pieces.steps for sign in (1, -1)])
    inner = (tree.query(beyond)[0] < 4 * np.linalg.norm(pieces.steps, axis=1)).all(axis=0)
    if not (count := int(inner.sum())):
        return None
    pieces = pieces._replace(points=pieces.points[inner], steps=pieces.steps[inner])

    def points(s: np.ndarray, c: float) -> np.ndarray:
        piece = int(np.clip(s[len(s) // 2] * count / 2, 0, count - 1))
        pieces_of = np.clip(s * count / 2, 0, count - 1).astype(int) if np.ptp(s) > 1 else piece
        along = 2 * (s * count / 2 - pieces_of) - 1
        along = np.where(abs(along) <= 1, along, np.nan)  # further on, it may leave the attractor
        guesses = pieces.points[pieces_of] + along[:, None] * pieces.steps[pieces_of]
        return critical_points(scaled, guesses, np.array([c]))[0]

    return points


def _have_left(attractor: Ensemble, starts: np.ndarray, c: float, steps: int) -> np.ndarray:
    ends = attractor.scaled.images(starts, np.array([c]), steps)
    gone = ~attractor.is_near(ends)
    gone[gone] = ~attractor.holds(ends[gone], np.array([c]))
    # One that was only on its way in, or lingered, comes back.
    later = attractor.scaled.images(ends[gone], np.array([c]), 200)
    gone[gone] = ~attractor.holds(later, np.array([c]))
    return gone & np.isfinite(starts).all(axis=1)


def _widest_run(s: np.ndarray, gone: np.ndarray) -> tuple[float, float]:
    """Return the centre and the half-width of the longest run of positions whose orbits left."""
    first, last = max(np.flatnonzero(np.diff(np.r_[0, gone, 0])).reshape(-1, 2), key=np.ptp)
    return (s[first] + s[last - 1]) / 2, (s[min(last, len(s) - 1)] - s[max(first - 1, 0)]) / 2


def _quickest_leak(attractor: Ensemble, edge: Edge, s: np.ndarray, c: float) -> Leak | None:
    """Return the leak among the sorted positions from which orbits leave soonest."""
    starts = edge(s, c)
    gone = _have_left(attractor, starts, c, _HORIZONS[-1])
    for steps in _HORIZONS if gone.any() else ():
        early = gone.copy()
        early[gone] = _have_left(attractor, starts[gone], c, steps)
        if early.any():
            return Leak(c, *_widest_run(s, early), steps)
    return None


def _closed_leaks(
    attractor: Ensemble, edge: Edge, way: int, later: float
) -> tuple[list[Leak], bool]:
    """Close leak after leak, each before the last. Tell too whether no further one was found."""
    everywhere = (np.arange(_SURVEYED) + 0.5) * 2 / _SURVEYED
    # What leaves long before the crisis was never in the attractor.
    before = later - way * _EARLIEST
    outside = _have_left(attractor, edge(everywhere, before), before, _HORIZONS[3])
    everywhere = everywhere[~ndimage.binary_dilation(outside, iterations=8)]
    closed: list[Leak] = []
    leak = _quickest_leak(attractor, edge, everywhere, later) if len(everywhere) else None
    while leak and len(closed) < _MOST_LEAKS:
        closed.append(best := _closed(attractor, edge, leak, way))
        beside = best.centre + np.outer(4.0 ** -np.arange(3, 15), np.linspace(-1, 1, 256))
        s = np.unique(np.append(everywhere, beside))
        trials = (_quickest_leak(attractor, edge, s, best.c - way * gap) for gap in _GAPS)
        leak = next(filter(None, trials), None)
    return closed, leak is None


def _closed(attractor: Ensemble, edge: Edge, leak: Leak, way: int) -> Leak:
    """Follow a leak back against `way`, to the last share at which it is open."""
    step = 1e-5
    drift = 0.0  # of the centre, for each share
    for _ in range(_MOST_TRIALS):
        c = leak.c - way * step
        centre = leak.centre + drift * step
        s = centre + np.linspace(-2, 2, _ZOOMED) * (leak.width + abs(drift * step) / 4)
        starts = edge(s, c)
        for steps in (leak.steps, leak.steps + _LINGERING // 8, leak.steps + _LINGERING):
            if (gone := _have_left(attractor, starts, c, steps)).any():
                middle, width = _widest_run(s, gone)
                drift = (middle - leak.centre) / step
                leak = Leak(c, middle, width, steps)
                step = min(2 * step, 0.01)
                break
        else:
            step /= 4
        if step < _CLOSED or not 0 < leak.c < 1:
            break
    return leak


def _cycles_along(
    attractor: Ensemble, source: Saddle | None, orbit: np.ndarray, c: float
) -> Iterator[tuple[int, Saddle]]:
    """Yield the saddles on the basin's boundary that an orbit stays beside, each with the step."""
    scaled = attractor.scaled
    # An orbit on an unstable manifold first lingers beside its own saddle.
    own = source.cycle if source else orbit[:1]
    departure = int((scaled.distance(orbit[:, None], own).min(axis=1) > 0.05).argmax())
    returns = []
    for period in range(1, min(_LONGEST_PERIOD, len(orbit) // 2)):
        gaps = np.nan_to_num(scaled.distance(orbit[period:], orbit[:-period]), nan=np.inf)
        gaps[:departure] = np.inf
        returns.append((gaps.min() * period, int(gaps.argmin()), period))
    for _, time, period in sorted(returns)[:8]:
        cycle = Saddle(scaled, orbit[time], np.array([c]), period).polished()
        if not (cycle and cycle.is_saddle and scaled.distance(cycle.point, orbit[time]) < 0.02):
            continue
        beside = cycle.point + 1e-7 * np.outer([1, -1], cycle.unstable[1])
        is_shortest = (scaled.distance(cycle.cycle[1:], cycle.point) > 1e-7).all()
        if is_shortest and _have_left(attractor, beside, c, 100 + 40 * period).any():
            yield time, cycle


def _contact(
    attractor: Ensemble, edge: Edge, source: Saddle | None, leak: Leak, way: int
) -> Connection | DomainContact | None:
    """Return the tangency at which a leak closes, if its orbit shows one."""
    scaled = attractor.scaled
    c = np.array([leak.c])
    start = edge(np.array([leak.centre]), leak.c)
    orbit = scaled.paths(start, c, leak.steps + 4 * _LINGERING)[0]
    origin = source and source.moved(c)
    for time, cycle in _cycles_along(attractor, origin, orbit, leak.c):
        if origin or not source:
            touching = TangencyEquations(Connection(orbit[: time + 1], origin, cycle))
            exact = continuation.correct(touching, touching.first, None)
            if exact and abs(exact[0][-1] - leak.c) < 1e-6:
                return touching.connection(exact[0])
    orbit = orbit[~np.isnan(orbit[:, 0])]
    is_undefined = 0 < len(orbit) <= leak.steps and abs(orbit[-1]).max() < 10
    within = confirmation(attractor, c, np.array([way])) if is_undefined else None
    return DomainContact(orbit, c, scaled) if within and within <= 1e-5 else None


def leaking_contact(
    attractor: Ensemble, source: Saddle | None, way: int, later: float
) -> tuple[Connection | DomainContact, bool] | None:
    """Return the earliest contact of the source's unstable manifold, or of the critical curve.

    The search goes back from the share `later`. The flag tells whether nothing leaks before it.
    """
    if (edge := _unstable_edge(source) if source else _critical_edge(attractor)) is None:
        return None
    leaks, is_complete = _closed_leaks(attractor, edge, way, later)
    for leak in reversed(leaks):
        if contact := _contact(attractor, edge, source, leak, way):
            return contact, is_complete and leak is leaks[-1]
    return None
