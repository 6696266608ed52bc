"""The points of a scan, and how they are cut into blocks."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.pool import SMALL_CHUNK
from jaxdyn.errors import InputError
from jaxdyn.maps.map import Map, check_names, dynamics_of
from jaxdyn.system.system import System

MAX_AXIS = 10**7
MAX_POINTS = 10**10
MAX_IN_MEMORY = 4 * 2**30  # bytes of one result

Block = tuple[slice, ...]


@dataclasses.dataclass(frozen=True)
class Grid:
    """Every combination of the axes' values or, if `paired`, their values side by side."""

    axes: dict[str, np.ndarray]
    paired: bool = False
    # Of a block: where it begins in the whole grid, and the shape of that.
    corner: tuple[int, ...] = ()
    whole: tuple[int, ...] = ()

    @classmethod
    def checked(cls, model: Map, axes: Mapping[str, ArrayLike], paired: bool = False) -> "Grid":
        dynamics_of(model)
        if not isinstance(axes, Mapping) or not axes:
            raise InputError(
                "Give at least one axis: NAME=LO:HI:N, or {'name': np.linspace(...)} in Python."
            )
        check_names(model, axes)
        grid = cls({name: _axis(name, values) for name, values in axes.items()}, paired)
        if paired and len({len(values) for values in grid.axes.values()}) > 1:
            raise InputError("Paired arrays differ in length. Give each one value for each point.")
        if grid.size > MAX_POINTS:
            raise InputError(
                f"The grid has {grid.size:,} points; the limit is {MAX_POINTS:,}. Use fewer values."
            )
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(values) for values in self.axes.values())
        return lengths[:1] if self.paired else lengths

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def block_shape(self, points: int) -> tuple[int, ...]:
        """Return a block of at most `points`, with whole trailing axes where they fit."""
        shape = []
        for length in reversed(self.shape):
            intervals = -(-length // max(1, points))
            shape.append(-(-length // intervals))
            points //= length
        return tuple(reversed(shape))

    def blocks(self, shape: tuple[int, ...]) -> Iterator[Block]:
        corners = (range(0, length, step) for length, step in zip(self.shape, shape))
        for corner in itertools.product(*corners):
            yield tuple(slice(i, min(i + s, n)) for i, s, n in zip(corner, shape, self.shape))

    def tapering_blocks(self, points: int, threads: int) -> list[Block]:
        """Return blocks of at most `points` that shrink at the end, so threads finish together."""
        whole = list(self.blocks(self.block_shape(points)))
        blocks = []
        left = self.size
        while whole:
            block = whole.pop(0)
            lengths = [cut.stop - cut.start for cut in block]
            size = math.prod(lengths)
            axis = int(np.argmax(np.array(lengths) > 1))
            if size > max(left / (2 * threads), SMALL_CHUNK) and threads > 1:
                cut = block[axis]
                middle = block[axis].start + lengths[axis] // 2
                halves = slice(cut.start, middle), slice(middle, cut.stop)
                whole[:0] = [(*block[:axis], half, *block[axis + 1 :]) for half in halves]
            else:
                blocks.append(block)
                left -= size
        return blocks

    def __getitem__(self, block: Block) -> "Grid":
        cuts = block * len(self.axes) if self.paired else block
        axes = {k: values[cut] for (k, values), cut in zip(self.axes.items(), cuts)}
        corner = tuple(a + (cut.start or 0) for a, cut in zip(self._corner, block))
        return Grid(axes, self.paired, corner, self.whole or self.shape)

    @property
    def _corner(self) -> tuple[int, ...]:
        return self.corner or (0,) * len(self.shape)

    def numbers(self) -> np.ndarray:
        """Return the position of each point in the whole grid, in C order."""
        places = (np.arange(a, a + length) for a, length in zip(self._corner, self.shape))
        return np.ravel_multi_index(np.ix_(*places), self.whole or self.shape).ravel()

    def flat(self) -> "Grid":
        """Return the same points side by side, in C order."""
        if self.paired:
            return self
        spread = np.meshgrid(*self.axes.values(), indexing="ij", copy=False)
        return Grid({name: values.ravel() for name, values in zip(self.axes, spread)}, paired=True)

    def sample(self, points: int) -> "Grid":
        """Return some of the points, side by side, from all over the grid."""
        chosen = np.random.default_rng(0).integers(self.size, size=min(points, self.size))
        places = [chosen] * len(self.axes) if self.paired else np.unravel_index(chosen, self.shape)
        return Grid({k: values[i] for (k, values), i in zip(self.axes.items(), places)}, True)

    def orbits(self, system: System) -> tuple[Columns, Columns]:
        """Return a row of parameter values and a row for the start of each point, in C order."""
        ones = [1] * len(self.shape)
        given = {
            k: np.full(ones, v, float)
            for k, v in {**system.parameters, **system.model.initial}.items()
        }
        spread = self.axes.values() if self.paired else np.ix_(*self.axes.values())
        given |= dict(zip(self.axes, spread))
        given |= {lag: given[name] for lag, name in system.model._tied_lags if lag not in self.axes}
        values = tuple(given.values())
        split = len(system.parameters)
        theta, starts = Columns(self.shape, values[:split]), Columns(self.shape, values[split:])
        if system.ordinary is None:
            return theta, starts
        hidden = system.hidden_parameters(rows := theta.rows(), self.numbers())
        return Columns.of(rows, hidden), Columns.of(starts.rows())


def check_memory(what: str, size: int, mend: str) -> None:
    if size > MAX_IN_MEMORY:
        raise InputError(
            f"{what} would take {size / 2**30:,.1f} GiB of memory; the limit is "
            f"{MAX_IN_MEMORY // 2**30} GiB. {mend}"
        )


def _axis(name: str, given: Any) -> np.ndarray:
    if isinstance(given, tuple) and len(given) in (2, 3):
        raise InputError(
            f"The axis {name} is the tuple {given}, which could be a range or the values. "
            "Give np.linspace(low, high, n), or the values as a list."
        )
    try:
        too_long = len(given) > MAX_AXIS
        values = np.empty(0) if too_long or np.iscomplexobj(given) else np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(
            f"The axis {name} is not an array of numbers. To fix a value, use model.replace."
        ) from None
    if too_long:
        raise InputError(f"The axis {name} is past the limit of {MAX_AXIS:,} values. Use fewer.")
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(
            f"The axis {name} is empty, nested or not finite. Give a flat array of real numbers."
        )
    return values
