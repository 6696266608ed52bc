"""Which cycle an attractor collides with, and along which orbit."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxdyn.bifurcation.curves import Curve
from jaxdyn.homoclinic.connecting_orbits import Connection
from jaxdyn.homoclinic.contacts import Touch
from jaxdyn.homoclinic.crisis_1d import Landing, landing_curve, landings
from jaxdyn.homoclinic.crisis_2d import PlanarSearch
from jaxdyn.homoclinic.crisis_ensemble import FINEST_STEP, Ensemble, confirmation
from jaxdyn.homoclinic.tangency import followed
from jaxdyn.periodic.saddles import Saddle, cycles_at
from jaxdyn.results.table import show
from jaxdyn.system.scaled import ScaledSystem

_MOST_TARGETS = 3
_CHECKS = 9
_CLOSE = 1e-4  # after a contact that orbits confirm this closely, no other cycle is tried
_SURE = 1e-6  # a contact that orbits confirm this closely is taken at once

Meeting = Connection | Landing | Touch


class Contact(NamedTuple):
    contact: Meeting
    first: bool
    within: float | None  # share of the range to which orbits confirm it

    def delay(self, lost: np.ndarray, way: int) -> float:
        """Return how long after `lost` the contact comes, as a share of the range."""
        return float(way * (self.contact.c[0] - lost[0]))


def settled_period(attractor: Ensemble) -> int:
    """Return the period of the cycle on which the orbits have settled, or 0."""
    scaled = attractor.scaled
    path = scaled.paths(scaled.images(attractor.points[:1], attractor.c, 10**5), attractor.c, 257)[
        0
    ]
    returns = np.flatnonzero(scaled.distance(path[1:], path[0]) < 1e-9)
    return int(returns[0]) + 1 if returns.size else 0


def _cycles_about(
    last: Ensemble, lost: np.ndarray, way: int, periods: Sequence[int]
) -> tuple[list[Saddle], list[Saddle]]:
    """Return the cycles that lead away from the attractor, nearest first; and those within it."""
    # Past the crisis, orbits from any cycle may leave, so cycles are told apart before it.
    scaled = last.scaled
    before = last.continued(lost - 10 * FINEST_STEP * way) or last
    beyond = last.c + 10 * FINEST_STEP * way
    paths = scaled.paths(np.resize(last.cloud, (1024, scaled.size)), beyond, 256)
    leaving = paths[~last.holds(paths[:, -1], beyond)].reshape(-1, scaled.size)
    seen = np.vstack([last.cloud, leaving[(abs(leaving) < 1e3).all(axis=1)]])
    seeds = np.vstack([last.points, seen[:: len(seen) // 256 + 1]])
    cycles = [each for k in periods for each in cycles_at(scaled, before.c, k, seeds)[:40]]
    if 1 not in periods:
        cycles += cycles_at(scaled, before.c, 1, seeds)
    cycles = [each for each in cycles if each.dimensions == (1, scaled.size - 1)]
    if not cycles:
        return [], []
    starts = [each.point + sign * 1e-6 * each.unstable[1] for each in cycles for sign in (1, -1)]
    ends = scaled.images(np.array(starts), before.c, 2000)
    stays = [pair.all() for pair in before.holds(ends, before.c).reshape(-1, 2)]
    inside = [each for each, stay in zip(cycles, stays) if stay]
    outside = [each for each, stay in zip(cycles, stays) if not stay and each.period in periods]
    # A long cycle has many points, so one of them is more easily near by chance.
    outside.sort(key=lambda each: (scaled.distance(seen, each.point).min() + 1e-4) * each.period**2)
    return outside, [
        each for each in inside if before.neighbourhood.distance(each.cycle).max() < 0.02
    ]


def _confirmed(last: Ensemble, way: int, contact: Meeting, first: bool = True) -> Contact:
    return Contact(contact, first, confirmation(last, contact.c, np.array([way])))


def _on_a_line(last: Ensemble, lost: np.ndarray, way: int, outside: list[Saddle]) -> Contact | None:
    found: list[Contact] = []
    for target in outside[:_MOST_TARGETS]:
        met = [each for reach in (3e-3, 3e-2) for each in landings(last.cloud, target, reach)]
        for landing in sorted(met, key=lambda each: each.steps):
            found.append(_confirmed(last, way, landing))
            if found[-1].within == _SURE:
                return found[-1]
        if any(each.within and each.within <= _CLOSE for each in found):
            break

    def rank(each: Contact) -> tuple[float, bool, float]:
        delay = each.delay(lost, way)
        return (each.within, False, delay) if each.within else (np.inf, delay > 0, abs(delay))

    return min(found, key=rank, default=None)


def _in_the_plane(
    last: Ensemble,
    lost: np.ndarray,
    way: int,
    outside: list[Saddle],
    inside: list[Saddle],
    is_any: bool,
) -> Contact | None:
    search = PlanarSearch(last, lost, way, outside)
    met = search.of_attractor(inside)
    found = met and _confirmed(last, way, *met)
    # An attractor that comes ever closer to a saddle on the boundary follows its manifold.
    target = met and met[0].target
    for saddle in [target] if target and target.is_saddle and is_any else outside[:1]:
        for contact, first in search.of_own_manifold(saddle):
            # But that manifold can also reach the boundary well before the attractor does.
            delay = found.delay(contact.c, way) if found else 0
            if delay > -1e-12 and not (found and found.within and found.within < delay):
                return _confirmed(last, way, contact, first)
    return found


def collision(last: Ensemble, lost: np.ndarray, way: int, periods: Sequence[int]) -> Contact | None:
    """Return the contact that ends the attractor, near `lost`, where orbits begin to leave."""
    outside, inside = _cycles_about(last, lost, way, periods)
    if last.scaled.size == 1:
        return _on_a_line(last, lost, way, outside)
    found = _in_the_plane(last, lost, way, outside, inside, len(periods) > 1)
    target = found and found.contact.target
    return found if len(periods) > 1 or (target and target.period in periods) else None


def crisis_curve(
    contact: Connection | Landing, plane: ScaledSystem, last: Ensemble, notes: list[str]
) -> Curve:
    """Follow the contact through the plane. Say in `notes` where orbits show it to be no crisis."""
    path: Sequence[Connection | Landing]
    if isinstance(contact, Connection):
        curve, path = followed(contact.on(plane), "crisis", notes)
    else:
        c = np.append(contact.c, plane.own[1])
        target = dataclasses.replace(contact.target, scaled=plane, c=c)
        path, failures = landing_curve(dataclasses.replace(contact, target=target))
        for reason, where in failures:
            notes.append(
                f"{reason} at {show(plane.values(where.c))}; the curve is kept up to there."
            )
        values = plane.units.real(np.array([each.c for each in path]))
        states = plane.states(np.array([each.target.point for each in path]))
        curve = Curve("crisis", target.described().period, values, states)
    checked = np.unique(np.linspace(0.03, 0.97, _CHECKS) * (len(path) - 1)).astype(int)
    wrong = [path[i] for i in checked[: len(path) - 1] if not _parts_orbits(path[i], path[i + 1].c)]
    if wrong:
        places = "; ".join(show(plane.values(each.c)) for each in wrong)
        notes.append(
            f"Orbits were run on both sides of the curve at {len(checked)} places. At {places} "
            "they do not confirm it: the contact goes on there, but something else ends the "
            "attractor."
        )
    return curve


def _parts_orbits(contact: Connection | Landing, following: np.ndarray) -> bool:
    """Tell whether there is an attractor just on one side of the curve, and not on the other."""
    scaled = contact.target.scaled
    along = following - contact.c
    across = 3e-3 * along[::-1] * [1, -1] / np.linalg.norm(along)
    early = contact.orbit[: max(1, len(contact.orbit) // 2)]
    starts = early[:, None] + 1e-3 * np.random.default_rng(0).normal(size=(64, scaled.size))
    for side in (across, -across):
        ends = scaled.images(starts.reshape(-1, scaled.size), contact.c + side, 1000)
        ends = ends[(abs(ends) < 1e6).all(axis=1)]
        here = Ensemble.about(scaled, ends, contact.c + side) if len(ends) else None
        if here and not len(here.departures(here.c, 256, 3000)):
            there = contact.c - side
            if not here.continued(there) or len(here.departures(there, 512, 5000)):
                return True
    return False
