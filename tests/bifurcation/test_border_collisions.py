"""Border collisions, against the closed forms of piecewise-linear maps."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import as_map
from numpy.testing import assert_allclose

import jaxdyn as jd

SKEW_TENT = as_map(lambda x, *, a=0.4, b=-4.0, mu=1.0: jnp.where(x < 0, a, b) * x + mu)


def collisions(found):
    return [p for p in found.points if "border collision" in p.flags]


def test_two_fixed_points_meet_on_a_border():
    found = jd.bifurcations(SKEW_TENT.replace(a=0.5, b=1.5), {"mu": (-1, 1)})
    [point] = found.points
    assert (point.flags[1], point.side) == ("folds", "below")
    assert point.parameters["mu"] == pytest.approx(0, abs=1e-12)
    assert_allclose(sorted([*point.multipliers, *point.multipliers_across]), [0.5, 1.5])
    assert not any("kept up to there" in note for note in found.notes)


def test_a_fixed_point_crosses_a_border():
    def normal_form(x, y, *, mu=0.1):
        return jnp.where(x < 0, 0.6, -2.8) * x + y + mu, -jnp.where(x < 0, 0.1, 0.2) * x

    model = as_map(normal_form, (0, 0))
    [point] = jd.bifurcations(model, {"mu": (-0.1, 0.1)}).points
    assert point.flags[1] == "persists" and abs(point.parameters["mu"]) < 1e-12
    radii = [abs(point.multipliers[0]), abs(point.multipliers_across[0])]
    assert_allclose(radii, [0.316227766016838, 2.72664991614216])
    right = {
        (-0.1, 1): [-0.2],
        (-0.1, 2): [],
        (-0.1, 3): [],
        (0.1, 1): [0.025],
        (0.1, 2): [-0.0533333333333333],
        (0.1, 3): [-0.180104712041885, -0.120361990950226],
    }
    for (mu, period), lowest in right.items():
        found = jd.cycles(model.replace(mu=mu), period=period).cycles
        assert_allclose(sorted(c.states[0]["x"] for c in found), lowest, atol=1e-10)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_the_windows_of_the_skew_tent(k):
    found = jd.bifurcations(SKEW_TENT, {"b": (-17, -1.1)}, period=k)
    flips = [p.parameters["b"] for p in found.points if p.kind == "flip"]
    assert flips == [pytest.approx(-(0.4 ** (1 - k)), abs=1e-9)]
    births = np.array([p.parameters["b"] for p in collisions(found) if p.flags[1] == "folds"])
    assert k == 2 or np.abs(births + (1 - 0.4 ** (k - 1)) / 0.6 / 0.4 ** (k - 2)).min() < 1e-9


def test_the_curve_on_which_a_cycle_is_born():
    ranges = {"a": (0.3, 0.6), "b": (-6, -2)}
    [curve] = jd.bifurcation_curves(SKEW_TENT, ranges, kind="border", period=3).curves
    a, b = curve.values.T
    assert_allclose(b, -(1 + a) / a, atol=1e-8)
    assert np.ptp(a) > 0.29


def test_a_capacity_starts_to_bind():
    """A firm would supply half of the demand alone, and a third beside its rival."""
    found = jd.bifurcations(jd.load("duopoly"), {"demand": (0.8, 1.5)})
    demands = [point.parameters["demand"] for point in collisions(found)]
    assert_allclose(demands, [2 * 0.45, 3 * 0.45], atol=1e-10)
