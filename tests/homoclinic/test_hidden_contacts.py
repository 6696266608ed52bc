"""Tangencies and crises that the first crossing of two manifolds does not show."""

import numpy as np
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


TINKERBELL = "x**2 - y**2 + a*x - 0.6013*y", "2*x*y + 2*x + y/2", (-0.72, -0.64), 0.9
BURGERS = "0.75*x - y**2", "a*y + x*y", (-0.1, 0.1), 1.75
PUU = "x + y", "a*y - (a + 1)*y**3 - 0.1*x", (0.1, 0.1), 1.9


def predation(b):
    return "a*x*(1 - x) - x*y", f"x*y/{b}", (0.3, 0.2), 3.9


def planar(first, second, start, a):
    return jd.loads(model_text({"x": first, "y": second}, dict(zip("xy", start)), {"a": a}))


def escapes(case, points, a, steps):
    """Count the escapes under plain NumPy."""
    step = eval(f"lambda x, y, a: ({case[0]}, {case[1]})")
    x, y = points.T
    with np.errstate(all="ignore"):
        for _ in range(steps):
            x, y = step(x, y, a)
    return (~(abs(x) + abs(y) < 1e3)).sum()


@pytest.mark.parametrize(
    ("case", "ends", "shown_after"),
    [
        (TINKERBELL, (0.85, 0.95), 1e-4),
        pytest.param(BURGERS, (1.7, 2), 1e-3, marks=pytest.mark.slow),
        pytest.param(predation(0.31), (3.5, 4.3), 1e-3, marks=pytest.mark.slow),
        pytest.param(PUU, (1.7, 2.2), 3e-4, marks=pytest.mark.slow),
    ],
)
def test_a_crisis_on_a_fractal_boundary_parts_staying_from_leaving(case, ends, shown_after):
    found = jd.crisis(planar(*case), a=ends)
    a, points = found.parameters["a"], found.attractor[:4000]
    assert not escapes(case, points, a - 1e-6, 30_000)
    assert escapes(case, points, a + shown_after, 30_000)


@pytest.mark.slow
def test_tinkerbells_crisis_does_not_depend_on_the_range():
    first, second = (jd.crisis(planar(*TINKERBELL), a=ends) for ends in [(0.8, 1), (0.89, 0.92)])
    assert first.parameters["a"] == pytest.approx(second.parameters["a"], abs=1e-9)
    assert any("accumulate" in note for note in first.notes)


@pytest.mark.slow
def test_a_predator_that_fades_leaves_the_crisis_of_its_prey():
    found = jd.crisis(planar(*predation(0.29)), a=(3.5, 4.3))
    assert found.parameters["a"] == pytest.approx(4, abs=1e-9)
    assert any("y falls into ever longer troughs" in note for note in found.notes)


@pytest.mark.slow
def test_a_flip_in_a_periodic_window_is_not_taken_for_the_end():
    case = "x + y", "a*y - (a + 1)*y**3 - 0.2*x", (0.1, 0.1), 1.8
    found = jd.crisis(planar(*case), a=(1.7, 2.2))
    assert found.kind == "boundary"
    assert not escapes(case, found.attractor[:1000], found.parameters["a"] - 1e-5, 30_000)
