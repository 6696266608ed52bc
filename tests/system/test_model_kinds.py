"""Seasons, delays and conserved totals give what their rewritten forms give."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import as_map, model_text, regime_names
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxdyn as jd

SEASONAL = jd.load("seasonal_ricker")


def thresholds(model, name, ends, **options):
    found = jd.bifurcations(model, {name: ends}, **options).points
    return [p.kind for p in found], [p.parameters[name] for p in found]


def year(x, r):
    """Return the state after twelve months, and its derivative."""
    slope = 1
    for n in range(12):
        growth = math.exp(r * (1 + 0.2 * math.cos(math.tau * n / 12)) - x)
        x, slope = x * growth, slope * growth * (1 - x)
    return x, slope


def test_a_forced_model_is_its_yearly_map(load_text):
    def multiplier(r):
        return year(brentq(lambda x: year(x, r)[0] - x, 3.6, 3.65, xtol=1e-15), r)[1]

    flip = brentq(lambda r: multiplier(r) + 1, 2.238, 2.24, xtol=1e-14)
    equations = {"x": "x*exp(r*(1 + 0.2*cos(2*pi*t/12)) - x)", "t": "t + 1"}
    clocked = load_text(model_text(equations, {"x": 0.4, "t": 0}, {"r": 1.5}, wrap={"t": 12}))
    for model in (SEASONAL, clocked):
        kinds, values = thresholds(model, "r", (1, 2.26), period=12)
        assert values[kinds.index("flip")] == pytest.approx(flip, abs=1e-9)
        assert set(kinds) == {"fold", "flip"}
        [cycle] = jd.basins(model.replace(r=2.3), {"x": np.linspace(0.1, 5, 100)}).attractors
        assert (cycle.period, cycle.state["x"]) == (12, pytest.approx(1.501811, abs=1e-6))
        assert min(cycle.exponents) == pytest.approx(-0.129159, abs=1e-6)


def test_the_response_to_a_periodic_capacity(load_text):
    """1/x obeys a linear recurrence, which gives the values."""
    right, law = [45 / 56, 45 / 43, 45 / 44, 45 / 67], "2*{0}*x/({0} + x)"
    timed = model_text(
        {"x": law.format("K[n]")}, {"x": 1}, {"K": [1.5, 1, 0.5, 1]}, 'time = "n"\nperiod = 4'
    )
    equations = {"x": law.format("(1 + cos(2*pi*n/4)/2)"), "n": "mod(n + 1, 4)"}
    for text in (timed, model_text(equations, {"x": 1, "n": 0})):
        model = load_text(text)
        [cycle] = [each for each in jd.cycles(model).cycles if each.stability == "sink"]
        assert_allclose([state["x"] for state in cycle.states], right, rtol=1e-12)
        assert_allclose(cycle.multipliers, [1 / 16])
        found = jd.lyapunov(model)
        assert (found.period, found.exponents[-1]) == (4, pytest.approx(-math.log(2)))
    assert_allclose(jd.orbit(load_text(timed), transient=401, steps=2)["x"], right[1:])
    with pytest.raises(jd.InputError, match="multiple of 4"):
        jd.cycles(model, period=6)
    with pytest.raises(jd.InputError, match="do not repeat after 3"):
        jd.lyapunov(load_text(timed.replace("period = 4", "period = '3'")))


def test_a_law_holds_an_unstable_season():
    controller = jd.control.design(SEASONAL.replace(r=2.5))
    [target], [gain] = controller.cycle, controller.gains
    x, slope = year(target["x"], 2.5)
    assert x == pytest.approx(target["x"]) and abs(slope - gain) < 1 < abs(slope)


def test_a_drive_that_never_repeats(load_text):
    law, turn = "2*sigma*tanh(x)*cos(2*pi*({}))", "(sqrt(5) - 1)/2"
    timed = model_text({"x": law.format(f"0.1 + n*{turn}")}, {"x": 1}, {"sigma": 1.5}, 'time = "n"')
    model = load_text(timed)
    plane = jd.scan(model, {"sigma": [0.999, 1.001, 1.5]}, steps=10**6)
    assert_allclose(plane.lyapunov[[0, 2], 0], [math.log(0.999), -1.05879], atol=1e-3)
    assert regime_names(plane)[0] == "fixed" != regime_names(plane)[1]
    equations = {"x": law.format("t"), "t": f"mod(t + {turn}, 1)"}
    phased = load_text(model_text(equations, {"x": 1, "t": 0.1}, {"sigma": 1.5}))
    assert_allclose(jd.lyapunov(phased, steps=10**6).exponents, [0, -1.05879], atol=1e-3)
    with pytest.raises(jd.InputError, match="never repeats"):
        jd.cycles(model)


def test_a_delayed_model_is_its_stacked_form(load_text):
    """x(n+1) = x(n) - r x(n-k) loses stability at r = 2 cos(k pi / (2k + 1))."""
    text = model_text({'"x(n+1)"': "x(n)*exp(r*(1 - x(n-2)))"}, {"x": 0.5}, {"r": 0.7})
    for model in (load_text(text), jd.load("delayed_ricker")):
        assert model.replace(x=0.3).initial == dict.fromkeys(["x", "x_lag1", "x_lag2"], 0.3)
        kinds, [value] = thresholds(model, "r", (0.3, 0.9))
        assert kinds == ["neimark_sacker"] and abs(value - 2 * math.cos(0.4 * math.pi)) < 1e-10
    listed = load_text(text.replace("[parameters]", "x_lag2 = 2\n[parameters]"))
    assert jd.orbit(listed, steps=1)["x"][1] == pytest.approx(0.5 * math.exp(-0.7))
    with pytest.raises(jd.InputError, match="limit of 300"):
        load_text(text.replace("n-2", "n-100000000"))


def test_crowded_branches_of_a_smooth_map_have_no_border_collision():
    found = jd.bifurcations(jd.load("seasonal_ricker"), {"r": (2.2, 2.65)}, max_period=24)
    assert {point.kind for point in found.points} <= {"fold", "flip", "branch"}


def test_a_scan_keeps_a_total_and_has_the_exponent_of_the_reduced_form():
    def whole(well, sick, *, alpha=3.0):
        cases = alpha * well * sick / (well + sick)
        return well - cases + sick / 2, sick + cases - sick / 2

    # The sick follow a logistic map with r = alpha + 1/2.
    r = np.array([2.8, 3.2, 3.5, 3.999999])
    scan = jd.scan(as_map(whole, (990, 10)), {"alpha": r - 0.5}, steps=200_000)
    logistic = [np.log(0.8), np.log(0.16) / 2, -0.8725073, np.log(2)]
    # The total's own exponent is zero.
    assert_allclose(scan.lyapunov.values.sum(axis=1), logistic, atol=2e-3)
    assert scan.period.values.tolist() == [1, 2, 4, 0]


def test_a_conserved_model_is_its_reduced_form(load_text):
    equations = {"S": "S - alpha*S*I/1000 + I/2", "I": "I + alpha*S*I/1000 - I/2"}
    top = 'positive = ["S", "I"]'
    model = load_text(model_text(equations, {"S": 990, "I": 10}, {"alpha": 1.5}, top))
    found = jd.bifurcations(model, {"alpha": (0.1, 3.2)})
    assert [(p.kind, p.criticality) for p in found.points][1:] == [("flip", "supercritical")]
    assert_allclose([p.parameters["alpha"] for p in found.points], [0.5, 2.5], atol=1e-10)
    assert any("S + I is conserved" in note for note in found.notes)
    _, values = thresholds(model, "alpha", (0.1, 3.2), from_initial=True)
    assert np.abs(np.subtract(values, 0.5)).min() < 1e-10
    types = {round(c.states[0]["S"], 6): c.stability for c in jd.cycles(model).cycles}
    assert types == {1000: "source", 333.333333: "sink"}
    assert jd.lyapunov(model.replace(alpha=2.6)).period == 2


def test_the_line_where_an_epidemic_takes_off():
    ranges = {"beta": (0.1, 1.2), "gamma": (0.2, 0.8)}
    [line] = jd.bifurcation_curves(jd.load("sir"), ranges, kind="branch").curves
    beta, gamma = line.values.T
    assert_allclose(0.99 * (1 + beta - gamma), 1, atol=1e-10)
    assert np.ptp(gamma) > 0.59


def test_a_fractional_order_scales_the_step(load_text):
    equations = {
        "x": "x + S*(2.65*x*(1 - x/898) - f)",
        "y": "y + S*(0.215*f - 1.06*y)",
    }
    define = {"S": "0.1^m/gamma(1 + m)", "f": "0.02475*x*y/(1 + 0.02475*0.0437*x)"}
    text = model_text(equations, {"x": 250, "y": 100}, {"m": 0.95}, define=define)
    kinds, values = thresholds(load_text(text), "m", (0.6, 0.95), from_initial=True)
    assert (kinds, values) == (["neimark_sacker"], [pytest.approx(0.70849612028, abs=1e-10)])


@pytest.mark.filterwarnings("error")
def test_array_parameters_and_a_complex_state():
    quadratic = as_map(lambda z, *, c=0.1 + 0.2j: z**2 + c, 0j)
    multiplier = 1 - np.sqrt(1 - 4 * (-0.3 + 0.2j))
    found = jd.lyapunov(quadratic.replace(c=-0.3 + 0.2j))
    assert_allclose(found.exponents, [np.log(abs(multiplier))] * 2)
    mixed = as_map(lambda z: jnp.exp(1j * abs(z)) / z**-3 - jnp.conj(jnp.sin(z)) / (2 + z), 0j)
    z = 0.3 - 0.8j
    right = np.exp(1j * abs(z)) * z**3 - np.conj(np.sin(z)) / (2 + z)
    assert_allclose(mixed([z.real, z.imag]), [right.real, right.imag], rtol=1e-14)
    rates = as_map(lambda x, *, r=(1.5, 2.5): r * x * (1 - x), (0.1, 0.2))
    assert_allclose(rates.replace(r=[2, 4], r_1=3)(jnp.array([0.5, 0.5])), [0.5, 0.75])


def test_showing_a_definition(load_text, shell):
    equations = {"x": "r*x*(1 - x)", "y": "y/2 + 1"}
    load_text(model_text(equations, {"x": 0.2, "y": 0}, {"r": 2}, define={"total": "r*x + y"}))
    assert shell("orbit prey.toml --steps 1e2 --show total,y --out a.csv")[0] == 0
    table = np.genfromtxt("a.csv", delimiter=",", names=True)
    assert table.dtype.names[1:] == ("total", "y") and table["total"][-1] == pytest.approx(3)
    code, _, error = shell("orbit prey.toml --show totl")
    assert code == 2 and "total" in error


def test_many_positive_exponents():
    def tower(x, *, a=1.76, b=0.1):
        return jnp.append(a - x[6] ** 2 - b * x[7], x[:-1])

    found = jd.lyapunov(as_map(tower, np.arange(1, 9) / 10), transient=3000, steps=200_000)
    right = [0.0674, 0.0656, 0.0634, 0.0609, 0.0576, 0.0532, 0.0466, -2.7171]
    assert_allclose(found.exponents, right, atol=0.004)
    assert found.exponents.sum() == pytest.approx(math.log(0.1), abs=1e-9)
    assert found.kaplan_yorke == pytest.approx(7.1526, abs=0.01)


@pytest.mark.slow
def test_a_hundred_exponents():
    def lattice(x, *, s=1.3, e=0.3):
        return (s * ((1 - e) * x + e / 2 * (jnp.roll(x, 1) + jnp.roll(x, -1))) + 0.1) % 1

    found = jd.lyapunov(as_map(lattice, np.arange(100) * 0.618034 % 1), steps=3000)
    right = np.log(1.3 * (0.7 + 0.3 * np.cos(math.tau * np.arange(100) / 100)))
    assert_allclose(found.exponents, np.sort(right)[::-1], atol=1e-3)
    assert found.kaplan_yorke == pytest.approx(75.4652, abs=0.05)
