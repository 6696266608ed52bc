"""The fixed points or cycles of a model in a box, with their stability."""

import dataclasses

import numpy as np

from jaxdyn.compiler.cpu import LARGEST_NATIVE
from jaxdyn.errors import count
from jaxdyn.maps.map import Box, Map
from jaxdyn.periodic.memory_stability import check_fixed_points, type_codes, unstable_roots
from jaxdyn.periodic.multipliers import STABILITIES
from jaxdyn.periodic.search import Cycle, CycleSearch
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.skeleton import has_memory, orders_at, skeleton

_MOST_STARTS = 2**19
_BRIEF_STARTS = 2048


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Cycles(Result):
    model: str
    period: int
    box: dict[str, tuple[float, float]]
    cycles: tuple[Cycle, ...]
    notes: tuple[str, ...]
    orders: tuple[float, ...] = dataclasses.field(default=(), metadata=BULK)  # with memory

    def table(self) -> Table:
        what = "fixed point(s)" if self.period == 1 else f"cycle(s) of period {self.period}"
        rows = [
            [
                each.states[0],
                each.eigenvalues if self.orders else each.multipliers,
                each.stability + ", continuum" * each.continuum,
            ]
            for each in self.cycles
        ]
        values = "eigenvalues of the differences' Jacobian" if self.orders else "multipliers"
        title = f"{self.model}: {len(rows)} {what} with {box_text(self.box)}"
        return Table(title, ["state", values, "type"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records

        rows = (
            {"cycle": i, "period": c.period, "point": j, "state": state}
            | {"stability": c.stability, "continuum": c.continuum, "multipliers": c.multipliers}
            | ({"eigenvalues": c.eigenvalues} if self.orders else {})
            for i, c in enumerate(self.cycles)
            for j, state in enumerate(c.states)
        )
        return {"cycles": records(rows)}


@accepts_model_keywords
def cycles(
    model: Map, box: Box | None = None, *, period: int = 1, starts: int | None = None
) -> Cycles:
    """Return the cycles of least period `period` that have a point in the box, stable or not.

    `box` maps variables to (low, high); for the others the model's own box or a default holds.
    The search ends when new starts only meet known cycles, or after `starts` of them: by default
    524,288, or fewer where that would take more than about a minute.
    """
    remembers = has_memory(model)
    system = prepare(skeleton(model)).reduced()
    if remembers:
        check_fixed_points(system, period)
    iterates = system.checked_period(period)
    region = Region.of(system, box)
    search = CycleSearch(system, region, iterates)
    period = system.steps(iterates)
    notes = []
    budget = (
        search.affordable(_MOST_STARTS) if starts is None else count("starts", starts, 1, 10**9)
    )
    with progress_bar(f"Searching for cycles of period {period}"):
        complete = search.run(budget)
    if search.is_full:
        notes.append(f"The search stopped at {len(search.orbits):,} cycles. Shrink the box.")
    elif not complete:
        notes.append(
            f"The search was still meeting new cycles after {budget:,} starts, so some may be "
            "missing. Raise `starts`, or shrink the box."
        )
    found = search.cycles()
    orders = tuple(orders_at(model, system.theta).tolist()) if remembers else ()
    found = tuple(_with_memory(search, each, orders) if orders else each for each in found)
    notes += [f"{show(each.states[0])} {each.remark}." for each in found if each.remark][:10]
    if not found:
        notes.append("Newton's method found none from any start. Try another box.")
    return Cycles(
        model=model.name,
        period=period,
        box=region.box,
        cycles=found,
        notes=(*notes, *system.notes),
        orders=orders,
    )


def brief_starts(model: Map) -> int | None:
    """Return `starts` for a search that is one step of many. A network has countless saddles."""
    size = len(model.variables)
    return max(16, _BRIEF_STARTS * LARGEST_NATIVE // size) if size > LARGEST_NATIVE else None


def _with_memory(search: CycleSearch, point: Cycle, orders: tuple[float, ...]) -> Cycle:
    """Judge a fixed point anew, since its multipliers hold for the order 1 only."""
    J = search.newton(point.points, 1)[2] - np.eye(len(orders))
    [code] = type_codes(unstable_roots(J, np.array([orders])), len(search.dynamics.independent))
    return dataclasses.replace(
        point,
        multipliers=np.empty(0),
        eigenvalues=point.multipliers - 1,
        stability=STABILITIES[code] if np.isfinite(point.multipliers).all() else point.stability,
    )
