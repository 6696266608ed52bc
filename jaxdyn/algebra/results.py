"""What `formulas` returns."""

import dataclasses

from jaxdyn.algebra.formula import Formula
from jaxdyn.results.base import Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.text.words import KINDS

_LONGEST_SHOWN = 320  # characters


@dataclasses.dataclass(frozen=True)
class JuryCondition:
    """`formula` is positive where the point is stable. `kind` is what happens where it is zero."""

    kind: str | None
    formula: Formula


@dataclasses.dataclass(frozen=True)
class FixedPoint:
    """A variable without a closed form has the state None, and solves `equations` = 0.

    The point is feasible where all of `feasible` are positive. `value` is the point at the model's
    own parameters, if it is feasible there. A part that could not be derived is None.

    On a line or a surface of fixed points, the `free` variables can have any value. There, and in a
    map that preserves area, a multiplier is always on the unit circle. Then `jury` is None, and no
    multiplier is outside the circle where all of `neutral` are positive.
    """

    state: dict[str, Formula | None]
    equations: tuple[Formula, ...]
    value: dict[str, float] | None
    feasible: tuple[Formula, ...] | None
    jacobian: tuple[tuple[Formula, ...], ...] | None
    jury: tuple[JuryCondition, ...] | None
    control: tuple[JuryCondition, ...] | None
    free: tuple[str, ...] = ()
    multipliers: tuple[Formula, ...] | None = None
    neutral: tuple[JuryCondition, ...] | None = None


@dataclasses.dataclass(frozen=True)
class Threshold:
    """The parameter equals `formula` there or, if `implicit`, makes it zero.

    `point` is a position in `fixed_points`. `value` is for the model's own other parameters, and is
    None if the point has no such bifurcation at those.
    """

    kind: str
    point: int
    formula: Formula
    value: float | None
    remark: str


@dataclasses.dataclass(frozen=True, repr=False)
class Formulas(Result):
    """`definitions` explains names that are not the model's own."""

    model: str
    parameter: str | None
    definitions: dict[str, str]
    fixed_points: tuple[FixedPoint, ...]
    thresholds: tuple[Threshold, ...]
    implicit_thresholds: tuple[Threshold, ...]
    notes: tuple[str, ...]
    R0: Formula | None = None  # of a model with infections

    def lines(self) -> list[tuple[int | None, str, str, Formula, str]]:
        """Return each formula with its point, what it is, and what stands before and after it."""
        lines: list[tuple[int | None, str, str, Formula, str]] = []
        lines += [(None, "reproduction number", "R0 = ", self.R0, "")] if self.R0 else []
        for i, point in enumerate(self.fixed_points):
            rows = [
                ("state", "", f, " has any value")
                if k in point.free
                else ("state", f"{k} = ", f, "")
                for k, f in point.state.items()
                if f
            ]
            rows += [("equation", "", f, " = 0") for f in point.equations]
            rows += [("feasible if", "", f, " > 0") for f in point.feasible or ()]
            for j, row in enumerate(point.jacobian or (), start=1):
                rows += [("Jacobian", f"[{j},{k}] ", f, "") for k, f in enumerate(row, start=1)]
            rows += [("multiplier", "", f, "") for f in point.multipliers or ()]
            for what, conditions in (
                ("stable if", point.jury),
                ("neutral if", point.neutral),
                ("controlled if", point.control),
            ):
                rows += [(what, "", each.formula, " > 0") for each in conditions or ()]
            for each in (t for t in self.thresholds if t.point == i):
                after = (
                    ""
                    if each.value is None or each.formula.sympy.is_Rational
                    else f" = {show(each.value)}"
                )
                after += f" ({each.remark})" if each.remark else ""
                rows.append((KINDS[each.kind], f"{self.parameter} = ", each.formula, after))
            implicit = (t for t in self.implicit_thresholds if t.point == i)
            rows += [(KINDS[each.kind], "", each.formula, " = 0") for each in implicit]
            lines += [(i, *row) for row in rows]
        return lines

    def table(self) -> Table:
        rows: list[list[object]] = []
        for point, what, before, formula, after in self.lines():
            long = len(repr(formula)) > _LONGEST_SHOWN
            text = f"(long: see the JSON){after}" if long else formula.printed(after)
            rows.append([point, what, before + text])
        title = f"{self.model}: formulas for {len(self.fixed_points)} fixed point(s)"
        title += "".join(f", with {name} = {text}" for name, text in self.definitions.items())
        return Table(title, ["point", "what", "formula"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records

        rows = (
            {"point": i, "what": what, "left": before.strip(), "formula": f.text, "latex": f.latex}
            for i, what, before, f, _ in self.lines()
        )
        return {"formulas": records(rows), "thresholds": records(self.thresholds)}
