"""Branches of cycles along one parameter, with their bifurcation points."""

import dataclasses

import numpy as np

from jaxdyn.bifurcation import coverage
from jaxdyn.bifurcation.branch_switching import CONTINUUM, BranchSearch
from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.bifurcation.memory_thresholds import judged_branch
from jaxdyn.errors import count
from jaxdyn.maps.map import Box, Map, parameter_ranges
from jaxdyn.orbits.observables import Observables, Show
from jaxdyn.periodic.memory_stability import check_fixed_points
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.skeleton import has_memory, skeleton
from jaxdyn.system.system import MAX_SOLVED_PERIOD
from jaxdyn.text import words

_UNCHANGED = "No fixed point that was followed gains or loses its stability. Widen the range."


@dataclasses.dataclass(frozen=True, eq=False)
class Branch:
    """Samples along a branch: the parameter, the cycle's points, and its largest multiplier."""

    period: int
    values: np.ndarray
    states: np.ndarray  # (sample, point of the cycle, variable)
    spectral_radius: np.ndarray  # NaN for a map with memory, which has no multipliers
    verdicts: np.ndarray | None = None  # there, whether each sample is stable

    @property
    def stable(self) -> np.ndarray:
        return self.spectral_radius < 1 if self.verdicts is None else self.verdicts

    @property
    def stable_between(self) -> np.ndarray:
        """Tell for each sample but the last whether the branch is stable up to the next."""
        if self.verdicts is not None:
            return np.asarray(self.verdicts[1:] & self.verdicts[:-1])
        return np.asarray((self.spectral_radius[1:] + self.spectral_radius[:-1]) / 2 < 1 + 1e-9)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Bifurcations(Result):
    model: str
    parameter: str
    range: tuple[float, float]
    variables: tuple[str, ...]
    points: tuple[Point, ...]
    notes: tuple[str, ...]
    branches: tuple[Branch, ...] = dataclasses.field(metadata=BULK)
    panels: int = dataclasses.field(default=3, metadata=BULK)  # variables that a picture shows

    @property
    def has_memory(self) -> bool:
        return any(branch.verdicts is not None for branch in self.branches)

    def table(self) -> Table:
        rows = [
            [
                p.kind,
                p.period,
                show(p.parameters[self.parameter], 12),
                p.state,
                p.coefficient,
                p.slope,
                p.criticality,
                p.side,
                "; ".join(filter(None, [*p.flags, show(p.discriminants), _jump(p)])),
            ]
            for p in self.points
        ]
        header = ["kind", "period", self.parameter, "state", "coefficient", "slope", "criticality"]
        title = (
            f"{self.model}: {len(rows)} bifurcation(s) on {len(self.branches)} branch(es), "
            f"{box_text({self.parameter: self.range})}"
        )
        if self.has_memory:
            return Table(
                title, ["kind", *header[2:4], "remarks"], [[r[0], *r[2:4], r[-1]] for r in rows]
            )
        return Table(title, [*header, "new orbit", "remarks"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records, series

        pieces = (
            (
                {"branch": i, "period": b.period, "point": j, "stable": b.stable},
                [self.parameter, *self.variables, "spectral_radius"],
                np.column_stack([b.values, b.states[:, j], b.spectral_radius]),
            )
            for i, b in enumerate(self.branches)
            for j in range(b.states.shape[1])
        )
        return {"points": records(self.points), "branches": series(pieces)}


def _jump(point: Point) -> str:
    if point.multipliers_across is None:
        return ""
    return f"multipliers {show(point.multipliers)} | {show(point.multipliers_across)}"


@accepts_model_keywords
def bifurcations(
    model: Map,
    ranges: Box,
    *,
    period: int = 1,
    max_period: int | None = None,
    from_initial: bool = False,
    box: Box | None = None,
    show: Show | None = None,
) -> Bifurcations:
    """Follow the cycles of one period over `{parameter: (low, high)}`; classify what they meet.

    Every branch found in the box is followed, or with `from_initial` only the one that Newton
    reaches from the initial state. Up to `max_period`, each flip's doubled cycle is followed too.
    `show` is as for `orbit`: it gives the branches' `states`, and adds to each point's.

    A map with memory has only fixed points, and the points are those where their stability changes.
    """
    parameter_ranges(model, ranges, (1,))
    shown = None if show is None else Observables(model, show)
    found = result_of(surveyed(model, ranges, period, max_period, from_initial, box))
    return _showing(found, shown) if shown else found


def surveyed(
    model: Map,
    ranges: Box,
    period: int,
    max_period: int | None,
    from_initial: bool,
    box: Box | None,
    visible_only: bool = False,
) -> BranchSearch:
    """Return the search once it has followed its branches. More seeds can still be added."""
    [(name, ends)] = parameter_ranges(model, ranges, (1,)).items()
    remembers = has_memory(model, {name: ends})
    system = prepare(skeleton(model), {name: ends}).reduced()
    if remembers:
        check_fixed_points(system, max(period, max_period or 1))
    period = system.checked_period(period)
    longest = period
    if max_period is not None:
        longest = count("max_period", max_period, system.steps(period), MAX_SOLVED_PERIOD)
        longest //= system.steps_per_iterate
    region = Region.of(system.replace(**{name: np.clip(model.parameters[name], *ends)}), box)
    with np.errstate(all="ignore"), progress_bar(f"Following branches along {name}"):
        search = BranchSearch(system, name, ends, region.scale, longest, switching=not from_initial)
        search.visible_only = visible_only
        search.has_memory = remembers
        if from_initial:
            search.from_initial(period)
        else:
            search.from_everywhere(period, box)
    return search


def _showing(found: Bifurcations, shown: Observables) -> Bifurcations:
    def point(p: Point) -> Point:
        values = shown.of(np.array(list(p.state.values())), p.parameters)
        return dataclasses.replace(p, state=p.state | dict(zip(shown.names, values.tolist())))

    def branch(b: Branch) -> Branch:
        return dataclasses.replace(
            b, states=shown.of(b.states, {found.parameter: b.values[:, None]})
        )

    points = tuple(map(point, found.points))
    branches = tuple(map(branch, found.branches))
    return dataclasses.replace(
        found, variables=shown.names, points=points, branches=branches, panels=len(shown.names)
    )


@np.errstate(all="ignore")
def result_of(search: BranchSearch) -> Bifurcations:
    model = search.system.model
    name = search.name
    crossings = [p for p, phases in search.points if not search.is_inherited(p, phases)]
    points = tuple(sorted(crossings, key=lambda p: p.parameters[name]))
    branches = tuple(
        Branch(
            equations.problem.steps,
            np.array([equations.real(sample.u)[-1] for sample in samples]),
            np.array([equations.orbit(sample.u) for sample in samples]),
            np.array([np.abs(sample.detail.multipliers).max() for sample in samples]),
        )
        for equations, samples in search.paths
    )
    absence = _absence(search, points, branches)
    if search.has_memory:
        points, branches = _with_memory(search)
        absence = [note for note in absence if note.startswith("No branch covers")]
        absence += [_UNCHANGED] * bool(branches and not points)
    if any("further multipliers on the unit circle" in point.flags for point in points):
        absence.append(
            "Where several multipliers cross together, as under a symmetry, the branch is followed "
            "on, but the branches that begin there may be missing."
        )
    notes = tuple(dict.fromkeys([*search.omissions, *search.notes, *absence, *search.system.notes]))
    return Bifurcations(
        model=model.name,
        parameter=name,
        range=search.ends,
        variables=model.variables,
        points=points,
        notes=notes,
        branches=branches,
    )


def _with_memory(search: BranchSearch) -> tuple[tuple[Point, ...], tuple[Branch, ...]]:
    points: dict[str, Point] = {}  # two branches meet in a branch point
    branches = []
    for equations, samples in search.paths:
        judged = judged_branch(search, equations, samples)
        points |= {show([p.kind, p.parameters, p.state]): p for p in judged.points}
        values = np.array([equations.real(u)[-1] for u in judged.samples])
        states = np.array([equations.orbit(u) for u in judged.samples])
        branches.append(Branch(1, values, states, values * np.nan, np.array(judged.stable)))
    return tuple(sorted(points.values(), key=lambda p: p.parameters[search.name])), tuple(branches)


def _absence(
    search: BranchSearch, points: tuple[Point, ...], branches: tuple[Branch, ...]
) -> list[str]:
    """Say which kinds of point the branches lack, and what part of the range none covers."""
    if not branches or CONTINUUM in search.omissions:
        return []
    period = min(branch.period for branch in branches)
    spans = [(b.values.min(), b.values.max()) for b in branches if b.period == period]
    covered = coverage.covered(spans, search.ends)
    gaps = coverage.gaps(covered, search.ends)
    notes = []
    can_turn = len(search.system.space.independent) > 1
    possible = [kind for kind in words.CODIMENSION_ONE if kind != "neimark_sacker" or can_turn]
    met = {"fold" if "folds" in point.flags else point.kind for point in points}
    absent = [words.CODIMENSION_ONE[kind] for kind in possible if kind not in met]
    if absent and covered:
        note = f"No {', no '.join(absent)} for {search.name} in {coverage.stretches_text(covered)}"
        best = min(branch.spectral_radius.max() for branch in branches)
        if points or gaps or search.notes or search.omissions:
            note += f", as far as the {len(branches)} branch(es) found were followed"
        else:
            stays = f"stays a sink (largest modulus {best:.4g})" if best < 1 else "keeps its type"
            note += f": the {words.cycle(period)} {stays}. Widen the range"
        notes.append(note + ".")
    if gaps:
        where = coverage.stretches_text(gaps)
        notes.append(f"No branch covers {search.name} in {where}, so nothing is known there.")
    return notes
