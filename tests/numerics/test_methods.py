"""The small methods that stand in for SciPy's, against those."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.spatial.distance import cdist

from jaxdyn.numerics.neighbours import Neighbours
from jaxdyn.numerics.root_bracketing import chandrupatla

SHAPES = [math.sinh, math.atan, np.cbrt, np.sign, lambda x: x**9, lambda x: min(x, 1e-9)]


@given(st.sampled_from(SHAPES), st.floats(-2.9, 4.9), st.sampled_from([1e-200, -1, 1e200]))
def test_a_zero_is_found_to_the_last_digits(shape, zero, size):
    found = chandrupatla(lambda x: size * shape(x - zero), -3, 5, 1e-16)
    assert abs(found - zero) < 1e-14 or size * shape(found - zero) == 0


def test_a_smooth_zero_takes_no_more_trials_than_brents_method():
    trials = []

    def function(x):
        trials.append(x)
        return math.cos(x) - x

    right, about = brentq(lambda x: math.cos(x) - x, 0, 2, xtol=1e-16, full_output=True)
    assert chandrupatla(function, 0, 2, 1e-16) == pytest.approx(right, abs=1e-15)
    assert len(trials) <= about.function_calls + 1


def test_no_zero_is_made_up():
    assert chandrupatla(math.cosh, -1, 1, 1e-9) is None
    assert chandrupatla(lambda x: x if abs(x) > 0.5 else math.nan, -1, 1, 1e-9) is None
    assert chandrupatla(lambda x: x if x < 1 else math.nan, -1, 1, 1e-9) is None


@pytest.mark.parametrize("count", [1, 40, 3000])
def test_neighbours_among_few_points_and_many(count):
    random = np.random.default_rng(count)
    points, others = random.random((count, 3)), random.random((9, 3))
    distances, (least, nearest) = cdist(others, points), Neighbours(points).nearest(others)
    assert_allclose(least, distances.min(axis=1))
    assert_array_equal(nearest, distances.argmin(axis=1))
    assert Neighbours(points).within(others, 0.2) == set(np.nonzero(distances <= 0.2)[1])
