"""Tangencies and crises that the first crossing of two manifolds does not show."""

import pytest
from helpers import model_text

import jaxdyn as jd


def test_the_last_tangency_of_a_horseshoe():
    saddle = {"x": 1 + 7**0.5, "y": -1 - 7**0.5}
    model = jd.loads(model_text({"x": "y - k + x^2", "y": "-x"}, saddle, {"k": 6}))
    [point] = jd.tangency(model, k=(5.6, 6)).points
    assert point.parameters["k"] == pytest.approx(5.6993107867, abs=1e-9)


def test_the_crisis_of_a_laser_whose_orbits_leave_too_rarely_to_show_it():
    equations = {"x": "p + B*(x*cos(t) - y*sin(t))", "y": "B*(x*sin(t) + y*cos(t))"}
    phase = {"t": "0.4 - 6/(1 + x^2 + y^2)"}
    text = model_text(equations, {"x": 0.1, "y": 0.1}, {"p": 1.0, "B": 0.9}, define=phase)
    found = jd.crisis(jd.loads(text), p=(1, 1.01))
    assert found.parameters["p"] == pytest.approx(1.00243333871621, abs=1e-11)


def test_a_duopoly_ends_where_the_largest_reply_reaches_the_edge_of_the_domain():
    equations = {"x": "sqrt(y/a) - y", "y": "sqrt(x/b) - x"}
    model = jd.loads(model_text(equations, {"x": 0.1, "y": 0.02}, {"a": 1.0, "b": 6.15}))
    found = jd.crisis(model, b=(6, 6.4))
    assert found.connection == "edge of the domain"
    assert found.parameters["b"] == pytest.approx(6.25, abs=1e-9)
