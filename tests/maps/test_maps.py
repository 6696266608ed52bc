import dataclasses
import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import HENON, RM, as_map
from numpy.testing import assert_allclose

import jaxdyn as jd


@jd.discrete_map(initial=(1.0, 2.0))
def swap(x, y, *, a=3.0):
    return a * y, x


def test_replace_sets_parameters_and_state_and_leaves_the_original():
    changed = swap.replace(a=5, y=7)
    assert (changed.parameters, changed.initial) == ({"a": 5}, {"x": 1, "y": 7})
    assert_allclose(changed([1, 2]), [10, 1])
    assert_allclose(swap([1, 2]), [6, 1])


def test_a_map_is_immutable():
    with pytest.raises(dataclasses.FrozenInstanceError):
        swap.name = "other"
    with pytest.raises(TypeError):
        swap.parameters["a"] = 1


@pytest.mark.parametrize("model", [swap, RM, as_map(lambda x, *, r=2.0: r * jnp.sin(x))])
def test_a_map_survives_pickling(model):
    copy, x = pickle.loads(pickle.dumps(model)), list(model.initial.values())
    assert copy == model
    assert_allclose(copy(x), model(x))


def test_importing_turns_on_64_bits():
    assert HENON([0.1, 0.1]).dtype == np.float64


def test_a_large_state_is_one_array():
    ring = as_map(lambda x, *, e=0.5: e * jnp.roll(x, 1), np.arange(100.0), positive=["x"])
    assert ring.variables[99] == "x_99" and len(ring.positive) == 100
    assert ring.replace(x=np.ones(100), x_3=4).initial["x_3"] == 4
    assert_allclose(ring(np.arange(100.0))[:2], [49.5, 0])


def test_angles_are_wrapped():
    assert_allclose(as_map(lambda x: x - 0.3, wrap={"x": 1})(0.1), 0.8)


def test_the_built_in_models_are_all_there_and_finite():
    assert len(jd.models()) == 24
    for model in jd.models().values():
        assert np.isfinite(model(list(model.initial.values()))).all()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x if x > 0 else -x, "jnp.where"),
        (lambda x: max(x, 0), "jnp.maximum"),
        (lambda x: np.exp(x), "jax.numpy"),
        (lambda x: math.exp(x), "math.exp"),
        (lambda x: (x, x), "returns 2"),
        (lambda x: None, "returns 0"),
        (lambda x: 1j * x, "complex"),
        (lambda x, r=2: r * x, r"after a `\*`"),
        (lambda x, *, r: r * x, "r=1.0"),
    ],
)
def test_a_map_that_cannot_work_is_refused_with_the_mend(function, message):
    with pytest.raises(jd.InputError, match=message):
        as_map(function)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"k": 1}, "Did you mean 'K'"), ({"K": np.nan}, "finite"), ({"K": [1, 2]}, "one finite")],
)
def test_replace_refuses_bad_values(values, message):
    with pytest.raises(jd.InputError, match=message):
        RM.replace(**values)


@pytest.mark.parametrize(
    ("scheme", "factor"),
    [
        ("euler", 0.8),
        ("piecewise", math.exp(-0.2)),
        ("rk4", 1 - 0.2 + 0.02 - 0.008 / 6 + 0.0016 / 24),
    ],
)
def test_schemes_on_exponential_decay(scheme, factor):
    model = jd.discretize(lambda x, *, k=2.0, h=0.1: -k * x, scheme, step="h", initial=3.0)
    assert_allclose(model(3.0), 3 * factor, rtol=1e-14)


def test_rk4_is_of_fourth_order():
    def error(h):
        model = jd.discretize(lambda x, y: (y, -x), "rk4", step=h, initial=(0, 1))
        return np.abs(model([0, 1]) - np.array([np.sin(h), np.cos(h)])).max()

    assert error(0.1) / error(0.05) == pytest.approx(32, rel=0.01)


@pytest.mark.parametrize(
    "field",
    [lambda x, y: (x * (1 - y), y * (x - 2)), lambda v: v * jnp.array([1 - v[1], v[0] - 2])],
)
def test_the_piecewise_scheme_is_smooth_on_an_axis(field):
    model = jd.discretize(field, "piecewise", step=1, initial=(1, 1))
    assert_allclose(model([3, 0]), [3 * np.e, 0])
    assert_allclose(jax.jacfwd(model)(np.array([3.0, 0])), [[np.e, -3 * np.e], [0, np.e]])
