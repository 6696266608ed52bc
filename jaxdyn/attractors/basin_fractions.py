"""Attractors along a parameter, matched from one value to the next."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from jaxdyn.attractors.basins import basins, starting_points
from jaxdyn.attractors.matching import Attractor
from jaxdyn.engine.grid import Grid
from jaxdyn.errors import InputError
from jaxdyn.maps.map import Map, parameter_index
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.trajectory import skip, trajectories

_STAGES = 9  # values from one to the next, along which a quickly moving attractor is carried


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class BasinFractions(Result):
    """`fractions[i, j]` is the share of attractor j at `values[i]`; j is its `label` throughout."""

    model: str
    parameter: str
    values: np.ndarray
    attractors: tuple[tuple[Attractor, ...], ...]
    fractions: np.ndarray
    escaped: np.ndarray
    undecided: np.ndarray  # with the starts that stay on a repelling set
    names: tuple[str, ...] = dataclasses.field(default=(), metadata=BULK)  # by label, in pictures

    def history(self, label: int) -> tuple[np.ndarray, str]:
        """Return the values at which an attractor exists, and what it is along them."""
        members = [a for found in self.attractors for a in found if a.label == label]
        kinds = [f"period {a.period}" if a.period > 1 else a.regime for a in members]
        kinds = list(dict.fromkeys(kinds))
        text = ", ".join(kinds if len(kinds) <= 3 else [*kinds[:2], "...", kinds[-1]])
        extinct = set.intersection(*(set(a.extinct) for a in members))
        text += f" ({show(sorted(extinct))} extinct)" if extinct else ""
        text += "" if any(a.feasible for a in members) else " (negative population)"
        return self.values[self.fractions[:, label] > 0], text

    def table(self) -> Table:
        rows = []
        for label, shares in enumerate(self.fractions.T):
            values, kinds = self.history(label)
            rows.append([label, values[0], values[-1], f"{shares.max():.4f}", kinds])
        several = np.flatnonzero(np.diff(np.r_[0, (self.fractions > 0).sum(axis=1) > 1, 0]))
        spans = [
            f"{self.values[i]:.6g} to {self.values[j - 1]:.6g}" for i, j in several.reshape(-1, 2)
        ]
        where = f"coexist for {self.parameter} = {', '.join(spans)}" if spans else "never coexist"
        header = ["label", "from", "to", "largest fraction", "regimes"]
        return Table(f"{self.model}: attractors {where}", header, rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import by_variable, grid, records

        names = [f"attractor_{j}" for j in range(self.fractions.shape[1])]
        shares = by_variable(names, self.fractions)
        shares += [("escaped", self.escaped), ("undecided", self.undecided)]
        rows = (
            {"parameters": {self.parameter: value}, "": each}
            for value, attractors in zip(self.values, self.attractors)
            for each in attractors
        )
        return {
            "fractions": grid({self.parameter: self.values}, shares),
            "attractors": records(rows),
        }


@accepts_model_keywords
def basin_fractions(
    model: Map,
    along: Mapping[str, ArrayLike],
    axes: Mapping[str, ArrayLike] | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> BasinFractions:
    """Run `basins` from the same starts at each value of one parameter, and match the attractors.

    An attractor keeps its label if an orbit from it, at the next value, ends on an attractor near
    it. `axes`, `samples`, `seed` and further options are those of `basins`.
    """
    sweep = Grid.checked(model, along).axes
    if len(sweep) != 1:
        raise InputError("Attractors are followed along one parameter. Fix the others.")
    [(name, values)] = sweep.items()
    parameter_index(model, name)
    system = prepare(model, sweep).reduced()
    middle = system.replace(**{name: values[len(values) // 2]})
    if not axes:
        axes = Region.of(middle, reach=2).box
        samples = samples or 4096
    starting_points(system, axes, samples, seed)
    scale = Region.of(middle).scale
    labels = 0
    history: list[tuple[Attractor, ...]] = [()]
    escaped = []
    with progress_bar(f"Following attractors along {name}", len(values), progress) as advance:
        for before, value in itertools.pairwise([values[0], *values]):
            here = model.replace(**{name: value})
            found = basins(here, axes, samples=samples, seed=seed, progress=False, **options)
            inherited = matched(here, history[-1], found.attractors, scale)
            if len(inherited) < min(len(history[-1]), len(found.attractors)):
                way = [
                    model.replace(**{name: v}) for v in np.linspace(before, value, _STAGES)[1:-1]
                ]
                moved = [_carried(each, way, scale) for each in history[-1]]
                inherited = max(inherited, matched(here, moved, found.attractors, scale), key=len)
            # An attractor with a small basin is missed at some values, and then met again.
            latest = {a.label: a for earlier in history for a in earlier}
            absent = [a for label, a in latest.items() if label not in inherited.values()]
            for j, new in enumerate(found.attractors):
                like = [a for a in absent if _is_alike(a, new, scale)]
                if like and j not in inherited:
                    inherited[j] = like[-1].label
                    absent.remove(like[-1])
            for j in range(len(found.attractors)):
                if j not in inherited:
                    inherited[j] = labels
                    labels = labels + 1
            pairs = enumerate(found.attractors)
            history.append(tuple(dataclasses.replace(a, label=inherited[j]) for j, a in pairs))
            escaped.append(found.escaped)
            advance(1)
    fractions = np.zeros((len(values), labels))
    for row, attractors in zip(fractions, history[1:]):
        row[[a.label for a in attractors]] = [a.fraction for a in attractors]
    undecided = np.maximum(0, 1 - fractions.sum(axis=1) - escaped).round(12)
    return BasinFractions(
        model=model.name,
        parameter=name,
        values=values,
        attractors=tuple(history[1:]),
        fractions=fractions,
        escaped=np.array(escaped),
        undecided=undecided,
    )


def _carried(attractor: Attractor, way: list[Map], scale: np.ndarray) -> Attractor:
    """Move an attractor through the models in between, for as long as it changes gradually."""
    for model in way:
        path = _continued(model, attractor, scale)
        if np.isnan(path).any():
            break
        moved = dataclasses.replace(attractor, points=path)
        if not matched(model, [attractor], [moved], scale):
            break
        attractor = moved
    return attractor


def _continued(model: Map, attractor: Attractor, scale: np.ndarray) -> np.ndarray:
    """Return where an orbit from beside an attractor settles in another model."""
    system = prepare(model).reduced()
    dynamics = system.dynamics
    theta = system.theta
    start = attractor.points[0] + 1e-6 * scale * (attractor.points[0] != 0)
    return trajectories(dynamics, skip(dynamics, start, theta, 2000)[None], theta, 256)[0]


def _is_alike(old: Attractor, new: Attractor, scale: np.ndarray) -> bool:
    """Tell whether two attractors lack the same populations, and lie in much the same place."""
    if old.extinct != new.extinct or old.feasible != new.feasible:
        return False
    ends = [np.array([a.points.min(axis=0), a.points.max(axis=0)]) for a in (old, new)]
    if old.extinct:
        return bool(
            (ends[0][0] <= ends[1][1] + 0.3 * scale).all()
            and (ends[1][0] <= ends[0][1] + 0.3 * scale).all()
        )
    return old.period == new.period and bool((abs(ends[0] - ends[1]) < 0.1 * scale).all())


def matched(
    model: Map, old: Sequence[Attractor], new: Sequence[Attractor], scale: np.ndarray
) -> dict[int, int]:
    """Return the old label of each new attractor that continues an old one."""
    if not old or not new:
        return {}
    dynamics = prepare(model).dynamics
    trees = [KDTree(dynamics.space.embedded(a.points, scale)) for a in new]

    # In many dimensions a tree is no quicker than comparing all points, so fewer are looked up.
    most = 256 if dynamics.size <= 8 else 16

    def distance(points: np.ndarray, tree: KDTree) -> float:
        return float(tree.query(dynamics.space.embedded(points[:most], scale))[0].mean())

    cost = np.full((len(old), len(new)), 1e6)
    for i, attractor in enumerate(old):
        path = _continued(model, attractor, scale)
        if not np.isnan(path).any():
            j = int(np.argmin([distance(path, tree) for tree in trees]))
            # An attractor far out moves by more than the usual scales.
            size = max(1, np.abs(trees[j].data).max(), np.abs(attractor.points / scale).max())
            cost[i, j] = distance(attractor.points, trees[j]) / size
    pairs = zip(*linear_sum_assignment(cost))
    return {int(j): old[i].label for i, j in pairs if cost[i, j] < 0.3}
