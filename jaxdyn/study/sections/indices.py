"""Which parameters matter most: for the main threshold, and for R0."""

import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxdyn import plot
from jaxdyn.decisions.sensitivity import Sensitivity, of_reproduction_number, of_threshold
from jaxdyn.errors import JaxdynError, NotApplicableError
from jaxdyn.language import typeset
from jaxdyn.language.expression import Node
from jaxdyn.study import prose
from jaxdyn.study.blocks import Aside, Block, Equation, Listing, Picture
from jaxdyn.study.evidence import Evidence
from jaxdyn.text import words

_MOST_PARAMETERS = 24
_MOST_VARIABLES = 12
_LONGEST = 200  # characters of a formula
_MEANING = "An index is the percent by which it rises when the parameter rises by one percent."


def indices(evidence: Evidence) -> Iterator[Block]:
    model = evidence.model
    if len(model.parameters) > _MOST_PARAMETERS or len(model.variables) > _MOST_VARIABLES:
        raise NotApplicableError("The model is too large for that here. `sensitivity` takes it.")
    if is_epidemic := bool(model._infections and not model._forcing):
        yield from _reproduction_number(evidence)
    seen = evidence.seen if evidence.has_branches and len(model.parameters) > 1 else []
    points = [p for p in seen if p.kind in words.THRESHOLDS and p.criticality != "degenerate"]
    if not points and not is_epidemic:
        raise NotApplicableError("There is no threshold that another parameter could move.")
    if points:
        # The main threshold ends the shortest cycle, with every population present if that can be.
        point = min(points, key=lambda p: (p.period, sum(v == 0 for v in p.state.values())))
        found = of_threshold(evidence.system.reduced(), point)
        where = words.equals(evidence.name, found.value)
        yield from _told(found, f"the {prose.name_of(point)} at {where}", "indices_3", "indices_4")


def _reproduction_number(evidence: Evidence) -> Iterator[Block]:
    found = of_reproduction_number(evidence.model)
    where = words.equals(evidence.name, evidence.model.parameters[evidence.name])
    finding = f"At {where} the basic reproduction number is {words.number(found.value)}."
    evidence.findings.append((finding,))
    yield (
        f"{finding} It is the spectral radius of the next-generation matrix at the disease-free "
        f"state {words.point(found.state)}."
    )
    with contextlib.suppress(JaxdynError):  # the section of the closed forms says what went wrong
        if (formula := evidence.formulas.result().R0) and len(formula.text) < _LONGEST:
            from jaxdyn.algebra.formula import node_of

            yield "In closed form,"
            right: Node = node_of(formula.sympy, evidence.model.variables)
            yield Equation("indices_5", typeset.equation("define", "R_0", right))
    yield from _told(found, "the basic reproduction number", "indices_1", "indices_2")


def _told(found: Sensitivity, subject: str, table_stem: str, picture_stem: str) -> Iterator[Block]:
    rows = [
        [words.symbol(k), words.number(found.indices[k]), words.number(found.derivatives[k])]
        for k in found.ranked
    ]
    caption = f"How each parameter moves {subject}."
    header = ["Parameter", "Index", "Derivative"]
    table = Listing(table_stem, f"{caption} {_MEANING}", header, rows, found.to_pandas())
    remarks = Aside(f"Remarks on the indices of {subject}", list(found.notes))
    largest = abs(found.indices[found.ranked[0]])
    if not largest > 0:
        yield table, f" gives the derivatives of {subject}, none of whose indices is other than 0."
        yield table
        return
    if len(rows) == 1:  # there is nothing to rank, and a chart would have one bar
        [[name, index, _]] = rows
        yield f"The index of {subject} with respect to {name} is {index} (", table, ")."
        yield table
        yield remarks
        return
    leading = [k for k in found.ranked if np.isclose(abs(found.indices[k]), largest)]
    each = [f"{words.symbol(k)} (index {words.number(found.indices[k], 3)})" for k in leading]
    lettered = {words.symbol(k): index for k, index in found.indices.items()}
    figure = plot.figure(dataclasses.replace(found, indices=lettered), title="")
    picture = Picture(picture_stem, figure, f"The sensitivity indices of {subject}.")
    sentence = words.sentence(f"{subject} is most sensitive to {words.listed(each)}")
    yield f"{sentence} ", table, " and ", picture, " give all the indices."
    yield table
    yield picture
    yield remarks
