"""What jaxdyn assumes of JAX's programs. When JAX changes its primitives, mend them here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def is_variable(atom: object) -> bool:
    """Tell a variable from a literal, without the wait for importing `jax.extend`."""
    return not hasattr(atom, "val")


def scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    """Return how many operands of a scan are constant, and how many are carried."""
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    fixed, carried, _ = params["ft_in"].unpack()
    return len(fixed), len(carried)


Params = dict[str, Any]


def _broadcast(x: np.ndarray, params: Params, shape: tuple[int, ...]) -> np.ndarray:
    sizes = dict(zip(params["broadcast_dimensions"], x.shape))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: np.ndarray, params: Params, _: object) -> np.ndarray:
    strides = params["strides"] or [1] * x.ndim
    return np.asarray(
        x[tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]
    )


# From the positions of one operand's elements to those of the result's.
REARRANGING: dict[str, Callable[[np.ndarray, Params, Any], np.ndarray]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda x, _, shape: x.reshape(shape),
    "reshape": lambda x, p, shape: x.transpose(p["dimensions"] or range(x.ndim)).reshape(shape),
    "transpose": lambda x, params, _: x.transpose(params["permutation"]),
    "rev": lambda x, params, _: np.flip(x, params["dimensions"]),
    "tile": lambda x, params, _: np.tile(x, params["reps"]),
}
