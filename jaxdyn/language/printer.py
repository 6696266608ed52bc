"""The equations of any map, as trees and as text. A Python map's are read from its trace."""

import functools
import textwrap
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive

from jaxdyn.language.expression import ARITY, COMPARISONS, ExpressionRule, Node
from jaxdyn.maps.discretize import SchemeRule
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.kinds import DifferenceRule, draws_of, layers, orders_of
from jaxdyn.maps.map import Map
from jaxdyn.maps.network import COUPLINGS, NetworkRule, coupled
from jaxdyn.tracing.graph import Graph, Term
from jaxdyn.tracing.trace import Rule, trace

_LONGEST = 400  # nodes; a longer equation is no use to a reader
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_SIGNS |= {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
COMPARISON, SUM, PRODUCT, POWER, ATOM = range(5)
# Operations that only mark, in the trace of a node, where it calls a coupling.
_MARKS = {name: Primitive(name) for name in COUPLINGS}
for _mark in _MARKS.values():
    _mark.def_abstract_eval(lambda q: q)


class _UnwritableError(Exception):
    pass


def definitions_of(dynamics: Dynamics) -> dict[str, Node]:
    return {name: node for role, name, node in equations(dynamics) if role == "define"}


def equations(dynamics: Dynamics) -> list[tuple[str, str, Node]]:
    """Return (role, name, right-hand side), or none if the equations cannot be written.

    The role is that of the table in a model file: define, map, flow or difference.
    """
    role = {SchemeRule: "flow", DifferenceRule: "difference"}.get(type(_node_rule(dynamics)), "map")
    rule = _written_rule(dynamics)
    if isinstance(rule, ExpressionRule):
        definitions = [("define", name, node) for name, node in rule.definitions]
        return definitions + [(role, name, node) for name, node in rule.equations]
    variables = dynamics.variables
    parameters = (*dynamics.parameters, *(draw.name for draw in draws_of(rule)))
    if isinstance(network := dynamics.rule, NetworkRule):
        variables = network.fields
        parameters += tuple(network.numbering())
        with coupled(lambda kind, q: _MARKS[kind].bind(q)):
            graph = trace(rule, len(variables), parameters, False)
    elif dynamics.array_name:
        return []
    elif role != "map" or draws_of(rule):
        graph = trace(rule, dynamics.size, parameters, False)
    else:
        graph = dynamics.program.graph
    try:
        nodes = _read(graph, variables + parameters)
        return [(role, name, node) for name, node in zip(variables, nodes)]
    except _UnwritableError:
        return []


def _node_rule(dynamics: Dynamics) -> Rule:
    """Return the rule as it was written: for a network, that of one node."""
    return dynamics.rule.node if isinstance(dynamics.rule, NetworkRule) else dynamics.rule


def _written_rule(dynamics: Dynamics) -> Rule:
    return [*layers(dynamics.rule)][-1]


def noise_note(dynamics: Dynamics) -> str:
    laws = {"normal": "standard normal", "uniform": "uniform on [-1, 1]"}
    each = [f"{name} is {laws[law]}" for name, law in draws_of(dynamics.rule)]
    return f"{' and '.join(each)}, drawn afresh at each step" if each else ""


def order_note(dynamics: Dynamics) -> str:
    names = getattr(dynamics.rule, "fields", dynamics.variables)
    each = [f"{order} for {name}" for name, order in zip(names, orders_of(_node_rule(dynamics)))]
    return f"Δ is the Caputo difference, of the order {', '.join(each)}" if each else ""


def network_note(dynamics: Dynamics) -> str:
    return f"on a {dynamics.rule.graph}" if isinstance(dynamics.rule, NetworkRule) else ""


def scheme_note(dynamics: Dynamics) -> str:
    rule = _node_rule(dynamics)
    return f"scheme {rule.scheme}, step {rule.step}" if isinstance(rule, SchemeRule) else ""


def time_note(model: Map) -> str:
    if not (forcing := model._forcing):
        return ""
    repeats = f", with the period {forcing.period}" if forcing.period else ""
    return f"{forcing.name} counts the steps from 0{repeats}"


def equations_text(model: Map) -> str:
    """Return the equations, or failing that the Python source."""
    return f"{_step_text(model._dynamics)}\n{time_note(model)}".strip()


@functools.lru_cache(maxsize=64)
def _step_text(dynamics: Dynamics) -> str:
    left = {"define": "{} =", "map": "{} ->", "flow": "d{}/dt =", "difference": "Δ{} ="}
    lines = [
        f"{left[role].format(name)} {text_of(node)}" for role, name, node in equations(dynamics)
    ]
    lines = lines or [getattr(_written_rule(dynamics), "source", "")]
    notes = (note(dynamics) for note in (scheme_note, network_note, noise_note, order_note))
    return "\n".join([*lines, *filter(None, notes)])


def _read(graph: Graph, names: tuple[str, ...]) -> list[Node]:
    nodes: dict[Term, Node] = {}
    for term in graph.terms:
        if term.name == "input":
            nodes[term] = Node("name", names[term.value])
        elif term.name == "constant":
            nodes[term] = _number(term.value)
        else:
            nodes[term] = _translate(term, tuple(nodes[each] for each in term.operands))
    return [nodes[term] for term in graph.outputs]


def _number(value: Any) -> Node:
    if not isinstance(value, int | np.ndarray) or np.ndim(value) or not np.isfinite(value):
        raise _UnwritableError
    number = Node("number", abs(float(value)))
    return Node("negate", None, (number,)) if float(value) < 0 else number


def _size(node: Node) -> int:
    return 1 + sum(map(_size, node.operands))


def _translate(term: Term, operands: tuple[Node, ...]) -> Node:
    if term.equation is None or sum(map(_size, operands)) > _LONGEST:
        raise _UnwritableError
    name = term.name
    params = term.equation.params
    if name == "div" and term.equation.outvars[0].aval.dtype.kind != "f":
        raise _UnwritableError
    if name in _SIGNS:
        node = Node("chain", (_SIGNS[name],), operands)
        first = operands[0]
        if first.kind == "chain" and level(first) == level(node) != COMPARISON:
            node = Node("chain", (*first.value, _SIGNS[name]), (*first.operands, operands[1]))
        return node
    if name in ("integer_pow", "square", "pow"):
        exponent = operands[1] if name == "pow" else _number(params.get("y", 2))
        return Node("power", None, (operands[0], exponent))
    if name == "neg":
        return Node("negate", None, operands)
    if name == "select_n" and len(operands) == 3:
        return Node("call", "where", (operands[0], operands[2], operands[1]))
    if name == "convert_element_type" and jnp.issubdtype(params["new_dtype"], jnp.floating):
        return operands[0]
    if (
        name == "convert_element_type"
        and term.operands[0].name == "input"
        and not term.state_dependencies
    ):
        return operands[0]  # the time, which is whole
    if name in ARITY or name in COUPLINGS:
        return Node("call", name, operands)
    raise _UnwritableError


def level(node: Node) -> int:
    """Return how tightly a node binds, which decides where brackets go."""
    if node.kind == "chain":
        sign = node.value[0]
        return COMPARISON if sign in COMPARISONS else SUM if sign in "+-" else PRODUCT
    return {"negate": SUM, "power": POWER}.get(node.kind, ATOM)


def leftmost(node: Node) -> Node:
    """Return the sign, number, name or call with which a product or a power begins."""
    while level(node) in (PRODUCT, POWER):
        node = node.operands[0]
    return node


def needs_brackets(operand: Node, parent: Node, position: int) -> bool:
    if position == 0 and parent.kind == "chain" and operand.kind == "negate":
        return False  # -a*b and (-a)*b are the same number
    follows_a_sign = parent.kind == "negate" or (position > 0 and level(parent) == SUM)
    if follows_a_sign and level(operand) == PRODUCT:
        return leftmost(operand).kind == "negate"
    return level(operand) <= level(parent)


def number_text(value: float) -> str:
    return repr(value).removesuffix(".0")


def text_of(node: Node) -> str:
    if node.kind in ("number", "name"):
        return number_text(node.value) if node.kind == "number" else str(node.value)
    if node.kind == "entry":
        return f"{node.value[0]}[{text_of(node.operands[0])}]"
    if node.kind == "call":
        return f"{node.value}({', '.join(map(text_of, node.operands))})"
    terms = [
        f"({text_of(each)})" if needs_brackets(each, node, i) else text_of(each)
        for i, each in enumerate(node.operands)
    ]
    if node.kind != "chain":
        return "-" + terms[0] if node.kind == "negate" else "^".join(terms)
    gap = "" if level(node) == PRODUCT else " "
    return terms[0] + "".join(f"{gap}{op}{gap}{term}" for op, term in zip(node.value, terms[1:]))


def reading_note(model: Map) -> str:
    """Say how pasted equations were read. Return no text if they stand as they were typed."""
    rule = _written_rule(model._dynamics)
    if not (isinstance(rule, ExpressionRule) and rule.rewritten):
        return ""
    return f"The equations were read as:\n{textwrap.indent(equations_text(model), '  ')}\n"
