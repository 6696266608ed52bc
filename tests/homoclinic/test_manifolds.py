"""Manifolds, tangencies and crises, against 50-digit values, closed forms and orbits."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import DELAYED, HENON, LOGISTIC, RM, as_map
from scipy.optimize import brentq
from scipy.spatial import KDTree

import jaxdyn as jd

SADDLE = HENON.replace(x=0.63, y=0.19)


def crossings(branch, level):
    """Return the points at which `level` changes sign, each followed by its arclength."""
    points = branch.points[1:]
    along = np.cumsum(np.linalg.norm(np.diff(branch.points, axis=0), axis=1))
    rows, h = np.column_stack([points, along]), level(*points.T)
    i = np.flatnonzero(h[1:] * h[:-1] < 0)
    return rows[i] + (h[i] / (h[i] - h[i + 1]))[:, None] * (rows[i + 1] - rows[i])


def assert_crossings(found, expected):
    found, expected = found[: len(expected)], np.array(expected)
    np.testing.assert_allclose(found[:, :2], expected[:, :2], atol=1e-6)
    np.testing.assert_allclose(found[:, 2], expected[:, 2], rtol=1e-4)


def branch_of(found, kind, variable, sign):
    leaves = (b for b in found.branches if sign * (b.points[3] - b.points[0])[variable] > 0)
    return next(b for b in leaves if b.kind == kind)


def test_the_manifolds_of_henons_saddle():
    found = jd.manifolds(SADDLE, length=5)
    assert found.saddle.multipliers == pytest.approx(
        [-1.92373885815341, 0.155946322302794], abs=1e-9
    )
    assert [each.length for each in found.branches] == pytest.approx([5] * 4)
    expected = [
        (0, 0.27085703479939, 0.6366393),
        (0, 0.227901786673731, 3.2203433),
        (0, -0.202318894533734, 4.733793),
    ]
    assert_crossings(crossings(branch_of(found, "unstable", 0, -1), lambda x, y: x), expected)
    stable = branch_of(found, "stable", 1, -1)
    assert_crossings(crossings(stable, lambda x, y: x), [(0, -0.475270860635629, 0.9448581)])
    for branch in (stable, branch_of(found, "unstable", 0, 1)):
        meetings = crossings(branch, lambda x, y: x - 0.338852549389577)
        assert abs(meetings[:, 1] + 0.255112629783021).min() < 1e-6  # a homoclinic point


def test_a_saddle_with_the_multiplier_zero():
    found = jd.manifolds(DELAYED, x=0, y=0, length=3.5)
    expected = [
        (0.776730389756862, 1.2285796),
        (0.188124964440689, 2.3201009),
        (0.76486788001535, 3.290441),
    ]
    meetings = crossings(branch_of(found, "unstable", 0, 1), lambda x, y: x - y)
    assert_crossings(meetings, [(x, x, length) for x, length in expected])
    assert all(abs(b.points[:, 0]).max() < 1e-9 for b in found.branches if b.kind == "stable")
    assert "not invertible" in found.notes[0]


def test_a_stable_manifold_passes_where_the_map_folds():
    # In u = y - x^2 the map is (x/2 - x^3/8, 3u), which folds at x^2 = 4/3.
    def folding(x, y):
        new = x / 2 - x**3 / 8
        return new, new**2 + 3 * (y - x**2)

    for branch in jd.manifolds(as_map(folding, (0.01, 0.01)), length=6).branches[2:]:
        x, y = branch.points[:-1].T  # the last is cut from a chord
        assert abs(x).max() > 2.1 and abs(y - x**2).max() < 1e-6


def test_a_stable_manifold_is_the_boundary_that_basins_draws():
    axes = dict.fromkeys("xy", np.linspace(-1.5, 1.5, 90))
    basins, found = jd.basins(HENON, axes), jd.manifolds(HENON, x=-1.13, y=-0.34, length=12)
    inside, pixel = basins.labels >= 0, 3 / 89
    rim = np.argwhere(inside[1:] != inside[:-1]) * pixel + [pixel / 2 - 1.5, -1.5]
    stable = np.vstack([b.points for b in found.branches if b.kind == "stable"])
    outer = rim[rim[:, 1] < 0.2]  # the manifold comes back to the rest only by way of y = 76
    assert len(outer) > 100 and KDTree(stable).query(outer)[0].max() < pixel
    seen = stable[(abs(stable) < 1.4).all(axis=1)]
    assert KDTree(rim).query(seen)[0].max() < pixel
    assert jd.plot.figure(found, over=basins).axes[0].get_xlim() == pytest.approx(
        (-1.5, 1.5), abs=pixel
    )


@pytest.mark.parametrize(
    ("b", "a"), [(0.3, 1.15356981117715), (0.2, 1.27061311551602), (0.1, 1.40199251039692)]
)
def test_henons_first_tangency(b, a):
    first = jd.tangency(SADDLE.replace(a=a - 0.02, b=b), a=(a - 0.05, a + 0.05)).points[0]
    assert (first.kind, first.first) == ("homoclinic", True)
    assert first.parameters["a"] == pytest.approx(a, abs=1e-9)


def test_the_curve_of_that_tangency_ends_at_the_band_merging_of_the_parabola():
    [curve] = jd.tangency(SADDLE.replace(a=1.15), a=(1.1, 1.6), b=(0, 0.3)).curves
    a, b = curve.values[np.argsort(curve.values[:, 1])].T
    assert np.interp([0.1, 0.2], b, a) == pytest.approx([1.40199251, 1.27061312], abs=1e-5)
    assert np.polyval([1, -2, 2, -2], np.interp(0, b, a)) == pytest.approx(0, abs=1e-6)


def test_no_later_tangency_is_offered_as_the_first():
    found = jd.tangency(SADDLE, a=(1.35, 1.4))
    assert not any(point.first for point in found.points) and "not the first" in found.notes[0]


def test_the_delayed_logistic_crisis():
    found = jd.crisis(DELAYED.replace(r=2.25, x=0.1, y=0.1), r=(2.2, 2.3))
    assert found.parameters["r"] == pytest.approx(2.27101200037258, abs=1e-10)
    assert (found.connection, found.side, found.saddle.state) == (
        "homoclinic",
        "below",
        {"x": 0, "y": 0},
    )
    assert abs(found.orbit - [0.555476881187601, 1]).max(axis=1).min() < 1e-6
    assert found.confirmed_within < 1e-5


@pytest.mark.parametrize(
    ("model", "ranges", "connection"),
    [
        (HENON, {"a": (1.38, 1.45)}, "heteroclinic"),
        (RM.replace(K=0.57), {"K": (0.56, 0.6)}, "critical curve"),
    ],
)
def test_plain_orbits_stay_before_a_crisis_and_leave_after_it(model, ranges, connection):
    found = jd.crisis(model, ranges)
    [(name, value)] = found.parameters.items()
    assert found.connection == connection
    starts = dict(zip(model.variables, found.attractor[:200].T))
    for shift, escapes in ((-1e-5, False), (2e-5, True)):
        runs = jd.scan(model.replace(**{name: value + shift}), starts, paired=True, steps=100_000)
        assert (runs.regime == 5).any() == escapes


@pytest.mark.slow
def test_a_crisis_does_not_depend_on_the_start_or_the_range():
    x, y = jd.orbit(RM.replace(K=0.5335), transient=1000, steps=2).states[0]
    wide = jd.crisis(RM.replace(K=0.5335, x=x, y=y), K=(0.15, 0.62))
    narrow = jd.crisis(RM.replace(K=0.57), K=(0.56, 0.6))
    assert wide.parameters == pytest.approx(narrow.parameters, abs=1e-10)


def test_crises_of_one_variable():
    assert jd.crisis(LOGISTIC, r=(3.7, 4.2)).parameters["r"] == pytest.approx(4, abs=1e-12)
    tent = as_map(lambda x, *, a=1.7, b=2.2: jnp.minimum(a * x, b * (1 - x)), 0.3)
    found = jd.crisis(tent, b=(2.1, 2.6), a=(1.69, 1.72))
    assert found.parameters["b"] == pytest.approx(17 / 7, abs=1e-10)
    np.testing.assert_allclose((1 / found.curves[0].values).sum(axis=1), 1, atol=1e-9)
    with pytest.raises(jd.SearchError, match="lasts throughout"):
        jd.crisis(LOGISTIC, r=(3.7, 3.9))


@pytest.mark.parametrize("s", [2e-6, pytest.param(10.0, marks=pytest.mark.slow)])
def test_the_collapse_of_a_population_whose_troughs_are_deep(s):
    """Under an Allee effect, the second image of the peak falls on the threshold."""

    def step(N, r, exp):
        return N * exp(r * (1 - N / 1e6)) * s * N / (1 + s * N)

    def miss(r):
        slope = lambda N: 2 / N - r / 1e6 - s / (1 + s * N)  # noqa: E731
        peak = step(brentq(slope, 1e4, 1e6), r, np.exp)
        threshold = brentq(lambda N: step(N, r, np.exp) / N - 1, 1e-9, 1e5, xtol=1e-20)
        return np.log(step(peak, r, np.exp) / threshold)

    found = jd.crisis(as_map(lambda N, *, r=3.0: step(N, r, jnp.exp), 7e5), r=(3, 5))
    assert found.parameters["r"] == pytest.approx(brentq(miss, 3, 5), abs=1e-9)


@pytest.mark.slow
def test_lozis_attractor_ends_on_a_straight_line():
    lozi = as_map(lambda x, y, *, a=1.7, b=0.5: (1 - a * abs(x) + y, b * x), (0.1, 0.1))
    assert jd.crisis(lozi, a=(1.6, 1.8)).parameters["a"] == pytest.approx(2 - 0.5 / 2, abs=1e-8)


@pytest.mark.slow
def test_orbits_that_leave_for_another_attractor_are_not_taken_for_the_old_one():
    """Of 1000 plain orbits of 200,000 steps, none leaves at A = 1.0023 and 50 do at 1.0025."""

    def ikeda(x, y, *, A=0.99):
        z = A + 0.9 * (x + 1j * y) * jnp.exp(1j * (0.4 - 6 / (1 + x**2 + y**2)))
        return z.real, z.imag

    found = jd.crisis(as_map(ikeda, (0.1, 0.1)), A=(0.85, 1.1), period=1)
    assert 1.0023 < found.parameters["A"] < 1.0025 and found.confirmed_within


def test_a_start_at_a_zero_saddle_does_not_shrink_its_manifolds():
    holmes = as_map(lambda x, y: (y, -0.2 * x + 2.77 * y - y**3), (0.0, 0.0))
    found = jd.manifolds(holmes)
    assert found.attractor.max() > 1.7 and min(each.length for each in found.branches) > 10


def test_a_fold_that_ends_an_attractor_is_no_crisis():
    found = jd.crisis(HENON, a=(-0.3, 0.2))
    assert (found.kind, found.parameters["a"]) == ("fold", pytest.approx(-(0.7**2) / 4))
