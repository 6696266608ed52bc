"""The rule of a map without its numbers: the key under which compiled code is kept."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import InputError

# A state as a rule sees it: a tuple of scalars, or one array for a model that asked for that.
State = Any
Rule = Callable[[State, Mapping[str, Any]], State]


def modulo(value: Any, period: Any, xp: Any = jnp) -> Any:
    """Return value mod period, in [0, period). `jnp.mod` is a library call for each element."""
    rest = value - period * xp.floor(value / period)
    # Rounding can leave the remainder just outside the interval, on either side.
    rest = xp.where(rest * period < 0, rest + period, rest)
    return xp.where(xp.abs(rest) >= xp.abs(period), rest - period, rest)


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """A rule with the names of its variables and parameters. `theta` is the parameter vector."""

    rule: Rule
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    periods: tuple[float, ...]  # of each variable; 0 where it is not an angle
    positive: tuple[int, ...]
    array_name: str | None = None  # set when the rule takes the state as one array

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.rule, self.variables, self.parameters))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # Leaves the cached hash behind: hashes of strings differ between processes.
        return Dynamics, tuple(getattr(self, each.name) for each in dataclasses.fields(self))

    @property
    def size(self) -> int:
        return len(self.variables)

    def step_components(self, x: Sequence[Any], theta: Sequence[Any]) -> tuple[Any, ...]:
        """Apply the map to a sequence of scalars."""
        if self.array_name:
            return tuple(self.step(jnp.stack(list(x)), theta))
        image = self.rule(tuple(x), dict(zip(self.parameters, theta)))
        image = (jnp.asarray(value, jnp.result_type(x[0])) for value in image)
        return tuple(modulo(v, period) if period else v for v, period in zip(image, self.periods))

    def step(self, x: Any, theta: Any) -> Any:
        """Apply the map to a state vector."""
        if not self.array_name:
            return jnp.stack(self.step_components(tuple(x), tuple(theta)))
        image = self.rule(x, dict(zip(self.parameters, theta)))
        return self.wrapped(jnp.asarray(image, x.dtype), jnp)

    def iterate(self, x: Any, theta: Any, times: Any) -> Any:
        """Apply the map `times` times. The count may be traced, so one compilation serves all."""
        return jax.lax.fori_loop(0, times, lambda _, y: self.step(y, theta), x)

    def wrapped(self, x: Any, xp: Any = np) -> Any:
        """Reduce the angles of states, which lie along the last axis."""
        if not any(self.periods):
            return x
        periods = np.array(self.periods, x.dtype)
        return xp.where(periods > 0, modulo(x, periods + (periods == 0), xp), x)

    def difference(self, a: Any, b: Any, xp: Any = np) -> Any:
        """Return a - b along the last axis, going the short way round each angle."""
        gap = a - b
        if not any(self.periods):
            return gap
        periods = np.array(self.periods)
        return gap - periods * xp.round(gap / (periods + (periods == 0)))

    def embedded(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return scaled states with each angle on a circle, so that plain distances hold."""
        periods = np.array(self.periods)
        if not periods.any():
            return x / scale
        turns = x[..., periods > 0] / periods[periods > 0] * math.tau
        circle = np.concatenate([np.cos(turns), np.sin(turns)], axis=-1) / math.tau
        return np.concatenate([(x / scale)[..., periods == 0], circle], axis=-1)

    def named(self, x: Any) -> dict[str, float]:
        return dict(zip(self.variables, map(float, x)))


@functools.lru_cache(maxsize=256)
def check_rule(dynamics: Dynamics) -> None:
    """Trace the rule once, so that what JAX cannot follow fails now, with the mend."""
    scalar = jax.ShapeDtypeStruct((), jnp.float64)
    n = dynamics.size
    state = jax.ShapeDtypeStruct((n,), jnp.float64) if dynamics.array_name else (scalar,) * n
    try:
        image = jax.eval_shape(
            lambda x, values: dynamics.rule(x, values),
            state,
            dict.fromkeys(dynamics.parameters, scalar),
        )
    except (InputError, NameError):
        raise
    except Exception as error:
        raise InputError(_explain(error)) from error
    leaves = jax.tree.leaves(image)
    shapes = [leaf.shape for leaf in leaves]
    if shapes != ([(n,)] if dynamics.array_name else [()] * n):
        returned = sum(math.prod(shape) for shape in shapes)
        raise InputError(
            f"The map has {n} state variable(s) but returns {returned} value(s), with shapes "
            f"{shapes[:6]}. Return one number for each variable, in the state's order."
        )
    if any(jnp.iscomplexobj(leaf) for leaf in leaves):
        raise InputError("The map returns complex values. Return real and imaginary parts apart.")


def _explain(error: Exception) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return (
            "The map uses a Python `if`, `and`, `or`, `min` or `max` on the state or a parameter, "
            "which JAX cannot trace. Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum."
        )
    if isinstance(error, jax.errors.TracerArrayConversionError):
        return (
            "The map calls a NumPy function on the state or a parameter, which JAX cannot trace. "
            "Use jax.numpy instead: jnp.exp for np.exp."
        )
    if isinstance(
        error, jax.errors.ConcretizationTypeError | jax.errors.TracerIntegerConversionError
    ):
        return (
            "The map turns the state or a parameter into a Python number, as math.exp, float() and "
            "range() do. Use jax.numpy functions, and keep sizes and counts out of the parameters."
        )
    first_line = str(error).partition("\n")[0]
    return f"The map fails on one state: {type(error).__name__}: {first_line}"
