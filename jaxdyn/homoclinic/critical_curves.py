"""The critical curves of a planar map that is not invertible.

The map folds the plane along the set LC_-1, across which its Jacobian's determinant changes sign.
The image of that set is the critical curve LC, and further images LC_1, LC_2, ... bound the
attractors. The points on the two sides of LC have different numbers of preimages.
"""

import dataclasses

import contourpy
import numpy as np
from numpy.typing import ArrayLike

from jaxdyn.errors import InputError, NotApplicableError, count
from jaxdyn.homoclinic.connecting_orbits import determinants
from jaxdyn.maps.map import Box, Map
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.system.scales import Region

_SIDE = 601  # of the grid on which the sign is sampled
_STARTS = 60  # along each side, for preimages
_NO_PARAMETERS = np.empty(0)


@dataclasses.dataclass(frozen=True, eq=False)
class CriticalCurve:
    rank: int  # -1 for the fold set, 0 for its image, and so on
    points: np.ndarray  # (point, variable), in order along the curve


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CriticalCurves(Result):
    model: str
    variables: tuple[str, ...]
    box: dict[str, tuple[float, float]]
    curves: tuple[CriticalCurve, ...]
    notes: tuple[str, ...]
    _scaled: ScaledSystem = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        rows = [[each.rank, len(each.points), *each.points[[0, -1]]] for each in self.curves]
        title = f"{self.model}: critical curves from {box_text(self.box)}"
        return Table(title, ["rank", "points", "from", "to"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import series

        pieces = (
            ({"curve": i, "rank": each.rank}, self.variables, each.points)
            for i, each in enumerate(self.curves)
        )
        return {"curves": series(pieces)}

    def preimages(self, state: ArrayLike) -> np.ndarray:
        """Return the states in the box that map to this one, by Newton's method from a grid."""
        scaled = self._scaled
        if np.shape(state) != (len(self.variables),):
            raise InputError(f"A state has {len(self.variables)} numbers. Give one for each.")
        goal = scaled.points(np.asarray(state, float))
        y = _grid(scaled, self.box, _STARTS).reshape(-1, 2)
        low, high = y.min(axis=0), y.max(axis=0)
        with np.errstate(all="ignore"):
            for _ in range(60):
                image, slopes, _ = scaled.linear(y, _NO_PARAMETERS)
                gap = np.nan_to_num(scaled.space.difference(image, goal), nan=1e3)
                y = y - (np.linalg.pinv(np.nan_to_num(slopes)) @ gap[..., None])[..., 0]
                y = np.clip(np.nan_to_num(y), low, high)
        found: list[np.ndarray] = []
        for point in y[scaled.distance(scaled.images(y, _NO_PARAMETERS), goal) < 1e-12]:
            if all(scaled.distance(point, known) > 1e-6 for known in found):
                found.append(point)
        return scaled.states(np.reshape(sorted(found, key=tuple), (-1, 2)))


def _grid(scaled: ScaledSystem, box: Box, side: int) -> np.ndarray:
    """Return points of the shape (side, side, 2)."""
    ends = np.array(list(box.values())) / scaled.scale[:, None]
    x, y = np.linspace(ends[:, 0], ends[:, 1], side).T
    return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)


@accepts_model_keywords
def critical_curves(model: Map, box: Box | None = None, *, images: int = 1) -> CriticalCurves:
    """Return the fold set in the box, its image the critical curve, and `images` further ones."""
    images = count("images", images, 0, 100)
    scaled = ScaledSystem(prepare(model))
    if scaled.size != 2:
        raise NotApplicableError(
            f"Critical curves are for maps of two variables, and {model.name} has {scaled.size}."
        )
    whole = Region.of(scaled.system, box).box
    window = {model.variables[i]: whole[model.variables[i]] for i in scaled.independent}
    with np.errstate(all="ignore"):
        lines = _fold_set(scaled, window)
        curves = [
            CriticalCurve(steps - 1, scaled.states(scaled.images(line, _NO_PARAMETERS, steps)))
            for steps in range(images + 2)
            for line in lines
        ]
    notes = [] if lines else ["The determinant was not seen to change its sign in this box."]
    return CriticalCurves(model.name, model.variables, window, tuple(curves), tuple(notes), scaled)


def _fold_set(scaled: ScaledSystem, box: Box) -> list[np.ndarray]:
    """Contour the determinant on a grid, and then bisect each edge that a contour crosses."""
    grid = _grid(scaled, box, _SIDE)
    cell = grid[1, 1] - grid[0, 0]
    values = determinants(scaled, grid.reshape(-1, 2), _NO_PARAMETERS).reshape(_SIDE, _SIDE)
    # A contour must pass between the points of the grid, even where the determinant is 0 on one.
    sizes = np.clip(
        abs(values), 1e-3 * np.median(abs(values)) + 1e-300, 1e3 * np.median(abs(values)) + 1e-300
    )
    if not ((values > 0).any() and (values < 0).any()):
        return []
    found = []
    for line in contourpy.contour_generator(z=np.where(values > 0, sizes, -sizes).T).lines(0):
        places = np.asarray(line).round(9)
        a, b = (grid[0, 0] + ends(places) * cell for ends in (np.floor, np.ceil))
        is_above = determinants(scaled, a, _NO_PARAMETERS) > 0
        for _ in range(45):
            middle = (a + b) / 2
            like_a = ((determinants(scaled, middle, _NO_PARAMETERS) > 0) == is_above)[:, None]
            a, b = np.where(like_a, middle, a), np.where(like_a, b, middle)
        # The sign changes at a pole too, but nothing folds there.
        gaps = scaled.distance(*(scaled.images(each, _NO_PARAMETERS) for each in (a, b)))
        if np.mean(gaps < 1e-6) > 0.5:
            found.append(a)
    return found
