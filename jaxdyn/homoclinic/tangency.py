"""The first tangencies of a saddle's manifolds along a parameter, and their curves in a plane."""

import dataclasses
import functools
import itertools

import numpy as np

from jaxdyn.bifurcation.curves import Curve, curves_part
from jaxdyn.errors import NotApplicableError, SearchError
from jaxdyn.homoclinic.connecting_orbits import Connection, followed_to_fold, tangency_curve
from jaxdyn.homoclinic.intersections import Finder, crossings, finder, first_tangency
from jaxdyn.homoclinic.stable_manifold import stable_branches
from jaxdyn.homoclinic.unstable_manifold import Ruler, unstable_branch
from jaxdyn.maps.map import Box, Map, parameter_ranges
from jaxdyn.periodic.saddles import Saddle, SaddleCycle, cycles_at, reached_saddle
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scaled import ScaledSystem

_PROBES = 9
_MOST_PARTNERS = 3
_MOST_FOLLOWED = 12


@dataclasses.dataclass(frozen=True, eq=False)
class TangencyPoint:
    """The unstable manifold of `source` touches the stable one of `target` along `orbit`.

    `first` tells whether the two were found not to cross just before.
    """

    kind: str
    parameters: dict[str, float]
    first: bool
    source: SaddleCycle
    target: SaddleCycle
    orbit: np.ndarray


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Tangencies(Result):
    """`points` has the first tangency with each saddle, nearest to the model's own value first."""

    model: str
    variables: tuple[str, ...]
    ranges: dict[str, tuple[float, float]]
    points: tuple[TangencyPoint, ...]
    curves: tuple[Curve, ...]
    notes: tuple[str, ...]
    # For the picture: the unstable and the stable branches at the nearest tangency.
    manifolds: tuple[list[np.ndarray], ...] = dataclasses.field(metadata=BULK)
    angle_ranges: dict[str, tuple[float, float]] = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        rows = [
            [
                p.kind,
                *(show(v, 12) for v in p.parameters.values()),
                p.first,
                p.source.state,
                p.target.state,
            ]
            for p in self.points
        ]
        header = ["kind", *self.ranges, "first", "unstable manifold of", "stable manifold of"]
        return Table(f"{self.model}: tangencies with {box_text(self.ranges)}", header, rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records

        return {"points": records(self.points), "curves": curves_part(self.curves, self.ranges)}


@accepts_model_keywords
def tangency(model: Map, ranges: Box, *, period: int = 1) -> Tangencies:
    """Return the first tangencies, from the model's own value, of a saddle of a planar map.

    The saddle is the one that Newton reaches from the initial state. Its manifolds are tried
    against each other, and against those of the nearest other saddles. With two ranges the search
    is along the first, and the nearest tangency is followed through the plane.
    """
    ranges = parameter_ranges(model, ranges, (1, 2))
    plane = ScaledSystem(prepare(model, ranges), ranges)
    if plane.size != 2:
        raise NotApplicableError(
            f"Tangencies are computed for maps of two variables, and {model.name} has {plane.size}."
        )
    scaled = first_line(plane)
    period = plane.system.checked_period(period)
    with np.errstate(all="ignore"), progress_bar("Searching for tangencies"):
        saddle, notes = reached_saddle(scaled, period)
        found = _search(saddle, notes)
        nearest = found[0][0]
        curves = []
        if len(plane.ranges) == 2:
            curves = [followed(nearest.on(plane), nearest.kind, notes)[0]]
        points = tuple(_point(each.on(plane), first) for each, first in found)
        drawn = () if curves else _manifolds(nearest)
    notes += plane.system.notes
    return Tangencies(
        model=model.name,
        variables=model.variables,
        ranges=plane.ranges,
        points=points,
        curves=tuple(curves),
        notes=tuple(notes),
        manifolds=drawn,
        angle_ranges=plane.system.angle_ranges,
    )


def first_line(plane: ScaledSystem) -> ScaledSystem:
    """Return the scaled system along the first range, through the model's own values."""
    name = next(iter(plane.ranges))
    return plane.varying({name: plane.ranges[name]}, **plane.values(plane.own))


def _search(saddle: Saddle, notes: list[str]) -> list[tuple[Connection, bool]]:
    scaled = saddle.scaled
    [own] = saddle.c
    others = [each for k in {1, saddle.period} for each in cycles_at(scaled, saddle.c, k)]
    others = [each for each in others if each.is_saddle and not each.is_same(saddle)]
    pairs = [(saddle, saddle)]
    for other in others[:_MOST_PARTNERS]:
        pairs += [(saddle, other), (other, saddle)]
    shares = sorted({own, *np.linspace(1e-4, 1 - 1e-4, _PROBES)}, key=lambda s: abs(s - own))
    finders = [functools.cache(finder(*pair)) for pair in pairs]
    found = [onset for find in finders if (onset := _onset(find, shares))]
    if not found:
        folds = (_nearest_fold(*pair, shares) for pair in pairs)
        found = [(fold, False) for fold in itertools.islice(filter(None, folds), 1)]
    if not found:
        seen = "no crossing was seen"
        if any(find(own) for find in finders):
            seen = "none of the short connecting orbits ends in the range"
        raise SearchError(
            f"No tangency was found for {box_text(scaled.ranges)}. The manifolds of the saddle at "
            f"{show(scaled.named(saddle.point))} and of {min(len(others), _MOST_PARTNERS)} "
            f"other(s) were tried at {len(shares)} values, and "
            f"{seen}. "
            "Longer ones were not tried. Widen the range, or start beside another saddle."
        )
    found.sort(key=lambda each: (not each[1], abs(each[0].c[0] - own)))
    for each, first in found:
        if not first:
            notes.append(
                f"The {each.kind} tangency at {show(scaled.values(each.c))} is not the first: the "
                "manifolds cross on both sides of it. It is the nearest to the model's own value "
                "among the short connecting orbits; seen from within a horseshoe, that is the last "
                "tangency. To find the first, widen the range to where they do not cross."
            )
    return found


def _onset(find: Finder, shares: list[float]) -> tuple[Connection, bool] | None:
    """Return the tangency between the model's own share and the nearest that differs from it."""
    own = find(shares[0])
    for share in shares[1:]:
        if (there := find(share)) and not own:
            best, first = first_tangency(find, there, shares[0])
        elif own and not there:
            best, first = first_tangency(find, own, share)
        else:
            continue
        return (best, first) if best else None
    return None


def _nearest_fold(source: Saddle, target: Saddle, shares: list[float]) -> Connection | None:
    """Follow each short connection both ways, and return the fold nearest the model's own value."""
    for share in shares[:3]:
        origin, there = (each.moved(np.array([share])) for each in (source, target))
        if not (origin and there and origin.is_saddle and there.is_saddle):
            continue
        # The point at which an orbit is furthest from the saddles tells it from the others.
        distinct = {
            tuple(each.orbit[each.excursion.argmax()].round(6)): each
            for each in crossings(origin, there, every=True)
        }
        followed_ones = list(distinct.values())[:_MOST_FOLLOWED]
        ends = [followed_to_fold(each, way) for each in followed_ones for way in (-1, 1)]
        if folds := [end for end, is_fold in ends if is_fold and 0 <= end.c[0] <= 1]:
            return min(folds, key=lambda end: abs(end.c[0] - shares[0]))
    return None


def followed(tangency: Connection, kind: str, notes: list[str]) -> tuple[Curve, list[Connection]]:
    """Return the curve of a tangency, and its members. Say in `notes` where it was lost."""
    scaled = tangency.target.scaled
    path, failures = tangency_curve(tangency)
    for reason, where in failures:
        notes.append(
            f"{reason} at {show(scaled.values(where.c))}, where the saddle's multipliers are "
            f"{show(where.target.multipliers)}; the curve is kept as far as it got."
        )
    values = scaled.units.real(np.array([each.c for each in path]))
    states = scaled.states(np.array([each.target.point for each in path]))
    return Curve(kind, tangency.target.described().period, values, states), path


def _manifolds(connection: Connection) -> tuple[list[np.ndarray], ...]:
    def rulers(saddle: Saddle) -> list[Ruler]:
        return [Ruler(saddle.phase(i), 8 / saddle.period, False) for i in range(saddle.period)]

    assert connection.source is not None
    unstable = [unstable_branch(r.saddle, s, r) for r in rulers(connection.source) for s in (1, -1)]
    stable = [each for r in rulers(connection.target) for each in stable_branches(r.saddle, r)]
    scaled = connection.target.scaled
    return tuple(
        [scaled.dynamics.space.wrapped(scaled.states(each.points)) for each in grown]
        for grown in (unstable, stable)
    )


def _point(found: Connection, first: bool) -> TangencyPoint:
    scaled = found.target.scaled
    assert found.source is not None
    ends = (found.source.described(), found.target.described())
    orbit = scaled.states(found.orbit)
    orbit = scaled.dynamics.space.wrapped(orbit)
    return TangencyPoint(found.kind, scaled.values(found.c), first, *ends, orbit)
