"""Typeset equations, read back as a person would read them, are the functions that were typed."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxdyn.language import typeset
from jaxdyn.language.parser import parse

VALUES = {"x": 1.3, "d": 0.7, "alpha": 2.1, "k1": 0.45, "exp": np.exp, "sqrt": np.sqrt, "max": max}
TYPED = st.recursive(
    st.sampled_from(["x", "d", "alpha", "k1", "2", "3", "0.5", "2e-7"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "*", "/", "^"]), inner).map("".join),
        st.tuples(
            st.sampled_from(["({})", "({})", "-{}", "exp({})", "sqrt({})", "abs({})"]), inner
        ).map(lambda pair: pair[0].format(pair[1])),
        st.tuples(inner, inner).map(lambda pair: "max({}, {})".format(*pair)),
    ),
    max_leaves=8,
)


def from_mathml(element):
    """A row groups nothing that the eye can see, so only brackets and layout count."""
    parts = [from_mathml(child) for child in element]
    if element.tag == "mrow" and parts[0] == "|":
        return f"abs({parts[1]})"
    layouts = {"mfrac": "(({})/({}))", "msup": "{}**({})", "msqrt": "sqrt({})", "msub": "{}{}"}
    if element.tag in layouts:
        return layouts[element.tag].format(*parts)
    signs = {"−": "-", "·": "*", "α": "alpha", None: "@"}
    return " ".join(parts) or signs.get(element.text, element.text).replace("−", "-")


def from_latex(text):
    for old, new in {r"\left|": "abs(", r"\right|": ")", r"\left": "", r"\right": ""}.items():
        text = text.replace(old, new)
    text = re.sub(r"_\{(\w+)\}|\\textrm\{(\w+)\}", lambda m: m[1] or m[2], text)
    text = text.replace(r"\cdot", "*").replace(r"\,", "@").replace(r"\alpha", "alpha")
    group = r"\{([^{}]*)\}"
    while "{" in text:
        before = text
        text = re.sub(rf"\\frac{group}{group}", r"((\1)/(\2))", text)
        text = re.sub(rf"\\sqrt{group}", r"sqrt(\1)", text)
        text = re.sub(rf"(?:{group}|(10))\^{group}", r"\1\2**(\3)", text)
        assert text != before
    return text


def value(text):
    # Side by side, 3 and 2 are thirty-two, and 3 and 2/5 are three and two fifths.
    assert not re.search(r"@ *(\d|\(\( *\d)", text), text
    floats = re.sub(r"(?<![\w.])(\d[\d.]*(?:e-\d+)?)", r"number(\1)", text.replace("@", "*"))
    with np.errstate(all="ignore"):
        return eval(
            floats,
            {k: v if callable(v) else np.float64(v) for k, v in VALUES.items()}
            | {"number": np.float64, "max": np.maximum},
        )


@settings(max_examples=600)
@given(TYPED)
@example("x + alpha*(-d*x)")
@example("3*(2*x)")
@example("3*(2/x)*(0.5^x*d)")
@example("x - (-d*x) - -(-d/x)")
def test_an_equation_reads_back_as_what_was_typed(typed):
    markup = typeset.equation("map", "x", parse(typed, VALUES))
    expected = value(typed.replace("^", "**"))
    mathml = from_mathml(ElementTree.fromstring(markup.mathml)[2])
    for shown in (mathml, from_latex(markup.latex.partition(r"\mapsto")[2])):
        if np.isfinite(expected):
            assert value(shown) == pytest.approx(expected, rel=1e-6, abs=1e-9), shown
