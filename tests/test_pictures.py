"""Pictures show what the numbers say, and analyses drawn together check one another."""

import dataclasses
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import HENON, LOGISTIC, RM, as_map
from matplotlib.backends.backend_agg import FigureCanvasAgg

import jaxdyn as jd


def colours_at(figure, ax, points):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    x, y = ax.transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][y, x, :3].astype(int)


@pytest.fixture(scope="module")
def plane():
    return jd.scan(HENON, {"a": np.linspace(0, 1, 60), "b": np.linspace(0.05, 0.3, 40)})


def test_a_transposed_scan_keeps_each_value_at_its_parameters(plane):
    points = np.array([[0.1, 0.1], [0.8, 0.1], [0.55, 0.28], [0.98, 0.28]])
    usual, turned = jd.plot.figure(plane), jd.plot.figure(plane.transpose("exponent", "b", "a"))
    assert (turned.axes[0].get_xlabel(), turned.axes[0].get_ylabel()) == ("b", "a")
    expected = colours_at(usual, usual.axes[1], points)
    assert (colours_at(turned, turned.axes[1], points[:, ::-1]) == expected).all()
    assert len(np.unique(expected, axis=0)) == 3


def test_masked_cells_are_blank(plane):
    figure = jd.plot.figure(plane.where(plane.a < 0.5))
    for ax in figure.axes[:2]:
        kept, masked = colours_at(figure, ax, [[0.1, 0.1], [0.8, 0.1]])
        assert masked.tolist() == [255] * 3 and kept.tolist() != [255] * 3
    assert jd.plot.figure(plane.sel(exponent=2)).axes[0].get_title() == "Lyapunov exponent 2"
    types = jd.stability_plane(HENON, {"a": [0.1, 0.9], "b": [0.1, 0.2]})
    assert len(jd.plot.figure(types.where(types.a < 0.5)).axes[0].get_legend().texts) == 1


def test_unstable_branches_that_coincide_stay_dashed():
    figure = jd.plot.figure(jd.bifurcations(RM, {"K": (0.15, 0.58)}))
    along = np.column_stack([np.linspace(0.25, 0.55, 400), np.zeros(400)])
    blank = colours_at(figure, figure.axes[1], along).min(axis=1) > 200
    assert 0.25 < blank.mean() < 0.5


def test_a_change_of_regime_that_no_bifurcation_explains_is_noted():
    found = jd.bifurcations(LOGISTIC, {"r": (2.5, 3.4)})
    diagram = jd.orbit_diagram(LOGISTIC, {"r": np.linspace(2.5, 3.4, 100)})
    with warnings.catch_warnings(action="error"):
        jd.plot.figure(found, over=diagram)
    with pytest.warns(jd.JaxdynWarning, match="from a fixed point to period 2 near r = [23]"):
        jd.plot.figure(dataclasses.replace(found, points=()), over=diagram)


def test_a_stable_point_that_the_orbits_do_not_reach_is_noted():
    # The origin is a sink throughout, but for a > 1 the start lies outside its basin.
    model = as_map(lambda x, *, a=0.5: x / 2 + a * x**2, 0.5)
    diagram = jd.orbit_diagram(model, {"a": np.linspace(0.5, 2, 100)})
    with pytest.warns(jd.JaxdynWarning) as caught:
        jd.plot.figure(jd.bifurcations(model, {"a": (0.5, 2)}), over=diagram)
    change, unvisited = (str(each.message) for each in caught)
    assert "from a fixed point to escaped" in change and "a in [1.015, 2]" in unvisited


def test_a_stable_point_that_orbits_leave_is_noted():
    model = as_map(lambda x, *, a=0.5: jnp.where(x >= 0, a * x, 3 * x))
    notes = jd.bifurcations(model, {"a": (0.2, 0.8)}, from_initial=True).notes
    assert any("orbits that start right beside it leave" in note for note in notes)


def test_an_edge_in_a_plane_that_no_curve_explains_is_noted(plane):
    curves = jd.bifurcation_curves(HENON, {"a": (0, 1), "b": (0.05, 0.3)}, kind="flip")
    with warnings.catch_warnings(action="error"):
        jd.plot.figure(curves, over=plane)
    with pytest.warns(jd.JaxdynWarning, match="No curve that was found explains .* to periodic"):
        jd.plot.figure(dataclasses.replace(curves, curves=()), over=plane.transpose("b", "a", ...))
