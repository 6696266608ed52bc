"""Fixed points that always have a multiplier on the unit circle."""

import sympy as sp
from helpers import model_text
from symmetric_maps import MEMRISTOR

import jaxdyn as jd


def test_a_line_of_fixed_points_is_given_whole_with_its_multipliers():
    [line] = jd.formulas(MEMRISTOR).fixed_points
    k, mu, q = sp.symbols("k mu q")
    assert line.free == ("q",) and line.state["x"].sympy == 0 and line.jury is None
    assert {each.sympy for each in line.multipliers} == {1, mu + k * sp.cos(q)}


def test_a_map_that_preserves_area_gets_no_condition_without_a_symbol():
    model = jd.loads(
        model_text({"x": "y", "y": "-x + a*y - y^3"}, {"x": 0.1, "y": 0.2}, {"a": 1.0})
    )
    found = jd.formulas(model)
    origin = found.fixed_points[0]
    a = sp.Symbol("a")
    assert origin.jury is None and {c.formula.sympy for c in origin.neutral} == {2 - a, 2 + a}
    assert all(f.sympy.free_symbols for _, what, _, f, _ in found.lines() if what.endswith(" if"))
