"""All families of closed curves along one parameter: where each begins, and why it ends."""

import dataclasses
from fractions import Fraction

import numpy as np

from jaxdyn.bifurcation.branches import bifurcations
from jaxdyn.results.table import show
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.tori import curve_continuation, initial_guess
from jaxdyn.tori.curve_continuation import CurveStep, Family
from jaxdyn.tori.fourier_curve import FourierCurve
from jaxdyn.tori.mode_locking import Line, locked_within

_MOST_TONGUES = 6  # that one family is carried across
_AHEAD = 0.002 * 1.5 ** np.arange(11)  # shares of the range at which a rough curve is looked past


@dataclasses.dataclass(frozen=True)
class Locking:
    """A tongue that interrupts a family. It has fewer than two `ends` if it leaves the range."""

    ratio: tuple[int, int]
    ends: tuple[float, ...]


class CurveBranches:
    def __init__(self, scaled: ScaledSystem, rotation: float | None, preserves_area: bool) -> None:
        self.scaled = scaled
        [self.name] = scaled.ranges
        self.unknown = ("unfolding" if preserves_area else "rotation", "c")
        self.families: list[Family] = []
        self.born: list[float] = []
        self.locked: list[Locking] = []
        self.notes: list[str] = []
        if not (preserves_area or scaled.size == 1):
            self.from_neimark_sacker_points()
        for share in () if self.families else (*scaled.own, 0.0, 0.5, 1.0):
            c = np.array([share])
            if rotation is None:
                loop = initial_guess.from_orbit(
                    scaled, scaled.start, c, most=curve_continuation.MOST_UNKNOWNS
                )
            else:
                loop = initial_guess.with_rotation(scaled, c, rotation)
            if loop:
                for way in (w for w in (-1, 1) if 0 <= share + 1e-6 * w <= 1):
                    self.follow(CurveStep.along(loop, self.unknown, way).step(0))
                break

    def from_neimark_sacker_points(self) -> None:
        scaled = self.scaled
        for point in bifurcations(scaled.system.model, scaled.ranges).points:
            if point.kind != "neimark_sacker":
                continue
            self.born.append(point.parameters[self.name])
            c = scaled.shares(point.parameters)
            y = scaled.points(np.array([*point.state.values()]))
            ends = [each.loops[-1] for each in self.families if each.end == "point"]
            if any(abs(end.c - c) < 0.01 and scaled.distance(end.centre, y) < 0.01 for end in ends):
                continue
            centre = FourierCurve(scaled, y[None], np.zeros(scaled.size), 0.0, c)
            first = curve_continuation.born_at(centre, self.unknown) if point.side else None
            if first is None:
                why = ", ".join(point.flags) or "Newton's method fails"
                self.notes.append(f"No curve is followed from {show(point.parameters)}: {why}.")
            self.follow(first)

    def follow(self, first: CurveStep | None) -> None:
        for _ in range(_MOST_TONGUES):
            if first is None:
                return
            self.families.append(family := curve_continuation.follow(first, 0, 1))
            last = family.loops[-1]
            before = family.loops[-2:][0]
            where = f"{self.name} = {self.scaled.values(last.c)[self.name]:.8g}"
            if family.end == "limit":
                self.notes.append(f"The limit of steps was reached at {where}. Narrow the range.")
            if family.end != "rough":
                return
            way = np.sign(last.c[0] - before.c[0]) or np.sign(first.speed)
            first = self.past_rough_stretch(last, way, where)

    def past_rough_stretch(self, last: FourierCurve, way: float, where: str) -> CurveStep | None:
        """Say why no smooth curve follows the last one. Return the next, if orbits show one."""
        scaled = self.scaled
        on_it = last.points(1)[0]
        if self.unknown[0] == "unfolding" or last.normal_exponent > 0:
            cause = "breaks down" if self.unknown[0] == "unfolding" else "locks or breaks down"
            self.notes.append(f"Past {where} the curve is too rough to resolve: it {cause} there.")
            return None
        shares = [share for share in last.c[0] + way * _AHEAD if 0 <= share <= 1]
        far = None
        while shares:
            c = np.array([shares.pop(0)])
            ratio = initial_guess.locked_ratio(scaled, on_it, c)
            if ratio is not None and far is None:
                if (far := self.lock(ratio, on_it, c, way)) is None:
                    continue
                where = f"the {ratio} tongue"
                if not (shares := [s for s in far + way * _AHEAD[::2] if 0 <= s <= 1]):
                    return None
            elif ratio is None and (far is not None or len(shares) % 4 == 0):
                loop = initial_guess.from_orbit(
                    scaled, on_it, c, most=curve_continuation.MOST_UNKNOWNS
                )
                if loop and (first := CurveStep.along(loop, self.unknown, way).step(0)):
                    return first
        self.notes.append(
            f"Past {where} the curve is too wrinkled to resolve, and no smooth one was found "
            "further on: it breaks down."
        )
        return None

    def lock(self, ratio: Fraction, y: np.ndarray, c: np.ndarray, way: float) -> float | None:
        """Record a tongue that is new, and return the share at which it ends."""
        if any(each.ratio == ratio.as_integer_ratio() for each in self.locked):
            return None
        line = Line(self.scaled, self.scaled.states(y))
        if not (found := locked_within(line, ratio, (c[0], c[0]))):
            return None
        folds = found.folds[:1] + found.folds[1:][-1:]
        self.locked.append(Locking(ratio.as_integer_ratio(), tuple(float(f[-1]) for f in folds)))
        return found.span[int(way > 0)]
