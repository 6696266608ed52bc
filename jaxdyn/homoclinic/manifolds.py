"""The one-dimensional stable and unstable manifolds of a saddle cycle."""

import dataclasses

import numpy as np

from jaxdyn.errors import NotApplicableError, positive_number
from jaxdyn.homoclinic.stable_manifold import stable_branches
from jaxdyn.homoclinic.unstable_manifold import Grown, Ruler, unstable_branch
from jaxdyn.maps.map import Map
from jaxdyn.periodic.saddles import Saddle, SaddleCycle, reached_saddle
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.text import words

_LENGTH = 12  # by default, in the variables' sizes


@dataclasses.dataclass(frozen=True, eq=False)
class ManifoldBranch:
    """`points` runs outwards from the cycle's point number `origin`. `end` says why it stops."""

    kind: str
    origin: int
    length: float
    end: str
    points: np.ndarray


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Manifolds(Result):
    model: str
    variables: tuple[str, ...]
    saddle: SaddleCycle
    branches: tuple[ManifoldBranch, ...]
    notes: tuple[str, ...]
    attractor: np.ndarray = dataclasses.field(metadata=BULK)  # states, for the picture
    angle_ranges: dict[str, tuple[float, float]] = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        rows = [[b.kind, b.origin, show(b.length, 6), len(b.points), b.end] for b in self.branches]
        title = (
            f"{self.model}: manifolds of the saddle {words.cycle(self.saddle.period)} at "
            f"{show(self.saddle.state)}, with multipliers {show(self.saddle.multipliers)}"
        )
        return Table(title, ["branch", "from point", "length", "points", "it"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import series

        pieces = (
            ({"branch": i, "kind": b.kind}, self.variables, b.points)
            for i, b in enumerate(self.branches)
        )
        return {"branches": series(pieces)}


@accepts_model_keywords
def manifolds(model: Map, *, period: int = 1, length: float | None = None) -> Manifolds:
    """Return the branches of the saddle that Newton reaches from the initial state.

    Each branch is a polyline of Euclidean length `length`, unless it ends sooner; by default it
    is about twelve times the variables' sizes. A manifold of more dimensions than one is left out.
    """
    return grown_manifolds(model, period, length, ("unstable", "stable"))


def grown_manifolds(
    model: Map, period: int, length: float | None, kinds: tuple[str, ...]
) -> Manifolds:
    scaled = ScaledSystem(prepare(model))
    if scaled.size < 2:
        raise NotApplicableError("A map of one variable has no saddles. See `cycles` or `crisis`.")
    period = scaled.system.checked_period(period)
    reach = _LENGTH / period**0.5 if length is None else positive_number("length", length)
    saddle, notes = reached_saddle(scaled, period)
    if 1 not in saddle.dimensions:
        raise NotApplicableError(
            f"The saddle at {show(scaled.named(saddle.point))} has manifolds of "
            f"{' and '.join(map(str, saddle.dimensions))} dimensions, and only curves are computed."
        )
    branches = []
    with np.errstate(all="ignore"), progress_bar("Growing manifolds", period) as advance:
        for i in range(period):
            ruler = Ruler(saddle.phase(i), reach, euclidean=length is not None)
            if saddle.dimensions[0] == 1 and "unstable" in kinds:
                grown = [unstable_branch(ruler.saddle, sign, ruler) for sign in (1, -1)]
                branches += [_branch("unstable", i, each, ruler) for each in grown]
            if saddle.dimensions[1] == 1 and "stable" in kinds:
                grown = stable_branches(ruler.saddle, ruler)
                branches += [_branch("stable", i, each, ruler) for each in grown]
            advance(1)
    for kind, dimension in zip(("unstable", "stable"), saddle.dimensions):
        if dimension > 1:
            notes.append(f"The {kind} manifold has {dimension} dimensions, and is left out.")
    if _folds(saddle, branches):
        notes.append(
            "The map is not invertible. Its stable set can have further pieces that are not joined "
            "to the saddle; these are not computed."
        )
    return Manifolds(
        model=model.name,
        variables=model.variables,
        saddle=saddle.described(),
        branches=tuple(branches),
        notes=(*notes, *scaled.system.notes),
        attractor=_attractor(saddle),
        angle_ranges=scaled.system.angle_ranges,
    )


def _branch(kind: str, origin: int, grown: Grown, ruler: Ruler) -> ManifoldBranch:
    scaled = ruler.saddle.scaled
    length = dataclasses.replace(ruler, euclidean=True).steps(grown.points).sum()
    states = scaled.dynamics.space.wrapped(scaled.states(grown.points))
    return ManifoldBranch(kind, origin, float(length), grown.end.value, states)


def _folds(saddle: Saddle, branches: list[ManifoldBranch]) -> bool:
    scaled = saddle.scaled
    points = scaled.points(np.vstack([each.points[::50] for each in branches]))
    points = np.vstack([saddle.point, points[scaled.distance(points, saddle.point) < 10]])
    signs = np.sign(np.linalg.det(np.nan_to_num(scaled.linear(points, saddle.c)[1])))
    return bool((signs != signs[0]).any() or not signs[0])


def _attractor(saddle: Saddle) -> np.ndarray:
    """Return where orbits end that start at the initial state or beside the saddle."""
    scaled = saddle.scaled
    step = 1e-4 * saddle.unstable[1]
    starts = np.array([scaled.start, saddle.point + step, saddle.point - step])
    points = scaled.paths(starts, saddle.c, 4000)[:, 1000:].reshape(-1, scaled.size)
    return scaled.states(points[scaled.distance(points, saddle.point) < 100])
