"""Expression trees: what the parser builds, and how they are evaluated."""

import dataclasses
import functools
import importlib
import math
import operator
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.maps.draws import Draw, at_zero
from jaxdyn.maps.network import COUPLINGS, couple
from jaxdyn.maps.space import modulo
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.tracing.trace import State


class Node(NamedTuple):
    """One of: number, name, negate, power, call, entry (of a list) or chain (left to right)."""

    kind: str
    value: Any = None  # a number, a name, a function, a list with its length, or operators
    operands: tuple["Node", ...] = ()


COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_UNARY = "exp log ln sqrt abs sign floor sin cos tan sinh cosh tanh asin acos atan"
_UNARY += " ceil expm1 log1p log10 log2 gamma lgamma erf"
# The number of arguments of each function; 0 means two or more.
ARITY = dict.fromkeys(_UNARY.split(), 1) | {"mod": 2, "atan2": 2, "where": 3, "min": 0, "max": 0}
CONSTANTS = {"pi": math.pi, "π": math.pi}


def names_in(node: Node) -> Iterator[str]:
    if node.kind == "name":
        yield node.value
    for operand in node.operands:
        yield from names_in(operand)


def evaluate(node: Node, scope: Mapping[str, Numbers], xp: ModuleType = jnp) -> Numbers:
    """Evaluate with `xp` (jax.numpy or numpy), so that overflow gives inf, not an exception."""
    if node.kind == "number":
        return xp.asarray(node.value)
    if node.kind == "name":
        return scope[node.value] if node.value in scope else xp.asarray(CONSTANTS[node.value])
    values = [evaluate(operand, scope, xp) for operand in node.operands]
    if node.kind == "negate":
        return -values[0]
    if node.kind == "entry":
        name, length = node.value
        if isinstance(values[0], int):  # the number of a node
            return scope[f"{name}_{values[0] % length}"]
        known = np if isinstance(values[0], np.ndarray) else xp  # as the nodes' numbers are
        position = known.nan_to_num(modulo(known.floor(values[0]), length, known)).astype(int)
        entries = xp.broadcast_arrays(*(scope[f"{name}_{i}"] for i in range(length)))
        return (
            xp.stack(entries)[position]
            if xp is jnp
            else sum((position == i) * each for i, each in enumerate(entries))
        )
    if node.kind == "power":
        whole = _whole_number(node.operands[1])
        return values[0] ** (values[1] if whole is None else whole)
    if node.kind == "call":
        return _call(node.value, values, xp)
    if node.value[0] in COMPARISONS:
        holds = (COMPARISONS[op](a, b) for op, a, b in zip(node.value, values, values[1:]))
        return xp.where(functools.reduce(operator.and_, holds), 1.0, 0.0)
    total = values[0]
    for op, value in zip(node.value, values[1:]):
        total = _ARITHMETIC[op](total, value)
    return total


def _whole_number(node: Node) -> int | None:
    """A small whole exponent becomes multiplications, which are fast and smooth at zero."""
    if node.kind == "negate":
        inner = _whole_number(node.operands[0])
        return None if inner is None else -inner
    whole = node.kind == "number" and node.value <= 64 and node.value == int(node.value)
    return int(node.value) if whole else None


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _logarithm(base: float, x: Numbers) -> Numbers:
    """Exact at whole powers of the base, where a `floor` would show the difference."""
    value = jnp.log(x) / math.log(base)
    return jnp.where(base ** jnp.round(value) == x, jnp.round(value), value)


_logarithm.defjvp(lambda base, x, dx: (_logarithm(base, *x), dx[0] / (x[0] * math.log(base))))


def _call(function: str, values: list[Numbers], xp: ModuleType) -> Numbers:
    if function in COUPLINGS:
        return couple(function, *values)
    if function in ("min", "max"):
        return functools.reduce(xp.minimum if function == "min" else xp.maximum, values)
    if function == "mod":
        return modulo(values[0], values[1], xp)
    if function == "where":
        return xp.where(values[0] != 0, values[1], values[2])
    if function in ("gamma", "lgamma", "erf"):
        special = importlib.import_module("jax.scipy.special" if xp is jnp else "scipy.special")
        return getattr(special, "gammaln" if function == "lgamma" else function)(*values)
    if function in ("log10", "log2") and xp is jnp:
        return _logarithm(float(function[3:]), *values)
    return getattr(xp, "log" if function == "ln" else function)(*values)


@dataclasses.dataclass(frozen=True)
class ExpressionRule:
    """The equations of a model file. Each definition comes after those that it uses."""

    definitions: tuple[tuple[str, Node], ...]
    equations: tuple[tuple[str, Node], ...]
    rewritten: bool = dataclasses.field(default=False, compare=False)  # from pasted notation
    draws: tuple[Draw, ...] = ()

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        scope = at_zero(self.draws, parameters)
        scope |= {name: x for (name, _), x in zip(self.equations, state)}
        for name, node in self.definitions:
            scope[name] = evaluate(node, scope)
        return tuple(evaluate(node, scope) for _, node in self.equations)
