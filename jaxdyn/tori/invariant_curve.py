"""Closed invariant curves: one at the model's own values, or their families along a parameter."""

import dataclasses
from typing import overload

import numpy as np

from jaxdyn.errors import InputError, SearchError
from jaxdyn.maps.map import Box, Map, parameter_ranges
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.tori import initial_guess
from jaxdyn.tori.curve_branches import CurveBranches, Locking
from jaxdyn.tori.fourier_curve import FourierCurve
from jaxdyn.tori.tongues import Ratio, rotation_target

# Points of a curve.
_DRAWN = 4096
_DRAWN_IN_A_FAMILY = 256


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class InvariantCurve(Result):
    """`points` and `mean` are over equal steps of the angle that the map turns rigidly.

    A curve that is `locked` has a `ratio`, its cycle as `points`, and no area or normal exponent.
    """

    model: str
    status: str  # smooth or locked
    rotation_number: float
    ratio: tuple[int, int] | None
    mean: dict[str, float]
    area: float
    normal_exponent: float
    residual: float  # the largest failure of invariance, in the variables' sizes
    notes: tuple[str, ...]
    points: np.ndarray

    def table(self) -> Table:
        names = ("rotation_number", "mean", "area", "normal_exponent")
        rows = [[name.replace("_", " "), getattr(self, name)] for name in names]
        if self.ratio:
            title = "the curve is locked at {}/{}".format(*self.ratio)
            return Table(f"{self.model}: {title}", ["what", "value"], rows[:2])
        nature = "neutral" if not abs(self.normal_exponent) > 1e-9 else "attracting"
        nature = "repelling" if self.normal_exponent > 1e-9 else nature
        title = f"{self.model}: a closed invariant curve, {nature}"
        return Table(title, ["what", "value"], [*rows, ["residual", show(self.residual, 2)]])

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import path, records

        return {"summary": records([self]), "points": path(list(self.mean), self.points)}


@dataclasses.dataclass(frozen=True, eq=False)
class CurveFold:
    """An attracting and a repelling curve meet and vanish."""

    parameters: dict[str, float]
    rotation_number: float
    area: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CurveFamily(Result):
    """Each array has an entry for each curve. `branch` numbers the unbroken stretches."""

    model: str
    parameter: str
    range: tuple[float, float]
    born: tuple[float, ...]  # the Neimark-Sacker points
    folds: tuple[CurveFold, ...]
    locked: tuple[Locking, ...]
    branch: np.ndarray
    values: np.ndarray
    rotation_number: np.ndarray
    mean: dict[str, np.ndarray]
    area: np.ndarray
    normal_exponent: np.ndarray
    notes: tuple[str, ...]
    points: np.ndarray = dataclasses.field(metadata=BULK)  # (curve, point, variable)

    def table(self) -> Table:
        rows: list[list[object]] = [
            [value, "born at a Neimark-Sacker point"] for value in self.born
        ]
        rows += [[fold.parameters[self.parameter], "fold"] for fold in self.folds]
        for each in self.locked:
            ends = zip(each.ends, ("begins", "ends"))
            rows += [
                [value, "locking at {}/{} ".format(*each.ratio) + verb] for value, verb in ends
            ]
        for number in np.unique(self.branch):
            i = np.flatnonzero(self.branch == number)[-1]
            rows.append([self.values[i], f"last curve, turning at {self.rotation_number[i]:.8g}"])
        title = (
            f"{self.model}: {len(self.values)} closed invariant curves, "
            f"{box_text({self.parameter: self.range})}"
        )
        return Table(title, [self.parameter, "event"], sorted(rows))

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records, series

        names = [self.parameter, "rotation_number", "area", "normal_exponent"]
        names += [f"mean_{name}" for name in self.mean]
        columns = [self.values, self.rotation_number, self.area, self.normal_exponent]
        rows = np.column_stack([*columns, *self.mean.values()])
        return {
            "curves": series([({"branch": self.branch}, names, rows)]),
            "points": series(({"curve": i}, list(self.mean), p) for i, p in enumerate(self.points)),
            "folds": records(self.folds),
            "locked": records(self.locked),
        }


@overload
def invariant_curve(
    model: Map, ranges: None = None, *, rotation: Ratio | None = None, innermost: bool = False
) -> InvariantCurve: ...


@overload
def invariant_curve(
    model: Map, ranges: Box, *, rotation: Ratio | None = None, innermost: bool = False
) -> CurveFamily: ...


@accepts_model_keywords
def invariant_curve(
    model: Map,
    ranges: Box | None = None,
    *,
    rotation: Ratio | None = None,
    innermost: bool = False,
) -> InvariantCurve | CurveFamily:
    """Return a closed invariant curve or, with one range, its families from where they are born.

    The curve is the one that the initial state leads to or else, as with `innermost`, the first
    about a focus, which may repel. A map that preserves area has many: `rotation` chooses one.
    """
    ranges = parameter_ranges(model, ranges, (1,)) if ranges else {}
    scaled = ScaledSystem(prepare(model, ranges), ranges)
    target = None if rotation is None else float(rotation_target(rotation))
    with np.errstate(all="ignore"), progress_bar("Solving for closed invariant curves"):
        if target is not None and not _preserves_area(scaled):
            raise InputError(
                "Only a planar map that preserves area has a curve for each rotation number. Leave "
                "it out, or use `tongue` to find the parameter at which the curve turns so."
            )
        if ranges:
            return _family(CurveBranches(scaled, target, _preserves_area(scaled)))
        return _single(scaled, target, innermost)


def _preserves_area(scaled: ScaledSystem) -> bool:
    points = scaled.start + 0.1 * np.random.default_rng(0).random((16, scaled.size))
    areas = np.linalg.det(np.nan_to_num(scaled.linear(points, scaled.own)[1]))
    return scaled.size == 2 and np.allclose(abs(areas), 1, rtol=1e-10)


def _single(scaled: ScaledSystem, target: float | None, innermost: bool) -> InvariantCurve:
    loop = None
    c = scaled.own
    notes = list(scaled.system.notes)
    if target is not None:
        loop = initial_guess.with_rotation(scaled, c, target)
    elif (
        not innermost and (ratio := initial_guess.locked_ratio(scaled, scaled.start, c)) is not None
    ):
        cycle = scaled.paths(scaled.images(scaled.start[None], c, 10**5), c, ratio.denominator)[0]
        notes.append(
            f"Orbits settle on a cycle that turns by {ratio}, so no smooth curve is turned "
            "rigidly. If there is a curve, it is the unstable manifold of the saddle between the "
            f"cycle's points: see `manifolds` with the period {ratio.denominator}, and `tongue`."
        )
        return InvariantCurve(
            model=scaled.system.name,
            status="locked",
            rotation_number=float(ratio),
            ratio=ratio.as_integer_ratio(),
            mean=scaled.named(cycle.mean(axis=0)),
            area=np.nan,
            normal_exponent=np.nan,
            residual=np.nan,
            notes=tuple(notes),
            points=scaled.states(cycle),
        )
    else:
        loop = None if innermost else initial_guess.from_orbit(scaled, scaled.start, c)
        loop = loop or (None if _preserves_area(scaled) else initial_guess.about_focus(scaled, c))
    if loop is None:
        tried = "The orbit from the initial state lies on none, and none grows out of a focus"
        if target is not None:
            tried = (
                f"No orbit above or below the initial state lies on one that turns at {target:g}"
            )
        raise SearchError(
            f"No smooth closed invariant curve was found. {tried}. There may be none, or it has "
            "broken down, or is locked. Give a parameter's range, to follow it from where it is "
            "smooth."
        )
    loop, mean = loop.from_zero(), scaled.dynamics.named(_mean(loop))
    return InvariantCurve(
        model=scaled.system.name,
        status="smooth",
        rotation_number=_anticlockwise(loop),
        ratio=None,
        mean=mean,
        area=loop.area,
        normal_exponent=scaled.system.per_step(loop.normal_exponent),
        residual=loop.residual,
        notes=tuple(notes),
        points=scaled.dynamics.space.wrapped(scaled.states(loop.points(_DRAWN))),
    )


def _mean(loop: FourierCurve) -> np.ndarray:
    """An angle that goes all the way round has no mean."""
    mean = loop.scaled.dynamics.space.wrapped(loop.scaled.states(loop.centre))
    mean[np.compress(loop.winding != 0, loop.scaled.independent)] = np.nan
    return mean


def _anticlockwise(loop: FourierCurve) -> float:
    if loop.winding.any():
        return float(loop.rotation)
    first, second = (loop.series[1] * loop.scaled.scale @ loop.scaled.basis.T)[:2]
    return float((loop.rotation if (first * second.conj()).imag >= 0 else -loop.rotation) % 1)


def _family(branches: CurveBranches) -> CurveFamily:
    scaled = branches.scaled
    families = branches.families
    [(name, ends)] = scaled.ranges.items()
    loops = [loop for each in families for loop in each.loops]
    if not loops:
        raise SearchError(
            f"No smooth closed invariant curve was found for {box_text(scaled.ranges)}: none grows "
            "out of a Neimark-Sacker point there, and no orbit from the initial state lies on one. "
            + " ".join([*branches.notes, "Widen the range, or start on the curve."])
        )
    folds = [loop for each in families for loop in each.folds]
    means = np.array([_mean(loop) for loop in loops])
    return CurveFamily(
        model=scaled.system.name,
        parameter=name,
        range=ends,
        born=tuple(branches.born),
        folds=tuple(CurveFold(scaled.values(f.c), _anticlockwise(f), f.area) for f in folds),
        locked=tuple(branches.locked),
        branch=np.repeat(np.arange(len(families)), [len(each.loops) for each in families]),
        values=np.array([scaled.values(loop.c)[name] for loop in loops]),
        rotation_number=np.array([_anticlockwise(loop) for loop in loops]),
        mean=dict(zip(scaled.system.variables, means.T)),
        area=np.array([loop.area for loop in loops]),
        normal_exponent=scaled.system.per_step(np.array([loop.normal_exponent for loop in loops])),
        notes=(*branches.notes, *scaled.system.notes),
        points=scaled.dynamics.space.wrapped(
            scaled.states(np.array([loop.from_zero().points(_DRAWN_IN_A_FAMILY) for loop in loops]))
        ),
    )
