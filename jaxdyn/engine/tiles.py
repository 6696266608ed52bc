"""Running a function of one orbit over many: tiles on the device, fixed-width launches."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.engine.device import Tuning, tuning_for
from jaxdyn.engine.stepper import LARGEST_WRITTEN_OUT, ArrayStepper, ScalarStepper, Stepper
from jaxdyn.maps.dynamics import Dynamics

TILE_AXIS = "tile"
_COMPILING = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Program:
    """Everything that compiled code depends on. Grid sizes and values are not part of it."""

    dynamics: Dynamics
    swept: tuple[int, ...]  # the parameters that differ from orbit to orbit
    dtype: np.dtype
    tuning: Tuning
    columns: int  # tangent vectors

    @property
    def written_out(self) -> bool:
        return self.dynamics.size <= LARGEST_WRITTEN_OUT

    @property
    def shape(self) -> tuple[int, int]:
        """Return the tile and the launch width, both narrower for a large system."""
        tile, width = self.tuning.tile, self.tuning.width
        if self.written_out:
            return tile, width
        shrink = 1 << (self.dynamics.size * (self.columns + 6) // 32).bit_length()
        tile = max(1, tile // shrink)
        return tile, max(tile, width // shrink)

    def stepper(self, theta: Sequence[Any]) -> Stepper:
        if self.written_out:
            return ScalarStepper(self.dynamics, theta, self.dtype, self.tuning.fuse)
        return ArrayStepper(self.dynamics, theta, self.dtype, self.columns)


# lane(program, stepper, numbers of one orbit, *arguments) -> any tree of results for that orbit
Lane = Callable[..., Any]


@dataclasses.dataclass(frozen=True)
class Family:
    """A map at many parameter values, on one device."""

    dynamics: Dynamics
    theta: np.ndarray  # the values that all orbits share
    swept: tuple[int, ...]
    values: np.ndarray  # of the swept parameters: (len(swept), orbits)
    device: Any

    def take(self, orbits: np.ndarray) -> "Family":
        return dataclasses.replace(self, values=self.values.take(orbits, axis=1))

    def program(self, dtype: Any, columns: int) -> Program:
        tuning = tuning_for(self.device.platform)
        return Program(self.dynamics, self.swept, np.dtype(dtype), tuning, columns)

    def launch(self, lane: Lane, columns: int, rows: np.ndarray, *arguments: Any) -> np.ndarray:
        """Apply `lane` to each column of `rows`, which must have at least one."""
        program = self.program(rows.dtype, columns)
        tile, width = program.shape
        shared, height = self.theta.astype(rows.dtype), len(rows)
        pieces = []
        for first in range(0, rows.shape[1], width):
            used = min(width, rows.shape[1] - first)
            tiles = -(-used // tile)
            buffer = _aligned((height + len(self.swept), width), rows.dtype)
            buffer[:height, :used] = rows[:, first : first + used]
            buffer[height:, :used] = self.values[:, first : first + used]
            buffer[:, used : tiles * tile] = buffer[:, used - 1 : used]
            inputs: Any = (buffer, shared, np.int64(tiles), *arguments)
            with _COMPILING:
                shapes = tuple((np.shape(each), each.dtype) for each in inputs)
                run = _compiled(lane, program, self.device, shapes)
            pieces.append((run(*inputs), used))
        # Waiting only now lets the device start on one piece while the next is filled.
        return np.concatenate([np.asarray(piece)[:, :used] for piece, used in pieces], axis=1)


def _aligned(shape: tuple[int, int], dtype: np.dtype) -> np.ndarray:
    """Return an array that starts on a cache line, which JAX reads on the CPU without a copy."""
    size = shape[0] * shape[1] * dtype.itemsize
    raw = np.empty(size + 64, np.uint8)
    offset = -raw.ctypes.data % 64
    return raw[offset : offset + size].view(dtype).reshape(shape)


def tiled(lane: Lane, program: Program) -> Callable[..., jax.Array]:
    """Return the function that one launch runs: `lane` over the first `tiles` tiles."""
    tile, width = program.shape

    def one(numbers: Any, swept: Any, shared: jax.Array, *arguments: Any) -> list[jax.Array]:
        own = dict(zip(program.swept, swept))
        stepper = program.stepper([own.get(i, value) for i, value in enumerate(shared)])
        results = lane(program, stepper, stepper.flat(numbers), *arguments)
        return [jnp.asarray(leaf, program.dtype) for leaf in jax.tree.leaves(results)]

    def run(rows: jax.Array, shared: jax.Array, tiles: jax.Array, *arguments: Any) -> jax.Array:
        @functools.partial(jax.jit, inline=True)
        def across(rows: jax.Array) -> jax.Array:
            numbers, swept = jnp.split(rows, [len(rows) - len(program.swept)])
            # Splitting and stacking outside the vmap keeps orbits along the last axis throughout.
            inputs = list(numbers) if program.written_out else numbers, list(swept)
            each = jax.vmap(lambda *own: one(*own, shared, *arguments), -1, -1, TILE_AXIS)
            return jnp.concatenate([result.reshape(-1, tile) for result in each(*inputs)])

        if tile == width:
            return across(rows)
        result = jax.eval_shape(across, rows[:, :tile])

        def body(i: jax.Array, out: jax.Array) -> jax.Array:
            done = across(lax.dynamic_slice_in_dim(rows, i * tile, tile, axis=1))
            return lax.dynamic_update_slice_in_dim(out, done, i * tile, axis=1)

        return lax.fori_loop(0, tiles, body, jnp.zeros((result.shape[0], width), result.dtype))

    return run


@functools.lru_cache(maxsize=256)
def _compiled(lane: Lane, program: Program, device: Any, shapes: Any) -> Callable[..., Any]:
    options: dict[str, Any] = {}
    if device.platform == "cpu":
        options["xla_cpu_prefer_vector_width"] = 512
        # Each core already has its own chunk; splitting an operation would only queue behind it.
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
        if program.tuning.fuse and program.written_out:
            # The simplifier would remove the reduction that `one_pass` relies on.
            options["xla_disable_hlo_passes"] += ",algsimp"
    place = jax.device_put(np.zeros(()), device).sharding
    inputs = [jax.ShapeDtypeStruct(shape, dtype, sharding=place) for shape, dtype in shapes]
    return jax.jit(tiled(lane, program), compiler_options=options).lower(*inputs).compile()
