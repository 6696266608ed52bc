import numpy as np
import pytest
from helpers import HENON, LOGISTIC, RM, ROOT, as_map
from numpy.testing import assert_allclose

import jaxdyn as jd
from jaxdyn.attractors import basin_entropy

CUBIC = as_map(lambda x, *, a=2.5: a * x - x**3)


def grid(side, **ranges):
    return {name: np.linspace(*ends, side) for name, ends in ranges.items()}


def kinds(attractors):
    return [(each.regime, each.period, each.extinct) for each in attractors]


def test_the_henon_basin():
    found = jd.basins(HENON, grid(100, x=(-2, 2), y=(-2, 2)))
    assert kinds(found.attractors) == [("chaotic", 0, ())]
    assert_allclose(
        [found.attractors[0].fraction, found.escaped, found.undecided], [0.4261, 0.5739, 0]
    )


def test_a_point_beside_a_three_cycle():
    found = jd.basins(HENON.replace(a=1.05, b=-0.9), grid(101, x=(-3, 3), y=(-3, 4)))
    assert [each.period for each in found.attractors] == [1, 3]
    assert_allclose([each.fraction for each in found.attractors], [0.02794, 0.04568], atol=2e-4)
    assert_allclose(found.attractors[0].points, [[0.4260179630935354, -0.3834161667841819]])


def test_newtons_method_for_the_cube_roots():
    def newton(x, y):
        size = 3 * (x**2 + y**2) ** 2
        return 2 * x / 3 + (x**2 - y**2) / size, 2 * y / 3 - 2 * x * y / size

    found = jd.basins(as_map(newton, (0.1, 0.2)), grid(300, x=(-1, 1), y=(-1, 1)))
    roots = [[-0.5, -np.sqrt(0.75)], [-0.5, np.sqrt(0.75)], [1, 0]]
    assert_allclose([each.points[0] for each in found.attractors], roots, atol=1e-9)
    assert_allclose(
        [each.fraction for each in found.attractors], [0.33214, 0.33214, 0.33571], atol=1e-4
    )
    assert found.uncertainty_exponent == pytest.approx(0.6, abs=0.05)


def test_rosenzweig_macarthur_has_a_fixed_point_beside_interior_chaos():
    found = jd.basins(RM.replace(K=0.2171), grid(80, x=(0, 0.3), y=(0, 1)))
    assert kinds(found.attractors) == [("fixed", 1, ()), ("chaotic", 0, ("y",)), ("chaotic", 0, ())]
    assert_allclose(found.attractors[2].exponents, [0.183, -0.003], atol=0.01)


def test_one_seven_cycle_and_an_axis_that_repels():
    found = jd.basins(RM.replace(K=0.47), grid(60, x=(0, 0.6), y=(0, 2.5)))
    assert kinds(found.attractors) == [("periodic", 7, ())]
    [chaos] = [each for each in found.repelling if each.regime == "chaotic"]
    assert not chaos.attracting and chaos.extinct == ("y",)
    assert not (found.labels[:, 1:] == chaos.label).any()


def test_a_cycle_that_attracts_only_within_its_axis_is_marked():
    found = jd.basins(RM.replace(K=0.3, r=2.2), grid(20, x=(0.01, 0.29), y=(0, 1)))
    assert kinds(found.repelling) == [("periodic", 2, ("y",))] and found.undecided == 0


def test_an_unstable_point_that_is_hit_exactly_is_no_attractor():
    found = jd.basins(LOGISTIC.replace(r=3.2), grid(1001, x=(0, 1)))
    assert kinds(found.attractors) == [("periodic", 2, ())] and not found.repelling
    assert found.labels[[0, -1]].tolist() == [-2, -2]


def test_bands_are_one_attractor_and_mirror_images_two():
    assert len(jd.basins(LOGISTIC.replace(r=3.58), grid(500, x=(0.01, 0.99))).attractors) == 1
    found = jd.basins(CUBIC, grid(500, x=(-1.5, 1.5)))
    assert (found.labels == np.repeat([0, 1], 250)).all()


def test_a_nearly_resonant_torus_is_one_attractor():
    model = RM.replace(K=0.41875)
    found = jd.basins(model, {"x": (0.1, 0.3), "y": (0.5, 2)}, samples=300)
    assert kinds(found.attractors) == [("quasiperiodic", 0, ())] and found.undecided == 0


def test_a_window_without_the_attractor_and_the_same_labels_each_time():
    first, second = (jd.basins(CUBIC, grid(64, x=(-0.01, 0.01))) for _ in range(2))
    assert len(first.attractors) == 2 and (first.labels == second.labels).all()


def test_random_starts_in_three_dimensions():
    box = {"x": (0.2, 0.8), "y": (-0.1, 0.1), "z": (0.2, 0.8)}
    found = jd.basins(jd.load("folded_towel"), box, samples=500)
    assert (
        kinds(found.attractors) == [("hyperchaotic", 0, ())] and found.attractors[0].fraction == 1
    )
    assert np.isnan(found.basin_entropy)


def test_entropies_of_known_pictures():
    stripes = np.tile([0, 1], (20, 10))
    assert_allclose(basin_entropy.entropies(stripes, 4), np.log(2))
    stripes[:, 8:] = 1
    assert_allclose(basin_entropy.entropies(stripes, 4), [0.4 * np.log(2), np.log(2)])
    x, y = np.mgrid[:600, :600]
    assert basin_entropy.uncertainty_exponent(np.hypot(x - 290, y - 310) < 250) == pytest.approx(
        1, abs=0.05
    )
    assert basin_entropy.uncertainty_exponent(
        np.random.default_rng(0).integers(2, size=(300, 300))
    ) == pytest.approx(0, abs=0.01)


def test_attractors_are_matched_along_a_parameter():
    switch = as_map(lambda x, *, a=0.0: x + 0.3 * (a + x - x**3), 1.0)
    a = np.linspace(-0.6, 0.6, 25)
    found = jd.basin_fractions(switch, {"a": a}, grid(200, x=(-1.5, 1.5)))
    assert ((found.fractions > 0) == np.c_[a < 0.385, a > -0.385]).all()
    assert "coexist for a = -0.35 to 0.35" in repr(found)


def test_a_distant_attractor_keeps_its_label():
    model, box = jd.load("holling_tanner"), {"x": (0, 1.3), "y": (0, 0.6)}
    found = jd.basin_fractions(model, {"s": [1.5, 1.62, 1.74]}, box, samples=100)
    assert found.fractions.shape == (3, 2) and "period 2 (negative population)" in repr(found)


def test_a_point_that_moves_quickly_keeps_its_label():
    found = jd.basin_fractions(jd.load("sir"), {"beta": [0.55, 0.725, 1.5]}, samples=32)
    assert found.fractions.tolist() == [[1], [1], [1]]


def test_a_parameter_is_no_start():
    with pytest.raises(jd.InputError, match="basin_fractions"):
        jd.basins(jd.load(ROOT / "docs/examples/hassell.toml"), {"b": [1.0, 2.0]})


def test_the_rounding_of_a_total_is_no_population():
    [healthy] = jd.basins(jd.load("sir").replace(beta=0.4), samples=64).attractors
    assert healthy.extinct == ("I", "R") and healthy.state["R"] == 0
