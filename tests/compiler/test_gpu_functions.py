"""The functions of a GPU thread, run on the stand-in, against mpmath and JAX."""

import itertools

import jax
import mpmath
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

from jaxdyn.compiler.backend import Field, Kernel
from jaxdyn.compiler.gpu import functions, libm
from jaxdyn.compiler.gpu.stand_in import StandIn
from jaxdyn.compiler.llvm import elementary, special
from jaxdyn.compiler.rows import Columns, RowLayout

EDGES = [0.0, -0.0, 1, -1, 2, -2, 3, 0.5, np.inf, -np.inf, np.nan, 1e30, -1e30, 1e-30, 88.7, -110]
DOUBLE_EDGES = [*EDGES, 1e300, -1e300, 1e-300, 709.7, 710.4, -707.9, -800]
ULPS = elementary.ULPS | special.ULPS
ULPS |= {"asinh": 4, "acosh": 4, "atanh": 4, "cbrt": 2, "exp2": 1}
EXACT = {
    "logistic": lambda x: 1 / (1 + mpmath.exp(-x)),
    "pow": mpmath.power,
    "lgamma": lambda x: mpmath.loggamma(x).real,
    "exp2": lambda x: 2**x,
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
}


def _applied(function, arguments):
    return (function(*arguments), *arguments[1:])


def in_threads(function, *arguments):
    item = RowLayout.of(arguments, batched=True)
    kernel = Kernel((_applied,), (function,), item, RowLayout.of(()))
    records = StandIn(jax.devices("cpu")[0]).records(kernel, Columns.of(np.transpose(arguments)))
    records.apply(0, len(arguments[0]), ())
    return records.read([Field(0, 1, arguments[0].dtype.type)])[0][:, 0]


def arguments_of(name, dtype):
    random, widest = np.random.default_rng(0), np.log10(np.finfo(dtype).max) - 1
    sizes = [np.full(200, 2), 10 ** random.uniform(-9, 3, 400)]
    sizes.append(10 ** random.uniform(-widest, widest, 200))
    x = random.normal(size=800) * np.concatenate(sizes)
    if name in ("sin", "cos", "tan"):
        x[:100] = np.arange(1, 101) ** 3 * np.pi / 2
    domains = dict.fromkeys(("log", "pow", "lgamma"), abs)
    domains |= dict.fromkeys(("asin", "acos", "atanh"), lambda x: np.tanh(x) * 0.999999)
    domains |= {"log1p": lambda x: x[x > -1], "acosh": lambda x: 1 + abs(x)}
    x = domains.get(name, np.array)(x)
    y = 3 * random.normal(size=len(x))
    return tuple(each.astype(dtype) for each in ((x, y) if name in ("pow", "atan2") else (x,)))


@pytest.mark.parametrize(
    ("name", "dtype"),
    [*((name, np.float64) for name in ULPS), *((name, np.float32) for name in functions.ULPS)],
)
def test_each_function_keeps_its_stated_error(name, dtype):
    function, arguments, info = getattr(lax, name), arguments_of(name, dtype), np.finfo(dtype)
    with mpmath.workprec(120):
        for found, *point in zip(in_threads(function, *arguments), *arguments):
            point = [float(each) for each in point]
            if name in ("exp", "exp2", "expm1", "sinh", "cosh", "logistic", "erf"):
                point = [float(np.clip(point[0], -2000, 2000))]  # mpmath is slow beyond
            right = (EXACT.get(name) or getattr(mpmath, name))(*map(mpmath.mpf, point))
            allowed = (ULPS if dtype == np.float64 else functions.ULPS)[name]
            if name == "pow":
                allowed += abs(point[1] * (1 if dtype == np.float64 else 2 * np.log(point[0])))
            if abs(right) > float(info.max):
                assert found == np.inf * np.sign(float(right)), point
            else:
                bound = max(allowed * float(np.spacing(abs(found))), 2 * float(info.tiny))
                assert abs(float(found) - right) <= bound, point
    edges = DOUBLE_EDGES if dtype == np.float64 else EDGES
    pairs = tuple(np.array(list(itertools.product(edges, repeat=2)), dtype).T)[: len(arguments)]
    found, expected = in_threads(function, *pairs), np.array(function(*pairs))
    assert_allclose(found, expected, rtol=2000 * info.eps, atol=max(info.tiny, 1e-15))


def test_exact_powers_and_remainders_are_exact():
    bases, powers = np.array(list(itertools.product([2.0, 3, 10, 0.5, -3], range(8)))).T
    for dtype in (np.float64, np.float32):
        found = in_threads(lax.pow, bases.astype(dtype), powers.astype(dtype))
        assert_array_equal(found, bases**powers)
    x, y = np.random.default_rng(0).normal(size=(2, 600)) * 10.0 ** np.arange(-300, 300)
    for pair in (np.array(list(itertools.product(DOUBLE_EDGES, repeat=2))).T, (x, y[::-1])):
        with np.errstate(invalid="ignore"):
            assert_array_equal(in_threads(lax.rem, *pair), np.fmod(*pair))


def test_the_logarithm_of_gamma_left_of_zero():
    x = -(10 ** np.random.default_rng(0).uniform(-9, 4, 300))
    assert_allclose(in_threads(lax.lgamma, x), [float(EXACT["lgamma"](a)) for a in x], 1e-13, 1e-13)


def test_the_bits_of_two_over_pi():
    with mpmath.workprec(1300):
        assert int(2 / mpmath.pi * 2**1196) == libm.TWO_OVER_PI
