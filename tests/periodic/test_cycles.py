import numpy as np
import pytest
from helpers import HENON, LOGISTIC, RM, as_map, model_text
from numpy.testing import assert_allclose

import jaxdyn as jd


def test_henon_cycle_counts():
    box = {"x": (-2, 2), "y": (-0.6, 0.6)}
    counts = [len(jd.cycles(HENON, box, period=k).cycles) for k in range(1, 17)]
    assert counts == [2, 1, 0, 1, 0, 2, 4, 7, 6, 10, 14, 19, 32, 44, 72, 102]


def test_the_full_logistic_map_has_one_cycle_for_each_binary_necklace():
    found = [jd.cycles(LOGISTIC.replace(r=4), period=k).cycles for k in range(1, 13)]
    assert list(map(len, found)) == [2, 1, 2, 3, 6, 9, 18, 30, 56, 99, 186, 335]
    assert_allclose([abs(cycle.multipliers[0]) for cycle in found[-1]], 2**12, rtol=1e-6)


def test_cycles_on_a_torus():
    fixed, double = (jd.cycles(jd.load("standard"), period=k).cycles for k in (1, 2))
    turns = [cycle.points[0] / (2 * np.pi) for cycle in fixed + double]
    assert_allclose(turns, [[0, 0], [0.5, 0], [0, 0.5], [0.19397649, 0.38795298]], atol=1e-8)
    leading = [3.18614066, 0.25 + 0.96824584j, -0.125 + 0.99215674j, 4.09176343]
    assert_allclose([cycle.multipliers[0] for cycle in fixed + double], leading, atol=1e-7)
    assert [cycle.stability for cycle in fixed] == ["saddle", "nonhyperbolic"]


def test_boundary_points_are_kept_and_the_default_box_is_stated():
    found = jd.cycles(RM.replace(K=0.3))
    inner = 2.8 * (1 - 0.175 / 0.3) * 0.875 / 0.9
    assert_allclose([c.points[0] for c in found.cycles], [[0, 0], [0.175, inner], [0.3, 0]])
    assert [c.stability for c in found.cycles] == ["saddle", "sink", "source"]
    assert "with x in [0, " in repr(found)


def test_a_singular_point_is_no_fixed_point():
    assert all(
        c.states[0]["x"] > 0.1
        for c in jd.cycles(jd.load("holling4_harvest").replace(c=3.18245)).cycles
    )


def test_a_continuum_is_reported_as_one():
    mixing = as_map(lambda x, y: (0.7 * x + 0.3 * y, (x + y) / 2 + (x - y) ** 2), (0.9, 0.1))
    [line] = jd.cycles(mixing).cycles
    assert line.continuum and line.states[0]["x"] == pytest.approx(line.states[0]["y"])


def test_multiple_and_barely_hyperbolic_roots_count_once():
    [root] = jd.cycles(LOGISTIC.replace(r=1)).cycles
    assert (root.stability, root.continuum) == ("nonhyperbolic", False)
    assert not jd.cycles(LOGISTIC.replace(r=3), period=2).cycles
    assert len(jd.cycles(LOGISTIC.replace(r=3.00001), {"x": (0.66, 0.67)}, period=2).cycles) == 1


def test_a_search_cut_short_says_so():
    assert "may be missing" in jd.cycles(LOGISTIC.replace(r=4), period=12, starts=1000).notes[0]


def test_the_stability_plane_follows_the_closed_form_boundaries():
    K, r = np.linspace(0.101, 0.6, 50), np.linspace(2.1, 9, 30)
    plane = jd.stability_plane(RM, {"K": K, "r": r})
    names = np.array(plane.stability.attrs["flag_meanings"].split())[plane.stability.values]
    flip = 0.49 * r * (8.4 + 1.96) / (2.8 * (14 + 1.4 * r + 1.96 * r))
    K = K[:, None]
    expected = np.select(
        [K < 0.175, flip > K, K < 0.4052631579], ["missing", "saddle", "sink"], "source"
    )
    assert (names == expected).all()


def test_a_fixed_point_is_found_in_a_box_that_an_outbreak_has_made_very_wide():
    equations = {
        "x": "x*exp(1.27*(1 - x) - y/(0.317 + x^2))",
        "y": "y*exp(2.044*x/(0.317 + x^2) - 0.353 - z)",
        "z": "z*exp(0.561*y - 0.0655)",
    }
    start = {"x": 0.0715, "y": 0.3805, "z": 0.196}
    found = jd.cycles(jd.loads(model_text(equations, start, top='positive = ["x", "y", "z"]')))
    [inner] = [cycle.states[0] for cycle in found.cycles if cycle.states[0]["z"] > 0]
    assert found.box["z"][1] > 1e4
    assert inner["y"] == pytest.approx(0.0655 / 0.561)
