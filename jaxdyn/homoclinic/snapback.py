"""Snap-back repellers, which imply chaos by Marotto's theorem in its corrected form.

The map must expand a whole ball about the fixed point p, in some norm. A point z in that ball must
land exactly on p, along an orbit on which no Jacobian is singular.
"""

import dataclasses

import numpy as np
import scipy.linalg

from jaxdyn.errors import count
from jaxdyn.maps.map import Map
from jaxdyn.numerics.newton import eagerly, newton
from jaxdyn.periodic.saddles import Saddle, SaddleCycle, cycles_at
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scaled import ScaledSystem

_BEAM = 48
_STARTS = 16
_BALL_SAMPLES = 4096
_MOST_SOURCES = 6


@dataclasses.dataclass(frozen=True)
class Hypothesis:
    name: str
    value: float
    holds: bool


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Snapback(Result):
    """`point` lands on the repeller after `steps` steps, along `orbit`.

    It lies within `radius` of it in the norm |norm @ u|, for u in the independent variables.
    """

    model: str
    variables: tuple[str, ...]
    found: bool
    repeller: SaddleCycle | None
    point: dict[str, float] | None = None
    steps: int | None = None
    radius: float | None = None
    norm: np.ndarray | None = None
    conditions: tuple[Hypothesis, ...] = ()
    orbit: np.ndarray | None = None
    notes: tuple[str, ...] = ()

    def table(self) -> Table:
        if not (self.found and self.repeller and self.point):
            return Table(f"{self.model}: no snap-back repeller was found", [], [])
        point = ", ".join(f"{name}={value:.15g}" for name, value in self.point.items())
        title = (
            f"{self.model}: {show(self.repeller.state)} is a snap-back repeller; {point} lands on "
            f"it after {self.steps} steps"
        )
        rows = [[each.name, show(each.value, 6), each.holds] for each in self.conditions]
        return Table(title, ["condition", "value", "holds"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import path, records

        return {
            "summary": records([self]),
            "orbit": path(self.variables, self.orbit),
            "conditions": records(self.conditions),
        }


@accepts_model_keywords
def snapback(model: Map, *, period: int = 1, max_steps: int = 200) -> Snapback:
    """Search for a snap-back point of a repelling fixed point, or cycle, nearest the initial state.

    Expansion is checked at 4096 points of the ball, which is strong evidence and no proof. Nor does
    `found=False` prove that there is no such point.
    """
    scaled = ScaledSystem(prepare(model))
    max_steps = count("max_steps", max_steps, 2, 10_000)
    period = scaled.system.checked_period(period)
    notes = scaled.system.notes
    with np.errstate(all="ignore"), progress_bar("Searching for a snap-back repeller"):
        cycles = cycles_at(scaled, scaled.own, period)
        sources = [each for each in cycles if each.dimensions[0] == scaled.size][:_MOST_SOURCES]
        for ball in map(_Ball, sources):
            if ball.radius and (orbit := ball.way_back(max_steps)) is not None:
                return ball.result(model, orbit, notes)
            notes += (f"No way back was found to {show(scaled.named(ball.source.point))}.",)
    if sources:
        places = "; ".join(show(scaled.named(each.point)) for each in sources)
        note = (
            f"No preimage of {places} with {box_text(scaled.region.box)} comes back near it within "
            f"{max_steps} steps. An invertible map has none. Raise max_steps, or move further into "
            "chaos."
        )
    else:
        note = (
            f"The theorem needs a {scaled.system.cycle_name(period)} with every "
            f"multiplier outside the unit circle, and none of the {len(cycles)} with "
            f"{box_text(scaled.region.box)} is such. Try another period, or `tangency` for a "
            "saddle."
        )
    repeller = sources[0].described() if sources else None
    return Snapback(
        model=model.name,
        variables=model.variables,
        found=False,
        repeller=repeller,
        notes=(note, *scaled.system.notes),
    )


class _Ball:
    """A ball that the map expands: there |A u| - |(J - A) u| > |u|, in a norm adapted to A."""

    def __init__(self, source: Saddle) -> None:
        self.source = source
        self.scaled = source.scaled
        n = source.scaled.size
        self.A = self.linear(source.point[None])[1][0]
        shrunk = np.linalg.inv(self.A) * abs(source.multipliers[-1]) ** 0.9
        form = scipy.linalg.solve_discrete_lyapunov(shrunk.T, np.eye(n))
        self.norm = np.linalg.cholesky(form / np.linalg.norm(form, 2)).T
        random = np.random.default_rng(0)
        inverse = np.linalg.inv(self.norm)
        unit = random.normal(size=(_BALL_SAMPLES, n))
        unit /= np.linalg.norm(unit, axis=1, keepdims=True)
        unit[::2] *= random.random((_BALL_SAMPLES // 2, 1))
        least = np.linalg.svd(self.norm @ self.A @ inverse, compute_uv=False)[-1]
        for self.radius in [*0.5 ** np.arange(1.0, 24), 0.0]:
            slopes = self.linear(source.point + self.radius * unit @ inverse.T)[1]
            changes = np.nan_to_num(self.norm @ (slopes - self.A) @ inverse, nan=1e9)
            self.expansion = least - np.linalg.svd(changes, compute_uv=False).max()
            if self.expansion > 1 + (least - 1) / 4:
                break

    def linear(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.scaled.linear(y, self.source.c, self.source.period)[:2]

    def distance(self, y: np.ndarray) -> np.ndarray:
        return np.linalg.norm(
            self.scaled.space.difference(y, self.source.point) @ self.norm.T, axis=1
        )

    def preimages(
        self, points: np.ndarray, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return distinct preimages in the box, and the number of the point that each maps to."""
        scaled = self.scaled
        p = self.source.point
        each = _STARTS * max(1, _BEAM // len(points))
        starts = scaled.points(scaled.region.seeds(len(points) * each, random))
        starts[1::3] = p + random.normal(size=starts[1::3].shape)
        starts[::each] = p + scaled.space.difference(points, p) @ np.linalg.inv(self.A).T
        goals = np.repeat(np.arange(len(points)), each)

        def evaluate(y: np.ndarray, _: object) -> tuple[float, np.ndarray, np.ndarray]:
            images, slopes = self.linear(y)
            r = scaled.space.difference(images, points[goals])
            sound = abs(np.linalg.det(slopes)) > 1e-9
            slopes = np.where(sound[:, None, None], slopes, np.eye(scaled.size))
            move = np.linalg.solve(slopes, r[..., None])[..., 0]
            move /= np.maximum(1, abs(move).max(axis=1, keepdims=True))
            return 1.0, sound & (abs(r).max(axis=1) < 1e-13), y - move

        end = newton(evaluate, starts, lambda _: True, 25, loop=eagerly)
        inside = scaled.region.contains(
            scaled.states(end.following), scaled.dynamics.space.angle_periods
        )
        good = end.detail & inside & (scaled.distance(end.following, p) > 1e-6)
        _, first = np.unique(
            scaled.space.embedded(end.following[good]).round(7), axis=0, return_index=True
        )
        return end.following[good][first], goals[good][first]

    def way_back(self, max_steps: int) -> np.ndarray | None:
        """Return an orbit from within the ball to the repeller, through the tree of preimages."""
        orbits = self.source.point[None, None]
        random = np.random.default_rng(0)
        for _ in range(max_steps):
            points, parents = self.preimages(orbits[:, 0], random)
            order = np.argsort(self.distance(points))[:_BEAM]
            orbits = np.concatenate([points[order, None], orbits[parents[order]]], axis=1)
            if not len(orbits):
                return None
            if self.distance(orbits[0, :1])[0] < self.radius:
                return orbits[0]
        return None

    def result(self, model: Map, orbit: np.ndarray, notes: tuple[str, ...]) -> Snapback:
        scaled = self.scaled
        source = self.source
        images, slopes = self.linear(orbit[:-1])
        values = {
            "least modulus of a multiplier, above 1": abs(source.multipliers[-1]),
            "least expansion in the ball, above 1": self.expansion,
            "distance of the point over the radius, below 1": self.distance(orbit[:1])[0]
            / self.radius,
            "largest error of a step to the repeller, near 0": scaled.distance(
                images, orbit[1:]
            ).max(),
            "least |det J| along the orbit, above 0": abs(np.linalg.det(slopes)).min(),
        }
        a, b, c, d, e = values.values()
        holds = map(bool, (a > 1, b > 1, c < 1, d < 1e-11, e > 0))
        conditions = tuple(map(Hypothesis, values, map(float, values.values()), holds))
        return Snapback(
            model=model.name,
            variables=model.variables,
            found=all(each.holds for each in conditions),
            repeller=source.described(),
            point=scaled.named(orbit[0]),
            steps=(len(orbit) - 1) * source.described().period,
            radius=float(self.radius),
            norm=self.norm / scaled.scale,
            conditions=conditions,
            orbit=scaled.dynamics.space.wrapped(scaled.states(orbit)),
            notes=notes,
        )
