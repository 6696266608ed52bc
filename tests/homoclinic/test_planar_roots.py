"""Preimages and folds of x' = a - x^2 + y, y' = b x + x y, whose determinant is -2 x^2 - b - y."""

import numpy as np
import pytest
from helpers import model_text
from numpy.testing import assert_allclose

import jaxdyn as jd
from jaxdyn.homoclinic.planar_roots import onto_critical_curve, preimages
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scaled import ScaledSystem

EQUATIONS = {"x": "a - x^2 + y", "y": "b*x + x*y"}
SHARE = np.array([0.5])  # b = 0.2


@pytest.fixture(scope="module")
def scaled():
    model = jd.loads(model_text(EQUATIONS, {"x": 0.1, "y": 0.1}, {"a": 0.3, "b": 0.2}))
    return ScaledSystem(prepare(model), {"b": (0, 0.4)}).resized(np.array([2.0, 0.01]))


def test_a_preimage_is_found_from_beside_it_and_none_is_made_up(scaled):
    x, y = states = np.random.default_rng(0).uniform(0.2, 1, (2, 20))
    goals = scaled.points(np.column_stack([0.3 - x**2 + y, 0.2 * x + x * y]))
    guesses = scaled.points(1.05 * states.T)
    assert_allclose(scaled.states(preimages(scaled, guesses, goals, SHARE)), states.T, rtol=1e-12)
    assert np.isnan(preimages(scaled, 1e9 * guesses, goals, SHARE)).all()


def test_points_move_on_to_the_critical_curve_of_their_own_parameter(scaled):
    x, shares = np.linspace(0.5, 1, 9), np.linspace(0, 1, 9)
    on_it = np.column_stack([x, -2 * x**2 - 0.4 * shares])
    along_x = np.tile([1.0, 0.0], (9, 1))
    beside = scaled.points(on_it) + 0.003 * along_x
    found = onto_critical_curve(scaled, beside, along_x, -9 * x, shares[:, None])
    assert_allclose(scaled.states(found), on_it, rtol=1e-10)
