"""The model's equations, and the closed forms that follow from them."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import pandas as pd

from jaxdyn.errors import NotApplicableError
from jaxdyn.language import typeset
from jaxdyn.language.expression import Node
from jaxdyn.language.printer import (
    SUM,
    equations,
    equations_text,
    level,
    network_note,
    noise_note,
    order_note,
    scheme_note,
    text_of,
    time_note,
)
from jaxdyn.maps.map import dynamics_of
from jaxdyn.study.blocks import Aside, Block, Equation, Listing, Verbatim
from jaxdyn.study.evidence import Evidence
from jaxdyn.text import words

if TYPE_CHECKING:
    from jaxdyn.algebra.formula import Formula
    from jaxdyn.algebra.results import FixedPoint, Formulas, Threshold

# Characters of a formula: on one line, and in print at all.
_LINE = 90
_LONGEST = 260
_ZERO = typeset.markup(Node("number", 0.0))


def _written(role: str, name: str, node: Node) -> Equation:
    """Return an equation of the model. A long sum is broken between its terms."""
    whole = typeset.equation(role, name, node)
    if level(node) != SUM or node.kind != "chain" or len(text_of(node)) <= _LINE:
        return Equation("the_model_1", whole)
    lines = [typeset.equation(role, name, node.operands[0]).latex]
    length = len(text_of(node.operands[0]))
    for sign, term in zip(node.value, node.operands[1:]):
        # The zero only carries the sign, and the brackets that the term needs after it.
        piece = typeset.markup(Node("chain", (sign,), (Node("number", 0.0), term))).latex[1:]
        if (length := length + len(text_of(term))) > _LINE:
            lines = [*lines, ""]
            length = len(text_of(term))
        lines[-1] += piece
    return Equation("the_model_1", whole, lines)


def the_model(evidence: Evidence) -> Iterator[Block]:
    model = evidence.model
    dynamics = dynamics_of(evidence.model)
    rows = [("parameter", k, v, evidence.ranges.get(k)) for k, v in model.parameters.items()]
    for name, value in model.initial.items():
        role = (
            f"angle of period {words.number(evidence.system.angle_periods[name])}"
            if name in evidence.system.angle_periods
            else "variable"
        )
        rows.append(
            ("non-negative variable" if name in model.positive else role, name, value, None)
        )
    shown = [
        [words.symbol(k), role, words.number(v, 10), " to ".join(map(words.number, ends or ()))]
        for role, k, v, ends in rows
    ]
    data = pd.DataFrame(
        [[k, r, v, *(ends or (None, None))] for r, k, v, ends in rows],
        columns=["name", "role", "value", "low", "high"],
    )
    table = Listing(
        "the_model_2",
        "The parameters and the initial state.",
        ["Name", "Role", "Value", "Range studied"],
        shown,
        data,
    )
    state = ", ".join(map(words.symbol, model.variables[:8])) + (
        ", …" if model.variables[8:] else ""
    )
    yield f"The state is ({state}), and ", table, " gives the values that are used. The model is"
    written: list[Block] = [_written(*each) for each in equations(dynamics)]
    yield from written or [Verbatim(equations_text(model))]
    notes = (
        [f"The map is this flow under the {scheme_note(dynamics)}."]
        if scheme_note(dynamics)
        else []
    )
    remarks = time_note(model), noise_note(dynamics), order_note(dynamics)
    notes += [f"Here {words.with_symbols(each)}." for each in remarks if each]
    notes += [f"These are the equations of each node, {network_note(dynamics)}."] * bool(
        network_note(dynamics)
    )
    if model is not evidence.given:
        notes.append(
            f"From {words.point(evidence.given.initial)}, symmetry would hold the orbit in a "
            "subspace for ever, so the initial state lies just beside that."
        )
    yield " ".join([*notes, *evidence.system.notes])
    yield table


def _equations(*parts: "typeset.Markup | str | Formula") -> Iterator[Block]:
    """Yield an equation and the abbreviations in it, unless it is too long to be of use."""
    formulas = [part for part in parts if not isinstance(part, typeset.Markup | str)]
    if any(len(repr(each)) > _LONGEST for each in formulas):
        yield "(One formula is too long to print.)"
        return
    set_parts = [
        p if isinstance(p, typeset.Markup | str) else typeset.markup(p.node) for p in parts
    ]
    yield Equation("closed_forms_1", typeset.related(*set_parts))
    for markup in (markup for each in formulas for markup in each.abbreviations):
        yield Equation("closed_forms_1", markup, defines=True)


def _defined_once(blocks: Iterable[Block]) -> Iterator[Block]:
    known = set()
    for block in blocks:
        if not (isinstance(block, Equation) and block.defines):
            yield block
        elif block.markup.latex not in known:
            known.add(block.markup.latex)
            yield block


def _name(name: str) -> typeset.Markup:
    return typeset.markup(Node("name", name))


def _point(found: "Formulas", number: int) -> Iterator[Block]:
    point = found.fixed_points[number]
    yield from _state(point, number)
    if point.feasible:
        yield "It is feasible if"
        for each in point.feasible:
            yield from _equations(each, ">", _ZERO)
    if point.jacobian:
        entries = [each for row in point.jacobian for each in row]
        yield "The Jacobian there is"
        if (
            not any(each.where for each in entries)
            and sum(max(map(len, map(repr, c))) for c in zip(*point.jacobian)) < 1.3 * _LINE
        ):
            cells = [[typeset.markup(each.node) for each in row] for row in point.jacobian]
            yield from _equations(_name("J"), "=", typeset.matrix(cells))
        else:
            for i, row in enumerate(point.jacobian, start=1):
                for j, each in enumerate(row, start=1):
                    yield from _equations(_name(f"J_{i}{j}"), "=", each) if each.sympy != 0 else ()
            yield "with zeros elsewhere." if any(each.sympy == 0 for each in entries) else ""
    if point.multipliers:
        yield "Its multipliers are"
        yield from _equations(*[part for each in point.multipliers for part in (";", each)][1:])
    if point.jury:
        yield "By Jury's test, the point is stable exactly when"
    elif point.neutral:
        yield "A multiplier always lies on the unit circle, and none lies outside it when"
    for condition in point.jury or point.neutral or ():
        yield from _equations(condition.formula, ">", _ZERO)


def _state(point: "FixedPoint", number: int) -> Iterator[Block]:
    free = words.listed([words.symbol(name) + "*" for name in point.free])
    yield (
        f"For every {free} there is a fixed point E{number} with"
        if free
        else f"Fixed point E{number} has"
    )
    known = [
        (_name(k + typeset.STAR), "=", f)
        for k, f in point.state.items()
        if f and k not in point.free
    ]
    if sum(len(repr(formula)) + 6 for *_, formula in known) < _LINE:
        yield from _equations(*[p for each in known for p in (";", *each)][1:]) if known else ()
    else:
        yield from (block for each in known for block in _equations(*each))
    if point.equations:
        unsolved = [
            words.symbol(name) + "*" for name, formula in point.state.items() if not formula
        ]
        yield f"where no closed form was found for {words.listed(unsolved)}, given by"
        for each in point.equations:
            yield from _equations(each, "=", _ZERO)


def _threshold(evidence: Evidence, found: "Threshold") -> Iterator[Block]:
    name = evidence.name
    kind = words.KINDS[found.kind].replace("Sacker", "Sacker bifurcation")
    value = "" if found.value is None else f", here at {words.equals(name, found.value)},"
    has = f"E{found.point} has {words.with_article(kind)}"
    if found.formula.sympy.is_Integer:
        yield f"{has} at {words.equals(name, float(found.formula.sympy))}."
        return
    yield f"{has}{value} when"
    yield from _equations(_name(name), "=", found.formula)


def closed_forms(evidence: Evidence) -> Iterator[Block]:
    *body, aside = _closed_forms(evidence, evidence.formulas.result())
    assert isinstance(aside, Aside)
    yield from _defined_once(body)
    yield Aside(aside.title, list(_defined_once(aside.blocks)))


def _closed_forms(evidence: Evidence, found: "Formulas") -> Iterator[Block]:
    name = evidence.name
    if not found.fixed_points:
        raise NotApplicableError(" ".join(found.notes[:1]) or "No fixed point has a closed form.")
    seen = [
        each.parameters[name] for each in evidence.seen if each.period == evidence.stable[0].period
    ]
    shown = [
        t
        for t in found.thresholds
        if t.value is not None and any(abs(t.value - v) <= 1e-6 * abs(v) for v in seen)
    ]
    # The point of interest has the most populations; of those, the most thresholds that are seen.
    ranks = [
        (
            sum(f is None or f.sympy != 0 for f in p.state.values()),
            sum(t.point == i for t in shown),
            bool(p.value),
        )
        for i, p in enumerate(found.fixed_points)
    ]
    main = ranks.index(max(ranks))
    totals = "".join(f" Here {k} = {total}." for k, total in found.definitions.items())
    yield (
        "Each formula was checked numerically at other parameter values. A star marks a coordinate "
        f"of the fixed point, and J is the Jacobian there.{totals}"
    )
    yield from _point(found, main)
    others: list[Block] = []
    for number in (i for i in range(len(found.fixed_points)) if i != main):
        invaded = any(each.point == number for each in shown)
        yield from _state(found.fixed_points[number], number) if invaded else ()
        others += _point(found, number)
    told: set[str] = set()  # two fixed points that cross have the same threshold
    for each in found.thresholds:
        if each in shown and (place := f"{each.kind} {each.value:.8g}") not in told:
            told.add(place)
            yield from _threshold(evidence, each)
        elif each.value is not None:
            others += _threshold(evidence, each)
    notes = [
        note.replace("Point ", "E").partition(" Raise the time limit")[0]
        for note in found.notes
        if "entries" not in note
    ]
    yield Aside("The other fixed points and thresholds", [*others, *notes])
