"""Coexisting attractors and their basins."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxdyn.attractors import basin_entropy
from jaxdyn.attractors.matching import ESCAPED, MOST_SETS, UNDECIDED, Attractor, AttractorCatalog
from jaxdyn.engine.batch import job_of, run_points
from jaxdyn.engine.grid import Grid, check_memory
from jaxdyn.engine.messages import PRESERVES_VOLUME
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import InputError, choice, count, interval
from jaxdyn.maps.map import Map
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.system import System

_BATCH = 2**19  # starts whose last states are held at once


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Basins(Result):
    """`labels` holds, for each start, its attractor's `label`, -1 (escaped) or -2 (undecided).

    `repelling` lists sets that starts inside an invariant axis end on, but that repel across it.
    """

    model: str
    variables: tuple[str, ...]
    attractors: tuple[Attractor, ...]
    repelling: tuple[Attractor, ...]
    escaped: float
    undecided: float
    basin_entropy: float  # these three are NaN for random starts
    boundary_entropy: float
    uncertainty_exponent: float
    notes: tuple[str, ...]
    starts: dict[str, np.ndarray] = dataclasses.field(metadata=BULK)
    labels: np.ndarray = dataclasses.field(metadata=BULK)
    # The independent variables that all starts share, which make these basins a slice.
    held: dict[str, float] = dataclasses.field(default_factory=dict, metadata=BULK)
    names: tuple[str, ...] = dataclasses.field(default=(), metadata=BULK)  # by label, in pictures

    def table(self) -> Table:
        rows: list[list[object]] = [
            [
                a.label,
                a.regime,
                a.period or None,
                f"{a.fraction:.4f}",
                a.exponents,
                a.state,
                remarks(a),
            ]
            for a in (*self.attractors, *self.repelling)
        ]
        others = {"escaped": (ESCAPED, self.escaped), "undecided": (UNDECIDED, self.undecided)}
        for name, (label, share) in others.items():
            rows += [[label, name, None, f"{share:.4f}", None, None, ""]] * (share > 0)
        title = (
            f"{self.model}: {len(self.attractors)} attractor(s) from {self.labels.size:,} starts"
        )
        measures = {
            "basin entropy": self.basin_entropy,
            "boundary entropy": self.boundary_entropy,
            "uncertainty exponent": self.uncertainty_exponent,
        }
        title += "".join(f", {k} {show(v, 4)}" for k, v in measures.items() if not np.isnan(v))
        header = ["label", "regime", "period", "fraction", "exponents", "a point", "remarks"]
        return Table(title, header, rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import grid, records, series

        sets = (*self.attractors, *self.repelling)
        if self.labels.shape == tuple(map(len, self.starts.values())):
            labels = grid(self.starts, [("label", self.labels)])
        else:
            starts = np.column_stack(list(self.starts.values()))
            labels = series([({"label": self.labels}, list(self.starts), starts)])
        points = series(({"label": a.label}, self.variables, a.points) for a in sets)
        return {"attractors": records(sets), "labels": labels, "points": points}


def remarks(attractor: Attractor) -> str:
    said = [f"{show(attractor.extinct)} extinct"] * bool(attractor.extinct)
    said += ["negative population"] * (not attractor.feasible)
    return "; ".join(said + ["repels across its axis"] * (not attractor.attracting))


@accepts_model_keywords
def basins(
    model: Map,
    axes: Mapping[str, ArrayLike] | None = None,
    *,
    samples: int | None = None,
    seed: int = 0,
    transient: int = 1000,
    steps: int = 2000,
    shortcut: bool = True,
    exponents: int | None = None,
    entropy_box: int | None = None,
    device: str = "auto",
    backend: str = "auto",
    progress: bool | None = None,
) -> Basins:
    """Find the attractors that a set of starts reaches, and label each start.

    `axes` maps state variables to the values of a grid; other variables keep their initial values.
    With `samples`, starts are random instead, and `axes` maps variables to (low, high). Without
    `axes` they are drawn from the model's box. Entropies use boxes of `entropy_box` starts a side.
    """
    gridded = tuple(axes or ()) if samples is None else ()
    system = prepare(model, spare=gridded).reduced()
    dynamics = system.dynamics
    grid = starting_points(system, axes, samples, seed)
    size = dynamics.size
    for i, name in zip(system.space.dependent, system.conserved_names):
        if model.variables[i] in gridded:
            raise InputError(
                f"{name} keeps the level of the initial state, so {model.variables[i]} cannot vary "
                "freely too. Drop that axis."
            )
    settings = Settings.checked(size, transient, steps, exponents, shortcut)
    shape = [length for length in grid.shape if length > 1]
    side = min([5, *shape]) if entropy_box is None else entropy_box
    if entropy_box is not None and (grid.paired or not shape):
        raise InputError("Entropies need a grid of starts. Give x=LO:HI:N, or drop the box size.")
    side = count("entropy_box", side, 1, min(shape, default=5))
    pool = Pool(device, backend=backend)
    region = Region.of(system)
    catalog = AttractorCatalog(system, region.scale, settings, pool)
    labels = np.empty(grid.shape, np.int16)
    title = f"Following {grid.size:,} starts on {pool.for_job(job_of(system, grid, settings))}"
    with progress_bar(title, grid.size, progress) as advance:
        for block in grid.blocks(grid.block_shape(_BATCH * 4 // max(4, size))):
            labels[block] = _label(catalog, grid[block], settings, advance)
    found, labels = _ranked(catalog, labels)
    measures = [np.nan] * 3
    if shape and not grid.paired:
        plane = labels.reshape(shape)
        measures = [
            *basin_entropy.entropies(plane, side),
            basin_entropy.uncertainty_exponent(plane),
        ]
    escaped, undecided = (float(np.mean(labels == label)) for label in (ESCAPED, UNDECIDED))
    notes = list(system.notes)
    if len(catalog.sets) >= MOST_SETS:
        notes.append(f"The search stopped at {MOST_SETS} attractors; further starts are undecided.")
    elif catalog.is_conservative and not found:
        notes.append(PRESERVES_VOLUME)
    elif catalog.underflows > undecided * labels.size / 2:
        notes.append(
            "From the undecided starts, a population becomes zero by rounding. Write the map for "
            "the logarithms of the populations."
        )
    elif undecided > 0.01:
        notes.append(
            "Undecided starts have not settled, which a longer transient mends, or lie on orbits "
            "that do not attract."
        )
    if catalog.extinctions:
        notes.append(
            f"Of the escaped starts, {catalog.extinctions:,} did not grow without bound: a "
            "population died out, and the map is undefined without it."
        )
    attracting, repelling = (tuple(a for a in found if a.attracting is b) for b in (True, False))
    independent = (model.variables[i] for i in dynamics.independent)
    held = {name: model.initial[name] for name in independent if name not in grid.axes}
    if held:
        notes.append(f"These basins are a slice: every start has {show(held)}.")
    return Basins(
        model=model.name,
        variables=model.variables,
        attractors=attracting,
        repelling=repelling,
        escaped=escaped,
        undecided=undecided,
        basin_entropy=measures[0],
        boundary_entropy=measures[1],
        uncertainty_exponent=measures[2],
        notes=tuple(notes),
        starts=grid.axes,
        labels=labels,
        held=held,
    )


def starting_points(
    system: System, axes: Mapping[str, ArrayLike] | None, samples: int | None, seed: int
) -> Grid:
    model = system.model
    for name in axes or {}:
        if name in model.parameters:
            raise InputError(f"{name} is a parameter. To vary it, use basin_fractions.")
        choice("variable", name, model.variables)
    if axes and samples is None:
        grid = Grid.checked(model, axes)
        check_memory("The basin map", 16 * grid.size, "Use fewer starts.")
        return grid
    samples = count("samples", 4096 if samples is None else samples, 1, 10**7)
    check_memory("The starts", 16 * samples * len(model.variables), "Use fewer samples.")
    random = np.random.default_rng(count("seed", seed, 0, 2**63))
    box = {name: interval(name, ends) for name, ends in (axes or {}).items()}
    points = Region.of(system, box, reach=2).sample(samples, random)
    drawn = dict(zip(model.variables, points.T))
    independent = [model.variables[i] for i in system.space.independent]
    names = [name for name in axes or independent if name in independent] or independent
    return Grid({name: drawn[name] for name in names}, paired=True)


def _label(
    catalog: AttractorCatalog, grid: Grid, settings: Settings, advance: Callable[[float], None]
) -> np.ndarray:
    outcome = run_points(catalog.system, grid.flat(), settings, catalog.pool, advance)
    labels = catalog.label(outcome)
    slow = np.arange(grid.size)
    for stretch in (10, 30, 100):
        # Slow orbits go on, the longer the fewer they are, at a third of the first round's cost.
        is_open = (labels[slow] == UNDECIDED) & (outcome.period == 0) & ~outcome.underflowed
        unsettled = np.flatnonzero(is_open)
        if not unsettled.size or (catalog.is_conservative and not catalog.sets):
            break
        slow = slow[unsettled]
        length = settings.transient + settings.steps
        more = min(stretch * length, max(grid.size * length / 3, 1e8) / slow.size)
        longer = dataclasses.replace(settings, transient=int(2 * more / 3), steps=int(more / 3) + 1)
        outcome = catalog.run(outcome.state.T[unsettled], longer)
        labels[slow] = catalog.label(outcome)
    return labels.reshape(grid.shape)


def _ranked(catalog: AttractorCatalog, labels: np.ndarray) -> tuple[list[Attractor], np.ndarray]:
    """Number the sets by where they lie, so that labels do not depend on the order of discovery."""
    counts = np.bincount(labels.ravel() - UNDECIDED, minlength=len(catalog.sets) + 2)[2:]

    def place(old: int) -> tuple[float, ...]:
        known = catalog.sets[old]
        centre = (known.points / catalog.scale).mean(axis=0).round(6 if known.period else 1)
        return not known.attracting, known.regime, known.period, *centre

    order = sorted(np.flatnonzero(counts).tolist(), key=place)
    renumbered = np.array([*[UNDECIDED] * len(counts), UNDECIDED, ESCAPED], np.int16)
    renumbered[order] = range(len(order))
    found = [
        catalog.attractor(catalog.sets[old], new, float(counts[old] / labels.size))
        for new, old in enumerate(order)
    ]
    return found, renumbered[labels]
