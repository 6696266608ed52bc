"""The native back end against plain JAX and mpmath."""

import functools
import itertools
import operator

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from helpers import RM, model_text
from hypothesis import example, given, settings
from hypothesis import strategies as st
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

import jaxdyn as jd
from jaxdyn.compiler import cpu, xla
from jaxdyn.compiler.backend import Kernel
from jaxdyn.compiler.llvm import arithmetic_ops, elementary, jit, scheduling, special, vector_loop
from jaxdyn.compiler.llvm.ir import UnsupportedError
from jaxdyn.compiler.rows import RowLayout
from jaxdyn.engine import run
from jaxdyn.language.expression import ARITY, evaluate
from jaxdyn.language.parser import parse

EDGES = [
    0.0,
    -0.0,
    1,
    -1,
    2,
    -2,
    3,
    0.5,
    np.inf,
    -np.inf,
    np.nan,
    1e300,
    -1e300,
    1e-300,
    709.7,
    -800,
]
ULPS = elementary.ULPS | special.ULPS
PAIRS = tuple(np.array(list(itertools.product(EDGES, repeat=2))).T)


def _spread(function, item):
    return function(*item)


def natively(function, *items, registers=1):
    """Return the native results, and fail rather than fall back to XLA."""
    layouts = RowLayout.of(items, batched=True), RowLayout.of(())
    cpu.native_code(Kernel((_spread,), (function,), *layouts, registers))
    return cpu.map_batch(_spread, (function,), items, wide=bool(registers))


@pytest.mark.parametrize("name", list(ULPS))
def test_each_elementary_function_keeps_its_stated_error(name):
    random, function = np.random.default_rng(0), getattr(lax, name)
    x = random.normal(size=1500) * np.r_[np.full(500, 2), 10 ** random.uniform(-12, 2.2, 1000)]
    if name in ("sin", "cos", "tan"):
        x[:400] = np.r_[np.arange(1, 201) * np.pi / 2, 10 ** random.uniform(3, 16, 200)]
    x = np.abs(x) if name in ("log", "pow", "lgamma") else x[x > -1] if name == "log1p" else x
    x = np.tanh(x) if name in ("asin", "acos") else x
    arguments = (x, 3 * random.normal(size=len(x))) if name in ("pow", "atan2") else (x,)
    exact = {"logistic": lambda x: 1 / (1 + mpmath.exp(-x)), "pow": mpmath.power}
    exact = (exact | {"lgamma": mpmath.loggamma}).get(name)
    with mpmath.workprec(120):
        for found, *point in zip(natively(function, *arguments), *arguments):
            right = (exact or getattr(mpmath, name))(*map(mpmath.mpf, point))
            allowed = ULPS[name] + (abs(point[1]) if name == "pow" else 0)
            assert abs(found - right) <= allowed * np.spacing(abs(found)), point
    edges = PAIRS[: len(arguments)]
    assert_allclose(
        natively(function, *edges), function(*edges), rtol=1e-12, atol=1e-15 * (name == "lgamma")
    )


def test_powers_near_the_ends_of_the_doubles():
    x = 10 ** np.random.default_rng(0).uniform(-307, 308, 2000)
    y = np.random.default_rng(1).uniform(-1.3, 1.3, 2000)
    with np.errstate(all="ignore"):
        assert_allclose(natively(lax.pow, x, y), x**y, rtol=1e-15, atol=2.3e-308)


def test_digamma():
    x = np.r_[np.random.default_rng(0).normal(size=500) * 5, 10.0 ** np.arange(-200, 200, 7)]
    right = [float(mpmath.digamma(each)) for each in x]
    assert_allclose(natively(lax.digamma, x), right, rtol=2e-15, atol=4e-15)
    assert np.isnan(natively(lax.digamma, np.array([-3, 0, np.nan, -np.inf]))).all()


def test_exact_powers_and_remainders_are_exact():
    bases, powers = np.array(list(itertools.product([2.0, 3, 10, 0.5], range(12)))).T
    assert_array_equal(natively(lax.pow, bases, powers), bases**powers)
    x, y = np.random.default_rng(0).normal(size=(2, 2000)) * 10.0 ** np.arange(-20, 20).repeat(50)
    for pair in (PAIRS, (x, y[::-1]), (np.arange(2000) * 0.1, np.full(2000, 0.1))):
        with np.errstate(invalid="ignore"):
            assert_array_equal(natively(lax.rem, *pair), np.fmod(*pair))


def expressions(functions, signs):
    def grow(inner):
        calls = [
            st.tuples(*[inner] * (ARITY[name] or 2)).map(lambda a, f=name: f"{f}({', '.join(a)})")
            for name in functions
        ]
        return st.one_of(
            *calls,
            st.tuples(inner, st.sampled_from(signs), inner).map("({0[0]}{0[1]}{0[2]})".format),
        )

    return st.lists(
        st.recursive(st.sampled_from(["x", "y", "x", "y", "2", "0.5"]), grow, max_leaves=6),
        min_size=8,
        max_size=8,
    )


def both_back_ends_and_plain_jax(texts, x, y):
    trees = [parse(text, ["x", "y"]) for text in texts]

    def function(x, y):
        return jnp.stack([evaluate(tree, {"x": x, "y": y}) + 0 * jnp.isnan(x) for tree in trees])

    by_xla = xla.each(_spread, (function,), (x, y), ())
    return natively(function, x, y), by_xla, function(jnp.asarray(x), jnp.asarray(y)).T


@settings(max_examples=15)
@given(
    expressions(
        ["abs", "sign", "floor", "min", "max", "where", "sqrt"], ["+", "-", "<", ">=", "==", "!="]
    )
)
def test_exact_operations_agree_at_nan_infinities_zeros_and_ties(texts):
    ours, by_xla, plain = both_back_ends_and_plain_jax(texts, *PAIRS)
    assert_array_equal(ours, plain)
    assert_allclose(by_xla, plain, rtol=1e-15)


@settings(max_examples=15)
@given(
    expressions(sorted(set(ARITY) - {"floor", "mod", "sign", "where"}), ["+", "-", "*", "/", "^"])
)
def test_smooth_expressions_agree(texts):
    special = [0.0, 1, -1, np.inf, -np.inf, np.nan, 0.37, 1.9, -2.3]
    points = np.array(list(itertools.product(special, repeat=2))).T
    ours, by_xla, plain = both_back_ends_and_plain_jax(texts, *points)
    assert_allclose(ours, plain, rtol=1e-7, atol=1e-12)
    # XLA's own algebra gives a value to some expressions that have none, such as log(x^y).
    defined = np.isfinite(plain) & np.isfinite(points).all(axis=0)[:, None]
    assert_allclose(by_xla[defined], plain[defined], rtol=1e-7, atol=1e-12)


def test_every_function_of_a_model_file_is_vector_code(load_text):
    calls = [
        f"{name}({', '.join(['x', '2*x', '1'][: count or 2])})" for name, count in ARITY.items()
    ]
    dynamics = load_text(model_text({"x": "+".join([*calls, "x^0.3"])}, {"x": 0.5}))._dynamics
    traced, one = (
        jax.make_jaxpr(lambda x: sum(jax.jvp(dynamics.at(()), (x,), (x,))))(np.ones(1)),
        RowLayout.of(np.ones(1)),
    )
    _, code = vector_loop.module([traced], (one, RowLayout.of(()), one), 8, "x86_64")
    # The C library is called only for rare arguments.
    assert code.library <= {*arithmetic_ops.FUNCTIONS, "fmod"} - {"erf"}


def diverging_loops(x):
    """Lanes leave the outer loop at different times, while a large matrix is changed in place."""

    def change(j, m):
        new = lax.cond(m[j, 0] > 0, lambda: m[j] / 2, lambda: m[j] + m[0])
        return lax.dynamic_update_index_in_dim(m, new, j, 0)

    def body(carry):
        time, a, b = carry
        return time + 1, b, lax.fori_loop(0, 9, change, a)

    matrix = jnp.outer(jnp.tile(x, 3), jnp.tile(x, 3))
    return lax.while_loop(lambda carry: carry[0] < 4 * x[0], body, (0.0, matrix, -matrix)), matrix


def branches_that_share_a_matrix(x):
    matrix = lax.fori_loop(0, 2, lambda _, m: m + 1, jnp.outer(jnp.tile(x, 2), jnp.tile(x, 2)))
    ways = [
        functools.partial(lax.dynamic_update_index_in_dim, update=jnp.tile(x, 2), index=i, axis=0)
        for i in range(3)
    ]
    return lax.switch(jnp.argmax(x), ways, matrix)


def array_operations(x):
    long, place = jnp.tile(x, 20), (x[0] > 0).astype(int)
    return (
        jnp.roll(x, 1),
        x.at[0].set(1.0),
        x.at[np.array([1, 1])].add(2.0),
        x[np.array([2, 0])],
        x[place],
        lax.dynamic_update_index_in_dim(x, 7.0, place, 0),
        jnp.pad(x, 1),
        x[::-1],
        jnp.cumsum(x),
        x.prod(),
        x @ x,
        np.arange(3600.0).reshape(60, 60) @ long,
        jnp.exp(long),
        jnp.outer(long, long).sum(),
        lax.scan(lambda c, u: (c + u, c * u), 0.0, x, reverse=True),
        jax.scipy.special.gammaln(x),
        place // 0,
        7 % (place - 1),
        x.astype(np.float32) * 3,
    )


@pytest.mark.parametrize("registers", [pytest.param(0, marks=pytest.mark.slow), 1])
@pytest.mark.parametrize(
    "function", [diverging_loops, branches_that_share_a_matrix, array_operations]
)
def test_arrays_loops_and_branches(function, registers):
    x = np.random.default_rng(0).normal(size=(21, 3))
    compare = functools.partial(assert_allclose, rtol=1e-10, atol=1e-12)
    jax.tree.map(
        compare, natively(function, x, registers=registers), jax.jit(jax.vmap(function))(x)
    )


def euler_steps(x, h):
    """Lanes stop at different times. One division needs only the carry; the other waits for it."""

    @jax.jit
    def _regrouped_step(u, v):
        return u + h * u * (1 - u - v / (u + 2 * v)), v + h * (v * (1 / (1 + u / (u + 2 * v)) - v))

    def body(carry):
        return carry[0] + 1, *_regrouped_step(*carry[1:])

    return lax.while_loop(lambda carry: carry[0] < 9 * x[2], body, (0.0, x[0], x[1]))


def test_regrouped_products_and_early_divisions_change_only_the_last_bits():
    random = np.random.default_rng(0)
    x, h = random.uniform(0.1, 1, (50, 3)), 10 ** random.uniform(-9, -0.5, 50)
    x[0, 0], x[1, 1], x[2, 2] = 0, 0, 0
    assert_allclose(natively(euler_steps, x, h), jax.vmap(euler_steps)(x, h), rtol=1e-14)


def test_a_division_of_the_carry_is_written_ahead_of_its_turn():
    traced, result = jax.make_jaxpr(euler_steps, return_shape=True)(np.ones(3), 1.0)
    layouts = RowLayout.of(np.ones(3)), RowLayout.of(1.0), RowLayout.of(result)
    text, _ = vector_loop.module([traced], layouts, 4, "x86_64")
    assert text.count("fdiv") == 2 + 2 + 1  # twice each for the two that need only the carry


@pytest.mark.skipif(not hasattr(lax, "fma"), reason="This JAX has no fused products.")
def test_fused_products():
    x = np.array([1 + 2.0**-30])
    assert natively(lax.fma, x, x, -(x * x)) == 2.0**-60
    assert natively(lax.fmuladd, x, x, x) == x * x + x


@pytest.mark.parametrize("lanes", [2, 4, 32])
def test_any_vector_width(lanes):
    x = np.random.default_rng(0).normal(size=(21, 3))
    traced, result = jax.make_jaxpr(diverging_loops, return_shape=True)(x[0])
    layouts = RowLayout.of(x[0]), RowLayout.of(()), RowLayout.of(result)
    rows = np.empty((21, layouts[2].size), order="F")
    vector_loop.NativeCode([traced], layouts, lanes)(
        np.asfortranarray(x), rows, np.arange(21), np.empty(0)
    )
    assert_allclose(rows, layouts[2].pack(jax.vmap(diverging_loops)(x), (21,)), atol=1e-12)


@given(st.sets(st.integers(0, 11), min_size=1))
@example({0, 1, 3})  # as wide as four adjacent rows
def test_only_the_rows_asked_for_change(chosen):
    rows, index = np.arange(12.0)[:, None], sorted(chosen)
    _doubling()(rows, rows, index, np.empty(0))
    assert_array_equal(rows[:, 0], np.arange(12) * (1 + np.isin(range(12), index)))


@functools.cache
def _doubling():
    one = RowLayout.of(1.0)
    return vector_loop.NativeCode(
        [jax.make_jaxpr(lambda x: 2 * x)(1.0)], (one, RowLayout.of(()), one), 4
    )


def test_the_kernel_compiles_for_arm():
    kernel = run.kernel_of(run.kernel_config(RM._dynamics, 2))
    programs, result = kernel.traced()
    layouts = kernel.item, kernel.shared, result
    text, _ = vector_loop.module(programs, layouts, 4, "aarch64-unknown-linux-gnu")
    code = jit.assembly(text, "aarch64-unknown-linux-gnu", "neoverse-n1")
    assert "fmla" in code and ".2d" in code and "FPCR" in code.upper()


def test_subnormals_are_flushed_during_a_call_and_only_then():
    assert natively(operator.mul, np.array([1e-300]), np.array([1e-10])) == 0
    assert np.float64(1e-300) * 1e-10 > 0


def test_reordering_keeps_a_load_ahead_of_a_store_to_its_place():
    size = 150
    lines = [f"%v{i} = load a{i}" for i in range(size)] + [
        f"store %v{(i + 1) % size} a{i}" for i in range(size)
    ]
    lines.append("ret void")
    places = {i: scheduling.Location("a", "a", i % size) for i in range(2 * size)}
    new = list(scheduling.reordered(lines, places))
    assert sorted(new) == sorted(lines) and new[:4] == [lines[1], lines[0], lines[size], lines[2]]


def test_a_machine_without_llvm_falls_back_to_xla(monkeypatch):
    def refuse():
        raise UnsupportedError("llvmlite cannot run here")

    monkeypatch.setattr(jit, "register_lanes", refuse)
    assert cpu.call_once(lambda x: 2 * x, (), 3.0) == 6
    model = jd.discrete_map(lambda x, *, r=2.5: r * x * (1 - x), initial=(0.3,))
    with pytest.warns(jd.JaxdynWarning, match="runs on XLA.*llvmlite cannot run here"):
        line = jd.scan(model, {"r": [2.5, 2.8]}, steps=200, device="cpu", progress=False)
    assert_allclose(line["lyapunov"].values[:, 0], np.log([0.5, 0.8]))
