"""Models that real users bring, on which a careless engine is wrong without a warning."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import LOGISTIC, as_map, model_text, regime_names
from numpy.testing import assert_allclose

import jaxdyn as jd

EPIDEMIC = model_text(
    {
        "S": "Lambda + (1 - mu)*S*exp(-beta*I)",
        "I": "(1 - mu)*S*(1 - exp(-beta*I)) + (1 - mu)*(1 - gamma)*I",
    },
    {"S": 999990, "I": 10},
    {"Lambda": 300, "mu": 0.0003, "beta": 1.5e-6, "gamma": 0.5},
    'positive = ["S", "I"]',
)
CONSTANT_PRODUCT = model_text(
    {"S": "S*exp(alpha*(I - S)/4)", "I": "I*exp(alpha*(S - I)/4)"},
    {"S": 0.9, "I": 0.5},
    {"alpha": 1.5},
    'positive = ["S", "I"]',
)
POPULATIONS = 'positive = ["x", "y"]'


def test_an_epidemic_recurs_from_a_deep_trough(load_text):
    model = load_text(EPIDEMIC)
    found = jd.lyapunov(model)
    assert found.regime == "fixed"
    assert found.exponents == pytest.approx([-0.000374829] * 2, abs=1e-9)
    assert_allclose(
        jd.orbit(model, transient=10**5, steps=0).states, [[333633.39, 399.70]], atol=0.01
    )
    basins = jd.basins(model, {"S": (1e5, 1e6), "I": (1, 1e3)}, samples=64)
    assert [a.regime for a in basins.attractors] == ["fixed"]
    threshold = jd.bifurcations(model, {"beta": (1e-7, 3e-6)})
    [point] = threshold.points
    assert point.parameters["beta"] == pytest.approx((1 / 0.9997 - 0.5) / 1e6, rel=1e-9)
    assert not any("No branch covers" in note for note in threshold.notes)


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda u: 1 - jnp.exp(-u), 1),
        (lambda u: -1 + jnp.exp(2 * u), 2),
        (lambda u: u + 7.5 - 7.5 * jnp.exp(-u), 8.5),
        (lambda u: 1 - jnp.exp(-u) * jnp.exp(-2 * u), 3),
        (lambda u: 1 - 1 / jnp.exp(u), 1),
        (lambda u: 1 - (1 + u / 0.7) ** -0.7, 1),
        (lambda u: 1 - (1 + u / 2) ** -2, 1),
        (lambda u: 1 - (1 - u) ** 3, 3),
        (lambda u: 1 - 0.5**u, np.log(2)),
        (lambda u: 5 - 5 / (1 + u), 5),
        (lambda u: jnp.sqrt(1 + u) - 1, 0.5),
        (lambda u: jnp.log(1 + 3 * u), 3),
    ],
)
def test_small_differences_keep_their_digits(function, slope):
    model = as_map(lambda u: function(u))
    assert model(1e-30) / 1e-30 == pytest.approx(slope, rel=1e-14)
    for u in (0.3, 1.7, 40.0):
        assert model(u) == pytest.approx(float(function(u)), rel=1e-13)
        assert jax.grad(model)(u) == pytest.approx(
            float(jax.grad(function)(u)), rel=1e-9, abs=1e-15
        )


def test_growth_across_an_axis_is_no_chaos_but_chaos_within_it_is(load_text):
    found = jd.lyapunov(load_text(EPIDEMIC).replace(I=0, S=500000), steps=9000)
    assert found.regime == "undecided" and "not chaos" in found.notes[0]
    prey = as_map(lambda x, y, *, a=0.5: (3.9 * x * (1 - x), a * y), (0.3, 0))
    assert regime_names(jd.scan(prey, {"a": [0.5, 1.2, 3]})).tolist() == ["chaotic"] * 3


@pytest.mark.parametrize(
    "clipped",
    [
        "max(0, r*x*(1 - x))",
        "-min(0, -r*x*(1 - x))",
        "abs(r*x*(x - 1))",
        "where(x > 0, r*x*(1 - x), 0)",
        "(x > 0)*r*x*(1 - x)",
        lambda x, *, r=1.5: jnp.clip(r * x * (1 - x), 0, 1),
        lambda x, *, r=1.5: jax.nn.relu(r * x * (1 - x)),
        lambda x, *, r=1.5: jax.lax.cond(x > 0, lambda: r * x * (1 - x), lambda: 0.0),
    ],
)
def test_a_clip_at_zero_leaves_the_slope_above_it(load_text, clipped):
    if isinstance(clipped, str):
        model = load_text(model_text({"x": clipped}, {"x": 0.3}, {"r": 1.5}, 'positive = ["x"]'))
    else:
        model = as_map(clipped, 0.3, positive="x")
    origin = jd.cycles(model).cycles[0]
    assert (origin.states, origin.stability, origin.multipliers[0]) == (({"x": 0},), "source", 1.5)
    assert jd.lyapunov(model.replace(r=0.8)).exponents == pytest.approx([np.log(0.8)])
    points = jd.bifurcations(model, {"r": (0.5, 3.3)}, box={"x": (0, 0.9)}).points
    assert [(p.kind, round(p.parameters["r"], 9)) for p in points] == [("branch", 1), ("flip", 3)]


def test_other_corners_take_the_living_side_too():
    overeaten = as_map(lambda x, y: (jnp.maximum(0, x * (2 - 4 * y)), 0.5 * y + 0.5), (0.1, 0.1))
    assert_allclose(jax.jacfwd(overeaten)(np.array([0.0, 1.0])), [[0, 0], [0, 0.5]])
    allele = as_map(lambda p: jnp.clip(2 * p / (1 + p), 0, 1), 0.5, positive="p")
    fixed = jd.cycles(allele).cycles[-1]
    assert (fixed.states[0]["p"], fixed.stability) == (pytest.approx(1), "sink")
    [kink] = jd.cycles(as_map(lambda x: 1 + jnp.where(x < 1, 0.5, 2) * (x - 1))).cycles
    assert kink.stability == "undecided"


@pytest.mark.parametrize("from_initial", [False, True])
def test_absence_is_not_claimed_of_a_continuum(load_text, from_initial):
    model = load_text(CONSTANT_PRODUCT)
    notes = jd.bifurcations(model, {"alpha": (0.1, 3.2)}, from_initial=from_initial).notes
    assert "continuum" in notes[0] and "no flip" not in " ".join(notes).lower()


def test_absence_is_claimed_only_where_a_branch_was_followed():
    model = as_map(lambda x, *, a=0.2: x + 0.1 * (a - x**2), 0.5)
    absent, gap = jd.bifurcations(model, {"a": (-1, 1)}).notes
    assert absent.startswith("No flip for a in [0, 1]")
    assert gap.startswith("No branch covers a in [-1, 0]")
    with pytest.raises(jd.SearchError, match=r"followed only for a in \[0, 1\]"):
        jd.critical_value(model, "a", kind="flip", within=(-1, 1))


@pytest.mark.parametrize("backend", ["native", pytest.param("xla", marks=pytest.mark.slow)])
def test_a_comparison_sees_what_was_written(load_text, backend):
    pulse = {
        "x": "2.5*x*(1 - x)*where((t + 1)/T >= 1, 0.5, 1)",
        "t": "where((t + 1)/T >= 1, 0, t + 1)",
    }
    model, T = load_text(model_text(pulse, {"x": 0.3, "t": 0}, {"T": 49})), np.arange(2, 200)
    assert (jd.scan(model, {"T": T}, backend=backend).period == T).all()


def test_floors_and_fused_products_are_rounded_as_written():
    def rule(x, t, xp):
        return xp.floor(t / 49) + xp.floor(t * 0.1 - 0.3 * 9) + (2.0 ** (t / 49) >= 8), t + 1

    states = jd.orbit(as_map(lambda x, t: rule(x, t, jnp), (0, 0)), steps=2000).states
    assert (states[1:, 0] == rule(0, np.arange(2000.0), np)[0]).all()


@pytest.mark.parametrize("text", ["2·5", "3⋅9*r", "1 + 0∙25"])
def test_a_raised_decimal_point_is_refused(load_text, shell, text):
    with pytest.raises(jd.InputError, match="raised dot"):
        load_text(model_text({"x": text}, {"x": 0.1}, {"r": 1}))
    code, _, err = shell("lyapunov logistic r=3·9")
    assert code == 2 and "3.9" in err
    products = {"x": "2·10^3 + 2·0.5 + r1·2 + 2 · 5"}
    assert load_text(model_text(products, {"x": 0.1}, {"r1": 1}))(0) == 2013


RATE = 2.5


def test_a_map_is_frozen_when_it_is_first_used(monkeypatch):
    model = as_map(lambda x: RATE * x * (1 - x))
    assert jd.orbit(model).states[-1] == pytest.approx(0.6)
    monkeypatch.setitem(globals(), "RATE", 3.9)
    with pytest.warns(jd.JaxdynWarning, match="reads RATE"):
        assert jd.lyapunov(model).exponents == pytest.approx([np.log(0.5)])
    with pytest.raises(jd.InputError, match="differs from one call to the next"):
        as_map(lambda x: 0.5 * x + np.random.default_rng().normal())


def test_a_fixed_point_with_an_infinite_derivative_is_listed_without_a_type(load_text):
    herd = {"x": "x + (x*(1 - x) - sqrt(x)*y)/2", "y": "y + (0.7*sqrt(x) - 0.5)*y/2"}
    found = jd.cycles(load_text(model_text(herd, {"x": 0.5, "y": 0.3}, top=POPULATIONS)))
    assert [cycle.stability for cycle in found.cycles] == ["undecided", "sink", "saddle"]
    assert_allclose([cycle.points[0, 0] for cycle in found.cycles], [0, 25 / 49, 1])
    assert "x=0, y=0 has an infinite derivative" in found.notes[0]


def test_extinction_an_undefined_map_and_growth_are_told_apart(load_text):
    herd = {"x": "x*exp(1 - x - y/sqrt(x))", "y": "y*exp(-0.5 + sqrt(x))"}
    model = load_text(model_text(herd, {"x": 0.5, "y": 0.3}, top=POPULATIONS))
    found = jd.lyapunov(model)
    assert found.regime == "extinct" and "x at step 10," in found.notes[0]
    assert "dies out" in jd.orbit(model, steps=2000).notes[0]
    assert "undefined" in jd.lyapunov(as_map(lambda x: jnp.log(x), 2.0)).notes[0]
    assert "grows without bound" in jd.lyapunov(LOGISTIC.replace(r=5)).notes[0]


@pytest.mark.parametrize(
    "rule",
    [lambda x: 2 * jnp.minimum(x, 1 - x), lambda x: 2 * x % 1],
    ids=["tent", "doubling"],
)
def test_an_orbit_that_binary_arithmetic_kills_is_no_fixed_point(rule):
    with pytest.warns(jd.JaxdynWarning, match="only by rounding.*1.9999999"):
        found = jd.lyapunov(as_map(rule))
    assert found.regime == "undecided" and found.exponents == pytest.approx([np.log(2)])


def test_the_advice_for_the_tent_map_works_and_underflow_is_named():
    tent = jd.lyapunov(as_map(lambda x: 1.9999999 * jnp.minimum(x, 1 - x)))
    assert tent.regime == "chaotic" and tent.exponents == pytest.approx([np.log(2)], abs=1e-6)
    with pytest.warns(jd.JaxdynWarning, match="only by rounding"):
        assert jd.lyapunov(jd.load("ricker").replace(r=9)).regime != "fixed"


def test_a_multiplier_that_is_minus_one_all_along_is_no_flip(load_text):
    equations = {"x": "x*exp(2*(1 - x/K) - 0.2*y)", "y": "x*(1 - exp(-0.2*y))"}
    model = load_text(model_text(equations, {"x": 5, "y": 3}, {"K": 22.47}, POPULATIONS))
    found = jd.bifurcations(model, {"K": (3, 30)})
    assert [point.kind for point in found.points] == ["branch", "neimark_sacker"]


def test_an_exponent_below_rounding_is_not_given_as_known():
    model = as_map(lambda x, y, z: (4 * x * (1 - x), 1e-30 * y + x, 1e-60 * z), (0.1, 0.1, 0.1))
    with pytest.warns(jd.JaxdynWarning, match="below what rounding resolves"):
        found = jd.lyapunov(model, steps=20_000)
    assert_allclose(found.exponents, [np.log(2), np.nan, np.nan], atol=1e-3)


def test_chaos_that_passes_close_to_zero_is_chaos():
    ricker = jd.load("ricker")
    assert "undecided" not in regime_names(jd.scan(ricker, {"r": np.linspace(5, 6, 200)}))
    for r, exponent in ((4.6, 0.481), (5.5, 0.389)):
        found = jd.lyapunov(ricker.replace(r=r))
        assert found.regime == "chaotic" and found.exponents[0] == pytest.approx(exponent, abs=0.01)


@pytest.mark.parametrize("transient", [1000, 1001, 1002, 1003])
def test_a_cycle_is_found_from_its_deepest_trough(transient):
    def boom_and_bust(x, t):
        return jnp.where(t == 0, 1e-40 * (1 + x / 2), 1e13 * x), (t + 1) % 4

    assert jd.lyapunov(as_map(boom_and_bust, (1, 0)), transient=transient).period == 4


def test_a_cycle_with_a_deep_trough_has_the_same_exponent_at_every_phase(load_text):
    """The value is from NumPy's eigenvalues of a complex-step monodromy matrix."""
    rule = {"x": "8.51902777777778*x/(1 + 0.0405*x + 0.96*x[n-4])^5.31"}
    model = load_text(model_text(rule, {"x": 0.477}))
    for phase in range(30):
        found = jd.lyapunov(model, transient=1000 + phase)
        assert (found.period, found.exponents[0]) == (30, pytest.approx(-0.11571907, abs=1e-8))
        assert found.exponents[1] == pytest.approx(-4.02, abs=0.01)


def test_one_variables_size_sets_no_floor_for_another():
    model = as_map(lambda N, p, *, r=3.2: (2 * N / (1 + N / 1e12), r * p * (1 - p)), (5e11, 0.3))
    assert jd.lyapunov(model).period == 2
    assert jd.lyapunov(model.replace(r=3.9)).regime == "chaotic"
    flips = [p for p in jd.bifurcations(model, {"r": (2, 3.3)}).points if p.state["N"]]
    assert [(p.parameters["r"], p.coefficient) for p in flips] == [pytest.approx((3, 9))]
    assert jd.critical_value(model, "r", kind="flip", within=(2, 3.3)) == pytest.approx(3)


def test_a_compartment_that_fills_slowly_is_within_the_search():
    def epidemic(s, i, r, *, beta=0.416, mu=0.0045):
        infected = s * (1 - jnp.exp(-beta * i / (1 + 3 * i)))
        return (
            (1 - mu) * (s - infected) + mu,
            (1 - mu) * (infected + 0.7 * i),
            (1 - mu) * (r + 0.3 * i),
        )

    model = as_map(epidemic, (0.78, 6e-5, 0), positive=("s", "i", "r"))
    [endemic] = [cycle for cycle in jd.cycles(model).cycles if cycle.stability == "sink"]
    assert endemic.points[0].sum() == pytest.approx(1) and endemic.points[0, 2] > 0.2


def test_an_infinite_slope_behind_a_clip(load_text):
    impact = {"x": "0.65*x + y + rho - sqrt(max(x, 0))", "y": "-0.05*x"}
    model = load_text(model_text(impact, {"x": -0.01, "y": 0}, {"rho": 0.05}))
    found = jd.lyapunov(model)
    assert found.period == 3 and found.exponents == pytest.approx([-0.08052795, -2.91520432])
    [sink] = jd.cycles(model.replace(rho=-0.05)).cycles
    assert sink.stability == "sink" and sink.points[0] == pytest.approx([-0.125, 0.00625])


@pytest.mark.filterwarnings("ignore:This map runs on XLA")
def test_a_map_may_close_over_a_random_key():
    key = jax.random.key(0)
    model = as_map(lambda x: jax.random.uniform(key) * x + 1)
    assert jd.lyapunov(model, steps=200).exponents == pytest.approx(np.log(jax.random.uniform(key)))
