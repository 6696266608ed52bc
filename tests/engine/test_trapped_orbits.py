"""Orbits on sets that repel, in maps that preserve area, and past the smallest number."""

import numpy as np
import pytest
from helpers import CIRCLE, model_text, regime_names
from symmetric_maps import HOST_PARASITE, PATCHES

import jaxdyn as jd


@pytest.mark.parametrize("d", [0.05, 0.12, 0.1562])
def test_equal_patches_are_trapped_on_a_diagonal_that_repels(d):
    with pytest.warns(jd.JaxdynWarning, match="trapped"):
        found = jd.lyapunov(PATCHES.replace(d=d))
    assert found.regime == "chaotic" and np.isnan(found.kaplan_yorke)
    across = float(found.notes[1].removesuffix(".").split()[-1])
    assert "x = y" in found.notes[1]
    assert across == pytest.approx(found.exponents[0] + np.log(1 - 2 * d), abs=2e-3)
    assert d != 0.12 or ("2-cycle" in found.notes[2] and "2.171954" in found.notes[2])


def test_a_scan_warns_only_of_the_points_at_which_the_diagonal_repels():
    with pytest.warns(jd.JaxdynWarning, match=r"^3 orbit\(s\) stayed trapped"):
        found = jd.scan(PATCHES, d=[0.02, 0.06, 0.1, 0.25, 0.4])
    assert set(regime_names(found)) == {"chaotic"}


def test_a_closed_curve_on_a_repelling_diagonal_is_no_chaos():
    equations = {"x": "r*x*(1 - u) + e*(x - y)", "y": "r*y*(1 - v) + e*(y - x)", "u": "x", "v": "y"}
    model = jd.loads(model_text(equations, dict.fromkeys(equations, 0.4), {"r": 2.1, "e": 0.9}))
    with pytest.warns(jd.JaxdynWarning, match="trapped"):
        found = jd.lyapunov(model, steps=20_000)
    assert found.regime == "undecided" and found.exponents[0] > 0.1


def test_basins_do_not_count_a_diagonal_that_repels_weakly():
    axis = np.linspace(0.1, 2.5, 12)
    found = jd.basins(PATCHES.replace(d=0.1562), x=axis, y=axis)
    assert [each.period for each in found.attractors] == [2]
    assert [each.regime for each in found.repelling] == ["chaotic"]


def test_a_map_that_preserves_area_in_logarithms_has_no_attractor():
    axis = np.linspace(0.5, 2, 8)
    found = jd.basins(HOST_PARASITE, x=axis, y=axis)
    assert not found.attractors and "stay on their own curves" in " ".join(found.notes)


def test_an_orbit_that_underflows_gets_the_exponent_of_exact_arithmetic():
    r, u, total = 9.0, np.log(0.3), 0.0
    for _ in range(200_000):
        total += np.log(abs(1 - r * np.exp(u)))
        u += r * (1 - np.exp(u))
    model = jd.loads(model_text({"x": "x*exp(r*(1 - x))"}, {"x": 0.3}, {"r": r}))
    with pytest.warns(jd.JaxdynWarning, match="in logarithms"):
        found = jd.lyapunov(model, steps=400_000)
    assert found.regime == "chaotic"
    assert found.exponents[0] == pytest.approx(total / 200_000, abs=0.006)


@pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
def test_no_point_of_a_scan_takes_the_exponents_of_the_origin():
    equations = {"x": "x*exp(r/(1 + 0.2*y) - 0.19 - 0.8*x - 0.49*y)", "y": "y*exp(0.294*x - 0.26)"}
    model = jd.loads(model_text(equations, {"x": 1.0, "y": 0.8}, {"r": 2.6}))
    found = jd.scan(model, r=np.linspace(4.4, 6, 200))
    assert np.nanmax(found.lyapunov) < 0.5 and "fixed" not in regime_names(found)


def test_an_escape_by_rounding_below_zero_is_named():
    starts = np.linspace(0.1, 0.9, 17).tolist()
    model = jd.loads(model_text({"x": "a*x - a*x^2/K"}, {"x": 0.3}, {"a": 1.66, "K": 0.3}))
    with pytest.warns(jd.JaxdynWarning):
        found = [jd.lyapunov(model.replace(x=K, K=K), steps=1000) for K in starts]
    escaped = [each for each in found if each.regime == "escaped"]
    assert escaped and all("only by rounding: x lands on 0" in each.notes[0] for each in escaped)


def test_a_long_cycle_is_not_called_quasiperiodic():
    model = CIRCLE.replace(K=0, Omega=123 / 1024, x=0.25)
    found = jd.lyapunov(model)
    assert (found.regime, found.period) == ("periodic", 1024)
    assert jd.rotation(model).ratio == (123, 1024)
    assert jd.lyapunov(model.replace(Omega=0.5**0.5)).regime == "quasiperiodic"


def test_a_scan_knows_the_long_cycles_of_a_rigid_rotation():
    rates = [1 / 599, 123 / 1024, 0.5**0.5]
    found = jd.scan(CIRCLE.replace(K=0), {"Omega": rates})
    assert found.period.values.tolist() == [599, 1024, 0]
    assert regime_names(found).tolist() == ["periodic", "periodic", "quasiperiodic"]


def test_a_scan_knows_the_year_of_a_daily_map_whose_season_is_an_angle():
    equations = {"x": "2.5*x*(1 - x)*(1 + 0.1*cos(2*pi*p))", "p": "mod(p + w, 1)"}
    model = jd.loads(model_text(equations, {"x": 0.3, "p": 0.1}, {"w": 0.1}))
    found = jd.scan(model, {"w": [1 / 365, 0.5**0.5]})
    assert found.period.values.tolist() == [365, 0]


def test_exponents_that_cancel_by_chance_do_not_show_that_volume_is_preserved():
    # y shrinks by as much as the logistic map stretches on average.
    equations = {"x": "3.96*x*(1 - x)", "y": "s*y + x"}
    model = jd.loads(model_text(equations, {"x": 0.3, "y": 0.1}, {"s": 0.5}))
    stretch = jd.lyapunov(model, steps=10**6).exponents[0]
    for start in (0.2, 0.3, 0.4, 0.6):
        found = jd.lyapunov(model.replace(s=np.exp(-stretch), x=start), steps=10**6)
        assert abs(found.exponents.sum()) < 3e-3
        assert not any("preserves volume" in note for note in found.notes)
