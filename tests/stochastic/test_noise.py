"""Maps with noise, against transfer operators, closed forms and plain sums."""

import warnings

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import model_text, regime_names
from numpy.testing import assert_allclose
from scipy import stats

import jaxdyn as jd

RICKER = jd.load("noisy_ricker")
HENON = jd.loads(
    model_text(
        {"x": "1 - (a + sigma*ξ_n)*x_n^2 + y", "y": "b*x + sigma*eta[n]"},
        {"x": 0.5, "y": 0.1},
        {"a": 0.2, "b": 0.3, "sigma": 0.01},
        noise={"xi": "normal", "eta": "uniform"},
    )
)


def one_variable(equation, law="normal", start=1.0, top="", **parameters):
    return jd.loads(model_text({"x": equation}, {"x": start}, parameters, top, noise={"xi": law}))


def test_the_draws_have_their_laws_and_are_independent():
    draws = jd.orbit(HENON, steps=200_000).states
    x, y = draws[:-1].T
    xi = ((1 + y - draws[1:, 0]) / x**2 - 0.2) / 0.01
    eta = (draws[1:, 1] - 0.3 * x) / 0.01
    assert stats.kstest(xi, "norm").pvalue > 0.01
    assert stats.kstest(eta, "uniform", (-1, 2)).pvalue > 0.01
    series = [xi[1:], xi[:-1], eta[1:], eta[:-1], xi[1:] ** 2, abs(eta[1:])]
    assert abs(np.corrcoef(series) - np.eye(6)).max() < 0.01


@pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
def test_neighbouring_points_and_seeds_have_unrelated_draws():
    model = one_variable("xi + 0*p", p=0)
    first, second = (
        jd.orbit_diagram(model, p=np.zeros(200), transient=0, steps=1, samples=2000, seed=seed)
        for seed in (0, 1)
    )
    series = np.vstack([first.states[0, ..., 0], second.states[0, ..., 0]])
    correlations = np.corrcoef(series)[np.triu_indices(400, 1)] * 2000**0.5
    assert correlations.std() == pytest.approx(1, abs=0.02) and abs(correlations).max() < 5.5


@pytest.mark.parametrize(
    ("sigma", "regime", "mean", "variance", "exponent"),
    [
        (0.01, "noisy_stable", 1.05103, 1.58301, -0.67294),
        (0.15, "noisy_chaotic", 1.03557, 1.1071, 0.26587),
    ],
)
def test_the_stationary_state(sigma, regime, mean, variance, exponent):
    one = jd.lyapunov(RICKER, sigma=sigma, steps=10**6, measure="mean:x,sd:x")
    many = jd.noise(RICKER, sigma=sigma, paths=4000)
    assert (one.regime, one.period) == (regime, 0)
    assert [one.measures["mean_x"], many.mean["x"]] == pytest.approx([mean] * 2, abs=5e-4)
    variances = [one.measures["sd_x"] ** 2, many.covariance[0, 0]]
    assert variances == pytest.approx([variance] * 2, abs=0.0064)
    assert [one.exponents[0], many.exponent] == pytest.approx([exponent] * 2, abs=0.0038)


def test_noise_induces_chaos():
    sigma = np.array([0.03646 - 0.00077, 0.03646 + 0.00077])
    assert list(regime_names(jd.scan(RICKER, sigma=sigma, steps=10**6))) == [
        "noisy_stable",
        "noisy_chaotic",
    ]


@pytest.mark.parametrize(
    ("law", "A", "sigma", "level", "chances"),
    [
        ("normal", 0.5, 0.4, 0.1, {10: 0.17316, 100: 0.97411}),
        ("uniform", 0.5, 0.7, 0.1, {10: 0.17005, 100: 0.97654}),
        ("normal", 0.2, 0.2, 0.5, {10: 0.06225, 50: 0.27939}),
    ],
)
def test_the_chance_of_falling_below_a_level(law, A, sigma, level, chances):
    model = one_variable("x^2/(A + x)*exp(1.5*(1 - x))*exp(sigma*xi)", law, A=A, sigma=sigma)
    risk = jd.noise(model, paths=10**5, steps=max(chances), below={"x": level}).below
    assert risk.by_time[list(chances)] == pytest.approx(list(chances.values()), abs=0.007)
    assert risk.probability == risk.by_time[-1]


def test_a_path_that_runs_off_has_fallen_and_is_in_no_moment():
    found = jd.noise(one_variable("x - x^2 + xi", start=-30), paths=300, below={"x": -1e300})
    assert found.escaped == 1 and np.isnan(found.mean["x"]) and "ran off" in found.notes[0]
    assert jd.noise(one_variable("x - x^2 + xi", start=-30), below={"x": -1e9}).below.mean_time == 3


def test_the_sampling_errors_are_those_of_an_autoregression():
    model = one_variable("1e6 + 0.5*(x - 1e6) + 1e-3*xi", start=1e6)
    runs = [jd.noise(model, paths=400, steps=100, seed=seed) for seed in range(30)]
    scores = [
        [
            (r.mean["x"] - 1e6) / r.errors.mean["x"],
            (r.covariance[0, 0] - 1e-6 / 0.75) / r.errors.variance["x"],
        ]
        for r in runs
    ]
    assert_allclose(np.sqrt(np.mean(np.square(scores), axis=0)), 1, atol=0.35)
    assert runs[0].exponent == pytest.approx(np.log(0.5))
    assert runs[0].final_covariance[0, 0] == pytest.approx(1e-6 / 0.75, rel=0.25)


def test_stochastic_sensitivity():
    [point] = jd.noise(HENON, paths=10).linear
    W = [[3.125844579973, -0.5837939008266], [-0.5837939008266, 0.6146593455309]]
    assert_allclose(point.covariance / 1e-4, W, rtol=1e-8)
    low, high = jd.noise(HENON, a=0.6, paths=10).linear
    assert_allclose([*low.state.values()], [-0.2203042300827, 0.4160912690248], atol=1e-9)
    assert_allclose(low.eigenvalues / 1e-4, [5.132354741483, 0.3808632539475], rtol=1e-8)
    W = [[0.6370361497093, 0.3415864209978], [0.3415864209978, 0.7943629601095]]
    assert_allclose(high.covariance / 1e-4, W, rtol=1e-8)


def test_a_seed_fixes_a_scan_whatever_its_chunks(tmp_path):
    axes = {"r": np.linspace(1, 1.8, 7), "sigma": np.linspace(0, 0.1, 6)}
    options = {"steps": 200, "measure": "mean:x", "device": "cpu"}
    whole = jd.scan(RICKER, axes, **options)
    stored = jd.scan(RICKER, axes, chunk=5, workers=2, out=tmp_path / "a.zarr", **options)
    xr.testing.assert_equal(whole, stored.load())
    assert (jd.scan(RICKER, axes, seed=1, **options).mean_x != whole.mean_x)[:, 1:].all()
    with pytest.raises(jd.InputError, match="differs in: seed"):
        jd.scan(RICKER, axes, seed=1, out=tmp_path / "a.zarr", **options)
    one, two = (jd.noise(RICKER, paths=20_000, steps=20, workers=n, device="cpu") for n in (1, 2))
    assert one.to_dict() == two.to_dict()


@pytest.mark.parametrize("place", [pytest.param("xla", marks=pytest.mark.slow), "native"])
def test_every_back_end_makes_the_same_draws(place, stand_in):
    options = {"r": np.linspace(1, 1.8, 7), "steps": 200}
    found = jd.scan(RICKER, device="gpu", backend=place, **options)
    xr.testing.assert_allclose(found, jd.scan(RICKER, device="cpu", **options), atol=1e-9)


def test_noise_of_size_zero_gives_the_ordinary_map():
    plain = jd.loads(model_text({"x": "x*exp(r*(1 - x)) + 0.005"}, {"x": 1.0}, {"r": 2.6}))
    r = np.linspace(1.5, 2.65, 12)
    mixed = jd.scan(RICKER, {"r": r, "sigma": [0.0, 0.1]}, measure="sd:x").isel(sigma=0, drop=True)
    xr.testing.assert_allclose(mixed.drop_vars("feasible"), jd.scan(plain, r=r, measure="sd:x"))
    assert jd.lyapunov(RICKER, sigma=0).period == 3
    # Noise that the orbit has not met yet is noise all the same.
    assert jd.lyapunov(one_variable("x/2 + where(x > 5, xi, 0)")).regime == "noisy_stable"


def test_tangent_vectors_definitions_and_seasons_see_the_orbits_draws():
    equations = {"x": "x*exp(r*(1 - x) + kick)"}
    tables = {"noise": {"xi": "uniform"}, "define": {"kick": "0.3*xi + 0.2*(mod(n, 3) == 1)"}}
    model = jd.loads(
        model_text(equations, {"x": 0.8}, {"r": 1.5}, 'time = "n"\nperiod = 3', **tables)
    )
    x = jd.orbit(model, transient=300, steps=500, seed=4)["x"]
    kicks = np.log(x[1:] / x[:-1]) - 1.5 * (1 - x[:-1])
    found = jd.lyapunov(model, transient=300, steps=500, seed=4, measure="mean:kick")
    slopes = x[1:] / x[:-1] * (1 - 1.5 * x[:-1])
    assert found.exponents[0] == pytest.approx(np.log(abs(slopes)).mean())
    assert found.measures["mean_kick"] == pytest.approx(kicks.mean())
    assert kicks[1::3].mean() == pytest.approx(0.2, abs=0.05)


def test_a_total_is_kept_only_if_the_noise_keeps_it():
    def exponents(loss):
        equations = {"x": "0.7*x + 0.1*y + 0.01*xi", "y": f"0.3*x + 0.9*y - {loss}*xi"}
        return jd.lyapunov(
            jd.loads(model_text(equations, {"x": 1, "y": 2}, noise={"xi": "normal"}))
        )

    kept, lost = exponents(0.01), exponents(0.02)
    assert kept.regime == "noisy_stable" and "conserved" in kept.notes[-1]
    assert kept.exponents == pytest.approx([0, np.log(0.6)])
    assert lost.regime == "undecided" and not any("conserved" in note for note in lost.notes)


@pytest.mark.parametrize("nodes", [3, 600])
def test_each_node_of_a_network_has_its_own_draws(nodes):
    tables = {"noise": {"xi": "normal"}, "network": {"graph": "ring", "nodes": nodes}}
    model = jd.loads(model_text({"x": "0.5*neighbours(x) + xi"}, {"x": 0.0}, **tables))
    x = jd.orbit(model, steps=3000).states
    draws = x[1:] - 0.25 * (np.roll(x, 1, 1) + np.roll(x, -1, 1))[:-1]
    assert_allclose(np.cov(draws[:, :3].T), np.eye(3), atol=0.08)
    found = jd.lyapunov(
        model, exponents=1, transient=0, steps=3000, measure="mean:x", backend="native"
    )
    assert found.measures["mean_x"] == pytest.approx(x[:-1].mean())
    assert found.exponents[0] == pytest.approx(np.log(0.5), abs=2e-3)


def test_a_noisy_orbit_has_gradients():
    model = one_variable("a*x + s*xi", start=0.0, a=0.5, s=0.1)
    slope = jax.grad(lambda s: jd.orbit(model.replace(s=s), steps=9).states[-1, 0])(0.1)
    assert slope == pytest.approx(jd.orbit(model, steps=9)["x"][-1] / 0.1)


def test_invariant_sets_are_those_without_noise_and_say_so():
    for result in (
        jd.cycles(HENON),
        jd.bifurcations(HENON, a=(0.1, 0.5)),
        jd.control.design(HENON, "feedback"),
    ):
        assert any("without its noise" in note for note in result.notes)
    assert jd.critical_value(HENON, "a", kind="flip", within=(0.1, 0.5)) == pytest.approx(0.3675)
    with pytest.warns(jd.JaxdynWarning, match="without its noise"):
        jd.control.hybrid(HENON, 0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: one_variable("x + xi", "poisson"), "unknown law 'poisson'.*normal, uniform"),
        (lambda: one_variable("x + xi", xi=1), "has this name"),
        (lambda: one_variable("x + xi[n-1]"), "only the present draw"),
        (lambda: jd.rotation(HENON), "These work: orbit"),
        (lambda: jd.scan(RICKER, r=[1.0], rotation=True), "rotation number has no meaning"),
        (lambda: jd.scan(RICKER, r=[1.0], dtype="float32"), "double precision"),
        (lambda: jd.noise("henon"), r"Declare a draw under \[noise\]"),
        (lambda: jd.noise(RICKER, below={"y": 1}), "Unknown variable"),
        (lambda: jd.orbit(RICKER, seed=-1), "seed is -1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jd.InputError, match=message):
        call()


def test_the_command_and_the_study(shell):
    found = shell.json("noise noisy_ricker --paths 500 --below x=0.02 --plot a.png --out a.nc")
    assert {"mean", "covariance", "exponent", "errors"} <= found.keys() and len(
        found["linear"]
    ) == 3
    assert found["below"].keys() >= {"probability", "error"}
    with warnings.catch_warnings(action="ignore"):
        study = jd.report(RICKER, sigma=(0, 0.1))
    assert not any(state.startswith("Failed") for state in study.sections.values())
    assert "chaotic noisy state (from 0.03" in study.html
