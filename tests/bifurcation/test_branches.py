import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import HENON, LOGISTIC, RM, as_map, compilations, model_text
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference_maps import ADAPTIVE

import jaxdyn as jd
from jaxdyn.bifurcation.branches import surveyed

HOLLING3, NS = jd.load("holling3"), "neimark_sacker"
SET_B, SET_C = (
    HOLLING3.replace(a=3, b=2.5, c=0.2, e=0.5),
    HOLLING3.replace(a=1.5, b=0.5, e=2, h=3.75),
)
SET_D = HOLLING3.replace(a=0.5, b=1.5, c=0.5, e=1.2)
ALLEE, HARVEST = jd.load("allee"), jd.load("holling4_harvest")


def summary(found, *fields):
    return [(p.kind, *(getattr(p, field) for field in fields)) for p in found.points]


def values(found):
    return [p.parameters[found.parameter] for p in found.points]


@pytest.mark.parametrize(
    ("model", "name", "ends", "kind", "value", "coefficient", "slope"),
    [
        (
            jd.load("holling_tanner"),
            "s",
            (0.1, 5),
            NS,
            0.774048134413,
            -0.272581090814,
            0.0609768695647,
        ),
        (ALLEE, "delta", (2.1, 5.1), NS, 200 / 63, -16.2427837257, 0.0816326530612),
        (
            ALLEE.replace(alpha=0.5, omega=0.83, eta=0.65),
            "delta",
            (4.1, 5.5),
            "flip",
            4.23443398039,
            -14.3642992323,
            0.472318144352,
        ),
        (HOLLING3, "h", (0.1, 1), "flip", 0.592627434731, 14.9027134843, 3.37480157480),
        (SET_B, "h", (0.5, 1.5), "flip", 1.02280154705, 7.76350585173, 1.95541354603),
        (SET_C, "c", (0.05, 0.2), "flip", 0.0912039555879, 0.456717864290, -168.107425788),
        (SET_C, "h", (3, 4), NS, 3.75, -0.253125, 0.45),
        (SET_C, "c", (0.05, 0.2), NS, 0.1, -0.253125, 23.90625),
        (SET_D, "h", (0.1, 1), NS, 0.5, -0.00744047619048, 1 / 12),
        (SET_D, "c", (0.1, 1), NS, 0.5, -0.00744047619048, 5 / 24),
        (
            HOLLING3.replace(h=0.5926274349),
            "c",
            (0.05, 0.6),
            NS,
            0.535331044260,
            -0.246101501910,
            1.83803534366,
        ),
        (HARVEST, "c", (0.1, 3), NS, 0.275894371747, -0.294322344296, -0.279557405247),
        (HARVEST, "c", (0.1, 3), "flip", 2.76343552749, 0.200019941480, 1.12100313144),
        (RM, "K", (0.15, 0.6), "flip", 0.216866028708, -10.3548605903, -16.6820861678),
        (RM, "K", (0.15, 0.6), NS, 0.405263157895, -1.74510246324, 2.62545454545),
    ],
)
def test_the_papers_points_from_a_model_and_a_range(
    model, name, ends, kind, value, coefficient, slope
):
    found = jd.bifurcations(model, {name: ends}).points
    [point] = [p for p in found if p.kind == kind and p.state["y"] > 0]
    assert_allclose(
        [point.parameters[name], point.coefficient, point.slope],
        [value, coefficient, slope],
        rtol=1e-8,
    )
    assert point.criticality == (
        "supercritical" if (coefficient > 0) == (kind == "flip") else "subcritical"
    )


def test_the_result_says_what_it_did_not_find():
    assert "no flip" in repr(jd.bifurcations(jd.load("holling_tanner"), {"s": (0.01, 5)}))
    assert "stays a sink" in jd.bifurcations(HOLLING3, {"h": (0.1, 0.5)}).notes[0]
    assert "all along" in jd.bifurcations(SET_C, {"a": (1.47, 1.53)}).notes[0]


def test_the_logistic_cascade():
    found = jd.bifurcations(
        LOGISTIC.replace(r=2.5, x=0.6), {"r": (2, 3.5699)}, max_period=64, from_initial=True
    )
    assert summary(found, "period", "side") == [("flip", 2**k, "above") for k in range(7)]
    expected = [
        3,
        1 + np.sqrt(6),
        3.544090359552,
        3.564407266095,
        3.568759419544,
        3.569691609801,
        3.569891259378,
    ]
    assert_allclose(values(found), expected, atol=1e-10, rtol=0)
    sizes = [
        9,
        69.702608042455,
        452.35948984199,
        2855.3050354537,
        17914.848021362,
        112265.7761822,
        703343.58040392,
    ]
    assert_allclose([p.coefficient for p in found.points], sizes, rtol=1e-8)


def test_the_quadratic_cascade_and_its_fold():
    found = jd.bifurcations(
        as_map(lambda x, *, a=0.24: a - x**2, 0.2), {"a": (-0.3, 1.40115)}, max_period=128
    )
    assert summary(found, "period") == [("fold", 1)] + [("flip", 2**k) for k in range(8)]
    expected = [
        -0.25,
        0.75,
        1.25,
        1.3680989393913,
        1.3940461566008,
        1.3996312388738,
        1.4008287423709,
        1.401085271257,
        1.401140214699,
    ]
    assert_allclose(values(found), expected, atol=1e-10, rtol=0)
    assert (found.points[0].coefficient, found.points[0].side) == (pytest.approx(1), "above")


def test_the_window_of_period_three():
    found = jd.bifurcations(
        LOGISTIC.replace(r=3.835, x=0.494514), {"r": (3.82, 3.845)}, period=3, from_initial=True
    )
    assert_allclose(values(found), [1 + np.sqrt(8), 3.8414990075435], atol=1e-10, rtol=0)
    assert_allclose(
        [p.coefficient for p in found.points], [34.145307970015, 1340.8947573274], rtol=1e-8
    )


def test_the_delayed_logistic_map():
    [point] = jd.bifurcations(jd.load("delayed_logistic"), {"r": (1.5, 2.5)}).points
    assert_allclose([point.parameters["r"], point.coefficient], [2, -1], rtol=1e-10)


def test_three_dimensions():
    found = jd.bifurcations(ADAPTIVE, {"b": (-0.9, 0.4)})
    assert summary(found, "criticality") == [(NS, "subcritical"), ("flip", "subcritical")]
    assert_allclose(values(found), [-11 / 21, 0.1709090909090909], atol=1e-10, rtol=0)
    assert_allclose(
        [p.coefficient for p in found.points], [0.02522982595590877, -3864600 / 27531347], rtol=1e-8
    )


def test_branch_points_are_located_named_and_switched_at():
    point = jd.bifurcations(RM, {"K": (0.1, 0.2)}, from_initial=True).points[0]
    assert (point.kind, point.flags) == ("branch", ("transcritical",))
    assert point.parameters["K"] == pytest.approx(0.175, abs=1e-12)
    # The box hides the side branches from the search for seeds.
    found = jd.bifurcations(
        as_map(lambda x, *, a=0.0: a * x - x**3), {"a": (0.3, 2.5)}, box={"x": (-1e-3, 1e-3)}
    )
    assert summary(found, "criticality") == [
        (k, "supercritical") for k in ("branch", "flip", "flip")
    ]
    assert_allclose(values(found), [1, 2, 2], atol=1e-10)


DIAGONAL = as_map(
    lambda x, y, *, a=1.0, p=-1.0, q=-1.0, d=0.0: (p * a * x + x**3, q * (a + d) * y + y**3), (0, 0)
)


def test_a_neutral_saddle_is_no_bifurcation():
    assert not jd.bifurcations(
        DIAGONAL.replace(p=2, q=0.5), {"a": (0.8, 1.3)}, from_initial=True
    ).points


def test_close_points_within_one_step_are_both_found():
    found = jd.bifurcations(DIAGONAL.replace(d=1e-6), {"a": (0.5, 1.6)}, from_initial=True)
    assert_allclose(values(found), [1 - 1e-6, 1], atol=1e-11, rtol=0)
    bubble = as_map(lambda x, *, a=0.0: (-1 - 1e-8 + (a - 0.3) ** 2) * x + x**3, 0)
    found = jd.bifurcations(bubble, {"a": (-0.5, 1)}, from_initial=True, max_period=2)
    assert_allclose(values(found), [0.2999, 0.3001], atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("model", "flag"),
    [
        (DIAGONAL, "further multipliers on the unit circle"),
        (as_map(lambda x, y, *, a=1.0: (x**3 - a * y, a * x), (0, 0)), "strong resonance 1:4"),
        (as_map(lambda x, *, a=1.0: x**5 - a * x, 0), "the coefficient vanishes"),
        (as_map(lambda x, *, a=1.0: x * jnp.abs(x) - a * x, 0), "not smooth"),
        (
            as_map(lambda x, *, a=1.0: jnp.where(x < 0, 0.5, -2) * x + a - 1, 0),
            "a multiplier jumps",
        ),
    ],
)
def test_what_no_normal_form_covers_is_flagged_not_classified(model, flag):
    [point] = jd.bifurcations(model.replace(a=0.7), {"a": (0.5, 1.6)}, from_initial=True).points
    assert point.flags[-1] == flag and point.criticality in ("degenerate", None)
    assert point.parameters["a"] == pytest.approx(1, abs=1e-8)


def test_a_closed_branch_round_an_angle():
    found = jd.bifurcations(jd.load("circle"), {"omega": (-0.5, 0.5)})
    assert_allclose(values(found), np.array([-0.9, 0.9]) / (2 * np.pi), atol=1e-10)
    assert len(found.branches) == 1


def test_a_failed_search_says_why_and_keeps_what_it_found():
    assert (
        "No fixed point was found"
        in jd.bifurcations(as_map(lambda x, *, a=0.0: x + 1 + a), {"a": (0, 1)}).notes[0]
    )
    broken = as_map(lambda x, *, r=2.5: jnp.where(r < 3.2, r * x * (1 - x), jnp.nan), 0.6)
    found = jd.bifurcations(broken, {"r": (2, 4)}, from_initial=True)
    assert values(found) == [pytest.approx(3)] and "stalled at r = 3.19999" in found.notes[0]


@pytest.mark.parametrize(
    ("model", "name", "ends"), [(HOLLING3, "h", (0.5, 0.7)), (ALLEE, "delta", (3, 4))]
)
def test_the_square_root_law_by_simulation(model, name, ends):
    [point] = jd.bifurcations(model, {name: ends}, from_initial=True).points
    centre, value = np.array(list(point.state.values())), point.parameters[name]
    multipliers, vectors = np.linalg.eig(jax.jacfwd(model.replace(**{name: value}))(centre))
    p = np.linalg.inv(vectors)[np.abs(multipliers).argmax()]
    for excess in (4e-5, 1.6e-4):
        past = model.replace(
            **{name: value + excess / point.slope}, x=centre[0] + 1e-3, y=centre[1]
        )
        states = jd.orbit(past, transient=300_000, steps=5000).states
        amplitude = np.sqrt(np.mean(np.abs((states - centre) @ p) ** 2))
        assert amplitude == pytest.approx(np.sqrt(excess / abs(point.coefficient)), rel=0.005)


def test_past_a_subcritical_flip_the_orbit_jumps():
    states = jd.orbit(RM.replace(K=0.21686, x=0.1751, y=0.5255), transient=300_000).states
    assert np.ptp(states[:, 0]) > 0.1


def _henon_in_other_coordinates(u, v, *, a=0.2, p=1.0, q=0.0, r=0.0, s=1.0):
    x, y = p * u + q * v, r * u + s * v
    x, y = 1 - a * x**2 + y, 0.3 * x
    return (s * x - q * y) / (p * s - q * r), (p * y - r * x) / (p * s - q * r)


SKEWED = as_map(_henon_in_other_coordinates, (0, 0))


@settings(max_examples=3)
@given(st.integers(0, 10**6))
@pytest.mark.slow
def test_location_and_criticality_survive_a_linear_change_of_coordinates(seed):
    random = np.random.default_rng(seed)
    T = (np.eye(2) + 0.4 * random.uniform(-1, 1, (2, 2))) * 10 ** random.uniform(-2, 2, 2)
    u, v = np.linalg.solve(T, [1.1, 0.33])
    model = SKEWED.replace(**dict(zip("pqrs", T.ravel())), u=u, v=v)
    found = jd.bifurcations(model, {"a": (-0.2, 1)}, from_initial=True, max_period=2)
    assert summary(found, "criticality") == [("fold", None), *[("flip", "supercritical")] * 2]
    assert_allclose(values(found), [-0.1225, 0.3675, 0.9125], atol=1e-10, rtol=0)


def test_other_values_compile_nothing():
    jd.bifurcations(RM, {"K": (0.15, 0.6)})
    with compilations() as events:
        assert len(jd.bifurcations(RM.replace(r=2.5, m=0.6), {"K": (0.1, 0.5)}).points) == 3
    assert not events


def flip_in_h(a):
    return jd.critical_value(HOLLING3.replace(a=a), "h", kind="flip", within=(0.1, 1))


def flip_by_hand(a, b=2.0, c=0.1):
    root = jnp.sqrt(a * (a * (b - 2 * c) ** 2 - 8 * b * c * (b - c)))
    return (a * (b - 2 * c) - root) / (2 * a * c * (b - c))


def test_a_threshold_under_jit_vmap_and_grad():
    a = jnp.array([3.0, 4.0, 5.0, 0.1])
    found, slopes = jax.jit(jax.vmap(jax.value_and_grad(flip_in_h)))(a)
    assert_allclose(found, flip_by_hand(a), rtol=1e-12)
    assert_allclose(slopes[:3], jax.vmap(jax.grad(flip_by_hand))(a[:3]), rtol=1e-10)


def test_thresholds_of_each_kind():
    # Newton reaches the origin from here, which has no flip.
    assert jd.critical_value(
        LOGISTIC.replace(x=0.1), "r", kind="flip", within=(2, 4)
    ) == pytest.approx(3)
    assert jd.critical_value(SET_D, "h", kind=NS, within=(0.1, 2)) == pytest.approx(0.5, rel=1e-12)
    assert jd.critical_value(HENON, "a", kind="fold", within=(-1, 1)) == pytest.approx(
        -0.1225, rel=1e-12
    )


def test_a_missing_threshold_is_explained():
    with pytest.raises(jd.SearchError, match=r"No flip for h in \[0.1, 0.5\].*stays a sink"):
        jd.critical_value(HOLLING3, "h", kind="flip", within=(0.1, 0.5))
    with pytest.raises(jd.InputError, match="reversed"):
        jd.critical_value(HOLLING3, "h", kind="flip", within=(1, 0.5))


def test_a_continuum_outside_the_range_is_not_reported():
    # At r = 0 every state is a fixed point.
    ricker = jd.loads(model_text({"x": "x*exp(r*(1 - x))"}, {"x": 0.4}, {"r": 1.8}))
    search = surveyed(ricker, {"r": (1.5, 1.9)}, 1, 1, False, None)
    search.seed(1, np.array([0.9, 0.0]))
    assert not search.omissions
