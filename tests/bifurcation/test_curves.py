"""All eleven codimension-2 points, with none missing and none spurious."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import RM, as_map
from numpy.testing import assert_allclose
from reference_maps import ADAPTIVE, GENERALISED_HENON

import jaxdyn as jd

NS = "neimark_sacker"
CUBIC = as_map(lambda x, *, a=0.0, b=-1.0: a + b * x - x**3, 0)
R1 = ("R1", -0.9977324263038548, 1.0952380952380953, {"s": -1})
R2 = ("R2", 2.811791383219955, 0.9047619047619048, {"c": -0.9, "d": -0.0275})
LPPD = ("LPPD", 0, -1, {"a_over_2e": 0.55, "be_over_2": 0.225, "c_ns": 0.0055})


def check(found, expected):
    assert [point.kind for point in found.points] == [each[0] for each in expected]
    for point, (_, *place, coefficients) in zip(found.points, expected):
        assert_allclose(list(point.parameters.values()), place, atol=1e-8, rtol=0)
        assert point.coefficients == pytest.approx(coefficients, rel=1e-7)


def test_the_four_resonances():
    start = GENERALISED_HENON.replace(a=-0.72562358, b=1.04761905, x=-10 / 21, y=-10 / 21)
    found = jd.bifurcation_curves(
        start, {"a": (-1.5, 3.5), "b": (0.5, 1.5)}, kind=NS, from_initial=True
    )
    R4 = ("R4", 0, 1, {"re_A": -11 / np.sqrt(36562), "im_A": -229 / np.sqrt(36562)})
    check(found, [R1, R4, ("R3", 1.1791383219954648, 20 / 21, {"re_c1": -11 / 546}), R2])


def test_a_flip_curve_and_a_fold_curve():
    ranges = {"a": (-1.2, 4), "b": (-1.5, 1.2)}
    found = jd.bifurcation_curves(GENERALISED_HENON, ranges, kind="flip", from_initial=True)
    check(found, [LPPD, R2])
    a, b = found.curves[0].values.T
    assert_allclose(a, 3.1 * (1 + b) ** 2 / 4, atol=1e-10)
    start = GENERALISED_HENON.replace(a=-0.2, x=-0.45, y=-0.45)
    check(jd.bifurcation_curves(start, ranges, kind="fold", from_initial=True), [R1, LPPD])


def test_generalised_flips_and_a_cusp_are_found_unaided():
    found = jd.bifurcation_curves(CUBIC, {"a": (-1, 1), "b": (-1.5, 2)})
    points = [p for p in found.points if p.parameters["b"] < 1.5]
    assert len(points) == len(found.points)
    GPD = [("GPD", sign * 16 / 27, -2 / 3, {"g": -2}) for sign in (-1, 1)]
    check(found, [GPD[0], ("CP", 0, 1, {"c": -1}), GPD[1]])


def test_the_scaling_of_the_one_to_two_resonance():
    model = as_map(
        lambda x, y, *, p=0.0, q=0.5: (y - x, p * x + (q - 1) * y + x**3 + x**2 * y), (0, 0)
    )
    found = jd.bifurcation_curves(
        model, {"p": (-1, 1), "q": (-1, 1)}, kind="flip", from_initial=True
    )
    check(found, [("R2", 0, 0, {"c": 4, "d": -8})])


def test_chenciner_points_in_three_dimensions():
    b = -11 / 21
    start = ADAPTIVE.replace(b=b, z=1 - b - 1.14)
    found = jd.bifurcation_curves(
        start, {"k": (0.01, 2.3), "b": (-1, 0)}, kind=NS, from_initial=True
    )
    expected = [
        ("CH", 0.021406284368484695, b, {"L2": 0.00036547289987792}),
        ("R4", 22 / 21, b, {"re_A": 0.9481845095071828, "im_A": -2.3058457531995633}),
        ("CH", 1.3006392388259942, b, {"L2": 0.008657835140514}),
        ("R3", 11 / 7, b, {"re_c1": -57841 / 408395}),
        ("R2", 44 / 21, b, {"c": 149499 / 155122, "d": -138911913 / 49639040}),
    ]
    check(found, expected)


def _blocks(v, *, a=1.0, b=0.5, fold=0.0, flip=0.0, turn=0.0):
    """A rotation of modulus a, beside a fold, a flip or a second rotation at b = 1."""
    z = a * np.exp(1j) * (v[0] + 1j * v[1]) * (1 - v[0] ** 2 - v[1] ** 2)
    w = (
        (turn * b * np.exp(2.2j) + 0.1 * (1 - turn))
        * (v[2] + 1j * v[3])
        * (1 - turn * (v[2] ** 2 + v[3] ** 2))
    )
    real = fold * (v[2] + v[2] ** 2 + b - 1) + flip * (v[2] ** 3 - b * v[2])
    return jnp.array([z.real, z.imag, jnp.where(turn, w.real, real), w.imag])


BLOCKS = as_map(_blocks, np.zeros(4))


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ({"fold": 1, "x": -0.7}, NS, "LPNS"),
        ({"fold": 1, "a": 0.8, "b": 1}, "fold", "LPNS"),
        ({"flip": 1}, NS, "PDNS"),
        ({"flip": 1, "a": 0.8, "b": 1}, "flip", "PDNS"),
        ({"turn": 1}, NS, "NSNS"),
    ],
)
def test_a_rotation_meets_another_bifurcation(values, kind, expected):
    model = BLOCKS.replace(**{"v_2" if name == "x" else name: v for name, v in values.items()})
    found = jd.bifurcation_curves(
        model, {"a": (0.6, 1.3), "b": (0.3, 1.4)}, kind=kind, from_initial=True
    )
    check(found, [(expected, 1, 1, {})])


@pytest.mark.slow
def test_the_first_reference_plane_with_a_curve_along_its_edge():
    found = jd.bifurcation_curves(RM, {"K": (0.15, 0.6), "r": (2, 3)})
    assert sorted(curve.kind for curve in found.curves) == ["branch", "flip", "flip", NS]
    [invasion] = [curve for curve in found.curves if curve.kind == "branch"]
    assert_allclose(invasion.values[:, 0], 0.175, atol=1e-10)
    [circle] = [curve for curve in found.curves if curve.kind == NS]
    assert_allclose(circle.values[:, 0], 0.405263157895, atol=1e-10)
    assert [point.kind for point in found.points] == ["LPPD"] and "No fold curve" in found.notes[0]
