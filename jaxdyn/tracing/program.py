"""How a traced map is evaluated. Every analysis goes through here, so all see the same map.

Three things differ from replaying the trace, and none changes the function that was written:

- Differences of nearly equal numbers keep their digits (`stable_forms.py`).
- What feeds a comparison, a `floor` or a `mod` is rounded exactly as written.
- At a corner, the derivative is that of the side on which the model lives: where a variable is
  zero, the side above.
"""

import functools
import operator
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.numerics.arrays import Numbers
from jaxdyn.tracing import safe_derivatives, stable_forms
from jaxdyn.tracing.graph import Graph, Term, ancestors
from jaxdyn.tracing.responses import response_of

Values = dict[Term, Numbers]
_JUMPS = {"lt", "le", "gt", "ge", "eq", "ne", "floor", "ceil", "round", "rem", "sign"}
_ARITHMETIC = {"add", "sub", "mul", "div", "square", "integer_pow"}


class Program:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        jumps = [term for term in graph.terms if _jumps(term)]
        compared = ancestors(jumps)
        self.exact = _with_their_updates(compared, graph)
        recipes = {
            term: stable_forms.stable_form(term, term not in compared) for term in graph.terms
        }
        self.recipes = {term: recipe for term, recipe in recipes.items() if recipe}
        self.switches = _switches(graph.terms)
        self.corners = {term for term in graph.terms if self._is_corner(term)}
        # A corner's side is chosen by a second evaluation, with each zero of the state raised.
        deciding = [t.operands[:1] if t.name == "select_n" else t.operands for t in self.corners]
        self.raised = {term for term in ancestors(sum(deciding, ())) if term.state_dependencies}

    def _is_corner(self, term: Term) -> bool:
        if not (term.state_dependencies and _is_real(term)):
            return False
        if term.name == "select_n":
            which, *cases = term.operands
            return (
                len(cases) == 2
                and bool(which.state_dependencies)
                and any(case.state_dependencies for case in cases)
            )
        if term.name == "mul":
            switched = sum(each in self.switches for each in term.operands)
            return switched == 1 and all(each.state_dependencies for each in term.operands)
        return term.name in ("max", "min", "abs", "clamp")

    def bind(
        self, parameters: Sequence[Array], dtype: np.dtype, first_order_only: bool
    ) -> Callable[[Sequence[Array], Values], list[Array]]:
        """Compute what depends on the parameters alone, and return the step as a function.

        It takes the state, and the values of any terms that are known beforehand.
        """
        graph = self.graph
        states = len(self.graph.inputs) - len(parameters)
        fixed: Values = dict(zip(graph.inputs[states:], parameters))
        for term in graph.terms:
            if not term.state_dependencies and term.name != "input":
                fixed[term] = self._value(term, fixed, dtype, first_order_only)
        moving = [term for term in graph.terms if term.state_dependencies and term.name != "input"]

        def step(state: Sequence[Array], known: Values) -> list[Array]:
            values = fixed | dict(zip(graph.inputs, state))
            raised = dict(fixed)
            tiny = float(np.finfo(dtype).tiny) ** 0.3
            for term, x in zip(graph.inputs, state):
                if term in self.raised:
                    raised[term] = jnp.where(x == 0, x + tiny, x)
            for term in moving:
                if term in self.raised:
                    raised[term] = self._value(term, raised, dtype, first_order_only)
                if term in known:
                    values[term] = known[term]
                elif term in self.corners:
                    values[term] = self._corner(term, values, raised)
                else:
                    values[term] = self._value(term, values, dtype, first_order_only)
            return [values[term] for term in graph.outputs]

        return step

    def sums(self, states: int) -> dict[Term, tuple[int, ...]]:
        """Return the terms that only add up variables and feed no jump, with those variables."""
        found = {term: (i,) for i, term in enumerate(self.graph.inputs[:states])}
        members: dict[Term, tuple[int, ...]] = dict(found)
        for term in self.graph.terms:
            if term.name == "add" and all(each in members for each in term.operands):
                members[term] = members[term.operands[0]] + members[term.operands[1]]
        return {t: m for t, m in members.items() if t not in found and t not in self.exact}

    def as_written(self, inputs: Sequence[Array]) -> Values:
        """Replay the trace as it stands."""
        values: Values = dict(zip(self.graph.inputs, inputs))
        for term in self.graph.terms:
            operands = [values[each] for each in term.operands]
            if term.equation is not None:
                values[term] = _bind(term, operands, np.dtype(float))
            elif term.name != "input":
                values[term] = term.value if term.name == "constant" else operands[0][term.value]
        return values

    @functools.cached_property
    def borders(self) -> list[Term]:
        """The operations that switch between two formulas as the state changes."""
        kinds = ("lt", "le", "gt", "ge", "max", "min", "abs")
        moving = [
            term for term in self.graph.terms if term.name in kinds and term.state_dependencies
        ]
        return [term for term in moving if term.equation.invars[0].aval.dtype == np.float64]

    def switching(self, borders: Sequence[Term], inputs: Sequence[Array]) -> Array:
        """Return numbers that change sign on the borders."""
        values = self.as_written(inputs)
        sides = [[values[each] for each in term.operands] for term in borders]
        return jnp.concatenate([jnp.ravel(a - sum(b)) for a, *b in sides])

    def _value(self, term: Term, values: Values, dtype: np.dtype, first_order_only: bool) -> Array:
        name = term.name
        operands = [values[each] for each in term.operands]
        if name == "constant":
            return _in_precision(term.value, dtype)
        if name == "result":
            return operands[0][term.value]
        if term in self.recipes:
            return jnp.asarray(self.recipes[term](values), dtype)
        if term in self.exact and name in _ARITHMETIC and _is_real(term):
            return _as_written(term, operands, dtype)
        if term.state_dependencies and _is_real(term):
            if first_order_only and (response := response_of(term, self.corners)):
                inside = functools.reduce(operator.mul, map(values.__getitem__, response.inside))
                ratio = safe_derivatives.quotient(inside, operands[1], True)
                outside = map(values.__getitem__, response.outside)
                return jnp.asarray(functools.reduce(operator.mul, outside) * ratio)
            if name == "div":
                return safe_derivatives.quotient(operands[0], operands[1], first_order_only)
            if name == "sqrt":
                return safe_derivatives.root(*operands)
            if name == "pow":
                return safe_derivatives.power(
                    operands[0], jnp.asarray(operands[1], dtype), first_order_only
                )
        return _bind(term, operands, dtype)

    def _corner(self, term: Term, values: Values, raised: Values) -> Array:
        here = [values[each] for each in term.operands]
        if term.name == "select_n":
            which, no, yes = here
            return jnp.where(jnp.where(no == yes, raised[term.operands[0]], which), yes, no)
        above = [raised[each] for each in term.operands]
        if term.name == "abs":
            return jnp.where(jnp.where(here[0] == 0, above[0], here[0]) < 0, -here[0], here[0] + 0)
        if term.name == "mul":
            i = int(term.operands[1] in self.switches)
            result = jnp.where(here[1 - i] == 0, above[i], here[i]) * here[1 - i]
            return _pinned(result) if term in self.exact else result
        if term.name == "clamp":
            low, x, high = here
            raised_low, raised_x, raised_high = above
            x = _extreme(True, x, low, raised_x, raised_low)
            return _extreme(False, x, high, raised_x, raised_high)
        # Where raising the zeros leaves a tie, a clip is taken not to bite.
        a, b = (0, 1) if term.operands[0].state_dependencies else (1, 0)
        return _extreme(term.name == "max", here[a], here[b], above[a], above[b])


def _extreme(largest: bool, a: Array, b: Array, raised_a: Array, raised_b: Array) -> Array:
    if largest:
        keep = jnp.where(a == b, ~(raised_a < raised_b), a > b)
    else:
        keep = jnp.where(a == b, ~(raised_a > raised_b), a < b)
    return jnp.where(keep | (a != a), a, b)


def _is_real(term: Term) -> bool:
    single = term.equation is not None and not term.equation.primitive.multiple_results
    return single and jnp.issubdtype(term.equation.outvars[0].aval.dtype, jnp.floating)


def _jumps(term: Term) -> bool:
    to_integer = term.name == "convert_element_type" and not _is_real(term)
    return term.name in _JUMPS or to_integer


def _with_their_updates(terms: set[Term], graph: Graph) -> set[Term]:
    """Add the equations of the variables that the terms read, such as a clock's."""
    while True:
        updates = [new for old, new in zip(graph.inputs, graph.outputs) if old in terms]
        if terms.issuperset(updates):
            return terms
        terms = terms | ancestors(updates)


def _switches(terms: list[Term]) -> set[Term]:
    """Return the factors that jump with the state, like (x > 0), and the products with one."""
    found: set[Term] = set()
    for term in terms:
        if term.state_dependencies and _is_real(term):
            steps = term.name == "select_n" and not any(
                each.state_dependencies for each in term.operands[1:]
            )
            flag = term.name == "convert_element_type" and _jumps(term.operands[0])
            scaled = term.name == "mul" and not found.isdisjoint(term.operands)
            if steps or flag or scaled or term.name == "sign":
                found.add(term)
    return found


def _pinned(value: Array) -> Array:
    """Return the same number, in a way that no compiler merges with the next operation."""
    return jnp.where(value != value, -value, value)


def _as_written(term: Term, operands: list[Array], dtype: np.dtype) -> Array:
    """Compilers fuse a*b + c, fold constants together, and turn a/b into a*(1/b). Prevent that."""
    if term.name != "div":
        return _pinned(_bind(term, operands, dtype))
    a, b = map(jnp.asarray, operands)
    return _pinned(safe_derivatives.quotient(a, jnp.where(a != a, a, b), False))


def _in_precision(value: Array, dtype: np.dtype) -> Array:
    real = isinstance(value.dtype, np.dtype) and value.dtype == np.float64
    return value.astype(dtype) if real and dtype != np.float64 else value


def _bind(term: Term, operands: list[Array], dtype: np.dtype) -> Numbers:
    """Carry out an operation. The trace is in float64, and a scan may ask for float32."""
    equation = term.equation
    primitive = equation.primitive
    params = equation.primitive.get_bind_params(equation.params)
    if dtype == np.float64:
        return primitive.bind(*operands, **params)
    if primitive.multiple_results:  # a loop or a call, whose inside keeps its own types
        operands = [
            jnp.asarray(x, atom.aval.dtype) if atom.aval.dtype == np.float64 else x
            for x, atom in zip(operands, equation.invars)
        ]
        return [_in_precision(each, dtype) for each in primitive.bind(*operands, **params)]
    if params.get("preferred_element_type") is not None:
        params = params | {"preferred_element_type": None}
    return _in_precision(primitive.bind(*operands, **params), dtype)


def guards_a_remainder(border: Term) -> bool:
    """Tell whether a border only keeps the result of a `mod` within its interval."""
    first, *others = border.operands
    if border.name == "abs":
        return _is_remainder(first)
    if first.name == "abs":
        return border.name == "ge" and _is_remainder(first.operands[0])
    factors = first.operands if first.name == "mul" else (first,)
    return border.name == "lt" and others[0].equals(0) and any(map(_is_remainder, factors))


def _is_remainder(term: Term) -> bool:
    if term.name == "select_n":
        return any(map(_is_remainder, term.operands[1:]))
    if term.name == "sub":
        return any(each.name == "floor" for each in term.operands[1].operands)
    return term.name == "rem"
