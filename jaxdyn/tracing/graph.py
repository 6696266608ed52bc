"""A traced map as a flat graph of operations, in which equal operations are one."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxdyn.compiler.jaxpr import is_variable, scan_counts

if TYPE_CHECKING:
    from jax.extend import core

_LONGEST_UNROLLED = 600  # operations; a shorter loop of known length is written out


@dataclasses.dataclass(frozen=True, eq=False)
class Term:
    """An "input", a "constant", one "result" of several, or the primitive of that name."""

    name: str
    operands: tuple[Term, ...] = ()
    value: Any = None  # the constant, or the position of the input or result
    equation: Any = None
    state_dependencies: frozenset[int] = frozenset()  # the state's inputs on which it depends

    @property
    def is_one_array(self) -> bool:
        """Tell whether the value is an array of numbers: no random key, and no list of results."""
        if self.equation is None:
            return self.name != "constant" or isinstance(self.value, np.ndarray)
        single = not self.equation.primitive.multiple_results
        return single and isinstance(self.equation.outvars[0].aval.dtype, np.dtype)

    def equals(self, number: float) -> bool:
        plain = self.name == "constant" and isinstance(self.value, np.ndarray)
        return plain and bool((self.value == number).all())


class Graph:
    """The inputs are the state, `states` of them, and then the parameters."""

    def __init__(self, traced: core.ClosedJaxpr, states: int) -> None:
        self._terms: dict[Hashable, Term] = {}
        self.inputs = [
            self._add(
                ("input", i),
                Term("input", value=i, state_dependencies=frozenset({i} & {*range(states)})),
            )
            for i in range(len(traced.in_avals))
        ]
        self.outputs = self._read(traced, self.inputs)
        needed = ancestors(self.outputs)
        self.terms = [term for term in self._terms.values() if term in needed]  # operands first

    def _add(self, key: Hashable, term: Term) -> Term:
        return self._terms.setdefault(key, term)

    def _constant(self, value: Any, dtype: np.dtype) -> Term:
        if is_traced(value) or not isinstance(dtype, np.dtype):
            return self._add(id(value), Term("constant", value=value))
        # A copy, so that the map stays as it is if the user's array changes.
        value = np.array(value, dtype)
        return self._add(_describe(value), Term("constant", value=value))

    def _read(self, closed: Any, inputs: Sequence[Term]) -> list[Term]:
        jaxpr = closed.jaxpr
        terms = {v: self._constant(c, v.aval.dtype) for v, c in zip(jaxpr.constvars, closed.consts)}
        terms.update(zip(jaxpr.invars, inputs))

        def read(atoms: Sequence[Any]) -> list[Term]:
            return [
                terms[a] if is_variable(a) else self._constant(a.val, a.aval.dtype) for a in atoms
            ]

        for equation in jaxpr.eqns:
            terms.update(zip(equation.outvars, self._apply(equation, read(equation.invars))))
        return read(jaxpr.outvars)

    def _apply(self, equation: Any, operands: list[Term]) -> list[Term]:
        name = equation.primitive.name
        params = equation.params
        if (opened := self._opened(equation, operands)) is not None:
            return opened
        if name == "convert_element_type":
            [x] = operands
            dtype = params["new_dtype"]
            if equation.invars[0].aval.dtype == dtype:
                return operands
            if x.name == "constant" and isinstance(x.value, np.ndarray) and dtype.kind == "f":
                return [self._constant(x.value, dtype)]
        identities = sorted(map(id, operands)) if name in ("add", "mul") else map(id, operands)
        # Rules of differentiation and callbacks cannot be compared, so such operations stay apart.
        settings = id(equation) if _has_code(params) else _describe(params)
        state_dependencies = frozenset[int]().union(*(each.state_dependencies for each in operands))
        key = (name, tuple(identities), settings)
        term = self._add(key, Term(name, tuple(operands), None, equation, state_dependencies))
        if not equation.primitive.multiple_results:
            return [term]
        return [
            self._add((key, i), Term("result", (term,), i, None, state_dependencies))
            for i in range(len(equation.outvars))
        ]

    def _opened(self, equation: core.JaxprEqn, operands: list[Term]) -> list[Term] | None:
        """Write out calls, branches and short loops, so that their corners and roots are seen."""
        name = equation.primitive.name
        params = equation.params
        if name == "jit":
            return self._read(params["jaxpr"], operands)
        if name == "custom_jvp_call" and params["call_jaxpr"].jaxpr.debug_info.func_name == "relu":
            return self._read(params["call_jaxpr"], operands)
        if name == "cond" and not equation.effects:
            cases = zip(*(self._read(branch, operands[1:]) for branch in params["branches"]))
            which = equation.invars[0].aval
            return [
                self._read(_selection(which, result.aval, len(case)), [operands[0], *case])[0]
                for result, case in zip(equation.outvars, cases)
            ]
        if name == "scan":
            fixed, carried = scan_counts(params)
            body = params["jaxpr"]
            plain = len(operands) == fixed + carried and len(equation.outvars) == carried
            if plain and params["length"] * len(body.eqns) <= _LONGEST_UNROLLED:
                carry = operands[fixed:]
                for _ in range(params["length"]):
                    carry = self._read(body, [*operands[:fixed], *carry])
                return carry
        return None

    @functools.cached_property
    def cost(self) -> int:
        """About how many operations on single numbers the graph stands for."""
        equations = [
            term.equation for term in self.terms if term.equation and term.state_dependencies
        ]
        return sum(max(v.aval.size for v in [*each.invars, *each.outvars]) for each in equations)

    @functools.cached_property
    def digest(self) -> str:
        """A hash of the operations and constants, which is the same in every process."""
        numbers = {term: i for i, term in enumerate(self.terms)}
        lines = [
            (term.name, [numbers[each] for each in term.operands], _describe(term.value))
            + ((_describe(term.equation.params),) if term.equation else ())
            for term in self.terms
        ]
        return hashlib.sha256(
            repr((lines, [numbers[t] for t in self.outputs])).encode()
        ).hexdigest()


def _selection(
    which: jax.core.AbstractValue, result: jax.core.AbstractValue, cases: int
) -> core.ClosedJaxpr:
    if cases == 2:
        return jax.make_jaxpr(lambda i, *pair: jax.lax.select_n(i > 0, *pair))(
            which, result, result
        )
    return jax.make_jaxpr(jax.lax.select_n)(which, *[result] * cases)


def _has_code(params: Mapping[str, object]) -> bool:
    return any(callable(value) or hasattr(value, "call_wrapped") for value in params.values())


def _describe(value: Any) -> str:
    """Return text that tells values apart. Functions, which have none, all read alike."""
    if isinstance(value, dict):
        return _describe([(k, v) for k, v in sorted(value.items()) if v is not None])
    if isinstance(value, list | tuple):
        return f"({','.join(map(_describe, value))})"
    if hasattr(value, "eqns"):
        return _describe([*_lines(getattr(value, "jaxpr", value)), getattr(value, "consts", ())])
    if isinstance(value, np.ndarray | jax.Array) and not is_traced(value):
        plain = np.asarray(
            value if isinstance(value.dtype, np.dtype) else jax.random.key_data(value)
        )
        return f"{plain.dtype}{plain.shape}{hashlib.sha256(plain.tobytes()).hexdigest()}"
    text = repr(value)
    return type(value).__name__ if " at 0x" in text or hasattr(value, "call_wrapped") else text


def _lines(jaxpr: core.Jaxpr) -> Iterator[object]:
    numbers = {v: i for i, v in enumerate([*jaxpr.constvars, *jaxpr.invars])}

    def names(atoms: Sequence[Any]) -> list[object]:
        return [numbers[a] if is_variable(a) else np.asarray(a.val) for a in atoms]

    for equation in jaxpr.eqns:
        yield equation.primitive.name, names(equation.invars), equation.params
        numbers.update({v: len(numbers) + i for i, v in enumerate(equation.outvars)})
    yield names(jaxpr.outvars)


def ancestors(terms: Iterable[Term]) -> set[Term]:
    """Return the terms together with all that they are computed from."""
    found = set()
    waiting = list(terms)
    while waiting:
        if (term := waiting.pop()) not in found:
            found.add(term)
            waiting += term.operands
    return found


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)
