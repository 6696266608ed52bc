"""Pictures show what the numbers say, and analyses drawn together check one another."""

import dataclasses
import warnings

import jax.numpy as jnp
import matplotlib as mpl
import numpy as np
import pytest
from helpers import HENON, LOGISTIC, RM, as_map
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import jaxdyn as jd
from jaxdyn.plot import regimes, style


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
    with pytest.warns(jd.JaxdynWarning, match="from a fixed point to a 2-cycle near r = [23]"):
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


def test_a_figure_goes_on_the_users_axes_in_the_users_style(plane):
    with mpl.rc_context({"font.size": 13}):
        assert jd.plot.figure(plane, size=3.4).axes[0].xaxis.label.get_fontsize() == 13
    figure = Figure()
    ax, other = figure.subplots(2)
    assert jd.plot.figure(plane, ax=ax, panels="period") is figure
    assert len(ax.images) == 1 and not other.has_data() and len(figure.axes) == 2
    assert tuple(jd.plot.figure(plane, size=(3.4, 5)).get_size_inches()) == (3.4, 5)
    with pytest.raises(jd.InputError, match="Did you mean 'period'"):
        jd.plot.figure(plane, panels="periods")


def test_labels_do_not_collide_in_one_column_and_fonts_are_truetype(tmp_path):
    figure = jd.plot.figure(jd.bifurcations(RM, {"K": (0.15, 0.58)}, max_period=4), size=3.4)
    figure.savefig(tmp_path / "a.pdf")
    assert b"/Type3" not in (pdf := (tmp_path / "a.pdf").read_bytes()) and b"FontFile2" in pdf
    FigureCanvasAgg(figure).draw()
    texts = [
        text for ax in figure.axes for text in (*ax.texts, ax.yaxis.label) if text.get_visible()
    ]
    boxes = [each.get_window_extent() for each in (*texts, *figure.legends)]
    assert len(boxes) > 8 and all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in (box.min, box.max))


def test_axes_in_equal_ratios_are_logarithmic_and_infeasible_points_are_hatched():
    model = as_map(lambda x, *, a=0.5, b=1.0: a * x + b, 1.0, positive=("x",))
    plane = jd.scan(model, {"a": np.geomspace(0.001, 0.9, 12), "b": np.linspace(-1, 1, 8)})
    figure = jd.plot.figure(plane)
    assert (figure.axes[0].get_xscale(), figure.axes[0].get_yscale()) == ("log", "linear")
    [hatching] = [each for each in figure.axes[1].collections if getattr(each, "hatches", None)]
    assert hatching.get_paths()[0].vertices[:, 1].max() == pytest.approx(0, abs=1e-9)
    assert jd.plot.figure(jd.orbit(model, steps=5), log="x").axes[0].get_yscale() == "log"


@pytest.mark.parametrize("colours", [style.COLOURS, list(regimes.CLASSES.values())])
def test_colours_stay_apart_under_colour_blindness(colours):
    # The full deficiencies of Machado, Oliveira and Fernandes (2009), on linear RGB.
    eyes = [
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ]
    to_xyz = np.array([[0.434, 0.376, 0.19], [0.2126, 0.7152, 0.0722], [0.018, 0.109, 0.873]])
    for eye in eyes:
        seen = np.clip(mpl.colors.to_rgba_array(colours)[:, :3] ** 2.2 @ np.transpose(eye), 0, 1)
        x, y, z = np.cbrt(seen @ to_xyz.T).T
        assert pdist(np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])).min() > 9
